"""Fills a release's folder: `python tests/promises/record.py FOLDER`, with that release installed."""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import program

import tdgasci


def record_run(folder):
    """The finished run, and the checkpoint that it wrote three fifths of the way through its pulse."""
    savez, copies = np.savez, []

    def save_and_copy(file, **arrays):
        savez(file, **arrays)
        file.flush()
        if b'"stepper"' in arrays["outline"].tobytes():
            copies.append(Path(file.name).read_bytes())

    with tempfile.TemporaryDirectory() as out, mock.patch.object(np, "savez", save_and_copy):
        tdgasci.run(folder / "config.toml", out=out, overrides={"output.checkpoint_every": "0 s"})
        for name in ("results.h5", "resolved_config.toml"):
            shutil.copy(Path(out, name), folder)
    (folder / "checkpoint.npz").write_bytes(copies[3 * len(copies) // 5])


def record_scan(folder):
    """The whole folder of a scan, without its figures and locks."""
    with tempfile.TemporaryDirectory() as out:
        tdgasci.scan(folder / "scan.toml", program.SCANNED, out=out)
        shutil.copytree(out, folder, ignore=shutil.ignore_patterns("*.png", ".*"), dirs_exist_ok=True)


def record_search(folder):
    """The state of a search that its limit of iterations has stopped."""
    with tempfile.TemporaryDirectory() as out:
        tdgasci.optimize(folder / "search.toml", out=out)
        for name in ("optimize.json", "best.toml"):
            shutil.copy(Path(out, name), folder)


if __name__ == "__main__":
    release, numbers = Path(sys.argv[1]), {}
    for config in release.glob("*/config.toml"):
        record_run(config.parent)
    record_scan(release / "scan")
    record_search(release / "optimize")
    for name, part in program.PARTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            numbers[name] = {key: np.asarray(value).tolist() for key, value in part(Path(scratch)).items()}
    record = {"names": tdgasci.__all__, "arguments": program.arguments(), "numbers": numbers}
    (release / "program.json").write_text(json.dumps(record) + "\n")
