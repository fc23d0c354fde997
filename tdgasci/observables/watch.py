"""Signs that the basis was too small for what happened in it. Each warning names the key to change."""

from typing import Any, Self

import numpy as np
from jax import Array

from tdgasci.observables.base import Context, Experiment, Observable, Record, Recorder
from tdgasci.runtime.monitor import Findings
from tdgasci.runtime.progress import Update
from tdgasci.runtime.sharding import opened, put
from tdgasci.runtime.vectors import compiled_unless_small, dot, without
from tdgasci.sigma.kernels import CiVector
from tdgasci.systems.atom import Atom

_LOOKS = 400  # The state is looked at about so many times in a run.
_FAINTEST = 1e-10  # Excitation below this is not worth a warning.
# The four limits from here on are empirical shares of the probability that has left the ground state.
_IN_THE_TOP_WAVE = 2e-3
_AT_THE_EDGE = 1e-2
_AT_A_BARE_WALL = 1e-3
_THROUGH_THE_ABSORBER = 3e-2
# For each limit on m, its name in the summary and the share at that limit that gets a warning.
_EDGES = {
    "l_minus_m": ("out_of_plane", _AT_THE_EDGE),
    "m_limits": ("counter_rotating", _IN_THE_TOP_WAVE),
    "m_max": ("off_the_axis", _IN_THE_TOP_WAVE),
}
_ATOM_SIZE = 3.0  # A kick is taken to act out to so many bohr.
_NEAR = 8.0  # The last partial wave is watched out to at least so many bohr.

# A region: for each tier and each of its electrons, the weight of each CI row and of each point.
Weights = dict[int, list[tuple[np.ndarray, np.ndarray]]]


@compiled_unless_small
def _look(regions: dict[str, Weights], ground: CiVector, psi: CiVector) -> dict[str, Array]:
    """Return the electrons in each region, in the part of the state that is not the ground state."""
    excited = opened(without(psi, ground))
    found: dict[str, Any] = {"excited": dot(excited, excited)}
    for name, weights in regions.items():
        found[name] = 0.0
        for n, electrons in weights.items():
            for axis, (rows, points) in enumerate(electrons, start=2):
                density = (excited[n] ** 2).sum(axis=tuple(k for k in range(1, n + 2) if k != axis))
                found[name] += rows @ density @ points
    return found


class Watch(Observable):
    """The shares of the excitation in the last partial waves and at the end of the box."""

    @classmethod
    def by_default(cls, context: Context) -> Self | None:
        return cls() if context.system.space.most_on_the_grid else None

    def recorder(self, experiment: Experiment) -> Recorder:
        prepared, schedule = experiment.prepared, experiment.schedule
        layout, laser, last = prepared.layout, schedule.laser, len(schedule.times) - 1
        geometry, grid = layout.geometry, layout.geometry.grid
        stride = max(len(schedule.times) // _LOOKS, 1)
        # A field couples l to l + 1 with the amplitude A·r, so a weak one needs nothing above the waves it fills.
        coupled = (
            np.minimum(np.linalg.norm(laser.bound("velocity")) * grid.r + laser.total_impulse * _ATOM_SIZE, 1) ** 2
        )
        # Waves that are missing far out do little to the atom, and matter only to the electron's own spectrum.
        reach = max(0.4 * schedule.demands.excursion, _NEAR)
        if experiment.requirements.far_waves:
            reach = 0.6 * min(prepared.system.absorber.start, grid.radius)
        coupled *= grid.r < reach
        l, m, (l_max, m_max, band, limits) = geometry.l, geometry.m, geometry.waves
        edges = {"l_minus_m": l - np.abs(m) >= band - 1} if band is not None and band < l_max else {}
        edges |= {"m_limits": np.isin(m, limits) & (np.abs(m) < l_max)} if limits else {}
        if isinstance(prepared.system, Atom) and m_max < l_max and layout.symmetries.total_m is None:
            edges["m_max"] = np.abs(m) == m_max
        top = (geometry.l == geometry.l_max) & geometry.has_angles
        wall = 1.0 * (grid.r > grid.boundaries[-2])

        def weights(of_lms: np.ndarray, of_points: np.ndarray) -> Weights:
            return {
                n: [(1.0 * of_lms[lms], of_points) for lms in layout.lms(n)[tier.packing.ci_row].T]
                for n, tier in layout.tiers.items()
            }

        regions = put({"top": weights(top, coupled), "wall": weights(np.ones(len(top)), wall)})
        regions |= put({key: weights(edge, coupled) for key, edge in edges.items()})
        return lambda k, psi: _look(regions, prepared.vectors[0], psi) if k == last or k % stride == 0 else {}

    def analyse(self, record: Record, earlier: Findings, update: Update) -> Findings:
        experiment, records, final, warnings = record.experiment, record.values, record.final, []
        geometry, absorbs = experiment.prepared.layout.geometry, experiment.hamiltonian.absorber is not None
        excited = max(records["excited"][-1] + 1 - float(dot(final, final)), _FAINTEST)
        top, wall = records["top"].max() / excited, records["wall"].max() / excited
        if absorbs:  # What passes through the last element, at a speed of about 1 au.
            width = geometry.grid.radius - geometry.grid.boundaries[-2]
            wall = records["wall"].mean() * experiment.schedule.times[-1] / width / excited
        if top > _IN_THE_TOP_WAVE:
            warnings.append(
                f"basis.l_max: l = {geometry.l_max} held {top:.1%} of the excitation, so higher waves are missing. "
                "Raise it."
            )
        watch = {"highest_wave": float(top), "end_of_box": float(wall)}
        for key, (name, most) in _EDGES.items():
            if key in records:
                watch[name] = share = float(records[key].max() / excited)
                if share > most:
                    warnings.append(
                        f"basis.{key}: the waves at this limit held {share:.1%} of the excitation. Widen it."
                    )
        if absorbs and wall > _THROUGH_THE_ABSORBER:
            warnings.append(
                f"basis.radius: about {min(wall, 1):.0%} of the excitation passed the absorber and met the end of the "
                "box. Raise it, or absorber.strength."
            )
        elif not absorbs and wall > _AT_A_BARE_WALL:
            warnings.append(
                f"basis.radius: {wall:.1%} of the excitation reached the end of the box, which reflects it. Raise it, "
                "or add an [absorber]."
            )
        return Findings(summary={"watch": watch}, warnings=tuple(warnings))
