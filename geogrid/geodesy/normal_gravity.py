"""Gradients of the normal gravity field of GRS80, with x north, y east and z down."""

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Channels
from .surface import Sites


def normal_field(sites: Sites, channels: Channels) -> Array:
    """Return the normal part of each channel, (c, n), in the sites' own axes; 0 for an anomaly."""
    import pyproj

    surface, field = sites.surface, np.zeros((len(channels), len(sites)))
    if not any("w_" in channel for channel in channels):
        return field
    easting, northing = surface.coordinates(sites.position)
    latitude, convergence = northing, 0.0
    if not surface.geographic:
        if surface.crs is None or surface.crs.geodetic_crs is None:
            raise ValueError(
                "The normal gradients depend on the latitude: give an Earth-bound crs."
            )
        geodetic = pyproj.crs.GeographicCRS(datum=surface.crs.geodetic_crs.datum)  # in degrees
        to_degrees = pyproj.Transformer.from_crs(surface.crs, geodetic, always_xy=True).transform
        here, ahead = to_degrees(easting, northing), to_degrees(easting, northing + 10)
        latitude, convergence = here[1], pyproj.Geod(ellps="GRS80").inv(*here, *ahead)[0]
    normal = normal_gradients(latitude, height=sites.height, convergence=convergence)
    for row, channel in zip(field, channels, strict=True):
        row[:] = normal.get(channel, 0.0)
    return field


def normal_gradients(
    latitude: ArrayLike, *, height: ArrayLike = 0.0, convergence: ArrayLike = 0.0
) -> dict[str, np.ndarray]:
    """Return what a gradiometer would read on an Earth that is exactly the ellipsoid.

    Parameters
    ----------
    latitude : array_like
        Geodetic latitude, in degrees.
    height : array_like
        Height in metres. The gradients fall off as the cube of the radius, which is good to
        0.05 E up to 10 km.
    convergence : array_like
        Azimuth of the x axis, in degrees clockwise from true north.

    Returns
    -------
    dict
        ``w_xz``, ``w_yz``, ``w_delta``, ``two_w_xy`` and ``w_zz``, in eötvös.

    Examples
    --------
    >>> normal = normal_gradients(45.0)
    >>> print(f"{normal['w_xz']:.2f} {normal['w_delta']:.2f} {normal['w_zz']:.0f}")
    8.14 5.17 3086
    """
    from boule import GRS80

    phi, height, turn = np.broadcast_arrays(np.radians(latitude), height, np.radians(convergence))
    sin2, e2 = np.sin(phi) ** 2, GRS80.first_eccentricity**2
    w2 = 1 - e2 * sin2
    prime_vertical = GRS80.semimajor_axis / np.sqrt(w2)
    meridian = prime_vertical * (1 - e2) / w2

    # Somigliana's formula and its derivative with respect to latitude.
    k = (1 - GRS80.flattening) * GRS80.gravity_pole / GRS80.gravity_equator - 1
    gravity = GRS80.gravity_equator * (1 + k * sin2) / np.sqrt(w2)
    slope = gravity * np.sin(2 * phi) * (k / (1 + k * sin2) + e2 / (2 * w2))

    falloff = 1e9 * (1 + height / GRS80.semimajor_axis) ** -3
    northward = falloff * slope / meridian
    curvature = falloff * gravity * (1 / meridian - 1 / prime_vertical)
    # Bruns's equation.
    downward = falloff * gravity * (1 / meridian + 1 / prime_vertical)
    return {
        "w_xz": northward * np.cos(turn),
        "w_yz": -northward * np.sin(turn),
        "w_delta": curvature * np.cos(2 * turn),
        "two_w_xy": curvature * np.sin(2 * turn),
        "w_zz": downward + 2e9 * GRS80.angular_velocity**2,
    }
