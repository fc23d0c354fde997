"""The command line, as a user meets it."""

import json
import os
import pty
import subprocess
import sys
import tomllib

import h5py
import jax
import numpy as np
import pytest

import tdgasci
from tdgasci.cli.main import main

CONFIG = """
system = { atom = "H" }
basis = { radius = 20, inner_radius = 5, element_size = 5, points = 6, l_max = 2 }
pulse = [{ photon_energy = "0.6 au", field = "0.05 au", cycles = 2 }]
absorber = { start = 10, strength = 1e-3 }
output = { samples = 41 }
"""
FIGURES = ("field", "dipole", "populations", "harmonics")


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Call `tdgasci` in an empty folder that holds h.toml, and return (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h.toml").write_text(CONFIG)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["tdgasci", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The folder of a run in a process of its own, and that process."""
    folder = tmp_path_factory.mktemp("finished")
    (folder / "h.toml").write_text(CONFIG)
    arguments = [sys.executable, "-m", "tdgasci", "run", "h.toml", "--device", "cpu"]
    return folder / "runs" / "h", subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=True)


def test_results_go_to_stdout_and_plain_progress_to_stderr(finished):
    _, process = finished
    assert "ground state energy" in process.stdout
    assert "propagation: done" in process.stderr
    assert "done" not in process.stdout
    assert "\x1b" not in process.stderr


def test_an_atom_written_as_fcidump_keeps_its_energy(command, tmp_path):
    atom = [
        "--set=system.atom=He",
        "--set=ci.space=FCI",
        "--set=basis.radius=15",
        "--set=basis.l_max=1",
        "--set=pulse=[]",
    ]
    assert command("fcidump", "h.toml", *atom)[0] == 0
    assert "--overwrite" in command("fcidump", "h.toml", *atom)[2]
    (tmp_path / "file.toml").write_text('system.fcidump = "h.fcidump"')
    assert command("run", "file.toml")[0] == command("run", "h.toml", *atom)[0] == 0
    from_file, on_grid = (tdgasci.load(f"runs/{name}").summary["ground_state_energy"] for name in ("file", "h"))
    assert from_file == pytest.approx(on_grid, abs=1e-10)


@pytest.mark.parametrize("flag", ["--max-radius=10", "--points=2", "--points=40"])
def test_the_study_refuses_what_it_cannot_do(command, tmp_path, flag):
    status, _, error = command("study", flag)
    assert status == 2
    assert flag.split("=")[0] in error
    assert not (tmp_path / "runs").exists()


def test_a_terminal_gets_a_bar():
    reader, terminal = pty.openpty()
    code = (
        "from tdgasci.runtime.progress import stage\nwith stage('work', visible=True) as update: update(0.5, '[b]half')"
    )
    subprocess.run([sys.executable, "-c", code], stderr=terminal, env=os.environ | {"TERM": "xterm"}, check=True)
    shown = os.read(reader, 100_000).decode()
    os.close(reader)
    os.close(terminal)
    assert "100%" in shown
    assert "[b]half" in shown


def test_the_files_of_a_run(finished):
    folder, _ = finished
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["orbitals"] == summary["determinants"] == 3 * 19
    assert summary["device"] == "cpu"
    assert summary["sigma_calls"].keys() == {"ground_state", "propagation"}
    with h5py.File(folder / "results.h5") as file:
        assert file.attrs["format_version"] == 1
        assert json.loads(file.attrs["config"])["propagation"]["method"] != "auto"
        assert json.loads(file.attrs["versions"])["jax"] == jax.__version__
        assert file["time"].shape == file["norm"].shape == file["ground_state_population"].shape == (41,)
        assert file["field"].shape == file["dipole"].shape == (41, 3)
        assert 1 - file["norm"][-1] < summary["ionization"] < 1 - file["ground_state_population"][-1]
        assert all(file[name].attrs["units"] for name in tdgasci.load(folder).arrays)
    for name in FIGURES:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_stored_config_repeats_the_run_in_double_precision_whatever_jax_is_set_to(finished):
    stored = tdgasci.load(finished[0])
    with jax.enable_x64(False):
        again = tdgasci.run(stored.config)
        assert jax.numpy.ones(1).dtype == np.float32
    assert again.config == stored.config
    for name, array in stored.arrays.items():
        assert type(again[name]) is np.ndarray
        if name == "harmonics/phase":  # It is only as sharp as its amplitude is large.
            amplitude = np.sqrt(stored["harmonics/spectrum"])[:, None]
            np.testing.assert_allclose(amplitude * np.exp(1j * again[name]), amplitude * np.exp(1j * array), atol=1e-11)
        else:
            np.testing.assert_allclose(again[name], array, rtol=1e-9, atol=1e-13)


