"""Subduction interfaces in a fit: reading them, recording them, and the table of coupling."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..._runtime import batches
from ...contract.domain import Domain
from ...contract.fit import ModelFit
from ...contract.outputs.metadata import point_coordinates
from ...geodesy.moment import RIGIDITY, moment_units
from ...geodesy.units import MOTIONS
from ...io.faults.interfaces import read_interface
from ...io.faults.sources import is_path
from ...model.data import Data, Model
from ...model.faults.interface import InterfaceSlip, Megathrust, coupling_moments
from ...model.faults.slip import Slip, SlipMotion
from . import slip

#: mm/yr. No plates converge faster: the Tonga trench has 240.
_FASTEST = 300
#: The data see a triangle if they cut its prior error below this share, and a station is within
#: its reach: so many metres, and twice its depth. Beyond that, the estimate is only carried over
#: from the neighbours, and lacks detail that has this share of the prior variance.
_SEEN, _REACH, _DETAIL = 0.8, 30e3, 0.2
#: The arrays of a mesh, as a grid's attributes hold them.
_OF_MESH = "vertices", "triangles", "numbers"


@dataclass(frozen=True, eq=False)
class Interface:
    """A subduction interface whose coupling :class:`Kriging` is to estimate.

    Where it is coupled, the sinking plate drags the upper one along. The model is backward slip
    in an elastic half-space. Stations on the sinking plate do not follow it: leave them out.

    Parameters
    ----------
    source : path or xarray.DataArray
        The surface: a mesh of triangles, such as Gmsh's ``.msh``; a grid of depths, such as
        Slab2's; or depth contours, as a text table or GIS lines. Coordinates are longitude and
        latitude, or else those of the data. Depths are in kilometres or metres, of either sign.
        What lies deeper than 80 km, or over 500 km from every station, is left out.
    rate : float
        The convergence in mm/yr, whatever the unit of the data.
    azimuth : float
        The direction of the sinking plate's motion against the upper one, in degrees east of north.

    References
    ----------
    Savage, J. C. (1983). A dislocation model of strain accumulation and release at a subduction
    zone. Journal of Geophysical Research, 88(B6), 4984-4996.

    Examples
    --------
    >>> from geogrid import Kriging
    >>> cascadia = Interface("cascadia.msh", rate=36, azimuth=55)
    >>> model = Kriging(crs="EPSG:4326", interfaces=[cascadia])
    """

    source: Any
    _: KW_ONLY
    rate: float
    azimuth: float

    def __post_init__(self) -> None:
        if not (isinstance(self.rate, Real) and 0 < float(self.rate) <= _FASTEST):
            raise ValueError(f"rate={self.rate!r} is the convergence. Give 0 to {_FASTEST} mm/yr.")
        if not (isinstance(self.azimuth, Real) and abs(float(self.azimuth)) <= 360):
            raise ValueError(f"azimuth={self.azimuth!r} is a direction. Give degrees from north.")


def read(given: Any, domain: Domain, data: Data, unit: float) -> Slip | SlipMotion:
    """The slip of an interface; or the whole term, from the record of an earlier fit."""
    surface = domain.surface
    if isinstance(given, Mapping) and "triangles" in given:
        vertices, triangles, numbers = (np.array(given[name]) for name in _OF_MESH)
        rate, fitted = unit * given["rate"], given.get("fitted")
        mesh = Megathrust(
            surface, given["name"], vertices, triangles, numbers, rate, given["azimuth"], []
        )
        first = InterfaceSlip.first(mesh)
        return slip.recorded_term(first, fitted) if fitted else first
    given = Interface(**given) if isinstance(given, Mapping) else given
    if not isinstance(given, Interface):
        raise ValueError("interfaces takes a list of geogrid.Interface(source, rate=, azimuth=).")
    mesh = read_interface(given.source, surface, data.position, unit * given.rate, given.azimuth)
    return InterfaceSlip.first(mesh)


def _terms(model: Model) -> list[tuple[SlipMotion, InterfaceSlip]]:
    terms = model.of_kind(SlipMotion)
    return [(t, t.reported) for t in terms if isinstance(t.reported, InterfaceSlip)]


def meshes(model: Model) -> list[Megathrust]:
    return [estimate.megathrust for _, estimate in _terms(model)]


def _record(mesh: Megathrust, units: str) -> dict[str, Any]:
    rate = mesh.rate * MOTIONS[units].metres / MOTIONS["mm/yr"].metres
    record = {"name": mesh.name, "rate": rate, "azimuth": mesh.azimuth}
    return record | {name: getattr(mesh, name).tolist() for name in _OF_MESH}


def fitted_interfaces(model: Model, units: str) -> list[dict[str, Any]] | None:
    """Plain data that give the model's terms again, with nothing left to estimate."""
    records = []
    for term, estimate in _terms(model):
        fitted = slip.term_record(term, ("mean", "variance"))
        records.append(_record(estimate.megathrust, units) | {"fitted": fitted})
    return records or None


