"""The field and its spectrum, before anything runs."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tdgasci.errors import ConfigError
from tdgasci.io.files import prepare_folder, replacing
from tdgasci.pulses.laser import Laser
from tdgasci.units import FEMTOSECOND, HARTREE_EV

_SHOWN = 1e-5  # The spectrum is shown down to this share of its peak.


def draw_laser(laser: Laser | None, path: Path) -> None:
    if not laser or path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ConfigError(
            "--plot", "draws a config's pulses. Give a [[pulse]], and a name that ends in .png, .pdf or .svg."
        )
    prepare_folder(path.parent, (), overwrite=True)
    time, step = np.linspace(0, laser.duration, int(np.clip(len(laser.fine_times), 2000, 2**18)), retstep=True)
    field, figure = laser.field(time), Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for axis in laser.axes:
        left.plot(time / FEMTOSECOND, field[:, axis], lw=1, label="xyz"[axis])
    left.set(xlabel="Time (fs)", ylabel="Electric field (atomic units)")
    figure.legend(loc="outside left upper")
    power = np.sum(np.abs(np.fft.rfft(field, 8 * len(time), axis=0)) ** 2, axis=1) + 1e-300
    shown = slice(np.flatnonzero(power >= _SHOWN * power.max())[-1] + 2)
    right.semilogy(2 * np.pi * HARTREE_EV * np.fft.rfftfreq(8 * len(time), step)[shown], power[shown] / power.max())
    right.set(xlabel="Photon energy (eV)", ylabel="Spectral intensity", ylim=(_SHOWN, 2))
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)
