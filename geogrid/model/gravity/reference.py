"""What is known of the gravity field beforehand: removed from the data, and restored afterwards."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._storable import Storable
from ..._typing import Array, Channels
from ...geodesy.normal_gravity import geodetic_places, normal_field
from ...geodesy.surface import Sites
from .harmonics import GlobalModel
from .potential import order_of
from .quantities import GRAVITATION, GRAVITY, MGAL
from .terrain import Terrain

#: The channel of the geoid proper, below a point on the ground. That called "geoid" is T/γ at it.
UNDULATION = "geoid_undulation"


@dataclass(frozen=True, eq=False)
class KnownField(Storable):
    """The normal gradients, a global model and the residual terrain, as far as they are used."""

    has_normal: bool
    model: GlobalModel | None
    terrain: Terrain | None
    density: float

    def parts(self, sites: Sites, channels: Channels) -> dict[str, Array]:
        """The effect of each, (c, n), in the order of their removal."""
        parts, order = {}, order_of(channels)
        if self.has_normal:
            parts["normal"] = normal_field(sites, channels)
        if self.model and len(sites):
            longitude, latitude, convergence = geodetic_places(sites, "EPSG:4326")
            potential = self.model.at(longitude, latitude, sites.height, order)
            parts["global_model"] = potential.read(channels, convergence)
        if self.terrain and len(sites):
            parts["terrain"] = self.terrain.at(sites, order).read(channels)
        return parts

    def mean(self, sites: Sites, channels: Channels) -> Array:
        return sum(self.parts(sites, channels).values(), np.zeros((len(channels), len(sites))))

    def separation(self, anomaly: Array, height: Array) -> Array:
        """N − ζ in metres: the Bouguer anomaly times the height, over gravity."""
        return (anomaly * MGAL - 2 * np.pi * GRAVITATION * self.density * height) * height / GRAVITY

    def attributes(self) -> dict[str, Any]:
        """What a grid says of its conventions."""
        described: dict[str, Any] = self.model.attributes() if self.model else {}
        if self.terrain:
            described |= {"terrain": self.terrain.name, "density": float(self.density)}
        return described
