"""Equations that stay inside the margins: long sums are broken, and long or repeated parts are named."""

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from itertools import count, pairwise
from math import log10
from textwrap import wrap

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.symbols import Matrix, flat
from symobs.display import decimal_text, math, name_math, ordered_terms, stands_apart
from symobs.formulas.coefficients import (
    TYPED_DIGITS,
    as_decimals,
    as_float,
    exact_text,
    for_display,
    map_scalars,
)
from symobs.formulas.nodes import Value
from symobs.report import Equation

# Widths are in digits, of which about 94 fill a line of the document.
LINE = 88
_WIDEST_TERM = 76
_SHORTEST_NAMED = 14
_TALLEST_MATRIX = 24
_SIGN = 1.6
_SMALL = 1.25  # small type fits so many times as much


@lru_cache(maxsize=100_000)
def width(expression: sp.Basic) -> float:
    """An estimate that errs on the wide side."""
    if expression.is_Float or (expression.is_Rational and decimal_text(expression)):
        text = decimal_text(expression) if expression.is_Rational else exact_text(expression)
        return (
            len(str(text))
            + 3.5 * str(text).count("e")
            + 0.6 * bool(expression < 0)
            - 0.4 * str(text).count(".")
        )
    if expression.is_Rational:
        digits = int(log10(max(abs(expression.p), expression.q))) + 1
        return digits + 0.6 * int(expression.q > 1) + _SIGN * int(expression.p < 0)
    if hasattr(expression, "ball"):
        return 24.0
    if expression.is_NumberSymbol or expression is sp.I:
        return 1.2
    if expression.is_Symbol:
        return _name_width(expression.name)
    if expression.is_Add:
        has_plus = any(not term.as_coeff_Mul()[0].is_negative for term in expression.args)
        return sum(map(_term_width, expression.args)) - (2.5 if has_plus else 0.9)  # for the first sign
    if expression.is_Mul or (expression.is_Pow and expression.exp.is_negative):
        coefficient, rest = expression.as_coeff_Mul()
        if coefficient.is_Float or decimal_text(coefficient) or stands_apart(coefficient, rest):
            return width(coefficient) + width(rest) + (2.5 if rest.is_Add else 0.3)
        number, factors = expression.as_coeff_mul()
        above = [width(sp.Integer(abs(number.p)))] if abs(number.p) > 1 else []
        below = [width(sp.Integer(number.q))] if number.q > 1 else []
        for factor in factors:
            is_below = factor.is_Pow and factor.exp.is_negative
            shown = 1 / factor if is_below else factor
            (below if is_below else above).append(width(shown) + (2.3 if shown.is_Add else 0.1))
        return max(sum(above), sum(below), 1.0) + (0.6 if below else 0) + _SIGN * int(number.p < 0)
    if isinstance(expression, sp.Piecewise):
        return 10 + sum(max(width(pair[j]) for pair in expression.args) for j in (0, 1))
    if isinstance(expression, sp.Derivative):
        return width(expression.expr)
    if expression.is_Pow and expression.exp.is_Integer:
        return width(expression.base) + (2.0 if expression.base.is_Add else 0) + len(str(expression.exp))
    name = expression.func.__name__
    label = {"sin": 2.8, "cos": 2.8, "Pow": 1.0}.get(name, 1.7 * len(name) if expression.is_Function else 6)
    return float(label + 1.6 + sum(width(part) + 0.2 for part in expression.args))


def _name_width(name: str) -> float:
    text = re.sub(r"\\(d+ot|hat|bar|mathit|mathrm|text)\b|[{}]", "", name_math(name))
    head, _, index = re.sub(r"\\[A-Za-z]+", "x", text).partition("_")
    return (
        0.8
        if name == "t"
        else sum(1.9 if x in "mMW" else 1.6 if x.isupper() else 1.15 for x in head) + 0.95 * len(index)
    )


def _term_width(term: sp.Expr) -> float:
    """With the sign before it."""
    return width(term) + (2.5 - _SIGN if term.as_coeff_Mul()[0].is_negative else 2.5)


