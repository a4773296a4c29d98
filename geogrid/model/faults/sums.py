"""The compiled loop that sums the surface motion of many elements of faults at many sites.

On the sphere, Okada's half-space solution is evaluated in a stereographic projection centred on
each element. The projection is conformal, so vectors need only be rotated and their gradients
scaled, and the motion decays toward the antipode. On the plane the same formulas reduce to a shift
and a rotation.
"""

from itertools import product

import numpy as np

from ..._compiling import RUN, buffer, compiled, inlined
from ..._runtime import batches, in_threads
from ..._typing import Array, Channels
from ...geodesy.surface import EARTH_RADIUS, Sites
from ..frames import AXES, HORIZONTAL, Layout
from .curtains import add_corner, add_corner_gradients
from .okada import VERTICAL, add_displacements, add_gradients, add_point

#: The channels that the loop computes, in row order: east, north and up, then their gradients.
CHANNELS = Layout(AXES, HORIZONTAL).channels

#: The kinds of element.
STRIP, CURTAIN, POINT = range(3)
#: A strip or a curtain of some ``length`` whose upper edge is at ``depth``, or a point source of
#: some ``area`` at that depth. The ``dip`` is in radians. The first four fields are the Cartesian
#: place on the ground above the middle, and the unit vectors there.
ELEMENT = np.dtype(
    [(name, float, 3) for name in ("middle", "along", "left", "up")]
    + [(name, float) for name in ("kind", "length", "depth", "area", "dip")]
)

#: A point source's gradients are central differences over this share of its depth.
STEP = 1e-4
#: Where 1 + cos(angular distance) is below this, a site is at the element's antipode, which the
#: stereographic projection sends to infinity.
ANTIPODE = 1e-9
#: Groups and sites in one task of a thread.
GROUPS, BATCH = 256, 8 * RUN

Slip = tuple[float, float, float]


def sum_groups(
    elements: Array, slips: Array, groups: Array, sites: Sites, channels: Channels
) -> Array:
    """The motion due to each group of elements, (groups, cases, channels, sites).

    Group g is elements ``groups[g]`` to ``groups[g + 1]``. ``slips`` is the strike slip, dip slip
    and opening, (elements, cases, 3), in one case or two. Heights are ignored, so a derivative
    upward is zero.
    """
    names = [channel.replace("scalar", "up") for channel in channels]
    rows = np.array([-1 if name.endswith("/up") else CHANNELS.index(name) for name in names], int)
    frames = np.empty((12, len(sites)))
    frames[:3] = (sites.position - sites.height[:, None] * sites.axes[:, 2]).T
    frames[3:] = sites.axes.reshape(-1, 9).T
    curvature = sites.surface.curved / EARTH_RADIUS
    out = np.zeros((len(groups) - 1, slips.shape[1], len(channels), len(sites)))

    def fill(task: tuple[slice, slice]) -> None:
        some, batch = task
        starts, span = groups[some.start : some.stop + 1], (batch.start, batch.stop)
        _fill(elements, slips, starts, frames, curvature, rows, span, out[some])

    in_threads(fill, list(product(batches(len(out), GROUPS), batches(len(sites), BATCH))))
    return out


@inlined
def _dot(vector: Array, rows: Array, first: int, i: int) -> float:
    return (
        vector[0] * rows[first, i] + vector[1] * rows[first + 1, i] + vector[2] * rows[first + 2, i]
    )


@inlined
def _locate(element: Array, sites: Array, count: int, place: Array) -> None:
    """Project the sites into the element's coordinates, and write five rows of ``place``.

    The rows are x, y, the projection's scale factor, and the east and north components of the unit
    vector along x.
    """
    along, left, up, middle = element["along"], element["left"], element["up"], element["middle"]
    x0 = middle[0] * along[0] + middle[1] * along[1] + middle[2] * along[2]
    y0 = middle[0] * left[0] + middle[1] * left[1] + middle[2] * left[2]
    for i in range(count):
        nearness = 1 + _dot(up, sites, 9, i)
        scale = 2 / max(nearness, ANTIPODE)
        lean = scale / 2 * _dot(along, sites, 9, i)
        place[0, i] = scale * (_dot(along, sites, 0, i) - x0) if nearness > ANTIPODE else 1e12
        place[1, i] = scale * (_dot(left, sites, 0, i) - y0)
        place[2, i] = scale
        place[3, i] = _dot(along, sites, 3, i) - lean * _dot(up, sites, 3, i)
        place[4, i] = _dot(along, sites, 6, i) - lean * _dot(up, sites, 6, i)


@inlined
def _turned(x: float, y: float, place: Array, i: int) -> tuple[float, float]:
    """Rotate a vector from the element's x and y axes to east and north at site i."""
    return place[3, i] * x - place[4, i] * y, place[4, i] * x + place[3, i] * y


@inlined
def _mixed(unit: Array, slip: Slip, row: int, i: int) -> float:
    return slip[0] * unit[row, i] + slip[1] * unit[9 + row, i] + slip[2] * unit[18 + row, i]


