"""Propagators on a small dense operator, against SciPy's DOP853 and LAPACK."""

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ndtr

from tdgasci.errors import RunError
from tdgasci.propagators import eigensolvers
from tdgasci.propagators.loop import Position, step_through
from tdgasci.propagators.methods import STEPPERS, choose_method
from tdgasci.propagators.polynomials import ERROR, GAIN, GRADES, ORDER, TaylorSchemes
from tdgasci.propagators.runge_kutta import dormand_prince_step, rk4_stable_step, rk4_steps
from tdgasci.propagators.sial import sial_steps
from tdgasci.propagators.spectrum import SmoothedEdge, SpectralBounds, spectral_range, weight_above
from tdgasci.propagators.stepping import ROUND_OFF, SteppingProblem
from tdgasci.propagators.taylor import taylor_steps
from tdgasci.runtime.vectors import norm, stack_zeros, times_minus_i

SIZE, DURATION = 60, 4.0


class Dense(NamedTuple):
    static: np.ndarray
    coupling: np.ndarray
    decay: np.ndarray

    def __call__(self, v, field=0.0):
        return (self.static + field * self.coupling) @ v + self.decay[:, None] * times_minus_i(v)

    def driven(self, v, sources, fields):
        return self(v) + self.coupling @ jnp.tensordot(fields[:, 0], sources, 1)

    def field(self, time):
        return jnp.sin(2 * time)

    def project(self, v):
        return v


def dense(top, decay=0.0):
    noise = np.random.default_rng(0).normal(size=(2, SIZE, SIZE)) / np.sqrt(SIZE)
    static, coupling = noise + noise.swapaxes(1, 2)
    levels = np.linspace(0, 1, SIZE)
    return Dense(0.1 * static + np.diag(top * levels**2), 0.5 * coupling, decay * levels)


START = np.eye(SIZE, 1) * [1.0, 0.0]


def exact(operator):
    def slope(time, psi):
        return -1j * (operator.static + np.sin(2 * time) * operator.coupling) @ psi - operator.decay * psi

    psi = solve_ivp(slope, (0, DURATION), START[:, 0] + 0j, method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return np.column_stack([psi.real, psi.imag])


@jax.jit
def dormand_prince_steps(operator, psi, time, step, count):
    def one(k, psi):
        return dormand_prince_step(operator, psi, stack_zeros(7, psi), 0, time + k * step, step)[0]

    return jax.lax.fori_loop(0, count, one, psi), None


@pytest.mark.parametrize(
    ("steps", "decay", "order"),
    [
        (rk4_steps, 0.3, 4),
        (dormand_prince_steps, 0.3, 5),
        (
            lambda *arguments: taylor_steps(
                *arguments, *TaylorSchemes(SpectralBounds(1, 4, 0.3), ROUND_OFF).cheapest(0.05)
            ),
            0.3,
            6,
        ),
        (partial(sial_steps, error_rate=1e-13, hermitian=True), 0.0, 4),
        (partial(sial_steps, error_rate=1e-13, hermitian=False), 0.3, 4),
    ],
    ids=["rk4", "rk45", "taylor", "lanczos", "arnoldi"],
)
def test_order_of_convergence_in_a_changing_field(steps, decay, order):
    operator = dense(3.0, decay)
    reference = exact(operator)
    counts = (80, 160) if order < 6 else (40, 80)  # More would reach the reference's own error.
    coarse, fine = (np.linalg.norm(steps(operator, START, 0.0, DURATION / n, n)[0] - reference) for n in counts)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    "spectrum", [SpectralBounds(5, 100, 0), SpectralBounds(3, 40, 2), SpectralBounds(8, 30, 4, 15 - 17j)]
)
def test_taylor_schemes_are_stable_on_their_spectrum_and_keep_their_stated_error(spectrum):
    taylor_schemes = TaylorSchemes(spectrum, ROUND_OFF)
    for step in taylor_schemes.longest * np.array([1, 0.83, 0.5, 0.21, 0.02]):
        weights = taylor_schemes.cheapest(step).weights[::-1]
        x = step * spectrum.outline(4000).astype(np.clongdouble)
        assert abs(np.polyval(weights, -1j * x)).max() < 1 + 1e-12
        x = x[(abs(x) > 0.3) & (abs(x) < 3)]
        assert (abs(np.polyval(weights, -1j * x) - np.exp(-1j * x)) < ERROR * abs(x) ** (ORDER + 1) + 1e-7).all()


