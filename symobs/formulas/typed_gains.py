"""A gain from anywhere, which may be the text of a chain."""

import re
from itertools import pairwise

import sympy as sp
from flint import fmpq_poly, fmpz_poly

from symobs import limits
from symobs.algebra.balls import approximate
from symobs.algebra.roots import PolynomialRoot, exact_roots
from symobs.algebra.symbols import Matrix, flat, t
from symobs.errors import InputLimitError, ModelError
from symobs.formulas.chain import Chain
from symobs.formulas.coefficients import map_scalars
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import Definition, Named, Names, Rate, Value, is_matrix, is_statement
from symobs.reading.clock import in_t
from symobs.reading.matrices import require_shape
from symobs.reading.matrix_operations import MATRIX_FUNCTIONS
from symobs.reading.parser import BoundText, Functions, parse_definitions, parse_value
from symobs.reading.scripts import up_to_result
from symobs.reading.tokens import Source
from symobs.reading.typed_decimals import noting_decimals
from symobs.systems.loops import LOOP_TEXT, Goal, channel_of, given_gain
from symobs.systems.model import Model, given_matrices, linear_of
from symobs.systems.timed import Timed, by_rules_of, in_time_of, typed_time
from symobs.systems.varying import Varying

_OPENS_A_CHAIN = re.compile(r"(?:\s|[%#][^\n]*\n)*+\w+[ \t]*=")
_LISTS_STEPS = re.compile(r"^[ \t]*(\w+)[ \t]*=[ \t]*\[((?:[^\W\d]\w*[,; \t]*)++)\][;\s]*\Z", re.MULTILINE)
_DEFINITION = re.compile(r"^[ \t]*\w+[ \t]*=", re.MULTILINE)
_EMPTY = re.compile(r"^[ \t]*(\w+)[ \t]*=[ \t]*\[\];?[ \t]*$", re.MULTILINE)  # a step without channels
_LINES_AT_A_TIME = 8
_HIGHEST_ROOT = 64


@noting_decimals()
def read_gain(plant: Model, goal: Goal, value: object, name: str) -> Varying:
    """As `given_gain`, and also from a chain of definitions."""
    text = _own_text(value, plant) if isinstance(value, Formula) else value
    if not isinstance(text, str) or not _OPENS_A_CHAIN.match(text):
        return given_gain(plant, goal, value, name)
    if linear_of(plant).time.discrete or not isinstance(plant, Timed):
        return given_gain(plant, goal, _steps(plant, text, name), name)
    chain = _chain(plant, in_t(text, typed_time(plant)), name)  # type: ignore[arg-type]
    channel = channel_of(linear_of(plant), goal)
    if len(chain) == 1 and not is_statement(chain[0].value) and not chain[0].value.has(Rate):
        return given_gain(plant, goal, chain[0].value, name)
    chain = _by_rules_of(plant, chain, name)
    require_shape(name, chain[-1].value, channel.columns, channel.rows, f"the loop is {LOOP_TEXT[goal]}")
    return Chain(chain)


def _own_text(formula: Formula, plant: Model) -> str:
    """Its text, after those matrices of its own plant that this one does not share."""
    offered = _offered(plant, str(formula))
    foreign = [Definition(name, x) for name, x in formula.plant.items() if offered.get(name) != x]
    return str(Formula([*foreign, *formula]) if foreign else formula)


def read_formula(text: str, place: str) -> sp.Expr:
    """One scalar as `value_text` writes it, exact numbers without a formula included."""
    value = parse_value(text, place, functions={"besseli": _bessel, "root": _root, "rootof": _root_of})
    if is_matrix(value):
        raise ModelError(f"{place} holds a matrix where one entry belongs.")
    return value


def _offered(plant: Model, text: str) -> dict[str, Matrix]:
    """The plant's matrices by name, but for those that are names of parameters too."""
    matrices: dict[str, Matrix] = {}
    for letter, value in given_matrices(plant).items():
        matrices |= dict(Varying.of(value).named(letter))
        if isinstance(value, tuple) and len(set(value)) == 1:
            matrices[letter] = value[0]
    words = set(re.findall(r"\w+", text)) - set(plant.parameters)
    return {
        name: matrix
        for name, matrix in matrices.items()
        if name in words and not (isinstance(text, BoundText) and text.lookup(name, False) is not None)
    }


def _require_name(last: str, name: str) -> None:
    if last != name and last in ("L", "H", "K"):
        raise ModelError(f"The formula ends in {last}, but it is given as {name}; give it as {last}.")


def _chain(plant: Timed, text: str, name: str) -> Formula:
    matrices = _offered(plant, text)
    # A line that reuses a name, or takes that of a parameter, must not change what the name meant before.
    fresh = Names([*plant.parameters, *matrices])
    lines: list[Definition] = []

    def define(given: str, value: Value) -> Value:
        if len(lines) == limits.DEFINITIONS:
            raise InputLimitError(f"{name} is past the limit of {limits.DEFINITIONS} definitions; join some.")
        place = f"{given} in {name}"
        checked = map_scalars(value, lambda x: x if is_statement(x) else in_time_of(plant, x, place)[0])
        lines.append(Definition(fresh(given), checked))
        return checked if checked.is_Number else lines[-1].symbol

    symbols = {letter: Named(letter, *matrix.shape) for letter, matrix in matrices.items()}
    found = parse_definitions(text, name, names=symbols, functions=_FUNCTIONS, define=define)
    _require_name(found[-1][0], name)
    del lines[len(up_to_result(found, Source(text, name))) :]
    last = lines[-1].value
    return Formula(
        [*lines[:-1], Definition(lines[-1].name, last if is_matrix(last) else Matrix([[last]]))], matrices
    )


