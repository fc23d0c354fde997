"""Writing files so that a failure destroys nothing."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tdgasci.errors import ConfigError


def prepare_folder(folder: Path, names: Sequence[str], *, overwrite: bool) -> None:
    """Fail now, and not after the work, if files of these names could not be written there."""
    try:
        if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
            raise ConfigError(
                "--out", f"{folder / taken[0]} exists already. Choose another place, or pass --overwrite."
            )
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ConfigError("--out", f"cannot write to {folder} ({error.strerror}). Choose another folder.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only once it is complete."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as scratch:
        yield Path(scratch, path.name)
        Path(scratch, path.name).replace(path)
