"""Poles that are given by their polynomial."""

import sympy as sp

from symobs import limits
from symobs.algebra.field import FunctionField
from symobs.algebra.roots import AlgebraicRoot, PolynomialRoot, roots_of
from symobs.algebra.symbols import plain
from symobs.algebra.tidy import tidy
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.reading.matrices import as_matrix, as_scalar, is_sequence
from symobs.reading.poles import Poles, grouped


def polynomial_poles(value: object, time: str, *, discrete: bool) -> Poles:
    """The roots of a formula in s, or in z if `discrete`, or of the coefficients from the highest down."""
    variable = "z" if discrete else "s"
    x = sp.Symbol(variable)
    if is_sequence(value) or isinstance(value, sp.MatrixBase):
        given = sp.Add(*(c * x**j for j, c in enumerate(list(as_matrix(value, "polynomial"))[::-1])))
    else:
        given = as_scalar(value.as_expr() if isinstance(value, sp.Poly) else value, "polynomial")
    formula = plain(given)
    if (
        not formula.has(x)
        or not formula.is_polynomial(x)
        or any(y.name == time for y in formula.free_symbols)
    ):
        raise ModelError(
            f"polynomial is {brief(given)}; give a polynomial in {variable} with constant coefficients, as "
            "in "
            f"{variable}^2 + a1*{variable} + a0."
        )
    field = FunctionField(formula)
    (place,), whole = field(x).places(), field(formula).reduced().numerator
    if whole.degrees()[place] > limits.STATES:
        raise InputLimitError(
            f"polynomial is past the limit of degree {limits.STATES}; give the plant's order."
        )
    poles: list[sp.Expr] = []
    for factor, count in whole.factor()[1]:
        coefficients = []
        while not factor.is_zero():
            coefficients.append(field.polynomial(factor.subs({place: 0})))
            factor = factor.derivative(place) / len(coefficients)
        poles += roots_of([tidy(c / coefficients[-1]) for c in coefficients]) * int(count)
    symbols = {plain(symbol): symbol for symbol in given.free_symbols}
    return tuple(pole.xreplace(symbols) for pole in poles)


def real_factors(poles: Poles, period: sp.Expr | None = None) -> list[Poles]:
    """As `grouped`, with the roots of one polynomial together: their product then holds no root."""
    groups: list[Poles] = []
    for group in grouped(poles, period):
        key = polynomial_behind(group[0])
        mates = (
            j for j, x in enumerate(groups) if key and key == polynomial_behind(x[0]) and group[0] not in x
        )
        if (j := next(mates, None)) is None:
            groups.append(group)
        else:
            groups[j] += group
    return groups


def polynomial_behind(pole: sp.Basic) -> set[sp.Basic]:
    """The radicands and the polynomials of the roots in a formula."""
    radicands = {x.base for x in pole.atoms(sp.Pow) if x.exp == sp.S.Half and not x.base.is_number}
    return radicands | {root.args[0] for root in pole.atoms(AlgebraicRoot, PolynomialRoot)}
