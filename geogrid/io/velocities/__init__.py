"""Station velocities, in the formats that GNSS people exchange."""

from __future__ import annotations

import os
import warnings
from functools import partial

import pandas as pd

from ...geodesy.units import METRES
from ..columns import standard_unit
from ..columns.layouts import UnknownColumnsError
from ..formats.orders import ORDERS, narrow
from ..mistaken import naming_other_kinds, refuse_repeated_epochs
from ..positions import GEOGRAPHIC, is_geographic, settle_crs
from ..sigmas import skip_overflowed
from ..switches import skip_switched_off
from ..table import ColumnChoice, Table, read_table
from .companion import WITHOUT_POSITIONS, add_positions
from .components import insist_on_geocentric, locate_geocentric, to_local
from .names import COLUMNS, SCHEMA, interpret
from .screening import screen_velocities
from .units import to_millimetres

FORMATS = [*dict.fromkeys(title.split()[0] for title in ORDERS), "table"]
_OTHER_NAMES = {
    "gage": "pbo",
    "ngl": "midas",
    "gmt": "psvelo",
    "csv": "table",
    "ecef": "geocentric",
}


def read_velocities(
    path: str | os.PathLike,
    *,
    format: str | None = None,
    columns: ColumnChoice | None = None,
    units: str | None = None,
    encoding: str | None = None,
    max_speed: float | None = None,
) -> pd.DataFrame:
    """Read a file of station velocities.

    It recognises tables with named columns, in text or in a workbook; points in GeoJSON, a
    shapefile or a GeoPackage; and the files of GLOBK, Bernese, SINEX, GMT, MIDAS, PBO, Strain_2D,
    StrainTool, VISR, VELMAP and Blocks. Geocentric velocities are turned to east, north and up.
    A row that is skipped, merged or changed gets a warning that names it and gives the reason.
    It cannot tell that a file with no header has latitude first, unless that puts a station
    beyond a pole.

    Parameters
    ----------
    path : str or path
        The file, plain or compressed. ``"book.xlsx?Rates"`` names a sheet or a layer in it.
    format : str, optional
        The order of the columns: ``"globk"``, ``"psvelo"``, ``"ellipse"``, ``"gpsgridder"``,
        ``"strain2d"``, ``"straintool"``, ``"visr"``, ``"velmap"``, ``"midas"``, ``"pbo"``,
        ``"blocks"``; or ``"table"`` for named columns; or ``"geocentric"`` to say that VX, VY and
        VZ are that. Needed only when the file could be in two of them.
    columns : str, list or dict, optional
        The columns in the order of the file, with a dash for one to pass over, such as
        ``"station,lat,lon,-,east,north"``; or those that the header calls something unusual,
        such as ``{"east": "Vx"}``.
    units : str, optional
        The unit in the file: ``"mm/yr"``, ``"cm/yr"`` or ``"m/yr"``. Needed only when neither
        the format, the header nor the size of the numbers settles it.
    encoding : str, optional
        The code page of a file that is not Unicode, such as ``"cp1250"``.
    max_speed : float, optional
        Rows faster than this, in mm/yr, are skipped as absurd. By default it is 500, or 20
        times the median speed if that is more.

    Returns
    -------
    pandas.DataFrame
        ``station`` (text, empty if the file has no names), ``longitude``, ``latitude``,
        ``east``, ``north``, ``up``, ``sigma_east``, ``sigma_north``, ``sigma_up`` (all mm/yr;
        NaN where the file has none, or only placeholders) and ``correlation`` (0 if it has
        none). A column that is called ``source``, or that ``columns="source=NAME"`` names, is kept
        as text, and rows of different sources are never merged.
        ``attrs["notes"]`` says how the file was understood. ``attrs["crs"]`` is the system
        of the longitudes and latitudes, and ``attrs["file_crs"]`` the one that the file states, or
        None. If that is a map projection, the positions have been turned into degrees.
    """
    if units is not None and standard_unit(units) in METRES:
        raise ValueError(f"units={units!r} is a length. Velocities need {units}/yr.")
    table, crs = read_velocity_table(
        path, format=format, columns=columns, units=units, encoding=encoding, max_speed=max_speed
    )
    if crs is None:
        raise table.error(
            "the coordinates are not longitude and latitude. Check the order with --columns; "
            "`geogrid strain` also takes plane coordinates."
        )
    if not is_geographic(crs):
        crs = _unproject(table, crs)
    for message in table.warnings:
        warnings.warn(f"{table.path.name}: {message}", stacklevel=2)
    data = table.data.reset_index(drop=True)
    notes = table.notes + table.warnings
    data.attrs = {"units": "mm/yr", "notes": notes, "crs": crs, "file_crs": table.crs}
    return data


