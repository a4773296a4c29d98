"""What the commands print: results on standard output; warnings and progress on standard error."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO

from . import progress_bar
from .flags import in_flags

if TYPE_CHECKING:
    from ..io.table import Table


def _printable(text: str, stream: TextIO) -> str:
    # Names come from the user's files: they must not steer the terminal, or fail to encode.
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _print(text: str, stream: TextIO) -> None:
    # A reader that has seen enough, such as `head`, must not stop the files from being written.
    with progress_bar.hidden(), suppress(BrokenPipeError):
        print(_printable(text, stream), file=stream, flush=True)


def say(text: str = "") -> None:
    """Print a line of the summary."""
    _print(text, sys.stdout)


def warn(text: str) -> None:
    """Print a warning."""
    _print(f"Warning: {in_flags(text)}", sys.stderr)


def note(text: str) -> None:
    """Print what is neither a result nor a warning."""
    _print(text, sys.stderr)


def fail(text: str) -> None:
    """Print the reason for stopping."""
    _print(f"Error: {in_flags(text)}", sys.stderr)


def report(table: "Table", rows: str = "stations") -> None:
    """Say what was read from a file, and what was skipped, merged or assumed."""
    say(f"Read {len(table.data):,} {rows} from {table.path}")
    for note in table.notes:
        say(f"  {in_flags(note)}")
    for warning in table.warnings:
        warn(f"{table.path.name}: {warning}")


def report_fault_map(notes: str) -> None:
    """Say how a fault map was read, with a line for each sentence."""
    say("Fault map:")
    for sentence in re.split(r"(?<=\S{3}\.) (?=[A-Z0-9])|(?<=\d\.) ", in_flags(notes)):
        say(f"  {sentence}")


def tabulate(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a small table: the first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *others in (header, *rows):
        cells = [cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        say("  " + "  ".join([first.ljust(widths[0]), *cells]))


@contextmanager
def working(description: str) -> Iterator[Callable[[float], None]]:
    """Name a stage for the progress bar, which pulses until it is told what fraction is done."""
    with progress_bar.stage(_printable(description, sys.stderr)) as stage:
        yield lambda fraction: stage.report(description, fraction, 1)
