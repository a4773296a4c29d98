"""The compiled loops behind every radial kernel: its matrix, and its matrix times a vector.

The last axis of each array runs over the sites, so that the loops vectorise. A position has a
fourth coordinate, which puts different fault blocks far apart. A metric is two 3 × 3 matrices: the
first (``stretch``) multiplies positions and tangents, and the second (``skew``) multiplies the axes
and their derivatives. Applying it here lets kernels with different lengths and azimuths share the
same frames (see ``model/frames.py``).

With h = target − source, a source vector e gives the field and its derivative along t

    U = A e + B (h·e) h        ∂U/∂t = 2 (h·t) (A′ e + B′ (h·e) h) + B ((h·e) t + (t·e) h)
"""

from ..._compiling import RUN, buffer, compiled, inlined
from ..._typing import Array
from .profiles import LOGARITHMIC, Profile, evaluate, logarithmic

Vector = tuple[float, float, float]


@inlined
def _at(vectors: Array, i: int) -> Vector:
    return vectors[0, i], vectors[1, i], vectors[2, i]


@inlined
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def _times(m: Array, v: Vector) -> Vector:
    return (
        m[0, 0] * v[0] + m[0, 1] * v[1] + m[0, 2] * v[2],
        m[1, 0] * v[0] + m[1, 1] * v[1] + m[1, 2] * v[2],
        m[2, 0] * v[0] + m[2, 1] * v[1] + m[2, 2] * v[2],
    )


@inlined
def _point(stretch: Array, position: Array, i: int) -> tuple[float, float, float, float]:
    x, y, z = _times(stretch, _at(position, i))
    return x, y, z, position[3, i]


@inlined
def _load(matrix: Array, rows: Array, start: int, count: int, out: Array) -> None:
    """Write ``matrix`` times ``count`` sites' vectors to ``out``. Copy any fourth coordinate."""
    x, y, z, last = rows[0, start:], rows[1, start:], rows[2, start:], rows[-1, start:]
    for i in range(count):
        out[0, i], out[1, i], out[2, i] = _times(matrix, (x[i], y[i], z[i]))
    for i in range(count * (len(rows) > 3)):
        out[3, i] = last[i]


@inlined
def _separate(point: tuple[float, ...], others: Array, count: int, h: Array) -> None:
    """Rows 0 to 2 of h become others − point, and row 3 the square of their length."""
    x, y, z, w = point[0], point[1], point[2], point[3]
    for i in range(count):
        dx, dy, dz, dw = others[0, i] - x, others[1, i] - y, others[2, i] - z, others[3, i] - w
        h[0, i], h[1, i], h[2, i], h[3, i] = dx, dy, dz, dx * dx + dy * dy + dz * dz + dw * dw


@compiled
def add_matrix(
    profile: Profile,
    metric: Array,
    targets: tuple[Array, Array, Array, Array],
    source_position: Array,
    source_axes: Array,
    variance: float,
    rows: tuple[int, int],
    half: bool,
    out: Array,
) -> None:
    """Add the covariances of a range of targets to ``out``, (c, n, c′, n′).

    With ``half``, only the lower triangle is computed, and :func:`mirror` fills in the rest.
    """
    position, axes, tangents, turning = targets
    components, directions, stretch, skew = len(axes), len(tangents), metric[0], metric[1]
    weighted = skew * variance
    sources, vectors, f = buffer(4), buffer(9), buffer(4)
    g = buffer(4)  # source − target, which is −h
    u, du = buffer(7), buffer(3)  # U, A′ e + B′ (h·e) h and B (g·e); and ∂U/∂t
    for start in range(0, source_position.shape[1], RUN):
        whole = min(RUN, source_position.shape[1] - start)
        _load(stretch, source_position, start, whole, sources)
        for j in range(len(source_axes)):
            _load(weighted, source_axes[j], start, whole, vectors[3 * j :])
        for target in range(max(rows[0], start * half), rows[1]):
            count = min(whole, target + 1 - start) if half else whole
            _separate(_point(stretch, position, target), sources, count, g)
            evaluate(profile, g[3], count, directions > 0, f)
            for j in range(len(source_axes)):
                es = vectors[3 * j :]
                for c in range(components):
                    axis, row = _times(skew, _at(axes[c], target)), out[c, target, j, start:]
                    for i in range(count):
                        e, h = _at(es, i), _at(g, i)
                        row[i] += f[0, i] * _dot(axis, e) + f[1, i] * _dot(h, e) * _dot(h, axis)
                for i in range(count * (directions > 0)):
                    he = _dot(_at(g, i), _at(es, i))
                    u[6, i] = f[1, i] * he
                    for k in range(3):
                        u[k, i] = f[0, i] * es[k, i] + f[1, i] * he * g[k, i]
                        u[3 + k, i] = f[2, i] * es[k, i] + f[3, i] * he * g[k, i]
                for d in range(directions):
                    t = _times(stretch, _at(tangents[d], target))
                    for i in range(count):
                        ht, te = -2 * _dot(_at(g, i), t), f[1, i] * _dot(_at(es, i), t)
                        for k in range(3):
                            du[k, i] = ht * u[3 + k, i] - u[6, i] * t[k] - te * g[k, i]
                    for c in range(components):
                        axis = _times(skew, _at(axes[c], target))
                        turn = _times(skew, _at(turning[c, d], target))
                        row = out[components + c * directions + d, target, j, start:]
                        for i in range(count):
                            row[i] += _dot(axis, _at(du, i)) + _dot(turn, _at(u, i))


