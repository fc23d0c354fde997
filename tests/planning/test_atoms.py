"""Atoms as people name them, their ground terms, and model potentials."""

import numpy as np
import pytest
from pyscf import gto, mcscf, scf, solvent

import tdgasci
from tdgasci.basis import elements
from tdgasci.basis.elements import ELEMENTS
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tests.models import tiny_config


def test_every_atom_has_the_spin_of_its_ground_term():  # As in NIST's Atomic Spectra Database.
    spins = [elements.term(elements.ground_configuration(z, 0))[0] for z in range(1, 87)]
    assert "".join(spins)[:54] == "21" + "21234321" * 2 + "212347654321234321" + "212367654121234321"
    # Cerium's ground term is a singlet, against Hund's rule, and we give it the triplet.
    assert "".join(spins)[54:] == "21" + "234567896543212" + "345654321" + "234321"


@pytest.mark.parametrize(
    ("atom", "term", "energy"),
    [  # Numerical Hartree-Fock: compas/sphf, Koga et al. (1999) and Cinal (2020).
        ("B", "2Po", -24.529060729),
        ("carbon", "3P", -37.688618963),
        ("N", "4So", -54.400934209),
        ("O", "3P", -74.809398470),
        ("F", "2Po", -99.409349387),
        ("Na", "2S", -161.858911510),
        ("Si", "3P", -288.854362454),
        ("Iron", "5D", -1262.443664689),
        ("Xe", "1S", -7232.138363872),
    ],
)
def test_hartree_fock_from_the_symbol_alone(atom, term, energy):
    report = tdgasci.check({"system": {"atom": atom}})
    assert report["term"] == term
    assert report["hf_energy"] == pytest.approx(energy, abs=2e-6 if energy > -2000 else 1e-4)


@pytest.mark.parametrize(
    ("name", "symbol", "charge", "outer", "term"),
    [
        ("He+", "He", 1, "1s1", "2S"),
        ("h-", "H", -1, "1s2", "1S"),
        ("Be²⁺", "Be", 2, "1s2", "1S"),
        ("Ne II", "Ne", 1, "2p5", "2Po"),
        ("chromium", "Cr", 0, "3d5 4s1", "7S"),
        ("Sc+", "Sc", 1, "3d1 4s1", "3D"),
        ("gold", "Au", 0, "5d10 6s1", "2S"),
        ("Ba II", "Ba", 1, "5p6 6s1", "2S"),
    ],
)
def test_names_and_configurations_and_that_the_resolved_config_repeats_them(name, symbol, charge, outer, term):
    resolved = make_plan(read_config({"system": {"atom": name}})).config.as_dict()
    assert (resolved["system"]["atom"], resolved["system"]["charge"]) == (symbol, charge)
    report = tdgasci.check(resolved)
    assert report["configuration"].endswith(outer) and report["term"] == term


@pytest.mark.parametrize(
    ("system", "key"),
    [
        ({"atom": "He+", "charge": 0}, "system"),
        ({"atom": "C", "m_l": 2}, "system.m_l"),
        ({"atom": "C", "configuration": "[He] 2s2 2p3"}, "system.configuration"),
        ({"atom": "Li", "configuration": "1s2 3s1"}, "system.configuration"),
        ({"atom": "Kr", "potential": "tong-lin"}, "system.potential"),
        ({"atom": "Ar", "potential": [1, 2]}, "system.potential"),
        ({"atom": "Ar", "orbital": "3p0"}, "system.orbital"),
        ({"potential": lambda r: r**2}, "system.potential"),
        ({"atom": "N", "spin_orbit": True}, "system.spin_orbit"),
        ({"atom": "Ar", "core_potential": True}, "system.core_potential"),
        ({"atom": "K9+", "core_potential": True}, "system.core_potential"),
    ],
)
def test_refusals(system, key):
    with pytest.raises(tdgasci.ConfigError) as caught:
        tdgasci.check({"system": system})
    assert caught.value.key == key


@pytest.mark.slow
def test_an_unaligned_gas_is_the_mean_over_m_and_the_same_in_any_polarisation(tmp_path):
    config = tiny_config("B", {"space": "CIS", "frozen": 2}, l_max=2, m_max=2, m_l="average")
    along_z = tdgasci.run(config, out=tmp_path, figures=False)
    zero, one = (tdgasci.load(tmp_path / f"m_l_{m}")["norm"] for m in (0, 1))
    assert abs(zero - one).max() > 1e-4
    np.testing.assert_allclose(along_z["norm"], (zero + 2 * one) / 3, atol=1e-14)
    along_x = tdgasci.run(config, overrides={"pulse.0.polarization": "x"})
    np.testing.assert_allclose(along_x["dipole"][:, 0], along_z["dipole"][:, 2], atol=1e-5)
    np.testing.assert_allclose(along_x["harmonics/spectrum"], along_z["harmonics/spectrum"], atol=1e-4)


@pytest.mark.parametrize(("atom", "energy"), [("He", -0.903801), ("Ar", -0.579689334), ("Xe", -0.444812888)])
def test_the_valence_level_of_a_model_potential(atom, energy):  # As tRecX finds it.
    result = tdgasci.run({"system": {"atom": atom, "potential": "tong-lin"}})
    assert result.summary["ground_state_energy"] == pytest.approx(energy, abs=1e-5)


@pytest.mark.slow
def test_a_potential_as_a_function_keeps_its_deeper_levels_and_its_force():
    """A Coulomb potential, so 2p lies at -1/8 and the light drives it down to 1s, whose dipole is 0.7449."""
    config = {
        "system": {"potential": lambda r: -1 / r, "orbital": "2p0"},
        "basis": {"l_max": 3},
        "states": {"count": 1},
        "pulse": [{"photon_energy": "0.375 au", "field": "0.002 au", "foot_to_foot": "200 au"}],
        "harmonics": {},
    }
    result = tdgasci.run(config)
    assert result.summary["ground_state_energy"] == pytest.approx(-0.125, abs=1e-8)
    assert result["states/population"][-1, 0] == pytest.approx(np.sin(0.7449 * 0.002 * 50) ** 2, rel=0.02)
    model = tdgasci.run(config, overrides={"system": {"atom": "Ar", "potential": "tong-lin"}, "states": None})
    line = np.argmax(model["harmonics/length"])
    assert model["harmonics/acceleration"][line] == pytest.approx(model["harmonics/length"][line], rel=0.05)


def test_a_casscf_object_gives_its_orbitals_and_a_solvent_is_noticed():
    molecule = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)
    cas = mcscf.CASSCF(scf.RHF(molecule).run(), 2, 2).run()
    ci = {"frozen": 1, "gas": [{"orbitals": 2}, {"orbitals": "rest", "electrons": [0, 0]}]}
    assert tdgasci.run({"ci": ci}, molecule=tdgasci.from_pyscf(cas)).summary["ground_state_energy"] == pytest.approx(
        cas.e_tot, abs=1e-7
    )
    with pytest.warns(UserWarning, match="solvent"):
        tdgasci.from_pyscf(solvent.PCM(scf.RHF(molecule)).run())


def test_the_table_of_elements_is_in_the_order_of_the_nuclear_charge():
    assert [element["z"] for element in ELEMENTS.values()] == list(range(1, len(ELEMENTS) + 1))
