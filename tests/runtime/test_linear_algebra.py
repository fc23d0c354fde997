"""Chebyshev's series and Davidson's subspace, against dense linear algebra."""

import numpy as np
import pytest
from scipy import linalg

from tdgasci.basis.geometry import PHASES, Sphere
from tdgasci.observables.gauge_change import phase_factor
from tdgasci.runtime.chebyshev import chebyshev_sum, exponential_order, exponential_weights
from tdgasci.runtime.davidson import COLUMNS, Subspace


@pytest.mark.parametrize("z", [0.0, 1e-3, -2.5, 80.0])
def test_the_series_of_a_phase_factor_is_the_matrix_exponential(z):
    generator = np.random.default_rng(0)
    x, v = generator.normal(size=(12, 12)), generator.normal(size=12) + 0j
    x = (x + x.T) / np.linalg.norm(x + x.T, 2)
    order = exponential_order(z, 1e-14)
    found = chebyshev_sum(x.__matmul__, exponential_weights(z, order), order, v, add=lambda w, a, b: w * a + b)
    np.testing.assert_allclose(found, linalg.expm(1j * z * x) @ v, rtol=0, atol=1e-12)


@pytest.mark.parametrize("axes", [(2,), (0,), (0, 1), (0, 2), (0, 1, 2)])
def test_one_electrons_phase_factor_is_the_matrix_exponential_in_any_direction(axes):
    geometry, generator = Sphere(np.arange(3.0), 3, 1, 4, 4), np.random.default_rng(1)
    vectors = 5 * generator.normal(size=(3, 3)) * np.isin(range(3), axes)
    u = generator.normal(size=(geometry.lm_count, 3, 2)) + 0j
    directions = [PHASES[axis] * geometry.direction(axis).toarray() for axis in range(3)]
    expected = [linalg.expm(-1j * np.tensordot(a, directions, 1)) @ u[:, k] for k, a in enumerate(vectors)]
    np.testing.assert_allclose(phase_factor(geometry, axes)(vectors, u), np.stack(expected, axis=1), rtol=0, atol=1e-8)


def test_davidsons_subspace_finds_several_roots_and_keeps_them_through_a_restart():
    generator = np.random.default_rng(2)
    noise, diagonal = 0.05 * generator.normal(size=(60, 60)), np.arange(60.0)
    matrix, empty = noise + noise.T + np.diag(diagonal), np.zeros((60, 0))
    subspace, new = Subspace(COLUMNS, empty, empty, np.zeros((0, 0))), np.eye(60, 3)
    for _ in range(12):
        new = subspace.complement(subspace.complement(new / np.linalg.norm(new, axis=0)))
        subspace = subspace.extended(new, matrix @ new)
        ritz = subspace.estimates(lambda _: slice(3))
        new = ritz.residuals / np.maximum(diagonal[:, None] - ritz.energies, 1)
    np.testing.assert_allclose(ritz.energies, np.linalg.eigvalsh(matrix)[:3], rtol=0, atol=1e-10)
    restarted = subspace.restarted(ritz.coefficients).estimates(lambda _: slice(None))
    np.testing.assert_allclose(restarted.energies, ritz.energies, rtol=0, atol=1e-12)
