"""The models that Kriging chooses from, with their parameters' ranges and priors."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..model.data import Model
from ..model.kernels.amplitude import Amplitude
from ..model.kernels.stationary import Matern
from ..model.terms import Free, OpenTerm, Parameters, RandomTerm, Term
from .problem import Key, Problem

#: The lowest Matérn smoothness that has a closed form and a finite strain.
ROUGH = 1.5
#: The next smoothness. Its strain is differentiable too, as it is above a locked fault.
SMOOTH = 2.5
#: The short scale is expected to be this many times shorter and weaker than the long one. The
#: priors about these are wide: a factor of 4.5 in length and of 20 in variance.
_SHORTER, _WEAKER = 6, 20
_LENGTH_SPREAD, _VARIANCE_SPREAD = 1.5, 3.0
#: The prior spread of ln(anisotropy ratio). Faults run alike only locally, so the long scale is
#: expected to be nearer to isotropic.
_ANISOTROPY = {"long": 0.3, "short": 0.8}


class ScaleName(NamedTuple):
    """One of the problem's ``parts``, and "long" or "short"."""

    part: str
    size: str


@dataclass(frozen=True, eq=False)
class Scale(OpenTerm):
    """A Matérn field of one length. A horizontal one has divergence-free and curl-free parts."""

    problem: Problem
    part: str
    size: str
    smoothness: float = ROUGH
    anisotropic: bool = False
    amplitude: Amplitude | None = None

    @property
    def name(self) -> ScaleName:
        return ScaleName(self.part, self.size)

    def ranges(self) -> dict[str, Free]:
        short, extent = self.size == "short", self.problem.extent
        variance = self.problem.variance / _WEAKER**short
        # A field much finer than the stations' spacing cannot be told from noise.
        shortest = min(2 * self.problem.gap, extent / 4)
        free = {
            "variance": Free(variance, variance / 1e8, variance * 1e6, spread=_VARIANCE_SPREAD),
            "length": Free(
                extent / 2 / _SHORTER**short, shortest, 20 * extent, False, _LENGTH_SPREAD
            ),
        }
        if self.part == "horizontal":  # The curl-free variance over the divergence-free one.
            free["curl-free"] = Free(1, 1e-4, 1e4, spread=2.0)
        if self.anisotropic:  # up to a ratio of 5 along either axis
            free["cos"] = free["sin"] = Free(0, -1.6, 1.6, True, _ANISOTROPY[self.size])
        return free

    def terms(self, values: Parameters) -> list[RandomTerm]:
        variance, length, odds, cos, sin = (
            values.get(name, 0.0) for name in ("variance", "length", "curl-free", "cos", "sin")
        )
        # The anisotropy is searched as ln(ratio) × (cos 2θ, sin 2θ), which stays smooth at a ratio
        # of 1, where the azimuth θ is undefined.
        ratio, shares = float(np.exp(np.hypot(cos, sin))), {"independent": 1.0}
        if self.part == "horizontal":
            shares = {"divergence-free": ratio / (1 + odds), "curl-free": ratio * odds / (1 + odds)}
        return [
            Matern(
                length * ratio**0.5,
                self.smoothness,
                variance=variance * share,
                ratio=ratio,
                azimuth=float(np.degrees(np.arctan2(sin, cos)) / 2 % 180),
                structure=structure,
                components=self.part,
                _amplitude=self.amplitude,
            )
            for structure, share in shares.items()
        ]


@dataclass(frozen=True, eq=False)
class Candidate:
    """The problem's own terms, and its kernel or else a long and perhaps a short scale."""

    problem: Problem
    #: The Matérn smoothness of the long scale.
    smoothness: float = ROUGH
    #: Whether there is a short scale. If so, each scale also has its own anisotropy.
    detailed: bool = False
    short_smoothness: float = ROUGH
    #: Whether the amplitude multiplies only the short scale, as suits locked faults, or both.
    locked: bool = False
    #: A factor that varies in space, on the fields of the first part.
    amplitude: Amplitude | None = None
    #: Parameters that are no longer searched.
    settled: Parameters = field(default_factory=dict)

    def _terms(self, varying: Amplitude | None = None) -> list[Term]:
        problem = self.problem
        if problem.kernel:
            return [problem.kernel, *problem.terms]
        scales = []
        for part in problem.parts:
            amplitude = (varying or self.amplitude) if part == problem.parts[0] else None
            on_long = (
                None if self.locked and self.detailed and not problem.has_remote else amplitude
            )
            scales.append(Scale(problem, part, "long", self.smoothness, self.detailed, on_long))
            if self.detailed:
                scales.append(Scale(problem, part, "short", self.short_smoothness, True, amplitude))
        return [*scales, *problem.terms]

    def ranges(self) -> dict[Key, Free]:
        free = self.problem.noise_ranges()
        for term in self._terms():
            if isinstance(term, OpenTerm):
                free |= {Key(term.name, name): item for name, item in term.ranges().items()}
        return {key: item for key, item in free.items() if key not in self.settled}

    def build(self, values: Parameters, amplitude: Amplitude | None = None) -> Model:
        """The model for these hyperparameters, and perhaps for another amplitude."""
        values, terms = self.settled | values, list[Term]()
        for term in self._terms(amplitude):
            terms += term.terms(own_values(term, values)) if isinstance(term, OpenTerm) else [term]
        return Model(tuple(terms), self.problem.noise(values))


def own_values(term: OpenTerm, values: Parameters) -> Parameters:
    """One term's hyperparameters, under its own names for them."""
    return {key.name: value for key, value in values.items() if key.term == term.name}


def of_scales(values: Parameters, *names: str) -> Parameters:
    """Those hyperparameters of the Matérn scales that have one of these names."""
    return {
        key: value
        for key, value in values.items()
        if isinstance(key.term, ScaleName) and key.name in names
    }
