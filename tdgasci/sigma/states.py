"""CI vectors to start from."""

import numpy as np

from tdgasci.runtime.sharding import put_state
from tdgasci.setup.channels import Layout
from tdgasci.sigma.kernels import CiVector


def on_device(layout: Layout, arrays: dict[int, np.ndarray], parts: int) -> CiVector:
    """The vector with these arrays, and zeros for any other number of grid electrons."""
    return put_state({n: arrays[n] if n in arrays else np.zeros(layout.shape(n, parts)) for n in layout.levels})


def random_state(layout: Layout, parts: int, seed: int = 0) -> CiVector:
    """Seeded noise, not yet projected on the CI space."""
    generator = np.random.default_rng(seed)
    return on_device(layout, {n: generator.standard_normal(layout.shape(n, parts)) for n in layout.levels}, parts)


def transfer(state: CiVector, layout: Layout, other: Layout, parts: int) -> CiVector:
    """The part of a real state that another layout of the same determinants holds.

    That layout may impose fewer symmetries, or have lost channels and radial points.
    """
    arrays = {}
    for n in layout.levels.keys() & other.levels.keys():
        channels = other.levels[n]
        rows = channels.packing.channel
        index, factor = layout.levels[n].locate(channels.determinant[rows], channels.spin_shells[rows])
        window = (slice(None), slice(1), *[slice(min(channels.points, layout.levels[n].points))] * n)
        weight = (factor * np.sqrt(channels.multiplicity[rows]) / channels.packing.factor[rows]).reshape(-1, *(1,) * n)
        arrays[n] = np.zeros(other.shape(n, parts))
        arrays[n][window] = weight[:, None] * layout.levels[n].unpack(np.asarray(state[n]))[window][index]
    return on_device(other, arrays, parts)
