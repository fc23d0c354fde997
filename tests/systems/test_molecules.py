"""Integrals from outside, against PySCF's FCI and CISD."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pyscf import ci, fci, gto, scf
from scipy.integrate import solve_ivp

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tests.models import PULSE

TIGHT = {"ground_state": {"method": "davidson", "tolerance": 1e-11}}
WATER = "O 0 0 0.1; H 0.1 0.76 -0.47; H 0 -0.7 -0.5"
CHAIN = "H 0 0 0; H 0.3 0 0.9; H 0 0.4 2; H 0 0 3.1"


@cache
def mean_field(atoms, basis="sto-3g", spin=0, charge=0):
    return scf.RHF(gto.M(atom=atoms, basis=basis, spin=spin, charge=charge, verbose=0)).run(conv_tol=1e-13)


class Dense:
    """PySCF's determinant Hamiltonian, written out."""

    def __init__(self, molecule, alpha, beta):
        self.molecule, self.space = molecule, (len(molecule.one_electron), (alpha, beta))
        self.strings = [fci.cistring.make_strings(range(self.space[0]), count) for count in (alpha, beta)]
        self.shape = tuple(map(len, self.strings))
        order, block = fci.direct_spin1.pspace(molecule.one_electron, molecule.two_electron, *self.space, np=10**6)
        self.h = block[np.ix_(*[np.argsort(order)] * 2)] + molecule.core_energy * np.eye(len(block))

    def matrix(self, apply):
        return np.array([apply(unit.reshape(self.shape), *self.space).ravel() for unit in np.eye(len(self.h))])

    def position(self, axis):
        return self.matrix(lambda *arguments: fci.direct_spin1.contract_1e(self.molecule.dipole[axis], *arguments))

    def states(self, allowed=slice(None)):
        """The energies and vectors with the spin S = M_S, within the allowed determinants."""
        squares, basis = np.linalg.eigh(self.matrix(fci.spin_op.contract_ss)[allowed][:, allowed])
        basis = basis[:, squares < squares[0] + 0.1]
        energies, vectors = np.linalg.eigh(basis.T @ self.h[allowed][:, allowed] @ basis)
        return energies, (basis @ vectors).T


@pytest.mark.parametrize(("atoms", "spin", "charge"), [(WATER, 0, 0), (WATER, 1, 1), (CHAIN, 2, 0)])
def test_fci_energies_and_density_matrices(atoms, spin, charge):
    mf = mean_field(atoms, spin=spin, charge=charge)
    molecule = tdgasci.from_pyscf(mf)
    dense = Dense(molecule, *mf.mol.nelec)
    energies, vectors = dense.states()
    result = tdgasci.run(TIGHT | {"states": {"count": 3}}, molecule=molecule)
    assert result.summary["hf_energy"] == pytest.approx(mf.e_tot, abs=1e-9)
    np.testing.assert_allclose(result["states/energy"], energies[:3], rtol=0, atol=1e-9)
    np.testing.assert_allclose(result["states/spin_squared"], spin * (spin + 2) / 4, rtol=0, atol=1e-9)

    ground = result.ground_state
    for state, vector, strength, energy in zip(
        result.states, vectors, result["states/oscillator_strength"], energies, strict=False
    ):
        one, two = fci.direct_spin1.trans_rdm12(vector, vectors[0], *dense.space)
        sign = np.sign(np.vdot(two, ground.two_body_density_matrix(bra=state)))
        np.testing.assert_allclose(ground.density_matrix(bra=state), sign * one.T, rtol=0, atol=1e-9)
        np.testing.assert_allclose(ground.two_body_density_matrix(bra=state), sign * two, rtol=0, atol=1e-9)
        moment = np.tensordot(molecule.dipole, one)
        assert strength == pytest.approx(2 / 3 * (energy - energies[0]) * moment @ moment, abs=1e-9)
    energy = molecule.core_energy + ground.expectation(molecule.one_electron, molecule.two_electron)
    assert energy == pytest.approx(energies[0], abs=1e-9)
    some = [3, 0, 2]
    np.testing.assert_allclose(
        ground.two_body_density_matrix(some), ground.two_body_density_matrix()[np.ix_(*[some] * 4)], atol=1e-13
    )


