"""The command's messages speak of flags, and a run that is stopped keeps what was ready."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from geogrid.cli import flags, main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run ``strain`` beside a track, and a fault that ends among the stations."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-2e4, 2e4, (2, 15))
    east, north = rng.normal([1e-4 * y, 0 * x], 0.05)
    places = pd.DataFrame({"easting": x, "northing": y})
    places.assign(east=east, north=north).to_csv("in.csv", index=False)
    places.assign(los=-0.6 * east, los_east=-0.6, los_north=0, los_up=0.8).to_csv("los.csv")
    line = {"type": "LineString", "coordinates": [[0, 0], [0, 5e4]]}
    trace = {"type": "Feature", "properties": {"rake": 180}, "geometry": line}
    Path("trace.json").write_text(json.dumps({"type": "FeatureCollection", "features": [trace]}))

    def run(options, status=0):
        code, printed = main(["strain", "in.csv", *options.split()]), capsys.readouterr()
        assert code == status, printed.err
        return printed.err

    return run


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("Give such faults in fault_map=, or as blocks=.", "in --fault-map, or as --faults."),
        ("within max_distance=2.5e+04 m", "within --max-distance 2.5e+04 m"),
        ("Give axes='true' (--axes true) for it; or axes='grid'.", "--axes true for it; or --axes"),
        ("For longitude and latitude, give crs='EPSG:4326'.", "give --crs EPSG:4326."),
        ("Give region=(west, east, south, north), with", "--region west/east/south/north, with"),
        ("Give fault_fields={'dip': 'D', 'rake': None}.", "Give --fault-fields dip=D,rake=none."),
        ("A. They are listed in outliers_. If they are real, fit with robust=False.", "sigmas"),
        ("Drop them, or give the copies one label in groups=.", "Remove the copies"),
        ("Give units=. Or give crs=EPSG:32633, or heading=-12.", None),  # the options of a track
        ("As in --fault-fields locking_depth=15.", None),
        ("region=iran/stations.csv is empty.", None),
    ],
)
def test_python_arguments_become_flags(capsys, python, command):
    main(["strain", "--help"])
    translated = flags.in_flags(python)
    assert (command or python) in translated
    assert not (command and re.search(r"'|outliers_|(?<!dip)(?<!rake)=", translated))


def test_every_phrase_that_is_replaced_is_still_in_the_library():
    sources = Path(flags.__file__).parents[1].rglob("*.py")
    text = "".join(path.read_text(encoding="utf-8") for path in sources if path.stem != "flags")
    joined = re.sub(r'"\s+f?"', "", text)
    assert [phrase for phrase in flags._PHRASES if not re.search(phrase, joined)] == []


def test_open_traces_are_sent_to_the_fault_map(run):
    assert re.search("bounds no block.* as --fault-map instead", run("--faults trace.json", 1))


def test_a_script_that_the_font_lacks_gives_one_warning(run):
    said = run("--method triangulation -I 5km --plot map.png --panel dilatation --title 東京の歪み")
    assert said.count("Warning") == 1
    assert re.search("font lacks 東, 京.*font.family", said)


def test_a_run_that_is_stopped_in_the_grid_keeps_the_model_and_the_tables(run, monkeypatch):
    def stop(*_, **__):
        raise SystemExit(143)

    monkeypatch.setattr("geogrid.cli.outputs.save_grid", stop)
    inputs = "--insar los.csv,units=mm/yr,positive=towards --fault-map trace.json"
    run(f"{inputs} -o out.nc --save-model out_model.nc --fault-slip out_slip.csv", 143)
    assert {path.stem for path in Path().glob("out*")} == {"out_model", "out_slip", "out_track_los"}
