"""What the commands that take station velocities share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import console

if TYPE_CHECKING:
    import pandas as pd

    from ..io.table import Table


class Method(StrEnum):
    """The ways from velocities to strain."""

    kriging = "kriging"
    elastic = "elastic"
    triangulation = "triangulation"


VelocityFiles = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="Station velocities: a table, workbook or GIS file, or GLOBK, SINEX, Bernese, GMT, "
        "MIDAS or PBO. Several are brought into the frame of the first. Each may have its own "
        "format, columns, units or encoding, as in b.txt,units=m/yr.",
    ),
]
SourceColumn = Annotated[
    str | None,
    typer.Option(
        "--source-column",
        metavar="NAME",
        help="The column that names each row's source. Each source gets a frame of its own.",
    ),
]
Faults = Annotated[
    Path | None,
    typer.Option(
        "--faults",
        "--blocks",
        metavar="FILE",
        exists=True,
        dir_okay=False,
        help="GeoJSON of the blocks that faults divide, for kriging. Each moves on its own.",
    ),
]
FaultMap = Annotated[
    list[str] | None,
    typer.Option(
        "--fault-map",
        metavar="FILE",
        help="Traces of locked faults, for kriging: GeoJSON, a shapefile or a GeoPackage. Their "
        "slip is estimated. Repeat it for another map, or for a table of rates.",
    ),
]
FaultFields = Annotated[
    str | None,
    typer.Option(
        "--fault-fields",
        metavar="PAIRS",
        help="The map's own names for the properties of a fault, or none to leave one unread: "
        "dip=DIP_ANGLE,slip_rate=none.",
    ),
]
LockingDepth = Annotated[
    str | None,
    typer.Option(
        "--locking-depth",
        metavar="DEPTH",
        help="One locking depth for all mapped faults, such as 15km. By default each is estimated.",
    ),
]
Interfaces = Annotated[
    list[str] | None,
    typer.Option(
        "--interface",
        metavar="FILE,rate=R,azimuth=A",
        help="A subduction interface, for kriging: a mesh, a grid of depths or depth contours, "
        "with the sinking plate's motion against the upper one in mm/yr and degrees, as in "
        "cascadia.msh,rate=36,azimuth=55. Repeat it for each.",
    ),
]
RelativeTo = Annotated[
    str | None,
    typer.Option(
        "--relative-to",
        metavar="PLATE|NAMES",
        help="Give ITRF velocities relative to a plate (eurasia, NOAM, ITRF2014:ARAB), or any "
        "velocities relative to some stations (A,B,C). The strain stays the same.",
    ),
]


def interface_options(texts: list[str] | None) -> dict[str, Any]:
    """``--interface`` as ``Kriging`` takes it."""
    if not texts:
        return {}
    from ..estimators.kriging.interfaces import Interface

    interfaces = []
    for text in texts:
        source, *pairs = text.rsplit(",", 2)
        given = {key.strip(): value for key, _, value in (pair.partition("=") for pair in pairs)}
        try:
            rate, azimuth = float(given["rate"]), float(given["azimuth"])
        except (KeyError, ValueError):
            raise ValueError(
                "--interface takes a file, the convergence in mm/yr and its azimuth in degrees, as "
                f"in cascadia.msh,rate=36,azimuth=55; not {text}."
            ) from None
        interfaces.append(Interface(source, rate=rate, azimuth=azimuth))
    return {"interfaces": interfaces}


def fault_map_options(
    files: list[str] | None, fields: str | None, depth: str | None = None
) -> dict[str, Any]:
    """``--fault-map``, ``--fault-fields`` and ``--locking-depth`` as ``Kriging`` takes them."""
    if not files:
        if fields:
            raise ValueError("--fault-fields names the fields of a map. Give --fault-map too.")
        if depth:
            raise ValueError("--locking-depth is that of mapped faults. Give --fault-map too.")
        return {}
    names: dict[str, str | float | None] = {}
    for pair in fields.split(",") if fields else ():
        key, _, field = (part.strip() for part in pair.partition("="))
        if not field or key in names:
            raise ValueError(
                "--fault-fields takes PROPERTY=FIELD once for each property, as in "
                f"dip=DIP_ANGLE,name=LABEL; not {fields}."
            )
        names[key] = None if field.lower() == "none" else field
    if depth:
        from .extent import parse_depth

        names["locking_depth"] = parse_depth("--locking-depth", depth)
    return {"fault_map": list(files), "fault_fields": names or None}


def make_estimator(
    method: Method,
    crs: str | None,
    units: str | None,
    faults: Path | None = None,
    *,
    axes: str | None = None,
    **fault_map: Any,
) -> Any:
    """The method with its defaults. Only its own module is imported."""
    shared: dict[str, Any] = {"crs": crs, "units": units, "axes": axes and str(axes)}
    if method is Method.kriging:
        from ..estimators.kriging.estimator import Kriging

        return Kriging(**shared, **fault_map, blocks=str(faults) if faults else None)
    if method is Method.elastic:
        from ..estimators.elastic import ElasticSpline

        return ElasticSpline(**shared)
    from ..estimators.triangulation import Triangulation

    return Triangulation(**shared)


def require_stations(table: "Table") -> None:
    """Strain needs a triangle."""
    count = len(table.data.drop_duplicates(["longitude", "latitude"]))
    if count < 3:
        raise ValueError(
            f"Strain needs stations at three places or more; {table.path} has {count}."
        )


def fit_arguments(
    stations: "pd.DataFrame", components: tuple[str, ...] = ("east", "north")
) -> tuple[tuple, tuple, dict[str, Any]]:
    """Coordinates, data and errors, as ``fit`` and ``cross_validate`` take them."""

    def columns(*names: str) -> tuple:
        return tuple(stations[name].to_numpy() for name in names)

    errors: dict[str, Any] = {}
    sigmas = [f"sigma_{component}" for component in components]
    # A station with no vertical has no sigma for it either, and needs none.
    needed = stations[list(components)].notna().to_numpy()
    if stations[sigmas].notna().to_numpy()[needed].all():
        errors["sigma"] = columns(*sigmas)
        if "correlation" in stations and stations["correlation"].any():
            errors["correlation"] = stations["correlation"].to_numpy()
    elif stations[sigmas].notna().any(axis=None):
        console.warn("Not every component has sigmas, so none were used.")
    else:
        console.say("  No sigmas were found, so all stations weigh the same.")
    return columns("longitude", "latitude"), columns(*components), errors


def for_plotting(stations: "pd.DataFrame", crs: str | None) -> "pd.DataFrame":
    """The stations, with their coordinates under the names that the grid has."""
    from ..io.positions import is_geographic

    plane = {"longitude": "easting", "latitude": "northing"}
    return stations.rename(columns={} if is_geographic(crs) else plane).dropna(axis=1, how="all")
