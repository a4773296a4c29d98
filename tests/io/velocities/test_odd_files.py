"""Spare columns, switches, positions kept apart, and files that are no tables of stations."""

import numpy as np
import pytest

from geogrid.io.scalars import read_scalar_table
from geogrid.io.velocities import read_velocity_table

HORIZONTAL = "{longitude} {latitude} {east} {north}"
SIGMAS = "{sigma_east} {sigma_north}"
GLOBK = f"{HORIZONTAL} 0 0 {SIGMAS} " + "{correlation} {up} 0 {sigma_up} {station}"


@pytest.mark.parametrize(
    ("header", "row", "message", "lost"),
    [
        ("", GLOBK.replace("sigma_up", "up"), "sigma_up repeats up", "sigma_up"),
        ("", GLOBK.replace("{sigma_up", "-{sigma_up"), "sigma_up is negative", "sigma_up"),
        ("", f"{HORIZONTAL} {{up}} {SIGMAS} {{up}}", "sigma_up repeats up", "sigma_up"),
        ("", GLOBK.replace("correlation", "north"), "every correlation", "correlation"),
        ("lon lat ve vn se sn vu", f"{HORIZONTAL} {SIGMAS} tbd", "up is not a number", "up"),
        ("lon lat ve vn se sn vu(ft/yr)", f"{HORIZONTAL} {SIGMAS} {{up}}", "ft/yr is not", "up"),
    ],
)
def test_a_bad_spare_column_costs_only_itself(
    read_text, written, assert_network, header, row, message, lost
):
    with pytest.warns(UserWarning, match=message):
        table = read_text(f"{header}\n{written(row)}")
    assert_network(table, "sigma_east", "sigma_north")
    assert not table[lost].fillna(0).any()


def test_zero_verticals_after_a_change_of_frame(read_text, written, network):
    shifted = network.assign(up=(1.4 * np.sin(np.radians(network.latitude))).round(3), sigma_up=3)
    assert read_text(written(GLOBK, shifted))["up"].isna().all()
    assert read_text(written(GLOBK, network.assign(sigma_up=3)))["up"].notna().all()


@pytest.mark.parametrize(
    "header",
    [
        "",
        "lon lat east_vel north_vel east_sig north_sig corr n flag name",
        "x y ve vn se sn c n tog id",
    ],
)
def test_stations_that_are_switched_off(read_text, written, network, assert_network, header):
    row = f"{HORIZONTAL} {SIGMAS} " + "{correlation} 0 {use} {station}"
    table = read_text(f"{header}\n{written(row, network.assign(use=[1] * 5 + [0] * 7))}")
    assert_network(table, "station", "sigma_north", expected=network[:5])
    assert "Left out 7 rows (S005," in " ".join(table.attrs["notes"])


def test_a_flag_that_may_mark_the_bad_stations(read_text, written, network):
    rows = written(HORIZONTAL + " {flag}", network.assign(flag=[1] * 2 + [0] * 10))
    with pytest.warns(UserWarning, match="Kept all rows.*use=flag"):
        assert len(read_text(f"lon lat ve vn flag\n{rows}")) == 12
    assert len(read_text(f"lon lat ve vn flag\n{rows}", columns="use=flag")) == 2
    assert len(read_text("lon lat ve vn flag\n" + written(HORIZONTAL + " 0"))) == 12


def test_other_names_of_errors(read_text, written, network, assert_network):
    rows = written(f"{HORIZONTAL} {SIGMAS}")
    assert_network(read_text(f"lon lat ve vn E_e E_n\n{rows}"), "sigma_east", "sigma_north")
    with pytest.warns(UserWarning, match="If p and q are.*sigma_east=5,sigma_north=6"):
        read_text(f"lon lat ve vn p q\n{rows}")
    table = read_text("lon lat ve vn sma smi az\n" + written(HORIZONTAL + " 0.8 0.3 90"))
    np.testing.assert_allclose(table[["sigma_east", "sigma_north"]], [[0.8, 0.3]] * 12)
    with pytest.warns(UserWarning, match="taken as circles"):
        table = read_text("lon lat ve vn sma smi\n" + written(HORIZONTAL + " 0.7 0.1"))
    np.testing.assert_allclose(table["sigma_north"], 0.5)


def test_positions_in_a_crd_file(tmp_path, read_text, written, network, assert_network):
    rates = "Site Vn Ve\n" + written("{station} {north} {east}")
    with pytest.raises(ValueError, match=r"beside this one as net\.CRD"):
        read_text(rates, "net.vel")
    places = written("{station} {latitude} {longitude}", network[-2::-1])
    (tmp_path / "NET.crd").write_text(f"Site Lat Lon\n{places}")
    with pytest.warns(UserWarning, match="line 13: the station has no position"):
        assert_network(read_text(rates, "net.vel"), "station", expected=network[:-1])


def epochs(row):
    return "".join(row.format(n=n, x=0.3 * (n % 3), y=n * n / 7) + "\n" for n in range(1, 7))


@pytest.mark.parametrize("read", [read_velocity_table, read_scalar_table])
@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("Decimal-Year NS(cm) EW(cm) UD(cm)\n" + epochs("2014.{n} {x} {y} 1"), "time series"),
        (epochs("2014.0{n} {x} {y} {x}"), "time series"),
        ("date,east,north,up\n" + epochs("2020-01-0{n},{x},{y},1"), "time series"),
        (
            "site,lon,lat,date,east_mm,north_mm,up_mm\n"
            + epochs("A,30,40,202{n}-01-01,{x},{y},{y}\nB,31,41,202{n}-01-01,{y},{x},{y}"),
            "time series",
        ),
        (
            "site lon lat date up_mm\n" + epochs("A 30 40 2020.{n} {x}\nB 31 41 2020.{n} {y}"),
            "series",
        ),
        (epochs("A 30 40 2020.{n} {x}\nB 31 41 2020.{n} {y}"), "time series"),
        ("lon,lat,20200101,20200113,20200125\n" + epochs("3{n},40,0,{x},{y}"), "time series"),
        ("> Alder\n30.1 40.1\n30.2 40.4\n> Birch\n30.5 40.1\n30.6 40.4\n", "--fault-map"),
        ('{"features": [{"geometry": {"type": "LineString"}}]}', "--fault-map"),
        ("II*\0\1\2\3", "a grid.*--insar"),
        ("CDF\1\0\0", "a grid.*--insar"),
    ],
)
def test_other_kinds_of_file_are_named(tmp_path, read, content, advice):
    (tmp_path / "file").write_text(content)
    with pytest.raises(ValueError, match=advice):
        read(tmp_path / "file")


@pytest.mark.parametrize(
    "content",
    [
        "date,lon,lat,up_mm\n" + epochs("2020-01-0{n},3{n},40,{y}"),
        "lon,lat,epoch,rate\n" + epochs("30,40,201{n},{y}\n31,41,201{n},{x}"),
        epochs("20{n}0.5 {y} {x}"),
    ],
)
def test_dates_alone_make_no_time_series(tmp_path, content):
    (tmp_path / "file").write_text(content)
    assert len(read_scalar_table(tmp_path / "file")[0].data) >= 6
