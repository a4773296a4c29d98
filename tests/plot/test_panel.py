"""The figure of one map, its scale bar, lines from GIS files, and stations in colour."""

import io
import json

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely
import xarray as xr
from matplotlib.collections import PathCollection
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, TextArea
from matplotlib.text import Text
from numpy.testing import assert_allclose
from PIL import Image

from geogrid import plot

PLANE = ("northing", "easting")
VELOCITIES = pd.DataFrame({"longitude": [10.2, 10.8], "latitude": 60.0, "east": 3.0, "north": 1.0})


def strain_grid(x=(10, 14), y=(59, 61), names=("latitude", "longitude"), crs=None):
    x, y = np.linspace(*x, 41), np.linspace(*y, 21)
    values = {"e1": 20, "e2": -10, "azimuth_e1": 30, "max_shear": np.linspace(1, 15, 41)}
    values |= {"max_shear_std": 3}
    one, units = np.ones((21, 41)), {"units": "nanostrain/yr"}
    grid = xr.Dataset(
        {name: (names, value * one, units) for name, value in values.items()},
        coords=dict(zip(names, (y, x), strict=True)),
    )
    return grid.assign_coords(crs=((), 0, pyproj.CRS(crs).to_cf())) if crs else grid


def line_of(ax, label):
    (line,) = [each for each in ax.findobj(Line2D) if each.get_label() == label]
    return line


