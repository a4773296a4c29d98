"""Maps of a cube by date, on one colour scale: as panels, or as the frames of an animation."""

import textwrap
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrow
from matplotlib.ticker import MaxNLocator

from .._wording import length
from ..validation.significance import detection_limit, insignificant
from .arrows import _draw_arrows, _turned, _typical
from .canvas import canvas, empty_map, grid_canvas, require, round_number, window_canvas
from .colors import color_scale, overflow, title_of, units_of, with_units
from .fonts import FontCheckedFigure, missing_characters
from .keys import Panel
from .layout import _STYLE, _WIDTH, _add_caption, _proportions
from .maps import _NO_DATA, _edges, _fade
from .sheets import Stations, _motion, mark_stations

_MOST_PANELS, _MOST_FRAMES = 24, 200
_ARROWS_A_SIDE = 9
_VECTORS = ["east_component", "north_component"]


def history_sheet(
    cube: xr.Dataset, variable: str, stations: Stations, title: str | None = None, note: str = ""
) -> Figure:
    """A panel for each date, or for evenly spaced ones if there are many."""
    maps = _DatedMaps(cube, variable, stations, _MOST_PANELS)
    with mpl.rc_context(_STYLE), missing_characters():
        figure, axes = maps.lay_out(len(maps.dates), 300, title, note)
        for ax, date in zip(axes, maps.dates, strict=True):
            maps.draw(ax, date)
    return figure


def history_frames(
    cube: xr.Dataset, variable: str, stations: Stations, title: str | None = None, note: str = ""
) -> Iterator[Figure]:
    """One figure of one map, which is redrawn for each date."""
    maps = _DatedMaps(cube, variable, stations, _MOST_FRAMES)
    with mpl.rc_context(_STYLE), missing_characters():
        figure, (ax,) = maps.lay_out(1, 150, title, note)
    for date in maps.dates:
        for artist in (*ax.images, *ax.collections):
            artist.remove()
        with mpl.rc_context(_STYLE):
            maps.draw(ax, date)
        yield figure


