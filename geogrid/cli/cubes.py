"""The stages of ``geogrid history``: the stations to fit, what the fit found, and the cube."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from .._wording import length, listed
from ..estimators.history.estimator import TimeKriging
from ..io.grids.writers import write_animation, write_grid
from ..model.frames import AXES
from ..validation.significance import chi_radius, insignificant
from . import console, outputs, provenance
from .extent import Extent
from .series import station_named

_CHUNK = 512
_VALUES_IN_MEMORY = 2_000_000  # of one variable; a larger cube is summarized at a coarser spacing
#: An event is a run of epochs in which the transient's variance is this many times the quiet one.
_ACTIVE, _MOST_EVENTS = 4.0, 8
_STRAIN = ["dilatation", "max_shear", "rotation"]
_DISPLACEMENT = ["east_component", "north_component", "vertical_component", "scalars"]


def select(positions: xr.Dataset, exclude: Sequence[str] | None, vertical: bool) -> xr.Dataset:
    """The components to fit, at the stations and on the days that have them."""
    if exclude:
        names = ",".join(exclude).replace(",", " ").split()
        names = [station_named(positions, name) for name in names]
        positions = positions.drop_sel(station=names)
        console.say(f"  Left out by name: {listed(names)}.")
    axes = [axis for axis in AXES if axis in positions and positions[axis].notnull().any()]
    if vertical and "up" not in axes:
        raise ValueError("The series have no vertical component. Omit --vertical.")
    if not vertical and axes != ["up"]:
        axes = [axis for axis in axes if axis != "up"]
    has = positions[axes or list(map(str, positions))].to_dataarray().notnull().any("variable")
    kept = has.any("time").values
    if kept.sum() < 3:
        raise ValueError(
            f"A field needs 3 stations with data, and there are {kept.sum()}. Give more series, "
            "exclude fewer, or widen --start and --end."
        )
    if not kept.all():
        console.say(f"  With no data to fit: {listed(positions['station'].values[~kept])}.")
    wanted = [name for name in positions if str(name).removeprefix("sigma_") in axes]
    positions = positions[wanted].isel(station=kept, time=has.any("station").values)
    if (unknown := positions["longitude"].isnull() | positions["latitude"].isnull()).any():
        raise ValueError(
            f"A map needs the place of {listed(positions['station'].values[unknown])}. Give a "
            "table of places with --stations, or leave them out with --exclude."
        )
    first, last = positions.indexes["time"][[0, -1]].date
    console.say(f"Fitting {', '.join(axes)} at {kept.sum():,} stations, from {first} to {last}")
    return positions


def choose_panel(positions: xr.Dataset, panel: str | None, has_std: bool) -> str:
    """The variable to draw. It is checked here, so that a mistake is reported before the fit."""
    if "east" in positions:
        names = [*_STRAIN, "second_invariant", "exx", "eyy", "exy", "e1", "e2"]
        names += _DISPLACEMENT[: 2 + ("up" in positions)]
    else:
        names = ["scalars", "tilt_east", "tilt_north"]
    if panel and (panel.removesuffix("_std") if has_std else panel) not in names:
        errors = ", each also with _std" if has_std else ""
        raise ValueError(f"--panel takes {', '.join(names)} here{errors}; not {panel}.")
    return panel or names[0]


def report_fit(model: TimeKriging, positions: xr.Dataset, has_list: bool) -> None:
    """Print the scales, what was kept out of the field, and the events."""
    duration = model.duration_
    lasting = f"{duration:.0f} days" if duration < 730 else f"{duration / 365.25:,.1f} years"
    console.say(
        f"  Epochs of {model.time_step_:.3g} days. The transient is correlated over "
        f"{length(float(f'{model.length_:.3g}'))} and {lasting}."
    )
    counts = model.steps_.drop_duplicates(["station", "time"])["station"].value_counts()
    names = listed(f"{name} ({count})" for name, count in counts.items())
    console.say(f"  Steps kept out of the field: {names or 'none'}.")
    if has_list:
        console.say("  A listed earthquake's offset is not in the field; the motion after it is.")
    if names := listed(model.outliers_.sort_values("factor", ascending=False)["station"]):
        console.say(f"  Down-weighted, since their neighbours contradict their rates: {names}.")
    if events := _events(model, positions):
        console.say("The strongest events, with the largest transient motion at a station:")
        console.tabulate(["dates", "station", "component", "mm", "std"], events)
    else:
        console.say("No event stands out from the rest of the record.")


def _events(model: TimeKriging, positions: xr.Dataset) -> list[list[str]]:
    """Rows for the most active times, if the field then changes by more than its error allows."""
    activity = model.activity_.max(axis="columns")
    runs = ndimage.find_objects(ndimage.label(activity > _ACTIVE)[0])
    runs.sort(key=lambda run: -activity.iloc[run[0]].max())
    places = positions["longitude"].values, positions["latitude"].values
    axes = [axis for axis in AXES if axis in positions]
    # Every station, component and epoch was a chance for noise to stand out (Bonferroni).
    limit = chi_radius(1 - 0.05 / (places[0].size * len(axes) * len(activity)), 1)
    rows = []
    for (run,) in runs:
        start, end = activity.index[[max(run.start - 1, 0), run.stop - 1]]
        field = model.at(end, since=start, transient=True)
        change, std = (np.atleast_2d(each) for each in field.predict(places, return_std=True))
        size = np.where(abs(change) > limit * std, abs(change), 0)
        if size.any():
            axis, station = at = np.unravel_index(size.argmax(), size.shape)
            dates, name = f"{start.date()} to {end.date()}", positions["station"].values[station]
            rows.append([dates, name, axes[axis], f"{change[at]:+.1f}", f"{std[at]:.1f}"])
        if len(rows) == _MOST_EVENTS:
            break
    return sorted(rows)


def save_cube(
    model: TimeKriging, extent: Extent, path: Path, panel: str, **options: Any
) -> xr.Dataset:
    """Write ``model.grid(..., **options)`` piece by piece, and read back what is to be shown."""
    options = {name: value for name, value in options.items() if value is not None}
    with console.working("Gridding") as progress:
        cube = model.grid(**extent.arguments(), chunks=_CHUNK, **options)
        if "scalars" in cube:
            cube["scalars"].attrs["long_name"] = "vertical " + (
                "velocity" if options["rate"] else "displacement"
            )
        write_grid(cube.assign_attrs(provenance.attributes()), path, progress=progress)
    dates = cube.indexes["time"].date
    span = f"{len(dates):,} dates from {dates[0]} to {dates[-1]}" if len(dates) > 1 else dates[0]
    console.say(f"Wrote {path}: {span}, {extent}")
    console.say(f"  {describe(cube, options['rate'])}")
    outputs.report_resolution(cube, options.get("resolution"))
    step = math.ceil(math.sqrt(len(dates) * math.prod(extent.shape) / _VALUES_IN_MEMORY))
    shown = [*_DISPLACEMENT, *_STRAIN, panel]
    names = [name for name in cube if name in shown or str(name).removesuffix("_std") in shown]
    engine = "zarr" if path.suffix.lower() == ".zarr" else "netcdf4"
    with xr.open_dataset(path, engine=engine, decode_coords="all") as stored:
        axes = [axis for axis in cube.dims if axis != "time"]
        return stored[names].thin({axis: min(step, cube.sizes[axis] - 1) for axis in axes}).load()


def describe(cube: xr.Dataset, rate: bool) -> str:
    """What the values of a cube count from."""
    is_transient = cube.attrs["motion"] == "transient"
    if "since" not in cube.coords:
        return "Values are departures from the steady motion that fits the whole record."
    start = pd.Timestamp(cube["since"].values[0]).date()
    what = "mean rates between successive dates" if rate else f"changes since {start}"
    return f"Values are {what}, {'without' if is_transient else 'with'} the steady motion."


def summarize(cube: xr.Dataset) -> None:
    """Print the ranges over all dates, and how much of the cube stands out from its error."""
    names = [name for name in _DISPLACEMENT + _STRAIN if name in cube]
    outputs.summarize(cube, dict.fromkeys(names, ",.1f"))
    known = cube[names[0]].notnull().to_numpy()
    if f"{names[0]}_std" in cube and known.any():
        shares = (
            f"{name} {1 - insignificant(cube, name, 0.95)[known].mean():.0%}" for name in names
        )
        console.say(f"Nodes and dates that are significant at 95%: {', '.join(shares)}.")


def draw(cube: xr.Dataset, stations: Any, path: Path, variable: str, **texts: Any) -> None:
    """Write panels by date, or an animation if the file is a GIF."""
    from ..plot.history import history_frames, history_sheet

    if path.suffix.lower() != ".gif":
        return outputs.save_figure(history_sheet(cube, variable, stations, **texts), path)
    with console.working("Drawing"):
        write_animation(history_frames(cube, variable, stations, **texts), path)
    console.say(f"Wrote {path}")
