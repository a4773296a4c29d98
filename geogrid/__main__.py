"""The ``geogrid`` command as a process of its own, which ``python -m geogrid`` starts too.

What is set here would not suit a program that calls `geogrid.cli.main` and then goes on.
"""

import atexit
import gc
import io
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import NoReturn

#: Seconds that an interrupted command has to unwind, before another thread ends the process.
_GRACE = 0.5


def _run() -> NoReturn:
    """Run the command line, and exit with its status."""
    # Idle BLAS threads spin for 2²⁰ cycles instead of 2²⁸, which leaves their cores to other work.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    _spare_imports_from_collection()
    received = _watch_signals()
    status = 1
    # The first to be registered runs last, so the libraries still tidy up. Only the freeing of
    # every object is skipped, which takes half a second.
    atexit.register(lambda: _leave(status))
    try:
        from . import _runtime

        # BLAS counts the cores when it is loaded, and knows nothing of a CPU quota.
        os.environ.setdefault("OMP_NUM_THREADS", str(_runtime.thread_count()))
        from .cli import console, main

        _runtime.compiling_hooks.append(console.note)
        status = main()
    finally:
        if received:
            _abort(received[0])
    sys.exit(status)


def _spare_imports_from_collection() -> None:
    """Keep the garbage collector from searching what is imported, which lasts to the end anyway."""
    modules = 0

    def freeze_after_imports(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) != modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(freeze_after_imports)


def _watch_signals() -> list[int]:
    """End the process on Ctrl-C, `kill` or a hangup. The returned list will hold the signal.

    Python runs a handler only when the main thread is back from compiled code, and a library may
    swallow what the handler raises. So a thread, which hears of the signal at once, stands by.
    """
    received: list[int] = []
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())

    def unwind(number: int, _: object) -> None:
        if not received:  # A second signal must not interrupt the tidying up.
            received.append(number)
            sys.stderr = io.StringIO()  # Some libraries report the interrupt as a fault.
            sys.unraisablehook = lambda _: _abort(number)  # A callback cannot pass an error on.
            raise SystemExit(128 + number)

    def stand_by() -> None:
        number = reader.recv(1)[0]
        time.sleep(_GRACE)
        _abort(number)

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU"):
        number = getattr(signal, name, None)  # Windows has only the first two.
        if number and signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, unwind)
    threading.Thread(target=stand_by, daemon=True).start()
    return received


def _abort(number: int) -> NoReturn:
    """End on a signal without waiting for any thread. No draft or bar is left."""
    try:
        from .cli import progress_bar
        from .io.atomic import discard_drafts

        discard_drafts()
        progress_bar.abandon()
    finally:
        os._exit(128 + number)


def _leave(status: int) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # It may be missing, broken or closed.
            stream.flush()
    os._exit(status)


if __name__ == "__main__":
    _run()
