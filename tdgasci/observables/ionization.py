"""Ionisation against time, by what has passed a sphere: in all, by the number of electrons, and by the ion's state."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from tdgasci.densities.wavefunction import Wavefunction
from tdgasci.observables.base import Experiment, Measurement, Records
from tdgasci.observables.quadrature import running_integral
from tdgasci.observables.samples import confined, flux_of_pairs
from tdgasci.observables.surface import surface_values
from tdgasci.runtime.progress import Update
from tdgasci.runtime.sharding import put
from tdgasci.runtime.vectors import dot
from tdgasci.sigma.kernels import CiVector


class Ionization(Measurement):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        assert self.config.ionization and self.config.ionization.radius
        radius, basis = self.config.ionization.radius, experiment.layout.atom
        share = basis.geometry.grid.share_inside(radius)
        self.share, self.beyond = put((share, 1 * (share == 0)))
        self.surface = experiment.surface(radius)
        self.snapshots = set(experiment.snapshots if self.config.ionization.holes else ())
        self.orbitals = [int(basis.position[p]) for p in sorted(experiment.model.gas.active) if p < basis.occupied]

    def sample(self, number: int, psi: CiVector) -> dict[str, Any]:
        experiment, inside = self.experiment, confined(self.share, psi)
        record: dict[str, Any] = {"inside": dot(inside, inside), "surface": surface_values(self.surface, psi)}
        if max(psi) >= 2:
            record["pairs"] = flux_of_pairs(experiment.hamiltonian, self.beyond, put(experiment.times[number]), psi)
        if number in self.snapshots:
            record["density"] = Wavefunction(experiment.layout, inside).density_matrix(self.orbitals)
        return record

    def finish(self, records: Records, final: CiVector, update: Update) -> None:
        experiment, times, ions = self.experiment, self.experiment.times, self.experiment.ions
        value, slope = np.moveaxis(experiment.on_surface(records["surface"]), -1, 0)
        current = np.einsum("stc,std->tcd", slope, value.conj(), optimize=True) / 2j
        evolution = experiment.ion_evolution[0]
        left = running_integral(times, current + current.conj().swapaxes(1, 2))
        ion_density = evolution @ left @ evolution.conj().swapaxes(1, 2)
        inside = records["inside"]
        double = running_integral(times, records.get("pairs", 0 * times))
        arrays = {
            "ionization/total": 1 - inside,
            "ionization/single": 1 - inside - double,
            "ionization/double": double,
            "ionization/channels": np.einsum("tcc->tc", ion_density).real @ ions.in_channel.T,
        }
        self.findings.arrays |= {name: array[:: experiment.model.records_a_sample] for name, array in arrays.items()}
        if self.snapshots:
            taken = experiment.snapshots
            self._holes(records["density"], inside[taken], ion_density[taken] * ions.copies)

    def _holes(self, densities: np.ndarray, inside: np.ndarray, ion_density: np.ndarray) -> None:
        """What the occupied orbitals have lost, in the atom and in the ions of the electrons that have left."""
        experiment = self.experiment
        states = [(ion.spin, Wavefunction(*state)) for ion in experiment.ions.ions for state in ion.states]
        of_ions = np.zeros((len(states), len(states), *densities.shape[1:]))
        for (c, (spin, ket)), (d, (other_spin, bra)) in combinations_with_replacement(enumerate(states), 2):
            if spin == other_spin:
                of_ions[c, d] = ket.density_matrix(self.orbitals, bra=bra)
                of_ions[d, c] = of_ions[c, d].T
        counted = inside + np.einsum("tcc->t", ion_density).real
        holes = counted[:, None, None] * densities[0] / inside[0] - densities - np.tensordot(ion_density, of_ions, 2)
        self.findings.arrays |= {
            "snapshots": experiment.times[experiment.snapshots],
            "holes/population": np.einsum("tpp->tp", holes).real,
            "holes/matrix": holes,
        }
        labels = Wavefunction(experiment.layout, experiment.states[0]).labels
        self.findings.summary["hole_orbitals"] = [labels[orbital] for orbital in self.orbitals]
