"""Building and loading the native kernel, and doing without it."""

import os
import subprocess
from pathlib import Path

import jax
import pytest

import tdgasci
from tdgasci.native import build, library
from tdgasci.runtime.cores import THREADS, available_cores
from tests.models import tiny_config
from tests.native.test_kernel import assert_kernels_agree, drawn_plan

# Each of our fields with the field of jaxlib's header that it stands for.
FIELDS = {
    ("XlaCall", "CallFrame"): "extension=extension_start api=api arguments=args results=rets",
    ("XlaArrays", "Args"): "count=size arrays=args",
    ("XlaArrays", "Rets"): "count=size arrays=rets",
    ("XlaArray", "Buffer"): "type=dtype data=data rank=rank shape=dims",
    ("XlaApi", "Api"): "error=XLA_FFI_Error_Create",
    ("XlaError", "Error_Create_Args"): "message=message code=errc",
    ("XlaExtension", "Metadata_Extension"): "type=extension_base.type metadata=metadata",
    ("XlaMetadata", "Metadata"): "version=api_version version.minor=api_version.minor_version traits=traits",
}
CONSTANTS = "XLA_MAJOR=API_MAJOR XLA_INT32=DataType_S32 XLA_FLOAT64=DataType_F64 XLA_METADATA=Extension_Metadata"


def test_our_declarations_match_the_header_of_jaxlib(tmp_path):
    claims = [f"(int){a} == (int)XLA_FFI_{b}" for a, b in (pair.split("=") for pair in CONSTANTS.split())]
    for (ours, theirs), pairs in FIELDS.items():
        for a, b in (pair.split("=") for pair in pairs.split()):
            claims.append(f"offsetof({ours}, {a}) == offsetof(struct XLA_FFI_{theirs}, {b})")
    lines = ['#include "xla.h"', '#include "xla/ffi/api/c_api.h"', *(f'_Static_assert({c}, "{c}");' for c in claims)]
    (source := tmp_path / "check.c").write_text("\n".join(lines))
    if not (compiler := next(build.compilers(), None)):
        pytest.skip("there is no C compiler")
    # The header names some of its structs without the word `struct`, which C allows only after a typedef.
    names = " ".join(f"typedef struct XLA_FFI_{name} XLA_FFI_{name};" for name in ("Api", "CallFrame"))
    source.write_text(names + "\n" + source.read_text())
    arguments = ["-c", str(source), "-o", str(tmp_path / "check.o"), f"-I{build.SOURCE}", f"-I{jax.ffi.include_dir()}"]
    done = subprocess.run([*compiler, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [2, 8])
def test_the_widths_of_other_processors_agree_too(lanes, tmp_path, monkeypatch):
    if not build.has_a_compiler():
        pytest.skip("there is no C compiler")
    if (other := library.library_in_use()).tile != 3 * lanes:
        other = library.load(build.compile_library(lanes, tmp_path, native_vectors=False))
    monkeypatch.setattr(library, "_best_library", lambda: other)
    assert_kernels_agree(drawn_plan(36, points=10, softened=True), monkeypatch)


def test_without_the_kernel_a_run_says_so_and_gives_the_same_result(tmp_path, monkeypatch):
    config = tiny_config("H", {"space": "FCI"})
    expected = tdgasci.run(config)
    monkeypatch.setattr(build, "library_name", lambda lanes: "missing.so")
    monkeypatch.setattr(build, "compilers", lambda: [["false"]])
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(library, "_best_library", library._best_library.__wrapped__)
    found = tdgasci.run(config)
    assert (expected.summary["kernel"], found.summary["kernel"]) == ("native", "jax")
    (added,) = set(found.summary["warnings"]) - set(expected.summary["warnings"])
    assert "the C compiler failed" in added and "pip install ziglang" in added
    assert found["dipole"] == pytest.approx(expected["dipole"], abs=1e-9)


@pytest.mark.parametrize(("name", "value"), [(library.SWITCH, "fast"), (THREADS, "0"), (THREADS, "all")])
def test_a_wrong_environment_variable_is_refused_by_name(name, value, monkeypatch):
    monkeypatch.setenv(name, value)
    with pytest.raises(tdgasci.ConfigError, match=name):
        tdgasci.run(tiny_config("H", {"space": "FCI"}))


@pytest.mark.parametrize(
    "files", [{"cpu.max": "50000 100000\n"}, {"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"}]
)
def test_a_containers_quota_limits_the_cores(files, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert available_cores(tmp_path) == 64
    for name, text in files.items():
        (path := Path(tmp_path, "sys/fs/cgroup", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert available_cores(tmp_path) == 1
