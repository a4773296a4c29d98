"""Tables of gravity gradients, deflections of the vertical, gravity and geoid heights."""

import os
import re
import unicodedata

import numpy as np

from ..geodesy.units import METRES
from ..model.gravity.quantities import COMPONENTS, QUANTITIES
from .columns import Column
from .columns.chosen import chosen_names
from .positions import EASTING, NORTHING, is_geographic, settle_crs
from .table import STATION, ColumnChoice, Table, name_lines, read_table

STATION_LAYOUTS = [
    f"{name}easting northing {gradients}w_delta two_w_xy"
    for gradients in ("", "w_xz w_yz ")
    for name in ("", "station ")
]
CONTROL_LAYOUTS = [f"{name}easting northing geoid xi eta" for name in ("", "station ")]

_ALIASES = {
    "geoid": ["geoid height", "geoid undulation", "undulation", "height anomaly", "zeta", "ζ", "n"],
    "xi": ["ξ", "ksi"],
    "eta": ["η"],
    "gravity_anomaly": ["free air anomaly", "free air", "anomaly", "Δg", "dg"],
    "gravity_disturbance": ["disturbance", "δg"],
    "w_xz": ["w_zx", "t_xz", "t_zx"],
    "w_yz": ["w_zy", "t_yz", "t_zy"],
    "w_delta": ["t_delta", "w_yy-w_xx", "w_d"],
    "two_w_xy": ["2w_xy", "2t_xy", "w_2xy"],
    "w_zz": ["t_zz"],
    "w_xy": ["t_xy"],
    "height": ["h", "elevation", "altitude", "elev", "z"],
}
#: Control may say which kind of h − H it has, or give the two heights.
_CONTROL_ALIASES = {
    "geoid": ["geoid height", "n"],
    "height_anomaly": ["zeta", "ζ", "quasigeoid"],
    "geoid_undulation": ["undulation"],
    "ellipsoidal_height": ["ellipsoid height", "h_ell"],
    "normal_height": [],
    "orthometric_height": [],
}
#: The levelled height that goes with each kind of h − H.
_LEVELLED = {"height_anomaly": "normal_height", "geoid_undulation": "orthometric_height"}
#: For each unit of ours, the factors on the spellings that a header may have.
_UNITS = {
    "m": METRES,
    "arcsec": dict.fromkeys(("arcsec", "arcseconds", "sec", "s", "as", '"', "''", "′′"), 1.0),
    "mGal": {"mgal": 1.0, "μgal": 1e-3, "ugal": 1e-3, "μm/s2": 0.1, "gu": 0.1},
    "1e-9 s-2": dict.fromkeys(("eotvos", "e", "eu", "eo", "1e-9s-2", "ns-2"), 1.0),
}


def _schema(aliases: dict[str, list[str]]) -> list[Column]:
    values = [Column(name, [name, *others], required=False) for name, others in aliases.items()]
    sigmas = [
        Column(
            f"sigma_{name}",
            [f"{name}_std", f"{name}_sigma", f"s_{name}"],
            required=False,
            sigma_of=name,
        )
        for name in aliases
        if name != "height"
    ]
    return [STATION, EASTING, NORTHING, *values, *sigmas, Column("sigma", ["std"], required=False)]


def _read(
    path: str | os.PathLike,
    aliases: dict[str, list[str]],
    usual: str,
    layouts: list[str],
    columns: ColumnChoice | None,
    encoding: str | None,
) -> Table:
    """No column of values is required, so the `usual` one is added to an example of --columns."""
    schema = _schema(aliases)
    try:
        return read_table(path, schema, layouts=layouts, columns=columns, encoding=encoding)
    except ValueError as error:
        error.args = (str(error).replace("easting,northing.", f"easting,northing,{usual}."),)
        raise


