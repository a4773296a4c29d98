"""The first half of the estimator contract: fit, predict and score, in both calling styles."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data
from verde.base import BaseGridder

from .._typing import Array, Channels
from .._wording import warn
from ..geodesy.distortion import warn_of_distortion
from ..geodesy.units import motion_unit
from ..model.errors import component_table
from ..model.points import Points, as_tuple, read_points
from .domain import Domain, name_components
from .fit import Fit
from .inputs import Stations, read_stations, read_values, read_weights
from .mixed_frames import warn_of_mixed_frames
from .outputs.variables import warn_undetermined
from .parameters import Allowed, check_parameters
from .tables import Partitions, is_lazy

Method = TypeVar("Method", bound=Callable[..., Any])

_OUTSIDE = "in no triangle, being outside the hull of the stations"
#: The keywords with which Verde and scikit-learn pass values at points.
_OF_POINTS = frozenset(["X", "y", "coordinates", "data", "weights", "sample_weight", "sigma"])


def verde_style(method: Method) -> Method:
    """Let a method also take Verde's names for ``X`` and ``y``, and its lists of coordinates."""

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        for theirs, ours in (("coordinates", "X"), ("data", "y")):
            if theirs in kwargs and ours not in kwargs:
                kwargs[ours] = kwargs.pop(theirs)
        if "X" in kwargs:
            kwargs["X"] = as_tuple(kwargs["X"])
        return method(self, *map(as_tuple, args[:1]), *args[1:], **kwargs)

    return cast(Method, wrapper)


def refusing_points(fit: Method) -> Method:
    """Let a ``fit`` that takes two tables explain itself to the tools that pass it points."""

    @wraps(fit)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        has_arrays = bool(args) and isinstance(args[0], tuple | list | np.ndarray)
        if has_arrays or len(args) > 2 or _OF_POINTS.intersection(kwargs):
            raise ValueError(
                f"{type(self).__name__} is fitted to tables of marks and observations, not to "
                "values at points, so chains, pipelines and searches cannot fit it. Each must be "
                "a table with named columns, in fit(marks, observations) or in "
                "geogrid.cross_validate(model, marks, observations)."
            )
        return fit(self, *args, **kwargs)

    return cast(Method, wrapper)


