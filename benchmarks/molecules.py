"""Screening in a hydrogen chain, and σ on dense integrals beside PySCF's: `python -m benchmarks.molecules`."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf import ci, fci, gto, lo, scf

import tdgasci
from tdgasci.config.reader import read_config
from tdgasci.planning.plan import make_plan
from tdgasci.runtime.devices import computing_on
from tdgasci.workflow.bench import bench

WATER = "O 0 0 0.1; H 0.1 0.76 -0.47; H 0 -0.7 -0.5"  # Bent out of symmetry, so that no integral vanishes.
_THRESHOLD = 1e-6


def _mean_field(atoms: Any, basis: str) -> Any:
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, max_memory=12_000)).run()


def _chain(length: int) -> list[tuple[str, tuple[float, float, float]]]:
    """Molecules 0.74 Å long and 1.3 Å apart."""
    return [("H", (0, 0, 2.04 * (k // 2) + 0.74 * (k % 2))) for k in range(length)]


def _bench(molecule: tdgasci.Molecule, **space: Any) -> dict[str, Any]:
    with computing_on("cpu"):
        return bench(make_plan(read_config({"ci": space}), molecule), 0.0, by_class=False)


def _seconds(call: Callable[[], Any]) -> float:
    call()
    times: list[float] = []
    while len(times) < 3 or sum(times) < 1.5:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def chains() -> None:
    print("| Atoms | Integrals kept, canonical | Localised | Products kept | σ time | Error (hartree) |")
    print("|---" * 6 + "|")
    for length in (8, 16, 24, 32):
        mean_field = _mean_field(_chain(length), "sto-3g")
        local = [lo.PM(mean_field.mol, part).kernel() for part in np.split(mean_field.mo_coeff, 2, axis=1)]
        canonical, localised = (tdgasci.from_pyscf(mean_field, orbitals=own) for own in (None, np.hstack(local)))
        kept = [np.mean(abs(molecule.two_electron) >= _THRESHOLD) for molecule in (canonical, localised)]
        whole, screened = (_bench(localised, space="CISD", screening=threshold) for threshold in (0, _THRESHOLD))
        energies = [
            tdgasci.run(
                {"ci": {"space": "CISD", "screening": threshold}, "ground_state": {"tolerance": 1e-6}},
                molecule=localised,
            ).summary["ground_state_energy"]
            for threshold in (0, _THRESHOLD)
        ]
        products = 1 - screened["screening"]["removed"] / screened["screening"]["entries"]
        print(
            f"| {length} | {kept[0]:.1%} | {kept[1]:.1%} | {products:.1%} "
            f"| {screened['sigma_seconds'] / whole['sigma_seconds']:.2f} | {energies[1] - energies[0]:.1e} |",
            flush=True,
        )


def _pyscf_cisd(mean_field: Any, molecule: tdgasci.Molecule) -> float:
    solver = ci.CISD(mean_field)
    eris, vector = solver.ao2mo(), np.random.default_rng(0).standard_normal(solver.vector_size())
    return _seconds(lambda: solver.contract(vector, eris))


def _pyscf_fci(mean_field: Any, molecule: tdgasci.Molecule) -> float:
    """The singlet solver, which uses the α ↔ β symmetry as tdgasci does."""
    size, electrons = len(molecule.one_electron), mean_field.mol.nelec
    operator = fci.direct_spin0.absorb_h1e(molecule.one_electron, molecule.two_electron, size, electrons, 0.5)
    links = fci.cistring.gen_linkstr_index_trilidx(range(size), electrons[0])
    vector = np.random.default_rng(0).standard_normal((len(links),) * 2)
    vector += vector.T.copy()
    return _seconds(lambda: fci.direct_spin0.contract_2e(operator, vector, size, electrons, links))


def dense_integrals() -> None:
    print("| Job | Orbitals | Determinants | σ | PySCF | Ratio |\n" + "|---" * 6 + "|")
    for name, atoms, basis, space in (
        ("Water, cc-pVDZ", WATER, "cc-pvdz", "CISD"),
        ("Water, cc-pVTZ", WATER, "cc-pvtz", "CISD"),
        ("H₃₂, STO-3G", _chain(32), "sto-3g", "CISD"),
        ("H₄, cc-pVDZ", _chain(4), "cc-pvdz", "FCI"),
        ("H₁₀, STO-3G", _chain(10), "sto-3g", "FCI"),
        ("H₁₂, STO-3G", _chain(12), "sto-3g", "FCI"),
        ("Water, 6-31G", WATER, "6-31g", "FCI"),
    ):
        mean_field = _mean_field(atoms, basis)
        molecule = tdgasci.from_pyscf(mean_field)
        ours = _bench(molecule, space=space, screening=0)
        peer = (_pyscf_cisd if space == "CISD" else _pyscf_fci)(mean_field, molecule)
        print(
            f"| {name}, {space} | {ours['orbitals']} | {ours['determinants']:,} | {1e3 * ours['sigma_seconds']:.3g} ms "
            f"| {1e3 * peer:.3g} ms | {ours['sigma_seconds'] / peer:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    dense_integrals()
    print()
    chains()
