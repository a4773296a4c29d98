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
    """Give a draft path to write to, which becomes `path` only if the block succeeds.

    The block must close the draft and read it back, since GDAL, Pillow and other libraries can
    pass over a write that failed.
    """
    check_writable(path)
    target = path.resolve()
    with _explained(path), tempfile.TemporaryDirectory("", ".geogrid-", target.parent) as folder:
        draft, earlier = Path(folder, f"draft{path.suffix}"), Path(folder, "earlier")
        _draft_folders.add(folder)
        try:
            yield draft
            _flush(draft)
            if target.is_dir():  # one rename cannot replace a folder
                target.rename(earlier)
            elif target.exists() and draft.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
            _draft_folders.discard(folder)
        finally:
            if earlier.exists() and not target.exists():
                earlier.rename(target)


def write_bytes(content: bytes, path: Path) -> None:
    """Replace a file by one that was made in memory."""
    with replacing(path) as draft:
        draft.write_bytes(content)
        confirm(draft.read_bytes() == content)


def confirm(is_same: bool) -> None:
    """Refuse a draft that differs from what was written to it."""
    if not is_same:
        raise OSError("it does not read back as it was written")


def _flush(draft: Path) -> None:
    """A network disk may report that it is full only when the data are sent to it."""
    for part in filter(Path.is_file, [draft, *draft.rglob("*")]):
        with part.open("rb+") as file:
            os.fsync(file.fileno())


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as RuntimeError
        cause = getattr(error, "strerror", None) or error.__cause__ or error
        raise OSError(
            f"Could not write {path} ({cause}). Check the space on that disk; "
            "no earlier file was changed."
        ) from error


def discard_drafts() -> None:
    """Remove every unfinished draft, in a process that is about to end without unwinding."""
    for folder in map(Path, _draft_folders.copy()):
        if not (folder / "earlier").exists():  # That could be the only copy of an earlier result.
            shutil.rmtree(folder, ignore_errors=True)