def text_width(latex: str) -> float:
    """A rough width of a line of LaTeX that has no fractions."""
    text = re.sub(r"\\(d+ot|hat|bar|left|right|[a-z]*matrix)\b|\\(begin|end)|bmatrix|[{}_^ &]", "", latex)
    return sum(2.6 if x in "+-=" else 1.3 for x in re.sub(r"\\[A-Za-z]+", "xx", text))


class Typesetter:
    """Names that it introduces last from one equation to the next.

    Numbers of more than `longest` digits are shortened, and their line gets an approximation sign. With
    `decimals`, 29/5 is 5.8. With `terse`, a(t) is a, as in the papers.
    """

    def __init__(
        self, taken: Iterable[str] = (), clock: str = "t", *, decimals: bool = False, terse: bool = False
    ) -> None:
        used = {name.replace("_", "") for name in taken}
        self._fresh = (sp.Symbol(f"sigma_{j}") for j in count(1) if not {f"sigma{j}", f"σ{j}"} & used)
        self._names: dict[sp.Expr, sp.Symbol] = {}
        self.clock, self.decimals, self.terse, self.longest = clock, decimals, terse, TYPED_DIGITS

    def shown(self, value: Value) -> tuple[Value, str]:
        """(the value as it is printed, the sign that relates the two)."""
        short = for_display(value, self.longest)
        floats = {x: as_float(Decimal(exact_text(x))) for x in short.atoms(sp.Float)}  # with every digit
        changed = {x: y for x, y in floats.items() if y._prec > x._prec}
        found = map_scalars(short, lambda x: x.xreplace(changed)) if changed else short
        found = map_scalars(found, _without_time) if self.terse else found
        return as_decimals(found) if self.decimals else found, "=" if short is value else r"\approx"

    def fresh_name(self) -> str:
        return str(next(self._fresh).name)

    def label(self, name: str, value: Value) -> str:
        """The name, with (t) if the value varies."""
        moves = any(symbol.name == self.clock for symbol in value.free_symbols)
        return name_math(name) + (f"({name_math(self.clock)})" if moves else "")

    def matrix(self, label: str, matrix: Matrix, definition: str = "") -> list[Equation]:
        """label = definition = matrix, and then the definitions of the parts that it names."""
        shown, sign = self.shown(matrix)
        room, pending = LINE - text_width(label) - 3, list[sp.Expr]()
        if len(matrix) == 1 and _matrix_width(shown) > room:
            return self.scalar(label, matrix[0], definition)
        fitted = self._fitted(shown, room, pending) if len(matrix) else (r"[\,]", 2)
        if fitted is None:
            places = [place for place, entry in enumerate(flat(shown)) if entry != 0]
            rest = r", \text{ with 0 in each entry not listed}" if len(places) < len(shown) else ""
            head = [rf"{label} &\text{{ is {shown.rows} by {shown.cols}}}{rest}"]
            entries = [
                (
                    f"[{label}]_{{{j // shown.cols + 1},{j % shown.cols + 1}}}",
                    self._shortened(shown[j], set(), pending),
                )
                for j in places
            ]
            equations = [
                head,
                *packed(
                    [
                        (_broken(x, y, sign if y.has(sp.Float) else "="), text_width(x) + 3 + width(y))
                        for x, y in entries
                    ]
                ),
            ]
        elif not definition:
            equations = [[f"{label} &{sign} {fitted[0]}"]]
        elif fitted[1] + text_width(definition) + 3 <= room:
            equations = [[f"{label} &= {definition} {sign} {fitted[0]}"]]
        else:
            equations = [[f"{label} &= {definition}", f"&{sign} {fitted[0]}"]]
        return equations + self._definitions(pending, sign)

    def matrices(self, labelled: Iterable[tuple[str, Matrix]]) -> list[Equation]:
        """Several matrices, side by side where they fit."""
        sized: list[tuple[Equation, float]] = []
        for label, matrix in labelled:
            first, *others = self.matrix(label, matrix)
            size = LINE if others else text_width(label) + 3 + _matrix_width(self.shown(matrix)[0])
            sized += [(first, size), *((equation, LINE) for equation in others)]
        return packed(sized)

    def _fitted(self, matrix: Matrix, room: float, pending: list[sp.Expr]) -> tuple[str, float] | None:
        """(the matrix in brackets, its width), with names for as few of its parts as it takes."""
        if matrix.rows > _TALLEST_MATRIX or 4 * matrix.cols > room:
            return None
        if (
            room < _matrix_width(matrix) < _SMALL * room
            and all(x.is_Number for x in flat(matrix))
            and matrix.rows > 1
        ):
            body = r" \\[2pt] ".join(" & ".join(map(math, row)) for row in matrix.tolist())
            return rf"\left[\begin{{smallmatrix}} {body} \end{{smallmatrix}}\right]", room
        if matrix.rows == 1 < matrix.cols and _matrix_width(matrix) > room:
            column = self._fitted(matrix.T, room - 2, pending)
            return column and (column[0] + r"^{\top}", column[1] + 2)
        if _matrix_width(matrix) > room:
            if sum(width(entry) * matrix.cols > room for entry in flat(matrix)) > 3 * max(matrix.shape):
                return None
            uses = Counter(part for entry in matrix for part in sp.preorder_traversal(entry) if part.is_Add)
            repeated = {part for part, times in uses.items() if times > 1 and width(part) > _SHORTEST_NAMED}
            matrix = matrix.applyfunc(lambda entry: self._shortened(entry, repeated, pending))
        named: dict[sp.Expr, sp.Expr] = {}
        for entry in sorted(dict.fromkeys(flat(matrix)), key=width, reverse=True):
            if _matrix_width(matrix.applyfunc(lambda x: named.get(x, x))) > room and not entry.is_Symbol:
                named[entry] = sp.Symbol("sigma_10")
        if named:  # they get their numbers in the order of the entries
            matrix = matrix.applyfunc(lambda x: self._name(x, pending) if x in named else x)
        rows = [list(map(math, row)) for row in matrix.tolist()]
        is_tall = matrix.rows <= 8 and any(re.search(r"\\frac(?!{\d+}{\d+})", x) for row in rows for x in row)
        lines = [" & ".join(r"\displaystyle " * is_tall + x for x in row) for row in rows]
        gaps = (r"\frac" in above + below for above, below in pairwise(lines))
        ends = [rf" \\[{'2.6ex' if is_tall else '2pt'}] " if gap else r" \\ " for gap in gaps]
        body = "".join(line + end for line, end in zip(lines, [*ends, ""], strict=True))
        if matrix.cols > 10:  # bmatrix stops at ten
            return rf"\left[\begin{{array}}{{{'c' * matrix.cols}}} {body} \end{{array}}\right]", room
        return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}", _matrix_width(matrix)

    def scalar(self, label: str, expression: sp.Expr, definition: str = "") -> list[Equation]:
        shown, sign = self.shown(expression)
        pending: list[sp.Expr] = []
        rows = _broken("" if definition else label, self._shortened(shown, set(), pending), sign)
        if definition and len(rows) == 1 and text_width(label + definition) + width(shown) + 6 <= LINE:
            rows = [f"{label} &= {definition}{rows[0].replace('&', '', 1)}"]
        elif definition:
            rows.insert(0, f"{label} &= {definition}")
        return [rows, *self._definitions(pending, sign)]

    def _definitions(self, pending: list[sp.Expr], sign: str) -> list[Equation]:
        # The list grows while it is read, as definitions name parts of their own.
        return [
            _broken(math(self._names[part]), self._shortened(part, set(), pending), sign) for part in pending
        ]

    def _shortened(self, expression: sp.Expr, repeated: set[sp.Expr], pending: list[sp.Expr]) -> sp.Expr:
        """The sum with each term narrow enough for a line."""
        if expression.is_Integer:
            return expression
        return sp.Add(*(self._term(term, repeated, pending) for term in sp.Add.make_args(expression)))

    def _term(self, term: sp.Expr, repeated: set[sp.Expr], pending: list[sp.Expr]) -> sp.Expr:
        known = {part for part in term.atoms(sp.Add) if part in repeated or part in self._names}
        term = self._replaced(term, known, pending)
        while width(term) > _WIDEST_TERM:
            if term.is_Rational or (
                term.is_Mul and term.args[0].is_Rational and width(term.args[0]) > _WIDEST_TERM / 3
            ):
                number, rest = term.as_coeff_Mul()
                above, below = (
                    self._name(sp.Integer(x), pending) if x > 10**9 else x for x in (abs(number.p), number.q)
                )
                term = sp.sign(number) * rest * above / below
                continue
            parts = [
                part
                for part in sp.preorder_traversal(term)
                if isinstance(part, sp.Expr) and part is not term and width(part) > 12 and not part.is_Symbol
            ]
            if not parts and len(term.args) > 2:
                parts = [term.func(*term.args[1 : len(term.args) // 2 + 2])]
                term = term / parts[0] * self._name(parts[0], pending)
                continue
            if not parts:
                break
            widest = max(
                parts, key=lambda part: (part.is_Add and width(part) > _WIDEST_TERM / 3, width(part))
            )
            term = self._replaced(term, {widest}, pending)
        return term

    def _replaced(self, term: sp.Expr, parts: set[sp.Expr], pending: list[sp.Expr]) -> sp.Expr:
        if term in parts:
            return self._name(term, pending)
        if not parts or not term.args or hasattr(term, "ball"):
            return term
        arguments = [self._replaced(part, parts, pending) for part in term.args]
        return (
            term if all(a is b for a, b in zip(arguments, term.args, strict=True)) else term.func(*arguments)
        )

    def _name(self, part: sp.Expr, pending: list[sp.Expr]) -> sp.Symbol:
        if part not in self._names:
            self._names[part] = next(self._fresh)
            pending.append(part)
        return self._names[part]


def _without_time(expression: sp.Expr) -> sp.Expr:
    """a for a(t), with dots for its derivatives. A discrete signal keeps its step."""
    calls = [x for x in expression.atoms(AppliedUndef) if x.args[0].is_Symbol and x.args[0].name != "k"]
    changes = {call: sp.Symbol(call.name) for call in calls}
    for part in expression.atoms(sp.Derivative):
        changes[part] = sp.Symbol(part.expr.name + "'" * part.derivative_count)
    return expression.xreplace(changes)


def packed(sized: Iterable[tuple[Equation, float]]) -> list[Equation]:
    """The equations, with those of one row side by side as far as their widths allow."""
    equations: list[Equation] = []
    used = float(LINE)
    for equation, size in sized:
        if len(equation) == 1 and used + size + 5 <= LINE - 4:
            equations[-1] = [rf"{equations[-1][0]}, \qquad {equation[0].replace('&', '', 1)}"]
            used += size + 5
        else:
            equations.append(equation)
            used = size if len(equation) == 1 else LINE
    return equations


def _matrix_width(matrix: Matrix) -> float:
    return sum(max(map(width, column), default=0) + 2 for column in matrix.T.tolist()) + 2


def _broken(label: str, expression: sp.Expr, sign: str) -> Equation:
    """label = a sum, or a long number, over as many rows as that takes."""
    room = LINE - max(text_width(label), 4) - 4
    if expression.is_Integer:
        first, *others = wrap(math(expression), LINE - 12) if width(expression) > room else [math(expression)]
        return [f"{label} &{sign} {first}", *(rf"&\qquad {chunk}" for chunk in others)]
    rows, used = [f"{label} &{sign}"], 0.0
    for number, term in enumerate(ordered_terms(expression)):
        if used and used + _term_width(term) > room:
            rows.append(r"&\quad")
            used = 0
        text = math(term)
        rows[-1] += f" + {text}" if number and not text.startswith("-") else f" {text}"
        used += _term_width(term)
    return rows
