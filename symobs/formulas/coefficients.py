"""The coefficients of a formula, and their rounding. Frequencies and switching times are no coefficients."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import MAX_PREC, Context, Decimal

import sympy as sp

from symobs.algebra.balls import enclose, to_mpmath
from symobs.algebra.symbols import Matrix, flat
from symobs.display import decimal_text, is_printable
from symobs.formulas.nodes import Named, Value, blocks, grid, is_matrix, split_product, times
from symobs.precision import bits_for, precision
from symobs.reading.matrices import exact

SHOWN_DIGITS = 8
TYPED_DIGITS = 11
_LARGE = 10**8
_DOUBLE_DIGITS = 15

Change = Callable[[sp.Expr], sp.Expr]


def map_scalars(value: Value, change: Change) -> Value:
    """The value with each entry and each scalar factor changed."""
    if not is_matrix(value):
        return change(value)
    if isinstance(value, sp.ImmutableMatrix):
        return Matrix(*value.shape, list(map(change, flat(value))))
    if isinstance(value, Named | sp.Identity | sp.ZeroMatrix):
        return value
    if isinstance(value, sp.BlockMatrix):
        return blocks([[map_scalars(block, change) for block in row] for row in grid(value)])
    if isinstance(value, sp.MatMul):
        scalar, factors = split_product(value)
        scalar = scalar if scalar in (1, -1) else change(scalar)
        return times(scalar, *(map_scalars(factor, change) for factor in factors))
    return value.func(*(map_scalars(part, change) if is_matrix(part) else part for part in value.args))


def scalars_in(value: Value) -> list[sp.Expr]:
    """Its entries and scalar factors."""
    if not is_matrix(value):
        return [value]
    if isinstance(value, sp.ImmutableMatrix):
        return list(flat(value))
    if isinstance(value, Named | sp.Identity | sp.ZeroMatrix):
        return []
    parts = (
        [block for row in grid(value) for block in row] if isinstance(value, sp.BlockMatrix) else value.args
    )
    return [scalar for part in parts for scalar in scalars_in(part)]


def map_coefficients(expression: sp.Expr, change: Change, *, irrationals: bool = True) -> sp.Expr:
    """With `irrationals`, all constant factors of a term count as its coefficient, not just the fraction."""

    def is_coefficient(part: sp.Expr) -> bool:
        return bool(part.is_number and not part.has(sp.I) if irrationals else part.is_Number)

    def changed(part: sp.Expr) -> sp.Expr:
        if is_coefficient(part):
            return part if part in (0, 1, -1) else change(part)
        if part.is_Add or part.is_Mul:
            constant = part.func(*filter(is_coefficient, part.args))
            return _joined(part, changed(constant), [changed(x) for x in part.args if not is_coefficient(x)])
        if isinstance(part, sp.Piecewise):
            return sp.Piecewise(*((changed(value), condition) for value, condition in part.args))
        is_algebraic = part.is_Pow and part.exp.is_Rational and (part.exp.is_Integer or not irrationals)
        return changed(part.base) ** part.exp if is_algebraic else part

    return changed(expression)


def _joined(like: sp.Expr, constant: sp.Expr, others: list[sp.Expr]) -> sp.Expr:
    """sympy would multiply a number into a lone sum, and so make long numbers of short ones."""
    if like.is_Mul and constant.is_Number and constant not in (0, 1) and sp.Mul(*others).is_Add:
        return sp.Mul(constant, sp.Mul(*others), evaluate=False)
    return like.func(constant, *others)


def to_digits(number: sp.Expr, digits: int) -> sp.Number:
    """A real constant as a decimal of so many significant digits."""
    with precision(bits_for(digits) + 200):
        ball = enclose(exact(number)).real
        is_zero = ball.contains(0)
        text = sp.Float(to_mpmath(ball), digits + 20)
    return sp.S.Zero if is_zero else as_float(Context(prec=digits).create_decimal(str(text)))


def as_float(decimal: Decimal) -> sp.Float:
    """A sympy number that stands for exactly this decimal."""
    return sp.Float(str(decimal), max(_DOUBLE_DIGITS, len(decimal.as_tuple().digits)))


def exact_text(number: sp.Number) -> str:
    """All of a number, in the language that users type."""
    if not number.is_Float:
        return decimal_text(number) or str(number)
    fraction = exact(number)
    if fraction.q == 1 or decimal_text(fraction):
        return exact_text(fraction)
    digits = len(str(fraction.p)) + fraction.q.bit_length()
    return str(Context(prec=digits).divide(Decimal(fraction.p), Decimal(fraction.q))).lower()


def is_long(number: sp.Number, longest: int = TYPED_DIGITS) -> bool:
    """Whether it has more digits than that, which by default is more than anyone would type."""
    if number.is_Rational and max(abs(number.p), number.q) < 10**6:
        return False
    if not is_printable(number):
        return True
    runs = re.findall(r"[1-9]\d*", exact_text(number).partition("e")[0].replace(".", ""))
    return max(map(len, runs), default=0) > longest or sum(map(len, runs)) > longest + 1


def has_long_numbers(value: Value, longest: int = TYPED_DIGITS) -> bool:
    return any(is_long(number, longest) for number in value.atoms(sp.Number))


def _largest(coefficients: list[sp.Number]) -> sp.Expr:
    return max(coefficients, key=abs)


def in_decimals(expression: sp.Expr) -> sp.Expr:
    """The same formula, with sums of large whole numbers scaled by a power of 10."""

    def power_of_ten(coefficients: list[sp.Number]) -> sp.Expr:
        largest = _largest(coefficients)
        is_large = all(x.is_Integer for x in coefficients) and abs(largest) >= _LARGE
        return sp.sign(largest) * sp.Integer(10) ** int(math.log10(abs(largest.p))) if is_large else sp.S.One

    is_large = any(abs(number) >= _LARGE for number in expression.atoms(sp.Integer))
    return normalised(expression, power_of_ten) if is_large else expression


def normalised(expression: sp.Expr, divisor: Callable[[list[sp.Number]], sp.Expr] = _largest) -> sp.Expr:
    """The same formula, with each sum in a product over the `divisor` of its coefficients."""
    if expression.is_Add:
        return sp.Add(*(normalised(term, divisor) for term in expression.args))
    if not (expression.is_Mul or expression.is_Pow):
        return expression
    scale, factors = sp.S.One, []
    for factor in sp.Mul.make_args(expression):
        base, exponent = factor.as_base_exp()
        if base.is_Add and exponent.is_Integer and not base.is_number:
            terms = sp.Add.make_args(normalised(base, divisor))
            largest = divisor([term.as_coeff_Mul()[0] for term in terms])
            scale *= largest**exponent
            factors.append(sp.Add(*(term / largest for term in terms)) ** exponent)
        else:
            factors.append(factor)
    return scale * sp.Mul(*factors)


def has_decimals(values: Iterable[Value]) -> bool:
    """Whether some coefficient is printed with a decimal point."""

    def found(part: sp.Basic) -> bool:
        if part.is_Number:
            return "." in exact_text(part) if is_printable(part) else False
        is_open = part.is_Add or part.is_Mul or part.is_Pow
        return is_open and any(map(found, part.args[:1] if part.is_Pow else part.args))

    return any(found(scalar) for value in values for scalar in scalars_in(value))


def as_decimals(value: Value) -> Value:
    """The same value for print, with 5.8 for 29/5. A fraction that is no short decimal stays."""

    def is_short(number: sp.Number) -> bool:
        return bool(
            number.is_Rational and number.q > 1 and 10**6 % number.q == 0 and not decimal_text(number)
        )

    def decimal(number: sp.Number) -> sp.Number:
        return (
            as_float(Decimal(int(number * 10**6)).scaleb(-6, Context(MAX_PREC)))
            if is_short(number)
            else number
        )

    def change(entry: sp.Expr) -> sp.Expr:
        has_any = any(map(is_short, entry.atoms(sp.Rational)))
        return map_coefficients(entry, decimal, irrationals=False) if has_any else entry

    return map_scalars(value, change)


def for_display(value: Value, longest: int = TYPED_DIGITS) -> Value:
    """The value, or an approximation of it if it has numbers with more digits than that."""

    def shortened(number: sp.Number) -> sp.Number:
        is_short = not is_long(number) and (number.is_Float or number.q <= 1000)
        return number if is_short else to_digits(number, SHOWN_DIGITS)

    def change(entry: sp.Expr) -> sp.Expr:
        if not has_long_numbers(entry):
            return shortened(entry) if entry.is_Number else entry
        return map_coefficients(normalised(exact(entry)), shortened, irrationals=False)

    return map_scalars(value, change) if has_long_numbers(value, longest) else value
