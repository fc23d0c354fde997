"""However a run ends, its work is kept, and what goes wrong around it does not end it."""

import errno
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import tdgasci
from tdgasci.io.checkpoint import read_checkpoint
from tdgasci.runtime.journal import Journal
from tdgasci.workflow import launch, run
from tests.runtime.test_devices import PAIRS, command
from tests.workflow.test_checkpoints import SMALL, assert_same

RARELY = {"output.checkpoint_every": "1 h"}
UNOPTIMISED = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1, signal.SIGXCPU])
def test_any_signal_that_would_end_the_process_writes_the_journal_unless_it_is_ignored(number):
    written, before = [], signal.signal(number, signal.SIG_DFL)
    try:
        with pytest.raises(SystemExit) as caught, (journal := Journal(written.append, 3600)).through_signals():
            journal.keep("step", 1)
            signal.raise_signal(number)
        assert (caught.value.code, written) == (128 + number, [{"step": 1}])
        signal.signal(number, signal.SIG_IGN)
        with Journal(written.append, 3600).through_signals():
            assert signal.getsignal(number) == signal.SIG_IGN
    finally:
        signal.signal(number, before)


def full_disk(*arguments, **keywords):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.slow
def test_a_failure_after_the_last_step_leaves_a_checkpoint_and_the_message_says_if_it_cannot(tmp_path, monkeypatch):
    options = {"overrides": RARELY, "figures": False}
    with monkeypatch.context() as patch:
        write = Path.write_bytes
        patch.setattr(
            Path, "write_bytes", lambda path, data: full_disk() if path.suffix == ".h5" else write(path, data)
        )
        with pytest.raises(tdgasci.RunError, match=r"results\.h5 .*--resume"):
            tdgasci.run(SMALL, out=tmp_path / "a", **options)
        patch.setattr("numpy.savez", full_disk)
        with pytest.raises(tdgasci.RunError, match=r"results\.h5 .*no checkpoint"):
            tdgasci.run(SMALL, out=tmp_path / "b", **options)
    with monkeypatch.context() as patch:
        patch.setattr(run, "analyse", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            tdgasci.run(SMALL, out=tmp_path / "c", **options)
    resumed = tdgasci.run(SMALL, out=tmp_path / "a", resume=True, **options)
    assert read_checkpoint(tmp_path / "c/checkpoint.npz")["entries"]["propagation"]["time"] == resumed["time"][-1]
    assert_same(resumed, tdgasci.run(SMALL))


@pytest.mark.slow
def test_a_scan_that_is_stopped_has_its_finished_points_in_its_table(tmp_path, monkeypatch):
    def stop_at_the_third(self, plan, folder, prepared):
        if folder.name == "point_0002":
            raise KeyboardInterrupt
        return whole(self, plan, folder, prepared)

    whole = launch.Launch.run
    monkeypatch.setattr(launch.Launch, "run", stop_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        tdgasci.scan(SMALL, {"pulse.0.cep": ["0 rad", "1 rad", "2 rad"]}, out=tmp_path, overrides=RARELY, figures=False)
    assert [line.split(",")[1] for line in (tmp_path / "scan.csv").read_text().splitlines()[1:]] == ["0 rad", "1 rad"]
    assert not list(tmp_path.rglob("*.png"))


@pytest.mark.slow
def test_closed_streams_and_jupyters_back_end_do_not_stop_a_run_or_its_figures(tmp_path):
    environment = os.environ | UNOPTIMISED | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    reader, writer = os.pipe()
    os.close(reader)
    assert subprocess.run(command(tmp_path, RARELY), stdout=writer, stderr=writer, env=environment).returncode == 0
    os.close(writer)
    assert (tmp_path / "results.h5").exists() and (tmp_path / "dipole.png").exists()
    scan = [
        sys.executable,
        "-m",
        "tdgasci",
        "scan",
        str(SMALL),
        "pulse.0.cep=0 rad",
        f"--out={tmp_path / 's'}",
        "--no-figures",
    ]
    assert (
        subprocess.run(
            ["sh", "-c", 'exec "$@" 2>&-', "sh", *scan], env=environment, stdout=subprocess.DEVNULL
        ).returncode
        == 0
    )
    assert (tmp_path / "s/scan.csv").exists() and not list((tmp_path / "s").rglob("*.png"))


@pytest.mark.parametrize(
    ("cause", "device"), [("CUDA_ERROR_SYSTEM_DRIVER_MISMATCH", None), ("CUDA_ERROR_NO_DEVICE", "cpu")]
)
def test_a_plugin_that_fails_to_start_is_an_error_unless_there_is_no_gpu(tmp_path, cause, device):
    (tmp_path / "jax_plugins/mock_cuda").mkdir(parents=True)
    (tmp_path / "jax_plugins/mock_cuda/__init__.py").write_text(f"def initialize():\n    raise RuntimeError('{cause}')")
    code = "from tdgasci.runtime.devices import computing_on\nwith computing_on('auto') as used: print(used)"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ([device] if device else [])
    assert (f"the GPU does not start: {cause}" in done.stderr) == (device is None)


def two_processes(folder, preludes, settings):
    """The exit status and standard error of each. A prelude is Python that runs before the command."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"--coordinator=127.0.0.1:{probe.getsockname()[1]}"
    started = [
        subprocess.Popen(
            [
                sys.executable,
                "-c",
                f"{prelude}\nfrom tdgasci.cli.main import main; main()",
                *command(folder, settings, address, f"--process={k}/2")[3:],
            ],
            env=os.environ | UNOPTIMISED,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        for k, prelude in enumerate(preludes)
    ]
    try:
        return [(process.communicate(timeout=200)[1], process.returncode) for process in started]
    finally:
        for process in started:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preludes", "cause"),
    [
        (
            ["import numpy\ndef full(*a, **k): raise OSError(28, 'No space left')\nnumpy.savez = full", ""],
            "No space left",
        ),
        (["", "import tdgasci.workflow.run as run; run.propagate = lambda *a: 1 / 0"], "division by zero"),
    ],
    ids=["the first cannot write", "the second fails"],
)
def test_a_failure_in_one_process_ends_both_with_its_cause(tmp_path, preludes, cause):
    for errors, status in two_processes(tmp_path, preludes, PAIRS | {"output.checkpoint_every": "0 s"}):
        assert status == 1 and cause in errors


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("stage", ["api.make_plan", "workflow.run.prepare"])
def test_processes_wait_for_one_that_is_late(tmp_path, stage):
    module, name = stage.rsplit(".", 1)
    late = f"import time, tdgasci.{module} as m; f = m.{name}; m.{name} = lambda *a: (time.sleep(50), f(*a))[1]"
    assert [status for _, status in two_processes(tmp_path, ["", late], PAIRS)] == [0, 0]
    assert tdgasci.load(tmp_path).summary["devices"] == 2
