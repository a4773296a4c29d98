"""Which values differ from zero by more than their uncertainty."""

from typing import Any

import numpy as np
from scipy.special import chdtri

# These are extremes over several noisy components, so noise alone moves them away from zero.
# Each is tested as the length of a vector of this many: noise then passes at the stated rate.
_COMPONENTS = {"max_shear": 2, "gamma": 2, "second_invariant": 3, "e1": 2, "e2": 2}
_COMPONENTS |= {"principal_1": 3, "principal_3": 3}


def chi_radius(confidence: float, dimensions: int) -> float:
    """The radius, in standard deviations, of the ball that holds this much probability."""
    if not 0 < confidence < 1:
        raise ValueError(f"confidence is a probability such as 0.95, not {confidence}.")
    return float(np.sqrt(chdtri(dimensions, 1 - confidence)))


def detection_limit(source: Any, name: str, confidence: float | None) -> np.ndarray:
    """The least size at which a variable differs from zero; 0 if it has no uncertainty."""
    if confidence is None or f"{name}_std" not in source or name.startswith(("azimuth", "plunge")):
        return np.zeros(np.shape(source[name]))
    return chi_radius(confidence, _COMPONENTS.get(name, 1)) * np.asarray(source[f"{name}_std"])


def insignificant(source: Any, name: str, confidence: float | None) -> np.ndarray:
    """True where a variable cannot be told from zero."""
    return np.abs(np.asarray(source[name])) < detection_limit(source, name, confidence)
