"""Linear algebra on numpy arrays of fractions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np
from flint import fmpq

from symobs.algebra.field import Array
from symobs.algebra.fraction import Fraction, Operand
from symobs.errors import LimitError


def entrywise(function: Callable[..., object], matrix: Array) -> Array:
    with np.errstate(all="ignore"):  # flint leaves floating-point flags set, which numpy would report
        result: Array = np.frompyfunc(function, 1, 1)(matrix)
    return result


def derivative(matrix: Array) -> Array:
    return entrywise(Fraction.diff, matrix)


def reduced(matrix: Array) -> Array:
    return entrywise(Fraction.reduced, matrix)


def over_period(steps: Iterable[Array]) -> Array:
    """steps[-1] @ ... @ steps[0], of fractions or of any other numbers."""
    return reduce(lambda earlier, step: step @ earlier, steps)


def is_zero(matrix: Array) -> bool:
    return all(entry.is_zero() for entry in matrix.flat)


def is_constant(matrix: Array) -> bool:
    return all(entry.is_constant() for entry in matrix.flat)


def _echelon(matrix: Array, most_terms: int | None = None) -> tuple[Array, list[int], Operand]:
    """(echelon form with unit pivots, pivot columns, signed product of the pivots)."""
    rows = matrix.copy()
    pivots: list[int] = []
    product: Operand = 1
    for column in range(rows.shape[1]):
        top = len(pivots)
        candidates = [row for row in range(top, len(rows)) if not rows[row, column].is_zero()]
        if not candidates:
            continue
        best = min(candidates, key=lambda row: rows[row, column].size())
        pivot = rows[best, column]
        if most_terms and max(entry.size() for entry in rows[best, column:]) > most_terms:
            raise LimitError(f"A formula grows past {most_terms} terms; give some parameters values.")
        rows[best, column:] *= pivot.inverse()
        for row in candidates:
            if row != best:
                rows[row, column:] -= rows[best, column:] * rows[row, column]
        rows[[top, best]] = rows[[best, top]]
        product = pivot * (product if best == top else -product)
        pivots.append(column)
    return rows, pivots, product


def independent_columns(matrix: Array) -> list[int]:
    """The first columns that are independent as functions: their number is the generic rank."""
    return _echelon(matrix)[1]


def row_reduce(matrix: Array, most_terms: int | None = None) -> tuple[Array, list[int]]:
    """The nonzero rows of the reduced echelon form, and its pivot columns."""
    rows, pivots, _ = _echelon(matrix, most_terms)
    for top, column in reversed(list(enumerate(pivots))):
        for row in range(top):
            rows[row, column:] -= rows[top, column:] * rows[row, column]
    return rows[: len(pivots)], pivots


def determinant(matrix: Array) -> Fraction:
    _, pivots, product = _echelon(matrix)
    zero: Fraction = matrix[0, 0].field.zero
    return zero + product if len(pivots) == len(matrix) else zero


def solve(matrix: Array, right: Array) -> Array:
    """X with matrix @ X = right, for independent columns; ZeroDivisionError if there is not just one."""
    size = matrix.shape[1]
    rows, pivots = row_reduce(np.hstack([matrix, right]))
    if pivots != list(range(size)):
        raise ZeroDivisionError("the linear system has no single solution")
    return rows[:, size:]


def inverse(matrix: Array) -> Array:
    return solve(matrix, matrix[0, 0].field.identity(len(matrix)))


def null_space(matrix: Array, most_terms: int | None = None) -> Array:
    """Columns that span the solutions of matrix @ x = 0."""
    rows, pivots = row_reduce(matrix, most_terms)
    free = [column for column in range(matrix.shape[1]) if column not in pivots]
    basis: Array = matrix[0, 0].field.identity(matrix.shape[1])[:, free]
    basis[pivots] = -rows[:, free]
    return basis


def characteristic_polynomial(matrix: Array) -> list[Fraction]:
    """The coefficients of det(sI - matrix), lowest first (Faddeev-LeVerrier)."""
    field = matrix[0, 0].field
    identity = field.identity(len(matrix))
    coefficients, product = [field.one], matrix * 0
    for order in range(1, len(matrix) + 1):
        product = matrix @ (product + identity * coefficients[-1])
        coefficients.append((-product.trace() / order).reduced())
    return coefficients[::-1]


def subresultant(first: Sequence[Fraction], second: Sequence[Fraction], order: int = 0) -> Fraction:
    """A signed principal subresultant of two polynomials, lowest first. That of order 0 is the resultant."""
    p, q, field = len(first) - 1, len(second) - 1, first[0].field
    rows = [[*[field.zero] * j, *first[::-1], *[field.zero] * q] for j in range(q - order)]
    rows += [[*[field.zero] * j, *second[::-1], *[field.zero] * p] for j in reversed(range(p - order))]
    return determinant(np.array([row[: len(rows)] for row in rows])).reduced() if rows else field.one


def at_matrix(polynomial: Sequence[Fraction], matrix: Array) -> Array:
    """The polynomial of a matrix, lowest coefficient first."""
    identity = polynomial[0].field.identity(len(matrix))
    return reduce(lambda total, x: reduced(total @ matrix + identity * x), polynomial[::-1], identity * 0)


def by_powers(fraction: Fraction, generator: Fraction) -> dict[int, Fraction]:
    """The coefficient of each power of a generator, of which the denominator is free."""
    (place,), field = generator.places(), fraction.field
    groups: dict[int, dict[tuple[int, ...], fmpq]] = defaultdict(dict)
    for powers, value in fraction.numerator.terms():
        groups[int(powers[place])][(*powers[:place], 0, *powers[place + 1 :])] = value
    return {j: field.quotient(field.context.from_dict(x), fraction.denominator) for j, x in groups.items()}


def polynomial_with_roots(roots: list[Fraction]) -> list[Fraction]:
    """The coefficients of the product of (s - root), lowest first."""
    field = roots[0].field
    coefficients = [field.one]
    for root in roots:
        pairs = zip([field.zero, *coefficients], [*coefficients, field.zero], strict=True)
        coefficients = [shifted - root * same for shifted, same in pairs]
    return [coefficient.reduced() for coefficient in coefficients]


def transformed(A: Array, T: Array) -> Array:
    """The matrix of x' = A x in the coordinates w = T x, which is (T' + T A) T^-1."""
    return solve(T.T, (derivative(T) + T @ A).T).T


def common_denominator(fractions: Iterable[Fraction]) -> Fraction:
    """The least polynomial that clears every denominator."""
    first, *others = fractions
    scale = first.field.polynomial(first.denominator)
    for fraction in others:
        scale *= first.field.polynomial((fraction * scale).denominator)
    return scale


def without_denominators(vector: Array) -> Array:
    """A multiple of a constant vector that stays finite for every value of the parameters."""
    return reduced(vector * common_denominator(vector))
