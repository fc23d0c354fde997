import numpy as np
import pytest
from scipy import linalg, special

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.observables.harmonics import Signal, harmonic_amplitudes
from tdgasci.planning.plan import make_plan
from tdgasci.propagators.spectrum import SmoothedEdge, weight_above
from tdgasci.sigma.states import random_state
from tests.models import tiny_config, tiny_plan
from tests.twin import Twin


def test_spectrum_of_two_lines_on_a_drifting_dipole():
    time = np.linspace(0, 200 * np.pi, 1001)
    z = np.cos(0.5 * time) + 1e-6 * np.sin(3.5 * time) + 0.1 * time
    energy, amplitudes = harmonic_amplitudes(Signal(time, np.pad(z[:, None], ((0, 0), (2, 0))), 2), "hann")
    spectrum = np.abs(amplitudes[:, 2]) ** 2
    for frequency, amplitude in [(0.5, 1), (3.5, 1e-6)]:
        # A Hann window of length T passes a quarter of amplitude · T.
        expected = (frequency**2 * amplitude * time[-1] / 4) ** 2 / (2 * np.pi)
        assert np.interp(frequency, energy, spectrum) == pytest.approx(expected, rel=1e-2)


@pytest.mark.slow
def test_weak_field_ionisation_of_hydrogen_follows_the_analytic_cross_section():
    omega, field, cycles = 1.0, 0.002, 12
    config = {
        "system": {"atom": "H"},
        "basis": {"radius": 60, "inner_radius": 10, "element_size": 5, "l_max": 2},
        "pulse": [{"photon_energy": f"{omega} au", "field": f"{field} au", "cycles": cycles}],
        "absorber": {"start": 30, "strength": 1e-3},
    }
    result = tdgasci.run(config)
    # First-order theory, with the exact photoionisation cross section over the pulse's bandwidth.
    w = np.linspace(0.55, 1.5, 400)
    k = np.sqrt(2 * w - 1)
    section = 2**9 * np.pi**2 / 3 / (2 * w) ** 4 * np.exp(-4 * np.arctan(k) / k) / (1 - np.exp(-2 * np.pi / k))
    time = result["time"]
    amplitude = np.trapezoid(result["field"][:, 2] * np.exp(1j * w[:, None] * time), time)
    expected = np.trapezoid(section * abs(amplitude) ** 2 / (4 * np.pi**2 * w), w)
    assert result.summary["ionization"] == pytest.approx(expected, rel=3e-3)
    assert 0.1 < (1 - result["norm"][-1]) / expected < 0.9  # Part was absorbed, and part is still in the box.


@pytest.mark.slow
def test_the_threshold_of_two_free_electrons_is_the_lowest_one_electron_level():
    config = tiny_config("He", {"space": "FCI"}) | {"propagation": {"energy_cutoff": "none", "tolerance": 1e-3}}
    summary = tdgasci.run(config).summary
    ion = linalg.eigvalsh(Twin(make_plan(read_config(config))).one_electron())[0]
    assert summary["ground_state_energy"] + summary["ionization_potential"] == pytest.approx(ion, abs=1e-9)


def test_the_weight_above_an_energy_survives_round_off_outside_the_ci_space():
    plan = tiny_plan("He", {"space": "CAS*(2,3)"}, l_max=2, points=5)
    twin, layout = Twin(plan), plan.system.layout()
    # Outside the space σ has the eigenvalue 0. With the spectrum above that, Lanczos amplifies what lies there.
    energies, vectors = np.linalg.eigh(twin.matrix(twin.one_electron(), twin.two_electron()))
    hamiltonian = plan.system.operators(layout).hamiltonian(shift=-5.0)
    state = hamiltonian.project(random_state(layout, parts=1))
    weights = np.abs(vectors.T @ twin.coefficients(layout, state)) ** 2
    expected = weights @ special.ndtr((energies + 5 - 6) / 0.01) / weights.sum()
    assert weight_above(hamiltonian, state, 6.0, SmoothedEdge(0.01))[0] == pytest.approx(expected, rel=1e-4)
