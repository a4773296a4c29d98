"""How large the errors of predictions are, and whether their uncertainty foresaw them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy.special import ndtri
from sklearn.base import BaseEstimator
from sklearn.metrics import r2_score
from sklearn.utils.metadata_routing import MetadataRequest

from .._typing import Array
from .._wording import warn
from ..contract.gridder import Gridder
from ..contract.inputs import Stations, read_stations
from ..model.errors import component_table, require_finite
from .trials import forecast, innermost

Factory = TypeVar("Factory", bound=Callable[..., Any])

#: Why a row of each kind may have no prediction.
_UNPREDICTABLE = {
    "station": "outside their hull or alone in fixing the trend",
    "section": "the only tie of a mark to the network",
    "observation": "alone in fixing the trend",
}


def scored_rows(
    predicted: Array, tested: Array, what: str = "station", required: bool = True
) -> Array:
    """Which rows of (k, n) predictions can be scored. Warn of tested ones that cannot."""
    scored = tested & np.isfinite(predicted.sum(axis=0))
    if required and not scored.any():
        raise ValueError(
            f"No {what} could be predicted from the others, each being {_UNPREDICTABLE[what]}. "
            "They are too few for this model: add some, or use more folds."
        )
    if lost := np.sum(tested & ~scored):
        warn(
            f"{lost} of {tested.sum()} {what}s cannot be predicted from the others, being "
            f"{_UNPREDICTABLE[what]}. They are in no score."
        )
    return scored


def _ratios(residual: Array, std: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(np.where(residual == 0, 0 * std, residual / std))


def statistics(observed: Array, residual: Array, std: Array) -> dict[str, float]:
    """The scores of the (k, n) residuals that are not NaN. Those of an unknown ``std`` are NaN."""
    known = ~np.isnan(residual)
    if not known.any():
        return dict.fromkeys(("rmse", "mae", "r2", "msdr", "coverage"), np.nan)
    rows = zip(observed, observed - residual, known, strict=True)
    r2 = [r2_score(seen[own], expected[own]) for seen, expected, own in rows if own.sum() > 1]
    residual, ratio = residual[known], _ratios(residual, std)[known]
    return {
        "rmse": np.sqrt(np.mean(residual**2)),
        "mae": np.mean(np.abs(residual)),
        "r2": np.mean(r2) if r2 else np.nan,
        "msdr": np.mean(ratio**2),
        "coverage": np.nan if np.isnan(ratio).any() else np.mean(ratio <= ndtri(0.975)),
    }


def msdr(observed: Any, predicted: Any, std: Any) -> float:
    """The mean squared deviation ratio, mean((observed − predicted)² / std²).

    It is 1 if the uncertainty is honest, and above 1 if it is too small. Use it on data that the
    model was not fitted to.

    Parameters
    ----------
    observed, predicted : tuple of arrays, or array of shape (n,) or (n, k)
    std : the same, or a number
        The standard deviation of the difference: that of the field and that of the noise,
        ``numpy.hypot(field_std, model.noise_std(sigma))``.

    Returns
    -------
    ratio : float
        The mean over all points and components. It has no unit.

    Examples
    --------
    >>> msdr([1.0, 5.0], [0.0, 3.0], [1.0, 2.0])
    1.0
    """
    shape = np.shape(observed[0] if isinstance(observed, tuple) else observed)
    count = shape[0] if len(shape) == 2 and not isinstance(observed, tuple) else int(np.prod(shape))
    values = component_table(observed, count, "observations")
    tables = {
        "observations": values,
        "predictions": component_table(predicted, count, "predictions", len(values)),
        "standard deviations": component_table(std, count, "standard deviations", len(values)),
    }
    for what, table in tables.items():
        require_finite(table, what)
    _, expected, deviation = tables.values()
    if not (count and np.all(deviation > 0)):
        raise ValueError(
            "MSDR needs observations with positive standard deviations. Include their noise."
        )
    return float(np.mean(((values - expected) / deviation) ** 2))


def _scores_too(factory: Factory) -> Factory:
    """Let a function that makes a scorer be one, so that ``scoring=`` takes it without brackets."""

    @wraps(factory)
    def either(*args: Any, **kwargs: Any) -> Any:
        is_scoring = args and isinstance(args[0], BaseEstimator)
        return (factory() if is_scoring else factory)(*args, **kwargs)

    return cast(Factory, either)


@_scores_too
def msdr_scorer(X: Any = None, y: Any = None, *, sigma: Any = None) -> MSDRScorer:
    """A scikit-learn scorer, −abs(ln MSDR): 0 at best, where the MSDR is 1.

    It scores a geogrid estimator that has an uncertainty, alone or at the end of a pipeline. It
    judges the error bars and not the errors, so choose among accurate models with it. Stations
    outside the hull of a triangulation are left out, with a warning that counts them.

    Parameters
    ----------
    X, y, sigma : optional
        All the data, as they go to ``fit``. scikit-learn does not tell a scorer the sigmas of the
        stations that it holds out, so the scorer looks them up here. They are not needed for data
        without errors, nor where ``sample_weight`` or ``sigma`` is routed to the scorer.

    Returns
    -------
    scorer : callable
        ``scorer(estimator, X, y)``, to pass to scikit-learn as ``scoring=``. Higher is better.

    Examples
    --------
    ::

        scoring = gg.msdr_scorer(X, y, sigma=sigma)
        GridSearchCV(model, {"damping": [0.1, 1]}, scoring=scoring).fit(X, y, sigma=sigma)
    """
    given = [item is not None for item in (X, y, sigma)]
    if any(given) and not all(given[:2]):
        raise ValueError("Give X and y along with sigma: they say which station each belongs to.")
    return MSDRScorer(None if sigma is None else read_stations(X, y, sigma=sigma))


def _keys(stations: Stations) -> list[tuple[float, ...]]:
    return list(map(tuple, np.vstack([stations.coordinates, stations.values]).T.tolist()))


class MSDRScorer:
    """See :func:`msdr_scorer`."""

    def __init__(self, known: Stations | None) -> None:
        self._known = known

    def __call__(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any = None, sigma: Any = None
    ) -> float:
        gridder, _ = innermost(estimator)
        if not isinstance(gridder, Gridder):
            raise ValueError(
                f"MSDR needs the uncertainty of a geogrid estimator, and this is a "
                f"{type(gridder).__name__}. verde.cross_val_score hides the estimator from its "
                "scorer: use geogrid.cross_validate there."
            )
        stations = read_stations(X, y, sample_weight, sigma=sigma, model=gridder)
        gridder._fit.wants_std(True)
        if stations.errors is None and gridder._fit.had_errors:
            stations = self._with_errors(stations)
        mean, variance = forecast(estimator, X, stations)
        rows = stations.weighted
        rows = rows[scored_rows(mean[:, rows], np.ones(len(rows), bool))]
        observed, std = stations.values[:, rows], np.sqrt(variance[:, rows])
        ratio = np.mean(_ratios(observed - mean[:, rows], std) ** 2)
        return -abs(float(np.log(ratio))) if ratio else -np.inf

    def _with_errors(self, stations: Stations) -> Stations:
        """Rows that repeat in both position and value share the mean of their variances."""
        known, rows = self._known, defaultdict(list)
        for row, key in enumerate([] if known is None else _keys(known)):
            rows[key].append(row)
        found = [rows[key] for key in _keys(stations)]
        if known is None or known.errors is None or not all(found):
            raise ValueError(
                "The model was fitted with errors, and those of the held-out stations are not "
                "known. Make the scorer from all the data: msdr_scorer(X, y, sigma=sigma)."
            )
        errors = np.stack([known.errors[..., same].mean(axis=-1) for same in found], axis=-1)
        return Stations(stations.coordinates, stations.values, errors)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=type(self).__name__)
        for name in ("sample_weight", "sigma"):
            request.score.add_request(param=name, alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        """What a search with several scorers asks each of them."""
        return True

    def __repr__(self) -> str:
        return "msdr_scorer()"
