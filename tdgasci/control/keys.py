"""The continuous keys of a pulse: their values in atomic units, and configs with other ones."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdgasci.config.schema import ALTERNATIVES, Config
from tdgasci.errors import ConfigError
from tdgasci.planning.fields import build_laser
from tdgasci.pulses.laser import Laser
from tdgasci.units import SPEED_OF_LIGHT

# These keys are differenced by a share of their value.
_SCALED = ("wavelength", "photon_energy", "intensity", "field", "cycles", "foot_to_foot", "fwhm", "ramp", "ramp_cycles")
# These keys may be zero, so each is differenced by a time to the power that is given here.
_SIGNED = {"cep": 0, "ellipticity": 0, "delay": 1, "chirp": -2, "gdd": 2, "tod": 3}
_LISTS = {"amplitudes": 1.0, "phases": 0.0}  # The keys that are lists, each with the default of its items.


class Key(NamedTuple):
    """A continuous key of one pulse, such as `pulse.0.cep`, or one `item` of a list."""

    pulse: int
    name: str
    item: int | None = None

    def value(self, config: Config) -> float:
        pulse = config.pulse[self.pulse]
        if self.item is not None:
            return float(self._items(config)[self.item])
        omega, peak = pulse.frequency, pulse.amplitude or 0.0
        derived = {
            "photon_energy": omega,
            "wavelength": omega and 2 * np.pi * SPEED_OF_LIGHT / omega,
            "field": peak,
            "intensity": peak**2,
        }
        return float(derived.get(self.name, getattr(pulse, self.name) or 0.0))

    def _items(self, config: Config) -> list[float]:
        pulse = config.pulse[self.pulse]
        return list(getattr(pulse, self.name) or [_LISTS[self.name]] * len(pulse.orders or ()))

    def set(self, config: Config, value: float) -> Config:
        if self.item is not None:
            (items := self._items(config))[self.item] = float(value)
            return config.with_pulse(self.pulse, **{self.name: items})
        others = {other: None for group in ALTERNATIVES if self.name in group for other in group}
        return config.with_pulse(self.pulse, **others | {self.name: float(value)})

    def derivative(self, config: Config, laser: Laser, function: Callable[[Config], float]) -> float:
        """Return the derivative of a cheap function of the config by this key, from central differences."""
        value, pulse = self.value(config), laser.pulses[self.pulse]
        time = 1 / (pulse.highest_frequency or 1) if self.name == "delay" else (pulse.fwhm or pulse.duration) / 2
        cycles = max(pulse.highest_frequency * pulse.duration / 10, 1) if self.name in _SCALED[:2] else 1
        step = abs(value) / cycles if self.name in _SCALED else time ** _SIGNED.get(self.name, 0)
        step *= 1e-3 if config.pulse[self.pulse].gdd or self.name in ("gdd", "tod") else 1e-4
        return (function(self.set(config, value + step)) - function(self.set(config, value - step))) / (2 * step)


def read_key(text: str, config: Config, laser: Laser) -> Key:
    """Return the key of a text such as "pulse.0.cep", and refuse one that has no derivative in this config."""
    match = re.fullmatch(r"pulse\.(\d+)\.(\w+)(?:\.(\d+))?", str(text))
    names = (*_SCALED, *_SIGNED, *(f"{name}.N" for name in _LISTS))
    if not match or (f"{match[2]}.N" if match[3] else match[2]) not in names:
        raise ConfigError(str(text), f"has no derivative. Give pulse.N. and one of: {', '.join(names)}.")
    key = Key(int(match[1]), match[2], int(match[3]) if match[3] else None)
    if key.pulse >= len(config.pulse) or (key.item or 0) >= (
        len(config.pulse[key.pulse].orders or ()) if match[3] else 1
    ):
        raise ConfigError(text, "is not in the config. Count pulses and harmonics from 0.")
    if key.name in _SCALED and not key.value(config):
        raise ConfigError(text, "is zero or not given, and has no derivative there. Give it a value in the config.")
    try:
        moved = key.set(config, key.value(config) or 1e-3).pulse[key.pulse]
        type(moved).model_validate(moved.as_keys())
        key.derivative(config, laser, lambda varied: build_laser(varied)[1].duration)
    except ValueError:
        raise ConfigError(
            text, "cannot vary in this pulse, as it is given. Choose another key, or move it off its limit."
        ) from None
    return key
