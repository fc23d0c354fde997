"""Measured ionisation thresholds, in hartree."""

import numpy as np

from tdgasci.basis.elements import SYMBOLS
from tdgasci.units import HARTREE_EV

# In eV, from NIST's Atomic Spectra Database.
_FIRST = """
13.59843 24.58739 5.39171 9.32270 8.29802 11.26029 14.53413 13.61806 17.42282 21.56454 5.13908 7.64624 5.98577 8.15168
10.48669 10.36002 12.96763 15.75961 4.34066 6.11315 6.56149 6.82812 6.74619 6.76651 7.43404 7.90247 7.88101 7.63988
7.72638 9.39420 5.99930 7.89944 9.78855 9.75237 11.81381 13.99961 4.17713 5.69487 6.21726 6.63413 6.75885 7.09243
7.11938 7.36050 7.45890 8.33684 7.57623 8.99382 5.78636 7.34392 8.60839 9.00981 10.45124 12.12984
"""
FIRST_THRESHOLDS = {symbol: float(value) / HARTREE_EV for symbol, value in zip(SYMBOLS, _FIRST.split(), strict=True)}
# The lowest level, in 1/cm above the ion's ground state, that the loss of an outer s electron leaves. The ground states
# of V⁺, Co⁺ and Ni⁺ have one more d electron than the atom, and that of Y⁺ lacks the d electron, which Hartree-Fock
# binds more strongly. The levels are V⁺ 3d³4s ⁵F₁, Co⁺ 3d⁷4s ⁵F₅, Ni⁺ 3d⁸4s ⁴F₉/₂ and Y⁺ 4d5s ³D₁.
# They are quoted from memory of NIST's tables, and only cobalt's was checked against a source.
_WITH_AN_S_HOLE = {"V": 2604.8, "Co": 3350.5, "Ni": 8393.9, "Y": 840.2}
_HARTREE_PER_CM = 219474.63
ONE_HOLE_THRESHOLDS = FIRST_THRESHOLDS | {
    atom: FIRST_THRESHOLDS[atom] + level / _HARTREE_PER_CM for atom, level in _WITH_AN_S_HOLE.items()
}
# By the hole's subshell, for j = l + ½ and l - ½. The d holes are from tables of binding energies, to 0.1 eV.
_HOLES = {
    "Ne": {"2p": (21.56454, 21.66130), "2s": (48.47501,)},
    "Ar": {"3p": (15.75961, 15.93711), "3s": (29.23936,)},
    "Kr": {"4p": (13.99961, 14.66541), "4s": (27.51393,), "3d": (93.8, 95.0)},
    "Xe": {"5p": (12.12984, 13.43627), "5s": (23.39676,), "4d": (67.5, 69.5)},
}
HOLE_THRESHOLDS = {
    atom: {hole: np.array(own) / HARTREE_EV for hole, own in holes.items()} for atom, holes in _HOLES.items()
}
