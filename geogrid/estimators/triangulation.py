"""Piecewise linear interpolation on triangles."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from .._typing import Indices
from .._wording import warn
from ..contract.domain import Domain
from ..contract.fit import Fit, StackedFit
from ..contract.gridder import Gridder
from ..contract.inputs import Stations
from ..contract.outputs import metadata
from ..contract.outputs.variables import Linear, Outputs
from ..contract.parameters import ARRAY, POSITIVE, Allowed, Number
from ..model.frames import HORIZONTAL, SCALAR
from ..model.mesh import FLAT, Mesh, delaunay
from ..solvers.piecewise import PiecewiseLinear, averaged, first_at_same_place, turned
from ..tuning.copies import differ_from


class Triangulation(Gridder):
    """Linear interpolation inside triangles of stations, each with its own strain.

    It has nothing to tune, passes through every datum, and with ``finite=True`` gives strain that
    does not depend on the frame of either epoch (Dermanis 1985). On the sphere, an Euler rotation
    gives exactly no strain. Outside the triangles everything is NaN.

    It does not smooth, so small and thin triangles turn noise into strain. Its standard deviations
    are the stations' errors carried through, and exist only if ``fit`` was given some. They are
    those of a triangle's mean strain, and leave out whatever the field does between the stations:
    for the uncertainty at a point, use :class:`Kriging`. Stations at one position are averaged by
    their weights.

    Parameters
    ----------
    triangles : array of shape (m, 3), optional
        The rows of the data, counted from 0, that make each triangle. They may leave gaps, as over
        a fault. Where they overlap, the first one counts. By default, Delaunay's.
    min_angle : float, default 0
        Leave out slivers: triangles with a smaller angle than this, in degrees.
    max_side : float, optional
        Leave out triangles with a longer side than this, in metres.
    crs : optional
        None for plane coordinates in metres, or anything that pyproj reads.
    axes : {"grid", "true"}, optional
        With a projected ``crs``: whether vectors, strain and distances are the map's or the
        ground's. By default they are the map's, with a warning where that matters.
    units : str, optional
        The unit of the data. For vectors: mm, cm or m, with or without "/yr"; mm/yr by default.

    Attributes
    ----------
    triangles_ : array of shape (m, 3)
        The triangles that were kept, as rows of the data.

    References
    ----------
    Dermanis, A. (1985). The role of frame definitions in the geodetic determination of crustal
    deformation parameters. Bulletin Géodésique, 59.

    Examples
    --------
    >>> model = Triangulation(units="mm").fit(([0, 1000, 0], [0, 0, 1000]), ([0, 2, 0], [0, 0, -1]))
    >>> strain = model.triangle_strain()
    >>> round(strain.exx.item()), round(strain.eyy.item())
    (2000, -1000)
    """

    _allowed: ClassVar[Allowed] = {
        "triangles": [ARRAY, None],
        "min_angle": [Number(0, 60, "[)")],
        "max_side": [POSITIVE, None],
    }

    def __init__(
        self,
        *,
        triangles: Any = None,
        min_angle: float = 0.0,
        max_side: float | None = None,
        crs: Any = None,
        units: str | None = None,
        axes: str | None = None,
    ) -> None:
        self.triangles = triangles
        self.min_angle = min_angle
        self.max_side = max_side
        self.crs = crs
        self.axes = axes
        self.units = units

    def _domain(self, stations: Stations) -> Domain:
        if (count := len(stations.values)) <= 3:
            return super()._domain(stations)
        # More than three columns are no vector. Take them as scalars, as scikit-learn expects.
        names = tuple(f"scalars_{index}" for index in range(count))
        return Domain.around(self, stations.coordinates, names)

    def _estimate(self, domain: Domain, stations: Stations) -> Fit:
        if len(stations.values) == 3 and np.isnan(stations.values[2]).any():
            # The stations that have a vertical make triangles of their own.
            vertical = self._estimate(replace(domain, components=SCALAR), stations.verticals())
            plane = replace(domain, components=HORIZONTAL)
            return StackedFit.of(domain, self._estimate(plane, stations.select(slice(2))), vertical)
        sites, rows = domain.sites(stations.coordinates), stations.rows
        first = first_at_same_place(sites)
        if self.triangles is None:
            distinct = np.unique(first)
            mesh = Mesh(sites, distinct[delaunay(sites[distinct])])
        else:
            mesh = Mesh(sites, first[self._given_triangles(stations)])
        mesh = Mesh(sites, mesh.triangles[self._well_shaped(mesh, rows)])
        given, errors = turned(sites, domain.components, stations.values, stations.errors, first)
        values, errors = averaged(given, errors, first)
        differ = differ_from(values[:, first], given)
        if errors is None and differ.any():
            warn(
                f"{differ.sum()} stations share a position with another and differ in value (the "
                f"first is row {differ.argmax()}). Means are used; give sigma= to weigh them."
            )
        self.triangles_ = rows[mesh.triangles]
        scalars = [Linear(name, name, "gridded value", domain.units) for name in domain.components]
        return Fit(
            domain=domain,
            field=PiecewiseLinear(mesh, domain.components, values, errors),
            parameters=self._parameters(),
            had_errors=errors is not None,
            variables=scalars if len(scalars) > 3 else None,
            if_certain="Triangles take it from the stations. Give sigma= or covariance= to fit.",
        )

    def _given_triangles(self, stations: Stations) -> Indices:
        """The user's triangles, counted among the stations that have weight."""
        given, rows = np.asarray(self.triangles), stations.rows
        count = len(stations if stations.kept is None else stations.kept)
        is_table = given.ndim == 2 and given.shape[1] == 3
        if not (is_table and np.isin(given, np.arange(count)).all()):
            raise ValueError(
                "triangles must be an (m, 3) table of row numbers of the data, from 0 to "
                f"{count - 1}."
            )
        return np.searchsorted(rows, given[np.isin(given, rows).all(axis=1)])

    def _well_shaped(self, mesh: Mesh, rows: Indices) -> Any:
        has_area = mesh.smallest_angle > FLAT
        if not has_area.any():
            raise ValueError(
                f"No triangle with an area can be made of these stations (n_samples = "
                f"{len(mesh.corners)}). It takes three that are not on a line."
            )
        if self.triangles is not None and not has_area.all():
            flat = rows[mesh.triangles[has_area.argmin()]].tolist()
            raise ValueError(f"The triangle {flat} has its corners on a line. Take it out.")
        keep = has_area & (mesh.smallest_angle >= self.min_angle)
        keep &= mesh.longest_side <= (self.max_side or np.inf)
        if not keep.any():
            raise ValueError(
                f"min_angle={self.min_angle} and max_side={self.max_side} leave no triangle. The "
                f"best has no angle under {mesh.smallest_angle.max():.3g}°, and the smallest no "
                f"side over {mesh.longest_side.min():.6g} m."
            )
        return keep

    def _refitted(self, stations: Stations) -> Self:
        if self.triangles is not None:
            raise ValueError(
                "Given triangles cannot be cross-validated: leaving out a station leaves a hole. "
                "Use triangles=None."
            )
        return super()._refitted(stations)

    def triangle_strain(
        self, *, uncertainty: bool | None = None, finite: bool = False
    ) -> xr.Dataset:
        """The strain of each of ``triangles_``.

        Parameters
        ----------
        uncertainty, finite
            As in :meth:`grid`.

        Returns
        -------
        xarray.Dataset
            The strain variables along ``triangle``. The coordinates are each triangle's centroid,
            its ``smallest_angle`` and its ``longest_side``.
        """
        check_is_fitted(self)
        fit = self._fit.horizontal if isinstance(self._fit, StackedFit) else self._fit
        field = cast(PiecewiseLinear, fit.field)
        mesh, centres = field.mesh, fit.domain.surface.sites_at(field.mesh.centres)
        outputs = Outputs([fit.strain(finite)], fit.wants_std(uncertainty))
        where = (centres, outputs.channels, np.arange(len(centres)))
        values = outputs.compute(
            field.mean(*where), field.covariance(*where) if outputs.uncertain else None
        )
        self._check(values, [], finite)
        places = fit.domain.coordinates(centres)
        coords = metadata.point_coordinates(fit.domain.surface, "triangle", *places) | {
            "smallest_angle": ("triangle", mesh.smallest_angle, {"units": "degree"}),
            "longest_side": ("triangle", mesh.longest_side, {"units": "m"}),
        }
        return self._dataset(outputs, values, "triangle", coords)
