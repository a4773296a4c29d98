"""Threads stop when nobody waits for their results, and a long stage shows its progress."""

import sys
import threading
import time

import pytest

from geogrid import _runtime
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


@pytest.mark.parametrize(("is_terminal", "patience"), [(True, -1), (True, 60), (False, -1)])
def test_a_long_stage_shows_on_a_terminal_alone(is_terminal, patience, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(_runtime, "_PATIENCE", patience)
    for number in reported(range(4), "Solving", 4):
        if number == 1:
            break
    line = "geogrid: Solving, 25%"
    shown = f"\r{line}\r\r{' ' * len(line)}\r"
    assert capsys.readouterr().err == shown * (is_terminal and patience < 0)
