"""The polarisability α(ω) = d(ω)·E(ω)* / |E(ω)|², with E the whole field, and the cross section 4πω Im α / c."""

from collections.abc import Iterator
from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from pydantic import Field

from tdgasci.errors import ConfigError
from tdgasci.observables.base import Context, EnergyRange, Experiment, Record, Recorder, Requirements
from tdgasci.observables.dipole import in_time
from tdgasci.observables.ion_lines import absorbed_ions_recorder, ion_lines
from tdgasci.observables.lasting_dipole import TERMS, continued, excited_dipole
from tdgasci.observables.quadrature import fourier
from tdgasci.observables.surface import ion_state_count
from tdgasci.observables.tail import after_the_end
from tdgasci.propagators.schedule import Schedule
from tdgasci.pulses.laser import Laser
from tdgasci.pulses.tunnelling import tunnelling_yield
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.runtime.settings import Energy, Integer
from tdgasci.runtime.vectors import complex_dot, without
from tdgasci.sigma.hamiltonian import along
from tdgasci.sigma.kernels import CiVector
from tdgasci.stationary.recipe import Recipe
from tdgasci.units import HARTREE_EV, SPEED_OF_LIGHT

_LINEWIDTH = 0.1 / HARTREE_EV  # The default FWHM of lines that nothing else broadens, in hartree.
_BELOW_THE_CORE = 0.65  # A frozen subshell has no line below this share of its binding energy. It is empirical.
_NOTABLE = 0.01  # A population whose lines can be seen beside the ground state's.
_RADIATING = 1e-5  # From this tunnelling yield on, a pump's harmonics rival the dipole of a probe of 1e11 W/cm².


