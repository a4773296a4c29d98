"""A fault map in a fit: reading it, recording what was estimated, and the table of slip rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ..._runtime import require_memory
from ..._typing import Array, Channels
from ...contract.domain import Domain
from ...contract.fit import ModelFit
from ...contract.outputs.metadata import point_coordinates
from ...geodesy.moment import RIGIDITY, moment_units
from ...geodesy.surface import Surface
from ...geodesy.units import MOTIONS
from ...io.faults import read_fault_map
from ...io.faults.sources import is_path
from ...model.data import Data, Model
from ...model.faults.dislocations import Dislocations
from ...model.faults.fault import Fault, from_geojson, to_geojson
from ...model.faults.slip import FaultSlip, Modes
from ...model.terms import Free, OpenTerm, Parameters, RandomTerm, Steps, Term
from ...model.trend import named_trend
from ...solvers.factor import Design
from ...solvers.sampling import spacing
from ...solvers.solution import Solution
from ...solvers.solve import BySize
from ...tuning.problem import Key
from ...tuning.search import log_likelihood
from ...tuning.steps import Guess, search
from .options import Options

#: The name of the parameter, and its value until it is estimated: that of continental crust.
DEPTH, USUAL_DEPTH = "locking depth", 13e3
#: How a section's departure from the map divides: its own, its fault's, and that of its region.
_OWN, _OF_FAULT, _OF_REGION = 0.2, 0.4, 0.4
#: Metres over which parallel faults slip alike: a few times the length of a large rupture.
_REGION = 100e3
#: The slip that is expected in each pattern: as a share of the map's rates where it has them, or
#: else of the spread of the data. The data can overrule each by a factor of a hundred or more.
_EXPECTED = {
    "mapped rates": 1.0,
    "departures from the rates": 0.5,
    "mapped rakes": 0.3,
    "unknown rates": 0.3,
    "off the rakes": 0.05,
    "unknown rakes": 0.3,
}
#: The prior spread of ln(locking depth): two faults in three are locked to between 7 and 24 km.
_DEPTH_SPREAD = 0.6
#: Slip may change along a fault as finely as the stations can see, down to two locking depths.
_SPACINGS_A_SECTION, _SHORTEST_SECTION = 1.5, 25e3
#: The data see a fault if they cut the spread of its departure from the map below this share.
_SEEN = 0.9


@dataclass(frozen=True, eq=False)
class MappedFaults(OpenTerm):
    """Slip whose patterns have unknown weights."""

    surface: Surface
    faults: Sequence[Fault]
    section_length: float
    #: One mm/yr in the unit of the data, and the spread of the data.
    unit: float
    spread: float
    #: Sentences on what was read and what was left out.
    notes: list[str]
    signal = True

    @cached_property
    def dislocations(self) -> Dislocations:
        return Dislocations(self.surface, self.faults, USUAL_DEPTH, self.section_length)

    @cached_property
    def patterns(self) -> dict[str, Array]:
        """The root of the covariance of each pattern that this map has sections for."""
        sections = self.dislocations
        stated = [(fault.slip_rate, fault.rake) for fault in sections.faults]
        rate, rake = np.array(stated, float)[sections.fault].T
        raked, rated = ~np.isnan(rake), rate > 0  # maps write 0 for a rate that nobody knows
        angle, rate = np.radians(np.nan_to_num(rake)), self.unit * np.nan_to_num(rate)
        along = np.column_stack([np.cos(angle), np.sin(angle)])
        across, size = along[:, ::-1] * [-1, 1], np.where(rated, rate, self.spread)
        correlation = _correlation(sections)

        def together(chosen: Array, direction: Array) -> Array:
            return ((chosen * size)[:, None] * direction).reshape(-1, 1)

        def apart(chosen: Array, direction: Array) -> Array:
            root = np.zeros((len(sections), chosen.sum()))
            root[chosen] = np.linalg.cholesky(correlation[np.ix_(chosen, chosen)])
            return together(chosen, direction) * root.repeat(2, axis=0)

        patterns = {
            "mapped rates": together(raked & rated, along),
            "departures from the rates": apart(raked & rated, along),
            "mapped rakes": together(raked & ~rated, along),
            "unknown rates": apart(raked & ~rated, along),
            "off the rakes": apart(raked, across),
            "unknown rakes": np.hstack([apart(~raked, along), apart(~raked, across)]),
        }
        return {name: root for name, root in patterns.items() if root.any()}

    def ranges(self) -> dict[str, Free]:
        starts = {name: _EXPECTED[name] ** 2 for name in self.patterns}
        return {name: Free(v, v / 1e8, v * 1e6, spread=3.0) for name, v in starts.items()}

    def terms(self, values: Parameters) -> list[RandomTerm]:
        modes = _modes(self, values.get(DEPTH, USUAL_DEPTH))
        return [FaultSlip(modes[name], name, variance=values[name]) for name in modes]

    def steps(self) -> Steps:
        # A fault map always lacks some faults, whose sharp strain the few stations near them hide.
        # The mapped ones supply the smooth strain that averaging would add.
        return Steps(last=(self._choose_depth,), needs_short_scale=True, allows_averaging=False)

    def _choose_depth(self, guess: Guess) -> Guess:
        """Give the faults the posterior mean of their locking depth, and note its spread."""
        found, subsets, key = guess.estimate.parameters, guess.subsets, Key(self.name, DEPTH)
        logs = np.log(USUAL_DEPTH) + _DEPTH_SPREAD * np.array([-2.4, -1.2, -0.5, 0, 0.5, 1.2])
        models = [guess.candidate.build(found | {key: depth}) for depth in np.exp(logs)]
        evidence = [log_likelihood(model, subsets) for model in models]
        fine = np.linspace(logs[0], logs[-1], 200)
        prior = ((fine - np.log(USUAL_DEPTH)) / _DEPTH_SPREAD) ** 2 / 2
        weights = softmax(CubicSpline(logs, evidence)(fine) - prior)
        depth = float(weights @ np.exp(fine))
        error = float(np.sqrt(weights @ (np.exp(fine) - depth) ** 2))
        settled = {key: depth, Key(self.name, "depth error"): error}
        return search(replace(guess.candidate, settled=settled), guess.data, found)

    def finished(self, terms: tuple[Term, ...], values: Parameters) -> tuple[Term, ...]:
        fitted = {term.pattern: term.variance for term in terms if isinstance(term, FaultSlip)}
        fitted |= {name: values[name] for name in (DEPTH, "depth error")}
        return *(term for term in terms if not isinstance(term, FaultSlip)), self.combined(fitted)

    def departures(self, weights: Mapping[str, float]) -> Array:
        """The root of the prior without the patterns that all faults share."""
        own = [
            (name, root) for name, root in self.patterns.items() if not name.startswith("mapped")
        ]
        return np.hstack([np.sqrt(weights[name]) * root for name, root in own])

    def combined(self, weights: Mapping[str, float]) -> FittedSlip:
        """All patterns as one term with as few modes as hold 99.9% of each section's variance."""
        root = np.hstack([np.sqrt(weights[name]) * own for name, own in self.patterns.items()])
        size = np.linalg.norm(root.reshape(len(self.dislocations), -1), axis=1).repeat(2)
        unit = root / np.where(size > 0, size, 1)[:, None]
        values, vectors = np.linalg.eigh(unit @ unit.T)
        kept = values > 1e-3
        root = size[:, None] * vectors[:, kept] * np.sqrt(values[kept])
        modes = Modes(self.dislocations.at_depth(weights[DEPTH]), root)
        return FittedSlip(modes, source=self, fitted=weights)


