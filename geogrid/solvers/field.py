"""A fitted field: what every method produces, and all that predicting and gridding need."""

from __future__ import annotations

from abc import ABC, abstractmethod

from .._typing import Array, Channels
from ..geodesy.surface import Sites


class Field(ABC):
    """A subclass supplies :meth:`mean`, and :meth:`covariance` if it is ``uncertain``."""

    uncertain = False
    differentiable = True
    #: The name under which output files record how the field was solved.
    solver = "direct"

    @abstractmethod
    def mean(self, sites: Sites, channels: Channels) -> Array:
        """The estimate of each channel, (c, n)."""

    def covariance(self, sites: Sites, channels: Channels) -> Array:
        """The covariance of the errors of each site's channels, (c, c, n)."""
        raise NotImplementedError

    def joint_covariance(self, sites: Sites, channels: Channels) -> Array:
        """The covariance of the errors of all channels at all sites, (c n, c n)."""
        raise ValueError("This method has no joint uncertainty of several points. Kriging has.")

    def covering(self, sites: Sites, margin: float) -> Field:
        """A field whose joint covariance is affordable at the sites and a margin around them."""
        return self

    def undetermined(self, sites: Sites, channels: Channels, weights: Array) -> Array | None:
        """Where each weighted sum (r, c) of channels is not estimable, (r, n); None if nowhere."""
        return None
