"""The look vector, from the ground to the satellite, and the angles that give it."""

import numpy as np

from ..._typing import Array
from .product import VECTOR, Layer, Product
from .raster import Raster

#: How far from 1 the length of a look vector may be: twice what rounding to two decimals can do.
LENGTH_TOLERANCE = 0.02
#: The share of impossible vectors that is put down to resampling at the edge of a frame.
_STRAY_SHARE = 0.01
#: The sine of 10°. No imaging radar looks down more steeply.
_LEAST_HORIZONTAL = 0.17

COMPONENT_ADVICE = "Give look=0,0,1 if it is vertical motion, or look=1,0,0 if it is eastward."
_NO_SIDE = "looking= was not used: it goes with a heading, and a vector or an azimuth has its side."


def from_angles(incidence: Array | float, azimuth: Array | float) -> Array:
    """East, north and up, from degrees off the vertical and degrees anticlockwise from north.

    >>> from_angles(30, 90).round(3) + 0
    array([-0.5  ,  0.   ,  0.866])
    """
    off_vertical, bearing = np.radians(incidence), np.radians(azimuth)
    horizontal = np.sin(off_vertical)
    return np.array(
        [-horizontal * np.sin(bearing), horizontal * np.cos(bearing), np.cos(off_vertical)]
    )


def look_vectors(
    product: Product, given: dict[str, Layer], good: Array, looking: str | None
) -> tuple[Array, str]:
    """The (3, n) vectors at the `good` pixels, NaN where there is none, and their source in words.

    What the user has `given` comes before what the file has.
    """
    angles = set(given) - set(VECTOR)
    if {"heading", "azimuth"} <= angles or (angles and VECTOR[0] in given):
        raise ValueError("Give look=, or incidence= with either heading= or azimuth=; not more.")
    if looking not in (None, "left", "right"):
        raise ValueError(f"looking={looking!r} is not 'left' or 'right' of the flight path.")
    layers = product.layers | given
    has_angles = "incidence" in layers and bool({"heading", "azimuth"} & set(layers))
    if product.not_line_of_sight and not (VECTOR[0] in given or (angles and has_angles)):
        raise ValueError(f"{product.not_line_of_sight} {COMPONENT_ADVICE}")

    vectors = None if angles else _stored_vectors(product, layers, good, has_angles)
    if vectors is not None:
        if looking:
            product.warnings.append(_NO_SIDE)
        source = "the given vector" if given else "the file's vector"
        return vectors, source + ", with up from its unit length" * (VECTOR[2] not in layers)

    bearing = "azimuth" if "azimuth" in layers and "heading" not in given else "heading"
    if lacking := [name for name in ("incidence", bearing) if name not in layers]:
        examples = {"incidence": "incidence=39", "heading": "heading=-12 (or azimuth=102)"}
        raise ValueError(
            f"The look direction is not known: found no {' and no '.join(lacking)}. "
            f"{product.geometry_hint} Or give {' and '.join(examples[name] for name in lacking)}, "
            "in degrees, or the vector look=EAST,NORTH,UP."
        )
    incidence, angle = (_degrees(product, layers[name], good) for name in ("incidence", bearing))
    if isinstance(layers["incidence"], Raster) and incidence.any():
        incidence[incidence == 0] = np.nan  # ISCE has zeros outside the frame
    _check_incidence(incidence[np.isfinite(incidence)])
    source = " and ".join(_described(name, layers[name]) for name in ("incidence", bearing))
    if bearing == "heading":
        if 0 < np.abs(np.nan_to_num(angle)).max() <= 2 * np.pi:
            product.warnings.append("The heading is so small that it may be radians. Give degrees.")
        side = looking or ("left" if product.left_looking and "heading" not in given else "right")
        if product.left_looking and side == "right" and not looking:
            product.warnings.append(
                "heading= was taken as that of a radar that looks right, but the file says that "
                "its radar looks left. Give looking=left, or confirm it with looking=right."
            )
        angle = (-90 if side == "left" else 90) - angle
        source += f", looking {side}"
    elif looking:
        product.warnings.append(_NO_SIDE)
    return from_angles(incidence, angle), source


def _stored_vectors(
    product: Product, layers: dict[str, Layer], good: Array, has_angles: bool
) -> Array | None:
    """The vectors from their parts. East and north are enough, since the satellite is above."""
    if not set(VECTOR if has_angles else VECTOR[:2]) <= set(layers):
        return None
    vectors = np.array([product.spread(layers[name])[good] for name in VECTOR if name in layers])
    vectors[:, ~vectors.any(axis=0)] = np.nan  # LiCSAR has zeros outside the frame
    if len(vectors) == 3:
        return vectors
    horizontal = np.hypot(*vectors)
    known = horizontal[np.isfinite(horizontal)]
    if not known.size or not _LEAST_HORIZONTAL < np.median(known) < 1:
        return None  # columns called east and north may be something else, such as velocities
    return np.vstack([vectors, np.sqrt(np.maximum(1 - horizontal**2, 0))])


def _degrees(product: Product, layer: Layer, good: Array) -> Array:
    angle = product.spread(layer)[good]
    return np.degrees(angle) if getattr(layer, "units", "").lower().startswith("rad") else angle


def _described(name: str, layer: Layer) -> str:
    if isinstance(layer, Raster):
        return f"the {name} in {layer.short_label}"
    return f"each point's {name}" if np.ndim(layer) else f"{name} {layer:g}°"


def _check_incidence(incidence: Array) -> None:
    if not incidence.any():
        return
    low, high = incidence.min(), incidence.max()
    if low < 0 or high >= 90:
        raise ValueError(
            f"An incidence of {low if low < 0 else high:.4g}° is impossible. Give degrees from the "
            "vertical, between 0 and 90."
        )
    if high < np.pi / 2:
        raise ValueError(
            f"The incidence is at most {high:.3g}, which no radar has in degrees. Convert radians "
            "or a cosine to degrees from the vertical."
        )


def possible(vectors: Array) -> Array:
    """Which vectors have unit length and do not point down. More than a few that fail are fatal."""
    length = np.linalg.norm(vectors, axis=0)
    stretched, down = np.abs(length - 1) > LENGTH_TOLERANCE, vectors[2] < 0
    if stretched.mean() > _STRAY_SHARE:
        raise ValueError(
            f"The look vector has length {np.median(length[stretched]):.3g}, not 1. Give the east, "
            "north and up parts of a unit vector, or give incidence= and heading=."
        )
    if down.mean() > _STRAY_SHARE:
        raise ValueError(
            "The look vector points down, from the satellite to the ground. Reverse its three "
            "parts, or give incidence= and heading=. If the values are positive along it, also "
            "give positive=away."
        )
    return ~(stretched | down)
