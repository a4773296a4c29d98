"""LiCSBAS: a folder of GeoTIFFs, the float files of a TS_GEOCml folder, or cum.h5.

Velocities are mm/yr towards the satellite, and E, N and U point from the ground to it.
"""

import itertools
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._typing import Array
from ..._wording import listed
from ..positions import GEOGRAPHIC
from . import geotiff
from .product import VECTOR, Product
from .raster import Raster, centres, is_binary, not_geocoded

#: The velocity that a folder stands for: masked if there is one, and then unfiltered, since the
#: filtering step may have removed a ramp that holds real strain.
_VELOCITIES = ("vel.mskd", "vel.filt.mskd", "vel", "vel.filt")
_COMPANIONS = {"vstd": "sigma", "mask": "mask", **dict(zip("ENU", VECTOR, strict=True))}
_FRAME = re.compile(r"\d{3}[AD]_\d{5}_\d{6}")
_ROLE = r"vel(?:[._]filt)?(?:[._]mskd)?|vstd|mask|[ENU]"
_GEOTIFF = re.compile(rf"(?=.*geo\.)(?:(.*?)[._])??(?:geo\.)?({_ROLE})(?:\.geo)?\.tiff?")
_FLOATS = re.compile(rf"(?:(.*?)[._])??({_ROLE})(?:\.geo)?")
#: LiCSBAS_cum2vel.py names a velocity after its first and last dates.
_PERIOD = re.compile(r"\d{8}_\d{8}")
_GRID = ("nlines", "width", "corner_lon", "corner_lat", "post_lon", "post_lat")


def _parse(file: Path) -> tuple[str, str]:
    """The prefix of a file's name, and what the file holds. Both are empty for another file.

    >>> _parse(Path("014A.vel_filt.geo.tif")), _parse(Path("014A.geo.E.tif"))
    (('014A', 'vel.filt'), ('014A', 'E'))
    """
    match = _GEOTIFF.fullmatch(file.name) or _FLOATS.fullmatch(file.name)
    return (match[1] or "", match[2].replace("_", ".")) if match and not file.is_dir() else ("", "")


def _listing(folder: Path, pattern: str = "*") -> list[Path]:
    """The files of a folder. GeoTIFFs come first, since they need no second file for their grid."""
    return sorted(folder.glob(pattern), key=lambda file: (not _GEOTIFF.fullmatch(file.name), file))


def is_velocity(file: Path) -> bool:
    """Whether LiCSBAS gives its velocities this name. A table of text may end in .vel too."""
    prefix, role = _parse(file)
    return role in _VELOCITIES and (not prefix or is_binary(file))


def find_velocity(folder: Path) -> Path | None:
    """The velocity file of a frame's folder, or of the TS_GEOCml folder in it."""
    # Floats under another name are made afterwards, and come second to the run's own velocity.
    for any_name, pattern in itertools.product((False, True), ("*", "results/*", "TS_*/results/*")):
        files = list(filter(is_velocity, _listing(folder, pattern)))
        if not any_name:
            files = [file for file in files if _GEOTIFF.fullmatch(file.name) or not _parse(file)[0]]
        if files:
            best: dict[tuple[Path, str], Path] = {}
            for file in sorted(files, key=lambda file: _VELOCITIES.index(_parse(file)[1])):
                best.setdefault((file.parent, _parse(file)[0]), file)
            if len(best) > 1:
                names = listed(file.relative_to(folder) for file in best.values())
                raise ValueError(f"{folder} holds several tracks: {names}. Name one of the files.")
            return next(iter(best.values()))
    return None


def read_files(velocity: Path) -> Product:
    """A velocity file, with the errors, mask and look vector that belong to it."""
    prefix, folders = _parse(velocity)[0], _folders(velocity)
    product = _product(prefix or _frame_name(velocity), _read(velocity, folders))
    others = [(file, *_parse(file)) for each in folders for file in _listing(each)]
    for role, layer in _COMPANIONS.items():
        own = [file for file, start, held in others if (start, held) == (prefix, role)]
        # The look vector often keeps the frame's name, when the velocity has another or none.
        shared = [
            file
            for file, start, held in others
            if held == role and (not start or (_FRAME.fullmatch(start) and _may_be(prefix, start)))
        ]
        shared = [file for file in shared if file.parent == shared[0].parent]  # the nearest
        if role == "vstd" and _PERIOD.search(prefix):
            shared = []  # the run's errors are those of another period
        if own or len(shared) == 1:
            with product.optional(layer):
                product.add(layer, _read((own or shared)[0], folders))
    return product


