"""The estimator contract, which every method inherits."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data
from verde.base import BaseGridder

from .._typing import Array, Channels, Coordinates, Indices
from ..geodesy.strain import NANO, warn_of_large_rotation
from ..geodesy.surface import Sites, Surface
from ..geodesy.units import MOTIONS, motion_unit
from ..model.errors import component_table
from ..model.frames import AXES, HORIZONTAL, SCALAR
from ..solvers.field import Field
from ..solvers.solution import HeldOut
from . import metadata
from .gridding import GridJob, axes_like, axes_of, grid_axes
from .inputs import Points, Stations, read_points, read_stations, read_values, read_weights
from .variables import Linear, Outputs, Strain, Variables, warn_undetermined


class Gridder(RegressorMixin, BaseGridder):
    """A subclass stores its arguments, ``crs`` and ``units`` among them, and supplies ``_fit``."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "crs": "no_validation",
        "units": [str, None],
    }
    crs: Any
    units: str | None
    _field: Field

    # What a subclass supplies

    def _fit(self, stations: Stations) -> Field:
        raise NotImplementedError

    def _name_components(self, count: int) -> Channels:
        """The channels that data with so many components are."""
        if count > 3:
            raise ValueError(
                f"The data have {count} components. Give a scalar, or east, north, up."
            )
        return SCALAR if count == 1 else AXES[:count]

    def _uses_height(self, coordinates: Coordinates) -> bool:
        return False

    def _fitted_parameters(self) -> dict[str, Any]:
        """The constructor's arguments that would make this model again with nothing to estimate."""
        return self.get_params(deep=False)

    def _noise_variance(self, variance: Array) -> Array:
        """The noise variance (k, n) of new observations, from their formal one (0 if unknown)."""
        return variance

    def _held_out(self, folds: Sequence[Indices] | None) -> HeldOut | None:
        """Cross-validation of the fitted stations, as (k, n) arrays, if it has a closed form."""
        return None

    def _refitted(self, stations: Stations) -> Self:
        """A copy fitted to other stations, with the parameters held as they are."""
        return clone(self).set_params(**self._fitted_parameters())._fit_stations(stations)

    def _forecast(self, stations: Stations) -> tuple[Array, Array]:
        """Expected values (k, n) of new observations, and their variances; NaN where unknown."""
        channels, uncertain = self._components, self._field.uncertain
        outputs = Outputs([Linear(channel, channel, "", "") for channel in channels], uncertain)
        values, _ = outputs.at(self._field, self._sites(stations.coordinates))
        mean = np.array([values[channel] for channel in channels])
        if not uncertain:
            return mean, np.full_like(mean, np.nan)
        sigma = stations.sigma
        noise = self._noise_variance(np.zeros_like(mean) if sigma is None else sigma**2)
        return mean, np.array([values[f"{channel}_std"] for channel in channels]) ** 2 + noise

    def _why_undetermined(self) -> str:
        return "The stations are too few, or in a line, for this trend. Add some, or lower it."

    def _variables(self, finite: bool) -> list[Variables]:
        """What a grid holds."""
        units, names = self._units, self.data_names_defaults[len(self._components) - 1]
        if self._components != SCALAR:
            kind = "velocity" if motion_unit(units).is_rate else "displacement"
            pairs = zip(names, self._components, strict=True)
            values: list[Variables] = [Linear(name, c, f"{c} {kind}", units) for name, c in pairs]
            return (
                [*values, self._strain(finite)] if self._field.differentiable or finite else values
            )
        if finite:
            self._strain(finite)
        motion = MOTIONS.get(units)
        factor = NANO * motion.metres if motion else 1.0
        slope_units = f"nanoradian{motion.per_time}" if motion else f"({units})/m"
        return [Linear(names[0], "scalar", "gridded value", units)] + [
            Linear(f"tilt_{way}", f"scalar/{way}", f"rise towards the {way}", slope_units, factor)
            for way in HORIZONTAL
            if self._field.differentiable
        ]

    # Fitting

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        weights: Any = None,
        sigma: Any = None,
        correlation: Any = None,
        covariance: Any = None,
    ) -> Self:
        """Fit the model to observations at points.

        Parameters
        ----------
        X : tuple of arrays, or array of shape (n, 2)
            ``(easting, northing)`` or ``(longitude, latitude)`` as in Verde, or a table of them as
            in scikit-learn.
        y : tuple of arrays, or array of shape (n,) or (n, k)
            A scalar, or the east, north and perhaps up components of a vector.
        sample_weight, weights : like ``y``, optional
            1/σ², under scikit-learn's name or Verde's. A station of weight zero is left out.
        sigma : like ``y``, or a number, optional
            Formal standard deviations, in place of weights.
        correlation : array of shape (n,), optional
            The correlation of each station's east and north errors.
        covariance : array of shape (k n, k n), optional
            The full error covariance, east over north, in place of all these. It may be singular.
        """
        errors = {"sigma": sigma, "correlation": correlation, "covariance": covariance}
        self._fit_stations(read_stations(X, y, sample_weight, weights=weights, **errors))
        self._column_output = not isinstance(y, tuple) and np.asarray(y).ndim == 2
        if not isinstance(X, tuple):
            validate_data(self, X, skip_check_array=True)
        return self

    def _fit_stations(self, stations: Stations) -> Self:
        stations = stations[stations.weighted]
        self._begin(stations.coordinates, self._name_components(len(stations.values)))
        self._had_errors = stations.errors is not None
        self._field = self._fit(stations)
        return self

    def _begin(self, coordinates: Coordinates, components: Channels) -> None:
        """Forget any earlier fit, and lay out the surface for data at these points."""
        for name in [name for name in vars(self) if name == "_field" or name.endswith("_")]:
            delattr(self, name)
        self._validate_params()
        self._components, self._column_output = components, False
        self._surface = Surface.around(self.crs, coordinates, solid=self._uses_height(coordinates))
        if "east" in components:
            motion_unit(self._units)
        if "east" in components or self._surface.crs is not None:
            self._surface.check_scale(coordinates)
        #: Where the data are, at height zero.
        self._positions = self._surface.sites((*coordinates[:2], 0 * coordinates[0])).position
        self.region_ = self._surface.region(coordinates)
        self.n_features_in_ = len(coordinates)

    @property
    def _units(self) -> str:
        return self.units or ("mm/yr" if "east" in self._components else "1")

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_field")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    # Predicting

    def _points(self, X: Any) -> Points:
        check_is_fitted(self)
        if not isinstance(X, tuple) and len(getattr(X, "shape", "xy")) == 2:
            validate_data(self, X, reset=False, skip_check_array=True)
        return read_points(X)

    def _sites(self, coordinates: Coordinates) -> Sites:
        if self._surface.solid and len(coordinates) < 3:
            raise ValueError(
                "This model was fitted in three dimensions. Give a height as the third coordinate, "
                "or extra_coords=height for a grid."
            )
        return self._surface.sites(coordinates)

    def _wants_std(self, asked: bool | None) -> bool:
        if asked and not self._field.uncertain:
            raise ValueError(
                f"This {type(self).__name__} has no uncertainty, as it was fitted; its "
                "documentation says which settings have one. Kriging always has."
            )
        return self._field.uncertain if asked is None else asked

    def _predict(self, points: Points, channels: Channels, return_std: bool) -> Any:
        groups = [Linear(channel, channel, "", "") for channel in channels]
        outputs = Outputs(groups, self._wants_std(return_std))
        values, lost = outputs.at(self._field, self._sites(points.coordinates))
        if lost and all(np.isnan(values[channel]).all() for channel in channels):
            raise ValueError(f"Not estimable here: {', '.join(lost)}. {self._why_undetermined()}")
        warn_undetermined(lost, self._why_undetermined())
        results = [
            points.styled(np.array([values[c + suffix] for c in channels]), self._column_output)
            for suffix in ("", "_std")[: 1 + return_std]
        ]
        return tuple(results) if return_std else results[0]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The field at points: a tuple of components for a tuple, a table for a table.

        With ``return_std``, ``(values, stds)``. The standard deviations are those of the field; a
        new observation also has the noise of :meth:`noise_std`.
        """
        return self._predict(self._points(X), self._components, return_std)

    def noise_std(self, sigma: Any = None) -> Any:
        """The fitted noise of observations with these formal sigmas, in the form of ``sigma``.

        Without ``sigma``, one number for each component: the noise of data that had none.
        """
        check_is_fitted(self)
        components = len(self._components)
        if sigma is None or isinstance(sigma, tuple) or np.ndim(sigma) == 0:
            sigma = 0.0 if sigma is None else sigma
            shape = np.broadcast_shapes(*map(np.shape, sigma)) if isinstance(sigma, tuple) else ()
            points, count = Points((), shape), int(np.prod(shape))
        else:
            points, count = Points((), None), len(sigma)
        variance = component_table(sigma, count, "sigmas", components) ** 2
        return points.styled(
            np.sqrt(self._noise_variance(variance)), np.ndim(sigma) == 2 and points.shape is None
        )

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, weights: Any = None) -> float:
        """R², averaged over the components, as in Verde and scikit-learn."""
        points = self._points(X)
        observed = read_values(y, points)
        predicted = component_table(
            self.predict(points.coordinates), observed.shape[1], "predictions"
        )
        if len(predicted) != len(observed):
            raise ValueError(
                f"The model has {len(predicted)} components, the data {len(observed)}."
            )
        table = read_weights(sample_weight, weights, observed.shape)
        rows = zip(
            observed, predicted, np.ones_like(observed) if table is None else table, strict=True
        )
        return float(np.mean([r2_score(a, b, sample_weight=w) for a, b, w in rows]))

    def _strain(self, finite: bool) -> Strain:
        if "east" not in self._components:
            raise ValueError("Strain needs a vector field. Fit the model to (east, north) data.")
        if not self._field.differentiable:
            raise ValueError("This field is too rough to have a strain. Use a smoothness above 1.")
        motion = motion_unit(self._units)
        if finite and motion.is_rate:
            raise ValueError(
                f"Finite strain needs displacements, and these data are in {self._units}. If they "
                "are displacements, give units='mm' or 'm'."
            )
        return Strain(self._components if self._surface.solid else HORIZONTAL, motion, finite)

    def _check_rotation(self, values: dict[str, Array], finite: bool) -> None:
        if "rotation" in values and not finite and not motion_unit(self._units).is_rate:
            warn_of_large_rotation(values)

    def _dataset(self, outputs: Outputs, values: Any, dims: Any, coords: dict) -> xr.Dataset:
        variables = {name: (dims, values[name], dict(a)) for name, a in outputs.attributes.items()}
        record = metadata.provenance(
            type(self).__name__, self._fitted_parameters(), self._field.solver
        )
        return xr.Dataset(variables, coords, record)

    def strain(
        self, X: Any, *, uncertainty: bool | None = None, finite: bool = False
    ) -> xr.Dataset:
        """Strain (or strain rate) and rotation at points, in nanostrain and nanoradians.

        ``uncertainty`` and ``finite`` are as in :meth:`grid`.
        """
        points = self._points(X)
        outputs = Outputs([self._strain(finite)], self._wants_std(uncertainty))
        values, lost = outputs.at(self._field, self._sites(points.coordinates))
        warn_undetermined(lost, self._why_undetermined())
        self._check_rotation(values, finite)
        shape = points.shape or (-1,)
        dims = ("point",) if len(shape) == 1 else tuple(f"dim_{i}" for i in range(len(shape)))
        axes = zip(
            self._surface.dims,
            points.coordinates[1::-1],
            metadata.coordinate_attributes(self._surface),
            strict=True,
        )
        coords = {name: (dims, axis.reshape(shape), attributes) for name, axis, attributes in axes}
        return self._dataset(
            outputs, {k: v.reshape(shape) for k, v in values.items()}, dims, coords
        )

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
        **kwargs: Any,
    ) -> xr.Dataset:
        """The field, its derivatives and their uncertainty on a grid that follows CF.

        Parameters
        ----------
        region, shape, spacing, dims, data_names, projection, coordinates, **kwargs
            As in :meth:`verde.base.BaseGridder.grid`: a pair of spacings is (north, east), and the
            spacing gives way if the region is no multiple of it, unless ``adjust="region"``. By
            default, the region of the data with 200 intervals along its longer side.
        like : xarray.Dataset or xarray.DataArray, optional
            A grid whose nodes to use.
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
        """
        check_is_fitted(self)
        extra = kwargs.pop("extra_coords", None)
        extra = () if extra is None else tuple(np.atleast_1d(extra).astype(float))
        ways = (
            like,
            coordinates,
            next((a for a in (region, shape, spacing) if a is not None), None),
        )
        if sum(way is not None for way in ways) > 1:
            raise ValueError(
                "Give the nodes once: by like=, by coordinates=, or by region and spacing."
            )
        if like is not None:
            easting, northing = axes_like(like)
        elif coordinates is not None:
            easting, northing = axes_of(coordinates)
            if any(np.ptp(level) for level in coordinates[2:] if self._surface.solid):
                raise ValueError("A grid lies at one height. For varying heights, use predict.")
            extra = extra or tuple(float(np.ravel(level)[0]) for level in coordinates[2:])
        else:
            region = self.region_ if region is None else region
            easting, northing = grid_axes(
                region, shape, spacing, self._surface.geographic, **kwargs
            )
        if max_distance is not None and not max_distance > 0:
            raise ValueError(f"max_distance={max_distance} must be a positive number of metres.")

        outputs = Outputs(self._variables(finite), self._wants_std(uncertainty))
        job = GridJob(
            self._field,
            outputs,
            self._locator(),
            projection,
            extra,
            self._positions,
            max_distance,
            exact,
        )
        job.sites(easting[[0, -1]], northing[[0, -1]])  # so that a lazy grid objects now
        dims, lost = tuple(dims or self._surface.dims), set[str]()
        stack = (
            job.eager(northing, easting, lost)
            if chunks is None
            else job.lazy(northing, easting, chunks, dims)
        )
        values = {name: stack[i] for i, name in enumerate(outputs.attributes)}
        if chunks is None:
            warn_undetermined([name for name in values if name in lost], self._why_undetermined())
            self._check_rotation(values, finite)
            if max_distance is not None and np.isnan(stack[0]).all() and not lost:
                warnings.warn(
                    f"No node is within max_distance={max_distance:g} m of the data, so the grid is "
                    "empty. Check the region, and that the distance is in metres.",
                    stacklevel=2,
                )

        pixel = bool(kwargs.get("pixel_register"))
        described = ({}, {}) if projection else metadata.coordinate_attributes(self._surface)
        axes = zip(dims, (northing, easting), described, "YX", strict=True)
        coords: dict[str, Any] = {axis[0]: metadata.axis_variable(*axis, pixel) for axis in axes}
        for i, level in enumerate(extra):
            coords[self.extra_coords_name + f"_{i}" * bool(i)] = level
        dataset = self._dataset(outputs, values, dims, coords)
        if pixel:
            dataset.attrs["node_offset"] = np.int32(1)
        if max_distance is not None:
            dataset.attrs["max_distance"] = float(max_distance)
        dataset = dataset if projection else metadata.attach_crs(dataset, self._surface)
        return metadata.renamed(
            dataset, list(dataset)[:: 1 + outputs.uncertain][: len(self._components)], data_names
        )

    def _locator(self) -> Callable[[Coordinates], Sites]:
        """``_sites`` as it is now, which a later fit will not change under a lazy grid."""
        return copy.copy(self)._sites

    def profile(
        self,
        point1: Any,
        point2: Any,
        size: int,
        dims: Any = None,
        data_names: Any = None,
        projection: Callable[..., Any] | None = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """The variables of a grid at ``size`` points along a line, as in Verde.

        On the sphere the line is a great circle. ``distance`` is in metres.
        """
        check_is_fitted(self)
        ends = np.array([point1[:2], point2[:2]], float).T
        line, distance = self._surface.line(projection(*ends) if projection else ends, size)
        extra = kwargs.pop("extra_coords", None)
        if kwargs:
            raise TypeError(f"profile() has no argument {', '.join(kwargs)}.")
        levels = [] if extra is None else [np.full(size, float(c)) for c in np.atleast_1d(extra)]
        outputs = Outputs(self._variables(False), self._field.uncertain)
        values, lost = outputs.at(self._field, self._sites((*line, *levels)))
        warn_undetermined(lost, self._why_undetermined())
        line = projection(*line, inverse=True) if projection else line
        columns = dict(zip(dims or self._surface.dims, line[::-1], strict=True)) | {
            "distance": distance
        }
        columns |= {self.extra_coords_name + f"_{i}" * bool(i): c for i, c in enumerate(levels)}
        table = xr.Dataset({name: ("point", array) for name, array in (columns | values).items()})
        own = list(values)[:: 1 + outputs.uncertain][: len(self._components)]
        return metadata.renamed(table, own, data_names).to_dataframe().reset_index(drop=True)