@pytest.mark.parametrize("grade", range(1, GRADES))
def test_a_finer_grade_is_stable_and_as_accurate_as_a_shorter_step(grade):
    spectrum, step = SpectralBounds(11, 50, 1), 0.4
    taylor_schemes = TaylorSchemes(spectrum, ROUND_OFF)
    assert taylor_schemes.offers(step, grade) and not taylor_schemes.offers(0.01, grade)
    weights, x = (
        taylor_schemes.cheapest(step, grade).weights[::-1],
        step * spectrum.outline(4000).astype(np.clongdouble),
    )
    assert abs(np.polyval(weights, -1j * x)).max() < 1 + 1e-12
    x = x[(abs(x) > 2) & (abs(x) < 6) & (x.imag == 0)]
    bound = GAIN**grade * ERROR * abs(x / GAIN**grade) ** (ORDER + 1)
    assert (abs(np.polyval(weights, -1j * x) - np.exp(-1j * x)) < bound).all()


def test_in_a_slow_field_finer_grades_meet_the_tolerance_in_fewer_sigma_calls():
    """The state is compared with the exact one. The saving of σ calls is a regression bound."""
    levels = np.linspace(0, 50, SIZE)
    operator = Dense(np.diag(levels), np.zeros((SIZE, SIZE)), 0 * levels)
    start, calls = (levels < 10)[:, None] * np.array([12**-0.5, 0]), []
    for period in (1e3, 1.0):  # The second is too short for any grade but the first.
        problem = SteppingProblem(
            40.0, 1e-5, SpectralBounds(10, 52, 0), rk4_stable_step(52, 0), period, 1.0, hermitian=True
        )
        stepper = STEPPERS["taylor"](operator, problem)
        times = np.linspace(0, problem.duration, 101)
        _, final, _, state = step_through(
            stepper, Position(0.0, start, {}), times, times[:1], lambda *_: {"n": 0}, lambda _: None
        )
        assert np.linalg.norm(final @ np.array([1, 1j]) - start[:, 0] * np.exp(-1j * levels * problem.duration)) < 1e-5
        calls.append(state.sigma_calls)
    assert calls[0] < 0.85 * calls[1]


def test_the_longest_taylor_step_is_of_ninth_order_in_a_constant_field_and_outruns_rk4():
    """The order follows from exp(-ix). The gain over RK4 is a regression bound."""
    scheme = (taylor_schemes := TaylorSchemes(SpectralBounds(5, 100, 1), ROUND_OFF)).cheapest(taylor_schemes.longest)
    coarse, fine = (abs(np.polyval(scheme.weights[::-1], -1j * x) - np.exp(-1j * x)) for x in (1.2, 0.6))
    assert round(np.log2(coarse / fine)) == 10
    assert abs(np.polyval(scheme.weights[::-1], -115j * taylor_schemes.longest)) > 1.01
    assert taylor_schemes.longest / scheme.stages > 1.7 * rk4_stable_step(100, 1) / 4


