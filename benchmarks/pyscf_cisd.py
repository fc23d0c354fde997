"""PySCF's CISD on tdgasci's integrals, in the partially rotated basis. `python -m` times its product at 10 bohr."""

import json
import statistics
import time
from typing import Any

import numpy as np
from pyscf import ci, gto, lib, scf
from pyscf.cc import ccsd

from tdgasci import example
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import Plan, make_plan
from tdgasci.runtime.devices import computing_on
from tdgasci.runtime.vectors import dot
from tdgasci.sigma.hamiltonian import sigma
from tdgasci.sigma.states import on_device


def _orbitals(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """The shell and the radial vector of every orbital, occupied ones first."""
    basis, geometry = plan.system.basis, plan.system.basis.geometry
    orbitals = []
    for l in range(geometry.l_max + 1):
        inner = np.pad(basis.mean_field.eigenstates(l)[1].T, ((0, 0), (0, geometry.grid.size - basis.inner)))
        filled = sum(orbital.occupied and orbital.l == l for orbital in basis.listed)
        vectors = [*inner, *np.eye(geometry.grid.size)[basis.inner :]]
        orbitals += [(index >= filled, l, vector) for index, vector in enumerate(vectors)]
    _, lms, radial = zip(*sorted(orbitals, key=lambda orbital: orbital[0]), strict=True)
    return np.array(lms), np.array(radial)


def make_solver(plan: Plan) -> tuple[Any, Any]:
    """PySCF's solver and its integrals, held in memory. The basis must have m_max = 0, so that it is real."""
    geometry, occupied = plan.system.basis.geometry, plan.system.basis.occupied
    lm, radial = _orbitals(plan)
    count, size = radial.shape
    a, b = (index.ravel() for index in np.meshgrid(lm, lm, indexing="ij"))
    multipoles = range(geometry.max_multipole + 1)
    gaunts = [geometry.gaunt(np.full_like(a, rank), a, b).reshape(count, count, 1) for rank in multipoles]
    densities = [gaunt * radial[:, None] * radial for gaunt in gaunts]
    # (pq|rs) = left[p, q] · right[r, s]
    left = np.concatenate(densities, axis=2)
    right = np.concatenate([densities[rank] @ geometry.coulomb(rank, size) for rank in multipoles], axis=2)

    o, v = slice(occupied), slice(occupied, None)
    fock = np.array([vector @ geometry.one_electron(l, size) for l, vector in zip(lm, radial, strict=True)])
    fock = fock @ radial.T * (lm[:, None] == lm)
    fock += 2 * left @ np.trace(right[o, o]) - np.tensordot(left[:, o], right[:, o], ((1, 2), (1, 2)))

    molecule = gto.M(verbose=0, max_memory=16_000)
    molecule.nelectron, molecule.incore_anyway = 2 * occupied, True
    solver = ci.cisd.CISD(scf.RHF(molecule), mo_coeff=np.eye(count), mo_occ=2.0 * (np.arange(count) < occupied))
    eris = ccsd._ChemistsERIs(molecule)
    eris.nocc, eris.fock, eris.mo_energy, eris.mo_coeff = occupied, fock, fock.diagonal(), solver.mo_coeff
    for name in ("oooo", "ovoo", "oovv", "ovvo", "ovov"):
        p, q, r, s = ({"o": o, "v": v}[letter] for letter in name)
        setattr(eris, name, np.tensordot(left[p, q], right[r, s], (2, 2)))
    packed = np.tril_indices(count - occupied)
    eris.ovvv = left[o, v] @ right[v, v][packed].T
    eris.vvvv = left[v, v][packed] @ right[v, v][packed].T
    return solver, eris


def _third_moment(plan: Plan) -> float:
    """⟨HF|(H - E_HF)³|HF⟩ by tdgasci's σ. It depends on every class of integrals."""
    with computing_on("cpu"):
        layout = plan.system.layout()
        operators = plan.system.operators(layout)
        hamiltonian = operators.hamiltonian(plan.system.basis.reference_energy)
        once = sigma(hamiltonian, on_device(layout, {0: np.ones((1, 1))}, parts=1))
        return float(dot(once, sigma(hamiltonian, once)))


def main() -> None:
    plan = make_plan(read_config(example("beryllium_cisd"), {"basis.radius": 10}))
    solver, eris = make_solver(plan)
    once = solver.contract(np.eye(1, solver.vector_size())[0], eris)
    moment = ci.cisd.dot(once, solver.contract(once, eris), solver.nmo, solver.nocc)
    calls = []
    for _ in range(5):
        start = time.perf_counter()
        solver.contract(once, eris)
        calls.append(time.perf_counter() - start)
    np.testing.assert_allclose(moment, _third_moment(plan), rtol=1e-9, err_msg="The two Hamiltonians differ.")
    print(json.dumps({"sigma_seconds": statistics.median(calls), "threads": lib.num_threads()}))


if __name__ == "__main__":
    main()
