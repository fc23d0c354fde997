"""How far each observable moves when one setting at a time is refined."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from tdgasci.basis.projected_orbitals import virtual_counts
from tdgasci.config.reader import read_config
from tdgasci.config.schema import Config
from tdgasci.errors import ConfigError
from tdgasci.io.csv_table import write_csv
from tdgasci.planning.orientations import is_averaged
from tdgasci.planning.placement import placed
from tdgasci.planning.plan import Plan, make_plan
from tdgasci.plots.series import draw_convergence
from tdgasci.setup.gas import CISDT_STAR
from tdgasci.workflow.launch import Launch
from tdgasci.workflow.outcomes import changes, curves, numbers
from tdgasci.workflow.series import Job, Series

Settings = dict[str, Any]  # The keys that a refinement changes. There are none if it has nothing to refine.
_NEXT_SPACE = {"SAE": "CIS", "CIS": "CISD", "CISD": "CISDT", "CISDT": "CISDTQ"}


def _box(plan: Plan, given: Config) -> Settings:
    """Make the box half as large again.

    The absorber and the photoelectrons' surface move out with the wall, and the screening radius grows too.
    """
    config, basis = plan.config, plan.config.basis
    if not (basis and basis.radius and basis.element_size):
        return {}
    more = basis.element_size * math.ceil(basis.radius / 2 / basis.element_size)
    settings = {"basis.radius": basis.radius + more}
    if config.ci.screening_radius:
        settings["ci.screening_radius"] = 1.5 * config.ci.screening_radius
    if config.absorber:
        settings["absorber.start"] = plan.system.absorber.start + more
    for name, observable in config.observables.items():
        if observable.requirements(0.0).far_surface and (radius := dict(observable)["radius"]):
            settings[f"{name}.radius"] = radius + more
    return settings


def _grid(plan: Plan, given: Config) -> Settings:
    """Add two points to each element. An automatic energy cutoff follows."""
    if not (basis := plan.config.basis):
        return {}
    automatic = plan.schedule and given.propagation.energy_cutoff == "auto"
    return {"basis.points": basis.points + 2} | ({"propagation.energy_cutoff": "auto"} if automatic else {})


def _l_max(plan: Plan, given: Config) -> Settings:
    """Raise l_max by a quarter, and widen the limits on m and the screening in l."""
    if not (basis := plan.config.basis) or basis.l_max is None or plan.config.system.geometry == "line":
        return {}
    l_max = basis.l_max + max(2 if plan.schedule else 1, basis.l_max // 4)
    transverse = plan.schedule and plan.schedule.laser.axes != basis.axis_numbers[2:]
    follows = basis.m_max == basis.l_max and (max(plan.recipe.layout.tiers) > 1 or transverse)
    wider: Settings = {} if basis.l_minus_m is None else {"basis.l_minus_m": _widened(basis.l_minus_m)}
    if basis.m_limits:
        wider["basis.m_limits"] = [basis.m_limits[0] - (l_max - basis.l_max), basis.m_limits[1] + l_max - basis.l_max]
    if transverse and plan.config.system.atom and basis.m_max:
        wider["basis.m_max"] = min(_widened(basis.m_max), l_max)
    if plan.config.system.molecule:  # Its orbitals' l is refined apart.
        follows = basis.m_max == basis.l_max
    elif plan.config.ci.screening_l:
        wider["ci.screening_l"] = plan.config.ci.screening_l + 4
    return {"basis.l_max": l_max} | wider | ({"basis.m_max": l_max} if follows else {})


def _widened(limit: int) -> int:
    """Return a limit on m that is a third wider, and at least 2 wider."""
    return limit + max(2, limit // 3)


def _cutoff(plan: Plan, given: Config) -> Settings:
    return {"propagation.energy_cutoff": 2 * plan.recipe.energy_cutoff} if plan.recipe.energy_cutoff else {}


def _tolerance(plan: Plan, given: Config) -> Settings:
    """Divide the tolerance by ten, and leave out nothing as negligible."""
    steps = plan.config.propagation
    if not plan.schedule:
        return {"ground_state.tolerance": plan.config.ground_state.tolerance / 10}
    settings = {"propagation.tolerance": plan.schedule.tolerance / 10}
    settings |= {"propagation.negligible": 0.0} if steps.negligible else {}
    return settings | ({"propagation.step": steps.step / 2} if steps.step else {})


def _orbitals(plan: Plan, given: Config) -> Settings:
    """Let a molecule's orbitals reach a quarter more l, and screen its integrals at a tenth of the threshold."""
    ci, basis = plan.config.ci, plan.config.basis
    assert ci.screening_l and basis and basis.l_max and basis.m_max
    l = ci.screening_l + max(2, ci.screening_l // 4)
    m = basis.m_max if basis.m_max < ci.screening_l else max(basis.m_max, l)
    return {
        "ci.screening_l": l,
        "ci.screening": ci.screening / 10,
        "basis.l_max": max(basis.l_max, l + 1),
        "basis.m_max": m,
    }


def _orientations(plan: Plan, given: Config) -> Settings:
    return {"system.orientation_points": (plan.config.system.orientation_points or 0) + 2}


def _space(plan: Plan, given: Config) -> Settings:
    """Add an active subshell to a space with one grid electron, and take the next order of excitation otherwise."""
    if plan.config.system.molecule:
        if plan.system.electrons == 1:
            return {}
        counts = virtual_counts(placed(plan.config).gaussians)
        more = int(counts[counts > len(plan.system.basis.listed) - plan.system.basis.occupied + 1][0])
        return {"ci.space": CISDT_STAR, "ci.active": [more], "ci.frozen": [len(plan.system.gas.frozen)]}
    space, basis, frozen = plan.config.ci.space or "", plan.system.basis, len(plan.system.gas.frozen)
    if plan.config.ci.gas:
        raise ConfigError("ci.gas", "tables have no next size. Scan over spaces of your own.")
    electrons = plan.system.electrons - 2 * frozen
    if space == CISDT_STAR:
        first = next(x for x in basis.atom.inner_orbitals if x[:3] not in {o[:3] for o in basis.listed})
        m_max = max(first.l, basis.on_grid.geometry.m_max)
        return {"ci.active": [*(plan.config.ci.active or ()), first.subshell], "basis.m_max": m_max}
    if electrons == 1 or space == "FCI" or (space, electrons) in (("CISD", 2), ("CISDT", 3)):
        return {}
    if plan.config.basis and re.match(r"CIS$|CAS", space):
        unlisted = basis.atom.inner_orbitals[len(basis.listed) :]
        added = sum(orbital[:2] == unlisted[0][:2] for orbital in unlisted)
        return {"ci.space": f"CAS*({electrons},{len(basis.listed) - frozen + added})"}
    return {"ci.space": _NEXT_SPACE.get(space, "FCI")}


def _channels(plan: Plan, given: Config) -> Settings:
    """Keep two more levels of a contracted ion."""
    channels = plan.config.ci.channels
    if isinstance(channels, list) and len({label[0] for label in channels}) > 1:
        raise ConfigError("ci.channels", "an inner hole lies above too many levels to add them. Scan over the holes.")
    count = len(channels) if isinstance(channels, list) else channels
    return {"ci.channels": count + 2} if isinstance(count, int) else {}


REFINEMENTS: dict[str, Callable[[Plan, Config], Settings]] = {
    "box": _box,
    "grid": _grid,
    "l_max": _l_max,
    "cutoff": _cutoff,
    "tolerance": _tolerance,
    "space": _space,
    "channels": _channels,
    "orbitals": _orbitals,
    "orientations": _orientations,
}


def chosen_refinements(only: Sequence[str], known: Sequence[str]) -> list[str]:
    """Return the names in `only`, and refuse any that is not known."""
    names = list(dict.fromkeys([only] if isinstance(only, str) else only))
    if not names or not set(names) <= set(known):
        raise ConfigError("--only", f"{', '.join(names)!r} names no refinements. Choose from: {', '.join(known)}.")
    return names


def described(settings: Settings) -> str:
    return ", ".join(
        f"{key} = {value:.6g}" if isinstance(value, float) else f"{key} = {value}" for key, value in settings.items()
    )


def run_refinements(
    given: Config, only: Sequence[str] | None, launch: Launch, out: Path | None
) -> list[dict[str, Any]]:
    """Run a config and each of its refinements, and return the rows of converge.csv.

    A refinement that does not apply, or does not fit, is reported as skipped.
    """
    names = list(REFINEMENTS) if only is None else chosen_refinements(only, list(REFINEMENTS))
    plans = {"base": launch.resumed(make_plan(given), out and out / "base")}
    launch.require_room(plans["base"])
    base_config = plans["base"].config
    applies = {"orbitals": bool(base_config.system.molecule), "orientations": is_averaged(base_config)}
    if only is None:
        names = [name for name in names if applies.get(name, name != "channels" or base_config.ci.channels)]
    resolved = plans["base"].config.as_dict()
    resolved["pulse"] = [pulse.as_keys() for pulse in given.pulse]
    resolved["system"] |= {"potential": given.system.potential} if given.system.potential else {}
    rows: dict[str, dict[str, Any]] = {
        name: {"refinement": name, "settings": "", "skipped": ""} for name in ["base", *names]
    }
    for name in names:
        try:
            if not applies.get(name, True) or not (settings := REFINEMENTS[name](plans["base"], given)):
                rows[name]["skipped"] = "there is nothing to refine."
                continue
            rows[name]["settings"] = described(settings)
            launch.require_room(plan := make_plan(read_config(resolved, settings)))
            plans[name] = plan
        except ConfigError as error:
            rows[name]["skipped"] = str(error)

    order = list(plans)
    jobs = [
        Job(name, rows[name]["settings"] or "as given", out and out / name, plan.given, None, plan.automatic)
        for name, plan in plans.items()
    ]
    series, results = Series(launch, jobs), {}
    with closing(series.results()) as finished:
        for number, result in finished:
            results[order[number]] = result
            for name in results.keys() if "base" in results else ():
                base = results["base"]
                moved = numbers(base) | dict.fromkeys(curves(base)) if name == "base" else changes(base, results[name])
                rows[name] |= moved | {"warnings": results[name].summary["warnings"]}
            if out and "base" in results:  # The table grows with each run, since the last may take long.
                write_csv([row for row in rows.values() if row["skipped"] or "warnings" in row], out / "converge.csv")
    series.raise_failures([row for row in rows.values() if row["skipped"] or "warnings" in row])
    if out and launch.figures:
        draw_convergence({name: changes(results["base"], results[name]) for name in order[1:]}, out / "converge.png")
    return list(rows.values())
