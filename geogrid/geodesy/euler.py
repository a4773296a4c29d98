"""The rigid rotation of a plate, or between two reference frames."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .stations import as_pairs, covariance_blocks, covariance_matrix, styled_as
from .surface import local_axes
from .units import MOTIONS

_SEMI_MAJOR, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669438002290  # GRS80
_RATES = {"deg/Myr": 1.0, "mas/yr": 1 / 3.6, "rad/yr": np.degrees(1e6)}  # in deg/Myr
_SPEEDS = {name: unit.metres for name, unit in MOTIONS.items() if unit.is_rate}  # in m/yr


@dataclass(frozen=True, eq=False)
class EulerPole:
    """A rotation about an axis through the Earth's centre.

    Velocities are ω × r for stations on the GRS80 ellipsoid, as in GLOBK and the ITRF plate
    models. Programs that put the stations on a sphere differ by up to 0.5%. Coordinates are
    longitude and latitude in degrees. A tuple of arrays gives a tuple; an (n, 2) array gives one.

    Parameters
    ----------
    longitude, latitude : float
        Where the axis leaves the Earth, in degrees. The latitude is geocentric.
    rate : float
        In degrees per million years, anticlockwise seen from above the pole.
    covariance : array of shape (3, 3), optional
        The 3 × 3 covariance of :attr:`vector`, in (deg/Myr)².
    misfit : float, optional
        Of a fitted pole, χ² per degree of freedom: 1 if the stations move rigidly within their
        sigmas.

    Examples
    --------
    >>> pole = EulerPole(longitude=0, latitude=90, rate=1)
    >>> east, north = pole.velocity((30, 0))
    >>> print(f"{east:.1f} mm/yr")
    111.3 mm/yr
    """

    longitude: float
    latitude: float
    rate: float
    _: KW_ONLY
    covariance: np.ndarray | None = None
    misfit: float | None = None

    def __post_init__(self) -> None:
        if not (abs(self.latitude) <= 90 and np.isfinite([self.longitude, self.rate]).all()):
            raise ValueError(
                "A pole is a longitude, a latitude within ±90° and a rate, in that order, not "
                f"{self.longitude}, {self.latitude}, {self.rate}."
            )
        if self.covariance is not None and np.shape(self.covariance) != (3, 3):
            raise ValueError("The covariance of a pole is that of its vector: 3 × 3.")

    @classmethod
    def from_vector(
        cls, vector: ArrayLike, *, covariance: ArrayLike | None = None, units: str = "deg/Myr"
    ) -> Self:
        """Make a pole from the Earth-centred components of a rotation vector.

        Parameters
        ----------
        vector : array_like of shape (3,)
            The components towards 0° and 90°E on the equator, and towards the north pole.
        covariance : array_like of shape (3, 3), optional
            The covariance of the components, in ``units`` squared.
        units : {"deg/Myr", "mas/yr", "rad/yr"}, default "deg/Myr"
            The unit of ``vector``.

        Returns
        -------
        pole : EulerPole
            The same rotation. Its rate, which is never negative, is in deg/Myr.
        """
        if np.shape(vector) != (3,):
            raise ValueError(f"A rotation vector has three components, not {np.shape(vector)}.")
        factor = _factor(_RATES, units)
        x, y, z = factor * np.asarray(vector, dtype=float)
        longitude, latitude = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        scaled = None if covariance is None else factor**2 * np.asarray(covariance, dtype=float)
        rate = float(np.linalg.norm([x, y, z]))
        return cls(float(longitude), float(latitude), rate, covariance=scaled)

    @classmethod
    def fit(
        cls,
        coordinates: Any,
        data: Any,
        *,
        sigma: Any = None,
        correlation: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        units: str = "mm/yr",
    ) -> Self:
        """Estimate a pole from horizontal velocities by weighted least squares.

        Stations with NaN are left out. The covariance of the pole is the formal one: multiply it
        by :attr:`misfit` to scale it to the residuals. With no uncertainties given, the stations
        weigh alike and the covariance comes from their scatter.

        Parameters
        ----------
        coordinates : tuple of two arrays, or array of shape (n, 2)
            Longitude and latitude of two stations or more.
        data : tuple of two arrays, or array of shape (n, 2)
            Their east and north velocities.
        sigma, correlation : float or array_like, optional
            Standard deviations, east and north, and the correlation of each station.
        covariance : array of shape (2 n, 2 n), optional
            In their place, the full matrix, east stacked over north.
        units : str, default "mm/yr"
            Of the velocities: ``"mm/yr"``, ``"cm/yr"`` or ``"m/yr"``.

        Returns
        -------
        pole : EulerPole
            The estimated pole, with its ``covariance``. Its ``misfit`` is None if no uncertainties
            were given.
        """
        design = _design(coordinates, units)
        count = len(design)
        system = np.dstack([design, _velocities(data, count)])
        valid = np.isfinite(system).all(axis=(1, 2))
        if covariance is None:
            blocks = covariance_blocks(1.0 if sigma is None else sigma, correlation, count)
            valid &= np.isfinite(blocks).all(axis=(1, 2))
            system, noise = system[valid], blocks[valid]
        elif sigma is None and correlation is None:
            rows = np.tile(valid, 2)
            noise = covariance_matrix(covariance, count, "covariance")[np.ix_(rows, rows)]
            system = system[valid].transpose(1, 0, 2).reshape(-1, 4)
        else:
            raise ValueError("Give sigma and correlation, or covariance, not both.")
        try:
            whitened = np.linalg.solve(np.linalg.cholesky(noise), system).reshape(-1, 4)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The uncertainties are singular: replace sigmas of zero by realistic ones."
            ) from None
        vector, chi_squared, rank, _ = np.linalg.lstsq(whitened[:, :3], whitened[:, 3], rcond=1e-12)
        if rank < 3:
            raise ValueError("A pole needs velocities at two different places or more.")
        misfit = float(chi_squared[0]) / (len(whitened) - 3)
        inverse = np.linalg.pinv(whitened[:, :3])
        pole = cls.from_vector(vector)
        if sigma is None and covariance is None:
            return replace(pole, covariance=misfit * inverse @ inverse.T)
        return replace(pole, covariance=inverse @ inverse.T, misfit=misfit)

    @property
    def vector(self) -> np.ndarray:
        """The Earth-centred components (towards 0°, 90°E and the north pole) in deg/Myr."""
        return self.rate * local_axes(np.array([self.longitude]), np.array([self.latitude]))[0, 2]

    def velocity(self, coordinates: Any, *, return_std: bool = False, units: str = "mm/yr") -> Any:
        """Predict the horizontal velocity of points that move with the rotation.

        Parameters
        ----------
        coordinates : tuple of two arrays, or array of shape (n, 2)
            Longitude and latitude, in degrees.
        return_std : bool, default False
            Whether to return standard deviations too. The pole must have a ``covariance``.
        units : {"mm/yr", "cm/yr", "m/yr"}, default "mm/yr"
            The unit of the result.

        Returns
        -------
        velocity : tuple of two arrays, or array of shape (n, 2)
            The east and north components, in the same form as ``coordinates``.
        std : tuple of two arrays, or array of shape (n, 2)
            Their standard deviations, returned only if ``return_std`` is true.
        """
        design = _design(coordinates, units)
        values = styled_as(coordinates, design @ self.vector)
        if not return_std:
            return values
        if self.covariance is None:
            raise ValueError("This pole has no covariance: give it one, or use EulerPole.fit.")
        variance = np.sum(design @ self.covariance * design, axis=-1)
        return values, styled_as(coordinates, np.sqrt(variance))

    def remove(self, coordinates: Any, data: Any, *, units: str = "mm/yr") -> Any:
        """Subtract the rotation from velocities, to refer them to the rotating plate.

        Parameters
        ----------
        coordinates, data : tuple of two arrays, or array of shape (n, 2)
            The stations' longitude and latitude in degrees, and their east and north velocities.
        units : {"mm/yr", "cm/yr", "m/yr"}, default "mm/yr"
            The unit of ``data`` and of the result.

        Returns
        -------
        velocity : tuple of two arrays, or array of shape (n, 2)
            ``data`` minus :meth:`velocity`, in the same form as ``data``.
        """
        design = _design(coordinates, units)
        return styled_as(data, _velocities(data, len(design)) - design @ self.vector)

    def apply(self, coordinates: Any, data: Any, *, units: str = "mm/yr") -> Any:
        """Add the rotation to velocities, which undoes :meth:`remove`.

        Parameters
        ----------
        coordinates, data : tuple of two arrays, or array of shape (n, 2)
            The stations' longitude and latitude in degrees, and their east and north velocities
            relative to the rotating plate.
        units : {"mm/yr", "cm/yr", "m/yr"}, default "mm/yr"
            The unit of ``data`` and of the result.

        Returns
        -------
        velocity : tuple of two arrays, or array of shape (n, 2)
            ``data`` plus :meth:`velocity`, in the same form as ``data``.
        """
        design = _design(coordinates, units)
        return styled_as(data, _velocities(data, len(design)) + design @ self.vector)


def _factor(table: dict[str, float], units: str) -> float:
    if units not in table:
        raise ValueError(f"units must be one of {', '.join(table)}, not {units!r}.")
    return table[units]


def _velocities(data: Any, count: int) -> np.ndarray:
    if isinstance(data, tuple) and len(data) > 2:
        raise ValueError("A pole moves stations horizontally: give east and north, without up.")
    pairs = as_pairs(data, "data")
    if len(pairs) != count:
        raise ValueError(f"There are {len(pairs)} velocities for {count} stations.")
    return pairs


def _design(coordinates: Any, units: str) -> np.ndarray:
    """East and north velocity for 1 deg/Myr about each axis: (n, 2, 3)."""
    longitude, latitude = as_pairs(coordinates, "coordinates").T
    if np.any(abs(latitude) > 90) or np.any(abs(longitude) > 720):
        raise ValueError("A pole needs coordinates in degrees: longitude first, then latitude.")
    axes = local_axes(longitude, latitude)
    up = axes[:, 2]
    normal = _SEMI_MAJOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[:, 2:] ** 2)
    position = normal * up * [1, 1, 1 - _ECCENTRICITY_SQUARED]
    # e · (ω × r) = ω · (r × e)
    return np.cross(position[:, None], axes[:, :2]) / (_RATES["rad/yr"] * _factor(_SPEEDS, units))
