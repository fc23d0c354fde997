"""What the absorber takes from Rydberg states, where the answer is known: all, none, or as much as along z."""

import pytest

import tdgasci

pytestmark = pytest.mark.slow
BOX = {"absorber": {"start": 30, "strength": 1e-3}, "propagation": {"tolerance": 1e-4}}
GRID = {"radius": 55, "inner_radius": 5, "element_size": 5, "points": 7}


@pytest.mark.optimised
@pytest.mark.parametrize(("photon", "share"), [(0.725, 1), (0.83, 0)], ids=["below", "above"])
def test_with_two_electrons_on_the_grid_light_below_the_threshold_frees_none_and_light_above_it_all(photon, share):
    """Helium on the line has its threshold at 0.755 hartree, and the light's spectrum is 0.015 wide."""
    pulse = {"photon_energy": f"{photon} au", "field": "0.002 au", "cycles": 60}
    config = {"system": {"atom": "He", "geometry": "line"}, "basis": GRID, "ci": {"space": "FCI"}, "pulse": [pulse]}
    result = tdgasci.run(config | BOX, overrides={"basis.points": 6, "basis.boundaries": [0, 2, 5]})
    assert result.summary.get("absorbed_bound", 0) / (1 - result["norm"][-1]) == pytest.approx(share, abs=0.1)


@pytest.mark.optimised
def test_it_does_not_depend_on_the_direction_of_the_field():
    pulse = {"wavelength": "190 nm", "intensity": "2e13 W/cm2", "cycles": 10}
    config = {"system": {"atom": "H"}, "basis": GRID | {"l_max": 4, "boundaries": [0, 2, 5]}, "pulse": [pulse]} | BOX
    along_z, *others = (
        tdgasci.run(config, overrides={"pulse.0.polarization": axis}).summary["absorbed_bound"]
        for axis in ("z", "y", [1, 0, 1])
    )
    assert along_z > 1e-4
    assert others == pytest.approx([along_z] * 2, rel=0.01)
