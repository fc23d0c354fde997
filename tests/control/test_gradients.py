"""Adjoint gradients against finite differences of whole runs."""

import json

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.control import adjoint
from tdgasci.control.optimize import fluence
from tdgasci.planning.fields import build_laser

PULSES = [
    {"photon_energy": "0.4 au", "field": "0.15 au", "cycles": 2, "cep": "0.4 rad"},
    {"photon_energy": "0.9 au", "field": "0.03 au", "cycles": 3, "delay": "9 au", "envelope": "sin2"},
]
HELIUM = {
    "system": {"atom": "He"},
    "basis": {"radius": 18, "inner_radius": 3, "boundaries": [0, 1, 3], "element_size": 3, "points": 5, "l_max": 2},
    "ci": {"space": "CAS*(2,2)", "virtuals": "pseudo"},
    "absorber": {"start": 9, "strength": 0.02},
    "pulse": PULSES,
    "propagation": {"tolerance": 1e-9, "energy_cutoff": 12},
    "output": {"samples": 161},
}
VALUES = {"pulse.0.cep": 0.4, "pulse.0.field": 0.15, "pulse.0.photon_energy": 0.4, "pulse.1.delay": 9.0}
ELLIPSE = {"pulse.0.polarization": "xy", "pulse.0.ellipticity": 0.5, "pulse.1.polarization": [1, 1, 0]}
ABOUT_X = {"basis.axes": "yzx", "ci.space": "CIS"}
slow = pytest.mark.slow


def measured(objective, overrides):
    result = tdgasci.run(HELIUM, overrides=overrides)
    if objective.startswith("harmonics"):
        return make_interp_spline(result["harmonics/order"], result["harmonics/spectrum"], 5).integrate(2, 4)
    if objective.startswith("population"):
        return result["states/population"][-1, 1]
    return result.summary["ionization"] if objective == "ionization" else 1 - result["ground_state_population"][-1]


@pytest.mark.parametrize(
    ("objective", "settings", "keys"),
    [
        pytest.param("depletion", {}, ["pulse.0.photon_energy"], marks=slow),
        pytest.param("depletion", {"propagation.gauge": "mixed"} | ELLIPSE, list(VALUES), marks=slow),
        pytest.param("depletion", {"propagation.gauge": "mixed"} | ELLIPSE | ABOUT_X, ["pulse.0.cep"], marks=slow),
        pytest.param("harmonics 2-4", {"propagation.gauge": "mixed"}, list(VALUES), marks=slow),
        pytest.param("harmonics 2-4", ELLIPSE, ["pulse.0.cep"], marks=slow),
        pytest.param("population 1", {"states.count": 2, "absorber.kind": "ecs"}, ["pulse.1.delay"], marks=slow),
        pytest.param("ionization", {}, ["pulse.0.field", "pulse.1.delay"], marks=slow),
    ],
)
def test_gradients_equal_finite_differences(objective, settings, keys):
    value, found = tdgasci.gradient(HELIUM, objective, keys, overrides=settings)
    assert value == pytest.approx(measured(objective, settings), rel=2e-3 if objective == "ionization" else 1e-5)
    for key in keys:
        step = 3e-4 * VALUES[key] ** (key != "pulse.1.delay")
        moved = [settings | {key: f"{VALUES[key] + side * step} au"} for side in (1, -1)]
        # A run stops its quadrature of the ionisation at 1e-3, which is too rough to be differenced.
        above, below = (
            tdgasci.gradient(HELIUM, objective, [], overrides=x)[0]
            if objective == "ionization"
            else measured(objective, x)
            for x in moved
        )
        assert found[key] == pytest.approx((above - below) / (2 * step), rel=1e-4), key


