"""Slip on mapped faults as a term of the model.

The ground's motion is linear in the slip of each section, so a Gaussian prior on the slip makes a
kernel of low rank.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._typing import Array, Channels
from ...geodesy.surface import Sites
from ..functional import Functional, Sources
from ..kernels.base import Kernel, Tiles
from .dislocations import Dislocations

#: Up to so many sites, a matrix is kept with them for the next step of a search.
_KEPT_SITES = 1500


@dataclass(frozen=True, eq=False)
class Modes:
    """Patterns of slip, (2 × sections, modes), whose amplitudes are independent with variance 1."""

    dislocations: Dislocations
    root: Array

    def response(self, sites: Sites, channels: Channels) -> Array:
        """The motion of each mode, (c × n, modes)."""

        def of_sections() -> Array:
            return self.dislocations.response(sites, channels).reshape(-1, len(self.root))

        def of_modes() -> Array:
            return sites.recent((self.dislocations, channels), of_sections) @ self.root

        return sites.recent((self, channels), of_modes)


@dataclass(frozen=True)
class FaultSlip(Kernel):
    """The covariance of the motion that random slip makes."""

    modes: Modes
    #: The name of the pattern, or "all" for their sum.
    pattern: str = "all"
    radial: ClassVar[bool] = False

    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        def product() -> Array:
            return self.modes.response(a, a_channels) @ self.modes.response(b, b_channels).T

        is_kept = a is b and len(a) <= _KEPT_SITES
        unit = a.recent((self.modes, a_channels, b_channels), product) if is_kept else product()
        return self.variance * unit.reshape(len(a_channels), len(a), len(b_channels), len(b))

    def columns(self, rows: Functional) -> Array:
        """What each row reads of each mode."""
        motion = self.modes.response(rows.sites, rows.channels)
        return rows.read(motion.reshape(len(rows.channels), len(rows.sites), motion.shape[1]))

    def diagonal(self, sites: Sites, channels: Channels) -> Array:
        motion = self.modes.response(sites, channels).reshape(len(channels), len(sites), -1)
        return self.variance * np.moveaxis(motion.swapaxes(0, 1) @ motion.transpose(1, 2, 0), 0, -1)

    def apply(
        self, targets: Sites, channels: Channels, sources: Sources, tiles: Tiles | None = None
    ) -> Array:
        amplitudes = sources.weights.ravel() @ self.modes.response(*sources[:2])
        slips = self.variance * self.modes.root @ amplitudes
        return self.modes.dislocations.field(slips, targets, channels)