@compiled
def _unit_motion(
    element: Array, place: Array, count: int, with_gradients: bool, unit: Array
) -> None:
    """Write the motion for unit slip of each kind, in the element's own axes."""
    unit[:] = 0
    depth, area = element["depth"], element["area"]
    s, c = np.sin(element["dip"]), np.cos(element["dip"])
    s, c = (1.0, 0.0) if c < VERTICAL else (s, c)
    if element["kind"] == POINT:
        add_point(place, count, (depth, s, c, area), (0.0, 0.0), (0, 1), unit)
        for side in range(2 * with_gradients):
            shift = (2 * side - 1) * STEP * depth
            source = depth, s, c, area / (2 * shift)
            add_point(place, count, source, (shift, 0.0), (3, 2), unit)
            add_point(place, count, source, (0.0, shift), (4, 2), unit)
        return
    for sign in (1.0, -1.0):
        corner = -sign * element["length"] / 2
        if element["kind"] == CURTAIN:
            add_corner(place, count, corner, depth, sign, unit)
            if with_gradients:
                add_corner_gradients(place, count, corner, depth, sign, unit)
        else:
            add_displacements(place, count, corner, depth, s, c, sign, unit)
            if with_gradients:
                add_gradients(place, count, corner, depth, s, c, sign, unit)


@compiled
def _fill(
    elements: Array,
    slips: Array,
    groups: Array,
    sites: Array,
    curvature: float,
    rows: Array,
    span: tuple[int, int],
    out: Array,
) -> None:
    """Write the motion of the sites in ``span`` into ``out``.

    ``sites`` is (12, n): the position, then the east, north and up axes.
    ``rows`` has each channel's place in ``CHANNELS``, or −1 to leave it alone.
    """
    here, place, unit, totals = buffer(12), buffer(5), buffer(27), buffer(18)
    with_gradients = False
    for row in rows:
        with_gradients |= row >= len(AXES)
    for start in range(span[0], span[1], RUN):
        count = min(RUN, span[1] - start)
        for k in range(12):
            for i in range(count):
                here[k, i] = sites[k, start + i]
        for group in range(len(groups) - 1):
            totals[:] = 0
            for number in range(groups[group], groups[group + 1]):
                _locate(elements[number], here, count, place)
                _unit_motion(elements[number], place, count, with_gradients, unit)
                for case in range(slips.shape[1]):
                    own, total = slips[number, case], totals[9 * case :]
                    slip = own[0], own[1], own[2]
                    _add_values(unit, slip, place, count, total)
                    if with_gradients:
                        _add_slopes(unit, slip, place, count, curvature, total)
            for case in range(slips.shape[1]):
                for channel, row in enumerate(rows):
                    target = out[group, case, channel, start:]
                    for i in range(count if row >= 0 else 0):
                        target[i] = totals[9 * case + row, i]


@inlined
def _add_values(unit: Array, slip: Slip, place: Array, count: int, total: Array) -> None:
    for i in range(count):
        east, north = _turned(_mixed(unit, slip, 0, i), _mixed(unit, slip, 1, i), place, i)
        total[0, i] += east
        total[1, i] += north
        total[2, i] += _mixed(unit, slip, 2, i)


@inlined
def _add_slopes(
    unit: Array, slip: Slip, place: Array, count: int, curvature: float, total: Array
) -> None:
    """Add the covariant derivatives of the motion along east and north to ``total``.

    On a sphere of radius R, the projection's axes rotate by (y, −x) / 2R² radians per metre along x
    and y, which adds a term proportional to the motion itself.
    """
    spin = curvature**2 / 2
    for i in range(count):
        spin_x, spin_y, scale = spin * place[1, i], -spin * place[0, i], place[2, i]
        ux, uy = _mixed(unit, slip, 0, i), _mixed(unit, slip, 1, i)
        ux_x = scale * _mixed(unit, slip, 3, i) - spin_x * uy
        ux_y = scale * _mixed(unit, slip, 4, i) - spin_y * uy
        uy_x = scale * _mixed(unit, slip, 5, i) + spin_x * ux
        uy_y = scale * _mixed(unit, slip, 6, i) + spin_y * ux
        east_x, north_x = _turned(ux_x, uy_x, place, i)
        east_y, north_y = _turned(ux_y, uy_y, place, i)
        up_x, up_y = scale * _mixed(unit, slip, 7, i), scale * _mixed(unit, slip, 8, i)
        _add_pair(total, 3, i, _turned(east_x, east_y, place, i))
        _add_pair(total, 5, i, _turned(north_x, north_y, place, i))
        _add_pair(total, 7, i, _turned(up_x, up_y, place, i))


@inlined
def _add_pair(total: Array, row: int, i: int, pair: tuple[float, float]) -> None:
    total[row, i] += pair[0]
    total[row + 1, i] += pair[1]
