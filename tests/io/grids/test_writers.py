"""Outputs: what other programs read from them, and what a failed write leaves."""

import json
import re
import shutil
import subprocess
import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

import geogrid as gg
from geogrid.io.columns import Column
from geogrid.io.grids.nodes import read_nodes
from geogrid.io.grids.writers import write_crosses, write_grid, write_table
from geogrid.io.table import STATION, read_table

SETTINGS = {  # unequal spacings and counts, so that swapped axes cannot pass
    "EPSG:4326": ((178.0, 182.0, -41.0, -39.0), (0.25, 0.2)),
    "EPSG:23700": ((640e3, 660e3, 200e3, 208e3), (1000.0, 500.0)),
}


def make_grid(crs, **options):
    region, (east_step, north_step) = SETTINGS[crs]
    random = np.random.default_rng(0)
    stations = tuple(random.uniform(region[::2], region[1::2], (20, 2)).T)
    model = gg.ElasticSpline(crs=crs, softening_length=5e3, damping=0.1)
    model.fit(stations, tuple(random.normal(size=(2, 20))))
    reach = 50e3 if crs == "EPSG:4326" else 3e3
    return model.grid(region, spacing=(north_step, east_step), max_distance=reach, **options)


@pytest.fixture(scope="module", params=SETTINGS)
def written(request, tmp_path_factory):
    """A CRS, a grid in it, and the grid's NetCDF file, with a GeoTIFF beside it."""
    grid, path = make_grid(request.param), tmp_path_factory.mktemp("grid") / "grid.nc"
    write_grid(grid, path)
    write_grid(grid, path.with_suffix(".tif"))
    return request.param, grid, path


def run(*command, folder):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def test_netcdf_passes_the_cf_checker(written):
    from compliance_checker.cf.cf_1_8 import CF1_8Check
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.checkers = {"cf": CF1_8Check}
    with suite.load_dataset(str(written[2])) as dataset:
        results, errors = suite.run_all(dataset, ["cf"])["cf"]
    assert len(results) > 10
    assert not errors
    assert [message for result in results for message in result.msgs] == []


def test_xarray_reads_values_and_crs(written):
    crs, grid, path = written
    stored = xr.load_dataset(path, decode_coords="all")
    xr.testing.assert_equal(stored.drop_vars("crs"), grid.drop_vars("crs"))
    assert pyproj.CRS.from_cf(stored.crs.attrs) == pyproj.CRS(crs)
    assert stored.attrs == grid.attrs


def test_gmt_reads_the_nodes(written):
    crs, grid, path = written
    region, steps = SETTINGS[crs]
    info = run("gmt", "grdinfo", "-Cn", "grid.nc?exx", folder=path.parent).split()
    expected = [*region, grid.exx.min(), grid.exx.max(), *steps, *grid.exx.shape[::-1], 0]
    np.testing.assert_allclose(np.array(info[:11], float), expected, rtol=1e-6)
    nodes = run("gmt", "grd2xyz", "-s", "grid.nc?exx", folder=path.parent).splitlines()
    easting, northing, values = (xr.DataArray(column) for column in np.loadtxt(nodes).T)
    ours = grid.exx.sel(dict(zip(grid.exx.dims, (northing, easting), strict=True)), "nearest")
    np.testing.assert_allclose(values, ours, rtol=1e-6)


@pytest.mark.parametrize("source", ["NETCDF:grid.nc:east_component", "grid.tif"])
def test_gdal_reads_the_georeference(written, source):
    crs, grid, path = written
    (west, _, _, north), (width, height) = SETTINGS[crs]
    info = json.loads(run("gdalinfo", "-json", source, folder=path.parent))
    corner = [west - width / 2, width, 0, north + height / 2, 0, -height]
    np.testing.assert_allclose(info["geoTransform"], corner, atol=1e-9)
    assert pyproj.CRS(info["coordinateSystem"]["wkt"]).to_epsg() == pyproj.CRS(crs).to_epsg()
    node = grid.east_component[3, 5]
    place = [str(node[dim].item()) for dim in grid.exx.dims[::-1]]
    value = run("gdallocationinfo", "-valonly", "-geoloc", source, *place, folder=path.parent)
    assert float(value.split()[0]) == pytest.approx(node.item())


def read_back(path, like):
    """The values of exy in a file of any format, on the nodes of a grid."""
    if path.suffix == ".tif":
        with rasterio.open(path) as file:
            return file.read(file.descriptions.index("exy") + 1)[::-1]
    if path.suffix == ".csv":
        table = pd.read_csv(path).set_index(["latitude", "longitude"])
        return table.exy.to_xarray().reindex_like(like, method="nearest", tolerance=1e-9)
    return xr.load_dataset(path).exy


@pytest.mark.parametrize("chunks", [None, 7])
@pytest.mark.parametrize("extension", [".nc", ".zarr", ".tif", ".csv"])
def test_every_format_holds_the_same_values(tmp_path, extension, chunks):
    expected = make_grid("EPSG:4326", uncertainty=False).exy
    path = tmp_path / f"grid{extension}"
    write_grid(make_grid("EPSG:4326", uncertainty=False, chunks=chunks), path)
    assert 0 < expected.isnull().mean() < 0.5
    np.testing.assert_allclose(read_back(path, expected), expected, rtol=1e-8)
    assert [entry.name for entry in tmp_path.iterdir()] == [path.name]


