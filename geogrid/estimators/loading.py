"""Reading a saved model of any estimator."""

from __future__ import annotations

import os
from typing import Any

from .. import kernels  # noqa: F401  (it defines kernels that a file may hold)
from ..contract.encoding import decode
from ..contract.regressor import restored
from ..io.models import read_model
from .history import fit  # noqa: F401  (it defines, or imports, all terms that a file may hold)


def load(path: str | os.PathLike) -> Any:
    """Read a fitted model that its ``save`` method, or ``--save-model``, wrote.

    Nothing is estimated again. The equations are solved once more, since the file holds no
    factorisation. No code from the file is run, so a model from anyone is safe to load.

    Parameters
    ----------
    path : str or path
        The NetCDF file.

    Returns
    -------
    estimator
        The fitted estimator, which gives the same grids, errors and tables as the one saved.

    Examples
    --------
    >>> import pathlib, tempfile, geogrid as gg
    >>> model = gg.Triangulation().fit(([0, 1000, 0], [0, 0, 1000]), [0, 2, 4])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(pathlib.Path(folder, "model.nc"))
    ...     load(pathlib.Path(folder, "model.nc")).predict((500, 250)).item()
    2.0
    """
    contents = read_model(path)
    try:
        return restored(decode(contents))
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(
            f"{path} does not describe a model as this geogrid knows them ({error!r}). If a later "
            "version wrote it, upgrade geogrid."
        ) from error
