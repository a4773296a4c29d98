"""The steps of ``geogrid validate``: try each method, compare them, and show the best."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..io.table import Table
from ..validation.cross_validation import cross_validate
from . import console

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Results = dict[str, xr.Dataset]
_SCHEMES = {"loo": "Each station", "blocks": "Each square of the map"}
_LISTED = 10  # outliers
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
            if getattr(model, "blocks", None):  # the user asked for this one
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
    that of the error at the stations that every method predicted.
    """
    predicted = {name: r["residual"].notnull().all("component") for name, r in results.items()}
    shared = np.all(list(predicted.values()), axis=0)
    rmse = {
        name: np.sqrt((r["residual"][shared] ** 2).mean().item()) for name, r in results.items()
    }
    results = {name: results[name] for name in sorted(results, key=rmse.__getitem__)}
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
        [name, _cell(rmse[name], "#.3g"), f"{predicted[name].sum().item():,}"]
        + [_cell(result[score].item(), style) for score, style in styles.items()]
        for name, result in results.items()
    ]
    console.tabulate(header, rows)
    console.say(
        f"Best: {next(iter(results))}, by the RMSE at the {shared.sum():,} stations that all "
        "methods predict. Honest error bars have an MSDR near 1."
    )
    return results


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
    rows = []
    for row in flagged[np.argsort(-size[flagged])][:_LISTED]:
        station = table.data["station"].iloc[row] if "station" in table.data else ""
        residuals = [f"{value:+.3g}" for value in result["residual"].to_numpy()[row]]
        rows.append([station, str(table.data.index[row]), *residuals, _cell(size[row], ".1f")])
    components = [f"{component} residual" for component in result["component"].to_numpy()]
    console.tabulate(["station", "line", *components, "sigmas"], rows)
    if flagged.size > _LISTED:
        console.say(f"  and {flagged.size - _LISTED:,} more, which --output lists.")


def residual_table(results: Results, table: Table) -> pd.DataFrame:
    """One row for each method and station."""
    parts = []
    for name, result in results.items():
        part = {"method": name, "station": table.data.get("station", ""), "line": table.data.index}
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
