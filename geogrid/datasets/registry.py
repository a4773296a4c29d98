"""Find a sample file in the cache, or download it."""

import difflib
import os
from pathlib import Path

import pooch

# The file behind each name that `geogrid fetch` takes, beside the file names themselves.
SHORT_NAMES = {
    "iran": "khorrami_2019.raw",
    "california": "california-gps.csv.xz",
    "northern-california": "NorCal_stationvels.txt",
    "alpine-himalayan": "combined_vel_eura_clean_scaled.csv",
    "houston": "subsidence_rates_2019-2023.txt",
    "hungary": "geoid_eht2014.gtx",
}


def registry_path() -> Path:
    """The list of files, hashes and addresses: in the package, or at the top of a checkout."""
    here = Path(__file__).parent
    packaged = here / "data_registry.txt"
    return packaged if packaged.exists() else here.parents[1] / "data_registry.txt"


def open_cache() -> pooch.Pooch:
    """The cache, wherever the environment puts it at this moment."""
    folder = os.environ.get("GEOGRID_DATA_DIR") or pooch.os_cache("geogrid")
    cache = pooch.Pooch(Path(folder).expanduser().absolute(), base_url="", retry_if_failed=2)
    cache.load_registry(registry_path())
    return cache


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
    target = cache.abspath / file
    if target.exists():  # pooch would overwrite one that differs, which may be the user's own.
        if f"sha256:{pooch.file_hash(str(target))}" == cache.registry[file]:
            return target
        raise OSError(
            f"{target} is not the sample of that name: it has another checksum. It was left as it "
            "is. Move it away, or set GEOGRID_DATA_DIR to another folder, and fetch again."
        )
    try:
        return Path(cache.fetch(file))
    except (OSError, ValueError) as error:  # pooch raises ValueError for a wrong hash
        if isinstance(error, ValueError):
            cause = "what arrived has the wrong checksum"
        elif error.errno and error.filename:
            cause = f"{cache.abspath} is not writable"
        elif (response := getattr(error, "response", None)) is not None:
            cause = f"the server answered {response.status_code}"
        else:
            cause = "no connection"
        raise OSError(
            f"Could not download {file} from {cache.get_url(file)} ({cause}). Put a copy at "
            f"{target}, or set GEOGRID_DATA_DIR to a folder that has one."
        ) from error
