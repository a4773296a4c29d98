"""Slip as a term of the model.

The ground's motion is nearly linear in a few unknowns: rates, locking depths, coupling. Linearised
about an estimate, and with a Gaussian prior on the unknowns, it is a kernel of low rank that has a
mean.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import linalg

from ..._storable import Storable
from ..._typing import Array, Channels
from ...geodesy.surface import Sites
from ..data import Model
from ..functional import Functional, Sources
from ..kernels.base import Kernel
from .dislocations import Dislocations

#: Up to so many sites, a matrix is kept with them for the next step of a search.
_KEPT_SITES = 1500


class Linearised(NamedTuple):
    """The dislocations' amplitudes are offset + design @ unknowns."""

    dislocations: Dislocations
    offset: Array
    #: A dense or a sparse matrix.
    design: Any


class Slip(Storable, ABC):
    """The unknowns of a fault map or an interface, with an estimate to linearise about."""

    @property
    @abstractmethod
    def linearised(self) -> Linearised: ...

    @abstractmethod
    def information(self) -> tuple[Array, Array]:
        """The Gaussian prior of the unknowns: its precision, and that times its mean."""

    @abstractmethod
    def updated(self, mean: Array, root: Array) -> Self:
        """The next estimate, from this one's posterior mean and a root of its covariance."""

    def oriented(self, whitened: Callable[[Dislocations], Array], misfit: Array) -> Self:
        """The first estimate again, with what the map leaves open of its geometry chosen.

        ``whitened`` gives what the data read of each unit amplitude of some dislocations, scaled
        so that the data's errors are independent with a variance of 1. ``misfit`` is the data so.
        """
        return self

    def for_maps(self) -> Self:
        """The first estimate of the same unknowns, as the maps use them."""
        return self

    def settled(self) -> Self:
        """The estimate in the form in which it enters the model."""
        return self

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """The mean and a root of the covariance. Each column of the root is a *mode* of slip."""
        precision, shift = self.information()
        root = linalg.lapack.dtrtri(linalg.cholesky(precision))[0]
        return root @ (shift @ root), root

    def motion(self, sites: Sites, channels: Channels) -> Array:
        """The motion for each unit unknown, and last that for the offset, (unknowns + 1, c × n)."""
        dislocations, offset, design = self.linearised
        response = dislocations.response(sites, channels)
        return np.vstack([design.T @ response, offset @ response])

    def modes(self, sites: Sites, channels: Channels) -> Array:
        """The motion of each mode, and last that of the prior mean, (c × n, modes + 1)."""

        def compute() -> Array:
            (mean, root), motion = self.prior, self.motion(sites, channels)
            motion[-1] += mean @ motion[:-1]
            motion[:-1] = linalg.blas.dtrmm(1.0, root, motion[:-1].T, side=1).T
            return motion.T

        return sites.recent((self, channels), compute)


def read_columns(rows: Functional, motion: Array) -> Array:
    """What a functional reads of each column of a motion, (c × n, columns)."""
    return rows.read(motion.reshape(len(rows.channels), len(rows.sites), motion.shape[1]))


@dataclass(frozen=True)
class SlipMotion(Kernel):
    """The motion of the ground that slip causes."""

    slip: Slip
    #: The estimate from which rates are reported, and the field and noise that go with it.
    reported: Slip | None = field(default=None, compare=False)
    background: Model = field(default=Model(()), compare=False)
    radial: ClassVar[bool] = False

    def _modes(self, sites: Sites, channels: Channels) -> Array:
        return self.slip.modes(sites, channels)[:, :-1]

    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        def product() -> Array:
            return self._modes(a, a_channels) @ self._modes(b, b_channels).T

        is_kept = a is b and len(a) <= _KEPT_SITES
        unit = a.recent((self.slip, a_channels, b_channels), product) if is_kept else product()
        return self.variance * unit.reshape(len(a_channels), len(a), len(b_channels), len(b))

    def diagonal(self, sites: Sites, channels: Channels) -> Array:
        motion = self._modes(sites, channels).T.reshape(-1, len(channels), len(sites))
        return self.variance * np.einsum("min,mjn->ijn", motion, motion)

    def columns(self, rows: Functional) -> Array:
        """What each row reads of each mode."""
        return read_columns(rows, self._modes(rows.sites, rows.channels))

    def prior_mean(self, rows: Functional) -> Array:
        return read_columns(rows, self.slip.modes(rows.sites, rows.channels)[:, -1:])[:, 0]

    def estimate(self, targets: Sites, channels: Channels, sources: Sequence[Sources]) -> Array:
        (mean, root), (dislocations, offset, design) = self.slip.prior, self.slip.linearised
        modes = sum(some.weights.ravel() @ self._modes(*some[:2]) for some in sources)
        unknowns = mean + self.variance * (root @ modes)
        return dislocations.field(offset + design @ unknowns, targets, channels)
