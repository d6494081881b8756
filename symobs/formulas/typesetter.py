"""Equations that stay inside the margins: long sums are broken, and long or repeated parts are named."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import count
from math import log10

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.display import decimal_text, math, name_math, number_text, ordered_terms
from symobs.formulas.coefficients import for_display

# Widths are in digits, of which about 94 fill a line of the document.
_LINE = 80
_WIDEST_TERM = 64
_SHORTEST_NAMED = 14
_TALLEST_MATRIX = 16
_SIGN = 1.6

Equation = list[str]  # rows for an aligned environment


@lru_cache(maxsize=100_000)
def width(expression: sp.Basic) -> float:
    """An estimate that errs on the wide side."""
    if expression.is_Float or (expression.is_Rational and decimal_text(expression)):
        text = decimal_text(expression) if expression.is_Rational else number_text(expression, 15)
        return len(str(text)) + 3.5 * str(text).count("e") + 0.6
    if expression.is_Rational:
        digits = int(log10(max(abs(expression.p), expression.q))) + 1
        return digits + 0.6 * int(expression.q > 1) + _SIGN * int(expression.p < 0)
    if hasattr(expression, "ball"):
        return 24.0
    if expression.is_Symbol:
        return _name_width(expression.name)
    if expression.is_Add:
        return sum(map(_term_width, expression.args))
    if expression.is_Mul or (expression.is_Pow and expression.exp.is_negative):
        coefficient, rest = expression.as_coeff_Mul()
        if coefficient.is_Float or decimal_text(coefficient):
            return width(coefficient) + width(rest) + (3.5 if rest.is_Add else 0.4)
        number, factors = expression.as_coeff_mul()
        above = [width(sp.Integer(abs(number.p)))] if abs(number.p) > 1 else []
        below = [width(sp.Integer(number.q))] if number.q > 1 else []
        for factor in factors:
            is_below = factor.is_Pow and factor.exp.is_negative
            shown = 1 / factor if is_below else factor
            (below if is_below else above).append(width(shown) + (3.5 if shown.is_Add else 0.4))
        return max(sum(above), sum(below), 1.0) + (0.6 if below else 0) + _SIGN * int(number.p < 0)
    if isinstance(expression, sp.Piecewise):
        return 10 + sum(max(width(pair[j]) for pair in expression.args) for j in (0, 1))
    name = expression.func.__name__
    label = {"sin": 2.8, "cos": 2.8, "Pow": 1.0}.get(name, 1.7 * len(name) if expression.is_Function else 6)
    return float(label + 2.4 + sum(width(part) + 0.4 for part in expression.args))


def _name_width(name: str) -> float:
    text = re.sub(r"\\(d+ot|hat|mathit|mathrm|text)\b|[{}]", "", name_math(name))
    head, _, index = re.sub(r"\\[A-Za-z]+", "x", text).partition("_")
    return (
        0.8
        if name == "t"
        else sum(1.9 if x in "mMW" else 1.6 if x.isupper() else 1.25 for x in head) + len(index)
    )


def _term_width(term: sp.Expr) -> float:
    """With the sign before it."""
    return width(term) + (2.6 - _SIGN if term.as_coeff_Mul()[0].is_negative else 2.6)


class Typesetter:
    """Names that it introduces last from one equation to the next."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        used = {name.replace("_", "") for name in taken}
        self._fresh = (sp.Symbol(f"sigma_{j}") for j in count(1) if not {f"sigma{j}", f"σ{j}"} & used)
        self._names: dict[sp.Expr, sp.Symbol] = {}

    def matrix(self, name: str, matrix: Matrix, argument: str = "") -> list[Equation]:
        """name = matrix, and then the definitions of the parts that it names."""
        shown = for_display(matrix)
        return _signed(self._matrix(name, shown, argument), is_exact=shown is matrix)

    def _matrix(self, name: str, matrix: Matrix, argument: str) -> list[Equation]:
        label = name_math(name) + argument
        room = _LINE - 2 * len(name)
        pending: list[sp.Expr] = []
        if not len(matrix):
            return [[rf"{label} &= [\,]"]]
        if _matrix_width(matrix) > room:
            uses = Counter(part for entry in matrix for part in sp.preorder_traversal(entry) if part.is_Add)
            repeated = {part for part, times in uses.items() if times > 1 and width(part) > _SHORTEST_NAMED}
            matrix = matrix.applyfunc(lambda entry: self._shortened(entry, repeated, pending))
        if _matrix_width(matrix) <= room and matrix.rows <= _TALLEST_MATRIX and matrix.cols <= 10:
            rows = r" \\ ".join(" & ".join(map(math, row)) for row in matrix.tolist())
            if (
                r"\frac" in rows and matrix.rows <= _TALLEST_MATRIX // 2
            ):  # full size, with room between the rows
                rows = r" \\[2.2ex] ".join(
                    " & ".join(rf"\displaystyle {math(x)}" for x in row) for row in matrix.tolist()
                )
            equations = [[rf"{label} &= \begin{{bmatrix}} {rows} \end{{bmatrix}}"]]
        else:
            entries = [(i, j) for i in range(matrix.rows) for j in range(matrix.cols) if matrix[i, j] != 0]
            rest = r", \text{ with 0 in each entry not listed}" if len(entries) < len(matrix) else ""
            equations = [[rf"{label} &\text{{ is {matrix.rows} by {matrix.cols}}}{rest}"]]
            equations += [
                _broken(f"[{name_math(name)}]_{{{i + 1},{j + 1}}}", matrix[i, j]) for i, j in entries
            ]
        return equations + self._definitions(pending)

    def scalar(self, label: str, expression: sp.Expr) -> list[Equation]:
        pending: list[sp.Expr] = []
        shown = for_display(expression)
        equations = [_broken(label, self._shortened(shown, set(), pending)), *self._definitions(pending)]
        return _signed(equations, is_exact=shown is expression)

    def listing(self, label: str, values: Iterable[sp.Expr]) -> list[Equation]:
        """label = a, b, c, over as many rows as that takes."""
        pending: list[sp.Expr] = []
        rows, used, is_exact = [f"{label} &="], 0.0, True
        for number, value in enumerate(values):
            shown = for_display(value)
            is_exact &= shown is value
            shown = self._name(shown, pending) if width(shown) > _WIDEST_TERM else shown
            rows[-1] += ",\\;" if number else ""
            if used and used + width(shown) > _LINE - 8:
                rows.append(r"&\quad")
                used = 0
            rows[-1] += f" {math(shown)}"
            used += width(shown) + 2
        return _signed([rows, *self._definitions(pending)], is_exact=is_exact)

    def _definitions(self, pending: list[sp.Expr]) -> list[Equation]:
        # The list grows while it is read, as definitions name parts of their own.
        return [_broken(math(self._names[part]), self._shortened(part, set(), pending)) for part in pending]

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


