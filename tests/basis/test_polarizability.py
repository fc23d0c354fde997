"""The polarisability of closed subshells, against PySCF in a finite field."""

import numpy as np
import pytest
from pyscf import gto, scf

from tdgasci.basis.elements import ground_configuration
from tdgasci.basis.geometry import Sphere
from tdgasci.basis.hartree_fock import solve_hartree_fock
from tdgasci.basis.polarizability import static_polarizability


@pytest.mark.parametrize(("symbol", "z", "highest_l"), [("Li", 3, 0), ("Na", 11, 1)])
def test_coupled_hartree_fock_is_the_dipole_in_a_weak_field(symbol, z, highest_l):
    even_tempered = [[l, [0.06 * 2.3**k, 1.0]] for l in range(highest_l + 2) for k in range((15, 10, 7)[l])]
    molecule, field = gto.M(atom=symbol, basis={symbol: even_tempered}, charge=1, verbose=0), 1e-3
    position, in_field = molecule.intor("int1e_r")[2], scf.RHF(molecule)
    core = in_field.get_hcore() + field * position
    in_field.get_hcore = lambda *_: core
    dipole = -np.sum(in_field.run(conv_tol=1e-12).make_rdm1() * position)

    geometry = Sphere(np.array([0, 0.3, 1, 3, 6, 10]), 10, z, highest_l + 1, highest_l)
    ours = static_polarizability(solve_hartree_fock(geometry, geometry.grid.size, ground_configuration(z, 1)))
    assert ours == pytest.approx(dipole / field, rel=2e-3)