def _by_rules_of(plant: Timed, chain: Formula, name: str) -> Formula:
    """All lines are read at once, so that two frequencies stay apart even on different lines."""
    scalars: dict[sp.Expr, sp.Expr] = {}
    for line in chain:
        map_scalars(line.value, lambda x: x if is_statement(x) else scalars.setdefault(x, x))
    # An earlier line is judged where it stands, so its name passes for a constant.
    held = {line.symbol: sp.Dummy(line.name) for line in chain if not is_matrix(line.value)}
    given = [scalar.xreplace(held) for scalar in scalars]
    if (found := by_rules_of(plant, given, name)) == given:
        return chain
    read = {x: y.xreplace({b: a for a, b in held.items()}) for x, y in zip(scalars, found, strict=True)}
    lines = [Definition(line.name, map_scalars(line.value, lambda x: read.get(x, x))) for line in chain]
    return Formula(lines, chain.plant)


def _steps(plant: Model, text: str, name: str) -> Value | list[Value]:
    """A last line such as L = [L_0, L_1] gives the steps."""
    if len(text) > limits.FILE_BYTES:
        raise InputLimitError(
            f"{name} is past the limit of {limits.FILE_BYTES} characters; give a list of matrices."
        )
    listing = _LISTS_STEPS.search(text)
    listed = re.findall(r"\w+", listing[2]) if listing else []
    if listing and all(re.fullmatch(rf"[^_]+_{k}x*", step) for k, step in enumerate(listed)):
        values = _in_parts(plant, text, listing.start(), name)
        if all(step in values and (values[step] is None or is_matrix(values[step])) for step in listed):
            _require_name(listing[1], name)
            return [values[step] for step in listed]
    found = parse_definitions(text, name, names=_offered(plant, text), functions=_FUNCTIONS)
    _require_name(found[-1][0], name)
    return up_to_result(found, Source(text, name))[-1][1]


def _in_parts(plant: Model, text: str, end: int, name: str) -> dict[str, Value]:
    """The definitions before the `end`, a few at a time: a long period passes the limit on one text."""
    values: dict[str, Value] = dict(_offered(plant, text))
    cuts = [match.start() for match in _DEFINITION.finditer(text, 0, end)][_LINES_AT_A_TIME::_LINES_AT_A_TIME]
    for first, last in pairwise([0, *cuts, end]):
        values |= dict.fromkeys(_EMPTY.findall(text, first, last))
        part = BoundText(_EMPTY.sub("", text[first:last]))
        part.lookup = text.lookup if isinstance(text, BoundText) else lambda word, imaginary: None
        used = {word: values[word] for word in re.findall(r"\w+", part) if word in values}
        if part.strip():
            values |= parse_definitions(part, name, names=used, functions=_FUNCTIONS)
    return values


def _derivative(*arguments: Value) -> Value:
    value, order = (*arguments, sp.S.One)[:2]
    if len(arguments) > 2 or not (order == t or (order.is_Integer and 0 < order <= limits.NESTING)):
        raise ModelError("diff takes one formula, and perhaps an order, as in diff(x) or diff(x, 2).")
    for _ in range(1 if order == t else order):
        if is_matrix(value):
            value = Rate(value)
        else:  # sympy takes an entry of a named matrix for a constant
            value = (
                Rate(Matrix([[value]]))[0, 0] if is_statement(value) else MATRIX_FUNCTIONS["diff"][0](value)
            )
    return value


def _bessel(order: Value, argument: Value) -> sp.Expr:
    if not (
        order.is_Integer and abs(order) <= limits.HARMONICS and argument.is_number and abs(argument) < 1e4
    ):
        raise ModelError("besseli takes a whole order and a constant below 10000.")
    return sp.besseli(order, argument)


def _root(coefficients: Value, real: Value, imaginary: Value) -> sp.Expr:
    """The root of an irreducible polynomial, highest power first, that is nearest to real + i imaginary."""
    numbers = flat(coefficients)[::-1] if isinstance(coefficients, sp.ImmutableMatrix) else []
    is_whole = 2 < len(numbers) <= _HIGHEST_ROOT and all(x.is_Integer for x in numbers) and numbers[-1] != 0
    factors = fmpz_poly(list(map(int, numbers))).factor()[1] if is_whole else []
    if [count for _, count in factors] != [1] or not (real.is_Rational and imaginary.is_Rational):
        raise ModelError("root takes the whole coefficients of an irreducible polynomial, and two numbers.")
    roots = exact_roots(fmpq_poly(list(map(int, numbers))))
    return min(roots, key=lambda root: abs(approximate(root) - approximate(real + sp.I * imaginary)))


def _root_of(coefficients: Value, number: Value) -> sp.Expr:
    """One of the roots of a monic polynomial with parameters, highest power first."""
    listed = flat(coefficients)[::-1] if isinstance(coefficients, sp.ImmutableMatrix) else []
    if not (number.is_Integer and 0 < number < len(listed) <= _HIGHEST_ROOT and listed[-1] == 1):
        raise ModelError("rootof takes the coefficients of a monic polynomial, and the number of a root.")
    return PolynomialRoot(listed, number)


_FUNCTIONS: Functions = {"diff": _derivative, "besseli": _bessel, "root": _root}
