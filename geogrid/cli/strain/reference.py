"""``--relative-to``: velocities as seen from a plate, or from some of the stations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj

from ..._typing import Array
from ..._wording import listed
from ...geodesy.plates import MODELS, PLATES, find_plate, rigid_motion
from ...io.positions import GEOGRAPHIC, is_geographic
from ...io.table import Table
from ...model.observations import LineOfSight
from .. import console
from ..stations import rows_named

_HORIZONTAL = ["east", "north"]


def make_relative(
    table: Table, tracks: Sequence[LineOfSight], text: str, crs: str | None, axes: str | None
) -> tuple[list[LineOfSight], dict[str, str]]:
    """Take a rigid motion out of the table's horizontals.

    The result is the tracks without the same motion, and an attribute that names the frame.
    """
    stations, unit = table.data, table.units["east"]
    places = [stations[["longitude", "latitude"]].to_numpy()]
    places += [np.column_stack(track.coordinates) for track in tracks]
    points, vectors = np.vstack(places), stations[_HORIZONTAL].to_numpy()
    sources = np.asarray(stations.get("source", [""] * len(stations)))
    in_frame = sources == sources[0]  # the others are not aligned yet
    on_sphere = is_geographic(crs) or (axes == "true" and crs is not None)
    if on_sphere and not is_geographic(crs):
        to_degrees = pyproj.Transformer.from_crs(crs, GEOGRAPHIC, always_xy=True)
        points = np.column_stack(to_degrees.transform(*points.T))

    if plate := find_plate(text):
        frame, pole = plate
        if rows_named(stations, text).any():
            raise ValueError(
                f"{text} is both a plate and a station. Give --relative-to ITRF2020:{text} for "
                f"the plate, or '{text},' with the comma for the station."
            )
        if not on_sphere or "/" not in unit:
            raise ValueError(
                "A plate's motion needs velocities to true east and north, at known places on the "
                "Earth. Give degrees, or a projected --crs with --axes true; or name stations."
            )
        motion = pole.velocity(points, units=unit)
    else:
        names = [name.strip() for name in text.split(",") if name.strip()]
        chosen = _chosen(stations, names or [text], in_frame)
        sigma = stations[["sigma_east", "sigma_north"]].fillna(1.0).to_numpy()
        # The pixels follow the stations, and are not among the chosen.
        rows = (0, len(points) - len(stations))
        padded, sigma = (np.pad(each, (rows, (0, 0)), "edge") for each in (vectors, sigma))
        frame = listed(names, 30)
        motion = rigid_motion(points, padded, sigma, np.pad(chosen, rows), geographic=on_sphere)

    motion, *at_pixels = np.split(motion, np.cumsum([len(each) for each in places[:-1]], dtype=int))
    stations[_HORIZONTAL] = relative = vectors - motion
    before, after = (np.median(np.hypot(*each[in_frame].T)) for each in (vectors, relative))
    console.say(
        f"  Horizontals made relative to {frame}: their median went from {before:.3g} to "
        f"{after:.3g} {unit}."
    )
    if plate:
        console.say("  That is right only if the file is in the ITRF, and not fixed to a plate.")
    elif chosen.sum() > 1:
        misfit = np.sqrt(np.mean(relative[chosen] ** 2))
        console.say(f"  Those stations still move by {misfit:.2g} {unit} RMS.")
    moved = [
        replace(track, values=track.values - np.sum(own.T * track.look[:2], axis=0))
        for track, own in zip(tracks, at_pixels, strict=True)
    ]
    return moved, {"relative_to": frame}


def _chosen(stations: pd.DataFrame, names: list[str], in_frame: Array) -> Array:
    rows = {name: rows_named(stations, name) for name in names}
    if unknown := [name for name, found in rows.items() if not found.any()]:
        raise ValueError(
            f"--relative-to names {listed(unknown)}, which is neither a station of the file nor a "
            f"plate. Give stations as A,B,C, or one of {', '.join(PLATES.values())}; perhaps "
            f"after {' or '.join(f'{model}:' for model in MODELS)}."
        )
    if others := [name for name, found in rows.items() if not found[in_frame].any()]:
        raise ValueError(
            f"--relative-to names {listed(others)}, which is not in {stations['source'].iloc[0]}, "
            "the source that sets the frame. Put its source first, or run `geogrid merge` first."
        )
    return np.any(list(rows.values()), axis=0) & in_frame
