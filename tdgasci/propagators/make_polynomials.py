"""Writes the table of `taylor.py`: `python -m tdgasci.propagators.make_polynomials`.

Each polynomial P(x) agrees with exp(-ix) up to ORDER. Its higher coefficients keep |P| ≤ 1 on the largest possible
rectangle of a given shape. For one rectangle that is a convex problem, and the size is found by bisection.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import minimize

from tdgasci.propagators.spectrum import Rectangle
from tdgasci.propagators.stepping import ROUND_OFF
from tdgasci.propagators.taylor import MOST_STAGES, ORDER, TABLE, Scheme

_SHAPES = (Rectangle(0.1, 1, 0.015), Rectangle(0.2, 1, 0.05))
_DAMPING = 0.2  # Of |P|² far from 0. It leaves room for a field that changes during the step.


def _orthonormal(x: np.ndarray, count: int) -> tuple[list[Polynomial], np.ndarray]:
    """Polynomials without terms up to ORDER that are orthonormal on the points x, and their values, by Arnoldi."""
    variable = Polynomial(np.array([0, 1], x.dtype))
    polynomials: list[Polynomial] = []
    columns: list[np.ndarray] = []
    new, values = variable ** (ORDER + 1), x ** (ORDER + 1)
    for _ in range(count):
        for polynomial, column in 2 * list(zip(polynomials, columns, strict=True)):
            overlap = column.conj() @ values
            new, values = new - polynomial * overlap, values - column * overlap
        length = np.linalg.norm(values)
        polynomials.append(new / length)
        columns.append(values / length)
        new, values = polynomials[-1] * variable, columns[-1] * x
    return polynomials, np.array(columns).T


def _fit(stages: int, rectangle: Rectangle) -> np.ndarray | None:
    """The coefficients of a polynomial that is stable on the rectangle, if there is one."""
    x = rectangle.outline(8 * stages).astype(np.clongdouble)
    x = x[abs(x) > 0.6]
    head = Polynomial(np.array([(-1j) ** k / math.factorial(k) for k in range(ORDER + 1)], x.dtype))
    polynomials, columns = _orthonormal(x, stages - ORDER)
    least_squares = -columns.conj().T @ head(x)
    start, columns = (head(x) + columns @ least_squares).astype(complex), columns.astype(complex)
    room = 1 / (1 + math.factorial(ORDER + 2) / abs(x).astype(float) ** (ORDER + 2))  # How far |P|² can be from 1.
    room = np.where(x.imag < 0, np.maximum(room, 0.03), room)
    leading = math.factorial(ORDER + 1) * np.array([polynomial.coef[ORDER + 1] for polynomial in polynomials], complex)

    def free(y: np.ndarray) -> np.ndarray:
        """`y` holds the change of each polynomial's factor, then a bound on the excess."""
        return np.ascontiguousarray(y[:-1]).view(complex)

    def excess(y: np.ndarray) -> np.ndarray:
        return np.asarray((abs(start + columns @ free(y)) ** 2 - 1) / room)

    def gradient(y: np.ndarray) -> np.ndarray:
        slopes = 2 * ((start + columns @ free(y)) / room)[:, None] * columns.conj()
        return np.column_stack([-np.ascontiguousarray(slopes).view(float), np.ones(len(x))])

    constraints = [
        {"type": "ineq", "fun": lambda y: y[-1] - excess(y), "jac": gradient},
        # The leading error is of odd order, so it must turn the phase alone or it would amplify on one side of 0.
        {"type": "eq", "fun": lambda y: float((leading @ (least_squares + free(y))).real)},
    ]
    last = np.eye(2 * len(polynomials) + 1)[-1]
    first = excess(0 * last).max() * last
    y = minimize(last.dot, first, jac=lambda _: last, constraints=constraints, options={"maxiter": 500}).x
    if excess(y).max() > -_DAMPING:
        return None
    return np.asarray(sum(map(Polynomial.__mul__, polynomials, least_squares + free(y)), head).coef, complex)


def _largest(stages: int, shape: Rectangle) -> Scheme:
    low, high, best = 0.0, 1.6 * stages, np.zeros(0)
    while high - low > 0.05:
        size = round((low + high) / 2, 2)
        if (found := _fit(stages, Rectangle(*(size * side for side in shape)))) is None:
            high = size
        else:
            low, best = size, found
    powers_of_i = np.array([1, 1j, -1, -1j])[np.arange(stages + 1) % 4]
    return Scheme(Rectangle(*(round(low * side, 5) for side in shape)), best * powers_of_i)


def main() -> None:
    lines = ["# From make_polynomials.py. The rectangle, then Re and Im of each weight beyond the order."]
    for shape in _SHAPES:
        for stages in range(ORDER + 3, MOST_STAGES + 1):
            if (scheme := _largest(stages, shape)).survives(ROUND_OFF):
                lines.append(" ".join(map(str, [*scheme.stable, *scheme.weights[ORDER + 1 :].view(float).tolist()])))
    TABLE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
