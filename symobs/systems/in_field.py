"""Varying matrices inside one field of functions, where they can be inverted and 0 is decided exactly."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import lcm

import numpy as np

from symobs.algebra import linear
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.generators import Kind
from symobs.algebra.ranks import pseudo_inverse, rank
from symobs.algebra.symbols import Matrix, k
from symobs.algebra.tidy import tidy_matrix
from symobs.reading.matrices import exact
from symobs.systems.varying import Varying

Index = slice | list[int]


@dataclass(frozen=True, eq=False)
class InField:
    """One matrix of functions of time, or one matrix for each step. It may have no rows or no columns."""

    field: FunctionField
    steps: tuple[Array, ...]
    is_discrete: bool

    def each(self, function: Callable[..., Array], *others: "InField") -> "InField":
        """The function of this matrix and the others at each step."""
        groups = zip(self.steps, *(other.steps for other in others), strict=True)
        return InField(self.field, tuple(function(*group) for group in groups), self.is_discrete)

    def zeros(self, rows: int, columns: int) -> "InField":
        return self.each(lambda _: self.field.zeros(rows, columns))

    def identity(self, size: int) -> "InField":
        return self.each(lambda _: self.field.identity(size))

    def constant(self, matrix: Matrix) -> "InField":
        return self.each(lambda _: self.field.matrix(matrix))

    @property
    def array(self) -> Array:
        """A continuous matrix itself."""
        (only,) = self.steps
        return only

    @property
    def rows(self) -> int:
        return int(self.steps[0].shape[0])

    @property
    def columns(self) -> int:
        return int(self.steps[0].shape[1])

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Of each step: a subspace of a discrete plant can change its dimension."""
        return [step.shape for step in self.steps]

    @property
    def entries(self) -> list[Fraction]:
        return [entry for step in self.steps for entry in step.flat]

    @property
    def ranks(self) -> list[int]:
        """At almost every time, or at each step."""
        return [rank(step) for step in self.steps]

    @property
    def is_zero(self) -> bool:
        return all(map(linear.is_zero, self.steps))

    @property
    def T(self) -> "InField":
        return self.each(np.transpose)

    @property
    def ahead(self) -> "InField":
        return self._shifted(1)

    @property
    def behind(self) -> "InField":
        return self._shifted(-1)

    def _shifted(self, by: int) -> "InField":
        turned = InField(self.field, self.steps[by:] + self.steps[:by], self.is_discrete)
        if not (self.is_discrete and any(item.value.has(k) for item in self.field.generators)):
            return turned
        field, images = self.field, list(self.field.context.gens())
        for place in {place for entry in self.entries for place in entry.places()}:
            generator = field.generators[place]
            if generator.kind is Kind.FREE:
                images[place] = field(generator.value.xreplace({k: k + by})).numerator
            elif generator.value.has(k):  # its shift is no polynomial in the generators
                return turned.each(lambda step: field.matrix(tidy_matrix(step).xreplace({k: k + by})))

        def shifted(entry: Fraction) -> Fraction:
            return field.quotient(entry.numerator.compose(*images), entry.denominator.compose(*images))

        return turned.each(lambda step: linear.entrywise(shifted, step))

    @property
    def slope(self) -> "InField":
        return self.each((lambda step: step * 0) if self.is_discrete else linear.derivative)

    def __getitem__(self, index: Index | tuple[Index, Index]) -> "InField":
        return self.each(lambda step: step[index])

    def __add__(self, other: "InField") -> "InField":
        return self.each(np.add, other)

    def __sub__(self, other: "InField") -> "InField":
        return self.each(np.subtract, other)

    def __neg__(self) -> "InField":
        return self.each(np.negative)

    def __matmul__(self, other: "InField") -> "InField":
        # numpy gives the whole number 0 for an empty sum, which is no member of the field.
        return self.each(lambda a, b: a @ b if len(b) else self.field.zeros(len(a), b.shape[1]), other)

    def inverse(self) -> "InField":
        """Raises ZeroDivisionError unless the matrix is square, and invertible at almost every time."""
        if any(rows != columns for rows, columns in self.shapes):
            raise ZeroDivisionError("the matrix is not square")
        return self.each(lambda step: linear.inverse(step) if step.size else step)

    def pseudo_inverse(self) -> "InField":
        return self.each(pseudo_inverse)

    def kernel(self) -> "InField":
        """Independent columns that the matrix maps to 0. They may have poles."""
        return self.each(
            lambda step: linear.null_space(step) if step.size else self.field.identity(step.shape[1])
        )

    def annihilator(self) -> "InField":
        """Independent rows that map the matrix to 0. They may have poles."""
        return self.T.kernel().T

    def independent(self) -> "InField":
        """The first columns that span the others."""
        return self.each(lambda step: step[:, linear.independent_columns(step)])

    def echelon(self) -> "InField":
        """The basis of the columns that is the identity in its first independent rows."""
        return self.each(lambda step: linear.row_reduce(step.T)[0].T)

    def nonzero_rows(self) -> list[int]:
        return [j for j in range(self.rows) if not self[[j]].is_zero]

    def joined(self, others: Sequence["InField"], axis: int) -> "InField":
        """With the others below it (axis 0) or beside it (axis 1)."""
        return self.each(lambda *steps: np.concatenate(steps, axis), *others)

    @cached_property
    def varying(self) -> Varying:
        """The formulas, as a person would print them."""
        return Varying(map(tidy_matrix, self.steps), self.is_discrete)


def in_field(*matrices: Varying, reach: int = 1) -> list[InField]:
    """The matrices in one field, in which each can be differentiated or shifted `reach` times."""
    given = [matrix.each(exact) for matrix in matrices]
    shifts = [x.shifted(by) for x in given if x.discrete and x.holds_clock for by in range(-reach, reach + 1)]
    field = FunctionField([list(x.formulas) for x in (*given, *shifts)], derivatives=reach)
    count = lcm(*(x.count for x in given))
    return [InField(field, tuple(map(field.matrix, x.steps)) * (count // x.count), x.discrete) for x in given]


# Terms stand for the sum of terms[j] s^(j), where s^(j) is derivative j of a signal, or s[k + j].
Terms = Sequence[InField]


def advanced(terms: Terms) -> Terms:
    """The terms of the derivative of the sum, or of its next value."""
    first = terms[0].ahead.each(lambda step: step * 0)
    return added([term.slope for term in terms], [first, *(term.ahead for term in terms)])


def added(first: Terms, second: Terms) -> Terms:
    common = [a + b for a, b in zip(first, second, strict=False)]
    return trimmed([*common, *first[len(common) :], *second[len(common) :]])


def trimmed(terms: Iterable[InField]) -> Terms:
    """Without the highest orders that are 0."""
    kept = list(terms)
    while len(kept) > 1 and kept[-1].is_zero:
        kept.pop()
    return kept


def product(left: InField, terms: Terms, right: InField | None = None) -> Terms:
    """`left` times the sum. With `right`, the signal is `right` times another, whose terms are returned."""
    if right is None:
        return trimmed(left @ term for term in terms)
    signal: Terms = [right]
    total: Terms = [left @ terms[0] @ right]
    for term in terms[1:]:
        signal = advanced(signal)
        total = added(total, product(left @ term, signal))
    return total