def _correlation(sections: Dislocations) -> Array:
    """Slip carries over along a fault, and to faults that lie near it and run the same way."""
    strike = np.radians(sections.strike)
    near = np.exp(-cdist(sections.position, sections.position) / _REGION)
    region = near * np.cos(strike[:, None] - strike) ** 2
    same = sections.fault[:, None] == sections.fault
    return _OWN * np.eye(len(sections)) + _OF_FAULT * same + _OF_REGION * region


@lru_cache(maxsize=8)
def _modes(faults: MappedFaults, depth: float) -> dict[str, Modes]:
    sections = faults.dislocations.at_depth(depth)
    return {name: Modes(sections, root) for name, root in faults.patterns.items()}


@dataclass(frozen=True, kw_only=True)
class FittedSlip(FaultSlip):
    """All patterns of a map as one term, with the weights and the depth that were estimated."""

    source: MappedFaults
    fitted: Mapping[str, float] = field(compare=False)

    def record(self) -> dict[str, Any]:
        return {"source": self.source, "fitted": self.fitted, "variance": self.variance}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> FittedSlip:
        return replace(record["source"].combined(record["fitted"]), variance=record["variance"])


def terms(options: Options, domain: Domain, data: Data) -> list[Term]:
    """The term of anything that ``fault_map`` may be, the record of an earlier fit included."""
    if (source := options.fault_map) is None:
        return []
    if domain.units not in MOTIONS:
        raise ValueError("A fault map needs to know the unit of the data. Give units='mm/yr'.")
    if isinstance(source, Mapping) and "fitted" in source:
        faults, notes, fitted = from_geojson(source), list[str](), dict(source["fitted"])
        length, spread = fitted.pop("section length"), fitted.pop("spread")
    else:
        region = cast(Any, domain.region)
        faults, notes = read_fault_map(source, domain.surface, region, options.fault_fields)
        length = max(_SPACINGS_A_SECTION * spacing(data), _SHORTEST_SECTION)
        fitted, spread = None, _spread(data, domain.components)
    unit = MOTIONS["mm/yr"].metres / MOTIONS[domain.units].metres
    mapped = MappedFaults(domain.surface, faults, length, unit, spread, notes)
    require_memory(
        200.0 * len(mapped.dislocations) ** 2,
        f"The slip of {len(faults):,} faults",
        "Fit one region at a time, or leave the minor faults out of the map.",
    )
    return [mapped if fitted is None else mapped.combined(fitted)]


