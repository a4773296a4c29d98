"""``--fault-map`` on a simulated locked fault, which slips 20 mm/yr below 12 km."""

import json
import re
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest

from geogrid.cli import main

RATE, DEPTH = 20, 12e3


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-6e4, 6e4, (2, 45))
    east, north = rng.normal([0 * x, RATE / np.pi * np.arctan(x / DEPTH)], 0.1)
    stations = {"easting": x, "northing": y, "east": east, "north": north}
    pd.DataFrame(stations).assign(sigma_east=0.1, sigma_north=0.1).to_csv("in.csv", index=False)
    faults = {"Main": (15, [[0, -4e5], [0, 4e5]]), "Far": (0.1, [[1.5e5, 0], [1.5e5, 3e3]])}
    features = [
        {
            "type": "Feature",
            "properties": {"LABEL": name, "rake": 0, "slip_rate": rate},
            "geometry": {"type": "LineString", "coordinates": trace},
        }
        for name, (rate, trace) in faults.items()
    ]
    Path("map.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))

    def run(line, status=0):
        command, *options = line.split()
        code, printed = main([command, "in.csv", *options]), capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


def moment(summary):
    found = re.search(r"hull: \((\S+) ± \S+\)e(\d+) N m/yr.* of (\S+) km² .* of (\S+) km", summary)
    return float(f"{found[1]}e{found[2]}"), float(found[3].replace(",", "")), float(found[4])


def test_the_summary_the_table_and_the_pictures_give_the_slip(run, monkeypatch):
    figures = {}
    monkeypatch.setattr(
        "geogrid.cli.outputs.write_figure", lambda figure, path: figures.update({path.name: figure})
    )
    options = "--fault-fields name=LABEL --fault-slip slip.csv -I 10km --plot out.png"
    options += " --thickness 10km"
    summary = run(f"strain --fault-map map.json {options}").out
    slip = pd.read_csv("slip.csv", index_col="name")
    assert slip.seen.to_dict() == {"Main": True, "Far": False}
    assert slip.slip_rate["Main"] == pytest.approx(RATE, rel=0.1)  # the map says 15
    assert slip.locking_depth["Main"] == pytest.approx(DEPTH, rel=0.25)
    assert "Faults read from map.json: 2 of 2" in summary
    assert re.search(rf"Main +{slip.slip_rate['Main']:.1f} ±", summary)
    assert "Far" not in summary
    rate, area, thickness = moment(summary)
    assert thickness == 10
    # The hull is about square, and holds the share of the slip that is within 55 km of the trace.
    held = 1e-3 * RATE * 2 / np.pi * np.arctan(55e3 / DEPTH)
    assert rate == pytest.approx(3e10 * 1e3 * thickness * 1e3 * area**0.5 * held, rel=0.15)

    assert any(line.get_label() == "_faults" for line in figures["out.png"].axes[0].lines)
    drawn = {each.get_label(): each for each in figures["out_faults.png"].axes[0].collections}
    assert drawn["seen by the data"].get_array().tolist() == pytest.approx([slip.slip_rate["Main"]])
    assert drawn["not seen: the map's rate, or a guess"].get_segments()[0][0, 0] == 1.5e5


@pytest.mark.parametrize("name", ["slip.geojson", "slip.gpkg"])
def test_a_stated_depth_and_a_gis_file(run, name):
    run(f"strain --fault-map map.json --locking-depth 12km --fault-slip {name} -I 20km")
    slip = geopandas.read_file(name)
    assert slip.locking_depth.tolist() == [DEPTH, DEPTH]
    assert slip.mapped_rate.tolist() == [15, 0.1]
    assert slip.length.tolist() == [8e5, 3e3]


def test_an_interface_gives_a_summary_a_gis_file_and_a_picture(run):
    rows = [(x, y, -5 - (x + 1e5) / 4e3) for x in np.arange(-1e5, 1e5, 2e4) for y in (-9e4, 0, 9e4)]
    np.savetxt("slab.txt", rows)
    options = "--coupling coupling.gpkg -I 20km --plot out.png"
    summary = run(f"strain --interface slab.txt,rate=30,azimuth=80 {options}").out
    assert "moment deficit rate" in summary
    table = geopandas.read_file("coupling.gpkg")
    assert table.depth.to_numpy() == pytest.approx(5e3 + (table.centroid.x.to_numpy() + 1e5) / 4)
    assert Path("out_coupling.png").exists()


def test_the_moment_rate_without_a_map_states_its_thickness(run):
    assert "thickness of 15 km (assumed)" in run("strain -I 20km").out


def test_validate_tries_the_map(run):
    summary = run("validate --fault-map map.json").out
    assert "Faults read from map.json" in summary
    assert "Best: kriging with fault map" in summary


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("strain --fault-map map.json --method elastic", "--fault-map needs --method kriging"),
        ("strain --fault-slip slip.csv", "Give --fault-map too"),
        ("strain --fault-fields dip=D", "Give --fault-map too"),
        ("strain --locking-depth 9km", "Give --fault-map too"),
        ("strain --fault-map map.json --locking-depth 15m", "100 m or more with its unit"),
        ("strain --coupling out.csv", "Give --interface too"),
        ("strain --interface slab.msh,rate=30", "rate=36,azimuth=55"),
        ("strain --fault-map map.json --fault-fields dip", "takes PROPERTY=FIELD"),
        ("strain --fault-map map.json --fault-fields dip=D", "no field 'D'"),
        ("strain --fault-map map.json --fault-slip in.csv", "would overwrite an input"),
        ("strain --fault-map absent.json", "absent.json"),
        ("validate --fault-map map.json --scalar", "--fault-map is for velocities"),
    ],
)
def test_a_mistake_is_named(run, line, message):
    assert message in run(line, status=1).err