def test_cisd_energy_and_density_matrices_with_a_frozen_core():
    mf = mean_field(WATER, "6-31g")
    solver = ci.CISD(mf, frozen=1)
    eris = solver.ao2mo()
    vector = solver.run(conv_tol=1e-13).ci
    diagonal = solver.make_diagonal(eris)
    for _ in range(60):  # PySCF's own iterations stop short of 1e-9 in the amplitudes.
        applied = solver.contract(vector, eris)
        energy = ci.cisd.dot(vector, applied, solver.nmo, solver.nocc)
        vector = vector - 0.7 * (applied - energy * vector) / np.maximum(diagonal - diagonal[0], 1)
        vector /= np.sqrt(ci.cisd.dot(vector, vector, solver.nmo, solver.nocc))
    result = tdgasci.run(TIGHT | {"ci": {"space": "CISD", "frozen": 1}}, molecule=tdgasci.from_pyscf(mf))
    assert result.summary["ground_state_energy"] == pytest.approx(solver.e_tot, abs=1e-9)
    one, two = solver.make_rdm1(vector), solver.make_rdm2(vector)
    np.testing.assert_allclose(result.ground_state.density_matrix(), one, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.ground_state.two_body_density_matrix(), two, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.ground_state.natural_occupations(), np.linalg.eigvalsh(one)[::-1], atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_gas_with_random_electrons_and_spin(seed):
    generator = np.random.default_rng(seed)
    factors = generator.normal(size=(8, 6, 6)) / 20
    factors += factors.swapaxes(1, 2)
    integrals = {
        "one_electron": np.diag(np.arange(6.0)) + factors[0],
        "two_electron": np.tensordot(factors, factors, (0, 0)),
    }
    while True:
        beta, alpha = sorted(generator.integers(0, 6, size=2).tolist())
        limits = np.sort(generator.integers(0, alpha + beta + 1, size=(3, 2)))
        keys = generator.choice(["electrons", "cumulative"], 3)
        config = {"ci": {"gas": [{"orbitals": 2, str(key): pair} for key, pair in zip(keys, limits, strict=True)]}}
        try:
            molecule = tdgasci.Molecule(**integrals, electrons=alpha + beta, multiplicity=alpha - beta + 1)
            if tdgasci.check(config, molecule=molecule)["determinants"] > 12:
                break
        except tdgasci.ConfigError:
            continue
    dense = Dense(molecule, alpha, beta)
    filled = [(strings[:, None] >> np.arange(6) & 1).reshape(-1, 3, 2).sum(axis=2) for strings in dense.strings]
    counts = (filled[0][:, None] + filled[1]).reshape(-1, 3)
    counts = np.where(keys == "electrons", counts, counts.cumsum(axis=1))
    energies, _ = dense.states(((limits[:, 0] <= counts) & (counts <= limits[:, 1])).all(axis=1))
    result = tdgasci.run(config | {"states": {"count": 3}}, molecule=molecule)
    np.testing.assert_allclose(result["states/energy"], energies[:3], rtol=0, atol=1e-9)


def test_a_singlet_is_returned_although_a_triplet_lies_lower_and_a_quintet_between():
    """Four nearly degenerate orbitals with strong exchange put the highest spin lowest."""
    same = np.eye(4)
    exchange = 0.1 * (np.einsum("pr,qs->pqrs", same, same) + np.einsum("ps,qr->pqrs", same, same))
    molecule = tdgasci.Molecule(one_electron=0.01 * np.diag(np.arange(4)) + 0.003, two_electron=exchange, electrons=4)
    dense = Dense(molecule, 2, 2)
    singlet = dense.states()[0][0]
    assert np.linalg.eigvalsh(dense.h)[0] < singlet - 0.1
    result = tdgasci.run({}, molecule=molecule)
    assert result.summary["ground_state_energy"] == pytest.approx(singlet, abs=1e-9)
    assert result.ground_state.spin_squared == pytest.approx(0, abs=1e-12)


def test_more_than_64_orbitals():
    """Two electrons on a Hubbard ring, whose energy solves U Σ_k 1 / (E - 2ε_k) = sites."""
    sites, repulsion = 70, 4.0
    hopping, two = -np.roll(np.eye(sites), 1, axis=0), np.zeros((sites,) * 4)
    two[(np.arange(sites),) * 4] = repulsion
    molecule = tdgasci.Molecule(one_electron=hopping + hopping.T, two_electron=two, electrons=2)
    energy = tdgasci.run({"ground_state": {"method": "davidson"}}, molecule=molecule).summary["ground_state_energy"]
    pairs = -4 * np.cos(2 * np.pi * np.arange(sites) / sites)
    assert -4 < energy < pairs[1]
    assert repulsion * np.mean(1 / (energy - pairs)) == pytest.approx(1, rel=1e-7)


@pytest.mark.slow
def test_a_molecule_in_a_pulse_from_a_superposition(tmp_path):
    molecule = tdgasci.from_pyscf(mean_field(CHAIN))
    dense = Dense(molecule, 2, 2)
    energies, vectors = dense.states()
    positions = [dense.position(axis) for axis in range(3)]
    vectors[1:] *= np.sign(-vectors[1:] @ positions[2] @ vectors[0])[:, None]
    config = TIGHT | {"pulse": [PULSE], "states": {"count": 3}, "output": {"samples": 9, "densities": True}}
    config["propagation"] = {"initial_state": [2, "1+2j"], "tolerance": 1e-9}
    result = tdgasci.run(config, molecule=molecule, out=tmp_path)
    field = make_plan(read_config(config), molecule).schedule.laser.field

    def slope(time, psi):
        return -1j * ((dense.h + field(time)[2] * positions[2]) @ psi - energies[0] * psi)

    start, times = (2 * vectors[0] + (1 + 2j) * vectors[1]) / 3, result["time"]
    psi = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-13).y
    dipole = -np.einsum("it,xij,jt->tx", psi.conj(), positions, psi).real
    np.testing.assert_allclose(result["dipole"], dipole, rtol=0, atol=1e-7)
    np.testing.assert_allclose(result["states/population"], abs(vectors[:3] @ psi).T ** 2, rtol=0, atol=1e-8)
    np.testing.assert_allclose(result.final_state.dipole(), dipole[-1], rtol=0, atol=1e-7)
    assert tdgasci.load(tmp_path).arrays.keys() == result.arrays.keys()


