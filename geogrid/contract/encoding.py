"""Between the objects of a fitted model and the plain contents of its file.

In the description, numbers, text, None and lists stand for themselves. Anything else is a dict with
one key, which names its kind. Only the kinds below are ever built, so loading runs no code from the
file.
"""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from .._storable import STORABLE, Storable, stored_name
from .._typing import Array
from ..geodesy.surface import parse_crs
from ..io.models import Contents
from .records import REDUCTIONS, estimator_class, estimator_name


def encode(value: Any) -> Contents:
    """The contents of a file that holds this value."""
    encoder = _Encoder()
    description = encoder.any(value)
    return Contents(description, *(np.concatenate(encoder.pools[kind]) for kind in "fi"))


def decode(contents: Contents) -> Any:
    """The inverse of :func:`encode`."""
    return _Decoder(contents).any(contents.description)


class _Encoder:
    def __init__(self) -> None:
        #: The arrays of floats and of integers so far, and their total sizes.
        self.pools: dict[str, list[Array]] = {"f": [np.zeros(0)], "i": [np.zeros(0, np.int64)]}
        self.sizes = dict.fromkeys("fi", 0)
        #: The number of each storable object so far, by its id. Holding it keeps the id its own.
        self.seen: dict[int, tuple[int, Storable]] = {}

    def any(self, value: Any) -> Any:
        if isinstance(value, datetime.date | np.datetime64):
            return {"time": pd.Timestamp(value).isoformat()}
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, Storable):
            return self._storable(value)
        if isinstance(value, list | range):
            return [self.any(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.any(list(value))}
        if isinstance(value, Mapping):
            return {"dict": [[self.any(key), self.any(item)] for key, item in value.items()]}
        if isinstance(value, os.PathLike):
            return {"path": Path(value).as_posix()}
        if isinstance(value, shapely.Geometry):
            return {"geometry": shapely.to_wkb(value, hex=True)}
        if hasattr(value, "__geo_interface__"):
            return self.any(value.__geo_interface__)
        if hasattr(value, "to_wkt"):
            return {"crs": getattr(value, "srs", None) or value.to_wkt()}
        if isinstance(value, pd.DataFrame):
            columns = {name: column.to_numpy() for name, column in value.items()}
            return {"table": self.any([columns, value.index.tolist(), value.index.name])}
        if hasattr(value, "__array__"):
            return {"array": self._array(np.asarray(value))}
        return self._of_library(value)

    def _storable(self, value: Storable) -> Any:
        """An object that occurs twice is stored once, and is one object again when loaded."""
        if id(value) in self.seen:
            return {"same": self.seen[id(value)][0]}
        record = {name: self.any(item) for name, item in value.record().items()}
        self.seen[id(value)] = len(self.seen), value
        return {"object": [stored_name(type(value)), record]}

    def _array(self, array: Array) -> list[Any]:
        """The type, the shape, and the start of the numbers in their pool, or else the items."""
        if array.dtype.kind not in "fiub":
            return ["object", array.shape, self.any(array.astype(object).ravel().tolist())]
        pool = "f" if array.dtype.kind == "f" else "i"
        self.pools[pool].append(array.ravel().astype(self.pools[pool][0].dtype, copy=False))
        self.sizes[pool] += array.size
        return [array.dtype.name, array.shape, self.sizes[pool] - array.size]

    def _of_library(self, value: Any) -> Any:
        for name in REDUCTIONS:
            if value is getattr(np, name):
                return {"reduction": name}
        name = estimator_name(value)
        get_params = getattr(value, "get_params", None)
        if get_params and estimator_class(name) is type(value):
            return {"estimator": [name, self.any(get_params(deep=False))]}
        what = value if hasattr(value, "__qualname__") else type(value)
        raise ValueError(
            f"{what.__module__}.{what.__qualname__} cannot be saved. A saved model holds no code, "
            f"so it can have only geogrid's and Verde's own estimators, and NumPy's "
            f"{', '.join(REDUCTIONS)}. Replace it with one of these, or save grids instead."
        )


class _Decoder:
    def __init__(self, contents: Contents) -> None:
        self.contents, self.seen = contents, list[Storable]()

    def any(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.any(item) for item in value]
        match value:
            case None | bool() | int() | float() | str():
                return value
            case {"tuple": items}:
                return tuple(self.any(items))
            case {"dict": pairs}:
                return dict(self.any(pairs))
            case {"time": text}:
                return pd.Timestamp(text)
            case {"path": text}:
                return Path(text)
            case {"geometry": text}:
                return shapely.from_wkb(text)
            case {"crs": text}:
                return parse_crs(text)
            case {"table": parts}:
                columns, index, name = self.any(parts)
                return pd.DataFrame(columns).set_axis(index).rename_axis(name)
            case {"array": [kind, shape, where]}:
                return self._array(np.dtype(kind), shape, where)
            case {"same": number}:
                return self.seen[number]
            case {"object": [name, record]}:
                return self._storable(name, {key: self.any(item) for key, item in record.items()})
            case {"reduction": name} if name in REDUCTIONS:
                return getattr(np, name)
            case {"estimator": [name, settings]} if kind := estimator_class(name):
                return kind(**self.any(settings))
        raise ValueError(f"The model holds {str(value)[:80]}, which geogrid does not build.")

    def _array(self, kind: np.dtype, shape: list[int], where: Any) -> Array:
        if kind.kind == "O":
            return np.fromiter(self.any(where), object).reshape(shape)
        pool = self.contents.floats if kind.kind == "f" else self.contents.integers
        return pool[where : where + int(np.prod(shape))].astype(kind).reshape(shape)

    def _storable(self, name: str, record: dict[str, Any]) -> Storable:
        if name not in STORABLE:
            raise ValueError(
                f"The model holds a {name}, which is not defined here. Import the module that "
                "defines it before loading; if it is geogrid's, upgrade geogrid."
            )
        self.seen.append(STORABLE[name].from_record(record))
        return self.seen[-1]
