"""A basis of a moving subspace that is finite and independent at every time.

Elimination gives bases with poles: the line along (cos t, sin t) comes out as (1, tan t). Where no choice of
coordinates avoids that, a polynomial basis of least degree in u = tan(t / 2) does, as it keeps its rank for
every u and at infinity.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, count, islice

import numpy as np
import sympy as sp
from flint import fmpq

from symobs.algebra import linear
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.generators import Kind
from symobs.algebra.ranks import rank, rank_drops
from symobs.algebra.symbols import t
from symobs.algebra.zeros import Span, Zeros, real_poles
from symobs.errors import DesignError

_MOST_CHOICES = 40  # of coordinates


class NoBasisError(DesignError):
    """No basis was found that serves at every time."""


def smooth_basis(columns: Array, span: Span, preferred: Sequence[int] = ()) -> tuple[Array, Zeros]:
    """(a basis of the independent `columns`, what must not be 0 for it to be one).

    If the `preferred` rows determine the others, the basis is built on them. Poles that it then has in the
    other rows belong to the plant, and are left for the caller to find.
    """
    if not columns.size:
        return columns, Zeros()
    size = columns.shape[1]
    rows = list(preferred) if rank(columns[list(preferred)]) == size else list(range(len(columns)))
    usable = []
    for basis, faults in _candidates(columns[rows], span):
        if not faults.found:
            usable.append((basis, faults))
            if not any(map(_may_change_sign, faults.open_factors)):
                usable.reverse()
                break
    if not usable:
        raise NoBasisError(
            "The states that the constraints leave free turn in a way for which no coordinates were found "
            "that serve at every time; give a shorter interval=."
        )
    basis, faults = usable[0]
    return linear.reduced(columns @ linear.solve(columns[rows], basis)), faults


def _may_change_sign(factor: sp.Expr) -> bool:
    return any(wave.has(t) for wave in factor.atoms(sp.sin, sp.cos))


def _candidates(columns: Array, span: Span) -> Iterator[tuple[Array, Zeros]]:
    """Bases with the times at which they fail, those that read best first."""
    field, size = columns[0, 0].field, columns.shape[1]
    first = tuple(linear.independent_columns(columns.T))
    yield from _in_states(columns, [first], span)
    constraints = linear.reduced(linear.null_space(columns.T).T)
    places = {place for entry in constraints.flat for place in entry.places()}
    moving = {place for place in places if field.generators[place].moves}
    yield from _polynomial(constraints, moving & set(field.angles()), span)
    others = (choice for choice in combinations(range(len(columns)), size) if choice != first)
    yield from _in_states(columns, islice(others, _MOST_CHOICES), span)
    yield from _polynomial(constraints, moving - set(field.angles()), span)


def _in_states(columns: Array, choices: Iterable[Sequence[int]], span: Span) -> Iterator[tuple[Array, Zeros]]:
    for choice in map(list, choices):
        if rank(columns[choice]) == len(choice):
            basis = columns @ linear.inverse(columns[choice])
            yield basis, real_poles(basis.flat, span)


def _polynomial(constraints: Array, places: set[int], span: Span) -> Iterator[tuple[Array, Zeros]]:
    for place in sorted(places):
        if (basis := _least_basis(constraints, place)) is not None:
            poles = real_poles(basis.flat, span)
            yield basis, poles if poles.found else poles | rank_drops(basis, span)


def _least_basis(constraints: Array, place: int) -> Array | None:
    """The kernel as polynomials of least degree in one generator; None if that has no period."""
    field, (rows, size) = constraints[0, 0].field, constraints.shape
    x = field.variable(place)
    is_angle = field.generators[place].kind is Kind.ANGLE
    cleared = np.array([linear.without_denominators(row) for row in constraints])
    blocks = _coefficients(cleared, place)
    basis, at_zero = field.zeros(size, 0), field.zeros(size, 0)
    for degree in count():
        toeplitz = field.zeros((len(blocks) + degree) * rows, (degree + 1) * size)
        for j in range(degree + 1):
            toeplitz[j * rows : (j + len(blocks)) * rows, j * size : (j + 1) * size] = np.vstack(blocks)
        for solution in linear.null_space(toeplitz).T:
            parts = solution.reshape(degree + 1, size)
            column = np.array([x**j for j in range(degree + 1)]) @ parts
            if rank(np.column_stack([basis, column])) > basis.shape[1]:
                if is_angle and degree % 2:
                    return None  # after a whole turn it has the other sign
                bounded = column / (1 + x * x) ** (degree // 2) if is_angle else column
                basis, at_zero = np.column_stack([basis, bounded]), np.column_stack([at_zero, parts[0]])
        if basis.shape[1] == size - rows:
            break
    # Where the generator is 0, the coordinates are some of the states.
    at_zero = at_zero[sorted(range(size), key=lambda row: not linear.is_constant(basis[row]))]
    return linear.reduced(basis @ linear.inverse(at_zero[linear.independent_columns(at_zero.T)]))


def _coefficients(polynomials: Array, place: int) -> list[Array]:
    """The matrices by which the powers of one generator are multiplied, lowest first."""
    field: FunctionField = polynomials[0, 0].field
    highest = max(int(entry.numerator.degrees()[place]) for entry in polynomials.flat)
    blocks = [field.zeros(*polynomials.shape) for _ in range(highest + 1)]
    for index, entry in np.ndenumerate(polynomials):
        groups: dict[int, dict[tuple[int, ...], fmpq]] = defaultdict(dict)
        for exponents, value in entry.numerator.terms():
            groups[int(exponents[place])][(*exponents[:place], 0, *exponents[place + 1 :])] = value
        for power, terms in groups.items():
            blocks[power][index] = field.quotient(field.context.from_dict(terms), entry.denominator)
    return blocks
