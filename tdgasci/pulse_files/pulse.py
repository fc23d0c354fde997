"""The pulse of a table, and the refusals and warnings that keep one from being misread."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from tdgasci.pulse_files import cleaning, synthesis
from tdgasci.pulse_files.cleaning import window_ends
from tdgasci.pulse_files.reader import read_field_table
from tdgasci.pulse_files.table import PulseTable
from tdgasci.pulses import shapes
from tdgasci.pulses.analytic_signal import AnalyticSignal, analytic_signal
from tdgasci.units import BOHR_METRES, FEMTOSECOND, SPEED_OF_LIGHT

_SHORTEST_NM = 0.05  # The shortest wavelength that is taken for light: hard X-rays.
_LONGEST_NM = 1e7  # The longest such wavelength: microwaves.
_SAME_CARRIER = 2e-3  # A relative change of the wavelength that is not worth a warning.
_DRIFT = 0.05  # A baseline gets a warning if its A exceeds this share of the light's.
_LONG_WINGS = 40  # A pulse gets a warning if it lasts over this many times its FWHM.


class FileKeys(NamedTuple):
    """The keys of a `[[pulse]]` that names a file, in atomic units. docs/keys.md explains those of the same names."""

    file: Path
    columns: list[str] | None
    time_unit: str | None
    field_unit: str | None
    decimal_mark: str | None
    density: str | None
    baseline: str | None
    window: str | list[str] | None
    reverse_phase: bool | None
    cep: float
    ellipticity: float
    frequency: float  # The carrier's angular frequency, or 0 if none is given.
    amplitude: float | None  # The peak field, if one is given.
    axes: np.ndarray  # The major and the minor axis, as two unit vectors.
    polarization_given: bool


def tabulated_pulse(given: FileKeys, *, sets_the_grid: bool) -> shapes.Pulse:
    """Read a file, and return its pulse, which is not yet scaled or dispersed. Raises ValueError.

    If the pulse `sets_the_grid`, a table that would mislead the automatic choice of the grid is refused.
    """
    table = read_field_table(given.file, given.time_unit, given.field_unit, given.columns, given.decimal_mark)
    table = table._replace(density=given.density, density_is_a_guess=False) if given.density else table
    if table.is_trace and table.is_bell and not table.named and sets_the_grid:
        raise ValueError(
            "its second column never changes sign, so it is an envelope or a spectrum and not a field. Say which, "
            'as in columns = ["time fs", "intensity"]; or name it "field" if it is one.'
        )
    _require_keys_that_fit(table, given)
    notes: dict[str, str | int] = {"density": f"in {table.density}"} if table.density else {}
    if given.baseline in ("constant", "linear"):
        table, bad_pixels = cleaning.without_bad_pixels(table)
        notes |= {"bad_pixels_filled_in": bad_pixels} if bad_pixels else {}
        table = cleaning.without_baseline(table, given.baseline)
    if given.window:
        automatic = table.in_time, cleaning.signal_range(table)
        in_time, ends = automatic if isinstance(given.window, str) else window_ends(given.window)
        if in_time != table.in_time:
            raise ValueError(
                f"its window must be given {'in time' if table.in_time else 'in nm, eV or THz'}. Change it."
            )
        table = cleaning.windowed(cleaning.denoised(table), ends)
    if given.reverse_phase:
        table = table._replace(phase=-table.phase)
    if table.is_trace:
        pulse = _trace_pulse(table, given)
        _require_light(pulse.frequency, table, given)
        warnings = _trace_warnings(table, pulse, given, sets_the_grid=sets_the_grid)
        if given.cep or given.ellipticity:
            if not pulse.frequency or table.values.shape[1] == 3:
                raise ValueError("cep and ellipticity need one column with a carrier. Remove them.")
            s, values = analytic_signal(pulse)
            pulse = _polarised(AnalyticSignal(s, values @ given.axes[0][:, None]), given)
    else:
        _require_light(given.frequency or synthesis.mean_frequency(table), table, given)
        wave = synthesis.from_envelope(table, given.frequency) if table.in_time else synthesis.from_spectrum(table)
        pulse, warnings = _polarised(wave, given, noisy=bool(given.window) and not table.in_time), []
        pulse = replace(pulse, frequency=given.frequency or pulse.frequency)
        warnings += _density_warnings(table)
    if not given.window and pulse.fwhm and pulse.duration > _LONG_WINGS * pulse.fwhm and not table.is_trace:
        warnings.append(
            f"window: faint wings make the pulse {pulse.duration / pulse.fwhm:.0f} times as long as its FWHM. If they "
            'come from noise or from a spectrum that is cut off, set it to "auto", and baseline to "constant".'
        )
    return replace(pulse, columns=table.columns, notes=notes, warnings=(*table.warnings, *warnings))


def _nanometres(frequency: float) -> float:
    return 2 * np.pi * SPEED_OF_LIGHT / frequency * 1e9 * BOHR_METRES


def _require_light(frequency: float, table: PulseTable, given: FileKeys) -> None:
    """Refuse a carrier that no laser has, or an envelope shorter than half a cycle.

    Either means a wrong unit of the axis.
    """
    remedy = f"Check the unit of the axis of {given.file.name}, which was read as column {table.axis}."
    if frequency and not _SHORTEST_NM < _nanometres(frequency) < _LONGEST_NM and not given.frequency:
        raise ValueError(f"its carrier comes out at {_nanometres(frequency):.3g} nm. {remedy}")
    if given.frequency and frequency * np.ptp(table.x) < np.pi:
        raise ValueError(f"its envelope lasts {np.ptp(table.x) / FEMTOSECOND:.3g} fs, less than half a cycle. {remedy}")


def _density_warnings(table: PulseTable) -> list[str]:
    """Return a warning if the table does not say what it is a density of, and if that moves its carrier."""
    if not table.density_is_a_guess:
        return []
    other = "wavelength" if table.density == "frequency" else "frequency"
    taken, otherwise = (
        _nanometres(synthesis.mean_frequency(version)) for version in (table, table._replace(density=other))
    )
    if abs(otherwise / taken - 1) < _SAME_CARRIER:
        return []
    return [
        f"density: the spectrum lists wavelengths at even steps of frequency, and was taken for a density in "
        f"{table.density}. Its mean is then at {taken:.4g} nm, and would be at {otherwise:.4g} nm for one in {other}. "
        "Set the key to say which it is."
    ]


def _require_keys_that_fit(table: PulseTable, given: FileKeys) -> None:
    """Refuse a key that this kind of table cannot use, or the lack of one that it needs."""
    if not table.absolute and given.amplitude is None:
        unit = "; or state its unit with field_unit" if table.in_time and table.role != "intensity" else ""
        raise ValueError(f"its {table.role} is in arbitrary units. Add intensity or field, for the peak{unit}.")
    if (envelope := table.in_time and not table.is_trace) != bool(given.frequency):
        raise ValueError(
            "it holds an envelope, which has no carrier. Add wavelength or photon_energy."
            if envelope
            else "it has a carrier of its own. Remove wavelength and photon_energy, or name an envelope with columns."
        )
    if given.density and table.in_time:
        raise ValueError("it is no spectrum. Remove density.")
    if given.reverse_phase and table.is_trace:
        raise ValueError("it has no phase to reverse. Remove reverse_phase.")


def _trace_pulse(table: PulseTable, given: FileKeys) -> shapes.Pulse:
    spline = synthesis.trace(table)
    coefficients = shapes.as_vectors(spline.c, given.axes[0], polarization_given=given.polarization_given)
    return shapes.sampled(PPoly(coefficients, spline.x), spline.x[:0])


def _polarised(wave: AnalyticSignal, given: FileKeys, *, noisy: bool = False) -> shapes.Pulse:
    """Return the pulse of a signal of one component, with the polarisation and the carrier-envelope phase that the keys
    give.
    """
    direction = (given.axes[0] - 1j * given.ellipticity * given.axes[1]) / np.hypot(1, given.ellipticity)
    return shapes.sampled(
        AnalyticSignal(wave.s, wave.values * direction * np.exp(1j * given.cep)).electric(noisy=noisy), wave.s[:0]
    )


def _trace_warnings(table: PulseTable, pulse: shapes.Pulse, given: FileKeys, *, sets_the_grid: bool) -> list[str]:
    """Return the warnings about a trace's baseline, its noise and the spacing of its rows."""
    warnings, levelled = [], cleaning.without_baseline(table, "linear")
    light, drift = _trace_pulse(levelled, given), table.values - levelled.values
    if not light.frequency * light.duration > 4 * np.pi:
        return []
    potential = np.abs(np.cumsum(drift * np.gradient(table.x)[:, None], axis=0)).max()
    offset = np.abs(drift).max() / np.abs(levelled.values).max()
    if not given.baseline and table.role == "field" and potential > _DRIFT * light.peak_field / light.frequency:
        text = (
            f"baseline is off by up to {offset:.1%} of the peak, which pushes a free electron as no light does. "
            'Remove it with baseline = "linear", or set "keep" if it is real.'
        )
        in_the_wings = np.abs(levelled.values[[0, -1]]).max() < max(np.abs(drift).max(), 0.1 * light.peak_field)
        if sets_the_grid and 0 < pulse.frequency < light.frequency / 2 and in_the_wings:
            raise ValueError(f"its {text}")
        if in_the_wings:
            warnings.append(f"baseline: the table's {text}")
    if (
        not given.window
        and light.highest_frequency > 2 * _trace_pulse(cleaning.denoised(levelled), given).highest_frequency
    ):
        warnings.append(
            'window: the table\'s noise counts as light of high frequency, which ionises. Set it to "auto".'
        )
    if synthesis.phase_a_row(table) > (0.95 * np.pi if table.step else 1.2):
        warnings.append("file: its rows are too far apart to fix the field between them. Give more, evenly spaced.")
    return warnings
