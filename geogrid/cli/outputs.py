"""Checking where results will go, then computing and saving them."""

import importlib.util
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._wording import length
from ..io.grids.nodes import grid_path
from ..io.grids.writers import check_output, write_figure, write_grid
from ..validation.significance import insignificant
from . import console, provenance
from .extent import Extent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NODES_IN_MEMORY = 1_500_000  # larger grids are computed and written chunk by chunk
_CHUNK = 512


def plain_stem(source: Path) -> str:
    """Such as ``iran`` for ``data/iran.vel.gz``."""
    packed = source.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    return Path(source.stem).stem if packed else source.stem


def default_output(source: Path, ending: str) -> Path:
    """A name in the current folder, such as ``iran_strain.nc`` for ``data/iran.vel.gz``."""
    return Path(f"{plain_stem(source)}_{ending}")


def distinct_name(name: str, taken: list[str]) -> str:
    """The name, with a number if it needs one to differ from the others in more than case."""
    candidates = [name, *(f"{name}_{number}" for number in range(2, len(taken) + 2))]
    return next(each for each in candidates if each.casefold() not in map(str.casefold, taken))


def beside(path: Path, name: str, suffix: str | None = None) -> Path:
    """A further output, such as ``map_faults.png`` beside ``map.png``."""
    return path.with_name(f"{path.stem}_{name}{suffix or path.suffix}")


def points_output(grid: Path, points: Path | None) -> Path | None:
    """The table that goes beside the grid, if there are points."""
    return points and beside(grid, "points", ".csv")


def check_outputs(
    inputs: Iterable[Path | str | None],
    *,
    grid: Path | None = None,
    figure: Path | None = None,
    tables: Iterable[Path | None] = (),
    crosses: Path | None = None,
    model: Path | None = None,
    figures: Iterable[Path] = (),
    layers: Iterable[Path | None] = (),
    velocities: Path | None = None,
    cube: Path | None = None,
    animation: Path | None = None,
    proj_grid: Path | None = None,
) -> None:
    """Refuse, before any long work, what cannot be written or would destroy another file."""
    taken = {grid_path(str(path)): "an input" for path in inputs if path is not None}
    provenance.note_inputs(taken)
    single = {"grid": grid, "figure": figure, "crosses": crosses, "model": model}
    single |= {"cube": cube, "figure or animation": animation, "PROJ grid": proj_grid}
    several = [("table", each) for each in tables] + [("figure", each) for each in figures]
    several += [("layer", each) for each in layers] + [("velocities", velocities)]
    for kind, path in [*single.items(), *several]:
        if path is None:
            continue
        for other, role in taken.items():
            same = path.exists() and other.exists() and path.samefile(other)
            if same or other.resolve().is_relative_to(path.resolve()):
                raise ValueError(f"Writing {path} would overwrite {role}. Choose another name.")
        check_output(path, kind)
        taken[path] = "another output"


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Send Dask's work to the scheduler at `address`, if there is one, inside the block."""
    if address is None:
        yield
        return
    if importlib.util.find_spec("distributed") is None:
        raise ValueError("--scheduler needs geogrid's 'cluster' extra: pip install distributed.")
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError, RuntimeError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give "
            "its address as tcp://HOST:PORT."
        ) from error
    with client:
        if not client.nthreads():
            raise OSError(f"The scheduler has no workers. Start one: `dask worker {address}`.")
        yield


def save_model(model: Any, path: Path | None, attributes: dict[str, Any] | None = None) -> None:
    """Write the model, if a path is given, with attributes for every later grid of it."""
    if path is None:
        return
    fit = model._fit
    attributes = {**(fit.attributes or {}), **(attributes or {}), **provenance.attributes("model_")}
    with console.working(f"Writing {path}"):
        model._holding(replace(fit, attributes=attributes)).save(path)
    console.say(f"Wrote {path}: the model, for `geogrid grid`")


