"""The native kernel against its twin, the JAX kernels, which tests/sigma/ checks against explicit determinants."""

import math

import jax
import numpy as np
import pytest

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.native.library import SWITCH
from tdgasci.planning.plan import make_plan
from tdgasci.propagators.taylor import taylor_steps
from tdgasci.runtime.cores import THREADS
from tdgasci.runtime.vectors import distance, norm
from tdgasci.sigma.hamiltonian import expectations, sigma
from tdgasci.sigma.states import random_state

WEIGHTS = np.array([(1 + 0.1j * k) / math.factorial(k) for k in range(8)])
ZONES = {
    "gas": [{"orbitals": 1, "electrons": [1, 2]}, {"orbitals": "inner", "electrons": [0, 0]}, {"orbitals": "outer"}]
}
SPACES = {
    "hydrogen": ({"atom": "H"}, {"space": "FCI"}),
    "neon CIS": ({"atom": "Ne"}, {"space": "CIS", "frozen": 1, "screening_radius": 8, "screening_l": 2}),
    "helium CAS*": ({"atom": "He"}, {"space": "CAS*(2,5)"}),
    "contracted beryllium": ({"atom": "Be"}, {"space": "CAS*(2,4)", "frozen": 1, "channels": 2}),
    "lithium": ({"atom": "Li"}, {"space": "CIS"}),
    "helium, outer region only": ({"atom": "He"}, ZONES),
    "line": ({"atom": "Be", "geometry": "line"}, {"space": "CIS"}),
}


def drawn_plan(seed, **basis):
    """Return a plan of the seed's space, gauge and absorber, whose grid and polarisation are drawn at random."""
    generator = np.random.default_rng(seed)
    system, ci = list(SPACES.values())[seed % len(SPACES)]
    gauge, kind = ["mixed", "length", "velocity"][seed % 3], ["ecs", "cap", "mask", "none"][seed % 4]
    light = [{}, {"polarization": "xy", "ellipticity": 0.6}, {"polarization": [1, 2, 3]}][generator.integers(3)]
    points, line = int(generator.choice([5, 8, 10, 12])), "geometry" in system
    config = {
        "system": system,
        "ci": {"virtuals": "hf"} | ci,
        "basis": {"radius": 20, "inner_radius": 4, "boundaries": [0, 1, 4], "element_size": 4, "points": points}
        | ({} if line else {"l_max": 3, "m_max": 3, "softened": points == 10})
        | basis,
        "pulse": [{"photon_energy": "0.5 au", "field": "0.2 au", "cycles": 2} | ({} if line else light)],
        "absorber": {"kind": kind} | ({} if kind == "none" else {"start": 12}),
        "propagation": {"gauge": gauge} | ({"gauge_radius": 11} if gauge == "mixed" else {}),
    }
    return make_plan(read_config(config))


def hamiltonian_of(plan, native=True):
    system, recipe = plan.system, plan.recipe
    operators = system.operators(recipe.layout, system.cutoff_block(recipe.energy_cutoff), recipe.coupling)
    drive = jax.device_put(plan.schedule.laser.drive(plan.schedule.gauge))
    return operators.hamiltonian(-1.5, native=native)._replace(drive=drive)


def assert_close(found, expected):
    assert float(distance(found, expected)) < 1e-12 * float(norm(expected))


