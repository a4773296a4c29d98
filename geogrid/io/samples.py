"""The cache of the files that geogrid downloads."""

import os
from pathlib import Path

import pooch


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


def fetch_sample(file: str) -> Path:
    """The path of a file of the registry, which is downloaded if it is not in the cache."""
    cache = open_cache()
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