def save_grid(
    model: Any,
    extent: Extent,
    path: Path,
    *,
    scheduler: str | None = None,
    attributes: dict[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Write ``model.grid(..., **options)``, and return it for the summary and the figure.

    A grid that is too large to hold comes back at a coarser spacing. With a `scheduler`, call
    this inside `cluster`.
    """
    options = {name: value for name, value in options.items() if value is not None}
    attributes = (attributes or {}) | provenance.attributes()
    excess = math.prod(extent.shape) / _NODES_IN_MEMORY
    with console.working("Gridding") as progress:
        if excess <= 1 and scheduler is None:
            grid = model.grid(**extent.arguments(), **options).assign_attrs(attributes)
            with console.working(f"Writing {path}"):
                write_grid(grid, path)
        else:
            lazy = model.grid(**extent.arguments(), chunks=_CHUNK, **options)
            write_grid(lazy.assign_attrs(attributes), path, progress=progress)
            coarse = extent.arguments(thinning=max(math.sqrt(4 * excess), 1))
            grid = model.grid(**coarse, **options).assign_attrs(attributes)
    console.say(f"Wrote {path}: {extent}")
    report_resolution(grid, options.get("resolution"))
    return grid


def report_resolution(grid: xr.Dataset, asked: float | str | None) -> None:
    """Print the width over which gradients are averaged, if they are."""
    if width := grid.attrs.get("resolution"):
        chosen = ", chosen from the data" if asked == "auto" else ""
        console.say(
            f"  Resolution {length(width)}{chosen}: gradients are averaged over a Gaussian window "
            "that wide at half maximum."
        )


def summarize(grid: xr.Dataset, styles: dict[str, str] | None = None) -> None:
    """Print the range and the usual uncertainty of the variables in `styles`, or of all."""
    styles = styles or {str(name): ",.4g" for name in grid if not str(name).endswith("_std")}
    rows = []
    for name, style in styles.items():
        values, std = grid[name].to_numpy(), grid.get(f"{name}_std")
        if np.isnan(values).all():
            continue
        step = slice(None, None, 1 + values.size // 300_000)  # a median needs no more
        numbers = np.nanmin(values), np.nanmedian(values[..., step, step]), np.nanmax(values)
        usual = "-" if std is None else format(np.nanmedian(std[..., step, step]), style)
        units = grid[name].attrs["units"].replace("1e-9 s-2", "E").replace("1e-9", "nanostrain")
        label = name if units in ("1", "(1)/m") else f"{name} ({units})"
        rows.append([label, *(format(number, style) for number in numbers), usual])
    if rows:
        console.tabulate(["", "least", "median", "greatest", "median std"], rows)


def summarize_strain(grid: xr.Dataset) -> None:
    """Print the strain, how much of it stands out from its error, and a hint if little does."""
    shown = ["max_shear", "dilatation", "rotation", "vertical_component"]
    summarize(grid, {name: ",.1f" for name in shown if name in grid})
    known = grid["max_shear"].notnull().to_numpy()
    if "max_shear_std" not in grid or not known.any():
        return
    share = 1 - insignificant(grid, "max_shear", 0.95)[known].mean()
    console.say(f"The shear is significant at 95% confidence on {share:.0%} of the map.")
    if share < 0.5 and "resolution" not in grid.attrs:
        console.say(
            "  This is strain at a point, with detail that falls between the stations. Try "
            "--resolution auto, for its average over a width that they resolve."
        )


def fault_lines(model: Any) -> list | None:
    """The outlines of a model's blocks and the traces of its mapped faults, to draw on a map."""
    blocks = (getattr(model, "blocks_", None) or {}).values()
    return [*blocks, *fault_traces(model)] or None


def fault_traces(model: Any) -> list:
    """The trace of each mapped fault, in the order of ``fault_slip``."""
    from shapely.geometry import shape

    mapped = model._fit.parameters.get("fault_map") or {"features": []}
    return [shape(feature["geometry"]) for feature in mapped["features"]]


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure and say so."""
    with console.working("Drawing"):
        write_figure(figure, path)
    console.say(f"Wrote {path}")
