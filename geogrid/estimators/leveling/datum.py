"""The observation equations of a levelling network, with the datum that fixes them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._typing import Array
from ..._wording import listed, warn
from ...solvers.networks.leveling import FreeHeights, Network, Weighted
from .inputs import CAMPAIGN, ONE_VISIT, Sections


def build_network(
    marks: pd.DataFrame, sections: Sections, epoch: float, metres: float, *, free: bool
) -> Network:
    """Build the observation equations. ``metres`` is one unit of velocity, in metres a year."""
    part, levelled = sections.part, sections.levelled
    elapsed = metres * (marks["date"].fillna(epoch).to_numpy() - epoch)
    known, rated = marks.dropna(subset="height"), marks.dropna(subset="velocity")
    held, heights, sigma = known.index.to_numpy(), known["height"], known["sigma_height"]
    datum = None
    if free:
        # Hold one mark of each connected network at zero. The solver later shifts each network to
        # its mean height.
        held = np.flatnonzero(levelled)[np.unique(part[levelled], return_index=True)[1]]
        heights = sigma = np.zeros(len(held))
        given = marks["height"].notna().to_numpy() & levelled
        counted = given | (levelled & ~np.isin(part, part[given]))
        share = counted / np.maximum(np.bincount(part, counted), 1)[part]
        datum = FreeHeights(part, share, marks["height"].fillna(0).to_numpy(), elapsed * given)
    else:
        _require_known_heights(marks, sections)
    each = sparse.eye_array(len(marks), format="csr")
    network = Network(
        sections.marks,
        sparse.vstack([each[sections.end] - each[sections.start], each[held]], format="csr"),
        np.append(metres * (sections.date - epoch), elapsed[held] * (not free)),
        np.append(sections.difference, heights),
        np.append(sections.sigma, sigma),
        len(sections.date),
        rated.index.to_numpy(),
        rated["velocity"].to_numpy(),
        rated["sigma_velocity"].to_numpy(),
        free_heights=datum,
    )
    if not free:
        return network
    if rated.empty:
        return _with_mean_rate(network, levelled, 0.0)
    return _with_mean_rate(network, marks["velocity"].notna().to_numpy(), rated["velocity"].mean())


def _with_mean_rate(network: Network, counted: Array, rate: float) -> Network:
    share = counted / counted.sum()
    return replace(network, rates=np.array([rate]), rate_sigma=np.zeros(1), rate_share=share)


def without_motion(network: Network) -> Network:
    """The same network with all its rows at one date, and a velocity of zero."""
    still = replace(network, elapsed=np.zeros(len(network.elapsed)))
    return _with_mean_rate(still, network.has_height, 0.0)


def carried_to(marks: pd.DataFrame, date: float, undated: float, metres: float) -> pd.DataFrame:
    """Reduce the marks' known heights to ``date``, using their known velocities.

    A height with no date is taken to refer to the date ``undated``. ``metres`` is one unit of
    velocity, in metres a year.
    """
    years = date - marks["date"].fillna(undated)
    stale = marks["height"].notna() & marks["velocity"].isna() & (years.abs() > CAMPAIGN)
    if stale.any():
        warn(
            f"The heights of {listed(marks['mark'][stale])} are of another date than the "
            "levelling, and are taken not to have changed. Give velocities if they have."
        )
    velocity, sigma = metres * marks["velocity"].fillna(0), metres * marks["sigma_velocity"]
    return marks.assign(
        height=marks["height"] + years * velocity,
        sigma_height=np.hypot(marks["sigma_height"], years * sigma),
        date=date,
        velocity=np.nan,
    )


def _require_known_heights(marks: pd.DataFrame, sections: Sections) -> None:
    known, names = marks["height"].notna().to_numpy(), marks["mark"]
    adrift = sections.levelled & ~np.isin(sections.part, sections.part[known])
    if not np.any(known & sections.levelled):
        raise ValueError(
            "There is no datum for the heights: levelling gives only their differences. Give a "
            f"height for at least one of the levelled marks ({listed(names[adrift])}), hold one "
            "fixed, or ask for a free adjustment."
        )
    if adrift.any():
        raise ValueError(
            f"No line connects these marks to one of known height: {listed(names[adrift])}. Add "
            "the missing section, give a height for one mark of each such line, or drop them."
        )


def check_datum(network: Network, marks: pd.DataFrame, has_epoch: bool) -> None:
    """Raise if the datum leaves the velocities undetermined, and warn of likely mistakes in it."""
    names, known = marks["mark"], marks["height"].notna()
    if not network.rates.size:
        raise ValueError(
            "There is no datum for the velocities: levelling cannot see a motion that all marks "
            "share. Give a velocity from a tide gauge or GNSS, or 0 for a stable mark, at "
            f"{listed(names[known])} or any other. Or ask for a free adjustment."
        )
    undated = known & marks["date"].isna() & (marks["velocity"] != 0)
    if undated.any() and not has_epoch:
        raise ValueError(
            f"The heights of {listed(names[undated])} have no date, and those marks may move. "
            "Give each a date, or a reference epoch for them all, or a velocity of 0. Leave out "
            "heights that are only approximate."
        )
    held = np.sum(known & (marks["sigma_height"] == 0))
    if network.free_heights is None and held > max(5, network.has_height.sum() / 2):
        warn(
            f"{held:,} marks have a height that is held exactly. If these are approximate heights, "
            "leave them out, or ask for a free adjustment."
        )
    unused = ~network.has_height
    unused[network.rated] = False
    if unused.any():
        warn(f"These marks are in no observation, so have no height: {listed(names[unused])}.")


def is_single_epoch(network: Network, sections: Sections, names: pd.Series) -> bool:
    """Whether the levelling has no repeated section or loop from which to estimate velocities.

    It is an error if some connected networks have such repeats and others do not.
    """
    weighted, count = Weighted(network), network.sections
    # Velocities can be separated from heights only if some motion would leave residuals in an
    # adjustment of heights alone. Test that with random velocities.
    trial = np.random.default_rng(0).normal(size=(len(names), 1))
    misclosure = weighted.visible(trial, weighted.absorbed(trial))[:count, 0]
    rounding = 1e-7 * weighted.weight[:count] * np.abs(network.elapsed).max()
    table = pd.DataFrame({"date": sections.date, "seen": np.abs(misclosure) > rounding})
    first = table.groupby(list(np.sort([sections.start, sections.end], axis=0)))["date"]
    table["again"] = sections.date - first.transform("min") > ONE_VISIT
    parts = table.groupby(sections.part[sections.start])
    # A single campaign takes months, so the dates around its loops differ, but too little to
    # measure motion. Require a relevelled section, or dates that span CAMPAIGN or more.
    lasting = parts["again"].any() | (parts["date"].max() - parts["date"].min() >= CAMPAIGN)
    repeated = lasting & parts["seen"].any()
    if repeated.any() and not repeated.all():
        single = np.isin(sections.part, repeated.index[~repeated])
        raise ValueError(
            f"These marks were levelled at a single epoch: {listed(names[single])}. A velocity "
            "needs some of their sections, or a loop, levelled again later. Add those, check the "
            "dates, or adjust these marks on their own for heights alone."
        )
    if not repeated.any() and np.ptp(sections.date) >= CAMPAIGN:
        warn(
            f"The levelling spans {np.ptp(sections.date):.1f} years, but repeats no section and "
            "closes no loop across them. It is adjusted as a single epoch, as if nothing moved."
        )
    return not repeated.any()