def test_screening_removes_integrals_and_changes_the_energy_as_removing_them_by_hand_does():
    molecule = tdgasci.from_pyscf(mean_field(CHAIN))
    small = {name: getattr(molecule, name) for name in ("one_electron", "two_electron")}
    by_hand = replace(molecule, **{name: values * (abs(values) >= 1e-2) for name, values in small.items()})
    expected = Dense(by_hand, 2, 2).states()[0][0]
    assert abs(expected - Dense(molecule, 2, 2).states()[0][0]) > 1e-6
    result = tdgasci.run({"ci": {"screening": 1e-2}}, molecule=molecule)
    assert result.summary["ground_state_energy"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"one_electron": np.triu(np.ones((4, 4)))}, "one_electron"),
        ({"two_electron": np.zeros((10, 10))}, "two_electron"),
        ({"two_electron": np.einsum("pr,qs->pqrs", np.eye(4), np.eye(4))}, "two_electron"),  # Physicists' order.
        ({"dipole": np.full((3, 4, 4), np.nan)}, "dipole"),
        ({"electrons": 9}, "electrons"),
        ({"irreps": [1, 2, 1, 2], "irrep": 2}, "irreps"),
        ({"multiplicity": 2}, "system.multiplicity"),
        ({"dipole": None}, "pulse"),
    ],
)
def test_bad_arrays_are_refused_by_name(changes, key):
    with pytest.raises(tdgasci.ConfigError) as caught:
        tdgasci.check({"pulse": [PULSE]}, molecule=replace(tdgasci.from_pyscf(mean_field(CHAIN)), **changes))
    assert caught.value.key == key


def test_an_unrestricted_mean_field_is_refused():
    with pytest.raises(tdgasci.ConfigError, match="unrestricted"):
        tdgasci.from_pyscf(scf.UHF(mean_field(CHAIN).mol).run())


@pytest.mark.parametrize(("key", "value"), [("ci.ion_polarization", True), ("ion.widths", "published")])
def test_a_molecule_refuses_the_keys_of_an_atoms_ion(key, value):
    with pytest.raises(tdgasci.ConfigError, match=f"{key}: applies only to an atom"):
        tdgasci.run({}, overrides={key: value}, molecule=tdgasci.from_pyscf(mean_field(CHAIN)))
