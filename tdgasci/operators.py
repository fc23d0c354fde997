"""The operators of a model, taken through the setup layer and put on the device."""

from typing import NamedTuple

import jax
import numpy as np

from tdgasci.basis.cutoff import cutoff_correction
from tdgasci.model import Model
from tdgasci.propagators.ground_state import Eigenproblem
from tdgasci.setup.channels import Layout
from tdgasci.setup.integrals import Operator, field_free_hamiltonian, local_operator
from tdgasci.setup.lists import ScreenedLists, screened_lists
from tdgasci.setup.tables import make_tables
from tdgasci.setup.terms import PhnClass
from tdgasci.sigma.hamiltonian import Hamiltonian, sigma
from tdgasci.sigma.kernels import CiVector
from tdgasci.sigma.preconditioner import Preconditioner, make_preconditioner
from tdgasci.sigma.projector import Projector, make_projector, project


class OperatorLists(NamedTuple):
    """The screened lists of H₀ and, in a field, of Σz and the absorber."""

    static: ScreenedLists
    dipole: ScreenedLists | None = None
    absorber: ScreenedLists | None = None


def cutoff_block(model: Model) -> np.ndarray | None:
    return cutoff_correction(model.basis.mean_field, model.energy_cutoff) if model.energy_cutoff else None


def operator_lists(model: Model, layout: Layout, block: np.ndarray | None, *, in_field: bool) -> OperatorLists:
    basis = model.basis

    def lists(operator: Operator) -> ScreenedLists:
        return screened_lists(layout, operator, model.config.ci.screening)

    static = lists(field_free_hamiltonian(basis, block))
    if not in_field:
        return OperatorLists(static)
    absorbing = model.absorbing_potential
    dipole = lists(local_operator(basis, basis.geometry.grid.r, multipole=1))
    return OperatorLists(static, dipole, None if absorbing is None else lists(local_operator(basis, absorbing)))


def make_hamiltonian(
    model: Model, lists: OperatorLists, shift: float, phn_class: PhnClass | None = None
) -> Hamiltonian:
    """H - shift, or one class of H alone."""
    static = make_tables(lists.static, phn_class)
    dipole, absorber = (make_tables(part, phn_class) if part else None for part in (lists.dipole, lists.absorber))
    pulses = model.pulses if lists.dipole else None
    projector = make_projector(lists.static.layout)
    return jax.device_put(Hamiltonian(static, projector, np.float64(shift), dipole, absorber, pulses))


@jax.jit
def _relax(preconditioner: Preconditioner, projector: Projector, v: CiVector, tau: float) -> CiVector:
    return project(projector, preconditioner(v, tau))


def make_eigenproblem(model: Model, layout: Layout, block: np.ndarray | None, shift: float) -> Eigenproblem:
    """The field-free H - shift."""
    hamiltonian = make_hamiltonian(model, operator_lists(model, layout, block, in_field=False), shift)
    preconditioner = jax.device_put(make_preconditioner(layout, block))
    return Eigenproblem(
        apply=lambda v: sigma(hamiltonian, v),
        relax=lambda v, tau: _relax(preconditioner, hamiltonian.projector, v, tau),
        project=hamiltonian.project,
    )
