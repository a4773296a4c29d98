"""Sample data: the cache, downloads from a server on this machine, and what the files hold."""

import functools
import hashlib
import http.server
import re
import threading

import numpy as np
import pytest

from geogrid import datasets
from geogrid.datasets import registry

CONTENT = b"52.5 31.25 -4 13\n"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A registry of one file, served from a folder over the loopback interface."""
    served = tmp_path / "served"
    served.mkdir()
    (served / "sample.txt").write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        address = f"http://127.0.0.1:{httpd.server_port}/sample.txt"
        listing = tmp_path / "registry.txt"
        listing.write_text(f"sample.txt sha256:{hashlib.sha256(CONTENT).hexdigest()} {address}\n")
        monkeypatch.setattr("geogrid.io.samples.registry_path", lambda: listing)
        monkeypatch.setenv("GEOGRID_DATA_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("time.sleep", lambda _: None)  # pooch waits before it tries again
        threading.Thread(target=httpd.serve_forever, args=(0.01,)).start()
        yield served / "sample.txt", address
        httpd.shutdown()


def test_a_file_is_downloaded_once_and_the_cache_may_be_read_only(server, tmp_path):
    path = datasets.fetch_file("sample.txt")
    assert path == tmp_path / "cache" / "sample.txt"
    server[0].unlink()
    path.parent.chmod(0o555)
    try:
        assert datasets.fetch_file("sample.txt").read_bytes() == CONTENT
    finally:
        path.parent.chmod(0o755)


@pytest.mark.parametrize(("content", "cause"), [(None, "answered 404"), (b"?", "wrong checksum")])
def test_a_failed_download_names_file_address_and_place(server, tmp_path, content, cause):
    served, address = server
    served.unlink() if content is None else served.write_bytes(content)
    target = re.escape(str(tmp_path / "cache" / "sample.txt"))
    with pytest.raises(OSError, match=f"sample.txt from {address} .*{cause}.* copy at {target}"):
        datasets.fetch_file("sample.txt")
    assert not list((tmp_path / "cache").iterdir())


def test_a_download_that_fails_once_is_tried_again(server, monkeypatch):
    server[0].unlink()
    monkeypatch.setattr("time.sleep", lambda _: server[0].write_bytes(CONTENT))
    assert datasets.fetch_file("sample.txt").read_bytes() == CONTENT


def test_another_file_of_the_same_name_is_left_alone(server):
    path = datasets.fetch_file("sample.txt")
    path.write_text("edited")
    with pytest.raises(OSError, match=r"another checksum.*Move it away"):
        datasets.fetch_file("sample.txt")
    assert path.read_text() == "edited"


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="iran, california"):
        datasets.fetch_file("atlantis")


def test_every_file_has_a_hash_and_a_pinned_address():
    cache = registry.open_cache()
    assert set(registry.SHORT_NAMES.values()) <= set(cache.registry)
    for name, digest in cache.registry.items():
        assert re.fullmatch("sha256:[0-9a-f]{64}", digest)
        address = re.fullmatch("https://.*/[0-9a-f]{40}/(?:.*/)?(.+)", cache.get_url(name))
        assert name.endswith(address[1])


@pytest.mark.parametrize(
    ("name", "fetch", "rows", "speed"),
    [
        ("iran", datasets.fetch_iran_gnss, 399, (5, 20)),
        ("california", datasets.fetch_california_gnss, 2458, (15, 35)),
        ("northern-california", datasets.fetch_northern_california_gnss, 284, (5, 25)),
        ("alpine-himalayan", datasets.fetch_alpine_himalayan_gnss, 13891, (1, 20)),
    ],
)
def test_velocities_are_in_millimetres_a_year(data_file, name, fetch, rows, speed):
    data_file(registry.SHORT_NAMES[name])
    table = fetch()
    assert len(table) == rows
    assert speed[0] < np.hypot(table.east, table.north).median() < speed[1]


def test_houston_sinks(data_file):
    data_file("subsidence_rates_2019-2023.txt")
    table = datasets.fetch_houston_subsidence()
    assert table.iloc[0].tolist() == ["ADKS", -95.586, 29.791, -0.8]
    assert len(table) == 230


def test_the_geoid_at_budapest(data_file):
    data_file("geoid_eht2014.gtx")
    geoid = datasets.fetch_hungary_geoid()
    assert 43 < geoid.interp(longitude=19.05, latitude=47.5) < 44.5
    assert 38 < geoid.min() < geoid.max() < 47


def test_san_andreas_samples_lie_on_the_model(data_file):
    data_file("synthetic-san-andreas-2017.nc")
    data_file("synthetic-san-andreas-2017-samples.csv")
    samples, model = datasets.fetch_san_andreas_model()
    at_samples = model.sel(samples[["longitude", "latitude"]].to_xarray(), method="nearest")
    assert len(samples) == 580
    np.testing.assert_allclose(at_samples.north, samples.north, atol=1e-6)


def test_new_mexico(data_file):
    for name in ("nmdfv", "nmfa", "nmzeta.dat"):
        data_file(name)
    tables = datasets.fetch_new_mexico_gravity()
    assert [len(table) for table in tables.values()] == [384, 2920, 20]
    assert tables["deflection"].iloc[0].tolist() == ["11", 32.135278, -106.239144, 1250, -2, -9.58]


def test_canobie_gradients_are_the_slopes_of_its_gravity(data_file):
    for name in ("GUV_2p67", "GNE_2p67", "GND_2p67", "GED_2p67", "gD_2P67"):
        data_file(f"FSF_{name}_final")
    grid = datasets.fetch_canobie_gradients().isel(
        northing=slice(155, 230), easting=slice(110, 185)
    )
    for gradient, axis in (("w_xz", "northing"), ("w_yz", "easting")):
        slope = 1e4 * grid.gravity.differentiate(axis)  # mGal/m to eötvös
        factor = np.polyfit(grid[gradient].values.ravel(), slope.values.ravel(), 1)[0]
        assert factor == pytest.approx(1, abs=0.25)


def test_the_simulated_faults_strain_is_the_derivative_of_its_velocity():
    fault = datasets.simulate_locked_fault(stations=30)
    place = fault.stations[["longitude", "latitude"]].to_numpy().T
    radius, step = 6_371_008.8, 1e-5
    d_east, d_north = (  # mm/yr for each radian, to nanostrain/yr
        (fault.truth(place + shift) - fault.truth(place - shift)) / np.radians(2 * step) / radius
        for shift in step * np.eye(2)[:, :, None]
    )
    truth, latitude = fault.truth(place), np.radians(place[1])
    d_east = d_east.div(np.cos(latitude), axis=0)
    curvature = np.tan(latitude) / radius
    expected = {
        "exx": d_east.east - truth.north * curvature,
        "eyy": d_north.north,
        "exy": (d_north.east + d_east.north + truth.east * curvature) / 2,
    }
    for name, strain in expected.items():
        np.testing.assert_allclose(truth[name], 1e6 * strain, atol=1e-4)
    np.testing.assert_allclose(truth.max_shear, np.hypot((truth.exx - truth.eyy) / 2, truth.exy))


def test_the_simulated_fault_is_right_lateral_at_its_slip_rate():
    fault = datasets.simulate_locked_fault(slip_rate=20, locking_depth=100)
    north_side, south_side = fault.truth(([30, 30], [40.5, 39.5]))[["east", "north"]].to_numpy()
    assert north_side[0] > 0
    assert np.linalg.norm(north_side - south_side) == pytest.approx(20, rel=0.01)
