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

from ..._storable import Storable
from ..._typing import Array, Channels
from ...geodesy.surface import Sites
from ..data import Model
from ..functional import Functional, Sources
from ..kernels.base import Kernel
from .dislocations import Dislocations
from .motions import Motions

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

    def fixed_precisions(self) -> Array:
        """Each unknown's prior precision, where its posterior variance may be approximate.

        It is 0 for an unknown whose exact variance :meth:`updated` needs.
        """
        return np.zeros(self.watched.shape[1])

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
    def prior(self) -> tuple[Array, Any]:
        """The mean and a root of the covariance. Each column of the root is a *mode* of slip."""
        precision, shift = self.information()
        if precision.count_nonzero() == len(shift):
            variances = 1 / precision.diagonal()
            return variances * shift, sparse.diags_array(np.sqrt(variances), format="csr")
        root = inverse_root(precision.toarray())
        return root @ (shift @ root), root

    def of_modes(self, sums: Any) -> Array:
        """Weighted sums of the unknowns, as dense sums of the modes."""
        product = sums @ self.prior[1]
        return product.toarray() if sparse.issparse(product) else product

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "prior"}

    def motion(self, rows: Functional) -> Array:
        """What the rows read of each unit unknown, and last of the offset, (unknowns + 1, rows)."""
        dislocations, offset, design = self.linearised
        return Motions.of(_stacked(design.T, offset), dislocations, rows).whole

    def modes(self, rows: Functional) -> Motions:
        """The motion of each mode, and last that of the prior mean. It is kept for a while."""
        # Plain rows are known by their sites and channels, and weighted ones only by identity.
        key = self, rows.channels, rows.weights is None or ref(rows)
        return rows.sites.recent(key, lambda: self._modes(rows))

    def _modes(self, rows: Functional) -> Motions:
        (mean, root), (dislocations, offset, design) = self.prior, self.linearised
        if sparse.issparse(root):
            return Motions.of(_stacked(root @ design.T, offset + design @ mean), dislocations, rows)
        motion = Motions.of(_stacked(design.T, offset + design @ mean), dislocations, rows).whole
        motion[:-1] = linalg.blas.dtrmm(1.0, root.T, motion[:-1].T, 1, 1, 1).T
        return Motions(motion)


def inverse_root(precision: Array) -> Array:
    """The upper triangular R for which R Rᵀ is the inverse. It overwrites the matrix."""
    lower = linalg.cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)
    return linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0].T


def _stacked(matrix: Any, row: Array) -> Any:
    if sparse.issparse(matrix):
        return sparse.vstack([matrix, sparse.csr_array(row[None])], "csr")
    return np.vstack([matrix, row])


@dataclass(frozen=True)
class SlipMotion(Kernel):
    """The motion of the ground that slip causes."""

    slip: Slip
    #: The estimate from which rates are reported, and the field and noise that go with it.
    reported: Slip | None = field(default=None, compare=False)
    background: Model = field(default=Model(()), compare=False)
    radial: ClassVar[bool] = False

    def columns(self, rows: Functional) -> Array:
        """What each row reads of each mode."""
        return self.slip.modes(rows).whole[:-1].T

    def covariance(self, left: Functional, right: Functional) -> Array:
        def product() -> Array:
            return self.slip.modes(left).sums(self.columns(right)).T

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
        return self.slip.modes(rows).whole[-1]

    def estimate(self, targets: Sites, channels: Channels, sources: Sequence[Sources]) -> Array:
        (mean, root), (dislocations, offset, design) = self.slip.prior, self.slip.linearised
        modes = sum(own.weights.ravel() @ self.columns(Functional(*own[:2])) for own in sources)
        unknowns = mean + self.variance * (root @ modes)
        return dislocations.field(offset + design @ unknowns, targets, channels)
