"""Where a set of data lies, and what its values are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._storable import Storable
from .._typing import Array, Channels, Coordinates
from .._wording import warn
from ..geodesy.blocks import Blocks
from ..geodesy.surface import Sites, Surface
from ..geodesy.units import motion_unit
from ..model.frames import AXES, SCALAR
from ..model.gravity.reference import KnownField
from ..model.trend import Covariates


def name_components(count: int) -> Channels:
    """The channels that data with so many components are."""
    if count > 3:
        raise ValueError(f"The data have {count} components. Give a scalar, or east, north, up.")
    return SCALAR if count == 1 else AXES[:count]


@dataclass(frozen=True, eq=False)
class Domain(Storable):
    surface: Surface
    components: Channels
    units: str
    #: West, east, south and north of the data, and their positions (n, 3) at height zero.
    region: tuple[float, ...]
    positions: Array
    blocks: Blocks | None = None
    #: In three dimensions, the height of points that are given none.
    height: float | None = None
    #: What the last coordinates are, if they are covariates of the trend.
    covariates: Covariates | None = None
    #: What is removed from gravity data. With a terrain, points with no height are on the ground.
    reference: KnownField | None = None

    @classmethod
    def around(
        cls, model: Any, coordinates: Coordinates, components: Channels, *, solid: bool = False
    ) -> Domain:
        """The domain of data at these points, in the ``crs``, ``axes`` and ``units`` of a model."""
        surface = Surface.around(model.crs, coordinates, solid=solid, axes=model.axes)
        units = model.units or ("mm/yr" if "east" in components else "1")
        if "east" in components:
            motion_unit(units)
        positions = replace(surface, solid=False).sites(coordinates).position
        return cls(surface, components, units, surface.region(coordinates), positions)

    @property
    def meridian(self) -> float:
        """The middle of the region, about which longitudes are to have no jump."""
        return (self.region[0] + self.region[1]) / 2

    def sites(self, coordinates: Coordinates) -> Sites:
        if self.covariates is not None:
            names, first = self.covariates.names, 2 + self.surface.solid
            if len(coordinates) != first + len(names):
                wanted = ", ".join(["a height"] * self.surface.solid + [*map(repr, names)])
                raise ValueError(
                    f"This model has covariates. After the first two coordinates give {wanted} and "
                    "nothing else; for a grid or a profile, as extra_coords=."
                )
            sites = replace(self, covariates=None).sites(coordinates[:first])
            return replace(sites, covariates=np.column_stack(coordinates[first:]))
        if self.reference and self.reference.terrain and len(coordinates) < 3:
            coordinates = (*coordinates, self.reference.terrain.ground(coordinates))
        if self.surface.solid and len(coordinates) < 3:
            if self.height is None:
                raise ValueError(
                    "This model was fitted in three dimensions. Give a height as the third "
                    "coordinate, or extra_coords=height for a grid."
                )
            coordinates = (*coordinates, np.full(len(coordinates[0]), self.height))
        sites = self.surface.sites(coordinates)
        return sites.in_block(self.blocks.label(coordinates)) if self.blocks else sites

    def sites_at(self, position: Array) -> Sites:
        """The sites on the surface at Cartesian positions."""
        sites = self.surface.sites_at(position)
        return sites.in_block(self.blocks.label(self.coordinates(sites))) if self.blocks else sites

    def coordinates(self, sites: Sites) -> Coordinates:
        """The inverse of :meth:`sites`, with longitudes on the same turn as the region's."""
        flat = self.surface.coordinates(sites.position, self.meridian)
        place = (*flat, sites.height) if self.surface.solid else flat
        return (*place, *self.covariates.at(sites).T) if self.covariates else place

    def check_spread(self) -> None:
        flat = (self.positions - self.positions.mean(axis=0)) @ self.surface.frame[:2].T
        narrow, wide = np.linalg.eigvalsh(flat.T @ flat)
        if narrow <= 1e-6 * wide + 1e-12 and not self.surface.solid:
            warn(
                "The stations are at one place or in a line, so they say nothing of how the field "
                "changes across it. Strain, tilt and values off the line are the model's guess."
            )

    def check_place(self, easting: Array, northing: Array) -> None:
        """Warn of degrees, asked of a model whose plane coordinates are nothing like them."""
        west, east, south, north = self.region
        gap = np.hypot(max(west, -east, 0), max(south, -north, 0))
        if self.surface.geographic or gap < max(1e4, (east - west + north - south) / 10):
            return
        if northing.any() and np.abs(easting).max() <= 360 and np.abs(northing).max() <= 90:
            warn(
                "These coordinates look like degrees, but the model was fitted on a plane, far "
                "from them. Give easting and northing, or fit degrees with crs='EPSG:4326'."
            )
