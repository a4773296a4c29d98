"""Least-squares collocation of the gravity field."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from numbers import Integral
from operator import add
from typing import Any, ClassVar, cast

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from .._wording import warn
from ..contract.domain import Domain
from ..contract.fit import Fit, ModelFit
from ..contract.gravity import GravityGridder, Readings, reduced
from ..contract.inputs import Stations
from ..contract.parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    Allowed,
    Number,
)
from ..geodesy.surface import EARTH_RADIUS
from ..model.biases import Offsets
from ..model.data import Data, Model, Observed
from ..model.functional import Functional
from ..model.gravity.harmonics import GlobalModel
from ..model.gravity.kernels import GravityKernel, HeightErrors, PointMasses, TscherningRapp
from ..model.gravity.quantities import COMPONENTS, QUANTITIES
from ..model.gravity.trend import GravityTrend
from ..model.kernels.base import Kernel
from ..model.kernels.description import describe, described
from ..model.terms import FixedTerm
from ..solvers.large.two_level import is_integrated, with_control
from ..solvers.solution import Solution
from ..solvers.solve import BySize
from ..tuning.gravity import NoiseOf, Tuning, control_error, empirical_covariance, error_kernel

#: The standard deviation of a value that is held fixed, by how often it differentiates T.
_FIXED = (1e-5, 1e-4, 1e-3)
_OWN_DATUM = "xi and eta have the mean of the observed ones, which does not tilt the geoid."


class Collocation(GravityGridder):
    """Any quantity of the gravity field from any others, with its error.

    All are derivatives of one disturbing potential, whose covariance is estimated from the data.
    The axes of gradients are x north, y east and z down. Heights in metres are an optional third
    coordinate. The geoid is T/γ at the height of the point: on the ground, the height anomaly.

    The field is taken to be stationary, isotropic and harmonic, so give a ``terrain`` where that
    matters. Without a ``global_model``, nothing but a geoid height can give the level of the geoid.
    Likewise only deflections or several geoid heights give its tilt, and only gravity gives the
    mean gravity.

    Parameters
    ----------
    quantity : str
        What :meth:`fit` takes, and :meth:`predict` gives by default: ``"geoid"`` (m),
        ``"deflection"`` (ξ, η; arcsec), ``"gravity_anomaly"`` or ``"gravity_disturbance"`` (mGal),
        ``"gradient"`` (W_xz, W_yz), ``"curvature"`` (W_Δ, 2W_xy) or ``"vertical_gradient"``
        (eötvös).
    control : pandas.DataFrame or dict, optional
        Points with the columns ``easting`` and ``northing`` (``longitude`` and ``latitude`` for a
        geographic CRS), perhaps ``height``, and any of ``geoid``, ``xi``, ``eta``,
        ``gravity_anomaly`` and the other components; NaN where not known. They are held fixed,
        unless there is a column such as ``sigma_geoid``. ``geoid`` and ``height_anomaly`` both mean
        h − H for normal heights H. For orthometric ones, call it ``geoid_undulation``.
    kernel : {"point_masses", "tscherning_rapp"} or a kernel
        The covariance model: :class:`~geogrid.kernels.PointMasses` or
        :class:`~geogrid.kernels.TscherningRapp`. An instance is used as it is.
    variance, depth, growth : float, optional
        As in the kernel, at the height of the lowest station. Estimated if not given.
    layers : int
        For point masses.
    b, lowest_degree : int
        For Tscherning-Rapp.
    noise, noise_scale : float, or dict by quantity, optional
        The standard deviation of data that come without sigmas, and the factor on the sigmas of
        those that come with them. Estimated if not given.
    estimation : {"likelihood", "empirical"}
        Restricted maximum likelihood on all the data, or the classical fit to the
        :meth:`empirical_covariance` of the largest set.
    trend : {"datum", "constant", "affine", "none"}
        What is removed from the data and restored in predictions. ``"datum"`` is the level and the
        tilt of the geoid and the mean of gravity, as far as they are observed. ``"constant"`` adds
        an offset to each observed gradient, and ``"affine"`` a plane to each observed gradient,
        gravity or geoid. The trend of a gradient is not integrated into other quantities.
    remove_normal : bool
        Whether gradients hold the normal field of GRS80, which is then removed, and restored in
        predicted gradients. By default they are anomalies.
    crs : optional
        On a plane, north is that of the grid, for gradients and deflections alike.
    solver : {"auto", "dense", "patches"}
        ``"auto"`` is dense up to 8,500 observed numbers. Patches stand on a coarse solve of the
        whole survey, so they keep its long wavelengths.
    global_model : path or "EGM96", optional
        An ICGEM file, which is removed from the data and restored in predictions. It needs a
        ``crs``. Heights are then those above sea level, and the geoid is that above GRS80.
    max_degree : int, optional
        The greatest degree of it to use.
    terrain : path or xarray.DataArray, optional
        Heights in metres. The effect of the wavelengths that the global model lacks is removed and
        restored. Points with no height, and grids, are then on the ground.
    density : float, default 2670
        That of the terrain, in kg/m³.
    control_error : dict, optional
        The ``std`` and the correlation ``length``, in metres, of what sets GNSS and levelling apart
        from the gravimetric geoid. That difference becomes part of the geoid, so that it converts
        heights. With a global model, a terrain or patches, it is estimated from eight points up.

    Attributes
    ----------
    kernel_, trend_
        The model used.
    noise_, noise_scale_ : dict
        By quantity.
    spreads_ : pandas.DataFrame
        For each set, its standard deviation as observed and after each removal.
    control_misfits_ : array or None
        With a global model, a terrain or patches: the control's geoid heights less the gravimetric.
    control_error_ : dict or None
        That which was used.
    biases_ : list of arrays
        For each set that has a bias, the offsets (components, sorted labels).

    References
    ----------
    Tóth, Gy. and Völgyesi, L. (2002). Comparison of interpolation and collocation techniques using
    torsion balance data.

    Examples
    --------
    >>> import geogrid as gg
    >>> survey = gg.datasets.simulate_torsion_survey(real_geoid=False)
    >>> stations, checks = survey.stations, survey.checkpoints
    >>> model = gg.Collocation(quantity="curvature", control=survey.control, crs=survey.crs).fit(
    ...     (stations.easting, stations.northing), (stations.w_delta, stations.two_w_xy)
    ... )
    >>> geoid = model.predict((checks.easting, checks.northing), quantity="geoid")
    >>> bool(abs(geoid - checks.geoid).max() < 0.005)
    True
    """

    _allowed: ClassVar[Allowed] = {
        **GravityGridder._allowed,
        "quantity": [set(QUANTITIES)],
        "kernel": [{"point_masses", "tscherning_rapp"}, Kernel, list],
        "variance": [POSITIVE, None],
        "depth": [POSITIVE, None],
        "growth": [POSITIVE, None],
        "layers": [Number(1, 20, kind=Integral)],
        "b": [POSITIVE],
        "lowest_degree": [Number(3, kind=Integral)],
        "noise": [NOT_NEGATIVE, Mapping, None],
        "noise_scale": [POSITIVE, Mapping, None],
        "control_error": [Mapping, None],
        "estimation": [{"likelihood", "empirical"}],
        "trend": [{"datum", "constant", "affine", "none"}, None],
    }
    _gridded = ("geoid", "deflection", "gravity_anomaly", "gravity_disturbance")

    def __init__(
        self,
        *,
        quantity: str = "gravity_anomaly",
        control: Any = None,
        kernel: str | Kernel = "point_masses",
        variance: float | None = None,
        depth: float | None = None,
        growth: float | None = None,
        layers: int = 6,
        b: float = 4,
        lowest_degree: int = 3,
        noise: float | Mapping[str, float] | None = None,
        noise_scale: float | Mapping[str, float] | None = None,
        estimation: str = "likelihood",
        trend: str | None = "datum",
        remove_normal: bool = False,
        crs: Any = None,
        solver: str = "auto",
        global_model: Any = None,
        max_degree: int | None = None,
        terrain: Any = None,
        density: float = 2670.0,
        control_error: Mapping[str, float] | None = None,
    ) -> None:
        self.quantity = quantity
        self.control = control
        self.kernel = kernel
        self.variance = variance
        self.depth = depth
        self.growth = growth
        self.layers = layers
        self.b = b
        self.lowest_degree = lowest_degree
        self.noise = noise
        self.noise_scale = noise_scale
        self.estimation = estimation
        self.trend = trend
        self.remove_normal = remove_normal
        self.crs = crs
        self.solver = solver
        self.global_model = global_model
        self.max_degree = max_degree
        self.terrain = terrain
        self.density = density
        self.control_error = control_error

    def _adjust(self, domain: Domain, readings: list[Readings]) -> Fit:
        data, biases = _data(domain, readings)
        noises = sorted({name for name in map(_noise_name, readings) if name})
        unbiased = {one.quantity for one in readings if one.bias is None}
        is_astronomical = any(
            one.quantity == "deflection" and not one.is_control for one in readings
        )
        has_tilt, geographic = (
            is_astronomical and self.global_model is not None,
            domain.surface.geographic,
        )
        trend = GravityTrend.seen_by(self.trend or "none", unbiased, geographic, has_tilt)
        self._check_control(domain, readings, "geoid" in unbiased)

        reference, solver = domain.reference, BySize(self.solver)
        global_model = reference.model if reference else None
        in_patches = solver.uses_patches(data)
        is_reduced = bool(reference and (reference.model or reference.terrain))
        is_regional = is_integrated(data) if in_patches else is_reduced
        heights = [
            i for i, one in enumerate(readings) if one.is_control and one.quantity == "geoid"
        ]
        staged = _Staged(
            solver, heights[0] if heights and is_regional else None, self.control_error
        )
        tuning = self._tuning((trend, *biases), staged.gravimetric(data), noises, global_model)
        likelihood = self.estimation == "likelihood"
        model = tuning.by_likelihood() if likelihood else tuning.by_empirical_covariance()
        solution = staged(model, data)

        own = model.kernel.terms[: -1 if global_model else None]  # without the model's errors
        self.kernel_, self.trend_ = reduce(add, own), self.trend or "none"
        self.control_error_, self.control_misfits_ = staged.error, staged.misfits
        self.noise_, self.noise_scale_ = dict[str, float](), dict[str, float]()
        for name in noises:
            scale, floor = map(float, model.noise[name.group])
            if name.has_sigmas:
                self.noise_scale_[name.quantity] = scale
            else:
                self.noise_[name.quantity] = floor
        self.biases_ = [_offsets(solution, bias) for bias in biases]
        kernel = {
            name: getattr(self.kernel_, name, None) for name in ("variance", "depth", "growth")
        }
        if not isinstance(self.kernel, str):
            kernel = {"kernel": describe(self.kernel_)}
        return _CollocationFit(
            domain=domain,
            field=solution,
            parameters=self._parameters("noise", "noise_scale", "control_error", **kernel),
            variables=self._variables(domain, "geoid" in unbiased),
            attributes={"deflection_datum": _OWN_DATUM} if ("xi", 0) in trend.terms else None,
            if_undetermined="The stations cannot fix this trend. Use trend='datum'.",
            solver=partial(staged.again, model),
            readings=readings,
        )

    def _check_control(self, domain: Domain, readings: list[Readings], has_level: bool) -> None:
        if self.control is not None and not has_level and self.global_model is None:
            warn(
                "control has no values in a column called geoid, so the geoid will be right only "
                "up to a constant."
            )
        for one in (one for one in readings if one.is_control):
            position = domain.sites(one.stations.coordinates).position
            distance = np.linalg.norm(position - domain.surface.centre, axis=1).max()
            if distance > 5 * domain.surface.extent + 5e4:
                warn(
                    f"A control point is {distance / 1e3:,.0f} km from the middle of the stations. "
                    "Check that both are in the same coordinates."
                )

    def _tuning(
        self,
        fixed: tuple[FixedTerm, ...],
        data: Data,
        noises: list[NoiseOf],
        removed: GlobalModel | None,
    ) -> Tuning:
        level = float(min(one.functional.sites.height.min() for one in data.sets))
        given: dict[Any, float | None] = {}
        tuning = partial(
            Tuning,
            fixed=fixed,
            data=data,
            given=given,
            errors=error_kernel(removed) if removed else None,
        )
        for name in noises:
            parameter = "noise_scale" if name.has_sigmas else "noise"
            value = getattr(self, parameter)
            if isinstance(value, Mapping) and not set(value) <= set(QUANTITIES):
                raise ValueError(f"The keys of {parameter} must be among {', '.join(QUANTITIES)}.")
            given[name] = value.get(name.quantity) if isinstance(value, Mapping) else value
        kernel = described(self.kernel) if isinstance(self.kernel, list) else self.kernel
        if isinstance(kernel, Kernel):
            if not all(isinstance(term, GravityKernel) for term in kernel.terms):
                raise ValueError(
                    f"{kernel!r} is no covariance of the gravity field. Use PointMasses or "
                    "TscherningRapp from geogrid.kernels, or a sum of them."
                )
            return tuning(lambda: kernel)

        given |= {"variance": self.variance, "depth": self.depth}
        if kernel == "tscherning_rapp":
            lowest = max(self.lowest_degree, removed.degree + 1 if removed else 0)
            return tuning(partial(TscherningRapp, level=level, b=self.b, lowest_degree=lowest))
        given["growth"] = self.growth or (1.0 if self.layers == 1 else None)
        # A layer's gravity is strongest at the degree R / depth.
        deepest = EARTH_RADIUS / removed.degree if removed else None
        if not removed and BySize(self.solver).uses_patches(data) and is_integrated(data):
            # The subsets barely see deeper layers, whose variance would be extrapolated wildly.
            deepest = data.surface.extent / 6
        return tuning(partial(PointMasses, level=level, layers=self.layers, deepest=deepest))

    def empirical_covariance(self, quantity: str | None = None) -> xr.Dataset:
        """The empirical covariance function of the fitted data, beside the model's.

        The normal field, the trend and the mean are removed first. For a quantity with two
        components, it is the mean of their two functions.

        Parameters
        ----------
        quantity : str, optional
            The largest set of this quantity is used. By default, the largest set of any.

        Returns
        -------
        xarray.Dataset
            ``empirical``, ``model`` and the number of ``pairs`` along ``distance`` (m), for
            :func:`geogrid.plot.covariance`. At zero distance only ``empirical`` holds the noise.
        """
        check_is_fitted(self)
        solution = cast(_CollocationFit, self._fit).solution
        model = solution.model
        sets = [
            one
            for one in solution.data.sets
            if quantity in (None, COMPONENTS[one.functional.channels[0]])
        ]
        if not sets:
            raise ValueError(f"This model was fitted to no {quantity!r} values.")
        binned = empirical_covariance(max(sets, key=lambda one: one.values.size), model.fixed)
        units, near = {"units": f"({binned.quantity.units})^2"}, binned.near
        variables = {
            "empirical": ("distance", binned.covariance[near], units),
            "model": ("distance", binned.expected(model.kernel)[near], units),
            "pairs": (
                "distance",
                binned.pairs[near].astype(int) // (1 + (near.cumsum() > 1)[near]),
            ),
        }
        return xr.Dataset(
            variables, {"distance": ("distance", binned.distance[near], {"units": "m"})}
        )


def _noise_name(one: Readings) -> NoiseOf | None:
    """None for values that are held fixed: control points, and those whose sigmas are all zero."""
    errors = one.stations.errors
    is_fixed = one.is_control or (errors is not None and not errors.any())
    return None if is_fixed else NoiseOf(one.quantity, errors is not None)


def _offsets(solution: Solution, bias: Offsets) -> Array:
    """The estimated offsets, (components, lines). Each line is asked at its middle station."""
    sets = (one.functional for one in solution.data.sets)
    rows = next(rows for rows in sets if rows.owner is not None and rows.owner[0] in bias.owners)
    counts = np.unique(cast(Array, rows.owner), return_counts=True)[1]
    middles = np.argsort(cast(Array, rows.owner), kind="stable")[counts.cumsum() - 1 - counts // 2]
    each = np.eye(bias.rows * len(counts)).reshape(bias.rows, len(counts), -1).swapaxes(0, 1)
    return solution.posterior(bias).coefficients(each, rows.sites[middles]).mean


def _data(domain: Domain, readings: list[Readings]) -> tuple[Data, list[Offsets]]:
    """The readings as the solvers take them, and the offsets of those that have any."""
    sets, biases, lines = [], [], 0
    for one in readings:
        stations, quantity = one.stations, QUANTITIES[one.quantity]
        count, errors = len(quantity.components), stations.errors
        group = name.group if (name := _noise_name(one)) else "fixed"
        errors = np.zeros((count, count, len(stations))) if errors is None else errors
        identity = np.eye(len(errors)) if errors.ndim == 2 else np.eye(count)[..., None]
        errors = errors + _FIXED[quantity.derivatives] ** 2 * identity
        line = None if one.bias is None else lines + one.bias
        if line is not None:
            biases.append(Offsets(tuple(range(lines, line.max() + 1)), count))
            lines = line.max() + 1
        sites = domain.sites(stations.coordinates)
        functional = Functional(sites, quantity.components, owner=line)
        sets.append(Observed(functional, stations.values, errors, (group,) * count))
    return Data(tuple(sets)), biases


@dataclass
class _Staged:
    """A solver that adds the geoid heights of control last, so that they do not bend gravity."""

    solver: BySize
    #: The number of their set, or None if they are solved with the rest.
    heights: int | None
    #: See ``control_error`` and ``control_misfits_``. A solve sets them.
    error: Mapping[str, float] | None
    misfits: Array | None = None

    def gravimetric(self, data: Data) -> Data:
        return Data(tuple(one for number, one in enumerate(data.sets) if number != self.heights))

    def __call__(self, model: Model, data: Data) -> Solution:
        solution = self.solver(model, self.gravimetric(data))
        if self.heights is None:
            return solution

        def terms(misfits: Observed) -> list[Kernel]:
            self.misfits, self.error = misfits.values[0], self.error or control_error(misfits)
            if self.error is None:
                return []
            if set(self.error) != {"std", "length"} or not min(self.error.values()) > 0:
                raise ValueError("control_error must be like {'std': 0.02, 'length': 50e3}.")
            return [HeightErrors(self.error["length"], variance=self.error["std"] ** 2)]

        return with_control(solution, data.sets[self.heights], terms)

    def again(self, model: Model, _: Model, data: Data) -> Solution:
        """Solve the gravimetric model for other data."""
        return replace(self)(model, data)


@dataclass(frozen=True, eq=False, kw_only=True)
class _CollocationFit(ModelFit):
    """A refit replaces the first set of readings, and keeps the others and the control."""

    readings: list[Readings]

    def groups(self) -> tuple[str, ...]:
        components = self.domain.components
        own = (
            one.groups for one in self.solution.data.sets if one.functional.channels == components
        )
        return next(own, ("fixed",) * len(components))

    def refitted(self, stations: Stations) -> ModelFit:
        first, _ = reduced(Readings(self.parameters["quantity"], stations), self.domain)
        data, _ = _data(self.domain, [first, *self.readings[1:]])
        return self.holding(self.solver(self.solution.model, data), data)
