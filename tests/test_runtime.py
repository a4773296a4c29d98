"""Threads stop when nobody waits for them, long stages show progress, and limits are kept."""

import sys
import threading
import time

import psutil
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


VERSION_1 = {
    "memory.limit_in_bytes": "3000",
    "memory.stat": "rss 0\ntotal_rss 1000",
    "cpu.cfs_quota_us": "150000\n",
    "cpu.cfs_period_us": "100000\n",
}
VERSION_2 = {"memory.max": "3000", "memory.stat": "anon 1000\nfile 900", "cpu.max": "150000 100000"}


@pytest.mark.parametrize("limited", ["", "slurm/job", "slurm/job/step"])
@pytest.mark.parametrize(
    ("groups", "files"),
    [("4:memory:{0}\n1:cpu,cpuacct:{0}\n0::/", VERSION_1), ("0::{0}", VERSION_2)],
    ids=["version 1", "version 2"],
)
def test_the_limits_of_any_enclosing_cgroup_apply(tmp_path, monkeypatch, groups, files, limited):
    def write(path, text):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    write(tmp_path / "proc/self/cgroup", groups.format("/slurm/job/step"))
    for name, text in files.items():
        mount = tmp_path / "sys/fs/cgroup" / (name.split(".")[0] if files is VERSION_1 else "")
        write(mount / "slurm" / name, "-1" if "quota" in name else "max")
        write(mount / limited / name, text)
    monkeypatch.setattr(_runtime, "_ROOT", tmp_path)
    monkeypatch.setattr(_runtime, "_cpu_quota", _runtime._cpu_quota.__wrapped__)  # with no cache
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert (_runtime.available_memory(), _runtime.thread_count()) == (2000, 2)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these limits.")
@pytest.mark.parametrize(("kind", "held"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_ulimit_on_memory_applies(kind, held):
    process, kind = psutil.Process(), getattr(psutil, kind)
    earlier = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), held) + 2 * 10**8, earlier[1]))
    try:
        assert _runtime.available_memory() == pytest.approx(2e8, rel=0.1)
    finally:
        process.rlimit(kind, earlier)
