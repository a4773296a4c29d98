"""Reading any field at sites or on a grid, where each kind of field has its own shortcut."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from .._typing import Array, Channels, Indices
from ..geodesy.projection import on_map
from ..geodesy.surface import Sites
from ..solvers.dense import Dense
from ..solvers.field import Field
from ..solvers.large.blend import Blend
from ..solvers.large.patches import Patches
from ..solvers.networks.surface_basis import BasisField
from ..solvers.solution import Expansion
from .grid_covariance import doubtful_nodes, lattice_covariance
from .grid_mean import fast_mean
from .nodes import Nodes

Where = Sites | Nodes

#: Above this many rows of data, the uncertainty of a large grid is taken from local patches.
_ROWS_FOR_LOCAL_ERRORS = 2000


class Composite(Field):
    """A field made of others. It reads them with the functions below, so it takes nodes too."""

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
    if isinstance(field, Expansion) and not where.exact and min(where.shape) >= 48:
        pairs = np.prod(where.shape) * sum(len(sources.sites) for sources in field.sources)
        if pairs >= 2e7:  # a smaller sum is done before the tiles are set up
            return fast_mean(field, where, channels)
    # Patches are visited once for each batch, so they get all the nodes in one.
    size = int(np.prod(where.shape)) if isinstance(field, Blend) else 2**16
    return where.each(partial(field.mean, channels=channels), size)


def covariance_of(field: Field, where: Where, channels: Channels) -> Array:
    """The covariance of the channels' errors, (c, c, n) or (c, c, rows, columns)."""
    if isinstance(field, Composite):
        return field.covariance(where, channels)
    if isinstance(where, Sites):
        return field.covariance(where, channels)
    if isinstance(field, Blend):
        return _by_patch(field, where, channels)
    if isinstance(field, Dense) and _is_worth_interpolating(where):
        is_local = all(term.local for term in field.model.kernel.terms)
        if is_local and field.data.values.size > _ROWS_FOR_LOCAL_ERRORS:
            return _from_local_patches(field, where, channels)
        field = field.rounded()
    return _interpolated(field, where, channels)


def _is_worth_interpolating(nodes: Nodes) -> bool:
    return not nodes.exact and min(nodes.shape) >= 16 and len(nodes.wanted_indices()[0]) >= 4000


def _interpolated(field: Field, nodes: Nodes, channels: Channels) -> Array:
    covariance = partial(field.covariance, channels=channels)
    if isinstance(field, Expansion | BasisField) and _is_worth_interpolating(nodes):
        stations = field.data if isinstance(field, Expansion) else field.basis.nodes
        return lattice_covariance(covariance, nodes, stations.position)
    return nodes.each(covariance)


def _by_patch(field: Blend, nodes: Nodes, channels: Channels) -> Array:
    rows, columns = nodes.wanted_indices()
    work = partial(_in_patch, replace(nodes, wanted=None), channels, _is_worth_interpolating(nodes))
    shape = (len(channels),) * 2
    points, places = on_map(nodes.at(rows, columns))[0], np.column_stack([rows, columns])
    result = np.full(shape + nodes.shape, np.nan, np.float32)
    result[:, :, rows, columns] = field.blend(points, places, shape, work, "Uncertainty")
    return result


def _in_patch(
    nodes: Nodes, channels: Channels, is_large: bool, patch: Dense, places: Indices
) -> Array:
    """The covariance at some nodes, each of which is a row and a column."""
    is_rounded = is_large and len(places) * len(channels) > patch.data.values.size
    compute = partial(_interpolated, patch.rounded() if is_rounded else patch, channels=channels)
    return nodes.around(places[:, 0], places[:, 1], compute).astype(np.float32)


def _from_local_patches(field: Dense, nodes: Nodes, channels: Channels) -> Array:
    """Patches know too little of the trend, so far from the data the dense solution is asked."""
    result = _by_patch(Patches(field.model, field.data), nodes, channels)
    doubtful = doubtful_nodes(result, partial(field.covariance, channels=channels), nodes)
    if doubtful.any():
        exact = _interpolated(field, replace(nodes, wanted=doubtful), channels)
        result[..., doubtful] = exact[..., doubtful]
    return result
