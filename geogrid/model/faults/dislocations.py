"""Groups of elements that slip together, and the motion of the surface that they cause."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Channels, Indices
from ...geodesy.surface import Sites
from .sums import ELEMENT, sum_groups
from .tiles import sum_in_tiles


@dataclass(frozen=True, eq=False)
class Dislocations:
    """Each group has one amplitude for each of its one or two cases of slip."""

    #: An array of ``ELEMENT``.
    elements: Array
    #: The strike slip, dip slip and opening of each element, (elements, cases, 3).
    slips: Array
    #: The number of each element's group, in ascending order.
    group: Indices

    @property
    def cases(self) -> int:
        return self.slips.shape[1]

    def __getitem__(self, is_chosen: Array) -> Dislocations:
        """Some of the groups."""
        own, number = is_chosen[self.group], np.cumsum(is_chosen) - 1
        return Dislocations(self.elements[own], self.slips[own], number[self.group[own]])

    def response(self, sites: Sites, channels: Channels) -> Array:
        """The motion for each unit amplitude, (groups × cases, channels × sites)."""
        starts = np.searchsorted(self.group, np.arange(self.group.max(initial=-1) + 2))
        motion = sum_groups(self.elements, self.slips, starts, sites, channels)
        return motion.reshape(len(motion) * motion.shape[1], len(channels) * len(sites))

    def field(self, amplitudes: Array, sites: Sites, channels: Channels) -> Array:
        """The motion, (channels, sites), for all the amplitudes together.

        At thousands of sites, the motion due to distant elements is interpolated. That changes it
        by less than a millionth of the largest value.
        """
        own = amplitudes.reshape(-1, 1, self.cases)[self.group]
        return sum_in_tiles(self.elements, own @ self.slips, sites, channels)


def elements_at(middles: Sites, strike: Array) -> Array:
    """Elements with their places and axes, from an azimuth in radians, and no size as yet."""
    east, north, up = middles.axes.transpose(1, 0, 2)
    elements = np.zeros(len(middles), ELEMENT)
    elements["middle"], elements["up"] = middles.position, up
    elements["along"] = np.sin(strike)[:, None] * east + np.cos(strike)[:, None] * north
    elements["left"] = np.cross(up, elements["along"])
    return elements
