"""Keys, and the kinds of axes that have room for them below the map."""

import textwrap
from collections.abc import Sequence
from typing import TypeAlias, cast

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.offsetbox import (
    AnchoredOffsetbox,
    AuxTransformBox,
    DrawingArea,
    HPacker,
    TextArea,
    VPacker,
)
from matplotlib.transforms import Affine2D, ScaledTranslation

#: The rows of a key: each has some symbols in data units, or none, and a text.
KeyRows: TypeAlias = Sequence[tuple[Sequence[Artist], str]]

#: Points: the size of the text of a `SingleMap`, which is what journals ask for.
TEXT_SIZE = 7.0
#: Points between the entries on one line below a `SingleMap`, and between its lines.
_ENTRY_GAP, _LINE_GAP = 9.0, 2.5


class Panel(Axes):
    """A map on a sheet that has a strip below it, where the colour bar and keys hide no data."""

    #: Inches from the map's lower edge down to the strip.
    drop = 0.2
    #: Whether this is the sheet's main map, which carries the keys that hold for all.
    leads = False

    def strip(self) -> tuple[float, float, float]:
        """Its left and right ends and its top, in the figure. A narrow map does not shorten it."""
        box, height = self.get_position(original=True), self.figure.bbox.height / self.figure.dpi
        return box.x0, box.x1, box.y0 - self.drop / height


class SingleMap(Axes):
    """The only map of a figure. Keys follow each other below it, and the figure grows for them."""

    def start_strip(self, left: float, drop: float, width: float) -> None:
        """Place the strip, in inches to the right of and below the map's lower left corner."""
        inches = Affine2D().translate(left, -drop) + self.figure.dpi_scale_trans
        #: Inches from the strip's upper left corner.
        self.strip = inches + ScaledTranslation(0, 0, cast(Affine2D, self.transAxes))
        self.strip_width, self._strip_height = width, 0.0
        self._lines = VPacker(children=[], align="left", pad=0, sep=_LINE_GAP)
        place: dict = {"bbox_to_anchor": (0, 0), "bbox_transform": self.strip, "frameon": False}
        key = AnchoredOffsetbox("upper left", child=self._lines, pad=0, borderpad=0, **place)
        self.add_artist(key).set_clip_on(False)

    def reserve(self, height: float) -> float:
        """Leave a line of so many inches empty, and return its top in the strip."""
        top = -self._strip_height - _LINE_GAP / 72 * bool(self._strip_height)
        self.add_entries([DrawingArea(72 * self.strip_width, 72 * height)])
        return top

    def add_entries(self, entries: Sequence[HPacker | DrawingArea]) -> None:
        """Continue the last line if they all fit on it. Otherwise begin new lines."""
        lines = self._lines.get_children()
        for entry in entries:
            entry.set_figure(self.figure)
        for index, entry in enumerate(entries):
            if lines and self._fits([lines[-1], *([entry] if index else entries)]):
                lines[-1].get_children().append(entry)
            else:
                lines.append(HPacker(children=[entry], align="center", pad=0, sep=_ENTRY_GAP))
                lines[-1].set_figure(self.figure)
        height = self._lines.get_window_extent().height / self.figure.dpi
        self._grow(height - self._strip_height)
        self._strip_height = height

    def _fits(self, boxes: Sequence[Artist]) -> bool:
        width = sum(box.get_window_extent().width for box in boxes) / self.figure.dpi
        return width + (len(boxes) - 1) * _ENTRY_GAP / 72 <= self.strip_width

    def _grow(self, extra: float) -> None:
        """Add so many inches at the foot of the figure."""
        figure, box = self.figure.figure, self.get_position(original=True)
        width, height = figure.get_size_inches()
        figure.set_size_inches(width, height + extra)
        share = height / (height + extra)
        self.set_position((box.x0, 1 - (1 - box.y0) * share, box.width, box.height * share))


def add_key(ax: Axes, rows: KeyRows, corner: str | None = None) -> None:
    """A key whose symbols are drawn in data units, so they keep the scale of the map.

    Without a corner it goes to the lower left, or to the strip below a `Panel`. It joins any key
    that is already there. A `SingleMap` has all its keys below it.
    """
    entries = [_entry(ax, symbols, text) for symbols, text in rows]
    if isinstance(ax, SingleMap):
        ax.add_entries(entries)
        return
    label = f"_key {corner or ('below' if isinstance(ax, Panel) else 'lower left')}"
    for key in ax.artists:
        if key.get_label() == label:
            (box,) = key.get_children()
            box.get_children().extend(entries)
            for entry in entries:
                entry.set_figure(ax.figure)
            return
    box = VPacker(children=list(entries), align="left", pad=0, sep=1.5)
    if isinstance(ax, Panel) and corner is None:
        left, right, top = ax.strip()
        corner, x = ("upper right", right) if ax.child_axes else ("upper left", left)
        place: dict = {"bbox_to_anchor": (x, top), "bbox_transform": ax.figure.transFigure}
        key = AnchoredOffsetbox(corner, child=box, pad=0, borderpad=0, frameon=False, **place)
    else:
        key = AnchoredOffsetbox(corner or "lower left", child=box, pad=0.25, borderpad=0.3)
        key.patch.set(alpha=0.9, edgecolor="0.7", linewidth=0.4)
    ax.add_artist(key).set(clip_on=False, label=label)


def _entry(ax: Axes, symbols: Sequence[Artist], text: str) -> HPacker:
    size: float | str = "small" if isinstance(ax, Panel) else "x-small"
    if isinstance(ax, SingleMap):
        size, text = TEXT_SIZE, wrapped(text, ax.strip_width * (0.7 if symbols else 1), TEXT_SIZE)
    symbol = AuxTransformBox(ax.transData)
    for artist in symbols:
        symbol.add_artist(artist)
    label = TextArea(text, textprops={"size": size, "parse_math": False})
    return HPacker(children=[symbol, label] if symbols else [label], align="center", pad=0, sep=4)


def wrapped(text: str, inches: float, size: float) -> str:
    """The text in lines of about that width at most. A letter is some 0.56 of the size wide."""
    return textwrap.fill(text, int(72 * inches / (0.56 * size)))
