"""Kriging of displacement through time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, ClassVar, NoReturn, Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from ..._runtime import reported, require_memory
from ..._typing import Array, Channels, Coordinates
from ..._wording import listed
from ...contract.domain import Domain, name_components
from ...contract.fit import Fit
from ...contract.gridder import Gridder
from ...contract.inputs import Stations, read_values
from ...contract.outputs import metadata
from ...contract.outputs.resolution import at_resolution
from ...contract.outputs.variables import Outputs, warn_undetermined
from ...contract.parameters import POSITIVE, Allowed
from ...contract.regressor import r_squared, verde_style
from ...evaluation.snapshot import Reader, Snapshot
from ...geodesy.surface import parse_crs
from ...geodesy.units import motion_unit
from ...geodesy.years import DAY, to_dates, to_years
from ...model.frames import AXES
from ...model.kernels.stationary import Matern
from ...model.points import Points
from ..kriging.estimator import Kriging
from ..velocities import checked_series, listed_steps
from .fit import Settings, TimeFit, fit_histories, station_means
from .records import Record


class FieldAtTime(Gridder):
    """The field of a :class:`TimeKriging` at one date, or over one window. It is only read."""

    def _reset(self, *_: Any) -> NoReturn:
        raise ValueError("This is one field of a TimeKriging. Fit, or save, that model itself.")

    _saved = _reset

    @classmethod
    def of(cls, fit: Fit) -> FieldAtTime:
        return cls()._hold(fit, 2)

    def _dataset(self, *arguments: Any) -> xr.Dataset:
        dataset = super()._dataset(*arguments)
        return dataset.assign_attrs(method="TimeKriging", title="TimeKriging estimate")


class TimeKriging(Gridder):
    """Displacement, and strain or tilt, through time from stations' records.

    The field is steady motion plus a transient whose scales in space and time are estimated, and
    whose size may rise during an event. Each station's offset, steps, seasons and wander, and the
    error that the whole network shares, are kept out of it. Records may be irregular, and start and
    end at will. Times are dates or decimal years. Displacements count from the start of the data.

    Parameters
    ----------
    time_step : float, optional
        The days over which observations are averaged. By default it is a week; less for records
        under two years, and more if the stations are observed less often.
    length, duration : float, optional
        The transient's correlation length in metres, and its correlation time in days. By default
        they are estimated.
    robust : bool, default True
        Whether to give outlying days no weight, and to look for steps that are not listed.
    crs, axes : optional
        As for :class:`Kriging`. With none, :meth:`fit_series` takes EPSG:4326.
    units : str, default "mm"
        The unit of the positions. For vectors it is mm, cm or m. Rates are per year.

    Attributes
    ----------
    time_step_, length_, duration_ : float
        Those used. With three components, the last two are the horizontal ones'.
    activity_ : pandas.DataFrame
        By date, the factor on the transient's variance: 1 in quiet times, and more in an event.
    steps_ : pandas.DataFrame
        The ``station``, ``time`` and ``component`` of each jump that was kept out of the field.
    outliers_ : pandas.DataFrame
        As for :class:`Kriging`: the stations whose steady rate was down-weighted.
    steady_ : estimator
        The steady rates, with ``predict``, ``strain``, ``grid`` and the rest.

    References
    ----------
    Segall, P. and Matthews, M. (1997). Time dependent inversion of geodetic data. Journal of
    Geophysical Research, 102, 22391-22409.

    Hines, T. T. and Hetland, E. A. (2018). Revealing transient strain in geodetic data with
    Gaussian process regression. Geophysical Journal International, 212, 2116-2130.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x, y, year = np.broadcast_arrays(*rng.uniform(0, 5e4, (2, 20, 1)), np.r_[2020:2021:60j])
    >>> bowl = np.exp(-((x - 25e3) ** 2 + (y - 25e3) ** 2) / 25e3**2)  # simulated subsidence
    >>> up = -20 * bowl * np.clip(4 * (year - 2020.5), 0, 1) + rng.normal(0, 0.5, x.shape)
    >>> model = TimeKriging().fit((x, y, year), up)
    >>> round(model.at("2020-11-01", since="2020-06-01").predict((25e3, 25e3)).item() / 5) * 5
    -20
    """

    _fit: TimeFit
    _allowed: ClassVar[Allowed] = {
        "time_step": [POSITIVE, None],
        "length": [POSITIVE, None],
        "duration": [POSITIVE, None],
        "robust": [bool],
    }

    def __init__(
        self,
        *,
        time_step: float | None = None,
        length: float | None = None,
        duration: float | None = None,
        robust: bool = True,
        crs: Any = None,
        units: str | None = None,
        axes: str | None = None,
    ) -> None:
        self.time_step = time_step
        self.length = length
        self.duration = duration
        self.robust = robust
        self.crs = crs
        self.units = units
        self.axes = axes

    # Fitting

    def fit_series(self, series: xr.Dataset, *, steps: Any = None) -> Self:
        """Fit the model to stations' positions through time.

        Parameters
        ----------
        series : xarray.Dataset
            As :func:`read_series` gives it, in mm. With a projected ``crs``, or on a plane, the
            stations' places are ``easting`` and ``northing``.
        steps : path or pandas.DataFrame, optional
            Possible steps, as for :func:`estimate_velocities`. A listed earthquake's offset is kept
            out of the field; the motion after it is in the field.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._reset()
        series = checked_series(series).transpose("time", "station", ...)
        if self.units not in (None, "mm"):
            raise ValueError(f"A series is in mm, not {self.units}. Leave out units=.")
        crs, places = _places(series, self.crs)
        axes = [axis for axis in AXES if axis in series and series[axis].notnull().any()]
        if len(set(axes) & {"east", "north"}) == 1 or not axes:
            raise ValueError("The series needs both east and north, or up alone. Drop the other.")
        years, names = to_years(series["time"].values), series["station"].values.astype(str)
        values = [series[axis].values for axis in axes]
        sigma = series.get(f"sigma_{axes[0]}", xr.zeros_like(series[axes[0]])).fillna(0).values
        records = []
        for station, table in enumerate(listed_steps(series, steps)):
            own = np.column_stack([each[:, station] for each in values])
            has = np.isfinite(own).any(axis=1)
            records.append(
                Record(years[has], own[has], sigma[has, station], to_years(table["time"]))
            )
        domain = self._around(places, len(axes), crs)
        return self._hold(self._fitted(domain, places, names, records), 3)

    def _around(self, places: Coordinates, components: int, crs: Any) -> Domain:
        units = self.units or "mm"
        if "/" in units or (components > 1 and motion_unit(units).is_rate):
            raise ValueError(f"TimeKriging fits positions, not {units}. Give their unit, as 'mm'.")
        rates = Kriging(crs=crs, axes=self.axes, units=f"{units}/yr")
        return Domain.around(rates, places, name_components(components))

    def _domain(self, stations: Stations) -> Domain:
        if len(stations.coordinates) != 3:
            raise ValueError("Give three coordinates: the two of the place, and then the time.")
        places = tuple(np.unique(np.array(stations.coordinates[:2]), axis=1))
        return self._around(places, len(stations.values), self.crs)

    def _checked(self, domain: Domain, stations: Stations) -> Stations:
        if not stations.checked:
            domain.surface.check_scale(stations.coordinates)
        return replace(stations, checked=True)

    def _estimate(self, domain: Domain, stations: Stations) -> TimeFit:
        if stations.errors is not None and stations.errors.ndim == 2:
            raise ValueError("TimeKriging estimates the errors' correlations. Give sigma= instead.")
        *place, years = stations.coordinates
        sigma = np.zeros(len(years)) if stations.sigma is None else stations.sigma[0]
        groups = pd.Series(years).groupby(place).indices
        ordered = [rows[np.argsort(years[rows], kind="stable")] for rows in groups.values()]
        records = [Record(years[r], stations.values[:, r].T, sigma[r], years[:0]) for r in ordered]
        names = np.array([f"({x:.10g}, {y:.10g})" for x, y in groups])
        return self._fitted(domain, tuple(np.transpose(list(groups))), names, records)

    def _fitted(
        self, domain: Domain, places: Coordinates, names: Array, records: Sequence[Record]
    ) -> TimeFit:
        step, duration = (days and days * DAY for days in (self.time_step, self.duration))
        given = Settings(step, self.length, duration, self.robust)
        histories = fit_histories(domain, places, names, records, given)
        return TimeFit.of(domain, histories, names=names, parameters={})

    def _hold(self, fit: Fit, dimensions: int) -> Self:
        fit = cast(TimeFit, fit)
        first = fit.histories[0].smoothed
        self.time_step_, self.length_ = (
            first.records.step / DAY,
            cast(Matern, first.model.kernel.terms[0]).length,
        )
        self.duration_ = first.model.duration / DAY
        self.activity_, self.steps_, self.outliers_ = fit.tables()
        fit = replace(fit, parameters=self._parameters("time_step", "length", "duration"))
        self.steady_ = FieldAtTime.of(
            Fit(domain=fit.domain, field=fit.field, parameters=fit.parameters)
        )
        return super()._hold(fit, dimensions)

    def _state(self) -> dict[str, Any]:
        return {name: getattr(self._fit, name) for name in ("domain", "histories", "names")}

    def _restore(self, state: dict[str, Any], dimensions: int) -> None:
        self._hold(TimeFit.of(**state, parameters={}), dimensions)

    # Predicting

    def at(
        self, time: Any, *, since: Any = None, rate: bool = False, transient: bool = False
    ) -> FieldAtTime:
        """The field at one date, or over one window of time.

        Parameters
        ----------
        time : date or float
            The date, or the end of the window.
        since : date or float, optional
            The date from which displacement counts. By default, the start of the data.
        rate : bool, default False
            Whether to divide by the length of the window, for a mean rate per year.
        transient : bool, default False
            Whether to leave out the steady motion. With no ``since`` or ``rate``, the result is the
            departure from the line that fits the whole record.

        Returns
        -------
        estimator
            Its ``predict``, ``strain``, ``grid``, ``profile`` and ``sample`` take two coordinates.
        """
        check_is_fitted(self)
        start = None if since is None else to_years(since).item()
        fit = self._fit.at(self._fit.reader(), to_years(time).item(), start, rate, transient)
        return FieldAtTime.of(fit)

    def _reader(self, years: Array, resolution: Any) -> tuple[Reader, dict[str, float]]:
        """``"auto"`` is settled for all dates at the one whose transient is the largest."""
        fit, reader = self._fit, self._fit.reader()
        if resolution is None:
            return reader, {}
        power = np.sum(fit.histories[0].smoothed.mean[:, :-1] ** 2, axis=(1, 2))
        year = np.clip(years[np.interp(years, fit.epochs, power).argmax()], *fit.epochs[[0, -1]])
        averaged, window = at_resolution(fit.at(reader, year, None), resolution)
        return cast(Snapshot, averaged.field).reader, window

    def grid(
        self,
        *args: Any,
        times: Any = None,
        since: Any = None,
        rate: bool = False,
        transient: bool = False,
        resolution: float | str | None = None,
        **kwargs: Any,
    ) -> xr.Dataset:
        """Displacement and its strain or tilt, with their uncertainty, on (time, y, x).

        Parameters
        ----------
        *args, resolution, **kwargs
            As in :meth:`Kriging.grid`. With ``chunks`` the cube is lazy, a date at a time.
        times : dates or floats, optional
            The dates of the cube. With none, the grid is that of the steady rates.
        since : date, or one for each of the times, optional
        rate, transient : bool, default False
            As in :meth:`at`. For the rate in each month, give ``times=months[1:]``,
            ``since=months[:-1]`` and ``rate=True``.

        Returns
        -------
        xarray.Dataset
            The variables of :meth:`Kriging.grid`. The coordinate ``since`` has each window's start.
        """
        check_is_fitted(self)
        if times is None:
            if since is not None or rate or transient:
                raise ValueError("since, rate and transient are for a cube. Give times= too.")
            return self.steady_.grid(*args, resolution=resolution, **kwargs)
        years, starts = (
            np.ravel(to_years(times)),
            [None] if since is None else np.ravel(to_years(since)),
        )
        if len(starts) not in (1, len(years)) or not len(years):
            raise ValueError("Give one or more times, and as since one date or one for each time.")
        reader, window = self._reader(years, resolution)
        pairs = zip(years, cycle(starts))
        fits = [self._fit.at(reader, year, start, rate, transient) for year, start in pairs]
        grids = [FieldAtTime.of(fits[0]).grid(*args, **kwargs)]
        if kwargs.get("chunks") is None:
            size = 2.0 * len(fits) * sum(each.nbytes for each in grids[0].values())
            require_memory(
                size, "This cube", "Give fewer times, or chunks=1000 to compute it in pieces."
            )
        for fit in reported(fits[1:], "Gridding dates", len(fits) - 1):
            grids.append(FieldAtTime.of(fit).grid(*args, **kwargs))
        if since is None:
            starts = [] if transient and not rate else self._fit.epochs[:1]
        cube = metadata.stacked(grids, to_dates(years), to_dates(starts))
        return cube.assign_attrs(window, motion="transient" if transient else "total")

    @verde_style
    def strain(
        self,
        X: Any,
        *,
        uncertainty: bool | None = None,
        finite: bool = False,
        resolution: float | str | None = None,
        gradients: bool = False,
    ) -> xr.Dataset:
        """The strain since the start of the data, at points that each have a time.

        Parameters
        ----------
        X : tuple of arrays, or array of shape (n, 3)
            The two coordinates of the place, and the time.
        uncertainty, finite, resolution, gradients
            As in :meth:`Kriging.grid`.

        Returns
        -------
        xarray.Dataset
            The strain variables of a grid, along ``point`` or in the shape of the coordinates.
        """
        points, fit = self._points(X), self._fit
        reader, window = self._reader(points.coordinates[-1], resolution)
        start = fit.at(reader, fit.epochs[0], None)
        outputs = Outputs(
            [start.strain(finite), *start.gradients(gradients)], fit.wants_std(uncertainty)
        )
        values, lost = fit.read(outputs, reader, points.coordinates)
        self._check(values, lost, finite)
        table = self._at_points(points, outputs, values).assign_attrs(window)
        time = to_dates(points.coordinates[2]).reshape(table["exx"].shape)
        return table.assign_coords(time=(table["exx"].dims, time))

    def _predict(self, points: Points, channels: Channels, return_std: bool) -> Any:
        values, lost = self._fit.values(points.coordinates, channels, return_std)
        warn_undetermined(lost, self._fit.if_undetermined)
        results = [points.styled(table, self._column_output) for table in values]
        return tuple(results) if return_std else results[0]

    def _drawn_from(self, points: Points) -> Fit:
        if len(points.coordinates) != 3 or np.ptp(points.coordinates[2]):
            raise ValueError("Draws are joint in space, at one date. Give all points one time.")
        return self.at(points.coordinates[2][0])._fit

    @verde_style
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, weights: Any = None) -> float:
        """R² of each station's motion about its own mean, since its offset is not in the field.

        Parameters
        ----------
        X, y, sample_weight, weights
            The observations to predict, as in :meth:`fit`, with two or more for each station.

        Returns
        -------
        float
            1 for a perfect prediction, and 0 for one that is no better than no motion.
        """
        points = self._points(X)
        predicted = self._fit.values(points.coordinates, self._fit.domain.components, False)[0][0]
        pair = read_values(y, points), predicted
        observed, predicted = (each - station_means(each, points.coordinates) for each in pair)
        return r_squared(observed, predicted, sample_weight, weights)


def _places(series: xr.Dataset, crs: Any) -> tuple[Any, Coordinates]:
    """The system and the coordinates of the stations."""
    has_map, system = "easting" in series.coords, parse_crs(crs)
    if system is None and not has_map:
        crs = system = parse_crs("EPSG:4326")
    names = (
        ["longitude", "latitude"] if system and system.is_geographic else ["easting", "northing"]
    )
    if not set(names) <= set(series.variables):
        raise ValueError(f"With this crs the series needs the coordinates {' and '.join(names)}.")
    places = tuple(series[name].values.astype(float) for name in names)
    if (unknown := np.isnan(places).any(axis=0)).any():
        raise ValueError(
            f"No place is known for {listed(series['station'].values[unknown])}. Read the series "
            "with stations=, a table of places."
        )
    return crs, places
