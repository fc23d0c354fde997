"""What is truncated to make a strong field's run short: each is harmless, is watched, and is refined."""

import numpy as np
import pytest
from scipy import linalg

import tdgasci
from calibration import softening
from tdgasci.basis.grid import make_grid
from tdgasci.basis.softening import SOFTENING_FACTORS, softened
from tdgasci.config.reader import read_config
from tdgasci.planning import memory
from tdgasci.planning.plan import make_plan
from tdgasci.runtime.vectors import dot
from tdgasci.setup.integrals import Primitive
from tdgasci.sigma.hamiltonian import sigma
from tdgasci.sigma.states import random_state
from tdgasci.workflow.converge import REFINEMENTS
from tests.models import tiny_config
from tests.planning.test_automatic import INFRARED, warned

CIRCULAR = INFRARED | {"polarization": "xy", "ellipticity": 1}
ATTOCLOCK = {"system": {"atom": "Ar"}, "ci": {"space": "CIS", "frozen": [5]}, "pulse": [CIRCULAR], "photoelectrons": {}}


@pytest.mark.parametrize("points", SOFTENING_FACTORS)
def test_softening_lowers_the_top_of_the_kinetic_energy_and_keeps_the_waves_that_the_grid_resolves(points):
    grid = make_grid(np.arange(0, 25.0) * (points - 1), points)  # The mean spacing is 1.
    plain, soft = (linalg.eigvalsh(own.kinetic.toarray()) for own in (grid, softened(grid, points - 2)))
    exact = (np.arange(1, grid.size + 1) * np.pi / grid.radius) ** 2 / 2
    np.testing.assert_allclose(soft[exact < 0.4], exact[exact < 0.4], rtol=1e-3)
    assert soft[-3] < 0.7 * plain[-3]


@pytest.mark.parametrize("points", [9, 10])
def test_the_stored_softening_meets_the_criterion_of_its_script_and_is_nearly_as_low_as_a_new_fit(points):
    bands = softening.Bands(points)
    stored, fitted = bands.quality(SOFTENING_FACTORS[points]), bands.quality(softening.fit(bands))
    assert stored.error < softening.TOLERANCE and fitted.top <= stored.top < 1.03 * fitted.top


def test_high_waves_share_a_block_that_caps_their_energy_and_keeps_their_low_states():
    plan = make_plan(read_config({"system": {"atom": "Ar"}, "ci": ATTOCLOCK["ci"], "pulse": [INFRARED]}))
    system, cutoff, layout = plan.system, plan.recipe.energy_cutoff, plan.recipe.layout
    block, geometry = system.cutoff_block(cutoff), system.basis.geometry
    size = geometry.grid.size
    for l in (11, geometry.l_max):
        fock = system.basis.mean_field.fock(l, size)
        plain, capped = (linalg.eigvalsh(x) for x in (fock, fock + np.pad(block[l], (0, size - block.shape[-1]))))
        assert plain[-1] > 100 * cutoff and capped[-1] < 1.001 * cutoff
        np.testing.assert_allclose(capped[plain < 1], plain[plain < 1], rtol=1e-4)

    # On these waves the cap acts as the block of their own l, but for a change of 4e-7 in the ion's energy.
    capped, plain = (system.operators(layout, own).hamiltonian(0.0, native=False) for own in (block, None))
    assert sum(key[0] == Primitive.BLOCK for key in capped.static) == 2
    v, l = capped.project(random_state(layout, 2)), geometry.l[layout.lms(1)[:, 0]]
    near = np.s_[l > 10, :, : block.shape[-1]]
    change = np.asarray(sigma(capped, v)[1] - sigma(plain, v)[1])[near]
    np.testing.assert_allclose(change, np.asarray(v[1])[near] @ block[l[l > 10]], rtol=1e-9, atol=1e-5)


def test_the_repulsion_stays_hermitian_and_the_low_waves_exact_when_it_is_screened_by_l():
    config = tiny_config("Ne", {"space": "CIS", "frozen": [1]}, l_max=5, m_max=1)
    results = []
    for overrides in ({}, {"ci.screening_l": 3}):
        plan = make_plan(read_config(config, overrides))
        layout = plan.recipe.layout
        hamiltonian = plan.system.operators(layout).hamiltonian(0.0)
        u, v = (hamiltonian.project(random_state(layout, 2, seed)) for seed in (0, 1))
        assert float(dot(u, sigma(hamiltonian, v))) == pytest.approx(float(dot(v, sigma(hamiltonian, u))), rel=1e-12)
        l = layout.atom.geometry.l[layout.lms(1)[:, 0]]
        results.append(np.asarray(sigma(hamiltonian, v | {1: v[1] * (l <= 3)[:, None, None]})[1]))
    np.testing.assert_allclose(results[0][l <= 3], results[1][l <= 3], atol=1e-12)
    assert np.abs(results[0][l > 3]).max() > 1e-3 > np.abs(results[1][l > 3]).max()


