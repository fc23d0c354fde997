"""Open shells, excited states, densities and active orbitals of atoms."""

import numpy as np
import pytest
from pyscf import fci

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tests.models import tiny_config, without_pulse
from tests.systems.test_molecules import TIGHT, Dense
from tests.twin import Twin

HELIUM = {
    "radius": 12,
    "inner_radius": 6,
    "boundaries": [0, 1, 3],
    "element_size": 3,
    "points": 8,
    "l_max": 1,
    "m_max": 1,
}


@pytest.mark.slow
def test_three_grid_electrons_against_pyscf_on_the_exported_integrals():
    config = without_pulse(tiny_config("Li", {"space": "FCI"})) | TIGHT | {"states": {"count": 3}}
    molecule = tdgasci.integrals(config)
    dense = Dense(molecule, 2, 1)
    energies, vectors = dense.states()
    result = tdgasci.run(config, overrides={"output.densities": True})
    np.testing.assert_allclose(result["states/energy"], energies[:3], rtol=0, atol=1e-9)
    assert set(result["states/parity"]) == {1, -1}

    ground, own = result.ground_state, vectors[np.argmin(abs(energies - result.summary["ground_state_energy"]))]
    for state, vector in zip(result.states, vectors, strict=False):
        one, two = fci.direct_spin1.trans_rdm12(vector, own, *dense.space)
        sign = np.sign(np.vdot(two, ground.two_body_density_matrix(bra=state)))
        np.testing.assert_allclose(ground.density_matrix(bra=state), sign * one.T, rtol=0, atol=1e-9)
        np.testing.assert_allclose(ground.two_body_density_matrix(bra=state), sign * two, rtol=0, atol=1e-9)
    one = fci.direct_spin1.make_rdm1(own, *dense.space)
    np.testing.assert_allclose(result["densities/natural_occupations"], np.linalg.eigvalsh(one)[::-1], atol=1e-9)
    assert ground.labels[:2] == ["1s", "2s"]
    functions = ground.radial_functions(None)
    is_s = np.array(["s" in label for label in ground.labels])
    density = np.einsum("pi,pq,qi->i", functions, one * (is_s[:, None] == is_s), functions)
    np.testing.assert_allclose(result["densities/radial"], density, atol=1e-9)
    some = [ground.labels.index(label) for label in ("2p0", "1s", ground.labels[-1])]
    np.testing.assert_allclose(ground.density_matrix(["2p", 0, some[-1]]), one[np.ix_(some, some)], atol=1e-9)


@pytest.mark.slow
def test_real_orbitals_of_an_export_keep_the_spectrum_and_the_strengths_of_states_with_m():
    config = without_pulse(tiny_config("He", {"space": "FCI"}, m_max=1, multiplicity=3)) | TIGHT
    molecule = tdgasci.integrals(config)
    dense = Dense(molecule, 2, 0)
    energies, vectors = dense.states()
    result = tdgasci.run(config | {"states": {"count": 1, "m": 1, "parity": "odd"}})
    (state,) = result.summary["states"]
    assert state["spin_squared"] == pytest.approx(2)
    initial, final = (
        vectors[abs(energies - energy) < 1e-9] for energy in (result.ground_state.energy, state["energy"])
    )
    assert (len(initial), len(final)) == (1, 3)
    squares = sum(np.sum((final @ dense.position(axis) @ initial.T) ** 2) for axis in range(3))
    assert state["oscillator_strength"] == pytest.approx(
        2 / 3 * (state["energy"] - result.ground_state.energy) * squares
    )


def test_the_lowest_states_of_an_open_p_shell():
    """Singlet carbon has ¹D and ¹S above its ³P, which must not appear."""
    config = without_pulse(tiny_config("C", {"space": "CIS", "frozen": 2}, m_max=1, multiplicity=1)) | {
        "states": {"count": 2, "parity": "even"}
    }
    twin = Twin(make_plan(read_config(config)))
    energies = np.linalg.eigvalsh(twin.matrix(twin.one_electron(), twin.two_electron()) + 100 * twin.spin_squared())
    assert np.ptp(energies[:5]) < 1e-9
    np.testing.assert_allclose(tdgasci.run(config)["states/energy"], energies[[0, 5]], rtol=0, atol=1e-9)


