"""The operators of a model, taken through the setup layer and put on the device."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import Literal, NamedTuple

import jax
import numpy as np

from tdgasci.basis.cutoff import cutoff_correction
from tdgasci.basis.molecule import MolecularBasis
from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.planning.plan import Model
from tdgasci.propagators.eigensolvers import Eigenproblem
from tdgasci.runtime.sharding import closed, opened, put
from tdgasci.setup.channels import Layout
from tdgasci.setup.contraction_tables import make_contracted
from tdgasci.setup.contractions import ScreenedBlocks, screened_blocks
from tdgasci.setup.explicit import Explicit, listed_integrals
from tdgasci.setup.integrals import Primitive
from tdgasci.setup.lists import ScreenedLists, screened_lists
from tdgasci.setup.operator import (
    Complex,
    Operator,
    absorbing_potential,
    complex_scaling,
    field_free_hamiltonian,
    momentum,
    nuclear_force,
    position,
)
from tdgasci.setup.tables import Tables, make_tables
from tdgasci.setup.terms import PhnClass
from tdgasci.sigma.hamiltonian import Components, Hamiltonian, sigma
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.preconditioner import Preconditioner
from tdgasci.sigma.projector import Projector, make_projector, project
from tdgasci.sigma.spin import SpinProjector

MOST_LISTED_CHANNELS = 1500  # With more channels that have no grid electron, contractions beat expanded lists there.

Quantity = Literal["position", "momentum", "scaled momentum", "force"]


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
    """H₀ and, in a field, what couples to each of its components, and the absorber."""

    static: Screened
    coupling: dict[int, Complex[Screened]] | None = None
    absorber: Complex[Screened] | None = None

    def entries(self, phn_class: PhnClass) -> tuple[int, int]:
        """How many of a class's entries the selection rules allowed, and how many screening kept."""
        operators = [self.static, *(self.absorber or ()), *chain(*(self.coupling or {}).values())]
        parts = [part for operator in operators if operator for part in operator if part]
        return sum(part.allowed.get(phn_class, 0) for part in parts), sum(part.kept.get(phn_class, 0) for part in parts)


def cutoff_block(model: Model) -> np.ndarray | None:
    if not model.energy_cutoff or not isinstance(model.basis, AtomicBasis):
        return None
    return cutoff_correction(model.basis.mean_field, model.energy_cutoff)


def _screened(model: Model, layout: Layout, operator: Operator) -> Screened:
    threshold = model.config.ci.screening
    contracted = 0 in layout.levels and len(layout.levels[0]) > MOST_LISTED_CHANNELS
    blocks = screened_blocks(layout, listed_integrals(layout.atom, operator), threshold) if contracted else None
    return Screened(screened_lists(layout, operator, threshold, with_listed_only=not contracted), blocks)


def _screened_parts(model: Model, layout: Layout, operator: Complex[Operator]) -> Complex[Screened]:
    return Complex(*(_screened(model, layout, part) if part else None for part in operator))


def _tables(operator: Complex[Screened], phn_class: PhnClass | None = None) -> Complex[Tables]:
    return Complex(*(part.tables(phn_class) if part else None for part in operator))


def _component(model: Model, layout: Layout, quantity: Quantity, axis: int) -> Complex[Screened]:
    basis = model.basis
    if isinstance(basis, MolecularBasis):
        assert basis.molecule.dipole is not None and quantity == "position"
        explicit = Explicit(0.0, basis.molecule.dipole[axis], None, basis.position)
        return Complex(Screened(None, screened_blocks(layout, explicit, model.config.ci.screening)))
    geometry = basis.geometry
    if quantity in ("position", "force"):
        return _screened_parts(model, layout, (position if quantity == "position" else nuclear_force)(geometry, axis))
    grid = model.scaled_grid if quantity == "scaled momentum" else None
    return _screened_parts(model, layout, momentum(geometry, axis, grid or geometry.grid))


def components(model: Model, layout: Layout, quantity: Quantity, axes: Iterable[int]) -> Components:
    """The tables of a vector operator, summed over the electrons."""
    return put({axis: _tables(_component(model, layout, quantity, axis)) for axis in axes})


def screened_operators(model: Model, layout: Layout, block: np.ndarray | None, *, in_field: bool) -> ScreenedOperators:
    basis, ci = model.basis, model.config.ci
    if isinstance(basis, MolecularBasis):
        molecule = basis.molecule
        explicit = Explicit(molecule.core_energy, molecule.one_electron, molecule.two_electron, basis.position)
        static = Screened(None, screened_blocks(layout, explicit, ci.screening))
    else:
        reach = basis.geometry.grid.count_below(ci.screening_radius) if ci.screening_radius else None
        static = _screened(model, layout, field_free_hamiltonian(basis.geometry, block, reach))
    if not in_field or not model.laser:
        return ScreenedOperators(static)
    # Scaling r in the length gauge would amplify on the downhill side, so there the coupling stays real.
    quantity: Quantity = "scaled momentum" if model.config.propagation.gauge == "velocity" else "position"
    coupling = {axis: _component(model, layout, quantity, axis) for axis in model.laser.axes}
    absorber = None
    if model.scaled_grid:
        absorber = complex_scaling(layout.atom.geometry, model.scaled_grid, model.ion_charge)
    elif model.absorbing_potential is not None:
        absorber = absorbing_potential(layout.atom.geometry, model.absorbing_potential)
    return ScreenedOperators(static, coupling, absorber and _screened_parts(model, layout, absorber))


def make_hamiltonian(
    model: Model, layout: Layout, operators: ScreenedOperators, shift: float, phn_class: PhnClass | None = None
) -> Hamiltonian:
    """H - shift, or one class of H alone."""
    hamiltonian = Hamiltonian(operators.static.tables(phn_class), make_projector(layout), np.float64(shift))
    if operators.coupling and model.laser:
        hamiltonian = hamiltonian._replace(
            coupling={axis: _tables(operator, phn_class) for axis, operator in operators.coupling.items()},
            absorber=operators.absorber and _tables(operators.absorber, phn_class),
            drive=model.laser.drive(model.config.propagation.gauge),
        )
    return put(hamiltonian)


@jax.jit
def _project_spin(spin: SpinProjector, v: CiVector) -> CiVector:
    return closed(spin(opened(v)))


@jax.jit
def _relax(
    preconditioner: Preconditioner, projector: Projector, v: CiVector, tau: float, excitation: float
) -> CiVector:
    return project(projector, preconditioner(opened(v), tau, excitation))


def eigenproblems(
    hamiltonian: Hamiltonian, preconditioner: Preconditioner, spin: SpinProjector | None
) -> Callable[[float], Eigenproblem]:
    """The field-free H among the states of one spin, preconditioned for a given excitation energy."""
    preconditioner, spin = put((preconditioner, spin))

    def pure(v: CiVector) -> CiVector:
        return _project_spin(spin, v) if spin else v

    return lambda excitation: Eigenproblem(
        apply=lambda v: sigma(hamiltonian, v),
        relax=lambda v, tau: pure(_relax(preconditioner, hamiltonian.projector, v, tau, excitation)),
        project=lambda v: pure(hamiltonian.project(v)),
    )
