"""The search for the best pulse within bounds.

Every evaluation is kept, so a search that resumes replays them at once.
"""

import json
import tomllib
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from scipy.optimize import minimize

from tdgasci.config.reader import read_config
from tdgasci.config.schema import Config
from tdgasci.control.gradient import differentiate, quadrature
from tdgasci.control.keys import Key, read_key
from tdgasci.control.objectives import objective_warnings, read_objective
from tdgasci.errors import ConfigError
from tdgasci.io.csv_table import write_csv
from tdgasci.io.files import alone_in, require_absent, write_text
from tdgasci.planning.fields import build_laser
from tdgasci.planning.plan import make_plan, shared_choices
from tdgasci.plots.series import draw_optimization
from tdgasci.runtime.monitor import Monitor
from tdgasci.runtime.progress import say
from tdgasci.stationary.prepared import Prepared
from tdgasci.workflow.identity import difference, flattened
from tdgasci.workflow.launch import Launch

HISTORY_FILE = "optimize.json"
_FORMAT_VERSION = 1
_SAME_FLUENCE = 1e-3  # A pulse whose fluence differs from the first by less than this share counts as having the same.


def fluence(config: Config) -> float:
    """Return ∫E² dt of a config's pulses, in atomic units."""
    field = build_laser(config)[1].field
    times, weights = quadrature(field.x)
    return float(weights @ np.sum(field(times) ** 2, axis=1))


