"""Fault blocks as polygons: which block holds a point, and where two blocks meet."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.affinity import translate

from .._storable import Storable
from .._typing import Array, Coordinates, Indices
from .surface import wrap_longitude

OUTSIDE = "outside"
#: Lines drawn by hand miss each other by up to this share of the network's size.
_DRAWING_ERROR = 5e-3


class Boundary(NamedTuple):
    """A line with one block on its left and another on its right."""

    left: int
    right: int
    line: shapely.LineString


@dataclass(frozen=True, eq=False)
class Blocks(Storable):
    """Named polygons in the coordinates of the data. What none covers is one more block."""

    polygons: Mapping[str, Any]
    geographic: bool

    def __post_init__(self) -> None:
        for name, polygon in self.polygons.items():
            if "Polygon" not in polygon.geom_type or not polygon.is_valid or polygon.is_empty:
                raise ValueError(
                    f"Block {name!r} is not a valid polygon ({polygon.geom_type}: "
                    f"{shapely.is_valid_reason(polygon)}). Mend it, as shapely.make_valid does."
                )
        for (a, one), (b, other) in combinations(self.polygons.items(), 2):
            if one.intersection(other).area > 1e-4 * min(one.area, other.area):
                raise ValueError(f"Blocks {a!r} and {b!r} overlap. Cut one out of the other.")

    @property
    def names(self) -> list[str]:
        return [*self.polygons, OUTSIDE + "*" * (OUTSIDE in self.polygons)]

    def label(self, coordinates: Coordinates) -> Indices:
        """The block of each point. One on a boundary belongs to the first block that has it."""
        labels = np.full(len(coordinates[0]), len(self.polygons))
        for number, polygon in reversed(list(enumerate(self.polygons.values()))):
            easting = coordinates[0]
            if self.geographic:
                easting = wrap_longitude(easting, np.mean(polygon.bounds[::2]))
            # shapely indexes a shape when it first tests it, which is not safe among threads.
            labels[shapely.intersects_xy(copy.copy(polygon), easting, coordinates[1])] = number
        return labels

    def boundaries(self, region: Sequence[float]) -> Iterator[Boundary]:
        """The lines that two blocks share, within a little of the region."""
        window = _box(region, 0.05)
        shapes = list(self.polygons.values())
        if self.geographic:  # neither a pole nor the far side's seam is a boundary
            middle = (region[0] + region[1]) / 2
            window &= shapely.box(middle - 179.999, -89.999, middle + 179.999, 89.999)
            shapes = [
                shapely.union_all([translate(shape, turn) for turn in (-360, 0, 360)])
                for shape in shapes
            ]
        slack = 1e-7 * window.length
        grown = [shape.buffer(slack) for shape in shapes]
        grown.append(
            window.buffer(1e3 * slack).difference(shapely.union_all(grown)).buffer(2 * slack)
        )
        for a, b in combinations(range(len(grown)), 2):
            shared = shapes[a].boundary.intersection(grown[b]).intersection(window)
            lines = [part for part in shapely.get_parts(shared) if part.length > 0]
            for line in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines))):
                line = line.simplify(slack)
                if line.length < 100 * slack:
                    continue
                segments = np.diff(points := shapely.get_coordinates(line), axis=0)
                longest = np.hypot(*segments.T).argmax()
                side = points[longest] + segments[longest] @ [[0.5, 1e-3], [-1e-3, 0.5]]
                yield Boundary(
                    a, b, line if shapely.intersects_xy(shapes[a], *side) else line.reverse()
                )

    def geojson(self) -> dict[str, Any]:
        features = [
            {"type": "Feature", "properties": {"name": name}, "geometry": polygon.__geo_interface__}
            for name, polygon in self.polygons.items()
        ]
        return {"type": "FeatureCollection", "features": features}


def _box(region: Sequence[float], margin: float) -> shapely.Polygon:
    west, east, south, north = region
    pad = margin * (max(east - west, north - south) or 1)
    return shapely.box(west - pad, south - pad, east + pad, north + pad)


def _region(points: Array) -> tuple[float, ...]:
    return (*np.sort(points[:, 0])[[0, -1]], *np.sort(points[:, 1])[[0, -1]])


def _drawing_error(points: Array) -> float:
    return _DRAWING_ERROR * float(np.ptp(points, axis=0).max())


def without_slivers(polygons: Mapping[str, Any], points: Array) -> dict[str, Any]:
    """Give each thin gap or overlap between two blocks to the first, unless a point lies in it."""
    mended, reach = dict(polygons), _drawing_error(points) / 2
    if not all(shape.is_valid and shape.area for shape in mended.values()):
        return mended  # for Blocks to refuse
    stations, pairs = shapely.multipoints(points), []
    for a, b in combinations(mended, 2):
        one, other = mended[a], mended[b]
        if not shapely.dwithin(one, other, 2 * reach):
            continue
        closed = one.union(other).buffer(reach, join_style="mitre")
        gaps = closed.buffer(-reach, join_style="mitre") - shapely.union_all([*mended.values()])
        slivers = [
            piece
            for piece in shapely.get_parts([gaps, one & other])
            if piece.area > 1e-3 * reach * piece.length
            and piece.length > 20 * reach
            and piece.buffer(-reach).is_empty
            and shapely.dwithin(piece, [one, other], 1e-6 * reach).all()
            and not piece.intersects(stations)
        ]
        if slivers:
            filling = shapely.union_all(slivers).buffer(1e-6 * reach, join_style="mitre")
            mended[a], mended[b] = one | filling, other - filling
            pairs.append(f"{a!r} and {b!r}")
    if pairs:
        warnings.warn(
            f"The edges of blocks {'; '.join(pairs)} do not quite meet. The slivers between them, "
            "which hold no station, were given to the first.",
            stacklevel=2,
        )
    return mended


def nearest_label_polygons(points: Array, labels: Array, squeeze: float) -> dict[str, Any]:
    """The land nearest to the points (n, 2) of each label, an easting counting ``squeeze``."""
    scale = np.array([squeeze, 1])
    places, first, place = np.unique(points * scale, axis=0, return_index=True, return_inverse=True)
    if (mixed := labels != labels[first][place]).any():
        raise ValueError(
            f"Station {mixed.argmax()} has the position of one in another block. Move it."
        )
    box = _box(_region(places), 2)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(places), extend_to=box))
    cells = cells if len(places) > 1 else np.array([box])
    owner, cell = shapely.STRtree(cells).query(shapely.points(places), "within")
    return {
        str(label): shapely.transform(
            shapely.union_all(cells[cell[labels[first][owner] == label]]), lambda p: p / scale
        )
        for label in dict.fromkeys(labels.tolist())
    }


def cut_by_faults(faults: Sequence[Any], points: Array) -> dict[str, Any]:
    """The blocks into which fault traces cut the land around the points (n, 2).

    A trace that ends beyond the points is carried on: straight, unless that leads back among them.
    """
    box, hull = _box(_region(points), 2), shapely.multipoints(points).convex_hull
    whole = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(faults)))
    reach = _drawing_error(points)
    crossing = shapely.union_all(whole[shapely.dwithin(whole, hull, reach)])
    traces = list(shapely.get_parts(shapely.line_merge(crossing)))
    lines = [box.boundary, *traces]
    for trace in traces:
        others = shapely.MultiLineString([other for other in traces if other is not trace])
        vertices = shapely.get_coordinates(trace)
        for end, before in () if trace.is_closed else (vertices[:2], vertices[:-3:-1]):
            heading = (end - before) / np.hypot(*(end - before))
            tip = shapely.Point(end)
            if others.distance(tip) < reach:
                meeting = shapely.get_coordinates(shapely.shortest_line(tip, others))[1]
                beyond = meeting + (meeting - end) + 1e-6 * reach * heading
                lines.append(shapely.LineString([end, meeting, beyond]))
            elif hull.contains(tip):
                raise ValueError(
                    f"A fault ends at ({end[0]:g}, {end[1]:g}), inside the network, so it bounds "
                    "no block. Extend it to another fault or beyond the stations, or give polygons."
                )
            else:
                if hull.intersects(shapely.LineString([end, end + box.length * heading])):
                    heading = end - hull.centroid.coords[0]
                    heading /= np.hypot(*heading)
                lines.append(shapely.LineString([end, end + box.length * heading]))
    pieces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    pieces = [piece for piece in pieces if piece.intersects(hull)]
    if len(pieces) < 2:
        raise ValueError(
            "No fault crosses the network. Check that they share the data's coordinates."
        )
    pieces.sort(key=lambda piece: piece.intersection(hull).centroid.coords[0])
    return {str(number): piece for number, piece in enumerate(pieces)}
