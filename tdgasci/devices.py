"""Choosing the JAX back end."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from tdgasci.errors import ConfigError


@contextmanager
def computing_on(name: str) -> Iterator[str]:
    """Float64 on the chosen device, for this block only. Yields "cpu" or "gpu", whichever is really used."""
    if name not in ("cpu", "gpu", "auto"):
        raise ConfigError("--device", f"{name!r} is not a device. Use cpu, gpu or auto.")
    gpu = None if name == "cpu" else _find_gpu()
    if name == "gpu" and gpu is None:
        raise ConfigError(
            "--device",
            'JAX finds no GPU. In a clone, install its CUDA build with `pip install ".[cuda13]"` '
            '(or ".[cuda12]" for older drivers), or use --device cpu.',
        )
    with jax.enable_x64(True), jax.default_device(gpu or jax.devices("cpu")[0]), threadpool_limits(1, "blas"):
        yield "gpu" if gpu else "cpu"


def _find_gpu() -> Any:
    try:
        return jax.devices("gpu")[0]
    except (RuntimeError, AssertionError):  # The second is what JAX_PLATFORMS=cuda gives without a GPU.
        return None
