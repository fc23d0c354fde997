"""Loading the kernel, and deciding whether it is used."""

import ctypes
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax

from tdgasci.errors import ConfigError
from tdgasci.native import build
from tdgasci.runtime.cores import thread_count
from tdgasci.runtime.sharding import device_count

SWITCH = "TDGASCI_KERNEL"  # If this environment variable is "jax", the JAX kernels do all the work.
FUNCTIONS = ("sigma", "elements", "taylor_step")


class Library(NamedTuple):
    """A loaded library. Its tables must be cut into tiles of `tile` points."""

    handle: ctypes.CDLL
    tile: int


def target(function: str, tile: int) -> str:
    """Return the name by which JAX knows a function of the library with this tile."""
    return f"tdgasci_{function}_{tile}"


def load(path: Path) -> Library:
    """Load a library, and register its functions with JAX."""
    handle = ctypes.CDLL(str(path))
    tile = handle.tdgasci_tile()
    jax.devices("cpu")  # Once the back end runs, XLA refuses a function at once, and not at some later call.
    for function in FUNCTIONS:
        address = jax.ffi.pycapsule(getattr(handle, f"tdgasci_{function}"))
        jax.ffi.register_ffi_target(target(function, tile), address, platform="cpu")
    return Library(handle, tile)


def _folder() -> Path:
    """Return the folder with this source's libraries. If the installation has none, compile them into the cache."""
    if (installed := Path(__file__).parent).joinpath(build.library_name(2)).exists():
        return installed
    from platformdirs import user_cache_path

    cached = user_cache_path("tdgasci") / "native"
    if not (cached / build.library_name(2)).exists():
        build.compile_all(cached)
    return cached


@cache
def _best_library() -> Library | str:
    """Return the library with the widest vectors that this processor has, or the reason why there is none."""
    try:
        folder = _folder()
        widest = ctypes.CDLL(str(folder / build.library_name(2))).tdgasci_widest_lanes()
        paths = [folder / build.library_name(lanes) for lanes in build.widths() if lanes <= widest]
        return load(next(filter(Path.exists, reversed(paths))))
    except (OSError, RuntimeError) as error:
        return str(error).partition("\n")[0].rstrip(".")


def _is_wanted() -> bool:
    """Return whether the run is on one CPU device, and the user has not asked for the JAX kernels."""
    if (choice := os.environ.get(SWITCH, "").strip().lower() or "native") not in ("native", "jax"):
        raise ConfigError(SWITCH, f"is {choice!r}. Set this environment variable to native or jax, or unset it.")
    device = getattr(jax.config, "jax_default_device")  # noqa: B009
    return choice == "native" and device_count() == 1 and getattr(device, "platform", None) == "cpu"


def library_in_use() -> Library | None:
    """Return the library for tables that are made now, or None if they are for the JAX kernels."""
    if not _is_wanted() or isinstance(found := _best_library(), str):
        return None
    found.handle.tdgasci_limit_threads(thread_count())
    return found


def fallback_warning() -> str | None:
    """Return a warning if the kernel is wanted and cannot be had."""
    if not _is_wanted() or not isinstance(reason := _best_library(), str):
        return None
    return (
        f"{SWITCH}: the native kernel is missing ({reason}), so this run uses the JAX kernels, which are several times "
        f"slower. Install a C compiler or run `pip install ziglang`, or set {SWITCH}=jax to accept that."
    )
