"""One station's positions through time, with the model that gives its velocity."""

import numpy as np
import xarray as xr
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from .canvas import BLUE, VERMILION
from .fonts import FontCheckedFigure


def station_sheet(history: xr.Dataset, name: str) -> Figure:
    """A row for each component of `station_history`: the data and the model, and the residuals."""
    components = [axis for axis in ("east", "north", "up") if axis in history]
    figure = FontCheckedFigure((11, 1 + 2.2 * len(components)), dpi=200, layout="constrained")
    axes = figure.subplots(len(components), 2, sharex=True, squeeze=False)
    time, is_outlier = history["time"].values, history["outlier"].values
    for (left, right), axis in zip(axes, components, strict=True):
        data, model = history[axis].values, history[f"{axis}_model"].values
        for ax, values, line in ((left, data, model), (right, data - model, 0 * model)):
            ax.plot(time[~is_outlier], values[~is_outlier], ".", color=BLUE, ms=1.5, label="Data")
            ax.plot(time, line, color="black", lw=0.8, label="Model")
            # An outlier can be a metre away, so it is drawn at the edge and does not set the scale.
            low, high = ax.set_ylim(ax.get_ylim())
            outliers = np.clip(values[is_outlier], low, high)
            label = "Outlier (at the edge if beyond it)"
            ax.plot(time[is_outlier], outliers, "x", color=VERMILION, ms=3, label=label)
            steps = history["step_time"].values
            ax.vlines(steps, low, high, "0.4", "dashed", lw=0.7, label="Step")
        rate, std = history.attrs[f"{axis}_rate"], history.attrs[f"{axis}_rate_std"]
        left.set(ylabel=f"{axis.capitalize()} (mm)", title=f"{rate:.2f} ± {std:.2f} mm/yr")
        right.set(ylabel="Residual (mm)")
    locator = AutoDateLocator(minticks=3, maxticks=8)
    left.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    figure.suptitle(name, parse_math=False)
    handles, labels = left.get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=4, frameon=False, markerscale=2
    )
    return figure
