"""An atom's partial waves about the laboratory's x or y, for light whose major axis lies there.

Light keeps |m| low about its major axis. About any other axis, it fills m as high as l.
"""

from functools import cached_property

import numpy as np
from jaxtyping import Complex
from scipy import sparse
from scipy.spatial.transform import Rotation

from tdgasci.basis.geometry import PHASES, Axis, Directions, Sphere, WaveLimits


class PermutedSphere(Sphere):
    """Complex harmonics whose own x, y and z are the laboratory's `axes`, in that order.

    Every axis and every direction that a method takes is the laboratory's. Only m is counted about the waves' z.
    """

    has_rotating_axes = False

    def __init__(
        self, boundaries: np.ndarray, points: int, charge: int, waves: WaveLimits, axes: tuple[int, ...]
    ) -> None:
        super().__init__(boundaries, points, charge, *waves)
        self.axes = axes

    def _own(self, axis: Axis) -> Axis:
        if isinstance(axis, tuple):
            return self.axes.index(axis[0]), self.axes.index(axis[1])
        return None if axis is None else self.axes.index(axis)

    def phase(self, axis: Axis) -> complex:
        return PHASES[self._own(axis)]

    def _new_direction(self, axis: Axis) -> sparse.csr_array:
        # The product of two axes is built from `direction` of each, which permutes them itself.
        return super()._new_direction(axis if isinstance(axis, tuple) else self._own(axis))

    def directions(self, *, axial: bool) -> Directions:
        return self._whole_sphere.directions(axial=axial)

    def outgoing(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return super().outgoing(directions[:, self.axes])

    @cached_property
    def _whole_sphere(self) -> Sphere:
        return Sphere(self.grid.boundaries, self.grid.points, self.nuclear_charge, self.l_max, self.l_max)

    @cached_property
    def laboratory(self) -> tuple[Sphere, sparse.csr_array]:
        blocks = [self._wigner_matrix(l)[:, l + np.array(self.m_values(l))] for l in range(self.l_max + 1)]
        return self._whole_sphere, sparse.csr_array(sparse.block_diag(blocks))

    def _wigner_matrix(self, l: int) -> Complex[np.ndarray, "theirs ours"]:
        """Return the matrix D that expands each of our harmonics of this l in those about the laboratory's z.

        D = exp(-iθ n·L), where L is the angular momentum, and the rotation by θ about n takes the laboratory's axes to
        ours. An odd permutation is such a rotation times the inversion, which gives the factor (-1)^l.
        """
        matrix, m = np.eye(3)[:, self.axes], np.arange(-l, l + 1)
        sign = round(np.linalg.det(matrix))
        x, y, z = Rotation.from_matrix(sign * matrix).as_rotvec()
        raising = np.diag(np.sqrt(l * (l + 1) - m[:-1] * m[1:]), -1) * (x - 1j * y) / 2
        angles, states = np.linalg.eigh(raising + raising.conj().T + np.diag(z * m))
        return sign**l * (states * np.exp(-1j * angles)) @ states.conj().T
