"""`geogrid history` on a simulated network that stretches suddenly in the middle of 2020."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

from geogrid.cli import main
from geogrid.cli.dates import choose_dates

DAYS = pd.date_range("2020-01-01", "2020-12-31", freq="5D")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-0.25, 0.25, (2, 14, 1))
    event = np.clip((DAYS.day_of_year.to_numpy() - 180) / 15, 0, 1)
    east, north, up = rng.normal(0, 0.2, (3, 14, DAYS.size))
    east += 111.32 * np.cos(np.radians(30)) * x * 0.5 * event  # 500 nanostrain
    columns = {"station": np.c_[[f"S{i}" for i in range(14)]], "date": DAYS.to_numpy()}
    columns |= {"lon": 50 + x, "lat": 30 + y, "east": east, "north": north, "up": up}
    frame = pd.DataFrame({k: np.broadcast_to(v, east.shape).ravel() for k, v in columns.items()})
    path = tmp_path_factory.mktemp("series") / "simulated.csv"
    frame.to_csv(path, index=False)
    frame.drop(columns=["east", "north"]).to_csv(path.with_stem("up"), index=False)
    return path


@pytest.fixture
def run(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(options, status=0, file=table):
        code = main(["history", str(file), "--units", "mm", "-I", "0.05", *options.split()])
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed.out + printed.err

    return run


def test_the_cube_has_the_event_and_other_programs_read_it(run):
    said = run("--times 2020-06,2020-09 --exclude s3 --save-model model.nc --plot maps.png")
    assert "Left out by name: S3" in said
    assert "strongest events" in said
    cube = xr.load_dataset("history.nc")
    assert cube.exx.median(["latitude", "longitude"]).values == pytest.approx([0, 500], abs=80)
    assert cube.indexes["time"].month.tolist() == [6, 9]
    assert (cube.since == DAYS[0]).all()
    assert "vertical_component" not in cube
    assert np.asarray(Image.open("maps.png").convert("L")).std() > 10
    assert main(["grid", "model.nc", "-I", "0.1"]) == 0
    if shutil.which("gdalinfo") and shutil.which("gmt"):
        gdal = subprocess.check_output(["gdalinfo", "NETCDF:history.nc:exx"], text=True)
        assert "NETCDF_DIM_time=92" in gdal
        assert "WGS 84" in gdal
        gmt = subprocess.check_output(["gmt", "grdinfo", "-C", "-L0", "history.nc?exx[1]"])
        assert float(gmt.split()[6]) == pytest.approx(cube.exx[1].max().item(), rel=1e-5)


def test_rates_of_a_scalar_as_zarr_and_an_animation(run, table):
    said = run("--every 3mo --rate -o up.zarr --plot up.gif", file=table.with_stem("up"))
    assert "No event stands out" in said
    cube = xr.load_dataset("up.zarr", engine="zarr")
    assert cube.scalars.units == "mm/yr"
    assert cube.since.dt.month.values.tolist() == [1, 4, 7]
    with Image.open("up.gif") as animation:
        assert animation.n_frames == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o cube.tif", "cannot hold a time axis"),
        ("--times 2021-06", "from 2020-01-01 to 2020-12-31"),
        ("--times soon", "--times takes dates"),
        ("--times 2020-06 --every 1mo", "Give one of them"),
        ("--times 2020-06 --rate", "--rate needs two dates"),
        ("--every 1m", "7d, 1mo, 1yr"),
        ("--start 2030", "leave no data"),
        ("--exclude S99", "no station S99"),
        ("--plot a.png --panel vertical_component", "--panel takes dilatation"),
    ],
)
def test_mistakes_are_refused_before_the_fit(run, monkeypatch, options, message):
    monkeypatch.delattr("geogrid.TimeKriging.fit_series")
    assert message in run(options, status=1)
    assert not list(Path().iterdir())


def test_default_dates_are_round_and_since_starts_the_first_rate():
    days = pd.date_range("1996-02-11", "2017-03-25")
    dates, since = choose_dates(days, None, None, None, rate=False)
    assert (len(dates), set(dates.strftime("%m-%d")), since) == (42, {"01-01", "07-01"}, None)
    dates, since = choose_dates(days, None, "7d", "2017-03-10", rate=True)
    assert (since.day.tolist(), dates.day.tolist()) == ([10, 17], [17, 24])


def test_velocities_finds_a_station_in_any_case(table, tmp_path, capsys):
    files = ["-o", str(tmp_path / "v.csv"), "--plot", str(tmp_path / "s.png")]
    main(["velocities", str(table), "--units", "mm", "--station", "s3", *files])
    assert "days: S3 " in capsys.readouterr().err  # it is found, and is too short for a rate
