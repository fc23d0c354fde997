"""Figures of the light and the electrons that come out."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdgasci.io.results import Result
from tdgasci.plots.parts import MOST_CURVES, channel_label, drawn_from, log_map
from tdgasci.pulses.laser import RETURN_ENERGY
from tdgasci.units import FEMTOSECOND, HARTREE_EV, MEGABARN


def _harmonic_axis(axes: Axes, result: Result) -> np.ndarray:
    """Mark Ip and the cutoff on an axis of harmonic orders, and return which orders are shown."""
    order = result["harmonics/order"]
    frequency, last = result["harmonics/energy"][-1] / order[-1], order[-1]
    if binding := result.summary["ionization_potential"]:
        up = max([0, *(pulse.get("ponderomotive_energy", 0) for pulse in result.summary.get("pulses", []))])
        cutoff = (binding + RETURN_ENERGY * up) / frequency
        last = min(last, max(1.5 * cutoff, cutoff + 8))
        axes.axvline(binding / frequency, color="0.4", linestyle=":", label="$I_p$")
        axes.axvline(cutoff, color="C3", linestyle="--", label="$I_p + 3.17\\,U_p$")
    axes.set(xlim=(0, last), xticks=np.arange(1, last, 2 * np.ceil(last / 44)), xlabel="Harmonic order")
    axes.grid(axis="x", alpha=0.3)
    return np.asarray(order <= last)


@drawn_from("harmonics/spectrum")
def harmonics(figure: Figure, result: Result) -> None:
    order, spectrum = result["harmonics/order"], np.maximum(result["harmonics/spectrum"], 1e-40)
    axes = figure.add_subplot(ylabel="Spectral intensity (atomic units)", yscale="log")
    shown = _harmonic_axis(axes, result)
    form = result.config.get("harmonics", {}).get("form", "length")
    axes.plot(order[shown], spectrum[shown], label=f"{form.capitalize()} form", zorder=3)
    for other in result.summary.get("harmonic_forms", ["length"]):
        if other != form and f"harmonics/{other}" in result.arrays:
            axes.plot(order[shown], result[f"harmonics/{other}"][shown], lw=0.7, label=f"{other.capitalize()} form")
    axes.set_ylim(bottom=max(spectrum[shown].min(), 1e-13 * spectrum.max()) / 2)
    axes.legend()
    electronvolts = result["harmonics/energy"][-1] / order[-1] * HARTREE_EV
    top = axes.secondary_xaxis("top", functions=(lambda x: x * electronvolts, lambda x: x / electronvolts))
    top.set_xlabel("Photon energy (eV)")


@drawn_from("time_frequency/map")
def harmonic_phase(figure: Figure, result: Result) -> None:
    axis = np.ptp(result["dipole"], axis=0).argmax()
    phase = result["harmonics/phase"][:, axis] - result["harmonics/energy"] * result["time"][-1] / 2
    curves = {
        f"Phase along {'xyz'[axis]},\nfrom mid-run (rad)": np.angle(np.exp(1j * phase)),
        "Ellipticity": result["harmonics/ellipticity"],
    }
    for axes, (label, values) in zip(figure.subplots(2, sharex=True), curves.items(), strict=True):
        shown = _harmonic_axis(axes, result)
        axes.plot(result["harmonics/order"][shown], values[shown], ".", markersize=2)
        axes.set_ylabel(label)
        axes.label_outer()
    axes.set_ylim(-1.05, 1.05)


@drawn_from("time_frequency/map")
def time_frequency(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="Time (fs)", ylabel="Photon energy (eV)")
    time, energy = result["time_frequency/time"] / FEMTOSECOND, result["time_frequency/energy"] * HARTREE_EV
    log_map(axes, time, energy, result["time_frequency/map"].T, "Spectral intensity (atomic units)", decades=7)


@drawn_from("absorption/energy")
def absorption(figure: Figure, result: Result) -> None:
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    energy = result["absorption/energy"] * HARTREE_EV
    curves = ((top, result["absorption/cross_section"] / MEGABARN), (bottom, result["absorption/polarizability"]))
    for axes, values in curves:
        axes.plot(energy, values)
        if np.abs(values).max() > 20 * (typical := np.percentile(np.abs(values), 80)) > 0:
            axes.set_yscale("symlog", linthresh=2 * typical)  # Lines may be far higher than the continuum.
    top.set(ylabel="Cross section (Mb)")
    bottom.set(xlabel="Photon energy (eV)", ylabel="Polarisability (bohr³)")


@drawn_from("photoelectrons/spectrum")
def photoelectrons(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="Electron energy (eV)", ylabel="dP/dE (1/eV)", yscale="log")
    energy, channels = result["photoelectrons/energy"] * HARTREE_EV, result["photoelectrons/channel_spectrum"]
    spectrum = np.maximum(result["photoelectrons/spectrum"] / HARTREE_EV, 1e-40)
    axes.plot(energy, spectrum, "k", label="Total")
    for number, channel in enumerate(channels[:MOST_CURVES] if len(channels) > 1 else []):
        axes.plot(energy, channel / HARTREE_EV, "--", lw=1, label=channel_label(result, number))
    axes.set(xlim=energy[[0, -1]], ylim=(max(spectrum.min() / 2, 1e-9 * spectrum.max()), 3 * spectrum.max()))
    axes.legend(fontsize="small")


def _shown_momenta(result: Result) -> slice:
    spectrum = result["photoelectrons/spectrum"]
    return slice(max(np.flatnonzero(spectrum >= 1e-6 * spectrum.max())[-1] + 1, 2))


@drawn_from("photoelectrons/momentum_map")
def photoelectron_angles(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="Electron energy (eV)", ylabel="Angle from z (degrees)")
    shown = _shown_momenta(result)
    energy, theta = result["photoelectrons/energy"][shown] * HARTREE_EV, np.degrees(result["photoelectrons/theta"])
    mean = result["photoelectrons/angular"][shown].mean(axis=2).T / HARTREE_EV
    log_map(axes, energy, theta, mean, "dP/dE dΩ (1/eV sr), averaged about z", decades=5)


def _momentum_axes(figure: Figure, result: Result) -> Axes:
    names = [
        "xyz"[axis.argmax()] if axis.max() == 1 else "({:.2f}, {:.2f}, {:.2f})".format(*axis)
        for axis in result["photoelectrons/map_axes"]
    ]
    labels = [f"Momentum along {name} (atomic units)" for name in names]
    return figure.add_subplot(xlabel=labels[0], ylabel=labels[1], aspect="equal")


@drawn_from("photoelectrons/momentum_map")
def momentum_map(figure: Figure, result: Result) -> None:
    axes, shown = _momentum_axes(figure, result), _shown_momenta(result)
    k, angle = np.sqrt(2 * result["photoelectrons/energy"][shown]), np.append(result["photoelectrons/map_angle"], 0)
    density = np.pad(result["photoelectrons/momentum_map"][shown], ((0, 0), (0, 1)), mode="wrap")
    density = np.minimum(density, density[len(k) // 20 :].max())  # The Coulomb field gives a cusp at k = 0.
    log_map(axes, np.outer(k, np.cos(angle)), np.outer(k, np.sin(angle)), density, "dP/d³k (atomic units)", decades=5)


@drawn_from("photoelectrons/projection")
def velocity_map(figure: Figure, result: Result) -> None:
    axes, k = _momentum_axes(figure, result), result["photoelectrons/projection_momentum"]
    log_map(axes, k, k, result["photoelectrons/projection"].T, "dP/d²k (atomic units)", decades=4)


@drawn_from("photoionization/energy")
def photoionization(figure: Figure, result: Result) -> None:
    energy, sections = result["photoionization/energy"] * HARTREE_EV, result["photoionization/channel_cross_section"]
    top, middle, bottom = figure.subplots(3, sharex=True)
    top.semilogy(
        energy,
        np.where((total := result["photoionization/cross_section"]) > 0, total, np.nan) / MEGABARN,
        "k",
        label="Total",
    )
    delays = 1e3 * result["photoionization/delay"] / FEMTOSECOND
    for number in np.flatnonzero(sections.max(axis=1) > 1e-3 * sections.max())[:MOST_CURVES]:
        top.plot(
            energy,
            np.where(sections[number], sections[number], np.nan) / MEGABARN,
            "--",
            label=channel_label(result, number),
        )
        middle.plot(energy, result["photoionization/beta"][number])
        bottom.plot(energy, delays[number])
    top.set(ylabel="σ (Mb)", ylim=(max(top.get_ylim()[0], 1e-4 * top.get_ylim()[1]), None))
    middle.set(ylabel="β", ylim=(-1.1, 2.1))
    bottom.set(xlabel="Photon energy (eV)", ylabel="Wigner delay (as)")
    drawn = np.abs(np.concatenate([[0], *(np.asarray(line.get_ydata()) for line in bottom.lines)]))
    if np.nanmax(drawn) > 10 * (typical := np.nanpercentile(drawn, 70)) > 0:  # A threshold or a resonance.
        bottom.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(typical)))
        bottom.yaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
    top.legend(fontsize="small")


@drawn_from("electron_pairs/energy")
def electron_pairs(figure: Figure, result: Result) -> None:
    axes = figure.add_subplot(xlabel="E₁ (eV)", ylabel="E₂ (eV)", aspect="equal")
    energy, joint = result["electron_pairs/energy"] * HARTREE_EV, result["electron_pairs/distribution"] / HARTREE_EV**2
    figure.colorbar(axes.pcolormesh(energy, energy, joint, shading="gouraud", cmap="magma"), label="d²P/dE₁dE₂ (1/eV²)")
