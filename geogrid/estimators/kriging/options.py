"""What the user has fixed of a kriging model, in the form that the fit takes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from ...model.data import Noise
from ...model.kernels.base import Kernel
from ...model.kernels.description import described
from .outliers import Records

#: The parameters that a grid's attributes hold as lists, and what another list may have meant.
_LISTS = {
    "kernel": "Add kernels with +.",
    "robust": "To leave stations out, give them a weight of zero.",
}


@dataclass(frozen=True)
class Options:
    """See the parameters of :class:`geogrid.Kriging`."""

    kernel: Kernel | None
    trend: Any
    noise_scale: Any
    noise_floor: Any
    robust: Any
    slip_directions: Any
    solver: str
    fault_map: Any
    fault_fields: Any
    track_errors: Any
    interfaces: list[Any]

    @classmethod
    def of(cls, estimator: Any) -> Options:
        given = {item.name: getattr(estimator, item.name) for item in fields(cls)}
        for name, advice in _LISTS.items():
            value = given[name]
            if isinstance(value, list) and not all(isinstance(item, Mapping) for item in value):
                raise ValueError(f"As a list, {name} holds the records of a fitted model. {advice}")
        if isinstance(given["kernel"], list):
            given["kernel"] = described(given["kernel"])
        if given["track_errors"] == "auto":
            given["track_errors"] = given["kernel"] is None
        interfaces = given["interfaces"] or []
        given["interfaces"] = interfaces if isinstance(interfaces, list | tuple) else [interfaces]
        return cls(**given)

    @property
    def outliers(self) -> Records:
        """The outliers that were given, and need not be found."""
        return self.robust if isinstance(self.robust, list) else []

    def noise_by_group(self, groups: Iterable[str]) -> tuple[dict[str, float], dict[str, float]]:
        """The noise scales and the noise floors that were given."""
        groups = list(groups)
        return (
            _by_group(self.noise_scale, "noise_scale", groups),
            _by_group(self.noise_floor, "noise_floor", groups),
        )

    def noise_so_far(self, groups: Iterable[str]) -> dict[str, Noise]:
        """The noise that was given, with 1 for what is still to be estimated."""
        groups = list(groups)
        scales, floors = self.noise_by_group(groups)
        return {group: Noise(scales.get(group, 1), floors.get(group, 1)) for group in groups}

    def for_groups(self, groups: Iterable[str]) -> Options:
        """The same options, for a part of the data that has only these noise groups."""
        kept = {
            name: {group: given[group] for group in groups if group in given}
            for name in ("noise_scale", "noise_floor")
            if isinstance(given := getattr(self, name), Mapping)
        }
        return replace(self, **kept)  # type: ignore[arg-type]


def _by_group(given: Any, name: str, groups: list[str]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(groups, float(given))
    valid = all(isinstance(value, Real) and 0 <= float(value) < np.inf for value in given.values())
    if set(given) - set(groups) or not valid:
        raise ValueError(f"{name}={given} must give numbers of 0 or more for some of {groups}.")
    return dict(given)
