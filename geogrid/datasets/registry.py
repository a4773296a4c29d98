"""Find a sample file in the cache, or download it."""

import difflib
from pathlib import Path

from ..io.samples import fetch_sample, open_cache, registry_path

# The file behind each name that `geogrid fetch` takes, beside the file names themselves.
SHORT_NAMES = {
    "iran": "khorrami_2019.raw",
    "california": "california-gps.csv.xz",
    "northern-california": "NorCal_stationvels.txt",
    "alpine-himalayan": "combined_vel_eura_clean_scaled.csv",
    "houston": "subsidence_rates_2019-2023.txt",
    "hungary": "geoid_eht2014.gtx",
}


def fetch_file(name: str) -> Path:
    """Give the path of a sample file, downloading it if it is not in the cache.

    Parameters
    ----------
    name : str
        A file name from ``data_registry.txt``, or a short name: ``"iran"``, ``"california"``,
        ``"northern-california"``, ``"alpine-himalayan"``, ``"houston"`` or ``"hungary"``.

    Returns
    -------
    path : pathlib.Path
        The absolute path of the file in the cache, which is the folder ``GEOGRID_DATA_DIR`` if that
        environment variable is set.

    Raises
    ------
    OSError
        If the download fails three times. The message gives the address and where to put a copy.
        Also if a file of that name is in the cache and differs from the sample. It is left alone.
    """
    cache = open_cache()
    short_name = name.lower().replace("_", "-").removeprefix("fetch-")
    for ending in ("-gnss", "-subsidence", "-geoid"):  # as the functions are named
        short_name = short_name.removesuffix(ending)
    file = SHORT_NAMES.get(short_name, name)
    if file not in cache.registry:
        nearest = difflib.get_close_matches(name, cache.registry, cutoff=0)
        raise ValueError(
            f"There is no sample called {name!r}. Use one of {', '.join(SHORT_NAMES)}, "
            f"or a file name from {registry_path()}, such as {', '.join(nearest)}."
        )
    return fetch_sample(file)
