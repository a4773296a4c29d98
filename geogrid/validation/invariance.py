"""Which changes of reference frame an interpolation between two epochs survives (Dermanis 1985).

Positions and displacements are complex numbers here, easting + i northing, so that a change of
frame is z -> factor * z + shift.
"""

import warnings
from typing import Any, Literal

import numpy as np
from scipy.spatial import Delaunay, QhullError
from sklearn.base import clone

from ..contract.centres import read_nodes
from ..contract.gridder import Gridder
from ..geodesy.stations import as_pairs
from ..geodesy.surface import parse_crs
from .invariance_report import ROWS, VERDICTS, InvarianceReport, largest_violation

#: An offset below this share of the coordinates is their rounding error.
_ROUNDING = 1e-12


def frame_invariance(
    model: Any,
    coordinates: Any,
    *,
    tolerance: float = 1e-6,
    interpolates: Literal["displacements", "coordinates"] = "displacements",
) -> InvarianceReport:
    """Test whether the strain from a linear gridder depends on the frames of the two epochs.

    A linear gridder predicts the displacement Σ Aᵢ pᵢ + h from those of the stations, or the new
    position Σ Aᵢ r′ᵢ + g from theirs. Its 2 × 2 weights Aᵢ, and its offset h or g if it has one,
    are tested against the conditions of Dermanis's Table 1. That is done at points inside the
    network, by fitting fields that isolate each condition, and takes about thirty fits.

    Parameters
    ----------
    model : estimator
        A gridder of geogrid or Verde, in plane coordinates. One that takes a single component is
        applied to each in turn. It is not altered, and its parameters are held fixed: a geogrid
        estimator that tunes itself keeps what it found when it was fitted or, if it was not, what
        it finds for a simulated smooth field. ``force_coords`` and ``nodes`` move with the frame;
        fault blocks, an anisotropy and a varying amplitude do not.
    coordinates : tuple of two arrays, or array of shape (n, 2)
        ``(easting, northing)`` of the stations, or an (n, 2) array.
    tolerance : float, default 1e-06
        The relative violation that still counts as rounding error.
    interpolates : {"displacements", "coordinates"}, default "displacements"
        What the gridder is to be fitted to: the stations' displacements (rows B1 to B5 of the
        table), or their coordinates at the second epoch (rows A1 to A4).

    Returns
    -------
    InvarianceReport

    Raises
    ------
    ValueError
        If the gridder is not linear in its data, or works in longitude and latitude.
    """
    if interpolates not in ("displacements", "coordinates"):
        raise ValueError(f"interpolates is 'displacements' or 'coordinates', not {interpolates!r}.")
    pairs = as_pairs(coordinates, "coordinates")
    stations = pairs[np.isfinite(pairs).all(axis=1)] @ [1, 1j]
    rng = np.random.default_rng(0)
    points = _inner_points(stations, rng)
    gridder = _Interpolation(_held_fixed(model, stations), stations, points)

    # A condition that holds for random data holds for every weight.
    probes = rng.normal(size=(3, stations.size, 2)) @ [1, 1j]
    conditions = _weight_conditions(gridder, probes, tolerance)
    on_offset, keeps_rest = _offset_conditions(gridder, interpolates == "coordinates", tolerance)
    conditions |= on_offset
    rows = dict(zip(VERDICTS, ROWS[interpolates, bool(on_offset)], strict=True))
    violations = {name: largest_violation(name, row, conditions) for name, row in rows.items()}
    return InvarianceReport(
        **{name: size <= tolerance for name, size in violations.items()},
        violations=violations,
        conditions=conditions,
        points=(points.real, points.imag),
        rows=rows,
        offset=(gridder.offset().real, gridder.offset().imag),
        _weighted_sum=gridder.weighted_sum,
        _stations=stations.size,
        _keeps_rest=keeps_rest,
    )


