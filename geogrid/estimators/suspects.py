"""The outliers of an estimator that fits every station at full weight."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._wording import listed, warn
from ..contract.fit import point_data
from ..contract.gridder import Gridder
from ..contract.inputs import Stations
from ..model.frames import HORIZONTAL, SCALAR
from ..model.trend import named_trend
from ..solvers.solve import LARGE_ROWS
from ..tuning.copies import Copies
from ..tuning.problem import Problem
from ..tuning.steps import without_gross_blunders
from .kriging.outliers import outlier_table

#: A suspect with this factor is off by about the spread of all the data, and spoils the map.
_HARMFUL = 100
#: It brings a warning if the spline itself misses a station by so many times that spread.
_MISSED = 1.5


class KeepsOutliers(Gridder):
    """A spline, which names the stations that their neighbours contradict and still fits them."""

    damping: float | None

    @property
    def outliers_(self) -> pd.DataFrame:
        """The scalar or horizontal values that look like blunders, though they have full weight.

        The columns are those of :class:`Kriging`'s, and ``factor`` grows with the misfit.
        """
        check_is_fitted(self)
        if "_suspects_" not in vars(self):
            self._suspects_ = self._find_suspects()
        return self._suspects_

    def _find_suspects(self) -> pd.DataFrame:
        domain = replace(self._fit.domain, components=self._fit.domain.components[:2])
        copies = Copies(point_data(domain, self._inputs.select(slice(2))))
        data = copies.distinct
        if domain.components in (SCALAR, HORIZONTAL):
            trend = named_trend("rigid", domain.components)
            problem = Problem(data, domain.components, (trend,), None, {}, {})
            data = without_gross_blunders(problem, share=0).data
        return outlier_table(copies.sharing(data))

    def _fit_stations(self, stations: Stations) -> Self:
        super()._fit_stations(stations)
        # A blunder spoils an estimate of the damping. Among large data, one matters little.
        if self.damping is None and stations.values.size <= LARGE_ROWS:
            self._warn_of_suspects()
        return self

    def _warn_of_suspects(self) -> None:
        harmful = self.outliers_.query(f"factor > {_HARMFUL}")["station"].unique()
        held = self._fit.held_out(None) if harmful.size else None
        # At the edge of a very smooth field, the spline predicts what the first pass cannot.
        if held and not np.any(
            abs(held.residual) > _MISSED * self._inputs.values.std(axis=1)[:, None]
        ):
            return
        if harmful.size:
            warn(
                "Some stations shape this map at full weight, although their neighbours contradict "
                f"them by far. Their rows are {listed(harmful)}; see outliers_. If they are "
                "blunders, leave them out, or use Kriging."
            )
