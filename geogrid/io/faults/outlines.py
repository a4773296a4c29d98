"""The lines and the polygons' outlines of any GIS file, to draw on a map."""

from dataclasses import replace
from typing import Any

import shapely

from ..._wording import warn
from ...geodesy.surface import Surface
from .placing import Placement, Region
from .sources import is_path, read_layers


def read_outlines(source: Any, surface: Surface, region: Region) -> list[shapely.LineString]:
    """Those of every layer that are in or near a region, in the coordinates of ``surface``."""
    name = str(source) if is_path(source) else "the map"
    lines, has_lines, others = [], False, 0
    for layer in read_layers(source):
        features = [replace(one, lines=one.lines + one.rings) for one in layer.features]
        others += sum(not one.lines for one in features)
        if any(one.lines for one in features):
            has_lines = True
            placed = Placement(replace(layer, features=features), surface, region).traces
            lines += [shapely.LineString(line) for traces in placed for line in traces]
    if not has_lines:
        raise ValueError(f"There are no lines or polygons in {name}. Points are not drawn.")
    if others:
        warn(f"Features of {name} that are neither lines nor polygons are not drawn: {others:,}.")
    if not lines:
        warn(
            f"No line of {name} is near the map, which spans {region[0]:g} to {region[1]:g} and "
            f"{region[2]:g} to {region[3]:g}. Check its CRS, and that longitude comes first."
        )
    return lines
