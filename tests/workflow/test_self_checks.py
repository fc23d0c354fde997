"""The self-checks catch results that are spoilt on purpose, and hold for random jobs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tdgasci
from tdgasci.workflow.self_checks import self_checks

STORED = Path(__file__).parents[1] / "promises/6924b90/argon"


@pytest.fixture(scope="module")
def result():
    """A stored run of argon with [ionization], and made-up cross sections that obey every rule."""
    stored, energy = tdgasci.load(STORED), np.linspace(1, 2, 5)
    arrays = {"absorption/energy": energy, "absorption/cross_section": energy**-3, "photoionization/energy": energy}
    arrays |= {
        "photoionization/cross_section": energy**-3,
        "photoionization/channel_cross_section": np.outer([0.7, 0.3], energy**-3),
        "photoionization/beta": np.outer([-1, 2], np.ones(5)),
    }
    return replace(stored, arrays=stored.arrays | arrays, config=stored.config | {"absorber": {"kind": "ecs"}})


@pytest.mark.parametrize(
    ("name", "spoil", "key"),
    [
        ("ground_state_population", lambda x: x + 1e-3, "propagation.tolerance"),
        ("ionization", lambda x: 0.9, "propagation.tolerance"),
        ("ionization", lambda x: 1e-15, "propagation.tolerance"),
        ("ionization/double", lambda x: x - 1e-3, "ionization.radius"),
        ("ionization/channels", lambda x: 0.9 * x, "ion.states"),
        ("absorption/cross_section", lambda x: x - x.mean(), "absorption.linewidth"),
        ("photoionization/cross_section", lambda x: x - 1.1 * x.min(), "absorber.start"),
        ("photoionization/channel_cross_section", lambda x: 0.9 * x, "ion.states"),
        ("photoionization/beta", lambda x: x + 0.019, "absorber.start"),
    ],
)
def test_a_spoilt_result_gets_a_warning_that_names_a_key(result, name, spoil, key):
    assert not list(self_checks(result))
    part = "arrays" if name in result.arrays else "summary"
    values = getattr(result, part)
    warnings = self_checks(replace(result, **{part: values | {name: spoil(values[name])}}))
    assert key in [warning.partition(":")[0] for warning in warnings]


def random_job(seed):
    """An atom or ion on an automatic grid, a short pulse below or above its threshold, and one of its lowest states."""
    random = np.random.default_rng(seed)
    atom, binding = [("H", 0.5), ("Li", 0.2), ("He+", 2.0), ("He", 0.9), ("Na", 0.19), ("Be+", 0.67)][seed % 6]
    system = {"atom": atom} | ({"geometry": "line"} if seed % 2 == 0 and atom in ("H", "He+") else {})
    omega, count = binding * random.uniform(0.4, 1.8), int(random.integers(2, 5))
    amplitudes = random.normal(size=count).round(2).tolist()
    pulse = {
        "photon_energy": f"{omega} au",
        "field": f"{random.uniform(0.01, 0.05) * binding**1.5} au",
        "cycles": random.uniform(2, 4),
        "cep": f"{random.uniform(0, 6)} rad",
        "envelope": random.choice(["sin2", "cos4", "flat-top"]),
    }
    start = [count - 1, amplitudes, None][seed % 3 if seed < 6 else random.integers(3)]
    config = {
        "system": system,
        "pulse": [pulse],
        "ci": {"space": "CIS", "frozen": {"Li": 1, "Na": 5, "Be+": 1}.get(atom, 0)},
    }
    return config | ({} if start is None else {"states": {"count": count}, "propagation": {"initial_state": start}})


@pytest.mark.parametrize("seed", [2, *(pytest.param(k, marks=pytest.mark.slow) for k in (0, 1, 3, 4, 5, 7, 8))])
def test_no_field_means_no_ionisation_and_the_self_checks_hold_with_one(seed):
    config = random_job(seed)
    dark = tdgasci.run(config, overrides={"pulse.0.field": "0 au"})
    assert dark.summary["ionization"] < 1e-8 and not dark.summary["warnings"]
    lit = tdgasci.run(config)
    assert 1e-8 < lit.summary["ionization"] < 1 and not lit.summary["warnings"]
