"""What only the electron outside the ion feels: the ion's polarisation, and the decay of an inner hole."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

import tdgasci
from tdgasci.basis.ion_polarization import polarization_potential
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.systems import contracted_atom
from tests.models import tiny_config, tiny_plan
from tests.systems.test_contracted import EV, spectrum

CONTRACTED = {"space": "CAS*(2,3)", "channels": 3, "bound_states": "contracted"}
WIDTH = 0.3 / EV
BERYLLIUM = {
    "system": {"atom": "Be"},
    "basis": {"radius": 40, "inner_radius": 10, "boundaries": [0, 1, 4], "element_size": 2, "l_max": 2},
    "ci": {"space": "CIS", "channels": ["2s", "1s"]},
    "absorber": {"kind": "ecs", "start": 30},
    "ion": {"widths": {"1s": WIDTH}},
}


def test_far_from_a_hydrogenic_ion_the_potential_has_its_exact_polarisabilities():
    """V tends to -α₁/2r⁴ - α₂/2r⁶, with α₁ = 4.5/Z⁴ and α₂ = 15/Z⁶."""
    basis = make_plan(read_config({"system": {"atom": "He"}, "ci": {"space": "CIS"}})).system.basis
    potential, r = polarization_potential(basis.mean_field)[basis.inner :], basis.geometry.grid.r[basis.inner :]
    np.testing.assert_allclose(-2 * potential, 4.5 / 2**4 / r**4 + 15 / 2**6 / r**6, rtol=1e-5)


def test_a_flat_potential_on_the_outer_electron_shifts_every_threshold(monkeypatch):
    monkeypatch.setattr(contracted_atom, "polarization_potential", lambda atom: 0 * atom.operator.geometry.grid.r - 0.3)
    polarized, plain = (tiny_plan("Be", CONTRACTED | {"ion_polarization": flag}, l_max=2) for flag in (True, False))
    shifted = replace(plain, recipe=replace(plain.recipe, system=replace(plain.system, shifts=(-0.3,) * 3)))
    np.testing.assert_allclose(spectrum(polarized, 0.1), spectrum(shifted, 0.1), rtol=0, atol=1e-9)
    assert np.abs(spectrum(polarized, 0.1) - spectrum(plain, 0.1)).max() > 0.29


def cross_sections(low, high, points, **overrides):
    energies = {"min_energy": f"{low} eV", "max_energy": f"{high} eV", "points": points}
    return tdgasci.run(BERYLLIUM | {"photoionization": energies}, overrides=overrides)


@pytest.mark.slow
def test_a_line_of_an_inner_hole_gains_its_auger_width():
    """Beryllium's 1s → 2p line lies near 118 eV by CIS."""

    def lorentzian(energy, height, centre, width):
        return height / (1 + (2 * (energy - centre) / width) ** 2)

    widths = []
    for factor in (1, 3):
        result = cross_sections(114, 122, 161, **{"ion.widths": {"1s": factor * WIDTH}})
        energy, section = result["photoionization/energy"], result["photoionization/cross_section"]
        widths.append(curve_fit(lorentzian, energy, section, [section.max(), energy[section.argmax()], WIDTH])[0][2])
    assert widths[1] - widths[0] == pytest.approx(2 * WIDTH, rel=0.07)


@pytest.mark.slow
def test_the_decay_of_a_hole_takes_nothing_from_its_cross_section_or_from_the_ground_state():
    decaying, stable = (cross_sections(140, 150, 3, **keys) for keys in ({}, {"ion.widths": "none"}))
    name = "photoionization/channel_cross_section"
    np.testing.assert_allclose(decaying[name], stable[name], rtol=0.02)
    faint = {"photon_energy": "2 eV", "field": "1e-6 au", "cycles": 1}
    assert 1 - tdgasci.run(BERYLLIUM | {"pulse": [faint]})["norm"][-1] < 1e-7


@pytest.mark.parametrize(
    ("ci", "sections", "message"),
    [
        ({"space": "CIS", "ion_polarization": True}, {}, "ci.ion_polarization: needs a many-electron atom"),
        ({"space": "CIS"}, {"ion": {"widths": {"1s": 0.01}}}, "ion.widths: needs a many-electron atom"),
        (CONTRACTED, {"ion": {"widths": {"1s": 0.01}}}, "ion.widths: 1s is not an active inner subshell"),
        (CONTRACTED, {"ion": {"widths": {"1s": -1}}}, 'ion.widths: give "published"'),
        (BERYLLIUM["ci"], {"ion": BERYLLIUM["ion"], "photoelectrons": {}}, "ion.widths: would take photoelectrons"),
    ],
)
def test_refusals(ci, sections, message):
    with pytest.raises(tdgasci.ConfigError, match=message):
        make_plan(read_config(tiny_config("Be", ci) | sections))
