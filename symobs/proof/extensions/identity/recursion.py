"""Check that a chain is Ackermann's recursion for one channel, without expanding it.

For an observer, let N_0 = C, N_k = N_(k-1) A + N_(k-1)', and let U stack the N_k. If U c_0 is the last unit
vector and c_k = A c_(k-1) - c_(k-1)', then N_j c_k is 0 for j + k < n - 1 and 1 for j + k = n - 1. So
P = [c_0 ... c_(n-1)] is invertible where U is, and L = a_0 c_0 + ... + a_(n-1) c_(n-1) + c_n gives
(A - L C) P - P' = P M, with M the companion matrix of the a_k. State feedback is the dual.

Each line is confirmed by its form, or else by expanding both sides.
"""

from collections import defaultdict
from functools import cached_property

import sympy as sp

from symobs.algebra import linear
from symobs.algebra.field import FunctionField
from symobs.algebra.growth import Growth
from symobs.algebra.leaves import leaves
from symobs.algebra.symbols import Matrix, t, unknowns
from symobs.algebra.tidy import tidy
from symobs.algebra.zeros import Span, Zeros, real_zeros
from symobs.display import is_larger
from symobs.errors import DesignError
from symobs.formulas.expansion import Expansion, TooLongError, inlined
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import (
    Definition,
    Named,
    Rate,
    Value,
    blocks,
    grid,
    is_matrix,
    split_product,
    times,
)
from symobs.proof.extensions.identity.coordinates import Equivalence
from symobs.proof.kernel.premises import Premises
from symobs.reading.matrices import exact
from symobs.systems.pair import Pair

MOST_TERMS = 20_000  # in an expansion
_LARGEST_CONDITION = 2000  # nodes; a longer one is stated as det(U)


