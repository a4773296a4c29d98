"""Maps of active faults, as they are published."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._wording import listed, warn
from ...geodesy.surface import Surface
from ...model.faults.fault import Fault
from ...model.faults.system import DEEPEST
from .fields import choose_columns, resembles
from .placing import MARGIN, Placement, Region, up_to_surface, without_strays
from .properties import Properties, Stated, is_fold, is_megathrust, stated_values, text_of
from .rates import is_rate_table, other_half, with_rates
from .repeats import drawn_alike
from .sources import FORMS, UNREADABLE, Feature, Layer, is_path, read_layers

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
    layer = without_strays(layer, surface)
    columns, placement = choose_columns(layer.columns, fields), Placement(layer, surface, region)
    constants = {key: ("", str(v)) for key, v in fields.items() if isinstance(v, int | float)}
    properties, kept = Properties(layer.name), []
    for feature, traces in zip(layer.features, placement.traces, strict=True):
        stated = {**stated_values(feature.properties, columns), **constants}
        name = _name(feature.number, stated)
        if why := _why_left_out(feature, traces, stated):
            properties.remarks[why].append(name)
        else:
            kept.append((feature, name, traces, stated, properties.numbers(name, stated)))
    properties.mend_units([row[-1] for row in kept])
    faults = drawn_alike([properties.fault(*row[1:]) for row in kept])
    properties.refuse_if_impossible()
    for number, (fault, (*_, numbers)) in enumerate(zip(faults, kept, strict=True)):
        if fault.dip_direction is not None:
            azimuth = placement.grid_azimuth(fault.dip_direction, fault.traces[0][0])
            fault = replace(fault, dip_direction=azimuth)
        if 0 < (depth := numbers.get("upper_depth", 0)) < DEEPEST and fault.assumed_dip < 90:
            fault = up_to_surface(fault, depth, surface)
            properties.remarks["buried, and carried up their dip to the surface"].append(fault.name)
        if fault.dip is None and fault.assumed_dip < 89:
            properties.remarks["with a dip assumed from their rake"].append(fault.name)
        if fault.lacks_side:
            properties.remarks["dipping to an unknown side"].append(fault.name)
        faults[number] = fault
    moved = f", transformed from {placement.source.name}" if placement.source else ""
    notes.append(
        f"Faults read from {layer.name}: {len(faults):,} of {len(layer.features):,}{moved}."
    )
    for why, names in properties.remarks.items():
        notes.append(
            f"{len(names):,} {why}{', such as' if names[3:] else ':'} {listed(names[:3])}."
        )
    if faults:
        notes.append(_fields_note(properties.used, faults))
        _warn_of_unused(layer, [row[0] for row in kept], faults, properties.used, fields)
    return faults


def _why_left_out(feature: Feature, traces: Sequence[Any], stated: Stated) -> str | None:
    if not feature.lines:
        return f"left out, with {'a bad coordinate' if feature.kind == UNREADABLE else 'no line'}"
    if not traces:
        return f"left out, {FAR}"
    if is_fold(stated):
        return "left out, as folds and not faults"
    return MEGATHRUST if is_megathrust(stated) else None


def _warn_of_unused(
    layer: Layer,
    features: Sequence[Feature],
    faults: Sequence[Fault],
    used: Mapping[tuple[str, str], int],
    fields: Mapping[str, Any],
) -> None:
    """Name each field that may hold a dip, a rake or a rate which its faults are left without."""
    unused: dict[str, str] = {}
    for column in set(layer.columns) - {column for _, column in used}:
        if (key := resembles(column)) and key not in fields:
            pairs = zip(features, faults, strict=True)
            if any(
                text_of(row.properties.get(column)) and getattr(f, key) is None for row, f in pairs
            ):
                unused[column] = key
    if unused:
        option = {unused[min(unused)]: min(unused)}
        warn(
            f"These fields of {layer.name} look like a dip, a rake or a rate, and were not used: "
            f"{listed(sorted(unused))}. To use one, give fault_fields={option}."
        )


def _name(number: int, stated: Stated) -> str:
    labels = (stated[key][1].removesuffix(".0") for key in ("name", "id") if key in stated)
    return next(labels, f"feature {number}")


def _fields_note(used: Mapping[tuple[str, str], int], faults: list[Fault]) -> str:
    """Which field gave each property, to how many faults, and what they still lack."""
    fields = [
        f"{column}{'' if column == key else f' as {key}'} ({count:,})"
        for (key, column), count in used.items()
        if column and key != "id"
    ]
    lacking = [
        f"{count:,} have no {key}"
        for key in ("dip", "rake", "slip_rate")
        if (count := sum(getattr(fault, key) is None for fault in faults))
    ]
    return "; ".join([f"Fields used: {', '.join(fields) or 'none'}", *lacking]) + "."
