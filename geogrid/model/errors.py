"""Checks of observed values, and their formal errors as covariances."""

import re
from typing import Any

import numpy as np

from .._typing import Array
from .._wording import listed

#: The name of a component or of its sigma, such as ``north``, ``sigma_north``, ``Vn`` or ``n_vel``.
_AFFIX = r"(?:[\W_]|sigma|sig|std|err|vel|weight|rate|sd|[svdw])*"
_COMPONENTS = [
    re.compile(rf".*(?<![a-z])(?:{words})(?![a-z]).*|{_AFFIX}(?:{words}|{letters}){_AFFIX}")
    for words, letters in [
        ("east|eastward", "e|ew|x"),
        ("north|northward", "n|ns|y"),
        ("up|upward|vertical", "u|ud|z"),
    ]
]


def require_finite(values: Array, what: str) -> None:
    """Raise a ValueError that lists the points at which (n,) or (k, n) values are not finite."""
    if np.isfinite(values).all():
        return
    rows = np.flatnonzero(~np.isfinite(np.atleast_2d(values)).all(axis=0))
    raise ValueError(
        f"The {what} hold NaN or infinity in row{'s' * (len(rows) > 1)} {listed(rows, 5)} (counted "
        "from 0). Drop those rows first, with DataFrame.dropna or numpy.isfinite."
    )


def _floats(values: Any) -> Array:
    array = values if np.ma.isMaskedArray(values) else np.asarray(values)
    if np.iscomplexobj(array):
        raise ValueError("Complex data not supported. Give the components as real arrays.")
    return np.ma.filled(array.astype(float), np.nan)


def _by_name(table: Any) -> Any:
    """Components in the order east, north, up, if pandas names show them to be in another."""
    is_frame = hasattr(table, "columns") and hasattr(table, "iloc")
    if not is_frame and not (isinstance(table, tuple | list) and len(table) in (2, 3)):
        return table
    names = table.columns if is_frame else [getattr(part, "name", "") for part in table]
    names = [re.sub(r"\s*[(\[].*", "", str(name)).lower() for name in names]  # without a unit
    axes = [[i for i, word in enumerate(_COMPONENTS) if word.fullmatch(name)] for name in names]
    if sorted(axes) not in ([[0], [1]], [[0], [1], [2]]):
        return table
    order = sorted(range(len(axes)), key=axes.__getitem__)
    return table.iloc[:, order] if is_frame else tuple(table[i] for i in order)


def component_table(values: Any, count: int, what: str, components: int | None = None) -> Array:
    """A tuple of components, or a table (n,) or (n, k), as a new array (k, n).

    If ``components`` is given, a single number is repeated for every point, and a single column for
    every component.
    """
    values = _by_name(values)
    is_list = isinstance(values, list) and 0 < len(values) != count == np.size(values[0])
    if isinstance(values, tuple) or is_list:  # a list of components, and not of rows
        rows = [_floats(component).ravel() for component in values]
    else:
        array = _floats(values)
        rows = list(array.T) if array.ndim == 2 and len(array) == count else [array.ravel()]
    if components is not None:
        rows = [np.repeat(row, count) if row.size == 1 else row for row in rows]
        rows = rows * components if len(rows) == 1 else rows
        if len(rows) != components:
            raise ValueError(f"The {what} have {len(rows)} components, and the data {components}.")
    if not rows or any(row.size != count for row in rows):
        raise ValueError(
            f"There are {count} points, but the {what} have sizes {[row.size for row in rows]}. "
            "Give one value for each point: a tuple of components, or a column for each."
        )
    return np.array(rows)


def formal_errors(
    shape: tuple[int, ...], sigma: Any, correlation: Any, covariance: Any
) -> Array | None:
    """Build the error covariance of (k, n) values from whichever uncertainties were given.

    Sigmas give a matrix for each station, (k, k, n). A full covariance stays (k n, k n). With
    neither, the result is None.
    """
    components, count = shape
    if covariance is not None:
        if sigma is not None or correlation is not None:
            raise ValueError("covariance holds the sigmas and correlations. Give it alone.")
        return _checked_covariance(_floats(covariance), components * count)
    if sigma is None:
        if correlation is not None:
            raise ValueError("A correlation means nothing without sigmas. Give sigma= as well.")
        return None
    sigma = component_table(sigma, count, "sigmas", components)
    require_finite(sigma, "sigmas")
    if np.any(sigma < 0):
        raise ValueError(f"The sigma in row {np.nonzero(sigma < 0)[1][0]} is negative. Correct it.")
    errors = np.eye(components)[..., None] * sigma**2
    if correlation is not None:
        (correlation,) = component_table(correlation, count, "correlations", 1)
        if components < 2 or not np.all(np.abs(correlation) <= 1):
            raise ValueError(
                "correlation is that of the east and north components of each station: it needs "
                "vector data, and values from -1 to 1."
            )
        errors[0, 1] = errors[1, 0] = correlation * sigma[0] * sigma[1]
    return errors


def _checked_covariance(matrix: Array, size: int) -> Array:
    if matrix.shape != (size, size):
        raise ValueError(
            f"covariance has the shape {matrix.shape}, and must have ({size}, {size}): all east "
            "components, then all north ones."
        )
    require_finite(matrix, "covariances")
    slack = 1e-6 * np.abs(matrix).max()  # allows for the rounding of a matrix stored as text
    try:
        if slack:
            np.linalg.cholesky(matrix + slack * np.sqrt(size) * np.eye(size))
        valid = np.abs(matrix - matrix.T).max() <= slack
    except np.linalg.LinAlgError:
        valid = False
    if not valid:
        raise ValueError(
            "covariance is not symmetric and positive semi-definite, so it is no covariance "
            "matrix. Check the order of its rows, and that both triangles are filled."
        )
    return (matrix + matrix.T) / 2