class Recursion:
    """A chain beside the links of its plant. These have names that no chain can use."""

    def __init__(self, chain: Formula, pair: Pair) -> None:
        self._pair = pair
        self._is_observer = pair.goal == "observer"
        self._lines = inlined(chain, lambda value: not value.has(t))
        self._A, channel = Named("<A>", *pair.A.matrix.shape), Named("<channel>", *pair.channel.matrix.shape)
        own, self._links = [], [channel]
        for k in range(1, pair.states):
            own.append(Definition(f"<link {k}>", self._next(self._links[-1], is_link=True)))
            self._links.append(own[-1].symbol)
        own.append(
            Definition("<U>", blocks([[x] for x in self._links] if self._is_observer else [self._links]))
        )
        self._basis = own[-1].symbol
        plant = {**chain.plant, self._A.name: pair.A.matrix, channel.name: pair.channel.matrix}
        self._values = {Named(name, *matrix.shape): matrix for name, matrix in plant.items()}
        self._values |= {line.symbol: line.value for line in self._lines}
        self._expansion = Expansion([*own, *self._lines], plant, MOST_TERMS)

    def _next(self, old: sp.MatrixExpr, *, is_link: bool) -> sp.MatrixExpr:
        if is_link == self._is_observer:
            return sp.MatAdd(times(old, self._A), Rate(old))
        return sp.MatAdd(times(self._A, old), times(sp.S.NegativeOne, Rate(old)))

    def _terms(self, value: sp.MatrixExpr) -> dict[tuple[sp.MatrixExpr, ...], sp.Expr]:
        """{matrices: scalar}, with one name for A."""
        terms: dict[tuple[sp.MatrixExpr, ...], sp.Expr] = defaultdict(int)
        for term in value.args if isinstance(value, sp.MatAdd) else [value]:
            scalar, factors = split_product(term)
            terms[tuple(self._A if self._values.get(x) == self._pair.A.matrix else x for x in factors)] += (
                scalar
            )
        return dict(terms)

    def _equal(self, first: Value, second: Value) -> bool:
        return linear.is_zero(self._expansion.table(first) - self._expansion.table(second))

    def _follows(self, new: Value, old: Value, *, is_link: bool) -> bool:
        """`old` is already known to be the link or the c_k before."""
        wanted = self._next(old, is_link=is_link)
        forms = [self._terms(wanted)]
        if not self._pair.varies or (
            is_link
            and self._values.get(old) == self._pair.channel.matrix
            and not self._pair.channel.holds_clock
        ):
            forms.append(self._terms(wanted.args[0]))  # the derivative is 0
        return self._terms(self._values.get(new, new)) in forms or self._equal(new, wanted)

    def _is_basis(self, value: Value) -> bool:
        stacked = self._values.get(value, value)
        links = [x for row in grid(stacked) for x in row] if isinstance(stacked, sp.BlockMatrix) else []
        if [link.shape for link in links] != [link.shape for link in self._links]:
            return self._equal(value, self._basis)
        steps = zip(links[1:], links, strict=False)
        return self._equal(links[0], self._links[0]) and all(self._follows(*x, is_link=True) for x in steps)

    def _is_first(self, row: Named) -> bool:
        unit = Matrix.eye(self._pair.states)[:, -1]
        scalar, factors = split_product(self._values[row])
        inverse, *rest = factors if self._is_observer else factors[::-1]
        if scalar == 1 and isinstance(inverse, sp.Inverse) and rest in ([unit], [unit.T]):
            return self._is_basis(inverse.arg)
        if self._is_observer:
            return self._equal(times(self._basis, row), unit)
        return self._equal(times(row, self._basis), unit.T)

    @cached_property
    def coefficients(self) -> list[sp.Expr] | None:
        """The a_k, if the chain is the recursion."""
        *lines, last = self._lines
        shaped = [
            line.symbol for line in lines if is_matrix(line.value) and line.value.shape == last.value.shape
        ]
        rows = shaped[-self._pair.states - 1 :]
        terms = {factors: exact(scalar) for factors, scalar in self._terms(last.value).items()}
        if len(rows) <= self._pair.states or not terms.keys() <= {(row,) for row in rows}:
            return None
        if terms.get((rows[-1],)) != 1 or any(scalar.has(t, Named, Rate) for scalar in terms.values()):
            return None
        steps = zip(rows[1:], rows, strict=False)
        if not (self._is_first(rows[0]) and all(self._follows(*x, is_link=False) for x in steps)):
            return None
        return [terms.get((row,), sp.S.Zero) for row in rows[:-1]]

    def singular_times(self, span: Span) -> Zeros:
        by_name = Zeros(
            open_factors=(sp.Determinant(Named("U" if self._is_observer else "U_c", *self._A.shape)),)
        )
        try:
            determinant = self._expansion.determinant(self._basis)
        except TooLongError:
            if not unknowns(self._pair.matrices):
                raise
            return by_name
        if determinant.is_zero():
            raise DesignError("U is singular at all times.")
        zeros = real_zeros(determinant, span)
        is_long = any(is_larger(x, _LARGEST_CONDITION) and unknowns([x]) for x in zeros.open_factors)
        return by_name if is_long and not zeros.found else zeros

    def equivalence(
        self, field: FunctionField, singular: Zeros, premises: Premises, *, is_bounded: bool
    ) -> Equivalence:
        """The companion matrix, in a field with the a_k. P `is_bounded` over a period or a finite span."""
        coefficients, n = self.coefficients, self._pair.states
        assert coefficients is not None
        M = field.zeros(n, n)
        M[:-1, 1:] = field.identity(n - 1)
        M[-1] = [-field(a) for a in coefficients]
        if is_bounded:
            return Equivalence(M, singular, Growth.BOUNDED, premises)
        return Equivalence(M, singular, Growth.UNKNOWN, premises, self._moving())

    def _moving(self) -> list[sp.Expr]:
        """Functions that bound P and its inverse: the plant's to the order 2 n - 2, and 1 / det U.

        Each c_k is a polynomial in them, and det P = 1 / det U up to its sign.
        """
        found = [[leaf for leaf in leaves(self._pair.formulas) if leaf.has(t)]]
        for _ in range(2 * self._pair.states - 2):
            found.append([x for x in leaves(leaf.diff(t) for leaf in found[-1]) if x.has(t)])
        try:
            reciprocal = tidy(1 / self._expansion.determinant(self._basis))
        except TooLongError:
            reciprocal = None
        if reciprocal is None or is_larger(reciprocal, _LARGEST_CONDITION):
            reciprocal = 1 / sp.Function("det U")(t)
        return [*(leaf for level in found for leaf in level), reciprocal]
