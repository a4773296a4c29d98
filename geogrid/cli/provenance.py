"""The command line and the input files of this run, which every grid and model records."""

import hashlib
import json
import shlex
from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from pathlib import Path

_command: ContextVar[str | None] = ContextVar("command", default=None)
_inputs: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())


def begin(arguments: Sequence[str]) -> None:
    """Start the record of a run."""
    _command.set(shlex.join(["geogrid", *arguments]))
    _inputs.set(())


def note_inputs(paths: Iterable[Path]) -> None:
    """Keep those of the paths that exist. Others are words, such as ``hull`` for a mask."""
    _inputs.set(tuple(path for path in paths if path.exists()))


def attributes(prefix: str = "") -> dict[str, str]:
    """``command``, and ``input_files`` as JSON: each path with its SHA-256, or null if no file."""
    if (command := _command.get()) is None:
        return {}
    files = json.dumps({str(path): _digest(path) for path in _inputs.get()})
    # A name that is not valid Unicode cannot be stored as it is.
    command = command.encode(errors="backslashreplace").decode()
    return {f"{prefix}command": command, f"{prefix}input_files": files}


def _digest(path: Path) -> str | None:
    if not path.is_file():  # A folder, or a pipe that cannot be read twice.
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
