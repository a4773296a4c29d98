"""Predict each station from the others, and say how well that went."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone

from .._typing import Array
from .._wording import warn
from ..contract.domain import Domain, name_components
from ..contract.gridder import Gridder
from ..contract.inputs import Stations, read_stations
from ..contract.parameters import check_parameters
from ..estimators.history.estimator import TimeKriging
from ..estimators.leveling.estimator import LevelingAdjustment
from ..geodesy.surface import Surface
from ..model.data import Observed
from ..model.frames import SCALAR
from ..model.functional import Functional
from ..model.observations import Observation
from ..model.points import as_tuple
from ..tuning.copies import originals
from .folds import Fold, Plan, held_out_rows, is_partition
from .leveling import validate_sections
from .mixed import validate_observations
from .outcome import Outcome
from .trials import Trials, for_any_rows, innermost


def _are_mixed(X: Any) -> bool:
    items = X[:1] if isinstance(X, list | tuple) else [X]
    return any(isinstance(item, Observation) for item in items)


def _mixed_need_no_y(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let ``y`` be left out after mixed observations, which hold their own values."""

    @wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if len(args) < 3 and _are_mixed(args[1] if len(args) == 2 else kwargs.get("X")):
            kwargs.setdefault("y", None)
        return function(*args, **kwargs)

    return wrapper


@_mixed_need_no_y
def cross_validate(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    weights: Any = None,
    sigma: Any = None,
    correlation: Any = None,
    covariance: Any = None,
    cv: Any = "loo",
    groups: Any = None,
    block_size: float | None = None,
    refit: bool | None = None,
    outlier_threshold: float | None = None,
    client: Any = None,
    fixed: Mapping[Any, float] | None = None,
) -> xr.Dataset | list[xr.Dataset]:
    """Leave out whole stations, predict them from the rest, and score the predictions.

    Parameters
    ----------
    model : estimator
        An estimator of points: geogrid's, Verde's, or a scikit-learn regressor, pipeline or
        search. Or a :class:`LevelingAdjustment`, whose sections then stand for the stations.
        Only its parameters are read; it is neither fitted nor changed.
    X, y, sample_weight, weights, sigma, correlation, covariance
        As in ``fit``. For levelling, ``X`` and ``y`` are the marks and the observations. For
        :class:`Kriging`, ``X`` alone may be a list of mixed observations, as in
        :meth:`Kriging.fit_observations`.
    cv : {"loo", "blocks", "tracks"}, int, splitter or iterable of (train, test), default "loo"
        ``"loo"`` leaves out one station at a time, and ``"blocks"`` one square block. An integer
        k gives k folds, by row number modulo k. Splitters are scikit-learn's or Verde's. Of mixed
        observations, ``"blocks"`` leaves out every kind and ``"tracks"`` each :class:`LineOfSight`
        whole. The others leave out the stations of the :class:`Displacement` sets, or the spans if
        there are none.
    groups : array of shape (n,), optional
        Labels of stations that are left out together, such as the repeats of one site, or the
        sections of one line. For :class:`TimeKriging`, by default the rows of one place.
    block_size : float, optional
        The side of a block in metres. By default about 25 blocks span the network.
    refit : bool, optional
        If true, the parameters are estimated anew in each fold. If false, they are estimated once
        from all the data, which flatters the model a little, and the folds are in closed form
        where there is one. By default, false for ``"loo"``, ``"blocks"`` and mixed observations,
        and true otherwise. Other libraries' estimators are always refitted.
    outlier_threshold : float, optional
        In standard deviations. By default, such that Gaussian residuals get any station flagged
        in one network in twenty: about 4.
    client : distributed.Client, optional
        The Dask cluster that runs the folds; by default the current one, if any.
    fixed : dict, optional
        As in :meth:`LevelingAdjustment.fit`.

    Returns
    -------
    xarray.Dataset
        ``observed``, ``predicted``, ``residual`` and ``std`` (field and noise together) by
        ``station`` and ``component``; ``outlier`` by station; and the numbers ``rmse``, ``mae``,
        ``r2``, ``msdr``, ``coverage`` (of the 95% intervals) and ``refitted``. Outliers count in
        every score. The attribute ``procedure`` says how the folds were computed.

        ``station`` is the row number. A station that no fold tests, or that cannot be predicted,
        is NaN; one that several folds test appears once for each ``fold``.

        Mixed observations give a list, with such a dataset for each set in its own unit.

    Examples
    --------
    >>> import numpy as np, geogrid as gg
    >>> rng = np.random.default_rng(0)
    >>> easting, northing = rng.uniform(0, 100e3, (2, 80))
    >>> east, north = np.sin(northing / 20e3), np.cos(easting / 20e3)
    >>> data = east + rng.normal(0, 0.1, 80), north + rng.normal(0, 0.1, 80)
    >>> data[0][7] += 2
    >>> result = cross_validate(gg.ElasticSpline(), (easting, northing), data, sigma=0.1)
    >>> result.station[result.outlier].values
    array([7])
    """
    if not (hasattr(model, "fit") and hasattr(model, "predict")) or isinstance(model, type):
        raise ValueError(f"The model must be an estimator such as Kriging(), not {model!r}.")
    if outlier_threshold is not None and not outlier_threshold > 0:
        raise ValueError(f"outlier_threshold={outlier_threshold} must be positive.")
    errors = {"sigma": sigma, "correlation": correlation, "covariance": covariance}
    errors |= {"sample_weight": sample_weight, "weights": weights}
    plan = Plan(cv, groups, block_size, refit, outlier_threshold, client)
    if isinstance(model, LevelingAdjustment):
        if given := [name for name, value in errors.items() if value is not None]:
            raise ValueError(
                f"Levelling takes no {given[0]}=. Give the observations a column sigma."
            )
        return validate_sections(model, X, y, fixed, plan)
    if fixed is not None:
        raise ValueError("fixed= holds the heights of a LevelingAdjustment's marks. Leave it out.")
    if _are_mixed(X):
        if given := [name for name, value in ({"y": y} | errors).items() if value is not None]:
            raise ValueError(f"Mixed observations hold their values and errors. Omit {given[0]}.")
        return validate_observations(model, [X] if isinstance(X, Observation) else X, plan)
    stations = read_stations(X, y, model=model, **errors)
    if isinstance(model, TimeKriging) and groups is None and cv != "blocks":
        places = np.unique(np.array(stations.coordinates[:2]), axis=1, return_inverse=True)[1]
        plan = plan._replace(groups=places.ravel())
    return _validate_stations(model, X, stations, plan)


