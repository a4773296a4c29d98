"""Hardy's multiquadric surfaces."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from scipy import optimize
from sklearn.utils.validation import check_is_fitted

from ..._wording import warn
from ...contract.centres import choose_nodes
from ...contract.domain import Domain
from ...contract.fit import Fit, ModelFit, point_data, trend_for_turn
from ...contract.inputs import Stations
from ...contract.outputs.variables import Linear, tilts
from ...contract.parameters import (
    NODES,
    NOT_NEGATIVE,
    POSITIVE,
    TRENDS,
    Allowed,
    Number,
)
from ...contract.removal import global_model_of
from ...evaluation.restored import Restored
from ...geodesy.surface import EARTH_RADIUS, Surface
from ...model.data import Data, Model
from ...model.frames import HORIZONTAL, SCALAR
from ...model.functional import Functional
from ...model.gravity.masses import EFFECTS, MassKernel
from ...model.gravity.quantities import ARCSECOND, QUANTITIES
from ...model.kernels.depth_rules import DEEPEST, RULES, depth_by_rule
from ...model.kernels.multiquadric import SHAPES, Geocentric, Quadric
from ...model.terms import Free, Parameters
from ...model.trend import Trend, named_trend
from ...solvers.dense import Indefinite
from ...solvers.factor import SingularError
from ...solvers.reduced import LeastSquares
from ...solvers.sampling import spacing
from ...solvers.solution import Expansion
from ...solvers.solve import BySize, Solver
from ...tuning.spline import Spline
from ..suspects import KeepsOutliers
from .fictitious import fictitious_depth
from .masses import ConvertedFit, GlobalEffect, converted, effect_variables, mass_table

#: The quantities that masses can be fitted to, and the shape of the kernel for each.
_FITTED = {"geoid": "reciprocal", "gravity_anomaly": "attraction", "deflection": "reciprocal"}


class Multiquadric(KeepsOutliers):
    """A surface as a sum of cones, hyperboloids or point masses (Hardy 1978).

    By default it smooths: the depth and the noise are estimated from the data, by restricted
    likelihood. Hardy's own exact form is ``damping=0, trend="none", depth="best"``, and suits only
    data without noise. The surface has one roughness everywhere, and cannot follow a step at a
    fault. It takes a scalar, or east and north components that share its parameters.

    Parameters
    ----------
    kernel : {"hyperboloid", "cone", "reciprocal"}
        √(r² + δ²), r, or 1/√(r² + δ²). On the sphere, the straight distance to a point at the depth
        δ. The cone ignores ``depth``, and its tilt jumps at the nodes and has no uncertainty.
    depth : float, "best", "empirical", "fictitious" or "cv", optional
        δ in metres; or :func:`best_depth` of the nodes' mean spacing; or δ² = 0.665 D², D being
        their spacing as a square grid; or by Hardy's least squares with fictitious observations
        midway between neighbours; or that with the least leave-one-out error. Estimated by default.
    damping : float, optional
        The coefficients solve (G + damping · diag(σ² + sigma_floor²)) α = d, with σ = 1 if no
        errors are given, and G minus the distance or its reciprocal, in metres. 0 fits exactly, or
        with fewer ``nodes`` by plain least squares. Estimated by default.
    sigma_floor : float, optional
        In the unit of the data. By default it is estimated if the damping is, and 0 otherwise.
    trend : {"auto", "none", "constant", "rigid", "affine"} or int
        Fitted together with the coefficients; an integer is a polynomial's degree. ``"auto"`` is a
        constant; it is affine for displacements that hold a large turn, and none for a gravity
        ``quantity``. Without a constant, cones, hyperboloids and gravity anomalies have no
        uncertainty and no large-scale solver.
    nodes : int, tuple of arrays, or array of shape (m, 2), optional
        Fit by least squares on kernels at these coordinates, or at so many stations chosen to lie
        far apart. By default there is one at every station.
    quantity : {"gravity_anomaly", "geoid", "deflection"}, optional
        Read the data as this effect of point masses, in mGal, metres, or (ξ, η) in arcseconds, so
        that :meth:`convert` gives the others. It needs the reciprocal kernel. Heights are ignored.
        Deflections are fitted by least squares, since each mass meets two numbers.
    zero_sum : bool, default False
        Make the coefficients, and so the masses, sum to zero. With a trend they always do.
    crs : optional
        None for plane coordinates in metres, or anything that pyproj reads.
    axes : {"grid", "true"}, optional
        With a projected ``crs``: whether vectors, strain and distances are the map's or the
        ground's. By default they are the map's, with a warning where that matters.
    units : str, optional
        The unit of the data. For mm, cm or m, with or without "/yr", tilts are in nanoradians.
    solver : {"auto", "dense", "patches"}
        ``"auto"`` is dense up to 8,500 observed numbers.
    global_model, max_degree : optional
        As for :class:`Collocation`, with a ``quantity``. The model is read at sea level.

    Attributes
    ----------
    depth_, damping_, sigma_floor_, trend_
        The values used.
    nodes_ : tuple of arrays, or None
        The coordinates of the nodes, if ``nodes`` was given.

    References
    ----------
    Hardy, R. L. (1978). The application of multiquadric equations and point mass anomaly models to
    crustal movement studies. NOAA, National Geodetic Survey.

    Examples
    --------
    >>> import numpy as np
    >>> easting, northing = np.random.default_rng(0).uniform(-30e3, 30e3, (2, 100))
    >>> rate = -20 * np.exp(-(easting**2 + northing**2) / 15e3**2)
    >>> model = Multiquadric(units="mm/yr").fit((easting, northing), rate)
    >>> round(model.predict((0, 0)).item(), 1)
    -20.0
    """

    _allowed: ClassVar[Allowed] = {
        "kernel": [set(SHAPES)],
        "depth": [POSITIVE, {*RULES, "fictitious", "cv"}, None],
        "damping": [NOT_NEGATIVE, None],
        "sigma_floor": [NOT_NEGATIVE, None],
        "trend": TRENDS,
        "nodes": NODES,
        "quantity": [set(_FITTED), None],
        "zero_sum": [bool],
        "max_degree": [Number(2, kind=Integral), None],
    }

    def __init__(
        self,
        *,
        kernel: str = "hyperboloid",
        depth: float | str | None = None,
        damping: float | None = None,
        sigma_floor: float | None = None,
        trend: str | int | None = "auto",
        nodes: Any = None,
        quantity: str | None = None,
        zero_sum: bool = False,
        crs: Any = None,
        units: str | None = None,
        solver: str = "auto",
        axes: str | None = None,
        global_model: Any = None,
        max_degree: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.depth = depth
        self.damping = damping
        self.sigma_floor = sigma_floor
        self.trend = trend
        self.nodes = nodes
        self.quantity = quantity
        self.zero_sum = zero_sum
        self.crs = crs
        self.axes = axes
        self.units = units
        self.solver = solver
        self.global_model = global_model
        self.max_degree = max_degree

    def _domain(self, stations: Stations) -> Domain:
        count = len(stations.values)
        if self.quantity and count != len(parts := QUANTITIES[self.quantity].components):
            raise ValueError(
                f"The data have {count} components, but {self.quantity!r} has {len(parts)}: "
                f"{', '.join(parts)}. Check the quantity and the data."
            )
        if self.quantity == "deflection":
            return Domain.around(self, stations.coordinates, parts)
        if count > 2:
            raise ValueError(
                f"The data have {count} components. Give a scalar, or east and north; for east, "
                "north and up, use Kriging or ElasticSpline(vertical=Multiquadric())."
            )
        return super()._domain(stations)

    def _estimate(self, domain: Domain, stations: Stations) -> ModelFit:
        named: dict[Any, str] = {"auto": "none" if self.quantity else "constant", None: "none"}
        self.trend_ = named.get(self.trend, self.trend)
        self._check_options()
        model = global_model_of(self)
        known = GlobalEffect(model, str(self.quantity)) if model else None
        data = point_data(
            domain, known.removed(domain, stations) if known else stations, unknown=1.0
        )
        if self.trend == "auto" and not self.quantity:
            self.trend_ = trend_for_turn(data, domain, str(self.trend_))
        BySize(self.solver).check_memory(data)
        self.nodes_ = choose_nodes(self.nodes, stations.coordinates, data.sets[0].functional.sites)
        kernel, trend = partial(self._kernel, domain), self._trend(domain, self.trend_)
        spline = Spline.of(kernel, trend, data, exact=self.damping == 0 and not self._is_reduced)
        values = self._tune(spline, domain)
        self.depth_, self.sigma_floor_ = values["length"], values["sigma_floor"]
        self.damping_ = 0.0 if self.damping == 0 else values["damping"]
        solver, estimated = self._solver(domain), ("damping", "sigma_floor", "trend", "nodes")
        field = spline.solve(values, solver, definite=self._definite)
        return ModelFit(
            domain=domain,
            field=Restored(field, known) if known else field,
            parameters=self._parameters(*estimated, depth=self.depth_ or None, global_model=model),
            attributes=model.attributes() if model else None,
            had_errors=stations.errors is not None,
            variables=self._variables(domain),
            solver=solver,
            unknown_variance=1.0,
        )

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"global_model": self._fit.parameters["global_model"]}

    def _check_options(self) -> None:
        if self.global_model is not None and not self.quantity:
            raise ValueError("A global model is one of gravity. Give the data's quantity= too.")
        if self.quantity and self.kernel != "reciprocal":
            raise ValueError(
                "A gravity quantity is the effect of masses. Give kernel='reciprocal'."
            )
        if self.quantity and self.units not in (None, own := QUANTITIES[self.quantity].units):
            raise ValueError(f"Give the {self.quantity} in {own}, not in {self.units}.")
        if self.solver == "patches" and (self._is_reduced or self.quantity or not self._definite):
            raise ValueError(
                "solver='patches' needs a trend, and cannot be used with nodes, quantity or "
                "zero_sum. Leave solver='auto'."
            )

    @property
    def _shape(self) -> str:
        return _FITTED[self.quantity] if self.quantity else self.kernel

    @property
    def _is_reduced(self) -> bool:
        """Whether there are fewer free coefficients than data, so that it is least squares."""
        is_constrained = self.zero_sum and self.trend_ == "none"
        return self.nodes is not None or is_constrained or self.quantity == "deflection"

    @property
    def _definite(self) -> bool:
        """Whether the kernel is a covariance. Without a trend only the reciprocal one is."""
        return self.trend_ != "none" or self._shape == "reciprocal"

    def _is_blind_to_centre(self, surface: Surface) -> bool:
        """Whether the data are gravity anomalies over a continent or more.

        Anomalies have no degree 1, so they leave that part of so wide a set of masses open.
        """
        is_wide = surface.curved and surface.extent > EARTH_RADIUS / 2
        return is_wide and self.quantity == "gravity_anomaly"

    def _trend(self, domain: Domain, name: str | int | None) -> Trend:
        trend = named_trend(name, domain.components)
        is_held = self._is_blind_to_centre(domain.surface) and self.damping != 0
        return Geocentric(trend) if is_held else trend

    def _kernel(self, domain: Domain, values: Parameters) -> Quadric | MassKernel:
        if self.quantity == "deflection":
            return MassKernel(values["length"])
        # −ℓ is a covariance only beside a constant trend. On the sphere a vector's trend is a
        # rotation instead, so a constant beyond every distance is added to the kernel.
        lifted = domain.surface.curved and domain.components == HORIZONTAL
        offset = 4 * domain.surface.extent + values["length"]
        return Quadric(
            self._shape, values["length"], offset * (lifted and self.kernel != "reciprocal")
        )

    def _tune(self, spline: Spline, domain: Domain) -> Parameters:
        """Estimate the depth and the noise, always on the model with a node at each station."""
        data, gap = spline.data, spacing(spline.data)
        search, depth = self._depth_range(domain, data), self._given_depth(spline, domain)
        # Undamped least squares still needs an estimate of the noise, for its uncertainty.
        needs_noise = self._is_reduced and self.damping == 0
        given: dict[str, Any] = {
            "damping": None if needs_noise else self.damping,
            "sigma_floor": (self.sigma_floor or 0.0) if needs_noise else self.sigma_floor,
        }
        # A likelihood needs a covariance, which these kernels are only beside a constant.
        tuned = spline if self._definite else replace(spline, trend=self._trend(domain, "constant"))

        def estimate(length: float | None, on: Spline = tuned, **options: bool) -> Parameters:
            step = Quadric(self._shape, length or search.start).step(gap)
            if self.quantity == "deflection":
                step /= (ARCSECOND * gap) ** 2
            return on.estimate(given | {"length": length}, {"length": search}, step=step, **options)

        if self.depth != "cv" or self.kernel == "cone":
            values = estimate(depth)
            if isinstance(self.depth, Real) and self.damping is None:
                tuned.warn_if_too_flat(values, "depth", partial(estimate, None))
            return values
        if data.is_correlated or len(data) < 3:
            raise ValueError(
                "depth='cv' needs three stations or more, with independent errors. Leave the depth "
                "to be estimated, or give it."
            )
        if not self._is_reduced:
            return estimate(None, spline, cross_validate=True, definite=self._definite)

        def error(log_depth: float) -> float:
            try:
                model = spline.model(estimate(np.exp(log_depth)))
            except SingularError:
                return 1e3  # above the logarithm of any error
            residuals = self._least_squares(domain).spectrum(model, data).leave_one_out()
            return np.log(np.mean(residuals**2) + 1e-300)

        bounds = np.log([search.low, search.high])
        best = optimize.minimize_scalar(error, bounds=bounds, options={"xatol": 0.1})
        return estimate(np.exp(best.x))

    def _given_depth(self, spline: Spline, domain: Domain) -> float | None:
        """The depth in metres, unless it is left to the likelihood or to cross-validation."""
        sites = domain.sites(self.nodes_) if self.nodes_ else spline.data.sets[0].functional.sites
        if self.kernel == "cone":
            return 0.0
        if self.depth in RULES:
            return depth_by_rule(str(self.depth), sites)
        if self.depth == "fictitious":
            return fictitious_depth(
                lambda depth: Model((self._kernel(domain, {"length": depth}), spline.trend)),
                spline.data,
                Functional(sites, SCALAR if self.quantity else domain.components),
                DEEPEST if domain.surface.curved else np.inf,
            )
        return None if self.depth is None or isinstance(self.depth, str) else self.depth

    def _depth_range(self, domain: Domain, data: Data) -> Free:
        gap, surface = spacing(data), domain.surface
        deepest = max(surface.extent * (2 if self.nodes_ else 1), gap)
        if surface.curved:
            deepest = min(deepest, DEEPEST)
        if self.nodes_ and self.depth in (None, "cv"):  # shallower kernels leave gaps between nodes
            least = min(depth_by_rule("best", domain.sites(self.nodes_)), deepest / 2)
            return Free(least, least, deepest, spread=3.0)
        return Free(min(gap, deepest / 2), gap / 100, deepest, spread=3.0)

    def _least_squares(self, domain: Domain) -> LeastSquares:
        return LeastSquares(
            domain.sites(self.nodes_) if self.nodes_ else None,
            damped=self.damping != 0,
            uncertain=self._definite,
            balanced=True,
            zero_sum=self.zero_sum,
            channels=SCALAR if self.quantity else None,
        )

    def _solver(self, domain: Domain) -> Solver:
        if self._is_reduced:
            return self._least_squares(domain)
        return BySize("dense" if self.quantity else self.solver) if self._definite else Indefinite

    def _variables(self, domain: Domain) -> list[Linear] | None:
        if self.quantity:
            return effect_variables(self.quantity)
        if domain.components != SCALAR:
            return None
        value = Linear("scalars", "scalar", "gridded value", domain.units)
        return [value, *tilts(value.units, has_std=self.kernel != "cone")]

    # The point-mass reading

    def _masses(self) -> tuple[Fit, Expansion]:
        """The fit to the data, even if this is a converted copy, and its one set of masses."""
        check_is_fitted(self)
        fit = self._fit.source if isinstance(self._fit, ConvertedFit) else self._fit
        return fit, cast(ModelFit, fit).solution.expansion()

    def point_masses(self) -> pd.DataFrame:
        """The coefficients of the reciprocal kernel as masses below the nodes.

        Vertical motion is read as Hardy does (his eq. 45), as if the ground were a level surface
        that the masses lift. That is an equivalent source and not a weighing: real subsidence
        comes from far less mass, such as the water pumped from an aquifer. The trend has no mass.

        Returns
        -------
        pandas.DataFrame
            Each node's coordinates, its ``depth`` in metres, and ``mass_rate`` in kg/yr for rates
            or else ``mass`` in kg.
        """
        fit, field = self._masses()
        quantity = fit.parameters["quantity"]
        return mass_table(field.model.kernel, field.sources[0], fit.domain, quantity)

    def convert(self, quantity: str, *, constant: float | None = None) -> Self:
        """A copy that predicts and grids another effect of the same masses (Hardy's eqs. 21-23).

        The trend is left out. The uncertainty takes the fitted kernel as the covariance of the
        data. Gravity in a region cannot tell the level and the slope of the geoid there, so remove
        a global model first, or tie the result to known geoid heights. Nor can global anomalies
        tell its degree 1, which is held at zero unless ``damping=0``.

        Parameters
        ----------
        quantity : str
            ``"geoid"`` in metres; ``"deflection"``, (ξ, η) in arcseconds; ``"gravity_anomaly"`` or
            ``"gravity_disturbance"`` in mGal; ``"anomaly_gradient"``, ∂Δg/∂R, or
            ``"vertical_gradient"``, the downward gradient of the disturbance, in eötvös. Or
            ``"topography"``, H = (G/K) Σ m ℓ of his eq. 7, which has no uncertainty and needs
            masses that sum to zero.
        constant : float, optional
            K in m³/s², which the paper leaves open. With it the topography is in metres, and
            without it the result is K H.

        Returns
        -------
        Multiquadric
            A fitted copy, whose ``predict``, ``grid`` and ``profile`` give that quantity.
        """
        fit, field = self._masses()
        fitted = fit.parameters["quantity"]
        if fitted is None or quantity not in [*EFFECTS, "topography"]:
            raise ValueError(
                f"Masses fitted with kernel='reciprocal' and quantity= one of {', '.join(_FITTED)} "
                f"convert to {', '.join([*EFFECTS, 'topography'])}. Check both quantities."
            )
        if constant is not None and not (quantity == "topography" and 0 < constant < np.inf):
            raise ValueError("constant= is a positive K, and only for the 'topography'.")
        weights = field.sources[0].weights
        if quantity == "topography" and abs(weights.sum()) > 1e-6 * np.abs(weights).sum():
            raise ValueError(
                "The topography of eq. 7 grows without bound unless the masses sum to zero. Fit "
                "with zero_sum=True."
            )
        is_open = self._is_blind_to_centre(fit.domain.surface) and self.damping == 0
        if is_open and quantity in ("geoid", "deflection", "topography"):
            warn(
                "Gravity anomalies have no degree 1, so with damping=0 that part of the "
                f"{quantity} may be far off. Leave the damping to be estimated, which holds it at "
                "zero."
            )
        if quantity == fitted and (field.uncertain or fit.parameters["trend"] != "none"):
            return self._holding(fit)
        return self._holding(converted(fit, quantity, constant))

    def _state(self) -> dict[str, Any]:
        conversion = self._fit.conversion if isinstance(self._fit, ConvertedFit) else None
        return super()._state() | {"conversion": conversion}

    def _restore(self, state: dict[str, Any], dimensions: int) -> None:
        super()._restore(state, dimensions)
        if state["conversion"]:
            self._fit = converted(self._fit, *state["conversion"])
