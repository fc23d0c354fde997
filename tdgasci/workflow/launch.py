"""A run in its folder: the lock, checkpoints, resuming, the view of a running job, and the final files."""

import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from threading import Lock, Thread
from typing import Any, NamedTuple

from tdgasci.errors import ConfigError, RunError
from tdgasci.io.checkpoint import CHECKPOINT_FILE, read_checkpoint, write_checkpoint
from tdgasci.io.files import alone_in, require_absent
from tdgasci.io.results import (
    PROGRESS_FILE,
    RESULTS_FILE,
    SUMMARY_FILE,
    Result,
    read_result,
    write_arrays,
    write_result,
)
from tdgasci.planning.memory import require_memory
from tdgasci.planning.plan import Plan
from tdgasci.runtime.devices import gpu_bytes
from tdgasci.runtime.journal import Journal
from tdgasci.runtime.monitor import Findings, Monitor
from tdgasci.runtime.progress import say
from tdgasci.runtime.sharding import device_count, leads, processes
from tdgasci.stationary.prepared import Prepared
from tdgasci.workflow.identity import as_it_was, difference, identity, identity_of_result
from tdgasci.workflow.run import as_result, run_plan

_SECONDS_BETWEEN_VIEWS = 5.0
_DRAWING = Lock()  # Matplotlib cannot draw in two threads at once.


class Launch(NamedTuple):
    """How runs are to be made: on which device, what happens to a folder's earlier results, and what is shown."""

    device: str
    overwrite: bool
    resume: bool
    progress: bool
    figures: bool = True
    workers: int | str = 1  # The runs of a series are made by so many local workers, or by "auto",
    scheduler: Any = None  # unless this address, or Client, of a Dask cluster is given.
    reports_preparation: bool = False  # Whether a run counts the σ calls of a preparation that it is given.

    def require_room(self, plan: Plan) -> None:
        """Refuse a plan that does not fit in the memory of these devices."""
        require_memory(plan, device_count(), processes(), gpu_bytes() if self.device == "gpu" else None)

    def require_free(self, folder: Path) -> None:
        """Refuse a folder that holds a result or a checkpoint, unless it is to be overwritten or resumed."""
        if self.overwrite or self.resume:
            return
        if (folder / CHECKPOINT_FILE).exists():
            raise ConfigError(
                "--out", f"{folder} holds an unfinished run. Pass --resume, or --overwrite to start again."
            )
        require_absent(folder, (RESULTS_FILE, SUMMARY_FILE))

    def is_finished(self, folder: Path) -> bool:
        """Return whether the folder holds a whole result that is to be kept."""
        unfinished = (folder / CHECKPOINT_FILE).exists() or not (folder / RESULTS_FILE).exists()
        return self.resume and not self.overwrite and not unfinished

    def resumed(self, plan: Plan, folder: Path | None) -> Plan:
        """Return the plan with the automatic choices of the run in that folder, if that run is to be resumed."""
        if folder and self.is_finished(folder):
            return as_it_was(plan, read_result(folder).config)
        if folder and self.resume and (folder / CHECKPOINT_FILE).exists():
            return as_it_was(plan, read_checkpoint(folder / CHECKPOINT_FILE, only="identity")["config"])
        return plan

    def run(self, plan: Plan, folder: Path | None, prepared: Prepared | None = None) -> tuple[Result, Prepared | None]:
        """Run a plan that is no mean in its folder. Return the result, and the prepared system for another run to use.

        Of several processes, the first alone writes and shows.
        """
        self.require_room(plan := self.resumed(plan, folder))

        def simulate(**contact: Any) -> tuple[Result, Prepared]:
            return run_plan(
                plan,
                self.device,
                Monitor(visible=self.progress and leads(), **contact),
                prepared,
                reports_preparation=self.reports_preparation,
            )

        if folder is None:
            return simulate()
        checkpoint = folder / CHECKPOINT_FILE
        if not leads():
            self.require_free(folder)
            if self.is_finished(folder):
                return _stored(plan, folder), prepared
            with (journal := _journal(plan, checkpoint, resume=self.resume)).through_signals():
                return simulate(journal=journal)
        with alone_in(folder):
            self.require_free(folder)
            try:
                if self.is_finished(folder):
                    write_result(result := _stored(plan, folder), folder)  # A kill may have come between its files.
                else:
                    journal = _journal(plan, checkpoint, resume=self.resume)
                    if self.figures:  # It loads while the kernels are compiled.
                        Thread(target=import_module, args=("tdgasci.plots.folder",)).start()
                    with journal.through_signals():
                        result, prepared = simulate(journal=journal, show=_viewer(plan, folder / PROGRESS_FILE))
                        write_result(result, folder)
                    checkpoint.unlink(missing_ok=True)
            except (KeyboardInterrupt, SystemExit):
                if self.progress:
                    say(f"Stopped. {_what_is_kept(checkpoint)}")
                raise
            except RunError as error:
                raise RunError(f"{error} {_what_is_kept(checkpoint)}") from None
            finally:
                if (folder / RESULTS_FILE).exists():
                    with suppress(OSError):
                        (folder / PROGRESS_FILE).unlink()
            self._draw(result, folder)
        return result, prepared

    def _draw(self, result: Result, folder: Path) -> None:
        if self.figures:
            from tdgasci.plots.folder import draw_figures  # Matplotlib takes a while to load.

            with _DRAWING:
                draw_figures(result, folder)

    def store(self, result: Result, folder: Path | None) -> None:
        """Write and draw a result that was made from others."""
        if folder and leads():
            with alone_in(folder):
                write_result(result, folder)
                self._draw(result, folder)


def _what_is_kept(checkpoint: Path) -> str:
    if checkpoint.is_file():
        return "The same command with --resume goes on from the last checkpoint."
    return "There is no checkpoint, so the run will start again."


def _stored(plan: Plan, folder: Path) -> Result:
    _require_same(identity_of_result(result := read_result(folder)), plan, folder)
    return result


def _require_same(then: dict[str, Any], plan: Plan, folder: Path) -> None:
    if found := difference(then, identity(plan)):
        key, change = found
        raise ConfigError(
            key, f"{change}, so the run in {folder} cannot be resumed. Change it back, or use another --out."
        )


def _journal(plan: Plan, path: Path, *, resume: bool) -> Journal:
    entries, facts = {}, identity(plan)
    if resume and path.exists():
        content = read_checkpoint(path)
        _require_same(content["identity"], plan, path.parent)
        entries = content["entries"]
    return Journal(
        lambda kept: write_checkpoint({"identity": facts, "entries": kept}, path if leads() else None),
        plan.config.output.checkpoint_every,
        entries,
    )


def _viewer(plan: Plan, path: Path) -> Callable[[Callable[[], Findings]], None]:
    """Return the function that writes the result so far every few seconds, and less often if that would take over 2 %
    of the time.
    """
    due = 0.0

    def view(so_far: Callable[[], Findings]) -> None:
        nonlocal due
        if (start := time.monotonic()) >= due:
            with suppress(RunError):  # Windows refuses to replace a file that someone is reading.
                write_arrays(as_result(plan, so_far()), path)
            due = start + max(_SECONDS_BETWEEN_VIEWS, 50 * (time.monotonic() - start))

    return view
