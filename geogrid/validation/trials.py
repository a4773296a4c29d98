"""Fitting any estimator to some stations and predicting others, here or on a cluster."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from verde.base import BaseGridder

from .._runtime import current_client, reported
from .._typing import Array, Indices
from ..contract.gridder import Gridder
from ..contract.inputs import Stations
from ..model.errors import component_table
from ..model.points import Points, read_points
from .folds import Fold


def innermost(model: Any) -> tuple[Any, str]:
    """The estimator inside pipelines and searches, and the prefix that reaches its ``fit``."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        inner, prefix = innermost(last)
        return inner, f"{name}__{prefix}"
    if hasattr(model, "estimator") and hasattr(model, "refit"):
        return innermost(getattr(model, "best_estimator_", model.estimator))
    return model, ""


def forecast(fitted: Any, table: Any, stations: Stations) -> tuple[Array, Array]:
    """Predictions (k, n) of new observations, and their variances if the model has any.

    ``table`` holds the stations' coordinates in the form that scikit-learn is given them.
    """
    if isinstance(fitted, Gridder):
        return fitted._fit.forecast(stations)
    if isinstance(fitted, Pipeline) and isinstance(innermost(fitted)[0], Gridder):
        table = fitted[:-1].transform(table) if len(fitted) > 1 else table
        moved = Stations(read_points(table).coordinates, stations.values, stations.errors)
        return forecast(fitted[-1], table, moved)
    if hasattr(fitted, "best_estimator_"):
        return forecast(fitted.best_estimator_, table, stations)
    where = stations.coordinates if isinstance(fitted, BaseGridder) else table
    mean = component_table(fitted.predict(where), len(stations), "predictions")
    return mean, np.full_like(mean, np.nan)


def for_any_rows(model: Any, stations: Stations) -> Any:
    """A copy with no parameter that counts on the rows of the data, which folds renumber."""
    model = clone(model)
    parts = [part for part in (model, *model.get_params().values()) if isinstance(part, Gridder)]
    for part in parts:
        own = part.get_params(deep=False)
        if own.get("triangles") is not None:
            raise ValueError("Given triangles cannot be cross-validated. Use triangles=None.")
        if np.shape(own.get("blocks")) == (len(stations),):
            outlines = clone(part)._fit_stations(stations)._fit.parameters["blocks"]
            part.set_params(blocks=outlines)
    return model


def _rows_of(table: Any, rows: Indices) -> Any:
    return table.iloc[rows] if hasattr(table, "iloc") else np.asarray(table)[rows]


def _error_arguments(model: Any, stations: Stations) -> dict[str, Array]:
    """The errors, for the ``fit`` of something that is not itself a gridder."""
    errors, sigma = stations.errors, stations.sigma
    if errors is None or sigma is None:
        return {}
    inner, prefix = innermost(model)
    if not isinstance(inner, Gridder):
        given = {"sample_weight": 1 / np.mean(sigma**2, axis=0)}
    elif errors.ndim == 2:
        given = {"covariance": errors}
    else:
        given = {"sigma": sigma.T}
        if len(sigma) > 1 and errors[0, 1].any():
            product = np.maximum(sigma[0] * sigma[1], np.finfo(float).tiny)
            given["correlation"] = np.clip(errors[0, 1] / product, -1, 1)
    prefix = "" if get_config()["enable_metadata_routing"] else prefix
    return {prefix + name: value for name, value in given.items()}


@dataclass(frozen=True, eq=False)
class Trials:
    """Everything needed to run any fold, on any machine."""

    model: Any
    table: Any
    stations: Stations
    #: Whether ``model`` is fitted, and keeps its estimated parameters in every fold.
    hold: bool = False

    def fit(self, rows: Indices) -> Any:
        """A copy of the model, fitted to these stations."""
        rows = np.intersect1d(rows, self.stations.weighted)
        if not rows.size:
            raise ValueError("No station with a weight is left to fit.")
        stations = self.stations[rows]
        if self.hold:
            return self.model._refitted(stations)
        model = clone(self.model)
        if isinstance(model, Gridder):
            return model._fit_stations(stations)
        if isinstance(model, BaseGridder):
            return model.fit(*stations.as_verde())
        table, values = _rows_of(self.table, rows), Points((), None).styled(stations.values)
        return model.fit(table, values, **_error_arguments(model, stations))

    def run(self, fold: Fold) -> tuple[Array, Array]:
        """The forecast of a fold's test stations."""
        test, train = fold.test, fold.training(len(self.stations))
        try:
            with warnings.catch_warnings():  # Its rows are the fold's. The result flags outliers.
                warnings.filterwarnings("ignore", ".*outliers_")
                fitted = self.fit(train)
        except ValueError as error:
            raise fold.failure(len(self.stations), "stations", error) from error
        mean, variance = forecast(fitted, _rows_of(self.table, test), self.stations[test])
        errors = self.stations.errors
        if errors is not None and errors.ndim == 2 and isinstance(fitted, Gridder):
            # Noise that the test stations share with the others is in the prediction too.
            both = fitted._fit.refitted(self.stations[np.append(test, train)])
            if both and (held := both.held_out([np.arange(len(test))])):
                variance = held.variance[:, : len(test)]
        return mean, variance


class Runner(Protocol):
    """What forecasts a fold: :class:`Trials`, or its like for another kind of data."""

    @property
    def hold(self) -> bool: ...

    def run(self, fold: Fold) -> tuple[Array, Array]: ...


def run_all(runner: Runner, folds: Sequence[Fold], client: Any) -> list[tuple[Array, Array]]:
    """On the given Dask client, or else on the current one, or else in this process."""
    client = current_client() if client is None else client
    if client is None:
        return list(reported(map(runner.run, folds), "Cross-validation", len(folds)))
    shared = client.scatter(runner, hash=False)
    futures = [client.submit(type(runner).run, shared, fold, pure=False) for fold in folds]
    results = (future.result() for future in futures)
    return list(reported(results, "Cross-validation", len(folds)))
