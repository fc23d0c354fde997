"""What a run must remember in order to go on after a stop, and when that is written down."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

from tdgasci.errors import ConfigError, RunError
from tdgasci.runtime.sharding import agreed, processes

# What a terminal, a user or a batch system sends to end a job. Windows has only some of them.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")
_STOPS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def _is_ours(number: int) -> bool:
    """Return whether we may handle this signal.

    One that is ignored, as under nohup, or that the caller's program handles, is left alone.
    """
    handler = signal.getsignal(number)
    return handler is not None if number in (signal.SIGINT, signal.SIGTERM) else handler == signal.SIG_DFL


class Journal:
    """Named entries, each the latest consistent state of one calculation, which `write` stores every so many `seconds`.

    Without `write`, nothing is kept.
    """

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
        """Replace an entry. One that is costly to assemble may be given as a function that returns it."""
        if self._write:
            self._entries[name], self._unwritten = entry, True
            self.tick()

    def tick(self) -> None:
        """Write the entries if it is time, and stop the run if a signal has asked for that."""
        if not self._write:
            return
        due, stop = agreed([time.monotonic() - self._written_at >= self._seconds, self._stop])
        if due and not stop:
            self._flush()
        if self._alone:  # A signal may have come during the write.
            stop = stop or self._stop
        if stop:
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
        """Write the entries if the block ends early. A signal then raises KeyboardInterrupt or SystemExit."""

        def handle(number: int, frame: FrameType | None) -> None:
            first, self._stop = not self._stop, number
            if first and not self._writing and self._alone:  # Several must stop at the same tick.
                self.tick()  # If a finaliser swallows this exception, the next tick raises it again.

        main = threading.current_thread() is threading.main_thread()
        handled = [number for number in _STOPS if main and _is_ours(number)]
        previous = {number: signal.signal(number, handle) for number in handled}
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            self._flush()
            raise
        except ConfigError:  # The config must change, and a checkpoint of this one would only stand in the way.
            raise
        except Exception:
            if self._alone:  # The others do not know of it, and would not join in.
                with suppress(RunError, MemoryError):  # The first failure is the one to report.
                    self._flush()
            raise
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
