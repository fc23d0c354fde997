"""What was written against a release keeps working, and what it stored still opens; see README.md."""

import json
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

import tdgasci
from tdgasci.io.checkpoint import read_checkpoint
from tests.promises import program

RUNS = sorted(path.parent for path in Path(__file__).parent.glob("*/*/config.toml"))
RELEASES = sorted({run.parent for run in RUNS})
SCANS = [release / "scan" for release in RELEASES if (release / "scan").exists()]
SEARCHES = [release / "optimize" for release in RELEASES if (release / "optimize").exists()]
every_run = pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name} {run.name}")
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def assert_repeats(result, stored):
    """To the stored run's tolerance, or to 1e-3 of a spectrum's peak, which is the accuracy of its analysis."""
    assert result.arrays.keys() >= stored.arrays.keys()
    for name in ("time", "field", "dipole", "norm", "ground_state_population"):
        np.testing.assert_allclose(result[name], stored[name], rtol=0, atol=5e-6, err_msg=name)
    for name in stored.arrays.keys() & {"harmonics/spectrum", "photoelectrons/spectrum", "photoelectrons/angular"}:
        np.testing.assert_allclose(result[name], stored[name], rtol=0, atol=1e-3 * stored[name].max(), err_msg=name)
    assert result.summary.keys() >= stored.summary.keys() - {"automatic"}
    assert result.summary["determinants"] == stored.summary["determinants"]
    for key, error in {"ground_state_energy": 1e-10, "ionization_potential": 1e-8, "ionization": 2e-3}.items():
        assert result.summary[key] == pytest.approx(stored.summary[key], rel=error), key


def assert_opens_whole(path):
    stored = tdgasci.load(path.parent)
    with h5py.File(path) as file:
        names = []
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        assert sorted(names) == sorted(stored.arrays)
        for name in names:
            np.testing.assert_array_equal(stored[name], file[name])
    return stored


@every_run
def test_its_results_open_whole_and_count_as_finished(run, tmp_path):
    stored = assert_opens_whole(run / "results.h5")
    shutil.copy(run / "results.h5", tmp_path)
    assert tdgasci.run(run / "config.toml", out=tmp_path, resume=True).summary == stored.summary


@pytest.mark.optimised
@every_run
@pytest.mark.slow
def test_its_checkpoint_resumes_with_its_automatic_choices_and_its_resolved_config_repeats_it(run, tmp_path):
    stored, entry = tdgasci.load(run), read_checkpoint(run / "checkpoint.npz")["entries"]["propagation"]
    assert 0.2 < entry["time"] / stored["time"][-1] < 0.8
    assert "basis.l_max" in stored.summary["automatic"]
    shutil.copy(run / "checkpoint.npz", tmp_path)
    resumed = tdgasci.run(run / "config.toml", out=tmp_path, resume=True)
    assert_repeats(resumed, stored)
    np.testing.assert_array_equal(resumed["dipole"][:5], stored["dipole"][:5])  # It did not start again.
    assert_repeats(tdgasci.run(run / "resolved_config.toml"), stored)


@pytest.mark.parametrize("scan", SCANS, ids=lambda scan: scan.parent.name)
def test_its_scan_opens_whole_and_its_points_count_as_finished(scan, tmp_path):
    stored = assert_opens_whole(scan / "scan.h5")
    shutil.copytree(scan, tmp_path, dirs_exist_ok=True)
    assert tdgasci.scan(scan / "scan.toml", program.SCANNED, out=tmp_path, resume=True) == stored.summary["points"]
    for name, array in stored.arrays.items():
        np.testing.assert_array_equal(tdgasci.load(tmp_path)[name], array)


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES, ids=lambda search: search.parent.name)
def test_its_search_goes_on_from_its_evaluations_and_in_its_basis(search, tmp_path):
    shutil.copytree(search, tmp_path, dirs_exist_ok=True)
    earlier = json.loads((search / "optimize.json").read_text())["history"]
    found = tdgasci.optimize(search / "search.toml", out=tmp_path, resume=True, overrides={"optimize.iterations": 3})
    history = json.loads((tmp_path / "optimize.json").read_text())["history"]
    assert history[: len(earlier)] == earlier and len(history) > len(earlier)
    assert found["config"]["basis"] == tomllib.loads((search / "best.toml").read_text())["basis"]


def recorded_parts():
    """Each part of the program, for each release that has it. Only the first release's are quick tests."""
    for release in RELEASES:
        for part in json.loads((release / "program.json").read_text())["numbers"]:
            if release.name != "f5bd02d" and part == "study":  # Its numbers are the first release's.
                yield pytest.param(
                    release, part, marks=[pytest.mark.slow, pytest.mark.long], id=f"{release.name} {part}"
                )
                continue
            slow = part in ("study", "control", "series") or (release.name != "f5bd02d" and part != "tables")
            yield pytest.param(release, part, marks=[pytest.mark.slow] if slow else [], id=f"{release.name} {part}")


@pytest.mark.parametrize(("release", "part"), list(recorded_parts()))
def test_a_program_gives_its_numbers(release, part, tmp_path):
    expected, found = json.loads((release / "program.json").read_text())["numbers"][part], program.PARTS[part](tmp_path)
    for name, value in expected.items():
        # A count of integrals above 1e-14 depends on round-off. The release's own differs by 7e-4 between processors.
        rtol = 2e-3 if (part, name) == ("study", "operations") else 0
        np.testing.assert_allclose(found[name], value, rtol=rtol, atol=1e-7, err_msg=name)


@every_release
def test_the_program_uses_each_of_its_names_and_their_arguments_remain(release):
    record, source, now = (
        json.loads((release / "program.json").read_text()),
        Path(program.__file__),
        program.arguments(),
    )
    assert all(f"tdgasci.{name}" in source.read_text() for name in record["names"])
    for name, arguments in record["arguments"].items():
        assert [own for own in now[name] if own in arguments] == arguments
