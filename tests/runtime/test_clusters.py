"""What JAX, SLURM and HDF5 do on other machines, with mocks in their place."""

import os
import socket
import subprocess
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import h5py
import jax
import pytest

import tdgasci
from tdgasci.cli import process
from tdgasci.runtime import devices
from tdgasci.workflow import launch
from tests.models import tiny_config, without_pulse

ROOT = Path(__file__).parents[2]


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(os, "environ", own := {"JAX_COMPILATION_CACHE_DIR": os.environ["JAX_COMPILATION_CACHE_DIR"]})
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)
    return own


def test_a_gpu_that_fails_once_is_not_passed_over(monkeypatch):
    errors, real = (
        ["Unknown backend: 'gpu'", "Unable to initialize backend 'cuda': CUDA_ERROR_OUT_OF_MEMORY"],
        jax.devices,
    )

    def failing(platform):
        if platform == "gpu":
            raise RuntimeError(errors.pop() if errors[1:] else errors[0])
        return real(platform)

    monkeypatch.setattr(devices, "_FAILURES", [])
    monkeypatch.setattr(jax, "devices", failing)
    for name in ("auto", "gpu"):
        with pytest.raises(tdgasci.ConfigError, match="OUT_OF_MEMORY"), devices.computing_on(name):
            pass
    with devices.computing_on("cpu") as used:
        assert used == "cpu"


def test_a_platform_without_devices_gets_one_message_and_the_version_none(tmp_path):
    def command(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "tdgasci", *arguments],
            env=os.environ | {"JAX_PLATFORMS": "cuda"},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )

    done = command("run", str(ROOT / "tests/inputs/nitrogen.toml"))
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert command("--version").stdout.split() == ["tdgasci", version("tdgasci")]


def test_devices_follow_the_affinity_wait_long_and_may_fill_the_card(monkeypatch, environment):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1, 2}, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    process.prepare("4")
    assert "JAX_NUM_CPU_DEVICES" not in environment
    process.prepare("3")
    assert environment["JAX_NUM_CPU_DEVICES"] == "3"
    assert environment["XLA_FLAGS"].count("terminate_timeout_seconds=86400") == 1
    assert float(environment["XLA_CLIENT_MEM_FRACTION"]) > 0.9


@pytest.mark.parametrize(
    ("host", "address", "bound"),
    [("node01", "127.0.1.1", "[::]"), ("node01", "10.0.0.5", "node01"), ("localhost", "127.0.0.1", "localhost")],
)
def test_the_coordinator_can_be_reached_waits_for_the_writer_and_shares_no_cache(
    monkeypatch, environment, host, address, bound
):
    options = {}
    monkeypatch.setattr(socket, "gethostbyname", lambda name: address)
    monkeypatch.setattr(jax.distributed, "initialize", lambda coordinator, **keywords: options.update(keywords))
    monkeypatch.setattr(jax.config, "update", options.__setitem__)
    process.prepare(coordinator=f"{host}:29500", process="0/2")
    assert options["coordinator_bind_address"] == f"{bound}:29500"
    assert options["shutdown_timeout_seconds"] > 3600
    assert options["jax_enable_compilation_cache"] is False


def test_a_cache_entry_that_was_cut_short_is_written_again(tmp_path):
    code = "from tdgasci.cli.process import prepare; prepare(); import jax; jax.jit(lambda x: x + 1)(1.0)"
    own = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", code], env=own, check=True)
    (entry,) = tmp_path.glob("*lambda*-cache")
    entry.write_bytes(entry.read_bytes()[:20])
    assert (
        b"Error reading"
        not in subprocess.run([sys.executable, "-c", code], env=own, capture_output=True, check=True).stderr
    )
    assert entry.stat().st_size > 20


def test_results_need_no_lock_and_a_reader_cannot_stop_a_job(tmp_path, monkeypatch):
    def refused(result, path):
        raise tdgasci.RunError("Access is denied")

    monkeypatch.setattr(launch, "write_arrays", refused)
    summary = tdgasci.run(without_pulse(tiny_config("He", {})), out=tmp_path, figures=False).summary
    with h5py.File(tmp_path / "results.h5", "r+", locking=True):
        code = f"import tdgasci; print(tdgasci.load({str(tmp_path)!r}).summary['hf_energy'])"
        assert float(subprocess.run([sys.executable, "-c", code], capture_output=True).stdout) == summary["hf_energy"]


def test_the_batch_script_starts_a_task_on_each_node(tmp_path):
    mocks = {
        "scontrol": "printf 'node01\\nnode02\\n'",
        "srun": 'while [[ $1 == --* ]]; do shift; done; for k in 0 1; do SLURM_PROCID=$k "$@"; done',
        "tdgasci": 'echo "$@"',
    }
    for name, body in mocks.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    own = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_NODELIST": "node[01-02]", "SLURM_NTASKS": "2"}
    own |= {"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "8"}
    done = subprocess.run(
        ["bash", ROOT / "docs/tdgasci.sbatch", "my job.toml"], env=own, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == [
        f"run my job.toml --resume --coordinator node01:20007 --process {k}/2" for k in (0, 1)
    ]
