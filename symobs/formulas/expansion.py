"""A chain written out exactly, in the field of its functions. Each step is refused before it can run away."""

from collections.abc import Callable, Mapping, Sequence
from math import prod

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra import linear
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.symbols import Matrix
from symobs.algebra.tidy import tidy, tidy_matrix
from symobs.display import is_larger
from symobs.errors import LimitError, ModelError
from symobs.formulas.coefficients import map_scalars, scalars_in
from symobs.formulas.interpreter import Interpreter
from symobs.formulas.nodes import Definition, Rate, Value, is_matrix, is_statement
from symobs.reading.matrices import exact

_MOST_GENERATORS = 160  # for a small budget: a field with more is slow to set up
_LARGEST_INLINED = 200_000  # nodes


class TooLongError(LimitError):
    def __init__(self, budget: int) -> None:
        super().__init__(
            f"Written out, the gain passes the limit of {budget} terms; use design.formula or to_numpy, or "
            "give its parameters values."
        )


def inlined(definitions: Sequence[Definition], is_wanted: Callable[[sp.Expr], bool]) -> list[Definition]:
    """The definitions, with the wanted scalars in place of their names. So are those inside functions."""
    hidden = {
        name
        for line in definitions
        for part in line.value.atoms(sp.Function, sp.Pow, sp.Max, sp.Min)
        if not isinstance(part, AppliedUndef) and not (part.is_Pow and part.exp.is_Integer)
        for name in part.atoms(sp.Symbol, AppliedUndef)
    }
    for line in reversed(definitions):
        if line.symbol in hidden:
            hidden |= line.value.atoms(sp.Symbol, AppliedUndef)
    values: dict[sp.Expr, sp.Expr] = {}

    def filled(expression: sp.Expr) -> sp.Expr:
        result = expression.xreplace(values)
        if result is not expression and is_larger(result, _LARGEST_INLINED):
            raise TooLongError(_LARGEST_INLINED)
        return result.doit() if result is not expression and result.has(sp.Derivative) else result

    lines = []
    for line in definitions:
        value = map_scalars(line.value, filled) if values else line.value
        if not is_matrix(value) and not is_statement(value) and (line.symbol in hidden or is_wanted(value)):
            values[line.symbol] = value
        lines.append(Definition(line.name, value))
    return lines


def _orders(definitions: Sequence[Definition]) -> dict[Value, int]:
    """For each name, how often its value differentiates the plant at most."""
    orders: dict[Value, int] = {}

    def order(value: sp.Basic) -> int:
        if value in orders:
            return orders[value]
        own = value.derivative_count if isinstance(value, sp.Derivative) else int(isinstance(value, Rate))
        return int(own + max(map(order, value.args), default=0))

    for line in definitions:
        orders[line.symbol] = order(line.value)
    return orders


