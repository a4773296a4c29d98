"""What the fit made of mapped faults and of interfaces, and the network's moment rate."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely
import xarray as xr

from ..._typing import Coordinates
from ..._wording import length, listed
from ...estimators.kriging.interfaces import meshes
from ...geodesy.surface import Surface, wrap_longitude
from ...io.grids.writers import write_layer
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
    surface: Surface

    @classmethod
    def of(cls, model: Any) -> Self | None:
        if not (traces := fault_traces(model)):
            return None
        with console.working("Estimating slip rates"):
            return cls(model.fault_slip(), traces, model._fit.domain.surface)

    def report(self) -> None:
        table, seen = self.table, self.table["seen"].to_numpy()
        share = round(table.attrs["explained"], 2)
        console.report_fault_map(table.attrs["notes"])
        console.say(
            f"  Of the deformation (the variance about the trend), {share:.0%} is on the faults "
            f"and {1 - share:.0%} off them. The data determine {seen.sum():,} of {seen.size:,} "
            "rates; any other is the map's, or else a guess."
        )
        if share < _LITTLE:
            console.say("  So the map adds little, and the result is much as it would be without.")
        wrong = table.to_dataframe().query("contradicted").sort_values("slip_rate", ascending=False)
        if len(wrong):
            names = (
                f"{one.name} ({one.slip_rate:.3g} ± {one.slip_rate_std:.2g} at a rake of "
                f"{one.rake:.0f}°" + f", mapped {one.mapped_rate:.3g}" * (one.mapped_rate > 0) + ")"
                for one in wrong.itertuples()
            )
            console.say(f"  The data contradict the map's rate or sense on {listed(names, 5)}.")
        fastest = table.to_dataframe()[seen].nlargest(_LISTED, "slip_rate")
        north, east = table.coords
        digits = 2 if east == "longitude" else 0
        rows = [
            [
                one["name"][:_LETTERS],
                f"{one['slip_rate']:.1f} ± {one['slip_rate_std']:.1f}",
                f"{round(one['rake'])} ± {one['rake_std']:.0f}",
                f"{one['locking_depth'] / 1e3:.0f} ± {one['locking_depth_std'] / 1e3:.0f}",
                f"{one['creep']:.1f} ± {one['creep_std']:.1f}",
                f"{one[east]:.{digits}f}, {one[north]:.{digits}f}",  # many faults have no name
            ]
            for _, one in fastest.iterrows()
        ]
        if rows:
            units = table["slip_rate"].attrs["units"]
            header = ["fastest faults that are seen", f"slip ({units})", "rake (°)"]
            header += ["locked to (km)", "creep", "middle"]
            console.tabulate(header, rows)

    def save(self, path: Path) -> None:
        table = self.table
        north, east = table.coords
        columns = table.to_dataframe()[["name", east, north, *list(table)[1:]]]
        write_layer(columns, _for_gis(self.traces, self.surface), self.surface.crs, path)
        units = (table[name].attrs["units"] for name in ("slip_rate", "moment_rate"))
        console.say("Wrote {}: slip in {}, depth in m, moment in {}".format(path, *units))


@dataclass(frozen=True)
class Coupling:
    """The table of ``coupling``, and the corners of each triangle, (triangles, 3, 2)."""

    table: xr.Dataset
    triangles: np.ndarray
    surface: Surface

    @classmethod
    def of(cls, model: Any) -> Self | None:
        if not getattr(model, "interfaces", None):
            return None
        corners = [mesh.vertices[mesh.triangles, :2] for mesh in meshes(model._fit.solution.model)]
        with console.working("Estimating coupling"):
            return cls(model.coupling(), np.concatenate(corners), model._fit.domain.surface)

    def report(self) -> None:
        table, frame = self.table, self.table.to_dataframe()
        moment, std = (table.attrs[f"moment_deficit_rate{end}"] for end in ("", "_std"))
        stored = frame["area"] * frame["slip_deficit_rate"]
        console.say(f"Interface: {table.attrs['notes']}")
        console.say(
            f"  Coupling makes {table.attrs['explained']:.0%} of the deformation. Its moment "
            f"deficit rate is {_scientific(moment, std)} {table.attrs['moment_units']}, of which "
            f"{stored[~frame['seen']].sum() / stored.sum():.0%} "
            "is on triangles that the data do not see."
        )
        rows = [
            [f"{name}, {top:.0f} to {top + 10:.0f} km"]
            + [f"{own[column].mean():.2f}" for column in ("coupling", "coupling_std")]
            + [f"{own['seen'].mean():.0%}"]
            for (name, top), own in frame.groupby(["interface", frame["depth"].clip(0) // 1e4 * 10])
        ]
        console.tabulate(["depth", "mean coupling", "mean std", "seen"], rows)

    def save(self, path: Path) -> None:
        north, east = self.table.coords
        columns = self.table.to_dataframe()[[east, north, *self.table]]
        shapes = _for_gis(shapely.polygons(self.triangles), self.surface)
        write_layer(columns, shapes, self.surface.crs, path)
        units = self.table["slip_deficit_rate"].attrs["units"]
        console.say(f"Wrote {path}: slip deficit in {units}, depth in m")


def _for_gis(shapes: Any, surface: Surface) -> np.ndarray:
    """Each shape in one piece, with its first longitude between −180 and 180."""

    def wrapped(points: np.ndarray) -> np.ndarray:
        middle = wrap_longitude(points[:1, 0], 0)
        return np.column_stack([wrap_longitude(points[:, 0], middle), points[:, 1]])

    return np.array([shapely.transform(s, wrapped) if surface.geographic else s for s in shapes])


def _scientific(value: float, std: float) -> str:
    power = int(np.log10(max(value, 1)))
    return f"({value / 10.0**power:.2f} ± {std / 10.0**power:.2f})e{power}"


def report_moment(model: Any, stations: Coordinates, given: float | None, is_asked: bool) -> None:
    """Give the moment rate of the network's hull: if a map or a thickness asks, or if it is quick.

    Unasked, it is also left out where it would mislead: for displacements, for blocks, whose
    slip is no strain, and for a site that is narrower than the crust is thick.
    """
    surface = Surface.around(model.crs, stations)
    if not is_asked and (
        len(stations[0]) > _QUICK
        or "/" not in model.units
        or model.blocks
        or surface.extent < 2 * _THICKNESS
    ):
        return
    thickness, source = (given, "given") if given else (_THICKNESS, "assumed")
    try:
        with console.working("Summing the moment"):
            result = model.moment_rate(_hull(surface, stations), thickness=thickness)
    except ValueError as error:
        console.say(f"No moment rate is reported. {error}")
        return
    moment, std = result["moment_rate"], result["moment_rate_std"]
    console.say(
        f"Moment{' rate' * ('/' in model.units)} of the network's hull: "
        f"{_scientific(moment.item(), std.item())} {moment.attrs['units']}, "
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