def assert_kernels_agree(plan, monkeypatch):
    native, twin = hamiltonian_of(plan), hamiltonian_of(plan, native=False)
    assert native.is_fused and not twin.is_fused
    noise, field = random_state(plan.recipe.layout, parts=2), twin.field(9.0)
    assert_close(native.project(noise), v := twin.project(noise))
    assert_close(sigma(native, v, field), image := sigma(twin, v, field))
    found, expected = (taylor_steps(h, v, 9.0, 0.02, 2, WEIGHTS, 5)[0] for h in (native, twin))
    assert_close(found, expected)

    # A vector with holes, whose rows the kernel skips or shortens.
    generator = np.random.default_rng(0)
    ends = np.sort(generator.integers(-20, v[1].shape[2] + 20, (2, len(v[1]), 1, 1)), axis=0)
    kept = (ends[0] < np.arange(v[1].shape[2])) & (np.arange(v[1].shape[2]) < ends[1])
    sparse = v | {1: np.asarray(v[1]) * kept * (generator.random((len(v[1]), 1, 1)) < 0.3)}
    assert_close(sigma(native, sparse, field), sigma(twin, sparse, field))

    def momenta(projector):
        tables = plan.system.components(plan.recipe.layout, "momentum", plan.schedule.laser.axes)
        return jax.jit(expectations)(tables, projector, v, image)

    found = momenta(native.projector)
    monkeypatch.setenv(SWITCH, "jax")
    np.testing.assert_allclose(found, momenta(twin.projector), atol=1e-12 * float(norm(v) * norm(image)))
    monkeypatch.delenv(SWITCH)


# The numbers of spaces, gauges and absorbers have no common factor, so 84 seeds give every combination once.
@pytest.mark.parametrize(
    "seed",
    [pytest.param(k, marks=[pytest.mark.slow] * (k >= 1) + [pytest.mark.long] * (k >= 7)) for k in range(84)],
)
def test_sigma_steps_and_means_agree_with_the_jax_kernels(seed, monkeypatch):
    assert_kernels_agree(drawn_plan(seed), monkeypatch)


@pytest.mark.slow
def test_dense_products_are_added_to_the_kernels_share(monkeypatch):
    monkeypatch.setattr("tdgasci.systems.atom.MOST_ROWS_FOR_LISTS", 0)
    plan = drawn_plan(16)
    assert not hamiltonian_of(plan).takes_whole_steps
    assert_kernels_agree(plan, monkeypatch)


def test_a_slight_bend_of_the_field_is_left_out_at_a_cost_of_higher_order():
    """Against the JAX kernels with the whole parabola, a step in the nearest line errs as the fifth power of
    its length.
    """
    plan = drawn_plan(7)
    native, twin = hamiltonian_of(plan), hamiltonian_of(plan, native=False)
    v, weights = (
        twin.project(random_state(plan.recipe.layout, parts=2)),
        np.array([1 / math.factorial(k) + 0j for k in range(21)]),
    )
    errors = [
        float(
            distance(
                taylor_steps(native, v, 9.0, h, 1, weights, 20, 0.0, 1.0)[0],
                taylor_steps(twin, v, 9.0, h, 1, weights, 20)[0],
            )
        )
        for h in (0.04, 0.02)
    ]
    assert errors[0] / errors[1] == pytest.approx(32, rel=0.1)


