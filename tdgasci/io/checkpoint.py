"""The checkpoint file: a NumPy .npz archive of arrays, and a JSON text that says where each belongs."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from tdgasci.errors import ConfigError
from tdgasci.io.files import replacing

FORMAT_VERSION = 1
CHECKPOINT_FILE = "checkpoint.npz"


def write_checkpoint(content: dict[str, Any], path: Path | None) -> None:
    """Store `content`, which is nested dicts and lists of arrays, numbers and text.

    Arrays are fetched from the devices one at a time. A process with no `path` only takes part in that.
    """
    arrays: list[Any] = []

    def outline(item: Any) -> Any:
        if isinstance(item, dict):
            return {"items": [[key, outline(value)] for key, value in item.items()]}
        if isinstance(item, list | tuple):
            return [outline(value) for value in item]
        if hasattr(item, "shape"):
            arrays.append(item)
            return {"array": f"array_{len(arrays) - 1}"}
        return item

    text = json.dumps(outline(content))
    if path is None:
        for array in arrays:
            np.asarray(array)
        return
    members = {"format_version": FORMAT_VERSION, "outline": np.frombuffer(text.encode(), np.uint8)}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **members, **{f"array_{k}": array for k, array in enumerate(arrays)})  # type: ignore[arg-type]


def read_checkpoint(path: Path, only: str | None = None) -> dict[str, Any]:
    """Return a checkpoint's content, or `only` the dict of that name. Every array is checked against its CRC."""

    def restore(item: Any) -> Any:
        if isinstance(item, dict):
            return archive[item["array"]] if "array" in item else {key: restore(value) for key, value in item["items"]}
        return [restore(value) for value in item] if isinstance(item, list) else item

    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            if (found := int(archive["format_version"])) <= FORMAT_VERSION:
                outline = json.loads(archive["outline"].tobytes())
                return dict(restore(dict(outline["items"])[only] if only else outline))
    except (OSError, KeyError, ValueError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile):
        raise ConfigError(
            "--resume", f"{path} is cut short or damaged. Restore a copy, or start again with --overwrite alone."
        ) from None
    raise ConfigError(
        "--resume", f"{path} has format_version {found}, and this tdgasci reads up to {FORMAT_VERSION}. Upgrade it."
    )
