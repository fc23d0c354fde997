"""The warnings that can be given before a run. Each names the key to change."""

import math
from collections.abc import Iterator

import numpy as np

from tdgasci.basis.orbitals import AtomicBasis
from tdgasci.planning.measurement_settings import SECTIONS
from tdgasci.planning.plan import Model
from tdgasci.pulses.laser import Laser

_PHASE_A_POINT = 2.0  # An electron's k times the mean spacing of the points.
_LEFT_OVER = 1e-4  # Of the largest |A|.


def warnings(model: Model) -> list[str]:
    if model.laser:
        return [
            *model.warnings,
            *_of_the_field(model, model.laser),
            *_of_the_grid(model),
            *_of_the_space(model),
        ]
    unused = [name for name in SECTIONS if getattr(model.config, name)]
    return model.warnings + [f"{name}: is measured only in a field. Add a [[pulse]], or remove it." for name in unused]


def _of_the_field(model: Model, laser: Laser) -> Iterator[str]:
    basis = model.config.basis
    needed = math.ceil(model.times[-1] * laser.highest_emission(model.basis.koopmans_potential) / np.pi) + 1
    if laser.strongest.frequency and len(model.times) < needed:
        yield (
            f"output.samples: {len(model.times)} samples cannot resolve the harmonic spectrum, which will be aliased. "
            f"Use well over {needed}, or leave the key out."
        )
    if basis and laser.axes != (2,) and (basis.m_max or 0) < (basis.l_max or 0):
        yield (
            f"basis.m_max: a field along x or y drives |m| as high as l, so {basis.m_max} is too small unless the "
            f"field is weak. Raise it to l_max, {basis.l_max}, or leave it out."
        )
    # A static field and a kick are meant to leave an A behind.
    for number, (table, pulse) in enumerate(zip(model.config.pulse, laser.pulses, strict=True)):
        if table.kind in ("file", "function"):
            alone = Laser([pulse], [0.0], 0.0)
            left_over = float(np.linalg.norm(alone.potential(alone.duration)))
            if left_over > _LEFT_OVER * np.linalg.norm(alone.bound("velocity")):
                yield (
                    f"pulse.{number}.{table.kind}: A does not end at zero but at {left_over:.2g} au, which no pulse "
                    "of light does, and every free electron keeps that as a drift. Make the field integrate to zero."
                )


def _of_the_grid(model: Model) -> Iterator[str]:
    if not isinstance(model.basis, AtomicBasis):
        return
    config, grid, demands = model.config, model.basis.geometry.grid, model.demands
    returns = model.scaled_grid and config.propagation.gauge == "velocity" and not config.harmonics
    if min(model.absorber_start, grid.radius) < demands.excursion and not returns:
        key, remedy = ("absorber.start", "it and basis.radius") if config.absorber else ("basis.radius", "it")
        yield (
            f"{key}: an electron goes out to {demands.excursion:.3g} bohr and returns, so this cuts off rescattering "
            f"and harmonics. Raise {remedy} well beyond that."
        )
    width = float(np.diff(grid.boundaries).max())
    if demands.momentum * width / (grid.points - 1) > _PHASE_A_POINT:
        yield (
            f"basis.element_size: elements of {width:.3g} bohr with {grid.points} points cannot hold the momentum of "
            f"{demands.momentum:.3g} au that electrons reach here. Lower it to "
            f"{1.5 * (grid.points - 1) / demands.momentum:.2g}, or raise basis.points."
        )


def _of_the_space(model: Model) -> Iterator[str]:
    config = model.config
    spins = (model.gas.alpha, model.gas.beta)
    complete = model.determinant_count == math.prod(math.comb(model.basis.size, count) for count in spins)
    if config.propagation.gauge == "velocity" and not complete:
        yield (
            "propagation.gauge: a truncated CI space is not gauge invariant, so this result depends on the gauge. "
            'Use "length", or FCI with no frozen orbitals.'
        )
    elif (
        config.propagation.gauge == "velocity" and model.electrons > 1 and (config.photoelectrons or config.ionization)
    ):
        yield (
            "propagation.gauge: in the velocity gauge the field dresses the ion with states beyond ion.states, which "
            'spoils the channels of electrons that leave during a strong pulse. Use "length".'
        )
    if config.harmonics and config.harmonics.form != "length" and not complete:
        yield 'harmonics.form: in a truncated CI space only "length" is the dipole\'s own spectrum. Use that, or FCI.'