def read_gravity_table(
    path: str | os.PathLike,
    layouts: list[str],
    *,
    columns: ColumnChoice | None = None,
    encoding: str | None = None,
    crs: str | None = None,
) -> tuple[Table, str | None]:
    """Read a table in the units of :class:`Collocation`, and settle its CRS.

    A cell may be empty where a quantity was not observed. A column of W_xy becomes one of 2W_xy.
    A column ``sigma`` serves for all the gradients, or else for the one quantity that there is.
    """
    table = _read(path, _ALIASES, "gravity_anomaly", layouts, columns, encoding)
    return table, _settle(table, crs)


def read_control_table(
    path: str | os.PathLike, columns: ColumnChoice | None, encoding: str | None, crs: str
) -> tuple[Table, str]:
    """As `read_gravity_table`, with h − H in the column ``geoid``, and the kind that the file has.

    That is ``height_anomaly`` or ``geoid_undulation``, or ``geoid`` if the file does not say.
    """
    table = _read(path, _ALIASES | _CONTROL_ALIASES, "geoid", CONTROL_LAYOUTS, columns, encoding)
    kind = _as_geoid(table, chosen_names(columns))
    _settle(table, crs)
    return table, kind


def _as_geoid(table: Table, chosen: set[str]) -> str:
    """Leave one column of h − H, called geoid. What the user named comes first."""
    data = table.data
    found = {kind: kind for kind in ("geoid", *_LEVELLED) if kind in data}
    if "ellipsoidal_height" in data:
        found |= {levelled: kind for kind, levelled in _LEVELLED.items() if levelled in data}
        if not found:
            raise table.error(
                "the ellipsoidal height needs a levelled one. Name it with --columns "
                "normal_height=COLUMN, or orthometric_height=COLUMN."
            )
    if not found:
        return "geoid"
    name, *others = sorted(found, key=lambda name: name not in chosen)
    if others:
        table.warnings.append(
            f"Used {name} for h - H, and not {' or '.join(others)}. To choose, give --columns "
            f"{others[0]}=COLUMN."
        )
    _require_positive(table)
    parts = [name] if name == found[name] else ["ellipsoidal_height", name]
    # A sigma that states no unit has that of its values.
    for sigma in ["sigma_geoid"] + ["sigma"] * ("xi" not in data):
        table.units.setdefault(sigma, table.units.get(name, ""))
    heights, sigmas = (
        [data[each] * _factor(table, each, "m") for each in names if each in data]
        for names in (parts, [f"sigma_{part}" for part in parts])
    )
    data["geoid"], table.units["geoid"] = heights[0] - sum(heights[1:]), "m"
    if sigmas:
        data["sigma_geoid"] = sum(sigma**2 for sigma in sigmas) ** 0.5
        table.units["sigma_geoid"] = "m"
    if levelled := next((each for each in (name, *data) if each in _LEVELLED.values()), None):
        data["height"], table.units["height"] = data[levelled], table.units.get(levelled, "")
    spent = [f"{prefix}{each}" for each in list(_CONTROL_ALIASES)[1:] for prefix in ("", "sigma_")]
    table.data = data.drop(columns=spent, errors="ignore")
    return found[name]


def _settle(table: Table, crs: str | None) -> str | None:
    """Check the columns that were read and bring them to our units. The result is the CRS."""
    crs = settle_crs(table, crs)
    _check_axis_order(table, crs)
    if "w_xy" in table.data and "two_w_xy" not in table.data:
        for old in {"w_xy", "sigma_w_xy"} & set(table.data):
            new = old.replace("w_xy", "two_w_xy")
            table.data[new], table.units[new] = 2 * table.data[old], table.units.get(old, "")
        table.notes.append("The column of W_xy was doubled to make 2W_xy.")
    if "height" in table.data and table.data["height"].isna().all():
        del table.data["height"]
    if "height" in table.data:
        table.skip(table.data["height"].isna(), "no height")
    _keep_whole_quantities(table)
    _spread_sigmas(table)
    _convert_units(table)
    return crs


def quantities_in(table: Table) -> list[str]:
    """Return the quantities of which the table has values."""
    parts = (part for part in COMPONENTS if part in table.data and table.data[part].notna().any())
    return list(dict.fromkeys(COMPONENTS[part] for part in parts))


