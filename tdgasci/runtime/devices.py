"""Choosing the JAX back end, and how many of its devices to use."""

import logging
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import jax
from jax.sharding import AxisType, Mesh
from threadpoolctl import threadpool_limits

from tdgasci.errors import ConfigError
from tdgasci.runtime.memory import mappings_are_scarce
from tdgasci.runtime.processes import meet
from tdgasci.runtime.sharding import AXIS, agreed


@contextmanager
def computing_on(name: str, count: int | str = 1) -> Iterator[str]:
    """Make JAX compute in float64 on `count` devices or on "all", within this block only.

    Yields "cpu" or "gpu", whichever is really used.
    """
    if name not in ("cpu", "gpu", "auto"):
        raise ConfigError("--device", f"{name!r} is not a device. Use cpu, gpu or auto.")
    meet()  # JAX waits only minutes for the devices of a process that is late.
    gpus = [] if name == "cpu" else find_gpus()
    if name == "gpu" and not gpus and any("cuda" in plugin.name for plugin in entry_points(group="jax_plugins")):
        raise ConfigError(
            "--device",
            "JAX's CUDA build is installed, but sees no GPU. Check nvidia-smi, CUDA_VISIBLE_DEVICES and JAX_PLATFORMS, "
            "or use --device cpu.",
        )
    if name == "gpu" and not gpus:
        raise ConfigError(
            "--device",
            'JAX finds no GPU. In a clone, install its CUDA build with `pip install ".[cuda13]"` '
            '(or ".[cuda12]" for older drivers), or use --device cpu.',
        )
    # A broken GPU plugin can fail the first request for any device, so the CPU is asked for twice.
    if not (found := gpus or _devices("cpu") or _devices("cpu")):
        allowed = os.environ.get("JAX_PLATFORMS")
        raise ConfigError("--device", f"JAX_PLATFORMS is {allowed!r}, which leaves no such device here. Unset it.")
    local = [device for device in found if device.process_index == jax.process_index()]
    if count != "all" and (not isinstance(count, int) or not 1 <= count <= len(local)):
        raise ConfigError("--devices", f"this process has {len(local)}. Give a number up to that, or all.")
    make_room_for_kernels()
    chosen = local[:count] if isinstance(count, int) else found
    with (
        jax.enable_x64(True),
        jax.default_matmul_precision("highest"),  # GPUs would otherwise round single precision to 10 bits.
        jax.default_device(local[0]),
        jax.set_mesh(Mesh(chosen, (AXIS,), axis_types=(AxisType.Auto,)) if len(chosen) > 1 else None),
        threadpool_limits(1, "blas"),
        _without_source_locations() if len(chosen) > len(local) else nullcontext(),
    ):
        if len(chosen) > len(local):  # Gloo waits only 30 s to connect, at the first exchange. So that is made now.
            meet()
            agreed([0])
        yield "gpu" if gpus else "cpu"


def make_room_for_kernels() -> None:
    """Drop the compiled kernels if memory mappings are scarce.

    A run's kernels hold about a thousand, and XLA aborts the process when it can get no more.
    """
    if mappings_are_scarce():
        jax.clear_caches()


@contextmanager
def _without_source_locations() -> Iterator[None]:
    """Compile kernels without their Python stack.

    JAX 0.12 pairs the messages of processes only if their kernels agree even in the stack that made them.
    """
    option = "jax_traceback_in_locations_limit"
    before = getattr(jax.config, option)
    jax.config.update(option, 0)
    try:
        yield
    finally:
        jax.config.update(option, before)


# Why GPUs did not start. They are kept, since a back end fails only the first time that it is asked for.
_FAILURES: list[str] = []


def _note_a_plugins_failure(record: logging.LogRecord) -> bool:
    """Filter JAX's log, which is the only place where it says that a plugin did not start.

    On a machine with no GPU, or no driver at all, that is no failure.
    """
    if not record.exc_info or "plugin configuration error" not in record.getMessage():
        return True
    cause = f"{record.exc_info[1]}".partition("\n")[0].rstrip(".")
    no_driver = re.search(r"error 303|load the CUDA libraries|libcuda", cause) and not Path("/dev/nvidiactl").exists()
    if "NO_DEVICE" not in cause and not no_driver:
        _FAILURES.append(cause)
    return False


def _devices(platform: str) -> list[Any]:
    """Return JAX's devices on this platform, and note the cause if the platform does not start."""
    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(_note_a_plugins_failure)
    try:
        return jax.devices(platform)
    except AssertionError:  # No platform that is allowed has any device.
        return []
    except RuntimeError as error:
        if "Unable to initialize backend" in str(error):
            _FAILURES.append(str(error).splitlines()[0].partition(" (you may need")[0].partition(" (set JAX")[0])
        return []
    finally:
        logger.removeFilter(_note_a_plugins_failure)


def find_gpus() -> list[Any]:
    """Return the GPUs. One that is there but does not start is an error, so that a run never falls back in silence."""
    if not (gpus := _devices("gpu")) and _FAILURES:
        raise ConfigError("--device", f"the GPU does not start: {_FAILURES[0]}. Free or mend it, or use --device cpu.")
    return gpus


def gpu_bytes() -> float:
    """Return the bytes of JAX's pool on this process's first GPU, which is XLA_CLIENT_MEM_FRACTION of the card."""
    gpu = next(device for device in find_gpus() if device.process_index == jax.process_index())
    return float((gpu.memory_stats() or {}).get("bytes_limit", math.inf))