def _validate_stations(model: Any, X: Any, stations: Stations, plan: Plan) -> xr.Dataset:
    domain = _domain(model, stations)
    folds = _weighted(plan.folds(stations, domain.surface), stations)
    _warn_of_copies(folds, stations, domain.surface)
    if isinstance(model, Gridder):
        stations = model._checked(domain, stations)
    hold = isinstance(model, Gridder) and plan.holds_parameters
    ready = clone(model)._fit_stations(stations) if hold else for_any_rows(model, stations)
    table = np.column_stack(stations.coordinates) if isinstance(as_tuple(X), tuple) else X
    trials = Trials(ready, table, stations, hold)
    outcome = Outcome.of(trials, folds, _closed_form(trials, folds), plan.client)
    result = outcome.tabulated(domain, stations, plan.outlier_threshold, "station")
    return result.assign_attrs(method=type(innermost(model)[0]).__name__)


def _domain(model: Any, stations: Stations) -> Domain:
    """Where the stations are, and what their values are, as far as the model tells."""
    count, (inner, prefix) = len(stations.values), innermost(model)
    if isinstance(inner, Gridder) and not prefix:
        check_parameters(inner, inner._allowed)
        return inner._domain(stations)
    surface, names = Surface.around(None, stations.coordinates), tuple(map(str, range(count)))
    region, units = surface.region(stations.coordinates), getattr(inner, "units", None) or ""
    positions = surface.sites(stations.coordinates).position
    return Domain(surface, names if count > 3 else name_components(count), units, region, positions)


def _weighted(folds: list[Fold], stations: Stations) -> list[Fold]:
    """A station of weight zero is no more tested than it is fitted."""
    used = np.isin(np.arange(len(stations)), stations.weighted)
    if not used.all():
        folds = [Fold(test[used[test]], train) for test, train in folds if used[test].any()]
    if not folds:
        raise ValueError("Every station that cv tests has a weight of zero. Test others.")
    return folds


def _warn_of_copies(folds: Sequence[Fold], stations: Stations, surface: Surface) -> None:
    rows = held_out_rows(folds)
    if len(np.unique(rows)) < len(rows):
        return
    tested, count = stations[rows], len(stations.values)
    sites = surface.sites((*tested.coordinates, np.zeros(len(rows))))
    sigma = 0 * tested.values if tested.sigma is None else tested.sigma
    names, errors = SCALAR * count, np.eye(count)[..., None] * sigma**2
    original = originals(Observed(Functional(sites, names), tested.values, errors, names))
    fold = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
    table = pd.DataFrame({"original": original, "fold": fold}, index=rows)
    copies = table.drop_duplicates()["original"].duplicated()
    if copies.any():
        warn(
            f"{copies.sum()} rows are copies of a row in another fold (row {copies.idxmax()} is "
            "one), which flatters every score. Drop them, or give the copies one label in groups=."
        )


def _closed_form(trials: Trials, folds: Sequence[Fold]) -> Array | None:
    """Predictions and variances, (2, k, tested rows), from the one fit to all stations."""
    rows = held_out_rows(folds)
    if not (trials.hold and is_partition(folds)):
        return None
    place = np.zeros(len(trials.stations), int)
    place[trials.stations.weighted] = np.arange(len(trials.stations.weighted))
    held = trials.model._fit.held_out(
        None if len(folds) == len(rows) else [place[f.test] for f in folds]
    )
    if held is None:
        return None
    residual, variance = (table[:, place[rows]] for table in held)
    return np.array([trials.stations.values[:, rows] - residual, variance])
