"""What there is to estimate: the data, what the user has fixed, and the sizes that set the priors.

Every prior is weak, and is set by the size of the network and the spread of the data alone.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Channels, Indices
from ..model.data import Data, Model, Noise
from ..model.kernels.base import Kernel
from ..model.kernels.stationary import Matern
from ..model.terms import Free, OpenTerm, Parameters, Steps, Term
from ..solvers.factor import Design
from ..solvers.sampling import spacing
from .subsets import tuning_subsets

#: Sigmas above this many times the scatter of the data are taken for relative weights.
_RELATIVE_SIGMAS = 10
#: A network of up to this many stations determines a uniform strain, and no more.
FEW_STATIONS = 6


class Key(NamedTuple):
    """Names a hyperparameter of a model: that of an open term, or of a noise group."""

    term: Hashable
    name: Any


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, and what the user has fixed."""

    data: Data
    components: Channels
    #: The terms beside the kernel field: the trend, and any others.
    terms: tuple[Term, ...]
    #: The kernel of the field, or None if it is to be estimated.
    kernel: Kernel | None
    #: The noise scales and floors that the user gave, by group.
    scales: Mapping[str, float]
    floors: Mapping[str, float]
    #: Whether to look for outliers.
    robust: bool = False
    #: The tuning subsets, if the data are a pilot sample that was drawn together with them.
    drawn: list[Indices] | None = None
    #: The typical distance between sites, if the data do not show it.
    spacing: float | None = None

    @cached_property
    def subsets(self) -> list[Indices]:
        """The groups of stations on which every step estimates its parameters."""
        return self.drawn or tuning_subsets(self.data)

    @cached_property
    def steps(self) -> Steps:
        """What all the open terms together add to the estimation."""
        each = [term.steps() for term in self.terms if isinstance(term, OpenTerm)]
        return Steps(
            tuple(step for own in each for step in own.first),
            tuple(step for own in each for step in own.last),
            any(own.needs_short_scale for own in each),
        )

    @property
    def is_scalable(self) -> bool:
        """Whether calibration may scale all variances. It may not if the user gave any."""
        given_scales = (self.scales.get(group) for group, size in self.sigmas.items() if size)
        return self.kernel is None and not (any(self.floors.values()) or any(given_scales))

    @property
    def parts(self) -> list[str]:
        """The groups of components that get a kernel each."""
        if "east" not in self.components:
            return ["vertical" if "up" in self.components else "all"]
        return ["horizontal", "vertical"] if "up" in self.components else ["horizontal"]

    def of_part(self, part: str) -> Problem:
        """The problem of the horizontal or the vertical components alone."""
        sets = tuple(one.of_group(part) for one in self.data.sets if part in one.groups)
        components = self.components[:2] if part == "horizontal" else ("up",)
        return replace(self, data=Data(sets), components=components)

    @cached_property
    def flat_part(self) -> str | None:
        """The horizontal or the vertical part, if it alone is constant or fits the trend exactly.

        That is so when a file holds placeholders for its verticals.
        """
        data, rows = self.data, self.data.group_rows()
        is_plain = all(one.functional.weights is None for one in data.sets)
        if set(rows) != {"horizontal", "vertical"} or not is_plain:
            return None
        stations = {part: np.unique(data.station[own]).size for part, own in rows.items()}
        flat = [
            part
            for part, own in rows.items()
            if stations[part] > 3 and not (np.ptp(data.values[own]) and self._scatter[part])
        ]
        return flat[0] if len(flat) == 1 else None

    @cached_property
    def design(self) -> Design:
        return Design(self.data.design(*Model(self.terms).fixed))

    @property
    def freedom(self) -> int:
        """The number of observed values, less those that the fixed terms use up."""
        return self.data.values.size - self.design.basis.shape[1]

    @cached_property
    def _scatter(self) -> dict[str, float]:
        """The RMS of each noise group about the trend, or 0 if that is rounding error."""
        values, basis = self.data.values, self.design.basis
        weights = 1 / self.data.inflation  # so that known outliers do not set the priors
        trend = np.linalg.solve(weights * basis.T @ basis, weights * values @ basis)
        residual = values - basis @ trend * (self.freedom > 0)
        rms = {
            g: float(np.sqrt(np.mean(weights[rows] * residual[rows] ** 2)))
            for g, rows in self.data.group_rows().items()
        }
        return {group: size * (size > 1e-12 * np.abs(values).max()) for group, size in rms.items()}

    def _expected_scale(self, group: str) -> float:
        """The factor expected on the formal sigmas: 1, unless they are only relative weights."""
        share = self._scatter[group] / self.sigmas[group] if self.sigmas[group] else 0
        is_relative = 0 < share < 1 / _RELATIVE_SIGMAS and self.freedom > 20
        return self.scales.get(group, share / 3 if is_relative else 1.0)

    @property
    def is_few(self) -> bool:
        return len(self.data) <= FEW_STATIONS and "east" in self.components

    @cached_property
    def spreads(self) -> dict[str, float]:
        """The size of the signal in each noise group, which is never 0."""
        if self.is_few and all(self.sigmas.values()):
            # Count as signal only the scatter about the trend that exceeds twice the noise. A few
            # stations then give a uniform strain with its formal error, unless they contradict it.
            dilution = self.data.values.size / self.freedom if self.freedom else 0
            beyond = {
                g: dilution * s**2 - (2 * self.sigmas[g]) ** 2 for g, s in self._scatter.items()
            }
            return {g: max(max(b, 0) ** 0.5, self.sigmas[g] / 100) for g, b in beyond.items()}
        least = 1e-9 * float(np.abs(self.data.values).max()) or 1e-9
        return {
            group: max(scatter, self._expected_scale(group) * self.sigmas[group] / 100, least)
            for group, scatter in self._scatter.items()
        }

    @cached_property
    def sigmas(self) -> dict[str, float]:
        """The typical formal error of each noise group, or 0."""
        formal = self.data.formal_variances
        given = {
            group: formal[rows][formal[rows] > 0] for group, rows in self.data.group_rows().items()
        }
        return {
            group: float(np.sqrt(np.median(v))) if v.size else 0.0 for group, v in given.items()
        }

    @property
    def extent(self) -> float:
        return self.data.surface.extent

    @cached_property
    def gap(self) -> float:
        """The typical distance between neighbouring stations."""
        return self.spacing or spacing(self.data)

    @cached_property
    def variance(self) -> float:
        """The variance of a field that would make the observations scatter as much as they do."""
        kernel, ratios = Matern(self.extent / 2), []
        # A group that the trend fits exactly, as it does three heights, says nothing of the field.
        telling = [group for group, size in self._scatter.items() if size] or self.spreads
        for one in self.data.sets:
            stations = np.arange(0, len(one), 1 + len(one) // 20)
            some, places = one.functional[stations], one.group_index[:, stations].ravel()
            units = np.diag(kernel.covariance(some, some))
            for place in np.unique(places):
                group, unit = one.groups[place], units[places == place].mean()
                if unit > 0 and group in telling:
                    ratios.append(self.spreads[group] ** 2 / unit)
        return float(np.exp(np.mean(np.log(ratios or [1.0]))))

    def noise_ranges(self) -> dict[Key, Free]:
        """The noise scale's prior is a factor of e about the formal sigmas. The floor's is wide."""
        free = {}
        for group, spread in self.spreads.items():
            scale = self._expected_scale(group)
            sigma = scale * self.sigmas[group]
            if sigma and group not in self.scales:
                free[Key(group, "scale")] = Free(scale, scale / 1e6, scale * 1e6, spread=1.0)
            if group not in self.floors:
                start = min(sigma / 3, spread / 10) or spread / 10
                free[Key(group, "floor")] = Free(start, spread / 1e6, spread * 10, spread=3.0)
        return free

    def noisy_start(self) -> Parameters:
        """High noise floors to start from. From low ones, a search may fit the noise as signal."""
        return {Key(group, "floor"): spread / 10 for group, spread in self.spreads.items()}

    def noise(self, values: Parameters) -> dict[str, Noise]:
        return {
            group: Noise(
                self.scales.get(group, values.get(Key(group, "scale"), 1.0)),
                self.floors.get(group, values.get(Key(group, "floor"), 0.0)),
            )
            for group in self.spreads
        }
