"""The study, part by part, as one report of plain numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

from tdgasci.config.examples import example_path
from tdgasci.config.reader import read_config
from tdgasci.errors import ConfigError
from tdgasci.paper.counts import products, regular_tally, screened_tallies
from tdgasci.paper.engine import coefficients, sigma_cost
from tdgasci.planning.memory import estimated_memory
from tdgasci.planning.plan import Plan, make_plan
from tdgasci.runtime.memory import available_bytes, require_bytes
from tdgasci.runtime.progress import stage
from tdgasci.stationary.sector import Sector, Stationary

FORMAT_VERSION = 1
STUDY_FILE = "study.json"
RADII = (6, 8, 10, 14, 20, 30, 40, 50, 60, 70, 80, 90, 100, 120, 150)
SPACES = {"CISD": (2, 150), "CISDT": (3, 40), "CISDTQ": (4, 20)}  # The excitation level, and the paper's largest box.
THRESHOLDS = {"1e-14": 1e-14, "1e-10": 1e-10, "1e-6": 1e-6}
_SMALL_BOX = 40  # Energies and fits end at this radius, as the paper's do.
_MOST_TIMED = 40_000_000  # σ is timed only in spaces of up to so many determinants.
_EDGES = 10.0 ** np.arange(-14, 1, 2)
_TOLERANCE = 1e-10

Row = dict[str, Any]


def check_study(max_radius: float, points: int) -> None:
    if not max_radius >= RADII[3]:
        raise ConfigError("--max-radius", f"a fit needs four boxes. Raise it to at least {RADII[3]}.")
    if points not in range(3, 13):
        raise ConfigError("--points", "must be a whole number from 3 to 12. The paper has 10.")
    require_bytes(24 * _beryllium(RADII[0], points).system.basis.size ** 4, "--points", "Lower it.")


def run_study(max_radius: float, points: int, *, timing: bool, progress: bool) -> dict[str, Any]:
    radii = [radius for radius in RADII if radius <= max_radius]
    small = [radius for radius in radii if radius <= _SMALL_BOX]
    counts: list[Row] = []
    states: list[Row] = []
    with stage("counts", visible=progress) as update:
        for done, radius in enumerate(radii, start=1):
            counts += _counts(radius, points, timing=timing)
            update(done / len(radii), f"{radius} bohr")
    with stage("ground states", visible=progress) as update:
        for done, radius in enumerate(small, start=1):
            states.append(_ground_states(radius, points))
            update(done / len(small), f"{radius} bohr")
    with stage("rotated basis", visible=progress):
        elementwise = _elementwise_energies(points)
    return {
        "format_version": FORMAT_VERSION,
        "points": points,
        "counts": sorted(counts, key=lambda row: SPACES[row["space"]]),
        "fits": {space: _fits([row for row in counts if row["space"] == space]) for space in SPACES},
        "ground_states": states,
        "elementwise_energies": elementwise,
    }


def _beryllium(radius: int, points: int, space: str = "CISD", threshold: float = 1e-14) -> Plan:
    overrides = {"basis.radius": radius, "basis.points": points, "ci.space": space, "ci.screening": threshold}
    return make_plan(read_config(example_path("beryllium_cisd"), overrides | {"ci.virtuals": "hf"}))


def _counts(radius: int, points: int, *, timing: bool) -> Iterator[Row]:
    plans = {space: _beryllium(radius, points, space) for space, (_, largest) in SPACES.items() if radius <= largest}
    basis = plans["CISD"].system.basis.atom
    tallies = {"regular": regular_tally(basis)}
    tallies |= zip(("radial", *THRESHOLDS), screened_tallies(basis, (0, *THRESHOLDS.values())), strict=True)
    for space, plan in plans.items():
        fits = plan.system.space.size <= _MOST_TIMED and estimated_memory(plan) <= available_bytes()
        ours, seconds = sigma_cost(plan.system, timed=timing and fits)
        operations = {name: 2 * products(tally, basis, SPACES[space][0]) for name, tally in tallies.items()}
        yield {
            "space": space,
            "radius": radius,
            "orbitals": basis.size,
            "determinants": plan.system.space.size,
            "integrals": {name: int(tally.integrals.sum()) for name, tally in tallies.items()},
            "operations": operations | {"tdgasci": ours},
            "sigma_seconds": seconds,
        }


def power_law(radii: np.ndarray, values: np.ndarray) -> dict[str, float]:
    """Return the unweighted least-squares fit of c·R^d + e, with the standard error of d."""
    x, y = radii / radii[-1], values / values[-1]
    slope = np.log(y[-2]) / np.log(x[-2])
    (c, d, e), covariance = curve_fit(lambda x, c, d, e: c * x**d + e, x, y, (1, max(slope, 1), 0), maxfev=10_000)
    fit = {"c": c * values[-1] / radii[-1] ** d, "d": d, "e": e * values[-1], "d_error": np.sqrt(covariance[1, 1])}
    return {name: float(value) for name, value in fit.items()}


def _fits(rows: list[Row]) -> dict[str, dict[str, float]]:
    rows = [row for row in rows if row["radius"] <= _SMALL_BOX]
    radii = np.array([row["radius"] for row in rows], dtype=float)
    return {
        name: power_law(radii, np.array([row["operations"][name] for row in rows], dtype=float))
        for name in rows[0]["operations"]
    }


def _lowest(plan: Plan) -> Stationary:
    return Sector(plan.system, plan.system.layout()).lowest("davidson", _TOLERANCE)


def _ground_states(radius: int, points: int) -> Row:
    """Return the CISD energy and a histogram of the coefficients at each threshold. histogram[k] counts those from
    edges[k - 1] up to edges[k], and the first bin starts at 0.
    """
    energies, histograms = {}, {}
    for name, threshold in THRESHOLDS.items():
        plan = _beryllium(radius, points, threshold=threshold)
        state = _lowest(plan)
        above = np.histogram(coefficients(state), _EDGES)[0].tolist()
        energies[name], histograms[name] = state.energy, [plan.system.space.size - sum(above), *above]
    return {"radius": radius, "energy": energies, "edges": _EDGES.tolist(), "histogram": histograms}


def _elementwise_energies(points: int) -> Row:
    """Return the energies with integrals screened one by one, as the paper does.

    Only in the smallest box do they fit in memory.
    """
    molecule = _beryllium(RADII[0], points).system.integrals()
    configs = {name: read_config({"ci": {"space": "CISD", "screening": value}}) for name, value in THRESHOLDS.items()}
    return {"radius": RADII[0], "energy": {n: _lowest(make_plan(c, molecule)).energy for n, c in configs.items()}}
