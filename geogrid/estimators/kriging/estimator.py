"""Universal kriging of any linear functionals of a field."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from ..._typing import Array, Channels, Coordinates
from ...contract.domain import Domain, name_components
from ...contract.fit import Fit, point_data
from ...contract.gridder import Gridder
from ...contract.inputs import Stations
from ...contract.outputs.variables import warn_undetermined
from ...contract.parameters import NOT_NEGATIVE, TRENDS, Allowed
from ...contract.tables import Partitions
from ...geodesy.surface import parse_crs
from ...io.blocks import read_blocks
from ...model.data import Data
from ...model.frames import SCALAR
from ...model.functional import Functional
from ...model.kernels.base import Kernel
from ...model.observations import Displacement, Observation
from ...model.solutions import OwnFrame
from ...model.terms import Term
from ...solvers.sampling import site_positions
from ...solvers.solve import BySize
from ...tuning.subsets import MOST_ROWS
from . import faults, interfaces, mixed
from .aligned import Aligned
from .blocks import BlockFaults
from .fitting import InMemory, KrigingFit, fit_model
from .frames import frame_table, site_errors
from .large import SAMPLE, InTiles
from .options import Options
from .tracks import TrackCells, track_table, with_tracks
from .trends import split_covariates, warn_of_ignored_heights


class Kriging(Gridder):
    """Kriging of scalar and vector fields from any mix of geodetic observations.

    With no arguments it estimates its whole model from the data, deterministically, by restricted
    likelihood. It is the most accurate method here, and its error bars are the best calibrated.
    It cannot see what falls between the stations: a fault that creeps there is spread over the gap,
    unless it is given in ``fault_map`` or ``blocks``. Rows that repeat both a place and a value
    count once.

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
        others predict, and that no neighbour bears out. None is dropped, and ``outliers_`` lists
        them. ``"auto"`` does so unless the kernel or the noise is given. It needs about 18 observed
        numbers or more, and no full covariance. A list of the records of ``outliers_`` down-weights
        those alone.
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
        GeoPackage, GeoJSON itself, or a GeoDataFrame. Their slip, locking and creep are estimated
        beside the field, with the map's rakes, rates and uncertainties as priors. See
        :meth:`fault_slip`.
    fault_fields : dict, optional
        The map's own name for any property of a fault, as in ``{"dip": "DIP_ANGLE"}``; or one
        number for all faults, as in ``{"locking_depth": 15e3}``.
    track_errors : bool, "auto" or list
        Whether each :class:`LineOfSight` track has a correlated error of its own, and is averaged
        to a few hundred cells. ``"auto"`` does so unless the kernel is given. A list with a
        ``{"std": ..., "length": ...}`` for each track fixes those errors. See :meth:`tracks`.
    covariates : list of str, optional
        Names for the last coordinates, such as ``["height"]`` for ``(longitude, latitude,
        height)``. Each component of the trend gains a term in proportion to each. ``predict`` takes
        them in the same way, and ``grid`` as ``extra_coords``. Strain and tilt are those at fixed
        covariates, without the part that follows them. The solver is then the dense one.
    interfaces : list of Interface, optional
        Subduction interfaces, whose coupling is estimated too. See :meth:`coupling`.

    Attributes
    ----------
    kernel_, trend_
        The model used.
    noise_scale_, noise_floor_ : dict
        By group of observations.
    outliers_ : pandas.DataFrame
        Each down-weighted number: its ``station`` (the row given to ``fit``, from 0),
        ``component``, coordinates and ``value``, and the ``factor`` on its noise variance. After
        :meth:`fit_observations`, ``set`` is the number of its observations in the list, and the
        ``station`` of an InSAR cell is one of its pixels.
    blocks_ : dict or None
        The polygon of each block, by name.

    References
    ----------
    van den Boogaart, K. G. and Drobniewski, M. Kriging the strain tensor based on geodetic,
    geotechnic and geological observations.

    Examples
    --------
    >>> import numpy as np
    >>> easting, northing = np.random.default_rng(0).uniform(-50e3, 50e3, (2, 80))
    >>> north = 10 * np.arctan(easting / 15e3)  # a simulated locked fault, in mm/yr
    >>> model = Kriging().fit((easting, northing), (0 * north, north), sigma=0.1)
    >>> round(model.strain((0, 0)).exy.item(), -1)  # the truth is 333
    330.0
    """

    _fit: KrigingFit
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
        fault_fields: dict[str, str | float | None] | None = None,
        track_errors: bool | str | list = "auto",
        covariates: Sequence[str] | None = None,
        interfaces: Sequence[Any] | None = None,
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
        self.interfaces = interfaces

    def fit_observations(self, observations: Sequence[Observation]) -> Self:
        """Fit one field to observations of any kinds.

        With relative observations alone, strain and slip are estimable but displacement is not.

        Parameters
        ----------
        observations : list
            Any sets of :class:`Displacement`, :class:`LineOfSight`, :class:`Extensometer`,
            :class:`Tiltmeter` and :class:`HeightDifference`.

        Returns
        -------
        self
            The fitted estimator.
        """
        domain, data, terms, tracks = self._gathered(observations)
        options = Options.of(self)
        has_frames = any(isinstance(term, OwnFrame) for term in terms)
        in_patches = BySize(self.solver).uses_patches(data) and not self.covariates
        sets = (Aligned if has_frames and in_patches else InMemory)(domain, data, options, terms)
        fit = fit_model(sets, options)
        return self._hold(replace(fit, tracks=tracks), self.n_features_in_)

    def _gathered(
        self, observations: Sequence[Observation]
    ) -> tuple[Domain, Data, list[Term], list[TrackCells]]:
        """Mixed observations as checked sets, with the terms that they own and their pixels."""
        observations, coordinates = mixed.checked(observations, bool(self.covariates))
        self._reset()
        components = mixed.components(observations, self._is_solid(coordinates))
        domain = self._with_blocks(self._around(coordinates, components), coordinates)
        domain.surface.check_scale(coordinates)
        warn_of_ignored_heights(domain, coordinates)
        if self.axes is None:
            mixed.warn_of_map(observations, domain, coordinates)
        data, terms = mixed.gather(observations, domain)
        data, errors, tracks = with_tracks(data, Options.of(self).track_errors)
        self.n_features_in_ = len(coordinates)
        if shared := site_errors(data, terms):
            domain = replace(domain, positions=site_positions(data)) if not tracks else domain
        return domain, data, terms + errors + shared, tracks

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
            return self._fit_table(Partitions.of(stations.with_weight()))
        return super()._fit_stations(stations)

    def _takes_tiles(self, rows: int) -> bool:
        needs_all = self.blocks is not None or self.covariates
        return rows > MOST_ROWS and self.solver != "dense" and not needs_all

    def _fit_table(self, table: Partitions) -> Self:
        if not self._takes_tiles(len(table) * len(table.outermost.values)):
            return super()._fit_table(table)
        self._reset()
        sample, options = table.sample(SAMPLE), Options.of(self)
        domain = self._with_blocks(self._domain(sample), sample.coordinates)
        self._checked(domain, sample)
        domain.check_spread()
        fit = fit_model(InTiles(domain, table, options), options)
        had_errors = sample.errors is not None
        return self._hold(replace(fit, had_errors=had_errors), len(sample.coordinates))

    def _estimate(self, domain: Domain, stations: Stations) -> KrigingFit:
        domain = self._with_blocks(domain, stations.coordinates, stations.kept)
        options = Options.of(self)
        fit = fit_model(InMemory(domain, point_data(domain, stations), options), options)
        return replace(fit, had_errors=stations.errors is not None)

    def _hold(self, fit: Fit, dimensions: int) -> Self:
        fit = cast(KrigingFit, fit)
        estimated, blocks = fit.estimated(), fit.domain.blocks
        self.kernel_, self.trend_, self.outliers_ = fit.kernel, fit.trend_name, fit.outliers
        self.noise_scale_, self.noise_floor_ = estimated["noise_scale"], estimated["noise_floor"]
        self.blocks_ = blocks and dict(blocks.polygons)
        if isinstance(self.slip_directions, dict):  # JSON cannot have pairs as keys.
            estimated["slip_directions"] = list(self.slip_directions.items())
        return super()._hold(replace(fit, parameters=self._parameters(**estimated)), dimensions)

    def _settings(self) -> dict[str, Any]:
        model, units = self._fit.solution.model, self._fit.domain.units
        settings = super()._settings() | faults.stored_settings(self.fault_map, model)
        return settings | interfaces.stored_settings(Options.of(self).interfaces, model, units)

    def _state(self) -> dict[str, Any]:
        return self._fit.record()

    def _restore(self, state: dict[str, Any], dimensions: int) -> None:
        self._hold(KrigingFit.from_record(state, Options.of(self)), dimensions)

    def _evaluated(self, functional: Functional, with_std: bool, what: str) -> list[Array]:
        """Values (r, n) and perhaps their standard deviations, NaN where they are not estimable."""
        solution, remedy = self._fit.solution, self._fit.if_undetermined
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

        Parameters
        ----------
        functional : observation
            What to predict: any of the kinds that :meth:`fit_observations` takes.
        return_std : bool, default False
            Whether to return standard deviations too. They do not include the noise.

        Returns
        -------
        values, or (values, stds)
            Each is a flat array, or a tuple of them for a :class:`Displacement`.
        """
        check_is_fitted(self)
        if not isinstance(functional, Observation):
            raise ValueError("evaluate takes an observation, such as Extensometer(start, end).")
        name, domain = type(functional).__name__, self._fit.domain
        has = domain.components + ("up",) * (domain.components == SCALAR)
        needs = () if isinstance(functional, Displacement) else functional._needs()
        if missing := set(needs) - set(has):
            raise ValueError(f"{name} reads the {min(missing)} component, which this field lacks.")
        rows = functional._functional(domain.sites, domain.components)
        results = [
            r[0] if len(r) == 1 else tuple(r) for r in self._evaluated(rows, return_std, name)
        ]
        return tuple(results) if return_std else results[0]

    def slip(self, size: int = 20) -> xr.Dataset:
        """The slip along each boundary between blocks, with its uncertainty.

        Parameters
        ----------
        size : int, default 20
            The number of points on each boundary.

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
        domain = self._fit.domain
        blocks = domain.blocks and BlockFaults(domain, self._fit.solution.data)
        if not blocks or not blocks.boundaries:
            raise ValueError("No boundary crosses the network. Give blocks= that share an edge.")
        if size < 1:
            raise ValueError(f"size={size} is the number of points on a boundary. Give 1 or more.")
        return blocks.slip(size, domain.units, lambda rows: self._evaluated(rows, True, "slip"))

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
        return [track_table(track, self._fit) for track in self._fit.tracks]

    def frames(self) -> xr.Dataset:
        """The frame and the noise of each :class:`Displacement`, if some have ``frame="free"``.

        Returns
        -------
        xarray.Dataset
            Along ``source``, the sets' names: their ``stations``, the ``shared_sites`` that another
            set has too, the RMS ``misfit`` there after alignment, and the ``noise_scale`` and
            ``noise_floor``. Then, each with its ``_std``, the set's motion against the frame of the
            fit: its mean ``east``, ``north`` and ``up``, and on the sphere ``pole_longitude``,
            ``pole_latitude`` and ``pole_rate`` in degrees per million years. ``tie_std`` is the RMS
            error of that motion at its stations. Unless it is under three times their noise, the
            set is not ``tied``.
        """
        check_is_fitted(self)
        if self._fit.alignment is None:
            raise ValueError("No set has a frame of its own. Give Displacement(frame='free').")
        return frame_table(self._fit.solution, self._fit.alignment, self._fit.domain)

    def fault_slip(self) -> xr.Dataset:
        """The estimated slip of each fault of the ``fault_map``, averaged along its length.

        Returns
        -------
        xarray.Dataset
            Along ``fault``: its ``name``, ``id``, middle and ``mapped_rate``; and each with its
            ``_std``, the long-term ``slip_rate`` in the unit of the data, the ``rake`` (Aki and
            Richards), the ``locking_depth`` in metres, the share of the slip that is ``creep``, the
            ``slip_deficit_rate`` that is stored, and its ``moment_rate`` in N m/yr. Where ``seen``
            is false the data do not determine the rate, and it is the map's, or else a guess.
            ``contradicted`` is true where they rule out the map's rate or sense. The attribute
            ``explained`` is the share of the data's variance about the trend that is on the faults,
            and ``notes`` says how the map was read.
        """
        check_is_fitted(self)
        return faults.slip_table(self._fit)

    def coupling(self) -> xr.Dataset:
        """The estimated coupling on each triangle of the ``interfaces``.

        Returns
        -------
        xarray.Dataset
            Along ``triangle``: its middle, ``depth`` in metres (positive down), ``area``,
            ``interface`` and ``number`` in that mesh; and each with its ``_std``, the ``coupling``
            from 0 to 1 and the ``slip_deficit_rate`` in the unit of the data. Where ``seen`` is
            false, as it is near most trenches, these are little more than the prior. The attributes
            are ``moment_deficit_rate`` of all triangles with its ``_std``, and ``explained`` and
            ``notes`` as for :meth:`fault_slip`.
        """
        check_is_fitted(self)
        return interfaces.coupling_table(self._fit)