def fitted_map(model: Model) -> dict[str, Any] | None:
    """GeoJSON that gives the model's slip term again, with nothing left to estimate."""
    for term in model.of_kind(FittedSlip):
        scales = {"section length": term.source.section_length, "spread": term.source.spread}
        return to_geojson(term.source.faults) | {"fitted": {**term.fitted, **scales}}
    return None


def stored_settings(source: Any, model: Model) -> dict[str, Any]:
    """For a saved model: of a map that is no file, only the faults that the fit used."""
    sources = source if isinstance(source, list | tuple) else [source]
    if source is None or all(map(is_path, sources)):
        return {}
    (term,) = model.of_kind(FittedSlip)
    return {"fault_map": to_geojson(term.source.faults), "fault_fields": None}


def slip_table(fit: ModelFit) -> xr.Dataset:
    """See :meth:`geogrid.Kriging.fault_slip`."""
    solution, domain = fit.solution, fit.domain
    if not solution.model.of_kind(FittedSlip):
        raise ValueError("This model has no faults. Give fault_map=; for blocks, use slip().")
    (term,) = solution.model.of_kind(FittedSlip)
    sections, fitted = term.modes.dislocations, term.fitted
    faults, length = sections.faults, np.bincount(sections.fault, sections.length)
    # Each section's share in the mean along its fault, (faults, sections).
    share = np.eye(len(faults))[:, sections.fault] * sections.length / length[:, None]
    modes = np.tensordot(share, term.modes.root.reshape(len(sections), 2, -1), 1)
    middle = domain.surface.sites_at(share @ sections.position)
    slip, covariance = solution.posterior(term).coefficients(modes, middle)
    slip, covariance = slip.T, np.moveaxis(covariance, -1, 0)
    prior = share @ term.source.departures(fitted).reshape(len(sections), -1)
    seen = np.einsum("nii->n", covariance) < _SEEN**2 * (prior**2).sum(axis=1)

    # A deeper fault needs more slip to fit the same data, so the depth's error is the rate's.
    deeper = sections.at_depth(fitted[DEPTH] + fitted["depth error"])
    other = FaultSlip(Modes(deeper, term.modes.root), variance=term.variance)
    model = replace(
        solution.model, terms=tuple(other if t is term else t for t in solution.model.terms)
    )
    again = BySize(solution.solver)(model, solution.data)
    shift = again.posterior(other).coefficients(modes, middle).mean.T - slip

    rate, angle = np.hypot(*slip.T), np.arctan2(slip[:, 1], slip[:, 0])
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    along, across = np.sqrt(np.einsum("ain,nij,ajn->an", turn, covariance, turn).clip(0))
    faster, aside = np.einsum("ain,ni->an", turn, shift)
    depth, depth_std = share @ sections.depth, share @ (deeper.depth - sections.depth)
    locked = share @ ((1 - sections.creep) / np.sin(np.radians(sections.dip)))
    moment = RIGIDITY * length * locked * MOTIONS[domain.units].metres  # of unit depth and rate
    moment_std = moment * np.hypot(depth * along, depth * faster + depth_std * rate)
    rake_std = np.arctan2(np.hypot(across, aside), rate)
    columns = {
        "slip_rate": (rate, np.hypot(along, faster), domain.units),
        "rake": (np.degrees(angle), np.degrees(rake_std), "degree"),
        "locking_depth": (depth, depth_std, "m"),
        "moment_rate": (moment * depth * rate, moment_std, moment_units(domain.units)),
    }
    variables: dict[str, Any] = {"name": ("fault", [fault.name for fault in faults])}
    for name, (value, std, units) in columns.items():
        variables[name] = "fault", value, {"units": units}
        variables[f"{name}_std"] = "fault", std, {"units": units}
    places = point_coordinates(domain.surface, "fault", *domain.coordinates(middle)[:2])
    attributes = {"explained": _explained(solution, term), "notes": " ".join(term.source.notes)}
    return xr.Dataset(variables | {"seen": ("fault", seen)}, places, attributes)


def _spread(data: Data, components: Channels) -> float:
    """The typical difference between neighbouring values, in any reference frame."""
    one = max(data.sets, key=lambda one: (one.functional.weights is None, one.values.size))
    if len(one) < 2:
        return float(np.abs(one.values).max()) or 1.0
    position, values = one.functional.position, one.values.ravel()
    rigid = Design(Data((one,)).design(named_trend("rigid", components))).basis
    values = (values - rigid @ (values @ rigid)).reshape(one.values.shape)
    some = np.arange(0, len(one), 1 + len(one) // 2000)
    nearest = KDTree(position).query(position[some], min(5, len(one)))[1][:, -1]
    return float(np.sqrt(np.mean((values[:, some] - values[:, nearest]) ** 2))) or 1.0


def _explained(solution: Solution, term: FaultSlip) -> float:
    """The share of the data's variance about the trend that the estimated slip takes away."""
    data, slip = solution.data, solution.posterior(term)
    left = data.values - np.concatenate([slip.mean(one.functional).ravel() for one in data.sets])
    trend = Design(data.design(*solution.model.fixed)).basis
    before, after = (np.sum((y - trend @ (y @ trend)) ** 2) for y in (data.values, left))
    return float(np.clip(1 - after / (before or np.inf), 0, 1))
