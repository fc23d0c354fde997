"""Linear algebra on states, and the operator that propagators act through.

A state is any pytree of real arrays whose axis 1 holds the real part alone, or the real and imaginary parts.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

State = Any
Function = TypeVar("Function", bound=Callable[..., Any])
# NumPy handles an array of so many numbers in a millisecond, and to compile a function for it takes 50 to 150 ms.
_SMALL = 200_000


class Operator(Protocol):
    """A Hamiltonian H(t) that is linear in the field.

    It must be a pytree, so that its arrays enter `jit` as arguments.
    """

    def __call__(self, v: State, field: ArrayLike = 0.0) -> State: ...

    def driven(self, v: State, sources: State, fields: Array) -> State:
        """Return H(0) v + Σ_j (H(fields[j]) - H(0)) sources[j], for a stack of sources."""

    def field(self, time: ArrayLike) -> Array: ...

    def project(self, v: State) -> State:
        """Return the part of v in the operator's space, outside of which the operator need not be Hermitian."""


def _is_small_on_the_cpu(x: Any) -> bool:
    if isinstance(x, jax.core.Tracer) or np.size(x) > _SMALL:
        return False
    return not isinstance(x, Array) or [device.platform for device in x.devices()] == ["cpu"]


def compiled_unless_small(function: Function) -> Function:
    """Return the function under `jit`, except that NumPy does its work on small arrays that one CPU device holds."""
    compiled = jax.jit(function)

    @wraps(function)
    def either(*arguments: Any) -> Any:
        leaves = jax.tree.leaves(arguments)
        if not any(isinstance(x, Array) for x in leaves):
            return function(*arguments)
        if not all(map(_is_small_on_the_cpu, leaves)):
            return compiled(*arguments)
        with np.errstate(all="ignore"):  # An unstable step is noticed by its norm.
            return jax.device_put(function(*jax.tree.map(np.asarray, arguments)))

    return cast(Function, either)


@compiled_unless_small
def dot(a: State, b: State) -> Array:
    """Return Re ⟨a|b⟩."""
    zero: Any = np.zeros(())
    return sum(((x * y).sum() for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True)), zero)


@compiled_unless_small
def norm(a: State) -> Array:
    return dot(a, a) ** 0.5


@compiled_unless_small
def distance(a: State, b: State) -> Array:
    return norm(axpy(-1.0, a, b))


@compiled_unless_small
def scale(factor: ArrayLike, a: State) -> State:
    return jax.tree.map(lambda x: factor * x, a)


@compiled_unless_small
def axpy(factor: ArrayLike, a: State, b: State) -> State:
    """Return factor · a + b."""
    return jax.tree.map(lambda x, y: factor * x + y, a, b)


def normalise(a: State) -> State:
    return scale(1 / float(norm(a)), a)


def combine(factors: Any, states: Sequence[State]) -> State:
    """Return Σ factors[k] · states[k]."""
    total = scale(float(factors[0]), states[0])
    for factor, state in zip(factors[1:], states[1:], strict=True):
        total = axpy(float(factor), state, total)
    return total


def times_minus_i(a: State) -> State:
    """Return -i a. The real part x and the imaginary part y become y and -x."""
    return jax.tree.map(lambda x: x[:, ::-1] * np.array([1, -1], x.dtype).reshape(2, *(1,) * (x.ndim - 2)), a)


def conjugate(a: State) -> State:
    return jax.tree.map(lambda x: x * jnp.array([1.0, -1.0]).reshape(2, *(1,) * (x.ndim - 2)), a)


@compiled_unless_small
def complex_dot(a: State, b: State) -> Array:
    """Return ⟨a|b⟩ of two complex states."""
    return dot(a, b) + 1j * dot(a, times_minus_i(b))


def complex_axpy(factor: Array, a: State, b: State) -> State:
    """Return factor · a + b, for a complex factor."""
    return axpy(factor.real, a, axpy(-factor.imag, times_minus_i(a), b))


def complex_scale(factor: Array, a: State) -> State:
    return axpy(factor.real, a, scale(-factor.imag, times_minus_i(a)))


@compiled_unless_small
def without(psi: State, state: State) -> State:
    """Return the part of ψ that is orthogonal to a normalised complex state."""
    return complex_axpy(-complex_dot(state, psi), state, psi)


def stack_zeros(count: int, like: State) -> State:
    """Return a stack with room for `count` states, which is a state with one more axis in front."""
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), like)


def weighted(weights: Array, stack: State) -> State:
    """Return Σ_j weights[j] · stack[j]."""
    return jax.tree.map(lambda x: sum(weights[j] * x[j] for j in range(len(x))), stack)


def stack_get(stack: State, index: ArrayLike) -> State:
    return jax.tree.map(lambda x: jax.lax.dynamic_index_in_dim(x, index, keepdims=False), stack)


def stack_set(stack: State, index: ArrayLike, value: State) -> State:
    return jax.tree.map(lambda x, y: jax.lax.dynamic_update_index_in_dim(x, y, index, 0), stack, value)
