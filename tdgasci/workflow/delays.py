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

# The tables of a scan over a delay: a row for each sideband or streaked line, and one for each energy of a sideband.
WHOLE, BY_ENERGY = "delays", "delays_by_energy"
_COLUMNS = {"channel": "1", "label": "text", "order": "1", "energy": "hartree", "phase": "rad", "contrast": "1"}
_COLUMNS |= dict.fromkeys(("delay", "forward_delay"), "hbar/hartree")
UNITS = {f"{table}/{name}": unit for table in (WHOLE, BY_ENERGY) for name, unit in _COLUMNS.items()}
UNITS[f"{BY_ENERGY}/spectrum"] = "1/hartree"
Row = dict[str, Any]
_ILL_POSED = 1e3  # Delays that give the fit this condition number do not sample the beat, and are not fitted.
_FAINTEST = 1e-4  # A channel with less than this share of the whole yield is not fitted.


def fitted_delays(configs: Sequence[Config], results: Sequence[Result]) -> dict[str, list[Row]]:
    """Return the rows of the tables WHOLE and BY_ENERGY, without a table that has none.

    There is none unless these runs are such a scan, over at least four delays.
    """
    config, first = configs[0], results[0]
    if len(config.pulse) != 2 or "photoelectrons/channel_angular" not in first.arrays or len(results) < 4:
        return {}
    pulses = build_laser(config)[1].pulses
    slow, fast = np.argsort([pulse.frequency for pulse in pulses])
    if not 0 < 4 * pulses[slow].frequency < pulses[fast].frequency:
        return {}
    lags = np.array([point.pulse[fast].delay - point.pulse[slow].delay for point in configs])
    lags += pulses[fast].centroid  # A table's pulse need not lie at its time 0.
    energy, infrared, xuv = first["photoelectrons/energy"], pulses[slow], config.pulse[fast]
    grid = Directions(*(first[f"photoelectrons/{name}"] for name in ("theta", "phi", "solid_angle")))
    theta, phi = divmod(int(np.argmax(grid.vectors @ infrared.major)), len(grid.phi))
    total = np.array([result["photoelectrons/channel_spectrum"] for result in results])
    forward = np.array([result["photoelectrons/channel_angular"][..., theta, phi] for result in results])
    tables: dict[str, list[Row]] = {WHOLE: [], BY_ENERGY: []}
    widths = np.gradient(energy)
    for channel, threshold in enumerate(first["ion/energy"]):
        if (total[:, channel] @ widths).sum() < _FAINTEST * (total @ widths).sum():
            continue
        named = {"channel": channel, "label": str(first["ion/label"][channel]) if "ion/label" in first.arrays else ""}
        if xuv.orders:
            phases = dict(zip(xuv.orders, xuv.phases or [0.0] * len(xuv.orders), strict=True))
            spectra, lowest = (total[:, channel], forward[:, channel]), threshold + infrared.ponderomotive_energy
            cep = _carrier_phase(infrared, config.pulse[slow])
            for table, row in _sidebands(lags, energy, lowest, spectra, phases, xuv.frequency, cep):
                tables[table].append(named | row)
        elif energy[0] < (line := pulses[fast].frequency - threshold) < energy[-1]:
            streak = _streak(lags, energy, forward[:, channel] * widths, Laser([infrared], [0.0], 0.0))
            tables[WHOLE].append(named | {"energy": line} | streak)
    return {table: rows for table, rows in tables.items() if rows}


def _carrier_phase(pulse: Pulse, given: keys.Pulse) -> float:
    """Return the φ in cos(ωs + φ) at s = 0. A table, a function and dispersion give it another value than `cep`."""
    if not (given.file or given.function or given.gdd or given.tod):
        return given.cep
    s, values = analytic_signal(pulse)
    return float(np.angle(np.interp(0, s, values @ pulse.major * np.exp(-1j * pulse.frequency * s))))


def _sidebands(
    lags: np.ndarray,
    energy: np.ndarray,
    threshold: float,
    spectra: Sequence[np.ndarray],
    phases: dict[float, float],
    omega: float,
    cep: float,
) -> Iterator[tuple[str, Row]]:
    """Fit the spectrum at each energy by a + b cos(2ωτ + phase), and yield each sideband's rows with their tables.

    `spectra` are dP/dE over all angles and forwards, as [delay, energy]. Without the light's own share, the phase is
    2ω times the atom's delay. The fit is linear, so that of a whole sideband is the sum of those of its energies.
    """
    waves = np.column_stack([np.ones(len(lags)), np.cos(2 * omega * lags), -np.sin(2 * omega * lags)])
    if np.linalg.cond(waves) > _ILL_POSED:
        return
    mean, cosine, sine = np.tensordot(np.linalg.pinv(waves), np.array(spectra), (1, 1))
    beats, photons = cosine + 1j * sine, (energy + threshold) / omega

    def row(order: float, at: float, level: float, beat: np.ndarray) -> Row:
        whole, forward = np.angle(beat * np.exp(-1j * (phases[order + 1] - phases[order - 1] + 2 * cep))) / (2 * omega)
        fit = {"phase": np.angle(beat[0]), "contrast": abs(beat[0]) / level, "delay": whole, "forward_delay": forward}
        return {"order": order} | {name: float(value) for name, value in (fit | {"energy": at}).items()}

    for order in (q + 1 for q in sorted(phases) if q + 2 in phases):
        if not photons[0] < order - 0.5 < order + 0.5 < photons[-1]:
            continue
        window = np.gradient(energy) * np.cos(np.pi * np.clip(photons - order, -0.5, 0.5)) ** 2
        yield WHOLE, row(order, order * omega - threshold, mean[0] @ window, beats @ window)
        for k in np.flatnonzero(np.abs(photons - order) < 0.5):
            yield BY_ENERGY, row(order, energy[k], mean[0, k], beats[:, k]) | {"spectrum": float(mean[0, k])}


def _streak(lags: np.ndarray, energy: np.ndarray, spectra: np.ndarray, infrared: Laser) -> dict[str, float]:
    """Fit the mean momentum along the polarisation by k - a A(τ + delay), and return the delay."""
    (pulse,), momenta = infrared.pulses, spectra @ np.sqrt(2 * energy) / spectra.sum(axis=1)

    def misfit(delay: np.ndarray) -> np.ndarray:
        potential = infrared.potential(np.clip(lags + delay + infrared.centres[0], 0, infrared.duration)) @ pulse.major
        terms = np.column_stack([np.ones(len(lags)), potential])
        return (terms @ np.linalg.lstsq(terms, momenta, rcond=None)[0] - momenta) / np.ptp(momenta)

    delay = float(least_squares(misfit, [0.0], x_scale=1 / pulse.frequency, diff_step=1e-3).x[0])
    return {"phase": delay * pulse.frequency, "delay": delay, "forward_delay": delay}
