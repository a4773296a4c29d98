"""What ``geogrid surface`` and ``geogrid level`` share: the options of a multiquadric."""

import re
from enum import StrEnum
from typing import Annotated

from typer import Option


class Shape(StrEnum):
    hyperboloid = "hyperboloid"
    cone = "cone"
    reciprocal = "reciprocal"


Kernel = Annotated[
    Shape, Option("--kernel", case_sensitive=False, help="The multiquadric's shape.")
]
Damping = Annotated[
    float | None,
    Option("--damping", min=0, metavar="NUMBER", help="0 for no smoothing. Estimated by default."),
]
Nodes = Annotated[
    int | None,
    Option("--nodes", min=1, metavar="COUNT", help="Least squares on so many kernels, far apart."),
]


def parse_depth(text: str | None, words: tuple[str, ...]) -> float | str | None:
    """``--depth`` in metres, or one of the words."""
    if text is None or text.lower() in words:
        return text and text.lower()
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(k?m)", text.strip().lower())
    if not match or not float(match[1]):
        raise ValueError(
            f"--depth takes {', '.join(words)}, or a length and its unit (7.6km); not {text}."
        )
    return float(match[1]) * (1e3 if match[2] == "km" else 1)


def parse_trend(text: str, words: tuple[str, ...]) -> int | str:
    """``--trend`` as a degree, or one of the words."""
    if text.lower() in words:
        return text.lower()
    if not (text.isdecimal() and int(text) <= 10):
        raise ValueError(f"--trend takes {', '.join(words)} or a degree up to 10; not {text}.")
    return int(text)


def describe(kernel: Shape, depth: float) -> str:
    """The fitted kernel, in words."""
    return f"{kernel} kernel" + (f" at a depth of {depth / 1e3:.3g} km" if depth else "")
