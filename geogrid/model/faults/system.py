"""Slip, locking and creep on the faults of a map: their unknowns, and what is known beforehand.

The likelihood cannot tell slip on a fault from a smooth field that has the same far-field step. The
split comes from these priors: slip passes from fault to fault, has the sense of its rake, is near
the map's rate if there is one, and is large on few faults.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._storable import Storable
from ..._typing import Array, Indices
from .mixtures import Evidence, Mixture
from .sections import FaultSections


class _Expected(NamedTuple):
    """The priors that differ between the faults of a block model and faults that stand alone."""

    #: As shares of a fault's rate: how far its slip departs from the mean along the rake and across
    #: it, and how far that mean lies across the rake.
    departures: tuple[float, float]
    off_rake: float
    #: The spread of the ln(depth) that all faults share, and of each segment's own.
    common_depth: float
    own_depth: float
    #: The median rate, as a share of the spread of the velocities.
    usual_rate: float
    #: The first weights of the rates count for as much as so many faults whose rates are known.
    strength: float


#: Between blocks, a fault's slip turns with every bend, and changes at every junction.
_BETWEEN_BLOCKS = _Expected((0.25, 0.2), 0.15, 0.2, 0.35, 0.2, 200)
_ALONE = _Expected((0.1, 0.05), 0.05, 0.2, 0.2, 0.7, 5)
#: Metres: the usual locking depth of continental crust.
USUAL_DEPTH = 13e3
#: Metres: the range of an estimated locking depth.
SHALLOWEST, DEEPEST = 2e3, 30e3
#: Nine segments in ten do not creep. On the others, any share of the slip may.
CREEP = Mixture(
    np.array([0.9, *[0.02] * 5]), np.linspace(0, 1, 6), np.array([0.003, *[0.1] * 4, 0.03])
)
#: Metres along a fault over which the departures of its slip are alike.
_ALIKE = 150e3
#: The slip that ends at a junction, as a share of the spread of the velocities. It is small, except
#: where the map lacks the fault that carries it on. Junctions lie this share of a section apart.
_CLOSURE, _JUNCTIONS = Mixture(np.array([0.95, 0.05]), np.zeros(2), np.array([0.25, 2.0])), 0.7
#: The rates that a fault may have, as multiples of the spread of the velocities. Their weights are
#: at first log-normal, with this spread of the logarithm.
_RUNGS, _RATE_SPREAD = np.geomspace(0.005, 20, 17), 1.2
#: The probability that a fault slips against its mapped sense.
_WRONG_SENSE = 0.03
#: As shares of a mapped rate: its spread if the map states none, and the least that is believed.
_UNSTATED_SPREAD, _LEAST_SPREAD = 0.3, 0.1
#: The first probabilities that a mapped rate is as good as stated, rough, or no guide at all.
_TRUST = np.array([0.7, 0.2, 0.1])


@dataclass(frozen=True, eq=False)
class FaultSystem(Storable):
    """A map as a network sees it, and how its slip, depths and creep depend on the unknowns."""

    sections: FaultSections
    #: Sentences on what was read and what was left out.
    notes: list[str]
    #: One mm/yr in the unit of the data, and the RMS of the data about a rigid motion.
    unit: float
    spread: float
    #: For each end of each section: the distance to the nearest station, and whether the fault
    #: goes on beyond the map.
    distance: Array
    is_open: Array
    #: Whether the faults bound blocks, so that their slip closes and goes on beyond the map. If
    #: not, each is a strip that dips without limit.
    bounds_blocks: bool = True

    @classmethod
    def around(
        cls, sections: FaultSections, notes: list[str], stations: Array, unit: float, spread: float
    ) -> FaultSystem:
        distance = KDTree(stations).query(sections.ends)[0].round()
        is_open = sections.open_ends(stations[:: 1 + len(stations) // 2000])
        return cls(sections, notes, unit, spread, distance, is_open)

    def redrawn(self, sections: FaultSections, note: str) -> FaultSystem:
        """The system of the same sections, of which some run the other way."""
        # Each half of a section is known by its middle.
        old, new = (s.ends + s.ends.mean(axis=1, keepdims=True) for s in (self.sections, sections))
        same = KDTree(old.reshape(-1, 3)).query(new)[1]
        distance, is_open = self.distance.ravel()[same], self.is_open.ravel()[same]
        return FaultSystem(sections, [*self.notes, note], self.unit, self.spread, distance, is_open)

    @property
    def expected(self) -> _Expected:
        return _BETWEEN_BLOCKS if self.bounds_blocks else _ALONE

    def _segments(self, name: str, reach: float) -> Indices:
        """The segments within reach of a station, whose property the map does not state."""
        sections = self.sections
        is_near = self.distance.min(axis=1) < reach + sections.length / 2
        return np.unique(
            sections.segment[is_near & np.isnan(sections.stated(name))[sections.fault]]
        )

    @cached_property
    def _own_depths(self) -> Indices:
        return self._segments("locking_depth", 2 * DEEPEST)

    @cached_property
    def own_creep(self) -> Indices:
        return self._segments("creep", USUAL_DEPTH)

    @cached_property
    def _departures(self) -> tuple[Any, Indices]:
        """Patterns of slip along each fault whose means are zero, and the fault of each."""
        sections, blocks = self.sections, []
        for first, last in pairwise(
            np.searchsorted(sections.fault, range(len(sections.faults) + 1))
        ):
            middle = sections.chords["middle"][first:last]
            centre = np.eye(last - first) - sections.share[first:last]
            alike = 0.9 * np.exp(-cdist(middle, middle) / _ALIKE) + 0.1 * np.eye(last - first)
            values, vectors = np.linalg.eigh(centre @ alike @ centre.T)
            blocks.append(vectors[:, 1:] * np.sqrt(values[1:]))
        fault = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return sparse.block_diag(blocks, "csr"), fault

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Where each kind of unknown lies among all.

        A fault has a mean ``rate`` along its rake and one ``across`` it, and departures from both.
        """
        faults, departures = len(self.sections.faults), len(self._departures[1])
        sizes = {"rate": faults, "rate departures": departures}
        sizes |= {"across": faults, "across departures": departures}
        sizes |= {"depth": 1 + len(self._own_depths), "creep": len(self.own_creep)}
        bounds = pairwise(np.cumsum([0, *sizes.values()]).tolist())
        return {name: slice(*own) for name, own in zip(sizes, bounds, strict=True)}

    @property
    def size(self) -> int:
        return self.parts["creep"].stop

    @cached_property
    def is_gaussian(self) -> Array:
        """Whether each unknown has a Gaussian prior, and not a mixture. See :meth:`stand_in`."""
        is_gaussian = np.ones(self.size, bool)
        is_gaussian[self.parts["rate"]] = is_gaussian[self.parts["creep"]] = False
        is_gaussian[self.parts["across"]] = ~np.isnan(self.sections.stated("rake"))
        return is_gaussian

    def _placed(self, matrix: Any, part: str) -> Any:
        """A matrix over the unknowns from that part onward, as one over all of them."""
        return sparse.csr_array(matrix) @ sparse.eye_array(
            matrix.shape[1], self.size, k=self.parts[part].start
        )

    @cached_property
    def slip(self) -> Any:
        """The matrix that gives strike slip and dip slip, (2 × sections, unknowns)."""
        sections = self.sections
        rake = np.radians(np.nan_to_num(sections.stated("rake")))[sections.fault]
        patterns = sparse.hstack([_indicator(sections.fault), self._departures[0]])
        both = sparse.kron(patterns, np.ones((2, 1)))
        directions = (np.c_[np.cos(rake), np.sin(rake)], np.c_[-np.sin(rake), np.cos(rake)])
        turned = [sparse.diags_array(direction.ravel()) @ both for direction in directions]
        return self._placed(sparse.hstack(turned), "rate")

    @cached_property
    def deepening(self) -> Any:
        """The matrix that gives ln(depth / USUAL_DEPTH) of each section whose depth is unknown."""
        own = self.sections.in_segment[:, self._own_depths]
        return self._placed(np.column_stack([own.any(axis=1), own]), "depth")

    @cached_property
    def creeping(self) -> Any:
        """The matrix that gives the share of creep of each section whose creep is unknown."""
        return self._placed(self.sections.in_segment[:, self.own_creep], "creep")

    def depth(self, unknowns: Array) -> Array:
        """The locking depth of each section."""
        stated = self.sections.stated("locking_depth")[self.sections.fault]
        estimated = np.clip(USUAL_DEPTH * np.exp(self.deepening @ unknowns), SHALLOWEST, DEEPEST)
        return np.where(np.isnan(stated), estimated, stated)

    def creep(self, unknowns: Array) -> Array:
        """The share of each section's slip that reaches the surface."""
        stated = self.sections.stated("creep")[self.sections.fault]
        return np.where(np.isnan(stated), self.creeping @ unknowns, stated)

    @cached_property
    def unclosed(self) -> Any:
        """The matrix that gives the slip which ends near each junction, along and across a fault.

        Each end of a section holds plus or minus its horizontal slip vector. Where slip passes from
        one fault to another, these vectors add up to nothing within a section's length.
        """
        sections = self.sections
        ends, signs = sections.ends.reshape(-1, 3), (~self.is_open * [-1, 1]).ravel()
        junctions = _spread_over(ends, _JUNCTIONS * sections.size)
        near = np.exp(-cdist(ends[junctions], ends, "sqeuclidean") / sections.size**2)
        near *= signs * (near > 0.01) / np.linalg.norm(near, axis=0)
        near = sparse.kron(near[:, ::2] + near[:, 1::2], np.ones((2, 2)))
        axes = np.stack([sections.chords[axis][junctions // 2] for axis in ("along", "left")], 1)
        turned = near.multiply(axes.reshape(-1, 3) @ sections.heave.reshape(-1, 3).T)
        return sparse.csr_array(turned) @ self.slip

    @cached_property
    def with_priors(self) -> Any:
        """The matrix that gives all that has a prior: the unknowns, and then the unclosed slip."""
        unknowns = sparse.eye_array(self.size, format="csr")
        if not self.bounds_blocks:
            return unknowns
        matrix = sparse.vstack([unknowns, self.unclosed], "csr")
        # The departures of one long fault fill it, and then dense products are far quicker.
        return matrix.toarray() if matrix.nnz > 0.05 * np.prod(matrix.shape) else matrix

    @cached_property
    def mapped(self) -> tuple[Array, Array]:
        """The map's rates and their errors in the data's unit. Maps write 0 for unknown."""
        rate, std = (self.unit * self.sections.stated(n) for n in ("slip_rate", "slip_rate_std"))
        rate = np.where(rate > 0, rate, np.nan)
        std = np.where(np.isnan(std), _UNSTATED_SPREAD * rate, std)
        return rate, np.maximum(std, _LEAST_SPREAD * rate)

    def _rate_prior(self, evidence: Evidence) -> Mixture:
        """The prior of the mean rates. Its weights are learnt from all the faults together."""
        rungs = self.spread * _RUNGS
        odds = np.exp(-((np.log(_RUNGS / self.expected.usual_rate) / _RATE_SPREAD) ** 2) / 2)
        odds = np.append(odds * (1 - _WRONG_SENSE), odds * _WRONG_SENSE) / odds.sum()
        rate, std = (np.nan_to_num(own, nan=1.0)[:, None] for own in self.mapped)
        ones = np.ones_like(rate)
        means = np.hstack([rate, rate, ones * rungs, -ones * rungs])
        stds = np.hstack([std, np.hypot(std, rate / 2), np.tile(0.3 * ones * rungs, 2)])
        # With no rake, either component of the slip may have either sign.
        has_rake = ~np.isnan(self.sections.stated("rake"))[:, None]
        means, stds = means * has_rake, np.where(has_rake, stds, np.hypot(means, stds) / 2**0.5)
        weights, is_mapped = np.empty_like(means), ~np.isnan(self.mapped[0])
        for chosen, trust in ((is_mapped, _TRUST), (~is_mapped, [0, 0, 1])):
            first = Mixture(np.append(trust[:2], trust[2] * odds), means[chosen], stds[chosen])
            weights[chosen] = first.learnt(evidence.of(chosen), self.expected.strength).weights
        return Mixture(weights, means, stds)

    def stand_in(self, evidence: Evidence) -> Evidence:
        """Gaussian priors of all unknowns, given what all else says of each."""
        parts = self.parts | {"unclosed": slice(self.size, None)}
        prior = Evidence(*np.zeros_like(evidence))
        of_rate, of_across, of_creep = (evidence.of(parts[n]) for n in ("rate", "across", "creep"))
        rates, has_rake = self._rate_prior(of_rate), ~np.isnan(self.sections.stated("rake"))
        (rate, variance), (across, across_variance) = map(rates.moments, (of_rate, of_across))
        square = rate**2 + variance + ~has_rake * (across**2 + across_variance)

        def put(part: str, precision: Array, shift: Array | float = 0.0) -> None:
            prior.precision[parts[part]], prior.shift[parts[part]] = precision, shift

        put("rate", *rates.stand_in(of_rate))
        off_rake = [1 / (self.expected.off_rake**2 * square), 0 * square]
        put("across", *np.where(has_rake, off_rake, rates.stand_in(of_across)))
        for part, share in zip(("rate", "across"), self.expected.departures, strict=True):
            put(f"{part} departures", 1 / (share**2 * square[self._departures[1]]))
        spreads = np.append(
            self.expected.common_depth, np.full(len(self._own_depths), self.expected.own_depth)
        )
        put("depth", spreads**-2)
        put("creep", *CREEP.stand_in(of_creep))
        closure = _CLOSURE._replace(stds=self.spread * _CLOSURE.stds)
        put("unclosed", *closure.stand_in(evidence.of(parts["unclosed"])))
        return prior


def _spread_over(points: Array, gap: float) -> Indices:
    """Some of the points, such that none is farther than ``gap`` from one of them."""
    tree, is_covered, chosen = KDTree(points), np.zeros(len(points), bool), []
    for number, point in enumerate(points):
        if not is_covered[number]:
            is_covered[tree.query_ball_point(point, gap)] = True
            chosen.append(number)
    return np.array(chosen)


def _indicator(numbers: Indices) -> Any:
    return sparse.csr_array((np.ones(len(numbers)), (np.arange(len(numbers)), numbers)))
