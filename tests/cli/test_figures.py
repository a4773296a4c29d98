"""The choice of stations, their scatter and outliers, and the options of the figure."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from matplotlib.text import Text
from numpy.testing import assert_allclose

import geogrid as gg
from geogrid.cli import figures, main
from geogrid.cli.stations import report_outliers
from geogrid.io.table import Table

SCATTER = 0.5
COMMANDS = ["surface up.csv --method triangulation -I 0.1", "validate up.csv --scalar"]
COMMANDS += ["strain in.csv --method triangulation -I 0.1"]


def network():
    """Stations 0.1° apart, from S00 at 30° E, 40° N, along rows to S63. Their noise is SCATTER."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(8), np.arange(8)))
    east, north, up = np.random.default_rng(0).normal([y, x, 8 * np.sin(x / 3)], SCATTER)
    columns = {"longitude": 30 + x / 10, "latitude": 40 + y / 10, "east": east, "north": north}
    return pd.DataFrame({"station": [f"S{n:02}" for n in range(64)], **columns, "up": up})


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command on in.csv or up.csv. The figures are kept in `run.figures`, and not written."""
    monkeypatch.chdir(tmp_path)

    def run(line, stations=None, status=0):
        stations = network() if stations is None else stations
        stations.drop(columns="up").to_csv("in.csv", index=False)
        stations.drop(columns=["east", "north"]).to_csv("up.csv", index=False)
        extra = [] if line.startswith("grid") else ["--units", "mm/yr", "--crs", "EPSG:4326"]
        code, printed = main([*line.split(), *extra]), capsys.readouterr()
        assert code == status, printed.err
        return printed

    run.figures = []
    monkeypatch.setattr(figures, "save_figure", lambda figure, _: run.figures.append(figure))
    return run


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


@pytest.mark.parametrize("method", ["multiquadric", "kriging"])
def test_the_scatter_is_printed_drawn_and_added_to_a_sites_error(run, method):
    Path("sites.txt").write_text("30.35 40.35\n")
    options = "-I 0.05 --points sites.txt --plot map.png"
    line = f"surface up.csv --method {method} {options} --label Sinking --title Town"
    out = run(f"{line} --save-model model.nc").out
    grid, table = xr.load_dataset("up_surface.nc"), pd.read_csv("up_surface_points.csv")
    assert grid.scalars_scatter == pytest.approx(SCATTER, rel=0.3)
    assert_allclose(table.scalars_site_std, np.hypot(table.scalars_std, grid.scalars_scatter))
    sentence = f"scatter about the smooth field by {grid.scalars_scatter:.2g} mm/yr"
    assert sentence in out
    assert all(text in words(run.figures[0]) for text in (sentence, "(a) Sinking", "Town"))
    assert type(gg.load("model.nc")).__name__.lower() == method

    run(f"grid model.nc {options} --width 9cm")
    pd.testing.assert_frame_equal(pd.read_csv("model_grid_points.csv"), table)
    assert sentence in words(run.figures[1])
    assert run.figures[1].get_figwidth() == pytest.approx(9 / 2.54)


def test_the_scatter_of_velocities_is_that_of_the_median_sigma(run):
    Path("sites.txt").write_text("30.35 40.35\n")
    stations = network().assign(sigma_east=0.1, sigma_north=0.1)  # five times too small
    assert "median sigma" in run("strain in.csv -I 0.1 --points sites.txt", stations).out
    table = pd.read_csv("in_strain_points.csv")
    scatter = np.sqrt(table.north_component_site_std**2 - table.north_component_std**2)
    assert scatter[0] == pytest.approx(SCATTER, rel=0.3)


def test_a_blunder_is_named_by_its_station_when_rows_before_it_are_left_out(run):
    stations = network()
    stations.loc[27, "up"] += 15
    out = run("surface up.csv --method kriging -I 0.1 --exclude S03", stations).out
    assert "Down-weighted, since their neighbours contradict them: S27." in out


@pytest.mark.parametrize(
    ("names", "rows", "expected"),
    [
        (["A", "B", "B", ""], [0, 2, 3, 3], "line 5, B (line 4), A."),
        (None, [1, 2], "lines 4, 3."),
        (list("ABCDEFGHIJ"), range(10), "J, I, H, G, F, E, D, C and 2 more, 10 in all."),
    ],
)
def test_suspects_are_named_with_the_worst_first(capsys, names, rows, expected):
    data = pd.DataFrame({"station": names} if names else {}, 2 + np.arange(len(names or "abc")))
    outliers = pd.DataFrame({"station": rows, "component": "east", "factor": rows})
    report_outliers(SimpleNamespace(outliers_=outliers), Table(Path(), data), down_weighted=False)
    out = capsys.readouterr().out
    assert f"Kept at full weight, although their neighbours contradict them: {expected}" in out


@pytest.mark.parametrize("command", COMMANDS)
def test_stations_are_left_out_by_name_by_circle_and_by_region(run, command):
    # A step is 8.5 km to the east and 11.1 km to the north.
    options = "--exclude s00,line3 --exclude 30.2/40.2/10km -R 30/30.3/40/40.7 --fit-within 10km"
    output = "-o out.csv" if "validate" in command else "--save-model model.nc"
    out = run(f"{command} {options} {output}").out
    assert "Left out 2 by name: S00, S01." in out
    assert "Left out 3 in the circle 30.2/40.2/10km: S17, S18, S19." in out
    assert "Left out 24 beyond 10 km from the region: S05, S06, S07, S13," in out
    assert "Stations that are fitted: 35 of 64." in out
    if "validate" in command:
        assert pd.read_csv("out.csv").station.nunique() == 35
    else:
        assert len(gg.load("model.nc")._fit.domain.positions) == 35


def test_a_station_outside_the_region_can_still_hold_the_frame(run):
    run(f"{COMMANDS[2]} --relative-to S63 -R 30/30.3/40/40.3 --fit-within 0")
    assert xr.load_dataset("in_strain.nc").relative_to == "S63"


def test_an_overlay_is_drawn_and_changes_no_number(run):
    to_utm = pyproj.Transformer.from_crs(4326, 32636, always_xy=True)
    road = shapely.LineString(np.column_stack(to_utm.transform([30.1, 30.6], [40.1, 40.5])))
    crs = '"crs": {"type": "name", "properties": {"name": "EPSG:32636"}}'
    Path("road.json").write_text(f"{{{crs}, {shapely.to_geojson(road)[1:]}")
    run(f"{COMMANDS[2]} -o bare.nc")
    run(f"{COMMANDS[2]} --plot map.pdf --panel dilatation --overlay road.json")
    xr.testing.assert_equal(xr.load_dataset("bare.nc"), xr.load_dataset("in_strain.nc"))
    ((ax,),) = [figure.axes for figure in run.figures]
    assert ax.get_title("left") == "Dilatation rate"
    assert ax.figure.get_figwidth() == pytest.approx(85 / 25.4)
    (line,) = [each for each in ax.lines if each.get_label() == "_outlines"]
    assert_allclose(line.get_xydata(), [[30.1, 40.1], [30.6, 40.5]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--exclude S01,S99", "names S99, which is no station"),
        ("--exclude 40.2/30.2/10km", "holds no station"),
        ("--exclude 30.2/40.2/10", "a unit on the radius"),
        ("--exclude 30.2/40.2", "as X/Y/RADIUS"),
        ("--exclude 30.2/40.2/500km", "leaves 0 of the 64"),
        ("--fit-within 10km", "Give --region too"),
        ("--fit-within 10 -R 30/31/40/41", "a length and its unit"),
        ("--method kriging --kernel hyperboloid", "--kernel needs --method multiquadric;"),
        ("--method triangulation --trend 2", "needs --method multiquadric or kriging"),
        ("--panel scalars", "Give --plot FILE too"),
        ("--plot a.png --panel max_shear", "--panel takes scalars,"),
        ("--plot a.png --width 85", "such as 85mm"),
        ("--plot a.png --overlay roads.shp", "roads.shp does not exist"),
        ("--plot a.png --overlay in.csv", "in.csv cannot be read as a map. Give GeoJSON"),
    ],
)
def test_a_mistake_is_reported_before_anything_is_written(run, options, message):
    assert message in run(f"surface up.csv {options}", status=1).err
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "up.csv"]
