"""The machine's resources: threads, memory, and a hook that reports progress."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

#: Called with (what is being done, steps done, steps in all).
progress: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress", default=None)

#: Each is called with a notice, in whichever thread is at work, when the first loop is compiled.
compiling_hooks: list[Callable[[str], None]] = []

#: Seconds after which a stage shows its progress on a terminal, if no hook is set.
_PATIENCE = 2.0

#: Where Linux's ``proc`` and ``sys`` are.
_ROOT = Path("/")

#: In a worker of `in_threads`, its `abandoned` is the event that tells it to stop.
_thread = threading.local()


def _while_wanted(items: Iterable[T]) -> Iterator[T]:
    """Yield the items, but stop a worker whose caller has failed or has been interrupted."""
    abandoned = getattr(_thread, "abandoned", None)
    for item in items:
        if abandoned and abandoned.is_set():
            raise CancelledError
        yield item


def on_terminal() -> bool:
    return bool(getattr(sys.stderr, "isatty", bool)())


class _TerminalLine:
    """The progress hook of a Python program: a line that a long stage rewrites, and then erases."""

    def __init__(self) -> None:
        self.due, self.width = time.monotonic() + _PATIENCE, 0

    def __call__(self, task: str, done: int, total: int) -> None:
        if time.monotonic() > self.due and threading.current_thread() is threading.main_thread():
            text = f"geogrid: {task}, {done / total:.0%}" if done < total else ""
            print(f"\r{text:{self.width}}", end="\r", file=sys.stderr, flush=True)
            self.width = len(text)


def reported(items: Iterable[T], task: str, total: int) -> Iterator[T]:
    """Yield the items, telling the progress hook of each, and of the end if that comes early."""
    hook = progress.get() or (_TerminalLine() if on_terminal() else None)
    done = 0
    try:
        for item in _while_wanted(items):
            yield item
            done += 1
            if hook:
                hook(task, done, total)
    finally:
        if hook and done < total:
            hook(task, total, total)


def thread_count() -> int:
    """Threads to use: OMP_NUM_THREADS if set, else the usable cores; one inside a worker."""
    if hasattr(_thread, "abandoned"):
        return 1
    with suppress(KeyError, ValueError):
        return max(1, int(os.environ["OMP_NUM_THREADS"]))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota()))


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, whose limits all apply."""
    with suppress(OSError, ValueError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # Version 2 names none.
                mount = _ROOT / "sys/fs/cgroup" / (controllers and controller)
                group = Path(own.lstrip("/"))
                yield from (mount / each for each in (group, *group.parents))


@cache
def _cpu_quota() -> float:
    """The cores' worth of time that a container or a batch job is allowed."""
    cores = math.inf
    for group in _control_groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No limit is written as "max", or as −1.
                quota, period = " ".join((group / file).read_text() for file in files).split()
                if int(quota) > 0:
                    cores = min(cores, int(quota) / int(period))
    return cores


def current_client() -> Any:
    """The Dask client in use, or None. There can be none unless ``distributed`` is imported."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            return distributed.default_client()
    return None


def in_threads(work: Callable[[T], R], items: Sequence[T], task: str | None = None) -> list[R]:
    """Map over the items in order. Each call has its own pool, so any thread or fork may call."""

    def collect(results: Iterable[R]) -> list[R]:
        return list(reported(results, task, len(items)) if task else results)

    count = min(thread_count(), len(items))
    if count <= 1:
        return collect(map(work, _while_wanted(items)))
    stop = threading.Event()
    pool = ThreadPoolExecutor(count, initializer=setattr, initargs=(_thread, "abandoned", stop))
    try:
        return collect(pool.map(work, items))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def batches(count: int, size: int) -> list[slice]:
    """Slices of at most ``size`` that cover ``range(count)``; one empty slice if it is empty."""
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, max(count, 1), size)]


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only the libraries already loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while ours are at work; its idle threads spin and starve them."""
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else _blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            if (limit := _blas_limits.pop()) is not None:
                limit.restore_original_limits()


def available_memory() -> float:
    """Bytes that this process can still take, within the limits of its cgroups and ``ulimit``."""
    import psutil

    available = float(psutil.virtual_memory().available)
    for group in _control_groups("memory"):
        # Cached files give way, so only the processes' own memory counts as used.
        for file, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            with suppress(OSError, ValueError):
                limit = float((group / file).read_text())
                use = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
                available = min(available, limit - float(use.get(used, 0)))
    if sys.platform == "linux":  # Other systems do not enforce these.
        process = psutil.Process()
        held = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, held.vms), (psutil.RLIMIT_DATA, held.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                available = min(available, limit - size)
    return max(available, 0.0)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that needs ``size`` bytes, if they are not there."""
    if size > 1e8 and size > (available := available_memory()):
        raise MemoryError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {remedy}"
        )
