"""SIGKILL for each part of `adalloc up` while one job runs and another waits."""

import contextlib
import signal

import psutil
import pytest

from adalloc.store import Store
from tests.jobs import decide, one_bid_problem, slow_problem, small_problem
from tests.running import Up, is_dead, until

SUCCEEDED = 'adalloc_jobs_total{status="succeeded"}'
SETTINGS = {"lease_seconds": 2, "threads": 1}


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    with Up(tmp_path_factory.mktemp("faults"), **SETTINGS) as up:
        yield up.ready()


def busy(up):
    """Two jobs, and the first one's process, frozen so that it cannot finish before the fault."""
    jobs = [up.post(slow_problem(1)), up.post(small_problem())]
    process = up.job_process(jobs[0])
    process.suspend()
    return jobs, process


def assert_each_succeeds_once(up, jobs, succeeded_before):
    for job in jobs:
        state = up.wait(job)
        assert state["status"] == "succeeded", state
        assert up.client.get(f"/v1/jobs/{job}/plan").json()["value"] == state["value"]
        assert up.client.get(f"/v1/jobs/{job}/policy").json()["channels"]
    assert up.metric(SUCCEEDED) == succeeded_before + len(jobs)


@pytest.mark.parametrize("victims", ["job", "worker", "job worker", "api", "store"])
def test_no_job_is_lost(up, victims):
    before = up.metric(SUCCEEDED)
    jobs, process = busy(up)
    targets = [process if name == "job" else up.part(name) for name in victims.split()]
    for target in targets:
        target.kill()
    until(lambda: all(map(is_dead, targets)))
    with contextlib.suppress(psutil.NoSuchProcess):
        process.resume()
    assert_each_succeeds_once(up, jobs, before)
    assert is_dead(process)
    if victims not in ("api", "store"):
        assert up.job(jobs[0])["attempts"] > 1
    for job in jobs:
        up.client.delete(f"/v1/jobs/{job}")
    with contextlib.closing(Store(up.part("api").environ()["ADALLOC_REDIS_URL"])) as store:
        for left in ("rq:job:*", "rq:execution*", "rq:wip:*", "rq:queue:*"):
            assert store.redis.keys(left) == []


def test_a_job_that_keeps_dying_fails_with_the_reason(up):
    job = up.post(slow_problem(600))
    for attempt in (1, 2, 3, 4):
        up.job_process(job, attempt).kill()
    error = up.wait(job)["error"]
    assert error["kind"] == "crashed"
    assert "after 4 tries; in the last, its process was killed by signal 9" in error["detail"]
    assert up.metric('adalloc_job_failures_total{kind="crashed"}') == 1
    up.solve(small_problem())


def test_the_quote_worker_is_restarted(up):
    job = up.solve(small_problem())
    killed = up.events("worker ready", queue="quotes")[-1]["pid"]
    psutil.Process(killed).kill()
    until(lambda: up.events("worker ready", queue="quotes")[-1]["pid"] != killed)
    quote = up.client.post(f"/v1/jobs/{job}/quotes", json={"bid": {"id": "new"}})
    assert quote.json()["matching"] == pytest.approx(1_435_000)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_a_write_cut_short_by_a_full_disk_corrupts_nothing(up):
    job = up.solve(small_problem())
    plan, total = (
        up.client.get(f"/v1/jobs/{job}/plan").json(),
        up.client.get("/v1/jobs").json()["total"],
    )
    store, (log,) = up.part("store"), up.data.glob("appendonlydir/*.incr.aof")
    store.rlimit(psutil.RLIMIT_FSIZE, (log.stat().st_size + 100,) * 2)
    # The store exits at its next write, which is this one or a worker's heartbeat.
    posted = up.client.post("/v1/jobs", json=small_problem())
    assert posted.status_code in (202, 503)
    until(lambda: is_dead(store))
    up.ready()
    assert up.client.get(f"/v1/jobs/{job}/plan").json() == plan
    assert up.client.get("/v1/jobs").json()["total"] == total + (posted.status_code == 202)
    up.solve(small_problem())


def test_everything_at_once(tmp_path):
    with Up(tmp_path, **SETTINGS) as up:
        job = up.ready().solve(one_bid_problem("kept"))
        up.client.put("/v1/policies/live", json={"job": job})
        jobs, _ = busy(up)
        for process in up.everything():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGKILL)
    with Up(tmp_path, **SETTINGS) as up:
        assert decide(up.ready().client, "live")["bid"] == "kept"
        assert_each_succeeds_once(up, jobs, 1)
