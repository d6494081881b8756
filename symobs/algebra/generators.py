"""Find the generators of the smallest field of functions that holds some expressions.

Sines and cosines of multiples of one angle become rational in u = tan(angle / 2), so that
sin^2 + cos^2 = 1 needs no rule and every fraction has one lowest form.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, reduce

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.functions import SWITCHES, in_core_terms
from symobs.algebra.roots import AlgebraicRoot, PolynomialRoot
from symobs.algebra.symbols import t
from symobs.display import brief
from symobs.errors import InputLimitError

_LARGEST_SHARED_PHASE = 12


class Kind(Enum):
    FREE = auto()  # time, a parameter, pi, an undefined function or one of its derivatives
    ANGLE = auto()  # tan(value / 2)
    EXPONENTIAL = auto()  # exp(value)
    ALGEBRAIC = auto()  # a root of a polynomial in earlier generators
    OPAQUE = auto()  # any other smooth function or constant
    SWITCH = auto()  # has jumps or kinks


@dataclass(frozen=True)
class Generator:
    kind: Kind
    value: sp.Expr

    @cached_property
    def moves(self) -> bool:
        return t in self.value.free_symbols


def summands(argument: sp.Expr) -> dict[sp.Expr, sp.Rational]:
    """The argument of a sine or an exponential as {monomial: rational coefficient}."""
    return dict(sp.expand_mul(argument).as_coefficients_dict())


def special_angle(angle: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """(cos, sin) of a multiple of pi / 12, which have short forms in square roots."""
    return (sp.cos(angle), sp.sin(angle)) if (12 * angle / sp.pi).is_Integer else None


def radical_factors(expression: sp.Pow) -> list[tuple[sp.Expr, sp.Rational]]:
    """A fractional power as (base, exponent) pairs, with sqrt(6) split into sqrt(2) sqrt(3)."""
    base, exponent = expression.args
    if base.is_Integer and base > 0:
        factors = sp.factorint(base, limit=1000, use_rho=False, use_pm1=False, use_ecm=False)
        return [(sp.Integer(prime), exponent * count) for prime, count in factors.items()]
    return [(base, exponent)]


class Survey:
    """The generators of some expressions, inner ones first."""

    def __init__(self, expressions: Iterable[sp.Expr], derivatives: int) -> None:
        self._derivatives = derivatives
        self._seen: set[sp.Expr] = set()
        self._multiples: dict[tuple[Kind, sp.Expr], set[sp.Rational]] = {}
        self.units: dict[tuple[Kind, sp.Expr], list[sp.Rational]] = {}
        self._visit(t)
        for expression in expressions:
            self._visit(expression)
        self.generators: list[Generator] = []
        for (kind, value), multiples in self._multiples.items():
            self.units[kind, value] = units = _units(value, multiples)
            if kind is Kind.ALGEBRAIC and multiples:
                self.generators.append(Generator(kind, sp.Pow(value, units[0], evaluate=False)))
            else:
                self.generators += [Generator(kind, unit * value) for unit in units]

    def _note(self, kind: Kind, value: sp.Expr, multiple: sp.Rational | None = None) -> None:
        self._multiples.setdefault((kind, value), set()).update([] if multiple is None else [multiple])

    def _visit(self, expression: sp.Expr) -> None:
        if expression.is_Rational or expression in self._seen:
            return
        self._seen.add(expression)
        if expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer):
            for part in expression.args:
                self._visit(part)
        elif isinstance(expression, sp.sin | sp.cos | sp.exp):
            self._visit_transcendental(expression)
        elif (rewritten := in_core_terms(expression)) is not None:
            self._visit(rewritten)
        elif expression.is_Pow:
            for base, exponent in radical_factors(expression):
                self._visit(base)
                self._note(Kind.ALGEBRAIC, base, sp.Rational(1, exponent.q))
        elif expression is sp.I or isinstance(expression, AlgebraicRoot | PolynomialRoot):
            for coefficient in expression.args[0] if expression.args else ():
                self._visit(coefficient)
            self._note(Kind.ALGEBRAIC, expression)
        elif expression.is_Symbol or expression is sp.pi:
            self._note(Kind.FREE, expression)
        elif isinstance(expression, AppliedUndef | sp.Derivative):
            for order in range(self._derivatives + 1 if expression.has(t) else 1):
                self._note(Kind.FREE, expression.diff(t, order))
        elif isinstance(expression, SWITCHES) and expression.has(t):
            self._note(Kind.SWITCH, expression)
        else:
            self._note(Kind.OPAQUE, expression)
            self._visit_slope(expression)

    def _visit_transcendental(self, expression: sp.Expr) -> None:
        kind = Kind.EXPONENTIAL if isinstance(expression, sp.exp) else Kind.ANGLE
        for monomial, coefficient in summands(expression.args[0]).items():
            if kind is Kind.ANGLE and (values := special_angle(coefficient * monomial)):
                self._visit(values[0])
                self._visit(values[1])
            else:
                self._note(kind, monomial, abs(coefficient))
                self._visit_slope(monomial)

    def _visit_slope(self, expression: sp.Expr) -> None:
        if expression.has(t) and not expression.has(*SWITCHES):
            self._visit(expression.diff(t))


def _units(value: sp.Expr, multiples: set[sp.Rational]) -> list[sp.Rational]:
    """The rationals of which all `multiples` of `value` are whole multiples."""
    if not multiples:
        return [sp.S.One]
    unit = reduce(sp.gcd, multiples)
    highest = max(multiples) / unit
    if value in (1, sp.pi) and highest > _LARGEST_SHARED_PHASE:
        return sorted(multiples, reverse=True)  # unrelated phases would share only a tiny unit
    if highest > limits.HARMONICS:
        raise InputLimitError(
            f"{brief(max(multiples) * value)} is harmonic {highest} of the common {brief(unit * value)}, "
            f"past the limit of {limits.HARMONICS}; round the frequencies or rates to a simpler ratio."
        )
    return [unit]
