"""The steps of several runs as one call, since one state is too small to fill a GPU.

Each run has its own thread, and its own control of the error. A run that asks for steps waits until all the others have
asked too, and `vmap` then takes all their steps together. The tables that they share are not copied.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp


class Batch:
    """The meeting point of the runs that are stepping at the moment."""

    def __init__(self) -> None:
        self._lock, self._members, self.stopped = threading.Lock(), 0, False
        self._waiting: list[tuple[Callable, tuple, Future]] = []

    def change_members(self, change: int) -> None:
        with self._lock:
            self._members += change
            self._go_if_all_wait()

    def call(self, function: Callable, *arguments: Any) -> Any:
        """Return function(*arguments), once every member has made a call."""
        if self.stopped:
            raise KeyboardInterrupt
        with self._lock:
            self._waiting.append((function, arguments, result := Future[Any]()))
            self._go_if_all_wait()
        return result.result()

    def _go_if_all_wait(self) -> None:
        if len(self._waiting) < self._members:
            return
        alike: dict[Any, list[tuple[list, Future]]] = {}
        for function, arguments, result in self._waiting:
            leaves, structure = jax.tree.flatten(arguments)
            alike.setdefault((function, structure, tuple(map(jnp.shape, leaves))), []).append((leaves, result))
        self._waiting = []
        for (function, structure, _), calls in alike.items():
            try:
                values = _together(function, structure, [leaves for leaves, _ in calls])
            except Exception as error:
                for _, result in calls:
                    result.set_exception(error)
            else:
                for (_, result), value in zip(calls, values, strict=False):
                    result.set_result(value)


def _together(function: Callable, structure: Any, calls: list[list]) -> list[Any]:
    """Return the function's value for the flattened arguments of each call.

    The last call is repeated up to a power of two, so that few sizes are compiled.
    """
    if len(calls) == 1:
        return [function(*structure.unflatten(calls[0]))]
    columns = list(zip(*calls, *[calls[-1]] * ((1 << (len(calls) - 1).bit_length()) - len(calls)), strict=True))
    shared = tuple(isinstance(column[0], jax.Array) and all(x is column[0] for x in column) for column in columns)
    arguments = [column[0] if same else column for column, same in zip(columns, shared, strict=True)]
    return _mapped(function, structure, shared)(arguments)


@cache
def _mapped(function: Callable, structure: Any, shared: tuple[bool, ...]) -> Callable[[list], list[Any]]:
    def on_all(arguments: list) -> list[Any]:
        leaves = [x if same else jnp.stack(x) for x, same in zip(arguments, shared, strict=True)]
        axes = [None if same else 0 for same in shared]
        values = jax.vmap(lambda *each: function(*structure.unflatten(each)), axes)(*leaves)
        return [jax.tree.map(lambda x, k=k: x[k], values) for k in range(len(leaves[shared.index(False)]))]

    return jax.jit(on_all)


CURRENT_BATCH: ContextVar[Batch | None] = ContextVar("batch", default=None)  # The batch of this thread's run.


@contextmanager
def stepping() -> Iterator[None]:
    """Count this thread's run among the members of its batch, if it has one, for the length of the block."""
    if batch := CURRENT_BATCH.get():
        batch.change_members(+1)
    try:
        yield
    finally:
        if batch:
            batch.change_members(-1)


def batched(function: Callable, *arguments: Any) -> Any:
    """Return function(*arguments). In a batch, it is computed along with the other members' calls."""
    return batch.call(function, *arguments) if (batch := CURRENT_BATCH.get()) else function(*arguments)
