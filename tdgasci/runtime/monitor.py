"""What the stages of a run report: their findings, and on the way their progress."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tdgasci.runtime.journal import Journal
from tdgasci.runtime.progress import Update, stage


@dataclass(frozen=True)
class Findings:
    """A part of a result: datasets, keys of the summary, warnings, and the σ calls spent on each task."""

    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    summary: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    sigma_calls: Mapping[str, int] = field(default_factory=dict)

    def __or__(self, later: "Findings") -> "Findings":
        return Findings(
            {**self.arrays, **later.arrays},
            {**self.summary, **later.summary},
            self.warnings + later.warnings,
            {**self.sigma_calls, **later.sigma_calls},
        )


@dataclass(frozen=True)
class Monitor:
    """A stage's contact with the outside: the journal, the display of progress, and the time that each stage took.

    A stage often calls `show` with a function that gives its findings so far, for the view of a running job.
    """

    journal: Journal = field(default_factory=Journal)
    visible: bool = False
    show: Callable[[Callable[[], Findings]], None] = lambda so_far: None
    seconds: dict[str, float] = field(default_factory=dict)

    def after(self, earlier: Findings) -> "Monitor":
        """Return a monitor that shows these findings, now and along with all later ones."""
        self.show(lambda: earlier)
        return replace(self, show=lambda so_far: self.show(lambda: earlier | so_far()))

    @contextmanager
    def stage(self, name: str) -> Iterator[Update]:
        """Time the block and show its progress. Each update lets the journal write, or stop the run."""
        start = time.perf_counter()
        with stage(name, visible=self.visible) as update:

            def tick(fraction: float, detail: str) -> None:
                self.journal.tick()
                update(fraction, detail)

            yield tick
        self.seconds[name.replace(" ", "_")] = round(time.perf_counter() - start, 3)
