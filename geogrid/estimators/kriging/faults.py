"""A fault map in a fit: reading it, recording what was estimated, and the table of slip rates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._runtime import require_memory
from ..._typing import Array, Channels
from ...contract.domain import Domain
from ...contract.outputs.metadata import point_coordinates
from ...geodesy.moment import RIGIDITY, moment_units
from ...geodesy.projection import on_map
from ...geodesy.surface import Sites
from ...geodesy.units import MOTIONS
from ...model.data import Data, Model
from ...model.faults.dislocations import Dislocations
from ...model.faults.fault import from_geojson, to_geojson
from ...model.faults.slip import DEPTH, USUAL_DEPTH, FaultSlip, MappedFaults, Modes
from ...model.terms import Parameters, Term
from ...model.trend import named_trend
from ...solvers.dense import Dense
from ...solvers.factor import Design
from ...solvers.large.patches import Patches
from ...solvers.sampling import spacing
from ...solvers.solution import Solution

#: Slip may change along a fault as finely as the stations can see, down to two locking depths.
_SPACINGS_A_SECTION, _SHORTEST_SECTION = 1.5, 25e3
#: The data see a fault if they cut the spread of its departure from the map below this share.
_SEEN = 0.9


@dataclass(frozen=True, eq=False)
class FaultMap:
    """The faults near a network, and what is known of their slip."""

    faults: MappedFaults
    #: Sentences on what was read and what was left out.
    notes: list[str]
    #: The weight of each pattern of slip, and the locking depth with its error, once estimated.
    fitted: dict[str, float] | None
    section_length: float

    @classmethod
    def read(cls, source: Any, fields: Any, domain: Domain, data: Data) -> FaultMap:
        """From anything that ``fault_map`` may be, the record of an earlier fit included."""
        from ...io.faults import read_fault_map

        if domain.units not in MOTIONS:
            raise ValueError("A fault map needs to know the unit of the data. Give units='mm/yr'.")
        if isinstance(source, Mapping) and "fitted" in source:
            faults, notes, fitted = from_geojson(source), list[str](), dict(source["fitted"])
            length, spread = fitted.pop("section length"), fitted.pop("spread")
        else:
            faults, notes = read_fault_map(source, domain.surface, cast(Any, domain.region), fields)
            length = max(_SPACINGS_A_SECTION * spacing(data), _SHORTEST_SECTION)
            fitted, spread = None, _spread(data, domain.components)
        sections = Dislocations(domain.surface, faults, USUAL_DEPTH, length)
        require_memory(
            200.0 * len(sections) ** 2,
            f"The slip of {len(faults):,} faults",
            "Fit one region at a time, or leave the minor faults out of the map.",
        )
        unit = MOTIONS["mm/yr"].metres / MOTIONS[domain.units].metres
        return cls(MappedFaults(sections, unit, spread), notes, fitted, length)

    @property
    def term(self) -> Term:
        if self.fitted is None:
            return self.faults
        return self.faults.combined(self.fitted, self.fitted[DEPTH])

    def estimated(self, model: Model, settled: Parameters) -> tuple[FaultMap, Model]:
        """The map with the model's weights, and the model with its patterns as one term."""
        if self.fitted is not None:
            return self, model
        fitted = dict.fromkeys(self.faults.patterns, 0.0)
        for term in (term for term in model.random if isinstance(term, FaultSlip)):
            fitted[term.pattern] += float(term.variance)
        fitted |= {
            DEPTH: settled.get(DEPTH, USUAL_DEPTH),
            "depth error": settled.get("depth error", 0),
        }
        known = replace(self, fitted=fitted)
        others = [term for term in model.terms if not isinstance(term, FaultSlip)]
        return known, replace(model, terms=(*others, known.term))

    def record(self) -> dict[str, Any]:
        """GeoJSON that gives the same term again, with nothing left to estimate."""
        scales = {"section length": self.section_length, "spread": self.faults.spread}
        return to_geojson(self.faults.dislocations.faults) | {
            "fitted": (self.fitted or {}) | scales
        }

    def table(self, solution: Solution, domain: Domain) -> xr.Dataset:
        """See :meth:`geogrid.Kriging.fault_slip`."""
        (term,) = (term for term in solution.model.random if isinstance(term, FaultSlip))
        sections, fitted = term.modes.dislocations, self.fitted or {}
        faults, length = sections.faults, np.bincount(sections.fault, sections.length)
        # Each section's share in the mean along its fault, (faults, sections).
        share = np.eye(len(faults))[:, sections.fault] * sections.length / length[:, None]
        modes = np.tensordot(share, term.modes.root.reshape(len(sections), 2, -1), 1)
        middle = domain.surface.sites_at(share @ sections.position)
        slip, covariance = _posterior(solution, term, modes, middle)
        prior = share @ self.faults.departures(fitted).reshape(len(sections), -1)
        seen = np.einsum("nii->n", covariance) < _SEEN**2 * (prior**2).sum(axis=1)

        # A deeper fault needs more slip to fit the same data, so the depth's error is the rate's.
        deeper = sections.at_depth(fitted[DEPTH] + fitted["depth error"])
        other = FaultSlip(Modes(deeper, term.modes.root))
        model = replace(
            solution.model, terms=tuple(other if t is term else t for t in solution.model.terms)
        )
        again = (Patches if isinstance(solution, Patches) else Dense)(model, solution.data)
        shift = _posterior(again, other, modes, middle)[0] - slip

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
        attributes = {"explained": _explained(solution, term), "notes": " ".join(self.notes)}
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


def _posterior(
    solution: Solution, term: FaultSlip, modes: Array, middle: Sites
) -> tuple[Array, Array]:
    """Each fault's strike and dip slip, (n, 2), and their covariance, from its (n, 2, modes)."""

    def from_dense(dense: Dense, rows: Array) -> Array:
        seen = np.vstack([term.modes.read(one.functional) for one in dense.data.sets])
        cross = np.vstack(list(rows)) @ seen.T
        slip = (cross @ dense.coefficients).reshape(-1, 2, 1)
        no_trend = np.zeros((len(cross), dense.design.basis.shape[1]))
        learnt = dense.factor.error_terms(cross, no_trend)[2].reshape(len(rows), 2, -1)
        covariance = rows @ rows.swapaxes(1, 2) - learnt @ learnt.swapaxes(1, 2)
        return np.moveaxis(np.concatenate([slip, covariance], axis=2), 0, -1)

    if isinstance(solution, Patches):
        both = solution.blend(on_map(middle)[0], modes, (2, 3), from_dense, "Slip rates")
    else:
        both = from_dense(cast(Dense, solution), modes)
    return both[:, 0].T, np.moveaxis(both[:, 1:], -1, 0)


def _explained(solution: Solution, term: FaultSlip) -> float:
    """The share of the data's variance about the trend that the estimated slip takes away."""
    if isinstance(solution, Patches):
        sites = solution.data.sets[0].functional.sites
        solution = solution.covering(sites, sites.surface.extent)
    data = solution.data
    seen = np.vstack([term.modes.read(one.functional) for one in data.sets])
    left = data.values - seen @ (cast(Dense, solution).coefficients @ seen)
    trend = Design(data.design(*solution.model.fixed)).basis
    before, after = (np.sum((y - trend @ (y @ trend)) ** 2) for y in (data.values, left))
    return float(np.clip(1 - after / (before or np.inf), 0, 1))
