"""Traces that a map draws twice, or in opposite directions."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely

from ..._typing import Array
from ..._wording import listed
from ...geodesy.surface import EARTH_RADIUS, Surface
from ...model.faults.fault import PROPERTIES, Fault

#: Metres. Traces that run closer than this are the same to any network.
_SAME = 300.0
#: A shared stretch is a repeat, and no crossing or junction, if it is so many metres long or is
#: this share of its trace.
_LONG, _MOST = 5e3, 0.8


def without_repeats(faults: Sequence[Fault], surface: Surface, notes: list[str]) -> list[Fault]:
    """Each stretch of trace once, on the fault of which the map says most."""
    unit = np.radians(EARTH_RADIUS) if surface.geographic else surface.unit
    parts = [(n, part) for n, f in enumerate(faults) for t in f.traces for part in _one_way(t)]
    lines = np.array([shapely.linestrings(unit * part) for _, part in parts])
    known = [sum(getattr(faults[n], key) is not None for key in PROPERTIES) for n, _ in parts]
    has_rate = [bool(faults[n].slip_rate) for n, _ in parts]
    order = np.lexsort([-shapely.length(lines).round(), -np.array(known), ~np.array(has_rate)])
    rank, tree, changed = np.argsort(order), shapely.STRtree(lines), set()
    for index in order:
        near = tree.query(lines[index], "dwithin", _SAME)
        for other in lines[near[rank[near] < rank[index]]]:
            band, line = shapely.buffer(other, _SAME), lines[index]
            if shapely.intersection(line, band).length > min(_LONG, _MOST * line.length):
                left = shapely.get_parts(shapely.difference(line, band))
                lines[index] = shapely.MultiLineString(list(left[shapely.length(left) > 3 * _SAME]))
                changed.add(parts[index][0])
    traces: dict[int, list[Array]] = {number: [] for number in changed}
    for (number, _), line in zip(parts, lines, strict=True):
        if number in changed:
            traces[number] += [shapely.get_coordinates(p) / unit for p in shapely.get_parts(line)]
    if changed:
        names = listed((faults[number].name for number in sorted(changed)), 3)
        notes.append(f"{len(changed):,} repeat all or part of a trace, which counts once: {names}.")
    kept = ((fault, traces.get(number, fault.traces)) for number, fault in enumerate(faults))
    return [replace(fault, traces=tuple(own)) for fault, own in kept if own]


def _one_way(trace: Array) -> list[Array]:
    """The parts of a trace between the vertices at which it turns back on itself."""
    trace = trace[np.append(True, np.diff(trace, axis=0).any(axis=1))]
    steps = np.diff(trace @ [1, 1j])
    turns = [0, *np.flatnonzero(abs(np.angle(steps[1:] / steps[:-1])) > 3) + 1, len(steps)]
    return [trace[first : last + 1] for first, last in pairwise(turns)]


def drawn_alike(faults: Sequence[Fault]) -> list[Fault]:
    """With no side stated, the parts of one name all run as the longest does, to dip one way."""
    longest: dict[str, complex] = {}
    for fault in faults:
        chords = [_chord(trace) for trace in fault.traces]
        longest[fault.name] = max(longest.get(fault.name, 0), *chords, key=abs)

    def turned(fault: Fault) -> Fault:
        way = np.conj(longest[fault.name])
        traces = (t[::-1] if (_chord(t) * way).real < 0 else t for t in fault.traces)
        return replace(fault, traces=tuple(traces))

    return [turned(fault) if fault.lacks_side else fault for fault in faults]


def _chord(trace: Array) -> complex:
    return complex(*(trace[-1] - trace[0]))
