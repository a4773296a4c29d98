"""Parquet gives what a CSV of the same table gives. The files are simulated."""

import sys
from decimal import Decimal

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geogrid as gg
from geogrid.cli import main
from geogrid.io.columns import Column
from geogrid.io.scalars import read_scalar_table
from geogrid.io.series.steps import read_steps
from geogrid.io.table import STATION, read_table


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def frame():
    x, y, east, north = np.random.default_rng(0).uniform(1, 3, (4, 24))
    columns = {"site": [f"{i:04}" for i in range(24)], "lon": 50 + x, "lat": 30 + y}
    return pd.DataFrame(columns | {"ve (cm/yr)": east, "vn (cm/yr)": north})


def assert_as_csv(path, frame):
    frame.to_csv("same.csv", index=False)
    expected = gg.read_velocities("same.csv")
    pd.testing.assert_frame_equal(gg.read_velocities(path), expected, check_exact=True)


def write_parts(frame, folder):
    folder.mkdir()
    (folder / "_SUCCESS").touch()
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), 12)):
        frame.iloc[rows].to_parquet(folder / f"part.{number}.parquet", index=True)
    return folder


def test_a_file_is_known_by_its_content_and_its_index_is_a_column(frame, tmp_path):
    frame.astype({"site": "category", "lat": "Float64"}).set_index("site").to_parquet("a.txt")
    assert_as_csv("a.txt", frame)
    frame.drop(columns="site").set_index(pd.RangeIndex(5, 29, name="id")).to_parquet("b")
    assert_as_csv("b", frame.assign(site=range(5, 29)))
    (tmp_path / "text").write_text("PAR1 2.5\nPAR2 3.5\n")
    table = read_table("text", [STATION, Column("value")], layouts=["station value"])
    assert table.data["station"].tolist() == ["PAR1", "PAR2"]


def test_parts_and_partitions(frame, tmp_path):
    assert_as_csv(write_parts(frame, tmp_path / "parts"), frame)
    frame.to_parquet("hive", partition_cols=["site"])
    assert_as_csv("hive", frame)
    frame.drop(columns="lat").to_parquet("parts/part.3.parquet")
    with pytest.raises(ValueError, match=r"part\.3\.parquet has other columns"):
        gg.read_velocities("parts")
    (tmp_path / "parts/part.3.parquet").write_bytes(b"")
    with pytest.raises(ValueError, match=r"part\.3\.parquet is not a Parquet part"):
        gg.read_velocities("parts")


def test_types_and_gaps():
    columns = {
        "a": [Decimal("0.1"), Decimal("1234567.891"), None, Decimal(1)],
        "b": np.array([0.1, 2, 3, np.inf], "float32"),
        "c": pd.array([1, None, 3, 4], "Int16"),
        "d": ["1,5", "2,5", None, None],
        "date": pd.to_datetime(["2020-01-01", "2020-07-02", None, None], utc=True),
    }
    pd.DataFrame(columns | {"nested": [[1]] * 4}).to_parquet("types")
    schema = [Column(name, required=name in "ab") for name in "abcd"]
    table = read_table("types", [*schema, Column("date", kind="date")])
    expected = [[0.1, float(np.float32(0.1)), 1, 1.5, 2020], [1234567.891, 2, np.nan, 2.5, 2020.5]]
    np.testing.assert_array_equal(table.data, expected)
    assert table.warnings == ["Skipped line 3: no a.", "Skipped line 4: b is not a number ('inf')."]


def test_a_placeholder_is_known_in_float32(frame):
    frame[["lon", "lat"]].assign(z=np.float32([-999.9, *range(23)])).to_parquet("a")
    assert "line 1: the value is a placeholder" in read_scalar_table("a")[0].warnings[0]


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_geoparquet(frame, encoding):
    points = geopandas.points_from_xy(frame["lon"], frame["lat"], crs=4326).to_crs(32639)
    points[2] = None
    layer = geopandas.GeoDataFrame(frame.assign(lon=0.0), geometry=points)
    layer.to_parquet("a", geometry_encoding=encoding)
    with pytest.warns(UserWarning, match="Skipped line 3"):
        table = gg.read_velocities("a")
    assert table.attrs["file_crs"] == "EPSG:32639"
    np.testing.assert_allclose(table[["longitude", "latitude"]], frame[["lon", "lat"]].drop(2))


def test_series_and_steps(frame, tmp_path):
    days = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=3), "up (mm)": [1, None, 3]})
    long = frame[["site", "lon", "lat"]].round(5).merge(days, how="cross")
    long.to_csv("a.csv", index=False)
    long.set_index(["site", "date"]).to_parquet("a")
    points = geopandas.points_from_xy(long["lon"], long["lat"], crs=4326)
    geopandas.GeoDataFrame(long.drop(columns=["lon", "lat"]), geometry=points).to_parquet("geo")
    for path in ("a", "geo", write_parts(long, tmp_path / "parts")):
        xr.testing.assert_equal(gg.read_series(path), gg.read_series("a.csv"))
        pd.testing.assert_frame_equal(read_steps(path), read_steps("a.csv"))


def test_a_command_reads_parts_and_says_what_is_wrong(frame, tmp_path, capsys, monkeypatch):
    def run(name, status):
        options = [
            "--columns",
            "value=ve",
            "--method",
            "triangulation",
            "-I",
            "0.5",
            "-o",
            "out.nc",
        ]
        assert main(["surface", name, *options]) == status
        return " ".join("".join(capsys.readouterr()).split())

    write_parts(frame, tmp_path / "parts")
    assert "Parquet" in run("parts", 0)
    (tmp_path / "out.nc").unlink()
    (tmp_path / "cut").write_bytes(frame.to_parquet()[:-20])
    assert "damaged" in run("cut", 1)
    frame[:0].to_parquet("empty")
    assert "has no rows" in run("empty", 1)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install pyarrow" in run("parts", 1)
