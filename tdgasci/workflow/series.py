"""Many runs at once: the points of a scan, the members of a mean, or the refinements of `converge`.

Runs with the same recipe share one preparation. A run that fails does not stop the others.
"""

import threading
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tdgasci.basis.molecule import Molecule
from tdgasci.config.schema import Config
from tdgasci.errors import ConfigError, RunError
from tdgasci.io.checkpoint import CHECKPOINT_FILE
from tdgasci.io.files import prepare_folder
from tdgasci.io.results import Result
from tdgasci.io.text import printable
from tdgasci.planning.automatic import Choices
from tdgasci.planning.memory import estimated_memory
from tdgasci.planning.plan import Plan, make_plan
from tdgasci.runtime.cores import thread_count, with_default_threads
from tdgasci.runtime.devices import computing_on, gpu_bytes
from tdgasci.runtime.journal import Journal
from tdgasci.runtime.memory import available_bytes
from tdgasci.runtime.monitor import Monitor
from tdgasci.runtime.progress import say
from tdgasci.runtime.sharding import device_count, leads
from tdgasci.stationary.prepared import Prepared, packed, prepare, unpacked
from tdgasci.workflow.launch import Launch
from tdgasci.workflow.mean import mean_result
from tdgasci.workflow.pools import Batched, Cluster, Pool, Processes

_ATTEMPTS = 3  # A run whose local worker dies so often has failed. Dask's own default is alike.
_SHARE_OF_THE_MEMORY = 0.8  # The workers leave the rest to other programs, and to the error of the estimate.
_LARGEST_BATCH = 16  # It is a guess, since no GPU has been timed.

Failure = ConfigError | RunError


class Job(NamedTuple):
    """One run of a series, as a worker is given it. `name` and `detail` are for the user."""

    name: str
    detail: str
    folder: Path | None
    config: Config
    molecule: Molecule | None = None
    choices: Choices | None = None

    def plan(self) -> Plan:
        return make_plan(self.config, self.molecule, self.choices)


