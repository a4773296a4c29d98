"""Random draws of a field from its posterior."""

from numbers import Integral
from typing import Any

import numpy as np

from .._runtime import require_memory
from .._typing import Array, Channels
from ..geodesy.surface import Sites
from ..solvers.field import Field


def draw(field: Field, sites: Sites, channels: Channels, size: int, generator: Any) -> Array:
    """Draw ``size`` joint posterior samples, (size, c, n). They are NaN where the mean is NaN."""
    if not (isinstance(size, Integral) and size >= 1):
        raise ValueError(f"size={size!r} is the number of draws. Give 1 or more.")
    count = len(channels) * len(sites)
    require_memory(40.0 * count**2, f"Drawing at {len(sites):,} points", "Use fewer.")
    mean, covariance = field.mean(sites, channels), field.joint_covariance(sites, channels)
    return normal_draws(mean, covariance, size, generator)


def normal_draws(mean: Array, covariance: Array, size: int, generator: Any) -> Array:
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
    # Use the symmetric square root, which does not depend on the eigenvectors' signs. Those differ
    # between machines, and one seed should give the same draws on all.
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return mean + (generator.normal(size=(size, mean.size)) @ root).reshape(size, *mean.shape)
