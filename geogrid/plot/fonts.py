"""One warning for text that the font lacks, where Matplotlib gives one for each character."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.figure import Figure

from .._wording import listed, warn

_LACKING = re.compile(r"Glyph (\d+) .*missing from|Matplotlib currently does not support \w+ nat")


@contextmanager
def missing_characters() -> Iterator[list[str]]:
    """Collect the characters that Matplotlib would warn of. Other warnings are shown as usual."""
    characters: list[str] = []
    show_other = warnings.showwarning

    def show(message: Warning | str, *details: Any, **named: Any) -> None:
        if not (found := _LACKING.match(str(message))):
            show_other(message, *details, **named)
        elif found[1]:
            characters.append(chr(int(found[1])))

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _LACKING.pattern)
        warnings.showwarning = show
        yield characters


class FontCheckedFigure(Figure):
    """A figure that says, when it is saved, which characters the font lacks."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with missing_characters() as missing:
            super().savefig(*arguments, **options)
        if missing:
            warn(
                f"The figure's font lacks {listed(missing)}, so they are drawn as boxes. Install a "
                "font that has them, and add it in Matplotlib's matplotlibrc file, as in "
                "'font.family: DejaVu Sans, Noto Sans CJK JP'."
            )