def _weight_conditions(
    gridder: "_Interpolation", probes: np.ndarray, tolerance: float
) -> dict[str, float]:
    """The violation of each condition on the Aᵢ."""
    weigh, violation = gridder.weighted_sum, gridder.violation
    results = np.array([weigh(probe) for probe in probes])
    mixture = np.array([0.7, -2.0, 0.2])
    if violation(weigh(mixture @ probes), mixture @ results) > max(tolerance, 1e-3):
        raise ValueError(
            f"{type(gridder.estimator).__name__} is not linear in its data, so it has no weights "
            "to test. Fix the parameters that it tunes, and turn off medians and robust fitting."
        )
    stations, points = (
        (each - gridder.centre) / gridder.radius for each in (gridder.stations, gridder.points)
    )
    turned = [weigh(r * p, r, b) / r for p, (r, b) in zip(probes, gridder.turns, strict=True)]
    scaled = [weigh(p, *frame) for p, frame in zip(probes, gridder.scalings, strict=True)]
    return {
        "form": violation([weigh(1j * probe) for probe in probes], 1j * results),
        "sum": violation([weigh(np.full_like(stations, way)) for way in (1, 1j)], [[1], [1j]]),
        "position": violation(weigh(stations), points),
        "rotation": violation(turned, results),
        "scale": violation(scaled, results),
    }


def _offset_conditions(
    gridder: "_Interpolation", of_coordinates: bool, tolerance: float
) -> tuple[dict[str, float], bool]:
    """The violation of each condition on the offset, relative to its size; none if it is zero.

    Also whether the gridder leaves a network that has not moved where it is.
    """
    stations, points, offset = gridder.stations, gridder.points, gridder.offset()
    # An offset may happen to vanish in one frame, as it does if the origin is at the centroid.
    frames = [(1, 0), *gridder.turns, *gridder.scalings]
    size = gridder.violation([gridder.offset(*frame) for frame in frames], 0)
    if size <= _ROUNDING * np.abs(stations).max():
        size = 0.0
    if not size and not of_coordinates:
        return {}, True
    excess = gridder.weighted_sum(stations) - points  # Σ Aᵢ rᵢ − r
    keeps_rest = of_coordinates and gridder.violation(excess, -offset) <= tolerance * gridder.radius
    if not size:
        return {}, keeps_rest

    def change(factor: complex, shift: complex) -> float:
        expected = factor * offset  # eqs. 120 and 124
        if of_coordinates:  # eqs. 87 and 94
            expected += shift - gridder.weighted_sum(np.full_like(stations, shift), factor, shift)
        return gridder.violation(gridder.offset(factor, shift), expected) / size

    conditions = {
        "offset_value": gridder.violation(offset, 0 if of_coordinates else excess) / size,
        "offset_rotation": max(change(*frame) for frame in gridder.turns),
        "offset_scale": max(change(*frame) for frame in gridder.scalings),
    }
    return conditions, keeps_rest


