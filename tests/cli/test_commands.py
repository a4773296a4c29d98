"""``geogrid demo``, ``strain``, ``validate`` and ``fetch``, run as a user runs them."""

import hashlib
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread

from geogrid.cli import main, outputs
from geogrid.datasets import simulate_locked_fault

FAULT = simulate_locked_fault(stations=60, locking_depth=40e3, noise=0.1)
QUICK = "--method elastic --spacing 0.1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that has the simulated stations as fault.csv."""
    monkeypatch.chdir(tmp_path)
    FAULT.stations.to_csv("fault.csv", index=False)

    def run(line, status=0):
        code, printed = main(line.split()), capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


@pytest.mark.parametrize("method", ["kriging", "elastic", "triangulation"])
def test_a_saved_model_gives_the_same_grid_and_says_where_it_came_from(run, method):
    some_up = np.where(np.arange(60) % 4, FAULT.stations.east / 5, np.nan)
    FAULT.stations.assign(up=some_up, sigma_up=some_up * 0 + 0.3).to_csv("fault.csv", index=False)
    name = FAULT.stations.station[0]
    fit = f"strain fault.csv --method {method} --vertical --relative-to {name} -I 0.2 -o a.nc"
    run(f"{fit} --save-model model.nc")
    digest = hashlib.sha256(Path("fault.csv").read_bytes()).hexdigest()
    Path("fault.csv").unlink()
    run("grid model.nc -I 0.2 -o b.nc")
    first, second = xr.load_dataset("a.nc"), xr.load_dataset("b.nc")
    xr.testing.assert_allclose(second, first)
    assert first.command == second.model_command == f"geogrid {fit} --save-model model.nc"
    assert json.loads(first.input_files) == {"fault.csv": digest}
    assert second.model_input_files == first.input_files
    assert (list(json.loads(second.input_files)), second.relative_to) == (["model.nc"], name)
    assert "not a saved model" in run("grid a.nc", 1).err
    assert "would overwrite an input" in run("grid model.nc -o model.nc", 1).err


def relative_error(grid, name, shift=0):
    truth = FAULT.truth(np.meshgrid(grid.longitude - shift, grid.latitude))[name].to_numpy()
    return np.sqrt(np.nanmean((grid[name].to_numpy().ravel() - truth) ** 2) / np.mean(truth**2))


def test_demo_reports_its_true_error(run):
    printed = run("demo").out
    size, error = map(float, re.search(r"exy \S+ +(\S+) +(\S+)", printed).groups())
    grid = xr.load_dataset("demo.nc")
    # The truth in the same window, by Gauss-Hermite quadrature.
    offsets, weights = np.polynomial.hermite_e.hermegauss(5)
    offsets = offsets * grid.resolution / 2.355 / 111_195
    nodes = grid.exy[1::3, 1::3]
    x, y = np.meshgrid(nodes.longitude, nodes.latitude)
    truth = sum(
        a * b * simulate_locked_fault().truth((x + dx / np.cos(np.radians(y)), y + dy)).exy
        for a, dx in zip(weights / weights.sum(), offsets, strict=True)
        for b, dy in zip(weights / weights.sum(), offsets, strict=True)
    )
    assert error == pytest.approx(np.sqrt(np.mean((nodes.values.ravel() - truth) ** 2)), 0.01)
    assert error < 0.4 * size
    assert "Simulated" in grid.title
    assert imread("demo.png").std() > 0.1
    assert pd.read_csv("demo_stations.csv").station.str.startswith("SIM").all()


def test_strain_names_a_blunder_that_it_down_weights(run):
    stations = FAULT.stations.copy()
    stations.loc[20, "east"] += 30
    stations.to_csv("blunder.csv", index=False)
    printed = run("strain blunder.csv --spacing 0.5").out
    assert f"contradict them: {stations.station[20]}." in printed


@pytest.mark.parametrize("method", ["kriging", "elastic", "triangulation"])
def test_strain_with_defaults_finds_the_fault(run, method):
    printed = run(f"strain fault.csv --method {method} --region 29/31/39.4/40.6 --spacing 3m")
    grid = xr.load_dataset("fault_strain.nc")
    assert "Read 60 stations" in printed.out
    assert grid.exx.shape == (25, 41)
    assert relative_error(grid, "max_shear") < 0.2
    assert grid.max_shear_std.median() > 0
    truth = FAULT.truth(np.meshgrid(grid.longitude, grid.latitude)).max_shear.to_numpy()
    error = grid.max_shear - truth.reshape(25, 41)
    stated_to_actual = np.sqrt((grid.max_shear_std**2).mean() / (error**2).mean())
    if method == "triangulation":
        # These error bars are 3.5 times too narrow for the strain at a point. They are those of a
        # triangle's mean strain, and leave out how the strain varies inside the triangle.
        assert 0.2 < stated_to_actual < 1
    else:
        assert 0.7 < stated_to_actual < 1.65  # the 99% range for 20 independent errors


def test_strain_across_180_degrees(run):
    moved = FAULT.stations.assign(longitude=(FAULT.stations.longitude + 330) % 360 - 180)
    moved.to_csv("moved.csv", index=False)
    run(f"strain moved.csv {QUICK} -o moved.nc")
    grid = xr.load_dataset("moved.nc")
    assert 178 < grid.longitude[0] < 180 < grid.longitude[-1] < 182
    assert relative_error(grid, "exy", shift=150) < 0.3


