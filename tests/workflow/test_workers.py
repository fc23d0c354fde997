"""Many runs at once. The reference of every test is the same series, run in turn in this process."""

import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import psutil
import pytest

import tdgasci
from tdgasci.native.library import SWITCH
from tdgasci.propagators import batch
from tdgasci.workflow import series
from tdgasci.workflow.pools import Batched
from tests.workflow.test_checkpoints import HYDROGEN, SMALL

FIELDS = {"pulse.0.field": ["0.01 au", "0.02 au", "0.03 au"]}
QUICK = {key: HYDROGEN[key] for key in ("system", "basis", "pulse", "absorber", "output")}


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def fatal_once(mark):
    """Return a config whose pulse is a function that kills the first worker that calls it after a point is finished."""
    parent = os.getpid()

    def field(s):
        if os.getpid() != parent and not mark.exists() and list(mark.parent.glob("point_*/results.h5")):
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 0.03 * np.sin(0.8 * s) * np.cos(np.pi * s / 40) ** 2

    return QUICK | {"pulse": [{"function": field, "foot_to_foot": "40 au"}]}


PAUSES = {"propagation.after": [0, 5, 10, 15]}


@pytest.mark.slow
@pytest.mark.optimised
def test_local_workers_give_the_serial_rows_from_one_preparation_although_one_is_killed(tmp_path):
    config = fatal_once(tmp_path / "killed")
    assert tdgasci.scan(config, PAUSES, out=tmp_path, workers=2, figures=False) == tdgasci.scan(config, PAUSES)
    assert (tmp_path / "killed").exists()
    calls = [tdgasci.load(folder).summary["sigma_calls"]["ground_state"] for folder in sorted(tmp_path.glob("point_*"))]
    assert calls[0] > 0 and calls[1:] == [0, 0, 0]


@pytest.mark.slow
@pytest.mark.optimised
def test_a_dask_cluster_gives_the_serial_rows_although_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    config = fatal_once(tmp_path / "killed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=60, **options) as cluster:
        rows = tdgasci.scan(config, PAUSES, out=tmp_path, scheduler=cluster.scheduler_address, figures=False)
    assert (tmp_path / "killed").exists() and rows == tdgasci.scan(config, PAUSES)


@pytest.mark.slow
def test_an_address_that_does_not_answer_is_refused(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "nonsense://", ""):
            with pytest.raises(tdgasci.ConfigError, match="--scheduler"):
                tdgasci.scan(QUICK, FIELDS, out=tmp_path, scheduler=address)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "many"])
def test_a_wrong_number_of_workers_is_refused(workers):
    with pytest.raises(tdgasci.ConfigError, match="--workers"):
        tdgasci.scan(QUICK, FIELDS, workers=workers)


def test_more_workers_than_the_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr(series, "available_bytes", lambda: 1.3e9)
    with pytest.raises(tdgasci.ConfigError, match=r"--workers: .* so 2 fit"):
        tdgasci.scan(QUICK, FIELDS, workers=3)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_failed_point_is_reported_and_the_others_are_kept(workers, tmp_path):
    steps, rk4 = {"propagation.step": [0.01, 5, 0.02]}, {"propagation.method": "rk4", "pulse.0.cycles": 1}
    with pytest.raises(tdgasci.ConfigError, match=r"propagation.step: .*unstable.* point 1\. The other") as failure:
        tdgasci.scan(QUICK, steps, overrides=rk4, out=tmp_path, workers=workers, figures=False)
    assert [row["index"] for row in failure.value.rows] == [0, 2] == tdgasci.load(tmp_path)["scan/index"].tolist()


@pytest.mark.slow
@pytest.mark.optimised
def test_an_average_and_converge_do_not_depend_on_the_workers():
    average = {"average.phases": 2, "pulse.0.cycles": 2}
    serial, parallel = (tdgasci.run(QUICK, overrides=average, workers=workers) for workers in (1, 2))
    np.testing.assert_array_equal(parallel["dipole"], serial["dipole"])
    options = {"only": ["l_max", "tolerance"], "overrides": {"pulse.0.cycles": 2}}
    assert tdgasci.converge(QUICK, workers=2, **options) == tdgasci.converge(QUICK, **options)


@pytest.mark.slow
def test_the_command_opens_no_port_and_a_signal_leaves_checkpoints_that_resume(tmp_path):
    keys = ["pulse.0.cycles=300,301", "--set=output.checkpoint_every=1 h", "--no-figures", f"--out={tmp_path}"]
    command = [sys.executable, "-m", "tdgasci", "scan", str(SMALL), *keys, "--workers=2", "--set=ci.space=CIS"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for(
            lambda: sum("dipole" in tdgasci.load(path).arrays for path in tmp_path.glob("point_*/progress.h5")) == 2
        )
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        assert len(family) >= 3 and not any(member.net_connections() for member in family)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    assert len(list(tmp_path.glob("point_*/checkpoint.npz"))) + len(list(tmp_path.glob("point_*/results.h5"))) == 2
    wait_for(lambda: all(not member.is_running() or member.status() == "zombie" for member in family))
    subprocess.run([*command, "--resume"], check=True, capture_output=True)
    assert tdgasci.load(tmp_path)["scan/index"].tolist() == [0, 1]


def test_a_batch_takes_the_calls_of_its_members_together():
    shared, sizes, meeting = jnp.arange(4.0), [], batch.Batch()

    def function(table, x):
        sizes.append(type(x).__name__)
        return table * x

    meeting.change_members(3)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda x: meeting.call(function, shared, x), [1.0, 2.0, 3.0]))
    assert sizes == ["BatchTracer"] and np.array_equal(results, np.outer([1, 2, 3], shared))


@pytest.mark.slow
def test_a_batched_scan_as_on_a_gpu_gives_the_serial_rows(monkeypatch):
    monkeypatch.setenv(SWITCH, "jax")
    monkeypatch.setattr(series, "Processes", Batched)
    together, sizes = batch._together, []
    monkeypatch.setattr(batch, "_together", lambda *call: sizes.append(len(call[-1])) or together(*call))
    for row, expected in zip(tdgasci.scan(QUICK, FIELDS, workers=3), tdgasci.scan(QUICK, FIELDS), strict=True):
        assert row["depletion"] == pytest.approx(expected["depletion"], rel=1e-9)
    assert max(sizes) > 1
