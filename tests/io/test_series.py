"""Positions through time, and lists of steps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geogrid as gg
from geogrid.cli import main
from geogrid.io.series.steps import read_steps

pytestmark = pytest.mark.filterwarnings("ignore:No place is known")
TENV3 = (
    "AAAA 20JAN0{0} 2020.0000 5884{0} 2086 3 91.1 {1} 32 0.5 36 0.7 0.0 0.002 0.001 0.008 "
    "0.0 0.0 0.0 29.6 -268.9 36.7\n"
)


def write(folder, text, name="A.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    ("name", "station", "day", "values", "longitude"),
    [
        (
            "cascadia_series/ALBH.pbo.nam08.csv",
            "ALBH",
            "1996-01-02",
            [-0.8, -1.48, 0.41, 1.29],
            -123.487,
        ),
        (
            "series_formats/P156.pbo.final_igs08.pos",
            "P156",
            "2006-06-08",
            [62.65, -122.8, 2.76, 2.46],
            -123.906,
        ),
        (
            "series_formats/bjfsCleanUnf.neu",
            "BJFS",
            "1999-10-22",
            [-145.8, 53.7, -20.4, 5.1],
            np.nan,
        ),
        (
            "houston_series/MRHK_GOM20_neu_cm.col",
            "MRHK",
            "2014-05-25",
            [0.395, 2.037, -0.516, 0.255],
            np.nan,
        ),
    ],
)
def test_real_files(data_file, name, station, day, values, longitude):
    row = gg.read_series(data_file(name)).sel(station=station, time=day)
    assert_allclose([row.east, row.north, row.up, row.sigma_east], values)
    assert_allclose(row.longitude, longitude, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*repeated days")
def test_three_formats_of_one_station_agree(data_file):
    tenv3, tenv, jpl = (
        gg.read_series(data_file(f"series_formats/LHAS.{ending}")).to_dataframe()
        for ending in ("tenv3", "tenv", "series")
    )
    assert_allclose(tenv3[list(tenv)[:6]], tenv.iloc[:, :6], atol=0.4)
    assert ((tenv3 - jpl).std()[["east", "north", "up"]] < [2, 2, 12]).all()


@pytest.mark.parametrize("decimals", [3, 4])
def test_rounded_decimal_years_keep_their_days(tmp_path, decimals):
    days = pd.date_range("2015", "2018")
    ngl = 2000 + (days - pd.Timestamp("2000")).days / 365.25
    midnight = days.year + (days.day_of_year - 1) / (365 + days.is_leap_year)
    for years in (ngl, midnight, midnight + 0.5 / 366):
        text = "year,up_mm\n" + "".join(f"{year:.{decimals}f},0\n" for year in years)
        assert (gg.read_series(write(tmp_path, text)).time == days).all()


def test_the_integer_of_tenv3_may_be_reset(tmp_path):
    series = gg.read_series(
        write(tmp_path, TENV3.format(1, "5 0.999") + TENV3.format(2, "6 0.001"))
    )
    assert_allclose(series.east[:, 0], [0, 2])
    assert_allclose(series.longitude, 91.1)


@pytest.mark.parametrize(
    "text",
    [
        "A time series\nsite,date,value\n01,2020-01-02,2\nNA,2020-01-01,3\n01,2020-01-01,1\n",
        "# site year up(mm)\n01 2020.0014 10\n01 2020.0041 20\nNA 2020.0014 30\n",
        "date;01;NA\n20200101;1;3\n20200102;2;\n",
        "mjd,01_east,01_up,NA_up\n58849,0,1,3\n58850,0,2,\n",
        "site,20200101,20200102,20200103\n01,1,2,\nNA,3,,\n",
    ],
)
def test_long_and_wide_tables(tmp_path, text):
    places = write(tmp_path, "station,lon,lat\nNA,350,40\n01,30,41\n", "places.csv")
    series = gg.read_series(write(tmp_path, text), units="cm", stations=places)
    up = series.up.sel(time=["2020-01-01", "2020-01-02"], station=["01", "NA"])
    assert_allclose(up, [[10, 30], [20, np.nan]])
    assert_allclose(up.longitude, [30, -10])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,up\n2020-01-01,1\n", "no unit for up"),
        ("date,up_mm\n1/2/2020,1\n", "day or the month first"),
        ("date,up_mm\n2020-01-01,1\n2020-13-01,1\n", "2020-13-01 is not a date"),
        ("date,up_mm\n2020-01-01,x\n", "Correct the cell"),
        ("date,lon,lat,up_mm\n2020-01-01,1,1,1\n2020-01-01,2,1,1\n", "several places"),
        ("date,east_gps_mm,north_gps_mm\n2020-01-01,1,2\n", "east_gps_mm is unclear"),
        ("lon,lat,ve,vn\n1,2,3,4\n", "not a time series"),
        (TENV3.format(1, "5 0.9") + TENV3.format(2, "5 0.9")[:60], "row 2 is cut short"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        gg.read_series(write(tmp_path, text))


def test_nothing_in_a_folder_is_dropped_in_silence(tmp_path):
    rows = "date,up_mm\n2020-01-01,1\n2020-01-01,3\n"
    for name, text in {"A.IGS14.csv": rows, "A.txt": rows, "B.NAM08.csv": rows, "C": "?"}.items():
        write(tmp_path, text, name)
    with pytest.warns(UserWarning, match="Passed over|repeated|longest|frames|No place") as caught:
        assert_allclose(gg.read_series(tmp_path).up, [[2, 2]])
    said = " ".join(str(each.message) for each in caught)
    for words in ("Passed over C", "repeated days", "A.txt (kept", "frames differ", "No place"):
        assert words in said


def test_steps(tmp_path, data_file):
    listed = read_steps(data_file("series_formats/steps.txt"))
    assert (len(listed), listed.magnitude.count()) == (184, 63)
    assert listed.iloc[-1].tolist() == ["P156", pd.Timestamp("2024-12-05"), 7]
    table = read_steps(write(tmp_path, "site,date\n01,2020-01-02\n"))
    assert table.iloc[0, :2].tolist() == ["01", pd.Timestamp("2020-01-02")]
    pd.testing.assert_frame_equal(read_steps(table), table)
    with pytest.raises(ValueError, match="station and time"):
        read_steps(table[["time"]])


def test_the_command_writes_what_the_reader_of_velocities_takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2020", periods=160, freq="7D")
    noise = np.random.default_rng(0).normal(0, 1, (160, 2))
    table = pd.DataFrame(np.outer(np.arange(160) * 7 / 365.25, [10, -5]) + noise, days, ["e", "n"])
    table.assign(lon=30, lat=40).to_csv("SIM1.csv", index_label="date")
    assert main(["velocities", "SIM1.csv", "--units", "mm", "--plot", "SIM1.svg"]) == 0
    assert_allclose(gg.read_velocities("velocities.csv")[["east", "north"]], [[10, -5]], atol=0.5)
    assert "Residual" in (tmp_path / "SIM1.svg").read_text()
    assert main(["velocities", "SIM1.csv", "--units", "mm", "-o", "SIM1.csv"]) == 1
