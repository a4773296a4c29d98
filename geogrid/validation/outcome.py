"""The forecasts of all folds, and the dataset of scores that is made of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from .._typing import Array, Indices
from ..contract.domain import Domain
from ..contract.inputs import Stations
from ..contract.outputs.metadata import point_coordinates
from .folds import Fold, held_out_rows
from .outliers import default_threshold, flag_outliers
from .scores import scored_rows, statistics
from .trials import Runner, run_all

#: The long name of each variable, and whether it has the unit of the data.
_VARIABLES = {
    "observed": ("observed value", True),
    "predicted": ("value predicted from other stations", True),
    "residual": ("observed minus predicted", True),
    "std": ("predicted standard deviation of the residual", True),
    "outlier": ("whether the other stations contradict this one", False),
    "rmse": ("root mean square residual", True),
    "mae": ("mean absolute residual", True),
    "r2": ("coefficient of determination, averaged over the components", False),
    "msdr": ("mean squared ratio of residual to standard deviation", False),
    "coverage": ("share of the residuals within their 95% intervals", False),
    "refitted": ("whether the parameters were estimated anew in each fold", False),
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """Folds that have been run."""

    runner: Runner
    folds: Sequence[Fold]
    #: Predictions and their variances, (2, k, rows tested), in the order of the folds.
    forecasts: Array
    procedure: str

    @classmethod
    def of(
        cls, runner: Runner, folds: Sequence[Fold], closed_form: Array | None, client: Any
    ) -> Self:
        """Take the forecasts of the closed form if there is one, or else run every fold."""
        if closed_form is not None:
            return cls(runner, folds, closed_form, "closed form")
        forecasts: Array = np.concatenate(run_all(runner, folds, client), axis=-1)
        procedure = "parameters held" if runner.hold else "parameters refitted"
        return cls(runner, folds, forecasts, procedure)

    def tabulated(
        self,
        domain: Domain,
        stations: Stations,
        threshold: float | None,
        what: str,
        required: bool = True,
    ) -> xr.Dataset:
        """The result of :func:`geogrid.cross_validate`. Warnings call each row a ``what``.

        Values that were not observed are NaN. If no row can be scored, so are the scores, unless
        they are ``required``.
        """
        rows, fold, (predicted, variance) = _by_station(self.folds, self.forecasts, len(stations))
        observed, std = stations.values[:, rows], np.sqrt(np.maximum(variance, 0))
        residual, missing = observed - predicted, np.isnan(observed)
        tested = (fold >= 0) & ~missing.all(axis=0)
        scored = scored_rows(np.where(missing, 0, predicted), tested, what, required)

        def without(suspects: Indices) -> tuple[Array, Array]:
            return self.runner.run(Fold(rows[suspects]))

        formal = 0 * observed if stations.sigma is None else stations.sigma[:, rows]
        threshold = threshold or default_threshold(max(np.sum(~missing[:, scored]), 1))
        values = {
            "observed": observed,
            "predicted": predicted,
            "residual": residual,
            "std": std,
            "outlier": flag_outliers(observed, residual, std, formal, threshold, without),
            **statistics(observed[:, scored], residual[:, scored], std[:, scored]),
            "refitted": not self.runner.hold,
        }
        return _dataset(domain, stations, rows, fold, values).assign_attrs(
            procedure=self.procedure,
            folds=len(self.folds),
            scored=int(scored.sum()),
            outlier_threshold=threshold,
        )


def _by_station(
    folds: Sequence[Fold], forecasts: Array, count: int
) -> tuple[Indices, Indices, Array]:
    """Rows, their folds and their forecasts, in order and with the untested rows (fold −1)."""
    rows = held_out_rows(folds)
    untested = np.delete(np.arange(count), rows)
    fold = np.repeat([*range(len(folds)), -1], [*(len(f.test) for f in folds), len(untested)])
    forecasts = np.pad(forecasts, [(0, 0), (0, 0), (0, len(untested))], constant_values=np.nan)
    rows = np.append(rows, untested)
    order = np.argsort(rows, kind="stable")
    return rows[order], fold[order], forecasts[..., order]


def _dataset(
    domain: Domain, stations: Stations, rows: Indices, fold: Indices, values: dict[str, Any]
) -> xr.Dataset:
    units = domain.units
    variables = {}
    for name, (long_name, has_units) in _VARIABLES.items():
        array = np.transpose(values[name])
        attributes = {"long_name": long_name} | ({"units": units} if has_units and units else {})
        variables[name] = (("station", "component")[: array.ndim], array, attributes)
    places = (axis[rows] for axis in stations.coordinates[:2])
    coords = point_coordinates(domain.surface, "station", *places)
    coords |= {"station": rows, "fold": ("station", fold), "component": list(domain.components)}
    return xr.Dataset(variables, coords)
