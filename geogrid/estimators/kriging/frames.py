"""Several solutions of one velocity field: their shared sites, and the table of their frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._storable import Storable
from ..._typing import Array
from ..._wording import listed, warn
from ...contract.domain import Domain
from ...geodesy.euler import EulerPole
from ...geodesy.surface import EARTH_RADIUS, local_axes
from ...geodesy.units import motion_unit
from ...model.data import Data, Model, Noise, Observed
from ...model.frames import AXES, HORIZONTAL, SCALAR
from ...model.solutions import OwnFrame, SiteError, UnknownSiteErrors, rigid_basis
from ...model.terms import Term
from ...solvers.sampling import site_labels, site_reach
from ...solvers.solution import Solution

#: A file is tied if the error of its frame, at its stations, is under this many times its noise.
_TIED = 3.0


def at_points(data: Data) -> Data:
    """The sets that are plain values at stations."""
    return Data(tuple(one for one in data.sets if one.functional.weights is None))


def site_errors(data: Data, terms: Sequence[Term]) -> list[Term]:
    """The error that two solutions for one site share, if some sets have frames and share sites."""
    data = at_points(data)
    if not (data.sets and any(isinstance(term, OwnFrame) for term in terms)):
        return []
    if site_labels(data).max() + 1 == len(data):
        return []
    channel = np.concatenate([np.repeat(one.functional.channels, len(one)) for one in data.sets])
    owners, reach, expected = tuple(sorted({s.owner for s in data.sets})), site_reach(data), []
    for part, channels in ("horizontal", HORIZONTAL), ("vertical", ("up",)), ("all", SCALAR):
        if (rows := np.isin(channel, channels)).any():
            variance = np.median(data.formal_variances[rows]) or np.var(data.values[rows]) / 1e3
            variance = float(variance) / 4 or 1.0
            expected.append(
                SiteError(variance=variance, owners=owners, reach=reach, components=part)
            )
    return [UnknownSiteErrors(tuple(expected))]


@dataclass(frozen=True, eq=False)
class FrameEstimates(Storable):
    """The estimated frame of each set that has one of its own."""

    owners: tuple[int, ...]
    #: The coefficients of `rigid_basis`, (sets, 4), and their covariances, (sets, 4, 4).
    mean: Array
    covariance: Array
    #: The sets with these motions taken out, if the solution holds them only joined.
    aligned: Data | None = None

    @classmethod
    def of(cls, solution: Solution) -> FrameEstimates | None:
        """From a dense solution that has the frames as terms."""
        if not (frames := solution.model.of_kind(OwnFrame)):
            return None
        place = solution.data.sets[0].functional.sites[:1]
        found = [solution.posterior(f).coefficients(np.eye(4)[None], place) for f in frames]
        mean, covariance = (np.array(own)[..., 0] for own in zip(*found, strict=True))
        return cls(tuple(frame.owner for frame in frames), mean, covariance)

    def of_set(self, owner: int) -> tuple[Array, Array]:
        """With NaN for what the data leave open."""
        if owner not in self.owners:
            return np.zeros(4), np.zeros((4, 4))
        return self.mean[self.owners.index(owner)], self.covariance[self.owners.index(owner)]


def aligned_rows(solution: Solution, alignment: FrameEstimates) -> pd.DataFrame:
    """Each station of each set in the frame of the fit, with its site, its noise and its misfit."""
    data, tables = at_points(alignment.aligned or solution.data), []
    for one in data.sets:
        channels, values = one.functional.channels, one.values
        if alignment.aligned is None:
            mean = np.nan_to_num(alignment.of_set(one.owner)[0])
            values = values - rigid_basis(one.functional.sites, channels) @ mean
        variance = Data((replace(one, copies=None),)).noise_variances(solution.model)
        columns = {"set": one.owner, "row": one.rows} | dict(zip(channels, values, strict=True))
        for channel, own in zip(channels, variance.reshape(values.shape), strict=True):
            columns[f"variance_{channel}"] = own
        is_outlier = Data((one,)).inflation.reshape(values.shape).max(axis=0) > 1
        tables.append(pd.DataFrame(columns | {"outlier": is_outlier}))
    table = pd.concat(tables, ignore_index=True).assign(site=site_labels(data))
    for channel in table.columns.intersection([*AXES, *SCALAR]):
        sound = table[channel].mask(table["outlier"])
        whole, own = (
            sound.groupby([table[key] for key in by]) for by in (["site"], ["site", "set"])
        )
        # The mean of the other sets' sound rows at the same site.
        total, count = (whole.transform(f) - own.transform(f) for f in ("sum", "count"))
        table[f"misfit_{channel}"] = table[channel] - total / count.replace(0, np.nan)
    return table.sort_values(["set", "row"], ignore_index=True)


def frame_table(solution: Solution, alignment: FrameEstimates, domain: Domain) -> xr.Dataset:
    """See :meth:`geogrid.Kriging.frames`."""
    sets, records = at_points(alignment.aligned or solution.data).sets, {}
    for owner, rows in aligned_rows(solution, alignment).groupby("set"):
        own = [one for one in sets if one.owner == owner]
        group = own[0].groups[0]
        name = group.rpartition(" ")[0]
        misfits = rows[[f"misfit_{c}" for c in domain.components[:2]]]
        record: dict[str, Any] = {
            "stations": len(rows),
            "shared_sites": rows["site"][misfits.notna().any(axis=1)].nunique(),
            "misfit": (misfits[~rows["outlier"]] ** 2).mean().mean() ** 0.5,
        }
        noise = solution.model.noise.get(group, Noise())
        record |= {"noise_scale": noise.scale, "noise_floor": noise.floor}
        record |= _motion(own, *alignment.of_set(owner), solution.model, domain)
        records[name if name and name not in records else f"set {owner}"] = record
    table = pd.DataFrame.from_dict(records, "index").rename_axis("source").to_xarray()
    for name, variable in table.items():
        if str(name).startswith("pole"):
            is_rate = "rate" in str(name) and "/" in domain.units
            variable.attrs["units"] = "degree/Myr" if is_rate else "degree"
        elif name not in ("stations", "shared_sites", "noise_scale", "tied"):
            variable.attrs["units"] = domain.units
    return table


def _motion(
    sets: Sequence[Observed], mean: Array, covariance: Array, model: Model, domain: Domain
) -> dict[str, Any]:
    """A frame's mean motion at its stations, how well that is known, and its pole."""
    data = Data(tuple(sets))
    basis = rigid_basis(domain.surface.sites_at(data.position), domain.components)
    record, variances = dict[str, Any](), []
    for channel, columns in zip(domain.components, basis, strict=True):
        used = slice(3) if channel in HORIZONTAL else slice(3, 4)
        columns, own = columns[:, used], covariance[used, used]
        middle = columns.mean(axis=0)
        record |= {channel: middle @ mean[used], f"{channel}_std": (middle @ own @ middle) ** 0.5}
        variances.append(np.sum(columns @ own * columns, axis=1))
    shared = sum(t.variance for t in model.of_kind(SiteError) if t.components != "vertical")
    record["tie_std"] = np.mean(variances[:2]) ** 0.5
    record["tied"] = record["tie_std"] ** 2 <= _TIED**2 * (
        np.median(data.noise_variances(model)) + shared
    )
    if domain.surface.curved and "east" in domain.components:
        unit = motion_unit(domain.units)
        size = np.degrees(unit.metres / EARTH_RADIUS) * (1e6 if unit.is_rate else 1)
        record |= _pole(size * mean[:3], size**2 * covariance[:3, :3])
    return record