def test_displacements_on_a_plane_with_verticals(run):
    easting, northing = np.random.default_rng(0).uniform(0, 5, (2, 20))
    table = {"x (km)": easting, "y (km)": northing, "ve": 0.2 * easting, "vn": -0.1 * northing}
    pd.DataFrame(table | {"vu": 0.3 * easting}).to_csv("slope.csv", index=False)
    run("strain slope.csv --units cm --method triangulation --vertical --spacing 250m -o s.nc")
    node = xr.load_dataset("s.nc").sel(easting=2500, northing=2500)
    assert node.exx.units == "1e-9"
    assert [node.exx, node.eyy, node.vertical_component] == pytest.approx([2000, -1000, 7.5])


def test_faults_turn_strain_into_slip(run):
    east = np.where(FAULT.stations.latitude > 40, 5.0, -5.0)
    FAULT.stations.assign(east=east, north=0.0).to_csv("creep.csv", index=False)
    line = {"type": "LineString", "coordinates": [[27, 40], [33, 40]]}
    Path("fault.geojson").write_text(json.dumps(line))
    printed = run("strain creep.csv --faults fault.geojson --spacing 0.07 -o blocks.nc")
    assert float(re.search(r"\| \d +(\S+) ±", printed.out)[1]) == pytest.approx(10, abs=0.1)
    assert xr.load_dataset("blocks.nc").max_shear.max() < 5  # without the fault, hundreds
    assert "Best: kriging with faults" in run("validate creep.csv --faults fault.geojson").out


def test_large_grids_and_clusters_give_the_same_values(run, monkeypatch):
    from distributed import LocalCluster

    run(f"strain fault.csv {QUICK} -o whole.nc")
    monkeypatch.setattr(outputs, "_CHUNK", 16)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        run(f"strain fault.csv {QUICK} -o cluster.nc --scheduler {cluster.scheduler_address}")
        assert cluster.workers[0].state.executed_count > 0
    monkeypatch.setattr(outputs, "_NODES_IN_MEMORY", 100)
    run(f"strain fault.csv {QUICK} -o chunks.nc")
    for name in ("cluster.nc", "chunks.nc"):
        xr.testing.assert_allclose(xr.load_dataset(name), xr.load_dataset("whole.nc"))


def test_validate_ranks_and_names_the_blunder(run):
    stations = FAULT.stations.copy()
    middle = np.hypot(stations.longitude - 30, stations.latitude - 40).idxmin()
    stations.loc[middle, ["station", "north"]] = "0012", stations.north[middle] + 8
    stations.to_csv("blunder.csv", index=False)
    printed = run("validate blunder.csv -o residuals.csv --plot residuals.png").out
    table = pd.read_csv("residuals.csv")
    shared = table.dropna().groupby("line").filter(lambda rows: len(rows) == 3)
    errors = (shared.east_residual**2 + shared.north_residual**2).groupby(shared.method).mean()
    assert f"Best: {errors.idxmin()}" in printed
    assert re.search(r"sigmas\n  0012 ", printed)
    assert set(table.station[table.outlier & (table.method == "kriging")]) == {"'0012"}
    assert imread("residuals.png").std() > 0.05


def test_validate_a_scalar_in_folds(run):
    printed = run("validate fault.csv --scalar --columns value=east,sigma=sigma_east --cv 2").out
    assert "Each of 2 folds left out in turn, with parameters estimated anew" in printed
    assert float(re.search(r"multiquadric +(\S+)", printed)[1]) < FAULT.stations.east.std() / 5


def test_fetch_prints_only_the_path(run, data_file):
    path = data_file("khorrami_2019.raw")
    assert Path(run("fetch iran").out.strip()).samefile(path)


def test_skipped_rows_are_plain_warnings(run):
    with open("fault.csv", "a") as file:
        file.write("LOST,30,40,,1,0.1,0.1\n")
    assert run(f"strain fault.csv {QUICK}").err == "Warning: fault.csv: Skipped line 62: no east.\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("strain nowhere.vel", "There is no file nowhere.vel"),
        ("strain .", "is a folder"),
        ("strain fault.csv -o fault.csv", "would overwrite an input"),
        ("validate fault.csv -o link.csv", "would overwrite an input"),
        ("strain fault.csv -o a.tif --plot a.tif", "would overwrite another output"),
        ("strain fault.csv -o lost/a.nc", "there is no folder"),
        ("strain fault.csv -o a.xlsx", "End it in one of .nc"),
        ("strain fault.csv --plot a.doc", "End it in one of .png"),
        ("strain fault.csv --region 1/2/3", "W/E/S/N"),
        ("strain fault.csv --vertical", "has no verticals"),
        ("strain fault.csv --method elastic --faults fault.csv", "needs --method kriging"),
        ("strain fault.csv --faults fault.csv", "GeoJSON"),
        ("strain two.csv", "three places or more"),
        ("validate fault.csv --cv 1", "--cv takes"),
        ("fetch atlantis", "no sample called"),
    ],
)
def test_a_failure_is_one_line_and_changes_nothing(run, line, message):
    FAULT.stations[:2].to_csv("two.csv", index=False)
    Path("link.csv").symlink_to("fault.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert re.fullmatch(f"Error: .*{message}.*\n", run(line, status=1).err)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_a_write_leaves_the_earlier_file(tmp_path, number):
    script = f"""
import signal, sys
from pathlib import Path
from geogrid import cli
from geogrid.io.atomic import replacing

@cli.app.command()
def write():
    with replacing(Path("grid.nc")) as draft:
        draft.write_text("half")
        signal.raise_signal({int(number)})

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(cli.main(["write"]))
"""
    (tmp_path / "grid.nc").write_text("earlier")
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.returncode == 128 + number
    assert b"Traceback" not in run.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
