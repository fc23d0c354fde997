"""RABBITT and streaking: what a scan over the delay between an XUV and an infrared pulse says about each channel."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from tdgasci.basis.geometry import Directions
from tdgasci.config import pulse as keys
from tdgasci.config.schema import Config
from tdgasci.io.results import Result
from tdgasci.planning.fields import build_laser
from tdgasci.pulses.analytic_signal import analytic_signal
from tdgasci.pulses.laser import Laser
from tdgasci.pulses.shapes import Pulse

UNITS = {
    "delays/channel": "1",
    "delays/label": "text",
    "delays/order": "1",
    "delays/energy": "hartree",
    "delays/phase": "rad",
    "delays/contrast": "1",
}
UNITS |= dict.fromkeys(("delays/delay", "delays/forward_delay"), "hbar/hartree")
_FAINTEST = 1e-4  # A channel with less than this share of the whole yield is not fitted.


def fitted_delays(configs: Sequence[Config], results: Sequence[Result]) -> list[dict[str, Any]]:
    """Return a row for each sideband or streaked line.

    There is none unless these runs are such a scan, over at least four delays.
    """
    config, first = configs[0], results[0]
    if len(config.pulse) != 2 or "photoelectrons/channel_angular" not in first.arrays or len(results) < 4:
        return []
    pulses = build_laser(config)[1].pulses
    slow, fast = np.argsort([pulse.frequency for pulse in pulses])
    if not 0 < 4 * pulses[slow].frequency < pulses[fast].frequency:
        return []
    lags = np.array([point.pulse[fast].delay - point.pulse[slow].delay for point in configs])
    lags += pulses[fast].centroid  # A table's pulse need not lie at its time 0.
    energy, infrared, xuv = first["photoelectrons/energy"], pulses[slow], config.pulse[fast]
    grid = Directions(*(first[f"photoelectrons/{name}"] for name in ("theta", "phi", "solid_angle")))
    theta, phi = divmod(int(np.argmax(grid.vectors @ infrared.major)), len(grid.phi))
    total = np.array([result["photoelectrons/channel_spectrum"] for result in results]) * np.gradient(energy)
    forward = np.array([result["photoelectrons/channel_angular"][..., theta, phi] for result in results]) * np.gradient(
        energy
    )
    rows = []
    for channel, threshold in enumerate(first["ion/energy"]):
        if total[:, channel].sum() < _FAINTEST * total.sum():
            continue
        named = {"channel": channel, "label": str(first["ion/label"][channel]) if "ion/label" in first.arrays else ""}
        if xuv.orders:
            phases = dict(zip(xuv.orders, xuv.phases or [0.0] * len(xuv.orders), strict=True))
            spectra, lowest = (total[:, channel], forward[:, channel]), threshold + infrared.ponderomotive_energy
            found = _sidebands(
                lags, energy + lowest, spectra, phases, xuv.frequency, _carrier_phase(infrared, config.pulse[slow])
            )
            rows += [named | row | {"energy": row["order"] * xuv.frequency - lowest} for row in found]
        elif energy[0] < (line := pulses[fast].frequency - threshold) < energy[-1]:
            rows.append(
                named | {"energy": line} | _streak(lags, energy, forward[:, channel], Laser([infrared], [0.0], 0.0))
            )
    return rows


def _carrier_phase(pulse: Pulse, given: keys.Pulse) -> float:
    """Return the φ in cos(ωs + φ) at s = 0. A table, a function and dispersion give it another value than `cep`."""
    if not (given.file or given.function or given.gdd or given.tod):
        return given.cep
    s, values = analytic_signal(pulse)
    return float(np.angle(np.interp(0, s, values @ pulse.major * np.exp(-1j * pulse.frequency * s))))


def _sidebands(
    lags: np.ndarray,
    photon: np.ndarray,
    spectra: Sequence[np.ndarray],
    phases: dict[float, float],
    omega: float,
    cep: float,
) -> Iterator[dict[str, Any]]:
    """Fit each sideband's yield by a + b cos(2ωτ + phase), and yield its row.

    Without the light's own share, that phase is 2ω times the atom's delay.
    """
    waves = np.column_stack([np.ones(len(lags)), np.cos(2 * omega * lags), -np.sin(2 * omega * lags)])
    for order in (q + 1 for q in sorted(phases) if q + 2 in phases):
        if not photon[0] < (order - 0.5) * omega < (order + 0.5) * omega < photon[-1] or np.linalg.cond(waves) > 1e3:
            continue
        window = np.cos(np.pi * np.clip(photon / omega - order, -0.5, 0.5)) ** 2
        mean, cosine, sine = np.linalg.lstsq(
            waves, np.column_stack([spectrum @ window for spectrum in spectra]), rcond=None
        )[0]
        beat = cosine + 1j * sine
        delays = np.angle(beat * np.exp(-1j * (phases[order + 1] - phases[order - 1] + 2 * cep))) / (2 * omega)
        row = {
            "phase": np.angle(beat[0]),
            "contrast": abs(beat[0]) / mean[0],
            "delay": delays[0],
            "forward_delay": delays[1],
        }
        yield {"order": order} | {name: float(value) for name, value in row.items()}


def _streak(lags: np.ndarray, energy: np.ndarray, spectra: np.ndarray, infrared: Laser) -> dict[str, float]:
    """Fit the mean momentum along the polarisation by k - a A(τ + delay), and return the delay."""
    (pulse,), momenta = infrared.pulses, spectra @ np.sqrt(2 * energy) / spectra.sum(axis=1)

    def misfit(delay: np.ndarray) -> np.ndarray:
        potential = infrared.potential(np.clip(lags + delay + infrared.centres[0], 0, infrared.duration)) @ pulse.major
        terms = np.column_stack([np.ones(len(lags)), potential])
        return (terms @ np.linalg.lstsq(terms, momenta, rcond=None)[0] - momenta) / np.ptp(momenta)

    delay = float(least_squares(misfit, [0.0], x_scale=1 / pulse.frequency, diff_step=1e-3).x[0])
    return {"phase": delay * pulse.frequency, "delay": delay, "forward_delay": delay}
