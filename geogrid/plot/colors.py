"""Colour scales and their labels."""

from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from .keys import TEXT_SIZE, Panel, SingleMap

# Zero means something for these, even on a map where they keep one sign.
_SIGNED = {"exx", "eyy", "exy", "e1", "e2", "dilatation", "rotation", "gamma1", "gamma2"}
_SIGNED |= {"residual", "vertical_component", "du_dx", "du_dy", "dv_dx", "dv_dy"}
_SIGNED |= {"ezz", "exz", "eyz", "volume_dilatation", "principal_1", "principal_2", "principal_3"}
_MAGNITUDES = {"max_shear", "second_invariant", "gamma"}


def color_scale(
    name: str, values: np.ndarray, overrides: dict[str, Any], noise: np.ndarray | None = None
) -> dict[str, Any]:
    """Matplotlib's ``cmap``, ``vmin`` and ``vmax``, blind to the extreme 1% at each end.

    A scale from zero is widened, up to twofold, to reach the median of ``noise``: otherwise a map
    of noise alone would look as strong as one of signal.
    """
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [1, 99]) if finite.size else (0.0, 1.0)
    floor = np.nanmedian(noise) if noise is not None and np.isfinite(noise).any() else 0.0
    floor = min(floor, 2 * max(-low, high))
    if name.endswith("_std"):
        cmap = "BuPu"
        low = min(low, 0.8 * high)  # so that a nearly uniform error looks uniform
    elif name.startswith("azimuth"):
        cmap, low, high = "twilight", 0.0, 360.0 if "principal" in name else 180.0
    elif name in _MAGNITUDES:
        # A nearly uniform map stays off the darkest colour, on which crosses would be lost.
        typical = np.median(finite) if finite.size else 0.0
        cmap, low, high = "YlOrRd", 0.0, max(high, floor, 2 * typical)
    elif name in _SIGNED or low < 0 < high:
        limit = overrides.get("vmax", max(-low, high, floor)) or 1.0
        cmap, low, high = "RdBu_r", -limit, limit
    else:
        cmap = "viridis"
    if high <= low:
        high = low + 1.0
    if "norm" in overrides:
        return {"cmap": cmap} | overrides
    return {"cmap": cmap, "vmin": low, "vmax": high} | overrides


def overflow(values: np.ndarray, low: Any, high: Any) -> Literal["neither", "min", "max", "both"]:
    """The ends of a colour bar beyond which there are values."""
    below, above = np.any(values < low), np.any(values > high)
    return "both" if below and above else "min" if below else "max" if above else "neither"


def add_colorbar(ax: Axes, artist: ScalarMappable, label: str, **options: Any) -> None:
    """A colour bar as tall as the map, whatever its aspect, or else in the strip below it."""
    place, frame = (1.03, 0.0, 0.04, 1.0), ax.transAxes
    if isinstance(ax, Panel):
        left, right, top = ax.strip()
        height, frame = 0.07 * ax.figure.dpi / ax.figure.bbox.height, ax.figure.transFigure
        place = (left, top - height, (right - left) * (0.45 if ax.leads else 1), height)
    elif isinstance(ax, SingleMap):
        top, frame = ax.reserve(0.38 if label else 0.25), ax.strip
        place = (0.12, top - 0.07, ax.strip_width - 0.24, 0.07)  # the end ticks' labels overhang
    elif ax.get_subplotspec() is not None and ax.figure.get_layout_engine() is None:
        # No layout engine will make room for it.
        ax.set_position(ax.get_position(original=True).shrunk(0.86, 1))
        ax.set_in_layout(True)
    is_below = isinstance(ax, Panel | SingleMap)
    if is_below:
        options |= {"orientation": "horizontal", "ticks": MaxNLocator(5, steps=[1, 2, 5, 10])}
    bar = ax.figure.colorbar(artist, cax=ax.inset_axes(place, transform=frame), **options)
    bar.set_label(label, parse_math=False, labelpad=1.5 if is_below else 4)
    if isinstance(ax, SingleMap):
        bar.ax.xaxis.label.set_fontsize(TEXT_SIZE)
        bar.ax.tick_params(labelsize=TEXT_SIZE, width=0.5, length=2.5, pad=2)
    if isinstance(bar.formatter, ScalarFormatter):  # a factor above the bar is easily overlooked
        bar.formatter.set_powerlimits((-5, 7))
    bar.outline.set_linewidth(0.5)


def units_of(variable: xr.DataArray) -> str:
    units = str(variable.attrs.get("units", ""))
    return "" if units == "1" else units.replace("1e-9", "nanostrain")


def title_of(variable: xr.DataArray) -> str:
    name = str(variable.attrs.get("long_name", variable.name or "")).replace("_", " ")
    return name[:1].upper() + name[1:]


def with_units(text: str, units: str | None) -> str:
    return f"{text} ({units})" if units else text
