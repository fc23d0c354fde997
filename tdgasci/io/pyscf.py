"""Integrals from a PySCF mean-field object."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from tdgasci.basis.molecule import ROUNDING, Molecule
from tdgasci.errors import ConfigError

_NOT_OURS = "which fixed one- and two-electron integrals cannot hold. Pass the plain mean field, with these `orbitals`."
_SAME_ENERGY = 1e-6


def from_pyscf(mean_field: Any, *, orbitals: np.ndarray | None = None) -> Molecule:
    """Return the `Molecule` of a restricted PySCF mean field (RHF, ROHF or their Kohn-Sham forms) that has been run.

    The integrals are over its orbitals, the occupied ones first, or over the columns of `orbitals`, which may be
    localised ones. A CASSCF or CASCI object gives its own orbitals, electrons and spin. Positions are measured from the
    origin of the molecule's coordinates.
    """
    from pyscf import ao2mo

    if hasattr(mean_field, "ncas") and getattr(mean_field, "mo_coeff", None) is not None:
        if hasattr(mean_field, "with_solvent"):
            raise ConfigError("mean_field", f"has a solvent, {_NOT_OURS}")
        molecule = from_pyscf(mean_field._scf, orbitals=mean_field.mo_coeff if orbitals is None else orbitals)
        if getattr(mean_field.fcisolver, "wfnsym", None) is not None:
            warnings.warn(
                "mean_field: its wfnsym is not imposed, so the lowest state of its spin is found.", stacklevel=2
            )
        electrons = 2 * mean_field.ncore + sum(mean_field.nelecas)
        return replace(molecule, electrons=int(electrons), multiplicity=_multiplicity(mean_field))

    if getattr(mean_field, "mo_coeff", None) is None or hasattr(mean_field, "cell"):
        raise ConfigError("mean_field", "has no molecular orbitals. Give one such as scf.RHF(molecule).run().")
    mol, overlap = mean_field.mol, mean_field.get_ovlp()
    basis_size = len(overlap)
    has_functions = mol.nbas > 0 and mol.nao == basis_size  # A model Hamiltonian, or one from FCIDUMP, has none.
    if np.ndim(mean_field.mo_occ) != 1 or len(mean_field.mo_coeff) != basis_size or 0 < mol.nao < basis_size:
        raise ConfigError("mean_field", "is unrestricted or relativistic. Use RHF or ROHF.")
    if orbitals is None:
        orbitals = mean_field.mo_coeff[:, np.argsort(-np.asarray(mean_field.mo_occ), kind="stable")]
    orbitals = np.asarray(orbitals)
    size = orbitals.shape[-1]
    if (
        orbitals.shape != (basis_size, size)
        or np.iscomplexobj(orbitals)
        or np.abs(orbitals.T @ overlap @ orbitals - np.eye(size)).max() > ROUNDING
    ):
        raise ConfigError("orbitals", f"give real, orthonormal columns over the {basis_size} basis functions.")
    stored = getattr(mean_field, "_eri", None)
    _compare_energies(mean_field, stored)
    dipole = None
    if has_functions:
        with mol.with_common_origin((0, 0, 0)):
            dipole = orbitals.T @ mol.intor_symmetric("int1e_r") @ orbitals
    return Molecule(
        one_electron=orbitals.T @ mean_field.get_hcore() @ orbitals,
        two_electron=ao2mo.restore(1, ao2mo.full(mol if stored is None else stored, orbitals), size),
        core_energy=mean_field.energy_nuc(),
        dipole=dipole,
        electrons=mol.nelectron,
        multiplicity=abs(mol.spin) + 1,
    )


def _multiplicity(cas: Any) -> int:
    """Return the multiplicity of a CAS object's first state.

    It can exceed 2M_S + 1, since PySCF does not fix the total spin.
    """
    from pyscf import fci

    alpha, beta = cas.nelecas
    vector = cas.ci[0] if isinstance(cas.ci, list | tuple) else cas.ci
    if np.shape(vector) != (math.comb(cas.ncas, alpha), math.comb(cas.ncas, beta)):  # It has not run, or is no FCI.
        return int(abs(alpha - beta)) + 1
    return round(fci.spin_op.spin_square0(vector, cas.ncas, (alpha, beta))[1])


def _compare_energies(mean_field: Any, stored: np.ndarray | None) -> None:
    """Warn if a mean field's determinant has another energy under the integrals that we take.

    Kohn-Sham energies always differ, and are not compared.
    """
    from pyscf import scf

    if hasattr(mean_field, "xc"):
        if hasattr(mean_field, "with_solvent"):
            warnings.warn(f"mean_field: has a solvent, {_NOT_OURS}", stacklevel=3)
        return
    orbitals, occupations = mean_field.mo_coeff, np.asarray(mean_field.mo_occ)
    alpha = np.minimum(occupations, 1) if mean_field.mol.spin else occupations / 2
    spins = np.array([orbitals * of_one_spin @ orbitals.T for of_one_spin in (alpha, occupations - alpha)])
    direct, exchange = scf.hf.get_jk(mean_field.mol, spins) if stored is None else scf.hf.dot_eri_dm(stored, spins)
    ours = mean_field.energy_nuc() + np.sum(spins * (mean_field.get_hcore() + (direct.sum(axis=0) - exchange) / 2))
    if mean_field.e_tot and abs(ours - mean_field.e_tot) > _SAME_ENERGY:
        warnings.warn(
            f"mean_field: its energy is {mean_field.e_tot - ours:+.2g} hartree from that of its determinant under the "
            "integrals taken here. They leave out any solvent, dispersion correction or density fitting.",
            stacklevel=3,
        )