@pytest.mark.parametrize(
    ("east", "north", "width"), [(14, 61, 85), (11, 70, 85), (40, 61, 85), (14, 61, 50)]
)
def test_a_panel_has_its_width_and_nothing_on_it_overlaps(east, north, width):
    grid = strain_grid((10, east), (59, north)).assign_attrs(resolution=2e4)
    ax = plot.panel(grid, width_mm=width, title="A long title " * 4, stations=VELOCITIES)
    plot.velocities(VELOCITIES, ax=ax)  # a later layer, with a key of its own
    figure, file = ax.figure, io.BytesIO()
    figure.savefig(file, format="png")
    assert Image.open(file).width / 300 * 25.4 == pytest.approx(width, abs=0.1)

    keys = figure.findobj(TextArea)
    words = " ".join(key.get_text() for key in keys)
    assert all(word in words for word in ("resolution", "hatched", "shortening", " km", "2 mm/yr"))
    boxes = [key.get_window_extent() for key in keys]
    boxes += [ax.child_axes[0].get_tightbbox(), ax.bbox]
    boxes += [ax.xaxis.get_tightbbox()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert figure.bbox_inches.count_contains(figure.get_tightbbox().corners()) == 4
    (strip,) = figure.findobj(AnchoredOffsetbox)
    assert 0 < strip.get_window_extent().y0 < 30  # no blank foot
    assert min(text.get_size() for text in figure.findobj(Text) if text.get_text()) >= 7


def test_keys_in_one_corner_of_plain_axes_share_a_box():
    ax = plot.strain(strain_grid(), confidence=None, ax=Figure().add_subplot())
    plot.scale_bar(corner="lower left", ax=plot.velocities(VELOCITIES, ax=ax))
    ax.figure.draw_without_rendering()
    boxes = [key.get_window_extent() for key in ax.findobj(TextArea)]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 5


@pytest.mark.parametrize(
    ("grid", "crs", "label"),
    [
        (strain_grid(y=(55, 64.6)), "EPSG:4326", "50 km at 60°N"),
        (strain_grid((1e6, 1.5e6), (8.2e6, 8.6e6), PLANE, "EPSG:3857"), "EPSG:3857", "50 km"),
        (strain_grid((3e6, 3.01e6), (1.38e7, 1.381e7), PLANE, "EPSG:2278"), "EPSG:2278", "500 m"),
        (strain_grid((-180, 180), (80, 90)), "+proj=stere +lat_0=90 +R=6371000", "500 km"),
    ],
)
def test_the_scale_bar_is_as_long_as_it_says(grid, crs, label):
    """In degrees, on a map that doubles lengths, in feet, and about a pole."""
    ax = plot.panel(grid)
    ax.figure.draw_without_rendering()
    assert label in [key.get_text() for key in ax.findobj(TextArea)]
    bar = line_of(ax, "_scale_bar")
    pixels = np.ptp(bar.get_transform().transform(bar.get_xydata())[:, 0])
    middle = [np.mean(ax.get_xlim()), 60 if "°" in label else np.mean(ax.get_ylim())]
    ends = ax.transData.transform(middle) + np.outer([-0.5, 0.5], [pixels, 0])
    to_degrees = pyproj.Transformer.from_crs(crs, pyproj.CRS(crs).geodetic_crs, always_xy=True)
    places = to_degrees.transform(*ax.transData.inverted().transform(ends).T)
    size, unit = label.split()[:2]
    metres = pyproj.Geod(ellps="WGS84").line_length(*places)
    assert metres == pytest.approx(float(size) * (1e3 if unit == "km" else 1), rel=0.005)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_a_polygon_in_another_crs_is_drawn_in_its_place_with_its_hole(tmp_path, suffix):
    lake = shapely.box(11, 59.5, 13, 60.5).difference(shapely.box(11.5, 59.8, 12, 60))
    to_utm = pyproj.Transformer.from_crs(4326, 32633, always_xy=True)
    shape = shapely.transform(lake, lambda points: np.column_stack(to_utm.transform(*points.T)))
    path = tmp_path / f"lake.{suffix}"
    layer = {"geometry_type": "Polygon", "crs": "EPSG:32633"}
    pyogrio.raw.write(path, shapely.to_wkb([shape]), [], [], **layer)
    ax = plot.outlines(path, label="lake", ax=plot.panel(strain_grid()))
    points = line_of(ax, "_outlines").get_xydata()
    assert np.isnan(points[:, 0]).sum() == 1
    drawn = np.unique(points[np.isfinite(points[:, 0])].round(6), axis=0)
    assert_allclose(drawn, np.unique(shapely.get_coordinates(lake), axis=0))
    assert ax.get_xlim() == (10, 14)
    assert "lake" in [key.get_text() for key in ax.findobj(TextArea)]


def test_degrees_are_brought_to_a_projected_map_and_what_is_not_drawn_is_reported():
    grid = strain_grid((4e5, 6e5), (6.6e6, 6.7e6), PLANE, "EPSG:32633")
    ax = plot.field(grid, "e1", ax=Figure().add_subplot())
    road, well = shapely.LineString([(15, 60), (15, 60.1)]), shapely.Point(15, 60)
    with pytest.warns(UserWarning, match="neither lines nor polygons are not drawn: 1"):
        plot.outlines(
            json.loads(shapely.to_geojson(shapely.GeometryCollection([road, well]))), ax=ax
        )
    assert_allclose(line_of(ax, "_outlines").get_xdata(), 5e5)
    with pytest.warns(UserWarning, match="No line of the map is near"):
        plot.outlines(shapely.LineString([(60, 15), (60.1, 15)]), ax=ax)
    with pytest.raises(ValueError, match="no lines or polygons"):
        plot.outlines(well, ax=ax)
    with pytest.raises(ValueError, match="no map yet"):
        plot.outlines(road, ax=Figure().add_subplot())


def test_stations_share_the_colours_of_the_map_and_a_blunder_does_not_stretch_them():
    grid = strain_grid()[["max_shear"]].rename(max_shear="scalars")
    stations = pd.DataFrame({"longitude": np.linspace(10, 14, 30), "latitude": 60.0})
    stations["value"] = np.r_[np.linspace(1, 15, 30)[:-2], 25, 9999]
    ax = plot.contours(grid, "scalars", stations=stations, ax=Figure().add_subplot())
    bands, (dots,) = ax.findobj(ContourSet)[0], ax.findobj(PathCollection)
    assert dots.get_clim() == bands.get_clim() == (1, 25)
    assert dots.get_cmap() == bands.get_cmap()
    assert bands.extend == "max"
    assert dots.get_array()[-1] == 9999
    assert dots.get_offsets()[-1, 0] == 14


def test_a_panel_names_bad_input():
    with pytest.raises(ValueError, match="width_mm is from 50"):
        plot.panel(strain_grid(), width_mm=0.085)
    with pytest.raises(ValueError, match=r"no 'shear' to plot.*max_shear"):
        plot.panel(strain_grid(), "shear")
