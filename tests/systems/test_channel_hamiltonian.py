"""The equations of docs/channel-hamiltonian.md, evaluated with explicit integrals, against the kernels."""

import numpy as np
import pytest

from tests.models import tiny_plan
from tests.systems.test_contracted import spectrum
from tests.twin import Twin


def dense(density, bras, kets, spin_orbitals):
    """Return a transition density as an array [bra, ket, *spin-orbitals]."""
    array = np.zeros((bras, kets, *[spin_orbitals] * density.orbitals.shape[1]))
    np.add.at(array, (density.bra, density.ket, *density.orbitals.T), density.value)
    return array


@pytest.mark.parametrize(
    ("atom", "ci"), [("Be", {"space": "CAS*(2,3)", "channels": 3}), ("Li", {"space": "CAS*(3,3)", "channels": 2})]
)
def test_the_manuals_equations_give_the_spectrum_of_the_kernels(atom, ci):
    plan = tiny_plan(atom, ci)
    twin, kept, gas = Twin(plan), plan.system.kept_states, plan.system.gas
    h, g, core = twin.one_electron(), twin.two_electron(), np.flatnonzero(kept.space.core)
    f = h + 2 * g[:, :, core, core].sum(axis=2) - g[:, core, core].sum(axis=1)
    core_energy = (h + f)[core, core].sum()

    # Spin-orbital 2p + s is orbital p with spin s. The listed ones are L, and the grid's are G.
    f, g = np.kron(f, np.eye(2)), np.kron(g, np.multiply.outer(np.eye(2), np.eye(2)))
    listed, atoms, ions = 2 * len(kept.space.core), kept.atom.size, kept.ion.size
    L, G, grid = slice(listed), slice(listed, None), len(f) - listed
    rho = dense(kept.transitions.ion, ions, ions, listed)
    dyson = dense(kept.transitions.dyson, ions, atoms, listed)
    two_body_dyson = dense(kept.transitions.two_body_dyson, ions, atoms, listed)

    continuum = (
        np.einsum("ab,xy->axby", kept.ion_matrix, np.eye(grid))
        + np.einsum("ab,xy->axby", np.eye(ions), f[G, G])
        + np.einsum("xypq,abpq->axby", g[G, G, L, L], rho)
        - np.einsum("xqpy,abpq->axby", g[G, L, L, G], rho)
    )
    coupling = np.einsum("xq,akq->axk", f[G, L], dyson) + np.einsum("xqrs,akqrs->axk", g[G, L, L, L], two_body_dyson)

    twice_spin = kept.numbers(1)[1][:, None] + np.tile([1, -1], grid // 2)
    held = twice_spin == gas.alpha - gas.beta
    matrix = np.block([[np.diag(kept.atom_energies), coupling[held].T], [coupling[held], continuum[held][:, held]]])
    np.testing.assert_allclose(spectrum(plan, 0.0), core_energy + np.linalg.eigvalsh(matrix), rtol=0, atol=1e-7)
