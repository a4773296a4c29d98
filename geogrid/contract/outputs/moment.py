"""The moment rate of an area, from draws of its mean strain."""

from typing import Any

import numpy as np
import shapely
import xarray as xr

from ..._typing import Array
from ...evaluation.draws import normal_draws
from ...evaluation.windows import Windowed
from ...geodesy.moment import moment, moment_units
from ...geodesy.strain import strain_variables
from ...geodesy.surface import Sites
from ...io.blocks import read_area
from ...model.frames import HORIZONTAL, derivatives
from ..fit import Fit
from .masks import read_mask

#: The area is cut into about so many cells, each measured by so many points along a side.
_CELLS, _POINTS = 100, 15
_DRAWS = 2000


def moment_rate(
    fit: Fit, area: Any, thickness: float, rigidity: float, generator: Any
) -> xr.Dataset:
    """See :meth:`geogrid.Kriging.moment_rate`."""
    if not (0 < thickness < np.inf and 0 < rigidity < np.inf):
        raise ValueError("thickness is in metres and rigidity in pascals, and both are positive.")
    fit.wants_std(True)
    domain, metres, channels = fit.domain, fit.strain(False).motion.metres, derivatives(HORIZONTAL)
    sites, areas, side = _cells(fit, area)
    # Windows 1.7 cells wide add up to an even weight, and count the slip of faults between centres.
    field = Windowed(fit.field, domain.surface, domain.sites_at, 1.7 * side)
    gradients = field.mean(sites, channels)
    lost = field.undetermined(
        sites, channels, np.array([[1.0, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
    )
    if np.isnan(gradients).any() or np.any(lost):
        raise ValueError(
            "The model has no strain in part of this area. Keep it within the network."
        )
    # Every cell's tensor is read on the axes of the middle of the area, before they are averaged.
    middle = domain.surface.sites_at(areas[None] @ sites.position / areas.sum()).axes[0, :2]
    turn = middle @ sites.axes[:, :2].swapaxes(1, 2)
    sums = metres * np.einsum("n,nai,nbj->abijn", areas / areas.sum(), turn, turn).reshape(4, -1)
    covariance = field.covariance_of_sums(sums, sites, channels)
    draws = normal_draws(sums @ gradients.ravel(), covariance, _DRAWS, generator)
    strain = strain_variables(draws.T.reshape(2, 2, -1))
    moments = moment(strain["e1"], strain["e2"], thickness * areas.sum(), rigidity)
    units = {"units": moment_units(domain.units)}
    variables = {
        "moment_rate": ((), moments.mean(), units),
        "moment_rate_std": ((), moments.std(), units),
        "draws": ("draw", moments, units),
        "area": ((), areas.sum(), {"units": "m2"}),
    }
    return xr.Dataset(variables, attrs={"thickness": thickness, "rigidity": rigidity})


def _cells(fit: Fit, area: Any) -> tuple[Sites, Array, float]:
    """The middle of each cell's part of the area, that part in m², and the side of a cell."""
    surface, holds, edge = fit.domain.surface, read_mask(area, fit.domain), fit.domain.positions
    if not (isinstance(area, str) and area == "hull"):
        (polygon,) = read_area(area, surface).polygons.values()
        corners = shapely.get_coordinates(polygon.segmentize(polygon.length / 100)).T
        edge = surface.sites((*corners, 0 * corners[0])).position
    axes = surface.sites_at(edge.mean(axis=0)[None]).axes[0]
    outline = edge @ axes.T
    low, size = outline[:, :2].min(axis=0), np.ptp(outline[:, :2], axis=0)
    side = max(np.sqrt(size.prod() / _CELLS), size.max() / _CELLS)
    counts = np.ceil(size / side).astype(int)
    index = np.indices(counts * _POINTS).reshape(2, -1).T
    flat = low + (index + 0.5) * size / (counts * _POINTS)
    # The points are laid out on the plane that touches the middle, and lowered onto the sphere.
    radius = np.linalg.norm(edge[0])
    height = (
        np.sqrt((radius**2 - (flat**2).sum(axis=1)).clip(1)) if surface.curved else 0 * flat[:, 0]
    )
    position = np.column_stack([flat, height]) @ axes
    areas = size.prod() / len(flat) * holds(surface.sites_at(position))
    areas *= radius / height if surface.curved else 1
    cell = (index // _POINTS) @ [counts[1], 1]
    total = np.bincount(cell, areas)
    centres = np.array([np.bincount(cell, areas * axis) for axis in position.T]).T
    return fit.domain.sites_at(centres[total > 0] / total[total > 0, None]), total[total > 0], side
