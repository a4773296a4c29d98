"""Names for the types that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Indices = NDArray[np.intp]
#: Easting, northing and perhaps height, or longitude, latitude and perhaps height.
Coordinates = tuple[Array, ...]
#: What is asked of a field at a site: ``"east"``, its derivative ``"east/north"``, ``"geoid"``.
Channels = tuple[str, ...]
