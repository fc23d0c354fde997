"""Active virtual orbitals from a CISD in the inner region, which the engine runs as it would any other."""

from dataclasses import replace
from functools import partial

import numpy as np

from tdgasci.basis.geometry import Geometry, Line, Sphere
from tdgasci.basis.hartree_fock import FockOperator
from tdgasci.basis.orbitals import AtomicBasis, inner_orbitals
from tdgasci.basis.virtuals import canonical_orbitals, natural_orbitals
from tdgasci.config import schema
from tdgasci.planning.plan import Model, model_of
from tdgasci.planning.systems import System
from tdgasci.setup.gas import Supply, define_gas
from tdgasci.stationary.sector import Sector

_TOLERANCE = 1e-8  # Fixed, so that the CI space does not depend on the run's own tolerance.


def needs_natural_orbitals(model: Model) -> bool:
    """Whether it asks for them, lists any virtual orbitals, and has a pair of electrons to correlate."""
    pairs = model.electrons - 2 * len(model.gas.frozen) > 1
    return model.config.ci.virtuals == "natural" and model.basis.occupied < len(model.basis.listed) and pairs


def with_natural_orbitals(model: Model) -> Model:
    """The model with natural orbitals in place of their stand-ins."""
    basis = model.ground_layout.atom
    functions = partial(natural_orbitals, basis.mean_field, _radial_densities(_inner_cisd(model, basis)))
    natural = AtomicBasis(basis.mean_field, basis.inner_orbitals, model.gas.listed, functions)
    return replace(model, basis=natural, layouts={})


def _inner_cisd(model: Model, basis: AtomicBasis) -> Model:
    """The same reference and frozen core, in a box that ends with the inner region, up to the highest listed l."""
    whole, grid = basis.geometry, basis.geometry.grid
    boundaries = grid.boundaries[: np.searchsorted(grid.boundaries, grid.r[basis.inner - 1]) + 1]
    geometry: Geometry
    if isinstance(whole, Line):
        geometry = Line(boundaries, grid.points, whole.nuclear_charge, whole.softening)
    else:
        geometry = Sphere(boundaries, grid.points, whole.nuclear_charge, int(basis.function_l.max()), whole.m_max)
    operator = FockOperator(geometry, basis.inner, basis.mean_field.operator.subshells)
    mean_field = replace(basis.mean_field, operator=operator)
    frozen = {orbital[:3] for orbital in model.gas.frozen}
    orbitals = sorted(inner_orbitals(mean_field), key=lambda orbital: orbital[:3] not in frozen)
    supply = Supply(orbitals, 0, model.gas.alpha, model.gas.beta, grid=True, labelled=False)
    gas = define_gas(supply, "CISD", [len(frozen)])
    inner = AtomicBasis(mean_field, orbitals, gas.listed, partial(canonical_orbitals, mean_field))
    return model_of(System(schema.Config(), inner, gas, model.ground_symmetries), None, [])


def _radial_densities(model: Model) -> dict[int, np.ndarray]:
    """The density matrix of the virtual orbitals, for each l, summed over m and spin."""
    layout, vector, _ = Sector(model, model.ground_layout, None).lowest("davidson", _TOLERANCE)
    geometry = layout.atom.geometry
    densities = dict.fromkeys(range(geometry.l_max + 1), np.zeros((geometry.grid.size,) * 2))
    for n in layout.levels.keys() - {0}:
        for l in densities:
            rows = np.asarray(vector[n])[geometry.l[layout.shells(n)[:, 0]] == l]
            others = [axis for axis in range(rows.ndim) if axis != 2]
            densities[l] = densities[l] + n * np.tensordot(rows, rows, (others, others))
    return densities
