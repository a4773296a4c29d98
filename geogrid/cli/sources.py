"""Velocities from several sources: reading them, aligning them, and saying how they differ.

They are held as one table with a column ``source``, in which each source's rows stand together and
keep their line numbers. A table of one source has no such column.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from .._wording import listed
from ..geodesy.surface import Surface, is_other_map, parse_crs
from ..io.columns.chosen import chosen_names, column_items
from ..io.table import Table, name_lines
from ..io.velocities import read_velocity_table
from ..model.observations import LineOfSight
from . import console, stations
from .network import near_the_rest
from .outputs import distinct_name, plain_stem, save_figure
from .velocities import Method, for_plotting, make_estimator

_OWN_OPTION = re.compile(r",(?=(?:format|columns|units|encoding)=)")


class FieldFile(NamedTuple):
    """A file, and the arguments with which it is read."""

    path: Path
    options: dict[str, Any]


def parse_files(texts: Sequence[str], source_column: str | None, **shared: Any) -> list[FieldFile]:
    """Each ``FILE[,NAME=VALUE]``. A file's own options overrule the `shared` ones."""
    files: list[FieldFile] = []
    for text in texts:
        path, *pairs = [text] if os.path.exists(text) else _OWN_OPTION.split(text)
        options = shared | dict(pair.split("=", 1) for pair in pairs)
        if source_column:
            items = column_items(options["columns"])
            if not all("=" in item for item in items):
                raise ValueError(
                    "--source-column cannot be added to a list of --columns in order. Omit it, and "
                    "write source at that column's place in the list."
                )
            options["columns"] = [*items, f"source={source_column}"]
        files.append(FieldFile(Path(path), options))
    return files


def read(files: Sequence[FieldFile], crs: str | None) -> tuple[Table, str | None]:
    """The files as one table, and its CRS."""
    tables, systems, parts = list[Table](), list[str | None](), dict[str, pd.DataFrame]()
    for path, options in files:
        with console.working(f"Reading {path}"):
            table, system = read_velocity_table(path, **options, crs=crs)
        console.report(table)
        tables.append(table)
        systems.append(system)
        _require_alike(tables[0], table, systems[0], system)
        is_parted = "source" in chosen_names(options["columns"])
        for name, rows in _parts(table, is_parted).items():
            if twin := next((other for other in parts if rows.equals(parts[other])), None):
                raise ValueError(f"{path} holds the same data as {twin}. Give them once.")
            parts[distinct_name(name, list(parts))] = rows
    if len(parts) == 1:
        tables[0].data = parts.popitem()[1]
        return tables[0], systems[0]
    whole = pd.concat(rows.assign(source=name) for name, rows in parts.items())
    paths = Path(" or ".join(str(file.path) for file in files))  # for messages
    notes = [note for table in tables for note in table.notes]
    return Table(paths, whole, units=tables[0].units, notes=notes), systems[0]


def _require_alike(first: Table, table: Table, first_crs: str | None, crs: str | None) -> None:
    if table.units["east"] != first.units["east"]:
        raise ValueError(
            f"{table.path} is in {table.units['east']} and {first.path} in {first.units['east']}. "
            "Give only velocities, or only displacements."
        )
    if (crs is None) != (first_crs is None) or is_other_map(parse_crs(crs), parse_crs(first_crs)):
        raise ValueError(
            f"{table.path} has coordinates in {crs or 'a local plane'}, and {first.path} in "
            f"{first_crs or 'a local plane'}. Convert one of them to the other's system."
        )


def _parts(table: Table, is_parted: bool) -> dict[str, pd.DataFrame]:
    """The rows of a file under its name, or under the names in its column of sources."""
    stem, rows = plain_stem(table.path), table.data.drop(columns="source", errors="ignore")
    if not is_parted:
        return {stem: rows}
    names = table.data["source"]
    if (unnamed := names == "").any():
        console.warn(f"No source is named on {name_lines(rows.index[unnamed])}, so it is {stem}.")
    parts = {str(name): part for name, part in rows.groupby(names.mask(unnamed, stem), sort=False)}
    console.say(f"  Sources: {listed(f'{name} ({len(part):,})' for name, part in parts.items())}.")
    if len(parts) > len(rows) / 2:
        raise ValueError(
            f"That makes {len(parts):,} sources of {len(rows):,} rows, and a frame takes two "
            "stations or more. Give --source-column the column that names each row's publication."
        )
    return parts


def are_several(table: Table) -> bool:
    """Whether the table has more than one source."""
    return "source" in table.data


