"""The columns that nearly every table has: a name and a position."""

import numpy as np

from ..text.sheet import Sheet
from .names import Column

STATION = Column(
    "station",
    [
        *("station", "site", "stat", "sta", "stn", "dot", "code", "station id", "site id"),
        *("station code", "site code", "station name", "site name", "name", "mark", "benchmark"),
        *("point", "point id", "point name", "id", "pid"),
    ],
    kind="text",
    required=False,
)

#: The labels that show coordinates to be degrees.
LONGITUDES = ["longitude", "lon", "long", "lng", "elon", "elong", "ref elong", "lon e"]
LATITUDES = ["latitude", "lat", "nlat", "ref nlat", "lat n"]
#: The labels that show them to be on a map. In Hungary's EOV grid, X points north.
EASTINGS = ["easting", "utm e", "utm x", "utm easting", "eov y"]
NORTHINGS = ["northing", "utm n", "utm y", "utm northing", "eov x"]

# These hold longitude and latitude too: `settle_crs` tells which the file has.
EASTING = Column("easting", [*LONGITUDES, *EASTINGS, "x", "point x", "xx"], kind="angle")
NORTHING = Column("northing", [*LATITUDES, *NORTHINGS, "y", "point y", "yy"], kind="angle")

#: A 0 here switches a station off, as in the files of the block models Blocks and celeri.
USE = Column(
    "use",
    ["use", "used", "use flag", "tog", "toggle", "include", "included", "active", "keep", "flag"],
    required=False,
    spare=True,
)


def is_switch(sheet: Sheet, index: int) -> bool:
    """Whether a column holds nothing but 0 and 1."""
    values = sheet.numbers(index)
    return sheet.is_numeric(index) and bool(np.isin(values[~np.isnan(values)], (0, 1)).all())
