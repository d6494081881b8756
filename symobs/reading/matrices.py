"""Turn whatever the user gives as a number or a matrix into exact sympy objects."""

import math
import re
from collections.abc import Container, Mapping
from contextlib import suppress
from decimal import Decimal
from numbers import Complex, Rational, Real
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from mpmath.libmp import prec_to_dps, to_str
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.balls import approximate, sign_of
from symobs.algebra.constants import guarded, substituted
from symobs.algebra.functions import CORE, DERIVED, SWITCHES
from symobs.algebra.signs import real_signs
from symobs.algebra.symbols import Matrix, formulas, k, plain, t
from symobs.display import brief, counted
from symobs.errors import InputLimitError, ModelError
from symobs.reading import operations
from symobs.reading.angles import angle, with_values
from symobs.reading.grammar import is_signal_argument, unsupported_call
from symobs.reading.parser import parse_row, parse_rows
from symobs.reading.typed_decimals import note_decimals

_SUPPORTED = (*CORE, *DERIVED, *SWITCHES, AppliedUndef)
_OSCILLATING = (sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc)


def exact(expression: sp.Basic, *, is_input: bool = False) -> sp.Basic:
    """The expression or matrix with each float replaced by its shortest decimal text.

    Only input is held to the limit on digits: the pole of a long period may lie far below it.
    """
    if isinstance(expression, sp.Float):
        return _decimal(expression, is_input=is_input)
    changes = {number: _decimal(number, is_input=is_input) for number in expression.atoms(sp.Float)}
    return substituted(expression, changes)


def _decimal(number: sp.Float, *, is_input: bool = True) -> sp.Rational:
    if is_input:
        operations.require_bits(number._prec - 8)
    is_double = number._prec == 53 and (number == 0 or 1e-300 < abs(number) < 1e300)
    if is_double:
        return operations.number(repr(float(number)))
    text = to_str(number._mpf_, prec_to_dps(number._prec))  # as str does, but quickly
    return operations.number(text) if is_input else sp.Rational(*Decimal(text).as_integer_ratio())


def as_scalar(value: object, place: str, *, imaginary: bool = False) -> sp.Expr:
    """One exact number or formula."""
    if isinstance(value, str):
        rows, _ = parse_rows(value, place, imaginary=imaginary)
        if len(rows) != 1 or len(rows[0]) != 1:
            raise ModelError(f"{place} holds several entries; give one number or formula.")
        return rows[0][0]
    if isinstance(value, np.ndarray):
        require_unmasked(value, place)
    try:
        return _exact_value(value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value, place)
    except InputLimitError as error:
        raise InputLimitError(f"{place}: {error}") from None


def _exact_value(value: Any, place: str) -> sp.Expr:
    if isinstance(value, float) and math.isfinite(value):
        note_decimals(str(value))
        above, below = Decimal(str(value)).as_integer_ratio()
        return sp.Integer(above) if below == 1 else sp.Rational.from_coprime_ints(above, below)
    if isinstance(value, sp.Expr) and not isinstance(value, sp.MatrixBase | sp.MatrixExpr):
        operations.size(value)
        if value.is_Rational:
            return value
        if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise ModelError(f"{place} is {brief(value)}, which is not finite; give a finite value.")
        return guarded(exact(value, is_input=True))
    if isinstance(value, bool | np.bool_) or not isinstance(value, Complex | Decimal):
        shown = "a sequence" if is_sequence(value) else brief(repr(value), 40)
        raise ModelError(f"{place} is {shown}; give a number, a sympy expression or a formula as text.")
    if isinstance(value, Rational):
        above, below = int(value.numerator), int(value.denominator)
        operations.require_bits(max(abs(above), below).bit_length())
        return sp.Rational(above, below)
    if not isinstance(value, Real | Decimal):
        return _exact_value(value.real, place) + sp.I * _exact_value(value.imag, place)
    if isinstance(value, mpmath.mpf) and mpmath.isfinite(value):
        return _decimal(sp.Float(value, precision=max(53, value.bc)))
    if not (value.is_finite() if isinstance(value, Decimal) else mpmath.isfinite(float(value))):
        raise ModelError(f"{place} is {value}, which is not finite; give a finite value.")
    return operations.number(str(value))


