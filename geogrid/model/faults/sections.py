"""The geometry of a fault map: its traces cut into sections, and the elements beneath them.

A fault that slips alone is a row of dipping strips below its locking depth.

In a block model, a fault's long-term motion is a step that reaches down without limit, and the
locked part of the fault is taken from it. A dislocation's strain depends only on its edge, so the
two together equal one vertical curtain that hangs from the lower edge of the locked part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from ..._storable import Storable
from ..._typing import Array, Indices
from ...geodesy.surface import Sites, Surface
from .dislocations import Dislocations, elements_at
from .fault import Fault
from .sums import CURTAIN, STRIP

#: Metres that a simplified trace may stray from the map's, which is seldom more accurate. A trace
#: that is stated to creep strays less, since stations beside it must stay on their own sides.
STRAY, CREEPING_STRAY = 500.0, 50.0
#: Degrees. Slip on so steep a plane can hardly shorten the ground across it. So unless the rake is
#: one of dip slip, the second component of slip is the shortening itself.
STEEP = 75.0
#: Neighbouring sections of a trace share a locking depth and creep, in segments of about so many.
SECTIONS_A_SEGMENT = 3
#: Metres. An end is joined to a fault that begins within this distance and leads onward.
JOINED = 10e3
#: An end points away from the network if at most this share of the stations lies ahead of it.
AHEAD = 0.02
#: Metres beyond its end at which an open fault has further corners. They follow the Earth's curve.
ONWARD = np.array([60e3, 200e3, 650e3, 2000e3])
#: The cosine of 45°, near enough.
_WITHIN_45 = 0.7


@dataclass(frozen=True, eq=False)
class FaultSections(Storable):
    """Each trace in equal parts of about ``size`` metres, drawn to dip to their right."""

    surface: Surface
    faults: Sequence[Fault]
    size: float

    @cached_property
    def _traces(self) -> list[tuple[int, list[Array]]]:
        """For each trace, its fault's number and the corners of each of its sections."""
        return [
            (number, cut_trace(self.surface, trace, fault.dip_direction, self.size, stray))
            for number, fault in enumerate(self.faults)
            for stray in [CREEPING_STRAY if fault.creep else STRAY]
            for trace in fault.traces
        ]

    @cached_property
    def corners(self) -> list[Array]:
        return [corners for _, parts in self._traces for corners in parts]

    def __len__(self) -> int:
        return len(self.corners)

    @cached_property
    def fault(self) -> Indices:
        """The number of each section's fault."""
        return np.array([number for number, parts in self._traces for _ in parts])

    @cached_property
    def segment(self) -> Indices:
        """The number of each section's segment."""
        numbers = [-1]
        for _, parts in self._traces:
            count = max(1, round(len(parts) / SECTIONS_A_SEGMENT))
            numbers += list(numbers[-1] + 1 + np.arange(len(parts)) * count // len(parts))
        return np.array(numbers[1:])

    @cached_property
    def in_segment(self) -> Array:
        """(sections, segments): 1 where the section is part of the segment."""
        return np.eye(self.segment[-1] + 1)[self.segment]

    def stated(self, name: str) -> Array:
        """A property of each fault, with NaN where the map is silent."""
        return np.array([getattr(fault, name) for fault in self.faults], float)

    @cached_property
    def dip(self) -> Array:
        """Radians."""
        return np.radians(self.stated("assumed_dip"))[self.fault]

    @cached_property
    def length(self) -> Array:
        return np.array([np.linalg.norm(np.diff(c, axis=0), axis=1).sum() for c in self.corners])

    @cached_property
    def share(self) -> Array:
        """Each section's share of its fault's length."""
        return self.length / np.bincount(self.fault, self.length)[self.fault]

    @cached_property
    def ends(self) -> Array:
        """(sections, 2, 3)."""
        return np.array([corners[[0, -1]] for corners in self.corners])

    @cached_property
    def chords(self) -> Array:
        """The straight line between each section's ends, as an array of ``ELEMENT``."""
        return _straight(self.surface, self.ends[:, 0], self.ends[:, 1])

    @cached_property
    def middles(self) -> Sites:
        """The centroid of each fault's traces."""
        weighted = self.share * self.chords["middle"].T
        return self.surface.sites_at(np.transpose([np.bincount(self.fault, w) for w in weighted]))

    @cached_property
    def lean(self) -> Array:
        """The angle from the horizontal of each section's second component of slip."""
        is_dip_slip = np.abs(np.sin(np.radians(self.stated("rake"))))[self.fault] > 0.5
        return np.where((self.dip > np.radians(STEEP)) & ~is_dip_slip, 0, self.dip)

    @cached_property
    def heave(self) -> Array:
        """The right side's horizontal motion for unit strike and dip slip, (sections, 2, 3)."""
        across = np.cos(self.lean)[:, None] * self.chords["left"]
        return np.stack([self.chords["along"], across], axis=1)

    def twins(self, apart: float) -> Array:
        """How nearly each section runs along each section of another fault, from 0 to 1."""
        chords = self.chords
        x, y = (
            chords["middle"] @ chords[axis].T - np.sum(chords["middle"] * chords[axis], axis=1)
            for axis in ("along", "left")
        )
        gap = np.hypot(np.maximum(np.abs(x) - chords["length"] / 2, 0), y)
        parallel = (chords["along"] @ chords["along"].T) ** 2
        return np.exp(-((gap / apart) ** 2)) * parallel * (self.fault[:, None] != self.fault)

    def open_ends(self, stations: Array) -> Array:
        """Whether each end, (sections, 2), is where the map stops and not where the fault does.

        Such an end leads to no other fault, has none like it just ahead, and points away from the
        stations' positions.
        """
        ends = self.ends.reshape(-1, 3)
        outward = (self.chords["along"][:, None] * [[-1], [1]]).reshape(-1, 3)
        pairs = KDTree(ends).query_pairs(JOINED, output_type="ndarray")
        one, other = np.vstack([pairs, pairs[:, ::-1]]).T
        is_open = np.ones(len(ends), bool)
        is_open[one[np.sum(outward[one] * outward[other], axis=1) < -0.5]] = False
        is_open[one[np.linalg.norm(ends[one] - ends[other], axis=1) < 1]] = False
        for end in np.flatnonzero(is_open):
            beside = self.chords["middle"][abs(self.chords["along"] @ outward[end]) > _WITHIN_45]
            beside = beside[np.linalg.norm(beside - ends[end], axis=1) < ONWARD[0]]
            leads_on = _is_ahead(beside - ends[end], outward[end]).any()
            is_open[end] = (
                not leads_on and _is_ahead(stations - ends[end], outward[end]).mean() <= AHEAD
            )
        return is_open.reshape(-1, 2)

    def strips(self, section: Indices, depth: Array) -> Dislocations:
        """For each of some sections, the group of dipping strips that slips below a depth.

        Its two cases are strike slip, positive if left-lateral, and dip slip, positive if reverse.
        """
        pieces, group = _along(self.surface, [self.corners[number] for number in section])
        depth, dip = depth[group], self.dip[section[group]]
        pieces["kind"], pieces["depth"], pieces["dip"] = STRIP, depth, dip
        edge = pieces["middle"] - (depth / np.tan(dip))[:, None] * pieces["left"]
        # The axes are taken again above the upper edge, since on the sphere they have turned.
        moved = _straight(self.surface, *(edge + s * pieces["along"] for s in (-1e3, 1e3)))
        for name in ("middle", "along", "left", "up"):
            pieces[name] = moved[name]
        return Dislocations(pieces, np.tile(np.eye(2, 3), (len(pieces), 1, 1)), group)

    def curtains(self, section: Indices, depth: Array, is_open: Array) -> Dislocations:
        """As :meth:`strips`, for a block model. The slip vector is the same all along a section."""
        paths = [self._edge(*own, is_open[own[0]]) for own in zip(section, depth, strict=True)]
        pieces, group = _along(self.surface, paths)
        own = section[group]
        pieces["kind"], pieces["depth"], pieces["dip"] = CURTAIN, depth[group], np.pi / 2
        along, left = (
            np.einsum("nck,nk->nc", self.heave[own], pieces[a]) for a in ("along", "left")
        )
        throw = np.outer(np.sin(self.lean[own]), [0, 1])
        return Dislocations(pieces, np.stack([along, throw, -left], axis=-1), group)

    def _edge(self, section: int, depth: float, is_open: Array) -> Array:
        """The corners of the locked part's lower edge, as seen from above."""
        path, chord = self.corners[section], self.chords[section]
        if is_open.any():
            onward = ONWARD[:, None] * chord["along"]
            before, after = (path[0] - onward[::-1], path[-1] + onward)
            path = np.vstack([before[: 4 * is_open[0]], path, after[: 4 * is_open[1]]])
            path = self.surface.sites_at(path).position
        aside = depth / np.tan(self.dip[section])
        if aside < CREEPING_STRAY:
            return path
        # The edge lies down the dip, and returns to below the trace's ends to meet its neighbours.
        return np.vstack([path[:1], path - aside * chord["left"], path[-1:]])


def _is_ahead(offsets: Array, direction: Array) -> Array:
    return offsets @ direction > _WITHIN_45 * np.linalg.norm(offsets, axis=1)


def _along(surface: Surface, paths: Sequence[Array]) -> tuple[Array, Indices]:
    """The elements between the corners of some paths, and the number of each one's path."""
    starts, ends = (np.concatenate([path[own] for path in paths]) for own in np.s_[:-1, 1:])
    group = np.repeat(np.arange(len(paths)), [len(path) - 1 for path in paths])
    return _straight(surface, starts, ends), group


def _straight(surface: Surface, starts: Array, ends: Array) -> Array:
    """The elements between pairs of Cartesian points, still without a depth."""
    middles = surface.sites_at((starts + ends) / 2)
    east, north, _ = np.einsum("nij,nj->in", middles.axes, ends - starts)
    elements = elements_at(middles, np.arctan2(east, north))
    elements["length"] = np.hypot(east, north)
    return elements


def cut_trace(
    surface: Surface, trace: Array, dip_direction: float | None, length: float, tolerance: float
) -> list[Array]:
    """Cut a trace into sections of about ``length``, and return each one's vertices, (m, 3).

    If ``dip_direction`` is given, the vertices are ordered so that the fault dips to the right.
    Each section is simplified to stay within ``tolerance`` of the trace. Cutting comes first, so
    the ends of the sections do not depend on the tolerance.
    """
    sites = surface.sites((*trace.T, np.zeros(len(trace))))
    points, plane = sites.position, sites.axes[len(sites) // 2, :2]
    east, north = plane @ (points[-1] - points[0])
    if (
        dip_direction is not None
        and np.sin(np.radians(dip_direction) - np.arctan2(east, north)) < 0
    ):
        points = points[::-1]
    distance = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    cuts = np.linspace(0, distance[-1], max(1, round(distance[-1] / length)) + 1)

    def points_at(stations: Array) -> Array:
        return np.column_stack([np.interp(stations, distance, axis) for axis in points.T])

    sections = []
    for first, last in pairwise(cuts):
        stations = np.concatenate(
            [[first], distance[(distance > first) & (distance < last)], [last]]
        )
        # Store the distance along the trace as z. Shapely simplifies in x and y only, so z then
        # identifies the vertices that it kept.
        line = shapely.linestrings(np.column_stack([points_at(stations) @ plane.T, stations]))
        kept = shapely.get_coordinates(shapely.simplify(line, tolerance), include_z=True)
        sections.append(points_at(kept[:, 2]))
    return sections
