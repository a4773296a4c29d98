"""Universal kriging of any linear functionals of a field."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from ..._typing import Array, Channels, Coordinates
from ..._wording import warn
from ...contract.domain import Domain, name_components
from ...contract.fit import ModelFit, point_data
from ...contract.gridder import Gridder
from ...contract.inputs import Stations
from ...contract.outputs.variables import warn_undetermined
from ...contract.parameters import NOT_NEGATIVE, TRENDS, Allowed
from ...contract.tables import Table
from ...geodesy.surface import parse_crs
from ...io.blocks import read_blocks
from ...model.data import Data, Model, Noise
from ...model.faults.slip import FaultSlip
from ...model.frames import SCALAR
from ...model.functional import Functional
from ...model.kernels.base import Kernel, Sum
from ...model.kernels.description import describe, described
from ...model.observations import NOISE_GROUPS, Observation
from ...model.terms import Term
from ...model.trend import Trend, named_trend
from ...solvers.solution import Solution
from ...solvers.solve import BySize, Solver
from ...tuning.copies import Copies, merged
from ...tuning.problem import Problem
from ...tuning.steps import estimate_model
from ...tuning.subsets import MOST_ROWS
from . import mixed
from .blocks import BlockFaults
from .faults import FaultMap
from .large import SAMPLE, Tiles
from .outliers import outlier_table, warn_of_gross_outliers, with_outliers
from .tracks import error_record, gather, track_table
from .trends import (
    covariate_terms,
    split_covariates,
    trend_name,
    warn_of_ignored_heights,
    with_datum,
)

#: The parameters that a grid's attributes hold as lists, and what another list may have meant.
_LISTS = {
    "kernel": "Add kernels with +.",
    "robust": "To leave stations out, give them a weight of zero.",
}


class Kriging(Gridder):
    """Kriging of scalar and vector fields from any mix of geodetic observations.

    With no arguments it estimates its whole model from the data, deterministically, by restricted
    likelihood. It is the most accurate method here, and its error bars are the best calibrated.
    It cannot see what falls between the stations: a fault that creeps there is spread over the gap,
    unless it is given in ``blocks``. Rows that repeat both a place and a value count once.

    Parameters
    ----------
    kernel : kernel from :mod:`geogrid.kernels`, optional
        The covariance of the field, used as it is. By default it is estimated.
    trend : {"auto", "none", "constant", "rigid", "affine"} or int
        The part of the field that has no prior; an integer is a polynomial's degree. ``"auto"`` is
        constant for scalars and rigid for vectors; it is affine for six stations or fewer, and for
        a body that turns by a large angle. On the sphere, vectors always have an Euler rotation, so
        their strain does not depend on the reference frame.
    noise_scale, noise_floor : float or dict, optional
        The noise variance is (noise_scale × sigma)² + noise_floor². By default both are estimated
        for each group of observations: ``"horizontal"``, ``"vertical"``, ``"scalar"``,
        ``"extensometer"``, ``"tiltmeter"``, ``"heightdifference"`` and ``"lineofsight"``. A dict
        fixes some groups. 1 and 0 trust the formal errors.
    robust : bool or "auto"
        Whether to down-weight blunders: observations about five standard deviations from what all
        others predict. None is dropped, and ``outliers_`` lists them. ``"auto"`` does so unless
        the kernel or the noise is given. It needs 40 observed numbers or more, and no full
        covariance. A list of the records of ``outliers_`` down-weights those alone.
    blocks : optional
        Fault blocks, each with its own trend and no covariance with the others: shapely polygons (a
        list, or a dict by name), fault lines that cut the network, GeoJSON of either or its path,
        or a label for each station. They are in the coordinates of the data. What no polygon covers
        is the block ``"outside"``. Gaps and overlaps under 0.5% of the network's size, as drawing
        by hand leaves them, are mended.
    slip_directions : dict, optional
        For a pair of block names, the azimuth in degrees (or azimuth and plunge) along which alone
        their trends may move against each other.
    crs : optional
        None for plane coordinates in metres, or anything that pyproj reads. On the plane, a third
        coordinate is a height in metres and makes the field three-dimensional.
    axes : {"grid", "true"}, optional
        With a projected ``crs``: whether vectors, strain and distances are the map's or the
        ground's. By default they are the map's, with a warning where that matters.
    units : str, optional
        The unit of the data. For vectors it is mm, cm or m, with or without "/yr", and "mm/yr" by
        default.
    solver : {"auto", "dense", "patches"}
        ``"auto"`` is dense up to 8,500 observed numbers.
    fault_map : optional
        Mapped faults that are locked near the surface: the path of GeoJSON, a shapefile or a
        GeoPackage, GeoJSON itself, or a GeoDataFrame. Their slip is estimated beside the field,
        with the map's rakes and rates as priors whose weight the data decide. See
        :meth:`fault_slip`.
    fault_fields : dict, optional
        The map's own name for any property of a fault, as in ``{"dip": "DIP_ANGLE"}``.
    track_errors : bool, "auto" or list
        Whether each :class:`LineOfSight` track has a correlated error of its own, and is averaged
        to a few hundred cells. ``"auto"`` does so unless the kernel is given. A list with a
        ``{"std": ..., "length": ...}`` for each track fixes those errors. See :meth:`tracks`.
    covariates : list of str, optional
        Names for the last coordinates, such as ``["height"]`` for ``(longitude, latitude,
        height)``. Each component of the trend gains a term in proportion to each. ``predict`` takes
        them in the same way, and ``grid`` as ``extra_coords``. Strain and tilt are those at fixed
        covariates, without the part that follows them. The solver is then the dense one.

    Attributes
    ----------
    kernel_, trend_
        The model used.
    noise_scale_, noise_floor_ : dict
        By group of observations.
    outliers_ : pandas.DataFrame
        Each down-weighted number: its ``station`` (the row given to ``fit``, from 0),
        ``component``, coordinates and ``value``, and the ``factor`` on its noise variance.
    blocks_ : dict or None
        The polygon of each block, by name.

    Examples
    --------
    >>> import numpy as np
    >>> easting, northing = np.random.default_rng(0).uniform(-50e3, 50e3, (2, 80))
    >>> north = 10 * np.arctan(easting / 15e3)  # a simulated locked fault, in mm/yr
    >>> model = Kriging().fit((easting, northing), (0 * north, north), sigma=0.1)
    >>> round(model.strain((0, 0)).exy.item(), -1)  # the truth is 333
    330.0
    """

    _fault_map: FaultMap | None
    _allowed: ClassVar[Allowed] = {
        "kernel": [Kernel, list, None],
        "trend": TRENDS,
        "noise_scale": [NOT_NEGATIVE, dict, None],
        "noise_floor": [NOT_NEGATIVE, dict, None],
        "robust": [bool, {"auto"}, list],
        "slip_directions": [dict, list, None],
        "fault_fields": [Mapping, None],
        "track_errors": [bool, {"auto"}, list],
        "covariates": [list, tuple, str, None],
    }

    def __init__(
        self,
        kernel: Any = None,
        *,
        trend: str | int | None = "auto",
        noise_scale: float | dict[str, float] | None = None,
        noise_floor: float | dict[str, float] | None = None,
        robust: bool | str | list = "auto",
        blocks: Any = None,
        slip_directions: Any = None,
        crs: Any = None,
        units: str | None = None,
        solver: str = "auto",
        axes: str | None = None,
        fault_map: Any = None,
        fault_fields: dict[str, str | None] | None = None,
        track_errors: bool | str | list = "auto",
        covariates: Sequence[str] | None = None,
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.noise_scale = noise_scale
        self.noise_floor = noise_floor
        self.robust = robust
        self.blocks = blocks
        self.slip_directions = slip_directions
        self.crs = crs
        self.axes = axes
        self.units = units
        self.solver = solver
        self.fault_map = fault_map
        self.fault_fields = fault_fields
        self.track_errors = track_errors
        self.covariates = covariates

    def fit_observations(self, observations: Sequence[Observation]) -> Self:
        """Fit one field to observations of any kinds.

        With relative observations alone, strain and slip are estimable but displacement is not.
        """
        domain, data, terms = self._gathered(observations)
        self._hold(self._fit_data(domain, data, terms), self.n_features_in_)
        del self.outliers_["station"]  # the sets are regrouped, so their rows are not the user's
        return self

    def _gathered(self, observations: Sequence[Observation]) -> tuple[Domain, Data, list[Term]]:
        """Mixed observations, checked and made ready for ``_fit_data``."""
        observations, coordinates = mixed.checked(observations, bool(self.covariates))
        self._reset()
        components = mixed.components(observations, self._is_solid(coordinates))
        domain = self._with_blocks(self._around(coordinates, components), coordinates)
        domain.surface.check_scale(coordinates)
        warn_of_ignored_heights(domain, coordinates)
        if self.axes is None:
            mixed.warn_of_map(observations, domain, coordinates)
        errors = self.kernel is None if self.track_errors == "auto" else self.track_errors
        data, terms, self._tracks = gather(observations, domain, cast(bool | list, errors))
        self.n_features_in_ = len(coordinates)
        return domain, data, terms

    def _domain(self, stations: Stations) -> Domain:
        return self._around(stations.coordinates, name_components(len(stations.values)))

    def _is_solid(self, coordinates: Coordinates) -> bool:
        """Whether these coordinates, less any covariates, are on the plane and differ in height."""
        place, crs = split_covariates(self.covariates, coordinates, SCALAR)[0], parse_crs(self.crs)
        is_flat = not (crs and crs.is_geographic) and self.axes != "true"
        return bool(is_flat and len(place) > 2 and np.ptp(place[2]) > 0)

    def _around(self, coordinates: Coordinates, components: Channels) -> Domain:
        place, covariates = split_covariates(self.covariates, coordinates, components)
        domain = Domain.around(self, place, components, solid=self._is_solid(coordinates))
        return replace(domain, covariates=covariates)

    def _checked(self, domain: Domain, stations: Stations) -> Stations:
        if not stations.checked:
            warn_of_ignored_heights(domain, stations.coordinates)
        return super()._checked(domain, stations)

    def _with_blocks(
        self, domain: Domain, coordinates: Coordinates, kept: Array | None = None
    ) -> Domain:
        if self.blocks is not None:
            return replace(
                domain, blocks=read_blocks(self.blocks, domain.surface, coordinates, kept)
            )
        if self.slip_directions:
            raise ValueError("slip_directions are those between blocks. Give blocks= as well.")
        return domain

    def _fit_stations(self, stations: Stations) -> Self:
        is_correlated = stations.errors is not None and stations.errors.ndim == 2
        if not is_correlated and self._takes_tiles(len(stations.weighted) * len(stations.values)):
            return self._fit_table(Table.of(stations.with_weight()))
        return super()._fit_stations(stations)

    def _takes_tiles(self, rows: int) -> bool:
        needs_all = self.blocks is not None or self.fault_map is not None or self.covariates
        return rows > MOST_ROWS and self.solver != "dense" and not needs_all

    def _fit_table(self, table: Table) -> Self:
        """The whole of a large fit. It is the same in memory as on a cluster."""
        if not self._takes_tiles(len(table) * len(table.outermost.values)):
            return super()._fit_table(table)
        self._reset()
        self._tracks, self._fault_map, sample = [], None, table.sample(SAMPLE)
        domain = self._with_blocks(self._domain(sample), sample.coordinates)
        self._checked(domain, sample)
        domain.check_spread()
        noises = self._given_noise([NOISE_GROUPS[c] for c in domain.components])[2]
        tiles = Tiles(table, domain, sample, noises, self._records("robust") or [])
        pilot, subsets = tiles.pilot()
        trend, if_undetermined = self._trend(domain, pilot)
        trends, datum = with_datum(trend, [], domain, pilot)
        problem = replace(self._problem(domain, pilot, tuple(trends)), drawn=subsets)

        model = tiles.refine(problem, tiles.screen(problem, estimate_model(problem).model))
        outliers, domain = tiles.outliers(), replace(domain, positions=tiles.positions())
        solution = tiles.solve(model, outliers.to_dict("records"))
        fit = self._described(domain, solution, outliers, problem, datum)
        fit = replace(fit, if_undetermined=if_undetermined, had_errors=sample.errors is not None)
        return self._hold(fit, len(sample.coordinates))

    def _estimate(self, domain: Domain, stations: Stations) -> ModelFit:
        domain = self._with_blocks(domain, stations.coordinates, stations.kept)
        self._tracks = []
        fit = self._fit_data(domain, point_data(domain, stations), [])
        self.outliers_["station"] = stations.rows[self.outliers_["station"].to_numpy()]
        return replace(fit, had_errors=stations.errors is not None)

    def _fit_data(self, domain: Domain, data: Data, terms: list[Term]) -> ModelFit:
        """The whole of a fit: choose the terms, estimate their parameters, and solve."""
        solver = self._solver(domain)
        solver.check_memory(data)
        trend, if_undetermined = self._trend(domain, data)
        trends, datum = with_datum(trend, terms, domain, data)
        terms = [*terms, *covariate_terms(domain, data, self.solver)]
        self._fault_map = None
        if self.fault_map is not None:
            self._fault_map = FaultMap.read(self.fault_map, self.fault_fields, domain, data)
            terms = [*terms, self._fault_map.term]
        data = merged(data, self._given_noise(list(data.group_rows()))[2])
        copies = Copies(with_outliers(data, self._records("robust") or []))
        problem = self._problem(domain, copies.distinct, (*trends, *terms))

        model, screened, settled = estimate_model(problem)
        if self._fault_map:
            self._fault_map, model = self._fault_map.estimated(model, settled)
        data = copies.sharing(screened)
        solution = solver(model, data)
        fit = self._described(domain, solution, outlier_table(data), problem, datum)
        return replace(fit, if_undetermined=if_undetermined)

    def _given_noise(self, groups: list[str]) -> tuple[dict, dict, dict[str, Noise]]:
        """The scales and the floors that are given; and the noise, with 1 for the others."""
        scales = _by_group(self.noise_scale, "noise_scale", groups)
        floors = _by_group(self.noise_floor, "noise_floor", groups)
        return scales, floors, {g: Noise(scales.get(g, 1), floors.get(g, 1)) for g in groups}

    def _problem(self, domain: Domain, data: Data, terms: tuple[Term, ...]) -> Problem:
        """What is left to estimate, on data that hold each measurement once."""
        scales, floors, _ = self._given_noise(list(data.group_rows()))
        kernel = described(records) if (records := self._records("kernel")) else self.kernel
        is_default = self.robust == "auto" and kernel is None and not (scales or floors)
        robust = self.robust is True or is_default
        problem = Problem(data, domain.components, terms, kernel, scales, floors, robust)
        _warn_of_guesses(problem)
        return problem

    def _described(
        self,
        domain: Domain,
        solution: Solution,
        outliers: pd.DataFrame,
        problem: Problem,
        datum: str,
    ) -> ModelFit:
        """Set the fitted attributes, and give the fit."""
        model = solution.model
        kernels = tuple(term for term in model.kernel.terms if not isinstance(term, FaultSlip))
        self.kernel_ = kernels[0] if len(kernels) == 1 else Sum(kernels)
        self.noise_scale_ = {group: float(noise.scale) for group, noise in model.noise.items()}
        self.noise_floor_ = {group: float(noise.floor) for group, noise in model.noise.items()}
        self.outliers_, self.blocks_ = outliers, domain.blocks and dict(domain.blocks.polygons)
        if datum:
            warn(datum)
        if problem.robust and self.robust == "auto":
            warn_of_gross_outliers(outliers)
        parameters = self._fitted_parameters(domain, model)
        return ModelFit(
            domain=domain,
            field=solution,
            parameters=parameters,
            attributes={"datum": datum} if datum else None,
            solver=partial(_solve_again, self._solver(domain), parameters["robust"] or []),
        )

    def _solver(self, domain: Domain) -> BySize:
        return BySize("dense" if domain.covariates else self.solver)

    def _records(self, name: str) -> list[Any] | None:
        """A parameter, if it is a list as a grid's attributes hold it."""
        given = getattr(self, name)
        if isinstance(given, list) and not all(isinstance(item, Mapping) for item in given):
            raise ValueError(
                f"As a list, {name} holds the records of a fitted model. {_LISTS[name]}"
            )
        return given if isinstance(given, list) else None

    def _trend(self, domain: Domain, data: Data) -> tuple[Trend, str]:
        """The trend, and what to say of a value that it leaves open."""
        self.trend_ = trend_name(self.trend, domain, data, self.kernel is not None)
        components = domain.components
        trend = named_trend(self.trend_, components)
        if domain.blocks is None:
            return trend, (
                "The data do not fix the trend: relative observations need the Displacement of "
                "some points, and too few or collinear stations need a lower trend."
            )
        self._faults = BlockFaults(domain.blocks, data, components, domain.region)
        blocks = self._faults.trend(trend, self.slip_directions or {})
        if not (weak := self._faults.weak_blocks(data, blocks)):
            return (
                blocks,
                "Those places are in no block with data, or the data there are all relative.",
            )
        remedy = (
            f"Too few data fix the motion of block {', '.join(map(repr, weak))}. Add "
            "observations there, give slip_directions, or join it to a neighbour."
        )
        warn(remedy)
        return blocks, remedy

    def _fitted_parameters(self, domain: Domain, model: Model) -> dict[str, Any]:
        errors = [error_record(track, model) for track in self._tracks]
        directions = self.slip_directions  # JSON has no pairs as keys
        return self._parameters(
            "trend",
            "noise_scale",
            "noise_floor",
            kernel=describe(self.kernel_),
            robust=self.outliers_.to_dict("records") or False,
            blocks=domain.blocks and domain.blocks.geojson(),
            track_errors=errors if any(error["std"] for error in errors) else False,
            fault_map=self._fault_map and self._fault_map.record(),
            slip_directions=list(directions.items())
            if isinstance(directions, dict)
            else directions,
        )

    def _evaluated(self, functional: Functional, with_std: bool, what: str) -> list[Array]:
        """Values (r, n) and perhaps their standard deviations, NaN where they are not estimable."""
        solution, remedy = cast(ModelFit, self._fit).solution, self._fit.if_undetermined
        results = [solution.evaluate(functional)]
        if with_std:
            results.append(np.sqrt(np.einsum("iin->in", solution.errors(functional)).clip(0)))
        size = 1.0 if functional.weights is None else np.abs(functional.weights).max()
        lost = solution.unseen(solution.model.columns(functional), 1e-9 * size)
        if lost.all():
            raise ValueError(f"Not estimable here: {what}. {remedy}")
        warn_undetermined([what] * bool(lost.any()), remedy)
        return [np.where(lost.reshape(result.shape), np.nan, result) for result in results]

    def evaluate(self, functional: Observation, return_std: bool = False) -> Any:
        """Predict observations of any kind, which need no values: ``Extensometer(start, end)``.

        The result is a flat array, or a tuple of them for a :class:`Displacement`. With
        ``return_std`` it is ``(values, stds)``, without the noise.
        """
        check_is_fitted(self)
        if not isinstance(functional, Observation):
            raise ValueError("evaluate takes an observation, such as Extensometer(start, end).")
        name, domain = type(functional).__name__, self._fit.domain
        has = domain.components + ("up",) * (domain.components == SCALAR)
        if name != "Displacement" and (missing := set(functional._needs()) - set(has)):
            raise ValueError(f"{name} reads the {min(missing)} component, which this field lacks.")
        rows = functional._functional(domain.sites, domain.components)
        results = [
            r[0] if len(r) == 1 else tuple(r) for r in self._evaluated(rows, return_std, name)
        ]
        return tuple(results) if return_std else results[0]

    def slip(self, size: int = 20) -> xr.Dataset:
        """The slip at ``size`` points along each boundary between blocks, with its uncertainty.

        Returns
        -------
        xarray.Dataset
            Along ``boundary`` and ``point``, in the unit of the data: ``strike_slip``
            (right-lateral positive) and ``opening``; and ``east_slip``, ``north_slip`` and
            ``vertical_slip``, the motion of the block named in ``left`` relative to that in
            ``right``. A scalar field has only ``vertical_slip``. In three dimensions the slip is
            taken at the data's mean height. Labels give a boundary that zigzags between the
            stations, so with them read ``east_slip`` and ``north_slip``, and not the first two.
        """
        check_is_fitted(self)
        if not self.blocks_ or not self._faults.boundaries:
            raise ValueError("No boundary crosses the network. Give blocks= that share an edge.")
        if size < 1:
            raise ValueError(f"size={size} is the number of points on a boundary. Give 1 or more.")
        return self._faults.slip(
            size, self._fit.domain.units, lambda rows: self._evaluated(rows, True, "slip")
        )

    def tracks(self) -> list[xr.Dataset]:
        """What the fit made of each :class:`LineOfSight` track, in the order that they were given.

        Returns
        -------
        list of xarray.Dataset
            Along ``pixel``: ``observed``, the ground's ``motion`` along the look, the track's
            ``bias``, the ``residual`` after both, and whether it is in a down-weighted ``outlier``
            cell. Then the ``offset`` at the track's middle, ``ramp_east`` and ``ramp_north``, the
            ``error_std`` and ``error_length`` of its correlated error, and the white ``noise`` of
            a typical cell.
        """
        check_is_fitted(self)
        fit = cast(ModelFit, self._fit)
        return [track_table(track, fit.solution, fit.domain) for track in self._tracks]

    def fault_slip(self) -> xr.Dataset:
        """The estimated slip of each fault of the ``fault_map``, averaged along its length.

        Returns
        -------
        xarray.Dataset
            Along ``fault``: its ``name`` and middle, ``slip_rate`` in the unit of the data,
            ``rake`` (Aki and Richards), ``locking_depth`` in metres and ``moment_rate`` in N m/yr,
            each with its ``_std``. Where ``seen`` is false the data say next to nothing, and these
            are the prior. The attribute ``explained`` is the share of the data's variance about the
            trend that the faults account for, and ``notes`` says how the map was read.
        """
        check_is_fitted(self)
        if self._fault_map is None:
            raise ValueError("This model has no faults. Give fault_map=; for blocks, use slip().")
        return self._fault_map.table(cast(ModelFit, self._fit).solution, self._fit.domain)


def _warn_of_guesses(problem: Problem) -> None:
    if problem.kernel is None and problem.freedom < 3:
        warn(
            f"{len(problem.data)} stations are too few to estimate a model, so the uncertainty is "
            "a guess, or that of the trend alone. Add stations, or give kernel= and noise_floor=."
        )
    if problem.kernel is None and problem.flat_part:
        warn(
            f"Every {problem.flat_part} value is the same, as placeholders are, or lies exactly "
            "on the trend. The uncertainty of that part of the field means nothing."
        )


def _solve_again(solver: Solver, outliers: list[Any], model: Model, data: Data) -> Solution:
    """Solve for other stations. The blunders that were found stay down-weighted."""
    copies = Copies(with_outliers(data, outliers))
    return solver(model, copies.sharing(copies.distinct))


def _by_group(given: Any, name: str, groups: list[str]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(groups, float(given))
    valid = all(isinstance(value, Real) and 0 <= float(value) < np.inf for value in given.values())
    if set(given) - set(groups) or not valid:
        raise ValueError(f"{name}={given} must give numbers of 0 or more for some of {groups}.")
    return dict(given)