def plain_grid(values):
    coordinates = {"northing": np.arange(values.shape[0]), "easting": np.arange(values.shape[1])}
    return xr.Dataset({"scalars": (("northing", "easting"), values)}, coordinates)


def test_a_lazy_grid_is_never_whole_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    grid = plain_grid(dask.array.random.default_rng(0).random((3000, 3000), chunks=300))
    write_grid(grid[{"easting": slice(9), "northing": slice(9)}], tmp_path / "imports.nc")
    tracemalloc.start()
    write_grid(grid, tmp_path / "large.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < grid.nbytes / 4


@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("extension", [".nc", ".zarr", ".tif", ".csv"])
def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path, extension, stop):
    def contents():
        return {p: p.is_file() and p.read_bytes() for p in tmp_path.rglob("*")}

    def interrupt(fraction):
        raise stop

    path, other = tmp_path / f"grid{extension}", plain_grid(dask.array.zeros((40, 40), chunks=8))
    write_grid(plain_grid(np.ones((3, 4))), path)
    before = contents()
    with pytest.raises(stop):
        write_grid(other, path, progress=interrupt)
    assert contents() == before
    write_grid(other[{"easting": slice(8)}], path)
    assert contents() != before


def test_a_folder_that_is_no_zarr_store_is_never_replaced(tmp_path):
    (tmp_path / "thesis.zarr").mkdir()
    with pytest.raises(OSError, match="is a folder"):
        write_grid(plain_grid(np.ones((3, 4))), tmp_path / "thesis.zarr")


def test_names_stay_text_in_a_spreadsheet_and_come_back_unchanged(tmp_path):
    guarded = ["0012", "1E10", "MAR1", "3-4", "=1+1", "-A", "@B", "TRUE", "1.10", "'t Zand"]
    plain = ["ABAD_GPS", "Győr", "12", "MARD", "NA", "A,B"]
    path = tmp_path / "names.csv"
    write_table(pd.DataFrame({"station": guarded + plain, "value": -1.5}), path)
    cells = pd.read_csv(path, dtype=str, keep_default_na=False)
    assert cells["station"].tolist() == [f"'{name}" for name in guarded] + plain
    assert set(cells["value"]) == {"-1.5"}
    assert read_table(path, [STATION, Column("value")]).data["station"].tolist() == guarded + plain


@pytest.mark.parametrize("crs", SETTINGS)
def test_gdal_opens_the_zarr_store_and_finds_a_place_in_it(tmp_path, crs):
    grid = make_grid(crs, uncertainty=False)
    write_grid(grid, tmp_path / "grid.zarr")
    assert "exy" in run("gdalinfo", "grid.zarr", folder=tmp_path)
    node = grid.exy[3, 5]
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    place = map(str, to_degrees.transform(*(node[dim].item() for dim in grid.exy.dims[::-1])))
    source = 'ZARR:"grid.zarr":/exy'
    value = run("gdallocationinfo", "-valonly", "-wgs84", source, *place, folder=tmp_path)
    assert float(value) == pytest.approx(node.item())
    xr.load_dataset(tmp_path / "grid.zarr").to_netcdf(tmp_path / "again.nc")


def test_gmt_draws_extension_along_its_azimuth(tmp_path):
    values = {"e1": 50.0, "e2": 0.0, "azimuth_e1": 30.0}
    grid = xr.Dataset(
        {name: (("y", "x"), np.full((2, 2), v), {"units": "1e-9"}) for name, v in values.items()},
        {"y": [0.0, 1], "x": [0.0, 1]},
    )
    write_crosses(grid.where((grid.x == 0) & (grid.y == 0)), tmp_path / "crosses.txt")
    page = ["-R-1/1/-1/1", "-JM8c", "-Sx0.05c", "-A1p+e", "-W1p"]
    postscript = " ".join(run("gmt", "psvelo", "crosses.txt", *page, folder=tmp_path).split())
    # Each arm is a line after a turn of the page, anticlockwise from east.
    turns = re.findall(r"(-?\d+) R N 0 0 M \d+ 0 D", postscript)
    assert sorted(map(int, turns)) == [-120, 60]


def test_uneven_nodes_are_not_passed_off_as_a_geotiff(tmp_path):
    uneven = plain_grid(np.ones((2, 3))).assign_coords(easting=[0, 1, 5])
    with pytest.raises(ValueError, match="evenly spaced"):
        write_grid(uneven, tmp_path / "grid.tif")


@pytest.mark.parametrize("shape", [(41, 54), (257, 300), (40, 2000)])
def test_a_geotiff_is_little_larger_than_its_values(tmp_path, shape):
    grid = plain_grid(np.ones(shape))
    write_grid(grid, tmp_path / "grid.tif")
    assert (tmp_path / "grid.tif").stat().st_size < 1.3 * grid.nbytes


@pytest.mark.parametrize("is_pixel", [0, 1])
def test_a_geotiff_with_no_crs_keeps_its_registration(tmp_path, is_pixel):
    write_grid(plain_grid(np.ones((3, 4))).assign_attrs(node_offset=is_pixel), tmp_path / "a.tif")
    nodes = read_nodes(str(tmp_path / "a.tif"))
    assert (nodes.node_offset, set(nodes.coords)) == (is_pixel, {"easting", "northing"})
    info = run("gmt", "grdinfo", "-Cn", "a.tif", folder=tmp_path).split()
    assert (float(info[0]), int(info[10])) == (-is_pixel / 2, is_pixel)
