"""The estimator contract, which every method inherits: a regressor with strain and grids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from .._wording import warn
from ..evaluation.draws import draw
from ..geodesy.moment import RIGIDITY
from ..geodesy.strain import warn_of_large_rotation
from ..geodesy.units import motion_unit
from ..model.points import Points
from .fit import Fit
from .outputs import metadata
from .outputs.gridding import GridJob, Locator
from .outputs.levels import Level, constant_levels, grid_levels
from .outputs.masks import read_mask
from .outputs.nodes import choose_nodes, require_same_map
from .outputs.resolution import at_resolution
from .outputs.variables import Outputs, warn_undetermined
from .regressor import Regressor, verde_style


class Gridder(Regressor):
    """The base of every estimator. What a subclass supplies is listed in :class:`Regressor`."""

    def _dataset(self, outputs: Outputs, values: Any, dims: Any, coords: dict) -> xr.Dataset:
        variables = {name: (dims, values[name], dict(a)) for name, a in outputs.attributes.items()}
        fit = self._fit
        record = metadata.provenance(type(self).__name__, fit.parameters, fit.field.solver)
        return xr.Dataset(variables, coords, record | dict(fit.attributes or {}))

    def _check(self, values: dict[str, Array], lost: list[str], finite: bool) -> None:
        """Warn of values that the data leave open, and of a rotation that passes for strain."""
        warn_undetermined(lost, self._fit.if_undetermined)
        if "rotation" in values and not finite and not motion_unit(self._fit.domain.units).is_rate:
            warn_of_large_rotation(values)

    def _drawn_from(self, points: Points) -> Fit:
        """The fit whose posterior is sampled at these points."""
        self._fit.wants_std(True)
        return self._fit

    def _at_points(
        self, points: Points, outputs: Outputs, values: dict[str, Array], *leading: str
    ) -> xr.Dataset:
        shape = points.shape or (len(points.coordinates[0]),)
        dims = ("point",) if len(shape) == 1 else tuple(f"dim_{i}" for i in range(len(shape)))
        places = (axis.reshape(shape) for axis in points.coordinates[:2])
        coords = metadata.point_coordinates(self._fit.domain.surface, dims, *places)
        shaped = {name: array.reshape(array.shape[:-1] + shape) for name, array in values.items()}
        return self._dataset(outputs, shaped, (*leading, *dims), coords)

    @verde_style
    def strain(
        self,
        X: Any,
        *,
        uncertainty: bool | None = None,
        finite: bool = False,
        resolution: float | str | None = None,
        gradients: bool = False,
    ) -> xr.Dataset:
        """Strain (or strain rate) and rotation at points, in nanostrain and nanoradians.

        Parameters
        ----------
        X : tuple of arrays, or array of shape (n, 2)
            The coordinates, as in :meth:`predict`.
        uncertainty, finite, resolution, gradients
            As in :meth:`grid`.

        Returns
        -------
        xarray.Dataset
            The strain variables of a grid, along ``point`` or in the shape of the coordinates.
        """
        points, uncertain = self._points(X), self._fit.wants_std(uncertainty)
        fit, window = at_resolution(self._fit, resolution)
        outputs = Outputs([fit.strain(finite), *fit.gradients(gradients)], uncertain)
        values, lost = outputs.at(fit.field, fit.domain.sites(points.coordinates))
        self._check(values, lost, finite)
        return self._at_points(points, outputs, values).assign_attrs(window)

    @verde_style
    def sample_strain(
        self,
        X: Any,
        size: int = 1,
        *,
        resolution: float | str | None = None,
        random_state: Any = None,
    ) -> xr.Dataset:
        """Draws of the strain from its posterior, jointly at up to a thousand points or so.

        Any function of the strain, such as its mean over an area, has the spread of its draws.

        Parameters
        ----------
        X, size, random_state
            As in :meth:`sample`.
        resolution : float or "auto", optional
            As in :meth:`grid`.

        Returns
        -------
        xarray.Dataset
            The variables of :meth:`strain` without their ``_std``, with a first dimension ``draw``.
        """
        points = self._points(X)
        fit, window = at_resolution(self._drawn_from(points), resolution)
        outputs, sites = Outputs([fit.strain(False)], False), fit.domain.sites(points.coordinates)
        draws = draw(fit.field, sites, outputs.channels, size, _generator(random_state))
        values = outputs.compute(np.hstack(list(draws)), None)
        values = {name: array.reshape(size, -1) for name, array in values.items()}
        lost = outputs.undetermined(fit.field, sites)
        for name, where in lost.items():
            values[name][:, where] = np.nan
        warn_undetermined(list(lost), fit.if_undetermined)
        return self._at_points(points, outputs, values, "draw").assign_attrs(window)

    def moment_rate(
        self,
        area: Any,
        *,
        thickness: float = 15e3,
        rigidity: float = RIGIDITY,
        random_state: Any = 0,
    ) -> xr.Dataset:
        """The geodetic moment rate of an area, in N m/yr, with its uncertainty.

        It is 2 μ H A max(abs(e1), abs(e2), abs(e1 + e2)) of the area's mean strain (Savage and
        Simpson 1997). Opposite strains within the area cancel, so give each province its own.

        Parameters
        ----------
        area : "hull" or polygons
            As ``mask`` in :meth:`grid`.
        thickness, rigidity : float
            H, the thickness of the crust that breaks in earthquakes, in metres, and μ in pascals.
        random_state : optional
            For the draws of the strain.

        Returns
        -------
        xarray.Dataset
            ``moment_rate`` and ``moment_rate_std``, which are the mean and the spread of its
            ``draws``, and the ``area`` in m².
        """
        from .outputs.moment import moment_rate  # which needs shapely

        check_is_fitted(self)
        return moment_rate(self._fit, area, thickness, rigidity, _generator(random_state))

    @verde_style
    def sample(self, X: Any, size: int = 1, *, random_state: Any = None) -> Any:
        """Draws of the field from its posterior, jointly at up to some thousands of points.

        Parameters
        ----------
        X : tuple of arrays, or array of shape (n, 2)
            The coordinates, as in :meth:`predict`.
        size : int, default 1
            The number of draws.
        random_state : int or numpy.random.Generator, optional
            A seed, for draws that can be repeated.

        Returns
        -------
        array or tuple of arrays
            As from :meth:`predict`, with a first axis of length ``size``.
        """
        points = self._points(X)
        fit = self._drawn_from(points)
        sites, channels = fit.domain.sites(points.coordinates), fit.domain.components
        unknown = 0 * np.atleast_2d(self.predict(points.coordinates))  # NaN where not estimable
        draws = unknown + draw(fit.field, sites, channels, size, _generator(random_state))
        if points.shape is None:
            return np.array([points.styled(one, self._column_output) for one in draws])
        return replace(points, shape=(size, *points.shape)).styled(draws.swapaxes(0, 1))

    def grid(
        self,
        region: Any = None,
        shape: Any = None,
        spacing: Any = None,
        dims: Any = None,
        data_names: Any = None,
        projection: Callable[..., Any] | None = None,
        coordinates: Any = None,
        *,
        like: Any = None,
        max_distance: float | None = None,
        uncertainty: bool | None = None,
        finite: bool = False,
        exact: bool = False,
        chunks: Any = None,
        mask: Any = None,
        resolution: float | str | None = None,
        gradients: bool = False,
        **kwargs: Any,
    ) -> xr.Dataset:
        """The field, its derivatives and their uncertainty on a grid that follows CF.

        Parameters
        ----------
        region, shape, spacing, dims, data_names, projection, coordinates, **kwargs
            As in :meth:`verde.base.BaseGridder.grid`: a pair of spacings is (north, east), and the
            spacing gives way if the region is no multiple of it, unless ``adjust="region"``. By
            default, the region of the data with 200 intervals along its longer side. With a
            ``projection``, derivatives are those on the model's plane, distortion included; for
            strain on the curved Earth, fit degrees with a geographic ``crs``. ``extra_coords``
            gives the ``covariates`` of :class:`Kriging`: for each a number, a value for each node,
            or an :class:`xarray.DataArray` to interpolate.
        like : xarray.Dataset or xarray.DataArray, optional
            A grid whose nodes to use, with the names and directions of its axes and its
            registration, so that the two subtract in xarray and in GMT.
        max_distance : float, optional
            Nodes farther than this many metres from all data are NaN.
        uncertainty : bool, optional
            Whether each variable has a ``<name>_std``. By default, if the method has one.
        finite : bool, default False
            Lagrangian strain and finite rotation of displacements, with Dermanis's ``gamma1``,
            ``gamma2`` and ``gamma``, in place of infinitesimal strain.
        exact : bool, default False
            Compute every node in full. Otherwise a large grid is within 1e-5 of the range of the
            field and of each derivative, and within 5% in its standard deviations.
        chunks : int, tuple or dict, optional
            Return a lazy grid of Dask arrays, with so many nodes along each side of a chunk.
        mask : "hull" or polygons, optional
            Nodes outside the convex hull of the data, or outside these polygons, are NaN. Polygons
            are shapely's, or GeoJSON or its path, in the coordinates of the data.
        resolution : float or "auto", optional
            Average the strain, or the tilt, over a Gaussian window of this full width at half
            maximum, in metres; the errors are those of the average. ``"auto"`` is the finest width
            that the data support. The attribute ``resolution`` records it. By default, at a point.
        gradients : bool, default False
            Add the four derivatives of a vector: ``du_dx``, ``du_dy``, ``dv_dx`` and ``dv_dy``.

        Returns
        -------
        xarray.Dataset
            The components with their strain or tilt, each with its ``_std``. The attribute
            ``parameters`` holds the fitted arguments of the estimator, as JSON.
        """
        check_is_fitted(self)
        domain, uncertain = self._fit.domain, self._fit.wants_std(uncertainty)
        extra_coords = kwargs.pop("extra_coords", None)
        nodes = choose_nodes(domain, region, shape, spacing, coordinates, like, **kwargs)
        levels = self._named(grid_levels(domain, nodes, extra_coords, coordinates))
        easting, northing = nodes[:2]
        if projection is None:
            require_same_map(like, domain.surface.crs)
            domain.check_place(easting, northing)
        if max_distance is not None and not max_distance > 0:
            raise ValueError(f"max_distance={max_distance} must be a positive number of metres.")

        fit, window = at_resolution(self._fit, resolution)
        outputs = Outputs([*fit.grid_variables(finite), *fit.gradients(gradients)], uncertain)
        inside = None if mask is None else read_mask(mask, domain)
        extra, exact = tuple(levels.values()), exact or domain.covariates is not None
        bare = replace(domain, positions=domain.positions[:0])
        locate = Locator(bare, projection, extra, nodes)
        locate(easting[[0, -1]], northing[[0, -1]])  # so that a lazy grid objects now
        job = GridJob(fit.field, outputs, locate, domain.positions, max_distance, inside, exact)
        dims, lost = tuple(dims or nodes.dims or domain.surface.dims), set[str]()
        if chunks is None:
            values = dict(zip(outputs.attributes, job.eager(northing, easting, lost), strict=True))
            self._check(values, [name for name in values if name in lost], finite)
            if not lost:
                _warn_if_empty(next(iter(values.values())), max_distance, mask)
        else:
            values = dict(
                zip(outputs.attributes, job.lazy(northing, easting, chunks, dims), strict=True)
            )

        described = ({}, {}) if projection else metadata.coordinate_attributes(domain.surface)
        axes = zip(dims, (northing, easting), described, "YX", strict=True)
        coords = {axis[0]: metadata.axis_variable(*axis, nodes.pixel) for axis in axes}
        grid = self._dataset(outputs, values, dims, coords).assign_attrs(window)
        grid.coords.update({name: metadata.everywhere(grid, at) for name, at in levels.items()})
        if chunks is None:
            metadata.state_ranges(grid)
        if nodes.pixel or "actual_range" not in grid[dims[1]].attrs:
            grid.attrs["node_offset"] = np.int32(nodes.pixel)
        if max_distance is not None:
            grid.attrs["max_distance"] = float(max_distance)
        grid = grid if projection else metadata.attach_crs(grid, domain.surface)
        flipped = [dim for dim, descends in zip(dims, nodes.descending, strict=True) if descends]
        grid = grid.isel(dict.fromkeys(flipped, slice(None, None, -1))) if flipped else grid
        return metadata.renamed(grid, self._data_variables(outputs), data_names)

    def _named(self, levels: list[Level]) -> dict[str, Level]:
        """The coordinates after the first two, by Verde's names for them or by a covariate's."""
        names = [self.extra_coords_name + f"_{i}" * bool(i) for i in range(len(levels))]
        if covariates := self._fit.domain.covariates:
            names[-len(covariates.names) :] = covariates.names
        return dict(zip(names, levels, strict=False))  # too few are refused with their sites

    def _data_variables(self, outputs: Outputs) -> list[str]:
        """The variables that are the data's components: those of their names, or the first."""
        names = [name for name in outputs.attributes if not name.endswith("_std")]
        components = self._fit.domain.components
        return [c for c in components if c in names] or names[: len(components)]

    def profile(
        self,
        point1: Any,
        point2: Any,
        size: int,
        dims: Any = None,
        data_names: Any = None,
        projection: Callable[..., Any] | None = None,
        *,
        resolution: float | str | None = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """The variables of a grid at ``size`` points along a line, as in Verde.

        Parameters
        ----------
        point1, point2 : pair of float
            The coordinates of the ends. On the sphere the line is a great circle.
        size : int
            The number of points.
        dims, data_names, projection, resolution
            As in :meth:`grid`.
        **kwargs
            ``extra_coords``: a height, or covariates, that hold along the whole line.

        Returns
        -------
        pandas.DataFrame
            The coordinates, the ``distance`` from ``point1`` in metres, and the variables.
        """
        check_is_fitted(self)
        surface, uncertain = self._fit.domain.surface, self._fit.wants_std(None)
        fit, window = at_resolution(self._fit, resolution)
        ends = np.array([point1[:2], point2[:2]], float).T
        line, distance = surface.line(projection(*ends) if projection else ends, size)
        levels = self._named(constant_levels(kwargs.pop("extra_coords", None)))
        if kwargs:
            raise TypeError(f"profile() has no argument {', '.join(kwargs)}.")
        heights = {name: np.full(size, level) for name, level in levels.items()}
        outputs = Outputs(fit.grid_variables(False), uncertain)
        values, lost = outputs.at(fit.field, fit.domain.sites((*line, *heights.values())))
        warn_undetermined(lost, fit.if_undetermined)
        line = projection(*line, inverse=True) if projection else line
        places = dict(zip(dims or surface.dims, line[::-1], strict=True)) | {"distance": distance}
        table = xr.Dataset({name: ("point", a) for name, a in (places | heights | values).items()})
        own = self._data_variables(outputs)
        frame = metadata.renamed(table, own, data_names).to_dataframe().reset_index(drop=True)
        frame.attrs = window
        return frame


def _generator(random_state: Any) -> Any:
    return random_state if hasattr(random_state, "normal") else check_random_state(random_state)


def _warn_if_empty(values: Array, max_distance: float | None, mask: Any) -> None:
    if (max_distance is not None or mask is not None) and np.isnan(values).all():
        near = f"within max_distance={max_distance:g} m of the data" if max_distance else ""
        where = " and ".join(filter(None, [near, "inside the mask" * (mask is not None)]))
        warn(f"No node is {where}. Check the region, and that lengths are in metres.")