def read_velocity_table(
    path: str | os.PathLike,
    *,
    format: str | None = None,
    columns: ColumnChoice | None = None,
    units: str | None = None,
    encoding: str | None = None,
    max_speed: float | None = None,
    crs: str | None = None,
) -> tuple[Table, str | None]:
    """As `read_velocities`, with the notes and the CRS, and for plane coordinates too.

    With a length for `units` the values are displacements, and come out in mm.
    """
    format = _format_name(format)
    read = partial(
        read_table,
        layouts={} if format == "table" else ORDERS,
        format=None if format in ("table", "geocentric") else format,
        columns=columns,
        encoding=encoding,
        narrow=narrow,
        interpret=interpret,
    )
    with naming_other_kinds(path):
        try:
            table = read(path, SCHEMA)
        except UnknownColumnsError as error:
            if "no column for longitude or latitude among" not in str(error):
                raise
            try:
                table = read(path, WITHOUT_POSITIONS, layouts={})
            except ValueError:
                raise error from None
            add_positions(table, encoding, error)
    if "east" in table.data:
        refuse_repeated_epochs(table, ["longitude", "latitude"], "east")
    skip_switched_off(table, columns)
    _name_format(table)
    if format == "geocentric":
        insist_on_geocentric(table)
    in_space = locate_geocentric(table, crs)
    if in_space or table.layout in ("globk", "midas"):
        crs = crs or GEOGRAPHIC
    crs = settle_crs(table, crs, ("longitude", "latitude"))
    skip_overflowed(table, "sigma_east", "sigma_north", "sigma_x", "sigma_y", "sigma_z")
    to_millimetres(table, units, metres_likely=in_space)
    to_local(table, crs, geocentric=in_space or format == "geocentric")
    kept = COLUMNS + ["source"] * ("source" in table.data)
    table.data = table.data.assign(station=table.data.get("station", "")).reindex(columns=kept)
    if table.layout == "globk":  # a star marks the sites that define the frame
        table.data["station"] = table.data["station"].str.rstrip("* ")
    screen_velocities(table, geographic=is_geographic(crs), max_speed=max_speed)
    return table, crs


def _format_name(format: str | None) -> str | None:
    if format is None:
        return None
    name = format.lower().replace("_", "").replace("-", "")
    name = _OTHER_NAMES.get(name, name)
    if name not in FORMATS:
        raise ValueError(
            f"There is no format {format!r} to choose. Use one of {', '.join(FORMATS)}. "
            "Leave it out for SINEX, Bernese, workbooks and GIS files, which are recognised."
        )
    return name


def _name_format(table: Table) -> None:
    if table.format is None:
        labels = {label.lower() for label in table.labels.values()}
        table.layout = "pbo" if {"de/dt", "sed"} <= labels else None
        table.format = table.layout or "table"
        table.notes.insert(0, f"Format: {table.format}.")


def _unproject(table: Table, crs: str) -> str:
    """Turn the positions into degrees, and give their system."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs, GEOGRAPHIC, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise table.error("its coordinates are local, and cannot be turned into degrees.") from None
    position = ["longitude", "latitude"]
    degrees = transformer.transform(*table.data[position].to_numpy().T)
    table.data = table.data.assign(**dict(zip(position, degrees, strict=True)))
    table.skip(~(table.data["latitude"].abs() <= 90), "the position is not on the Earth")
    table.notes.append(
        "The positions were turned into degrees. The velocities are unchanged, so they are taken "
        "as true east and north, and not as along the axes of the map."
    )
    return GEOGRAPHIC
