"""What the state goes on to do after the run, in all the field-free time that follows."""

import numpy as np
from jax.tree_util import Partial

from tdgasci.observables.base import Record
from tdgasci.propagators.resolvent import resolve
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.runtime.vectors import without
from tdgasci.units import HARTREE_EV


def after_the_end(
    record: Record, key: str, measure: Partial, energies: np.ndarray, update: Update
) -> tuple[np.ndarray, Findings]:
    """∫ exp(iEτ) measure(ψ(τ)) dτ with the ground state left out, and its cost and warning under the name `key`."""
    excited = without(record.final, record.experiment.prepared.vectors[0])
    field_free = record.experiment.hamiltonian._replace(coupling=None, drive=None)
    values, unresolved, calls = resolve(field_free, excited, measure, energies, lambda done: update(done, key))
    warnings = []
    if len(found := energies.real[unresolved] * HARTREE_EV):
        warnings.append(
            f"{key}: states from {found.min():.4g} to {found.max():.4g} eV above the ground state are too narrow "
            "or too slow to be resolved, so the spectrum is blurred there. If they matter, narrow min_energy and "
            'max_energy to them, and use absorber.kind = "ecs".'
        )
    return 1j * values, Findings(warnings=tuple(warnings), sigma_calls={key: calls})
