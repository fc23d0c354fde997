"""The ion that an electron leaves behind: its lowest states in this CI space, and their motion in the field."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

from tdgasci.pulses.laser import Laser
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import complex_dot
from tdgasci.setup.caab import ionic_types
from tdgasci.setup.channels import Layout, Symmetries, make_layout
from tdgasci.setup.determinants import Determinants
from tdgasci.sigma.hamiltonian import along
from tdgasci.sigma.projector import make_projector
from tdgasci.sigma.states import on_device
from tdgasci.stationary.sector import Sector, Stationary
from tdgasci.systems.operators import Quantity
from tdgasci.systems.system import System

_TOLERANCE = 1e-7
_DEGENERATE = 1e-5  # Hartree.
_LONGEST_STEP = 0.1
_GAUSS_OFFSET = math.sqrt(3) / 6


class Ion(NamedTuple):
    """What is left when an electron of this spin has gone. It has two `copies` if it stands for the other spin too."""

    spin: int
    copies: int
    layout: Layout
    states: list[Stationary]


def _layout(system: System, spin: int) -> Layout | None:
    types = ionic_types(system.gas.cells, system.space.types, spin)
    return make_layout(system.basis, Determinants(system.gas.cells, types), Symmetries()) if len(types) else None


def _lowest(system: System, layout: Layout, block: np.ndarray | None, count: int) -> list[Stationary]:
    """At least `count` states if there are so many, and never part of a degenerate level."""
    if system.electrons == 1:
        return [Stationary(layout, on_device(layout, {0: np.ones((1, 1))}, parts=1), 0.0)]
    sector = Sector(system, layout, block, pure_spin=False)
    while state := sector.find_next("davidson", _TOLERANCE):
        if len(sector.found) > count and state.energy - sector.found[-2].energy > _DEGENERATE:
            return sector.found[:-1]
    return sector.found


def ion_energy(system: System, block: np.ndarray | None) -> float:
    """The first ionisation threshold of this CI space; infinite if no electron can leave."""
    if (layout := _layout(system, 0)) is None:
        return math.inf
    return (
        0.0 if system.electrons == 1 else Sector(system, layout, block, pure_spin=False).lowest("davidson", 1e-6).energy
    )


class Ions:
    """The states of both ions in one list, with energies above `zero`. A channel is the states of one energy."""

    def __init__(self, system: System, block: np.ndarray | None, zero: float, count: int, *, mirrored: bool) -> None:
        """`count` states of each spin are kept. In a `mirrored` state, one spin stands for both."""
        self.system = system
        self.ions = [
            Ion(spin, 1 + mirrored, layout, _lowest(system, layout, block, count))
            for spin in range(2 - mirrored)
            if (layout := _layout(system, spin))
        ]
        self.energies = np.array([state.energy - zero for ion in self.ions for state in ion.states])
        self.copies = np.array([ion.copies for ion in self.ions for _ in ion.states])
        ordered = np.sort(self.energies)
        self.thresholds = ordered[np.diff(ordered, prepend=-np.inf) > _DEGENERATE]
        channel = np.searchsorted(self.thresholds, self.energies, side="right") - 1
        self.in_channel: Float[np.ndarray, "channels states"] = np.eye(len(self.thresholds))[:, channel] * self.copies

    def _matrices(self, quantity: Quantity, axes: Sequence[int]) -> Complex[np.ndarray, "3 states states"]:
        blocks: list[list[np.ndarray]] = [[], [], []]
        for _, _, layout, states in self.ions:
            tables = self.system.components(layout, quantity, axes if self.system.electrons > 1 else ())
            projector = put(make_projector(layout))
            vectors = [jax.tree.map(lambda x: jnp.concatenate([x, 0 * x], axis=1), state.vector) for state in states]
            for axis, block in enumerate(blocks):
                block.append(np.zeros((len(states),) * 2, complex))
                for column, ket in zip(block[-1].T, vectors if axis in tables else (), strict=False):
                    moved = along(tables, projector, np.eye(3)[axis], ket)
                    column[:] = [complex_dot(bra, moved) for bra in vectors]
        return np.array([linalg.block_diag(*block) for block in blocks])

    def evolution(
        self, laser: Laser, gauge: str, times: np.ndarray
    ) -> tuple[Complex[np.ndarray, "times states states"], np.ndarray]:
        """U(t, 0) among these states at equally spaced times, and the last one with the run's return to length gauge.

        The steps are fourth-order commutator-free Magnus steps.
        """
        gauge = "length" if gauge == "mixed" else gauge  # The ion lies where that is the length gauge.
        coupling = self._matrices("momentum" if gauge == "velocity" else "position", laser.axes)
        positions = self._matrices("position", laser.axes) if gauge == "velocity" else coupling
        substeps = math.ceil((times[1] - times[0]) / _LONGEST_STEP)
        step = (times[1] - times[0]) / substeps
        result = [np.eye(len(self.energies), dtype=complex)]
        kicks = np.diff(laser.kicked(times), axis=0)
        for start, impulse in zip(times[:-1], kicks, strict=True):
            middles = start + step * (np.arange(substeps) + 0.5)
            early, late = (laser.coupled(gauge)(middles + side * _GAUSS_OFFSET * step) for side in (-1, 1))
            fields = (early + late)[:, None] / 2 + 2 * _GAUSS_OFFSET * np.array([[-1], [1]]) * (late - early)[:, None]
            generators = step / 2 * (np.diag(self.energies) + np.tensordot(fields.reshape(-1, 3), coupling, 1))
            total = result[-1] if not impulse.any() else _turn(np.tensordot(impulse, positions, 1)) @ result[-1]
            for factor in _turn(generators):
                total = factor @ total
            result.append(total)
        left_over = laser.potential(times[-1]) * (gauge == "velocity")
        return np.array(result), _turn(-np.tensordot(left_over, positions, 1)) @ result[-1]


def _turn(hermitian: np.ndarray) -> np.ndarray:
    """exp(-iH), of one matrix or of a stack."""
    values, vectors = np.linalg.eigh(hermitian)
    return (vectors * np.exp(-1j * values)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)
