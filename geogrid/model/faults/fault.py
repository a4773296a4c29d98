"""One fault of a map, and a map as plain GeoJSON."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._storable import Storable
from ..._typing import Array

#: Degrees. Earthquakes on normal and on reverse faults most often have about these dips.
NORMAL_DIP, REVERSE_DIP = 50.0, 45.0

#: Degrees. Of a steeper fault it hardly matters to which side it dips.
_UPRIGHT = 80.0

#: The numbers that a map may state of a fault: a test of each, and the same in words.
PROPERTIES: dict[str, tuple[Callable[[float], bool], str]] = {
    "dip": (lambda dip: 0 < dip <= 90, "degrees below the horizontal, above 0 and at most 90"),
    "dip_direction": (lambda azimuth: abs(azimuth) <= 360, "an azimuth of at most 360 degrees"),
    "rake": (lambda rake: abs(rake) <= 360, "degrees from the strike, at most 360 either way"),
    "slip_rate": (lambda rate: 0 <= rate < np.inf, "mm/yr, 0 or more; the rake gives the sense"),
    "slip_rate_std": (lambda std: 0 <= std < np.inf, "mm/yr, 0 or more"),
    "locking_depth": (lambda depth: 0 <= depth < np.inf, "metres below the surface, 0 or more"),
    "creep": (lambda share: 0 <= share <= 1, "the share of the slip that creeps, from 0 to 1"),
}


@dataclass(frozen=True, eq=False)
class Fault(Storable):
    """A fault as its map describes it. A property is None where the map is silent."""

    name: str
    #: One or more lines, each (m, 2), in the coordinates of the data.
    traces: tuple[Array, ...]
    #: Degrees below the horizontal.
    dip: float | None = None
    #: An azimuth in degrees. Without it, the fault dips to the right of each trace.
    dip_direction: float | None = None
    #: Degrees, after Aki and Richards: 0 is left-lateral, and 90 is reverse.
    rake: float | None = None
    #: mm/yr, along the rake.
    slip_rate: float | None = None
    #: Metres.
    locking_depth: float | None = None
    #: The share of the slip that reaches the surface.
    creep: float | None = None
    #: The standard deviation of ``slip_rate``.
    slip_rate_std: float | None = None
    #: The map's own identifier.
    id: str | None = None

    def __post_init__(self) -> None:
        traces = tuple(np.array(trace, float) for trace in self.traces)
        if not traces or not all(map(_is_line, traces)):
            raise ValueError(
                f"Fault {self.name!r} needs one or more traces, each of at least two distinct "
                "points with two finite coordinates."
            )
        object.__setattr__(self, "traces", traces)
        for key, (is_possible, meaning) in PROPERTIES.items():
            if (value := getattr(self, key)) is None:
                continue
            if not is_possible(value):
                raise ValueError(f"Fault {self.name!r} has a {key} of {value:g}. Give {meaning}.")
            object.__setattr__(self, key, float(value))

    @property
    def lacks_side(self) -> bool:
        """Whether it leans, and the map does not say which way."""
        return self.dip_direction is None and self.assumed_dip < _UPRIGHT

    @property
    def assumed_dip(self) -> float:
        """The map's dip, or else the usual one for the rake, or else 90°.

        A vertical fault can neither shorten nor stretch the ground across it, so a fault with dip
        slip has to lean.
        """
        if self.dip is not None:
            return self.dip
        reverse = np.sin(np.radians(self.rake or 0))
        return float(90 - reverse**2 * (90 - (REVERSE_DIP if reverse > 0 else NORMAL_DIP)))


def _is_line(trace: Array) -> bool:
    return trace.shape[1:] == (2,) and bool(np.isfinite(trace).all() and (trace != trace[:1]).any())


def to_geojson(faults: Sequence[Fault]) -> dict[str, Any]:
    """A feature collection of plain Python values, in the faults' own coordinates."""
    features = [
        {
            "type": "Feature",
            "properties": {
                key: value
                for key in ("name", "id", *PROPERTIES)
                if (value := getattr(fault, key)) is not None
            },
            "geometry": {
                "type": "MultiLineString",
                "coordinates": [trace.tolist() for trace in fault.traces],
            },
        }
        for fault in faults
    ]
    return {"type": "FeatureCollection", "features": features}


def from_geojson(collection: Mapping[str, Any]) -> list[Fault]:
    """Exactly the faults that :func:`to_geojson` was given."""
    return [
        Fault(traces=feature["geometry"]["coordinates"], **feature["properties"])
        for feature in collection["features"]
    ]
