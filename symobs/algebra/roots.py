"""Exact numbers that have no formula: roots of polynomials and isolated zeros of functions.

Both evaluate to any precision. They print as root(...) around their first digits.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpq_poly, fmpz_poly

from symobs.algebra.balls import Ball, Enclosed, enclose, rational, sign_of, to_mpmath, to_sympy
from symobs.errors import LimitError, ModelError
from symobs.precision import precision

_x = sp.Dummy("x")
_ROOT_BITS = 200


class ExactNumber(Enclosed, sp.Expr):  # type: ignore[misc]
    is_number = True
    is_commutative = True
    is_finite = True

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set()

    def _eval_evalf(self, prec: int) -> sp.Expr:
        with precision(prec + 20):
            return sp.Expr._from_mpmath(to_mpmath(self.ball()), prec)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero

    def _eval_is_extended_real(self) -> bool:
        with precision(64):
            return isinstance(self.ball(), arb)

    def _sympystr(self, printer: Any) -> str:
        return f"root({self.evalf(15)})"

    def _pythoncode(self, printer: Any) -> str:
        """For `lambdify`, as the nearest double."""
        value = complex(self.evalf(20))
        return f"({value if value.imag else value.real!r})"

    _numpycode = _mpmathcode = _pythoncode

    def _latex(self, printer: Any) -> str:
        return rf"\operatorname{{root}}({sp.latex(self.evalf(15))})"


class AlgebraicRoot(ExactNumber):
    """A root of an irreducible polynomial: (integer coefficients, real part, imaginary part).

    The two rational parts are nearer to this root than to any other.
    """

    @property
    def polynomial(self) -> fmpz_poly:
        return fmpz_poly([int(coefficient) for coefficient in self.args[0]])

    def ball(self) -> Ball:
        return _nearest_root(self, max(ctx.prec, _ROOT_BITS))


@lru_cache(maxsize=32)
def _complex_roots(coefficients: sp.Tuple, bits: int) -> list[acb]:
    """All roots of one polynomial share this search."""
    with precision(bits):
        return [root for root, _ in fmpz_poly(list(map(int, coefficients))).complex_roots()]


@lru_cache(maxsize=4096)
def _nearest_root(number: AlgebraicRoot, bits: int) -> Ball:
    with precision(bits):
        near = acb(arb(rational(number.args[1])), arb(rational(number.args[2])))
        nearest = min(_complex_roots(number.args[0], bits), key=lambda root: abs(root - near).mid())
    return nearest.real if nearest.imag.is_zero() else nearest


class RootPart(ExactNumber):
    """The real part of a formula in roots that have no radicals, as one number."""

    def ball(self) -> arb:
        return _ball(self.args[0], ctx.prec).real


@lru_cache(maxsize=4096)
def _ball(number: sp.Expr, bits: int) -> acb:
    with precision(2 * bits + 64):  # long formulas in roots cancel
        return acb(enclose(number))


class IsolatedZero(ExactNumber):
    """The only zero of a function that is monotone between two rationals: (Lambda, low, high)."""

    def ball(self) -> Ball:
        return _narrowed(self, ctx.prec)


@lru_cache(maxsize=32)
def _with_slope(function: sp.Lambda) -> tuple[sp.Expr, sp.Expr]:
    value = function(_x)
    return value, value.diff(_x)


@lru_cache(maxsize=2**14)
def _narrowed(number: IsolatedZero, bits: int) -> arb:
    function, low, high = number.args
    value, slope = _with_slope(function)
    with precision(bits + 40):
        zero = arb(rational(low)).union(arb(rational(high)))
        for _ in range(200):  # interval Newton: every iterate contains the zero
            newton = zero.mid() - enclose(value, {_x: zero.mid()}) / enclose(slope, {_x: zero})
            if not newton.is_finite() or zero.rel_accuracy_bits() > bits:
                break
            zero = zero.intersection(newton)
    return zero


def exact_roots(polynomial: fmpq_poly, *, real_only: bool = False) -> list[sp.Expr]:
    """The roots of an irreducible polynomial: rationals, square roots, or AlgebraicRoot."""
    if polynomial.degree() == 1:
        return [to_sympy(-polynomial[0] / polynomial[1])]
    whole = polynomial.numer()
    if whole.degree() == 2 and whole.height_bits() < 400:
        c, b, a = (sp.Integer(int(coefficient)) for coefficient in whole.coeffs())
        if real_only and b * b < 4 * a * c:
            return []
        return [-b / (2 * a) + sign * sp.sqrt(b * b - 4 * a * c) / abs(2 * a) for sign in (-1, 1)]
    coefficients = sp.Tuple(*(int(coefficient) for coefficient in whole.coeffs()))
    with precision(160):
        roots = [root for root, _ in whole.complex_roots()]
        wanted = [root for root in roots if root.imag.is_zero() or not real_only]
        if any(
            abs(a - b) < 8 * (a.rad() + b.rad()) for a in wanted for b in roots if a is not b
        ):  # fmt: skip
            raise LimitError("Two roots agree to 45 digits without being equal; round the data.")
        return [
            AlgebraicRoot(coefficients, to_sympy(root.real.mid().fmpq()), to_sympy(root.imag.mid().fmpq()))
            for root in wanted
        ]


class PolynomialRoot(sp.Expr):  # type: ignore[misc]
    """A root of a monic polynomial with parameters: (coefficients from the lowest, its number from 1).

    Which root has which number is open. Once the parameters have values, it is one of the exact roots.
    """

    is_commutative = True

    def __new__(cls, coefficients: Sequence[sp.Expr], number: int) -> sp.Expr:
        if all(coefficient.is_number for coefficient in coefficients):
            return roots_of(coefficients)[int(number) - 1]
        return super().__new__(cls, sp.Tuple(*coefficients), sp.Integer(number))

    def _sympystr(self, printer: Any) -> str:
        return f"rootof([{printer.stringify(self.args[0][::-1], ', ')}], {self.args[1]})"

    def _pythoncode(self, printer: Any) -> str:
        """For `lambdify`, as the nearest double."""
        value = complex(self.evalf(20))
        return f"({value if value.imag else value.real!r})"

    _numpycode = _mpmathcode = _pythoncode

    def _latex(self, printer: Any) -> str:
        return (
            rf"\operatorname{{root}}_{{{self.args[1]}}}({', '.join(map(printer._print, self.args[0][::-1]))})"
        )


def roots_of(coefficients: Sequence[sp.Expr]) -> list[sp.Expr]:
    """All roots of the monic polynomial with these real coefficients, lowest first."""
    degree = len(coefficients) - 1
    if all(coefficient.is_Rational for coefficient in coefficients):
        factors = fmpq_poly(list(map(rational, coefficients))).factor()[1]
        return [root for factor, count in factors for root in exact_roots(factor) * int(count)]
    if degree == 1:
        return [-coefficients[0]]
    if degree == 2:
        middle = -coefficients[1] / 2
        square = sp.expand(middle**2 - coefficients[0])
        is_negative = square.is_number and sign_of(square) == -1
        return [
            middle + sign * (sp.I * sp.sqrt(-square) if is_negative else sp.sqrt(square)) for sign in (1, -1)
        ]
    if all(coefficient.is_number for coefficient in coefficients):
        raise ModelError(
            cause=f"The polynomial has a factor of degree {degree} with irrational coefficients",
            remedy="give them as decimals, or give the poles",
        )
    return [PolynomialRoot(coefficients, number) for number in range(1, degree + 1)]
