"""Compiles the native kernel as the package is built or installed."""

import runpy
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

NATIVE = Path(__file__).parent / "tdgasci" / "native"
BUILD = runpy.run_path(str(NATIVE / "build.py"))


class NativeKernel(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Ask for a compiler from the package index, if the machine has none."""
        return [] if BUILD["has_a_compiler"]() else ["ziglang"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        for stale in NATIVE.glob("*.so"):
            stale.unlink()
        try:
            libraries = BUILD["compile_all"](NATIVE)
        except OSError as error:  # The package still works, and each run that misses the kernel says so.
            self.app.display_warning(f"tdgasci is built without its native kernel: {error}")
            return
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["tag"], build_data["pure_python"] = f"py3-none-{platform}", False
        build_data["artifacts"] += [f"/tdgasci/native/{path.name}" for path in libraries]
