"""A probe sees the ions of a pump, also after their electrons have been absorbed."""

import numpy as np
import pytest

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan

# The pump frees a 2p electron of neon, and the probe meets the ion's line from the 2p hole to the 2s hole.
NEON = {
    "system": {"atom": "Ne"},
    "basis": {"radius": 40, "inner_radius": 7, "boundaries": [0, 0.5, 2, 4], "element_size": 3, "l_max": 3, "m_max": 1},
    "ci": {"space": "CIS", "frozen": 1, "channels": ["2p", "2s"]},
    "pulse": [
        {"photon_energy": "38 eV", "field": "0.1 au", "cycles": 8},
        {"photon_energy": "29 eV", "field": "1e-3 au", "cycles": 3, "delay": "45 au"},
    ],
    "absorber": {"start": 16, "strength": 2e-3},
    "absorption": {"min_energy": "27 eV", "max_energy": "32 eV", "points": 21, "linewidth": "2 eV"},
}


@pytest.mark.slow
@pytest.mark.optimised
def test_a_small_box_with_its_absorbed_ions_equals_a_box_that_keeps_every_electron():
    """Each spectrum is the difference between probes of opposite sign, which leaves out the pump's own dipole."""

    def response(**overrides):
        runs = [tdgasci.run(NEON, overrides=overrides | {"pulse.1.cep": cep}) for cep in ("0 deg", "180 deg")]
        return np.mean([result["absorption/cross_section"] for result in runs], axis=0)

    large = {"basis.radius": 331, "absorber.start": 301, "propagation.after": 140, "absorption.ions": False}
    exact, with_ions, without = response(**large), *(response(**{"absorption.ions": flag}) for flag in (True, False))
    missing = np.abs(without - exact).max()
    assert missing > 0.1 * exact.max()
    assert np.abs(with_ions - exact).max() < 0.05 * missing


def test_a_probe_of_the_ions_lines_brings_their_hole_its_width_and_its_fine_structure():
    pump = {"wavelength": "750 nm", "intensity": "3e14 W/cm2", "fwhm": "3.8 fs"}
    probe = {"photon_energy": "80 eV", "intensity": "1e11 W/cm2", "fwhm": "150 as", "delay": "6 fs"}
    config = make_plan(read_config({"system": {"atom": "Kr"}, "pulse": [pump, probe], "absorption": {}})).config
    assert config.ci.channels == ["4p", "4s", "3d"]
    assert config.system.spin_orbit and config.absorption.ions and config.ion.widths == "published"
