"""The models that Kriging chooses from, with their parameters' ranges and priors."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..model.data import Model
from ..model.kernels.amplitude import Amplitude
from ..model.kernels.stationary import Matern
from ..model.terms import Free, OpenTerm, Parameters, RandomTerm, Term
from .problem import Key, Problem

#: The lowest Matérn smoothness that has a closed form and a finite strain.
ROUGH = 1.5
#: The smoothness of the short scale. Its variogram grows in proportion to the distance, as that of
#: steps at faults does.
STEPS = 0.5
#: The short scale is expected to be so many times shorter, unless it has steps, and weaker than the
#: long one. The priors are wide: a factor of 4.5 in length and of 20 in variance.
_SHORTER, _WEAKER = 6, 20
_LENGTH_SPREAD, _VARIANCE_SPREAD = 1.5, 3.0
#: The prior spread of ln(softening length), about the stations' spacing.
_SOFTENING_SPREAD = 1.0
#: The prior spread of ln(anisotropy ratio). Faults run alike only locally, so the long scale is
#: expected to be nearer to isotropic.
_ANISOTROPY = {"long": 0.3, "short": 0.8}


class OfScale(NamedTuple):
    """Names a hyperparameter of the "long" or the "short" scale, or of "both"."""

    size: str
    name: str


@dataclass(frozen=True, eq=False)
class Scales(OpenTerm):
    """The Matérn fields of one of the problem's ``parts``."""

    problem: Problem
    part: str
    #: That of the long scale, and of any short one.
    smoothness: dict[str, float]
    amplitude: Amplitude | None

    @property
    def name(self) -> str:
        return self.part

    def ranges(self) -> dict[Any, Free]:
        free, extent, gap = {}, self.problem.extent, self.problem.gap
        detailed, has_steps = "short" in self.smoothness, STEPS in self.smoothness.values()
        shorter = 1.5 if has_steps else _SHORTER
        # A field much finer than the stations' spacing cannot be told from noise.
        shortest = min(2 * gap, extent / 4)
        # Where only InSAR sees the vertical, a second long scale would take up the errors that the
        # tracks have in common.
        groups = self.problem.spreads
        is_imaged = self.part == "vertical" and not any(g.endswith(self.part) for g in groups)
        for is_short, size in enumerate(self.smoothness):
            variance = self.problem.variance / _WEAKER**is_short
            free[OfScale(size, "variance")] = Free(
                variance, variance / 1e8, variance * 1e6, spread=_VARIANCE_SPREAD
            )
            length = extent / 2 / shorter**is_short
            longest = max(length, shortest) if is_short and is_imaged else 20 * extent
            free[OfScale(size, "length")] = Free(length, shortest, longest, spread=_LENGTH_SPREAD)
            for name in ("cos", "sin") * detailed:  # up to a ratio of 5 along either axis
                free[OfScale(size, name)] = Free(0, -1.6, 1.6, True, _ANISOTROPY[size])
        if self.part == "horizontal":
            # The curl-free variance over the divergence-free one. The scales share it, or the weak
            # one would fit chance patterns of the noise with a dilatation that nothing else shows.
            free[OfScale("both", "curl-free")] = Free(1, 1e-4, 1e4, spread=2.0)
        if has_steps:
            free[OfScale("both", "softening")] = Free(
                gap, gap / 8, max(2 * extent, gap), spread=_SOFTENING_SPREAD
            )
        return free

    def terms(self, values: Parameters) -> list[RandomTerm]:
        return [term for size in self.smoothness for term in self._of_size(size, values)]

    def _of_size(self, size: str, values: Parameters) -> list[RandomTerm]:
        variance, length, cos, sin = (
            values.get(OfScale(size, name), 0.0) for name in ("variance", "length", "cos", "sin")
        )
        odds, softening = (values.get(OfScale("both", n), 0.0) for n in ("curl-free", "softening"))
        smoothness = self.smoothness[size]
        # The anisotropy is searched as ln(ratio) × (cos 2θ, sin 2θ), which stays smooth at a ratio
        # of 1, where the azimuth θ is undefined.
        ratio, shares = float(np.exp(np.hypot(cos, sin))), {"independent": 1.0}
        if self.part == "horizontal":
            shares = {"divergence-free": ratio / (1 + odds), "curl-free": ratio * odds / (1 + odds)}
        return [
            Matern(
                length * ratio**0.5,
                smoothness,
                softening_length=softening * ratio**0.5 if smoothness <= ROUGH else 0.0,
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
    #: That of the short scale, if there is one. Each then has an anisotropy.
    short_smoothness: float | None = None
    #: A factor that varies in space, on the fields of the first part.
    amplitude: Amplitude | None = None
    #: Parameters that are no longer searched.
    settled: Parameters = field(default_factory=dict)

    def _terms(self, varying: Amplitude | None = None) -> list[Term]:
        problem = self.problem
        if problem.kernel:
            return [problem.kernel, *problem.terms]
        amplitudes = varying or self.amplitude, None
        scales = []
        for part, amplitude in zip(problem.parts, amplitudes, strict=False):
            smoothness = {"long": self.smoothness}
            if short := self.short_smoothness:
                # Verticals and scalars, such as subsidence, have bowls and not steps.
                smoothness["short"] = short if part == "horizontal" else max(short, ROUGH)
            scales.append(Scales(problem, part, smoothness, amplitude))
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
        if isinstance(key.name, OfScale) and key.name.name in names
    }
