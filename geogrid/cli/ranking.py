"""The steps of ``geogrid validate``: try each method, compare them, and show the best."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..io.table import Table
from ..validation.cross_validation import cross_validate
from . import console
from .stations import station_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Results = dict[str, xr.Dataset]
_SCHEMES = {"loo": "Each station", "blocks": "Each square of the map"}
_LISTED = 10  # outliers
#: With fewer stations than this, one of them decides the order.
_ENOUGH = 8
_MANY, _FOLDS = 1000, 100


def try_methods(models: dict[str, Any], *arguments: Any, **options: Any) -> Results:
    """Cross-validate each model. One that cannot be fitted is named, and the rest go on."""
    results, failures = {}, {}
    for name, model in models.items():
        quicker: dict[str, Any] = {}
        if name == "triangulation" and options["cv"] == "loo" and len(arguments[0][0]) > _MANY:
            quicker = {"cv": _FOLDS, "refit": False}
            console.say(f"Triangles are built anew for each fold, so they get {_FOLDS} folds only.")
        try:
            with console.working(f"Testing {name}"), warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*cannot be predicted")  # the table shows it
                results[name] = cross_validate(model, *arguments, **options | quicker)
        except (ValueError, MemoryError) as error:
            if name.startswith("kriging with"):  # the user asked for this one
                raise
            failures[name] = error
    if not results:
        raise next(iter(failures.values()))
    for name, failure in failures.items():
        console.warn(f"Left out {name}: {failure}")
    return results


def rank(results: Results, scheme: str | int) -> Results:
    """Print the scores, and return the results with the best first.

    Triangles cannot predict the stations on the edge, which are the hardest. So the order is
    that of the error at the stations that every method predicted. A method that would leave too
    few of those is listed last, and not ranked.
    """
    predicted = {name: r["residual"].notnull().all("component") for name, r in results.items()}
    ranked = sorted(results, key=lambda name: -predicted[name].sum().item())
    most = predicted[ranked[0]].sum().item()
    while True:
        shared = np.all([predicted[name] for name in ranked], axis=0)
        if shared.sum() >= min(max(_ENOUGH, most / 4), most):
            break
        ranked.pop()
    squares = {name: (results[name]["residual"][shared] ** 2).mean("component") for name in ranked}
    rmse = {name: np.sqrt(each.mean().item()) for name, each in squares.items()}
    ranked.sort(key=rmse.__getitem__)
    results = {name: results[name] for name in ranked} | results
    best = next(iter(results.values()))

    unit = best["rmse"].attrs.get("units", "1")
    console.say(
        f"{_SCHEMES.get(str(scheme), f'Each of {scheme} folds')} left out in turn, with parameters "
        f"estimated {'anew in each' if best['refitted'] else 'once, from all stations'}"
        f"{'' if unit == '1' else f'; errors in {unit}'}:"
    )
    header = ["method", "shared RMSE", "stations", "RMSE", "MAE", "R2", "MSDR", "in 95%"]
    styles = {"rmse": "#.3g", "mae": "#.3g", "r2": ".3f", "msdr": ".2f", "coverage": ".1%"}
    rows = [
        [name, _cell(rmse.get(name, np.nan), "#.3g"), f"{predicted[name].sum().item():,}"]
        + [_cell(result[score].item(), style) for score, style in styles.items()]
        for name, result in results.items()
    ]
    console.tabulate(header, rows)
    if unranked := [name for name in results if name not in ranked]:
        console.say(f"Not ranked, since it predicts too few stations: {', '.join(unranked)}.")
    _name_the_best({name: squares[name].to_numpy() for name in ranked})
    return results


def _name_the_best(squares: dict[str, np.ndarray]) -> None:
    """Claim no more than the squared errors at the shared stations show. The best comes first."""
    best, *others = squares
    count = len(squares[best])
    if count < _ENOUGH:
        console.say(f"{count} stations are too few to tell which method is better.")
        return
    console.say(
        f"Best: {best}, by the RMSE at the {count:,} stations that all ranked methods predict. "
        "Honest error bars have an MSDR near 1."
    )
    excess = {name: squares[name] - squares[best] for name in others}
    close = [name for name, e in excess.items() if e.mean() <= 2 * e.std(ddof=1) / np.sqrt(count)]
    if close:
        console.say(f"  Its lead over {' and '.join(close)} is under two standard errors.")


def _cell(number: float, style: str) -> str:
    return format(number, style) if np.isfinite(number) else "-"


def report_outliers(name: str, result: xr.Dataset, table: Table) -> None:
    """List the stations that the others contradict, the worst first."""
    flagged = np.flatnonzero(result["outlier"])
    if not flagged.size:
        console.say(f"Outliers by {name}: none.")
        return
    size = abs(result["residual"] / result["std"]).max("component").to_numpy()
    console.say(f"Outliers by {name}, which were kept in every score: {flagged.size:,}")
    rows, names = [], station_names(table)
    for row in flagged[np.argsort(-size[flagged])][:_LISTED]:
        residuals = [f"{value:+.3g}" for value in result["residual"].to_numpy()[row]]
        rows.append([names.iloc[row], *residuals, _cell(size[row], ".1f")])
    components = [f"{component} residual" for component in result["component"].to_numpy()]
    console.tabulate(["station", *components, "sigmas"], rows)
    if flagged.size > _LISTED:
        console.say(f"  and {flagged.size - _LISTED:,} more, which --output lists.")


def residual_table(results: Results, table: Table) -> pd.DataFrame:
    """One row for each method and station."""
    parts = []
    for name, result in results.items():
        part = {"method": name, "station": table.data.get("station", ""), "line": table.data.index}
        part |= {key: table.data[key] for key in ("source", "site") if key in table.data}
        axes = [axis for axis in ("longitude", "latitude", "easting", "northing") if axis in result]
        part |= {axis: result[axis].to_numpy() for axis in axes}
        for component in result["component"].to_numpy():
            for variable in ("observed", "residual", "std"):
                part[f"{component}_{variable}"] = result[variable].sel(component=component).values
        parts.append(pd.DataFrame(part | {"outlier": result["outlier"].to_numpy()}))
    return pd.concat(parts)


def draw(name: str, result: xr.Dataset) -> "Figure":
    """A map of the residuals, and the diagnostics."""
    import matplotlib as mpl
    from matplotlib.figure import Figure

    from ..plot import cross_validation, residuals

    with mpl.rc_context({"font.size": 8}):
        figure = Figure(figsize=(7.5, 5), dpi=300, layout="constrained")
        axes = figure.subplot_mosaic("ab;ac", width_ratios=(3, 2))
        residuals(result, ax=axes["a"]).set_title(f"Residuals of stations left out: {name}")
        cross_validation(result, axes=[axes["b"], axes["c"]])
    return figure