def test_plot_draws_the_figures_again(command, finished):
    folder, _ = finished
    (folder / "dipole.png").unlink()
    status, out, _ = command("plot", folder)
    assert status == 0
    assert str(folder / "dipole.png") in out
    assert (folder / "dipole.png").exists()


def test_a_result_is_replaced_only_on_request_and_only_by_a_finished_one(command, tmp_path):
    assert command("run", "h.toml", "--out", "out")[0] == 0
    before = (tmp_path / "out/results.h5").read_bytes()
    status, _, err = command("run", "h.toml", "--out", "out")
    assert status == 2
    assert "--overwrite" in err
    unstable = "--set=propagation.method=rk4", "--set=propagation.step=2"
    status, _, err = command("run", "h.toml", "--out", "out", "--overwrite", *unstable)
    assert status == 2
    assert "propagation.step: RK4 is unstable" in err
    assert (tmp_path / "out/results.h5").read_bytes() == before

    assert command("run", "h.toml", "--out", "out", "--overwrite", "--set", "pulse=[]")[0] == 0
    assert tdgasci.load("out").summary["sigma_calls"]["propagation"] == 0
    assert [path.name for path in (tmp_path / "out").glob("*.png")] == ["ground_state.png"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "h.toml", "--set", "basis.raduis=4"], "basis.raduis: unknown key. Did you mean radius?"),
        (["run", "h.toml", "--set", "radius"], "KEY=VALUE"),
        (["run", "h.toml", "--out", "h.toml/out"], "--out"),
        (["run", "h.toml", "--device", "tpu"], "cpu, gpu or auto"),
        (["scan", "h.toml", "basis.l_max"], "KEY=VALUES"),
        (["scan", "h.toml", "pulse.0.field=0.01,0.02"], "pulse.0.field"),
        (["scan", "h.toml", "basis.l_max=1,2", "--index=2"], "from 0 to 1"),
        (["converge", "h.toml", "--only=boxes"], "box, grid"),
        (["check", "absent.toml"], "absent.toml"),
        (["bench", "h.toml", "--set", "pulse.0.field=0.05"], "pulse.0.field"),
        (["plot", "."], "results.h5"),
        (["example", "xenon"], "helium_hhg"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(command, tmp_path, arguments, words):
    status, out, err = command(*arguments)
    assert (status, out) == (2, "")
    assert words in err
    assert len(err.splitlines()) == 1
    assert not (tmp_path / "runs").exists()


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_a_missing_gpu_is_an_error_with_the_install_command(command):
    status, _, err = command("run", "h.toml", "--device", "gpu")
    assert status == 2
    assert "pip install" in err


def test_check_counts_the_papers_largest_case_without_starting_a_back_end():
    config = str(tdgasci.example("beryllium_cisd"))
    arguments = ["-m", "tdgasci", "check", config, "--json", "--set", "basis.radius=150"]
    no_back_end = os.environ | {"JAX_PLATFORMS": "none"}  # Any array on a device would now be an error.
    process = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True, env=no_back_end)
    facts = json.loads(process.stdout)
    assert (facts["orbitals"], facts["determinants"]) == (2698, 36_350_169)  # The table of the method's paper.


def test_check_reports_a_job_that_does_not_fit_and_refuses_it(command):
    huge = "--set=ci.space=CISDTQ", "--set=basis.radius=150"
    status, out, err = command("check", tdgasci.example("beryllium_cisd"), "--json", *huge)
    assert status == 2
    assert f"{json.loads(out)['estimated_memory_bytes'] / 1e9:,.1f} GB of memory" in err


def test_help_loads_no_numerical_library():
    process = subprocess.run([sys.executable, "-X", "importtime", "-m", "tdgasci", "--help"], capture_output=True)
    assert b"converge" in process.stdout
    assert b"numpy" not in process.stderr


def test_bench_reports_times_and_what_screening_removed(command):
    status, out, _ = command("bench", "h.toml", "--json", "--set", "ci.screening=1e-2", "--set", "absorber.start=4.2")
    report = json.loads(out)
    assert status == 0
    assert min(report[f"{name}_seconds"] for name in ("sigma", "compile", "setup")) > 0
    assert 0 < report["screening"]["removed"] < report["screening"]["entries"]
    assert all(row["seconds"] > 0 for row in report["classes"].values())


def test_example_lists_and_prints_the_shipped_configs(command):
    names = [line.split()[0] for line in command("example")[1].splitlines()]
    assert {"helium_hhg", "hydrogen_hhg", "beryllium_cisd", "helium_line"} <= set(names)
    assert tomllib.loads(command("example", "helium_hhg")[1])["system"]["atom"] == "He"
