"""What can be shown of the GPU path without a GPU, single precision, and one state on several devices."""

import importlib
import json
import os
import signal
import socket
import subprocess
import sys
import textwrap
from pathlib import Path

import jax
import numpy as np
import pytest

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.runtime import devices
from tdgasci.workflow import bench, launch, propagate
from tests.models import tiny_config
from tests.systems.test_molecules import CHAIN, mean_field
from tests.workflow.test_checkpoints import MIXED, SMALL, assert_same, wait_until

ROOT = Path(__file__).parents[2]
JITTED = type(jax.jit(abs))
PAIRS = {  # Two electrons on 19 points, which two devices cannot share evenly.
    "ci.space": "FCI",
    "basis.l_max": 1,
    "basis.m_max": 0,
    "ion.states": 1,
    "pulse.0.cycles": 1,
    "propagation.tolerance": 1e-3,
    "propagation.energy_cutoff": 8,
    "output.samples": 3,
    "output.checkpoint_every": "1 h",
}
CONTRACTED = {
    "system.atom": "Be",
    "ci.space": "CAS*(2,2)",
    "ci.channels": 1,
    "ion.thresholds": "measured",
    "harmonics": {},
}


@pytest.mark.slow
def test_every_jitted_function_lowers_for_cuda(monkeypatch):
    """Each is exported with the arguments of its first call in each of some runs that together reach them all."""
    importlib.import_module("tdgasci.control.gradient")
    modules = [module for name, module in sys.modules.items() if name.startswith("tdgasci.")]
    places = [(module, name, f) for module in modules for name, f in vars(module).items() if isinstance(f, JITTED)]
    exported, inlined, seen = set(), set(), set()

    def exporting(function):
        def call(*arguments, **keywords):
            if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
                inlined.add(function)
            elif function not in seen:
                seen.add(function)
                leaves, tree = jax.tree.flatten(arguments)

                def closed(traced):  # A plain integer may be a static argument.
                    own = [x if isinstance(x, int) else tracer for x, tracer in zip(leaves, traced, strict=True)]
                    return jax.tree.leaves(function(*tree.unflatten(own), **keywords))

                assert jax.export.export(jax.jit(closed), platforms=["cuda"])(leaves).platforms == ("cuda",)
                exported.add(function)
            return function(*arguments, **keywords)

        return call

    for module, name, function in places:
        monkeypatch.setattr(module, name, exporting(function))
    monkeypatch.setenv("TDGASCI_KERNEL", "jax")  # As on a GPU.
    everything = {"photoelectrons": {"points": 3}, "harmonics": {}, "absorber.kind": "ecs"}
    mixed = MIXED | everything | {"basis.radius": 24, "absorber.start": 16}
    for settings in (PAIRS | everything, mixed, {"propagation.method": "rk45", "propagation.precision": "single"}):
        tdgasci.run(SMALL, overrides=settings)
        seen.clear()
    for method in ("sial", "taylor"):
        tdgasci.run(tiny_config("Li", {"space": "FCI"}, geometry="line"), overrides={"propagation.method": method})
    tdgasci.run(tiny_config("Li", {"space": "CIS", "frozen": 1}), overrides={"harmonics": {}, "output.samples": 2})
    seen.clear()
    monkeypatch.setattr("tdgasci.observables.photoionization._STALLED", -1)  # Arnoldi's method then runs too.
    tdgasci.run(SMALL, overrides=CONTRACTED | {"photoionization.points": 2, "ci.frozen": 1, "output.samples": 3})
    probed = 2 * [{"photon_energy": "0.8 au", "field": "0.03 au", "cycles": 1}]
    tdgasci.run(SMALL, overrides={"pulse": probed, "absorption.points": 2})
    for objective in ("ionization", "harmonics 1-2"):
        tdgasci.gradient(SMALL, objective, ["field"], overrides={"pulse.0.cycles": 1})
    seen.clear()
    tdgasci.run({}, molecule=tdgasci.from_pyscf(mean_field(CHAIN)))
    assert exported | inlined == {function for _, _, function in places}


@pytest.mark.parametrize("method", ["taylor", "rk4", "rk45"])
@pytest.mark.slow
def test_the_time_loop_moves_nothing_unasked_and_fetches_only_observables(monkeypatch, method):
    fetched, step_through, device_get = [], propagate.step_through, jax.device_get

    def counted(tree):
        fetched.extend(np.size(leaf) for leaf in jax.tree.leaves(tree))
        return device_get(tree)

    def guarded(*arguments):
        with jax.transfer_guard("disallow"), monkeypatch.context() as patch:
            patch.setattr(jax, "device_get", counted)
            return step_through(*arguments)

    monkeypatch.setattr(propagate, "step_through", guarded)
    result = tdgasci.run(SMALL, overrides=PAIRS | {"propagation.method": method})
    assert max(fetched) < result.summary["stored_coefficients"] / 20


@pytest.mark.slow
def test_bench_sets_a_gpu_beside_the_cpu_and_its_memory_counts(monkeypatch):
    monkeypatch.setattr(devices, "find_gpus", lambda: jax.devices("cpu"))  # The CPU stands in.
    report = bench.bench_on("gpu", read_config(SMALL, {"propagation.precision": "single"}), by_class=False)
    assert report["against_cpu"]["agree"]
    assert 1e-9 < report["against_cpu"]["relative_difference"] < 1e-6
    monkeypatch.setattr(launch, "gpu_bytes", lambda: 1e3)
    with pytest.raises(tdgasci.ConfigError, match="each GPU"):
        tdgasci.run(SMALL, device="gpu")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux limits a process's memory mappings.")
