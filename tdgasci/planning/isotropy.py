"""Whether an atom's job singles out the z axis by anything but its light. If not, m may be counted about any axis."""

from collections.abc import Sequence

from tdgasci.basis.elements import LETTERS, hund_l
from tdgasci.basis.orbitals import Orbital
from tdgasci.config import schema
from tdgasci.planning.reference import subshells_of


def key_that_needs_z(config: schema.Config, occupied: Sequence[Orbital]) -> str | None:
    """Return a key whose meaning or whose results name an m about z, or None.

    `occupied` holds the reference's orbitals, lowest first.
    """
    ci, ionization = config.ci, dict(config.observables.get("ionization") or {})
    counts = [selector for selector in ci.frozen if isinstance(selector, int)]
    ends = {0, len(occupied), *(k for k in range(1, len(occupied)) if occupied[k].subshell != occupied[k - 1].subshell)}
    reasons = {
        "system.geometry": config.system.geometry == "line",
        "system.m_l": hund_l(subshells_of(config.system)),
        "states": config.states,
        "ci.gas": ci.gas,
        "ci.space": (ci.space == "SAE" and occupied[-1].l) or (ci.space or "").startswith("CAS"),
        "ci.active": not _are_subshells(ci.active or ()),
        "ci.frozen": not (sum(counts) in ends if len(counts) == len(ci.frozen) else _are_subshells(ci.frozen)),
        "ionization.holes": ionization.get("holes"),
        "photoionization": "photoionization" in config.observables,
        "electron_pairs": "electron_pairs" in config.observables,
    }
    return next((key for key, applies in reasons.items() if applies), None)


def _are_subshells(selectors: Sequence[int | str]) -> bool:
    """Return whether each selector is a label with every m, such as "2p"."""
    return all(isinstance(selector, str) and selector[-1:] in LETTERS for selector in selectors)
