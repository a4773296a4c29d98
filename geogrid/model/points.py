"""The coordinates of points, from Verde's tuples or scikit-learn's tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from .._typing import Array, Coordinates
from .._wording import warn
from ..geodesy.years import to_years
from .errors import require_finite


@dataclass(frozen=True, eq=False)
class Points:
    """The points at which to predict, and the array shape in which to return the result."""

    #: Flat arrays of floats.
    coordinates: Coordinates
    #: The shape of a tuple's arrays; None for a scikit-learn table.
    shape: tuple[int, ...] | None

    def styled(self, values: Array, column: bool = False) -> Any:
        """Return values (k, n) in the form of the input: Verde's tuple or scikit-learn's table.

        A single component is a plain array, unless ``column`` asks for a table with one column.
        """
        if self.shape is None:
            return values[0] if len(values) == 1 and not column else values.T
        components = tuple(component.reshape(self.shape) for component in values)
        return components[0] if len(components) == 1 else components


def as_tuple(X: Any) -> Any:
    """Convert a list of coordinate arrays, which Verde also accepts, to a tuple.

    Anything else is returned unchanged. That includes a list whose items have two or three numbers
    each, which is a table with a row for each point.
    """
    is_short = isinstance(X, list) and len(X) in (2, 3)
    return tuple(X) if is_short and np.shape(X[0]) not in ((2,), (3,)) else X


def read_points(X: Any, what: str = "coordinates") -> Points:
    """Check and flatten a tuple of coordinate arrays, or a table with a row for each point.

    Dates become decimal years.
    """
    X = as_tuple(X)
    names = getattr(
        X, "columns", [getattr(c, "name", "") for c in X] if isinstance(X, tuple) else ()
    )
    if isinstance(X, tuple) and len(X) == 3 and np.asarray(X[2]).dtype.kind in "MUO":
        X = (*X[:2], to_years(X[2]))
    elif isinstance(X, pd.DataFrame) and len(
        dates := X.select_dtypes(["datetime", "datetimetz"]).columns
    ):
        X = X.assign(**{name: to_years(X[name]) for name in dates})
    if isinstance(X, tuple):
        try:
            arrays = np.broadcast_arrays(
                *(np.ma.filled(np.ma.asarray(c, float), np.nan) for c in X)
            )
        except ValueError as error:
            raise ValueError(
                f"The {what} must be arrays of numbers with one shape ({error}). Give "
                "(easting, northing), or (longitude, latitude)."
            ) from None
        columns, shape = [array.ravel() for array in arrays], arrays[0].shape if arrays else ()
    else:
        if isinstance(X, list) and len(X) in (2, 3) and getattr(X[0], "shape", 0) == (len(X),):
            warn(
                f"A list of {len(X)} arrays of {len(X)} numbers is read as a row for each point. "
                f"If each array is one of the {what}, give a tuple; if not, a 2-D array."
            )
        table = check_array(X, dtype=float, ensure_all_finite=False, ensure_min_features=2)
        if np.ma.isMaskedArray(X):
            table = np.where(np.ma.getmaskarray(X), np.nan, table)
        columns, shape = list(table.T.copy()), None
    _check_order(names)
    if len(columns) < 2:
        raise ValueError("Give two coordinates: (easting, northing), or (longitude, latitude).")
    for column in columns:
        require_finite(column, what)
    return Points(tuple(columns), shape)


def _check_order(names: Any) -> None:
    """Raise a ValueError if pandas names show latitude before longitude, or northing first."""
    first, second = [*(str(name).lower() for name in names), "", ""][:2]
    if first.startswith(("lat", "northing")) and second.startswith(("lon", "easting")):
        raise ValueError(
            f"The coordinates are in the order ({first}, {second}). Give ({second}, {first})."
        )