def stored_settings(given: Any, model: Model, units: str) -> dict[str, Any]:
    """For a saved model: of a surface that is no file, only the mesh that the fit used."""
    records = [
        vars(one) if is_path(getattr(one, "source", None)) else _record(mesh, units)
        for one, mesh in zip(given, meshes(model), strict=True)
    ]
    return {"interfaces": records} if records else {}


def coupling_table(fit: ModelFit) -> xr.Dataset:
    """See :meth:`geogrid.Kriging.coupling`."""
    if not (pairs := _terms(fit.solution.model)):
        raise ValueError("This model has no subduction interface. Give interfaces=.")
    posterior, domain = slip.SlipPosterior(fit.solution), fit.domain
    table = xr.concat([_triangles(posterior, domain, *pair) for pair in pairs], "triangle")
    per_metre = RIGIDITY * MOTIONS[domain.units].metres
    variance = sum(_potency_variance(posterior, *pair) for pair in pairs)
    notes = [note for mesh in meshes(fit.solution.model) for note in mesh.notes]
    return table.assign_attrs(
        moment_deficit_rate=per_metre * float(table["area"] @ table["slip_deficit_rate"]),
        moment_deficit_rate_std=per_metre * variance**0.5,
        moment_units=moment_units(domain.units),
        explained=posterior.explained(*(term for term, _ in pairs)),
        notes=" ".join([*notes, *posterior.cautions()]),
    )


def _triangles(
    posterior: slip.SlipPosterior, domain: Domain, term: SlipMotion, estimate: InterfaceSlip
) -> xr.Dataset:
    mesh = estimate.megathrust
    parts = [
        posterior.of_sums(term, [mesh.basis[some]], mesh.middles[some])
        for some in batches(len(mesh.depth), 1000)
    ]
    mean, variance, doubt = (np.concatenate(own, axis=None) for own in zip(*parts, strict=True))
    remoteness = KDTree(domain.positions).query(mesh.middles.position)[0] / (
        _REACH + 2 * mesh.depth
    )
    is_seen = (remoteness < 1) & (variance < _SEEN**2 * np.sum(mesh.basis**2, axis=1))
    doubt += _DETAIL * remoteness.clip(0, 1) ** 2
    coupling, std = coupling_moments(mesh.expected + mean, variance + doubt)
    variables: dict[str, Any] = {
        "depth": (mesh.depth, {"units": "m", "positive": "down"}),
        "slip_deficit_rate": (mesh.rate * coupling, {"units": domain.units}),
        "slip_deficit_rate_std": (mesh.rate * std, {"units": domain.units}),
        "coupling": (coupling, {"units": "1"}),
        "coupling_std": (std, {"units": "1"}),
        "seen": (is_seen,),
        "area": (mesh.area, {"units": "m2"}),
        "interface": (np.full(len(std), mesh.name),),
        "number": (mesh.numbers,),
    }
    places = point_coordinates(domain.surface, "triangle", *domain.coordinates(mesh.middles)[:2])
    return xr.Dataset({name: ("triangle", *own) for name, own in variables.items()}, places)


def _potency_variance(
    posterior: slip.SlipPosterior, term: SlipMotion, estimate: InterfaceSlip
) -> float:
    """The variance of the sum of area × deficit over an interface."""
    mesh = estimate.megathrust
    sums = mesh.rate * mesh.area @ estimate.linearised.design
    middle = mesh.surface.sites_at(mesh.middles.position.mean(axis=0, keepdims=True))
    _, variance, doubt = posterior.of_sums(term, [sums[None]], middle)
    return (variance + doubt).item()
