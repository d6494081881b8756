"""Every coefficient of a gain to so many digits, in the form that the gain has."""

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.formulas.chain import Chain, chain_of
from symobs.formulas.coefficients import map_coefficients, map_scalars, normalised, to_digits
from symobs.formulas.formula import mapped
from symobs.reading.matrices import exact
from symobs.systems.varying import Varying

_SPARE_DIGITS = 20


def rounded_gain(gain: Varying, digits: int) -> Varying:
    """Harmonics below the last digit of the largest are dropped. The same object if nothing changes."""

    def change(entry: sp.Expr) -> sp.Expr:
        return _rounded(entry, digits)

    if chain := chain_of(gain):
        changed = mapped(chain, change, plant=False)
        return gain if list(changed) == list(chain) else Chain(changed)
    result = gain.presented.each(lambda step: Matrix(map_scalars(step, change)))
    return gain if result.steps == gain.presented.steps else result


def short_number(number: sp.Expr, digits: int) -> sp.Number:
    """A constant as a decimal, or as a whole number if it is a short one."""
    decimal = to_digits(number, digits)
    value = exact(decimal)
    return value if value.is_Integer and abs(value) < 10**6 else decimal


def _rounded(entry: sp.Expr, digits: int) -> sp.Expr:
    if entry.is_Number and not entry.is_Integer:
        return short_number(entry, digits)
    coefficients: list[sp.Expr] = []

    def precise(number: sp.Expr) -> sp.Expr:
        coefficients.append(number)
        return number if number.is_Rational else exact(to_digits(number, digits + _SPARE_DIGITS))

    fractions = map_coefficients(exact(entry), precise)
    if all(number.is_Integer and exact(to_digits(number, digits)) == number for number in coefficients):
        return entry
    if not all(number.is_Rational and exact(to_digits(number, digits)) == number for number in coefficients):
        fractions = normalised(fractions)
    kept = fractions.replace(lambda part: part.is_Add, lambda part: _without_small_harmonics(part, digits))
    return map_coefficients(kept, lambda number: short_number(number, digits))


def _without_small_harmonics(total: sp.Add, digits: int) -> sp.Expr:
    terms = [term.as_coeff_Mul() for term in total.args]
    if not all(wave == 1 or isinstance(wave, sp.sin | sp.cos) for _, wave in terms):
        return total
    least = max(abs(number) for number, _ in terms) / (2 * 10**digits)
    return sp.Add(*(number * wave for number, wave in terms if abs(number) >= least))
