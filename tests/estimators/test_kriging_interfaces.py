"""Coupling on simulated subduction interfaces, and the forms in which a surface comes."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from block_models import subduction_zone
from numpy.testing import assert_allclose

import geogrid as gg
from geogrid.geodesy.surface import Surface
from geogrid.io.faults.interfaces import read_interface

ZONE = subduction_zone(0)


def fit(zone, **options):
    model = gg.Kriging(interfaces=[gg.Interface(zone.grid, rate=50, azimuth=70)], **options)
    return model.fit(zone.places, zone.data, sigma=zone.sigma)


@pytest.fixture(scope="module")
def fitted():
    return fit(ZONE)


def test_the_errors_of_simulated_coupling_are_honest():
    parts = []
    for zone in map(subduction_zone, range(4)):
        table = fit(zone).coupling()
        assert ((table.coupling > 0) & (table.coupling < 1)).all()
        truth = zone.coupling(table.easting.values, table.northing.values)
        parts.append([table.coupling - truth, table.coupling_std])
    error, std = np.hstack(parts)
    assert np.mean(abs(error) < 2 * std) >= 0.85
    assert 0.7 < np.linalg.norm(std) / np.linalg.norm(error) < 1.4


def test_the_moment_deficit_rate(fitted):
    table = fitted.coupling()
    coupling = ZONE.coupling(table.easting.values, table.northing.values)
    truth = 3e10 * 0.05 * coupling @ table.area.values
    assert abs(table.moment_deficit_rate - truth) < 3 * table.moment_deficit_rate_std < truth / 2


def test_far_from_the_stations_nothing_is_seen():
    north = ZONE.places[1] > 100e3
    places, data, sigma = (
        tuple(np.array(a)[:, north]) for a in (ZONE.places, ZONE.data, ZONE.sigma)
    )
    model = gg.Kriging(interfaces=[gg.Interface(ZONE.grid, rate=50, azimuth=70)])
    table = model.fit(places, data, sigma=sigma).coupling().to_dataframe()
    assert table.query("northing > 150e3 and northing < 250e3 and 20e3 < depth < 30e3").seen.all()
    assert not table.query("northing < -100e3 or easting < 30e3").seen.any()


def test_it_is_saved_and_recorded_whole(fitted, tmp_path):
    fitted.save(tmp_path / "model.nc")
    grid = fitted.grid(shape=(6, 6), resolution=1e5)
    again = gg.Kriging(**json.loads(grid.parameters)).fit(ZONE.places, ZONE.data, sigma=ZONE.sigma)
    for model in (again, gg.load(tmp_path / "model.nc")):
        xr.testing.assert_allclose(model.coupling(), fitted.coupling())
        assert_allclose(model.grid(like=grid, resolution=1e5).exx, grid.exx, rtol=1e-6)


def test_with_a_crustal_fault_and_a_track(fitted):
    line = {"type": "LineString", "coordinates": [[3e5, -3e5], [3e5, 3e5]]}
    pixels = tuple(np.random.default_rng(0).uniform([[9e4], [-1e5]], [[3e5], [1e5]], (2, 200)))
    look = np.array([0.6, 0, 0.8])
    track = look @ fitted.predict(pixels) + np.random.default_rng(1).normal(3, 1, 200)
    model = gg.Kriging(interfaces=fitted.interfaces, fault_map=line).fit_observations(
        [
            gg.Displacement(ZONE.places, ZONE.data, sigma=ZONE.sigma),
            gg.LineOfSight(pixels, track, look=tuple(look), sigma=1.0),
        ]
    )
    assert model.fault_slip().slip_rate < 2
    assert abs(model.coupling().coupling - fitted.coupling().coupling).mean() < 0.05


def depth_at(longitude, latitude):
    """Kilometres below a trench that curves, and crosses 180°."""
    return 30 * (longitude % 360 - 179 - 0.1 * (latitude + 40) ** 2)


def write(kind, path):
    lon, lat = np.meshgrid(np.linspace(179, 184, 51), np.linspace(-42, -38, 41))
    depth = np.where(depth_at(lon, lat) < 0, np.nan, depth_at(lon, lat))
    if kind == "grid.grd":
        x, y = ("x", lon[0], {"axis": "X"}), ("y", lat[:, 0], {"axis": "Y"})
        return xr.DataArray(-depth, {"y": y, "x": x}, ("y", "x"), "z").to_netcdf(path)
    if kind == "nodes.xyz":
        return np.savetxt(path, np.column_stack([lon.ravel(), lat.ravel(), -depth.ravel()]))
    levels = np.repeat(np.arange(0, 121, 10.0), 41).reshape(-1, 41)
    lat = np.broadcast_to(lat[:, 0], levels.shape)
    lon = (levels / 30 + 179 + 0.1 * (lat + 40) ** 2 + 180) % 360 - 180
    points = np.stack([lon, lat, levels], axis=-1)
    if kind == "contours.csv":
        table = pd.DataFrame(points.reshape(-1, 3), columns=["lon", "lat", "depth"])
        return table.assign(depth=1e3 * table.depth)[["depth", "lat", "lon"]].to_csv(
            path, index=False
        )
    if kind == "contours.geojson":
        features = [
            {
                "properties": {"DEPTH": -line[0, 2]},
                "geometry": {"type": "LineString", "coordinates": line[:, :2].tolist()},
            }
            for line in points
        ]
        return path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    first = np.arange(levels.size).reshape(levels.shape)[:-1, :-1].reshape(-1, 1)
    cells = [("quad", first + np.array([0, 1, 42, 41]))]
    meshio.Mesh(points.reshape(-1, 3) * [1, 1, -1], cells).write(path, "gmsh")


SPHERE = Surface.around(4326, (np.array([180.0, 182.0]), np.array([-41.0, -39.0])))
STATIONS = SPHERE.sites((np.array([180.0, 182.0]), np.array([-41.0, -39.0]))).position


@pytest.mark.parametrize(
    "kind", ["grid.grd", "nodes.xyz", "contours.csv", "contours.geojson", "mesh.msh"]
)
def test_every_form_gives_the_same_surface(kind, tmp_path):
    write(kind, tmp_path / kind)
    mesh = read_interface(tmp_path / kind, SPHERE, STATIONS, 40.0, 90.0)
    truth = depth_at(*SPHERE.coordinates(mesh.middles.position))
    assert_allclose(mesh.depth / 1e3, truth, atol=0.5)
    assert_allclose(mesh.area.sum() / 1e6, 445 * np.hypot(80, 80 / 30 * 85.2), rtol=0.1)


def test_mistakes_name_their_remedy(tmp_path):
    write("mesh.msh", path := tmp_path / "mesh.msh")
    with pytest.raises(ValueError, match=r"would part.*perhaps 90°"):
        read_interface(path, SPHERE, STATIONS, 40.0, 270.0)
    with pytest.raises(ValueError, match="No part of mesh"):
        read_interface(path, SPHERE, -STATIONS, 40.0, 90.0)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged, or is no mesh"):
        read_interface(path, SPHERE, STATIONS, 40.0, 90.0)
    with pytest.raises(ValueError, match="is the convergence"):
        gg.Interface(path, rate=-3, azimuth=90)
    with pytest.raises(ValueError, match="interfaces="):
        gg.Kriging().fit(ZONE.places, ZONE.data).coupling()