class Search:
    """A search over some keys of the pulses, each of which is scaled to run from 0 to 1 between its bounds.

    The logarithm of the objective is minimised, or its negative.
    """

    def __init__(self, given: Config) -> None:
        if not given.optimize:
            raise ConfigError(
                "optimize", "is missing. Add the section, with an objective and bounds; see docs/gradients.md."
            )
        self.given, self.settings, plan = given, given.optimize, make_plan(given)
        self.objective = read_objective(self.settings.objective, plan, "optimize.objective")
        assert plan.schedule
        self.keys = {name: read_key(name, given, plan.schedule.laser) for name in self.settings.bounds}
        self.ends = np.array([self._ends(name, key) for name, key in self.keys.items()]).T
        self.start = (np.array([key.value(given) for key in self.keys.values()]) - self.ends[0]) / np.ptp(
            self.ends, axis=0
        )
        corners = [np.where(moved, side, self.start) for side in (0, 1) for moved in [*np.eye(len(self.keys)), 1]]
        self.choices = shared_choices([given, *map(self.config, corners)])
        self.history: list[dict[str, Any]] = []
        self.prepared: Prepared | None = None

    def _ends(self, name: str, key: Key) -> list[float]:
        """Return a key's two bounds in atomic units."""
        source = {"pulse": [pulse.as_keys() for pulse in key.set(self.given, key.value(self.given)).pulse]}
        low, high = (key.value(read_config(source, {name: end})) for end in self.settings.bounds[name])
        if not low <= key.value(self.given) <= high or low == high or (key.name == "intensity" and not low):
            raise ConfigError(
                f"optimize.bounds.{name}",
                "must rise, hold the config's own value, and keep an intensity above 0. Change them.",
            )
        return [low, high]

    def config(self, x: np.ndarray) -> Config:
        config = self.given
        for key, value in zip(self.keys.values(), self.ends[0] + x * np.ptp(self.ends, axis=0), strict=True):
            config = key.set(config, value)
        return config

    def run(self, launch: Launch, out: Path | None) -> dict[str, Any]:
        launch.require_room(make_plan(self.given, choices=self.choices))
        with alone_in(out) if out else nullcontext():
            if out and launch.resume and (out / HISTORY_FILE).exists():
                self._recall(out / HISTORY_FILE)
            elif out and not launch.overwrite:
                require_absent(out, [HISTORY_FILE, "best.toml"])
            initial = fluence(self.given)
            same = {"type": "eq", "fun": lambda x: fluence(self.config(x)) / initial - 1}
            bounds = [(0, 1)] * len(self.keys)
            found = minimize(
                lambda x: self._evaluate(x, launch, out),
                self.start,
                jac=True,
                method="SLSQP" if self.settings.fixed_fluence else "L-BFGS-B",
                bounds=bounds,
                constraints=[same] if self.settings.fixed_fluence else [],
                options={"maxiter": self.settings.iterations, "ftol": 1e-4},
            )
            if self.settings.fixed_fluence and abs(fluence(self.config(found.x)) / initial - 1) >= _SAME_FLUENCE:
                # SLSQP meets its constraint only as it converges, so take the allowed point nearest to its last.
                nearest = minimize(lambda x: np.sum((x - found.x) ** 2), found.x, bounds=bounds, constraints=same)
                self._evaluate(nearest.x, launch, out)
            return self._report(launch, out) | {"converged": bool(found.success)}

    def _recall(self, path: Path) -> None:
        """Take up the evaluations of an earlier search with the same config."""
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            version, config, self.history = (stored[name] for name in ("format_version", "config", "history"))
        except (ValueError, KeyError, TypeError):
            raise ConfigError("--resume", f"{path} is damaged. Start again with --overwrite alone.") from None
        if version > _FORMAT_VERSION:
            raise ConfigError("--resume", f"{path} has format_version {version}. Upgrade tdgasci.")
        then, now = (
            {"config": version | {"search": version["optimize"] | {"iterations": 0}}}
            for version in (config, self.given.as_dict())
        )
        if changed := difference(then, now):
            raise ConfigError(
                changed[0].replace("search", "optimize"),
                f"{changed[1]}, so the search cannot be resumed. Change it back, or use another --out.",
            )
        # The evaluations so far were made in the basis of the best config, and automatic choices may have changed.
        with suppress(OSError, ValueError):
            best = tomllib.loads(path.with_name("best.toml").read_text(encoding="utf-8"))
            stored = {key: value for key, value in flattened(best) if key.startswith(("basis", "absorber", "ci"))}
            if self.choices:  # The keys of the basis go together, so one that was not stored is left out.
                others = {key: stored.get(key, x) for key, x in self.choices.items() if not key.startswith("basis")}
                self.choices = others | {key: value for key, value in stored.items() if key.startswith("basis")}

    def _evaluate(self, x: np.ndarray, launch: Launch, out: Path | None) -> tuple[float, np.ndarray]:
        """Return what is minimised at the point x, and its gradient."""
        if not (row := next((row for row in self.history if np.allclose(row["x"], x, rtol=0, atol=1e-9)), None)):
            plan = make_plan(config := self.config(x), choices=self.choices)
            value, slopes, self.prepared = differentiate(
                plan, self.objective, self.keys, Monitor(visible=launch.progress), self.prepared
            )
            row = {"x": x.tolist(), "value": value, "gradient": list(slopes.values()), "fluence": fluence(config)}
            self.history.append(row)
            if launch.progress:
                say(f"evaluation {len(self.history)}: {value:.6g}, from {self.history[0]['value']:.6g}")
            if out:
                content = {"format_version": _FORMAT_VERSION, "config": self.given.as_dict(), "history": self.history}
                write_text(out / HISTORY_FILE, json.dumps(content))
                self._report(launch, out)
        sign, value = -1 if self.settings.goal == "maximize" else 1, max(row["value"], 1e-300)
        return sign * np.log(value), sign * np.array(row["gradient"]) * np.ptp(self.ends, axis=0) / value

    def _report(self, launch: Launch, out: Path | None) -> dict[str, Any]:
        first = self.history[0]
        allowed = [
            row
            for row in self.history
            if not self.settings.fixed_fluence or abs(row["fluence"] / first["fluence"] - 1) < _SAME_FLUENCE
        ]
        best = (max if self.settings.goal == "maximize" else min)(allowed, key=lambda row: row["value"])
        plan = make_plan((config := self.config(np.array(best["x"]))).with_keys(optimize=None), choices=self.choices)

        def values(row: dict[str, Any]) -> dict[str, float]:
            return {name: key.value(self.config(np.array(row["x"]))) for name, key in self.keys.items()}

        if out:
            write_text(out / "best.toml", tomli_w.dumps(plan.config.as_dict()))
            write_csv(
                [values(row) | {name: row[name] for name in ("value", "fluence")} for row in self.history],
                out / "optimize.csv",
            )
        if out and launch.figures:
            lasers = {"Start": build_laser(self.given)[1], "Best": build_laser(config)[1]}
            draw_optimization(
                [row["value"] for row in self.history], self.settings.objective, lasers, out / "optimize.png"
            )
        report = {
            "objective": self.settings.objective,
            "initial": first["value"],
            "best": best["value"],
            "keys": values(best),
        }
        return report | {
            "evaluations": len(self.history),
            "config": plan.config.as_dict(),
            "warnings": [*plan.warnings, *objective_warnings(self.objective, plan)],
        }
