"""Fitting the steps of a chain in turn."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import verde
from sklearn.base import clone

from ..._wording import warn
from ...contract.gridder import Gridder
from ...contract.inputs import Stations, read_stations
from ...model.errors import component_table


def predicts(step: Any) -> bool:
    """Whether a step predicts part of the field, unlike one that only decimates the data."""
    return hasattr(step, "predict")


def run_steps(steps: Sequence[Any], stations: Stations, keep: bool = False) -> list[Any]:
    """Fit a copy of each step to the residuals of the steps before it, and return the copies.

    A geogrid estimator that is already fitted keeps its estimated hyperparameters. With ``keep``
    it was fitted to these very stations, and is used as it is.
    """
    fitted: list[Any] = []
    for step in steps:
        if fitted and predicts(fitted[-1]):
            explained = component_table(
                fitted[-1].predict(stations.coordinates), len(stations), "predictions"
            )
            if outside := np.isnan(explained).any(axis=0).sum():
                raise ValueError(
                    f"A {type(fitted[-1]).__name__} predicts nothing at {outside} stations outside "
                    "its hull, so leaves no residual there for the next step. Make it the last."
                )
            stations = replace(stations, values=stations.values - explained)
        if isinstance(step, Gridder):
            if not step.__sklearn_is_fitted__():
                step = clone(step)._fit_stations(stations)
            elif not keep:
                step = step._refitted(stations)
        elif predicts(step := clone(step, safe=False)):
            _require_components(step, len(stations.values))
            step.fit(*stations.as_verde())
        else:
            stations = _reduced(step, stations)
        fitted.append(step)
    return fitted


def _require_components(step: Any, count: int) -> None:
    takes = None
    if isinstance(step, verde.Vector):
        takes = len(step.components)
    elif type(step).__module__.startswith("verde.") and not isinstance(step, verde.Chain):
        takes = 2 if isinstance(step, verde.VectorSpline2D) else 1
    if takes not in (None, count):
        raise ValueError(
            f"This {type(step).__name__} fits {takes} component(s), and the data have {count}. "
            "verde.Vector([...]) makes a vector gridder of one scalar gridder for each."
        )


def _reduced(step: Any, stations: Stations) -> Stations:
    coordinates, data, weights = stations.as_verde()
    if weights is not None and not _takes_weights(getattr(step, "reduction", np.average)):
        warn(
            "This BlockReduce takes no weights, so it and the steps after it ignore the errors. "
            "BlockMean(uncertainty=True) carries them on."
        )
        weights = None
    reduced = read_stations(*step.filter(coordinates, data, weights))
    return replace(reduced, checked=stations.checked)


def _takes_weights(reduction: Any) -> bool:
    try:
        parameters = inspect.signature(reduction).parameters.values()
    except (TypeError, ValueError):
        return False
    return any(p.name == "weights" or p.kind is p.VAR_KEYWORD for p in parameters)


def trend_degree(step: Any) -> int:
    """The degree of the polynomial that a step fits, or −1."""
    if isinstance(step, verde.Vector):
        return max(map(trend_degree, step.components))
    if isinstance(step, verde.Trend):
        return step.degree
    if isinstance(step, verde.Chain):
        return max(trend_degree(own) for _, own in getattr(step, "steps_", step.steps))
    trend = getattr(step, "trend_", None)
    return (
        trend
        if isinstance(trend, int)
        else {"constant": 0, "rigid": 0, "affine": 1}.get(str(trend), -1)
    )
