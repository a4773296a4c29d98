"""Covariance models of the disturbing potential, and of the quantities derived from it.

A channel of these kernels is one component of a quantity, such as ``"geoid"`` or ``"xi"``.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ..._runtime import batches
from ..._typing import Array, Channels
from ...geodesy.surface import EARTH_RADIUS, Sites
from ..kernels.base import Kernel, Sum
from .layers import GravitySites, Layers, covariance
from .quantities import COMPONENTS, QUANTITIES, Quantity

# Pairs of sites computed at a time, so that the intermediate arrays stay in the CPU cache.
_PAIRS = 2**15


@dataclass(frozen=True, kw_only=True)
class GravityKernel(Kernel):
    """The covariance of a potential that is harmonic above the height ``level - depth``.

    ``variance`` is that of the gravity anomaly at the height ``level``, in mGal².
    """

    depth: float
    level: float = 0.0
    local: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not (0 < self.depth < EARTH_RADIUS and 0 < self.variance < np.inf):
            raise ValueError(
                f"{type(self).__name__} needs a positive variance (mGal²) and a depth (m) between "
                f"0 and the Earth's radius, not {self.variance:g} and {self.depth:g}."
            )

    @abstractmethod
    def _shape(self, geographic: bool) -> Layers:
        """Return the model's point-mass layers, before their weights are scaled to ``variance``."""

    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        """Compute the covariances between components of the field at two sets of sites.

        Parameters
        ----------
        a, b : Sites
            The two sets of points, which must lie above the height ``level - depth``.
        a_channels, b_channels : tuple of str
            The components at each set, such as ``"geoid"``, ``"xi"`` or ``"gravity_anomaly"``.

        Returns
        -------
        covariance : array of shape (len(a_channels), len(a), len(b_channels), len(b))
            Each entry is in the product of its two components' units.
        """
        layers = self._layers[a.surface.geographic]
        p, q = self._points(a, layers), self._points(b, layers)
        symmetric = a is b and a_channels == b_channels
        out = np.empty((len(a_channels), len(a), len(b_channels), len(b)))
        for rows in batches(len(a), max(1, _PAIRS // max(len(b), 1))):
            columns = slice(rows.start if symmetric else 0, None)
            for i, j, block in _blocks(layers, a_channels, p[rows], b_channels, q[columns], False):
                out[i, rows, j, columns] = block
                if symmetric:
                    out[j, columns, i, rows] = block.T
        return out

    def diagonal(self, sites: Sites, channels: Channels) -> Array:
        """Compute the covariance matrix of the components at each single site.

        Parameters
        ----------
        sites : Sites
            The points, which must lie above the height ``level - depth``.
        channels : tuple of str
            The components, as in :meth:`matrix`.

        Returns
        -------
        covariance : array of shape (len(channels), len(channels), len(sites))
            Each entry is in the product of its two components' units.
        """
        layers = self._layers[sites.surface.geographic]
        points = self._points(sites, layers)
        out = np.empty((len(channels), len(channels), len(sites)))
        for i, j, block in _blocks(layers, channels, points, channels, points, True):
            out[i, j] = block
        return out

    @property
    def softening(self) -> float:
        return self.depth

    @property
    def _radius(self) -> float:
        return EARTH_RADIUS + self.level - self.depth

    @cached_property
    def _layers(self) -> dict[bool, Layers]:
        """The layers on the plane and on the sphere, scaled to the variance."""
        return {geographic: self._scaled(self._shape(geographic)) for geographic in (False, True)}

    def _scaled(self, layers: Layers) -> Layers:
        height, metres = self._vertical(np.full(1, float(self.level)), layers)
        point = GravitySites(np.eye(3)[2:], np.array([[1j, 1, 0]]), height, metres)
        anomaly = QUANTITIES["gravity_anomaly"]
        factor = self.variance / covariance(layers, anomaly, point, anomaly, point).item()
        return replace(
            layers, weights=factor * layers.weights, corrections=factor * layers.corrections
        )

    def _vertical(self, height: Array, layers: Layers) -> tuple[Array, Array]:
        above = height - (self.level - self.depth)
        if np.any(above <= 0):
            raise ValueError(
                f"A height of {height.min():g} m is not above the sources of the covariance model, "
                f"which reach up to {self.level - self.depth:g} m. The field cannot be continued "
                "that far down: give a greater height, or a kernel with a greater depth."
            )
        if layers.spherical:
            return np.log1p(above / self._radius), EARTH_RADIUS + height
        return above, np.ones_like(above)

    def _points(self, sites: Sites, layers: Layers) -> GravitySites:
        foot, null = sites.axes[:, 2], sites.axes[:, 1] + 1j * sites.axes[:, 0]
        if not sites.surface.geographic:
            foot = (sites.position - sites.surface.centre) * [1, 1, 0]
        if layers.spherical and not sites.surface.geographic:
            # Wrap the plane around the sphere by the inverse stereographic projection.
            w, pole = foot / (2 * EARTH_RADIUS), np.array([0, 0, 1])
            lifted = 2 * (w + pole) / (1 + np.sum(w**2, axis=1, keepdims=True))
            foot, null = lifted - pole, null - lifted * np.sum(null * w, axis=1, keepdims=True)
        return GravitySites(foot, null, *self._vertical(sites.height, layers))


@dataclass(frozen=True, kw_only=True)
class PointMasses(GravityKernel):
    """Layers of point masses, each three times as deep as the one above it.

    One layer has the reciprocal-distance covariance of the potential. Several make a power-law
    spectrum between the shallowest and the deepest, which is how real gravity fields behave. The
    model is exact on the plane and on the sphere.

    Parameters
    ----------
    depth : float
        Depth of the top layer below ``level``, in metres.
    variance : float
        Variance of the gravity anomaly at ``level``, in mGal².
    layers : int, default 6
        How many layers there are.
    growth : float, default 1
        The gravity variance of each layer over that of the one above it. Kaula's rule is 1.
    level : float, default 0
        The height, in metres, that ``depth`` and ``variance`` refer to.
    deepest : float, optional
        Layers fade out below this depth in metres, as they do once a global model is removed.

    Examples
    --------
    With one layer, the standard deviation of the gravity anomaly falls as the 1.5th power of the
    height above it. Far from the one observation it is 10 mGal on the ground, 1 km above the layer,
    and an eighth of that at 4 km above it.

    >>> import geogrid as gg
    >>> kernel = PointMasses(depth=1000, variance=100, layers=1)
    >>> model = gg.Collocation(kernel=kernel, quantity="gravity_anomaly", trend="none")
    >>> model = model.fit(([0], [0], [0]), [5.0], sigma=1)
    >>> _, std = model.predict((50e3, 0, [0, 3000]), return_std=True)
    >>> std.round(2).tolist()
    [10.0, 1.25]
    """

    layers: int = 6
    growth: float = 1.0
    deepest: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.layers, Integral) and self.layers >= 1 and self.growth > 0):
            raise ValueError(
                "PointMasses needs a whole number of layers, at least 1, and a positive growth, "
                f"not {self.layers!r} and {self.growth!r}."
            )

    def _shape(self, geographic: bool) -> Layers:
        layer = np.arange(self.layers)
        x = 2 * self.depth * 3.0**layer / (self._radius if geographic else 1)
        # On the sphere, cap x at 100: a deeper layer adds nothing, and its sinh could overflow.
        x = np.minimum(x, 100.0) if geographic else x
        weights = self.growth**layer * x**3
        if self.deepest:
            weights /= 1 + (self.depth * 3.0**layer / self.deepest) ** 6
        return Layers(x - x[0], weights, geographic)