def run(method, operator, tolerance, top, fixed_step=None, signal=1.0, start=START, kinks=(0.0, 1.234)):
    """`top` is what the stepper is told of the highest energy."""
    decay = operator.decay.max()
    spectrum, stable_step = SpectralBounds(2, top, decay), rk4_stable_step(top, decay)
    problem = SteppingProblem(DURATION, tolerance, spectrum, stable_step, np.pi, signal, hermitian=not decay)
    stepper = STEPPERS[method](operator, problem, fixed_step)
    times = np.linspace(0, DURATION, 4)
    start, kinks = Position(0.0, start, {}), np.array(kinks)
    _, final, records, _ = step_through(
        stepper, start, times, kinks, lambda _, psi: {"norm": norm(psi)}, lambda now: None
    )
    assert len(records["norm"]) == len(times)
    return final


@pytest.mark.parametrize("method", STEPPERS)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
@pytest.mark.parametrize("decay", [0.0, 5.0])
def test_the_tolerance_bounds_the_final_error_of_a_stiff_problem(method, tolerance, decay):
    operator = dense(200.0, decay)
    final = run(method, operator, tolerance, 205)
    assert np.linalg.norm(final - exact(operator)) < tolerance


def test_taylor_steps_resolve_a_fast_signal_far_below_the_tolerance():
    levels = np.linspace(0, 200, SIZE)
    operator, weak = Dense(np.diag(levels), np.zeros((SIZE, SIZE)), 0 * levels), 9
    start = START + 1e-8 * np.roll(START, weak, axis=0)
    for signal, resolved in ((levels[weak], True), (1.0, False)):
        found = run("taylor", operator, 1e-4, 205, signal=signal, start=start)[weak] @ np.array([1e8, 1e8j])
        assert (abs(found - np.exp(-1j * levels[weak] * DURATION)) < 1.5e-3) == resolved


@pytest.mark.parametrize("method", ["taylor", "rk4", "rk45"])
def test_a_wrong_stability_bound_is_caught_by_error_control(method):
    operator = dense(200.0)
    assert np.linalg.norm(run(method, operator, 1e-5, 200 / 3) - exact(operator)) < 1e-5


