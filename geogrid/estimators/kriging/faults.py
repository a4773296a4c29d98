"""A fault map in a fit: reading it, and recording what was estimated."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import xarray as xr

from ..._runtime import require_memory
from ..._wording import warn
from ...contract.domain import Domain
from ...contract.fit import ModelFit
from ...io.faults import read_fault_map
from ...io.faults.repeats import without_repeats
from ...io.faults.sources import is_path
from ...model.data import Data, Model
from ...model.faults.crustal import CrustalSlip
from ...model.faults.fault import from_geojson, to_geojson
from ...model.faults.sections import FaultSections
from ...model.faults.slip import Slip, SlipMotion
from ...model.faults.system import FaultSystem
from ...solvers.sampling import spacing
from . import slip
from .options import Options
from .rates import rate_table

#: Slip may change along a fault as finely as the stations can see, down to two locking depths.
_SPACINGS_A_SECTION, _SHORTEST_SECTION = 1.5, 25e3
#: The arrays of an estimate, as a grid's attributes hold them.
_OF_SYSTEM = "distance", "is_open"
_OF_SLIP = "estimate", "precision", "shift", "creep_rms", "is_locked"


def read(options: Options, domain: Domain, data: Data, unit: float) -> Slip | SlipMotion | None:
    """The slip of a map; or the whole term, from the record of an earlier fit."""
    source, surface = options.fault_map, domain.surface
    if isinstance(source, Mapping) and "fitted" in source:
        faults, notes, fitted = from_geojson(source), list[str](), source["fitted"]
        if "estimates" in fitted:  # Older records hold only weights, which gave wrong rates.
            sections = FaultSections(surface, faults, fitted["section length"])
            arrays: Any = (np.array(fitted[name]) for name in _OF_SYSTEM)
            system = FaultSystem(sections, notes, unit, fitted["spread"], *arrays)
            return slip.recorded_term(CrustalSlip.first(system), fitted)
    else:
        faults, notes = read_fault_map(
            source, surface, cast(Any, domain.region), options.fault_fields
        )
    if not faults:
        warn(f"The fault map adds nothing. {' '.join(notes)}")
        return None
    faults = without_repeats(faults, surface, notes)
    sections = FaultSections(
        surface, faults, max(_SPACINGS_A_SECTION * spacing(data), _SHORTEST_SECTION)
    )
    require_memory(
        500.0 * len(sections) ** 2,
        f"The slip of {len(faults):,} faults",
        "Fit one region at a time, or leave the minor faults out of the map.",
    )
    spread = slip.spread(data, domain.components)
    return CrustalSlip.first(FaultSystem.around(sections, notes, data.position, unit, spread))


def _term(model: Model) -> tuple[SlipMotion, CrustalSlip] | None:
    terms = model.of_kind(SlipMotion)
    return next(((t, t.reported) for t in terms if isinstance(t.reported, CrustalSlip)), None)


def fitted_map(model: Model) -> dict[str, Any] | None:
    """GeoJSON that gives the model's slip term again, with nothing left to estimate."""
    if not (found := _term(model)):
        return None
    term, system = found[0], found[1].system
    fitted = {"section length": system.sections.size, "spread": system.spread}
    fitted |= {name: getattr(system, name).tolist() for name in _OF_SYSTEM}
    return to_geojson(system.sections.faults) | {
        "fitted": fitted | slip.term_record(term, _OF_SLIP)
    }


def stored_settings(source: Any, model: Model) -> dict[str, Any]:
    """For a saved model: of a map that is no file, only the faults that the fit used."""
    sources = source if isinstance(source, list | tuple) else [source]
    if not (found := _term(model)) or all(map(is_path, sources)):
        return {}
    return {"fault_map": to_geojson(found[1].system.sections.faults), "fault_fields": None}


def slip_table(fit: ModelFit) -> xr.Dataset:
    """See :meth:`geogrid.Kriging.fault_slip`."""
    if not (found := _term(fit.solution.model)):
        raise ValueError("This model has no faults. Give fault_map=; for blocks, use slip().")
    return rate_table(slip.SlipPosterior(fit.solution), *found, fit.domain)