class Regressor(RegressorMixin, BaseGridder):
    """A subclass stores its arguments and supplies ``_estimate``. It holds the result as ``_fit``.

    It also supplies ``_domain`` if its data are not a scalar or a vector on a surface.
    """

    _allowed: ClassVar[Allowed] = {}
    _fit: Fit
    #: What the fit was given, after its checks. A saved model holds it.
    _inputs: Any
    crs: Any
    units: str | None = None
    axes: str | None = None

    def _domain(self, stations: Stations) -> Domain:
        return Domain.around(self, stations.coordinates, name_components(len(stations.values)))

    def _estimate(self, domain: Domain, stations: Stations) -> Fit:
        raise NotImplementedError

    # Fitting

    @verde_style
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
            A scalar, or the east, north and perhaps up components of a vector. Columns with such
            names are taken by name, and predictions always come in this order.
        sample_weight, weights : like ``y``, optional
            1/σ², under scikit-learn's name or Verde's. A station of weight zero is left out.
        sigma : like ``y``, or a number, optional
            Formal standard deviations, in place of weights.
        correlation : array of shape (n,), optional
            The correlation of each station's east and north errors.
        covariance : array of shape (k n, k n), optional
            The full error covariance, east over north, in place of all these. It may be singular.

        Returns
        -------
        self
            The fitted estimator.

        Notes
        -----
        The arguments may be columns of one Dask table. :class:`Kriging` then fits on the workers of
        the current client, and the table need not fit in one process. The other methods load it.
        """
        arguments = {"X": X, "y": y, "sample_weight": sample_weight, "weights": weights}
        arguments |= {"sigma": sigma, "correlation": correlation, "covariance": covariance}
        if any(map(is_lazy, arguments.values())):
            self._fit_table(Partitions.read(arguments, self))
            X = pd.DataFrame(columns=X.columns) if hasattr(X, "columns") else ()  # for their names
        else:
            self._fit_stations(read_stations(**arguments, model=self))
            y = y if isinstance(y, tuple) else np.asarray(y)
        self._column_output = not isinstance(y, tuple | list) and y.shape[1:] == (1,)
        if not isinstance(X, tuple):
            validate_data(self, X, skip_check_array=True)
        return self

    def _fit_table(self, table: Partitions) -> Self:
        return self._fit_stations(table.gathered())

    def _fit_stations(self, stations: Stations) -> Self:
        self._reset()
        stations = stations if stations.kept is not None else stations.with_weight()
        domain = self._domain(stations)
        stations = self._checked(domain, stations)
        self._hold(self._estimate(domain, stations), len(stations.coordinates))
        domain.check_spread()
        self._inputs = stations
        return self

    def _checked(self, domain: Domain, stations: Stations) -> Stations:
        """Warn of coordinates that are not the ground's metres, unless an outer fit has done so."""
        if stations.checked:
            return stations
        used = stations[stations.weighted]
        domain.surface.check_scale(used.coordinates)
        if "east" in domain.components:
            sites = domain.sites(used.coordinates)
            warn_of_mixed_frames(sites, used.values, used.sigma, domain.units)
        if self._leaves_axes_open():
            is_vector = "east" in domain.components
            motion = motion_unit(domain.units).metres * used.values[:2] if is_vector else None
            warn_of_distortion(domain.surface, used.coordinates, motion)
        return replace(stations, checked=True)

    def _leaves_axes_open(self) -> bool:
        """Whether the user could have given ``axes``, and did not."""
        return self.axes is None and "axes" in self.get_params(deep=False)

    def _reset(self) -> None:
        """Forget any earlier fit, and check the parameters for a new one."""
        for name in [name for name in vars(self) if name in ("_fit", "_inputs") or name[-1] == "_"]:
            delattr(self, name)
        check_parameters(self, self._allowed)

    def _hold(self, fit: Fit, dimensions: int) -> Self:
        self._fit, self.region_, self.n_features_in_ = fit, fit.domain.region, dimensions
        self._column_output = False
        return self

    def _holding(self, fit: Fit) -> Self:
        """A copy of this fitted estimator that predicts from another fit."""
        other = copy.copy(self)
        other._fit = fit
        return other

    def _refitted(self, stations: Stations) -> Self:
        """A copy fitted to other stations, with the parameters held as they are."""
        if fit := self._fit.refitted(stations):
            return self._holding(fit)
        return clone(self).set_params(**self._fit.parameters)._fit_stations(stations)

    def _parameters(self, *estimated: str, **others: Any) -> dict[str, Any]:
        """The parameters, with the ``estimated`` ones as their fitted attributes have them."""
        fitted = {name: getattr(self, f"{name}_") for name in estimated}
        return self.get_params(deep=False) | fitted | others

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.regressor_tags.poor_score = True  # on tables whose columns are not coordinates
        return tags

    # Saving

    def save(self, path: str | os.PathLike) -> None:
        """Write the fitted model to one NetCDF file, which :func:`geogrid.load` reads.

        The file holds the data and all that was estimated. It holds no code and no pickle, and
        later releases will read it.

        Parameters
        ----------
        path : str or path
            The file to write. An earlier one is replaced only once the new one is complete.
        """
        from ..io.models import write_model
        from .encoding import encode

        check_is_fitted(self)
        write_model(encode(self._saved()), path, type(self).__name__)

    def _saved(self) -> dict[str, Any]:
        """All that :func:`restored` needs to make this fitted estimator again."""
        styles = ("n_features_in_", "feature_names_in_", "_column_output")
        return {
            "estimator": type(self)(**self._settings()),
            "state": self._state(),
            "attributes": self._fit.attributes,
            "style": [getattr(self, name, None) for name in styles],
        }

    def _settings(self) -> dict[str, Any]:
        """The constructor's arguments, as a saved model holds them."""
        return self.get_params(deep=False)

    def _state(self) -> dict[str, Any]:
        """The data and the estimates. By default the estimates are arguments of the constructor."""
        return {"inputs": self._inputs, "parameters": self._fit.parameters}

    def _restore(self, state: dict[str, Any], dimensions: int) -> None:
        """Take on a fit from its `_state`, by solving with the estimates held."""
        settings = self.get_params(deep=False)
        self.set_params(**state["parameters"])._fit_inputs(state["inputs"], dimensions)
        self.set_params(**settings)._fit.parameters.update(state["parameters"])

    def _fit_inputs(self, inputs: Any, dimensions: int) -> None:
        self._fit_stations(inputs)

    # Predicting

    def _points(self, X: Any) -> Points:
        check_is_fitted(self)
        if not isinstance(X, tuple) and len(getattr(X, "shape", "xy")) == 2:
            validate_data(self, X, reset=False, skip_check_array=True)
        points = read_points(X)
        self._fit.domain.check_place(*points.coordinates[:2])
        return points

    def _predict(self, points: Points, channels: Channels, return_std: bool) -> Any:
        fit = self._fit
        values, lost = fit.values(points.coordinates, channels, fit.wants_std(return_std))
        if lost and np.isnan(values[0]).all():
            raise ValueError(f"Not estimable here: {', '.join(lost)}. {fit.if_undetermined}")
        warn_undetermined(lost, fit.if_undetermined)
        if points.shape is None and not lost and (outside := np.isnan(values[0, 0]).sum()):
            warn(
                f"{outside} of {values.shape[-1]} points are {_OUTSIDE}, and are NaN. "
                "scikit-learn's metrics refuse NaN: use the default score, geogrid.msdr_scorer() "
                "or geogrid.cross_validate, which leave those points out."
            )
        results = [points.styled(table, self._column_output) for table in values]
        return tuple(results) if return_std else results[0]

    @verde_style
    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The field at points.

        Parameters
        ----------
        X : tuple of arrays, or array of shape (n, 2)
            The coordinates, as in :meth:`fit`. The arrays of a tuple may have any shape.
        return_std : bool, default False
            Whether to return standard deviations too. They are those of the field; a new
            observation also has the noise of :meth:`noise_std`.

        Returns
        -------
        values, or (values, stds)
            Each is a tuple of components if ``X`` is a tuple, and a table if it is a table. A
            scalar field gives one array.
        """
        return self._predict(self._points(X), self._fit.domain.components, return_std)

    def noise_std(self, sigma: Any = None) -> Any:
        """The standard deviation of the noise that the fit expects of an observation.

        Parameters
        ----------
        sigma : float, array or tuple of arrays, optional
            The observations' formal sigmas, as in :meth:`fit`. Leave it out for data that had none.

        Returns
        -------
        array or tuple of arrays
            In the form of ``sigma``; without it, one number for each component.
        """
        check_is_fitted(self)
        components = len(self._fit.domain.components)
        if sigma is None or isinstance(sigma, tuple) or np.ndim(sigma) == 0:
            sigma = 0.0 if sigma is None else sigma
            shape = np.broadcast_shapes(*map(np.shape, sigma)) if isinstance(sigma, tuple) else ()
            points, count = Points((), shape), int(np.prod(shape))
        else:
            points, count = Points((), None), len(sigma)
        variance = component_table(sigma, count, "sigmas", components) ** 2
        return points.styled(
            np.sqrt(self._fit.noise_variance(variance)),
            np.ndim(sigma) == 2 and points.shape is None,
        )

    @verde_style
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, weights: Any = None) -> float:
        """R², averaged over the components, as in Verde and scikit-learn.

        Points at which the prediction is NaN are left out, with a warning.

        Parameters
        ----------
        X, y, sample_weight, weights
            The observations to predict, as in :meth:`fit`.

        Returns
        -------
        float
            1 for a perfect prediction, and 0 for one that is no better than the mean of ``y``.
        """
        points = self._points(X)
        observed = read_values(y, points)
        predicted = component_table(
            self.predict(points.coordinates), observed.shape[1], "predictions"
        )
        if outside := np.isnan(predicted).any(axis=0).sum():
            warn(f"{outside} of {predicted.shape[1]} points are {_OUTSIDE}, and are not scored.")
        return r_squared(observed, predicted, sample_weight, weights)


def r_squared(observed: Array, predicted: Array, sample_weight: Any, weights: Any) -> float:
    """See :meth:`Regressor.score`. Both tables are (k, n)."""
    if len(predicted) != len(observed):
        raise ValueError(f"The model has {len(predicted)} components, the data {len(observed)}.")
    table = read_weights(sample_weight, weights, observed.shape)
    table = np.ones_like(observed) if table is None else table
    known = np.isfinite(predicted).all(axis=0)
    if not known.any():
        return np.nan
    rows = zip(observed[:, known], predicted[:, known], table[:, known], strict=True)
    return float(np.mean([r2_score(a, b, sample_weight=w) for a, b, w in rows]))


def restored(saved: dict[str, Any]) -> Any:
    """The fitted estimator whose `Regressor._saved` this is."""
    model, (dimensions, names, is_column) = saved["estimator"], saved["style"]
    model._restore(saved["state"], dimensions)
    model._fit, model._column_output = (
        replace(model._fit, attributes=saved["attributes"]),
        is_column,
    )
    if names is not None:
        model.feature_names_in_ = names
    return model