@dataclass(frozen=True, kw_only=True)
class TscherningRapp(GravityKernel):
    """The degree-variance model of Tscherning and Rapp (1974).

    The potential has the degree variances A / ((l − 1)(l − 2)(l + b)) on a Bjerhammar sphere, from
    ``lowest_degree`` to infinity. Plane coordinates are wrapped around the sphere at the centre of
    the survey. The cost of a covariance grows with ``lowest_degree``.

    Parameters
    ----------
    depth : float
        Depth of the Bjerhammar sphere below ``level``, in metres.
    variance : float
        Variance of the gravity anomaly at ``level``, in mGal². It sets A.
    b : float, default 4
        24 in the global model; 4 is usual in local work.
    lowest_degree : int, default 3
        3 for the whole field, or one more than the degree of a global model that was removed.
    level : float, default 0
        The height, in metres, that ``depth`` and ``variance`` refer to.

    Examples
    --------
    The global model of 1974 has A = 425.28 mGal², in terms of gravity anomalies.

    >>> model = TscherningRapp(variance=1787.5, depth=1220.2, b=24)
    >>> radius = 6371008.8 - 1220.2
    >>> anomaly = model.degree_variances(100) * (99 / radius * 1e5) ** 2
    >>> print(f"{anomaly * 98 * 124 / 99:.1f}")
    425.3
    """

    b: float = 4
    lowest_degree: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (
            isinstance(self.lowest_degree, Integral) and self.lowest_degree >= 3 and self.b > 0
        ):
            raise ValueError(
                "TscherningRapp needs a whole lowest_degree of at least 3 and a positive b, "
                f"not {self.lowest_degree!r} and {self.b!r}."
            )

    def degree_variances(self, degrees: ArrayLike) -> Array:
        """Compute the degree variances of the disturbing potential on the Bjerhammar sphere.

        Parameters
        ----------
        degrees : int or array_like
            Spherical harmonic degrees.

        Returns
        -------
        variances : float or array
            The variance in each degree, in m⁴/s⁴. It is zero below ``lowest_degree``.
        """
        scale = self._layers[True].weights[0] / self._shape(True).weights[0]
        return scale * self._spectrum(np.asarray(degrees, dtype=float))

    def _spectrum(self, degree: Array) -> Array:
        kept, degree = degree >= self.lowest_degree, np.maximum(degree, 3.0)
        return kept / ((degree - 1) * (degree - 2) * (degree + self.b))

    def _shape(self, geographic: bool) -> Layers:
        # Partial fractions and 1/(l + k) = ∫ exp(−(l + k) z) dz turn the degree variances into an
        # integral over point-mass layers. The trapezoid rule in τ evaluates it to 1e-9 up to degree
        # 10⁶, and avoids the cancellation that the logarithmic closed forms suffer at high degree.
        step, first_exact = 0.35, max(self.lowest_degree, 30)
        tau = np.arange(-2.0, np.log(28e5 / (first_exact - 2)) + step, step)
        z = 1e-5 * np.exp(tau - np.exp(-tau))
        b = self.b
        density = ((b + 1) * np.expm1(2 * z) - (b + 2) * np.expm1(z) + np.expm1(-b * z)) * np.exp(z)
        weights = density / ((b + 1) * (b + 2)) * z * (1 + np.exp(-tau)) * step
        # The integral omits the deepest layers, which affect only the lowest degrees. Correct each
        # degree below ``first_exact`` to the model's own degree variance.
        degree = np.arange(first_exact)
        corrections = self._spectrum(degree) - np.exp(-np.outer(degree + 1, z)) @ weights
        return Layers(z, weights, True, corrections)


