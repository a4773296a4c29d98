"""The figure of several velocity fields that were brought into one frame."""

from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .arrows import _arrow_key, _arrow_length, _draw_arrows, _turned
from .canvas import BLUE, VERMILION, canvas, empty_map
from .layout import sheet
from .sheets import _inside

_COLORS = [BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "black"]
_MARKERS = "o^sDvP"


def source_sheet(table: pd.DataFrame, units: str, grid: xr.Dataset | None = None) -> Figure:
    """The stations of ``merge_velocities`` by source, and their misfits at the shared sites."""
    styles = dict(zip(table["source"].unique(), cycle(product(_MARKERS, _COLORS))))
    table = table if grid is None else _inside(table, grid)
    with sheet(table if grid is None else grid, 2, None) as (figure, axes):
        if grid is not None:
            empty_map(grid, axes[0])
        page = canvas(table, axes[0], coastlines=grid is None)
        size = np.clip(60 / np.sqrt(len(table)), 1.2, 4)
        for number, (name, (marker, color)) in enumerate(styles.items()):
            own = (table["source"] == name).to_numpy()
            # The first source has rings, in which the others' marks show at shared sites.
            ring: dict[str, Any] = {"ms": 1.6 * size, "mew": 0.4, "mfc": "none"}
            look = {"ms": size, "mew": 0} if number else ring
            axes[0].plot(page.x[own], page.y[own], marker, color=color, **look)
        labels = [name.replace("$", r"\$") for name in styles]
        marks = axes[0].lines[-len(styles) :]
        axes[0].legend(marks, labels, fontsize="xx-small", ncols=1 + len(styles) // 12)
        axes[0].set_title("Stations by source")
        _draw_misfits(axes[1], table, {name: color for name, (_, color) in styles.items()}, units)
        axes[1].set(xlim=axes[0].get_xlim(), ylim=axes[0].get_ylim())
    return figure


def _draw_misfits(ax: Axes, table: pd.DataFrame, colors: dict[str, str], units: str) -> None:
    page = canvas(table, ax, coastlines=True)
    vectors = table.reindex(columns=["misfit_east", "misfit_north"]).to_numpy()
    shared = np.isfinite(vectors).all(axis=1)
    ax.set_title("Misfits at shared sites" if shared.any() else "No site here is shared")
    if not shared.any():
        return
    length = 0.5 * _arrow_length(page, vectors[shared], None)
    _draw_arrows(page, _turned(vectors, page, table), length, table["source"][shared].map(colors))
    _arrow_key(page, vectors[shared], length, units, "black")
    if (flagged := shared & table["outlier"].to_numpy()).any():
        rings = ax.scatter(page.x[flagged], page.y[flagged], 25, fc="none", ec="black", lw=0.5)
        ax.legend([rings], ["outlier"], loc="upper right", fontsize="xx-small")
