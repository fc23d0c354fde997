"""CI vectors to start from."""

import jax
import numpy as np

from tdgasci.setup.channels import Layout
from tdgasci.sigma.kernels import CiVector


def _on_device(layout: Layout, arrays: dict[int, np.ndarray], parts: int) -> CiVector:
    return jax.device_put({n: arrays[n] if n in arrays else np.zeros(layout.shape(n, parts)) for n in layout.levels})


def reference_state(layout: Layout) -> CiVector:
    """The real state that weighs equally every determinant of occupied orbitals alone.

    For the atom that is the Hartree-Fock determinant. For its ion it has a part in every hole's symmetry.
    """
    lengths = layout.determinants.lengths[layout.levels[0].determinant]
    particles = lengths[:, :2].sum(axis=1, keepdims=True)
    weights = (particles == particles.min()).astype(float)
    return _on_device(layout, {0: weights / np.linalg.norm(weights)}, parts=1)


def random_state(layout: Layout, parts: int, seed: int = 0) -> CiVector:
    """Seeded noise, not yet projected on the CI space."""
    generator = np.random.default_rng(seed)
    return _on_device(layout, {n: generator.standard_normal(layout.shape(n, parts)) for n in layout.levels}, parts)


def as_complex_state(state: CiVector, layout: Layout, wider: Layout) -> CiVector:
    """A real state, in a layout that differs by not imposing parity."""
    arrays = {}
    for n, channels in layout.levels.items():
        arrays[n] = np.zeros(wider.shape(n, 2))
        arrays[n][wider.levels[n].locate(channels.determinant, channels.spin_shells)[0], :1] = state[n]
    return _on_device(wider, arrays, parts=2)