def first_rows(table: Table) -> pd.DataFrame:
    """The rows of the source that sets the frame."""
    return next(iter(_by_source(table).values())) if are_several(table) else table.data


def _by_source(table: Table) -> dict[str, pd.DataFrame]:
    return {str(name): rows for name, rows in table.data.groupby("source", sort=False)}


def select(table: Table, *options: Any) -> None:
    """As `stations.select`, and name the sources of which nothing is left."""
    names = list(_by_source(table)) if are_several(table) else []
    stations.select(table, *options)
    if lost := [name for name in names if name not in table.data["source"].to_numpy()]:
        if names[0] in lost:
            raise ValueError(
                f"No station of {names[0]} is left, and it sets the frame. Put another source "
                "first, or leave out fewer stations."
            )
        console.say(f"  No station is left of {listed(lost)}.")
        if len(lost) == len(names) - 1:
            del table.data["source"]


def site_coordinates(table: Table, crs: str | None) -> tuple[Array, Array]:
    """The coordinates of the stations, with a site that several sources share only once."""
    x, y = stations.positions(table)
    if not are_several(table):
        return x, y
    from ..estimators.merging import velocity_sets
    from ..solvers.sampling import site_labels

    model = make_estimator(Method.kriging, crs, table.units["east"], axes="grid")
    data = model._gathered(velocity_sets(_by_source(table), False))[1]
    rows = np.unique(site_labels(data), return_index=True)[1]
    return x[rows], y[rows]


def fit(model: Any, table: Table, tracks: Sequence[LineOfSight] = (), *, vertical: bool) -> None:
    """Krige all sources at once, bring the table to the first one's frame, and describe each."""
    from ..estimators.merging import aligned_table, velocity_sets

    tables = _by_source(table)
    with console.working(f"Fitting {len(tables)} sources"), stations.without_outlier_warnings():
        model.fit_observations([*velocity_sets(tables, vertical), *tracks])
    table.data = aligned_table(model, tables).set_axis(table.data.index)
    console.say(
        f"Fitted kriging to {len(tables)} sources at {table.data['site'].nunique():,} sites, in "
        f"the frame of {next(iter(tables))}; misfits and floors in {model.units}:"
    )
    _report_frames(model.frames())
    stations.report_outliers(model, table, down_weighted=True)


def align(table: Table, crs: str | None, axes: str | None, *, vertical: bool) -> Any:
    """As `fit`, with a model that serves only to align the table. That model is returned."""
    model = make_estimator(Method.kriging, crs, table.units["east"], axes=axes)
    fit(model, table, vertical=vertical)
    return model


def one_per_site(model: Any, table: Table) -> Table:
    """The aligned table with one row for each site, under the line number of its first row."""
    from ..estimators import merging

    sites = merging.one_per_site(model, table.data.reset_index(drop=True))
    lines = table.data.index[~table.data["site"].duplicated()]
    return Table(table.path, sites.set_axis(lines), units=table.units)


def _report_frames(frames: Any) -> None:
    if "pole_rate" in frames:
        motion = {"pole_longitude": ("pole °E", 1), "pole_latitude": ("pole °N", 1)}
        motion["pole_rate"] = frames["pole_rate"].attrs["units"].replace("degree", "°"), 4
    else:
        motion = {"east": ("east", 2), "north": ("north", 2)}
    if "up" in frames:
        motion["up"] = "up", 2
    header = ["source", "stations", "shared", "misfit", "noise scale", "floor"]
    rows = []
    for number, (name, one) in enumerate(frames.to_dataframe().iterrows()):
        row = [name if one["tied"] else f"{name} (not tied)"]
        row += [f"{one[key]:,}" for key in ("stations", "shared_sites")]
        row += [f"{one[key]:.2f}" for key in ("misfit", "noise_scale", "noise_floor")]
        for key, (_, digits) in motion.items():
            row += [f"{one[key]:.{digits}f} ± {one[f'{key}_std']:.{digits}f}" if number else "-"]
        rows.append([row[0], *("-" if "nan" in cell else cell for cell in row[1:])])
    console.tabulate(header + [title for title, _ in motion.values()], rows)


def draw(table: Table, crs: str | None, path: Path, grid: Any = None) -> None:
    """Save the picture of an aligned table, in the grid's window or else in the network's."""
    from ..plot.sources import source_sheet

    rows = table.data
    if grid is None:
        points = stations.positions(table)
        rows = rows[near_the_rest(Surface.around(crs, points), points)]
        if far := len(table.data) - len(rows):
            console.say(f"Stations far from the rest, used but not drawn: {far:,}.")
    save_figure(source_sheet(for_plotting(rows, crs), table.units["east"], grid), path)
