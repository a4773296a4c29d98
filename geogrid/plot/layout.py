"""Figures of lettered panels as wide as a journal's page, and of one map as wide as its column.

They are made without pyplot, so they need no display and leave no global state. Margins are in
inches, since automatic layouts clip the labels of maps that have a fixed aspect.
"""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from string import ascii_lowercase

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .canvas import canvas, empty_map, grid_canvas
from .fonts import FontCheckedFigure, missing_characters
from .keys import TEXT_SIZE, Panel, SingleMap, wrapped

#: In inches: the width of a sheet, and the most of its height that maps may fill.
_WIDTH, _MAPS_HEIGHT = 7.5, 7.0
#: The inches left blank round a single map, and its greatest height over the figure's width.
_EDGE, _TALLEST = 0.04, 1.5
_STYLE: dict = {
    "font.size": 7.5,
    "axes.titlesize": 8,
    "axes.linewidth": 0.5,
    "xtick.labelsize": 6.5,
    "ytick.labelsize": 6.5,
    "text.parse_math": False,
}


@contextmanager
def sheet(
    source: xr.Dataset | pd.DataFrame, panels: int, title: str | None, caption: str = ""
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Panels of one size, shaped to suit maps of ``source``."""
    with mpl.rc_context(_STYLE), missing_characters():
        shape, has_axis_titles = _proportions(source)
        columns = 1 if shape < 0.4 else 3 if shape > 1.4 and panels % 3 == 0 else 2
        columns = min(columns, panels)
        rows = -(-panels // columns)
        left, bottom = (0.75, 0.4) if has_axis_titles else (0.48, 0.25)
        right, top, banner = 0.8, 0.32, 0.25 if title else 0.0
        cell = _WIDTH / columns if panels > 1 or shape < 0.6 else 0.65 * _WIDTH
        wide = cell - left - right
        pitch = wide * shape + bottom + top
        lines = textwrap.wrap(caption, int(20 * (columns * cell - left - 0.2)))
        foot = 0.06 + 0.11 * len(lines) if lines else 0.0
        size = np.array([columns * cell, rows * pitch + banner + foot])
        figure = FontCheckedFigure(tuple(size), dpi=300)
        axes = []
        for index in range(panels):
            row, column = divmod(index, columns)
            low = (rows - 1 - row) * pitch + bottom + foot
            box = [column * cell + left, low, wide, wide * shape]
            axes.append(figure.add_axes(tuple(box / np.tile(size, 2))))
        yield figure, axes
        _add_caption(figure, lines, left)
        _finish(figure, axes, title, spare=0.4)


@contextmanager
def lead_sheet(
    grid: xr.Dataset, panels: int, title: str | None, caption: str
) -> Iterator[tuple[Figure, list[Axes]]]:
    """One large `Panel` and then small ones, which share its window and leave the labels to it.

    They stand in three columns, or in two if the map is very low. Of six, the large one takes two
    columns and two rows, unless the map is so low that it needs the whole width.
    """
    with mpl.rc_context(_STYLE), missing_characters():
        shape, has_axis_titles = _proportions(grid)
        left, drop = (0.75, 0.36) if has_axis_titles else (0.45, 0.22)
        right, gap, heading, strip = 0.12, 0.2, 0.22, 0.46
        columns = 2 if shape < 0.36 else 3
        span = 2 if panels == 6 and shape > 0.55 else columns
        cells = [(row, column) for row in range(5) for column in range(columns)]
        cells = [(row, column) for row, column in cells if row > 1 or column >= span][: panels - 1]
        rows_below = cells[-1][0] - 1
        wide = (_WIDTH - left - right + gap) / columns - gap
        wide = min(wide, max(_MAPS_HEIGHT / ((span + rows_below) * shape), 1.5))
        pitch = heading + wide * shape + strip
        large, whole = (count * (wide + gap) - gap for count in (span, columns))
        upper = heading + large * shape + drop + strip - 0.06
        upper = max(upper, 2 * pitch) if span < columns else upper
        lines = textwrap.wrap(caption, int(20 * whole))
        banner, foot = 0.3 if title else 0.05, 0.1 + 0.11 * len(lines)
        size = np.array([left + whole + right, banner + upper + rows_below * pitch + foot])
        figure = FontCheckedFigure(tuple(size), dpi=300)

        def add(column: int, top: float, width: float) -> Panel:
            box = [left + column * (wide + gap), size[1] - banner - top - heading - width * shape]
            place = np.r_[box, width, width * shape] / np.tile(size, 2)
            figure.add_axes(panel := Panel(figure, tuple(place), anchor="SW"))
            return panel

        axes = [add(0, 0, large)]
        axes[0].drop, axes[0].leads = drop, True
        for row, column in cells:
            axes.append(add(column, row * pitch if row < 2 else upper + (row - 2) * pitch, wide))
            axes[-1].drop = 0.08
        yield figure, list(axes)
        for ax in axes[1:]:
            ax.tick_params(labelleft=False, labelbottom=False)
            ax.set(xlabel="", ylabel="")
        _add_caption(figure, lines, left)
        _finish(figure, list(axes), title, spare=right)


@contextmanager
def single_map(grid: xr.Dataset, width: float, heading: str) -> Iterator[SingleMap]:
    """A figure of exactly so many inches across, which a map of the grid's window fills."""
    with mpl.rc_context(_STYLE | {"font.size": TEXT_SIZE}), missing_characters():
        figure = FontCheckedFigure((width, width), dpi=300)
        ax = SingleMap(figure, (0, 0, 1, 1))
        figure.add_axes(ax)
        page = empty_map(grid, ax)
        shape = np.ptp(page.y) * page.stretch / np.ptp(page.x)
        ax.tick_params(labelsize=TEXT_SIZE, width=0.5, length=2.5, pad=2)
        widest = min(width, _TALLEST * width / shape)
        # Labels need some 0.6 inches each along the foot, and 0.4 up the side.
        for axis, inches, apart in ((ax.xaxis, widest, 0.6), (ax.yaxis, widest * shape, 0.4)):
            if not page.chart.pole:
                count = int(np.clip(inches / apart, 2, 7))
                axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=1))

        left, drop, right = _label_margins(ax)
        wide = min(width - left - right, widest)
        left += (width - left - right - wide) / 2
        heading = wrapped(heading, width - left - _EDGE, TEXT_SIZE + 1)
        top = 0.08 + 0.14 * len(heading.splitlines())
        size = np.array([width, top + wide * shape + drop + _EDGE])
        figure.set_size_inches(*size)
        box = [left, drop + _EDGE, wide, wide * shape]
        ax.set_position(tuple(box / np.tile(size, 2)))
        ax.start_strip(_EDGE - left, drop, width - 2 * _EDGE)
        yield ax
        ax.set_title("")
        ax.set_title(heading, loc="left", y=1, pad=4)


