"""The commands that run the service."""

import signal
import socket
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

Host = Annotated[str, typer.Option(help="Anything but loopback needs ADALLOC_API_KEY.")]
Port = Annotated[int, typer.Option(min=0, max=65_535, help="0 takes any free port.")]
Processes = Annotated[
    int, typer.Option(min=1, max=256, help="API processes on the one port. Each uses one core.")
]


class Queue(StrEnum):
    jobs = "jobs"
    quotes = "quotes"
    both = "both"


def up(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: Annotated[
        Path, typer.Option(envvar="ADALLOC_DATA_DIR", help="Where jobs and policies are kept.")
    ] = Path(".adalloc"),
    workers: Annotated[int, typer.Option(min=1, max=256, help="Jobs solved at once.")] = 1,
    processes: Processes = 1,
) -> None:
    """Run the store, the API and workers on this machine."""
    from app.listener import listen
    from app.settings import Settings
    from app.up.folder import hold
    from app.up.supervisor import Supervisor
    from worker.logs import configure_logs

    settings = Settings.load()
    configure_logs("up", settings)
    with hold(data_dir) as folder, listen(host, port, settings) as listener:
        Supervisor(settings, folder, listener).run(workers, processes)


def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    processes: Processes = 1,
    public: Annotated[
        bool,
        typer.Option("--public", help="Serve only the routes that browsers call."),
    ] = False,
    fd: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run the HTTP API against the Redis at ADALLOC_REDIS_URL."""
    _exit_on_interrupt()
    from app.listener import listen
    from app.settings import Settings

    settings = Settings.load()
    listener = (
        listen(host, port, settings, public=public) if fd is None else socket.socket(fileno=fd)
    )
    if processes > 1:
        from app.up.replicas import run_replicas

        run_replicas(settings, listener, processes, public=public)
    else:
        from app.api import serve

        serve(settings, listener, public=public)


def worker(
    queue: Annotated[
        Queue, typer.Option(help="With both, quotes get a process of their own.")
    ] = Queue.both,
) -> None:
    """Run a worker against the Redis at ADALLOC_REDIS_URL."""
    _exit_on_interrupt()
    from worker.settings import WorkerSettings

    settings = WorkerSettings.load()
    settings.open_store().close()  # A missing or bad address shows before the engine loads.
    from worker.main import work

    work(settings, jobs=queue != Queue.quotes, quotes=queue != Queue.jobs)


def _exit_on_interrupt() -> None:
    """While loading there is nothing to clean up, and a compiler can swallow KeyboardInterrupt."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
