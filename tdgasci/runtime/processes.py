"""How the processes of one run wait for each other, and end together if one of them fails.

Both go through the store of keys that JAX's coordinator keeps. It needs no device, and so works while a process is
stuck in an exchange of arrays.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any, NoReturn

from tdgasci.errors import ConfigError
from tdgasci.runtime.progress import say

PATIENCE = 86_400  # Seconds for which a device or a process waits for another.
_FAILURE = "tdgasci/failure"
_SECONDS_BETWEEN_LOOKS = 0.25
_MEETINGS = count()


def _coordinator() -> Any:
    """Return the client of JAX's coordinator, or None in a run of one process. JAX has no public name for it."""
    module = sys.modules.get("jax._src.distributed")
    return module and module.global_state.client


def meet() -> None:
    """Wait until every process has come here."""
    if client := _coordinator():
        client.wait_at_barrier(f"tdgasci/meeting/{next(_MEETINGS)}", 1000 * PATIENCE)


@contextmanager
def ending_together(number: int) -> Iterator[None]:
    """End this process, which has this `number`, as soon as another reports a failure. Otherwise wait for them all."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_SECONDS_BETWEEN_LOOKS):
            if (failure := _reported_failure()) and failure["process"] != number:
                say(f"error: in process {failure['process']}: {failure['cause']}")
                _leave(failure["status"], number)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
        meet()
    except (KeyboardInterrupt, SystemExit):  # A signal stops them all at the same step.
        done.set()
        raise
    except Exception as error:
        if (failure := _reported_failure()) is None:  # Otherwise this error only follows from that one.
            failure = {"process": number, "cause": str(error), "status": 2 if isinstance(error, ConfigError) else 1}
            with suppress(Exception):  # The coordinator may be gone, or another process may have been quicker.
                _coordinator().key_value_set(_FAILURE, json.dumps(failure))
        say(f"error: in process {failure['process']}: {failure['cause']}")
        _leave(failure["status"], number)
    done.set()
    watcher.join()


def _reported_failure() -> dict[str, Any] | None:
    with suppress(Exception):  # It raises for a key that is not set.
        return dict(json.loads(_coordinator().key_value_try_get(_FAILURE)))
    return None


def _leave(status: int, number: int) -> NoReturn:
    """Exit at once, since a normal exit would wait in JAX's shutdown.

    Process 0 holds the store, so it stays the longest.
    """
    time.sleep(8 * _SECONDS_BETWEEN_LOOKS if number == 0 else 4 * _SECONDS_BETWEEN_LOOKS)
    os._exit(status)
