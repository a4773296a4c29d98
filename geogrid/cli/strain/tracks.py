"""``--insar``: reading the tracks, and what the fit made of each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._typing import Coordinates, Indices
from ..._wording import length, listed
from ...io.grids.nodes import grid_path
from ...io.grids.writers import write_table
from ...io.insar import parse_track, read_track
from ...io.insar.track import Track
from ...io.positions import is_geographic
from .. import console
from ..network import map_steps
from ..outputs import distinct_name

#: The summary gives the places of so many outlying cells in a track.
_LISTED = 5


def input_files(arguments: Sequence[str]) -> list[Path]:
    """All that may name a file in the arguments of ``--insar``, so that no output replaces it."""
    named = []
    for path, options in map(parse_track, arguments):
        look = options.get("look")
        named += [path, *options.values(), *(look if isinstance(look, tuple) else ())]
    paths = [grid_path(name) for name in named if isinstance(name, str)]
    # Of the files in a processor's folder, only LiCSBAS's have the extension of an output.
    return [file for path in paths if path.exists() for file in (path, *path.glob("*.geo*.tif"))]


def read_tracks(
    arguments: Sequence[str], stations: Coordinates, crs: str | None, units: str, axes: str | None
) -> list[Track]:
    """The tracks in the stations' unit, system and axes, each with a name of its own."""
    tracks: list[Track] = []
    for path, options in map(parse_track, arguments):
        if given := {"to_units", "to_crs"} & set(options):
            raise ValueError(f"--insar takes the stations' unit and CRS. Omit {min(given)}=.")
        with console.working(f"Reading {path}"):
            track = read_track(path, **options, to_units=units, to_crs=crs)
        if crs is None and is_geographic(track.crs):
            raise ValueError(
                f"{path} is in degrees, and the stations are on a plane. Give the stations' --crs, "
                "or the track's crs=plane if it is in local metres too."
            )
        track.require_network(stations)
        if twin := next((other for other in tracks if _is_same(track, other)), None):
            raise ValueError(f"{path} holds the same data as the track {twin.name}. Give it once.")
        track = replace(track, name=_unique(track.name, [other.name for other in tracks]))
        if track.crs and not is_geographic(track.crs) and axes != "true":
            track = _on_grid_axes(track)
        console.say(f"Read the track {track.name} from {path}")
        for note in track.notes:
            console.say(f"  {note}")
        for warning in track.warnings:
            console.warn(f"{track.name}: {warning}")
        tracks.append(track)
    return tracks


def _is_same(one: Track, other: Track) -> bool:
    return np.array_equal(one.observation.values, other.observation.values)


def _unique(name: str, taken: list[str]) -> str:
    """A name that suits a file, and differs from the others even where letter case is ignored."""
    return distinct_name(re.sub(r"[^\w.-]+", "_", name).strip("_.")[:60] or "track", taken)


def _on_grid_axes(track: Track) -> Track:
    """Turn the look vectors, which are to true east and north, to the axes of the map."""
    east, north, up = track.observation.look
    turn = map_steps(track.crs, track.observation.coordinates)[1] / 1j
    look = (east + 1j * north) * turn / abs(turn)
    angle = np.degrees(np.angle(turn.mean()))
    note = f"Look vectors turned to the map's axes, by {angle:.1f}° anticlockwise on average."
    observation = replace(track.observation, look=(look.real, look.imag, up))
    return replace(track, observation=observation, notes=[*track.notes, note])


def report(model: Any, tracks: Sequence[Track]) -> dict[str, xr.Dataset]:
    """Describe the fit of each track, and return the tables of ``Kriging.tracks`` by name."""
    if not tracks:
        return {}
    with console.working("Comparing the tracks with the model"):
        results = model.tracks()
    for track, result, fitted in zip(tracks, results, model._fit.tracks, strict=True):
        console.say(f"Track {track.name}, fitted as {result.attrs['means']:,} cells:")
        for line in (_bias(track, result), _errors(result), _outliers(result, fitted.cell)):
            console.say(f"  {line}")
    return {track.name: result for track, result in zip(tracks, results, strict=True)}


def _bias(track: Track, result: xr.Dataset) -> str:
    if track.observation.bias is None:
        return "No offset or ramp was fitted."
    units = result["offset"].attrs["units"]
    offset = f"Offset {result['offset']:.2f} {units}"
    if track.observation.bias == "offset":
        return f"{offset}; no ramp was fitted."
    east, north = (1e5 * result[name] for name in ("ramp_east", "ramp_north"))
    return f"{offset}; ramp {east:.2f} eastward and {north:.2f} northward, in {units} per 100 km."


def _errors(result: xr.Dataset) -> str:
    units, correlated = result["noise"].attrs["units"], "no correlated error"
    if std := result["error_std"].item():
        reach = length(float(f"{result['error_length']:.2g}"))
        correlated = f"correlated error {std:.2f} {units} over {reach}"
    rms = np.sqrt(np.mean(result["residual"].to_numpy() ** 2))
    return (
        f"Noise of a cell {result['noise']:.2f} {units}; {correlated}; "
        f"RMS residual of the pixels {rms:.2f} {units}."
    )


def _outliers(result: xr.Dataset, cell: Indices) -> str:
    """The down-weighted cells by their middles, those with the largest residual first."""
    pixels = _pixels(result).assign(cell=cell).query("outlier")
    if pixels.empty:
        return "No outlying cells."
    cells = pixels.groupby("cell").mean().sort_values("residual", key=abs, ascending=False)
    digits = 3 if "longitude" in cells else 0
    places = (f"({x:.{digits}f}, {y:.{digits}f})" for x, y in cells.to_numpy()[:, :2])
    return (
        f"Outlying cells, down-weighted: {len(cells):,}, at {listed(places, _LISTED)}. "
        f"Pixels in them: {len(pixels):,}."
    )


def _pixels(result: xr.Dataset) -> pd.DataFrame:
    places = ["longitude", "latitude"] if "longitude" in result.coords else ["easting", "northing"]
    names = [*places, "observed", "motion", "bias", "residual", "outlier"]
    return pd.DataFrame({name: result[name].to_numpy() for name in names})


def save_residuals(result: xr.Dataset, path: Path) -> None:
    """Write a row for each pixel, without the digits that would only treble the file."""
    table = _pixels(result)
    with console.working(f"Writing {path}"):
        write_table(table.round(7).round(dict.fromkeys(table.columns[2:], 4)), path)
    console.say(f"Wrote {path}")