def is_sequence(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_sparse(value: object) -> bool:
    """Whether it is a sparse matrix of scipy, which is slow to import."""
    return hasattr(value, "toarray") and hasattr(value, "nnz")


def dense(value: Any, name: str) -> Any:
    """A sparse matrix as an array; anything else as it is."""
    if not is_sparse(value):
        return value
    require_size(name, *value.shape)
    return value.toarray()


def require_unmasked(value: Any, name: str) -> None:
    """Refuse a masked entry: numpy would drop the mask, and leave whatever number lies under it."""
    if np.ma.is_masked(value):
        where = ", ".join(map(str, np.argwhere(np.ma.getmaskarray(value))[0]))
        raise ModelError(f"{name}{f'[{where}]' if where else ''} is masked; fill it in, as with .filled(0).")


def as_doubles(value: object, name: str, axes: int) -> NDArray[np.float64] | None:
    """An array of that many axes, or a list of matrices, if doubles hold it as it is; otherwise None."""
    items: Any = value if isinstance(value, list | tuple) and axes == 3 else [value]
    if not items or not all(
        type(x) is np.ndarray and (x.dtype == float or x.dtype.kind in "iu") for x in items
    ):
        return None
    if len({x.shape for x in items}) > 1 or items[0].ndim + (items is value) != axes or not items[0].size:
        return None
    require_size(name, *items[0].shape[-2:])
    require_entries(name, len(items) * items[0].size)
    numbers = np.array(value, dtype=float)
    is_held = (items[0].dtype == float and len({x.dtype for x in items}) == 1) or np.abs(
        numbers
    ).max() < 2**53
    return numbers if is_held and np.isfinite(numbers).all() else None


def as_matrix(value: object, name: str, *, flat_is_column: bool = False) -> Matrix:
    """A real matrix. A flat list is a row unless `flat_is_column`."""
    rows, is_flat = _rows(value, name)
    if not rows or not rows[0]:
        raise ModelError(f"{name} is empty; give it entries, or leave it out.")
    for i, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ModelError(
                f"{name}: row {i} has {counted(len(row), 'entry')} but row 1 has {len(rows[0])}; even them."
            )
    entries = []
    for i, row in enumerate(rows, 1):
        for j, entry in enumerate(row, 1):
            place = f"{name} (row {i}, column {j})"
            entries.append(checked_entry(as_scalar(entry, place), place))
    matrix = Matrix(len(rows), len(rows[0]), entries)
    if max(matrix.shape) > limits.STATES and (names := sorted({*parameter_names([matrix], "t")} - {"k"})):
        raise InputLimitError(
            f"{name} holds {names[0]}, and is past the limit of {limits.STATES} rows or columns for a "
            "matrix with parameters; give them values."
        )
    return matrix.T if is_flat and flat_is_column else matrix


def _rows(value: Any, name: str) -> tuple[list[list[object]], bool]:
    """(rows, whether they were given as one flat list)"""
    if isinstance(value, str):
        return parse_rows(value, name)
    if isinstance(value, sp.MatrixBase | mpmath.matrix):
        require_size(name, value.rows, value.cols)
        return value.tolist(), False
    value = dense(value, name)
    if not is_sequence(value):
        return [[value]], True
    require_size(name, limits.count(value))
    require_unmasked(value, name)
    items = list(np.asarray(value) if isinstance(value, np.ndarray) else value)
    nested = [is_sequence(item) for item in items]
    if items and all(isinstance(item, str) for item in items) and (rows := typed_rows(items, name)):
        return rows, False
    if not any(nested):
        return [items], True
    if not all(nested):
        raise ModelError(
            f"{name} mixes rows and single entries; give a list of rows, as in [[1, 0], [0, 2]]."
        )
    require_size(name, *map(limits.count, items))
    return [list(item) for item in items], False


def typed_rows(texts: list[str], name: str) -> list[list[object]] | None:
    """The rows of ["1 0", "0 a"], or None if each text is one entry."""
    if any(re.fullmatch(r"\s*[-+]?\d+,\d+\s*", text) for text in texts):
        return None  # a decimal comma, which is refused
    try:
        for text in texts:
            as_scalar(text, name)
    except ModelError:
        with suppress(ModelError):
            rows = [parse_row(text, name) for text in texts]
            if len({len(row) for row in rows}) == 1:
                return rows
    return None


def require_shape(name: str, matrix: Any, rows: int | None, columns: int | None, reason: str) -> None:
    if rows not in (None, matrix.shape[0]) or columns not in (None, matrix.shape[1]):
        wanted = " and ".join(
            f"{count} {noun}{'' if count == 1 else 's'}"
            for count, noun in ((rows, "row"), (columns, "column"))
            if count
        )
        raise ModelError(f"{name} is {matrix.shape[0]} by {matrix.shape[1]}, but {reason}; give it {wanted}.")


def require_size(name: str, *sizes: int) -> None:
    if max(sizes) > limits.NUMERIC_STATES:
        raise InputLimitError(
            f"{name} is past the limit of {limits.NUMERIC_STATES} rows or columns; reduce the model."
        )


def require_entries(name: str, count: int) -> None:
    if count > limits.DENSE_ENTRIES:
        raise InputLimitError(
            f"{name} is past the limit of {limits.DENSE_ENTRIES} entries; give fewer matrices."
        )


def checked_entry(entry: sp.Expr, place: str) -> sp.Expr:
    """A coefficient, once it is known to be real, supported and within the limits."""
    if entry.is_Rational:
        return entry
    entry = real_signs(entry.replace(sp.atan2, angle) if entry.has(sp.atan2) else entry)
    if entry.has(sp.I):
        raise ModelError(f"{place} is complex; systems are real, so write it with sin and cos.")
    if entry.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise ModelError(f"{place} is infinite or undefined; look for a division by 0.")
    for part in entry.atoms(sp.Function, sp.Integral, sp.Sum, sp.Product, sp.Limit, sp.Indexed, sp.Subs):
        if isinstance(part, AppliedUndef) and not is_signal_argument(list(map(plain, part.args))):
            problem = unsupported_call(part.name, list(map(plain, part.args))) if part.args else None
            problem = problem or "an undefined function takes t or k, as in a(t) or h(k - 1)."
            raise ModelError(f"{place} holds {brief(part)}; {problem}")
        if not isinstance(part, _SUPPORTED) and not (isinstance(part, sp.besseli) and part.is_number):
            raise ModelError(
                f"{place} holds {type(part).__name__}, which is not supported; see docs/input.md."
            )
        if isinstance(part, _OSCILLATING):
            _check_frequency(plain(part), place)
    if any(part.exp.is_Rational and abs(part.exp) > limits.EXPONENT for part in entry.atoms(sp.Pow)):
        raise InputLimitError(f"{place} has an exponent past the limit of {limits.EXPONENT}; lower it.")
    for part in entry.atoms(sp.Function, sp.Pow):
        if part.is_Pow and part.base.is_number and plain(part.exp).has(t) and sign_of(part.base) == -1:
            raise ModelError(
                f"{place} holds {brief(part, 40)}, which is real only where its exponent is whole; put the "
                "exponent inside floor(...), or write it with cos."
            )
        if part.is_number and not operations.is_real(part):
            raise ModelError(
                f"{place} holds {brief(part, 40)}, which is not a finite real number; correct it."
            )
    return substituted(entry, {rate: rate.doit() for rate in entry.atoms(sp.Derivative)})


def _check_frequency(wave: sp.Expr, place: str) -> None:
    for term in sp.Add.make_args(wave.args[0]):
        frequency = sp.Mul(*(factor for factor in sp.Mul.make_args(term) if factor.is_number))
        if term.has(t) and abs(approximate(frequency)) > limits.FREQUENCY:
            raise InputLimitError(
                f"{place}: the frequency of {brief(wave, 40)} is past the limit of {limits.FREQUENCY:.0e}; "
                "measure time in a smaller unit."
            )


class Substitution:
    """Values for parameters and undefined functions, matched by name."""

    def __init__(
        self,
        values: Mapping[Any, object] | None,
        named: Mapping[str, object],
        known: list[str],
        complex_names: Container[str] = (),
    ) -> None:
        """In the text of a value for one of the `complex_names`, i and j are imaginary."""
        if values is not None and not isinstance(values, Mapping):
            raise ModelError("subs takes name=value or one mapping, as in subs(a=2) or subs({'a': 2}).")
        self.values: dict[str, sp.Expr] = {}
        for key, value in {**(values or {}), **named}.items():
            name = str(getattr(key, "name", key)).removesuffix("(t)").removesuffix("(k)")
            if name not in known:
                raise ModelError(
                    f"{name} is not a parameter; the parameters are: {', '.join(known) or 'none'}."
                )
            self.values[name] = as_scalar(value, f"The value of {name}", imaginary=name in complex_names)

    def __call__(self, expression: sp.Basic) -> sp.Basic:
        parts = expression.free_symbols | expression.atoms(AppliedUndef)
        changes = {part: self.values[part.name] for part in parts if part.name in self.values}
        if not changes:
            return expression
        # A value must hold the expression's own symbol of time, or its derivative would be 0.
        own = {symbol for symbol in expression.free_symbols if symbol.name == "t"}
        own |= {part.args[0] for part in expression.atoms(AppliedUndef) if not plain(part).has(k)}
        clocks = {plain(symbol): symbol for symbol in own}
        for part, value in changes.items():
            own_clocks = clocks | ({k: part.args[0]} if part.args and plain(part).has(k) else {})
            changes[part] = substituted(plain(value), own_clocks) if plain(value).has(*own_clocks) else value
        for part in expression.atoms(sp.Pow):  # a^b with large values must not be evaluated unchecked
            if not part.exp.is_Rational:
                _check_power(part, changes)
        return real_signs(with_functions(expression, changes))


def with_functions(expression: sp.Basic, changes: Mapping[sp.Expr, sp.Expr]) -> sp.Basic:
    """The expression or matrix with values for symbols and undefined functions, and for their derivatives."""
    rates = {rate: substituted(rate, changes).doit() for rate in expression.atoms(sp.Derivative)}
    return with_values(expression, {**rates, **changes})


def _check_power(power: sp.Expr, changes: dict[sp.Expr, sp.Expr]) -> None:
    for inner in power.base.atoms(sp.Pow) | power.exp.atoms(sp.Pow):
        if not inner.exp.is_Rational:
            _check_power(inner, changes)
    operations.power(substituted(power.base, changes), substituted(power.exp, changes))


def parameter_names(expressions: list[sp.Basic], time: str) -> list[str]:
    whole = formulas(expressions)
    return sorted({part.name for part in whole.free_symbols | whole.atoms(AppliedUndef)} - {time})
