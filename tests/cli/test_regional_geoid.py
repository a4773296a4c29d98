"""`geogrid geoid` from simulated gravity anomalies, with a global model and a terrain."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from geogrid.cli import main

RANDOM = np.random.default_rng(0)
MODEL = """modelname SIMULATED
earth_gravity_constant 3.986005e14
radius 6378137
tide_system tide_free
end_of_head
gfc 2 0 -4.84166e-4 0
gfc 2 1 0 0
gfc 2 2 2.4e-6 -1.4e-6
"""
TO_UTM = pyproj.Transformer.from_crs(4326, 32631, always_xy=True).transform


def ground(lon, lat):
    return 800 + 200 * np.sin(8 * lon) * np.cos(9 * lat)


def points(count, width):
    lon, lat = [[3.0], [45.0]] + RANDOM.uniform(-width, width, (2, count))  # noqa: RUF005
    return pd.DataFrame({"lon": lon, "lat": lat})


STATIONS, CONTROL = points(40, 0.2), points(6, 0.1)
STATIONS["gravity_anomaly"] = 0.11 * (ground(STATIONS.lon, STATIONS.lat) - 800) + STATIONS.lon
CONTROL["name"], CONTROL["H"] = list("ABCDEF"), ground(CONTROL.lon, CONTROL.lat)
CONTROL["h"] = CONTROL.H + 14 + 0.2 * (CONTROL.lon - 3)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.gfc").write_text(MODEL)
    lon, lat = np.linspace(2.6, 3.4, 17), np.linspace(44.6, 45.4, 17)
    xr.DataArray(ground(lon, lat[:, None]), {"lat": lat, "lon": lon}, name="z").to_netcdf("dem.nc")

    def run(options, place=lambda table: table):
        place(STATIONS).to_csv("gravity.csv", index=False)
        place(CONTROL).to_csv("control.csv", index=False)
        return main(["geoid", "gravity.csv", *options.split()])

    return run


def in_utm(table):
    easting, northing = TO_UTM(table.lon, table.lat)
    return table.drop(columns=["lon", "lat"]).assign(easting=easting, northing=northing)


def levelled(path, lon, lat, height):
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={path}")
    return shift.transform(lon, lat, height)[2]


@pytest.mark.parametrize(
    ("kind", "variable", "file", "crs"),
    [("normal", "height_anomaly", "h.tif", 4326), ("orthometric", "geoid", "h.gtx", 32631)],
)
def test_proj_gives_back_the_levelled_heights(run, capsys, tmp_path, kind, variable, file, crs):
    options = (
        f"--global-model model.gfc --terrain dem.nc --crs EPSG:{crs} -I 2km --max-distance 7km "
        f"--control control.csv --control-columns ellipsoidal_height=h,{kind}_height=H "
        f"--proj-grid {file} --no-uncertainty"
    )
    assert run(options, in_utm if crs != 4326 else lambda table: table) == 0
    said = capsys.readouterr().out
    for words in (f"for {kind} heights. For", "about a plane", f"{file}: {variable}, tied to the"):
        assert words in said
    assert "of the 6 known heights, it is off by 0.00" in said
    found = levelled(tmp_path / file, CONTROL.lon, CONTROL.lat, CONTROL.h)
    np.testing.assert_allclose(found, CONTROL.H, atol=0.004)
    # Among blank nodes PROJ gives no height, and beside them none that is absurd.
    lon, lat = np.mgrid[2.8:3.2:40j, 44.8:45.2:40j]
    found = levelled(tmp_path / file, lon, lat, 14 + 0 * lon)
    assert 0 < np.isinf(found).mean() < 0.5
    assert np.abs(found[np.isfinite(found)]).max() < 1


def test_gravity_alone_and_the_saved_model(run, capsys):
    options = "--global-model model.gfc --terrain dem.nc --density 2500 -I 0.1 --proj-grid h.tif"
    assert run(f"{options} --save-model saved.nc") == 0
    said = capsys.readouterr().out
    for words in ("less terrain", "put on the ground", "tide free", "tied to no height datum"):
        assert words in said
    wide = ["-R", "2.7/3.6/44.9/45.1", "-I", "0.1", "--max-distance", "none"]
    assert main(["grid", "saved.nc", *wide]) == 0
    assert "6 of 30 nodes are beyond the terrain dem.nc" in capsys.readouterr().err
    first, again = (
        xr.load_dataset(name).sel(longitude=3, latitude=45, method="nearest")
        for name in ("gravity_geoid.nc", "saved_grid.nc")
    )
    assert again.geoid.item() == pytest.approx(first.geoid.item(), abs=1e-4)
    assert again.attrs["density"] == 2500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "Give --global-model EGM96, --control, or both"),
        ("--global-model model.gfc --method network", "needs fixed points"),
        ("--global-model model.gfc --max-degree 9", "Give --max-degree 2 or less"),
        ("--global-model model.gfc --density 2000", "Give --terrain too"),
        ("--global-model model.gfc --terrain dem.nc --density 2.67", "kg/m3"),
        ("--global-model model.gfc --terrain dem.nc -o dem.nc", "would overwrite"),
        ("--global-model model.gfc --proj-grid h.nc", ".gtx"),
        ("--global-model EGM69", "Name an ICGEM file, or EGM96"),
        ("--control control.csv --control-columns ellipsoidal_height=h", "needs a levelled one"),
    ],
)
def test_mistakes_are_named(run, capsys, options, message):
    assert run(options) == 1
    assert message in capsys.readouterr().err
