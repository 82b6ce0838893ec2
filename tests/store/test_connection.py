"""Transactions on a store that is slow, hung or fought over."""

import contextlib
import signal
import socket
import threading
import time

import pytest
import redis

from adalloc.store import Store, connection
from adalloc.store.batches import remove
from adalloc.store.connection import transact
from tests.running import running_store


def test_a_commit_that_always_times_out_is_given_up(tmp_path):
    with running_store(tmp_path) as (url, process), contextlib.closing(Store(url, 0.3)) as store:
        runs = []

        def change(pipe):
            runs.append(pipe)
            assert len(runs) < 5
            process.send_signal(signal.SIGSTOP)
            threading.Timer(0.45, process.send_signal, [signal.SIGCONT]).start()
            pipe.multi()
            pipe.set("key", 1)

        with pytest.raises((redis.ConnectionError, redis.TimeoutError)):
            transact(store.redis, change, "watched")


def test_conflicts_are_bounded(store, monkeypatch):
    monkeypatch.setattr(connection, "MAX_CONFLICTS", 3)
    with pytest.raises(redis.TimeoutError, match="3 conflicts"):
        transact(store.redis, lambda _: store.redis.incr("key"), "key")
    assert store.redis.get("key") == b"3"


@pytest.mark.parametrize(("read", "write"), [("GET key", "SET"), ("LRANGE key 0 -1", "RPUSH")])
def test_a_removal_starts_again_if_what_it_read_has_changed(store, read, write):
    seen = []

    def change(pipe):
        seen.append(pipe.execute_command(*read.split()))
        if len(seen) < 3:
            store.redis.execute_command(write, "key", len(seen))
        pipe.multi()
        pipe.delete("key")

    remove(store.redis, change)
    assert len(seen) == 3
    assert not store.redis.exists("key")


@contextlib.contextmanager
def slow_link(path, pause):
    """A port that leads to a unix socket, and rests after each 64 kB that it is sent."""

    def carry(source, target, rest):
        with contextlib.suppress(OSError):
            while data := source.recv(2**16):
                target.sendall(data)
                time.sleep(rest)

    def serve():
        with server.accept()[0] as near, socket.socket(socket.AF_UNIX) as far:
            far.connect(path)
            threading.Thread(target=carry, args=(far, near, 0), daemon=True).start()
            carry(near, far, pause)

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=serve, daemon=True)).start()
        yield server.getsockname()[1]
        thread.join()


def test_a_large_supply_may_take_longer_to_send_than_the_timeout(store):
    data, path = b"x" * 40 * 2**20, store.redis.connection_pool.connection_kwargs["path"]
    with (
        slow_link(path, pause=0.005) as port,  # over 3 s in all
        contextlib.closing(Store(f"redis://127.0.0.1:{port}", timeout=2)) as distant,
    ):
        supply = distant.supplies.add(data, {})
    assert store.supplies.data(supply.id) == data