@pytest.mark.slow
def test_a_molecules_gradient_holds_in_light_with_a_part_along_y():
    """A molecule's y is a real matrix, and an atom's is an imaginary one."""
    config = {key: HELIUM[key] for key in ("pulse", "absorber", "propagation")} | {"system": {"molecule": "H2+"}}
    config["basis"] = {"radius": 18, "inner_radius": 6, "boundaries": [0, 1, 3], "element_size": 3, "points": 6}
    settings, key = ELLIPSE | {"basis.l_max": 4, "ci.screening_l": 4, "propagation.energy_cutoff": 20}, "pulse.0.cep"
    above, below = (
        1 - tdgasci.run(config, overrides=settings | {key: f"{0.4 + step} rad"})["ground_state_population"][-1]
        for step in (1e-3, -1e-3)
    )
    found = tdgasci.gradient(config, "depletion", [key], overrides=settings)[1][key]
    assert found == pytest.approx((above - below) / 2e-3, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("gauge", ["length", "mixed"])
def test_the_gradient_by_the_sampled_field_holds_that_by_a_key_however_few_states_are_kept(monkeypatch, gauge):
    settings = {"propagation.gauge": gauge, "pulse.1.delay": "0 au"}
    expected = tdgasci.gradient(HELIUM, "depletion", ["pulse.0.field"], overrides=settings)[1]["pulse.0.field"]
    monkeypatch.setattr(adjoint, "KEPT_BYTES", 0)
    by_field = tdgasci.gradient(HELIUM, "depletion", ["field"], overrides=settings)[1]["field"]
    laser = build_laser(read_config({"pulse": PULSES[:1]}))[1]
    times = np.linspace(0, laser.duration, len(by_field))
    assert np.trapezoid(np.sum(by_field * laser.field(times), axis=1), times) / 0.15 == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.parametrize(
    ("objective", "key", "named"),
    [
        ("yield", "pulse.0.cep", "objective"),
        ("population 3", "pulse.0.cep", "objective"),
        ("harmonics 900-910", "pulse.0.cep", "objective"),
        ("depletion", "pulse.0.envelope", "pulse.0.envelope"),
        ("depletion", "pulse.0.fwhm", "pulse.0.fwhm"),
        ("depletion", "pulse.0.ellipticity", "pulse.0.ellipticity"),
        ("depletion", "pulse.2.cep", "pulse.2.cep"),
        ("depletion", "basis.radius", "basis.radius"),
    ],
)
def test_what_has_no_derivative_is_refused(objective, key, named):
    with pytest.raises(tdgasci.ConfigError) as caught:
        tdgasci.gradient(HELIUM, objective, [key])
    assert caught.value.key == named


@pytest.mark.slow
def test_a_search_at_fixed_fluence_gains_what_a_plain_run_confirms_and_resumes(tmp_path):
    """The size of the gain is a regression bound."""
    bounds = {"pulse.0.field": ["0.05 au", "0.2 au"], "pulse": {"1": {"field": ["0.01 au", "0.06 au"]}}}
    config = HELIUM | {"optimize": {"objective": "depletion", "bounds": bounds, "fixed_fluence": True, "iterations": 1}}
    first = tdgasci.optimize(config, out=tmp_path)
    with pytest.raises(tdgasci.ConfigError, match="exists"):
        tdgasci.optimize(config, out=tmp_path)
    with pytest.raises(tdgasci.ConfigError, match="cannot be resumed"):
        tdgasci.optimize(config, out=tmp_path, resume=True, overrides={"optimize.goal": "minimise"})
    found = tdgasci.optimize(config, out=tmp_path, resume=True, overrides={"optimize.iterations": 8})
    history = json.loads((tmp_path / "optimize.json").read_text())["history"]
    assert len({tuple(row["x"]) for row in history}) == len(history) > first["evaluations"]
    assert found["best"] > 1.3 * found["initial"]
    assert 1 - tdgasci.run(tmp_path / "best.toml")["ground_state_population"][-1] == pytest.approx(
        found["best"], rel=1e-6
    )
    assert fluence(read_config(tmp_path / "best.toml")) == pytest.approx(fluence(read_config(config)), rel=1e-3)
