"""Whole runs against answers from other programs; see cases/README.md."""

import json
from pathlib import Path

import numpy as np
import pytest

import tdgasci
from tdgasci.config.reader import read_config

pytestmark = pytest.mark.optimised

CASES = Path(__file__).parents[1] / "cases"
NAMES = sorted(path.stem for path in CASES.glob("*.toml"))
QUICK = ("be_cisd_r6", "he_cis_circular")
TOLERANCES = {"orbitals": 0, "determinants": 0, "hf_energy": 1e-9, "ground_state_energy": 1e-9}


def assert_case(name, overrides=None):
    result = tdgasci.run(CASES / f"{name}.toml", overrides=overrides, device="cpu")
    expected = json.loads((CASES / f"{name}.json").read_text())
    tolerances = TOLERANCES | expected.pop("tolerances", {})
    for key, value in expected.items():
        want = np.array(value, dtype=float)
        got = np.asarray(result[key] if want.ndim else result.summary[key])
        if key.startswith("photoelectrons/"):  # The reference has energies of its own.
            got = np.interp(expected["photoelectrons/energy"], result["photoelectrons/energy"], got)
        assert got.shape == want.shape, key
        assert np.abs(got - want)[~np.isnan(want)].max() <= tolerances.get(key, 1e-7), key
    return result


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in NAMES])
def test_case(name):
    # Arrays are compared to 1e-7, so steps for a tolerance below 1e-8 would only cost time.
    tolerance = read_config(CASES / f"{name}.toml").propagation.tolerance or 1e-6
    assert_case(name, {"propagation.tolerance": max(tolerance, 1e-8)})


@pytest.mark.parametrize("method", ["rk4", "rk45", "sial"])
@pytest.mark.slow
def test_other_propagators_give_the_same(method):
    result = assert_case("he_cas25", {"propagation.method": method, "propagation.tolerance": 1e-8})
    assert result.summary["propagation"]["method"] == method


@pytest.mark.parametrize(
    ("method", "most_calls"),
    [("imaginary-time", 60), ("davidson", 20), pytest.param("imaginary-time-sial", 4000, marks=pytest.mark.slow)],
)
def test_ground_state_methods_agree(method, most_calls):
    result = assert_case("be_cisd_r6", {"ground_state.method": method})
    assert result.summary["sigma_calls"]["ground_state"] <= most_calls