def _convert_units(table: Table) -> None:
    for name in table.data:
        part = name.removeprefix("sigma_")
        if quantity := COMPONENTS.get("geoid" if part == "height" else part):
            table.data[name] *= _factor(table, name, QUANTITIES[quantity].units)


def _factor(table: Table, name: str, ours: str) -> float:
    """From a column's unit to ours. A sigma that states no unit has that of its values."""
    unit = table.units.get(name) or table.units.get(name.removeprefix("sigma_"))
    if not unit:
        return 1.0
    spelt = re.sub(r"[\s.^\u0300-\u036f]", "", unicodedata.normalize("NFKD", unit).lower())
    if spelt not in _UNITS[ours]:
        wanted = ours.replace("1e-9 s-2", "eötvös (E)")
        raise table.error(f"{name} is in {unit!r}, an unknown unit. Give it in {wanted}.")
    return _UNITS[ours][spelt]


def _keep_whole_quantities(table: Table) -> None:
    """Some quantities have two components, and one alone cannot be used.

    A missing column is an error. A missing cell blanks its partner, and a row with nothing left
    is skipped.
    """
    for name in quantities_in(table):
        parts = list(QUANTITIES[name].components)
        if lacking := [part for part in parts if part not in table.data]:
            raise table.error(
                f"a {name} needs both {' and '.join(parts)}, but there is no column for "
                f"{lacking[0]}. Say which it is with --columns {lacking[0]}=COLUMN."
            )
        half = table.data[parts].isna().sum(axis=1).between(1, len(parts) - 1)
        if half.any():
            table.data.loc[half, parts] = np.nan
            table.warnings.append(
                f"Left out the {name} on {name_lines(table.data.index[half])}: one component only."
            )
    if not quantities_in(table):
        raise table.error(
            f"found no column of values. Name them {', '.join(COMPONENTS)} in the header, or say "
            "which they are, as in --columns w_delta=COLUMN,two_w_xy=COLUMN."
        )
    table.skip(table.data.reindex(columns=list(COMPONENTS)).isna().all(axis=1), "no values")


def _spread_sigmas(table: Table) -> None:
    """Copy a column that is called just sigma to the components that it serves."""
    names = quantities_in(table)
    if "sigma" in table.data:
        served = [name for name in names if QUANTITIES[name].derivatives == 2] or names
        if len({QUANTITIES[name].units for name in served}) > 1:
            raise table.error(
                "sigma could belong to several quantities. Name it as sigma_geoid is."
            )
        for part in (part for name in served for part in QUANTITIES[name].components):
            if f"sigma_{part}" not in table.data:
                table.data[f"sigma_{part}"] = table.data["sigma"]
                table.units[f"sigma_{part}"] = table.units.get("sigma", "")
    _require_positive(table)


def _require_positive(table: Table) -> None:
    negative = (table.data.filter(like="sigma") < 0).any(axis=1)
    if negative.any():
        raise table.error("a sigma is negative. Correct it.", negative.idxmax())


def _check_axis_order(table: Table, crs: str | None) -> None:
    """In many national grids, EOV among them, X points north. Catch the mirrored survey."""
    import pyproj

    if crs is None or is_geographic(crs):
        return
    system = pyproj.CRS.from_user_input(crs)
    if system.area_of_use is None:
        return
    west, south, east, north = system.area_of_use.bounds
    to_degrees = pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True).transform
    middle = table.data[["easting", "northing"]].median().tolist()
    as_read, swapped = (
        west <= longitude <= east and south <= latitude <= north
        for longitude, latitude in (to_degrees(*middle), to_degrees(*middle[::-1]))
    )
    if swapped and not as_read:
        raise table.error(
            f"easting {middle[0]:.0f}, northing {middle[1]:.0f} is outside the area of {crs}, but "
            "the reverse is inside. Say which is which, as in --columns easting=Y,northing=X."
        )
