"""The one path from sets of observations to a fitted kriging model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._typing import Array
from ..._wording import warn
from ...contract.domain import Domain
from ...contract.fit import ModelFit
from ...contract.inputs import Stations
from ...contract.tables import Partitions
from ...geodesy.units import MOTIONS
from ...model.data import Data, Model, Noise
from ...model.faults.slip import Slip, SlipMotion
from ...model.kernels.base import Kernel, Sum
from ...model.kernels.description import describe
from ...model.solutions import OwnFrame, SiteError
from ...model.terms import Term
from ...solvers.sampling import spacing
from ...solvers.solution import Solution
from ...solvers.solve import BySize
from ...tuning.copies import Copies, merged
from ...tuning.problem import Problem
from ...tuning.steps import Tuned, estimate_model
from . import faults, interfaces, slip, tracks
from .frames import FrameEstimates, frame_table, warn_of_untied
from .large import InTiles
from .options import Options
from .outliers import (
    Records,
    outlier_table,
    warn_of_gross_outliers,
    warn_of_unmatched,
    with_outliers,
)
from .trends import chosen_trend, covariate_terms, with_datum


class InMemory:
    """Sets of observations that are tuned and solved together, with the terms that they own."""

    subsets = stations = None
    #: The frames of the sets, if they are not terms of the model.
    alignment: FrameEstimates | None = None

    def __init__(
        self, domain: Domain, data: Data, options: Options, terms: Sequence[Term] = ()
    ) -> None:
        self.domain, self.data, self.terms = domain, data, terms
        self.solver = BySize("dense" if domain.covariates else options.solver)
        self.solver.check_memory(data)
        data = merged(data, options.noise_so_far(data.group_rows()))
        self._copies = Copies(with_outliers(data, options.outliers))
        #: The data on which the model is estimated: each measurement once.
        self.distinct = self._copies.distinct

    def solve(self, problem: Problem, tuned: Tuned) -> tuple[Solution, pd.DataFrame]:
        """The solution for all the data, and the table of outliers."""
        data = self._copies.sharing(tuned.data)
        return self.solver(tuned.model, data), outlier_table(data)


def fit_model(sets: InMemory | InTiles, options: Options) -> KrigingFit:
    """Choose the terms, estimate their hyperparameters, and solve."""
    domain, data = sets.domain, sets.data
    trend_name, trend, if_undetermined = chosen_trend(options, domain, data)
    biases = [term for term in sets.terms if not isinstance(term, OwnFrame)]
    trends, datum = with_datum(trend, biases, domain, data)
    terms = (
        *trends,
        *sets.terms,
        *covariate_terms(domain, data, options.solver),
        *_slip_terms(options, domain, data),
    )
    scales, floors = options.noise_by_group(data.group_rows())
    robust_by_default = options.robust == "auto" and not (options.kernel or scales or floors)
    robust = options.robust is True or robust_by_default
    problem = Problem(
        sets.distinct,
        domain.components,
        terms,
        options.kernel,
        scales,
        floors,
        robust,
        sets.subsets,
        spacing(data) if sets.subsets is None and len(data.sets) > 1 else None,
    )
    _warn_of_guesses(problem)

    solution, outliers = sets.solve(problem, estimate_model(problem))
    alignment = sets.alignment or FrameEstimates.of(solution)
    if alignment:
        warn_of_untied(frame_table(solution, alignment, domain))
    if datum:
        warn(datum)
    warn_of_unmatched(options.outliers, outliers)
    if robust_by_default:
        warn_of_gross_outliers(outliers)
    return KrigingFit(
        domain=sets.domain,
        field=solution,
        parameters={},
        attributes={"datum": datum} if datum else None,
        if_undetermined=if_undetermined,
        solver=partial(_solve_again, sets.solver, outliers.to_dict("records")),
        trend_name=trend_name,
        outliers=outliers,
        stations=sets.stations,
        alignment=alignment,
    )


def _slip_terms(options: Options, domain: Domain, data: Data) -> list[Term]:
    """The terms of an earlier fit's records, or else one open term for all that slips."""
    if options.fault_map is None and not options.interfaces:
        return []
    if domain.units not in MOTIONS:
        raise ValueError("Faults need to know the unit of the data. Give units='mm/yr'.")
    unit = MOTIONS["mm/yr"].metres / MOTIONS[domain.units].metres
    found = [interfaces.read(given, domain, data, unit) for given in options.interfaces]
    if options.fault_map is not None and (mapped := faults.read(options, domain, data, unit)):
        found.append(mapped)
    if all(isinstance(one, SlipMotion) for one in found):
        return cast(list[Term], found)
    slips = [cast(Slip, one.reported) if isinstance(one, SlipMotion) else one for one in found]
    return [slip.UnknownSlip(slips, slip.spread(data, domain.components))]


