"""Whole runs against the twin's Hamiltonian and SciPy's DOP853, and against exact limits."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tests.models import PULSE, tiny_config
from tests.twin import Twin

PUMP_AND_PROBE = [
    PULSE | {"cep": "40 deg"},
    {"wavelength": "30 nm", "field": "0.3 au", "cycles": 1.5, "delay": "-20 au"},
]


@pytest.mark.parametrize("method", ["auto", "sial"])
@pytest.mark.slow
def test_two_pulses_with_a_gap_and_no_absorber(method):
    config = tiny_config("Li", {"space": "CAS*(2,2)"}, charge=1) | {"pulse": PUMP_AND_PROBE, "output": {"samples": 7}}
    config["propagation"] |= {"method": method, "tolerance": 1e-8, "after": "3 au"}
    del config["absorber"]
    plan = make_plan(read_config(config))
    twin = Twin(plan)
    h, z = (
        twin.matrix(twin.one_electron(), twin.two_electron()),
        twin.matrix(twin.local(plan.system.basis.geometry.grid.r, 1)),
    )
    energies, states = np.linalg.eigh(h)
    ground, static = states[:, 0], h - energies[0] * np.eye(len(z))

    def slope(time, psi):
        return -1j * (static @ psi + plan.schedule.laser.field(time)[2] * (z @ psi))

    span = (0, plan.samples[-1])
    psi = solve_ivp(slope, span, ground + 0j, "DOP853", plan.samples, rtol=1e-12, atol=1e-13, max_step=0.1).y

    result = tdgasci.run(config)
    assert result.summary["ground_state_energy"] == pytest.approx(energies[0], abs=1e-11)
    np.testing.assert_allclose(result["dipole"][:, 2], -np.sum(psi.conj() * (z @ psi), axis=0).real, atol=3e-8)
    np.testing.assert_allclose(result["ground_state_population"], abs(ground @ psi) ** 2, rtol=0, atol=2e-8)
    np.testing.assert_allclose(result["norm"], 1, rtol=0, atol=2e-8)


@pytest.mark.slow
def test_the_initial_state_is_stationary_under_a_capped_hamiltonian():
    config = tiny_config("He", {"space": "CAS*(2,2)"}, points=6) | {"pulse": [PULSE | {"field": "0 au"}]}
    config["propagation"] = {"energy_cutoff": 10, "tolerance": 1e-8}
    del config["absorber"]
    result = tdgasci.run(config)
    summary = result.summary
    assert abs(summary["propagation"]["initial_state_energy"] - summary["ground_state_energy"]) > 1e-5
    np.testing.assert_allclose(result["ground_state_population"], 1, rtol=0, atol=1e-12)


def test_the_s_wave_limit_of_helium():
    basis = {"radius": 16, "inner_radius": 4, "boundaries": [0, 0.5, 1, 2], "element_size": 2, "points": 14, "l_max": 0}
    summary = tdgasci.run({"system": {"atom": "He"}, "basis": basis, "ci": {"space": "FCI"}}).summary
    # Carroll, Silverstone and Metzger (1979), and later refinements.
    assert summary["ground_state_energy"] == pytest.approx(-2.879028767, abs=1e-7)
