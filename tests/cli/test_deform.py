"""``geogrid deform`` on simulated surveys with a known uniform strain."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from geogrid.cli import main

NAMES = ["007", "B", "C", "D", "E", "F"]
NETWORK = np.array([0, 300, 310 + 200j, 20 + 220j, 140 + 90j, 150 + 330j])
STRETCH = 5e-5  # along the first frame's easting
MOVED = NETWORK + STRETCH * NETWORK.real
DILATATION = 1e9 * (STRETCH + STRETCH**2 / 2)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_figure(monkeypatch):
    monkeypatch.setattr("geogrid.plot.sheets.triangle_sheet", lambda *_, **__: None)
    monkeypatch.setattr("geogrid.cli.outputs.save_figure", lambda *_: None)


def write(path, points, names=NAMES, labels=("easting", "northing"), **columns):
    table = {"station": names, labels[0]: points.real, labels[1]: points.imag, **columns}
    pd.DataFrame(table).to_csv(path, index=False)


def run(*options):
    assert main(["deform", "a.csv", "b.csv", "-o", "out.nc", "--spacing", "20", *options]) == 0
    return pd.read_csv("out_triangles.csv")


def propagated(table, sigma):
    """The sigmas of exx and eyy in each triangle, if every coordinate of both epochs has this one.

    Each corner counts by the side opposite it, over twice the area. The sigma is in metres.
    """
    corners = table[["station_1", "station_2", "station_3"]].to_numpy()
    corners = NETWORK[[[NAMES.index(name.lstrip("'")) for name in row] for row in corners]]
    sides = corners - np.roll(corners, 1, axis=1)
    twice_area = abs((sides[:, 0].conj() * sides[:, 1]).imag)
    return 1e9 * np.sqrt(2) * sigma * np.linalg.norm([sides.imag, sides.real], axis=2) / twice_area


def test_two_frames_give_the_true_strain_in_a_table_a_grid_and_a_figure(capsys, tmp_path):
    write("a.csv", NETWORK, sigma=0.001)
    second = (MOVED * np.exp(2.5j) + 7e5 - 3e6j)[::-1]
    write("b.csv", second, ["new", "e", "D", "C", "B", "007"], **{"sigma (mm)": 1})
    assert main(["deform", "a.csv", "b.csv"]) == 0
    printed = capsys.readouterr()
    assert "No partner in b.csv: F." in printed.out
    assert "No partner in a.csv: new." in printed.out
    assert not printed.err
    table = pd.read_csv("b_deformation_triangles.csv")
    assert len(table) == 4
    assert "'007" in set(table.station_1)
    assert_allclose(table[["dilatation", "gamma", "e1"]], DILATATION, rtol=1e-6)
    assert_allclose(table.azimuth_e1, 90, atol=1e-4)
    with xr.open_dataset("b_deformation.nc") as grid:
        assert_allclose(grid.dilatation.quantile([0, 1]), DILATATION, rtol=1e-6)
        std = np.hypot(*propagated(table, 0.001))
        assert_allclose(grid.dilatation_std.quantile([0, 1]), [std.min(), std.max()], rtol=1e-3)
    assert (tmp_path / "b_deformation.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_figure")
class TestOptions:
    def test_stable_stations_define_the_displacements(self):
        write("a.csv", NETWORK)
        write("b.csv", (NETWORK + 0.01j * (np.arange(6) == 5)) * 1j * 1.5)
        run("--stable", "007,B,C", "--align", "similarity", "--displacements", "d.csv")
        assert_allclose(pd.read_csv("d.csv").north, [0, 0, 0, 0, 0, 10], atol=1e-6)

    def test_the_stable_stations_are_found_and_the_moved_ones_named(self, capsys):
        write("a.csv", NETWORK)
        write("b.csv", (NETWORK + np.array([0, 0.02, 0, 0, 0, 0.03j])) * np.exp(2j))
        run("--find-stable", "--sigma", "1", "--displacements", "d.csv")
        assert "Stable: 007, C, D, E\nMoved, at 95% confidence: B, F\n" in capsys.readouterr().out
        table = pd.read_csv("d.csv")
        assert_allclose(table.east + 1j * table.north, [0, 20, 0, 0, 0, 30j], atol=1e-6)
        assert list(table.station[table.moved]) == list(table.station[~table.stable]) == ["B", "F"]

    def test_a_full_covariance_follows_its_stations_and_its_frame(self, capsys):
        """Each epoch's only error is a uniform stretch along the first frame's easting."""
        write("a.csv", NETWORK, sigma=0.05)
        write("b.csv", np.append(MOVED, 500)[::-1] * 1j, ["new", *NAMES[::-1]])
        first = np.column_stack([3e-3 * NETWORK.real, np.zeros(6)]).ravel()
        second = np.column_stack([np.zeros(7), 4e-3 * np.append(NETWORK.real, 500)[::-1]]).ravel()
        for path, error in (("a.cov", first), ("b.cov", second)):
            np.savetxt(path, np.outer(error, error) + 1e-8 * np.eye(error.size))
        files = "--covariance-first", "a.cov", "--covariance-second", "b.cov"
        table = run(*files, "--covariance-order", "enen", "--covariance-units", "mm")
        assert_allclose(table.exx_std, 5000, rtol=1e-3)
        assert_allclose(table.eyy_std, propagated(table, 1e-7)[1], rtol=0.01)  # from the diagonal
        assert "a.csv disagrees with its sigmas" in capsys.readouterr().err

    def test_a_shared_frame_own_triangles_and_a_common_sigma(self):
        write("a.csv", NETWORK)
        write("b.csv", MOVED * np.exp(1e-4j))
        table = run("--align", "none", "--triangle", "007,B,D", "--sigma", "3")
        assert_allclose(table.rotation, [1e5], rtol=1e-6)
        assert_allclose(table.exx_std, 1e9 * 0.003 * 2 / 300, rtol=1e-3)

    def test_feet_give_the_same_strain_and_uncertainty(self):
        tables = []
        for unit, options in ((1, []), (1200 / 3937, ["--crs", "EPSG:2227"])):
            write("a.csv", NETWORK / unit + 6e6, sigma=0.002)
            write("b.csv", MOVED / unit + 6e6, sigma=0.002)
            tables.append(run(*options)[["e1", "e1_std"]])
        assert_allclose(*tables, rtol=1e-5)

    def test_longitude_and_latitude_are_projected(self):
        to_degrees = pyproj.Proj("+proj=tmerc +lon_0=179.999 +lat_0=-40 +ellps=WGS84")
        for path, points in (("a.csv", NETWORK), ("b.csv", MOVED)):
            longitude, latitude = to_degrees(points.real, points.imag, inverse=True)
            write(path, longitude + 1j * latitude, labels=("lon", "lat"))
        assert_allclose(run().dilatation, DILATATION, rtol=1e-4)

    @pytest.mark.parametrize(
        ("second", "options", "message"),
        [
            ({"names": list("uvwxyz")}, [], "0 station names in common"),
            ({"names": list("BBCDEF")}, [], "station B is on lines 2, 3"),
            ({"labels": ("northing", "easting")}, [], "mirror image"),
            ({"sigma": 2}, [], "--sigma-units"),
            ({"sigma": [0.001] * 5 + [np.nan]}, [], "station F has no sigma"),
            ({}, ["--stable", "B,Z"], "--stable names Z"),
            ({}, ["--stable", "B"], "two or more stable"),
            ({}, ["--find-stable"], "needs the errors of both epochs"),
            ({}, ["--find-stable", "--align", "none"], "Omit --align none"),
            ({}, ["--covariance-order", "enen"], "no covariance to describe"),
            ({}, ["--covariance-first", "a.csv"], "neither a square matrix"),
            ({}, ["--triangle", "B,C"], "three different"),
            ({}, ["--table", "a.csv"], "overwrite an input"),
        ],
    )
    def test_bad_input_is_one_message(self, second, options, message, capsys, tmp_path):
        write("a.csv", NETWORK)
        write("b.csv", MOVED, **second)
        assert main(["deform", "a.csv", "b.csv", *options]) == 1
        assert message in capsys.readouterr().err
        assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.usefixtures("no_figure")
def test_true_axes_turn_azimuths_and_displacements_but_keep_the_strain():
    place = 1e6 - 1e6j  # on this polar map, true north is 45° left of the map's
    write("a.csv", NETWORK + place, sigma_east=0.001, sigma_north=0.003)
    write("b.csv", MOVED + place, sigma_east=0.001, sigma_north=0.003)
    results = {}
    for axes in ("grid", "true"):
        options = ["--crs", "EPSG:3413", "--align", "none", "--displacements", "moves.csv"]
        results[axes] = run(*options, "--axes", axes), pd.read_csv("moves.csv")
    (flat, along), (true, moves) = results.values()
    assert_allclose(true.dilatation, DILATATION, rtol=2e-3)
    assert_allclose(true.dilatation_std.sort_values(), flat.dilatation_std.sort_values(), rtol=2e-3)
    assert_allclose(true.azimuth_e1, 135, atol=0.1)
    assert_allclose([moves.east, -moves.north], [along.east / 2**0.5] * 2, rtol=0.03, atol=1e-6)
