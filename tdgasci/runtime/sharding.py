"""One state on several devices. Its largest array is cut along the last radial axis, and all else is copied to each.

Kernels act on r₁, so with two or more grid electrons only the antisymmetriser moves much data. On one device, every
function here leaves arrays as they are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import multihost_utils
from jax.sharding import NamedSharding, PartitionSpec

AXIS = "radial"
_GATHERED_BYTES = 2**28  # A device holds at most about this much of an array that is on its way to the hosts.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Cut:
    """An array whose last axis is padded with zeros beyond `points`, so that the devices have equal shares."""

    padded: Array
    points: int = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.padded.shape[:-1], self.points)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Gather the whole array on the host. With several processes, all must ask at once."""
        x = self.padded
        if x.is_fully_addressable:
            return np.asarray(x, dtype)[..., : self.points]
        whole, rows = np.empty(self.shape, dtype), max(_GATHERED_BYTES * len(x) // x.nbytes, 1)
        for start in range(0, len(x), rows):
            part = copied(x[start : start + rows])
            whole[start : start + rows] = np.asarray(part)[..., : self.points]
        return whole


def device_count() -> int:
    """Return how many devices share the run."""
    return jax.sharding.get_abstract_mesh().shape.get(AXIS, 1)


def _spec(ndim: int) -> PartitionSpec:
    return PartitionSpec(*[None] * (ndim - 1), AXIS)


def _padding(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    return [(0, 0)] * (len(shape) - 1) + [(0, -shape[-1] % device_count())]


def _placed(x: np.ndarray, spec: PartitionSpec) -> Array:
    return jax.make_array_from_callback(x.shape, NamedSharding(jax.sharding.get_mesh(), spec), x.__getitem__)


def put(tree: Any) -> Any:
    """Copy a pytree of host arrays, whole, to every device."""
    if device_count() == 1:
        return jax.device_put(tree)
    return jax.tree.map(lambda x: _placed(np.asarray(x), PartitionSpec()), tree)


def put_state(arrays: Mapping[int, np.ndarray]) -> dict[int, Any]:
    """Copy a CI vector to the devices, with its highest tier cut among them."""
    if device_count() == 1 or not (n := max(arrays)):
        return dict(put(dict(arrays)))
    x = arrays[n]
    largest = Cut(_placed(np.pad(x, _padding(x.shape)), _spec(x.ndim)), x.shape[-1])
    return {k: largest if k == n else put(array) for k, array in arrays.items()}


def opened(v: Mapping[int, Any]) -> dict[int, Array]:
    """Return a CI vector's plain arrays without their padding, where they are. Call it inside `jit`."""
    return {n: x.padded[..., : x.points] if isinstance(x, Cut) else x for n, x in v.items()}


def closed(v: dict[int, Array]) -> dict[int, Any]:
    """Undo `opened`: pad the highest tier and cut it among the devices. Call it inside `jit`."""
    if device_count() == 1 or not (n := max(v)):
        return v
    padded = lax.with_sharding_constraint(jnp.pad(v[n], _padding(v[n].shape)), _spec(v[n].ndim))
    return {k: Cut(padded, x.shape[-1]) if k == n else copied(x) for k, x in v.items()}


def copied(x: Array) -> Array:
    """Keep this array whole on every device."""
    return x if device_count() == 1 else lax.with_sharding_constraint(x, PartitionSpec())


def processes() -> int:
    """Return how many processes share this run."""
    return jax.process_count() if device_count() > 1 else 1


def leads() -> bool:
    """Return whether this process is the one that writes files."""
    return processes() == 1 or jax.process_index() == 0


def agreed(values: list[int]) -> list[int]:
    """Return the largest of each value over all processes."""
    if processes() == 1:
        return values
    with jax.set_mesh(None):
        return list(multihost_utils.process_allgather(np.array(values)).max(axis=0).tolist())
