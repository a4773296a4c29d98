"""The progress bar. It appears on a terminal whenever a command has been silent for a moment."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from .._runtime import progress

#: Seconds of silence before the bar appears, and between two of its frames.
_PATIENCE, _FRAME = 0.5, 0.1


@dataclass
class Stage:
    """A part of a command, and how far its present step has come, if that is known."""

    description: str
    began: float = field(default_factory=time.monotonic)
    step: tuple[str, float] | None = None

    def report(self, step: str, done: float, total: int) -> None:
        """The progress hook. A finished step is dropped, since silent ones may follow it."""
        self.step = (step, done / total) if done < total else None


#: The stages that are under way, the innermost last.
_stages: list[Stage] = []
_lock = threading.RLock()
_display: Any = None
_silent_since = 0.0


@contextmanager
def stage(description: str) -> Iterator[Stage]:
    """Let the bar show this stage inside the block."""
    _stages.append(Stage(description))
    token = progress.set(_stages[-1].report)
    try:
        yield _stages[-1]
    finally:
        progress.reset(token)
        _stages.pop()


@contextmanager
def hidden() -> Iterator[None]:
    """Keep the bar off the terminal inside the block, and for a moment after it."""
    global _silent_since
    with _lock:
        if _display:
            _display.stop()
        yield
        _silent_since = time.monotonic()


def abandon() -> None:
    """Erase the bar for good, in a process that is about to end, if that needs no long wait."""
    if _lock.acquire(timeout=2 * _FRAME) and _display:
        _display.stop()


@contextmanager
def shown() -> Iterator[None]:
    """Draw the bar from a thread, so that it also moves in stages that report nothing."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    console, finished = Console(file=sys.stderr), threading.Event()

    def frame() -> Table:
        now = _stages[-1]
        step, fraction = now.step or (now.description, None)
        row = Table.grid(padding=(0, 1))
        label = now.description if step == now.description else f"{now.description}: {step}"
        row.add_row(
            Text(label, no_wrap=True),
            ProgressBar(None if fraction is None else 1, fraction or 0, width=30),
            "" if fraction is None else f"{fraction:.0%}",
            str(timedelta(seconds=int(time.monotonic() - now.began))),
        )
        return row

    def draw() -> None:
        global _display
        while not finished.wait(_FRAME):
            with _lock:
                if time.monotonic() - _silent_since < _PATIENCE:
                    continue
                if not (_display and _display.is_started):
                    # A display that is started again would erase the line printed meanwhile.
                    _display = Live(
                        console=console,
                        auto_refresh=False,
                        transient=True,
                        redirect_stdout=False,
                        redirect_stderr=False,
                    )
                    _display.start()
                _display.update(frame(), refresh=True)

    thread = threading.Thread(target=draw, daemon=True)
    with stage("Working"):
        with hidden():
            thread.start()
        try:
            yield
        finally:
            finished.set()
            thread.join()
            with hidden():
                pass