def test_kernels_give_back_their_memory_mappings_when_those_run_short(tmp_path):
    (limit := tmp_path / "proc/sys/vm/max_map_count").parent.mkdir(parents=True)
    (tmp_path / "proc/self").symlink_to("/proc/self")
    limit.write_text("10000000")
    script = f"""
        import functools, pathlib, jax
        from tdgasci.runtime import devices
        devices.mappings_are_scarce = functools.partial(devices.mappings_are_scarce, pathlib.Path({str(tmp_path)!r}))

        def mappings():
            with devices.computing_on("cpu"):
                return len(pathlib.Path("/proc/self/maps").read_bytes().splitlines())

        def compile_some(sizes):
            for size in sizes:
                jax.numpy.sin(jax.numpy.ones(size)).block_until_ready()

        compile_some([1])
        before = mappings()
        compile_some(range(2, 22))
        grown = mappings()
        pathlib.Path({str(limit)!r}).write_text(str(2 * before))
        print(before, grown, mappings())
    """
    printed = subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)])
    before, grown, after = map(int, printed.split())
    assert grown - before > 40 and after - before < (grown - before) / 3


@pytest.mark.slow
def test_single_precision_agrees_to_its_precision():
    long = {"propagation.after": 200, "ionization": None, "propagation.tolerance": 1e-5}
    single, double = (tdgasci.run(SMALL, overrides=long | {"propagation.precision": p}) for p in ("single", "double"))
    np.testing.assert_allclose(single["norm"], double["norm"], rtol=0, atol=1e-5)
    assert 1e-10 < np.abs(single["dipole"] - double["dipole"]).max() < 1e-5
    assert single["norm"].dtype == np.float64


def command(folder, settings, *flags):
    sets = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    return [sys.executable, "-m", "tdgasci", "run", str(SMALL), "--device=cpu", f"--out={folder}", *sets, *flags]


@pytest.fixture
def unoptimised(monkeypatch):
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")


@pytest.mark.slow
def test_two_devices_resume_one_devices_checkpoint_to_the_same_result(tmp_path, unoptimised):
    (alone := tmp_path / "alone").mkdir()
    for folder in (tmp_path, alone):
        (folder / "checkpoint.npz").write_bytes((SMALL.parent / "1" / "checkpoint.npz").read_bytes())
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run(command(tmp_path, {}, "--devices=2", "--resume"), check=True, env=environment, capture_output=True)
    assert tdgasci.load(tmp_path).summary["devices"] == 2
    assert_same(tdgasci.load(tmp_path), tdgasci.run(SMALL, out=alone, resume=True), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("space", [CONTRACTED, pytest.param(PAIRS, marks=pytest.mark.long)])
def test_two_devices_give_one_devices_result_in_the_mixed_gauge(tmp_path, unoptimised, space):
    settings = MIXED | space | {"photoelectrons.points": 3, "output.checkpoint_every": "1 h"}
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run(command(tmp_path, settings, "--devices=2", "--no-figures"), check=True, env=environment)
    assert not list(tmp_path.glob("*.png"))
    assert_same(tdgasci.load(tmp_path), tdgasci.run(SMALL, overrides=settings), 1e-6, weighted=space is PAIRS)


@pytest.mark.parametrize("space", ["CISD", "CISDT"])
@pytest.mark.slow
def test_each_device_holds_half_and_sigma_gathers_no_whole_vector(unoptimised, space):
    arguments = [sys.executable, "-m", "benchmarks.sharding", "--json", space]
    (row,) = json.loads(subprocess.run(arguments, cwd=ROOT, check=True, capture_output=True).stdout)
    assert row["difference"] < 1e-13
    assert 0.5 < row["held"] < 0.53
    assert row["gathered"] < 0.05 < row["exchanged"]


@pytest.mark.slow
def test_two_processes_give_one_devices_result_and_their_checkpoint_resumes_on_one(tmp_path, unoptimised):
    def launch(folder, settings):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"--coordinator=127.0.0.1:{probe.getsockname()[1]}"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        own = [subprocess.Popen(command(folder, settings, address, f"--process={k}/2"), **quiet) for k in range(2)]
        started.extend(own)
        return own

    started = []
    try:
        assert [process.wait(300) for process in launch(tmp_path / "whole", PAIRS)] == [0, 0]
        first, second = launch(tmp_path / "stopped", PAIRS | {"output.checkpoint_every": "0 s"})
        wait_until((tmp_path / "stopped/checkpoint.npz").exists, first)
        second.send_signal(signal.SIGTERM)
        assert [first.wait(60), second.wait(60)] == [143, 143]
    finally:
        for process in started:
            process.kill()
    expected = tdgasci.run(SMALL, overrides=PAIRS)
    assert tdgasci.load(tmp_path / "whole").summary["devices"] == 2
    assert_same(tdgasci.load(tmp_path / "whole"), expected, 1e-10)
    assert_same(tdgasci.run(SMALL, overrides=PAIRS, out=tmp_path / "stopped", resume=True), expected, 1e-10)
