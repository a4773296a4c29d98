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
from weakref import ref

import numpy as np
from scipy import linalg, sparse

from ..._runtime import batches, in_threads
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
    def information(self) -> tuple[Any, Array]:
        """The Gaussian prior of the unknowns: its sparse precision, and that times its mean."""

    @property
    @abstractmethod
    def watched(self) -> Any:
        """The dense or sparse matrix of those sums of unknowns whose variances an update needs."""

    @abstractmethod
    def updated(self, mean: Array, variance: Array) -> Self:
        """The next estimate, from the unknowns' posterior mean and the watched sums' variance."""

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
    def independent_stds(self) -> Array | None:
        """The prior standard deviations of the unknowns, if the prior does not correlate them."""
        precision, shift = self.information()
        return precision.diagonal() ** -0.5 if precision.count_nonzero() == len(shift) else None

    @cached_property
    def prior(self) -> tuple[Array, Any]:
        """The mean and a root of the covariance. Each column of the root is a *mode* of slip."""
        precision, shift = self.information()
        if (stds := self.independent_stds) is not None:
            return stds**2 * shift, sparse.diags_array(stds, format="csr")
        root = inverse_root(precision.toarray())
        return root @ (shift @ root), root

    def of_modes(self, sums: Any) -> Array:
        """Weighted sums of the unknowns, as dense sums of the modes."""
        product = sums @ self.prior[1]
        return product.toarray() if sparse.issparse(product) else product

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "prior"}

    def motion(self, sites: Sites, channels: Channels) -> Array:
        """The motion for each unit unknown, and last that for the offset, (unknowns + 1, c × n)."""
        dislocations, offset, design = self.linearised
        return _combined(design, offset, dislocations.response(sites, channels))

    def modes(self, sites: Sites, channels: Channels) -> Array:
        """The motion of each mode, and last that of the prior mean, (c × n, modes + 1)."""
        (mean, root), motion = self.prior, self.motion(sites, channels)
        motion[-1] += mean @ motion[:-1]
        if self.independent_stds is None:
            motion[:-1] = linalg.blas.dtrmm(1.0, root.T, motion[:-1].T, 1, 1, 1).T
        else:
            motion[:-1] *= self.independent_stds[:, None]
        return motion.T

    def columns(self, rows: Functional) -> Array:
        """What each row reads of the :meth:`modes`. It is kept for the next call."""
        sites, channels = rows.sites, rows.channels
        key = self, channels, rows.weights is None or ref(rows)
        return sites.recent(key, lambda: read_columns(rows, self.modes(sites, channels)))


def inverse_root(precision: Array) -> Array:
    """The upper triangular R for which R Rᵀ is the inverse. It overwrites the matrix."""
    lower = linalg.cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)
    return linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0].T


def _combined(design: Any, offset: Array, response: Array) -> Array:
    if not sparse.issparse(design):
        return np.column_stack([design, offset]).T @ response
    matrix = sparse.vstack([design.T, sparse.csr_array(offset[None])], "csr")
    motion = np.empty((matrix.shape[0], response.shape[1]))

    def fill(rows: slice) -> None:
        motion[rows] = matrix[rows] @ response

    in_threads(fill, batches(len(motion), 2**18 // max(response.shape[1], 1)))
    return motion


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
        return self.columns(Functional(sites, channels))

    def columns(self, rows: Functional) -> Array:
        """What each row reads of each mode."""
        return self.slip.columns(rows)[:, :-1]

    def covariance(self, left: Functional, right: Functional) -> Array:
        def product() -> Array:
            return self.columns(left) @ self.columns(right).T

        is_kept = left is right and len(left) <= _KEPT_SITES
        return self.variance * (
            left.sites.recent((self.slip, ref(left)), product) if is_kept else product()
        )

    def _of_each_station(self, rows: Functional) -> Array:
        columns = self.columns(rows).T.reshape(-1, rows.rows, len(rows))
        return self.variance * np.einsum("min,mjn->ijn", columns, columns)

    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        covariance = self.covariance(Functional(a, a_channels), Functional(b, b_channels))
        return covariance.reshape(len(a_channels), len(a), len(b_channels), len(b))

    def diagonal(self, sites: Sites, channels: Channels) -> Array:
        return self._of_each_station(Functional(sites, channels))

    def prior_mean(self, rows: Functional) -> Array:
        return self.slip.columns(rows)[:, -1]

    def estimate(self, targets: Sites, channels: Channels, sources: Sequence[Sources]) -> Array:
        (mean, root), (dislocations, offset, design) = self.slip.prior, self.slip.linearised
        modes = sum(some.weights.ravel() @ self._modes(*some[:2]) for some in sources)
        unknowns = mean + self.variance * (root @ modes)
        return dislocations.field(offset + design @ unknowns, targets, channels)
