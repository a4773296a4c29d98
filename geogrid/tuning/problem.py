"""What there is to estimate: the data, what the user has fixed, and the sizes that set the priors.

Every prior is weak, and is set by the size of the network and the spread of the data alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from .._typing import Channels, Indices
from ..model.data import Data, Model, Noise
from ..model.kernels.base import Kernel
from ..model.kernels.stationary import Matern
from ..model.terms import Free, Parameters, Term
from ..solvers.factor import Design
from ..solvers.sampling import spacing
from .subsets import tuning_subsets

#: Sigmas above this many times the scatter of the data are taken for relative weights.
_RELATIVE_SIGMAS = 10
#: Up to so many stations determine a uniform strain and no more.
FEW_STATIONS = 6
#: A station is remote beyond so many times the usual distance to a neighbour.
_REMOTE = 20


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, and what the user has fixed."""

    data: Data
    components: Channels
    #: The terms beside the kernel field: the trend, and any others.
    terms: tuple[Term, ...]
    #: The kernel of the field, or None if it is to be estimated.
    kernel: Kernel | None
    #: The parts of the noise that are given, by group.
    scales: Mapping[str, float]
    floors: Mapping[str, float]
    #: Whether blunders are to be looked for.
    robust: bool = False
    #: The subsets, if the data are a pilot sample that was drawn with them.
    drawn: list[Indices] | None = None

    @cached_property
    def subsets(self) -> list[Indices]:
        """The groups of stations on which every step estimates its parameters."""
        return self.drawn or tuning_subsets(self.data)

    @property
    def is_scalable(self) -> bool:
        """Whether all variances may be multiplied, which they may not if the user gave any."""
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
        """The part, if just one, whose values are all alike or all trend, as placeholders are."""
        data, rows = self.data, self.data.group_rows()
        if len(rows) != 2 or any(one.functional.weights is not None for one in data.sets):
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
        residual = values - basis @ (values @ basis) * (self.freedom > 0)
        rms = {
            g: float(np.sqrt(np.mean(residual[rows] ** 2)))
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
            # The field's prior is only what the trend misses beyond twice the noise. So a few
            # stations give the uniform strain that they determine, unless they contradict it.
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
        return spacing(self.data)

    @cached_property
    def has_remote(self) -> bool:
        """Whether some station is so far from all others that it may be on another plate."""
        position = self.data.position
        return bool(KDTree(position).query(position, 2)[0].max() > _REMOTE * self.gap)

    @cached_property
    def variance(self) -> float:
        """The variance of a field that would give the observations about their spread."""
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

    def noise_ranges(self) -> dict[str, Free]:
        """Formal sigmas are trusted to a factor of about e, and the floor hardly at all."""
        free = {}
        for group, spread in self.spreads.items():
            scale = self._expected_scale(group)
            sigma = scale * self.sigmas[group]
            if sigma and group not in self.scales:
                free[f"{group} scale"] = Free(scale, scale / 1e6, scale * 1e6, spread=1.0)
            if group not in self.floors:
                start = min(sigma / 3, spread / 10) or spread / 10
                free[f"{group} floor"] = Free(start, spread / 1e6, spread * 10, spread=3.0)
        return free

    def noisy_start(self) -> Parameters:
        """Begin with ample noise. From too little, a search may settle on calling it signal."""
        return {f"{group} floor": spread / 10 for group, spread in self.spreads.items()}

    def noise(self, values: Parameters) -> dict[str, Noise]:
        return {
            group: Noise(
                self.scales.get(group, values.get(f"{group} scale", 1.0)),
                self.floors.get(group, values.get(f"{group} floor", 0.0)),
            )
            for group in self.spreads
        }
