"""Whether the store's user may do what the service does. A Redis ACL can allow only part of it."""

from redis.exceptions import NoPermissionError, ResponseError

from adalloc.store import keys
from adalloc.store.connection import Redis

_ON_KEYS = ("GET {0}", "SET {0} 1", "DEL {0}", "HSET {0} a 1", "SADD {0} a", "ZADD {0} 1 a")
_PROBES = (
    *(probe.format(f"{prefix}probe") for prefix in (keys.PREFIX, "rq:") for probe in _ON_KEYS),
    "BLMOVE rq:probe rq:probe LEFT LEFT 1",
    f"PUBLISH {keys.ENDINGS} probe",
    f"SUBSCRIBE {keys.ENDINGS}",
    f"PUBLISH {keys.REPLICAS}:probe probe",
    f"PUBSUB NUMSUB {keys.REPLICAS}",
    "EVAL return 0",
    "TIME",
)
"""One of each of the ACL's categories of command, for each kind of key."""


def check_rights(redis: Redis) -> None:
    """Raises the store's own refusal. It checks a command as it queues it, so none has to run."""
    connection = redis.connection_pool.get_connection()
    try:
        connection.send_command("MULTI")
        connection.read_response()
        commands = [command.split() for command in (*_PROBES, "DISCARD")]
        connection.send_packed_command(connection.pack_commands(commands))
        for _ in commands:
            try:
                connection.read_response()
            except NoPermissionError:
                raise
            except ResponseError:  # A store that is full, say, has not denied a right.
                continue
    except BaseException:
        connection.disconnect()  # It may be inside the transaction.
        raise
    finally:
        redis.connection_pool.release(connection)
