"""Writes that either finish or leave everything as it was."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

#: The folders of the drafts that have not been finished.
_draft_folders: set[str] = set()


def check_writable(path: Path) -> None:
    """Raise now the error that writing to `path` would raise later."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path.name}: there is no folder {path.parent}.")
    if path.is_dir():
        markers = ("zarr.json", ".zgroup")
        if path.suffix.lower() != ".zarr" or not any((path / m).exists() for m in markers):
            raise IsADirectoryError(f"Cannot write {path}: it is a folder. Choose another name.")
    elif path.exists() and not path.is_file():
        raise OSError(f"Cannot write {path}: it is not an ordinary file. Choose another name.")
    for place in (path.parent, path):
        if place.exists() and not os.access(place, os.W_OK):
            raise PermissionError(f"Cannot write {path.name}: {place} is read-only.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft path to write to, which becomes `path` only if the block succeeds."""
    check_writable(path)
    target = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".geogrid-", dir=target.parent) as folder:
        draft, earlier = Path(folder, f"draft{path.suffix}"), Path(folder, "earlier")
        _draft_folders.add(folder)
        try:
            yield draft
            if target.is_dir():  # one rename cannot replace a folder
                target.rename(earlier)
            elif target.exists() and draft.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
            _draft_folders.discard(folder)
        except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as RuntimeError
            cause = getattr(error, "strerror", None) or error
            raise OSError(
                f"Could not write {path} ({cause}). Check the space on that disk; "
                "no earlier file was changed."
            ) from error
        finally:
            if earlier.exists() and not target.exists():
                earlier.rename(target)


def discard_drafts() -> None:
    """Remove every unfinished draft, in a process that is about to end without unwinding."""
    for folder in map(Path, _draft_folders.copy()):
        if not (folder / "earlier").exists():  # That could be the only copy of an earlier result.
            shutil.rmtree(folder, ignore_errors=True)
