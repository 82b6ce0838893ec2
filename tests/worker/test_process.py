import os
import signal
import time

import psutil
import pytest

from adalloc.errors import Fault, InvalidInputError
from adalloc.store.failures import RefusedError
from worker.process import Child

# Python 3.12 warns of any fork in a process with threads, which the test runner has.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def failure_of(work, seconds=120, memory_mb=100_000):
    child = Child(work, seconds=seconds, memory_mb=memory_mb)
    with pytest.raises(RefusedError) as caught, child:
        child.answer()
    assert not psutil.pid_exists(child.pid)
    return caught.value.failure


def test_the_answer_comes_from_another_process():
    with Child(
        lambda send: send("answer", b"%d" % os.getpid()), seconds=120, memory_mb=10**5
    ) as child:
        assert int(child.answer()) == child.pid != os.getpid()


def test_faults_cross_the_process_boundary():
    def work(send):
        raise InvalidInputError([Fault("too dear \ud800", "/bids/0/cpm", "acme")])

    (error,) = failure_of(work).errors
    assert (error.detail, error.pointer, error.bid) == ("too dear \\ud800", "/bids/0/cpm", "acme")


def test_an_unforeseen_errors_text_is_not_passed_on():
    failure = failure_of(lambda send: {}["secret"])
    assert failure.kind == "internal"
    assert "secret" not in failure.detail


def test_a_death_names_its_signal():
    failure = failure_of(lambda send: os.kill(os.getpid(), signal.SIGKILL))
    assert failure.kind == "crashed"
    assert "signal 9" in failure.detail


def test_work_that_never_stops_reporting_is_still_stopped_in_time():
    def work(send):
        while True:
            send("progress", b"")

    assert failure_of(work, seconds=0.2).kind == "out_of_time"


def test_work_past_its_memory_is_stopped():
    def work(send):
        ballast = b"x" * 200 * 2**20
        time.sleep(120)
        send("answer", ballast)

    failure = failure_of(work, memory_mb=190)
    assert failure.kind == "out_of_memory"
    assert "ADALLOC_JOB_MEMORY_MB" in failure.detail


def test_a_child_that_halts_inside_a_message_does_not_hold_its_parent():
    def work(send):
        signal.signal(signal.SIGALRM, lambda *_: time.sleep(600))
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        send("large", bytes(10**7))

    with Child(work, seconds=120, memory_mb=10**5) as child:
        time.sleep(0.3)  # It has filled the pipe, and has halted.
        assert next(child.messages()) == ("", b"")
