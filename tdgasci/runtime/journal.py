"""What a run must remember in order to go on after a stop, and when that is written down."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from tdgasci.runtime.sharding import agreed, processes

_STOPS = (signal.SIGINT, signal.SIGTERM)


class Journal:
    """Named entries, each the latest consistent state of one calculation. Without `write`, nothing is kept."""

    def __init__(
        self,
        write: Callable[[dict[str, Any]], None] | None = None,
        seconds: float = 0.0,
        entries: dict[str, Any] | None = None,
    ) -> None:
        self._write, self._seconds, self._entries = write, seconds, entries or {}
        self._written_at, self._unwritten, self._writing = time.monotonic(), False, False
        self._alone = processes() == 1  # A signal handler cannot ask, since it may interrupt a change of mesh.
        self._stop = 0  # The signal that has come.

    def recall(self, name: str) -> Any:
        return self._entries.get(name)

    def keep(self, name: str, entry: Any) -> None:
        """An entry that is costly to assemble may be a function that returns it."""
        if self._write:
            self._entries[name], self._unwritten = entry, True
            self.tick()

    def tick(self) -> None:
        """Write if it is time, and stop if that was asked for."""
        if not self._write:
            return
        due, stop = agreed([time.monotonic() - self._written_at >= self._seconds, self._stop])
        if due and not stop:
            self._flush()
        if stop := stop or self._stop * self._alone:
            raise KeyboardInterrupt if stop == signal.SIGINT else SystemExit(128 + stop)

    def _flush(self) -> None:
        if self._write and self._unwritten:
            self._writing = True
            try:
                self._write({name: entry() if callable(entry) else entry for name, entry in self._entries.items()})
            finally:
                self._writing = False
            self._written_at, self._unwritten = time.monotonic(), False

    @contextmanager
    def through_signals(self) -> Iterator[None]:
        """SIGINT and SIGTERM write the entries, and then raise KeyboardInterrupt or SystemExit."""

        def handle(number: int, frame: FrameType | None) -> None:
            first, self._stop = not self._stop, number
            if first and not self._writing and self._alone:  # Several must stop at the same tick.
                self.tick()  # If a finaliser swallows this exception, the next tick raises it again.

        main = threading.current_thread() is threading.main_thread()
        handled = [number for number in _STOPS if main and signal.getsignal(number) is not None]
        previous = {number: signal.signal(number, handle) for number in handled}
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            self._flush()
            raise
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
