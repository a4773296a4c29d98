"""Vector splines from the Green's function of an elastic sheet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self, cast

from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._typing import Channels
from .._wording import warn
from ..contract.centres import read_nodes
from ..contract.domain import Domain
from ..contract.fit import Fit, ModelFit, StackedFit, point_data, supported_trend
from ..contract.gridder import Gridder
from ..contract.inputs import Stations
from ..contract.parameters import (
    ARRAY,
    NOT_NEGATIVE,
    POSITIVE,
    TRENDS,
    Allowed,
    Number,
)
from ..contract.records import describe, described
from ..geodesy.surface import Sites, Surface
from ..model.data import Data
from ..model.frames import HORIZONTAL
from ..model.kernels.elastic import Elastic
from ..model.terms import Free, Parameters
from ..model.trend import named_trend
from ..solvers.dense import Indefinite
from ..solvers.reduced import LeastSquares, Reduced
from ..solvers.sampling import spacing
from ..solvers.solve import BySize, Solver
from ..tuning.spline import Spline
from .kriging.estimator import Kriging
from .suspects import KeepsOutliers

#: On a map, ln r is taken as ln(r / _MAP_REACH). A reach beyond any distance makes the kernel
#: positive definite without a constant trend, which the sphere lacks.
_MAP_REACH = 1e10
#: The regional term is kept if it raises the log-likelihood by this much: a likelihood-ratio test
#: at about 1%, for a weight that cannot be negative.
_REGIONAL_GAIN = 2.7


class ElasticSpline(KeepsOutliers):
    """Horizontal vectors as the response of a thin elastic sheet to forces at the stations.

    This is the method of Sandwell and Wessel (2016), ``gmt gpsgridder`` and
    :class:`verde.VectorSpline2D`, with its parameters estimated, strain from analytic derivatives,
    and an uncertainty. It assumes one roughness everywhere and works on a map, so for strain that
    gathers on faults, or for more than a continent, :class:`Kriging` does better.

    Parameters
    ----------
    poisson : float or "auto", default 0.5
        Poisson's ratio, from −1 (uncoupled components) to 1 (incompressible).
    softening : {"smooth", "verde", "gmt"}
        How the singularity at a force is removed: r² → r² + δ² throughout; r → r + δ; or r² + δ²
        in the logarithm alone. Only the first has continuous strain, an uncertainty and the
        large-scale solver.
    softening_length : float, optional
        δ in metres. Estimated by default.
    damping : float, optional
        The forces solve (G + damping · diag(σ² + sigma_floor²)) f = d, with σ = 1 if no errors are
        given. 0 fits exactly. Estimated by default.
    sigma_floor : float, optional
        In the unit of the data. By default it is estimated if the damping is, and 0 otherwise.
    regional : float, optional
        The weight of a term −√(r² + δ²)/δ in each component of G, for motion that keeps growing
        with distance, as across a plate boundary. 0 is the published spline. By default it is
        estimated if δ and the damping are and nothing is truncated, and kept if it is significant.
    trend : {"auto", "none", "constant", "rigid", "affine"} or int
        Fitted together with the forces; an integer is a polynomial's degree. ``"auto"`` is affine
        if the stations allow, or rigid if an estimated ``regional`` term explains the uniform
        strain. Verde and GMT have ``"none"``, which has no uncertainty. On the sphere an Euler
        rotation is always included.
    truncation : float, optional
        Smooth by dropping small singular values, in place of damping, which then describes only
        the noise. See :meth:`sweep`.
    truncation_by : {"count", "ratio", "variance"}
        Whether ``truncation`` is how many to keep, the least ratio to the largest, or the share of
        the sum of their squares to keep.
    force_coords : tuple of arrays, or array of shape (m, 2), optional
        Where the forces act, if not at the stations.
    projection : str, default "stereographic"
        The map for geographic data: ``"stereographic"`` or ``"mercator"``, both centred on the
        network, or a projected CRS. Its scale and convergence are taken out of the strain.
    vertical : Kriging or Multiquadric, optional
        The model for a third component, which is fitted on its own. ``Kriging()`` by default.
    crs : optional
        None for plane coordinates in metres, or anything that pyproj reads.
    axes : {"grid", "true"}, optional
        With a projected ``crs``: whether vectors, strain and distances are the map's or the
        ground's. By default they are the map's, with a warning where that matters.
    units : str, optional
        The unit of the data. For vectors: mm, cm or m, with or without "/yr"; mm/yr by default.
    solver : {"auto", "dense", "patches"}
        ``"auto"`` is dense up to 8,500 observed numbers.

    Attributes
    ----------
    poisson_, softening_length_, damping_, sigma_floor_, regional_, trend_
        The values used.
    singular_values_ : array or None
        With ``truncation`` or ``force_coords``: those of the weighted system, all of them.
    vertical_ : estimator or None
        The fitted model of the third component.

    References
    ----------
    Sandwell, D. T. and Wessel, P. (2016). Interpolation of 2-D vector data using constraints from
    elasticity. Geophysical Research Letters, 43.

    Examples
    --------
    >>> import numpy as np
    >>> easting, northing = np.random.default_rng(0).uniform(0, 100e3, (2, 30))
    >>> model = ElasticSpline().fit((easting, northing), (2e-5 * easting, -1e-5 * northing))
    >>> strain = model.strain((50e3, 50e3))
    >>> round(strain.exx.item(), 6), round(strain.eyy.item(), 6)
    (20.0, -10.0)
    """

    _allowed: ClassVar[Allowed] = {
        "poisson": [Number(-1, 1), {"auto"}],
        "softening": [{"smooth", "verde", "gmt"}],
        "softening_length": [POSITIVE, None],
        "damping": [NOT_NEGATIVE, None],
        "sigma_floor": [NOT_NEGATIVE, None],
        "regional": [NOT_NEGATIVE, None],
        "trend": TRENDS,
        "truncation": [POSITIVE, None],
        "truncation_by": [{"count", "ratio", "variance"}],
        "force_coords": [ARRAY, None],
        "projection": [str],
        "vertical": [Gridder, dict, None],
    }

    def __init__(
        self,
        *,
        poisson: float | str = 0.5,
        softening: str = "smooth",
        softening_length: float | None = None,
        damping: float | None = None,
        sigma_floor: float | None = None,
        trend: str | int | None = "auto",
        truncation: float | None = None,
        truncation_by: str = "count",
        force_coords: Any = None,
        projection: str = "stereographic",
        vertical: Any = None,
        crs: Any = None,
        units: str | None = None,
        solver: str = "auto",
        axes: str | None = None,
        regional: float | None = None,
    ) -> None:
        self.poisson = poisson
        self.softening = softening
        self.softening_length = softening_length
        self.damping = damping
        self.sigma_floor = sigma_floor
        self.regional = regional
        self.trend = trend
        self.truncation = truncation
        self.truncation_by = truncation_by
        self.force_coords = force_coords
        self.projection = projection
        self.vertical = vertical
        self.crs = crs
        self.axes = axes
        self.units = units
        self.solver = solver

    def _estimate(self, domain: Domain, stations: Stations) -> Fit:
        if len(stations.values) < 3:
            self.vertical_ = None
            return self._estimate_plane(domain, stations)
        plane = replace(domain, components=HORIZONTAL)
        horizontal = self._estimate_plane(plane, stations.select(slice(2)))
        model = Kriging() if self.vertical is None else clone(described(self.vertical))
        model.set_params(crs=self.crs, axes=self.axes or "grid", units=domain.units)
        self.vertical_ = model._fit_stations(stations.verticals())
        horizontal.parameters["vertical"] = describe(self.vertical_)
        return StackedFit.of(domain, horizontal, self.vertical_._fit)

    def _estimate_plane(self, domain: Domain, stations: Stations) -> ModelFit:
        self._check_options(domain.surface)
        data, components = point_data(domain, stations, unknown=1.0), domain.components
        BySize(self.solver).check_memory(data)
        self.trend_ = self.trend
        if self.trend == "auto":
            self.trend_ = supported_trend(data, components, ["affine", "rigid", "constant"])
        # The kernel is a covariance if it is smooth and a constant is taken out, as an Euler
        # rotation does on the sphere.
        has_rotation = domain.surface.curved and components == HORIZONTAL
        definite = self.softening == "smooth" and (
            has_rotation or self.trend_ not in (None, "none")
        )
        kernel, trend = partial(self._kernel, domain), named_trend(self.trend_, components)
        spline = Spline.of(kernel, trend, data, exact=self.damping == 0 and not self._is_reduced)
        values = self._tune(spline, definite)
        if definite and self._estimates_regional:
            spline, values = self._try_regional(spline, values, components)
        self.regional_ = values["regional"]
        self.poisson_, self.softening_length_ = values["poisson"], values["length"]
        self.damping_ = 0.0 if self.damping == 0 else values["damping"]
        self.sigma_floor_ = values["sigma_floor"]
        if self._is_reduced and not values["damping"]:
            values["damping"] = 1.0  # Least squares needs a noise above zero, for its weights.
        forces = (
            None if self.force_coords is None else read_nodes(self.force_coords, "force_coords")
        )
        solver = self._solver(None if forces is None else domain.sites(forces), definite)
        solution = spline.solve(values, solver, definite=definite)
        if solution.uncertain and spline.data.values.size == solution.design.basis.shape[1]:
            warn(
                "The trend alone fits so few stations, and nothing is left to estimate the "
                "uncertainty from. Do not rely on the standard deviations."
            )
        self.singular_values_ = (
            cast(Reduced, solution).spectrum.values if self._is_reduced else None
        )
        estimated = ("poisson", "softening_length", "damping", "sigma_floor", "regional", "trend")
        return ModelFit(
            domain=domain,
            field=solution,
            parameters=self._parameters(*estimated, force_coords=forces),
            had_errors=stations.errors is not None,
            solver=solver,
            unknown_variance=1.0,
        )

    def _check_options(self, surface: Surface) -> None:
        if self.projection != "stereographic" and not surface.curved:
            raise ValueError(
                f"projection={self.projection!r} maps longitude and latitude. Give a geographic "
                "crs such as 'EPSG:4326' with it, or leave it out for plane coordinates."
            )
        if self.regional and self.softening != "smooth":
            raise ValueError("The regional term needs softening='smooth'. Leave one of them out.")
        needs_dense = self._is_reduced or self.softening != "smooth" or self.trend in (None, "none")
        if self.solver == "patches" and needs_dense:
            raise ValueError(
                "solver='patches' needs the smooth softening and a trend, with no truncation or "
                "force_coords. Use solver='auto' with these options."
            )

    @property
    def _is_reduced(self) -> bool:
        return self.truncation is not None or self.force_coords is not None

    def _kernel(self, domain: Domain, values: Parameters) -> Elastic:
        reach = _MAP_REACH if domain.surface.curved else 1.0
        poisson = values["poisson"] if domain.components == HORIZONTAL else -1.0
        shape = values["length"], self.softening, self.projection
        return Elastic(poisson, *shape, reach, values["regional"])

    def _tune(self, spline: Spline, definite: bool) -> Parameters:
        """Estimate by likelihood if the kernel is a covariance, or else by leave-one-out error."""
        # Undamped least squares still needs an estimate of the noise, for its uncertainty.
        needs_noise = self._is_reduced and self.damping == 0 and definite
        given, free = self._given(), _ranges(spline.data)
        if needs_noise:
            given |= {"damping": None, "sigma_floor": self.sigma_floor or 0.0}
            # The noise is estimated again with the kernel held, just as a later fit with the
            # recorded parameters will do, so that the two give the same uncertainty.
            kernel = spline.estimate(given, free)
            given |= {name: kernel[name] for name in free}
        estimate = partial(spline.estimate, free=free, cross_validate=not definite, definite=False)
        values = estimate(given)
        if self.softening_length is not None and self.damping is None:
            unheld = partial(estimate, given | {"length": None})
            spline.warn_if_too_flat(values, "softening_length", unheld)
        return values

    def _given(self) -> dict[str, Any]:
        """The parameters of the spline, with None for those to estimate."""
        return {
            "poisson": None if self.poisson == "auto" else self.poisson,
            "length": self.softening_length,
            "damping": self.damping,
            "sigma_floor": self.sigma_floor,
            "regional": self.regional or 0.0,
        }

    @property
    def _estimates_regional(self) -> bool:
        held = self.regional, self.softening_length, self.damping, self.truncation
        return all(value is None for value in held)

    def _try_regional(
        self, spline: Spline, plain: Parameters, components: Channels
    ) -> tuple[Spline, Parameters]:
        """Add the regional term if it is significant. It may then replace the affine trend.

        A uniform strain goes on without end, so it predicts remote stations badly.
        """
        values = spline.estimate(self._given() | {"regional": None}, _ranges(spline.data))
        if spline.weigh(values).evidence < spline.weigh(plain).evidence + _REGIONAL_GAIN:
            return spline, plain
        rigid = named_trend("rigid", components)
        if self.trend == "auto" and not spline.needs_trend(values, rigid):
            self.trend_, spline = "rigid", replace(spline, trend=rigid)
        return spline, values

    def _solver(self, forces: Sites | None, definite: bool) -> Solver:
        if not self._is_reduced:
            return BySize(self.solver) if definite else Indefinite
        damped = self.truncation is None and self.damping_ > 0
        return LeastSquares(forces, damped, definite, truncation=self._limit(self.truncation))

    def _limit(self, limit: float | None) -> tuple[float, str] | None:
        by = self.truncation_by
        if limit is not None and not (
            limit >= 1 and limit % 1 == 0 if by == "count" else 0 < limit <= 1
        ):
            raise ValueError(
                f"truncation={limit} does not suit truncation_by={by!r}. A count is a whole "
                "number; a 'ratio' or a share of the 'variance' lies between 0 and 1."
            )
        return None if limit is None else (limit, by)

    def sweep(self, truncations: Iterable[float]) -> Iterator[Self]:
        """Yield a fitted copy for each value of ``truncation``, all from one decomposition.

        The model must have been fitted with some ``truncation``.

        Parameters
        ----------
        truncations : iterable of float
            The limits to try, of the kind that ``truncation_by`` names.

        Returns
        -------
        iterator of ElasticSpline
            One fitted model for each limit.
        """
        check_is_fitted(self)
        if self.truncation is None:
            raise ValueError("A sweep needs the decomposition. Fit with any truncation= first.")
        return map(self._with_truncation, truncations)

    def _with_truncation(self, truncation: float) -> Self:
        whole: Any = self._fit
        plane = whole if self.vertical_ is None else whole.horizontal
        solver = replace(plane.solver, truncation=self._limit(truncation))
        parameters = plane.parameters | {"truncation": truncation}
        field = solver.truncated(plane.field.spectrum)
        fit = replace(plane, field=field, solver=solver, parameters=parameters)
        if self.vertical_ is not None:
            fit = StackedFit.of(whole.domain, fit, whole.vertical)
        return self._holding(fit).set_params(truncation=truncation)


def _ranges(data: Data) -> dict[str, Free]:
    """Where to search for the kernel's parameters."""
    gap = spacing(data)
    return {
        "poisson": Free(0.5, -1, 1, linear=True),
        "length": Free(gap, gap / 100, max(data.surface.extent, gap), spread=3.0),
        "regional": Free(1.0, 1e-3, 1e3, spread=3.0),
    }
