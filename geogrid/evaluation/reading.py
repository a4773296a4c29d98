"""Reading any field, at sites or on the nodes of a grid."""

from __future__ import annotations

from abc import abstractmethod

from .._typing import Array, Channels
from ..geodesy.surface import Sites
from ..solvers.field import Field
from ..solvers.grids.nodes import Nodes
from ..solvers.grids.shortcuts import grid_covariance, grid_mean

Where = Sites | Nodes


class Composite(Field):
    """A field made of others. It takes nodes too, and hands them on to its parts' shortcuts."""

    @abstractmethod
    def mean(self, where: Where, channels: Channels) -> Array: ...

    @abstractmethod
    def covariance(self, where: Where, channels: Channels) -> Array: ...


def mean_of(field: Field, where: Where, channels: Channels) -> Array:
    """The estimate of each channel, (c, n) at sites or (c, rows, columns) on a grid."""
    if isinstance(field, Composite):
        return field.mean(where, channels)
    if isinstance(where, Sites):
        return field.mean(where, channels)
    return grid_mean(field, where, channels)


def covariance_of(field: Field, where: Where, channels: Channels) -> Array:
    """The covariance of the channels' errors, (c, c, n) or (c, c, rows, columns)."""
    if isinstance(field, Composite):
        return field.covariance(where, channels)
    if isinstance(where, Sites):
        return field.covariance(where, channels)
    return grid_covariance(field, where, channels)
