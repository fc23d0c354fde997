"""The field-free problem in the low partial waves alone, which is all that some analyses of a final state need."""

from typing import NamedTuple

import numpy as np

from tdgasci.runtime.sharding import put_state
from tdgasci.setup.layout import Layout
from tdgasci.sigma.hamiltonian import Hamiltonian
from tdgasci.sigma.kernels import CiVector
from tdgasci.stationary.prepared import Prepared
from tdgasci.systems.operators import Coupling


class LowWaves(NamedTuple):
    layout: Layout
    hamiltonian: Hamiltonian  # It has the absorber, and its ground state is at energy 0.
    state: CiVector


def low_waves(prepared: Prepared, state: CiVector, highest_l: int) -> LowWaves:
    """Return H₀ and the part of a state in the partial waves up to `highest_l`, for one electron on the grid."""
    layout, arrays = prepared.layout, {n: np.asarray(x) for n, x in state.items()}
    low, kept = layout.up_to(highest_l)
    operators = prepared.system.operators(low, prepared.cutoff_block, Coupling("length", ()))
    return LowWaves(low, operators.hamiltonian(prepared.capped.ground.energy), put_state(arrays | {1: arrays[1][kept]}))
