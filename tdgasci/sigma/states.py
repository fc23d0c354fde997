"""CI vectors to start from."""

import numpy as np

from tdgasci.runtime.sharding import put_state
from tdgasci.setup.layout import Layout
from tdgasci.sigma.kernels import CiVector


def on_device(layout: Layout, arrays: dict[int, np.ndarray], parts: int) -> CiVector:
    """Return the CI vector with these tiers on the device, and with zeros in any other tier."""
    return put_state({n: arrays[n] if n in arrays else np.zeros(layout.shape(n, parts)) for n in layout.tiers})


def random_state(layout: Layout, parts: int, seed: int = 0) -> CiVector:
    """Return a CI vector of seeded noise, which is not yet projected on the CI space."""
    generator = np.random.default_rng(seed)
    return on_device(layout, {n: generator.standard_normal(layout.shape(n, parts)) for n in layout.tiers}, parts)


def transfer(state: CiVector, layout: Layout, other: Layout, parts: int) -> CiVector:
    """Return the part of a real state that the `other` layout of the same determinants holds.

    That layout may impose fewer symmetries, or have lost CI rows and radial points.
    """
    arrays = {}
    for n in layout.tiers.keys() & other.tiers.keys():
        ci_rows = other.tiers[n]
        rows = ci_rows.packing.ci_row
        index, factor = layout.tiers[n].locate(ci_rows.determinant[rows], ci_rows.spin_lms[rows])
        window = (slice(None), slice(1), *[slice(min(ci_rows.points, layout.tiers[n].points))] * n)
        weight = (factor * np.sqrt(ci_rows.multiplicity[rows]) / ci_rows.packing.factor[rows]).reshape(-1, *(1,) * n)
        arrays[n] = np.zeros(other.shape(n, parts))
        arrays[n][window] = weight[:, None] * layout.tiers[n].unpack(np.asarray(state[n]))[window][index]
    return on_device(other, arrays, parts)
