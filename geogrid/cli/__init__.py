"""The ``geogrid`` command.

Each subcommand is a function in the module of its name in ``commands``. These import the science
inside their functions, so that ``geogrid --help`` answers at once.
"""

import importlib
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from .. import __version__
from . import console, flags, progress_bar, provenance

COMMANDS = [
    "demo",
    "strain",
    "validate",
    "merge",
    "velocities",
    "history",
    "geoid",
    "deform",
    "surface",
    "level",
    "grid",
    "fetch",
]

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in COMMANDS:
    _command = getattr(importlib.import_module(f"{__name__}.commands.{_name}"), _name)
    app.command(_name, short_help=(_command.__doc__ or "").split("\n")[0])(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        console.say(f"geogrid {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Scattered geodetic observations to grids, with derivatives and honest uncertainty.

    Start with `geogrid demo`, then `geogrid strain FILE -o strain.nc --plot strain.png`.
    """
    command = context.command.commands[context.invoked_subcommand]  # type: ignore[attr-defined]
    flags.offered = {flag for parameter in command.params for flag in parameter.opts}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A failure is one message, not a traceback."""
    provenance.begin(sys.argv[1:] if arguments is None else arguments)
    try:
        with _plain_warnings(), _orderly_termination(), progress_bar.shown():
            app(arguments, prog_name="geogrid")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except Exception as error:
        if os.environ.get("GEOGRID_TRACEBACK"):
            raise
        console.fail(_explain(error))
        return 1
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return str(error) or "Out of memory. Use a coarser --spacing or a smaller --region."
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError):
        return str(error)
    return (
        f"{type(error).__name__}: {error}. This is a fault in geogrid; to report it, run again "
        "with GEOGRID_TRACEBACK=1."
    )


@contextmanager
def _plain_warnings() -> Iterator[None]:
    seen = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        gist = re.sub(r"\d+", "", str(message))  # each fold may raise it, with other counts
        if gist not in seen:
            seen.add(gist)
            console.warn(str(message))

    with warnings.catch_warnings():
        for for_developers in (DeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", for_developers)
        warnings.showwarning = show
        yield


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Let `kill` unwind the stack as Ctrl-C does, so that unfinished files are removed."""

    def stop(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    is_handled = signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
    if is_handled or threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
