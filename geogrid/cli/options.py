"""The options that commands share, so that each is spelt and explained in one way."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option


class VectorAxes(StrEnum):
    """What east and north mean on a projected map."""

    grid = "grid"
    true = "true"


Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="The grid: .nc, .zarr, .tif or .csv. By default a .nc file named after the input.",
    ),
]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Also draw a figure: .png, .pdf or .svg.")
]
Title = Annotated[str | None, Option("--title", metavar="TEXT", help="The title of the figure.")]
Panel = Annotated[
    str | None,
    Option(
        "--panel",
        metavar="VARIABLE",
        help="Draw one map, of this variable, as wide as a journal's column.",
    ),
]
Width = Annotated[
    str | None,
    Option(
        "--width",
        metavar="WIDTH",
        help="Draw one map on a figure this wide: 85mm (the default of --panel), 12cm or 3.5in.",
    ),
]
Overlay = Annotated[
    list[str] | None,
    Option(
        "--overlay",
        metavar="FILE",
        help="Draw the lines and polygons of a GeoJSON file, shapefile or GeoPackage, in any CRS. "
        "They do not enter the fit. Repeat it for each.",
    ),
]
Exclude = Annotated[
    list[str] | None,
    Option(
        "--exclude",
        metavar="NAMES|X/Y/RADIUS",
        help="Leave out these stations (A,B,C), or those in a circle (51.4/35.7/30km). It can be "
        "repeated.",
    ),
]
FitWithin = Annotated[
    str | None,
    Option(
        "--fit-within",
        metavar="DISTANCE",
        help="Fit only the stations in the region, or within this distance of it: 100km, or 0.",
    ),
]
SaveModel = Annotated[
    Path | None,
    Option(
        "--save-model",
        metavar="FILE",
        help="Also save the fitted model, as .nc, for `geogrid grid` or for geogrid.load.",
    ),
]
Gradients = Annotated[bool, Option("--gradients", help="Also give the four horizontal gradients.")]
Points = Annotated[
    Path | None,
    Option(
        "--points",
        metavar="FILE",
        help="Also give the values at these points, in a _points.csv file beside the grid.",
    ),
]
Region = Annotated[
    str | None,
    Option(
        "--region",
        "-R",
        metavar="W/E/S/N",
        help="The edges of the grid. By default the network, without a few far stations.",
    ),
]
Spacing = Annotated[
    str | None,
    Option(
        "--spacing",
        "-I",
        metavar="STEP",
        help="Between nodes: 0.1 (in the coordinates' unit), 1m (arc-minute), 30s or 5km; "
        "EAST/NORTH for two. By default some 300 nodes a side.",
    ),
]
MaxDistance = Annotated[
    str | None,
    Option(
        "--max-distance",
        metavar="DISTANCE",
        help="Blank the nodes farther than this from any station: 50km, 800m or none. "
        "By default it follows the spacing of the stations.",
    ),
]
Like = Annotated[
    str | None,
    Option(
        "--like",
        metavar="GRID",
        help="Use the nodes and registration of this NetCDF, GMT, Zarr or GeoTIFF grid.",
    ),
]
Mask = Annotated[
    str | None,
    Option(
        "--mask",
        metavar="hull|FILE",
        help="Blank the nodes outside the stations' convex hull, or outside the polygons of a "
        "GeoJSON file, in place of the default --max-distance.",
    ),
]
Resolution = Annotated[
    str | None,
    Option(
        "--resolution",
        metavar="WIDTH|auto",
        help="Average the gradients over a Gaussian window this wide at half maximum, such as "
        "100km; auto finds the finest that the data support. By default they are at a point.",
    ),
]
NoUncertainty = Annotated[
    bool, Option("--no-uncertainty", help="Leave out the standard deviations.")
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address."),
]
Crs = Annotated[
    str | None,
    Option(
        "--crs",
        metavar="CRS",
        help="The system of the coordinates, such as EPSG:32639, or 'plane' for local metres. "
        "By default degrees, if the file allows it.",
    ),
]
Axes = Annotated[
    VectorAxes | None,
    Option(
        "--axes",
        case_sensitive=False,
        help="With a projected --crs: true takes vectors to true east and north, and gives the "
        "ground's gradients. By default, and with grid, they are the map's.",
    ),
]
Columns = Annotated[
    str | None,
    Option(
        "--columns",
        metavar="NAMES",
        help="The file's columns in order, with - for one to skip (station,lat,lon,-,...), "
        "or NAME=COLUMN pairs, by header or number (lon=X,station=1).",
    ),
]
Encoding = Annotated[
    str | None,
    Option("--encoding", metavar="NAME", help="The code page of a file that is not Unicode."),
]
DateOrder = Annotated[
    str | None,
    Option(
        "--date-order",
        metavar="ORDER",
        help="dmy, mdy or ymd for a date such as 03/04/20; excel or mjd for day numbers.",
    ),
]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="NAME",
        help="globk, psvelo, ellipse, gpsgridder, strain2d, straintool, visr, velmap, midas, pbo, "
        "blocks, geocentric or table. By default it is recognised.",
    ),
]
VelocityUnits = Annotated[
    str | None,
    Option(
        "--units",
        metavar="UNIT",
        help="The unit in the file: mm/yr, cm/yr or m/yr; for displacements mm, cm or m.",
    ),
]
MaxSpeed = Annotated[
    float | None,
    Option(
        "--max-speed",
        metavar="MM/YR",
        help="Skip faster rows as absurd. By default 500, or 20 times the median if that is more.",
    ),
]
