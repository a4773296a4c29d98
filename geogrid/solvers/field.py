"""A fitted field: what every method produces, and all that predicting and gridding need."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._typing import Array, Channels
from ..geodesy.surface import Sites
from ..model.overlapping import Overlapping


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

    def rounded(self) -> Field:
        """This field, or a copy whose errors are quicker and good to about 0.1%."""
        return self

    def has_value(self, sites: Sites, channels: Channels) -> Array:
        """Whether the field is defined at each site."""
        return np.isfinite(self.mean(sites, channels).sum(axis=0))

    def window_covariance(self, windows: Overlapping) -> Array:
        """The covariance of the errors of each window's sums, (r, r, n)."""
        return windows.station_covariance(
            lambda sites: np.nan_to_num(self.joint_covariance(sites, windows.channels))
        )

    def undetermined(self, sites: Sites, channels: Channels, weights: Array) -> Array | None:
        """Where each weighted sum (r, c) of channels is not estimable, (r, n); None if nowhere."""
        return None
