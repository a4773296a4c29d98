"""``--fault-map``: what the fit made of the mapped faults, and the network's moment rate."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely
import xarray as xr

from ..._typing import Coordinates
from ..._wording import length
from ...geodesy.surface import Surface, wrap_longitude
from ...io.grids.writers import write_table
from .. import console
from ..network import near_the_rest
from ..outputs import fault_traces

#: The summary lists so many faults, with so many letters of each name.
_LISTED, _LETTERS = 8, 44
#: A map that explains less than this share of the variance is called of little use.
_LITTLE = 0.05
#: Metres: the usual thickness of the crust that breaks in earthquakes.
_THICKNESS = 15e3
#: Up to so many stations, the moment rate takes under a second and is given without being asked.
_QUICK = 500


@dataclass(frozen=True)
class MappedSlip:
    """The table of ``fault_slip``, and each fault's traces."""

    table: xr.Dataset
    traces: list[shapely.MultiLineString]
    #: True for the faults whose locking depth the map left to the fit.
    is_fitted: np.ndarray

    @classmethod
    def of(cls, model: Any) -> Self:
        with console.working("Estimating slip rates"):
            table = model.fault_slip()
        features = model._fit.parameters["fault_map"]["features"]
        is_fitted = ["locking_depth" not in feature["properties"] for feature in features]
        return cls(table, fault_traces(model), np.array(is_fitted))

    def thickness(self) -> tuple[float, str]:
        """The thickness for a moment rate, and where it comes from."""
        depths = self.table["locking_depth"].to_numpy()
        if self.is_fitted.any():
            return depths[self.is_fitted][0], "the fitted locking depth"
        if np.median(depths) > 0:
            return np.median(depths), "the map's median locking depth"
        return _THICKNESS, "assumed"

    def report(self) -> None:
        table, seen = self.table, self.table["seen"].to_numpy()
        console.report_fault_map(table.attrs["notes"])
        console.say(
            f"  The faults explain {table.attrs['explained']:.0%} of the variance about the trend. "
            f"The data see {seen.sum():,} of {seen.size:,}; any others keep their prior."
        )
        if table.attrs["explained"] < _LITTLE:
            console.say("  So the map adds little, and the result is much as it would be without.")
        if self.is_fitted.any():
            one = table.isel(fault=self.is_fitted.argmax())
            depth, std = one["locking_depth"] / 1e3, one["locking_depth_std"] / 1e3
            where = "" if self.is_fitted.all() else ", where the map gives none"
            console.say(f"  Locking depth: {depth:.1f} ± {std:.1f} km{where}.")
        else:
            console.say("  The locking depths are the map's.")
        fastest = table.to_dataframe()[seen].nlargest(_LISTED, "slip_rate")
        north, east = table.coords
        digits = 2 if east == "longitude" else 0
        rows = [
            [
                one["name"][:_LETTERS],
                f"{one['slip_rate']:.1f} ± {one['slip_rate_std']:.1f}",
                f"{round(one['rake'])} ± {one['rake_std']:.0f}",
                f"{one[east]:.{digits}f}, {one[north]:.{digits}f}",  # many faults have no name
            ]
            for _, one in fastest.iterrows()
        ]
        if rows:
            units = table["slip_rate"].attrs["units"]
            header = ["fastest faults that are seen", f"slip ({units})", "rake (°)", "middle"]
            console.tabulate(header, rows)

    def save(self, path: Path) -> None:
        table = self.table
        north, east = table.coords
        write_table(table.to_dataframe()[["name", east, north, *list(table)[1:]]], path)
        units = (table[name].attrs["units"] for name in ("slip_rate", "moment_rate"))
        console.say("Wrote {}: slip in {}, depth in m, moment in {}".format(path, *units))


def report_moment(model: Any, stations: Coordinates, slip: MappedSlip | None) -> None:
    """Give the moment rate of the network's hull: always with a map, and else if it is quick.

    Without a map it is also left out where it would mislead: for displacements, for blocks, whose
    slip is no strain, and for a site that is narrower than the crust is thick.
    """
    surface = Surface.around(model.crs, stations)
    if slip is None and (
        len(stations[0]) > _QUICK
        or "/" not in model.units
        or model.blocks
        or surface.extent < 2 * _THICKNESS
    ):
        return
    thickness, source = slip.thickness() if slip else (_THICKNESS, "assumed")
    try:
        with console.working("Summing the moment"):
            result = model.moment_rate(_hull(surface, stations), thickness=thickness)
    except ValueError as error:
        console.say(f"No moment rate is reported. {error}")
        return
    moment, std = result["moment_rate"], result["moment_rate_std"]
    power = int(np.log10(max(moment.item(), 1)))
    console.say(
        f"Moment{' rate' * ('/' in model.units)} of the network's hull: "
        f"({moment / 10.0**power:.2f} ± {std / 10.0**power:.2f})e{power} {moment.attrs['units']}, "
        f"from the mean strain of {result['area'] / 1e6:,.0f} km² and a thickness of "
        f"{length(round(thickness, -2))} ({source})."
    )


def _hull(surface: Surface, stations: Coordinates) -> Any:
    """The hull without the far stations, which are left off the map too."""
    near = near_the_rest(surface, stations)
    if near.all():
        return "hull"
    easting, northing = (axis[near] for axis in stations)
    if surface.geographic:
        easting = wrap_longitude(easting, np.mean(surface.region((easting, northing))[:2]))
    return shapely.multipoints(np.column_stack([easting, northing])).convex_hull
