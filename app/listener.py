"""The API's listening socket, bound before anything slow starts so that a clash shows at once."""

import ipaddress
import socket
from functools import lru_cache

from adalloc.errors import AdallocError
from app.settings import Settings


@lru_cache(16)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listen(host: str, port: int, settings: Settings, *, public: bool = False) -> socket.socket:
    if settings.api_key is None and not public and not is_loopback(host):
        raise AdallocError(
            f"listening on {host!r} would open the service to the network:"
            " set ADALLOC_API_KEY first, or use --host 127.0.0.1"
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise AdallocError(
            f"cannot listen on {host} port {port}: {reason}. Choose another with --host or --port"
        ) from None


def url_of(listener: socket.socket) -> str:
    """Returns an address at which this machine reaches the socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
