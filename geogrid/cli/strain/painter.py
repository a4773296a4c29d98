"""A second process that draws the strain map while the command goes on with its work.

It imports Matplotlib while the command is importing and fitting. It writes no file, but sends the
picture back through a pipe, and it ends by itself if it finds that the command has gone.
"""

import gc
import io
import os
import pickle
import subprocess
import sys
import warnings
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import Any, ClassVar

from ...io.atomic import replacing
from .. import console


class Painter:
    """Draws `strain_sheet`, in a second process if it can. `close` must follow."""

    #: Off where another program calls `main`, since a new process would lack its plotting style.
    may_start_process = False
    _started: ClassVar[list[subprocess.Popen]] = []

    def __init__(self, path: Path) -> None:
        self.path = path
        self._sheet: dict[str, Any] = {}
        self._process: Any = None
        if self.may_start_process and sys.executable:
            # The process finds modules where this one does, and keeps to one core.
            settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, path.suffix],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | settings,
                )
                self._started.append(self._process)

    @classmethod
    def kill_all(cls) -> None:
        """End every drawing process, when the command is about to end without unwinding."""
        for process in cls._started:
            process.kill()

    def begin(self, **sheet: Any) -> None:
        """Hand over the arguments of `strain_sheet`."""
        self._sheet = sheet
        if self._process:
            with suppress(OSError), self._process.stdin as pipe:
                pickle.dump(sheet, pipe, pickle.HIGHEST_PROTOCOL)

    def finish(self) -> None:
        """Write the picture. If none comes back, it is drawn here, where any error will show."""
        with console.working("Drawing"):
            picture = self._receive()
        if picture is None:
            from ...plot.sheets import strain_sheet
            from ..outputs import save_figure

            save_figure(strain_sheet(**self._sheet), self.path)
            return
        with replacing(self.path) as draft:
            draft.write_bytes(picture)
        console.say(f"Wrote {self.path}")

    def close(self) -> None:
        """End the process, if there is one."""
        if self._process:
            with suppress(OSError), self._process:  # This closes the pipes, and waits.
                self._process.kill()

    def _receive(self) -> bytes | None:
        if not self._process:
            return None
        try:
            picture, warned, logged = pickle.load(self._process.stdout)
        except Exception:  # A missing or broken answer can raise almost anything.
            return None
        for line in logged.splitlines():
            console.note(line)
        for message, category in warned:
            warnings.warn(message, category, stacklevel=1)
        return picture


def _paint(extension: str) -> None:
    """The work of the second process."""
    gc.disable()  # It would only slow the imports, in a process that draws one picture.
    with warnings.catch_warnings(record=True) as caught, redirect_stderr(io.StringIO()) as logged:
        from ...io.grids.writers import render_figure
        from ...plot.sheets import rehearsal, strain_sheet

        render_figure(rehearsal(), extension)
        picture = render_figure(strain_sheet(**pickle.load(sys.stdin.buffer)), extension)
    warned = [(str(each.message), each.category) for each in caught]
    pickle.dump((picture, warned, logged.getvalue()), sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    _paint(sys.argv[1])
