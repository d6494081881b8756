"""Read formulas and matrices as MATLAB or Python would. Nothing is evaluated as code.

Text that two readers could take in two ways is refused, with both ways spelled out.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import sympy as sp

from symobs import limits
from symobs.algebra.symbols import t
from symobs.errors import InputLimitError, ModelError
from symobs.model import operations
from symobs.model.operations import FUNCTIONS, PIECEWISE
from symobs.model.tokens import Source, Token

Rows = list[list[sp.Expr]]

PLUS_MINUS = sp.Dummy("plus_minus")  # stands for both signs in a pole such as -1±2i

_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_NOT_NUMBERS = ("nan", "inf", "infinity", "oo", "zoo", "none", "true", "false")


class BoundText(str):
    """Text in which some names have values. `lookup(name, imaginary)` gives one, or None."""

    lookup: Callable[[str, bool], sp.Expr | None]


def parse_rows(text: str, place: str, *, imaginary: bool = False) -> tuple[Rows, bool]:
    """(rows, whether they were typed as one flat list). `imaginary` makes i, j and I the unit."""
    lookup = text.lookup if isinstance(text, BoundText) else lambda name, imaginary: None
    return _Parser(Source(text, place), imaginary, lookup).whole()


def _starts_an_entry(sign: Token, following: Token) -> bool:
    """[1 -2] has two entries, and so have the poles -1 -2."""
    return sign.kind in ("+", "-") and sign.after_space and not following.after_space


class _Parser:
    def __init__(
        self, source: Source, imaginary: bool, lookup: Callable[[str, bool], sp.Expr | None]
    ) -> None:
        self.source, self.imaginary, self.lookup = source, imaginary, lookup
        self.tokens, self.index, self.depth = source.tokens, 0, 0
        self.spaces_split = False  # true directly inside square brackets
        self.has_parameter_e = any(
            token.text == "e" and (after.kind != "^" or lookup("e", imaginary) is not None)
            for token, after in zip(self.tokens, self.tokens[1:], strict=False)
        )

    @property
    def token(self) -> Token:
        return self.tokens[self.index]

    def peek(self) -> Token:
        return self.tokens[min(self.index + 1, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.token
        self.index += token.kind != "end"
        return token

    def accept(self, *kinds: str) -> bool:
        return self.token.kind in kinds and bool(self.take())

    def skip(self, *kinds: str) -> None:
        while self.accept(*kinds):
            pass

    def fail(self, problem: str, token: Token | None = None) -> NoReturn:
        raise self.source.error((token or self.token).position, problem)

    def expect(self, kind: str) -> None:
        if not self.accept(kind):
            found = "a line break" if self.token.kind == "\n" else self.token.text
            self.fail(f"expected {kind} but found {found}; check the brackets and operators.")

    def apply(self, token: Token, operation: Callable[..., Any], *arguments: Any) -> Any:
        """Run an operation, and give its error a place."""
        try:
            return operation(*arguments)
        except ModelError as error:
            raise self.source.error(token.position, str(error), type(error)) from None
        except (ArithmeticError, RecursionError, TypeError, ValueError):
            self.fail("this has no real value; correct it.", token)

    def whole(self) -> tuple[Rows, bool]:
        self.skip("\n")
        if self.token.kind == "[":
            rows, is_flat = self.matrix()
            self.skip("\n", ";")
            if self.token.kind != "end":
                self.fail("nothing may follow the matrix; move it inside the brackets.")
            return rows, is_flat
        inner = [token.kind for token in self.tokens[self.index :]]
        while len(inner) > 1 and inner[-2] in ("\n", ";"):
            del inner[-2]
        is_list = "," in inner or any(
            map(_starts_an_entry, self.tokens[self.index + 1 :], self.tokens[self.index + 2 :])
        )
        if ";" in inner or "\n" in inner or (self.imaginary and is_list):
            rows = self.rows("end", lines_split=True)
            return rows, len(rows) == 1
        value = self.sum()
        self.skip("\n", ";")
        if self.token.kind == ",":
            self.fail("a decimal is written with a point (1.5), and a list in brackets ([1, 5]).")
        if self.token.kind != "end":
            self.fail(f"did not expect {self.token.text}; check the brackets and operators.")
        return [[value]], True

    def matrix(self) -> tuple[Rows, bool]:
        self.expect("[")
        self.skip("\n")
        if self.token.kind == "[":
            rows, is_flat = [], False
            while self.accept("["):
                row, *more = self.rows("]", lines_split=False)
                if more or self.token.kind not in (",", ";", "\n", "]"):
                    self.fail("block matrices are not read; write [a b; c d] or [[a, b], [c, d]].")
                rows.append(row)
                self.skip(",", ";", "\n")
            self.expect("]")
        else:
            rows = self.rows("]", lines_split=True)
            is_flat = len(rows) == 1
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                raise ModelError(
                    f"{self.source.place}: row {number} has {len(row)} entries but row 1 has {len(rows[0])}. "
                    "Inside [ ] a space separates entries, so write products with *, and use commas."
                )
        while self.accept("'"):
            rows, is_flat = [list(column) for column in zip(*rows, strict=True)], False
        return rows, is_flat

    def rows(self, closing: str, *, lines_split: bool) -> Rows:
        self.spaces_split = True
        rows: Rows = []
        while True:
            self.skip(";", "\n")
            if self.token.kind in (closing, "end"):
                break
            rows.append(self.row(closing, lines_split))
        if not rows:
            self.fail("there are no entries; give at least one.")
        self.expect(closing)
        return rows

    def row(self, closing: str, lines_split: bool) -> list[sp.Expr]:
        entries, tight_comma, spaced = [self.sum()], None, False
        while True:
            before, comma = self.tokens[self.index - 1], self.token
            has_comma = self.accept(",")
            if not lines_split:
                self.skip("\n")
            if self.token.kind in (closing, ";", "\n", "end"):
                break
            if not has_comma and not self.token.after_space:
                self.fail(f"did not expect {self.token.text}; check the brackets and operators.")
            spaced |= not has_comma
            if has_comma and before.kind == self.token.kind == "number" and not self.token.after_space:
                tight_comma = comma
            entries.append(self.sum())
        if tight_comma and spaced:
            self.fail("is this a decimal comma? Write 1.5, or put commas between all entries.", tight_comma)
        return entries

    def sum(self) -> sp.Expr:
        start = self.token
        terms = [self.product()]
        while self.token.kind in ("+", "-", "±"):
            if self.spaces_split and _starts_an_entry(self.token, self.peek()):
                break
            terms.append(self.sign() * self.product())
        total = sp.S.Zero
        for first in range(0, len(terms), 200):
            total = self.apply(start, operations.checked, sp.Add(total, *terms[first : first + 200]))
        return total

    def sign(self) -> sp.Expr:
        return {"+": sp.S.One, "-": sp.S.NegativeOne, "±": PLUS_MINUS}[self.checked_sign().kind]

    def checked_sign(self) -> Token:
        if self.token.kind == "±" and not self.imaginary:
            self.fail("± is read only in poles; choose one sign.")
        return self.take()

    def product(self) -> sp.Expr:
        value, divided = self.signed(), False
        for _ in range(limits.EXPONENT):
            token = self.token
            if self.accept("*"):
                value, divided = value * self.signed(), False
            elif self.accept("/"):
                value, divided = (
                    value * self.apply(token, operations.power, self.signed(), sp.S.NegativeOne),
                    True,
                )
            elif self.is_juxtaposed():
                if token.kind == "number":
                    self.fail("an operator is missing before this number; several entries go in [ ].")
                if divided:
                    self.fail("a/b c could be (a/b)*c or a/(b*c); write one of those.")
                value *= self.power()
            else:
                return value
            self.apply(token, operations.checked, value)
        problem = f"a product is past the limit of {limits.EXPONENT} factors; use powers."
        raise self.source.error(self.token.position, problem, InputLimitError)

    def is_juxtaposed(self) -> bool:
        return self.token.kind in ("number", "name", "(") and not (
            self.spaces_split and self.token.after_space
        )

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > limits.NESTING + 2:
            problem = f"the formula nests deeper than the limit of {limits.NESTING}; flatten it."
            raise self.source.error(self.token.position, problem, InputLimitError)
        value = self.sign() * self.signed() if self.token.kind in ("+", "-", "±") else self.power()
        self.depth -= 1
        return value

    def power(self) -> sp.Expr:
        start = self.token
        base = self.atom()
        if self.token.kind == "'":
            self.fail("' transposes a whole matrix, or differentiates as in a'(t); remove it here.")
        if not self.accept("^"):
            return base
        exponent = self.signed()
        is_open = self.tokens[self.index - 1].kind != ")" and self.is_juxtaposed()
        if is_open and self.token.kind == "name" and self.token.text not in FUNCTIONS:
            is_scaled_number = start.kind == "number" and exponent.is_Integer and exponent > 0  # 10^3 t
            if (
                not self.token.after_space
                or start.text == "e"
                or (start.kind == "number" and not is_scaled_number)
            ):
                self.fail("a^b c could be a^(b*c) or (a^b)*c; write one of those.")
        if start.text != "e" or (self.has_parameter_e and exponent.is_number):
            return self.apply(start, operations.power, base, exponent)
        if self.has_parameter_e or (exponent.is_Integer and exponent > 0):
            self.fail(
                "e could be a parameter or Euler's number; write exp(x), or e*e for the parameter.", start
            )
        return self.apply(start, operations.call, "exp", [exponent])

    def atom(self) -> sp.Expr:
        token = self.take()
        if token.kind == "number":
            return self.apply(token, operations.number, token.text)
        if token.kind == "name":
            return self.named(token)
        if token.kind != "(":
            found = "a line break" if token.kind == "\n" else token.text
            self.fail(f"expected a number, a name or ( but found {found}; complete the formula.", token)
        self.index -= 1
        values = self.arguments(self.sum)
        if len(values) > 1:
            self.fail("a decimal is written with a point (1.5), and a list in brackets ([1, 5]).", token)
        return values[0]

    def arguments(self, read: Callable[[], Any]) -> list[Any]:
        self.expect("(")
        outer, self.spaces_split = self.spaces_split, False
        values = [read()]
        while self.accept(","):
            values.append(read())
        self.expect(")")
        self.spaces_split = outer
        return values

    def named(self, token: Token) -> sp.Expr:
        name = token.text
        if name in FUNCTIONS:
            return self.function(token)
        if name in PIECEWISE:
            return self.piecewise(token)
        if name.lower() in _NOT_NUMBERS:
            self.fail(f"{name} is not a finite number; give a value.", token)
        if name == "pi" or (self.imaginary and name in ("i", "j", "I")):
            return sp.pi if name == "pi" else sp.I
        order = 0
        while self.tokens[self.index + order].kind == "'":
            order += 1
        opening = self.tokens[self.index + order]
        if name == "t" or opening.kind != "(" or opening.after_space:
            if opening.kind in ("(", "name") and name.lower() in FUNCTIONS:
                self.fail(str(operations.misspelling(name)), token)
            return self.valued(name, sp.Symbol(name))
        if problem := operations.misspelling(name):
            self.fail(problem, token)
        self.index += order
        if self.arguments(self.sum) != [t] or order > limits.NESTING:
            self.fail(f"write {name}*(...) for a product; only {name}(t) is an undefined function.", token)
        return self.valued(name, sp.Function(name)(t)).diff(t, order)

    def valued(self, name: str, unknown: sp.Expr) -> sp.Expr:
        value = self.lookup(name, self.imaginary)
        return unknown if value is None else value

    def function(self, token: Token) -> sp.Expr:
        exponent = sp.S.One
        if self.accept("^"):  # sin^2(t)
            exponent = self.atom() if self.token.kind in ("number", "(") else sp.S.NegativeOne
            if not (exponent.is_Integer and exponent > 0):
                self.fail(
                    f"write 1/{token.text}(x), {token.text}(x)^p or the inverse function by name.", token
                )
        if self.token.kind != "(":
            self.fail(f"{token.text} needs its argument in parentheses, as in {token.text}(2*t).", token)
        value = self.apply(token, operations.call, token.text, self.arguments(self.sum))
        return value if exponent == 1 else self.apply(token, operations.power, value, exponent)

    def piecewise(self, token: Token) -> sp.Expr:
        """piecewise(value, condition, ..., otherwise), or sympy's Piecewise((value, condition), ...)."""
        if token.text == "Piecewise":
            items = [item for pair in self.arguments(lambda: self.arguments(self.condition)) for item in pair]
        else:
            items = self.arguments(self.condition)
        items += [sp.true] * (len(items) % 2)
        pairs = list(zip(items[::2], items[1::2], strict=True))
        if any(
            not isinstance(value, sp.Expr) or isinstance(condition, sp.Expr) for value, condition in pairs
        ):
            self.fail(
                "write piecewise(value, condition, ..., otherwise), as in piecewise(1, t < 2, -1).", token
            )
        return self.apply(token, lambda: sp.Piecewise(*pairs, evaluate=False))

    def condition(self) -> Any:
        start = self.token
        if start.text == "True":
            self.take()
            return sp.true
        value, comparisons = self.sum(), []
        while self.token.kind in _RELATIONS:  # 0 <= t < 1
            relation, right = _RELATIONS[self.take().kind], self.sum()
            comparisons.append(self.apply(start, relation, value, right))
            value = right
        return sp.And(*comparisons) if comparisons else value
