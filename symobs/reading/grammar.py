"""The grammar of one expression: sums, products, powers, brackets and calls, of scalars or matrices."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import TypeVar

import sympy as sp

from symobs import limits
from symobs.algebra.constants import applied, substituted
from symobs.algebra.symbols import k, t
from symobs.errors import InputLimitError, warn
from symobs.reading import matrix_operations as algebra
from symobs.reading import operations
from symobs.reading.matrix_operations import MATRIX_FUNCTIONS, Value, is_matrix
from symobs.reading.operations import FUNCTIONS, PIECEWISE
from symobs.reading.tokens import Source, Token

Lookup = Callable[[str, bool], Value | None]
_Item = TypeVar("_Item")

PLUS_MINUS = sp.Dummy("plus_minus")  # stands for both signs in a pole such as -1±2i

_SIGNS = {"+": sp.S.One, "-": sp.S.NegativeOne, "±": PLUS_MINUS}
_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_NOT_NUMBERS = ("nan", "inf", "infinity", "oo", "zoo", "none", "true", "false")
_PRODUCTS: dict[str, Callable[[Value, Value], Value]] = {
    "*": algebra.product,
    "@": algebra.product,
    "/": algebra.quotient,
    "\\": algebra.left_quotient,
    ".*": lambda left, right: algebra.checked(algebra.entrywise(operator.mul, left, right)),
    "./": partial(algebra.entrywise, algebra.quotient),
}


def starts_an_entry(sign: Token, following: Token) -> bool:
    """Whether a sign begins a new entry, as in [1 -2] and in the poles -1 -2."""
    return sign.kind in ("+", "-") and sign.after_space and not following.after_space


def is_signal_argument(arguments: Sequence[Value]) -> bool:
    """Whether an undefined function may be called so: with t, or with k and a whole number of steps."""
    if len(arguments) != 1 or is_matrix(arguments[0]):
        return False
    return bool(arguments[0] == t or (arguments[0] - k).is_Integer)


def unsupported_call(name: str, arguments: Sequence[Value]) -> str | None:
    """What is the matter with a call of an undefined function, if its arguments show what was meant."""
    first = arguments[0]
    if all(not is_matrix(x) and x.is_Integer and x >= 0 for x in arguments):
        return f"an index or a fixed time is not read; give each entry a name of its own, such as {name}1."
    if len(arguments) > 1 or is_matrix(first):
        return (
            f"{name} is not a known function, and an undefined one takes t alone; write its formula out, or "
            "remove its line."
        )
    if first != t and not (first - t).has(t):
        return (
            f"delays and other shifts of time are not supported, only {name}(t). Give a shifted coefficient "
            f"a name of its own, such as {name}_d(t); approximate a delayed state by further states (Padé)."
        )
    if not (first - k).has(k):
        return f"a signal in k is read a whole number of steps away, as in {name}(k - 1)."
    return None


class Grammar:
    def __init__(
        self, source: Source, imaginary: bool, lookup: Lookup, functions: Mapping[str, Callable[..., Value]]
    ) -> None:
        self.source = source
        self.imaginary = imaginary
        self.lookup = lookup
        self.functions = functions
        self.depth = 0
        self.spaces_split = False  # true directly inside square brackets
        self.is_shaped = False  # true once the text says that a row is meant as a row
        self.unknown_names: set[str] = set()
        self.handles: dict[str, sp.Symbol] = {}  # the argument of each name = @(argument) ...
        self.has_parameter_e = any(
            token.text == "e" and (after.kind != "^" or lookup("e", imaginary) is not None)
            for token, after in pairwise(source.tokens)
        )

    def matrix(self) -> Value:
        source = self.source
        opening = source.take()
        source.skip("\n")
        if not self.is_list_of_rows():
            return source.apply(opening, algebra.blocks, self.rows("]", lines_split=True))
        self.is_shaped = True
        rows: list[list[Value]] = []
        while source.accept("["):
            rows += self.rows("]", lines_split=False)
            source.apply(opening, algebra.require_size, len(rows), 1)
            source.skip(",", ";", "\n")
        source.expect("]")
        return source.apply(opening, algebra.blocks, rows)

    def is_list_of_rows(self) -> bool:
        """Whether Python's [[a, b], [c, d]] starts here, and not MATLAB's blocks [[a; b], [c; d]]."""
        tokens, start = self.source.tokens, self.source.index
        depth = tokens[start].depth
        for index in range(start, len(tokens) - 1):
            token, following = tokens[index : index + 2]
            if token.depth < depth:
                break
            if token.depth == depth:
                is_parted = token.kind != "]" or following.kind in (",", ";", "\n", "]")
                if token.kind not in ("[", "]", ",", ";", "\n") or not is_parted:
                    return False
            elif token.kind == ";" and token.depth == depth + 1:
                before = tokens[index - 1]
                if before.kind not in ("[", ";") and following.kind not in ("]", ";"):
                    return False
        return tokens[start].kind == "["

    def rows(self, closing: str, *, lines_split: bool) -> list[list[Value]]:
        source = self.source
        outer = self.spaces_split
        self.spaces_split = True
        rows: list[list[Value]] = []
        source.skip(";", "\n")
        while source.token.kind not in (closing, "end"):
            rows.append(self.row(closing, lines_split))
            source.apply(source.token, algebra.require_size, len(rows), 1)
            source.skip(";", "\n")
        if not rows:
            source.fail("there are no entries; give at least one.")
        source.expect(closing)
        self.spaces_split = outer
        return rows

    def row(self, closing: str, lines_split: bool) -> list[Value]:
        source = self.source
        entries = [self.sum()]
        tight_comma = None
        is_spaced = False
        while True:
            before, comma = source.peek(-1), source.token
            has_comma = source.accept(",")
            if not lines_split:
                source.skip("\n")
            if source.token.kind in (closing, ";", "\n", "end"):
                break
            if not has_comma and not source.token.after_space:
                source.unexpected()
            is_spaced |= not has_comma
            if has_comma and before.kind == source.token.kind == "number" and not source.token.after_space:
                tight_comma = comma
            entries.append(self.sum())
            source.apply(comma, algebra.require_size, 1, len(entries))
        if tight_comma and is_spaced:
            source.fail("is this a decimal comma? Write 1.5, or put commas between all entries.", tight_comma)
        return entries

    def sum(self) -> Value:
        source = self.source
        start = source.token
        terms = [self.product()]
        while source.token.kind in _SIGNS:
            if self.spaces_split and starts_an_entry(source.token, source.peek()):
                break
            terms.append(self.sign() * self.product())
        return source.apply(start, algebra.total, terms)

    def sign(self) -> sp.Expr:
        if self.source.token.kind == "±" and not self.imaginary:
            self.source.fail("± is read only in poles; choose one sign.")
        return _SIGNS[self.source.take().kind]

    def product(self) -> Value:
        source = self.source
        value = self.signed()
        divided = False
        for _ in range(limits.EXPONENT):
            token = source.token
            if (
                token.kind == "\\"
                and self.spaces_split
                and token.after_space
                and not source.peek().after_space
            ):
                source.fail("remove this backslash, or put a space after it too for a left division.")
            if source.accept("*", "/", "\\"):
                value = source.apply(token, _PRODUCTS[token.text], value, self.signed())
                divided = token.kind == "/"
            elif self.is_juxtaposed():
                if token.kind == "number":
                    source.fail("an operator is missing before this number; several entries go in [ ].")
                if divided:
                    source.fail("a/b c could be (a/b)*c or a/(b*c); write one of those.")
                value = source.apply(token, algebra.product, value, self.power())
            else:
                return value
        problem = f"a product is past the limit of {limits.EXPONENT} factors; use powers."
        source.fail(problem, kind=InputLimitError)

    def is_juxtaposed(self) -> bool:
        token = self.source.token
        return token.kind in ("number", "name", "(") and not (self.spaces_split and token.after_space)

    def signed(self) -> Value:
        self.depth += 1
        if self.depth > limits.NESTING + 2:
            problem = f"the formula nests deeper than the limit of {limits.NESTING}; flatten it."
            self.source.fail(problem, kind=InputLimitError)
        value = self.sign() * self.signed() if self.source.token.kind in _SIGNS else self.power()
        self.depth -= 1
        return value

    def power(self) -> Value:
        source = self.source
        start = source.token
        base = self.transposed(self.atom())
        sign = source.token
        if not source.accept("^"):
            return base
        if is_matrix(base):
            return self.matrix_power(base, sign)
        first = source.index
        exponent = self.signed()
        is_tower = any(x.kind == "^" and x.depth == sign.depth for x in source.tokens[first : source.index])
        if is_tower and sign.text != "**" and start.text != "e":
            doubt = "a^b^c is read as a^(b^c), where MATLAB takes (a^b)^c; write one of those."
            warn(str(source.error(sign.position, doubt)))
        if is_matrix(exponent) and sign.text == ".^":
            return source.apply(start, algebra.entrywise, operations.power, base, exponent)
        exponent = source.apply(sign, algebra.scalar, exponent)
        is_open = source.peek(-1).kind != ")" and self.is_juxtaposed()
        if is_open and source.token.kind == "name" and source.token.text not in FUNCTIONS:
            is_scaled_number = start.kind == "number" and exponent.is_Integer and exponent > 0  # 10^3 t
            if (
                not source.token.after_space
                or start.text == "e"
                or (start.kind == "number" and not is_scaled_number)
            ):
                source.fail("a^b c could be a^(b*c) or (a^b)*c; write one of those.")
        if start.text != "e" or (self.has_parameter_e and exponent.is_number):
            return source.apply(start, operations.power, base, exponent)
        if self.has_parameter_e or (exponent.is_Integer and exponent > 0):
            problem = "e could be a parameter or Euler's number; write exp(x), or e*e for the parameter."
            source.fail(problem, start)
        return source.apply(start, operations.call, "exp", [exponent])

    def matrix_power(self, base: Value, sign: Token) -> Value:
        source = self.source
        if sign.text == "^" and source.token.text == "T" and self.lookup("T", self.imaginary) is None:
            source.take()
            self.is_shaped = True
            return algebra.transpose(base)
        exponent = self.sign() * self.atom() if source.token.kind in _SIGNS else self.atom()
        operation = partial(algebra.entrywise, operations.power) if sign.text == ".^" else algebra.power
        return self.transposed(source.apply(sign, operation, base, exponent))

    def transposed(self, value: Value) -> Value:
        while self.source.token.kind == "'":
            if not is_matrix(value):
                self.source.fail(
                    "' transposes a matrix, or differentiates as in a'(t), and this is a scalar; remove it."
                )
            self.source.take()
            self.is_shaped = True
            value = algebra.transpose(value)
        return value

    def atom(self) -> Value:
        source = self.source
        token = source.token
        if token.kind == "[":
            return self.matrix()
        if token.text == "@" and source.peek().kind == "(":
            return self.handle()
        if token.kind == "(":
            values = self.arguments(self.sum)
            if len(values) > 1:
                source.fail(
                    "a decimal is written with a point (1.5), and a list in brackets ([1, 5]).", token
                )
            return values[0]
        if token.kind not in ("number", "name"):
            source.fail(f"expected a number, a name or ( but found {token.shown}; complete the formula.")
        source.take()
        return (
            self.named(token) if token.kind == "name" else source.apply(token, operations.number, token.text)
        )

    def handle(self) -> Value:
        """MATLAB's @(t) ..., or @(k) ... in discrete time."""
        source = self.source
        name = source.peek(-2).text if source.peek(-1).kind == "=" else ""
        start = source.take()
        first, *others = self.arguments(source.take)
        if others:
            problem = "a function handle is read with the time alone; write @(t), and the rest by name."
            source.fail(problem, start)
        argument = self.lookup(first.text, self.imaginary)
        argument = sp.Symbol(first.text) if argument is None else argument
        if argument != t and (argument, first.text) != (k, "k"):
            source.fail(
                f"{first.text} is not the time; write @(t), or @(k) for discrete steps, or give "
                f'time="{first.text}".',
                first,
            )
        self.handles[name] = argument
        return self.sum()

    def arguments(self, read: Callable[[], _Item]) -> list[_Item]:
        self.source.expect("(")
        outer = self.spaces_split
        self.spaces_split = False
        values = [read()]
        while self.source.accept(","):
            values.append(read())
        self.source.expect(")")
        self.spaces_split = outer
        return values

    def named(self, token: Token) -> Value:
        source, name = self.source, token.text
        if name in FUNCTIONS:
            return self.function(token)
        if name in PIECEWISE:
            return self.piecewise(token)
        if name.lower() in _NOT_NUMBERS:
            source.fail(f"{name} is not a finite number; give a value.", token)
        if name == "pi" or (self.imaginary and name in ("i", "j", "I")):
            return sp.pi if name == "pi" else sp.I
        order = 0
        while source.peek(order).kind == "'":
            order += 1
        opening = source.peek(order)
        if name == "t" or opening.kind != "(" or opening.after_space:
            if opening.kind in ("(", "name") and name.lower() in FUNCTIONS:
                source.fail(str(operations.misspelling(name)), token)
            return self.valued(name, sp.Symbol(name))
        # These names are not reserved: inv(t) is an undefined function, like any other name of t.
        is_of_time = source.peek(1).text == "t" and source.peek(2).kind == ")" and name != "diff"
        if not order and (name in self.functions or (name in MATRIX_FUNCTIONS and not is_of_time)):
            return self.matrix_function(token)
        if self.lookup(name, self.imaginary) is None and (problem := operations.misspelling(name)):
            source.fail(problem, token)
        source.index += order
        first = source.peek()
        arguments = self.arguments(self.sum)
        if first.text == "k" and not order and name not in self.handles and is_signal_argument(arguments):
            value = self.valued(name, sp.Function(name)(k))
            if arguments == [k] or value.has(k):  # else it may be a product with a constant
                return substituted(value, {k: arguments[0]})
        if arguments != [self.handles.get(name, t)] or order > limits.NESTING:
            source.fail(self.why_no_call(name, arguments, first), token)
        value = self.valued(name, sp.Function(name)(t))
        return value.diff(t, order) if order else value

    def why_no_call(self, name: str, arguments: list[Value], first: Token) -> str:
        """The message for a name before brackets that is no call.

        x(t - 1) is a delay, but a(1 + t) is a product, and so is a(t - 1) if a has a constant value.
        """
        if name in self.handles:
            return f"{name} is read only as {name}({self.handles[name]}); write its formula out here."
        value = self.lookup(name, self.imaginary)
        is_constant = value is not None and not is_matrix(value) and not value.has(t)
        is_call = (
            len(arguments) > 1 or first.text == "k" or self.valued(first.text, sp.Symbol(first.text)) == t
        )
        problem = unsupported_call(name, arguments)
        if problem and not is_constant and (is_call or arguments[0].is_Integer):
            return problem if is_call else f"{problem} For a product, write {name}*(...)."
        return f"write {name}*(...) for a product; only {name}(t) and {name}(k) are undefined functions."

    def valued(self, name: str, unknown: sp.Expr) -> Value:
        value = self.lookup(name, self.imaginary)
        if value is None:
            self.unknown_names.add(name)
        return unknown if value is None else value

    def function(self, token: Token) -> Value:
        source, name = self.source, token.text
        exponent = sp.S.One
        if source.accept("^"):  # sin^2(t)
            exponent = self.atom() if source.token.kind in ("number", "(") else sp.S.NegativeOne
            if not (exponent.is_Integer and exponent > 0):
                source.fail(f"write 1/{name}(x), {name}(x)^p or the inverse function by name.", token)
        if source.token.kind != "(":
            source.fail(f"{name} needs its argument in parentheses, as in {name}(2*t).", token)
        value = source.apply(
            token, algebra.entrywise, lambda *x: operations.call(name, list(x)), *self.arguments(self.sum)
        )
        return value if exponent == 1 else source.apply(token, algebra.power, value, exponent)

    def matrix_function(self, token: Token) -> Value:
        arguments = self.arguments(self.sum)
        if token.text in self.functions:
            return self.source.apply(token, self.functions[token.text], *arguments)
        function, least, most = MATRIX_FUNCTIONS[token.text]
        if not least <= len(arguments) <= most:
            count = least if least == most else f"{least} to {most}"
            self.source.fail(f"{token.text} has {len(arguments)} arguments; give it {count}.", token)
        return self.source.apply(token, function, *arguments)

    def piecewise(self, token: Token) -> sp.Expr:
        """piecewise(value, condition, ..., otherwise), or sympy's Piecewise((value, condition), ...)."""
        if token.text == "Piecewise":
            items = [item for pair in self.arguments(lambda: self.arguments(self.condition)) for item in pair]
        else:
            items = self.arguments(self.condition)
        if len(items) % 2:
            items.append(sp.true)
        values, conditions = items[::2], items[1::2]
        if not all(isinstance(x, sp.Expr) for x in values) or any(isinstance(x, sp.Expr) for x in conditions):
            problem = "write piecewise(value, condition, ..., otherwise), as in piecewise(1, t < 2, -1)."
            self.source.fail(problem, token)

        def chosen(*entries: sp.Expr) -> sp.Expr:
            return sp.Piecewise(*zip(entries, conditions, strict=True), evaluate=False)

        return self.source.apply(token, algebra.entrywise, chosen, *values)

    def condition(self) -> sp.Basic:
        source = self.source
        start = source.token
        if start.text == "True":
            source.take()
            return sp.true
        value = self.sum()
        comparisons = []
        while source.token.kind in _RELATIONS:  # 0 <= t < 1
            relation = _RELATIONS[source.take().kind]
            right = self.sum()
            comparisons.append(source.apply(start, applied, relation, value, right))
            value = right
        return sp.And(*comparisons) if comparisons else value
