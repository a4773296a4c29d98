"""The stations and the control points, as the estimators take them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from ..._typing import Array
from ...geodesy.surface import Surface
from ...io.gravity import quantities_in, read_control_table
from ...io.positions import is_geographic
from ...io.table import Table
from ...model.gravity.observations import GravityObservation
from ...model.gravity.quantities import QUANTITIES
from ...model.gravity.reference import UNDULATION
from .. import console

_NORMAL = {True: ", less the normal field", False: ", as anomalies (if not: --remove-normal)"}


@dataclass(frozen=True)
class ControlPoints:
    """The rows of ``--control``, with h − H in the column ``geoid``."""

    table: Table
    #: Whether H is taken as orthometric. Only a terrain can tell that kind from normal heights.
    is_orthometric: bool

    @classmethod
    def read(
        cls,
        path: Path,
        columns: str | None,
        encoding: str | None,
        crs: str | None,
        stations: Table,
        has_terrain: bool,
    ) -> Self:
        """Read the points in the stations' CRS, and see that they are near the stations."""
        try:
            table, kind = read_control_table(path, columns, encoding, crs or "plane")
        except ValueError as error:
            raise ValueError(_own_flag(str(error))) from None
        table.warnings = list(map(_own_flag, table.warnings))
        console.report(table, "control points")
        surface = Surface.around(crs, _positions(stations))
        points = surface.sites(_positions(table)).position
        distance = np.linalg.norm(points - surface.centre, axis=1)
        if distance.max() > 5 * surface.extent:
            raise table.error(
                f"this control point is {distance.max() / 1e3:,.1f} km from the survey's middle, "
                "too far to control it. Give both files in the same coordinates, or leave it out.",
                table.data.index[distance.argmax()],
            )
        return cls(table, kind == UNDULATION and has_terrain)

    @property
    def positions(self) -> tuple[Array, Array]:
        return _positions(self.table)

    def columns(self, crs: str | None) -> pd.DataFrame:
        """The estimators' ``control``."""
        names = {"easting": "longitude", "northing": "latitude"} if is_geographic(crs) else {}
        if self.is_orthometric:
            names |= {"geoid": UNDULATION, "sigma_geoid": f"sigma_{UNDULATION}"}
        return self.table.data.rename(columns=names)


def _own_flag(message: str) -> str:
    return message.replace("--columns", "--control-columns")


def _positions(table: Table) -> tuple[Array, Array]:
    return table.data["easting"].to_numpy(), table.data["northing"].to_numpy()


def observations(table: Table, is_network: bool, normal: bool) -> list[GravityObservation]:
    """A set for each quantity of the stations that the method can use."""
    names = quantities_in(table)
    if is_network:
        if "curvature" not in names:
            raise table.error("the network needs w_delta and two_w_xy. Use --method collocation.")
        names = ["curvature"]
    sets = []
    for name in names:
        parts = list(QUANTITIES[name].components)
        rows = table.data.dropna(subset=parts)
        sigma = rows.reindex(columns=[f"sigma_{part}" for part in parts])
        lacking = sigma.isna().any(axis=1)
        if lacking.any() and sigma.notna().any(axis=None):
            raise table.error(
                f"the {name} lacks {' or '.join(sigma)}. Give all its sigmas, or none.",
                lacking.idxmax(),
            )
        place = rows.filter(["easting", "northing", "height"])
        given = None if lacking.any() else sigma
        sets.append(GravityObservation(name, place, rows[parts], sigma=given))
        state = "" if QUANTITIES[name].derivatives < 2 else _NORMAL[normal]
        console.say(f"Using {' and '.join(parts)} at {len(rows):,} stations{state}")
    return sets


def check_datum(stations: Table, control: Table) -> None:
    """With no global model, collocation would answer all the same, but not in the user's datum."""
    heights, deflections = (
        sum(table.data[part].count() for table in (stations, control) if part in table.data)
        for part in ("geoid", "xi")
    )
    if not heights:
        raise control.error(
            "no geoid height, so nothing sets the level of the geoid. Give one, or --global-model."
        )
    if heights < 3 and not deflections:
        console.warn("Nothing fixes the geoid's tilt. Give a deflection, or three geoid heights.")