def _signed(equations: list[Equation], *, is_exact: bool) -> list[Equation]:
    return equations if is_exact else [[row.replace("&=", r"&\approx") for row in rows] for rows in equations]


def _matrix_width(matrix: Matrix) -> float:
    return sum(max(map(width, column), default=0) + 2 for column in matrix.T.tolist()) + 2


def digit_rows(label: str, digits: str) -> Equation:
    """A long number, continued over several rows."""
    chunks = [digits[first : first + _LINE - 8] for first in range(0, len(digits), _LINE - 8)]
    return [f"{label} &= {chunks[0]}", *(rf"&\qquad {chunk}" for chunk in chunks[1:])]


def _broken(label: str, expression: sp.Expr) -> Equation:
    if expression.is_Integer:
        return digit_rows(label, math(expression))
    rows, used = [f"{label} &="], 0.0
    for number, term in enumerate(ordered_terms(expression)):
        if used and used + _term_width(term) > _LINE - 2:
            rows.append(r"&\quad")
            used = 0
        text = math(term)
        rows[-1] += f" + {text}" if number and not text.startswith("-") else f" {text}"
        used += _term_width(term)
    return rows


def fragment(equations: list[Equation]) -> str:
    """For math mode; it needs amsmath."""
    rows = [row for equation in equations for row in equation]
    if len(rows) == 1:
        return rows[0].replace(" &", " ", 1)
    return "\\begin{aligned}\n" + " \\\\\n".join(map(_guarded, rows)) + "\n\\end{aligned}"


def displayed(equations: list[Equation]) -> str:
    """For a document, where a page may end between rows."""
    rows = [row for equation in equations for row in equation]
    blocks = (rows[first : first + 200] for first in range(0, len(rows), 200))
    return "\n".join(
        "\\begin{flalign*}\n" + " && \\\\\n".join(map(_guarded, block)) + " &&\n\\end{flalign*}"
        for block in blocks
    )


def _guarded(row: str) -> str:
    """After a line break, TeX would take a bracket for an argument."""
    return f"{{}}{row}" if row.startswith("[") else row
