"""InSAR tracks from the processors' own files."""

from __future__ import annotations

import os
import re
import warnings
from pathlib import Path
from typing import Any

from ...model.observations import LineOfSight
from ..table import ColumnChoice
from . import sources
from .track import Track, make_track


def read_insar(
    path: str | os.PathLike,
    *,
    look: Any = None,
    incidence: Any = None,
    heading: Any = None,
    azimuth: Any = None,
    looking: str | None = None,
    geometry: str | os.PathLike | None = None,
    sigma: Any = None,
    mask: Any = None,
    columns: ColumnChoice | None = None,
    positive: str | None = None,
    units: str | None = None,
    to_units: str | None = None,
    crs: Any = None,
    to_crs: Any = None,
    bias: str | None = "ramp",
) -> LineOfSight:
    """Read all the good pixels of one InSAR track.

    The result is positive towards the satellite, and its look vector points from the ground to the
    satellite. Whatever had to be assumed raises a warning.

    The parts of the geometry, `sigma` and `mask` replace what the files have. Each is a number, an
    array, a raster that has the track's pixels (``"FILE"`` or ``"FILE?BAND"``), or the name of a
    column or band of the track's own file.

    Parameters
    ----------
    path : str or path
        A LiCSBAS folder or velocity file, a MintPy folder or velocity file, a GeoTIFF or NetCDF
        raster, or a table or shapefile of points. ``"FILE?NAME"`` chooses the band or column.
    look : tuple of three, or str, optional
        East, north and up of the unit vector from the ground to the satellite, or one raster with
        these three bands.
    incidence : float, array or str, optional
        Degrees from the vertical, at the ground. It goes with `heading` or with `azimuth`.
    heading : float, array or str, optional
        The direction of flight, in degrees clockwise from north: about −12 ascending and −168
        descending. The radar is taken to look to the right of it, unless `looking` says otherwise.
    azimuth : float, array or str, optional
        The direction from the ground to the satellite, in degrees anticlockwise from north, as in
        ISCE and MintPy: about 102 ascending and −102 descending.
    looking : {"right", "left"}, optional
        The side of its path to which the radar looks. It goes with `heading`, or with the file's
        own heading, for which the default is the side that the file states.
    geometry : str or path, optional
        MintPy's geometry file, if it is not in its usual place.
    sigma : float, array or str, optional
        The standard errors of the values, in the file's unit.
    mask : array, str or False, optional
        Zero or NaN where a pixel is to be left out. False ignores the masks that were found, and
        keeps zeros that look like a fill.
    columns : str, list or dict, optional
        For a table: its columns in order, or ``NAME=COLUMN`` pairs, as in :func:`read_velocities`.
    positive : {"towards", "away"}, optional
        Which motion the file counts as positive, relative to the satellite.
    units, to_units : str, optional
        The unit in the file, if it does not say, and the unit wanted: by default mm/yr, or mm for
        displacements. Values of an unknown unit are returned as they are, with a warning.
    crs, to_crs : str or pyproj.CRS, optional
        The CRS of the file, if it does not say, and the CRS wanted: by default the file's own.
    bias : {"ramp", "offset", None}, default "ramp"
        As in :class:`LineOfSight`.

    Returns
    -------
    track : LineOfSight
        The coordinates, value, look vector and, if known, sigma of each good pixel, ready for
        :meth:`Kriging.fit_observations`.
    """
    track = read_track(**locals())
    for warning in track.warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return track.observation


#: The options of a track, with their defaults. A name is for the command's output alone.
_DEFAULTS = {**(read_insar.__kwdefaults__ or {}), "name": None}
_LAYERS = ("incidence", "heading", "azimuth", "sigma", "mask")


def read_track(path: str | os.PathLike, **options: Any) -> Track:
    """A track with its name, CRS, unit and summary. The options are those of `read_insar`."""
    if unknown := set(options) - set(_DEFAULTS):
        raise ValueError(f"A track has no option {min(unknown)}=. Use {', '.join(_DEFAULTS)}.")
    options = _DEFAULTS | options
    if options["bias"] not in ("ramp", "offset", None):
        raise ValueError(f"bias={options['bias']!r} is not 'ramp', 'offset' or None.")
    file, band = sources.locate(path)
    try:
        return _read(file, band, options)
    except ValueError as error:
        if str(file) in str(error):
            raise
        raise ValueError(f"{file}: {error}") from None


def _read(file: Path, band: str | None, options: dict[str, Any]) -> Track:
    beside = file if file.is_dir() else file.parent
    given = {name: options[name] for name in _LAYERS if options[name] is not None}
    if options["mask"] is True:  # the masks that are found, as by default
        del given["mask"]
    if options["look"] is not None:
        given |= sources.split_look(options["look"], beside)
    geometry = sources.locate(options["geometry"], beside)[0] if options["geometry"] else None
    product = sources.open_product(
        file, band, geometry=geometry, columns=options["columns"], crs=options["crs"], given=given
    )
    product.name = options["name"] or product.name
    layers = {name: sources.layer(value, name, product, beside) for name, value in given.items()}
    if "mask" in layers:
        mask, product.zeros_are_data = layers.pop("mask"), options["mask"] is False
        product.masks = [] if options["mask"] is False else [mask]
        product.mask_is_given = True
    if "sigma" in layers:
        sigma = product.layers["sigma"] = layers.pop("sigma")
        if isinstance(sigma, float) and not sigma > 0:
            raise ValueError(f"sigma= must be above zero, not {sigma:g}.")
    settings = ("looking", "positive", "units", "to_units", "crs", "to_crs", "bias")
    return make_track(product, layers, **{name: options[name] for name in settings})


def parse_track(text: str) -> tuple[str, dict[str, Any]]:
    """The path and the options of a track, from one argument of the command line.

    >>> parse_track("velocity.h5,incidence=39,bias=none")
    ('velocity.h5', {'incidence': 39.0, 'bias': None})
    >>> parse_track("los.tif,look=-0.6,-0.1,0.79,sigma=std.tif")
    ('los.tif', {'look': (-0.6, -0.1, 0.79), 'sigma': 'std.tif'})
    """
    path, *items = [text] if os.path.exists(text) else re.split(r",\s*(?=[\w-]+\s*=)", text)
    texts: dict[str, str] = {}
    for item in items:
        key, value = (part.strip() for part in item.split("=", 1))
        key = key.replace("-", "_")
        if list(texts)[-1:] == ["columns"] and "=" in texts["columns"] and key not in _DEFAULTS:
            texts["columns"] += f",{item}"  # a further NAME=COLUMN pair
        elif key in texts or not value:
            raise ValueError(f"{text}: give {key}= once, with a value.")
        else:
            texts[key] = value
    return path, {key: _typed(key, value) for key, value in texts.items()}


def _typed(key: str, text: str) -> Any:
    if key in ("bias", "mask") and text.lower() in ("none", "no", "false"):
        return None if key == "bias" else False
    if key == "look" and "," in text:
        return tuple(_number(part.strip()) for part in text.split(","))
    return _number(text) if key in _LAYERS else text


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
