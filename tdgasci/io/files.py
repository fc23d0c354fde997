"""Writing files so that a failure destroys nothing."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py
from filelock import FileLock, Timeout

from tdgasci.errors import ConfigError, RunError

_SCRATCH = ".writing-"


def require_absent(folder: Path, names: Sequence[str]) -> None:
    if taken := [name for name in names if (folder / name).exists()]:
        raise ConfigError("--out", f"{folder / taken[0]} exists already. Choose another place, or pass --overwrite.")


def prepare_folder(folder: Path, names: Sequence[str], *, overwrite: bool) -> None:
    """Fail now, and not after the work, if files of these names could not be written there."""
    try:
        require_absent(folder, () if overwrite else names)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ConfigError("--out", f"cannot write to {folder} ({error.strerror}). Choose another folder.") from None


@contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Lock a folder for this block, or refuse if another run has it.

    The operating system holds the lock, so it ends with the process however that ends.
    """
    prepare_folder(folder, (), overwrite=True)
    try:
        lock = FileLock(folder / ".lock", blocking=False).acquire()
    except Timeout:
        raise ConfigError("--out", f"another run is writing to {folder}. Wait for it, or choose another.") from None
    with lock:
        for unfinished in folder.glob(f"{_SCRATCH}*"):
            shutil.rmtree(unfinished, ignore_errors=True)
        yield


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only once it is complete and on the disk."""
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=_SCRATCH) as folder:
            yield (scratch := Path(folder, path.name))
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
    except OSError as error:
        raise RunError(
            f"cannot write {path} ({error.strerror or error}). What was there is untouched. Make room, and try again."
        ) from None


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading, without the lock that HDF5 would take.

    Some file systems have no locks, and our files are never changed.
    """
    with path.open("rb") as raw, h5py.File(raw) as file:
        yield file


def is_hdf5(path: Path) -> bool:
    if not path.is_file():  # A pipe can be read only once.
        return False
    with path.open("rb") as file:
        head = file.read(4096)
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", start) for start in (0, 512, 1024, 2048))


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