def test_more_states_than_the_space_holds_are_refused():
    config = without_pulse(tiny_config("He", {"gas": [{"orbitals": 2}, {"orbitals": "rest", "electrons": [0, 0]}]}))
    with pytest.raises(tdgasci.ConfigError, match="Lower"):
        tdgasci.run(config | {"states": {"count": 4}})


@pytest.mark.slow
def test_a_superposition_beats_at_its_energy_difference_under_a_capped_hamiltonian():
    config = {
        "system": {"atom": "H"},
        "basis": {"radius": 40, "inner_radius": 5, "element_size": 5, "points": 12, "l_max": 1},
        "states": {"count": 3},
        "pulse": [{"photon_energy": "0.4 au", "field": "0 au", "cycles": 1}],
        "propagation": {"initial_state": [1, 1, 1]},
        "output": {"densities": True},
    }
    result = tdgasci.run(config)
    # Analytic: E = -1/2n², ⟨1s|z|2p⟩ = 128√2/243, and ⟨2s|z|2p⟩ = ∓3.
    np.testing.assert_allclose(result["states/energy"], [-1 / 2, -1 / 8, -1 / 8], atol=1e-8)
    assert result["states/oscillator_strength"].sum() == pytest.approx(2**13 / 3**9, rel=1e-6)
    beat = result["dipole"][:, 2] - 2 / 3 * 128 * np.sqrt(2) / 243 * np.cos(3 / 8 * result["time"])
    np.testing.assert_allclose(abs(beat), 2, atol=1e-4)
    np.testing.assert_allclose(result["states/population"], 1 / 3, atol=1e-6)
    assert result.summary["ionization"] < 1e-6
    r = result["densities/r"]
    np.testing.assert_allclose(result["densities/radial"], 4 * r**2 * np.exp(-2 * r), atol=1e-5)
    assert result["densities/final_radial"] @ result["densities/weights"] == pytest.approx(1, abs=1e-6)


def test_natural_orbitals_correlate_best_and_are_the_default():
    """The lower bound is the published limit for l_max = 1. The upper one, -2.897, is a regression bound."""
    config = {"system": {"atom": "He"}, "basis": HELIUM, "ci": {"space": "CAS*(2,5)"}}
    default = tdgasci.run(config)
    pseudo, hf = (tdgasci.run(config, overrides={"ci.virtuals": name}).ground_state.energy for name in ("pseudo", "hf"))
    assert default.config["ci"]["virtuals"] == "natural"
    assert -2.90051622 < default.ground_state.energy < -2.897 < pseudo < hf  # The first is the limit for l_max = 1.
    density = default.ground_state.density_matrix(["2s", "2p", "3s", "3p"])
    assert density.diagonal()[:4].min() > 100 * density.diagonal()[4:].max()


@pytest.mark.optimised
@pytest.mark.slow
def test_coefficient_screening_stores_less_and_stays_variational_and_pure():
    basis = {"radius": 30, "inner_radius": 4, "boundaries": [0, 0.5, 2], "element_size": 2, "points": 5, "l_max": 2}
    config = {"system": {"atom": "Be"}, "basis": basis, "ci": {"space": "CISD"}}
    whole, screened = (tdgasci.run(config, overrides={"ci.coefficient_screening": weight}) for weight in (0, 1e-5))
    assert screened.summary["stored_coefficients"] < whole.summary["stored_coefficients"] / 8
    assert 0 < screened.ground_state.energy - whole.ground_state.energy < 1e-3
    assert screened.ground_state.spin_squared == pytest.approx(0, abs=1e-10)
    assert screened.ground_state.radial_density() @ screened.ground_state.radial_grid[1] == pytest.approx(4)
