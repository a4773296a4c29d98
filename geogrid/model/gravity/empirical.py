"""Empirical covariance functions, of a single quantity or of a pair of components."""

from dataclasses import dataclass

import numpy as np

from ..._runtime import batches
from ..._typing import Array
from ...geodesy.surface import EARTH_RADIUS, Sites
from ..kernels.base import Kernel
from .quantities import Quantity

_BINS = 20
_MOST_STATIONS = 4000


@dataclass(frozen=True, eq=False)
class Empirical:
    """An empirical covariance function: mean products of centred values, binned by distance.

    The first bin pairs each station with itself, so it includes the noise variance. For a quantity
    with two components, one station's values are rotated to the other's axes and the two products
    are averaged. That average does not depend on the azimuth between the stations, whereas each
    component's own covariance does.
    """

    quantity: Quantity
    sites: Sites
    distance: Array
    covariance: Array
    pairs: Array
    #: Which bins are at short enough distances to fit a covariance model to.
    near: Array

    @classmethod
    def of(cls, quantity: Quantity, sites: Sites, values: Array, width: float) -> "Empirical":
        """Bin the products of (k, n) values at distances of about 1, 2, 3 ... times ``width``.

        Beyond the first ``_BINS``, the bins grow wider. A large survey is subsampled at random.
        """
        chosen = np.random.default_rng(0).permutation(len(sites))[:_MOST_STATIONS]
        sites, values = sites[chosen], values[:, chosen]
        values = (values - values.mean(axis=1, keepdims=True)) / np.c_[list(quantity.factors)]
        packed = quantity.factors[0] * (values[0] + 1j * values[1:].sum(axis=0))
        edges = width * np.append(np.arange(_BINS) + 0.5, (_BINS + 0.5) * 1.3 ** np.arange(60))
        foot = sites.position - sites.height[:, None] * sites.axes[:, 2]
        sums = np.zeros((3, edges.size + 2))
        for rows in batches(len(sites), 128):
            distance = np.linalg.norm(foot[rows, None] - foot, axis=-1)
            product = packed[rows, None].conj() * packed * _turn(sites[rows], sites, quantity)
            bins = 1 + np.searchsorted(edges, distance)
            np.fill_diagonal(bins[:, rows], 0)
            for total, terms in zip(
                sums, (None, distance.ravel(), product.real.ravel()), strict=True
            ):
                total += np.bincount(bins.ravel(), terms, len(total))
        filled = np.flatnonzero(sums[0])
        pairs = sums[0, filled]
        distance, product = sums[1:, filled] / pairs
        near = (filled <= _BINS + 1) & (distance <= distance.max() / 2)
        return cls(quantity, sites, distance, product / len(values), pairs, near)

    def expected(self, kernel: Kernel) -> Array:
        """Return the covariance that a kernel predicts in each bin, without noise.

        Centring the data lowers their empirical covariance, so the mean over all pairs is
        subtracted from the model too.
        """
        surface, channels = self.sites.surface, self.quantity.components
        steps = np.append(0, self.distance)[:, None]
        if surface.geographic:
            angle = 2 * np.arcsin(np.minimum(steps / (2 * EARTH_RADIUS), 1))
            position = np.cos(angle) * surface.frame[2] + np.sin(angle) * surface.frame[1]
        else:
            position = surface.centre + steps * surface.frame[1]
        height = np.full(len(steps), self.sites.height.mean())
        line = surface.sites((*surface.coordinates(position), height))
        model = np.einsum("iin->n", kernel.matrix(line[:1], channels, line[1:], channels)[:, 0])
        model *= _turn(line[:1], line[1:], self.quantity)[0].real / len(channels)
        return model - np.average(model, weights=self.pairs)


def _turn(a: Sites, b: Sites, quantity: Quantity) -> Array:
    """Return the complex factors (a, b) that rotate a quantity from b's axes to a's."""
    null_a, null_b = (sites.axes[:, 1] + 1j * sites.axes[:, 0] for sites in (a, b))
    return np.exp(1j * quantity.order * np.angle(null_a @ null_b.conj().T))
