"""Radial profiles in a form that compiled loops can read.

Every radial kernel is ``A(s) I + B(s) h hᵀ``, h being the vector between two sites and s = |h|².
Its profile is A, B and their derivatives A′ and B′ with respect to s. These are tabulated as
piecewise polynomials, and the leading bits of the floating-point number s give the interval without
a search. So one compiled loop evaluates any kernel to rounding error, even one with Bessel
functions.

The most used kernels have closed forms instead, which the compiler vectorises: the elastic kernel,
and the Matérn kernels of smoothness 1/2, 3/2 and 5/2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._compiling import bits_of, decay, four_polynomials, from_bits, inlined, log_and_inverse
from ..._typing import Array

# The table covers s from 2⁻⁸⁰ to 2⁸⁰. A smaller s gets the value at 0, and a larger s uses the last
# interval.
_OCTAVES = 160
# Shifting s by this many bits leaves its exponent and four bits of its mantissa, which gives 16
# intervals for each doubling of s.
_SHIFT = 48
_TERMS = 8
_INTERVALS = _OCTAVES << (52 - _SHIFT)
_BEFORE_FIRST = ((1023 - _OCTAVES // 2) << (52 - _SHIFT)) - 1


TABLE, LOGARITHMIC, MATERN, EXPONENTIAL = range(4)
_NO_TABLE = np.empty((0, _TERMS, 4))
Constants = tuple[float, float, float, float]


class Profile(NamedTuple):
    """The functions A, B, A′ and B′ of a kernel, as a table or as a closed form's constants.

    The table holds polynomial coefficients, and has the shape (intervals + 1, terms, 4).
    """

    kind: int
    table: Array
    constants: Constants = (0.0, 0.0, 0.0, 0.0)

    def at_zero(self) -> Array:
        """A, B and A′ at s = 0."""
        a, b, c, d = self.constants
        if self.kind == LOGARITHMIC:
            return np.array([a * np.log(d) + c, -b / d, (a + b) / d])
        if self.kind == TABLE:
            return self.table[0, 0, :3]
        slope = (
            -1 / (2 * b) if self.kind == EXPONENTIAL else c * a / (4 - 2 * a) * (1 + b * (a > 3))
        )
        return np.array([1, d * slope, slope])

    @classmethod
    def logarithmic(cls, a: float, b: float, c: float, d: float) -> "Profile":
        """A = a ln(s + d) + b s/(s + d) + c and B = −b/(s + d), in the plane z = 0 alone."""
        return cls(LOGARITHMIC, _NO_TABLE, (float(a), float(b), float(c), float(d)))

    @classmethod
    def matern(cls, smoothness: float, softening: float, curl_free: bool) -> "Profile":
        """A is a Matérn correlation of s + softening², scaled to 1 at s = 0. B is 0, or 2A′.

        With z² = 2ν (s + softening²), the constants are 2ν, z at s = 0, that scale, and B/A′.
        """
        z = (2 * smoothness) ** 0.5 * softening
        scale = 1 / (1 + z * (smoothness > 1) + z * z / 3 * (smoothness > 2))
        kind = MATERN if smoothness > 1 else EXPONENTIAL
        return cls(kind, _NO_TABLE, (2.0 * smoothness, z, scale, 2.0 * curl_free))

    @classmethod
    def tabulated(cls, functions: Callable[[Array], tuple[Any, Any, Any, Any]]) -> "Profile":
        """Tabulate ``functions(s) -> (A, B, A′, B′)``. Infinite and NaN values are stored as 0."""
        numbers = _BEFORE_FIRST + 1 + np.arange(_INTERVALS + 1, dtype=np.int64)
        edges = (numbers << _SHIFT).view(np.float64)
        nodes = chebyshev.chebpts1(_TERMS)
        s = np.append(0.0, edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
        with np.errstate(all="ignore"):
            values = np.array(np.broadcast_arrays(*functions(s)), dtype=float)
        values[~np.isfinite(values) | (np.abs(values) < 1e-100)] = 0  # subnormals are slow
        samples = values[:, 1:].reshape(4, _INTERVALS, _TERMS)
        table = np.zeros((4, _INTERVALS + 1, _TERMS))
        table[:, 0, 0] = values[:, 0]
        # Fit the differences from each interval's first sample, and add that sample back. The fit
        # then amplifies the rounding error of the small differences only.
        table[:, 1:] = (samples - samples[..., :1]) @ np.linalg.inv(
            np.vander(nodes, increasing=True)
        ).T
        table[:, 1:, 0] += samples[..., 0]
        return cls(TABLE, np.moveaxis(table, 0, -1).copy())


@inlined
def logarithmic(constants: Constants, s: float) -> tuple[float, ...]:
    """A, B, A′ and B′ of the logarithmic profile. Inlining removes those a caller ignores."""
    a, b, c, d = constants
    log, inverse = log_and_inverse(s + d)
    across = -b * inverse
    return a * log - s * across + c, across, (a - d * across) * inverse, -across * inverse


@inlined
def _matern(constants: Constants, s: float) -> tuple[float, ...]:
    """A is proportional to (1 + z) e⁻ᶻ for ν = 3/2, and to (1 + z + z²/3) e⁻ᶻ for ν = 5/2."""
    twice_nu, least, scale, ratio = constants
    smooth, steepness = (twice_nu - 3) / 2, twice_nu / (4 - 2 * twice_nu)
    z = np.sqrt(twice_nu * s + least * least)
    falling = scale * decay(z - least)
    slope = steepness * (1 + smooth * z) * falling
    bend = -steepness * twice_nu / 2 * (smooth + (1 - smooth) / max(z, 1e-50)) * falling
    return (1 + z * (1 + smooth / 3 * z)) * falling, ratio * slope, slope, ratio * bend


@inlined
def _exponential(constants: Constants, s: float) -> tuple[float, ...]:
    """A is proportional to e⁻ᶻ, which is the Matérn kernel of ν = 1/2. It must be softened."""
    _, least, _, ratio = constants
    z = np.sqrt(s + least * least)
    falling, inverse = decay(z - least), 1 / z
    slope = -falling * inverse / 2
    return falling, ratio * slope, slope, -ratio * slope * inverse * (1 + inverse) / 2


@inlined
def evaluate(profile: Profile, s: Array, count: int, slopes: bool, out: Array) -> None:
    """Fill the rows of ``out`` with A and B and, if ``slopes`` are wanted, with A′ and B′."""
    kind, table, constants = profile
    if kind == MATERN and not slopes:
        for i in range(count):
            out[0, i], out[1, i], _, _ = _matern(constants, s[i])
    elif kind == MATERN:
        for i in range(count):
            out[0, i], out[1, i], out[2, i], out[3, i] = _matern(constants, s[i])
    elif kind == EXPONENTIAL:
        for i in range(count):
            out[0, i], out[1, i], out[2, i], out[3, i] = _exponential(constants, s[i])
    elif kind == TABLE:
        for i in range(count):
            bits = bits_of(s[i])
            row = min(max((bits >> _SHIFT) - _BEFORE_FIRST, 0), _INTERVALS)
            t = from_bits(((bits << (52 - _SHIFT)) & (2**52 - 1)) | (1024 << 52)) - 3  # −1 to 1
            out[0, i], out[1, i], out[2, i], out[3, i] = four_polynomials(table, row, t)
    else:
        for i in range(count):
            out[0, i], out[1, i], out[2, i], out[3, i] = logarithmic(constants, s[i])
