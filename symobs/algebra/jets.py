"""Taylor arithmetic: functions of time as their Taylor coefficients, each computed when it is asked for.

The coefficients may be doubles, balls or lines of a program. None stands for an exact 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache
from math import factorial, prod
from typing import Any, Protocol, TypeAlias

import numpy as np
import sympy as sp
from flint import arb, arb_mat
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef

from symobs.algebra.balls import enclose
from symobs.algebra.field import NotSmoothError
from symobs.algebra.functions import SWITCHES, in_core_terms
from symobs.algebra.symbols import formulas, t
from symobs.display import brief

Number: TypeAlias = Any  # whatever the `Numbers` at work compute with
Term: TypeAlias = tuple[Fraction | int, Sequence[Number]]  # a weight, and the factors that it multiplies
JetArray: TypeAlias = NDArray[np.object_]


class Numbers(Protocol):
    def leaf(self, expression: sp.Expr) -> Number:
        """The value of a formula."""

    def combination(self, terms: Sequence[Term]) -> Number:
        """The sum of the terms."""

    def inverse(self, rows: list[list[Number]]) -> list[list[Number]]:
        """The inverse of a matrix."""

    def is_delicate(self, expression: sp.Expr) -> bool:
        """Whether the parts of a formula may be out of range where the whole is not."""


class Recipe(Protocol):
    """Entries that are computed in Taylor arithmetic from some `sources`, and are never written out."""

    @property
    def sources(self) -> sp.Tuple: ...

    def jets(self, jets: Jets) -> Sequence[Jet]: ...


Part: TypeAlias = sp.Expr | Recipe  # one entry of a matrix, or all of them


def sources_of(parts: Iterable[Part]) -> sp.Tuple:
    """The formulas that the parts are computed from."""
    return formulas(x for part in parts for x in ([part] if isinstance(part, sp.Basic) else part.sources))


class Jet:
    """`jet[k]` is the k-th derivative over k!. A constant has `moves` False."""

    def __init__(self, jets: Jets, rule: Callable[[int], Number], *, moves: bool) -> None:
        self.jets = jets
        self.moves = moves
        self._rule = rule
        self._coefficients: list[Number] = []

    def __getitem__(self, order: int) -> Number:
        if order and not self.moves:
            return None
        while len(self._coefficients) <= order:
            self._coefficients.append(self._rule(len(self._coefficients)))
        return self._coefficients[order]

    def __add__(self, other: Jet) -> Jet:
        return self.jets.total([self, other])

    def __mul__(self, other: Jet) -> Jet:
        return self.jets.dot([(self, other)])

    def __pow__(self, exponent: int) -> Jet:
        if exponent < 0:
            reciprocal: Jet = self.jets.solve(_array([[self]]), _array([[self.jets(sp.S.One)]]))[0, 0]
            return reciprocal**-exponent
        if exponent == 1:
            return self
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half


class Jets:
    """Call it on a formula for its jet."""

    def __init__(self, numbers: Numbers) -> None:
        self.numbers = numbers
        self.zero = Jet(self, lambda _: None, moves=False)
        self._known: dict[sp.Expr, Jet] = {sp.S.Zero: self.zero}

    def combined(self, terms: Iterable[Term]) -> Number:
        present = [term for term in terms if all(factor is not None for factor in term[1])]
        return self.numbers.combination(present) if present else None

    def total(self, terms: Iterable[Jet]) -> Jet:
        present = [term for term in terms if term is not self.zero]
        if len(present) < 2:
            return present[0] if present else self.zero
        moves = any(term.moves for term in present)
        return Jet(self, lambda k: self.combined((1, [term[k]]) for term in present), moves=moves)

    def dot(self, pairs: Iterable[tuple[Jet, Jet]]) -> Jet:
        present = [pair for pair in pairs if self.zero not in pair]
        if not present:
            return self.zero
        moves = any(a.moves or b.moves for a, b in present)
        return Jet(
            self, lambda k: self.combined(x for pair in present for x in _terms(*pair, k)), moves=moves
        )

    def product(self, left: JetArray, right: JetArray) -> JetArray:
        return _array([[self.dot(zip(row, column, strict=True)) for column in right.T] for row in left])

    def derivative(self, entry: Jet) -> Jet:
        if not entry.moves:
            return self.zero
        return Jet(self, lambda k: self.combined([(k + 1, [entry[k + 1]])]), moves=True)

    def solve(self, matrix: JetArray, right: JetArray) -> JetArray:
        """X Y = R gives Y_k = X_0^-1 (R_k - X_1 Y_(k-1) - ... - X_k Y_0)."""
        places = range(len(matrix))
        inverse = cache(lambda: self.numbers.inverse([[entry[0] for entry in row] for row in matrix]))
        moves = any(entry.moves for entry in (*matrix.flat, *right.flat))

        @cache
        def rest(i: int, j: int, k: int) -> Number:
            orders = [(m, n) for m in places for n in range(1, k + 1) if matrix[i, m][n] is not None]
            earlier = [(-1, [matrix[i, m][n], result[m, j][k - n]]) for m, n in orders]
            return self.combined([(1, [right[i, j][k]]), *earlier])

        def entry(i: int, j: int) -> Jet:
            def rule(k: int) -> Number:
                row = inverse()[i]
                return self.combined((1, [row[m], rest(m, j, k)]) for m in places if row[m] is not None)

            return Jet(self, rule, moves=moves)

        result = _array([[entry(i, j) for j in range(right.shape[1])] for i in places])
        return result

    def values(
        self, parts: Iterable[Part], evaluate: Callable[[sp.Expr], Number], zero: Number
    ) -> list[Number]:
        """The entries of the parts. `evaluate` gives those that are formulas."""
        found = []
        for part in parts:
            found += [evaluate(part)] if isinstance(part, sp.Basic) else [jet[0] for jet in part.jets(self)]
        return [zero if value is None else value for value in found]

    def __call__(self, expression: sp.Expr) -> Jet:
        if expression not in self._known:
            self._known[expression] = self._new(expression)
        return self._known[expression]

    def _new(self, expression: sp.Expr) -> Jet:
        if not expression.has(t):
            return Jet(self, lambda _: self.numbers.leaf(expression), moves=False)
        is_given = expression == t or isinstance(expression, AppliedUndef | sp.Derivative)
        if is_given or self.numbers.is_delicate(expression):
            return self._by_formulas(expression)
        if expression.is_Add:
            return self.total(map(self, expression.args))
        if expression.is_Mul:
            constant, rest = expression.as_independent(t, as_Add=False)
            first, *others = map(self, sp.Mul.make_args(rest))
            return prod(others if constant == 1 else [*others, self(constant)], start=first)
        if expression.is_Pow and expression.exp.is_Integer:
            return self(expression.base) ** int(expression.exp)
        if expression.is_Pow and expression.exp.has(t):
            return self(in_core_terms(expression))
        return self._by_chain_rule(expression)

    def _by_formulas(self, expression: sp.Expr) -> Jet:
        derivatives = [expression]

        def rule(k: int) -> Number:
            if k:
                derivatives.append(derivatives[-1].diff(t))
            if derivatives[-1] == 0:
                return None
            return self.combined([(Fraction(1, factorial(k)), [self.numbers.leaf(derivatives[-1])])])

        return Jet(self, rule, moves=True)

    def _by_chain_rule(self, function: sp.Expr) -> Jet:
        """y' = g u' gives k y_k = the sum of j u_j g_(k-j)."""

        def rule(k: int) -> Number:
            if k == 0:
                return self.numbers.leaf(function)
            if isinstance(function, SWITCHES):
                raise NotSmoothError(f"{brief(function)} has jumps or kinks, so it has no derivative.")
            u = self(function.args[0])
            g = self(function.exp * function / function.base if function.is_Pow else function.fdiff())
            orders = (j for j in range(1, k + 1) if u[j] is not None)
            return self.combined((Fraction(j, k), [u[j], g[k - j]]) for j in orders)

        return Jet(self, rule, moves=True)


def _array(rows: list[list[Jet]]) -> JetArray:
    array = np.empty((len(rows), len(rows[0])), dtype=object)
    for (i, j), _ in np.ndenumerate(array):
        array[i, j] = rows[i][j]
    return array


def _terms(a: Jet, b: Jet, order: int) -> list[Term]:
    """Of a product's coefficient. No coefficient is asked for that only a 0 would multiply."""
    lowest, highest = 0 if b.moves else order, order if a.moves else 0
    return [(1, [a[j], b[order - j]]) for j in range(lowest, highest + 1) if a[j] is not None]


class Balls:
    """Numbers at flint's precision, for the `values` of t and the parameters.

    Each derivative of an undefined function gets an unremarkable value of its own.
    """

    def __init__(self, values: Mapping[sp.Expr, arb]) -> None:
        self._values = dict(values)

    def leaf(self, expression: sp.Expr) -> arb:
        if isinstance(expression, AppliedUndef | sp.Derivative) and expression not in self._values:
            self._values[expression] = arb(len(self._values) ** 2 + 2).sin() + 1
        return enclose(expression, self._values)

    def combination(self, terms: Sequence[Term]) -> arb:
        return sum(prod(factors) * weight.numerator / weight.denominator for weight, factors in terms)

    def inverse(self, rows: list[list[arb]]) -> list[list[arb]]:
        matrix = arb_mat([[0 if entry is None else entry for entry in row] for row in rows])
        inverse: list[list[arb]] = matrix.inv(nonstop=True).tolist()
        return inverse

    def is_delicate(self, expression: sp.Expr) -> bool:
        return False
