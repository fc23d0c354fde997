"""Integrals from a PySCF mean-field object."""

from typing import Any

import numpy as np

from tdgasci.basis.molecule import ROUNDING, Molecule
from tdgasci.errors import ConfigError


def from_pyscf(mean_field: Any, *, orbitals: np.ndarray | None = None) -> Molecule:
    """The integrals of a restricted mean field (RHF, ROHF or their Kohn-Sham forms) that has been run.

    They are over its orbitals, the occupied ones first, or over the columns of `orbitals`, which may be localised ones.
    Positions are measured from the origin of the molecule's coordinates.
    """
    from pyscf import ao2mo

    if getattr(mean_field, "mo_coeff", None) is None or hasattr(mean_field, "cell"):
        raise ConfigError("mean_field", "has no molecular orbitals. Give one such as scf.RHF(molecule).run().")
    mol, overlap = mean_field.mol, mean_field.get_ovlp()
    basis_size = mol.nao or len(overlap)  # A model Hamiltonian has no basis functions.
    if np.ndim(mean_field.mo_occ) != 1 or len(mean_field.mo_coeff) != basis_size:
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
    with mol.with_common_origin((0, 0, 0)):
        dipole = orbitals.T @ mol.intor_symmetric("int1e_r") @ orbitals if mol.nao else None
    return Molecule(
        one_electron=orbitals.T @ mean_field.get_hcore() @ orbitals,
        two_electron=ao2mo.restore(1, ao2mo.full(mol if stored is None else stored, orbitals), size),
        core_energy=mean_field.energy_nuc(),
        dipole=dipole,
        electrons=mol.nelectron,
        multiplicity=abs(mol.spin) + 1,
    )