class _Interpolation:
    """A gridder as a map from data at the stations to values at the points, in any frame."""

    def __init__(self, estimator: Any, stations: np.ndarray, points: np.ndarray) -> None:
        self.estimator, self.stations, self.points = estimator, stations, points
        self.centre = centre = stations.mean()
        self.radius = np.abs(stations - centre).max()
        # The frames to try, as (factor, shift): angles with no symmetry to hide behind, and a
        # scale on either side of 1.
        moves = zip(np.exp([0.7j, 2.1j, -1.3j]), [3 - 2j, -5j, 1], strict=True)
        self.turns = [(turn, self.radius * move + (1 - turn) * centre) for turn, move in moves]
        self.scalings = [(scale, (1 - scale) * centre) for scale in (0.4, 1.7, 3.0)]
        # Verde's gridders of one component do not say so: they fail, each in its own way.
        try:
            result = self._predict((stations.real, stations.imag), 1, 0)
            self.takes_vectors = isinstance(result, tuple) and len(result) == 2
        except (AttributeError, IndexError, TypeError, ValueError):
            self.takes_vectors = False
        self._offsets: dict[tuple[complex, complex], np.ndarray] = {}
        self._covered = np.isfinite(self.offset())
        if not self._covered.any():
            raise ValueError("The gridder predicts only NaN inside this network.")

    def offset(self, factor: complex = 1, shift: complex = 0) -> np.ndarray:
        """What is predicted from zeros, in the frame where z has become ``factor * z + shift``."""
        if (factor, shift) not in self._offsets:
            self._offsets[factor, shift] = self._interpolate(0 * self.stations, factor, shift)
        return self._offsets[factor, shift]

    def weighted_sum(self, data: np.ndarray, factor: complex = 1, shift: complex = 0) -> np.ndarray:
        """Σ Aᵢ dataᵢ in that frame: the prediction without the offset."""
        # Large values make a gridder that iterates to an absolute tolerance converge.
        gain = 1e6
        return (self._interpolate(gain * data, factor, shift) - self.offset(factor, shift)) / gain

    def violation(self, found: Any, expected: Any) -> float:
        """The largest difference at the points that the gridder reaches."""
        error = np.abs(np.subtract(found, expected))[..., self._covered]
        return float(np.where(np.isnan(error), np.inf, error).max())

    def _interpolate(self, data: np.ndarray, factor: complex, shift: complex) -> np.ndarray:
        parts = (data.real.copy(), data.imag.copy())
        if self.takes_vectors:
            east, north = self._predict(parts, factor, shift)
        else:
            east, north = (self._predict(part, factor, shift) for part in parts)
        return east + 1j * north

    def _predict(self, data: Any, factor: complex, shift: complex) -> Any:
        def move(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            moved = factor * positions + shift
            return moved.real.copy(), moved.imag.copy()

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the test fields, not the user's data
            model = clone(self.estimator)
            for name in ("force_coords", "nodes"):
                sources: Any = getattr(model, name, None)
                if np.ndim(sources):
                    setattr(model, name, move(as_pairs(read_nodes(sources, name), name) @ [1, 1j]))
            return model.fit(move(self.stations), data).predict(move(self.points))


def _inner_points(stations: np.ndarray, rng: np.random.Generator, count: int = 60) -> np.ndarray:
    """Random points inside the network, dense where the stations are."""
    try:
        centred = stations - stations.mean()
        triangles = Delaunay(np.column_stack([centred.real, centred.imag])).simplices
    except (QhullError, ValueError):
        raise ValueError("The test needs three stations or more that are not on a line.") from None
    corners = stations[rng.choice(triangles, count)]
    return np.sum(rng.dirichlet([2, 2, 2], count) * corners, axis=1)


def _held_fixed(estimator: Any, stations: np.ndarray) -> Any:
    """A copy with nothing left to estimate."""
    crs = parse_crs(getattr(estimator, "crs", None))
    if crs is not None and crs.is_geographic:
        raise ValueError(
            "The frames of this test are those of a plane. Give projected coordinates in metres, "
            "and an estimator with crs=None."
        )
    if not isinstance(estimator, Gridder):
        return estimator
    if not estimator.__sklearn_is_fitted__():
        # Simulated displacements: waves about as long as the network is wide, and some noise.
        rng = np.random.default_rng(0)
        offset = (stations - stations.mean()) / np.std(stations)
        waves, amplitudes, noise = (
            rng.normal(size=(n, 2)) @ [1, 1j] for n in (50, 50, offset.size)
        )
        phases = np.outer(offset, waves).real + rng.uniform(0, 2 * np.pi, waves.size)
        data = np.cos(phases) @ amplitudes + 0.3 * noise
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            estimator, coordinates = clone(estimator), (stations.real, stations.imag)
            try:
                estimator.fit(coordinates, (data.real, data.imag))
            except ValueError:  # perhaps it takes one component; if not, this fails again
                estimator.fit(coordinates, data.real)
    return clone(estimator).set_params(**estimator._fit.parameters)