@pytest.mark.parametrize(("pulse", "sign"), [({}, 1), ({"ellipticity": -0.8}, -1), ({"polarization": "yx"}, -1)])
def test_circular_light_keeps_the_waves_that_turn_with_it_and_converge_widens_every_limit(pulse, sign):
    given = read_config(ATTOCLOCK | {"pulse": [CIRCULAR | pulse]})
    plan = make_plan(given)
    basis, wider = plan.config.basis, REFINEMENTS["l_max"](plan, given)
    assert np.sign(sum(basis.m_limits)) == sign
    assert plan.schedule.gauge == "mixed"
    assert wider["basis.l_minus_m"] > basis.l_minus_m and wider["ci.screening_l"] > plan.config.ci.screening_l
    assert wider["basis.m_limits"][0] < basis.m_limits[0] and wider["basis.m_limits"][1] > basis.m_limits[1]
    assert make_plan(read_config(plan.config.as_dict())).config == plan.config


def test_light_that_drives_electrons_back_keeps_more_waves_out_of_the_plane():
    pulse = {"wavelength": "800 nm", "intensity": "4e14 W/cm2", "cycles": 5, "polarization": "xy", "ellipticity": 0.15}
    config = {"system": {"atom": "He"}, "ci": {"space": "CIS"}, "basis": {"axes": "xyz"}, "pulse": [pulse]}
    plan, narrow = (make_plan(read_config(config, own)) for own in ({}, {"basis.l_minus_m": 12}))
    assert 24 < plan.config.basis.l_minus_m < 40  # Against 40, its worst band is 7 % off at 24, and 40 % at 12.
    assert "basis.l_minus_m" in warned({"warnings": narrow.warnings}) - warned({"warnings": plan.warnings})
    assert make_plan(read_config(config | {"photoelectrons": {}})).config.basis.l_minus_m is None


@pytest.mark.slow
@pytest.mark.optimised
def test_light_along_x_frees_the_electrons_that_light_along_z_does():
    """Along x, only one sign of m is stored, and the other must still reach the spectrum."""
    pulse = {"wavelength": "600 nm", "intensity": "1e14 W/cm2", "cycles": 2}
    config = {"system": {"atom": "H"}, "basis": {"axes": "xyz"}, "photoelectrons": {"points": 300}}
    x, z = (tdgasci.run(config | {"pulse": [pulse | {"polarization": axis}]}) for axis in "xz")
    spectrum = z["photoelectrons/spectrum"]
    np.testing.assert_allclose(x["photoelectrons/spectrum"], spectrum, rtol=0.01, atol=1e-5 * spectrum.max())


def test_a_given_l_max_keeps_the_length_gauge_and_every_wave():
    config = make_plan(read_config(ATTOCLOCK, {"basis.l_max": 6})).config
    assert (config.propagation.gauge, config.basis.l_minus_m, config.basis.m_limits) == ("length", None, None)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_limits_on_m_change_nothing_and_warn_when_they_are_too_narrow():
    config = {"system": {"atom": "H"}, "pulse": [CIRCULAR | {"wavelength": "400 nm", "cycles": 2}]}
    config["basis"] = {"l_max": 12}
    limits = (
        {},
        {"basis.l_minus_m": 6, "basis.m_limits": [-4, 12]},
        {"basis.l_minus_m": 0, "basis.m_limits": [-1, 12]},
    )
    whole, kept, narrow = (tdgasci.run(config, overrides=own) for own in limits)
    assert 1 - kept["ground_state_population"][-1] == pytest.approx(1 - whole["ground_state_population"][-1], rel=1e-3)
    assert not warned(kept.summary)
    assert warned(narrow.summary) == {"basis.l_minus_m", "basis.m_limits"}


def test_regression_the_estimated_time_follows_the_work():
    short, long = (tdgasci.check(ATTOCLOCK, overrides={"pulse.0.cycles": n})["estimated_seconds"] for n in (5, 50))
    assert 7 < long / short < 11


LINE = {"system": {"atom": "He", "geometry": "line"}, "ci": {"space": "FCI"}, "pulse": [INFRARED]}


@pytest.mark.parametrize(
    ("config", "overrides", "share", "key"),
    [
        (ATTOCLOCK, {"pulse.0.cycles": 300}, 0.5, "photoelectrons"),
        (ATTOCLOCK, {"photoelectrons": None, "propagation.method": "sial"}, 0.6, "propagation.method"),
        (ATTOCLOCK, {"photoelectrons": None, "basis.l_max": 40}, 0.6, "basis.l_max"),
        (LINE, {"basis.radius": 900}, 0.6, "basis.radius"),
        (LINE, {"basis.radius": 900}, 0.05, "ci.space"),
    ],
)
def test_a_refusal_names_what_is_large(monkeypatch, config, overrides, share, key):
    plan = make_plan(read_config(config, overrides))
    room = 600e6 + share * (memory.estimated_memory(plan) - 600e6)
    for module in ("tdgasci.planning.memory", "tdgasci.runtime.memory"):
        monkeypatch.setattr(f"{module}.available_bytes", lambda: room)
    with pytest.raises(tdgasci.ConfigError) as caught:
        memory.require_memory(plan)
    assert caught.value.key == key
    if key.startswith("basis"):  # What it proposes does fit.
        value = int(str(caught.value).split(f"{key} of ")[1].split()[0])
        memory.require_memory(make_plan(read_config(config, overrides | {key: value})))


def test_the_harmonics_of_a_long_return_get_finer_elements():
    config = {"system": {"atom": "H"}, "pulse": [{"wavelength": "1800 nm", "intensity": "1.9e14 W/cm2", "cycles": 2}]}
    plain, harmonics = (make_plan(read_config(config | own)).config.basis for own in ({}, {"harmonics": {}}))
    assert harmonics.element_size < 0.9 * plain.element_size
