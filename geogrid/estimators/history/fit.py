"""A steady field and its transients: their estimation, and the fields that they give at dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._runtime import in_threads, serial_blas
from ..._storable import Storable
from ..._typing import Array, Channels, Coordinates, Indices
from ..._wording import listed, warn
from ...contract.domain import Domain
from ...contract.fit import Fit, StackedFit
from ...contract.inputs import Stations
from ...contract.outputs.variables import Linear, Outputs
from ...evaluation.snapshot import Components, Reader, Snapshot
from ...evaluation.windows import FULL_WIDTH
from ...geodesy.years import to_dates
from ...model.frames import HORIZONTAL, SCALAR
from ...model.observations import NOISE_GROUPS
from ...model.transient import Records, Transient, parallel_axes
from ...solvers.field import Field
from ...solvers.smoother import Smoothed
from ...tuning.transient import estimate_transient
from ..kriging.estimator import Kriging
from ..kriging.fitting import KrigingFit
from ..kriging.options import Options
from .records import Record, calendar, epoch_of, on_calendar


class Settings(NamedTuple):
    """See :class:`geogrid.TimeKriging`. Times are in years."""

    time_step: float | None
    length: float | None
    duration: float | None
    robust: bool


@dataclass(frozen=True, eq=False)
class History(Storable):
    """The horizontal components, or the vertical or a scalar, which are fitted by themselves."""

    components: Channels
    #: The stations that have them.
    stations: Indices
    smoothed: Smoothed
    steady: KrigingFit
    #: The variance of an observation about the field and its station's mean.
    noise: float

    def record(self) -> dict[str, Any]:
        smoothed = self.smoothed.records, self.smoothed.model
        return super().record() | {"smoothed": smoothed, "steady": self.steady.record()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> History:
        steady = KrigingFit.from_record(record["steady"], Options.of(Kriging()))
        with serial_blas():
            record.update(smoothed=Smoothed(*record["smoothed"]), steady=steady)
        return cls(**record)


def fit_histories(
    domain: Domain, places: Coordinates, names: Array, records: Sequence[Record], given: Settings
) -> list[History]:
    if not any(np.ptp(record.years) for record in records if record.years.size):
        raise ValueError(
            "No station was observed at two times. Give each station's rows the same coordinates, "
            "and the time as the third."
        )
    epochs = calendar([record for record in records if record.years.size], given.time_step)
    count, jobs = len(domain.components), []
    for part in [slice(1)] if count == 1 else [slice(2), slice(2, 3)][: count - 1]:
        own, components = [record.select(part) for record in records], domain.components[part]
        has = np.array([len(np.unique(epoch_of(record.years, epochs))) > 1 for record in own])
        what = " and ".join(components).replace("scalar", "values")
        if has.sum() < 3:
            raise ValueError(
                f"{has.sum()} stations have {what} in two epochs or more, and a field takes 3. Add "
                "stations, leave out that component, or give a shorter time_step."
            )
        if not has.all():
            warn(f"Left out the {what} of {listed(names[~has])}: no change is seen in one epoch.")
        stations = np.flatnonzero(has)
        kept = [own[station] for station in stations]
        jobs.append((domain, components, places, stations, kept, epochs, given))
    with serial_blas():
        return in_threads(lambda job: _fit_part(*job), jobs, "Fitting components")


def _fit_part(
    domain: Domain,
    components: Channels,
    places: Coordinates,
    stations: Indices,
    given_records: Sequence[Record],
    epochs: Array,
    given: Settings,
) -> History:
    places = tuple(axis[stations] for axis in places)
    sites = domain.sites(places)
    records, scatter = on_calendar(given_records, sites, epochs, given.robust)
    axes = parallel_axes(sites) if components == HORIZONTAL else np.ones((len(sites), 1, 1))
    records = replace(records, values=np.einsum("nij,tnj->tni", axes, records.values))
    model = estimate_transient(records, given.length, given.duration)
    smoothed = Smoothed(records, model)

    rates = np.einsum("nij,ni->jn", axes, smoothed.rates)
    errors = np.eye(len(rates))[..., None] * _rate_variances(records, model)
    own = replace(
        domain, components=HORIZONTAL if len(rates) > 1 else SCALAR, positions=sites.position
    )
    kept = np.isin(np.arange(stations[-1] + 1), stations)
    kriging = Kriging(robust="auto" if given.robust else False)
    if len(model.kernel.terms) > 1:  # Each station's own motion is real, so its rate is too.
        kriging.set_params(noise_scale=1, noise_floor=0)
    steady = kriging._estimate(own, Stations(places, rates, errors, kept))
    left = np.where(records.weights[..., None] > 0, smoothed.left, np.nan)
    return History(components, stations, smoothed, steady, scatter + np.median(np.nanvar(left, 0)))


def _rate_variances(records: Records, model: Transient) -> Array:
    """Those of a line through white noise and a random walk, for each station's span."""
    has = records.weights > 0
    span = len(has) - 1 - has.argmax(axis=0) - has[::-1].argmax(axis=0)
    white = 12 * model.white / records.weights.sum(axis=0)
    return (white + span * model.wander) / (span * records.step) ** 2


