"""Settings chosen from the physics, and the warnings about settings that fall short."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.runtime.memory import available_bytes
from tests.observables.test_spectra import hydrogen_cross_section

INFRARED = {"wavelength": "800 nm", "intensity": "1e14 W/cm2", "cycles": 3}
XUV = {"photon_energy": "40 eV", "intensity": "1e12 W/cm2", "cycles": 20}
STRONG = {"system": {"atom": "H"}, "pulse": [INFRARED]}


def warned(report):
    return {warning.partition(":")[0] for warning in report["warnings"]}


@pytest.mark.optimised
@pytest.mark.slow
def test_an_atom_and_a_pulse_give_the_published_depletion_and_a_config_that_repeats_it(tmp_path):
    result = tdgasci.run(STRONG, out=tmp_path)
    assert 1 - result["ground_state_population"][-1] == pytest.approx(0.00739831, rel=1e-3)  # SCID-TDSE.
    assert not result.summary["warnings"]
    chosen = json.loads((tmp_path / "summary.json").read_text())["automatic"]
    assert {"basis.radius", "basis.l_max", "basis.m_max", "absorber.start", "ci.space", "output.samples"} < set(chosen)
    again = make_plan(read_config(tmp_path / "resolved_config.toml"))
    assert again.config.as_dict() == result.config
    assert not again.automatic


@pytest.mark.slow
def test_one_photon_ionisation_follows_the_analytic_cross_section():
    result = tdgasci.run(STRONG | {"pulse": [XUV]})
    pulse = result.summary["pulses"][0]
    photons = 137.036 / (8 * 3.14159) * pulse["peak_field"] ** 2 * 3 / 8 * pulse["duration"] / pulse["photon_energy"]
    assert result.summary["ionization"] == pytest.approx(
        photons * hydrogen_cross_section(pulse["photon_energy"]), rel=0.01
    )
    assert not result.summary["warnings"]


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"basis.l_max": 14}, "basis.l_max"),
        ({"absorber.kind": "none", "basis.radius": 50}, "basis.radius"),
        ({"absorber.strength": 1e-6, "basis.radius": 65, "absorber.start": 45}, "basis.radius"),
    ],
)
@pytest.mark.slow
def test_a_run_names_what_was_too_small(overrides, key):
    assert warned(tdgasci.run(STRONG, overrides=overrides | {"propagation.tolerance": 1e-3}).summary) == {key}


def test_a_drifting_norm_is_reported():
    steps = {"method": "rk4", "step": 0.05, "tolerance": 1e-10, "energy_cutoff": 20}
    config = STRONG | {"pulse": [XUV | {"intensity": "1e16 W/cm2", "cycles": 2}], "propagation": steps}
    assert "propagation.step" in warned(tdgasci.run(config, overrides={"absorber.kind": "none"}).summary)


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"basis.radius": 45}, "absorber.start"),
        ({"basis.radius": 30, "absorber.kind": "none"}, "basis.radius"),
        ({"basis.element_size": 10}, "basis.element_size"),
        ({"output.samples": 50}, "output.samples"),
    ],
)
def test_check_names_what_is_too_small(overrides, key):
    assert warned(tdgasci.check(STRONG, overrides=overrides)) == {key}


@pytest.mark.parametrize("atom", ["H", "He", "Li", "Be", "C", "Ne", "Ar", "Kr"])
@pytest.mark.parametrize("pulse", [INFRARED, XUV | {"polarization": "xy", "ellipticity": 1}, None])
def test_the_choices_raise_no_warning_and_hold_the_atom(atom, pulse):
    report = tdgasci.check({"system": {"atom": atom}, "pulse": [pulse] * bool(pulse)})
    assert warned(report) == ({"system.m_l"} if atom == "C" and pulse else set())  # Carbon is ³P.
    # Numerical Hartree-Fock limits: Froese Fischer, The Hartree-Fock Method for Atoms (1977).
    limits = {"H": 0.5, "He": 2.86168, "Li": 7.432727, "Be": 14.573023, "C": None, "Ne": 128.547098, "Ar": 526.817513}
    if limit := (limits | {"Kr": 2752.054977})[atom]:
        assert report["hf_energy"] == pytest.approx(-limit, abs=1e-4)


GIVEN = {
    "basis.radius": st.sampled_from([47, 80.5]),
    "basis.inner_radius": st.sampled_from([6, 8.5]),
    "basis.points": st.sampled_from([6, 13]),
    "basis.l_max": st.just(3),
    "basis.boundaries": st.just([0, 1, 3]),
    "absorber.kind": st.sampled_from(["cap", "mask", "ecs"]),
    "ci.space": st.sampled_from(["SAE", "CAS*(2,5)"]),
}


@settings(max_examples=30)
@given(st.fixed_dictionaries({}, optional=GIVEN))
@pytest.mark.slow
def test_any_key_can_be_set_and_the_others_fit_around_it(overrides):
    config = make_plan(read_config({"system": {"atom": "He"}, "pulse": [XUV]}, overrides)).config
    for key, value in overrides.items():
        section, name = key.split(".")
        found = config.as_dict()[section][name]
        assert (found[:3] if name == "boundaries" else found) == value
    assert make_plan(read_config(config.as_dict())).config == config


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"basis.radius": 4e9}, "basis.radius"),
        ({"basis.inner_radius": 4e9}, "basis.inner_radius"),
        ({"basis.element_size": 1e-9}, "basis.element_size"),
        ({"pulse.0.intensity": "1e22 W/cm2"}, "basis.l_max"),
        ({"absorber.start": 70, "basis.radius": 60}, "absorber.start"),
    ],
)
def test_what_cannot_be_chosen_is_refused(overrides, key):
    with pytest.raises(tdgasci.ConfigError) as caught:
        tdgasci.check(STRONG, overrides=overrides)
    assert key in str(caught.value)


@pytest.mark.parametrize(
    ("groups", "path"),
    [("0::/job/step", "job/memory.max"), ("4:cpu:/\n3:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_containers_limit_counts(tmp_path, groups, path):
    files = {"proc/self/cgroup": groups, f"sys/fs/cgroup/{path}": "12345678\n", "sys/fs/cgroup/memory.max": "max\n"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_bytes(tmp_path) == 12_345_678
