"""Formulas as a straight-line program on doubles, with each common subexpression computed once.

Nothing that the user wrote reaches the text: parameters and signals become the variables of `Arguments`.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.functions import linear_parts
from symobs.algebra.jets import Part, Term, sources_of
from symobs.algebra.symbols import t
from symobs.display import brief
from symobs.errors import LimitError
from symobs.numerics.arguments import Arguments
from symobs.numerics.doubles import Sampled, Walker
from symobs.numerics.ranges import Ranges

_TERMS_PER_LINE = 6
_HIGHEST_MULTIPLE = 2000
_REPEATING = ("mod", "sign", "heaviside")  # some languages write their first argument more than once


@dataclass(frozen=True)
class Node:
    """An operation on nodes, doubles and names. `operation` is the name that numpy has for it."""

    operation: str
    arguments: tuple["Value", ...]


Value = Node | float | str
_Row = list[Value | None]


def _names(value: Value) -> list[str]:
    if isinstance(value, Node):
        return [name for argument in value.arguments for name in _names(argument)]
    return [value] if isinstance(value, str) else []


class Program(Walker):
    """`lines` assign to names, and `outputs` hold the entries of the parts."""

    def __init__(self, parts: Sequence[Part], arguments: Arguments) -> None:
        super().__init__({t: "t"})
        self.lines: list[tuple[str, Value]] = []
        self._arguments = arguments
        self._changes = {sp.Symbol(name): self._argument(name) for name in arguments.parameters}
        self._changes[arguments.clock] = t / arguments.rate.xreplace(self._changes)
        self._in_range = Ranges()
        self._uses: Counter[sp.Basic] = Counter()
        self._waves: dict[tuple[sp.Expr, int, bool], str] = {}
        self._powers: dict[tuple[sp.Expr, int], str] = {}
        self._units = _common_angles(map(self._in_variables, sources_of(parts).atoms(sp.sin, sp.cos)))
        parts = [self._prepared(part) if isinstance(part, sp.Basic) else part for part in parts]
        self._count(part for part in parts if isinstance(part, sp.Basic))
        self.outputs = self.values(parts)
        self._drop_unused_lines()

    def _argument(self, name: str) -> sp.Symbol:
        symbol = sp.Symbol(f" {name}")  # no parameter can pass for t
        self.known[symbol] = self._arguments.variable(name)
        return symbol

    def _in_variables(self, expression: sp.Expr) -> sp.Expr:
        """With a symbol for each argument, and with t for the clock."""
        walk = sp.preorder_traversal(expression)
        for part in walk if expression.has(AppliedUndef) else ():
            if isinstance(part, AppliedUndef | sp.Derivative):
                self._changes[part] = self._argument(self._arguments.name_of(part))
                walk.skip()
        return expression if self._changes == {t: t} else expression.xreplace(self._changes)

    def _prepared(self, expression: sp.Expr) -> sp.Expr:
        return self._in_range(self._in_variables(expression))

    def _drop_unused_lines(self) -> None:
        used = {name for output in self.outputs for name in _names(output)}
        for name, value in reversed(self.lines):
            if name in used:
                used.update(_names(value))
        self.lines = [line for line in self.lines if line[0] in used]

    # A chain is computed in Taylor arithmetic, whose numbers are doubles and the names of lines.

    def leaf(self, expression: sp.Expr) -> Value:
        return self._stored(self(self._prepared(expression)))

    def is_delicate(self, expression: sp.Expr) -> bool:
        return bool(self._in_range(expression) != expression)

    def _stored(self, value: Value) -> Value:
        return value if isinstance(value, float) else self._named(value)

    def combination(self, terms: Sequence[Term]) -> Value | None:
        constant, products = 0.0, []
        for weight, factors in terms:
            scale = prod((x for x in factors if isinstance(x, float)), start=float(weight))
            names = [x for x in factors if not isinstance(x, float)]
            if not names:
                constant += scale
            elif scale:
                products.append(self._joined("multiply", names if scale == 1 else [scale, *names]))
        values = [constant, *products] if constant else products
        return self._stored(self._joined("add", values)) if values else None

    def inverse(self, rows: list[list[Value | None]]) -> list[list[Value | None]]:
        """Gauss-Jordan elimination. The code picks its pivots, as any one may pass through 0."""
        size = len(rows)
        rows = [[*row, *(1.0 if i == j else None for j in range(size))] for i, row in enumerate(rows)]
        for top in range(size):
            for i in range(top + 1, size):
                rows[top], rows[i] = self._larger_first(rows[top], rows[i], top)
            pivot = rows[top][top] or 0.0
            scale = (
                1 / pivot if isinstance(pivot, float) and pivot else self._named(Node("divide", (1.0, pivot)))
            )
            rows[top] = [self.jets.combined([(1, [scale, x])]) for x in rows[top]]
            for i in set(range(size)) - {top}:
                pairs = zip(rows[i], rows[top], strict=True)
                rows[i] = [self.jets.combined([(1, [x]), (-1, [rows[i][top], y])]) for x, y in pairs]
        return [row[size:] for row in rows]

    def _larger_first(self, upper: _Row, lower: _Row, column: int) -> tuple[_Row, _Row]:
        a, b = upper[column] or 0.0, lower[column] or 0.0
        if a == 0 or b == 0 or (isinstance(a, float) and isinstance(b, float)):
            stays = b == 0 or (isinstance(a, float) and isinstance(b, float) and abs(a) >= abs(b))
            return (upper, lower) if stays else (lower, upper)
        stays_if = self._named(Node("greater_equal", (Node("abs", (a,)), Node("abs", (b,)))))

        def chosen(first: _Row, second: _Row) -> _Row:
            pairs = zip(first, second, strict=True)
            return [
                x if x == y else self._named(Node("where", (stays_if, x or 0.0, y or 0.0))) for x, y in pairs
            ]

        return chosen(upper, lower), chosen(lower, upper)

    def _count(self, expressions: Iterable[sp.Basic]) -> None:
        for expression in expressions:
            self._uses[expression] += 1
            if self._uses[expression] == 1:
                self._count(expression.args)

    def _named(self, value: Value) -> str:
        if isinstance(value, str):
            return value
        self.lines.append((f"w{len(self.lines)}", value))
        return self.lines[-1][0]

    def apply(self, operation: str, *arguments: Value) -> Value:
        first = self._named(arguments[0]) if operation in _REPEATING else arguments[0]
        if operation == "where" and isinstance(last := arguments[2], Node) and last.operation == "where":
            return Node(operation, (*arguments[:2], self._named(last)))  # languages limit the nesting
        return Node(operation, (first, *arguments[1:]))

    def new_value(self, expression: sp.Basic) -> Value:
        value: Sampled
        if expression.is_number:
            if abs(value := super().new_value(expression)) == float("inf"):
                raise LimitError(f"{brief(expression, 30)} is past the range of doubles; rescale the model.")
        elif expression.is_Add or expression.is_Mul:
            value = self._sum_or_product(expression)
        elif expression.is_Pow and expression.exp.is_Integer:
            value = self._power(expression.base, int(expression.exp))
        elif isinstance(expression, sp.sin | sp.cos) and expression.args[0] in self._units:
            value = self._wave(*self._units[expression.args[0]], isinstance(expression, sp.sin))
        else:
            value = super().new_value(expression)
        is_shared = isinstance(value, Node) and self._uses[expression] > 1 and isinstance(expression, sp.Expr)
        return self._named(value) if is_shared else value

    def _sum_or_product(self, expression: sp.Expr) -> Value:
        sign, constant = (
            "add" if expression.is_Add else "multiply",
            expression.func(*(x for x in expression.args if x.is_number)),
        )
        values = [self(part) for part in expression.args if not part.is_number]
        values = values if constant == expression.identity else [self(constant), *values]
        return self._joined(sign, values)

    def _joined(self, sign: str, values: list[Value]) -> Value:
        while len(values) > _TERMS_PER_LINE:
            values[:_TERMS_PER_LINE] = [self._named(Node(sign, tuple(values[:_TERMS_PER_LINE])))]
        return Node(sign, tuple(values)) if len(values) > 1 else values[0]

    def _power(self, base: sp.Expr, exponent: int) -> str:
        """By multiplication, which is many times faster than pow."""
        if (base, exponent) not in self._powers:
            if abs(exponent) == 1:
                value = self(base) if exponent == 1 else Node("divide", (1.0, self._power(base, 1)))
            else:
                half = int(exponent / 2)
                value = Node("multiply", (self._power(base, half), self._power(base, exponent - half)))
            self._powers[base, exponent] = self._named(value)
        return self._powers[base, exponent]

    def _wave(self, unit: sp.Expr, multiple: int, is_sine: bool) -> str:
        """Harmonics by the addition theorems, from one sine and one cosine."""
        if (unit, multiple, is_sine) not in self._waves:
            value = Node("sin" if is_sine else "cos", (self(unit),))
            if multiple > 1:
                a, b = multiple // 2, multiple - multiple // 2
                first = Node("multiply", (self._wave(unit, a, is_sine), self._wave(unit, b, False)))
                second = (self._wave(unit, a, not is_sine), self._wave(unit, b, True))
                if is_sine and a == b:
                    value = Node("multiply", (2.0, *second))
                else:
                    value = Node("add", (first, Node("multiply", second if is_sine else (-1.0, *second))))
            self._waves[unit, multiple, is_sine] = self._named(value)
        return self._waves[unit, multiple, is_sine]


def _common_angles(waves: Iterable[sp.Expr]) -> dict[sp.Expr, tuple[sp.Expr, int]]:
    """{angle: (unit, multiple)} for the angles that are whole multiples of a common one."""
    families: dict[sp.Expr, dict[sp.Expr, sp.Rational]] = {}
    for angle in {wave.args[0] for wave in waves if wave.args}:
        factor, rest = angle.as_coeff_Mul()
        if factor.is_Rational and factor > 0 and rest.has(t) and linear_parts(rest, t):
            families.setdefault(rest, {})[angle] = factor
    units: dict[sp.Expr, tuple[sp.Expr, int]] = {}
    for rest, factors in families.items():
        unit = reduce(sp.gcd, factors.values())
        if max(factors.values()) <= _HIGHEST_MULTIPLE * unit:
            units |= {angle: (unit * rest, int(factor / unit)) for angle, factor in factors.items()}
    return units
