"""Points with attributes as a table: what the formats of a GIS share."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..columns.common import EASTING, NORTHING
from ..columns.names import match_labels
from .source import Source, from_rows


def from_points(
    format: str, x: Sequence, y: Sequence, attributes: dict[str, Iterable], crs: Any
) -> Source:
    """A row for each feature. `x` and `y` are None for a feature that is not a point."""
    axes = [x, y] if any(value is not None for value in x) else None
    columns, crs = with_points(axes, list(attributes.items()), crs)
    labels, values = zip(*columns, strict=True)
    source = from_rows(format, zip(*values, strict=True), labels)
    source.notes.append("Line numbers count the features.")
    source.crs = crs
    return source


def with_points(
    axes: Sequence | None, attributes: list[tuple[str, Any]], crs: Any
) -> tuple[list[tuple[str, Any]], str | None]:
    """The labelled columns and their CRS. `axes` are x and y, or None if no feature is a point."""
    if axes is None:
        if len(match_labels([name for name, _ in attributes], [EASTING, NORTHING])) != 2:
            raise ValueError("it has no points. Stations must be features of the type Point.")
        return attributes, None
    # The geometry is what the CRS describes, so it wins over attributes such as lon and lat.
    others = [pair for pair in attributes if not match_labels([pair[0]], [EASTING, NORTHING])]
    columns = [("point x", axes[0]), ("point y", axes[1]), *others]
    return columns, None if crs is None else horizontal_crs(crs)


def horizontal_crs(crs: Any) -> str:
    """The system without its heights, as a code if it has one."""
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError:
        raise ValueError(
            f"its coordinate system, {str(crs)[:60]!r}, is not known. Save it in another one."
        ) from None
    unit = system.axis_info[0].unit_name if system.is_geographic else "degree"
    if not unit.lower().startswith("degree"):
        raise ValueError(f"its angles are in {unit}, not degrees. Save it in EPSG:4326.")
    if system.equals("EPSG:4326", ignore_axis_order=True):
        return "EPSG:4326"
    code = system.to_authority()
    return ":".join(code) if code else system.to_wkt()
