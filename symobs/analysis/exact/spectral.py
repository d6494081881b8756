"""Functions of a constant matrix in real form: exp(J t), M^k and log M.

On the invariant subspace of an irreducible factor f, J = S + N with f(S) = 0 and N nilpotent. Then

    g(J) = the sum over the roots z of f, and over i, of g^(i)(z) / i! N^i f(S) / ((S - z) f'(S)).

All but the powers of z is rational, so no root is needed until the end.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq_poly
from sympy.core.function import AppliedUndef

from symobs.algebra import linear
from symobs.algebra.balls import approximate, rational, sign_of
from symobs.algebra.eigenvalues import characteristic_factors
from symobs.algebra.exponentials import LooseField, gathered, gathered_matrix
from symobs.algebra.inequalities import Given, signs
from symobs.algebra.roots import AlgebraicRoot, RootPart, exact_roots
from symobs.algebra.symbols import Matrix, sample_values, t
from symobs.algebra.trigonometric import NoClosedFormError

_ZERO, _FAR = sp.S.Zero, sp.Integer(100)


class Root(NamedTuple):
    """real + i imaginary. With parameters, a square root in either part may be of a negative number."""

    real: sp.Expr
    imaginary: sp.Expr

    @property
    def value(self) -> sp.Expr:
        return self.real + sp.I * self.imaginary

    def times(self, other: "Root") -> "Root":
        return Root(
            self.real * other.real - self.imaginary * other.imaginary,
            self.real * other.imaginary + self.imaginary * other.real,
        )


def parts_of(number: sp.Expr) -> Root:
    """The real and the imaginary part of a formula in roots."""
    return Root(*(x if sign_of(x) else _ZERO for x in map(RootPart, (number, -sp.I * number))))


def formula_roots(polynomial: Sequence[sp.Expr], given: Given | None = ()) -> list[Root] | None:
    """The roots of a monic polynomial, lowest coefficient first, if square roots give them.

    Where the `given` conditions leave it open, an oscillator is taken to oscillate. With None it is not.
    """
    if len(polynomial) == 2:
        return [Root(-polynomial[0], _ZERO)]
    if len(polynomial) not in (3, 5):
        return None
    middle = gathered(-polynomial[-2] / (len(polynomial) - 1))
    c = [  # in powers of the distance from the middle
        gathered(sp.Add(*(comb(j, i) * x * middle ** (j - i) for j, x in enumerate(polynomial) if j >= i)))
        for i in range(len(polynomial))
    ]
    oscillates = given is not None and all(map(_looks_positive, polynomial[:-1:2]))
    if len(c) == 3:
        squares = [Root(-c[0], _ZERO)]
    elif c[1] == 0:
        squares = formula_roots(c[::2], None) or []
    else:
        return None
    halves = [_square_root(square, given, oscillates) for square in squares]
    if (
        len(c) == 3
        and c[0].has(sp.sin, sp.cos)
        and any(x.base.has(sp.sin, sp.cos) for x in _radicals(halves[0].value))
    ):
        raw = middle**2 - polynomial[0]  # which is shorter than its sum of waves
        halves = [Root(sp.sqrt(raw), _ZERO) if halves[0].imaginary == 0 else Root(_ZERO, sp.sqrt(-raw))]
    return [Root(middle + sign * z.real, sign * z.imaginary) for z in halves for sign in (1, -1)]


def _radicals(formula: sp.Expr) -> list[sp.Pow]:
    return [x for x in formula.atoms(sp.Pow) if not x.exp.is_Integer]


def _looks_positive(formula: sp.Expr) -> bool:
    """Whether it is positive at some positive values, in which each name is once small and once large."""
    formula = formula.xreplace({x: sp.Dummy() for x in formula.atoms(sp.Integral, AppliedUndef)})
    usual = sample_values(sorted(formula.free_symbols, key=str))
    points = [usual, *(usual | {name: x * size} for name, x in usual.items() for size in (_FAR, 1 / _FAR))]
    return all(formula.xreplace(point).evalf().is_positive for point in points)


def _square_root(square: Root, given: Given | None, oscillates: bool) -> Root:
    if square.imaginary != 0:
        size = _square_root(Root(gathered(square.real**2 + square.imaginary**2), _ZERO), None, False).real
        real = _square_root(Root((size + square.real) / 2, _ZERO), None, False).real
        return Root(real, gathered(square.imaginary / (2 * real)))
    loose = LooseField([square.real])
    whole = loose(square.real).reduced()
    if whole.numerator.is_zero():
        return Root(_ZERO, _ZERO)
    outside = loose.field.one
    for polynomial, way in ((whole.numerator, 1), (whole.denominator, -1)):
        for part, count in polynomial.factor_squarefree()[1]:
            outside *= loose.field.polynomial(part) ** (way * (int(count) // 2))
    if set((whole / outside**2).places()) & set(loose.field.angles()):  # what is left would be no wave
        outside = loose.field.one
    inside = loose.formula(whole / outside**2)
    if inside.has(sp.I):
        is_negative = False
    elif len(possible := signs(inside, given or ()) - {0}) == 1:
        is_negative = possible == {-1}
    else:
        is_negative = (
            given is not None and not _looks_positive(inside) and (oscillates or _looks_positive(-inside))
        )
    content, rest = sp.factor_terms(-inside if is_negative else inside).as_content_primitive()
    root = sp.sqrt(content) * sp.sqrt(rest)
    root = gathered(loose.formula(outside) * (sp.sqrtdenest(root) if root.is_algebraic else root))
    return Root(_ZERO, root) if is_negative else Root(root, _ZERO)


def roots_of(polynomial: Sequence[sp.Expr], given: Given | None = ()) -> list[sp.Expr]:
    """The roots of an irreducible monic polynomial: as formulas, or else as exact numbers."""
    if (roots := formula_roots(polynomial, given)) is not None:
        return [root.value for root in roots]
    if not all(x.is_Rational for x in polynomial):
        raise NoClosedFormError(f"the roots of a polynomial of degree {len(polynomial) - 1} have no formula")
    return exact_roots(fmpq_poly(list(map(rational, polynomial))))


def polynomial_factors(J: Matrix) -> list[tuple[list[sp.Expr], int]]:
    """The irreducible factors of the characteristic polynomial, with their multiplicities."""
    loose = LooseField(J)
    factors = characteristic_factors(loose.matrix(J))
    return [([gathered(loose.formula(x)) for x in factor], count) for factor, count in factors]


def spectrum(J: Matrix, given: Given | None = ()) -> list[sp.Expr]:
    return [root for factor, count in polynomial_factors(J) for root in roots_of(factor, given) * count]


def _components(J: Matrix, given: Given | None) -> Iterator[tuple[Root, int, Matrix, Matrix]]:
    """(z, i, X, Y), such that g(J) is the sum of the real parts of (X + i Y) g^(i)(z) / i!."""
    loose = LooseField(J)
    matrix = loose.matrix(J)
    factors = characteristic_factors(matrix)
    polynomials = [[gathered(loose.formula(x)) for x in f] for f, _ in factors]
    roots = [formula_roots(f, given) or roots_of(f) for f in polynomials]
    bases = [
        linear.null_space(np.linalg.matrix_power(linear.at_matrix(f, matrix), count)) for f, count in factors
    ]
    rows = np.split(linear.inverse(np.hstack(bases)), np.cumsum([V.shape[1] for V in bases])[:-1])
    for (f, count), own, V, W in zip(factors, roots, bases, rows, strict=True):
        S = block = linear.reduced(W @ matrix @ V)
        slope = [x * j for j, x in enumerate(f)][1:]
        for _ in range((count - 1).bit_length()):  # Newton's method ends, as f(S) is nilpotent
            S = linear.reduced(S - linear.solve(linear.at_matrix(slope, S), linear.at_matrix(f, S)))
        right = linear.solve(linear.at_matrix(slope, S), W)
        for i in range(count):
            of_powers = [V @ linear.at_matrix(f[j:], S) @ right for j in range(1, len(f))]
            matrices = [loose.formulas(x) for x in of_powers]
            for root in own:
                yield from _with_root(root, i, matrices)
            right = linear.reduced((block - S) @ right)


def _with_root(
    root: Root | sp.Expr, i: int, of_powers: list[Matrix]
) -> Iterator[tuple[Root, int, Matrix, Matrix]]:
    """One of a complex pair counts twice, and the other not at all."""
    X = Y = of_powers[0] * 0
    if isinstance(root, AlgebraicRoot):
        if (side := approximate(root).imag) >= 0:
            for j, matrix in enumerate(of_powers):
                X += matrix * root**j * (2 if side else 1)
            if X.free_symbols:
                raise NoClosedFormError("the eigenvalues are roots without a formula")
            yield (
                parts_of(root),
                i,
                X.applyfunc(lambda x: parts_of(x).real),
                X.applyfunc(lambda x: parts_of(x).imaginary),
            )
    elif not root.imaginary.could_extract_minus_sign():
        power = Root(sp.S(1 if root.imaginary == 0 else 2), _ZERO)
        for matrix in of_powers:
            X, Y, power = X + matrix * power.real, Y + matrix * power.imaginary, power.times(root)
        yield root, i, X, Y


def _function(J: Matrix, given: Given | None, taylor: Callable[[Root, int], Root]) -> Matrix:
    total = J * 0
    try:
        for root, i, X, Y in _components(J, given):
            value = taylor(root, i)
            total += X * value.real - Y * value.imaginary
    except ZeroDivisionError:
        raise NoClosedFormError("the modes do not separate") from None
    return total


@lru_cache(maxsize=64)
def exponential(J: Matrix, given: Given = ()) -> Matrix:
    """exp(J t)."""

    def taylor(z: Root, i: int) -> Root:
        size = t**i / factorial(i) * sp.exp(z.real * t)
        return Root(size * sp.cos(z.imaginary * t), size * sp.sin(z.imaginary * t))

    return gathered_matrix(_function(J, given, taylor))


def polar(z: Root) -> tuple[sp.Expr, sp.Expr]:
    """(size, angle) of a complex number."""
    if z.value.has(RootPart):
        size = sp.sqrt(z.real**2 + z.imaginary**2)
        return RootPart(size), RootPart(sp.acos(z.real / size, evaluate=False))
    size = _square_root(Root(gathered(z.real**2 + z.imaginary**2), _ZERO), None, False).real
    cos, sin = gathered(z.real / size), gathered(z.imaginary / size)
    if isinstance(cos, sp.cos) and sin in (sp.sin(cos.args[0]), -sp.sin(cos.args[0])):
        return size, cos.args[0] * sin.as_coeff_Mul()[0]
    if sin.is_number:
        return size, sp.acos(cos) * (sign_of(sin) or 1)
    return size, sp.atan2(sin, cos)


def power(M: Matrix, n: sp.Expr) -> Matrix:
    """M^n. If M is singular, n is a whole number from 0 on."""
    count = sp.Dummy()

    def taylor(z: Root, i: int) -> Root:
        if z == (0, 0):
            return Root(sp.KroneckerDelta(count, i), _ZERO)
        size, angle = (z.real, _ZERO) if z.imaginary == 0 else polar(z)
        size = sp.expand_func(sp.binomial(count, i)) * _raised(size, count - i)
        return Root(size * sp.cos(angle * (count - i)), size * sp.sin(angle * (count - i)))

    return _function(M, None, taylor).xreplace({count: n})


def _raised(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    return sp.exp(base.args[0] * exponent) if isinstance(base, sp.exp) else base**exponent


def scalar_logarithm(z: sp.Expr) -> sp.Expr:
    """A logarithm of z, in which exponentials are undone."""
    rest, rate = sp.S.One, _ZERO
    for factor in sp.Mul.make_args(z):
        rest, rate = (rest, rate + factor.args[0]) if isinstance(factor, sp.exp) else (rest * factor, rate)
    return rate + sp.log(rest)


def logarithm(M: Matrix) -> Matrix:
    """The logarithm that belongs to `power`, of an invertible matrix."""

    def taylor(z: Root, i: int) -> Root:
        size, angle = (z.real, _ZERO) if z.imaginary == 0 else polar(z)
        if i == 0:
            return Root(scalar_logarithm(size), angle)
        size = -((-1 / size) ** i) / i
        return Root(size * sp.cos(i * angle), -size * sp.sin(i * angle))

    return _function(M, None, taylor)
