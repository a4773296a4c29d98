"""A residual gravity field, with what was removed from its data added back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array, Channels
from ..geodesy.surface import Sites
from ..model.gravity.reference import UNDULATION
from ..solvers.field import Field
from .reading import Composite, Where, covariance_of, mean_of


@dataclass(frozen=True, eq=False)
class Restored(Composite):
    residual: Field
    #: It has the ``mean`` of channels at sites, and its ``terrain``, as a `KnownField` does.
    known: Any

    def __post_init__(self) -> None:
        vars(self).update(uncertain=self.residual.uncertain, solver=self.residual.solver)

    def mean(self, where: Where, channels: Channels) -> Array:
        if UNDULATION in channels:
            own = tuple(dict.fromkeys((*_at_the_point(channels), "gravity_anomaly")))
            values = dict(zip(own, self.mean(where, own), strict=True))
            height = _each(lambda sites: sites.height, where)
            separation = self.known.separation(values["gravity_anomaly"], height)
            values[UNDULATION] = values["geoid"] + separation
            return np.array([values[channel] for channel in channels])
        if self.known.terrain and not isinstance(where, Sites):
            where = replace(where, is_smooth=False)
        known = _each(partial(self.known.mean, channels=channels), where)
        return mean_of(self.residual, where, channels) + known

    def covariance(self, where: Where, channels: Channels) -> Array:
        own = tuple(dict.fromkeys(_at_the_point(channels)))
        index = [own.index(channel) for channel in _at_the_point(channels)]
        return covariance_of(self.residual, where, own)[np.ix_(index, index)]

    def joint_covariance(self, sites: Sites, channels: Channels) -> Array:
        return self.residual.joint_covariance(sites, _at_the_point(channels))

    def undetermined(self, sites: Sites, channels: Channels, weights: Array) -> Array | None:
        return self.residual.undetermined(sites, _at_the_point(channels), weights)


def _each(function: Callable[[Sites], Array], where: Where) -> Array:
    return function(where) if isinstance(where, Sites) else where.each(function, 2**21)


def _at_the_point(channels: Channels) -> Channels:
    """The geoid proper has the errors of the height anomaly, and that of the density beside."""
    return tuple("geoid" if channel == UNDULATION else channel for channel in channels)
