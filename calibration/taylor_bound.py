"""Scan κ and the phase slack of `propagators/polynomials.py`: `python -m calibration.taylor_bound`.

The two numbers shape the bound to which a Taylor step's polynomial is fitted. A looser bound may allow longer stable
steps, but the accuracy then asks for shorter ones. The table gives the σ calls that a unit of time takes, for each
hartree of the spectrum, at the best step that is both stable and accurate. It is the mean over some typical spectra.
"""

from unittest import mock

import numpy as np

from tdgasci.propagators import polynomials
from tdgasci.propagators.spectrum import SpectralBounds
from tdgasci.propagators.stepping import ROUND_OFF, accurate_step

KAPPAS = (5e-12, 5e-11, 5e-10, 5e-9, 5e-8)
SLACKS = (1, 3, 10, 30, 100)
SIGNAL, DURATION, ERROR = 3.0, 500.0, 1e-2  # The fastest photon of a laboratory job, its length, and the error allowed.
# These spectra are like those of a softened grid with an absorbing potential, of one with complex scaling, and of a
# plain grid.
SPECTRA = (
    SpectralBounds(4, 30, 0.6),
    SpectralBounds(1, 40, 2, tip=8 - 8j),
    SpectralBounds(5, 120, 1),
)


def cost(kappa: float, slack: float) -> float:
    costs = []
    accurate = accurate_step(polynomials.ORDER, (slack + 2) * kappa, SIGNAL, DURATION, ERROR)
    with mock.patch.multiple(polynomials, _KAPPA=kappa, _PHASE_SLACK=slack):
        polynomials._cheapest.cache_clear()
        for spectrum in SPECTRA:
            schemes = polynomials.TaylorSchemes(spectrum, ROUND_OFF)
            step = min(schemes.longest, accurate)
            costs.append(schemes.cheapest(step).stages / step / (spectrum.below + spectrum.above))
    polynomials._cheapest.cache_clear()
    return float(np.mean(costs))


if __name__ == "__main__":
    print(f"In use: κ = {polynomials._KAPPA:g}, with a slack of {polynomials._PHASE_SLACK}.\n")
    print(f"| κ | {' | '.join(f'Slack {slack}' for slack in SLACKS)} |\n" + "|---" * (1 + len(SLACKS)) + "|")
    for kappa in KAPPAS:
        print(f"| {kappa:g} | {' | '.join(f'{cost(kappa, slack):.3f}' for slack in SLACKS)} |", flush=True)