def _folders(velocity: Path) -> list[Path]:
    """Where a velocity's other files may be. TS_GEOCml1/results is computed from GEOCml1."""
    folder = velocity.absolute().parent
    run = folder.parent if folder.name == "results" else folder
    if run != folder or run.name.startswith("TS_"):
        inputs = run.with_name(run.name.removeprefix("TS_"))
        return list(dict.fromkeys([folder, run / "results", run / "info", inputs]))
    if _GEOTIFF.fullmatch(velocity.name) or (folder / "EQA.dem_par").exists():
        return [folder]
    # Floats in the frame's folder belong to the run whose grid has their size.
    grids = {}
    for header in sorted(folder.glob("GEOCml*/EQA.dem_par")):
        with suppress(ValueError):
            grid = _grid(header)
            if 4 * grid["nlines"] * grid["width"] == velocity.stat().st_size:
                grids[header.parent] = grid
    if not grids or any(grid != grids[min(grids)] for grid in grids.values()):
        return [folder]
    results = [folder / f"TS_{inputs.name}" / "results" for inputs in grids]
    return [folder, min(grids), *(results if len(results) == 1 else [])]


def _may_be(prefix: str, frame: str) -> bool:
    return frame in prefix or not _FRAME.search(prefix)


def _read(file: Path, folders: list[Path]) -> Raster:
    if _GEOTIFF.fullmatch(file.name):
        return next(iter(geotiff.read_bands(file).values()))
    headers = (each / "EQA.dem_par" for each in (file.parent, *folders))
    if (header := next(filter(Path.exists, headers), None)) is None:
        raise ValueError(
            f"{file} holds bare numbers, and no EQA.dem_par gives their grid. Copy that file "
            "beside it from the GEOCml folder."
        )
    grid = _grid(header)
    return _raster(str(file), _floats(file, int(grid["nlines"]), int(grid["width"])), grid)


def _grid(header: Path) -> dict[str, float]:
    entries = re.findall(r"^(\w+):[ \t]*([-+.\d]\S*)", header.read_text("latin-1"), re.MULTILINE)
    grid = {key: float(text) for key, text in entries if key in _GRID}
    if not {"nlines", "width"} <= set(grid):
        raise ValueError(f"{header} gives no width and nlines. Copy it again.")
    return grid


def _floats(file: Path, rows: int, columns: int) -> Array:
    if file.stat().st_size != 4 * rows * columns:
        raise ValueError(
            f"{file} does not match the grid of the track: it is not {columns} by {rows} floats. "
            "Use the files of one run, with one multilook factor and one clip."
        )
    return np.fromfile(file, "<f4").reshape(rows, columns)


def _raster(label: str, values: Any, grid: Any) -> Raster:
    """LiCSBAS's corner is the centre of the first pixel."""
    axes = []
    for axis, count in zip(("lon", "lat"), values.shape[::-1], strict=True):
        if f"corner_{axis}" not in grid or f"post_{axis}" not in grid:
            raise not_geocoded(label)
        first, step = (
            np.asarray(grid[f"{key}_{axis}"], float).item() for key in ("corner", "post")
        )
        axes.append(centres(first - step / 2, step, count))
    return Raster(label, np.asarray(values, dtype=float), axes[0], axes[1], GEOGRAPHIC)


def read_cube(path: Path) -> Product:
    """The velocity in cum.h5 or cum_filt.h5. What the file lacks may be in ``results``."""
    import h5py

    with h5py.File(path) as file:
        product = _product(_frame_name(path), _raster(f"{path}?vel", file["vel"], file))
        for role, layer in _COMPANIONS.items():
            with product.optional(layer):
                if name := next((name for name in (role, f"{role}.geo") if name in file), None):
                    product.add(layer, _raster(f"{path}?{name}", file[name], file))
                elif (beside := path.parent / "results" / role).exists():
                    product.add(layer, _raster(str(beside), _floats(beside, *product.shape), file))
    return product


def _frame_name(file: Path) -> str:
    """The name of the nearest folder that LiCSBAS did not name."""
    names = (folder.name for folder in file.absolute().parents)
    return next(name for name in names if name != "results" and not name.startswith("TS_"))


def _product(name: str, velocity: Raster) -> Product:
    product = Product.of_raster(name, "LiCSBAS", velocity)
    product.processor, product.usual_units = "LiCSBAS", "mm/yr"
    product.geometry_hint = "Put the frame's E.geo.tif, N.geo.tif and U.geo.tif beside it."
    return product
