"""Measured ionisation thresholds, in hartree. `data/elements.toml` has the values and their sources."""

import numpy as np

from tdgasci.basis.elements import ELEMENTS
from tdgasci.units import HARTREE_EV, UNITS

FIRST_THRESHOLDS = {symbol: element["ionization_ev"] / HARTREE_EV for symbol, element in ELEMENTS.items()}

# The lowest threshold that the loss of one electron reaches, with the others left in their subshells. It lies above the
# first for V, Co and Ni, whose ions have one more d electron than the atom, and for Y, whose ion lacks the d electron.
ONE_HOLE_THRESHOLDS = {
    symbol: FIRST_THRESHOLDS[symbol] + element.get("s_hole_per_cm", 0) * UNITS["frequency"]["1/cm"]
    for symbol, element in ELEMENTS.items()
}

# For each noble gas and each subshell, the thresholds of its hole with j = l + ½ and l - ½.
HOLE_THRESHOLDS = {
    symbol: {hole: np.array(energies) / HARTREE_EV for hole, energies in element["holes_ev"].items()}
    for symbol, element in ELEMENTS.items()
    if "holes_ev" in element
}
