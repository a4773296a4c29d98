"""The Matérn and Gaussian kernels, with their anisotropic, divergence-free and curl-free forms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ..._typing import Array
from ...geodesy.surface import Sites, Surface
from ..frames import HORIZONTAL, Frames, Layout, surface_frames
from ..functional import Functional
from .amplitude import Amplitude
from .profiles import Profile
from .radial import RadialKernel, radial_covariance, radial_matrix, tabulate

_STRUCTURES = ("independent", "divergence-free", "curl-free")
_COMPONENTS = ("all", "horizontal", "vertical")


@dataclass(frozen=True, repr=False)
class Stationary(RadialKernel):
    """A correlation function of distance / length, shaped into a scalar or vector kernel."""

    length: float
    ratio: float = field(default=1.0, kw_only=True)
    azimuth: float = field(default=0.0, kw_only=True)
    structure: str = field(default="independent", kw_only=True)
    components: str = field(default="all", kw_only=True)
    #: A factor on the field that varies in space. Kriging estimates it; users do not set it.
    _amplitude: Amplitude | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("length", "variance", "ratio"):
            if not 0 < getattr(self, name) < np.inf:
                raise ValueError(f"A kernel's {name} must be positive, not {getattr(self, name)}.")
        for name, choices in (("structure", _STRUCTURES), ("components", _COMPONENTS)):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name}={getattr(self, name)!r} is not one of {choices}.")

    @abstractmethod
    def _correlation(self) -> tuple[Any, ...]:
        """A function ``f(s, order, *arguments)``, the order-th derivative in s; its arguments."""

    def _in_volume(self, sites: Sites) -> bool:
        return sites.surface.solid and self.components == "all"

    def _closed_form(self, curl_free: bool) -> Profile | None:
        return None

    def profile(self, sites: Sites) -> Profile:
        structure = self.structure
        if structure == "divergence-free" and not self._in_volume(sites):
            structure = "curl-free"  # On a surface, `frames` turns that field by a right angle.
        closed = structure != "divergence-free" and self._closed_form(structure == "curl-free")
        return closed or tabulate(_vector_profile, structure, *self._correlation())

    @classmethod
    def matrix_of_sum(cls, terms: Sequence[Any], *where: Any) -> Array:
        return radial_matrix(terms, *where)

    @classmethod
    def _of_sum(cls, terms: Sequence[Any], left: Functional, right: Functional) -> Array:
        return radial_covariance(terms, left, right)

    def covariance(self, left: Functional, right: Functional) -> Array:
        return radial_covariance([self], left, right)

    def is_modulated_by(self, amplitude: Any) -> bool:
        return self._amplitude is amplitude

    def prepare(self, sites: Sites) -> None:
        if self._amplitude is not None:
            self._amplitude.prepare(sites)

    def frames(self, sites: Sites, layout: Layout) -> Frames:
        components, structured = layout.components, self.structure != "independent"
        if structured and "scalar" in components:
            raise ValueError(f"A {self.structure} kernel needs vector data. Leave out structure=.")
        weights = [1.0] * len(components)
        turned = self.structure == "divergence-free" and not self._in_volume(sites)
        if self.components == "vertical":
            weights = [float(c not in HORIZONTAL) for c in components]
            components = ("scalar",) * len(components)
        elif self.components == "horizontal" or (structured and not self._in_volume(sites)):
            weights = [float(c in HORIZONTAL) for c in components]
        if turned:  # (u, v) = (∂ψ/∂y, −∂ψ/∂x)
            weights = [-w if c == "north" else w for c, w in zip(components, weights, strict=True)]
            components = tuple({"east": "north", "north": "east"}.get(c, c) for c in components)
        frames = surface_frames(sites, Layout(components, layout.directions))
        if set(weights) != {1}:
            frames = frames.weighted(np.array(weights))
        if self._amplitude is not None:
            frames = frames.modulated(*self._amplitude.at(sites, layout.directions))
        return frames

    @property
    def frames_key(self) -> Any:
        return self.structure, self.components, self._amplitude

    def metric(self, sites: Sites) -> Array:
        # Under anisotropy a curl-free field, being a gradient, stretches as the coordinates do. A
        # divergence-free field in a volume stretches by the inverse.
        is_flux = self.structure == "divergence-free" and self._in_volume(sites)
        skew = 1.0 if self.structure == "independent" else self.ratio ** (-1 if is_flux else 1)
        return _metric(sites.surface, self.length, self.ratio, self.azimuth, skew)

    def __repr__(self) -> str:
        shown = [
            f"{item.name}={value:.4g}" if isinstance(value, float) else f"{item.name}={value!r}"
            for item in sorted(fields(self), key=lambda item: bool(item.kw_only))
            if (value := getattr(self, item.name)) != item.default and item.name[0] != "_"
        ]
        varying = "" if self._amplitude is None else " with a varying amplitude"
        return f"{type(self).__name__}({', '.join(shown)}){varying}"


@lru_cache(maxsize=64)
def _metric(surface: Surface, length: float, ratio: float, azimuth: float, skew: float) -> Array:
    """Across the azimuth, distances are multiplied by the ratio, and vectors by the skew."""
    angle = np.radians(azimuth)
    across = np.array([np.cos(angle), -np.sin(angle), 0]) @ surface.frame
    stretch, vectors = (np.eye(3) + (by - 1) * np.outer(across, across) for by in (ratio, skew))
    return np.array([stretch / length, vectors / max(skew, 1)])


def _vector_profile(
    s: Array, structure: str, correlation: Callable[..., Array], *arguments: Any
) -> tuple[Any, Any, Any, Any]:
    f, slope = correlation(s, 0, *arguments), correlation(s, 1, *arguments)
    if structure == "independent":
        return f, 0, slope, 0
    bend = correlation(s, 2, *arguments)
    if structure == "curl-free":  # −∇∇ᵀ of a potential whose derivative in s is −f/2
        return f, 2 * slope, slope, 2 * bend
    along, along_slope = np.where(s > 0, s * slope, 0), np.where(s > 0, s * bend, 0)
    return f + along, -slope, 2 * slope + along_slope, -bend  # (∇∇ᵀ − ∇² I) of it, in 3-D


@dataclass(frozen=True, repr=False)
class Matern(Stationary):
    """The Matérn kernel, in scikit-learn's convention. On the sphere, distance is the chord.

    Parameters
    ----------
    length : float
        The correlation length, in metres.
    smoothness : float, default 1.5
        Any ν > 0: 0.5 is the exponential kernel. Strain needs more than 1, or a softening.
    variance : float, default 1
        The variance of each component, in the squared unit of the data.
    ratio, azimuth : float, default 1 and 0
        Anisotropy: the correlation length is ``length`` along the azimuth (degrees clockwise from
        north, at the network's centre) and ``length / ratio`` across it.
    structure : {"independent", "divergence-free", "curl-free"}
        How the components of a vector are tied. On a surface the last two are horizontal fields.
    components : {"all", "horizontal", "vertical"}
        Which components of a vector the kernel describes.
    softening_length : float, default 0
        δ in metres: a distance r counts as √(r² + δ²), so that the field is smooth within δ, as it
        is above a locked fault. Across the azimuth it is ``softening_length / ratio``.

    Examples
    --------
    >>> 25 * Matern(300e3, 2.5, structure="divergence-free") + Matern(30e3)
    Matern(length=3e+05, smoothness=2.5, variance=25, structure='divergence-free') + \
Matern(length=3e+04)
    """

    smoothness: float = 1.5
    softening_length: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.smoothness <= 50:
            raise ValueError(
                f"smoothness={self.smoothness} is not between 0 and 50. For a smoother field, "
                "use the Gaussian kernel."
            )
        if not 0 <= self.softening_length < np.inf:
            raise ValueError(f"softening_length={self.softening_length} must be 0 or more metres.")

    def _correlation(self) -> tuple[Any, ...]:
        return _matern, self.smoothness, self.softening_length / self.length

    def _closed_form(self, curl_free: bool) -> Profile | None:
        if self.smoothness not in (0.5, 1.5, 2.5) or not self.differentiable:
            return None
        return Profile.matern(self.smoothness, self.softening_length / self.length, curl_free)

    @property
    def differentiable(self) -> bool:
        return self.smoothness > 1 or self.softening_length > 0


def _matern(s: Array, order: int, nu: float, softening: float) -> Array:
    """Each derivative of zᵛKᵥ(z) in z² lowers ν by one, with z² = 2ν (s + softening²)."""
    least = np.sqrt(2 * nu) * softening

    def bessel(z: Any, nu: float) -> Array:
        at_zero = 2 ** (nu - 1) * special.gamma(nu) if nu > 0 else np.inf
        z = np.minimum(z, least + 1e3)
        scaled = special.kve(nu, z)
        return np.where(z * np.isfinite(scaled) > 0, z**nu * scaled * np.exp(least - z), at_zero)

    return (-nu) ** order * bessel(np.sqrt(2 * nu * s + least**2), nu - order) / bessel(least, nu)


@dataclass(frozen=True, repr=False)
class Blurred(Stationary):
    """An isotropic Matérn kernel, convolved along the surface with a Gaussian window."""

    smoothness: float
    #: The window's standard deviation, in metres.
    blur: float

    @classmethod
    def of(cls, kernel: Any, blur: float) -> Blurred:
        return cls(kernel.length, kernel.smoothness, blur, variance=kernel.variance)

    def _correlation(self) -> tuple[Any, ...]:
        return _blurred, self.smoothness, (self.blur / self.length) ** 2


def _blurred(s: Array, order: int, nu: float, spread: float) -> Array:
    """A Matérn is a mixture of Gaussians whose squared lengths have a gamma distribution."""
    squares = np.geomspace(1e-7, 40, 100)
    shares = squares**nu * np.exp(-nu * squares)
    wider = squares + spread
    weights = shares / shares.sum() * squares / wider * (-2 * wider) ** -order
    return np.exp(-np.multiply.outer(s, 0.5 / wider)) @ weights


@dataclass(frozen=True, repr=False)
class Gaussian(Stationary):
    """The kernel exp(−r² / (2 length²)).

    Its fields are infinitely smooth, which few real ones are: expect error bars that are too small
    between stations, and a singular system if there is no noise.

    Parameters
    ----------
    length : float
        The correlation length, in metres.
    variance, ratio, azimuth, structure, components
        As in :class:`Matern`.

    Examples
    --------
    >>> 4 * Gaussian(50e3, ratio=2, azimuth=30)
    Gaussian(length=5e+04, variance=4, ratio=2, azimuth=30)
    """

    def _correlation(self) -> tuple[Any, ...]:
        return (_gaussian,)


def _gaussian(s: Array, order: int) -> Array:
    return (-0.5) ** order * np.exp(-s / 2)