def _label_margins(ax: Axes) -> tuple[float, float, float]:
    """The inches that the labels of a map need to its left, below it and to its right."""
    ax.apply_aspect()
    whole, frame, dpi = ax.get_tightbbox(bbox_extra_artists=[]), ax.bbox, ax.figure.dpi
    assert whole is not None
    # A smaller map brings its last label nearer to the edge, so allow for half of any label.
    last = max((label.get_window_extent().width for label in ax.get_xticklabels()), default=0)
    left, below = (frame.p0 - whole.p0) / dpi
    return left + _EDGE, below + 0.07, last / 2 / dpi + _EDGE / 2


def _add_caption(figure: Figure, lines: list[str], left: float) -> None:
    if lines:
        x, y = np.array([left, 0.06]) / figure.get_size_inches()
        figure.text(x, y, "\n".join(lines), size=6.5, color="0.25", va="bottom")


def _proportions(source: xr.Dataset | pd.DataFrame) -> tuple[float, bool]:
    """The height of a map over its width, and whether its axes have titles."""
    ax = Figure().add_subplot()
    if isinstance(source, xr.Dataset):
        page = grid_canvas(source.drop_vars(source.data_vars), ax)[0]
    else:
        page = canvas(source, ax)
    shape = np.ptp(page.y) * page.stretch / (np.ptp(page.x) or 1)
    return float(np.clip(shape, 0.2, 1.6)), bool(ax.get_xlabel())


def _finish(figure: Figure, axes: list[Axes], title: str | None, spare: float) -> None:
    """Letter the panels. A heading may run ``spare`` inches past its map before it is wrapped."""
    width, height = figure.get_size_inches()
    for ax, letter in zip(axes, ascii_lowercase, strict=False):
        heading = ax.get_title() if len(axes) == 1 else f"({letter}) {ax.get_title()}"
        room = ax.get_position(original=True).width * width + spare
        ax.set_title("")
        if isinstance(ax, Panel):  # it has no room for a second line
            ax.set_title(heading, loc="left", y=1, pad=4, size=min(8, 128 * room / len(heading)))
        else:
            ax.set_title(textwrap.fill(heading, int(18 * room)), loc="left")
        for each in (ax, *ax.child_axes):
            each.tick_params(labelsize=_STYLE["xtick.labelsize"], width=0.5, length=2.5)
    if title:
        figure.suptitle(title, y=1 - 0.08 / height, fontsize=9, wrap=True)