@dataclass(frozen=True, eq=False, kw_only=True)
class KrigingFit(ModelFit):
    """All that a fitted :class:`geogrid.Kriging` knows."""

    trend_name: Any
    outliers: pd.DataFrame
    #: The pixels of each InSAR track, which the solution holds only as means over cells.
    tracks: Sequence[tracks.TrackCells] = ()
    #: For a fit in tiles, whose solution holds only means: a function that gives all stations.
    stations: Callable[[], Stations] | None = None
    alignment: FrameEstimates | None = None

    def noise_variance(self, formal: Array) -> Array:
        """With named sets, that of the first; with the error that a site's solutions share."""
        model, variances = self.solution.model, []
        for group, own in zip(self.groups(), formal, strict=True):
            named = (noise for name, noise in model.noise.items() if name.endswith(f" {group}"))
            scale, floor = model.noise.get(group) or next(named, Noise())
            shared = (
                t.variance for t in model.of_kind(SiteError) if t.components in (group, "all")
            )
            variances.append(scale**2 * own + floor**2 + sum(shared))
        return np.array(variances)

    @property
    def kernel(self) -> Kernel:
        """The covariance of the field, without that of slip."""
        terms = tuple(term for term in self.solution.model.kernel.terms if term.radial)
        return terms[0] if len(terms) == 1 else Sum(terms)

    def estimated(self) -> dict[str, Any]:
        """The arguments of :class:`geogrid.Kriging` that give this model with no estimation."""
        model, blocks = self.solution.model, self.domain.blocks
        return {
            "trend": self.trend_name,
            "noise_scale": {group: float(noise.scale) for group, noise in model.noise.items()},
            "noise_floor": {group: float(noise.floor) for group, noise in model.noise.items()},
            "kernel": describe(self.kernel),
            "robust": self.outliers.to_dict("records") or False,
            "blocks": blocks and blocks.geojson(),
            "track_errors": tracks.error_records(self.tracks, model),
            "fault_map": faults.fitted_map(model),
            "interfaces": interfaces.fitted_interfaces(model, self.domain.units),
        }

    def record(self) -> dict[str, Any]:
        """The terms and the data, for a saved model. Loading it solves them again."""
        names = ["domain", "attributes", "had_errors", "if_undetermined"]
        names += ["trend_name", "outliers", "tracks", "alignment"]
        return {name: getattr(self, name) for name in names} | {
            "model": self.solution.model,
            "data": self.stations() if self.stations else self.solution.data,
            "solver": self.solution.solver,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], options: Options) -> KrigingFit:
        model, data, solver = (record.pop(name) for name in ("model", "data", "solver"))
        outliers, solver = record["outliers"].to_dict("records"), BySize(solver)
        if isinstance(data, Stations):
            options = replace(options, robust=outliers)
            tiles = InTiles(record["domain"], Partitions.of(data), options)
            record |= {"field": tiles.solution(model, outliers), "stations": tiles.stations}
        else:
            record["field"] = solver(model, data)
        return cls(**record, parameters={}, solver=partial(_solve_again, solver, outliers))


def _solve_again(solver: BySize, outliers: Records, model: Model, data: Data) -> Solution:
    """Solve for other stations, as in a fold. The outliers that were found stay down-weighted."""
    copies = Copies(with_outliers(data, outliers))
    return solver(model, copies.sharing(copies.distinct))


def _warn_of_guesses(problem: Problem) -> None:
    if problem.kernel is None and problem.freedom < 3:
        warn(
            f"{len(problem.data)} stations are too few to estimate a model, so the uncertainty is "
            "a guess, or that of the trend alone. Add stations, or give kernel= and noise_floor=."
        )
    if problem.kernel is None and problem.flat_part:
        warn(
            f"Every {problem.flat_part} value is the same, as placeholders are, or lies exactly "
            "on the trend. The uncertainty of that part of the field means nothing."
        )
