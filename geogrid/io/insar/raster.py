"""One band of pixels on a map grid, whatever file it came from."""

import codecs
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._typing import Array
from ...geodesy.surface import is_other_map, parse_crs, wrap_longitude

#: Two grids are the same if their pixel centres agree to this share of a pixel. It allows for
#: rounded headers, and still catches a pixel's corner that was taken for its centre.
_SAME_GRID = 0.1


@dataclass
class Raster:
    """Values with NaN for no data. Rows run from north to south, and columns from west to east."""

    label: str  # the file and the band, for messages
    values: Array
    x: Array  # the centres of the columns
    y: Array  # the centres of the rows
    crs: str | None
    units: str = ""

    def __post_init__(self) -> None:
        if self.x[0] > self.x[-1]:
            self.x, self.values = self.x[::-1], self.values[:, ::-1]
        if self.y[0] < self.y[-1]:
            self.y, self.values = self.y[::-1], self.values[::-1]

    @property
    def short_label(self) -> str:
        return os.path.basename(self.label)

    @property
    def step(self) -> float:
        """The shorter side of a pixel."""
        return float(np.abs(np.r_[np.diff(self.x), np.diff(self.y)]).min(initial=np.inf))

    def clipped_to(self, other: "Raster") -> "Raster":
        """The part with the pixels of `other`, all of which it must have. Nothing is resampled."""
        crs, tolerance = parse_crs(self.crs), _SAME_GRID * other.step
        x = wrap_longitude(self.x, other.x.mean()) if crs and crs.is_geographic else self.x
        columns, rows = _window(x, other.x, tolerance), _window(self.y, other.y, tolerance)
        if columns and rows and not is_other_map(crs, parse_crs(other.crs)):
            return replace(self, values=self.values[rows, columns], x=other.x, y=other.y)
        raise ValueError(
            f"{self.label} does not match the grid of {other.label}. It has {self._extent()}, "
            f"against {other._extent()}. Resample it to that grid, as gdalwarp or gmt grdsample "
            "can, or name the right file."
        )

    def _extent(self) -> str:
        return (
            f"{len(self.x)} by {len(self.y)} pixels with centres from {self.x[0]:.9g}, "
            f"{self.y[-1]:.9g} to {self.x[-1]:.9g}, {self.y[0]:.9g} in {crs_name(self.crs)}"
        )


def _window(axis: Array, wanted: Array, tolerance: float) -> slice | None:
    """Where the `wanted` pixel centres lie along an axis, if it has them all."""
    start = int(np.abs(axis - wanted[0]).argmin())
    window = slice(start, start + len(wanted))
    if len(axis[window]) == len(wanted) and np.abs(axis[window] - wanted).max() <= tolerance:
        return window
    return None


def centres(edge: float, step: float, count: int) -> Array:
    """The centres of pixels, from the outer edge of the first.

    >>> centres(10, -2, 3)
    array([9., 7., 5.])
    """
    return edge + step * (np.arange(count) + 0.5)


def short_crs(crs: Any) -> str | None:
    """A CRS as its code if it has one, and otherwise as WKT. A local plane has none."""
    if (parsed := parse_crs(crs)) is None or not (parsed.is_geographic or parsed.is_projected):
        return None
    code = parsed.to_authority()
    return ":".join(code) if code else parsed.to_wkt()


def crs_name(crs: str | None) -> str:
    """A CRS in a few words."""
    if (parsed := parse_crs(crs)) is None:
        return "no stated CRS"
    return ":".join(parsed.to_authority() or [parsed.name])


def is_binary(file: Path) -> bool:
    """Whether a file begins with bytes that no text has."""
    with file.open("rb") as stream:
        start = stream.read(4096)
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return not is_utf16 and re.search(rb"[\x00-\x08]", start) is not None


def not_geocoded(label: object, tool: str = "your processor") -> ValueError:
    """The error for pixels that have no position on the ground."""
    return ValueError(
        f"{label} is in radar coordinates, or has lost its georeference: its pixels have no "
        f"position on the ground. Geocode it with {tool}."
    )
