"""What all maps share: coordinates, aspect, ticks and keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea, VPacker
from matplotlib.ticker import Formatter, MaxNLocator

# From the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE, VERMILION = "#0072B2", "#D55E00"


@dataclass(frozen=True)
class Canvas:
    """Axes made ready for a map, and the coordinates of some data on them."""

    ax: Axes
    x: np.ndarray
    y: np.ndarray
    stretch: float  # units of x that are as long on the page as one unit of y

    @property
    def size(self) -> float:
        """The longer side of the data's bounding box, in units of y."""
        width = (np.nanmax(self.x) - np.nanmin(self.x)) / self.stretch
        return float(max(width, np.nanmax(self.y) - np.nanmin(self.y))) or 1.0


def current_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.gca()


def coordinate_names(source: Any) -> tuple[str, str]:
    """The names of the horizontal coordinates of a table or grid, which must be on a map."""
    pairs = [("longitude", "latitude"), ("easting", "northing")]
    dims = getattr(source, "dims", ())
    for pair in sorted(pairs, key=lambda pair: pair[0] not in dims):
        if all(name in getattr(source, "coords", ()) or name in source for name in pair):
            return pair
    raise ValueError(
        "A map needs coordinates named 'longitude' and 'latitude', or 'easting' and 'northing'."
    )


def require(source: Any, *names: str) -> None:
    missing = [name for name in names if name not in source]
    if missing:
        raise ValueError(
            f"There is no {', '.join(map(repr, missing))} to plot. "
            f"The input has: {', '.join(map(str, source.keys()))}."
        )


def canvas(source: Any, ax: Axes | None) -> Canvas:
    """Set up the axes for the coordinates of ``source``, or join the map already on them."""
    names = coordinate_names(source)
    x, y = (np.asarray(source[name], dtype=float) for name in names)
    if not (np.isfinite(x).any() and np.isfinite(y).any()):
        raise ValueError("There is nothing to plot: no point has coordinates.")
    ax = current_axes(ax)
    ticks = ax.xaxis.get_major_formatter()
    geographic = names[0] == "longitude"
    if isinstance(ticks, _Degrees | _Lengths):
        if geographic != isinstance(ticks, _Degrees):
            raise ValueError("Geographic and plane coordinates cannot share axes. Use new axes.")
    elif geographic:
        _set_geographic(ax, y)
    else:
        _set_plane(ax, x, y, getattr(source[names[0]], "attrs", {}).get("units", "m"))
    if geographic:
        x = np.unwrap(x, period=360) if names[0] in getattr(source, "dims", ()) else _gather(x)
        if ax.has_data():
            x = x + 360 * np.round((np.mean(ax.get_xlim()) - np.nanmedian(x)) / 360)
    aspect = ax.get_aspect()
    return Canvas(ax, x, y, 1.0 if aspect == "auto" else float(aspect))


def round_number(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that does not exceed ``value``."""
    if not value > 0:
        return 1.0
    power = 10 ** np.floor(np.log10(value))
    return float(power * max(step for step in (1, 2, 5) if step * power <= value * (1 + 1e-9)))


def add_key(ax: Axes, rows: Sequence[tuple[Sequence[Artist], str]], corner: str) -> None:
    """A key whose symbols are drawn in data units, so they keep the scale of the map."""
    lines: list[Artist] = []
    for artists, text in rows:
        symbol = AuxTransformBox(ax.transData)
        for artist in artists:
            symbol.add_artist(artist)
        label = TextArea(text, textprops={"size": "x-small"})
        children: list[Artist] = [symbol, label] if artists else [label]
        lines.append(HPacker(children=children, align="center", pad=0, sep=4))
    box = VPacker(children=lines, align="left", pad=0, sep=1.5)
    key = AnchoredOffsetbox(corner, child=box, pad=0.25, borderpad=0.3)
    key.patch.set(alpha=0.95, edgecolor="0.7", linewidth=0.4)
    ax.add_artist(key)


def _gather(longitude: np.ndarray) -> np.ndarray:
    """Longitudes without a jump: the cut goes in the widest gap between them."""
    ring = np.sort(longitude[np.isfinite(longitude)] % 360)
    west = ring[(np.argmax(np.diff(ring, append=ring[0] + 360)) + 1) % ring.size]
    gathered = (longitude % 360 - west) % 360 + west
    # Keep the user's own numbers where possible, for those who go on to draw on the axes.
    return gathered + 360 * np.round(np.nanmedian(longitude - gathered) / 360 + 1e-3)


def _set_geographic(ax: Axes, latitude: np.ndarray) -> None:
    middle = np.clip((np.nanmin(latitude) + np.nanmax(latitude)) / 2, -85, 85)
    ax.set_aspect(1 / np.cos(np.radians(middle)))
    for axis, hemispheres in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_Degrees(hemispheres))


def _set_plane(ax: Axes, easting: np.ndarray, northing: np.ndarray, unit: str) -> None:
    extent = max(np.nanmax(values) - np.nanmin(values) for values in (easting, northing))
    unit, divisor = ("km", 1000) if unit in ("m", "metre") and extent > 5000 else (unit, 1)
    ax.set_aspect(1.0)
    for axis, name in ((ax.xaxis, "Easting"), (ax.yaxis, "Northing")):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_Lengths(divisor))
        axis.set_label_text(f"{name} ({unit})")


class _Degrees(Formatter):
    def __init__(self, hemispheres: str) -> None:
        self.hemispheres = hemispheres

    def __call__(self, x: float, pos: int | None = None) -> str:
        angle = round((x + 180) % 360 - 180, 8)
        hemisphere = "" if angle % 180 == 0 else self.hemispheres[int(angle < 0)]
        return f"{abs(angle):.10g}°{hemisphere}"


class _Lengths(Formatter):
    def __init__(self, divisor: float) -> None:
        self.divisor = divisor

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{round(x / self.divisor, 8) + 0.0:.12g}")
