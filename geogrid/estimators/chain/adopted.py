"""The strain of a gridder that was fitted outside geogrid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import verde
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from ..._typing import Array
from ...contract.domain import Domain, name_components
from ...contract.fit import Fit
from ...contract.gridder import Gridder
from ...contract.outputs.variables import Outputs
from ...contract.records import describe
from ...geodesy.distortion import warn_of_distortion
from ...geodesy.surface import parse_crs
from ...geodesy.units import motion_unit
from ...model.errors import component_table
from ...solvers.field import Field
from .steps import predicts
from .summed import Borrowed, Differenced, Summed


def strain_grid(
    model: Any,
    region: Any = None,
    shape: Any = None,
    spacing: Any = None,
    *,
    crs: Any = None,
    units: str | None = None,
    projection: Callable[..., Any] | None = None,
    axes: str | None = None,
    **kwargs: Any,
) -> xr.Dataset:
    """A grid of the vectors and the strain of any fitted vector gridder or chain of Verde's.

    The strain of a Verde gridder comes from finite differences with a step of 1e-5 of the network's
    radius, whatever the grid spacing, and has no uncertainty. For a geogrid estimator the result is
    that of its own ``grid`` method.

    Parameters
    ----------
    model : estimator
        A fitted gridder or chain that predicts ``(east, north)`` or ``(east, north, up)``.
    region, shape, spacing, **kwargs
        As in the ``grid`` method of geogrid's estimators.
    crs : str or pyproj.CRS, optional
        The grid's coordinate system, which must be geographic if the model was fitted to degrees.
        By default a plane in metres, or longitude and latitude if there is a ``projection``.
    units : str, default "mm/yr"
        The unit of the data.
    projection : callable, optional
        From the grid's coordinates to those that the model was fitted in, as in Verde. The vectors
        are taken to point east and north, and the strain is that on the curved Earth, without the
        map's distortion. It has no uncertainty.
    axes : {"grid", "true"}, optional
        With a projected ``crs``: whether vectors, strain and distances are the map's or the
        ground's. By default they are the map's, with a warning where that matters.

    Returns
    -------
    grid : xarray.Dataset
        The vector components and the strain variables at the nodes, with the names and units that
        the ``grid`` of geogrid's estimators gives them.

    Examples
    --------
    >>> import numpy as np, verde
    >>> easting, northing = np.random.default_rng(0).uniform(0, 100e3, (2, 50))
    >>> plane = verde.Vector([verde.Trend(1), verde.Trend(1)])
    >>> plane = plane.fit((easting, northing), (2e-5 * easting, 0 * northing))
    >>> round(strain_grid(plane, spacing=10e3).exx.mean().item(), 3)
    20.0
    """
    check_is_fitted(model, "region_")
    is_plain_chain = isinstance(model, verde.Chain) and not isinstance(model, Gridder)
    steps = [step for _, step in model.steps if predicts(step)] if is_plain_chain else [model]
    ours = [step for step in steps if isinstance(step, Gridder)]
    for step in ours:
        own = step._fit.domain
        other_crs = projection is None and parse_crs(crs) not in (None, own.surface.crs)
        own_axes = "true" if own.surface.curved else "grid"
        if other_crs or units not in (None, own.units) or axes not in (None, own_axes):
            raise ValueError(
                f"The {type(step).__name__} was fitted with another crs or units, or on other "
                "axes, than these. Give them to it, and leave them out here."
            )
        crs, units = own.surface.crs if projection is None else crs, own.units
        axes = own_axes if projection is None else None
    if steps == ours[:1] and projection is None:
        gridder = ours[0]
    else:
        is_hull = isinstance(kwargs.get("mask"), str) and kwargs["mask"] == "hull"
        if (is_hull or kwargs.get("max_distance") is not None) and (projection or not ours):
            raise ValueError(
                "max_distance and mask='hull' need the stations, which this model does not keep in "
                "the grid's coordinates. Use verde.distance_mask or verde.convexhull_mask."
            )
        gridder = Adopted(model, crs or (projection and "EPSG:4326"), units, axes)
        gridder._adopt(steps, region, projection)
    gridder._fit.strain(False)  # raises for a scalar field, which has no strain
    return gridder.grid(region, shape, spacing, **kwargs)


class Adopted(Gridder):
    """A wrapper that gives geogrid's ``grid`` method to a model fitted elsewhere."""

    def __init__(self, model: Any, crs: Any, units: str | None, axes: str | None) -> None:
        self.model = model
        self.crs = crs
        self.units = units
        self.axes = axes

    def _adopt(self, steps: list[Any], region: Any, projection: Callable[..., Any] | None) -> None:
        self._reset()
        corners = np.reshape(self.model.region_, (2, 2)).astype(float)
        nodes = tuple(axis.ravel() for axis in verde.grid_coordinates(corners.ravel(), (5, 5)))
        values = component_table(self.model.predict(nodes), nodes[0].size, "predictions")
        if projection is not None:
            corners = (
                _unprojected(corners, projection)
                if region is None
                else np.reshape(region, (2, 2)).astype(float)
            )
            corners[0, 1] += 360 * (corners[0, 1] < corners[0, 0])
        domain = Domain.around(self, tuple(corners), name_components(len(values)))
        domain.surface.check_scale(tuple(corners))
        known = np.isfinite(values).all(axis=0)
        if self.axes is None and projection is None and len(values) > 1 and known.any():
            motion = motion_unit(domain.units).metres * values[:2, known]
            warn_of_distortion(domain.surface, tuple(axis[known] for axis in nodes), motion)
        domain = replace(domain, region=tuple(corners.ravel().tolist()))
        parts: list[Field] = []
        for step in steps:
            if isinstance(step, Gridder) and projection is None:
                parts.append(Borrowed(step._fit, domain))
                domain = replace(domain, positions=step._fit.domain.positions)
            else:
                parts.append(Differenced(step, domain, projection))
        parameters = {"model": describe(self.model), "crs": self.crs, "units": domain.units}
        self._hold(Fit(domain=domain, field=Summed(parts, None, domain), parameters=parameters), 2)

    def _dataset(self, outputs: Outputs, values: Any, dims: Any, coords: dict) -> xr.Dataset:
        name = type(self.model).__name__
        return (
            super()
            ._dataset(outputs, values, dims, coords)
            .assign_attrs(method=name, title=f"{name} estimate")
        )


def _unprojected(corners: Array, projection: Callable[..., Any]) -> Array:
    try:
        return np.array(projection(*corners, inverse=True), float)
    except TypeError:
        raise ValueError("Give region=, or a projection that takes inverse=True.") from None