class Series:
    """The jobs of a series. Making it refuses any job that cannot be run, before the first has begun."""

    def __init__(self, launch: Launch, jobs: Sequence[Job]) -> None:
        self.launch, self.jobs, self.failures = launch, jobs, {}  # type: ignore[var-annotated]
        keys: list[Any] = []
        self._recipes, self._bytes = [], 0  # Jobs with the same number in `_recipes` share a preparation.
        for job in jobs:
            launch.require_room(plan := job.plan())
            if job.folder:
                launch.require_free(job.folder)
            if (key := object() if plan.members else plan.recipe.key) not in keys:  # A mean prepares for itself.
                keys.append(key)
            self._recipes.append(keys.index(key))
            self._bytes = max(self._bytes, estimated_memory(plan))

    def results(self) -> Generator[tuple[int, Result], None, None]:
        """Yield each job's number and result as it is finished. A job that fails is noted in `failures`."""
        launch, count = self.launch, self._worker_count()
        pool: Pool | None = None
        if launch.scheduler is not None:
            pool = Cluster(launch.scheduler, progress=launch.progress)
        elif count > 1:
            pool = Batched(count) if launch.device == "gpu" else Processes(count)
        with closing(self._on_workers(pool) if pool else self._in_turn()) as outcomes:
            for number, outcome in outcomes:
                if isinstance(outcome, Result):
                    yield number, outcome
                    continue
                self.failures[number] = outcome
                if launch.progress and len(self.jobs) > 1:
                    say(printable(f"{self.jobs[number].name} failed: {outcome}"))

    def raise_failures(self, rows: Sequence[dict[str, Any]] = ()) -> None:
        """Raise the first failure, with the names of all the jobs that failed, and the `rows` of the others."""
        if not self.failures:
            return
        names, error = [self.jobs[number].name for number in sorted(self.failures)], self.failures[min(self.failures)]
        note = f"That was {names[0]}" + (f", and {', '.join(names[1:])} failed too." if names[1:] else ".")
        if len(names) < len(self.jobs) and self.jobs[0].folder:
            note += " The other runs are kept, and --resume repeats only those that failed."
        if isinstance(error, ConfigError):
            error = ConfigError(error.key, f"{error.problem} {note}")
        else:
            error = RunError(f"{error} {note}")
        error.rows = list(rows)
        raise error

    def _is_to_do(self, number: int) -> bool:
        folder = self.jobs[number].folder
        return not (folder and self.launch.is_finished(folder))

    def _worker_count(self) -> int:
        """Return how many runs are made at a time. Refuses more than the memory holds."""
        workers, to_do = self.launch.workers, sum(map(self._is_to_do, range(len(self.jobs))))
        if self.launch.scheduler is not None or device_count() > 1:
            return 1
        on_gpu = self.launch.device == "gpu"
        fitting = min(available_bytes(), gpu_bytes() if on_gpu else available_bytes()) / self._bytes
        if isinstance(workers, str):
            return int(min(_LARGEST_BATCH if on_gpu else thread_count(), to_do, _SHARE_OF_THE_MEMORY * fitting))
        if min(workers, to_do) > max(fitting, 1):
            need = f"each run needs about {self._bytes / 1e9:.1f} GB, so {max(int(fitting), 1)} fit."
            raise ConfigError("--workers", f"{need} Give so many, or auto.")
        return min(workers, to_do)

    def _announce(self, number: int, started: int) -> None:
        if self.launch.progress:
            job = self.jobs[number]
            say(printable(f"{job.name} ({started} of {len(self.jobs)})" + (f": {job.detail}" if job.detail else "")))

    def _in_turn(self) -> Generator[tuple[int, Result | Failure], None, None]:
        """Run the jobs in this process. Those that share a preparation follow one another."""
        prepared, recipe = None, None
        for started, number in enumerate(sorted(range(len(self.jobs)), key=self._recipes.__getitem__), start=1):
            self._announce(number, started)
            if recipe != self._recipes[number]:
                prepared, recipe = None, self._recipes[number]
            outcome, prepared = _attempt(self.launch, self.jobs[number], prepared)
            yield number, outcome

    def _on_workers(self, pool: Pool) -> Generator[tuple[int, Result | Failure], None, None]:
        """Run the jobs in a pool. A recipe that several of them share is prepared first, by one worker."""
        # A job may be started again after its worker has died, so each resumes whatever its folder holds.
        launch = self.launch._replace(resume=True, progress=False, workers=1, scheduler=None)
        waiting: dict[int, list[int]] = {}
        queue: deque[tuple[int, _Prepared | None, bool]] = deque()  # A job, its preparation, and whether to make that.
        with closing(pool), Journal(lambda _: None, float("inf")).through_signals():
            for number, job in enumerate(self.jobs):
                self._make_ready(job)
                if self._is_to_do(number):
                    waiting.setdefault(self._recipes[number], []).append(number)
                else:
                    queue.append((number, None, False))
            queue.extendleft((first, None, bool(others)) for first, *others in reversed(waiting.values()))
            running: dict[Future, tuple[int, _Prepared | None, bool]] = {}
            attempts, started = Counter[tuple[int, bool]](), 0
            while queue or running:
                while queue and len(running) < pool.room:
                    number, prepared, prepares = task = queue.popleft()
                    job = self.jobs[number]
                    job = job._replace(folder=job.folder and job.folder.absolute())
                    attempts[number, prepares] += 1
                    if not prepares and attempts[number, prepares] == 1:
                        self._announce(number, started := started + 1)
                    running[pool.submit(_prepare if prepares else _run, launch, job, *(prepared or ()))] = task
                for future in wait(running, return_when="FIRST_COMPLETED").done:
                    number, _, prepares = task = running.pop(future)
                    if _died(future) and attempts[number, prepares] < _ATTEMPTS:
                        queue.appendleft(task)
                    elif not prepares:
                        yield number, _outcome(future)
                    elif isinstance(data := _outcome(future), bytes):
                        token, shared = uuid.uuid4().hex, pool.shared(data)
                        queue += [
                            (k, _Prepared(token, shared, k == number), False) for k in waiting[self._recipes[number]]
                        ]
                    else:
                        yield from ((k, data) for k in waiting[self._recipes[number]])

    def _make_ready(self, job: Job) -> None:
        """Make a job's folder, by which a worker knows that it sees it.

        Drop any checkpoint that is to be overwritten.
        """
        if job.folder:
            prepare_folder(job.folder, (), overwrite=True)
            if self.launch.overwrite and not self.launch.resume:
                for checkpoint in job.folder.rglob(CHECKPOINT_FILE):
                    checkpoint.unlink()


