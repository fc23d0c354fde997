"""The CI space of an atom, where a config leaves it open; see docs/correlation.md."""

import math
from typing import Any

from tdgasci.basis.elements import LETTERS
from tdgasci.basis.orbitals import Orbital
from tdgasci.config import schema
from tdgasci.planning.ion import measured_threshold
from tdgasci.setup.gas import CISDT_STAR

# At most so many occupied orbitals are active. Their triple excitations take about a minute to contract.
MOST_ACTIVE = 9
_SHAKE_UP = 2.0  # From this many times the first threshold, helium's ion is excited too.


def frozen_count(occupied: list[Orbital], photon: float) -> int:
    """Return how many orbitals the light hardly moves: the closed ones that are bound by over 3 Ip and 1.5 photons."""
    binding = -max(orbital.energy for orbital in occupied)
    return sum(orbital.closed and -orbital.energy > max(3 * binding, 1.5 * photon) for orbital in occupied)


def is_ours_to_choose(config: schema.Config) -> bool:
    """Return whether a config leaves its CI space to us. One that gives its whole grid gets CIS."""
    ci = config.ci
    return not (ci.space or ci.gas or ci.frozen or (config.basis and config.basis.is_whole))


def default_space(config: schema.Config, occupied: list[Orbital], photon: float, harmonic: float) -> dict[str, Any]:
    """Return the keys of the default CI space.

    `photon` is the highest energy that the light has, and `harmonic` the highest that is asked of the atom.

    The spaces were chosen by their agreement with the measured values of docs/validation.md, which are therefore a
    calibration.
    """
    ci, system, binding = config.ci, config.system, -max(orbital.energy for orbital in occupied)
    if not is_ours_to_choose(config):
        return {}
    electrons = sum(orbital.occupancy for orbital in occupied)
    measured = measured_threshold(system) and electrons > 1.5 and not ci.coefficient_screening
    values: dict[str, Any] = {"ion.thresholds": "measured"} if measured else {}
    frozen = frozen_count(occupied, photon)
    outer, closed = occupied[-1], all(orbital.closed for orbital in occupied) and system.geometry != "line"
    waves: tuple[int, ...]
    if closed and outer.l == 0 and len(occupied) == frozen + 1:
        values |= {"ci.space": CISDT_STAR, "ci.active": _virtuals(config, occupied, (0, 1, 2) if frozen else (0, 1))}
        if photon > _SHAKE_UP * binding:
            values["ci.channels"] = "all"
        else:  # The second level of an alkaline earth's ion lies low, and helium's does not.
            values["ci.channels"] = 2 if frozen else [outer.subshell]
    elif closed and outer.l == 1:
        # Koopmans' energies of inner shells lie a tenth above their thresholds.
        reached = [
            o for o in occupied if o.index_in_l + o.l == outer.index_in_l + 1 or -o.energy < 1.1 * max(photon, harmonic)
        ]
        while len(reached) > MOST_ACTIVE:
            reached = [orbital for orbital in reached if orbital.subshell != reached[0].subshell]
        # From argon on, the empty d subshell beside the valence shell does most. Neon's 2p has none, and relaxes.
        frozen, waves = len(occupied) - len(reached), (2,) if outer.index_in_l else (0, 1, 2)
        if any(orbital.l == 2 for orbital in reached):  # An active d subshell is correlated by f orbitals.
            waves += (3,)
        values |= {"ci.space": CISDT_STAR, "ci.active": _virtuals(config, occupied, waves), "ci.virtuals": "mp2"}
        values["ci.channels"] = list({orbital.subshell: None for orbital in reached[::-1]})
    if not values.get("ci.active") or ci.coefficient_screening:
        values = {key: value for key, value in values.items() if key == "ion.thresholds"} | {"ci.space": "CIS"}
    return values | ({"ci.frozen": [frozen]} if frozen else {})


def _virtuals(config: schema.Config, occupied: list[Orbital], waves: tuple[int, ...]) -> list[str]:
    """Return the label of the first empty subshell of each l in `waves` that the given basis holds."""
    basis = config.basis or schema.Basis()
    highest = min(math.inf if limit is None else limit for limit in (basis.l_max, basis.m_max, basis.l_minus_m))
    return [f"{len({o.index_in_l for o in occupied if o.l == l}) + l + 1}{LETTERS[l]}" for l in waves if l <= highest]
