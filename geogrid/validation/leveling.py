"""Predict levelled sections from the rest of their network.

A section that is left out stays in the adjustment, with a sigma so large that it has no say. The
network then keeps its shape and its datum. The section's residual gives its prediction, and its
redundancy the variance of that prediction.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import DisjointSet
from sklearn.base import clone

from .._typing import Array, Coordinates, Indices
from ..contract.inputs import Stations
from ..estimators.leveling.estimator import LevelingAdjustment
from .folds import Fold, Plan, held_out_rows
from .outcome import Outcome

#: A muted section has this many times the usual sigma. It then moves a prediction that is good to
#: 100 sigmas by 1e-4 of its error, and eight digits of its redundancy are left for the variance.
_MUTED = 1e4
#: The usual sigma in metres where none is stated: that of a kilometre of levelling.
_USUAL_SIGMA = 1e-3


def validate_sections(
    model: LevelingAdjustment,
    marks: Any,
    observations: Any,
    fixed: Mapping[Any, float] | None,
    plan: Plan,
) -> xr.Dataset:
    """See :func:`geogrid.cross_validate`. Each section lies halfway between its marks."""
    whole = clone(model).fit(marks, observations, fixed=fixed)
    table = whole.residuals_
    sections = Stations(_middles(whole), table[["height_difference"]].to_numpy().T, None)
    domain = replace(whole._fit.domain, components=("height_difference",), units="m")
    folds = plan.folds(sections, domain.surface)
    trials = SectionTrials(whole, marks, pd.DataFrame(observations), fixed, plan.holds_parameters)
    outcome = Outcome.of(trials, folds, trials.closed_form(folds), plan.client)
    result = outcome.tabulated(domain, sections, plan.outlier_threshold, "section")
    rows = result["station"].to_numpy()
    labels = {name: ("station", table[name].to_numpy()[rows]) for name in ("from", "to", "date")}
    return result.assign_coords(labels).assign_attrs(method=type(model).__name__)


def _middles(model: LevelingAdjustment) -> Coordinates:
    domain, places = model._fit.domain, model.heights().set_index("mark").iloc[:, :2]
    start, end = (
        domain.sites(tuple(places.loc[model.residuals_[side]].to_numpy().T)).position
        for side in ("from", "to")
    )
    return domain.surface.coordinates((start + end) / 2, domain.meridian)


@dataclass(frozen=True, eq=False)
class SectionTrials:
    """Everything needed to run any fold, on any machine."""

    #: The adjustment of all sections.
    whole: LevelingAdjustment
    marks: Any
    observations: pd.DataFrame
    fixed: Mapping[Any, float] | None
    #: Whether every fold keeps the parameters and the variance factor of ``whole``.
    hold: bool

    def closed_form(self, folds: Sequence[Fold]) -> Array | None:
        """Forecasts (2, 1, rows) from the one adjustment, if sections are left out one by one."""
        if not (self.hold and all(len(f.test) == 1 and f.train is None for f in folds)):
            return None
        table = self.whole.residuals_.iloc[held_out_rows(folds)]
        redundancy = table["redundancy"].where(table["standardized"].notna())
        predicted = table["height_difference"] - table["residual"] / redundancy
        return np.array([predicted, table["sigma"] ** 2 / redundancy])[:, None]

    def run(self, fold: Fold) -> tuple[Array, Array]:
        """The predictions (1, rows) of a fold's test sections, and their errors' variances."""
        count = len(self.observations)
        test, train = fold.test, fold.training(count)
        tied = self._are_tied(test, train)
        try:
            tuned = self.whole if self.hold else self._tuned(train)
            table = self._residuals(train, tuned)
            redundancy = np.where(tied, table["redundancy"].to_numpy()[test], np.nan)
            # These shares add up to the number of unknowns that only muted sections determine.
            if np.nansum(1 - redundancy) > 0.5 or tuned.single_epoch_ > self.whole.single_epoch_:
                raise ValueError("They do not determine the velocity surface. Leave out fewer.")
        except ValueError as error:
            raise fold.failure(count, "sections", error) from error
        predicted = table["height_difference"].to_numpy()[test]
        predicted = predicted - table["residual"].to_numpy()[test] / redundancy
        # Each adjustment scales all sigmas by its own variance factor. That of ``tuned`` counts.
        sigma, muted = self.whole.residuals_["sigma"].to_numpy(), table["sigma"].to_numpy()
        wanted = tuned.residuals_["sigma"].iloc[train[0] if self.hold else 0]
        noise, muted = (own[test] * wanted / own[train[0]] for own in (sigma, muted))
        return predicted[None], (noise**2 + muted**2 * (1 / redundancy - 1))[None]

    def _network(self, rows: Indices) -> tuple[DisjointSet, Array]:
        """The sets of marks that these sections connect, and the two marks of every section."""
        ends = self.whole.residuals_[["from", "to"]].to_numpy()
        parts = DisjointSet(ends.ravel())
        for start, end in ends[rows]:
            parts.merge(start, end)
        return parts, ends

    def _are_tied(self, test: Indices, train: Indices) -> Array:
        """Whether the ends of each test section are connected, if only by known heights."""
        parts, ends = self._network(train)
        datum = self.whole.datum_residuals_.dropna(subset="height")["mark"]
        held = datum if self.whole.datum == "given" else []  # a free adjustment holds no height
        for pair in pairwise(mark for mark in held if mark in parts):
            parts.merge(*pair)
        return np.array([parts.connected(*pair) for pair in ends[test]])

    def _links(self, train: Indices) -> list[int]:
        """The fewest other sections that join these into the whole network, closing no loop."""
        parts, ends = self._network(train)
        return [row for row, pair in enumerate(ends) if parts.merge(*pair)]

    def _tuned(self, train: Indices) -> LevelingAdjustment:
        """An adjustment whose parameters are estimated from these sections alone."""
        table = self._muted(train).iloc[[*train, *self._links(train)]]
        return self._adjusted(table, reference_epoch=self.whole.reference_epoch_)

    def _residuals(self, train: Indices, tuned: LevelingAdjustment) -> pd.DataFrame:
        """The residuals of all sections, from these and the parameters of ``tuned``."""
        table = self._muted(train)
        # Muted sections add degrees of freedom but no misfit. That would shrink the variance
        # factor, which weighs the levelling against the datum. Two more muted runs of one section
        # supply the misfit, and move nothing, as their errors are equal and opposite.
        pair = self._muted(train[:0]).iloc[[train[0]] * 2]
        freedom = len(table) + 2 - len(train) - len(self._links(train))
        misfit = freedom * np.nan_to_num(tuned.variance_factor_, nan=1.0)
        offset = np.sqrt(misfit / 2) * pair["sigma"].to_numpy() * [1, -1]
        pair = pair.assign(height_difference=pair["height_difference"].astype(float) + offset)
        return self._adjusted(pd.concat([table, pair]), **tuned._fit.parameters).residuals_

    def _muted(self, train: Indices) -> pd.DataFrame:
        """The observations, with all but these muted."""
        stated = pd.to_numeric(self.observations.reindex(columns=["sigma"])["sigma"]).astype(float)
        sigma = np.full(len(stated), _MUTED * stated.fillna(_USUAL_SIGMA).median())
        sigma[train] = stated.to_numpy()[train]
        return self.observations.assign(sigma=sigma)

    def _adjusted(self, table: pd.DataFrame, **parameters: Any) -> LevelingAdjustment:
        model = clone(self.whole).set_params(**parameters)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # ``whole`` gave them
            return model.fit(self.marks, table, fixed=self.fixed)
