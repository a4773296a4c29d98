"""The aspect, ticks and labels of a map, and the graticule of a polar one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import Formatter, MaxNLocator, NullLocator

from .._typing import Array
from ..geodesy.surface import wrap_longitude
from .chart import Chart, longitude_range
from .keys import TEXT_SIZE, SingleMap

_STEPS = [1, 2, 5, 10]


class MapTicks(Formatter):
    """Labels of an axis. They carry the chart, so that later layers find it on the axes."""

    def __init__(self, chart: Chart, hemispheres: str, divisor: float = 1) -> None:
        self.chart, self.hemispheres, self.divisor = chart, hemispheres, divisor

    def __call__(self, x: float, pos: int | None = None) -> str:
        if self.chart.in_degrees:
            return degree_label(x, self.hemispheres)
        return self.fix_minus(f"{round(x / self.divisor, 8) + 0.0:.12g}")


def set_up(ax: Axes, chart: Chart, x: Array, y: Array) -> None:
    """Make the axes a map of data at (x, y), in the data's own coordinates."""
    extent = max(np.nanmax(values) - np.nanmin(values) for values in (x, y))
    in_km = chart.unit in ("m", "metre") and extent > 5000
    unit, divisor = ("km", 1000) if in_km else (chart.unit, 1)
    middle = (np.nanmin(y) + np.nanmax(y)) / 2
    ax.set_aspect(1 / np.cos(np.radians(np.clip(middle, -85, 85))) if chart.in_degrees else 1.0)
    for axis, hemispheres, name in ((ax.xaxis, "EW", "Easting"), (ax.yaxis, "NS", "Northing")):
        axis.set_major_locator(NullLocator() if chart.pole else MaxNLocator(6, steps=_STEPS))
        axis.set_major_formatter(MapTicks(chart, hemispheres, divisor))
        if not chart.geographic:
            axis.set_label_text(f"{name} ({unit})", parse_math=False)
    if chart.pole:
        _graticule(ax, chart, x, y)


def degree_label(angle: float, hemispheres: str) -> str:
    angle = round(float(wrap_longitude(np.array(angle), 0)), 8)
    hemisphere = "" if angle % 180 == 0 else hemispheres[int(angle < 0)]
    return f"{abs(angle):.10g}°{hemisphere}"


def _graticule(ax: Axes, chart: Chart, longitude: Array, latitude: Array) -> None:
    """Meridians labelled near the outer edge of the data, and parallels between two of them."""
    west, east = longitude_range(longitude)
    outer, inner = np.nanmin(chart.pole * latitude), np.nanmax(chart.pole * latitude)
    if east - west > 180:
        meridians, inner = np.arange(-135.0, 181, 45), 90
    else:
        meridians = np.array(MaxNLocator(5, steps=[1, 1.5, 2, 3, 5, 10]).tick_values(west, east))
    parallels = np.array(MaxNLocator(4, steps=_STEPS).tick_values(outer, inner))
    rim, between = outer + 0.12 * (inner - outer), meridians[len(meridians) // 2 :][:2].mean()
    lines = [(np.full(2, each), np.array([0, 90])) for each in meridians]
    lines += [(np.arange(361), np.full(361, each)) for each in parallels[parallels < 90]]
    for x, y in lines:
        ax.add_artist(Line2D(*chart.place(x, chart.pole * y), color="0.45", lw=0.25, zorder=2))
    labels = [(each, rim, degree_label(each, "EW")) for each in meridians]
    labels += [
        (between, each, degree_label(chart.pole * each, "NS"))
        for each in parallels[(parallels > rim) & (parallels < inner)]
    ]
    size = TEXT_SIZE - 1 if isinstance(ax, SingleMap) else "x-small"
    halo = [withStroke(linewidth=1.5, foreground="white")]
    style: dict = {"ha": "center", "va": "center", "size": size, "path_effects": halo}
    for x, y, text in labels:
        ax.annotate(text, chart.place(x, chart.pole * y), zorder=4, **style).set_in_layout(False)
