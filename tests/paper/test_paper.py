"""The study's counts against a loop over determinants, and its coefficients against PySCF."""

from itertools import combinations, product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pyscf import fci

from tdgasci.config.reader import read_config
from tdgasci.paper import counts
from tdgasci.paper.engine import arithmetic, coefficients, sigma_cost
from tdgasci.paper.study import power_law
from tdgasci.planning.plan import make_plan
from tdgasci.setup.explicit import as_molecule
from tdgasci.stationary.sector import Sector
from tests.models import tiny_config, without_pulse

THRESHOLDS = (0, 1e-12, 0.03)


def beryllium(space):
    """Six inner and four outer orbitals."""
    return make_plan(read_config(without_pulse(tiny_config("Be", {"space": space}))))


def products_by_looping(fock_kept, kept, order):
    """Every normal-ordered term that is kept, tried on every determinant, as bit masks of particles and holes."""
    size = len(fock_kept)
    spin_orbitals = list(product(range(size), (0, 1)))

    def mask(operators, *, occupied):
        return sum(1 << (2 * p + spin) for p, spin in operators if (p < 2) == occupied)

    strings = [sum(1 << 2 * p for p in pair) for pair in combinations(range(size), 2)]
    excitations = np.array([(alpha | beta << 1) ^ 0b1111 for alpha, beta in product(strings, repeat=2)])
    excitations = excitations[np.bitwise_count(excitations) <= 2 * order]
    terms = [([c], [a]) for c, a in product(spin_orbitals, repeat=2) if c[1] == a[1] and fock_kept[c[0], a[0]]]
    for (p, r), (q, s) in product(combinations(spin_orbitals, 2), repeat=2):
        if any((p[1], r[1]) == (x[1], y[1]) and kept[p[0], x[0], r[0], y[0]] for x, y in ((q, s), (s, q))):
            terms.append(([p, r], [q, s]))
    total = 0
    for created, annihilated in terms:
        removed = mask(created, occupied=True) | mask(annihilated, occupied=False)
        added = mask(created, occupied=False) | mask(annihilated, occupied=True)
        rest = excitations[excitations & removed == removed] ^ removed
        total += np.count_nonzero((rest & added == 0) & (np.bitwise_count(rest | added) <= 2 * order))
    return total


@pytest.mark.parametrize("order", [2, 3, 4])
def test_counts_are_exact(order):
    basis = beryllium("CISD").system.basis
    molecule = as_molecule(basis, 4, 1)
    two = molecule.two_electron
    fock = molecule.one_electron + np.einsum("pqii", 2 * two[:, :, :2, :2] - two.transpose(0, 3, 2, 1)[:, :, :2, :2])
    region = np.array([0] * 6 + [1, 1, 2, 2])
    overlapping = region[:, None] == region
    cases = [(counts.regular_tally(basis), np.ones_like(fock, bool), np.ones_like(two, bool))]
    for threshold, tally in zip(THRESHOLDS, counts.screened_tallies(basis, THRESHOLDS), strict=True):
        cases.append((tally, abs(fock) >= threshold, (abs(two) >= threshold) & np.multiply.outer(*[overlapping] * 2)))
    assert len({kept.sum() for *_, kept in cases}) == 4
    for tally, fock_kept, kept in cases:
        assert tally.integrals.sum() == kept.sum()
        assert counts.products(tally, basis, order) == products_by_looping(fock_kept, kept, order)


@pytest.mark.slow
def test_coefficients_are_those_of_the_rotated_basis():
    plan = beryllium("FCI")
    state = Sector(plan.system, plan.system.layout(), None).lowest("davidson", 1e-10)
    molecule = as_molecule(plan.system.basis, 4, 1)
    hamiltonian = fci.direct_spin1.pspace(molecule.one_electron, molecule.two_electron, 10, 4, np=45**2)[1]
    energies, vectors = np.linalg.eigh(hamiltonian)  # Of every spin and parity.
    expected, found = np.sort(abs(vectors[:, abs(energies - state.energy).argmin()])), np.sort(coefficients(state))
    np.testing.assert_allclose(np.pad(found, (len(expected) - len(found), 0)), expected, atol=1e-8)


def test_arithmetic_counts_products_and_loops():
    def program(a, b):
        return jax.lax.fori_loop(0, 7, lambda _, x: 2 * x, jax.jit(jnp.matmul)(a, b)).sum()

    assert arithmetic(jax.make_jaxpr(program)(np.ones((3, 4)), np.ones((4, 5))).jaxpr) == 2 * 60 + 7 * 15 + 15


def test_sigma_is_timed_only_if_asked():
    plan = beryllium("CISD")
    operations, seconds = sigma_cost(plan.system, timed=True)
    assert operations > plan.system.layout().size and seconds > 0
    assert sigma_cost(plan.system, timed=False) == (operations, None)


def test_a_power_law_is_recovered():
    radii = np.array([6.0, 8, 10, 14, 20, 30, 40])
    fit = power_law(radii, 7e6 * radii**1.24 + 5e8)
    assert [fit[name] for name in "cde"] == pytest.approx([7e6, 1.24, 5e8], rel=1e-6)
