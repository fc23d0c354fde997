import h5py
import numpy as np
import pytest

import tdgasci
from tdgasci.io.results import FORMAT_VERSION, write_result


def result(**arrays):
    return tdgasci.Result(config={"system": {"atom": "H"}}, summary={"ionization": 0.5}, arrays=arrays, versions={})


def test_a_failed_write_leaves_the_earlier_result_whole(tmp_path):
    write_result(result(time=np.arange(3.0)), tmp_path)
    with pytest.raises(TypeError):
        write_result(result(time=np.arange(5.0), norm=np.array([None])), tmp_path)
    assert tdgasci.load(tmp_path)["time"].tolist() == [0, 1, 2]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["resolved_config.toml", "results.h5", "summary.json"]


def test_a_newer_format_is_refused_by_name(tmp_path):
    write_result(result(), tmp_path)
    with h5py.File(tmp_path / "results.h5", "a") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(tdgasci.ConfigError, match=r"format_version .* Upgrade"):
        tdgasci.load(tmp_path)


def test_a_truncated_file_is_refused(tmp_path):
    write_result(result(time=np.arange(3.0)), tmp_path)
    path = tmp_path / "results.h5"
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(tdgasci.ConfigError, match="damaged"):
        tdgasci.load(tmp_path)
