"""The file of a saved model: a JSON description, and the arrays that it points into.

All arrays are laid end to end in two variables, since NetCDF spends kilobytes on each variable and
a fault map alone has thousands of small arrays.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from .._typing import Array
from .atomic import replacing

#: The version of the layout. A release reads every format up to its own.
FORMAT = 1
_FORMAT_ATTRIBUTE = "geogrid_model_format"
_TYPES = {"description": "u1", "floats": "f8", "integers": "i8"}


class Contents(NamedTuple):
    description: Any
    floats: Array
    integers: Array


def _checksum(arrays: list[Array]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def write_model(contents: Contents, path: str | os.PathLike, method: str) -> None:
    """Write the file. An earlier one is replaced only if that succeeds."""
    text = json.dumps(contents.description, separators=(",", ":")).encode()
    arrays = [np.frombuffer(text, np.uint8), contents.floats, contents.integers]
    with replacing(Path(path).expanduser()) as draft:
        _write_arrays(arrays, draft, method)
        try:
            read_model(draft)  # which compares the checksum
        except ValueError:
            raise OSError("it is damaged when read back") from None


def _write_arrays(arrays: list[Array], path: Path, method: str) -> None:
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(
            {
                "title": f"A fitted {method} model, for geogrid.load",
                "history": f"Made by geogrid {__version__}",
                _FORMAT_ATTRIBUTE: np.int32(FORMAT),
                "sha256": _checksum(arrays),
            }
        )
        for (name, kind), array in zip(_TYPES.items(), arrays, strict=True):
            file.createDimension(f"{name}_index", len(array))
            stored = file.createVariable(
                name, kind, (f"{name}_index",), "zlib", complevel=1, fill_value=False
            )
            stored[:] = array


def read_model(path: str | os.PathLike) -> Contents:
    """Read the file, and refuse one that is damaged, of a later format, or no model."""
    import netCDF4

    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"The model {path} does not exist.")
    damaged = f"{path} is damaged, or is not a saved model. Copy it again, or fit and save anew."
    try:
        with netCDF4.Dataset(path) as file:
            attributes = {name: file.getncattr(name) for name in file.ncattrs()}
            _check_format(path, attributes)
            file.set_auto_mask(False)
            arrays = [np.asarray(file[name][:], kind) for name, kind in _TYPES.items()]
    except PermissionError:
        raise
    except (OSError, RuntimeError, IndexError, AttributeError, UnicodeError) as error:
        raise ValueError(damaged) from error
    if _checksum(arrays) != attributes.get("sha256"):
        raise ValueError(damaged)
    return Contents(json.loads(arrays[0].tobytes()), *arrays[1:])


def _check_format(path: Path, attributes: dict[str, Any]) -> None:
    number = attributes.get(_FORMAT_ATTRIBUTE)
    if not isinstance(number, int | np.integer):
        kind = "a grid, which xarray opens," if "geogrid_format" in attributes else "a NetCDF file,"
        raise ValueError(
            f"{path} is {kind} but not a saved model. Write one with model.save(path), or with "
            "--save-model."
        )
    if number > FORMAT:
        raise ValueError(
            f"{path} is a model of format {number}, and this geogrid ({__version__}) reads formats "
            f"up to {FORMAT}. Upgrade geogrid."
        )
