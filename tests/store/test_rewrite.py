"""The embedded store, killed while it compacts its append-only file."""

import contextlib

import psutil

from adalloc.store import Store
from tests.jobs import finished_job
from tests.running import running_store, until


def test_a_kill_during_a_rewrite_loses_nothing_and_leaves_nothing(tmp_path):
    def copies():
        return list((tmp_path / "store").glob("temp-*"))

    with running_store(tmp_path) as (url, process), contextlib.closing(Store(url)) as store:
        jobs = [finished_job(store)]
        store.redis.config_set("rdb-key-save-delay", 100_000_000)  # microseconds a key
        store.redis.bgrewriteaof()
        until(copies)
        jobs += [finished_job(store) for _ in range(5)]
        (rewriter,) = psutil.Process(process.pid).children()
        process.kill()
        rewriter.kill()
    with running_store(tmp_path) as (url, _), contextlib.closing(Store(url)) as store:
        assert [store.jobs.with_result(job.id) for job in jobs] == jobs
        assert copies() == []