class Absorption(EnergyRange):
    """The absorption spectrum. By default it has 1,000 energies over the probe's band, or from 0 to 3 Ip for a kick."""

    probe: Annotated[Integer, Field(ge=0)] | None = None
    """The number of the pulse that is the probe, counted from 0. By default it is the last."""
    linewidth: Annotated[Energy, Field(ge=0)] | None = None
    """The FWHM that dephasing adds to every line. By default it is 0 for a lone pulse with an absorber, and otherwise
    0.1 eV.
    """

    ions: bool | None = None
    """Whether the spectrum has [the lines of the ions](observables.md#the-lines-of-the-ions) whose electrons were
    absorbed. In the default space it has if a pump can ionise.
    """

    section = "absorption"
    units = {
        "absorption/energy": "hartree",
        "absorption/polarizability": "bohr^3",
        "absorption/cross_section": "bohr^2",
    }
    numbers = ("polarizability",)
    curves = {"absorption/cross_section": "absorption/energy"}

    def requirements(self, binding: float) -> Requirements:
        probed = self.max_energy or max(3 * binding, 1)
        return Requirements(
            photon_energy=probed, highest_energy=self.max_energy or 0, records_a_period=24, ions=bool(self.ions)
        )

    def with_defaults(self, context: Context, laser: Laser) -> Self:
        number = len(laser.pulses) - 1 if self.probe is None else self.probe
        if number >= len(laser.pulses) or not (laser.pulses[number].impulse.any() or laser.pulses[number].fwhm):
            raise ConfigError("absorption.probe", "must be the number, from 0, of a kick or of a pulse with a carrier.")
        if not context.from_ground_state:
            raise ConfigError("absorption", "is that of the ground state. Remove it, or propagation.initial_state.")
        absorbs = context.system.absorber.absorbs
        if self.linewidth == 0 and not absorbs:
            raise ConfigError("absorption.linewidth", "must be above 0 without an [absorber]. Raise it, or add one.")
        system = context.system
        if self.ions and (system.absorber.potential is None or system.space.most_on_the_grid != 1):
            raise ConfigError(
                "absorption.ions", 'needs absorber.kind = "cap" and a space with one grid electron. Remove it.'
            )
        if self.ions and context.gauge == "velocity":
            raise ConfigError("absorption.ions", 'needs the length gauge inside the ion. Use the gauge "mixed".')
        probe, low, high = laser.pulses[number], 0.0, max(3 * context.system.basis.koopmans_potential, 1.0)
        if context.system.core_polarizability:  # A core is polarised as in a static field only well below its lines.
            high = min(high, _BELOW_THE_CORE * min(-orbital.energy for orbital in context.system.gas.frozen))
        if probe.fwhm:
            if not probe.peak_field:
                raise ConfigError("absorption.probe", "has no field. Raise its intensity.")
            half = probe.highest_frequency - probe.frequency + 3.5 / probe.fwhm
            low, high = max(probe.frequency - half, 0.0), probe.frequency + half
        default = 0.0 if absorbs and len(laser.pulses) == 1 else _LINEWIDTH
        linewidth = default if self.linewidth is None else self.linewidth
        return self.with_keys(probe=number, linewidth=linewidth, points=self.points or 1000).spanning(low, high)

    def bytes(self, recipe: Recipe, schedule: Schedule) -> float:
        """Return the bytes of five complex matrices among the ion's states at every time."""
        return 80 * ion_state_count(recipe) ** 2 * len(schedule.times) if self.ions else 0

    def recorder(self, experiment: Experiment) -> Recorder | None:
        return absorbed_ions_recorder(experiment) if self.ions else None

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        """Divide the dipole's Fourier transform by the field's.

        The ground state's coherences are continued after the run, and so is the slow dipole that a pump leaves.
        """
        experiment, final = record.experiment, record.final
        prepared, laser, times = experiment.prepared, experiment.schedule.laser, experiment.schedule.times
        dipole = in_time(experiment, record.values)["dipole"]
        if lines := ion_lines(record) if self.ions else None:
            dipole = dipole + lines.dipole
        probe, centre = laser.pulses[self.probe or 0], laser.centres[self.probe or 0]
        omega = np.linspace(self.min_energy or 0, self.max_energy or 0, self.points or 0)
        damping = np.full(len(omega), (self.linewidth or 0) / 2)
        bound = omega < (prepared.threshold or np.inf)
        damping[bound] = max(damping[0], omega[1] - omega[0])  # A narrower line would fall between the energies.
        omega, damping = np.append(omega, 0), np.append(damping, 0)  # For the static polarisability.

        on = (probe.corners[0] < times - centre) & (times - centre < probe.corners[-1])
        probing = on[:, None] * probe.electric(np.clip(times - centre, *probe.corners[[0, -1]]))
        field, pumping = fourier(times, probing, omega), laser.field(times) - probing
        for time, impulse in laser.kicks:
            field += np.outer(np.exp(1j * omega * time - damping * max(time - centre, 0)), impulse)

        response = np.zeros_like(field)
        for rate in np.unique(damping):
            fading = np.exp(-rate * np.maximum(times - centre, 0))[:, None]
            response[damping == rate] = fourier(times, fading * (dipole - dipole[0]), omega[damping == rate])
            field[damping == rate] += fourier(times, fading * pumping, omega[damping == rate])
        ground, projector = prepared.vectors[0], experiment.hamiltonian.projector
        bras = [without(along(prepared.positions, projector, -axis, ground), ground) for axis in np.eye(3)]
        energies = np.concatenate([omega + 1j * damping, -omega + 1j * damping])[None]
        tail, found = after_the_end(record, "absorption", Partial(_overlaps, bras), energies, update)
        resonant, counter_rotating = np.split(tail[0] * complex(complex_dot(final, ground)), 2)
        later = np.exp(1j * omega * times[-1] - damping * (times[-1] - centre))
        response += later[:, None] * (resonant + counter_rotating.conj())
        if lines:
            response += later[:, None] * lines.after_the_end(omega + 1j * damping)
        if len(laser.pulses) > 1:
            lasting = excited_dipole(record) - (lines.derivatives_in_the_box(TERMS) if lines else 0)
            lasting[0] -= (1 - earlier.arrays["ground_state_population"][-1]) * dipole[0]
            response += later[:, None] * continued(lasting, omega + 1j * damping)
        alpha = np.sum(response * field.conj(), axis=1) / np.maximum(np.sum(np.abs(field) ** 2, axis=1), 1e-300)
        alpha += prepared.system.core_polarizability
        arrays = {
            "absorption/energy": omega[:-1],
            "absorption/polarizability": alpha[:-1].real,
            "absorption/cross_section": 4 * np.pi / SPEED_OF_LIGHT * omega[:-1] * alpha[:-1].imag,
        }
        lone_kick = probe.impulse.any() and len(laser.pulses) == 1
        found |= Findings(warnings=tuple(self._pump_warnings(record, earlier)))
        return found | Findings(arrays, {"polarizability": float(alpha[-1].real)} if lone_kick else {})

    def _pump_warnings(self, record: Record, earlier: Findings) -> Iterator[str]:
        """Warn if a pump's excited states are cut off at the end of the run, or if its harmonics
        pass for absorption.
        """
        laser, number = record.experiment.schedule.laser, self.probe or 0
        pumps = [k for k, pulse in enumerate(laser.pulses) if k != number and pulse.peak_field]
        if not pumps:
            return
        system, absorbed = record.experiment.prepared.system, 1 - earlier.arrays["norm"][-1]
        if self.ions is None and absorbed > _NOTABLE and system.moving_electrons > 1:
            yield (
                f"absorption.ions: the electrons of {absorbed:.0%} of the atoms were absorbed, and the lines of their "
                "ions are missing. Set it to true, or to false to accept that."
            )
        excited = earlier.arrays["norm"][-1] - earlier.arrays["ground_state_population"][-1]
        left = np.exp(-(self.linewidth or 0) / 2 * (laser.duration - laser.centres[number]))
        if excited * left > _NOTABLE:
            yield (
                f"propagation.after: the pump leaves {excited:.0%} in excited states, whose lines are cut off when the "
                f"run ends, at {left:.0%} of their amplitude. Raise it, or absorption.linewidth."
            )
        pump = Laser([laser.pulses[k] for k in pumps], [laser.centres[k] for k in pumps], after=0)
        binding, depletion = record.experiment.prepared.threshold, 1 - earlier.arrays["ground_state_population"][-1]
        radiates = depletion > _NOTABLE or tunnelling_yield(pump, binding, system.ion_charge + 1) > _RADIATING
        cutoff = pump.highest_emission(binding)
        if (self.min_energy or 0) < cutoff and radiates and record.experiment.schedule.demands.is_strong:
            yield (
                f"absorption.min_energy: the pump's own harmonics reach {cutoff * HARTREE_EV:.3g} eV, and count as "
                "absorption or gain of the probe. Raise it above that, or average two runs whose probes differ by 180° "
                "in their cep."
            )


def _overlaps(bras: list[CiVector], v: CiVector) -> Array:
    return jnp.stack([complex_dot(bra, v) for bra in bras])[None]