@compiled
def mirror(matrix: Array, upward: bool) -> None:
    """Make a (c, n, c, n) covariance symmetric in place, by copying one triangle of site pairs.

    The lower triangle is copied to the upper if ``upward``, and otherwise the upper to the lower.
    """
    components, count = matrix.shape[:2]
    for c in range(components):
        for d in range(components):
            lower, upper = matrix[c, :, d], matrix[d, :, c]
            for first in range(0, count, 16):  # a strip at a time, which stays in the cache
                for j in range(min(first + 16, count)):
                    for i in range(max(first, j + 1), min(first + 16, count)):
                        if upward:
                            upper[j, i] = lower[i, j]
                        else:
                            lower[i, j] = upper[j, i]


@compiled
def sum_sources(
    profile: Profile,
    metric: Array,
    targets: tuple[Array, Array, Array, Array],
    source_position: Array,
    source_vectors: Array,
    source_list: Array,
    runs: Array,
    out: Array,
) -> None:
    """Add the field of the sources at each target to ``out``, (c, n).

    Each row of ``runs`` holds the start and stop of a range of at most ``RUN`` targets, and then
    the start and stop of their sources in ``source_list``.
    """
    position, axes, tangents, turning = targets
    components, directions, stretch, skew = len(axes), len(tangents), metric[0], metric[1]
    here, h, f = buffer(4), buffer(4), buffer(4)
    field, jacobian = buffer(3), buffer(9)  # row 3 k + m of the latter is ∂Uₖ/∂xₘ
    axis, tangent, turn = buffer(3), buffer(3), buffer(3)
    for run in range(len(runs)):
        start, count = runs[run, 0], runs[run, 1] - runs[run, 0]
        _load(stretch, position, start, count, here)
        field[:] = 0
        jacobian[:] = 0
        for place in range(runs[run, 2], runs[run, 3]):
            e = _times(skew, _at(source_vectors, source_list[place]))
            source = _point(stretch, source_position, source_list[place])
            # A fast path for values of the elastic kernel, which is plane: one loop does it all.
            if profile.kind == LOGARITHMIC and not directions:
                x, y, constants = source[0], source[1], profile.constants
                for i in range(count):
                    dx, dy = here[0, i] - x, here[1, i] - y
                    a, b, _, _ = logarithmic(constants, dx * dx + dy * dy)
                    across = b * (dx * e[0] + dy * e[1])
                    field[0, i] += a * e[0] + across * dx
                    field[1, i] += a * e[1] + across * dy
                continue
            _separate(source, here, count, h)
            evaluate(profile, h[3], count, directions > 0, f)
            for i in range(count):
                across = f[1, i] * _dot(_at(h, i), e)
                for k in range(3):
                    field[k, i] += f[0, i] * e[k] + across * h[k, i]
            if directions:
                for i in range(count):
                    he = _dot(_at(h, i), e)
                    for k in range(3):
                        radial, side = (
                            2 * (f[2, i] * e[k] + f[3, i] * he * h[k, i]),
                            f[1, i] * h[k, i],
                        )
                        jacobian[3 * k, i] += radial * h[0, i] + side * e[0]
                        jacobian[3 * k + 1, i] += radial * h[1, i] + side * e[1]
                        jacobian[3 * k + 2, i] += radial * h[2, i] + side * e[2]
                        jacobian[4 * k, i] += f[1, i] * he
        for c in range(components):
            _load(skew, axes[c], start, count, axis)
            row = out[c, start:]
            for i in range(count):
                row[i] += _dot(_at(axis, i), _at(field, i))
            for d in range(directions):
                _load(stretch, tangents[d], start, count, tangent)
                _load(skew, turning[c, d], start, count, turn)
                row = out[components + c * directions + d, start:]
                for i in range(count):
                    slope = _dot(_at(turn, i), _at(field, i))
                    for k in range(3):
                        change = jacobian[3 * k, i], jacobian[3 * k + 1, i], jacobian[3 * k + 2, i]
                        slope += axis[k, i] * _dot(change, _at(tangent, i))
                    row[i] += slope
