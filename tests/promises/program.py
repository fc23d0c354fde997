"""A user's program that calls every public name. Each part returns its numbers by name."""

import inspect

import numpy as np
from pyscf import gto, scf

import tdgasci

HYDROGEN = {
    "system": {"atom": "H"},
    "basis": {"radius": 20, "inner_radius": 5, "element_size": 5, "points": 6, "l_max": 2},
    "pulse": [{"photon_energy": "0.6 au", "field": "0.05 au", "cycles": 2}],
    "absorber": {"start": 10, "strength": 1e-3},
    "propagation": {"tolerance": 1e-8},
    "output": {"samples": 41},
}
LAUNCH = {"device": "cpu", "overwrite": False, "resume": False, "progress": False}


def atom(folder):
    result = tdgasci.run(HYDROGEN, out=folder, overrides={"states.count": 2}, devices=1, **LAUNCH)
    stored, ground, final = tdgasci.load(folder), result.ground_state, result.final_state
    assert isinstance(stored, tdgasci.Result) and isinstance(final, tdgasci.Wavefunction)
    assert {"dipole.png", "harmonics.png"} <= {path.name for path in tdgasci.plot(folder)}
    assert stored.config == result.config and "jax" in stored.versions and final.labels[0] == "1s"
    return {
        "dipole": stored["dipole"][:, 2],
        "populations": stored.arrays["states/population"][-1],
        "ionization": stored.summary["ionization"],
        "energies": [ground.energy, result.states[1].energy],
        "final": [
            final.norm,
            final.spin_squared,
            final.dipole()[2].real,
            abs(final.expectation(np.eye(1), orbitals="1s")),
        ],
        "occupations": final.natural_occupations()[:2],
        "density": final.radial_density() * final.radial_grid[1],
        "orbital": ground.radial_functions(["1s"]),
        "transition": abs(ground.density_matrix([0], bra=final)),
        "determinants": tdgasci.check(tdgasci.example("beryllium_cisd"), overrides={"basis.radius": 6})["determinants"],
    }


def series(folder):
    scan = tdgasci.scan(HYDROGEN, {"pulse.0.cep": ["0 deg", "90 deg"]}, out=folder / "scan", index=None, **LAUNCH)
    base, finer = tdgasci.converge(HYDROGEN, out=folder / "converge", only=["cutoff"], **LAUNCH)
    return {"scan": [row["depletion"] for row in scan], "converge": [base["ionization"], finer["depletion"]]}


def molecules(folder):
    pair = tdgasci.from_pyscf(scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)).run())
    copy = tdgasci.Molecule(one_electron=pair.one_electron, two_electron=pair.two_electron, electrons=2)
    tdgasci.write_fcidump(copy, folder / "pair.fcidump", overwrite=False)
    ground = tdgasci.run({}, molecule=pair).ground_state
    return {
        "energy": ground.energy,
        "pairs": np.einsum("ppqq->pq", ground.two_body_density_matrix()),
        "from a file": tdgasci.run({"system": {"fcidump": folder / "pair.fcidump"}}).summary["ground_state_energy"],
        "levels": np.linalg.eigvalsh(tdgasci.integrals(HYDROGEN, overrides={"basis.l_max": 0}).one_electron)[:3],
    }


def errors(folder):
    try:
        tdgasci.check(HYDROGEN, overrides={"basis.radius": 21})
    except tdgasci.ConfigError as error:
        named = error.key == "basis.radius"
    return {
        "named": named,
        "kinds": [issubclass(tdgasci.ConfigError, ValueError), issubclass(tdgasci.RunError, RuntimeError)],
    }


def study(folder):
    report = tdgasci.study(out=folder, max_radius=14, points=3, timing=False)
    return {
        "energies": [row["energy"]["1e-14"] for row in report["ground_states"]],
        "operations": [row["operations"]["1e-14"] for row in report["counts"]],
    }


def control(folder):
    value, slopes = tdgasci.gradient(HYDROGEN, "depletion", ["pulse.0.field"], overrides={"output.samples": 201})
    search = {"objective": "depletion", "bounds": {"pulse.0.field": ["0.04 au", "0.06 au"]}, "iterations": 1}
    found = tdgasci.optimize(HYDROGEN | {"optimize": search}, out=folder, overrides={"output.samples": 201}, **LAUNCH)
    return {"gradient": [value, slopes["pulse.0.field"]], "best": [found["best"], found["keys"]["pulse.0.field"]]}


def tables(folder):
    wavelength = np.linspace(650, 1000, 71)
    rows = np.column_stack([wavelength, np.exp(-(((wavelength - 800) / 40) ** 2)), ((wavelength - 800) / 50) ** 2])
    np.savetxt(folder / "spectrum.csv", rows, delimiter=",", header="wavelength (nm),counts,phase (rad)")
    pulse = {"file": folder / "spectrum.csv", "intensity": "1e13 W/cm2", "gdd": "20 fs2", "reverse_phase": True}
    (facts,) = tdgasci.check({"system": {"atom": "H"}, "pulse": [pulse]})["pulses"]
    return {name: facts[name] for name in ("photon_energy", "fwhm", "chirp")}


def arguments():
    """The name and kind of each parameter of each public function."""
    functions = {name: item for name in tdgasci.__all__ if inspect.isfunction(item := getattr(tdgasci, name))}
    return {
        name: [[own.name, own.kind.name] for own in inspect.signature(item).parameters.values()]
        for name, item in functions.items()
    }


PARTS = {part.__name__: part for part in (atom, series, molecules, errors, study, control, tables)}
SCANNED = {"pulse.0.cep": ["0 deg", "90 deg"]}
