"""A profile of velocity across a fault."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from ..geodesy.surface import Sites
from .canvas import current_axes

#: The model is drawn through so many points.
_POINTS = 300


def profile(
    model: Any,
    start: tuple[float, float],
    end: tuple[float, float],
    *,
    width: float | None = None,
    component: str = "across",
    ax: Axes | None = None,
) -> Axes:
    """Draw a model's velocity along a line with its 95% band, and the stations near the line.

    Dotted lines mark where the traces of a ``fault_map`` cross it.

    Parameters
    ----------
    model : Kriging
        A fitted model of horizontal vectors.
    start, end : tuple of float
        The ends of the line, in the coordinates of the data.
    width : float, optional
        The width in metres of the swath whose stations are shown. By default a fifth of the length.
    component : {"across", "along"}
        The velocity across the line, positive to its left, which is parallel to a fault that the
        line crosses squarely; or the velocity along the line, which shows shortening.
    ax : matplotlib.axes.Axes, optional
        By default, the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import geogrid as gg
    >>> from matplotlib.figure import Figure
    >>> table = gg.datasets.simulate_locked_fault().stations
    >>> model = gg.Kriging(crs=4326).fit(table[["longitude", "latitude"]], table[["east", "north"]])
    >>> profile(model, (30, 39.2), (30, 40.8), ax=Figure().subplots()).get_xlabel()
    'distance (km)'
    """
    check_is_fitted(model)
    fit, channels = model._fit, ("east", "north")
    if component not in ("across", "along"):
        raise ValueError(f"component is 'across' or 'along', not {component!r}.")
    if (
        not hasattr(fit, "solution")
        or "east" not in fit.domain.components
        or not fit.field.uncertain
    ):
        raise ValueError("A profile needs a model of horizontal vectors with errors. Use Kriging.")
    surface, ax = fit.domain.surface, current_axes(ax)
    coordinates, distance = surface.line(np.transpose([start, end]), _POINTS)
    line = fit.domain.sites(coordinates)
    chord = line.position[-1] - line.position[0]
    along = chord / np.linalg.norm(chord)
    left = np.cross(line.axes[_POINTS // 2, 2], along)

    def shown(sites: Sites, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The component, and the half-width of its 95% interval."""
        unit = (sites.axes[:, :2] @ (left if component == "across" else along)).T
        unit /= np.linalg.norm(unit, axis=0)
        variance = np.einsum("in,ijn,jn->n", unit, covariance[:2, :2], unit)
        return np.array([np.sum(unit * values[:2], axis=0), 1.96 * np.sqrt(variance.clip(0))])

    def kilometres(position: np.ndarray) -> np.ndarray:
        return np.interp(position @ along, line.position @ along, distance / 1e3, np.nan, np.nan)

    mean, half = shown(line, fit.field.mean(line, channels), fit.field.covariance(line, channels))
    ax.fill_between(distance / 1e3, mean - half, mean + half, alpha=0.3, linewidth=0, label="95%")
    ax.plot(distance / 1e3, mean, label="model")
    for one in fit.solution.data.sets:
        rows, noise = one.functional, one.noise(fit.solution.model.noise)
        if rows.weights is None and rows.channels[:2] == channels:
            if noise.ndim == 2:
                noise = np.einsum("injn->ijn", noise.reshape(one.values.shape * 2))
            aside = np.abs((rows.position - line.position[0]) @ left)
            near = aside <= (width or distance[-1] / 5) / 2
            values, bars = shown(rows.sites, one.values, noise)[:, near]
            style: dict[str, Any] = {"fmt": "k.", "elinewidth": 0.6, "label": "stations"}
            ax.errorbar(kilometres(rows.position[near]), values, bars, **style)
    path = shapely.linestrings(np.column_stack(coordinates[:2]))
    for fault in (fit.parameters.get("fault_map") or {}).get("features", ()):
        crossings = shapely.get_coordinates(path & shapely.geometry.shape(fault["geometry"]))
        for place in kilometres(surface.sites(tuple(crossings.T)).position):
            ax.axvline(place, color="0.4", linestyle=":", linewidth=0.8)
    ax.set(xlabel="distance (km)", ylabel=f"{component} the profile ({fit.domain.units})")
    ax.legend()
    return ax