@dataclass(frozen=True, eq=False, kw_only=True)
class SnapshotFit(Fit):
    """The fit of one date, or of one window of time."""

    field: Snapshot

    def windowed(self, width: float) -> Field:
        reader = self.field.reader
        steady = Fit.windowed(replace(self, field=reader.steady), width)  # type: ignore[arg-type]
        blurred = Reader(steady, reader.parts, width / FULL_WIDTH)
        return Snapshot(blurred, self.field.years, self.field.weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeFit(Fit):
    """As a `Fit` it is the steady field, but its `values` are displacements at times."""

    histories: Sequence[History]
    #: Those of the stations.
    names: Array

    @classmethod
    def of(cls, domain: Domain, histories: Sequence[History], **others: Any) -> TimeFit:
        first, *vertical = (history.steady for history in histories)
        steady = StackedFit.of(domain, first, *vertical) if vertical else first
        return cls(domain=domain, field=steady.field, histories=histories, **others)

    @property
    def epochs(self) -> Array:
        return self.histories[0].smoothed.records.epochs

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        """See ``activity_``, ``steps_`` and ``outliers_`` of :class:`geogrid.TimeKriging`."""
        dates, steps, outliers = pd.Index(to_dates(self.epochs), name="time"), [], []
        activity = pd.DataFrame(index=dates)
        for history in self.histories:
            part, smoothed = NOISE_GROUPS[history.components[0]], history.smoothed
            activity[part] = smoothed.model.activity
            station, epoch = np.nonzero((smoothed.records.steps > 100 * smoothed.model.white).T)
            names = self.names[history.stations[station]]
            steps.append(pd.DataFrame({"station": names, "time": dates[epoch], "component": part}))
            own = history.steady.outliers.replace({"component": {"scalar": history.components[0]}})
            outliers.append(own.assign(station=self.names[own["station"]]))
        return activity, pd.concat(steps, ignore_index=True), pd.concat(outliers, ignore_index=True)

    def reader(self) -> Reader:
        return Reader(self.field, [Components(h.components, h.smoothed) for h in self.histories])

    def covers(self, years: Array) -> Array:
        """Whether times are within an epoch of the calendar."""
        step = self.epochs[1] - self.epochs[0]
        return (years >= self.epochs[0] - step) & (years <= self.epochs[-1] + step)

    @cached_property
    def span(self) -> str:
        return " to ".join(np.datetime_as_string(to_dates(self.epochs[[0, -1]]), "D"))

    def _weights(self, year: float) -> Array:
        """Linear interpolation between the epochs."""
        epochs = self.epochs
        if not self.covers(np.array(year)):
            raise ValueError(
                f"The year {year:.7g} is outside the records, and transients cannot be forecast. "
                f"Give times from {self.span}."
            )
        distance = np.abs(epochs - np.clip(year, epochs[0], epochs[-1]))
        return np.maximum(1 - distance / (epochs[1] - epochs[0]), 0)

    def at(
        self,
        reader: Reader,
        year: float,
        since: float | None,
        rate: bool = False,
        transient: bool = False,
    ) -> SnapshotFit:
        """See :meth:`geogrid.TimeKriging.at`."""
        start, weights = self.epochs[0] if since is None else since, self._weights(year)
        if since is not None or rate or not transient:
            weights -= self._weights(start)
        if rate and year == start:
            raise ValueError("A rate needs a window of time. Give since= an earlier date.")
        factor = 1 / (year - start) if rate else 1.0
        field = Snapshot(reader, 0.0 if transient else factor * (year - start), factor * weights)
        units = self.domain.units if rate else self.domain.units.removesuffix("/yr")
        domain = replace(self.domain, units=units)
        return SnapshotFit(
            domain=domain, field=field, parameters=self.parameters, attributes=self.attributes
        )

    def read(
        self, outputs: Outputs, reader: Reader, coordinates: Coordinates, since: float | None = None
    ) -> tuple[dict[str, Array], list[str]]:
        """As `Outputs.at`, for points that each have a time."""
        if len(coordinates) != 3:
            raise ValueError(
                "Give three coordinates, with the time last. For the steady rate at points, use "
                "steady_."
            )
        places, place = np.unique(np.array(coordinates[:2]), axis=1, return_inverse=True)
        sites, years = self.domain.sites(tuple(places)), coordinates[2]
        values, lost = (
            {name: np.full(len(years), np.nan) for name in outputs.attributes},
            list[str](),
        )
        if outside := np.sum(~self.covers(years)):
            warn(f"{outside:,} times are outside the records, {self.span}, so they give NaN.")
        for year, rows in pd.Series(years).groupby(years).indices.items():
            if self.covers(year):
                own, lost = outputs.at(self.at(reader, year, since).field, sites)
                for name, array in own.items():
                    values[name][rows] = array[place.ravel()[rows]]
        return values, lost

    def values(
        self, coordinates: Coordinates, channels: Channels, uncertain: bool, since: Any = None
    ) -> tuple[Array, list[str]]:
        outputs = Outputs([Linear(channel, channel, "", "") for channel in channels], uncertain)
        values, lost = self.read(outputs, self.reader(), coordinates, since)
        return np.array(
            [[values[c + end] for c in channels] for end in ("", "_std")[: 1 + uncertain]]
        ), lost

    def noise_variance(self, formal: Array) -> Array:
        noise = [history.noise for history in self.histories for _ in history.components]
        return 0 * formal + np.array(noise)[:, None]

    def forecast(self, stations: Stations) -> tuple[Array, Array]:
        """A station's offset is its own, so it is taken from the observations."""
        middle = np.clip(stations.coordinates[2].mean(), *self.epochs[[0, -1]])
        (mean, std), _ = self.values(stations.coordinates, self.domain.components, True, middle)
        mean += station_means(stations.values - mean, stations.coordinates)
        return mean, std**2 + self.noise_variance(std)


def station_means(values: Array, coordinates: Coordinates) -> Array:
    """For each row of values (k, n), the mean at its place; NaN if that has only one row."""
    by_place = pd.DataFrame(values.T).groupby(list(coordinates[:2]))
    return by_place.transform("mean").where(by_place.transform("count") > 1).to_numpy().T
