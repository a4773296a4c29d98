"""A simulated slope comes back the same from every kind of terrain model."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from geogrid.geodesy.surface import Surface
from geogrid.io import terrain

LON, LAT = 2.01 + 0.02 * np.arange(50), 45.01 + 0.02 * np.arange(40)
REGION = 2.4, 2.6, 45.3, 45.5
TO_UTM = pyproj.Transformer.from_crs(4326, 32631, always_xy=True).transform


def slope(longitude, latitude):
    return 500 + 300 * (longitude - 2) + 1000 * (latitude - 45)


GRID = xr.DataArray(slope(LON, LAT[:, None]), {"lat": LAT, "lon": LON}, name="z")
NODES = GRID.to_dataframe().reset_index().sample(frac=1, random_state=0).round(4)


def read(source, region=REGION, crs=4326, margin=5e3):
    surface = Surface.around(crs, (np.array(region[:2]), np.array(region[2:])))
    return terrain.read_terrain(source, surface, region, margin)[1:]


def check(source, tolerance=1e-3):
    x, y, heights = read(source)
    np.testing.assert_allclose(heights, slope(x, y[:, None]), atol=tolerance)
    assert 2.25 < x[0] < 2.34
    assert 45.54 < y[-1] < 45.61


def raster(path, values=GRID.values, place=(0.02, 0, 2, 0, -0.02, 45.8), **options):
    profile = {"driver": "GTiff", "crs": "EPSG:4326", "count": 1, "dtype": "float32"} | options
    shape = dict(zip(("height", "width"), values.shape, strict=True))
    with rasterio.open(path, "w", transform=rasterio.Affine(*place), **shape, **profile) as file:
        file.write(values[::-1], 1)
    return path


def test_arrays():
    check(GRID)
    check(GRID.T[::-1, ::-1].rename(lon="x", lat="y").expand_dims("band"))
    check((GRID / 0.3048).assign_attrs(units="US survey foot"))
    check((GRID / 1000).assign_attrs(units="km").assign_coords(lon=LON.astype("f4")))


def test_files(tmp_path):
    check(raster(tmp_path / "a.tif"))
    check(raster(tmp_path / "a.asc", driver="AAIGrid", crs=None))
    xr.Dataset({"ground": GRID, "error": 0 * GRID}).to_netcdf(tmp_path / "a.nc")
    check(f"{tmp_path}/a.nc?ground")
    with pytest.raises(ValueError, match="holds ground, error"):
        read(tmp_path / "a.nc")
    for columns in (["lat", "lon", "z"], ["lon", "lat", "z"]):
        for header in (True, False):
            NODES[columns].to_csv(tmp_path / "a.xyz", sep=" ", index=False, header=header)
            check(tmp_path / "a.xyz")


def test_gravsoft(tmp_path, data_file):
    path, head = tmp_path / "a.gri", "45.01 45.79 2.01 2.99 0.02 0.02"
    np.savetxt(path, GRID[::-1], header=head, comments="")
    check(path)
    for rows in (GRID[1:], np.vstack([GRID, GRID[:1]])):
        np.savetxt(path, rows, header=head, comments="")
        with pytest.raises(ValueError, match="40 by 50 heights"):
            read(path)
    x, y, heights = read(data_file("geoid/nmdtm"), (-107, -106, 32, 34), margin=3e5)
    row, column = np.unravel_index(heights.argmax(), heights.shape)
    assert heights.shape == (420, 360)
    assert (x[column], y[row]) == pytest.approx((-105.81, 33.37), abs=0.03)  # Sierra Blanca


@pytest.mark.parametrize("first", [-180, 0])
@pytest.mark.parametrize("west", [175, -5])
def test_the_ends_of_a_global_grid_are_joined(first, west):
    lon = first + np.arange(361.0)
    values = np.tile(1000 * np.sin(np.radians(lon)), (5, 1))
    grid = xr.DataArray(values, {"latitude": np.arange(5.0), "longitude": lon})
    x, _, heights = read(grid, (west, west + 10, 1, 3))
    np.testing.assert_allclose(x, west + np.arange(-2, 13))
    np.testing.assert_allclose(heights[0], 1000 * np.sin(np.radians(x)), atol=1e-9)


def test_another_system_is_resampled(tmp_path):
    (west, east), (south, north) = TO_UTM(REGION[:2], REGION[2:])
    for source in (GRID, GRID.rename(lon="x", lat="y")):
        x, y, heights = read(source, (west, east, south, north), 32631)
        places = TO_UTM(*np.meshgrid(x, y), direction="INVERSE")
        np.testing.assert_allclose(heights, slope(*places), atol=1e-3)
    x, y = 430_500 + 1000 * np.arange(60), 5_000_500 + 1000 * np.arange(60)
    values = slope(*TO_UTM(*np.meshgrid(x, y), direction="INVERSE"))
    path = raster(tmp_path / "a.tif", values, (1e3, 0, 430e3, 0, -1e3, 5060e3), crs="EPSG:32631")
    x, y, heights = read(path)
    np.testing.assert_allclose(heights, slope(x, y[:, None]), atol=0.01)


def test_a_fine_model_is_averaged(monkeypatch):
    monkeypatch.setattr(terrain, "_MOST_CELLS", 150)
    with pytest.warns(UserWarning, match="averaged 2 by 2, to cells of 4.448 km"):
        check(GRID)


def test_gaps_take_the_nearest_height(tmp_path):
    values = GRID.to_numpy().copy()
    values[20, 22:25] = np.nan, -32768, -1
    with pytest.warns(UserWarning, match="no height in 3 of"):
        check(raster(tmp_path / "a.tif", values, nodata=-1), tolerance=21)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (GRID * 10, "not on the Earth"),
        (GRID.assign_attrs(units="mGal"), "is in 'mGal'"),
        (GRID * np.nan, "only gaps"),
        (GRID.assign_coords(lon=LON + 5), "misses the stations"),
        (GRID.drop_isel(lon=[24, 25]), "not evenly spaced"),
        (GRID[0], "not a grid"),
        (GRID.drop_vars("lon"), "not a grid"),
        (GRID.values, "must be a path"),
    ],
)
def test_mistakes_are_named(source, message):
    with pytest.raises(ValueError, match=message):
        read(source)


def test_mistakes_in_tables_are_named(tmp_path):
    path, noise = tmp_path / "a.xyz", np.random.default_rng(0).normal(0, 0.01, NODES.shape)
    for values, region, message in [
        (NODES + noise, REGION, "scattered"),
        (NODES - [43, 0, 0], (2.4, 2.6, 2.3, 2.5), "whichever way"),
        (np.vstack([NODES, [45.01, 2.01, 7]]), REGION, "line 2001: this node"),
        (NODES.assign(a=1, b=2), REGION, "name them in a header"),
    ]:
        np.savetxt(path, values)
        with pytest.raises(ValueError, match=message):
            read(path, region)
    with pytest.raises(ValueError, match="is in degrees"):
        read(GRID, (0, 1e4, 0, 1e4), None)