def _pole(vector: Array, covariance: Array) -> dict[str, float]:
    values, stds = [np.nan, np.nan, float(np.linalg.norm(vector))], [np.nan, np.nan, 0 * vector[0]]
    if values[2] > 0:
        pole = EulerPole.from_vector(vector)
        values = [pole.longitude, pole.latitude, pole.rate]
        axes = local_axes(np.array([pole.longitude]), np.array([pole.latitude]))[0]
        east, north, along = np.diag(axes @ covariance @ axes.T) ** 0.5
        turns = np.degrees([east / np.hypot(*vector[:2]), north / pole.rate])
        stds = [*np.minimum(turns, [180, 90]), along]
    record = dict[str, float]()
    for name, value, std in zip(("longitude", "latitude", "rate"), values, stds, strict=True):
        record |= {f"pole_{name}": value, f"pole_{name}_std": std}
    return record


def warn_of_untied(table: xr.Dataset) -> None:
    loose = table.isel(source=~table["tied"].to_numpy())
    if loose.sizes["source"]:
        sizes = (
            f"{s.item()} (± {e.fillna(np.inf).item():.2g})"
            for s, e in zip(loose.source, loose.tie_std, strict=True)
        )
        warn(
            f"These fields are not tied to the first, since too few of its stations are near them: "
            f"{listed(sizes)}. The strain within each holds. Their velocities in the first frame, "
            "and the strain between the fields, are guesses. Add a field that overlaps both."
        )
