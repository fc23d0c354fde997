"""A run that is stopped in any way goes on to the same result, and a folder is never left unusable."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import tdgasci
from tdgasci.io.checkpoint import FORMAT_VERSION, read_checkpoint
from tdgasci.runtime.vectors import scale
from tdgasci.workflow import launch, propagate

FORMATS = Path(__file__).parents[1] / "formats"
SMALL = FORMATS / "config.toml"
MIXED = {"propagation.gauge": "mixed", "basis.softened": True, "basis.points": 6}
HYDROGEN = {
    "system": {"atom": "H"},
    "basis": {"radius": 30, "inner_radius": 5, "element_size": 5, "points": 7, "l_max": 3},
    "pulse": [{"photon_energy": "0.8 au", "field": "0.03 au", "cycles": 30}],
    "absorber": {"kind": "ecs", "start": 15},
    "photoelectrons": {"min_energy": 0.1, "max_energy": 0.6, "points": 20},
    "output": {"checkpoint_every": "0 s"},
}


def assert_same(result, expected, tolerance=1e-11, *, weighted=False):
    """The Legendre coefficients are ratios, which may be `weighted` by the spectrum where that has sunk to noise."""
    assert result.arrays.keys() == expected.arrays.keys()
    labels = {name for name in expected.arrays if name.endswith("label")}
    assert all(result[name].tolist() == expected[name].tolist() for name in labels)
    noisy = {"harmonics/phase", "harmonics/ellipticity"}  # They are noise where there is no light.
    for name in expected.arrays.keys() - labels - noisy:
        share = expected["photoelectrons/spectrum"][:, None] if weighted and name == "photoelectrons/legendre" else 1
        np.testing.assert_allclose(share * result[name], share * expected[name], rtol=0, atol=tolerance, err_msg=name)
    assert result.summary["ionization"] == pytest.approx(expected.summary["ionization"], abs=tolerance)


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("tdgasci.plots.folder.draw_figures", lambda result, folder: [])


@pytest.fixture
def start(tmp_path):
    """Start `tdgasci run` on hydrogen in a process of its own."""
    (tmp_path / "h.toml").write_text(tomli_w.dumps(HYDROGEN))
    processes = []

    def start(*flags):
        command = [sys.executable, "-m", "tdgasci", "run", "h.toml", "--device=cpu", "--out=out", *flags]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.0005)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_run_killed_at_random_instants_resumes_to_the_same_result(start, tmp_path):
    generator, out = np.random.default_rng(0), tmp_path / "out"
    checkpoint = out / "checkpoint.npz"

    def writing():
        return any(path.name.startswith(".writing") and (path / checkpoint.name).exists() for path in out.iterdir())

    def stamp():
        return checkpoint.exists() and checkpoint.stat().st_mtime_ns

    def pause_in_a_write(process):
        if not writing():
            return False
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        return writing() or process.send_signal(signal.SIGCONT)

    for kill in range(5):
        process = start("--resume")
        wait_until(out.exists, process)
        for _ in range(generator.integers(2, 25) if kill else 0):  # The first kill comes before any checkpoint.
            wait_until(lambda last=stamp(): stamp() != last, process)  # noqa: B008
        time.sleep(generator.uniform(0, 0.02))
        if kill in (2, 4):
            wait_until(lambda process=process: pause_in_a_write(process), process)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert writing()
    assert "propagation" in read_checkpoint(checkpoint)["entries"]
    assert start("--resume").wait() == 0
    assert start("--out=straight").wait() == 0  # This process may hold kernels that round differently.
    assert_same(tdgasci.load(out), tdgasci.load(tmp_path / "straight"))
    assert not list(out.glob(".writing*")) + list(out.glob("checkpoint*")) + list(out.glob("progress*"))


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_running_job_can_be_plotted_holds_its_folder_and_saves_itself_on_a_signal(
    start, tmp_path, monkeypatch, number
):
    long = {"output.checkpoint_every": "1 h", "pulse.0.cycles": 5000}
    process, out = start(*(f"--set={key}={value}" for key, value in long.items())), tmp_path / "out"
    wait_until(lambda: (out / "progress.h5").exists() and "dipole" in tdgasci.load(out / "progress.h5").arrays, process)
    with pytest.raises(tdgasci.ConfigError, match="another run"):
        tdgasci.run(HYDROGEN, out=out, overwrite=True)
    assert not (out / "checkpoint.npz").exists()
    process.send_signal(number)
    assert process.wait(60) == 128 + number
    assert read_checkpoint(out / "checkpoint.npz")["entries"]["propagation"]["time"] > 0
    monkeypatch.undo()
    assert {"dipole.png", "populations.png", "ground_state.png"} <= {path.name for path in tdgasci.plot(out)}
    with pytest.raises(tdgasci.ConfigError, match="--resume"):
        tdgasci.run(HYDROGEN, out=out, overrides=long)


@pytest.mark.parametrize(
    "settings",
    [
        {"propagation.method": "rk45", "pulse.1": {"envelope": "kick", "impulse": "0.1 au"}, "ionization.holes": True},
        {"ground_state.method": "davidson", "states.count": 2, "propagation.initial_state": [1, 1]},
        {"propagation.method": "taylor"},
        MIXED | {"photoelectrons": {"points": 5}},
        {"ground_state.method": "imaginary-time-sial", "pulse": []},
    ],
)
@pytest.mark.slow
def test_checkpoints_of_every_stage_resume_to_the_same_result(tmp_path, monkeypatch, settings):
    write, copies = launch.write_checkpoint, []

    def write_and_copy(content, path):
        write(content, path)
        copies.append(path.read_bytes())

    with monkeypatch.context() as patch:
        patch.setattr(launch, "write_checkpoint", write_and_copy)
        expected = tdgasci.run(SMALL, overrides=settings, out=tmp_path)
    for copy in (copies[1], copies[len(copies) // 3], copies[-4], copies[-1]):
        (tmp_path / "checkpoint.npz").write_bytes(copy)
        result = tdgasci.run(SMALL, overrides=settings | {"output.checkpoint_every": "1 h"}, out=tmp_path, resume=True)
        assert_same(result, expected)
        assert result.summary["sigma_calls"] == expected.summary["sigma_calls"]


@pytest.fixture
def stopped(tmp_path):
    shutil.copy(FORMATS / str(FORMAT_VERSION) / "checkpoint.npz", tmp_path)
    return tmp_path / "checkpoint.npz"


@pytest.mark.parametrize("version", sorted(path.name for path in FORMATS.iterdir() if path.is_dir()))
def test_the_files_of_every_format_version_open_and_resume(tmp_path, version):
    stored = tdgasci.load(FORMATS / version)
    assert stored["ionization/total"].shape == stored["time"].shape == (31,)
    shutil.copy(FORMATS / version / "checkpoint.npz", tmp_path)
    resumed = tdgasci.run(SMALL, out=tmp_path, resume=True)
    for name in ("dipole", "norm", "ground_state_population", "ionization/channels"):
        np.testing.assert_allclose(resumed[name], stored[name], rtol=0, atol=1e-7)
    assert tdgasci.check(stored.config)["determinants"] == stored.summary["determinants"]


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize(("key", "value"), [("pulse.0.cycles", 4), ("basis.l_max", 3), ("absorber.strength", 0.04)])
def test_changed_physics_is_refused_by_name(tmp_path, finished, key, value):
    shutil.copy(FORMATS / "1" / ("results.h5" if finished else "checkpoint.npz"), tmp_path)
    with pytest.raises(tdgasci.ConfigError, match=f"is now {value}") as caught:
        tdgasci.run(SMALL, out=tmp_path, resume=True, overrides={key: value})
    assert caught.value.key == key


def test_a_changed_function_is_refused(tmp_path):
    def with_strength(strength):
        return {"pulse": [{"function": lambda s: strength * np.sin(s), "foot_to_foot": "6 au"}], "output": {}}

    first = tdgasci.run(SMALL, out=tmp_path, overrides=with_strength(0.1))
    assert tdgasci.run(SMALL, out=tmp_path, overrides=with_strength(0.1), resume=True).summary == first.summary
    with pytest.raises(tdgasci.ConfigError, match="another field"):
        tdgasci.run(SMALL, out=tmp_path, overrides=with_strength(0.11), resume=True)


def test_a_damaged_checkpoint_is_refused_and_left_alone(stopped):
    whole = stopped.read_bytes()
    middle = whole.index(read_checkpoint(stopped)["entries"]["propagation"]["psi"][1].tobytes()[:200])
    for damaged in (b"", whole[:100], whole[:-30], whole[:middle] + b"12345678" + whole[middle + 8 :]):
        stopped.write_bytes(damaged)
        with pytest.raises(tdgasci.ConfigError, match="damaged"):
            tdgasci.run(SMALL, out=stopped.parent, resume=True)
        assert stopped.read_bytes() == damaged


def test_a_result_that_lands_just_before_the_lock_is_taken_is_not_replaced(tmp_path, monkeypatch):
    alone_in = launch.alone_in

    def after_a_rival(folder):
        shutil.copy(FORMATS / "1" / "results.h5", folder)
        return alone_in(folder)

    monkeypatch.setattr(launch, "alone_in", after_a_rival)
    with pytest.raises(tdgasci.ConfigError, match="cannot be resumed"):
        tdgasci.run(SMALL, out=tmp_path, overrides={"basis.l_max": 5}, resume=True)


def test_a_newer_checkpoint_is_refused_by_name(stopped):
    np.savez(stopped, format_version=FORMAT_VERSION + 1)
    with pytest.raises(tdgasci.ConfigError, match=f"format_version {FORMAT_VERSION + 1}.* Upgrade"):
        tdgasci.run(SMALL, out=stopped.parent, resume=True)


def test_a_full_disk_keeps_the_last_checkpoint(stopped, monkeypatch):
    def fill_up(file, **arrays):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = stopped.read_bytes()
    monkeypatch.setattr(np, "savez", fill_up)
    with pytest.raises(tdgasci.RunError, match=r"checkpoint.npz \(No space left"):
        tdgasci.run(SMALL, out=stopped.parent, resume=True)
    assert stopped.read_bytes() == before


def test_nan_stops_the_run_and_keeps_the_last_good_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(propagate, "kicked", lambda *arguments, bound: scale(np.nan, arguments[-1]))
    with pytest.raises(tdgasci.RunError):
        tdgasci.run(SMALL, out=tmp_path, overrides={"pulse.1": {"envelope": "kick", "impulse": "0.1 au"}})
    entry = read_checkpoint(tmp_path / "checkpoint.npz")["entries"]["propagation"]
    assert entry["time"] == pytest.approx(3 * np.pi / 1.2)
    assert all(np.isfinite(array).all() for array in entry["psi"].values())
