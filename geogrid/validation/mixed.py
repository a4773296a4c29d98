"""Predict stations, tiles or whole InSAR tracks from the rest of some mixed observations.

The folds count stations through all the sets. A station is a point of a ``Displacement``, a span,
or one of the means that the fit averages a track to.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr
from sklearn.base import clone

from .._runtime import require_memory
from .._typing import Array, Indices
from ..contract.inputs import Stations
from ..estimators.kriging.estimator import Kriging
from ..estimators.kriging.fitting import InMemory, KrigingFit, fit_model
from ..estimators.kriging.options import Options
from ..model.data import Data, Model, Observed
from ..model.observations import Displacement, LineOfSight, Observation, Tiltmeter
from ..model.terms import SetError, Term
from ..solvers.factor import Design
from ..solvers.sampling import site_labels
from ..solvers.solution import Solution
from .folds import Fold, Plan, held_out_rows, is_partition
from .outcome import Outcome


def validate_observations(
    model: Any, observations: Sequence[Observation], plan: Plan
) -> list[xr.Dataset]:
    """See :func:`geogrid.cross_validate`."""
    if not isinstance(model, Kriging):
        raise ValueError(f"{type(model).__name__} cannot fit mixed observations. Use Kriging.")
    model = clone(model).set_params(solver="dense")  # patches share no offset of a track
    (domain, data, terms, _), options = model._gathered(observations), Options.of(model)
    require_memory(
        24.0 * data.values.size**2,
        f"Cross-validating {data.values.size:,} mixed observations",
        "Thin them, or let the tracks be averaged with track_errors=True.",
    )
    layout = RowLayout.of(observations, data, domain.meridian)
    folds = _folds(plan, observations, layout, data)
    whole = fit_model(InMemory(domain, data, options, terms), options)
    trials = MixedTrials(options, whole, data, terms, layout, hold=not plan.refit)
    outcome = Outcome.of(trials, folds, trials.closed_form(folds), plan.client)
    if np.isnan(outcome.forecasts).all():
        raise ValueError(
            "Nothing that was left out could be predicted, as the rest does not fix the trend. "
            "Add observations, or leave out fewer at a time."
        )
    scores = (
        _scores(outcome, one, np.flatnonzero(layout.owner == number), plan.outlier_threshold)
        for number, one in enumerate(observations)
    )
    return [table.assign_attrs(method=type(model).__name__) for table in scores]


@dataclass(frozen=True, eq=False)
class RowLayout:
    """Where the rows of the solver's data belong among the user's sets."""

    #: The stations of all sets, with three components that are NaN where there is no value.
    stations: Stations
    #: The number of the set that holds each station.
    owner: Indices
    #: The component and the station of each row of the data.
    component: Indices
    station: Indices

    @classmethod
    def of(cls, observations: Sequence[Observation], data: Data, meridian: float) -> RowLayout:
        parts, places, origins = iter(data.sets), list[Array](), list[Array]()
        for one in observations:
            if isinstance(one, Displacement):
                place = np.array(one._points()[0][:2])
                pairs = zip(one._parts(), parts, strict=False)  # it takes a set for each part
                own = np.hstack([index.reshape(2, -1) for index, _ in pairs])
            else:
                position = next(parts).functional.position
                place = np.array(data.surface.coordinates(position, meridian))
                own = np.outer([0, 1], np.arange(len(position)))
            own[1] += sum(earlier.shape[1] for earlier in places)
            origins.append(own)
            places.append(place)
        owner = np.repeat(np.arange(len(places)), [place.shape[1] for place in places])
        component, station = np.hstack(origins)
        values, variances = np.full((3, len(owner)), np.nan), np.zeros((3, len(owner)))
        values[component, station] = data.values
        variances[component, station] = data.formal_variances
        stations = Stations(tuple(np.hstack(places)), values, np.eye(3)[..., None] * variances)
        return cls(stations, owner, component, station)

    def rows(self, stations: Indices) -> Indices:
        """The rows of the data that these stations hold."""
        return np.flatnonzero(np.isin(self.station, stations))

    def by_station(self, rows: Indices, forecasts: Any) -> Array:
        """The predictions and variances of some rows, as (2, 3, all stations)."""
        table = np.full((2, *self.stations.values.shape), np.nan)
        table[:, self.component[rows], self.station[rows]] = forecasts
        return table


def _folds(
    plan: Plan, observations: Sequence[Observation], layout: RowLayout, data: Data
) -> list[Fold]:
    tracks, points = (
        [number for number, one in enumerate(observations) if isinstance(one, kind)]
        for kind in (LineOfSight, Displacement)
    )
    name = plan.cv if isinstance(plan.cv, str) else None
    if name == "tracks":
        if not tracks or len(observations) < 2:
            raise ValueError("cv='tracks' needs a LineOfSight, and another set to predict it from.")
        if plan.groups is not None or plan.block_size is not None:
            raise ValueError("cv='tracks' leaves out whole tracks. Give no groups or block_size.")
        return [Fold(np.flatnonzero(layout.owner == number)) for number in tracks]
    every = range(len(observations))
    sets = every if name == "blocks" else points or [n for n in every if n not in tracks]
    if not sets:
        raise ValueError("There are only tracks to leave out. Give cv='blocks' or cv='tracks'.")
    chosen, staying = (np.flatnonzero(np.isin(layout.owner, sets, invert=i)) for i in (False, True))
    has_frames = any(getattr(one, "frame", None) for one in observations)
    if has_frames and name != "blocks" and plan.groups is None:
        # Two solutions for one site share their errors, so they are left out together.
        site = np.arange(len(layout.owner)) + len(data)
        site[layout.station] = site_labels(data)[data.station]
        plan = plan._replace(groups=site[chosen])
    return [
        Fold(chosen[test], None if train is None else np.union1d(chosen[train], staying))
        for test, train in plan.folds(layout.stations[chosen], data.surface)
    ]


@dataclass(frozen=True, eq=False)
class MixedTrials:
    """Everything needed to run any fold, on any machine."""

    options: Options
    #: The fit to all the data, and the data and the tracks' terms that it started from.
    whole: KrigingFit
    data: Data
    terms: list[Term]
    layout: RowLayout
    #: Whether every fold keeps the parameters of ``whole``.
    hold: bool

    def closed_form(self, folds: Sequence[Fold]) -> Array | None:
        """Forecasts (2, 3, stations) from the one fit, if it gives them all."""
        tested, is_merged = held_out_rows(folds), len(self.whole.solution.data) < len(self.data)
        if not (self.hold and is_partition(folds)) or is_merged:
            return None
        rows = [self.layout.rows(fold.test) for fold in folds]
        forecasts = self._left_out(self.whole.solution, rows)
        # One row that cannot be predicted, as a whole track's offset cannot, voids its whole fold.
        if len(folds) < len(tested) and np.isnan(forecasts).any():
            return None
        return self.layout.by_station(np.concatenate(rows), forecasts)[..., tested]

    def _left_out(self, solution: Solution, folds: Sequence[Indices]) -> Array:
        """Forecasts (2, rows) of each fold of rows, from a solution that holds all the data."""
        held = solution.held_out([np.unique(self.data.station[rows]) for rows in folds])
        assert held is not None
        # A blunder or a copy is judged against the noise that it would have had alone.
        weighted, alone = (d.noise_variances(solution.model) for d in (solution.data, self.data))
        forecasts = np.array([self.data.values - held.residual, held.variance - weighted + alone])
        return forecasts[:, np.concatenate(folds)]

    def run(self, fold: Fold) -> tuple[Array, Array]:
        """The predictions (3, stations) of a fold's test stations, and their errors' variances."""
        count = len(self.layout.owner)
        rows, others = self.layout.rows(fold.test), self.layout.rows(fold.training(count))
        test, train = (self.data[np.unique(self.data.station[own])] for own in (rows, others))
        gone = {one.owner for one in self.data.sets} - {one.owner for one in train.sets}
        try:
            fit = self.whole if self.hold else self._refitted(train)
            solution = fit.solver(fit.solution.model, train) if self.hold else fit.solution
        except ValueError as error:
            raise fold.failure(count, "stations", error) from error
        model = solution.model if self.hold else self._completed(solution.model, gone)
        parts = [_forecast(solution, model, one, gone) for one in test.sets]
        forecasts = np.hstack([np.zeros((2, 0)), *parts])
        if self.data.is_correlated and fold.train is None and rows.size:
            # Noise that the test stations share with the others is in the prediction too.
            _, variance = self._left_out(fit.solver(model, self.data), [rows])
            forecasts[1] = np.where(np.isnan(variance), forecasts[1], variance)
        mean, variance = self.layout.by_station(rows, forecasts)[..., fold.test]
        return mean, variance

    def _refitted(self, train: Data) -> KrigingFit:
        """A fit whose parameters are estimated from these data alone."""
        options = self.options.for_groups(train.group_rows())
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # ``whole`` gave them
            return fit_model(InMemory(self.whole.domain, train, options, self.terms), options)

    def _completed(self, model: Model, gone: set[int]) -> Model:
        """With the errors of tracks and instruments that only the fit to all data has seen."""
        whole = self.whole.solution.model
        kept = (t for t in model.random if not (isinstance(t, SetError) and t.owner in gone))
        errors = (
            term for term in whole.random if isinstance(term, SetError) and term.owner in gone
        )
        return Model((*kept, *errors, *model.fixed), {**whole.noise, **model.noise})


def _forecast(solution: Solution, model: Model, test: Observed, gone: set[int]) -> Array:
    """Predictions and variances (2, rows) of new observations, with their track's own terms.

    The offset and the ramp of a track that is ``gone`` from the solution's data are fitted to its
    residuals by least squares.
    """
    rows, alone = test.functional, Data((test,))
    mean, covariance = solution.posterior(*model.random, *model.fixed).jointly(rows)
    first, second, noise = alone.noise(model)
    covariance[first, second] += noise
    columns = model.columns(rows)
    size = np.abs(columns).max(initial=0)
    if test.owner in gone:
        bias = Design(alone.design(*(t for t in model.fixed if not t.signal))).basis
        mean += bias @ (bias.T @ (alone.values - mean))
        rest = np.eye(len(bias)) - bias @ bias.T
        covariance, columns = rest @ covariance @ rest, rest @ columns
    return np.where(solution.unseen(columns, 1e-9 * size), np.nan, [mean, np.diag(covariance)])


@dataclass(frozen=True, eq=False)
class _OneSet:
    """The trials of one set's stations, by which its suspected outliers are predicted again."""

    trials: MixedTrials
    stations: Indices
    components: int

    @property
    def hold(self) -> bool:
        return self.trials.hold

    def run(self, fold: Fold) -> tuple[Array, Array]:
        mean, variance = replace(self.trials, hold=True).run(Fold(self.stations[fold.test]))
        return mean[: self.components], variance[: self.components]


def _scores(
    outcome: Outcome, one: Observation, stations: Indices, threshold: float | None
) -> xr.Dataset:
    """The usual result for one set, whose stations are these among all."""
    trials, kind = cast(MixedTrials, outcome.runner), type(one).__name__
    names = one._needs() if isinstance(one, Displacement) else (kind.lower(),)
    domain = trials.whole.domain
    units = f"({domain.units})/m" if isinstance(one, Tiltmeter) else domain.units
    own = [np.isin(fold.test, stations) for fold in outcome.folds]
    part = Outcome(
        _OneSet(trials, stations, len(names)),
        [Fold(f.test[mine] - stations[0]) for f, mine in zip(outcome.folds, own, strict=True)],
        outcome.forecasts[:, : len(names), np.concatenate(own)],
        outcome.procedure,
    )
    table = trials.layout.stations[stations].select(slice(len(names)))
    domain = replace(domain, components=names, units=units)
    result = part.tabulated(domain, table, threshold, "observation", required=False)
    return result.assign_attrs(kind=kind)
