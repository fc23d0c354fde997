"""Compiling the kernel, once for each width of vector that this kind of processor may have.

The package's build runs this file by its path, so it imports only the standard library.
"""

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SOURCE = Path(__file__).with_name("c")
_FLAGS = ["-O3", "-std=gnu11", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden"]
_FLAGS += ["-shared", "-fPIC", "-pthread"]
# For each number of float64 lanes, the flags of GCC or Clang, and those of Zig. Two lanes are SSE2 or NEON, which
# every 64-bit processor has.
_INSTRUCTIONS = {
    2: ([], ["-mcpu=baseline"]),
    4: (["-mavx2", "-mfma"], ["-mcpu=x86_64_v3"]),
    8: (["-mavx512f", "-mfma"], ["-mcpu=x86_64_v4"]),
}


def widths() -> list[int]:
    """Return the numbers of lanes for which this kind of processor gets a library."""
    return list(_INSTRUCTIONS) if platform.machine().lower() in ("x86_64", "amd64") else [2]


def library_name(lanes: int) -> str:
    """Return a file name that holds a checksum of the source, so that a library that is out of date is never loaded."""
    text = b"".join(path.read_bytes() for path in sorted(SOURCE.glob("*.[ch]"))).replace(b"\r\n", b"\n")
    return f"kernel-{platform.machine().lower()}-{zlib.crc32(text):08x}-{lanes}.so"


def compilers() -> Iterator[list[str]]:
    """Yield the commands that may be C compilers: $CC, or else the system's, and then that of the package `ziglang`."""
    for command in [shlex.split(os.environ["CC"])] if os.environ.get("CC") else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            yield command
    if importlib.util.find_spec("ziglang"):
        yield [sys.executable, "-m", "ziglang", "cc"]


def _complaint(command: list[str]) -> str | None:
    """Run a compiler, and return its last words if it fails."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        return str(error)
    return (done.stderr.strip().splitlines() or ["it gave no reason"])[-1] if done.returncode else None


def has_a_compiler() -> bool:
    """Return whether a compiler accepts the source. One that lacks the C library's headers does not."""
    return any(not _complaint([*command, "-fsyntax-only", str(SOURCE / "kernel.c")]) for command in compilers())


def compile_library(lanes: int, folder: Path, *, native_vectors: bool = True) -> Path:
    """Compile the library of this width into a folder, and return its path. Raises OSError if no compiler can.

    Without `native_vectors`, the compiler spells wide vectors out in the narrowest instructions, as the tests need.
    """
    reason = "no C compiler was found"
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:  # Another process may be about to load the same file.
        made = Path(scratch, library_name(lanes))
        for command in compilers():
            instructions = _INSTRUCTIONS[lanes if native_vectors else 2]["ziglang" in command]
            arguments = [*_FLAGS, *instructions, f"-DLANES={lanes}", str(SOURCE / "kernel.c"), "-o", str(made), "-lm"]
            if not (complaint := _complaint(command + arguments)):
                return made.replace(folder / made.name)
            reason = f"the C compiler failed: {complaint}"
    raise OSError(reason)


def compile_all(folder: Path) -> list[Path]:
    """Compile every width into a folder. An old compiler may lack the wide ones, so only the first must succeed."""
    with ThreadPoolExecutor() as pool:
        narrowest, *wider = (pool.submit(compile_library, lanes, folder) for lanes in widths())
    return [narrowest.result(), *(job.result() for job in wider if not job.exception())]