@pytest.mark.parametrize("method", ["taylor", "sial"])
@pytest.mark.parametrize("onset", [2.3, 2.9, 3.5])
def test_a_short_pulse_after_a_calm_gets_checks_of_its_own(method, onset):
    class Late(Dense):
        def field(self, time):
            return 3 * jnp.sin(jnp.clip(time - onset, 0, 0.3) * np.pi / 0.3) ** 2

    def slope(time, psi):
        return -1j * (operator.static + 3 * np.sin((time - onset) * np.pi / 0.3) ** 2 * operator.coupling) @ psi

    operator = Late(*dense(30.0))
    energies, states = np.linalg.eigh(operator.static)
    psi = states[:, 0] * np.exp(-1j * energies[0] * onset)
    psi = solve_ivp(slope, (onset, onset + 0.3), psi, method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    psi = states @ (np.exp(-1j * energies * (DURATION - onset - 0.3)) * (states.T @ psi))
    final = run(method, operator, 1e-8, 35, start=states[:, :1] * [1, 0], kinks=(onset, onset + 0.3))
    assert np.linalg.norm(final @ np.array([1, 1j]) - psi) < 1e-8


@pytest.mark.parametrize("method", STEPPERS)
def test_a_stepper_holds_no_state_but_the_one_that_it_is_given(method):
    problem = SteppingProblem(
        DURATION, 1e-6, SpectralBounds(2, 205, 0), rk4_stable_step(205, 0), np.pi, 1.0, hermitian=True
    )
    stepper = STEPPERS[method](dense(200.0), problem)
    first, _, again = (
        stepper.cross(stepper.initial_state(), START, [0.0, end], lambda time, psi: None)[0] for end in (0.1, 0.3, 0.1)
    )
    assert first == again and first.sigma_calls > 0


def test_the_stepper_of_the_contributors_recipe_meets_its_tolerance(monkeypatch):
    recipes = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", recipes, re.DOTALL)[1], names)
    monkeypatch.setitem(STEPPERS, "rk3", names["Kutta"])
    operator = dense(10.0)
    assert np.linalg.norm(run("rk3", operator, 1e-3, 12) - exact(operator)) < 1e-3


def test_an_unstable_fixed_step_stops_the_run():
    with pytest.raises(RunError, match="unstable"):
        run("rk4", dense(200.0), 1e-5, 140, fixed_step=0.02)


@pytest.mark.parametrize("method", STEPPERS)
def test_nan_stops_the_run(method):
    with pytest.raises(RunError):
        run(method, dense(np.nan), 1e-5, 280)


@pytest.mark.parametrize(
    ("tolerance", "decay", "sample_interval", "fastest"),
    [(1e-5, 1, 0.4, "taylor"), (1e-11, 1, 0.02, "taylor"), (1e-5, 1, 0.02, "rk4"), (1e-5, 100, 0.4, "taylor")],
)
def test_auto_follows_what_sets_the_step(tolerance, decay, sample_interval, fastest):
    problem = SteppingProblem(
        500, tolerance, SpectralBounds(5, 117, decay), 0.024, shortest_period=3, highest_signal=3, hermitian=True
    )
    assert choose_method(problem, 2.0, sample_interval) == fastest


def test_stability_limits_of_rk4_on_the_axes():
    assert rk4_stable_step(1, 0) == pytest.approx(2 * np.sqrt(2), rel=2e-3)
    assert rk4_stable_step(0, 1) == pytest.approx(2.7853, rel=2e-3)  # The real root of x³ - 4x² + 12x - 24.


def test_lanczos_finds_the_ends_of_the_spectrum_and_the_weight_above_an_energy():
    operator = dense(30.0)
    state = np.random.default_rng(1).normal(size=(SIZE, 2))
    ends = np.linalg.eigvalsh(operator.static + 0.7 * operator.coupling)[[0, -1]]
    np.testing.assert_allclose(spectral_range(operator, 0.7, state)[:2], ends, atol=0.03)

    energies, vectors = np.linalg.eigh(operator.static)
    weights = np.sum((vectors.T @ state) ** 2, axis=1) / np.sum(state**2)
    assert weight_above(operator, state, 2.0, SmoothedEdge(0.05))[0] == pytest.approx(
        weights @ ndtr((energies - 2) / 0.05), rel=2e-3
    )


def test_the_smooth_step_counts_a_steep_density_below_an_edge_where_a_gaussian_does_not():
    energies = np.linspace(-1, 1, 20001)
    density = 10 * np.exp(10 * energies)  # Its integral below 0 is 1.
    assert np.trapezoid(
        density * SmoothedEdge(0.02, of_sixth_order=True).weight_below(-energies), energies
    ) == pytest.approx(1, abs=2e-4)
    assert np.trapezoid(density * ndtr(-energies / 0.02), energies) > 1.02


def eigenproblem(matrix):
    gap = np.maximum(np.diag(matrix) - matrix[0, 0], 0.1)[:, None]
    return eigensolvers.Eigenproblem(lambda v: matrix @ v, lambda v, tau: -np.expm1(-tau * gap) / gap * v, lambda v: v)


@pytest.mark.parametrize("method", eigensolvers.EIGENSOLVERS)
def test_ground_state(method):
    matrix = dense(200.0).static - np.eye(SIZE)
    found = eigensolvers.find_lowest(eigenproblem(matrix), {"psi": START[:, :1]}, method, 1e-10, lambda _: None)
    assert found.energy == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-12)
    assert np.linalg.norm(matrix @ found.state - found.energy * found.state) < 1.1e-10


def test_a_ground_state_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setitem(eigensolvers.EIGENSOLVERS, "davidson", eigensolvers.Eigensolver(eigensolvers.davidson, 3, 25))
    with pytest.raises(RunError, match="did not converge"):
        eigensolvers.find_lowest(
            eigenproblem(dense(200.0).static), {"psi": START[:, :1]}, "davidson", 1e-10, lambda _: None
        )
