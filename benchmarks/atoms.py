"""Stationary states of atoms beside published values, and helium's active orbitals: `python -m benchmarks.atoms`.

The published values were read in transcriptions and in other programs' outputs, not in the journals.
"""

from typing import Any

import tdgasci

STATES = tdgasci.example("helium_states")
HELIUM_EXACT = -2.903724377  # Variational tables, as are the excited states below.
PARTIAL_WAVE_LIMITS = {0: -2.879028767, 1: -2.90051622, 2: -2.902766775}  # Carroll et al. 1979; Froese Fischer 1990.


def _energy(atom: str, basis: dict[str, Any], **ci: Any) -> float:
    config = {"system": {"atom": atom}, "basis": basis, "ci": ci, "ground_state": {"tolerance": 1e-6}}
    return tdgasci.run(config).summary["ground_state_energy"]


def _row(name: str, ours: float, published: float) -> None:
    print(f"| {name} | {ours:.8f} | {published} | {ours - published:.1e} |", flush=True)


def published_values() -> None:
    print("| Quantity | tdgasci | Published | Difference |\n|---|---|---|---|")
    for l, limit in PARTIAL_WAVE_LIMITS.items():
        basis = {"radius": 10, "inner_radius": 4, "element_size": 0.5, "points": 10, "l_max": l, "m_max": l}
        _row(f"He full CI, `l_max` = {l}", _energy("He", basis, space="FCI"), limit)
    singlets = tdgasci.run(STATES)
    _row("He 2¹S", singlets["states/energy"][1], -2.145974046)
    _row("He 2¹P", singlets["states/energy"][2], -2.123843086)
    triplet = tdgasci.run(STATES, overrides={"system.multiplicity": 3, "states.count": 1})
    _row("He 2³S", triplet["states/energy"][0], -2.175229378)
    _row("He 1¹S → 2¹P oscillator strength", singlets["states/oscillator_strength"][2], 0.2761647)  # Drake 1996.
    basis = {"radius": 40, "inner_radius": 40, "boundaries": [0, 0.5, 1.5, 4], "element_size": 4, "points": 12}
    lithium = tdgasci.check({"system": {"atom": "Li"}, "basis": basis | {"l_max": 0}})
    _row("Li restricted open-shell Hartree-Fock", lithium["hf_energy"], -7.43272693073)  # Numerical Hartree-Fock.


def active_orbitals() -> None:
    basis = {"radius": 14, "inner_radius": 8, "boundaries": [0, 1, 2], "element_size": 2, "l_max": 3, "m_max": 2}
    names = ("natural", "pseudo", "hf")
    reference = _energy("He", basis, space="CAS*(2,1)")
    print(f"| k | {' | '.join(f'`{name}`' for name in names)} |\n|---|---|---|---|")
    for k in (1, 2, 5, 6, 9, 14):
        energies = [_energy("He", basis, space=f"CAS*(2,{k})", virtuals=name) for name in names]
        cells = [f"{energy:.6f} ({(energy - reference) / (HELIUM_EXACT - reference):.0%})" for energy in energies]
        print(f"| {k} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    published_values()
    print()
    active_orbitals()
