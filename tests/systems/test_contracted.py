"""Contracted channels, against the plain twin projected on the ion's eigenstates; thresholds; and fine structure."""

import numpy as np
import pytest
from scipy import linalg

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.setup import kept_states
from tdgasci.setup.layout import Symmetries
from tdgasci.sigma.hamiltonian import sigma
from tests.models import tiny_config, tiny_plan, without_pulse
from tests.twin import Twin, sorting_sign
from tests.workflow.test_cases import assert_case

EV = 27.211386246
NEON = tiny_config("Ne", {"space": "CIS", "frozen": 1}, l_max=2, m_max=2, points=5)


def twin_integrals(twin):
    """The one-electron, two-electron and dipole integrals. Only the unfrozen orbitals feel a polarised core."""
    r, ci = twin.geometry.grid.r, twin.plan.config.ci
    alpha, radius = ci.core_polarizability or 0, ci.polarization_radius or 1
    unfrozen = np.arange(len(twin.lm)) >= len(twin.plan.system.gas.frozen)
    field, among = (1 - np.exp(-((r / radius) ** 2))) ** 2 / r**2, np.outer(unfrozen, unfrozen)
    along_z = among * twin.local(field, 1)  # With m_max = 0 the field has no other component.
    return (
        twin.one_electron() - alpha / 2 * among * twin.local(field**2),
        twin.two_electron() - alpha * np.multiply.outer(along_z, along_z),
        twin.local(r, 1) - alpha * along_z,
    )


def twin_spectrum(plan, levels, field):
    """The eigenvalues of H + field · z, among all listed determinants and the ion's lowest levels with any electron."""
    twin = Twin(plan)
    listed, (one, two, z) = 2 * len(twin.basis.listed), twin_integrals(twin)
    whole, determinants = twin.matrix(one + field * z, two), twin.determinants
    twin.determinants = ions = sorted({own[:-1] for own in determinants if own[-1] >= listed})
    energies, states = np.linalg.eigh(np.atleast_2d(twin.matrix(one, two)))
    states = states[:, np.cumsum(np.diff(energies, prepend=-np.inf) > 1e-6) <= levels]
    number, size = {own: k for k, own in enumerate(determinants)}, len(determinants)
    columns = [np.eye(size)[:, [own[-1] < listed for own in determinants]]]
    for orbital in range(listed, 2 * len(twin.lm)):
        columns.append(np.zeros((size, states.shape[1])))
        for ion, row in zip(ions, states, strict=True):
            if (*ion, orbital) in number:
                columns[-1][number[*ion, orbital]] = sorting_sign((orbital, *ion)) * row
    basis = linalg.orth(np.hstack(columns), rcond=1e-6)
    return np.linalg.eigvalsh(basis.T @ whole @ basis)


def spectrum(plan, field):
    layout = plan.system.layout(Symmetries(total_m=0))
    hamiltonian = plan.system.operators(layout, None, plan.recipe.coupling).hamiltonian(0.0)._replace(absorber=None)
    shapes = [layout.shape(n, 1) for n in (0, 1)]
    columns = []
    for unit in np.eye(layout.size):
        v = hamiltonian.project({n: x.reshape(shapes[n]) for n, x in enumerate(np.split(unit, [shapes[0][0]]))})
        columns.append(np.concatenate([np.ravel(x) for x in sigma(hamiltonian, v, field).values()]))
    np.testing.assert_allclose(columns, np.transpose(columns), atol=1e-9)
    energies = np.linalg.eigvalsh(columns)
    return energies[np.abs(energies) > 1e-9]


@pytest.mark.parametrize(
    ("atom", "space", "levels", "few"),
    [("He", "CAS*(2,3)", 1, 400), ("Li", "CAS*(3,3)", 2, 400), ("Be", "CAS*(2,2)", 1, 400), ("Be", "CAS*(4,4)", 2, 0)],
)
def test_a_truncated_set_matches_the_twin_projected_on_it(monkeypatch, atom, space, levels, few):
    monkeypatch.setattr(kept_states, "_FEW", few)
    plan = tiny_plan(atom, {"space": space, "channels": levels})
    np.testing.assert_allclose(spectrum(plan, 0.1), twin_spectrum(plan, levels, 0.1), rtol=0, atol=1e-7)


@pytest.mark.parametrize(("atom", "ci"), [("Li", {"space": "CIS", "frozen": 1}), ("Be", {"space": "CAS*(2,3)"})])
def test_a_polarised_core_matches_the_twin(atom, ci):
    plan = tiny_plan(atom, ci | {"channels": "all", "core_polarizability": 0.8, "polarization_radius": 1.1})
    np.testing.assert_allclose(spectrum(plan, 0.1), twin_spectrum(plan, 99, 0.1), rtol=0, atol=1e-7)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("name", ["he_cas25", "he_cis_circular", "ne_cis", "be_line_cas44"])
def test_all_channels_are_the_uncontracted_space(name):
    assert (
        assert_case(name, {"ci.channels": "all", "propagation.tolerance": 1e-8}).config["ci"]["bound_states"] == "all"
    )