class Expansion:
    """Call it on a name or a value, for a fraction or an array of them.

    Raises:
        TooLongError: Before a step that may make more than `budget` terms.
    """

    def __init__(
        self,
        definitions: Sequence[Definition],
        plant: Mapping[str, Matrix],
        budget: int = limits.EXPANDED_TERMS,
    ) -> None:
        exactly = [Definition(line.name, map_scalars(line.value, exact)) for line in definitions]
        lines = inlined(exactly, lambda _: False)
        self._orders = _orders(lines)
        sources = given_parts(lines, plant)
        functions = len(sp.Tuple(*sources).atoms(AppliedUndef))
        self._order = max(self._orders.values(), default=0)
        if functions and budget < limits.EXPANDED_TERMS:
            self._order = min(self._order, max(1, _MOST_GENERATORS // functions - 1))
        self._tidied: dict[Value, Value] = {}
        self._limited = bool(functions)
        self.field = FunctionField(sources, derivatives=self._order)
        self._arithmetic = _Budgeted(self.field, budget)
        self._interpreter = Interpreter(self._arithmetic, lines, plant)

    def allow(self, budget: int) -> None:
        self._arithmetic.budget = budget

    def __call__(self, value: Value) -> Fraction | Array:
        if self._limited and max(self._orders.get(x, 0) for x in sp.preorder_traversal(value)) > self._order:
            raise TooLongError(self._arithmetic.budget)
        found: Fraction | Array = self._interpreter(value)
        return found

    def table(self, value: Value) -> Array:
        return np.atleast_2d(np.asarray(self(value)))

    def tidy(self, value: Value) -> Value:
        if value not in self._tidied:
            found = self(value)
            self._tidied[value] = tidy(found) if isinstance(found, Fraction) else tidy_matrix(found)
        return self._tidied[value]

    def determinant(self, value: Value) -> Fraction:
        self._arithmetic.afford_minors(self.table(value))
        return linear.determinant(self.table(value))


def given_parts(definitions: Sequence[Definition], plant: Mapping[str, Matrix]) -> list[sp.Expr]:
    """The largest scalars of a chain that hold none of its names."""
    names = {line.symbol for line in definitions}
    values = [*plant.values(), *(line.value for line in definitions)]
    return [part for value in values for part in _without_names(value, names)]


def _without_names(value: Value, names: set[Value]) -> list[sp.Expr]:
    """Its largest scalar parts that hold no name."""
    if value in names:
        return []
    if not any(part in names or is_matrix(part) for part in sp.preorder_traversal(value)):
        return [value]
    parts = scalars_in(value) if is_matrix(value) else value.args[: 1 if value.is_Derivative else None]
    return [found for part in parts for found in _without_names(part, names)]


class _Budgeted:
    """The arithmetic of a field. Terms are bounded by their number, or by their degrees if that is less."""

    def __init__(self, field: FunctionField, budget: int) -> None:
        self._field = field
        self.budget = budget

    def __call__(self, expression: sp.Expr) -> Fraction:
        return self._field(expression)

    def _afford(self, terms: int, factors: Sequence[Array]) -> None:
        if terms <= self.budget:
            return
        degrees = sum(np.max([_degrees(entry) for entry in factor.flat], axis=0) for factor in factors)
        if prod(int(degree) + 1 for degree in np.atleast_1d(degrees)) > self.budget:
            raise TooLongError(self.budget)

    def afford_minors(self, matrix: Array) -> None:
        sizes = np.vectorize(size, otypes=[object])(matrix)
        self._afford(min(prod(sizes.sum(axis=0)), prod(sizes.sum(axis=1))), list(matrix))

    def product(self, left: Array, right: Array) -> Array:
        sizes = [np.vectorize(size, otypes=[object])(factor) for factor in (left, right)]
        self._afford((sizes[0] @ sizes[1]).max(), [left, right])
        result: Array = left @ right
        return result

    def derivative(self, entry: Fraction) -> Fraction:
        if entry.denominator.is_one():
            self._afford(len(entry.numerator), [np.array([entry])])
        else:
            self._afford(len(entry.numerator) * len(entry.denominator), [np.array([entry])] * 2)
        return entry.diff()

    def solve(self, matrix: Array, right: Array) -> Array:
        self.afford_minors(matrix)
        try:
            return linear.solve(matrix, right)
        except ZeroDivisionError:
            raise ModelError("The formula divides by 0 or inverts a singular matrix; correct it.") from None


def size(fraction: Fraction) -> int:
    """The terms of the longer of its two polynomials."""
    return max(len(fraction.numerator), len(fraction.denominator)) if fraction.numerator else 0


def _degrees(fraction: Fraction) -> Sequence[int]:
    pairs = zip(fraction.numerator.degrees(), fraction.denominator.degrees(), strict=True)
    return [int(max(pair)) for pair in pairs]


def written_out(definitions: Sequence[Definition], plant: Mapping[str, Matrix], budget: int) -> Matrix:
    """The last definition in entries. A chain of scalars keeps its form, as no algebra is needed."""
    last = definitions[-1]
    is_plain = all(not is_matrix(line.value) and not is_statement(line.value) for line in definitions[:-1])
    if is_plain and not is_statement(last.value) and not any(_orders(definitions).values()):
        value = inlined(definitions, lambda _: True)[-1].value
    else:
        value = Expansion(definitions, plant, budget).tidy(last.symbol)
    return value if is_matrix(value) else Matrix([[value]])
