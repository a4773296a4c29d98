"""Threads stop when nobody waits for their results."""

import threading
import time

import pytest

from geogrid._runtime import in_threads, reported


@pytest.mark.parametrize(
    "loop",
    [in_threads, lambda work, items: [work(item) for item in reported(items, "Task", len(items))]],
    ids=["in_threads", "reported"],
)
def test_an_interrupt_stops_the_loops_inside_other_workers(monkeypatch, loop):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    has_begun, done = threading.Event(), []

    def step(item):
        has_begun.set()
        time.sleep(0.01)
        done.append(item)

    def work(is_interrupted):
        if is_interrupted:
            has_begun.wait()
            raise KeyboardInterrupt
        loop(step, range(1000))

    with pytest.raises(KeyboardInterrupt):
        in_threads(work, [True, False])
    assert 0 < len(done) < 1000
    assert in_threads(lambda _: len(loop(abs, range(3))), range(2)) == [3, 3]