@pytest.mark.slow
def test_all_channels_give_the_same_observables_and_densities_in_any_polarisation():
    config = tiny_config("Be", {"space": "CAS*(2,4)"}, m_max=1) | {
        "states": {"count": 2},
        "output": {"densities": True},
    }
    config["basis"]["radius"], config["absorber"] = 15, {"start": 9, "strength": 0.05}
    settings = {"pulse.0.polarization": "xy", "pulse.0.ellipticity": 0.5, "ionization.holes": True}
    settings |= {"photoelectrons.points": 4, "output.snapshots": 3}
    plain, contracted = (tdgasci.run(config, overrides=settings | {"ci.channels": own}) for own in (None, "all"))
    for name, array in plain.arrays.items():
        if name.endswith("label"):
            assert contracted[name].tolist() == array.tolist()
        elif not name.startswith(("ground_state/", "harmonics/phase", "harmonics/ell", "holes/ion_m", "states/trans")):
            np.testing.assert_allclose(contracted[name], array, rtol=1e-3, atol=2e-5, err_msg=name)
    two = (own.final_state.two_body_density_matrix([0, 1, 3, 9]) for own in (plain, contracted))
    np.testing.assert_allclose(*two, atol=1e-5)


def test_states_contracted_to_the_holes_lie_a_little_above_all_determinants():
    """The variational principle gives the sign. That under 5 % of the correlation is lost is a regression bound."""
    config = without_pulse(tiny_config("Ne", {"space": "CISDT*", "active": ["3p"], "frozen": 2}, m_max=1))
    whole, holes = (
        tdgasci.run(config, overrides={"ci.channels": ["2p"], "ci.bound_states": own}) for own in ("all", "contracted")
    )
    energy, correlation = whole.summary["ground_state_energy"], whole.summary["hf_energy"] - whole.ground_state.energy
    assert 0 <= holes.summary["ground_state_energy"] - energy < 0.05 * correlation
    assert holes.ground_state.spin_squared == pytest.approx(0, abs=1e-9)
    assert holes.ground_state.natural_occupations().sum() == pytest.approx(10)


@pytest.mark.parametrize(("atom", "levels", "hartree_fock"), [("B", 3, -24.529061), ("O", 5, -74.809398)])
def test_an_open_shell_keeps_the_parents_of_its_ground_term(atom, levels, hartree_fock):
    """The energy lies between that of all channels and the term's Hartree-Fock limit (Koga et al., 1999)."""
    config = {"system": {"atom": atom, "m_l": 1}, "basis": {"m_max": 3}, "ci": {"space": "CIS", "frozen": 1}}
    plan = make_plan(read_config(config, {"ci.channels": ["2p", "2s"]}))
    assert len(plan.system.kept_states.levels) == levels
    whole, every_channel, parents = (
        tdgasci.run(config, overrides={"ci.channels": x}).ground_state for x in (None, "all", ["2p", "2s"])
    )
    assert every_channel.energy == pytest.approx(whole.energy, abs=1e-8)
    assert whole.energy < parents.energy < hartree_fock
    assert parents.spin_squared == pytest.approx(whole.spin_squared, abs=1e-8)


def test_regression_first_order_orbitals_correlate_nearly_as_well_as_natural_ones():
    """-2.8976 is our own energy with natural orbitals."""
    basis = {
        "radius": 9,
        "inner_radius": 6,
        "boundaries": [0, 1, 3],
        "element_size": 3,
        "points": 7,
        "l_max": 1,
        "m_max": 1,
    }
    config = {"system": {"atom": "He"}, "basis": basis, "ci": {"space": "CAS*(2,5)", "virtuals": "mp2"}}
    assert tdgasci.run(config).summary["ground_state_energy"] == pytest.approx(-2.8976, abs=5e-4)  # See docs/states.md.


@pytest.mark.parametrize(
    ("config", "thresholds", "expected"),
    [
        (NEON, "measured", [21.56454, 48.47501]),
        (NEON, ["20 eV"], [20]),
        (tiny_config("He", {"space": "CAS*(2,3)", "channels": 2}), ["25 eV", "60 eV"], [25, 60]),
    ],
)
def test_thresholds_are_those_asked_for(config, thresholds, expected):
    summary = tdgasci.run(without_pulse(config), overrides={"ion.thresholds": thresholds}).summary
    assert [EV * row["used"] for row in summary["thresholds"]] == pytest.approx(expected, abs=1e-5)
    assert abs(summary["thresholds"][0]["shift"]) > 1e-3


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"ci.space": "CISD", "ci.channels": 2}, "ci.channels"),
        ({"ci.channels": ["1s"]}, "ci.channels"),
        ({"ci.channels": 0}, "ci.channels"),
        ({"ci.bound_states": "all"}, "ci.bound_states"),
        ({"ci.space": "CISDT*"}, "ci.active"),
        ({"ci.core_polarizability": 1, "ci.polarization_radius": 1}, "ci.core_polarizability"),
        ({"ci.core_polarizability": 1, "ci.channels": "all"}, "ci.polarization_radius"),
        ({"ci.core_polarizability": 1, "ci.polarization_radius": 1, "ci.frozen": 0}, "ci.core_polarizability"),
        ({"ci.space": "CISDT*", "ci.active": ["3s"], "ci.virtuals": "ionic"}, "ci.virtuals"),
        ({"ion.thresholds": [1, 2, 3]}, "ion.thresholds"),
        ({"ion.thresholds": "measured", "system.multiplicity": 3}, "ion.thresholds"),
    ],
)
def test_what_cannot_be_had_is_refused(overrides, key):
    with pytest.raises(tdgasci.ConfigError) as caught:
        tdgasci.check(NEON, overrides=overrides)
    assert caught.value.key == key


