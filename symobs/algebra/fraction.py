"""An element of a function field: a quotient of two flint polynomials in lowest terms."""

from __future__ import annotations

from math import prod
from typing import TYPE_CHECKING, TypeAlias

from flint import fmpq, fmpq_mpoly

from symobs import limits, progress
from symobs.errors import LimitError

if TYPE_CHECKING:
    from symobs.algebra.field import FunctionField

Operand: TypeAlias = "Fraction | int | fmpq"

_PAIRS_AT_ONCE = 4 * 10**6  # of terms, which flint multiplies within a fraction of a second


def _times(first: fmpq_mpoly, second: fmpq_mpoly) -> fmpq_mpoly:
    """The product. One that may pass the limit on terms is built in parts, between which it can stop."""
    if len(first) * len(second) <= _PAIRS_AT_ONCE:
        return first * second
    progress.checkpoint()
    degrees = zip(first.degrees(), second.degrees(), strict=True)
    if prod(int(a + b) + 1 for a, b in degrees) <= limits.EXPANDED_TERMS:
        return first * second
    shorter, longer = sorted((first, second), key=len)
    terms, step = list(shorter.terms()), _PAIRS_AT_ONCE // len(longer) + 1
    total = longer * 0
    for start in range(0, len(terms), step):
        total += longer * longer.context().from_dict(dict(terms[start : start + step]))
        if len(total) > limits.EXPANDED_TERMS:
            raise LimitError(
                f"A formula grows past the limit of {limits.EXPANDED_TERMS} terms; give some parameters "
                "values."
            )
    return total


class Fraction:
    """numerator / denominator, with no common factor and a monic denominator.

    Arithmetic treats algebraic generators such as sqrt(2) as free, which keeps cancellation complete.
    Their relations enter in `reduced` and `is_zero`.
    """

    __slots__ = ("denominator", "field", "numerator")

    def __init__(self, field: FunctionField, numerator: fmpq_mpoly, denominator: fmpq_mpoly) -> None:
        self.field = field
        self.numerator = numerator
        self.denominator = denominator

    def _lift(self, other: Operand) -> Fraction | None:
        if isinstance(other, Fraction):
            return other
        return self.field.number(other) if isinstance(other, int | fmpq) else None

    def __add__(self, other: Operand) -> Fraction:
        term = self._lift(other)
        if term is None:
            return NotImplemented
        if term.numerator.is_zero():
            return self
        if self.numerator.is_zero():
            return term
        if self.denominator == term.denominator:
            return self.field.quotient(self.numerator + term.numerator, self.denominator)
        shared = self.denominator.gcd(term.denominator)
        mine, theirs = self.denominator / shared, term.denominator / shared
        numerator = _times(self.numerator, theirs) + _times(term.numerator, mine)
        common = numerator.gcd(shared)  # only a shared factor can cancel
        return Fraction(self.field, numerator / common, _times(mine, term.denominator / common))

    __radd__ = __add__

    def __neg__(self) -> Fraction:
        return Fraction(self.field, -self.numerator, self.denominator)

    def __sub__(self, other: Operand) -> Fraction:
        return self.__add__(-other)

    def __rsub__(self, other: Operand) -> Fraction:
        return (-self).__add__(other)

    def __mul__(self, other: Operand) -> Fraction:
        factor = self._lift(other)
        if factor is None:
            return NotImplemented
        if self.numerator.is_zero() or factor.numerator.is_zero():
            return self.field.zero
        first = self.numerator.gcd(factor.denominator)
        second = factor.numerator.gcd(self.denominator)
        return Fraction(
            self.field,
            _times(self.numerator / first, factor.numerator / second),
            _times(self.denominator / second, factor.denominator / first),
        )

    __rmul__ = __mul__

    def inverse(self) -> Fraction:
        if self.is_zero():
            raise ZeroDivisionError("division by an expression that is identically 0")
        lead = self.numerator.leading_coefficient()
        return Fraction(self.field, self.denominator / lead, self.numerator / lead)

    def __truediv__(self, other: Operand) -> Fraction:
        divisor = self._lift(other)
        return NotImplemented if divisor is None else self * divisor.inverse()

    def __rtruediv__(self, other: Operand) -> Fraction:
        return self.inverse().__mul__(other)

    def __pow__(self, exponent: int) -> Fraction:
        if exponent < 0:
            return self.inverse() ** -exponent
        return Fraction(self.field, self.numerator**exponent, self.denominator**exponent)

    def diff(self) -> Fraction:
        """The derivative by time."""
        slope = self.field.slope(self.numerator)
        if self.denominator.is_one():
            return slope
        reciprocal = Fraction(self.field, self.field.one.numerator, self.denominator)
        return (slope - self * self.field.slope(self.denominator)) * reciprocal

    def reduced(self) -> Fraction:
        return self.field.reduced(self)

    def is_zero(self) -> bool:
        """True by proof, False by proof, or a DesignError where neither can be had."""
        return self.numerator.is_zero() or self.field.vanishes(self.numerator)

    def places(self) -> list[int]:
        """Which generators occur."""
        degrees = zip(self.numerator.degrees(), self.denominator.degrees(), strict=True)
        return [place for place, pair in enumerate(degrees) if max(pair) > 0]

    def is_constant(self) -> bool:
        return not any(self.field.generators[place].moves for place in self.reduced().places())

    def as_rational(self) -> fmpq | None:
        if self.numerator.is_zero():
            return fmpq(0)
        return None if self.places() else self.numerator.leading_coefficient()

    def size(self) -> int:
        return len(self.numerator) + len(self.denominator)

    def __repr__(self) -> str:
        return f"({self.numerator})/({self.denominator})"
