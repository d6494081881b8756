"""Read formulas and matrices as MATLAB or Python would. Nothing is evaluated as code.

Text that two readers could take in two ways is refused, with both ways spelled out.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise

import sympy as sp

from symobs.reading import matrix_operations, operations
from symobs.reading.grammar import PLUS_MINUS, Grammar, Lookup, starts_an_entry
from symobs.reading.matrix_operations import Value, is_matrix
from symobs.reading.operations import FUNCTIONS, PIECEWISE
from symobs.reading.scripts import up_to_result
from symobs.reading.tokens import Source

__all__ = ["PLUS_MINUS", "BoundText", "parse_definitions", "parse_row", "parse_rows", "parse_value"]

Rows = list[list[sp.Expr]]
Functions = Mapping[str, Callable[..., Value]]


class BoundText(str):
    """Text in which some names have values. `lookup(name, imaginary)` gives one, or None."""

    lookup: Lookup


def parse_rows(text: str, place: str, *, imaginary: bool = False) -> tuple[Rows, bool]:
    """(rows, whether they were typed as one flat list). `imaginary` makes i, j and I the unit."""
    reader = _Reader(text, place, imaginary, {}, {})
    value = reader.whole()
    rows = value.tolist() if is_matrix(value) else [[value]]
    return rows, len(rows) == 1 and not reader.is_shaped


def parse_row(text: str, place: str) -> list[sp.Expr]:
    """The entries of one row, as if it stood in brackets."""
    reader = _Reader(text, place, False, {}, {})
    row = reader.source.apply(
        reader.source.token, matrix_operations.blocks, reader.rows("end", lines_split=False)
    )
    if row.rows > 1:
        reader.source.fail("this holds several rows; give one.")
    return list(row)


def parse_value(
    text: str,
    place: str,
    *,
    imaginary: bool = False,
    names: Mapping[str, Value] | None = None,
    functions: Functions | None = None,
) -> Value:
    """A scalar or a matrix, in which the `names` have values and `functions` join the built-in ones."""
    return _Reader(text, place, imaginary, names or {}, functions or {}).whole()


def parse_definitions(
    text: str,
    place: str,
    *,
    names: Mapping[str, Value] | None = None,
    functions: Functions | None = None,
    define: Callable[[str, Value], Value] | None = None,
) -> list[tuple[str, Value]]:
    """Lines `name = expression`. Later lines see `define(name, value)` for a name, or else its value."""
    return _Reader(text, place, False, names or {}, functions or {}).definitions(define)


class _Reader(Grammar):
    """The top of the grammar: definitions, rows without brackets, or one expression."""

    def __init__(
        self, text: str, place: str, imaginary: bool, names: Mapping[str, Value], functions: Functions
    ) -> None:
        self.names = dict(names)

        def lookup(name: str, imaginary: bool) -> Value | None:
            if name in self.names or not isinstance(text, BoundText):
                return self.names.get(name)
            return text.lookup(name, imaginary)

        super().__init__(Source(text, place), imaginary, lookup, functions)

    def whole(self) -> Value:
        source = self.source
        source.skip("\n")
        if source.peek().kind == "=":
            return up_to_result(self.definitions(None), source)[-1][1]
        tokens = source.tokens[source.index : -1]
        while tokens and tokens[-1].kind in ("\n", ";"):
            tokens.pop()
        has_rows = any(token.kind in (";", "\n") and not token.depth for token in tokens)
        is_list = any(token.kind == "," for token in tokens) or any(
            starts_an_entry(*pair) for pair in pairwise(tokens[1:])
        )
        if has_rows or (self.imaginary and is_list):
            rows = self.rows("end", lines_split=True)
            if self.imaginary and len(set(map(len, rows))) > 1:  # lines of poles need not be even
                rows = [[entry for row in rows for entry in row]]
            return source.apply(source.token, matrix_operations.blocks, rows)
        value = self.statement()
        if source.token.kind != "end":
            source.unexpected()
        return value

    def statement(self) -> Value:
        source = self.source
        value = self.sum()
        if source.token.kind == ",":
            source.fail("a decimal is written with a point (1.5), and a list in brackets ([1, 5]).")
        if source.token.kind not in ("\n", ";", "end"):
            source.unexpected()
        source.skip("\n", ";")
        return value

    def definitions(self, define: Callable[[str, Value], Value] | None) -> list[tuple[str, Value]]:
        source = self.source
        found: list[tuple[str, Value]] = []
        source.skip("\n", ";")
        while source.token.kind != "end" or not found:
            name = source.take()
            if name.kind != "name" or not source.accept("="):
                source.fail("expected a definition; write each line as name = expression.", name)
            if name.text in ("t", "pi", *FUNCTIONS, *PIECEWISE):
                source.fail(f"the name {name.text} is taken; choose another.", name)
            value = self.statement()
            if name.text in self.unknown_names:
                source.fail(f"{name.text} is used before it is defined; move its line up.", name)
            source.apply(name, operations.size, value)  # a formula can double with every line
            found.append((name.text, value))
            self.names[name.text] = value if define is None else define(name.text, value)
        return found
