"""The cases of run.py that time a whole process, from its start to its exit."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from cases import stations, timed
from recommended import north_anatolia

import geogrid as gg
from geogrid.datasets import fetch_file

GEOGRID = [sys.executable, "-m", "geogrid", "strain"]
IRAN = "iran.txt -R 44/64/25/40 -I 1m -o iran.nc"
SMALL = "thirty.txt --crs EPSG:4326 -o thirty.nc --plot thirty.png"
ANATOLIA = "anatolia.csv -I 0.1 --resolution auto -o anatolia.nc"


def _process(program, options, runs=6):
    """The best of several runs, of which the first may compile."""
    table = gg.datasets.fetch_iran_gnss().drop_duplicates(["longitude", "latitude"])
    with tempfile.TemporaryDirectory() as name:
        folder, environment = Path(name), dict(os.environ)
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        for file, rows in {
            "iran.txt": table,
            "thirty.txt": table.sample(30, random_state=0),
        }.items():
            np.savetxt(folder / file, np.vstack(stations(rows)).T, "%.4f")
        north_anatolia().to_csv(folder / "anatolia.csv", index=False)
        command = [*program, *options.split()]
        run = partial(subprocess.run, command, cwd=folder, env=environment, capture_output=True)
        return timed(partial(run, check=True), runs)[0], ""


def elastic():
    return _process(GEOGRID, f"{IRAN} --method elastic")


def default():
    return _process(GEOGRID, IRAN)


def gmt():
    options = "iran.txt -R44/64/25/40 -I1m -fg -Fd8 -S0.5 -Cn25% -Giran_%s.nc"
    return _process(["gmt", "gpsgridder"], options)


def without_a_map():
    return _process(GEOGRID, ANATOLIA, 2)


def with_a_map():
    return _process(
        [*GEOGRID, "--fault-map", fetch_file("gem_active_faults.geojson.zip")], ANATOLIA, 2
    )


def small():
    return _process(GEOGRID, SMALL)
