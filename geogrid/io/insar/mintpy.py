"""MintPy: a geocoded velocity file, with its geometry and mask.

Velocities are m/yr towards the satellite. The azimuth is that of ISCE, whatever made the stack.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._wording import listed
from ..positions import GEOGRAPHIC
from .product import Product
from .raster import Raster, centres, not_geocoded, short_crs

_VELOCITIES = ("geo/geo_velocity.h5", "geo_velocity.h5", "velocity.h5")
_GEOMETRIES = (
    *("geo_geometryRadar.h5", "geometryGeo.h5", "geo_geometry.h5", "geometry.h5"),
    *("inputs/geometryGeo.h5", "../inputs/geometryGeo.h5"),
)
_MASKS = ("geo_maskTempCoh.h5", "maskTempCoh.h5")


def _first(folder: Path, names: tuple[str, ...]) -> Path | None:
    return next((folder / name for name in names if (folder / name).is_file()), None)


def find_velocity(folder: Path) -> Path | None:
    """The velocity file of a MintPy folder."""
    return _first(folder, _VELOCITIES)


def _attributes(item: Any) -> dict[str, str]:
    pairs = item.attrs.items()
    texts = {k: v.decode("latin-1") if isinstance(v, bytes) else str(v) for k, v in pairs}
    return {key: text for key, text in texts.items() if text.lower() != "none"}


def read_bands(path: Path) -> dict[str, Raster]:
    """Each map in a MintPy file. X_FIRST and Y_FIRST are the outer corner of the first pixel."""
    import h5py

    bands = {}
    with h5py.File(path) as file:
        header = _attributes(file)
        if not {"X_FIRST", "Y_FIRST", "X_STEP", "Y_STEP"} <= set(header):
            raise not_geocoded(path, "MintPy's geocode.py")
        for name, dataset in file.items():
            if getattr(dataset, "ndim", 0) != 2 or dataset.dtype.kind not in "biuf":
                continue
            values = np.asarray(dataset, dtype=float)
            if dataset.dtype != bool:
                values[dataset[()] == float(header.get("NO_DATA_VALUE", "nan"))] = np.nan
            x, y = (
                centres(float(header[f"{axis}_FIRST"]), float(header[f"{axis}_STEP"]), count)
                for axis, count in zip("XY", values.shape[::-1], strict=True)
            )
            units = _attributes(dataset).get("UNIT", header.get("UNIT", ""))
            bands[name] = Raster(f"{path}?{name}", values, x, y, _crs(header), units)
    return bands


def _crs(header: dict[str, str]) -> str | None:
    if header.get("X_UNIT", "").lower().startswith("deg"):
        return GEOGRAPHIC
    if "EPSG" in header:
        return short_crs(int(float(header["EPSG"])))
    if zone := header.get("UTM_ZONE"):
        return f"EPSG:{(32700 if zone.upper().endswith('S') else 32600) + int(zone[:-1])}"
    return None


def read_velocity(path: Path, dataset: str | None, geometry: Path | None) -> Product:
    """The velocity or another dataset, with the geometry beside it unless another is named."""
    import h5py

    bands, dataset = read_bands(path), dataset or "velocity"
    with h5py.File(path) as file:
        header, held = _attributes(file), list(file)
    if dataset not in bands:
        raise ValueError(
            f"{path} has no map called {dataset}, only {listed(held)}. Make a velocity file with "
            f"timeseries2velocity.py, or choose a map, as in '{path.name}?NAME'."
        )
    product = Product.of_raster(_name(path), "MintPy", bands[dataset])
    # MintPy writes zeros where it has no estimate.
    empty = bands[dataset].values == 0
    if sigma := bands.get(f"{dataset}Std"):
        with product.optional("sigma"):
            product.add("sigma", sigma)
            empty &= ~(product.spread(sigma) > 0)
    bands[dataset].values[empty] = np.nan

    product.bands, product.processor = bands, "MintPy"
    product.usual_units = "m/yr" if dataset == "velocity" else "m"
    product.left_looking = float(header.get("ANTENNA_SIDE", -1)) > 0
    if "HEADING" in header:
        product.layers["heading"] = float(header["HEADING"])
    product.geometry_hint = "Name MintPy's geometry file, as in geometry=geometryGeo.h5."
    with product.optional("mask"):
        if found := _companion(path, _MASKS, product):
            for mask in read_bands(found).values():
                product.add("mask", mask)
    if not geometry:
        with product.optional("geometry"):
            if found := _companion(path, _GEOMETRIES, product):
                add_geometry(product, found)
    if angle := header.get("CENTER_INCIDENCE_ANGLE", header.get("incidenceAngle")):
        product.geometry_hint += f" The file's own note of the scene's incidence is {angle[:4]}°."
    return product


def _companion(path: Path, names: tuple[str, ...], product: Product) -> Path | None:
    """The first of these files that lies by the velocity file, if it has been geocoded too."""
    import h5py

    if found := _first(path.parent, names):
        with h5py.File(found) as file:
            if "X_FIRST" in file.attrs:
                return found
        product.warnings.append(
            f"{found.name} is in radar coordinates. Geocode it to have it used."
        )
    return None


def add_geometry(product: Product, path: Path) -> None:
    """Take the angles, and the masks of water and radar shadow, from a geometry file."""
    bands = read_bands(path)
    if land := bands.get("waterMask"):
        product.add("mask", land)
    if shadow := bands.get("shadowMask"):
        product.add("mask", replace(shadow, values=~(shadow.values > 0)))
    if "incidenceAngle" not in bands:
        raise ValueError(f"{path} has no incidenceAngle. Name MintPy's geometry file.")
    for name in ("incidence", "azimuth"):
        if angle := bands.get(f"{name}Angle"):
            product.add(name, replace(angle, units=""))  # the file's UNIT is that of heights


def _name(path: Path) -> str:
    """The file's name, or its folder's if MintPy chose the name."""
    names = [path.stem, *(folder.name for folder in path.absolute().parents)]
    usual = ("velocity", "geo_velocity", "geo", "mintpy")
    return next(name for name in names if name.lower() not in usual) or path.stem
