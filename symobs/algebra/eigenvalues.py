"""Exact eigenvalues of a constant matrix."""

from collections import defaultdict

import sympy as sp
from flint import fmpq_poly

from symobs.algebra.balls import approximate
from symobs.algebra.field import Array
from symobs.algebra.fraction import Fraction
from symobs.algebra.harmonics import Terms
from symobs.algebra.linear import characteristic_polynomial, common_denominator
from symobs.algebra.roots import exact_roots
from symobs.algebra.tidy import tidy

Polynomial = list[Fraction]  # monic, lowest coefficient first


def characteristic_factors(matrix: Array) -> list[tuple[Polynomial, int]]:
    """The irreducible factors of the characteristic polynomial, with their multiplicities."""
    return monic_factors(characteristic_polynomial(matrix))


def monic_factors(coefficients: list[Fraction]) -> list[tuple[Polynomial, int]]:
    """The irreducible factors of a polynomial, with their multiplicities. Square roots count as names."""
    field = coefficients[0].field
    scale = common_denominator(coefficients)
    whole = {
        (*exponents, degree): value
        for degree, coefficient in enumerate(coefficients)
        for exponents, value in (coefficient * scale).numerator.terms()
    }
    factors = []
    for factor, count in field.context.append_gens("s").from_dict(whole).factor()[1]:
        groups: dict[int, Terms] = defaultdict(dict)
        for (*exponents, degree), value in factor.terms():
            groups[int(degree)][tuple(exponents)] = value
        parts = [field.polynomial(field.context.from_dict(groups[j])) for j in range(max(groups) + 1)]
        if len(parts) > 1:
            factors.append(([part / parts[-1] for part in parts], int(count)))
    return factors


def factor_roots(factor: Polynomial) -> list[sp.Expr] | None:
    """The roots of an irreducible factor, or None where they have no exact form here."""
    numbers = [coefficient.as_rational() for coefficient in factor]
    if all(number is not None for number in numbers):
        return exact_roots(fmpq_poly(numbers))
    if len(factor) == 2:
        return [tidy(-factor[0])]
    if len(factor) > 3:
        return None
    middle, square = tidy(-factor[1] / 2), factor[1] * factor[1] / 4 - factor[0]
    radius = _square_root(tidy(square))
    return [middle - radius, middle + radius]


def _square_root(square: sp.Expr) -> sp.Expr:
    """A square root with square factors taken out, and i taken out of what is plainly negative."""
    if square.is_number:
        return sp.sqrt(square) if approximate(square).real >= 0 else sp.I * sp.sqrt(-square)
    outside, inside = sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(sp.factor(square)):
        base, exponent = factor.as_base_exp()
        if exponent.is_Integer:
            outside, inside = outside * base ** (exponent // 2), inside * base ** (exponent % 2)
        else:
            inside *= factor
    return outside * sp.sqrt(inside)


def eigenvalues(matrix: Array) -> list[sp.Expr] | None:
    """All eigenvalues with their multiplicities, ascending if they are numbers."""
    values: list[sp.Expr] = []
    for factor, count in characteristic_factors(matrix):
        if (roots := factor_roots(factor)) is None:
            return None
        values += roots * count
    return ascending(values)


def ascending(values: list[sp.Expr]) -> list[sp.Expr]:
    if not all(value.is_number for value in values):
        return values
    return sorted(values, key=lambda value: (approximate(value).real, approximate(value).imag))
