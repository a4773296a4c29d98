"""An estimate of slip, locking and creep on mapped faults, and the motion linearised about it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Array
from .dislocations import Dislocations
from .mixtures import Evidence
from .slip import Linearised, Slip
from .system import CREEP, USUAL_DEPTH, FaultSystem

#: An element at an unknown depth is a blend of two, at this step in ln(depth) above and below it.
_DEPTH_STEP = 0.15
#: Metres below the surface at which creep stops. Estimated creep stops as deep as a mapped trace
#: may be wrong. Stated creep is a step, which is no strain at a point, as between blocks.
_STATED_SKIN, _SKIN = 1e-8, 500.0
#: Metres by which that step is moved off the trace, less than a simplified trace strays. A node on
#: the trace is then on one side of the step, and clear of the tips of the sections.
_ASIDE = 27.3
#: The precision of an unknown that is held at zero.
_HELD = 1e12
#: Each update goes this share of the way. All unknowns move at once, so a full step can oscillate.
_DAMPING = 0.8
#: The data choose the side of a fault if they make it this much likelier, as a logarithm.
_CLEAR = 2.0


@dataclass(frozen=True, eq=False)
class CrustalSlip(Slip):
    """An estimate of a fault system's unknowns, and the Gaussians that stand for their priors."""

    system: FaultSystem
    estimate: Array
    precision: Array
    shift: Array
    #: The posterior RMS of each unknown share of creep.
    creep_rms: Array
    #: Whether each of those shares is held at zero, since the data show no creep there.
    is_locked: Array

    @classmethod
    def first(cls, system: FaultSystem) -> CrustalSlip:
        precision, shift = system.stand_in(Evidence(*np.zeros((2, system.with_priors.shape[0]))))
        estimate = (shift / precision)[: system.size]
        creep = estimate[system.parts["creep"]]
        return cls(system, estimate, precision, shift, creep.copy(), np.zeros(len(creep), bool))

    def oriented(self, whitened: Callable[[Dislocations], Array], misfit: Array) -> CrustalSlip:
        """A fault of unknown side dips to the right of its trace, unless the data say left."""
        system, sections = self.system, self.system.sections
        unknown = [fault for fault in sections.faults if fault.lacks_side]
        if not unknown:
            return self
        turned = [replace(fault, traces=tuple(t[::-1] for t in fault.traces)) for fault in unknown]
        right, left = (
            _evidence(replace(system, sections=replace(sections, faults=own)), whitened, misfit)
            for own in (unknown, turned)
        )
        # The parts of one fault choose together.
        group = np.unique([fault.name for fault in unknown], return_inverse=True)[1]
        gain = np.bincount(group, left - right)[group]
        chosen = {old: new for old, new, g in zip(unknown, turned, gain, strict=True) if g > _CLEAR}
        note = (
            f"Of the {len(unknown):,} faults of unknown side, the data put {len(chosen):,} to the "
            f"left of their traces and {np.sum(gain < -_CLEAR):,} to the right. They cannot tell "
            f"for the other {np.sum(abs(gain) <= _CLEAR):,}, which are assumed to dip to the right."
        )
        sections = replace(sections, faults=[chosen.get(f, f) for f in sections.faults])
        return CrustalSlip.first(system.redrawn(sections, note))

    def for_maps(self) -> CrustalSlip:
        return CrustalSlip.first(replace(self.system, bounds_blocks=False))

    def information(self) -> tuple[Any, Array]:
        matrix = self.watched
        precision = matrix.T @ (sparse.diags_array(self.precision) @ matrix)
        return sparse.csr_array(precision), self.shift @ matrix

    def fixed_precisions(self) -> Array:
        return self.precision[: self.system.size] * self.system.is_gaussian

    @property
    def watched(self) -> Any:
        return self.system.with_priors

    def updated(self, mean: Array, variance: Array) -> CrustalSlip:
        system, matrix = self.system, self.watched
        variance = variance.clip(1e-12 / self.precision)
        depth, creep = system.parts["depth"], system.parts["creep"]
        others = 1 / variance - self.precision
        evidence = Evidence(others.clip(0), matrix @ mean / variance - self.shift)
        old = np.array([self.precision, self.shift])
        precision, shift = old + _DAMPING * (system.stand_in(evidence) - old)
        # The motion is far from linear in the depth, so that moves by small steps.
        estimate = mean.copy()
        step = (mean - self.estimate)[depth]
        estimate[depth] = self.estimate[depth] + np.clip(_DAMPING * step, -0.2, 0.2)
        estimate[creep] = mean[creep].clip(0, 1)
        share, spread = CREEP.moments(evidence.of(creep))
        is_locked = CREEP.memberships(evidence.of(creep))[:, 0] > 0.5
        rms = np.sqrt(share**2 + spread)
        return CrustalSlip(system, estimate, precision, shift, rms, is_locked)

    def settled(self) -> CrustalSlip:
        """Hold the creep at zero where it is unlikely, or every trace would be a line of strain."""
        locked = self.system.parts["creep"].start + np.flatnonzero(self.is_locked)
        estimate, precision, shift = map(np.copy, (self.estimate, self.precision, self.shift))
        estimate[locked], precision[locked], shift[locked] = 0, _HELD, 0
        return replace(self, estimate=estimate, precision=precision, shift=shift)

    def unmodelled_variances(self) -> tuple[Array, Array]:
        """Of ln(depth) on each section and of creep on each segment, where no unknown carries it.

        That is so far from the stations, and where the creep is held at zero.
        """
        system, sections = self.system, self.system.sections
        is_held = np.isnan(sections.stated("locking_depth"))[sections.fault]
        is_held &= system.deepening.sum(axis=1) == 0
        is_free = np.isnan(sections.stated("creep"))[sections.fault] @ sections.in_segment > 0
        creep = is_free * (CREEP.weights @ (CREEP.means**2 + CREEP.stds**2))
        creep[system.own_creep] = self.is_locked * self.creep_rms**2
        return is_held * (system.expected.common_depth**2 + system.expected.own_depth**2), creep

    @cached_property
    def linearised(self) -> Linearised:
        """A section is a blend of up to three elements: two about its depth, one for creep."""
        system, sections, unknowns = self.system, self.system.sections, self.estimate
        depth, creep = system.depth(unknowns), system.creep(unknowns)
        deepening = system.deepening
        creeping = system.creeping @ sparse.diags_array(
            1.0 * (self.precision[: system.size] < _HELD)
        )
        has_depth, has_creep = (matrix.sum(axis=1) > 0 for matrix in (deepening, creeping))
        step, half = _DEPTH_STEP * has_depth, np.where(has_depth, 0.5, 1)
        by_depth = sparse.diags_array((1 - creep) / (2 * _DEPTH_STEP)) @ deepening
        by_creep = sparse.diags_array(half) @ creeping
        # For each kind of element: which sections have it, its depth, its share of the slip, and
        # the derivatives of that share.
        kinds = [
            (half > 0, depth * np.exp(-step), half * (1 - creep), -by_depth - by_creep),
            (has_depth, depth * np.exp(step), half * (1 - creep), by_depth - by_creep),
            (has_creep | (creep > 0), np.where(has_creep, _SKIN, 0), creep, creeping),
        ]
        chosen, depths, shares, slopes = zip(*kinds, strict=True)
        kept = np.flatnonzero(np.concatenate(chosen))
        section = kept % len(sections)
        depths = np.maximum(np.concatenate(depths)[kept], _STATED_SKIN)
        slip = system.slip[(2 * section[:, None] + [0, 1]).ravel()]
        change = sparse.diags_array(slip @ unknowns) @ sparse.vstack(slopes, "csr")[kept.repeat(2)]
        design = sparse.diags_array(np.concatenate(shares)[kept].repeat(2)) @ slip + change
        if system.bounds_blocks:
            dislocations = sections.curtains(section, depths, system.is_open)
        else:
            dislocations = sections.strips(section, depths)
        elements = dislocations.elements
        is_step = elements["depth"] == _STATED_SKIN
        elements["middle"][is_step] += _ASIDE * elements["left"][is_step]
        return Linearised(dislocations, -change @ unknowns, design)


def _evidence(
    system: FaultSystem, whitened: Callable[[Dislocations], Array], misfit: Array
) -> Array:
    """How much each fault alone raises the log-likelihood, at the usual depth and a likely rate."""
    sections = system.sections
    strips = sections.strips(np.arange(len(sections)), np.full(len(sections), USUAL_DEPTH))
    rake = np.radians(np.nan_to_num(sections.stated("rake"), nan=90))[sections.fault, None]
    white = whitened(strips)
    white = np.cos(rake) * white[::2] + np.sin(rake) * white[1::2]
    white = np.add.reduceat(white, np.searchsorted(sections.fault, range(len(sections.faults))))
    rate = np.nan_to_num(system.mapped[0], nan=system.spread)
    mean, variance = rate * ~np.isnan(sections.stated("rake")), rate**2 / 2
    size, pull = np.sum(white**2, axis=1), white @ misfit
    gain = (pull**2 * variance + mean * (2 * pull - size * mean)) / (1 + size * variance)
    return (gain - np.log1p(size * variance)) / 2
