"""Several published velocity fields as one table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..model.frames import AXES
from ..model.observations import Displacement
from ..model.solutions import SiteError
from .kriging.estimator import Kriging
from .kriging.frames import aligned_rows

Tables = Mapping[str, pd.DataFrame]


def merge_velocities(
    tables: Tables, *, per_site: bool = False, crs: Any = "EPSG:4326", units: str = "mm/yr"
) -> pd.DataFrame:
    """Bring several velocity fields into the reference frame of the first.

    Each other field gets a rigid rotation and a vertical offset. They are fixed by the sites that
    the fields share, whatever their names, and by the field that is kriged between all stations.
    For a strain map, give the fields to :meth:`Kriging.fit_observations` instead, so that the
    errors of the frames count.

    Parameters
    ----------
    tables : dict of pandas.DataFrame
        By the name of each source, as :func:`read_velocities` gives them, in one unit.
    per_site : bool, default False
        Whether to give one row for each site: the weighted mean of its solutions. Its sigmas are
        those of the best of them, as the fit scales them, since solutions share their errors.
    crs, units : optional
        Those of the tables, as for :class:`Kriging`.

    Returns
    -------
    pandas.DataFrame
        The rows of all tables, with their ``source`` and the number of their ``site``; whether each
        is an ``outlier``; and ``misfit_east`` and ``misfit_north``, its difference from the other
        sources' solutions for that site. The sigmas are as published.

    Examples
    --------
    >>> import geogrid as gg
    >>> whole = gg.datasets.simulate_locked_fault(stations=40).stations
    >>> moved = whole[15:].assign(east=whole.east + 5)
    >>> merged = merge_velocities({"first": whole[:25], "second": moved})
    >>> bool(abs(merged.east[25:].to_numpy() - whole.east[15:]).max() < 0.2)
    True
    """
    if not isinstance(tables, Mapping) or len(tables) < 2:
        raise ValueError("Give two or more tables by name, as in {'first': a, 'second': b}.")
    vertical = any("up" in table and table["up"].notna().any() for table in tables.values())
    model = Kriging(crs=crs, units=units).fit_observations(velocity_sets(tables, vertical))
    aligned = aligned_table(model, tables)
    return one_per_site(model, aligned) if per_site else aligned


def velocity_sets(tables: Tables, vertical: bool) -> list[Displacement]:
    """The first table in the frame of the fit, and each other in one of its own."""
    sets: list[Displacement] = []
    for name, table in tables.items():
        if lacking := {"longitude", "latitude", "east", "north"} - set(table):
            raise ValueError(f"The table {name!r} has no {min(lacking)}. Use read_velocities.")
        if table.empty:
            raise ValueError(f"The table {name!r} has no rows. Leave it out.")
        components = list(AXES[: 2 + vertical])
        values = table.reindex(columns=components).to_numpy(float)
        # A missing sigma leaves that number with the noise floor of its table.
        sigma = table.reindex(columns=[f"sigma_{c}" for c in components]).astype(float).fillna(0)
        has_sigma = sigma.to_numpy().any()
        correlation = table["correlation"].fillna(0) if "correlation" in table else None
        sets.append(
            Displacement(
                (table["longitude"].to_numpy(), table["latitude"].to_numpy()),
                tuple(values.T),
                sigma=tuple(sigma.to_numpy().T) if has_sigma else None,
                correlation=correlation if has_sigma else None,
                name=str(name),
                frame="free" if sets else None,
            )
        )
    return sets


def _rows(model: Kriging) -> pd.DataFrame:
    assert model._fit.alignment is not None
    return aligned_rows(model._fit.solution, model._fit.alignment)


def aligned_table(model: Kriging, tables: Tables) -> pd.DataFrame:
    """The tables that a model was fitted to, through `velocity_sets`, in the frame of the first."""
    whole = pd.concat([t.assign(source=name) for name, t in tables.items()], ignore_index=True)
    rows, whole.attrs = _rows(model), {}
    added = [*rows.columns.intersection(AXES), "site", "outlier", "misfit_east", "misfit_north"]
    return whole.assign(**rows[added])


def one_per_site(model: Kriging, aligned: pd.DataFrame) -> pd.DataFrame:
    """Each site under the name and the place that it first has, with all its sources."""
    rows, by_site = _rows(model), aligned.groupby("site", sort=False)
    table = by_site.first().drop(columns=["misfit_east", "misfit_north"])
    table["source"] = by_site["source"].agg(lambda names: "+".join(map(str, names.unique())))
    table["outlier"] = by_site["outlier"].all()
    shared = {
        term.components: term.variance for term in model._fit.solution.model.of_kind(SiteError)
    }
    for name in rows.columns.intersection(AXES):
        weights = 1 / rows[f"variance_{name}"]
        total, weighted = (
            each.groupby(rows["site"]) for each in (weights, weights * aligned[name])
        )
        table[name] = weighted.sum(min_count=1) / total.sum()
        own = shared.get("vertical" if name == "up" else "horizontal", 0)
        table[f"sigma_{name}"] = np.sqrt(1 / total.max() + own)
    return table.reset_index()[[*table.columns, "site"]]