@dataclass(frozen=True, kw_only=True)
class Band(GravityKernel):
    """The short wavelengths of a kernel, or all the others.

    The short ones have the share (1 − q)³ of the spectrum, where q is what is left of it at a
    ``height``. Each power of q is the same kernel with its layers deeper.
    """

    whole: GravityKernel
    height: float
    is_short: bool

    @classmethod
    def of(cls, kernel: Kernel, height: float, is_short: bool) -> Kernel:
        terms = cast(tuple[GravityKernel, ...], kernel.terms)
        shared: dict[str, Any] = {"height": height, "is_short": is_short}
        return Sum(tuple(cls(whole=t, depth=t.depth, level=t.level, **shared) for t in terms))

    def _shape(self, geographic: bool) -> Layers:
        layers = self.whole._layers[geographic]
        powers, shares = np.arange(4), np.array([1, -3, 3, -1])
        if not self.is_short:
            powers, shares = powers[1:], -shares[1:]
        shifts = 2 * powers * self.height / (self._radius if layers.spherical else 1)
        by_degree = np.exp(-np.outer(np.arange(layers.corrections.size) + 1, shifts)) @ shares
        offsets, weights = np.add.outer(layers.offsets, shifts), np.outer(layers.weights, shares)
        return Layers(
            offsets.ravel(), weights.ravel(), layers.spherical, layers.corrections * by_degree
        )

    def _scaled(self, layers: Layers) -> Layers:
        factor = self.variance  # The whole has its scale already.
        return replace(
            layers, weights=factor * layers.weights, corrections=factor * layers.corrections
        )


@dataclass(frozen=True)
class HeightErrors(Kernel):
    """What sets GNSS and levelling apart from the true geoid. Gravity does not see it."""

    length: float
    radial: ClassVar[bool] = False

    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        out = np.zeros((len(a_channels), len(a), len(b_channels), len(b)))
        rows, columns = (np.flatnonzero(np.equal(c, "geoid")) for c in (a_channels, b_channels))
        for i, j in product(rows, columns):
            feet = (s.position - s.height[:, None] * s.axes[:, 2] for s in (a, b))
            out[i, :, j] = self.variance * np.exp(-cdist(*feet) / self.length)
        return out

    def diagonal(self, sites: Sites, channels: Channels) -> Array:
        is_geoid = np.equal(channels, "geoid")
        return np.outer(is_geoid, is_geoid)[..., None] * np.full(len(sites), self.variance)


def _blocks(
    layers: Layers,
    rows: Channels,
    p: GravitySites,
    columns: Channels,
    q: GravitySites,
    paired: bool,
) -> Iterator[tuple[int, int, Array]]:
    """Yield the covariance of each pair of channels, computing each pair of quantities once."""
    for first, first_channels in _by_quantity(rows).items():
        for second, second_channels in _by_quantity(columns).items():
            block = covariance(layers, first, p, second, q, paired=paired)
            for i, first_part in first_channels:
                for j, second_part in second_channels:
                    yield i, j, block[first_part, second_part]


def _by_quantity(channels: Channels) -> dict[Quantity, list[tuple[int, int]]]:
    groups: dict[Quantity, list[tuple[int, int]]] = {}
    for place, channel in enumerate(channels):
        if channel not in COMPONENTS:
            raise ValueError(
                f"A gravity covariance knows nothing of {channel!r}. Use it with Collocation."
            )
        quantity = QUANTITIES[COMPONENTS[channel]]
        groups.setdefault(quantity, []).append((place, quantity.components.index(channel)))
    return groups
