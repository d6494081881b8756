"""Power series in a small parameter, whose coefficients are matrices of waves."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from math import comb, factorial

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.constants import substituted
from symobs.algebra.exponentials import gathered
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.harmonics import time_angle
from symobs.algebra.symbols import Matrix, flat, t
from symobs.algebra.trigonometric import NoClosedFormError, harmonics

Waves = dict[int, Array]  # the coefficients of exp(i m w t), in a field that holds i


def taylor_terms(matrix: Matrix, name: sp.Symbol, order: int) -> list[Matrix]:
    """The coefficients of the powers of a parameter, up to and with that order."""
    terms = []
    for j in range(order + 1):
        term = Matrix(*matrix.shape, [_taylor_term(entry, name, j) for entry in flat(matrix)])
        if term.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.sign, sp.Derivative, sp.Subs):
            raise NoClosedFormError(f"the plant has no power series in {name}")
        roots = {x for x in term.atoms(sp.Pow) if not x.exp.is_Integer}
        terms.append(term.xreplace({x: sp.sqrtdenest(gathered(x.base) ** x.exp) for x in roots}))
    return terms


@lru_cache(maxsize=2**14)
def _taylor_term(formula: sp.Expr, name: sp.Symbol, j: int) -> sp.Expr:
    """Sums and products go by their parts, which is far quicker than their derivatives."""
    if not formula.has(name):
        return sp.S.Zero if j else formula
    if formula.is_Add:
        return sp.Add(*(_taylor_term(part, name, j) for part in formula.args))
    if formula.is_Mul:
        first, rest = formula.as_two_terms()
        return sp.Add(*(_taylor_term(first, name, i) * _taylor_term(rest, name, j - i) for i in range(j + 1)))
    return substituted(formula.diff(name, j), {name: sp.S.Zero}) / factorial(j)


def waves_of(matrix: Array, frequency: sp.Expr) -> Waves:
    """The complex Fourier coefficients of a matrix of trigonometric polynomials."""
    field: FunctionField = matrix[0, 0].field
    place, waves = time_angle(field), dict[int, Array]()
    step = 0 if place is None else sp.cancel(field.generators[place].value.diff(t) / frequency)
    for index, entry in np.ndenumerate(matrix):
        for m, size in harmonics(entry).items():
            if not sp.S(m * step).is_Integer:
                raise NoClosedFormError("a frequency is no harmonic of the period")
            for sign in (1, -1):  # cos and sin, or twice half the mean
                target = waves.setdefault(int(sign * m * step), field.zeros(*matrix.shape))
                target[index] += size / 2 * (field(sp.I) * sign if m < 0 else 1)
    return waves


def wave_sum(parts: Iterable[Waves]) -> Waves:
    total: Waves = {}
    for part in parts:
        total |= {m: total[m] + x if m in total else x for m, x in part.items()}
    total = {m: linear.reduced(x) for m, x in total.items()}
    return {m: x for m, x in total.items() if any(entry.numerator for entry in x.flat)}


def wave_product(left: Waves, right: Waves) -> Waves:
    return wave_sum({m + j: x @ y} for m, x in left.items() for j, y in right.items())


def with_real_denominator(fraction: Fraction) -> Fraction:
    """The same number, in the one form in which sums of such numbers cancel."""
    field, fraction = fraction.field, fraction.reduced()
    below = linear.by_powers(field.polynomial(fraction.denominator), field(sp.I))
    if 1 not in below:
        return fraction
    conjugate = below.get(0, field.zero) - below[1] * field(sp.I)
    above, size = (
        (field.polynomial(x) * conjugate).reduced() for x in (fraction.numerator, fraction.denominator)
    )
    return above / size


def sylvester_solver(A: Array) -> Callable[[sp.Expr, Array], Array]:
    """The function that gives P with mu P - A P + P A = S, for a mu that is no difference of eigenvalues.

    For L = A - mu and the characteristic polynomial p of A, p(L) P is a sum of terms L^i S A^j.
    """
    field, p = A[0, 0].field, linear.characteristic_polynomial(A)

    @cache
    def prepared(mu: sp.Expr) -> tuple[Array, Array]:
        L = A - field.identity(len(A)) * field(mu)
        return L, linear.entrywise(with_real_denominator, linear.inverse(linear.at_matrix(p, L)))

    def solve(mu: sp.Expr, S: Array) -> Array:
        L, inverse = prepared(mu)
        total = right = S
        for coefficient in p[-2:0:-1]:
            right = linear.reduced(right @ A + S * coefficient)
            total = linear.reduced(L @ total + right)
        return linear.reduced(-inverse @ total)

    return solve


def truncated(array: Array, small: Fraction, order: int) -> Array:
    """Without the powers of a generator above that order."""
    limit = small.numerator ** (order + 1)
    return linear.reduced(
        linear.entrywise(lambda x: x.field.quotient(x.numerator % limit, x.denominator), array)
    )


def shifted(polynomial: Sequence[Fraction], centre: Fraction) -> list[Fraction]:
    """The coefficients of p(centre + x), lowest first."""
    terms = [
        [c * comb(j, i) * centre ** (j - i) for j, c in enumerate(polynomial) if j >= i]
        for i in range(len(polynomial))
    ]
    return [sum(row, centre.field.zero).reduced() for row in terms]
