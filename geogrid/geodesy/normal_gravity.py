"""The normal gravity field of GRS80. Its gradients have x north, y east and z down."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Channels
from .surface import Sites, longitude_latitude


def geodetic_places(sites: Sites, system: Any = None) -> tuple[Array, Array, Any]:
    """The longitude, the latitude and the azimuth of the sites' own north, in degrees.

    They are on the datum of the sites' map, unless another geographic ``system`` is given.
    """
    import pyproj

    if (surface := sites.surface).curved:
        return *longitude_latitude(sites.position), 0.0
    easting, northing = surface.coordinates(sites.position)
    if surface.crs is None or surface.crs.geodetic_crs is None:
        raise ValueError(
            "The normal field and a global model depend on the latitude: give an Earth-bound crs."
        )
    system = system or pyproj.crs.GeographicCRS(datum=surface.crs.geodetic_crs.datum)  # in degrees
    to_degrees = pyproj.Transformer.from_crs(surface.crs, system, always_xy=True).transform
    here, ahead = to_degrees(easting, northing), to_degrees(easting, northing + 10)
    return *here, pyproj.Geod(ellps="GRS80").inv(*here, *ahead)[0]


def geocentric(latitude: Array, height: Array | float) -> tuple[Array, Array]:
    """The geocentric latitude and the radius, from a geodetic latitude. Both are in radians."""
    from boule import GRS80

    e2, sine = GRS80.first_eccentricity**2, np.sin(latitude)
    normal = GRS80.semimajor_axis / np.sqrt(1 - e2 * sine**2)
    along, across = (normal * (1 - e2) + height) * sine, (normal + height) * np.cos(latitude)
    return np.arctan2(along, across), np.hypot(along, across)


def normal_gravity(latitude: Array, height: Array) -> tuple[Array, Array]:
    """Normal gravity at a latitude in radians, and the share of it that is lost in a metre."""
    from boule import GRS80

    a, f, sin2 = GRS80.semimajor_axis, GRS80.flattening, np.sin(latitude) ** 2
    k = (1 - f) * GRS80.gravity_pole / GRS80.gravity_equator - 1
    m = GRS80.angular_velocity**2 * a**3 * (1 - f) / GRS80.geocentric_grav_const
    radius = a / (1 + f + m - 2 * f * sin2)
    gravity = GRS80.gravity_equator * (1 + k * sin2) / np.sqrt(1 - f * (2 - f) * sin2)
    return gravity / (1 + height / radius) ** 2, 2 / (radius + height)


def normal_zonals(gm: float, radius: float) -> Array:
    """GRS80's fully normalised coefficients of degree 0 to 10, for a model's GM and radius."""
    from boule import GRS80

    n, e2, j2 = np.arange(6), GRS80.first_eccentricity**2, 108263e-8
    zonals = np.zeros(11)
    zonals[::2] = 3 * (-e2) ** n * (1 - n + 5 * n * j2 / e2) / ((2 * n + 1) * (2 * n + 3))
    degree = np.arange(11)
    scale = GRS80.geocentric_grav_const / gm * (GRS80.semimajor_axis / radius) ** degree
    return zonals * scale / np.sqrt(2 * degree + 1)


def normal_field(sites: Sites, channels: Channels) -> Array:
    """Return the normal part of each channel, (c, n), in the sites' own axes; 0 for an anomaly."""
    field = np.zeros((len(channels), len(sites)))
    if not any("w_" in channel for channel in channels):
        return field
    _, latitude, convergence = geodetic_places(sites)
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
