"""From curvature gradients to deflections of the vertical, and from those to the geoid.

Horizontal quantities are complex numbers here, north real and east imaginary, so that turning one
into the frame of a side is a product. With u = exp(iα) for a side of azimuth α, θ = ξ + iη and
W = −W_Δ + 2i W_xy, the trapezoid rule along a side of length s gives (Tóth and Völgyesi 2002,
eqs. 1 and 4)

    the change of Im(θ ū) = −s/(2g) · the mean of Im(W ū²) at the two ends
    the change of N       = −s · the mean of Re(θ ū) at the two ends

Each end has its own azimuth, which makes both hold on the sphere as well. Units are SI.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.spatial import Delaunay, KDTree

from ...model.gravity.quantities import GRAVITY
from .sides import SideAdjustment, sides_of, sound_triangles, sparse_rows

# Up to _EXACT_SOURCES independent error sources are propagated exactly. With more, the covariance
# is estimated from _RANDOM_PROBES random combinations of them, which gives standard deviations to
# about 4%.
_EXACT_SOURCES = 800
_RANDOM_PROBES = 400


@dataclass(frozen=True)
class Places:
    """Stations of the network, or points at which to predict."""

    flat: np.ndarray  # (n, 2): map coordinates, in which the network is triangulated
    position: np.ndarray  # (n, 3): Cartesian
    null: np.ndarray  # (n, 3): the complex vector north + i east, of the local unit vectors

    def __getitem__(self, index: np.ndarray) -> "Places":
        return Places(self.flat[index], self.position[index], self.null[index])


class Control(NamedTuple):
    """Fixed values of one quantity, as (n, components) arrays, and their standard deviations."""

    places: Places
    values: np.ndarray
    sigma: np.ndarray


class NetworkSolution:
    """Deflections and geoid heights of a triangulated network, with their errors.

    The deflections are adjusted first, and the geoid is levelled from them. There are three sources
    of error: the noise of the gradients, which correlates all the sides that meet at a station; the
    truncation error of the trapezoid rule along each side; and the errors of the control values.
    Each is propagated through both adjustments as extra right-hand sides. If ``relative`` is true,
    ``sigma`` gives only relative weights, and its scale ``noise_factor`` is estimated from the
    residuals.
    """

    def __init__(
        self,
        stations: Places,
        curvature: np.ndarray,
        sigma: np.ndarray,
        relative: bool,
        deflections: Control,
        heights: Control,
    ) -> None:
        self.stations, self.mesh = stations, Delaunay(stations.flat)
        self._sound = sound_triangles(self.mesh)
        self.sides = sides_of(self.mesh.simplices[self._sound])
        self._size, self._curvature = len(curvature), curvature
        self._write_equations()
        self._estimate_roughness()

        fixed, fixed_error = self._control("deflection", deflections)
        weights = self._weights / np.sum(sigma**2, axis=1)[self.sides].sum(axis=1)
        deflection = SideAdjustment(self._across, weights, fixed[:, self._size :])
        theta = deflection.solve(self._integral @ curvature.ravel(), deflections.values.ravel())
        self.residuals = self._across @ theta - self._integral @ curvature.ravel()

        level, level_error = self._control("geoid", heights)
        on_geoid, on_theta = level[:, : self._size], level[:, self._size :]
        leveling = SideAdjustment(self._difference, self._weights, on_geoid)
        geoid = leveling.solve(self._along @ theta, heights.values.ravel() - on_theta @ theta)
        self._unknowns = np.concatenate([geoid, theta])

        # Each column below is the effect of one error source at one standard deviation. The
        # trapezoid rule's truncation error has two parts. One (``missed``) is independent from side
        # to side, and shows in the residuals. The other (``blur``) smooths the field by s²/12 times
        # a second derivative, which leaves no residual.
        size, sides, length = self._size, self.length.size, self.length[:, None]
        noise, missed, blur, unfixed, missed_level, blur_level, unlevel = _sources(
            2 * size, sides, 2 * size, fixed_error.size, sides, size, level_error.size
        )
        rule = length**2 / (12 * GRAVITY)
        noise = self._integral @ (sigma.reshape(-1, 1) * noise)
        missed *= rule * length
        by_noise, by_rule = (deflection.solve(each, 0 * unfixed) for each in (noise, missed))
        self.noise_factor, self._fourth = self._variance_factors(
            self._across @ by_noise - noise, self._across @ by_rule - missed, relative
        )
        self.sigma = self.noise_factor * sigma
        blur = rule * self._third * (self._across @ blur)
        errors = self.noise_factor * by_noise + self._fourth * by_rule
        errors += deflection.solve(blur, fixed_error[:, None] * unfixed)
        missed_level *= self._third * length
        missed_level += self._second * (self._difference @ blur_level)
        geoid_errors = leveling.solve(
            self._along @ errors + rule * missed_level,
            level_error[:, None] * unlevel - on_theta @ errors,
        )
        self._covariance = self._by_triangle(np.concatenate([geoid_errors, errors]))

    def predict(self, quantity: str, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """Return (n, components) values and standard deviations; NaN outside the hull."""
        triangle, weights, between = self._interpolation(quantity, places)
        if quantity == "curvature":
            corners = self.mesh.simplices[triangle]
            known, sigma = (each[corners].reshape(-1, 6) for each in (self._curvature, self.sigma))
            variance = np.einsum("nci,ni->nc", weights**2, sigma**2)
        else:
            known = self._unknowns[self._columns(triangle)]
            variance = np.sum(weights @ self._covariance[triangle] * weights, axis=-1)
        values = np.einsum("nci,ni->nc", weights, known)
        std = np.sqrt(np.maximum(variance, 0) + between[:, None] ** 2)
        values[triangle < 0] = std[triangle < 0] = np.nan
        return values, std

    def _write_equations(self) -> None:
        """Build the design matrices for N, (ξ, η) and (Re W, Im W), with a row for each side."""
        ends = self.stations[self.sides]
        chord = ends.position[:, 1] - ends.position[:, 0]
        self.length = np.linalg.norm(chord, axis=1)
        self._weights = np.maximum(self.length / np.median(self.length), 1e-2) ** -2
        back = np.einsum("sej,sj->se", ends.null, chord).conj()
        back /= np.abs(back)
        half, change = self.length[:, None] / 2, np.array([-1, 1])

        def real_part(factor: np.ndarray) -> sparse.csr_array:
            columns = np.hstack([2 * self.sides, 2 * self.sides + 1])
            return sparse_rows(columns, np.hstack([factor.real, -factor.imag]), 2 * self._size)

        self._across = real_part(-1j * back * change)
        self._integral = real_part(1j * back**2 * half / (2 * GRAVITY))
        self._along = real_part(-back * half)
        self._difference = sparse_rows(self.sides, change, self._size)

    def _estimate_roughness(self) -> None:
        """Estimate the typical second and third derivatives of the potential.

        In an isotropic field T_zz varies as much as W, and the variance of T_sss along a side is
        5/8 of that of the slope of W.
        """
        self._second = np.sqrt(self._curvature.var(axis=0).sum())
        change = np.diff(self._curvature[self.sides], axis=1)
        self._third = np.sqrt(5 / 8 * np.sum(change**2) / np.sum(self.length**2))

    def _variance_factors(
        self, by_noise: np.ndarray, by_rule: np.ndarray, noise_is_unknown: bool
    ) -> tuple[float, float]:
        """Estimate two variance components from the squared residuals, and return their roots.

        The first is the factor on the gradients' sigmas. The second is the typical fourth
        derivative of the potential, which sets the trapezoid rule's truncation error.
        """
        expected = np.column_stack([np.sum(by_noise**2, axis=1), np.sum(by_rule**2, axis=1)])
        units = np.maximum(expected.mean(axis=0), np.finfo(float).tiny)
        expected, squares = expected / units, self.residuals**2
        factors = np.full(2, squares.mean() / 2)
        if not noise_is_unknown:
            factors[0] = units[0]
        free = slice(0 if noise_is_unknown else 1, 2)
        # Reweight iteratively, since the standard deviation of a squared residual is proportional
        # to its expected value.
        for _ in range(10):
            scatter = expected @ factors
            if not scatter.any():
                break
            scatter = np.maximum(scatter, 1e-2 * scatter.mean())
            rest = squares - expected[:, : free.start] @ factors[: free.start]
            factors[free] = nnls(expected[:, free] / scatter[:, None], rest / scatter)[0]
        noise, fourth = np.sqrt(factors / units)
        return noise, fourth

    def _control(self, quantity: str, control: Control) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the design matrix of the control values, and each row's standard deviation."""
        triangle, weights, between = self._interpolation(quantity, control.places)
        if (outside := np.flatnonzero(triangle < 0)).size:
            raise ValueError(
                f"Control point {outside[0] + 1} of the {quantity} values lies outside the network "
                "of stations. Check its coordinates, or use Collocation, which can reach it."
            )
        columns = np.repeat(self._columns(triangle), weights.shape[1], axis=0)
        rows = sparse_rows(columns, weights.reshape(-1, 9), 3 * self._size)
        return rows, np.hypot(control.sigma, between[:, None]).ravel()

    def _columns(self, triangle: np.ndarray) -> np.ndarray:
        """Return the indices of each triangle's unknowns: N at its corners, then (ξ, η) at each."""
        corners = self.mesh.simplices[triangle]
        pairs = self._size + 2 * corners[:, :, None] + np.arange(2)
        return np.hstack([corners, pairs.reshape(-1, 6)])

    def _by_triangle(self, errors: np.ndarray) -> np.ndarray:
        triangles = np.arange(len(self.mesh.simplices))
        chunks = np.array_split(triangles, 1 + triangles.size // 128)
        blocks = (errors[self._columns(chunk)] for chunk in chunks)
        return np.concatenate([block @ block.swapaxes(1, 2) for block in blocks])

    def _shares(self, triangle: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """Return barycentric coordinates."""
        affine = self.mesh.transform[triangle]
        share = np.einsum("...ij,...j->...i", affine[..., :2, :], flat - affine[..., 2, :])
        return np.concatenate([share, 1 - share.sum(axis=-1, keepdims=True)], axis=-1)

    def _locate(self, flat: np.ndarray) -> np.ndarray:
        """Return the triangle to interpolate in for each point, or −1 outside the hull.

        For a point in a sliver on the rim, a nearby well-shaped triangle is chosen instead if
        extrapolating from it has a smaller error bound.
        """
        triangle = self.mesh.find_simplex(flat, tol=1e-6)
        strays = np.flatnonzero((triangle >= 0) & ~self._sound[triangle])
        if strays.size:
            sound, corners = np.flatnonzero(self._sound), self.mesh.points[self.mesh.simplices]
            near = KDTree(corners[sound].mean(axis=1)).query(flat[strays], min(8, sound.size))[1]
            choices, points = np.column_stack([triangle[strays], sound[near]]), flat[strays, None]
            distance2 = np.sum((corners[choices] - points[:, None]) ** 2, axis=-1)
            spread = np.sum(np.abs(self._shares(choices, points)) * distance2, axis=-1)
            triangle[strays] = choices[np.arange(strays.size), np.nanargmin(spread, axis=1)]
        return triangle

    def _interpolation(self, quantity: str, places: Places) -> tuple[np.ndarray, ...]:
        """Return each point's triangle, its weights (n, components, ·) and the interpolation error.

        Deflections and gradients are linear in a triangle. The geoid is carried from each of the
        three corners by astronomical levelling, which is exact for a quadratic. The error is a
        standard deviation: the next term of the Taylor series, averaged over an isotropic field.
        """
        triangle = self._locate(places.flat)
        share = self._shares(triangle, places.flat)
        corners = self.stations[self.mesh.simplices[triangle]]
        step = np.sum(corners.null * (places.position[:, None] - corners.position), axis=-1)
        if quantity == "geoid":
            slope = -share * step / 2
            weights = np.hstack([share, np.stack([slope.real, slope.imag], -1).reshape(-1, 6)])
            reach = np.sqrt(np.sum((share * np.abs(step) ** 3) ** 2, axis=1))
            return triangle, weights[:, None], self._third * reach / (12 * GRAVITY)

        spread = np.abs(share * step**2).sum(axis=1)
        turn = np.sum(places.null[:, None] * corners.null.conj(), axis=-1) / 2
        factor = share * turn ** (2 if quantity == "curvature" else 1)
        rows = [[factor.real, -factor.imag], [factor.imag, factor.real]]
        weights = np.transpose(rows, (2, 0, 3, 1)).reshape(-1, 2, 6)
        if quantity == "curvature":
            return triangle, weights, self._fourth * np.sqrt(64 / 5) * spread / 4
        weights = np.pad(weights, ((0, 0), (0, 0), (3, 0)))
        return triangle, weights, self._third * np.sqrt(8 / 5) * spread / (4 * GRAVITY)


def _sources(*counts: int) -> list[np.ndarray]:
    """Return unit error sources, as the rows of a matrix S split into groups of these sizes.

    For few sources S is the identity. For many it has random signs, and S Sᵀ = I in expectation.
    """
    total = sum(counts)
    if total <= _EXACT_SOURCES:
        matrix = np.eye(total)
    else:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(total, _RANDOM_PROBES))
        matrix = signs / np.sqrt(_RANDOM_PROBES)
    return np.split(matrix, np.cumsum(counts)[:-1])
