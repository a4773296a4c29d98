"""Draw the pictures of the README and the gallery again. Some download real data.

Name some to draw only those: ``python doc/pictures/make.py demo chain``.
"""

import contextlib
import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from geogrid.cli import main
from geogrid.datasets import fetch_file

HERE = Path(__file__).resolve().parent
NOT_SHOWN = ("03_houston_subsidence.py",)
WIDTH = 1500


def top_rows(sheet):
    """Cut a sheet of three rows at the blank line nearest to the end of the second."""
    blank = np.flatnonzero((np.asarray(sheet) == 255).all(axis=(1, 2)))
    end = blank[np.abs(blank - 0.665 * sheet.height).argmin()]
    return sheet.crop((0, 0, sheet.width, end))


def is_wanted(name):
    return not sys.argv[1:] or name in sys.argv[1:]


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    if is_wanted("demo"):
        main(["demo"])
    if is_wanted("iran"):
        options = "-R 44/64/25/40 --resolution auto --width 170mm --plot iran.png"
        main(["strain", str(fetch_file("khorrami_2019.raw")), *options.split()])
    for script in sorted(HERE.parent.glob("examples/*.py")):
        if script.name not in NOT_SHOWN and is_wanted(script.stem.partition("_")[2]):
            runpy.run_path(str(script))
    for path in Path().glob("*.png"):
        picture = Image.open(path).convert("RGB")
        picture = top_rows(picture) if path.stem == "demo" else picture
        picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
        picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(HERE / path, optimize=True)
