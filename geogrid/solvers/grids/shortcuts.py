"""The choice of the quickest way to a grid, by the solver and by the size of the work."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Array, Channels, Indices
from ...model.functional import Functional
from ..dense import Dense
from ..field import Field
from ..large.blend import Blend
from ..large.patches import Patches
from ..large.two_level import TwoLevel
from ..networks.surface_basis import BasisField
from ..solution import Expansion
from .covariance import lattice_covariance
from .mean import fast_mean
from .nodes import Nodes

#: Above this many rows of data, the uncertainty of a large grid is taken from local patches.
_ROWS_FOR_LOCAL_ERRORS = 2000


def grid_mean(field: Field, nodes: Nodes, channels: Channels) -> Array:
    """The estimate of each channel, (c, rows, columns)."""
    if isinstance(field, TwoLevel):
        return grid_mean(field.coarse, nodes, channels) + grid_mean(field.fine, nodes, channels)
    is_smooth = nodes.is_smooth and not nodes.exact
    if isinstance(field, Expansion) and is_smooth and min(nodes.shape) >= 48:
        pairs = np.prod(nodes.shape) * sum(len(sources.sites) for sources in field.sources)
        if pairs >= 2e7:  # For fewer pairs, the direct sum is quicker than setting up the tiles.
            return fast_mean(field, nodes, channels)
    # Every batch of nodes visits the patches again, so they get all the nodes in one batch.
    size = int(np.prod(nodes.shape)) if isinstance(field, Blend) else 2**16
    return nodes.each(partial(field.mean, channels=channels), size)


def grid_covariance(field: Field, nodes: Nodes, channels: Channels) -> Array:
    """The covariance of the channels' errors, (c, c, rows, columns)."""
    if isinstance(field, TwoLevel):
        coarse, fine = (grid_covariance(f, nodes, channels) for f in (field.coarse, field.fine))
        return coarse + fine
    if isinstance(field, Blend):
        return _by_patch(field, nodes, channels)
    if isinstance(field, Dense) and is_worth_interpolating(nodes):
        field, is_local = field.rounded(), all(term.local for term in field.model.kernel.terms)
        if is_local and field.data.values.size > _ROWS_FOR_LOCAL_ERRORS:
            return _from_local_patches(field, nodes, channels)
    return _interpolated(field, nodes, channels)


def is_worth_interpolating(nodes: Nodes) -> bool:
    return not nodes.exact and min(nodes.shape) >= 16 and len(nodes.wanted_indices()[0]) >= 4000


def _interpolated(field: Field, nodes: Nodes, channels: Channels) -> Array:
    covariance = partial(field.covariance, channels=channels)
    if isinstance(field, Expansion | BasisField) and is_worth_interpolating(nodes):
        stations = field.data if isinstance(field, Expansion) else field.basis.nodes
        return lattice_covariance(covariance, nodes, stations.position)
    return nodes.each(covariance)


def _by_patch(field: Blend, nodes: Nodes, channels: Channels) -> Array:
    rows, columns = nodes.wanted_indices()
    work = partial(_in_patch, replace(nodes, wanted=None), channels, is_worth_interpolating(nodes))
    shape = (len(channels),) * 2
    where, places = Functional(nodes.at(rows, columns), ()), np.column_stack([rows, columns])
    result = np.full(shape + nodes.shape, np.nan, np.float32)
    result[:, :, rows, columns] = field.blend(where, places, shape, work, "Uncertainty")
    return result


def _in_patch(
    nodes: Nodes, channels: Channels, is_large: bool, patch: Dense, places: Indices
) -> Array:
    """The covariance at some nodes, which ``places`` gives by row and column."""
    is_rounded = is_large and len(places) * len(channels) > patch.data.values.size
    compute = partial(_interpolated, patch.rounded() if is_rounded else patch, channels=channels)
    return nodes.around(places[:, 0], places[:, 1], compute).astype(np.float32)


def _from_local_patches(field: Dense, nodes: Nodes, channels: Channels) -> Array:
    """The detail comes from patches. What the distant data add to it is smooth."""
    guess = np.nan_to_num(_by_patch(Patches(field.model, field.data), nodes, channels), copy=False)
    covariance = partial(field.covariance, channels=channels)
    return lattice_covariance(covariance, nodes, field.data.position, guess)
