"""The faults between blocks: what they constrain, which blocks lack data, and how they slip."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy.linalg import null_space

from ..._typing import Array, Coordinates
from ...contract.domain import Domain
from ...contract.outputs.metadata import point_coordinates
from ...geodesy.blocks import Boundary
from ...geodesy.surface import Sites
from ...model.data import Data
from ...model.functional import Functional
from ...model.trend import BlockTrend, Trend
from ...solvers.factor import Design


def _angles(direction: Any) -> Array:
    """An azimuth and perhaps a plunge, in radians."""
    angles = np.atleast_1d(direction)
    if angles.dtype.kind not in "iuf" or angles.size not in (1, 2) or not np.isfinite(angles).all():
        raise ValueError(
            f"The slip direction {direction!r} is not an azimuth, or (azimuth, plunge), in degrees."
        )
    return np.radians(angles)


class BlockFaults:
    """The blocks that matter to one set of data, and the boundaries between them."""

    def __init__(self, domain: Domain, data: Data) -> None:
        assert domain.blocks is not None
        blocks, region = domain.blocks, domain.region
        self.names, self.components = blocks.names, domain.components
        self.surface, outside = data.surface, len(blocks.polygons)
        held = np.concatenate([one.functional.sites.block for one in data.sets])
        if np.all(held == outside):
            raise ValueError("No station lies in any block. Give blocks in the data's coordinates.")
        #: The land outside the polygons is a block only if it has data.
        self.count = outside + bool(np.any(held == outside))
        self.boundaries = [line for line in blocks.boundaries(region) if line.right < self.count]

    def _along(self, boundary: Boundary, shares: Array) -> tuple[Coordinates, Array, Sites, Sites]:
        """Points on a boundary, its (east, north) direction, and the sites left and right."""

        def place(shares: Array) -> Coordinates:
            points = shapely.line_interpolate_point(
                boundary.line, shares.clip(0, 1), normalized=True
            )
            return (
                *shapely.get_coordinates(points).T,
                np.full(len(shares), self.surface.centre[2]),
            )

        here, behind, ahead = (self.surface.sites(place(shares + s)) for s in (0, -1e-4, 1e-4))
        strike = np.einsum("nck,nk->cn", here.axes[:, :2], ahead.position - behind.position)
        left, right = here.in_block(boundary.left), here.in_block(boundary.right)
        return place(shares)[:2], strike / np.hypot(*strike), left, right

    def _difference(self, left: Sites, right: Sites, rows: Array) -> Functional:
        """Weighted sums, (r, c, n), of the components on the left minus those on the right."""
        return Functional(Sites.join([left, right]), self.components, np.stack([rows, -rows], 2))

    def trend(self, each: Trend, directions: Any) -> BlockTrend:
        """A trend in each block, slipping only in the given directions at both ends of a fault."""
        free, constraints = BlockTrend(each, len(self.names)), []
        pairs = [(self.names[line.left], self.names[line.right]) for line in self.boundaries]
        for pair, direction in directions.items() if isinstance(directions, dict) else directions:
            named = [set(own) == set(map(str, pair)) for own in pairs]
            if not any(named) or "east" not in self.components:
                raise ValueError(
                    f"slip_directions names {pair}. It needs vector data, and one of the pairs "
                    f"{sorted(set(pairs))}."
                )
            azimuth, *plunge = _angles(direction)
            forbidden = [[np.cos(azimuth), -np.sin(azimuth), 0]]
            if plunge and "up" in self.components:
                dip = np.sin(plunge[0])
                forbidden.append([dip * np.sin(azimuth), dip * np.cos(azimuth), np.cos(plunge[0])])
            rows = np.array(forbidden)[:, : len(self.components), None] * np.ones(2)
            for index in np.flatnonzero(named):
                *_, left, right = self._along(self.boundaries[index], np.arange(2.0))
                slip = self._difference(left, right, rows)
                constraints.append(free.columns(slip))
        if not constraints:
            return free
        return BlockTrend(each, free.count, null_space(np.vstack(constraints), 1e-9))

    def weak_blocks(self, data: Data, trend: BlockTrend) -> list[str]:
        """The blocks whose trend the data would not fix even if those of all others were known."""
        unseen = Design(data.design(trend)).unseen
        unseen = unseen if trend.allowed is None else trend.allowed @ unseen
        if not unseen.size:
            return []
        # A block is weak if some combination that is not estimable involves that block alone.
        shares = np.linalg.norm(unseen.reshape(trend.count, -1, unseen.shape[1]), 2, axis=(1, 2))
        return [self.names[block] for block in np.flatnonzero(shares[: self.count] > 1 - 1e-9)]

    def slip(
        self, size: int, units: str, evaluate: Callable[[Functional], list[Array]]
    ) -> xr.Dataset:
        """See :meth:`geogrid.Kriging.slip`. ``evaluate`` gives values and standard deviations."""
        shares, count = (np.arange(size) + 0.5) / size, len(self.components)
        along = [self._along(boundary, shares) for boundary in self.boundaries]
        places, strikes, lefts, rights = zip(*along, strict=True)
        east, north = np.hstack(strikes)
        names, rows = ["vertical_slip"], np.eye(count)[..., None] * np.ones(len(east))
        if count > 1:
            names = [*["east_slip", "north_slip", *names][:count], "strike_slip", "opening"]
            turned = np.array([[east, north], [-north, east]])
            rows = np.vstack([rows, np.pad(turned, [(0, 0), (0, count - 2), (0, 0)])])
        values, stds = evaluate(self._difference(Sites.join(lefts), Sites.join(rights), rows))

        dataset, dims = xr.Dataset(), ("boundary", "point")
        for name, value, std in zip(names, values, stds, strict=True):
            for suffix, array, prefix in (("", value, ""), ("_std", std, "standard deviation of ")):
                attributes = {"long_name": prefix + name.replace("_", " "), "units": units}
                dataset[name + suffix] = dims, array.reshape(-1, size), attributes
        dataset.coords.update(point_coordinates(self.surface, dims, *np.swapaxes(places, 0, 1)))
        for side in ("left", "right"):
            dataset.coords[side] = (
                "boundary",
                [self.names[getattr(b, side)] for b in self.boundaries],
            )
        return dataset
