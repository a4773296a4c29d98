"""The options of the commands on a simulated network with one uniform strain rate."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

from geogrid import EulerPole
from geogrid.cli import main, outputs

GRADIENT = np.array([[30, 45], [35, -20]])  # nanostrain/yr
SHEAR = np.hypot(25, 40)
QUICK = "--method triangulation --spacing 0.1"


def network(longitude=30.0, latitude=40.0, count=30, noise=0.02):
    """Stations within 60 km of a place. Their vertical is −5 mm/yr."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-6e4, 6e4, (2, count))
    x[:4], y[:4] = np.array([[-6e4, -6e4, 6e4, 6e4], [-6e4, 6e4, -6e4, 6e4]])[:, :count]
    start = np.full((2, count), [[longitude], [latitude]])
    azimuth = np.degrees(np.arctan2(x, y))
    lon, lat, back = pyproj.Geod(ellps="WGS84").fwd(*start, azimuth, np.hypot(x, y))
    # The velocities are carried along each geodesic, on which north turns.
    motion = [1, 1j] @ (1e-6 * GRADIENT @ [x, y]) * np.exp(-1j * np.radians(back + 180 - azimuth))
    east, north, up = rng.normal([motion.real, motion.imag, np.full(count, -5)], noise)
    names = [f"S{number:03}_GPS" for number in range(count)]
    columns = {"longitude": lon % 360, "latitude": lat, "east": east, "north": north, "up": up}
    sigmas = dict.fromkeys(["sigma_east", "sigma_north", "sigma_up"], noise)
    return pd.DataFrame({"station": names} | columns | sigmas)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command on some stations, which are saved as in.csv."""
    monkeypatch.chdir(tmp_path)

    def run(line, stations=None, status=0):
        (network() if stations is None else stations).to_csv("in.csv", index=False)
        command, *options = line.split()
        units = ["--units", "mm/yr"] * ("--units" not in line)
        code, printed = main([command, "in.csv", *units, *options]), capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


def result():
    return xr.load_dataset("in_strain.nc")


def tool(line):
    if not shutil.which(line.split()[0]):
        pytest.skip(f"{line.split()[0]} is not installed")
    return subprocess.run(line.split(), capture_output=True, text=True, check=True).stdout


def test_a_resolution_reaches_the_grid_the_summary_and_the_points(run):
    Path("sites.txt").write_text("30 40 =HYPERLINK(1)\n33 40 far\n")
    line = "strain --resolution 40km --gradients --points sites.txt -R 29.5/30.5/39.6/40.4 -I 0.1"
    printed = run(f"{line} --method elastic")
    node, table = result().sel(longitude=30, latitude=40), pd.read_csv("in_strain_points.csv")
    assert node.resolution == 40e3
    assert "Resolution 40 km:" in printed.out
    assert "line 2: more than" in printed.err
    assert table.station.tolist() == ["'=HYPERLINK(1)", "far"]
    for name in set(node.data_vars) - {"crs"}:
        assert table[name][0] == pytest.approx(node[name].item(), rel=0.05, abs=1e-3), name
    gradients = table.loc[0, ["du_dx", "du_dy", "dv_dx", "dv_dy"]]
    assert_allclose(gradients.astype(float), GRADIENT.ravel(), atol=1)


def test_a_map_of_noise_points_to_a_resolution(run):
    assert "--resolution auto" not in run(f"strain {QUICK}").out
    assert "Try --resolution auto" in run(f"strain {QUICK}", network(noise=3)).out


def test_the_tilt_of_a_surface_takes_a_resolution(run):
    Path("sites.csv").write_text("lat,lon\n40,30\n")
    line = (
        "surface --columns value=east,sigma=sigma_east --resolution auto -I 0.1 --points sites.csv"
    )
    printed = run(line).out
    grid = xr.load_dataset("in_surface.nc").sel(longitude=30, latitude=40, method="nearest")
    assert f"Resolution {grid.resolution / 1e3:g} km, chosen from the data" in printed
    assert "No spatial signal" not in printed
    assert [grid.tilt_east, grid.tilt_north] == pytest.approx(GRADIENT[0], abs=1)
    point = pd.read_csv("in_surface_points.csv").iloc[0]
    for name in grid.drop_vars("crs"):
        assert point[name] == pytest.approx(
            grid[name].item(), abs=1e-3, rel=0.05 * ("_std" in name)
        )


def test_values_that_their_neighbours_contradict_give_a_surface_that_is_called_flat(run):
    stations = network()[["longitude", "latitude"]].assign(up=np.tile([-8.0, -2], 15))
    stations = pd.concat(
        [stations, stations.assign(latitude=stations.latitude + 0.01, up=-10 - stations.up)]
    )
    printed = run("surface --columns value=up -I 0.2", stations).out
    assert "any pattern on the map may be noise" in printed
    assert "The surface is flat, at the mean of -5 mm/yr" in printed


@pytest.mark.parametrize("frame", ["ITRF2014:eurasia", "s001,S002_GPS,s017", "S004"])
def test_velocities_relative_to_a_plate_or_to_stations(run, frame):
    stations = network()
    place, horizontal = ["longitude", "latitude"], ["east", "north"]
    stations.loc[[1, 2, 4, 17], horizontal] = 0.0
    pole = EulerPole.from_vector((-0.085, -0.531, 0.770), units="mas/yr")
    moving = stations.copy()
    moving[horizontal] += pole.velocity(stations[place].to_numpy())
    stations[4:][["station", *place]].to_csv("sites.csv", index=False)
    run(f"strain {QUICK} --relative-to {frame} --points sites.csv", moving)
    relative = pd.read_csv("in_strain_points.csv")[["east_component", "north_component"]]
    # One station cannot give the plate's spin about itself, which is 0.1 mm/yr over this network.
    assert_allclose(relative, stations[4:][horizontal], atol=0.2 if frame == "S004" else 1e-3)
    assert frame[-4:] in result().relative_to


@pytest.mark.parametrize("method", ["kriging", "elastic", "triangulation"])
def test_stations_without_a_vertical_keep_their_horizontals(run, method):
    stations, line = network(), f"strain --method {method} -I 0.2 --points sites.csv"
    stations.loc[10:, ["up", "sigma_up"]] = np.nan
    Path("sites.csv").write_text("lon,lat\n30,40\n")
    run(line, stations)
    horizontal = result()
    printed = run(f"{line} --vertical", stations)
    assert "sigmas" not in printed.err
    assert_allclose(result().east_component, horizontal.east_component, atol=0.005)
    assert result().vertical_component.median() == pytest.approx(-5, abs=0.05)
    assert pd.read_csv("in_strain_points.csv").vertical_component[0] == pytest.approx(-5, abs=0.05)


def test_a_blunder_is_named_when_some_verticals_are_missing(run):
    stations = network(count=60, noise=0.3)
    stations.loc[:9, ["up", "sigma_up"]] = np.nan
    stations.loc[20, "east"] += 8
    assert "contradict them: S020_GPS." in run("strain --vertical -I 0.3", stations).out


@pytest.mark.parametrize(
    ("crs", "place"),
    [("EPSG:3031", (100, -75)), ("EPSG:3857", (30, 55))],
)
def test_true_axes_give_the_grounds_strain(run, crs, place):
    stations = network(*place)
    to_map = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    easting, northing = to_map.transform(stations.pop("longitude"), stations.pop("latitude"))
    stations = stations.assign(easting=easting, northing=northing)
    line = f"strain --method triangulation -I 10km --crs {crs}"
    assert "--axes true" in run(line, stations).err
    assert not run(f"{line} --axes true --relative-to pacific", stations).err
    assert [result().exx.median(), result().exy.median()] == pytest.approx([30, 40], abs=1.5)


def test_masks(run):
    run("strain --method elastic -R 29/31/39/41 -I 0.1 --mask hull")
    inside = result().exx.notnull()
    hull = shapely.multipoints(network()[["longitude", "latitude"]]).convex_hull
    assert (
        inside == shapely.contains_xy(hull, *np.meshgrid(inside.longitude, inside.latitude))
    ).all()
    Path("area.json").write_text(shapely.to_geojson(shapely.box(29.95, 38, 32, 40.05)))
    run("strain --method elastic -R 29/31/39/41 -I 0.1 --mask area.json")
    assert result().exx.count() == result().exx[:11, 10:].count() == 121


@pytest.mark.parametrize("registration", ["-rp", "-rg"])
@pytest.mark.parametrize("other", ["other.nc", "other.tif=gd:GTiff", "other.grd=cf"])
def test_gmt_subtracts_a_grid_made_like_another(run, monkeypatch, other, registration):
    tool(f"gmt grdmath -R29.5/30.5/39.6/40.4 -I0.1/0.2 {registration} -fg X 30 SUB Y ADD = {other}")
    other = other.partition("=")[0]
    if registration == "-rp":
        monkeypatch.setattr(outputs, "_NODES_IN_MEMORY", 20)
    for ours, variable in (("in.nc", "?north_component"), ("in.tif", "+b1")):
        run(f"strain --method triangulation --no-uncertainty --like {other} -o {ours}")
        tool(f"gmt grdmath {ours}{variable} {other} SUB = difference.nc")
        x, y, difference = np.loadtxt(tool("gmt grd2xyz difference.nc").splitlines()).T
        assert x.size == (40 if registration == "-rp" else 55)
        north = 1e-3 * GRADIENT[1] @ [85.4 * (x - 30), 111 * (y - 40)]
        assert_allclose(difference, north - (x - 30 + y), atol=0.1)


@pytest.mark.parametrize("source", ["NETCDF:west.nc:max_shear", "west.tif -b 10"])
def test_gdal_finds_the_western_hemisphere_in_a_grid_from_longitudes_past_180(run, source):
    path = "west.tif" if "tif" in source else "west.nc"
    run(f"strain {QUICK} --no-uncertainty -o {path}", network(242))
    value = tool(f"gdallocationinfo -valonly -wgs84 {source} -118 40")
    assert float(value) == pytest.approx(SHEAR, abs=2)


def test_crosses_are_thinned_and_carry_the_axis_of_shortening(run):
    summary = run("strain --method elastic -I 0.01 --no-uncertainty --crosses crosses.txt").out
    _, _, e1, e2, azimuth = np.loadtxt("crosses.txt").T
    assert 400 < e1.size < 900
    assert np.median([e1, e2, azimuth], axis=1) == pytest.approx([5 + SHEAR, 5 - SHEAR, 151], abs=1)
    if shutil.which("gmt"):
        typed = summary.partition("crosses.txt, for: ")[2]
        assert subprocess.run(typed, shell=True, check=True, capture_output=True).stderr == b""
        assert Path("crosses.ps").read_bytes().count(b" R\n") >= 2 * e1.size  # a turn for each arm


def test_a_small_site_that_was_taken_as_degrees_is_questioned(run):
    stations = network()
    x, y = 40 * (stations.pop("longitude") - 29), 40 * (stations.pop("latitude") - 39)
    line = "strain --method triangulation -I 5"
    assert "--crs plane" in run(line, stations.assign(x=x, y=y)).err
    assert not run(line, stations.assign(lon=x, lat=y)).err
    assert not run(
        f"strain {QUICK}", network().rename(columns={"longitude": "x", "latitude": "y"})
    ).err


def test_validate_names_no_winner_among_few_stations(run):
    assert "3 stations are too few" in run("validate", network(count=3), status=1).err
    printed = run("validate", network(count=5)).out
    assert "Best" not in printed
    assert "too few stations: triangulation" in printed
    assert "5 stations are too few to tell" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--resolution 100", "its unit"),
        ("--resolution -5km", "positive width"),
        ("--resolution 9000km", "far wider than the network"),
        ("--relative-to S001,atlantis", "names atlantis, which is neither"),
        ("--relative-to eurasia --units mm", "needs velocities"),
        ("--like in.csv", "not a NetCDF, GMT, Zarr or GeoTIFF"),
        ("--like lost.nc", "no grid lost.nc"),
        ("--like far.nc", "No station is in or near the --like grid"),
        ("--like far.nc -I 1", "gives the region and the spacing"),
        ("--like far.nc?z -o far.nc", "would overwrite an input"),
        ("--like utm.nc", "is in WGS 84 / UTM zone 36N"),
        ("--mask convex", "--mask takes hull"),
        ("--points far.nc", "--points takes a table"),
        ("--crosses crosses.png", "End it in one of .txt"),
        ("--blocks in.csv --method elastic", "needs --method kriging"),
    ],
)
def test_wrong_options(run, options, message):
    xr.DataArray(np.ones((2, 2)), {"lat": [0, 1], "lon": [0, 1]}, name="z").to_netcdf("far.nc")
    mapping = {"crs": ((), 0, pyproj.CRS(32636).to_cf())}
    xr.Dataset(mapping, {"y": [0, 1], "x": [0, 1]}).to_netcdf("utm.nc")
    assert message in run(f"strain --method triangulation {options}", status=1).err
    assert not Path("in_strain.nc").exists()
