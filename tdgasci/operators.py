"""The operators of a model, taken through the setup layer and put on the device."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from tdgasci.basis.cutoff import cutoff_correction
from tdgasci.basis.molecule import MolecularBasis
from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.model import Model
from tdgasci.propagators.eigensolvers import Eigenproblem
from tdgasci.setup.channels import Layout
from tdgasci.setup.contraction_tables import make_contracted
from tdgasci.setup.contractions import ScreenedBlocks, screened_blocks
from tdgasci.setup.explicit import Explicit, listed_integrals
from tdgasci.setup.integrals import Operator, Primitive, field_free_hamiltonian, local_operator
from tdgasci.setup.lists import ScreenedLists, screened_lists
from tdgasci.setup.tables import Tables, make_tables
from tdgasci.setup.terms import PhnClass
from tdgasci.sigma.hamiltonian import Hamiltonian, sigma
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.preconditioner import Preconditioner
from tdgasci.sigma.projector import Projector, make_projector, project
from tdgasci.sigma.spin import SpinProjector

MOST_LISTED_CHANNELS = 1500  # With more channels that have no grid electron, contractions beat expanded lists there.


class Screened(NamedTuple):
    """One operator: lists, and contractions for whatever the lists leave out."""

    lists: ScreenedLists | None
    blocks: ScreenedBlocks | None

    def tables(self, phn_class: PhnClass | None = None) -> Tables:
        tables = make_tables(self.lists, phn_class) if self.lists else {}
        if self.blocks:
            tables[Primitive.CONTRACTION, 0, False] = make_contracted(self.blocks, phn_class)
        return tables


class ScreenedOperators(NamedTuple):
    """H₀ and, in a field, Σz and the absorber."""

    static: Screened
    dipole: Screened | None = None
    absorber: Screened | None = None

    def entries(self, phn_class: PhnClass) -> tuple[int, int]:
        """How many of a class's entries the selection rules allowed, and how many screening kept."""
        parts = [part for operator in self if operator for part in operator if part]
        return sum(part.allowed.get(phn_class, 0) for part in parts), sum(part.kept.get(phn_class, 0) for part in parts)


def cutoff_block(model: Model) -> np.ndarray | None:
    if not model.energy_cutoff or not isinstance(model.basis, AtomicBasis):
        return None
    return cutoff_correction(model.basis.mean_field, model.energy_cutoff)


def screened_operators(model: Model, layout: Layout, block: np.ndarray | None, *, in_field: bool) -> ScreenedOperators:
    basis, ci = model.basis, model.config.ci
    if isinstance(basis, MolecularBasis):
        molecule = basis.molecule
        explicit = Explicit(molecule.core_energy, molecule.one_electron, molecule.two_electron, basis.position)
        static = Screened(None, screened_blocks(layout, explicit, ci.screening))
        return ScreenedOperators(static, _molecular_position(model, layout, 2) if in_field else None)

    def screened(operator: Operator) -> Screened:
        contracted = 0 in layout.levels and len(layout.levels[0]) > MOST_LISTED_CHANNELS
        blocks = screened_blocks(layout, listed_integrals(layout.atom, operator), ci.screening) if contracted else None
        return Screened(screened_lists(layout, operator, ci.screening, with_listed_only=not contracted), blocks)

    grid = basis.geometry.grid
    reach = grid.count_below(ci.screening_radius) if ci.screening_radius else None
    static = screened(field_free_hamiltonian(basis, block, reach))
    if not in_field:
        return ScreenedOperators(static)
    absorbing = model.absorbing_potential
    dipole = screened(local_operator(basis, grid.r, multipole=1))
    return ScreenedOperators(static, dipole, None if absorbing is None else screened(local_operator(basis, absorbing)))


def _molecular_position(model: Model, layout: Layout, axis: int) -> Screened:
    basis = model.basis
    assert isinstance(basis, MolecularBasis) and basis.molecule.dipole is not None
    explicit = Explicit(0.0, basis.molecule.dipole[axis], None, basis.position)
    return Screened(None, screened_blocks(layout, explicit, model.config.ci.screening))


def transverse_positions(model: Model, layout: Layout) -> list[Tables]:
    """The tables of Σx and Σy. An atom conserves M, which leaves them empty."""
    if isinstance(model.basis, AtomicBasis):
        return [{}, {}]
    return jax.device_put([_molecular_position(model, layout, axis).tables() for axis in (0, 1)])


def make_hamiltonian(
    model: Model, layout: Layout, operators: ScreenedOperators, shift: float, phn_class: PhnClass | None = None
) -> Hamiltonian:
    """H - shift, or one class of H alone."""
    dipole, absorber = (part.tables(phn_class) if part else None for part in operators[1:])
    pulses = model.pulses if operators.dipole else None
    static = operators.static.tables(phn_class)
    return jax.device_put(Hamiltonian(static, make_projector(layout), np.float64(shift), dipole, absorber, pulses))


@jax.jit
def _project_spin(spin: SpinProjector, v: CiVector) -> CiVector:
    return spin(v)


@jax.jit
def _relax(
    preconditioner: Preconditioner, projector: Projector, v: CiVector, tau: float, excitation: float
) -> CiVector:
    return project(projector, preconditioner(v, tau, excitation))


def eigenproblems(
    hamiltonian: Hamiltonian, preconditioner: Preconditioner, spin: SpinProjector | None
) -> Callable[[float], Eigenproblem]:
    """The field-free H among the states of one spin, preconditioned for a given excitation energy."""
    preconditioner, spin = jax.device_put((preconditioner, spin))

    def pure(v: CiVector) -> CiVector:
        return _project_spin(spin, v) if spin else v

    return lambda excitation: Eigenproblem(
        apply=lambda v: sigma(hamiltonian, v),
        relax=lambda v, tau: pure(_relax(preconditioner, hamiltonian.projector, v, tau, excitation)),
        project=lambda v: pure(hamiltonian.project(v)),
    )