@pytest.mark.parametrize("gauge", ["length", "mixed"])
def test_the_field_mixes_distant_levels_only_while_the_electron_is_near(gauge):
    def field_term(radii, **gap):
        """Return V v, for a random v whose electron lies between two radii, and which rows hold the 2s hole."""
        config = {
            "system": {"atom": "Ne"},
            "ci": {"space": "CIS", "frozen": 1, "channels": ["2p", "2s"], "screening_radius": 16} | gap,
            "basis": {"radius": 40, "inner_radius": 4, "boundaries": [0, 1, 4], "element_size": 4, "l_max": 2},
            "pulse": [{"photon_energy": "0.05 au", "field": "0.1 au", "cycles": 2}],
            "propagation": {"gauge": gauge},
        }
        plan = make_plan(read_config(config))
        layout, hamiltonian = plan.recipe.layout, hamiltonian_of(plan)
        r, kept_states = layout.atom.geometry.grid.r, layout.kept_states
        deep = np.array([level.hole == "2s" for level in kept_states.levels])[
            kept_states.level[layout.tiers[1].determinant]
        ]
        v = jax.device_get(random_state(layout, parts=2))
        v = hamiltonian.project({0: 0 * v[0], 1: v[1] * (radii[0] < r) * (r < radii[1]) * ~deep[:, None, None]})
        image = np.asarray(sigma(hamiltonian._replace(static={}, shift=0.0), v, hamiltonian.field(140.0))[1])
        return image[deep], image[~deep]

    for radii, share in (((0, 4), 1), ((33, 40), 0)):
        (deep, outer), (all_deep, all_outer) = field_term(radii, screening_gap="10 eV"), field_term(radii)
        assert np.abs(all_deep).max() > 1e-5
        np.testing.assert_allclose(deep, share * all_deep, atol=1e-4 * np.abs(all_deep).max())
        np.testing.assert_allclose(outer, all_outer, atol=1e-12)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    plan, results = drawn_plan(7, l_max=40, m_max=2, radius=60), []
    for threads in ("1", "2", "5"):
        monkeypatch.setenv(THREADS, threads)
        hamiltonian = hamiltonian_of(plan)
        assert plan.recipe.layout.size > 3000  # A smaller state gets one thread.
        v = hamiltonian.project(random_state(plan.recipe.layout, parts=2))
        results.append(np.asarray(taylor_steps(hamiltonian, v, 9.0, 0.001, 20, WEIGHTS, 7, 2.0)[0][1]))
    assert np.isfinite(results[0]).all() and all(np.array_equal(x, results[0]) for x in results)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("entries", lambda x: x + np.array([10**6, 0, 0, 0], np.int32)),
        ("entries", lambda x: x + np.array([0, 10**6, 0, 0], np.int32)),
        ("entries", lambda x: x + np.array([0, 0, 0, 100], np.int32)),
        ("entries", lambda x: -x - 1),
        ("entries", lambda x: x.astype(np.int64)),
        ("starts", lambda x: x[::-1]),
        ("starts", lambda x: x[1:]),
        ("weights", lambda x: x[1:]),
        ("pool", lambda x: x[:, 1:]),
        ("pairs", lambda x: x + 10**6),
        ("band_of_tile", lambda x: x + 100),
        ("shape", lambda x: x + 1),
    ],
)
def test_a_wrong_table_is_an_error_and_not_a_crash(name, spoil):
    hamiltonian = hamiltonian_of(plan := drawn_plan(7, l_max=1, m_max=1))
    v, static = random_state(plan.recipe.layout, parts=2), hamiltonian.static
    spoiled = hamiltonian._replace(static=static._replace(**{name: spoil(np.asarray(getattr(static, name)))}))
    with pytest.raises((RuntimeError, ValueError), match=f"tdgasci: .*{name}"):
        jax.block_until_ready(sigma(spoiled, v, np.zeros(3)))


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("light", [{}, {"polarization": "xy", "ellipticity": 0.5}], ids=["linear", "elliptical"])
def test_leaving_out_what_is_negligible_keeps_the_result_and_too_much_is_warned_of(light):
    config = {
        "system": {"atom": "H"},
        "pulse": [{"wavelength": "600 nm", "intensity": "1.5e14 W/cm2", "cycles": 2} | light],
    }
    default, whole, rough = (
        tdgasci.run(config, overrides=keys)
        for keys in ({}, {"propagation.negligible": 0}, {"propagation.negligible": 0.1})
    )
    assert (
        default.summary["propagation"]["computed_share"] < 0.8 and "computed_share" not in whole.summary["propagation"]
    )
    assert default.summary["ionization"] == pytest.approx(whole.summary["ionization"], rel=1e-3)
    plateau = (whole["harmonics/order"] > 7) & (whole["harmonics/order"] < 15)
    np.testing.assert_allclose(default["harmonics/spectrum"][plateau], whole["harmonics/spectrum"][plateau], rtol=1e-2)
    assert [
        any(text.startswith("propagation.negligible") for text in run.summary["warnings"]) for run in (default, rough)
    ] == [False, True]
