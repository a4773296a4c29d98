"""The tables that may go with a grid: values at the user's points, and crosses for GMT."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from .._typing import Coordinates
from ..contract.outputs.resolution import at_resolution
from ..contract.outputs.variables import Outputs
from ..geodesy.surface import Surface
from ..io.grids.writers import write_crosses, write_table
from ..io.positions import EASTING, NORTHING, is_geographic, settle_crs
from ..io.table import STATION, Table, name_lines, read_table
from . import console

_LAYOUTS = ["easting northing [station]", "station easting northing"]
_COMPONENTS = ["east_component", "north_component", "vertical_component"]


@dataclass(frozen=True)
class WantedPoints:
    """The rows of ``--points``, with the distance in metres from each to the nearest station."""

    table: Table
    names: tuple[str, str]
    distance: np.ndarray

    @classmethod
    def read(
        cls,
        path: Path,
        crs: str | None,
        stations: Coordinates,
        reach: float | None,
        encoding: str | None,
        tracks: Sequence[Coordinates] = (),
    ) -> Self:
        """Call it before fitting, so that a mistake in the file is reported at once."""
        try:
            table = read_table(
                path, [STATION, EASTING, NORTHING], layouts=_LAYOUTS, encoding=encoding
            )
            settle_crs(table, crs or "plane")
        except ValueError as error:
            header = "longitude,latitude" if is_geographic(crs) else "easting,northing"
            raise ValueError(
                f"--points takes a table in the coordinates of the stations, with the header "
                f"{header} and perhaps a name; --columns and --crs describe only the stations. "
                f"{error}"
            ) from None
        console.report(table, "points")
        surface = Surface.around(crs, stations)
        places = surface.sites(tuple(table.data[["easting", "northing"]].to_numpy().T))
        distances = [
            KDTree(surface.sites(each).position).query(places.position)[0]
            for each in (stations, *tracks)
        ]
        if reach and (far := np.min(distances, axis=0) > reach).any():
            console.warn(
                f"{path.name}: {name_lines(table.data.index[far])}: more than {reach / 1e3:g} km "
                "from any station, where the grid is blank. Their values are extrapolated."
            )
        return cls(table, surface.dims[::-1], distances[0])

    @console.working("Evaluating at the points")
    def save(self, model: Any, grid: xr.Dataset, path: Path, **options: Any) -> None:
        """Write what the grid holds. ``options`` go to ``strain``."""
        coordinates = tuple(self.table.data[["easting", "northing"]].to_numpy().T)
        columns = {"station": self.table.data["station"]} if "station" in self.table.data else {}
        columns |= zip(self.names, coordinates, strict=True)
        width = grid.attrs.get("resolution")
        if "max_shear" not in grid:
            uncertain = any(str(name).endswith("_std") for name in grid)
            columns |= _without_strain(model, coordinates, width, uncertain)
        else:
            names = [name for name in _COMPONENTS if name in grid]
            uncertain = f"{names[0]}_std" in grid
            values = model.predict(coordinates, return_std=uncertain)
            values = np.reshape(values, (1 + uncertain, len(names), -1))
            for index, name in enumerate(names):
                columns |= zip((name, f"{name}_std"), values[:, index], strict=False)
            strain = model.strain(coordinates, uncertainty=uncertain, resolution=width, **options)
            columns |= {str(name): variable.to_numpy() for name, variable in strain.items()}
        for name in ("scalars", *_COMPONENTS):
            if f"{name}_std" in columns and (scatter := grid.attrs.get(f"{name}_scatter")):
                # The error of the value at one site: that of the smooth field, and the scatter.
                columns[f"{name}_site_std"] = np.hypot(columns[f"{name}_std"], scatter)
        write_table(pd.DataFrame(columns | {"distance_to_station": self.distance.round(2)}), path)
        console.say(f"Wrote {path}")
        if any(name.endswith("_site_std") for name in columns):
            console.say(
                "  _std is the smooth field's error, and _site_std that of a site's own value."
            )


def _without_strain(
    model: Any, coordinates: Coordinates, width: float | None, uncertain: bool
) -> dict[str, np.ndarray]:
    fit = at_resolution(model._fit, width)[0]
    outputs = Outputs(fit.grid_variables(False), uncertain)
    values = outputs.at(fit.field, fit.domain.sites(coordinates))[0]
    return {name: values[name] for name in outputs.attributes}


def save_crosses(grid: xr.Dataset, path: Path) -> None:
    """Write the principal axes, and say how GMT draws them."""
    scale = write_crosses(grid, path)
    north, east = (grid[axis] for axis in grid["e1"].dims)
    region = "/".join(f"{end:.10g}" for axis in (east, north) for end in (axis.min(), axis.max()))
    if not str(east.attrs.get("units")).startswith("degree"):
        projection = "X15c/0"
    else:  # Mercator, which keeps angles, cannot show a pole.
        projection = "M15c" if abs(north).max() < 85 else "Q15c"
    # Unlike `gmt velo`, the classic form needs neither a session nor Ghostscript.
    source, picture = (shlex.quote(str(each)) for each in (path, path.with_suffix(".ps")))
    console.say(
        f"Wrote {path}, for: gmt psvelo {source} -R{region} -J{projection} -Baf -P "
        f"-Sx{scale:.2g}c -A4p+e -Gblack -W0.5p > {picture}"
    )
