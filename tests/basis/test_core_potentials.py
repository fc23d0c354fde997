"""Core potentials, against PySCF's Hartree-Fock in large Gaussian bases."""

import numpy as np
import pytest
from pyscf import gto, scf

import tdgasci
from tdgasci.basis.core_potentials import core_potential
from tdgasci.basis.elements import SYMBOLS
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan

LIGHT = {"photon_energy": "0.3 au", "field": "0.02 au", "cycles": 2}


def gaussian_hartree_fock(atom, library):
    """Both sets of Gaussians come within about 1e-4 hartree of the limit."""
    if atom == "Rn":
        basis = [shell for shell in gto.uncontract(gto.basis.load("cc-pv5z-pp", atom)) if shell[0] < 3]
    else:
        basis = [[l, [exponent, 1.0]] for l in (0, 1) for exponent in 0.02 * 1.7 ** np.arange(18 - l)]
    return scf.RHF(gto.M(atom=atom, basis={atom: basis}, ecp=library, verbose=0)).run()


@pytest.mark.slow
@pytest.mark.parametrize(("atom", "library", "outer"), [("Ba", "ecpds46mdfso", "6s"), ("Rn", "cc-pvdz-pp", "6p")])
def test_hartree_fock_with_a_core_potential_is_pyscfs(atom, library, outer):
    theirs = gaussian_hartree_fock(atom, library)
    config = {"system": {"atom": atom, "core_potential": True}, "ci": {"space": "SAE"}}
    basis = make_plan(read_config(config)).system.basis
    assert basis.reference_energy == pytest.approx(theirs.e_tot, abs=2e-4)
    np.testing.assert_allclose(basis.energies, theirs.mo_energy[theirs.mo_occ > 0], atol=1e-4)
    assert basis.listed[-1].subshell == outer


def test_every_element_from_potassium_on_has_a_potential_that_ends_within_the_atom():
    assert not any(map(core_potential, SYMBOLS[:18]))
    for core in map(core_potential, SYMBOLS[18:]):
        assert sum(2 * (2 * l + 1) * count for l, count in core.replaced.items()) == core.electrons
        assert max(abs(core.at(l, np.array([6.0]))[0]) for l in range(6)) < 1e-3


def test_the_default_has_a_core_potential_unless_the_job_needs_those_electrons():
    def has_one(atom, **sections):
        return bool(make_plan(read_config({"system": {"atom": atom}} | sections)).system.basis.geometry.core)

    assert has_one("Rb", pulse=[LIGHT]) and has_one("Cs")
    assert not has_one("Rb") and not has_one("Rb", pulse=[LIGHT], ci={"space": "SAE"})
    assert not has_one("Rb", pulse=[LIGHT | {"photon_energy": "130 eV"}])


@pytest.mark.slow
def test_with_a_core_potential_the_forms_of_the_dipole_still_agree():
    """Rb⁸⁺ has one electron outside its core, so its space is complete. ⟨p⟩ alone would miss the potential's share."""
    config = {
        "system": {"atom": "Rb8+", "core_potential": True},
        "basis": {"radius": 8, "inner_radius": 4, "boundaries": [0, 1, 2, 4], "element_size": 2, "l_max": 3},
        "pulse": [LIGHT],
        "propagation": {"energy_cutoff": "none"},
        "output": {"samples": 800},
        "harmonics": {},
    }
    result = tdgasci.run(config)
    for name, derivative in (("dipole", "dipole_velocity"), ("dipole_velocity", "dipole_acceleration")):
        expected = np.gradient(result[name][:, 2], result["time"])
        np.testing.assert_allclose(result[derivative][1:-1, 2], expected[1:-1], atol=2e-3 * abs(expected).max())
    with pytest.raises(tdgasci.ConfigError, match=r"propagation\.gauge"):
        tdgasci.check(config, overrides={"propagation.gauge": "velocity"})
