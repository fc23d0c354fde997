"""Ionisation thresholds and Auger widths, in hartree. `data/elements.toml` has the values and their sources."""

import numpy as np

from tdgasci.basis.elements import ELEMENTS, ground_configuration
from tdgasci.units import HARTREE_EV, UNITS

# For each noble gas and each subshell, the thresholds of its hole with j = l + ½ and l - ½.
HOLE_THRESHOLDS = {
    symbol: {hole: np.array(energies) / HARTREE_EV for hole, energies in element["holes_ev"].items()}
    for symbol, element in ELEMENTS.items()
    if "holes_ev" in element
}


def first_threshold(symbol: str, charge: int) -> float | None:
    """Return the ionisation energy of an atom or an ion, or None if we have none."""
    element = ELEMENTS[symbol]
    energy = element.get("ions_ev", {}).get(str(charge)) if charge else element["ionization_ev"]
    return energy and energy / HARTREE_EV


def one_hole_threshold(symbol: str, charge: int) -> float | None:
    """Return the lowest threshold that the loss of one electron reaches, with the others left in their subshells.

    It lies above the first for V, Co and Ni, whose ions have one more d electron than the atom, and for Y, whose ion
    lacks the d electron. For other such atoms and ions we have no value, and return None.
    """
    element = ELEMENTS[symbol]
    if not (first := first_threshold(symbol, charge)):
        return None
    if not charge and "s_hole_per_cm" in element:
        return first + element["s_hole_per_cm"] * UNITS["frequency"]["1/cm"]
    before, after = (
        {s.label: s.electrons for s in ground_configuration(element["z"], q)} for q in (charge, charge + 1)
    )
    return first if all(count <= before.get(label, 0) for label, count in after.items()) else None


def auger_widths(symbol: str) -> dict[str, float]:
    """Return the published widths of an element's inner holes, by their subshell."""
    return {hole: width / HARTREE_EV for hole, width in ELEMENTS[symbol].get("widths_ev", {}).items()}