def run_whole(
    launch: Launch, plan: Plan, folder: Path | None, prepared: Prepared | None = None
) -> tuple[Result, Prepared | None]:
    """Run a plan, as `Launch.run` does. If it is a mean, each member of the mean is run in a subfolder."""
    if not plan.members:
        return launch.run(plan, folder, prepared)
    plan = launch.resumed(plan, folder)
    if folder:
        launch.require_free(folder)
    jobs = [
        Job(member.name, "", folder and folder / member.name, member.config, plan.molecule, {})
        for member in plan.members
    ]
    series = Series(launch._replace(figures=False, progress=launch.progress and leads()), jobs)
    results = dict(series.results())
    series.raise_failures()
    result = mean_result(plan, plan.members, [results[number] for number in range(len(jobs))])
    result.summary["warnings"] = list(dict.fromkeys([*plan.warnings, *result.summary["warnings"]]))
    launch.store(result, folder)
    return result, None


def _attempt(launch: Launch, job: Job, prepared: Prepared | None) -> tuple[Result | Failure, Prepared | None]:
    """Return a job's result without its wavefunctions, or its failure, and the preparation that the next can use."""
    try:
        result, prepared = run_whole(launch, job.plan(), job.folder, prepared)
    except (ConfigError, RunError) as error:
        return error, prepared
    return replace(result, ground_state=None, states=(), final_state=None), prepared


def _died(future: Future) -> bool:
    """Return whether a local worker died during this call, or was told by someone else to stop."""
    return not future.cancelled() and isinstance(future.exception(), BrokenExecutor | SystemExit | KeyboardInterrupt)


def _outcome(future: Future) -> Any:
    """Return a call's value. Whatever went wrong on the worker becomes the failure of this job alone."""
    if _died(future) or (not future.cancelled() and type(future.exception()).__name__ == "KilledWorker"):
        return RunError("its worker died at every attempt, perhaps for lack of memory. Use fewer workers.")
    try:
        return future.result()
    except (ConfigError, RunError) as error:
        return error
    except Exception as error:
        return RunError(f"its worker reports {type(error).__name__}: {str(error).rstrip('.')}.")


# What follows runs on a worker.


class _Prepared(NamedTuple):
    """A packed preparation, with a token that names it. The `first` job that uses it reports its σ calls."""

    token: str
    data: Any
    first: bool


_latest: dict[str, Prepared] = {}  # A worker keeps the last preparation that it has unpacked, under its token.
_unpacking = threading.Lock()


def _on_this_worker(launch: Launch, job: Job, work: Callable[[], Any]) -> Any:
    if job.folder and not job.folder.is_dir():
        raise ConfigError("--scheduler", f"a worker cannot see {job.folder}. Choose an --out that all machines share.")
    # A Dask worker runs as many jobs at a time as it has cores.
    with with_default_threads(1), computing_on(launch.device):
        return work()


def _prepare(launch: Launch, job: Job) -> bytes:
    return _on_this_worker(launch, job, lambda: packed(prepare(job.plan().recipe, Monitor(), in_field=False)))


def _run(launch: Launch, job: Job, token: str = "", data: bytes = b"", first: bool = False) -> Result | Failure:
    def work() -> Result | Failure:
        with _unpacking:
            if token not in _latest:
                _latest.clear()
                _latest.update({token: unpacked(data)} if data else {})
            prepared = _latest.get(token)
        return _attempt(launch._replace(reports_preparation=first), job, prepared)[0]

    return _on_this_worker(launch, job, work)