def _columns(count: int, shape: float) -> int:
    """The number across that leaves few gaps, on a sheet that is about as high as it is wide."""

    def cost(columns: int) -> float:
        rows = -(-count // columns)
        return abs(np.log(rows * shape / columns)) + 1.5 * (1 - count / (rows * columns))

    return min(range(1 + (count > 1 and shape > 0.4), min(count, 6) + 1), key=cost)


class _DatedMaps:
    """What the maps of all dates share: their colours, the scale of their arrows, and the keys."""

    def __init__(self, cube: xr.Dataset, variable: str, stations: Stations, most: int) -> None:
        require(cube, variable)
        self.cube, self.variable, self.stations = cube, variable, stations
        count = cube.sizes["time"]
        self.dates = range(count)[:: -int(np.ceil(count / most))][::-1]  # the last is among them
        shown = cube.isel(time=self.dates)
        values, noise = shown[variable].to_numpy(), detection_limit(shown, variable, 0.95)
        # An event may fill few of the dates, so the scale spans the range of every date.
        known = [each for each in values if np.isfinite(each).any()]
        ends = np.array([np.nanpercentile(each, [1, 99]) for each in known or [np.zeros(1)]])
        kind = "vertical_component" if variable == "scalars" else variable
        self.colors = color_scale(kind, np.repeat([ends.min(), ends.max()], 2), {}, noise)
        self.extend = overflow(values, self.colors["vmin"], self.colors["vmax"])
        self.arrows = {}
        if set(_VECTORS) <= set(cube) and variable != "vertical_component":
            step = -(-max(values.shape[1:]) // _ARROWS_A_SIDE)
            axes = cube[variable].dims[1:]
            nodes = cube[_VECTORS].isel({a: slice(step // 2, None, step) for a in axes})
            for date in self.dates if all(nodes.sizes.values()) else ():
                self.arrows[date] = nodes.isel(time=date).to_dataframe().reset_index()
        vectors = [table[_VECTORS].to_numpy() for table in self.arrows.values()]
        self.largest = max(map(_typical, vectors), default=1.0)

    def lay_out(
        self, count: int, dpi: int, title: str | None, note: str
    ) -> tuple[Figure, list[Axes]]:
        """Empty maps in rows, with the keys and the caption below them. Lengths are in inches."""
        nodes = self.cube.isel(time=0, drop=True)
        shape, has_axis_titles = _proportions(nodes)
        columns = _columns(count, shape)
        rows = -(-count // columns)
        left, drop = (0.75, 0.4) if has_axis_titles else (0.5, 0.25)
        width, gap, heading = _WIDTH if count > 1 else 5.0, 0.08, 0.2
        wide = (width - left - 0.2 + gap) / columns - gap
        lines = textwrap.wrap(self._caption(note), int(20 * (width - left - 0.2)))
        foot, pitch = 0.55 + 0.11 * len(lines), heading + wide * shape
        size = np.array([width, (0.3 if title else 0.03) + rows * pitch + drop + foot])
        figure = FontCheckedFigure(tuple(size), dpi=dpi)

        def box(*inches: float) -> Any:
            return tuple(inches / np.tile(size, 2))

        axes: list[Any] = []
        for index in range(count):
            row, column = divmod(index, columns)
            corner = left + column * (wide + gap), foot + drop + (rows - 1 - row) * pitch
            ax = figure.add_axes(Panel(figure, box(*corner, wide, wide * shape)))
            page = empty_map(nodes, ax)
            mark_stations(ax, nodes, self.stations, largest=min(1.2 * wide, 3))
            if not page.chart.pole:
                for axis, inches in ((ax.xaxis, wide), (ax.yaxis, 1.5 * wide * shape)):
                    ticks = int(np.clip(2 * inches, 3, 6))
                    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
            ax.tick_params(width=0.5, length=2, labelleft=not column)
            ax.tick_params(labelbottom=index + columns >= count)
            ax.set(facecolor=_NO_DATA, ylabel="" if column else ax.get_ylabel())
            ax.set(xlabel=ax.get_xlabel() if index + columns >= count else "")
            axes.append(ax)

        self._add_colorbar(figure.add_axes(box(left, foot - 0.1, 0.45 * width, 0.08)))
        if self.arrows:
            self._add_arrow_key(figure, axes[0], left + 0.55 * width, foot - 0.06)
        _add_caption(figure, lines, left)
        if title:
            figure.suptitle(title, y=1 - 0.08 / size[1], fontsize=9, wrap=True)
        return figure, axes

    def draw(self, ax: Axes, date: int) -> None:
        """The colours, the hatching, the arrows and the heading of one date."""
        grid = self.cube.isel(time=date)
        names = [name for name in (self.variable, f"{self.variable}_std") if name in grid]
        page, layers = grid_canvas(grid[names], ax)
        values, window = layers[self.variable].to_numpy(), (ax.get_xlim(), ax.get_ylim())
        ax.pcolorfast(_edges(page.x), _edges(page.y), values, **self.colors)
        _fade(page, insignificant(layers, self.variable, 0.95), 0.95)
        if (table := self.arrows.get(date)) is not None:
            at_nodes = canvas(table, ax)
            vectors = _turned(table[_VECTORS].to_numpy(), at_nodes, table)
            _draw_arrows(at_nodes, vectors, self._reach(ax), "black")
        ax.set(xlim=window[0], ylim=window[1])
        heading = str(grid["time"].dt.date.item())
        if units_of(grid[self.variable]).endswith("/yr"):  # a rate is that of a window
            heading = f"{grid['since'].dt.date.item()} to {heading}"
        inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
        ax.set_title(heading, loc="left", y=1, pad=3, size=min(8, 115 * inches / len(heading)))

    def _add_colorbar(self, ax: Axes) -> None:
        variable, limits = self.cube[self.variable], (self.colors["vmin"], self.colors["vmax"])
        colors = ScalarMappable(Normalize(*limits), self.colors["cmap"])
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10])
        bar = ax.figure.colorbar(
            colors, ax, orientation="horizontal", extend=self.extend, ticks=ticks
        )
        bar.set_label(with_units(title_of(variable), units_of(variable)), labelpad=2)
        ax.tick_params(width=0.5, length=2.5)

    def _add_arrow_key(self, figure: Figure, ax: Axes, x: float, y: float) -> None:
        """An arrow on the scale of the map `ax`, so many inches from the figure's corner."""
        ax.apply_aspect()
        size, units = round_number(self.largest), units_of(self.cube["east_component"])
        span = size * self._reach(ax) / np.ptp(ax.get_ylim()) * ax.bbox.height / figure.dpi
        inches = figure.dpi_scale_trans
        style: dict = {"width": 0.012, "head_width": 0.04, "color": "black", "linewidth": 0}
        figure.add_artist(
            FancyArrow(x, y, span, 0, length_includes_head=True, transform=inches, **style)
        )
        figure.text(x, y - 0.1, _motion(units), va="top", transform=inches)
        figure.text(x + span + 0.06, y, f"{size:g} {units}", va="center", transform=inches)

    def _reach(self, ax: Axes) -> float:
        """Map units for one unit of the arrows: the longest span the gap between two of them."""
        return window_canvas(ax).size / _ARROWS_A_SIDE / self.largest

    def _caption(self, note: str) -> str:
        sentences, count = [note], self.cube.sizes["time"]
        if len(self.dates) < count:
            sentences.append(f"These are {len(self.dates)} of the {count:,} dates.")
        if width := self.cube.attrs.get("resolution"):
            sentences.append(f"Gradients are averaged over {length(width)}.")
        if f"{self.variable}_std" in self.cube:
            sentences.append("Hatched areas are not significant at 95%.")
        if self.stations is not None:
            sentences.append("Dots are stations.")
        return " ".join(sentences).strip()
