"""Maps of active faults, as they are published."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._wording import listed
from ...geodesy.surface import Surface
from ...model.faults.fault import Fault
from .placing import MARGIN, Placement, Region
from .properties import MISPRINTS, choose_columns, is_fold, is_megathrust, make_fault, stated_values
from .rates import is_rate_table, other_half, with_rates
from .sources import FORMS, Layer, is_path, read_layers

FAR = f"more than {MARGIN / 1000:g} km from the network"
MEGATHRUST = "left out, as subduction interfaces, whose surfaces interfaces= (--interface) takes"


def read_fault_map(
    source: Any, surface: Surface, region: Region, fields: Mapping[str, Any] | None = None
) -> tuple[list[Fault], list[str]]:
    """The faults in and near a network, in its coordinates, and sentences on what was read.

    Parameters
    ----------
    source
        A path, GeoJSON as text or as a mapping, a GeoDataFrame, or a list of these. A table of
        rates among them is joined to the maps by ``FaultID``.
    surface
        The plane or sphere of the data.
    region
        West, east, south and north of the data, as ``surface.region`` gives them.
    fields
        The map's own field for any property, such as ``{"dip": "DIP_ANGLE"}``. None in place of a
        field leaves that property unread, and a number gives it to every fault.
    """
    notes: list[str] = []
    faults = []
    for layer in _trace_layers(source, notes):
        faults += _read_faults(layer, surface, region, fields or {}, notes)
    if not faults and not any(MEGATHRUST in note for note in notes):
        raise ValueError(
            f"The fault map misses the network, which spans {region[0]:g} to {region[1]:g} and "
            f"{region[2]:g} to {region[3]:g}. {' '.join(notes)} Check the CRS of both, and that "
            "longitude or easting comes first."
        )
    return faults, notes


def _trace_layers(source: Any, notes: list[str]) -> list[Layer]:
    """The one layer of traces in each source, with the rates of any separate table."""
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise ValueError(f"The list of fault maps is empty. {FORMS}")
    layers = [layer for each in sources for layer in _useful_layers(each, notes)]
    if len(layers) == 1 and is_path(sources[0]):
        layers += other_half(Path(sources[0]).expanduser(), layers[0], notes)
    notes += [note for layer in layers for note in layer.notes]
    tables = [layer for layer in layers if is_rate_table(layer)]
    maps = [layer for layer in layers if layer not in tables]
    if len(tables) > 1:
        raise ValueError(f"{listed(t.name for t in tables)} are all tables of rates. Give one.")
    if not maps and not tables[0].has_lines:
        raise ValueError(f"{tables[0].name} has rates but no lines. Give the traces with it.")
    return [with_rates(layer, tables[0], notes) if tables else layer for layer in maps] or tables


def _useful_layers(source: Any, notes: list[str]) -> list[Layer]:
    layers = read_layers(source)
    useful = [layer for layer in layers if layer.has_lines or is_rate_table(layer)]
    if not useful:
        held = (
            f"{_name(row.number, stated_values(row.properties, columns))} is {row.kind}"
            for layer in layers
            for columns in [choose_columns(layer.columns, {})]
            for row in layer.features
        )
        raise ValueError(
            f"There are no lines in {source if is_path(source) else 'the fault map'}: "
            f"{listed(held, 3) or 'it has no features'}. Give each fault as a line with a length. "
            "Polygons can be given as blocks."
        )
    if len(maps := [layer.name for layer in useful if not is_rate_table(layer)]) > 1:
        raise ValueError(f"{source} has several layers of lines. Give one of {listed(maps, 30)}.")
    if others := [layer.name for layer in layers if layer not in useful]:
        notes.append(f"Layers without lines were not read: {listed(others)}.")
    return useful


def _read_faults(
    layer: Layer, surface: Surface, region: Region, fields: Mapping[str, Any], notes: list[str]
) -> list[Fault]:
    columns, placement = choose_columns(layer.columns, fields), Placement(layer, surface, region)
    faults, remarks, used = [], defaultdict(list), Counter[tuple[str, str]]()
    constants = {key: ("", str(v)) for key, v in fields.items() if isinstance(v, int | float)}
    for feature, traces in zip(layer.features, placement.traces, strict=True):
        stated = stated_values(feature.properties, columns) | constants
        name = _name(feature.number, stated)
        if not feature.lines:
            remarks["left out, with no line"].append(name)
        elif not traces:
            remarks[f"left out, {FAR}"].append(name)
        elif is_fold(stated.get("slip_type", ("", ""))[1]):
            remarks["left out, as folds and not faults"].append(name)
        elif is_megathrust(stated):
            remarks[MEGATHRUST].append(name)
        else:
            try:
                fault = make_fault(name, traces, stated)
            except ValueError as error:
                raise ValueError(
                    f"{error} It is feature {feature.number} of {layer.name}."
                ) from None
            if fault.dip_direction is not None:
                azimuth = placement.grid_azimuth(fault.dip_direction, traces[0][0])
                fault = replace(fault, dip_direction=azimuth)
            faults.append(fault)
            used.update((key, column) for key, (column, _) in stated.items())
            for _, text in stated.values():
                if text in MISPRINTS:
                    remarks[f"with {text} read as {MISPRINTS[text]}"].append(name)
    moved = f", transformed from {placement.source.name}" if placement.source else ""
    notes.append(
        f"Faults read from {layer.name}: {len(faults):,} of {len(layer.features):,}{moved}."
    )
    for why, names in remarks.items():
        notes.append(
            f"{len(names):,} {why}{', such as' if names[3:] else ':'} {listed(names[:3])}."
        )
    if faults:
        notes.append(_fields_note(used, columns, faults))
    return faults


def _name(number: int, stated: Mapping[str, tuple[str, str]]) -> str:
    return stated["name"][1] if "name" in stated else f"feature {number}"


def _fields_note(
    used: Counter[tuple[str, str]], columns: Mapping[str, list[str]], faults: list[Fault]
) -> str:
    """Which field gave each property, to how many faults, and what they still lack."""
    fields = [
        f"{column}{'' if column == key else f' as {key}'} ({used[key, column]:,})"
        for key in columns
        if key != "id"
        for column in columns[key]
        if used[key, column]
    ]
    lacking = [
        f"{count:,} have no {key}"
        for key in ("dip", "rake", "slip_rate")
        if (count := sum(getattr(fault, key) is None for fault in faults))
    ]
    return "; ".join([f"Fields used: {', '.join(fields) or 'none'}", *lacking]) + "."
