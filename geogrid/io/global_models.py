"""Global gravity models, from ICGEM's files."""

import io
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd

from ..model.gravity.harmonics import GlobalModel


def read_global_model(source: str | Path, max_degree: int | None = None) -> GlobalModel:
    """An ICGEM file, up to a degree."""
    if tarfile.is_tarfile(source):
        with tarfile.open(source) as archive:
            text = archive.extractfile(archive.getmembers()[-1]).read().decode("latin-1")  # type: ignore[union-attr]
    else:
        text = Path(source).read_text("latin-1")
    head, _, body = text.partition("end_of_head")
    keys = dict(line.split() for line in head.splitlines() if len(line.split()) == 2)
    table = pd.read_csv(io.StringIO(body.replace("d", "e")), sep=r"\s+", skiprows=1, header=None)
    table = table[table[1] <= (max_degree or np.inf)]
    coefficients = np.zeros((2, table[1].max() + 1, table[1].max() + 1))
    coefficients[:, table[1], table[2]] = table[[3, 4]].to_numpy().T
    errors = np.bincount(table[1], table[5] ** 2 + table[6] ** 2)
    gm, radius = float(keys["earth_gravity_constant"]), float(keys["radius"])
    return GlobalModel(keys["modelname"], gm, radius, coefficients, keys["tide_system"], errors)
