"""Figures against time, and those of the ground state."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdgasci.io.results import Result
from tdgasci.plots.parts import MOST_CURVES, channel_label, drawn_from, log_map
from tdgasci.units import FEMTOSECOND


def _components(axes: Axes, result: Result, name: str, label: str) -> None:
    values = result[name]
    sizes = np.nanmax(np.abs(values), axis=0)
    for axis in np.flatnonzero(sizes > 1e-9 * sizes.max()) if sizes.any() else [2]:
        axes.plot(result["time"] / FEMTOSECOND, values[:, axis], label="xyz"[axis])
    axes.set(xlabel="Time (fs)", ylabel=label)
    axes.legend()


@drawn_from("vector_potential")
def field(figure: Figure, result: Result) -> None:
    _components(figure.add_subplot(), result, "field", "Electric field (atomic units)")


@drawn_from("ground_state_population")
def dipole(figure: Figure, result: Result) -> None:
    if "velocity" not in result.summary.get("harmonic_forms", ()):
        _components(figure.add_subplot(), result, "dipole", "Dipole (atomic units)")
        return
    names = {"dipole": "Dipole (au)", "dipole_velocity": "Velocity", "dipole_acceleration": "Acceleration"}
    for axes, (name, label) in zip(figure.subplots(3, sharex=True), names.items(), strict=True):
        _components(axes, result, name, label)
        axes.label_outer()


@drawn_from("ground_state_population")
def populations(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="Time (fs)", ylabel="Probability")
    time = result["time"] / FEMTOSECOND
    axes.plot(time, 1 - result["ground_state_population"], label="Out of the ground state")
    axes.plot(time, 1 - result["norm"], label="Absorbed")
    for number, population in enumerate(result.arrays.get("states/population", np.zeros((0, 0))).T[:MOST_CURVES]):
        axes.plot(time, population, "--", label=f"State {number}")
    if "propagation" in result.summary:
        axes.plot(time[-1], result.summary["ionization"], "ko", label="Ionised at the end")
    axes.legend()


@drawn_from("ionization/total")
def ionization(figure: Figure, result: Result) -> None:
    radius = result.config["ionization"]["radius"]
    axes = figure.add_subplot(xlabel="Time (fs)", ylabel=f"Probability beyond {radius:g} bohr", yscale="log")
    time, total = result["time"] / FEMTOSECOND, np.maximum(result["ionization/total"], 1e-20)
    axes.plot(time, total, "k", label="Total")
    if result["ionization/double"].any():
        axes.plot(time, result["ionization/single"], label="Single")
        axes.plot(time, result["ionization/double"], label="Double")
    for number, channel in enumerate(result["ionization/channels"].T[:MOST_CURVES]):
        axes.plot(time, channel, "--", label=channel_label(result, number))
    axes.set_ylim(1e-7 * total.max(), 3 * total.max())
    axes.legend(fontsize="small")


def _for_one_spin(result: Result, first: str, second: str) -> np.ndarray:
    """Return the degree of coherence of two levels of the ion, if the electron that left is known to have one spin."""
    matrix, labels = result["holes/ion_matrix"], result["holes/ion_label"]
    between = np.abs(matrix[-1]) * np.outer(labels == first, labels == second)
    a, b = np.unravel_index(between.argmax(), between.shape)
    product = (matrix[:, a, a] * matrix[:, b, b]).real
    return np.abs(matrix[:, a, b]) / np.sqrt(np.where(product > 1e-8 * product.max(), product, np.inf))


@drawn_from("holes/matrix")
def holes(figure: Figure, result: Result) -> None:
    top, bottom = figure.subplots(2, sharex=True)
    time = result["snapshots"] / FEMTOSECOND
    for label, population in zip(result.summary["hole_orbitals"], result["holes/population"].T, strict=True):
        top.plot(time, population, label=label)
    top.set(ylabel="Hole population")
    if "holes/coherence" in result.arrays:  # The pairs of the ion's levels that hold the most.
        values, names, weights = result["holes/coherence"], result["ion/label"], result["ionization/channels"][-1]
        sizes = values[-1] * np.sqrt(np.abs(np.outer(weights, weights)))
        bottom.set(ylabel="Degree of coherence", ylim=(-0.03, 1.03))
    else:  # A result of an earlier version has only that of the orbitals.
        values, names = np.abs(result["holes/matrix"]), result.summary["hole_orbitals"]
        sizes = values.max(axis=0)
        bottom.set(ylabel="|Coherence|")
    pairs = sorted(combinations(range(len(names)), 2), key=lambda pair: -sizes[pair])
    for a, b in pairs[:4]:
        bottom.plot(time, values[:, a, b], label=f"{names[a]} and {names[b]}")
    if pairs and result.config["system"].get("spin_orbit") and "holes/coherence" in result.arrays:
        bottom.plot(time, _for_one_spin(result, *names[list(pairs[0])]), "C0--", label="For one spin of the electron")
    bottom.set(xlabel="Time (fs)")
    for axes in (top, bottom) if pairs else (top,):
        axes.legend(fontsize="small")


@drawn_from("densities/radial_in_time")
def radial_density_in_time(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="Time (fs)", ylabel="r (bohr)")
    density = result["densities/radial_in_time"].T
    log_map(axes, result["snapshots"] / FEMTOSECOND, result["densities/r"], density, "Electrons a bohr", decades=9)


@drawn_from("densities/radial")
def radial_density(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="r (bohr)", ylabel="Electrons a bohr", yscale="log")
    for name, label in (("densities/radial", "Ground state"), ("densities/final_radial", "At the end")):
        if name in result.arrays:
            axes.plot(result["densities/r"], np.maximum(result[name], 1e-16), label=label)
    axes.set_ylim(bottom=1e-12)
    axes.legend()


@drawn_from("ground_state/residual")
def ground_state(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="σ calls", ylabel="Ground-state residual (hartree)", yscale="log")
    axes.plot(result["ground_state/sigma_calls"], np.maximum(result["ground_state/residual"], 1e-17), ".-")
