"""A disk that fills, at any point of any format, gives an error and leaves the earlier file."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from geogrid.io import models
from geogrid.io.grids import writers


def outputs(seed):
    """A function that writes each kind of output, and the extensions that it takes."""
    from matplotlib.figure import Figure

    values = np.random.default_rng(seed).random((41, 54))
    layers = {name: (("y", "x"), values, {"units": "1"}) for name in ("e1", "e2", "azimuth_e1")}
    grid = xr.Dataset(layers, {"y": np.arange(41.0), "x": np.arange(54.0)})
    table = pd.DataFrame({"name": "A", "value": values[0]})
    points = shapely.points(values[:2].T)
    contents = models.Contents({}, values.ravel(), np.arange(9))
    figure = Figure((1, 1))
    figure.figimage(values)
    return [
        (lambda path: writers.write_grid(grid, path), ".nc .zarr .tif .csv"),
        (lambda path: writers.write_table(table, path), ".csv .nc"),
        (lambda path: writers.write_layer(table, points, None, path), ".geojson .gpkg"),
        (lambda path: writers.write_crosses(grid, path), ".txt"),
        (lambda path: models.write_model(contents, path, "Kriging"), ".nc"),
        (lambda path: writers.write_figure(figure, path), ".png .pdf .svg .eps .jpg .tif"),
    ]


def fill_the_disk(write_earlier, write, path):
    import resource

    def contents():
        return {each: each.is_file() and each.read_bytes() for each in Path().rglob("*")}

    write(path)
    size = max(each.stat().st_size for each in [path, *path.rglob("*")] if each.is_file())
    write_earlier(path)
    before, unlimited = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for limit in (0, size // 10, size // 2, size * 9 // 10, size - 1):
        print(path, limit, "of", size, flush=True)
        # Python ignores SIGXFSZ, so a write beyond the limit fails as it does on a full disk.
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, unlimited[1]))
        with pytest.raises(OSError, match=f"Could not write {path} .*space on that disk"):
            write(path)
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
        assert contents() == before


@pytest.mark.skipif(os.name != "posix", reason="It needs a limit on the size of a file.")
def test_a_full_disk_leaves_the_earlier_file_and_nothing_else(tmp_path):
    # The limit holds for a whole process, and so would hit pytest's own files.
    run = subprocess.run([sys.executable, __file__], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-100:] + run.stderr[-3000:]
    assert len(list(tmp_path.iterdir())) == 16


if __name__ == "__main__":
    for kind, (earlier, (write, extensions)) in enumerate(zip(outputs(0), outputs(1), strict=True)):
        for extension in extensions.split():
            fill_the_disk(earlier[0], write, Path(f"output{kind}{extension}"))
