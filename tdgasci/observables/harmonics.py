"""The harmonic spectrum of a sampled dipole."""

import numpy as np
from jaxtyping import Float

_OVERSAMPLING = 8  # Zero padding, so that peaks are drawn smoothly.


def harmonic_spectrum(
    time: Float[np.ndarray, " samples"], dipole: Float[np.ndarray, "samples 3"]
) -> tuple[Float[np.ndarray, " energies"], Float[np.ndarray, " energies"]]:
    """Photon energies up to the Nyquist limit, and S(ω) = |∫ w(t) d''(t) exp(iωt) dt|² / 2π, summed over axes.

    w is the Hann window over the whole run. d'' is a second difference, whose known response is divided out;
    windowing it, and not d, keeps a dipole that drifts away from raising the floor of the spectrum.
    """
    step = time[1] - time[0]
    acceleration = np.diff(dipole, 2, axis=0) / step**2
    windowed = np.hanning(len(time))[1:-1, None] * acceleration
    length = _OVERSAMPLING * (len(time) - 1)
    cycles = np.fft.rfftfreq(length, step)
    amplitude = step * np.fft.rfft(windowed, length, axis=0) / np.sinc(cycles * step)[:, None] ** 2
    return 2 * np.pi * cycles, np.sum(np.abs(amplitude) ** 2, axis=1) / (2 * np.pi)
