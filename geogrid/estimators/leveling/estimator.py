"""Heights and a velocity surface from repeated levelling."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, NoReturn, Self, cast

import numpy as np
import pandas as pd
from scipy import optimize
from sklearn.utils.validation import check_is_fitted

from ..._runtime import progress
from ..._typing import Channels, Coordinates
from ..._wording import listed, warn
from ...contract.centres import choose_nodes
from ...contract.domain import Domain
from ...contract.fit import Fit
from ...contract.gridder import Gridder
from ...contract.inputs import Stations
from ...contract.outputs.variables import Linear, tilts
from ...contract.parameters import (
    DEGREE,
    NODES,
    NOT_NEGATIVE,
    POSITIVE,
    Allowed,
)
from ...contract.regressor import refusing_points
from ...geodesy.surface import Sites, parse_crs
from ...geodesy.units import MOTIONS
from ...model.frames import SCALAR
from ...model.kernels.depth_rules import DEEPEST, RULES, depth_by_rule
from ...model.kernels.multiquadric import SHAPES, Quadric
from ...model.trend import Trend, named_trend
from ...solvers.field import Field
from ...solvers.networks.leveling import Adjustment, Network, Residuals, Weighted
from ...solvers.networks.surface_basis import BasisField, SurfaceBasis
from ..multiquadric.masses import mass_table
from .closures import loop_closures
from .datum import build_network, carried_to, check_datum, is_single_epoch, without_motion
from .inputs import CAMPAIGN, Sections, locate_sections, one_year, read_marks, read_observations

#: The numbers of nodes to try. More are needed if the data determine over _SATURATED of the modes.
_NODE_COUNTS, _SATURATED = (250, 1000), 0.5
_SEARCH_STEPS = 12
#: Residuals of this many sigmas are warned of.
_SUSPECT = 5.0
_SINGLE_EPOCH = (
    "The marks were levelled at a single epoch, which gives their heights at that date and no "
    "velocities. For those, add sections that were levelled again later, or check the dates."
)


class _NoVelocity(Field):
    """What a single epoch has in place of a velocity surface."""

    def mean(self, sites: Sites, channels: Channels) -> NoReturn:
        raise ValueError(_SINGLE_EPOCH)


class LevelingAdjustment(Gridder):
    """One weighted adjustment of dated height differences, for heights and a velocity surface.

    Each observation is h(to) − h(from) + (date − reference_epoch) · (V(to) − V(from)), as in Hardy
    (1978). Lines need not be levelled in the same years, nor all of them twice. After :meth:`fit`,
    ``predict``, ``grid`` and ``profile`` give V, and :meth:`heights` the marks at any date.
    A network of a single epoch gives heights alone.

    Velocities are taken to be constant in time and smooth in space, and the errors of sections to
    be independent. A step at an earthquake, or a mark that moves alone, shows in the residuals.

    Parameters
    ----------
    surface : {"multiquadric", "polynomial"}
        The form of V. A polynomial is the trend alone, and its uncertainty holds only if the true
        surface is such a polynomial.
    kernel : {"hyperboloid", "cone", "reciprocal"}
        As in :class:`Multiquadric`. The cone gives no tilt.
    depth : float, "best" or "empirical", optional
        In metres, or by one of Hardy's rules. Estimated by default.
    damping : float, optional
        The weight of the surface's roughness against the squared weighted residuals, as in
        :class:`Multiquadric`. 0 is plain least squares, and needs few ``nodes``. Estimated by
        default.
    trend : {"auto", "constant", "affine"} or int
        An integer is a polynomial's degree. ``"auto"`` is a constant under a multiquadric, and of
        degree 2 for a polynomial surface.
    nodes : int, tuple of arrays, or array of shape (m, 2), optional
        The centres of the kernels: their coordinates, or so many marks chosen to lie far apart. By
        default up to 250 marks, or 1,000 if the data show more detail than 250 can hold.
    reference_epoch : float or date, optional
        The date of the adjusted heights. By default that of the first levelling.
    crs : optional
        None for plane coordinates in metres, or anything that pyproj reads.
    units : {"mm/yr", "cm/yr", "m/yr"}
        Of velocities, given and estimated. Heights and their differences are always in metres.
    datum : {"given", "free"}
        A free adjustment holds no mark. The given heights of each connected network, and the given
        velocities, are kept on average, whatever their sigmas. Where none is given, the mean over
        the levelled marks is zero.

    Attributes
    ----------
    single_epoch_ : bool
        Whether the levelling was of one epoch, and so gave no velocities.
    variance_factor_ : float
        vᵀPv per degree of freedom: 1 if the sigmas of the levelling are right. The uncertainties
        are scaled by it, except downwards on fewer than 10 degrees of freedom. The sigmas of the
        datum stay as given.
    degrees_of_freedom_ : float
        Those of the levelling: the sum of the redundancies of its observations.
    residuals_ : pandas.DataFrame
        The observations, with the ``sigma`` used, the ``residual`` (observed − adjusted, in
        metres), the ``redundancy`` (the share of a blunder that would show in it) and the
        ``standardized`` residual, which is NaN where nothing checks the observation.
    datum_residuals_ : pandas.DataFrame
        Given − adjusted ``height`` and ``velocity`` of each mark that has either.
    reference_epoch_, depth_, damping_, trend_, nodes_
        The values used.

    References
    ----------
    Hardy, R. L. (1978). The application of multiquadric equations and point mass anomaly models to
    crustal movement studies. NOAA, National Geodetic Survey.

    Examples
    --------
    >>> marks = {"mark": ["A", "B"], "easting": [0, 2000], "northing": [0, 0]}
    >>> runs = {"from": "A", "to": "B", "date": [1990, 2000], "height_difference": [1.5, 1.3]}
    >>> model = LevelingAdjustment().fit(marks, runs, fixed={"A": 10.0})
    >>> model.heights(2010)[["mark", "height"]].round(2).to_numpy().tolist()
    [['A', 10.0], ['B', 11.1]]
    """

    _allowed: ClassVar[Allowed] = {
        "surface": [{"multiquadric", "polynomial"}],
        "kernel": [set(SHAPES)],
        "depth": [POSITIVE, set(RULES), None],
        "damping": [NOT_NEGATIVE, None],
        "trend": [
            {"auto", "constant", "affine"},
            DEGREE,
        ],
        "nodes": NODES,
        "units": [{name for name, motion in MOTIONS.items() if motion.is_rate}],
        "datum": [{"given", "free"}],
    }
    depth_: float | None
    units: str

    def __init__(
        self,
        *,
        surface: str = "multiquadric",
        kernel: str = "hyperboloid",
        depth: float | str | None = None,
        damping: float | None = None,
        trend: str | int = "auto",
        nodes: Any = None,
        reference_epoch: Any = None,
        crs: Any = None,
        units: str = "mm/yr",
        datum: str = "given",
    ) -> None:
        self.surface = surface
        self.kernel = kernel
        self.depth = depth
        self.damping = damping
        self.trend = trend
        self.nodes = nodes
        self.reference_epoch = reference_epoch
        self.crs = crs
        self.units = units
        self.datum = datum

    @refusing_points
    def fit(  # type: ignore[override]
        self, marks: Any, observations: Any, *, fixed: Mapping[Any, float] | None = None
    ) -> Self:
        """Adjust the network.

        Levelling sees neither a common height nor a common velocity. Unless the ``datum`` is free,
        each connected network needs a mark of known height, and some mark a known velocity.

        Parameters
        ----------
        marks : pandas.DataFrame or dict of columns
            ``mark`` (its name), and ``easting`` and ``northing`` or ``longitude`` and ``latitude``.
            The datum goes in optional columns, NaN for other marks: ``height`` in metres with its
            ``date``, ``velocity``, and ``sigma_height`` and ``sigma_velocity``, without which the
            value is held exactly. A station with a velocity need not have been levelled.
        observations : pandas.DataFrame or dict of columns
            ``from`` and ``to`` (names of marks), ``date`` (decimal years, datetimes or ISO text)
            and ``height_difference`` (to − from, in metres). Optionally ``sigma`` in metres; if
            not, 1 mm · √km of the ``length`` in metres, or of the distance between the marks.
        fixed : dict, optional
            The heights of marks that do not move, by name. They replace the datum of those marks.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_tables(marks, observations, fixed, 1.0)

    def _fit_inputs(self, inputs: dict[str, Any], dimensions: int) -> None:
        self._fit_tables(**inputs, fixed=None)

    def _fit_tables(self, marks: Any, observations: Any, fixed: Any, scale: float) -> Self:
        """``scale`` is the first guess at the factor on the variances of the levelling."""
        self._reset()
        marks, observations, domain, sections = self._read(marks, observations, fixed)
        coordinates = tuple(marks.iloc[:, 1:3].to_numpy().T)
        self._inputs = {"marks": marks, "observations": observations}
        self._metres = MOTIONS[domain.units].metres
        self._dates = float(sections.date.min()), float(sections.date.max())
        marks, network = self._choose_network(marks, sections)
        adjustment = self._adjust(Weighted(network, scale), coordinates)
        self._inputs["scale"] = adjustment.weighted.scale
        self._marks, (self._heights, residuals) = marks, adjustment.back_substitute()
        if self.datum == "given":
            self._check_exact_rates(adjustment)
        self.variance_factor_ = adjustment.factor * adjustment.weighted.scale
        self.degrees_of_freedom_ = adjustment.freedom
        self._tabulate(observations, network, residuals)
        self._warn_of_misfit()
        value = Linear("vertical_component", "scalar", "vertical velocity", domain.units)
        estimated = () if self.single_epoch_ else ("damping", "trend", "nodes", "reference_epoch")
        fit = Fit(
            domain=domain,
            field=_NoVelocity() if self.single_epoch_ else adjustment.field,
            parameters=self._parameters(*estimated, depth=self.depth_ or None),
            variables=[value, *tilts(domain.units)] if adjustment.field.differentiable else [value],
            if_certain=_SINGLE_EPOCH,
        )
        return self._hold(fit, len(coordinates))

    def loop_closures(self, marks: Any, observations: Any) -> pd.DataFrame:
        """The misclosure of each loop in each campaign, to find blunders before adjusting.

        It needs neither a fit nor a datum. The loops are short and independent.
        A section that was levelled more than once is carried to the loop's middle
        date by its own rate. For any other, the sigma allows for the typical rate of tilt.

        Parameters
        ----------
        marks, observations : pandas.DataFrame or dict of columns
            As in :meth:`fit`.

        Returns
        -------
        pandas.DataFrame
            The ``loop``'s number, its ``marks`` in order, its ``length``, the ``first_date`` and
            ``last_date`` of the runs used, the ``misclosure`` as observed, the part of it that is
            ``motion``, and the ``sigma`` of the rest, all lengths in metres. ``standardized`` is
            that rest over its sigma; it is NaN if a loop took years and no section was repeated.
        """
        marks, _, _, sections = self._read(marks, observations, None)
        return loop_closures(sections, marks["mark"])

    def _read(
        self, marks: Any, observations: Any, fixed: Mapping[Any, float] | None
    ) -> tuple[pd.DataFrame, pd.DataFrame, Domain, Sections]:
        crs = parse_crs(self.crs)
        marks = read_marks(marks, crs is not None and crs.is_geographic, fixed)
        observations = read_observations(observations)
        coordinates = tuple(marks.iloc[:, 1:3].to_numpy().T)
        domain = Domain.around(self, coordinates, SCALAR)
        domain.surface.check_scale(coordinates)
        sections = locate_sections(marks, domain.sites(coordinates), observations)
        return marks, observations, domain, sections

    def _domain(self, stations: Stations) -> NoReturn:
        raise ValueError("LevelingAdjustment is fitted to tables of marks and observations.")

    def _choose_network(
        self, marks: pd.DataFrame, sections: Sections
    ) -> tuple[pd.DataFrame, Network]:
        """The equations and the marks that they hold, with motion if the levelling can show it."""
        first, has_epoch = self._dates[0], self.reference_epoch is not None
        self.reference_epoch_ = one_year(self.reference_epoch) if has_epoch else first
        build = partial(build_network, metres=self._metres, free=self.datum == "free")
        network = build(marks, sections, self.reference_epoch_)
        self.single_epoch_ = is_single_epoch(network, sections, marks["mark"])
        if self.single_epoch_:
            marks = carried_to(marks, first, self.reference_epoch_, self._metres)
            network, self.reference_epoch_ = without_motion(build(marks, sections, first)), first
        check_datum(network, marks, has_epoch)
        return marks, network

    def _adjust(self, weighted: Weighted, coordinates: Coordinates) -> Adjustment:
        is_polynomial, network = self.surface == "polynomial", weighted.network
        self.trend_ = (2 if is_polynomial else "constant") if self.trend == "auto" else self.trend
        trend = named_trend("constant" if self.single_epoch_ else self.trend_, SCALAR)
        self.nodes_ = self.depth_ = self.damping_ = None
        if is_polynomial or self.single_epoch_:
            basis = SurfaceBasis(trend, network.marks[np.arange(1)])  # no kernel, so any node does
            return Adjustment(weighted, basis, None).settled(None)
        for nodes in _NODE_COUNTS if self.nodes is None else [self.nodes]:
            self.nodes_ = choose_nodes(nodes, coordinates, network.marks, network.rated)
            adjustment = self._search_depth(weighted, trend)
            weighted, count = adjustment.weighted, len(adjustment.basis.nodes)
            is_full = self.nodes is None and count == nodes < len(network.marks)
            if not (is_full and adjustment.modes_used > _SATURATED * count):
                break
        else:
            warn(
                f"The velocities have more detail than {count:,} nodes can hold; the rest counts "
                "as noise. Give more nodes, or look in the residuals for marks that move alone."
            )
        self.damping_ = adjustment.damping * weighted.scale
        return adjustment

    def _search_depth(self, weighted: Weighted, trend: Trend) -> Adjustment:
        assert self.nodes_ is not None
        nodes, hook = weighted.network.marks.surface.sites(self.nodes_), progress.get()
        tried: dict[float, Adjustment] = {}

        def adjust(depth: float) -> Adjustment:
            basis = SurfaceBasis(trend, nodes, Quadric(self.kernel, depth))
            return Adjustment(weighted, basis, self.damping)

        def cost(log_depth: float) -> float:
            tried[log_depth] = adjust(np.exp(log_depth))
            if hook:
                hook("Estimating the depth", min(len(tried), _SEARCH_STEPS), _SEARCH_STEPS)
            return -tried[log_depth].evidence

        earlier = self.depth_  # Fewer nodes need deeper kernels, so their depth is an upper bound.
        by_rule = depth_by_rule("empirical" if self.depth == "empirical" else "best", nodes)
        depth = by_rule if self.depth is None or isinstance(self.depth, str) else self.depth
        self.depth_ = 0.0 if self.kernel == "cone" else float(depth)
        if self.depth is not None or self.kernel == "cone":
            return adjust(self.depth_).settled(self.damping)
        # The levelling must have its right weight against the datum before depths are compared.
        if weighted.scale == 1 and weighted.network.has_weighted_datum:
            weighted = adjust(self.depth_).settled(self.damping).weighted
        deepest = max(1.5 * earlier if earlier else nodes.surface.extent, by_rule)
        bounds = np.log([by_rule / 5, min(deepest, DEEPEST)])
        options = {"xatol": 0.2, "maxiter": _SEARCH_STEPS}
        best = optimize.minimize_scalar(cost, bounds=bounds, options=options).x
        self.depth_ = float(np.exp(best))
        return tried[best].settled(self.damping)

    def _check_exact_rates(self, adjustment: Adjustment) -> None:
        marks, tolerance = self._marks, 0.01 * adjustment.weighted.typical_rate
        missed = (marks["velocity"] - self._heights.velocity).abs() > tolerance
        if (missed := missed & (marks["sigma_velocity"] == 0)).any():
            raise ValueError(
                f"This surface cannot pass through the exact velocities of "
                f"{listed(marks['mark'][missed])}. Give them a sigma_velocity, or the surface "
                "more freedom."
            )

    def _tabulate(self, observations: pd.DataFrame, network: Network, residuals: Residuals) -> None:
        residual, sigma, redundancy = (rows[: network.sections] for rows in residuals)
        checked = np.where(redundancy > 1e-6, redundancy, np.nan)
        self.residuals_ = observations.drop(columns="length").assign(
            sigma=sigma,
            residual=residual,
            redundancy=redundancy,
            standardized=residual / (sigma * np.sqrt(checked)),
        )
        datum = self._marks[["mark", "height", "velocity"]].copy()
        years = self._marks["date"].fillna(self.reference_epoch_) - self.reference_epoch_
        datum["height"] -= self._heights.height + self._metres * years * self._heights.velocity
        datum["velocity"] -= self._heights.velocity
        self.datum_residuals_ = datum.dropna(thresh=2, ignore_index=True)

    def _warn_of_misfit(self) -> None:
        if self.variance_factor_ > _SUSPECT**2:
            warn(
                f"The residuals are {self.variance_factor_**0.5:,.0f} times their sigmas. Check "
                "the datum, the units, the largest residuals, and that the surface is not stiff."
            )
        misfit = self.datum_residuals_.set_index("mark").abs()
        sigma = self._marks.set_index("mark").loc[misfit.index, ["sigma_height", "sigma_velocity"]]
        contradicted = (misfit > _SUSPECT * sigma.where(sigma > 0).to_numpy()).any(axis=1)
        if contradicted.any():
            warn(
                f"The known heights or velocities of {listed(misfit.index[contradicted])} are "
                f"over {_SUSPECT:g} sigma from the adjusted ones. Check their signs and units."
            )

    def heights(self, date: Any = None) -> pd.DataFrame:
        """The heights of the marks at one date, and their velocities.

        Parameters
        ----------
        date : float, datetime or str, optional
            A decimal year, a datetime or an ISO date. By default the reference epoch.

        Returns
        -------
        pandas.DataFrame
            ``mark``, its coordinates, ``date``, ``height`` and ``height_std`` in metres (NaN for a
            mark that was never levelled), and ``velocity`` and ``velocity_std`` (NaN for a single
            epoch). The uncertainties include those of the datum.
        """
        check_is_fitted(self)
        year = self.reference_epoch_ if date is None else one_year(date)
        if self.single_epoch_ and not self._dates[0] - CAMPAIGN < year < self._dates[1] + CAMPAIGN:
            raise ValueError(f"There are no heights for {year:g}. {_SINGLE_EPOCH}")
        height, velocity, covariance = self._heights
        lever = np.array([1, self._metres * (year - self.reference_epoch_)])
        variance = np.einsum("i,ijn,j->n", lever, covariance, lever).clip(0)
        return self._marks.iloc[:, :3].assign(
            date=year,
            height=height + lever[1] * velocity,
            height_std=np.where(np.isnan(height), np.nan, np.sqrt(variance)),
            velocity=np.nan if self.single_epoch_ else velocity,
            velocity_std=np.nan if self.single_epoch_ else np.sqrt(covariance[1, 1].clip(0)),
        )

    def point_masses(self) -> pd.DataFrame:
        """The reciprocal kernel's coefficients as masses; see :meth:`Multiquadric.point_masses`.

        Returns
        -------
        pandas.DataFrame
            Each node's coordinates, its ``depth`` in metres, and its ``mass_rate`` in kg/yr.
        """
        check_is_fitted(self)
        if self.single_epoch_:
            raise ValueError(_SINGLE_EPOCH)
        field = cast(BasisField, self._fit.field)
        return mass_table(field.basis.kernel, field.sources, self._fit.domain)
