"""Graphs that show whether a model can be trusted."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .arrows import by_station
from .canvas import BLUE, VERMILION, current_axes, require
from .colors import units_of, with_units

_SERIES = [(BLUE, "o"), (VERMILION, "^"), ("black", "s")]


def covariance(
    distance: ArrayLike,
    empirical: ArrayLike,
    model: Callable[[np.ndarray], ArrayLike] | ArrayLike | None = None,
    *,
    units: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an empirical covariance function as points, and the model fitted to it as a line.

    Parameters
    ----------
    distance : array_like
        The distance of each bin, in metres. The axis is in kilometres.
    empirical : array_like
        The covariance in each bin.
    model : callable or array_like, optional
        A function of distance in metres, or its values at ``distance``.
    units : str, optional
        The unit of the covariance, such as ``"mGal²"``.
    label : str, optional
        A name for the legend, when several covariances share the axes.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default the current ones.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    distance, empirical = np.asarray(distance, float), np.asarray(empirical, float)
    if distance.ndim != 1 or distance.shape != empirical.shape or not distance.size:
        raise ValueError(
            f"Give one covariance for each distance, not {empirical.shape} for {distance.shape}."
        )
    ax = current_axes(ax)
    drawn = sum(line.get_linestyle() == "None" for line in ax.lines)
    color, marker = _SERIES[drawn % len(_SERIES)]
    prefix = f"{label}, " if label else ""
    ax.plot(distance / 1000, empirical, marker, color=color, ms=3.5, label=f"{prefix}empirical")
    if callable(model):
        distance = np.linspace(0, np.nanmax(distance), 300)
        model = model(distance)
    if model is not None:
        ax.plot(distance / 1000, np.asarray(model), color=color, lw=1.2, label=f"{prefix}model")
    ax.axhline(0, color="0.6", lw=0.5, zorder=0)
    ax.set(xlabel="Distance (km)", ylabel=with_units("Covariance", units))
    ax.legend(frameon=False)
    _keep_as_text(ax)
    return ax


def cross_validation(result: xr.Dataset, *, axes: Sequence[Axes] | None = None) -> list[Axes]:
    """Draw predictions against observations, and how well the uncertainty fits the errors.

    The second panel is a normal quantile plot of the residuals divided by their predicted
    standard deviations. Honest uncertainties follow the diagonal; a steeper line means that they
    are too small, and bent ends mean outliers. A method with no uncertainty gets a histogram of
    its residuals there.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`geogrid.cross_validate`.
    axes : sequence of matplotlib.axes.Axes, optional
        Two axes to draw on; by default those of a new figure.

    Returns
    -------
    axes : list of matplotlib.axes.Axes
        The two panels: predicted against observed values, and the distribution of the residuals.
    """
    require(result, "observed", "predicted", "residual")
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")[1]
    if np.size(np.asarray(axes, dtype=object)) != 2:
        raise ValueError("axes must be two Matplotlib axes, as from plt.subplots(1, 2).")
    fit, errors = axes
    observed, predicted, residual = (
        by_station(result[name]) for name in ("observed", "predicted", "residual")
    )
    std = by_station(result["std"]) if "std" in result else np.full_like(residual, np.nan)
    calibrated = np.any(std > 0)
    units = units_of(result["residual"])
    names = np.ravel(result["component"]) if "component" in result.dims else [""]
    for column in range(residual.shape[1]):
        color, marker = _SERIES[column % len(_SERIES)]
        name = str(names[column % len(names)]).removesuffix("_component")
        style: dict = {
            "color": color,
            "marker": marker,
            "ms": 2.5,
            "mew": 0,
            "ls": "",
            "alpha": 0.7,
        }
        fit.plot(observed[:, column], predicted[:, column], label=name, **style)
        valid = np.isfinite(residual[:, column])
        if calibrated:
            valid &= std[:, column] > 0
            z = np.sort(residual[valid, column] / std[valid, column])
            errors.plot(ndtri((np.arange(z.size) + 0.5) / z.size), z, **style)
        else:
            errors.hist(residual[valid, column], 30, histtype="step", color=color)

    _diagonal(fit)
    fit.set(xlabel=with_units("Observed", units), ylabel=with_units("Predicted", units))
    fit.set_aspect(1.0, adjustable="datalim")
    _annotate(fit, result, {"rmse": f"RMSE {{:.3g}} {units}", "r2": "R² {:.3f}"})
    if residual.shape[1] > 1:
        fit.legend(frameon=False, loc="lower right", markerscale=2)
    if calibrated:
        _diagonal(errors)
        errors.set(xlabel="Normal quantile", ylabel="Residual / its std")
        _annotate(errors, result, {"msdr": "MSDR {:.2f}", "coverage": "coverage {:.1%}"})
    else:
        errors.set(xlabel=with_units("Residual", units), ylabel="Stations")
    _keep_as_text(fit)
    _keep_as_text(errors)
    return [fit, errors]


def _diagonal(ax: Axes) -> None:
    middle = float(np.mean(ax.get_xlim()))
    ax.axline((middle, middle), slope=1, color="0.5", lw=0.7, zorder=0)


def _annotate(ax: Axes, result: xr.Dataset, formats: dict[str, str]) -> None:
    lines = [
        template.format(float(result[name]))
        for name, template in formats.items()
        if name in result and result[name].size == 1
    ]
    ax.text(0.04, 0.96, "\n".join(lines), transform=ax.transAxes, va="top")


def _keep_as_text(ax: Axes) -> None:
    """A ``$`` in a user's label or unit must not start a formula."""
    legend = ax.get_legend()
    for text in (ax.xaxis.label, ax.yaxis.label, *ax.texts, *(legend.texts if legend else ())):
        text.set_parse_math(False)