def test_the_default_takes_the_shells_that_the_light_reaches_and_warns_where_it_is_poor():
    def plan(atom, energy):
        return make_plan(
            read_config(
                {"system": {"atom": atom}, "pulse": [{"photon_energy": energy, "field": "0.01 au", "cycles": 3}]}
            )
        )

    assert plan("Kr", "30 eV").config.ci.channels == ["4p", "4s"]
    assert plan("Ar", "260 eV").config.ci.channels == ["3p", "3s", "2p"]
    assert plan("Kr", "80 eV").config.ci.channels == ["4p", "4s", "3d"]  # These photons meet the lines of Kr⁺.
    assert [plan(atom, "3 eV").config.ci.channels for atom in ("Mg", "Ca")] == [2, 3]  # Ca⁺ has 3d below 4p.
    assert plan("N", "30 eV").config.ci.channels == ["2p", "2s"] and not plan("N", "30 eV").warnings
    assert [text.partition(":")[0] for text in plan("Cr", "10 eV").warnings] == ["ci.space"]


@pytest.mark.slow
@pytest.mark.optimised
def test_correlated_kryptons_channels_stand_near_two_to_one_and_add_up_to_those_without_fine_structure():
    """2 : 1 is the ratio of the degeneracies of J = 3/2 and 1/2."""
    config = {"system": {"atom": "Kr"}, "photoionization": {"min_energy": "19 eV", "max_energy": "22 eV", "points": 2}}
    plain, split = (tdgasci.run(config, overrides={"system.spin_orbit": own}) for own in (False, True))
    first, second, _ = split["photoionization/channel_cross_section"]
    np.testing.assert_allclose(first / second, 2, rtol=0.15)
    np.testing.assert_allclose(first + second, plain["photoionization/cross_section"], rtol=0.03)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.long
def test_kryptons_hole_beats_and_its_channels_stand_near_two_to_one():
    """NIST's levels give the period of 6.21 fs, and their degeneracies the ratio."""
    config = {
        "system": {"atom": "Kr", "spin_orbit": True},
        "ci": {"space": "CIS", "frozen": 15},
        "ion": {"thresholds": "measured"},
        "pulse": [{"photon_energy": "24 eV", "intensity": "1e11 W/cm2", "cycles": 8}],
        "propagation": {"after": "8 fs", "tolerance": 1e-4},
        "ionization": {"holes": True},
        "photoionization": {"min_energy": "24 eV", "max_energy": "26 eV", "points": 2},
    }
    result = tdgasci.run(config)
    np.testing.assert_allclose(EV * result["ion/energy"][:2], [13.99961, 14.66541], atol=1e-5)
    assert result["ion/degeneracy"][:2].tolist() == [4, 2]
    for first, second in (
        result["ionization/channels"][-1, :2],
        result["photoionization/channel_cross_section"][:2, 0],
    ):
        assert 1.6 < first / second < 2.2
    late = result["snapshots"] > 90
    time, hole = (
        result["snapshots"][late] / 41.3414,
        result["holes/population"][late, result.summary["hole_orbitals"].index("4p0")],
    )
    misfits = {
        period: np.linalg.lstsq(
            np.column_stack([time**0, *(f(2 * np.pi * time / period) for f in (np.cos, np.sin))]), hole
        )[1][0]
        for period in np.arange(5, 7.5, 0.05)
    }
    assert min(misfits, key=misfits.get) == pytest.approx(6.2, abs=0.11)


@pytest.mark.slow
@pytest.mark.parametrize("gauge", ["length", "mixed"])
def test_the_acceleration_with_a_frozen_core_is_the_dipoles_second_derivative(gauge):
    config = NEON | {
        "harmonics": {},
        "absorber": None,
        "basis": NEON["basis"] | {"radius": 12},
        "output": {"samples": 1500},
    }
    result = tdgasci.run(config, overrides={"propagation.gauge": gauge, "propagation.energy_cutoff": 20})
    expected = np.diff(result["dipole"][:, 2], 2) / result["time"][1] ** 2
    np.testing.assert_allclose(result["dipole_acceleration"][1:-1, 2], expected, atol=1e-3 * abs(expected).max())
    assert result.summary["harmonic_forms"] == ["length", "acceleration"]
    few = tdgasci.run(result.config, overrides={"output.samples": 3})  # No spline could give it from these.
    middle = np.interp(few["time"][1], result["time"][1:-1], expected)
    assert few["dipole_acceleration"][1, 2] == pytest.approx(middle, abs=1e-3 * abs(expected).max())
