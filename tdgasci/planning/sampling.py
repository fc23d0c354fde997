"""The sample times and the energy cutoff, where a config leaves them open."""

import math

import numpy as np

from tdgasci.basis.cutoff import outer_spectrum_top
from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.config.schema import Config
from tdgasci.errors import ConfigError
from tdgasci.pulses.laser import Laser
from tdgasci.setup.gas import Gas

MAX_SAMPLES = 2_000_000


def with_samples(config: Config, laser: Laser, ionization_potential: float) -> Config:
    """By default, eight samples in a period of the highest frequency that the atom emits strongly."""
    duration, output = laser.duration, config.output
    interval = output.interval or min(np.pi / 4 / laser.highest_emission(ionization_potential), duration / 200)
    intervals = output.samples - 1 if output.samples else duration / interval * (1 - 1e-12)
    if not intervals < MAX_SAMPLES:
        raise ConfigError(
            "output.interval" if output.interval else "output.samples",
            f"the run would record more than {MAX_SAMPLES:,} samples. Ask for fewer, or shorten the pulse.",
        )
    return config.with_values("output", samples=math.ceil(intervals) + 1, interval=None)


def with_energy_cutoff(config: Config, basis: AtomicBasis, gas: Gas, laser: Laser) -> Config:
    """By default: just above the outer grid's own spectrum, where the cap is cheap, and far above the physics."""
    cutoff, least = config.propagation.energy_cutoff, laser.highest_emission(basis.koopmans_potential)
    if cutoff == "auto":
        spectra = [section.max_energy or 0 for section in (config.photoelectrons, config.absorption) if section]
        physical = max(least, np.abs(basis.energies[gas.active]).max(), *spectra)
        cutoff = float(math.ceil(max(1.1 * outer_spectrum_top(basis.geometry.grid), 10 * physical, 50)))
    elif not isinstance(cutoff, str) and cutoff < least:
        raise ConfigError(
            "propagation.energy_cutoff",
            f'is below the {least:.3g} hartree that this pulse reaches. Raise it well above that, or use "auto".',
        )
    return config.with_values("propagation", energy_cutoff=cutoff)
