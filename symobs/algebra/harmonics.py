"""Polynomials in u = tan(angle / 2) read as sums of harmonics.

A polynomial P of degree at most d in u stands for the wave P(u) cos(angle / 2)^d, whose harmonics are
the multiples d, d - 2, ... of half the angle.
"""

from collections import defaultdict
from dataclasses import dataclass

from flint import fmpq, fmpq_mpoly, fmpq_poly

from symobs import limits
from symobs.algebra.field import FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.functions import linear_parts
from symobs.algebra.symbols import t

Terms = dict[tuple[int, ...], fmpq]

_MOST_FACTORED_TERMS = 50_000


@dataclass(frozen=True)
class Wave:
    """A polynomial, with the degree at which to read it in each angle of its field."""

    polynomial: fmpq_mpoly
    degrees: tuple[int, ...]

    def __mul__(self, other: "Wave") -> "Wave":
        degrees = tuple(a + b for a, b in zip(self.degrees, other.degrees, strict=True))
        return Wave(self.polynomial * other.polynomial, degrees)

    def __pow__(self, exponent: int) -> "Wave":
        return Wave(self.polynomial**exponent, tuple(degree * exponent for degree in self.degrees))

    def terms(self, field: FunctionField) -> Terms:
        """Exponents to coefficients. In an angle's place, m is cos(m angle/2) and -m is sin(m angle/2)."""
        terms = {tuple(map(int, exponents)): value for exponents, value in self.polynomial.terms()}
        for place, degree in zip(field.angles(), self.degrees, strict=True):
            if degree:
                terms = _to_harmonics(terms, place, degree)
        return terms


def _to_harmonics(terms: Terms, place: int, degree: int) -> Terms:
    groups: dict[tuple[int, ...], list[list[fmpq]]] = defaultdict(
        lambda: [[fmpq(0)] * (degree + 1), [fmpq(0)] * (degree + 1)]
    )
    for exponents, value in terms.items():
        j = exponents[place]
        groups[exponents[:place] + exponents[place + 1 :]][j % 2][j] = -value if j % 4 > 1 else value
    result = {}
    for rest, halves in groups.items():
        for is_sine, half in enumerate(halves):
            # With w = exp(i angle), i u = (w - 1)/(w + 1): two Taylor shifts and a reversal.
            shifted = fmpq_poly(half)(fmpq_poly([1, -2]))
            in_w = fmpq_poly([shifted[degree - j] for j in range(degree + 1)])(fmpq_poly([1, 1])) / 2**degree
            for multiple in range(degree % 2, degree + 1, 2):
                if value := in_w[(degree + multiple) // 2]:
                    key = (*rest[:place], -multiple if is_sine else multiple, *rest[place:])
                    result[key] = 2 * value if multiple else value
    return result


def _strip_circles(field: FunctionField, polynomial: fmpq_mpoly) -> tuple[Wave, list[int]]:
    """The wave left after dividing out every 1 + u^2, and the polynomial's own degrees."""
    own = [max(0, int(polynomial.degrees()[place])) for place in field.angles()]
    for place in field.angles():
        circle = 1 + field.context.gen(place) ** 2
        while polynomial.degrees()[place] > 1:
            quotient, remainder = divmod(polynomial, circle)
            if not remainder.is_zero():
                break
            polynomial = quotient
    return Wave(polynomial, tuple(max(0, int(polynomial.degrees()[j])) for j in field.angles())), own


def as_waves(fraction: Fraction) -> tuple[Wave, Wave]:
    """The fraction as a quotient of two waves that are finite at every angle."""
    above, degrees_above = _strip_circles(fraction.field, fraction.numerator)
    below, degrees_below = _strip_circles(fraction.field, fraction.denominator)
    one = fraction.field.one.numerator
    # The difference of the degrees is a power of cos(angle / 2): the zero or pole at u = infinity.
    gaps = [b - a for a, b in zip(degrees_above, degrees_below, strict=True)]
    return (
        above * Wave(one, tuple(max(0, gap) for gap in gaps)),
        below * Wave(one, tuple(max(0, -gap) for gap in gaps)),
    )


def is_factorable(polynomial: fmpq_mpoly) -> bool:
    """Whether flint finds its factors, and their roots, within a second or two."""
    return (
        bool(max(polynomial.degrees()) <= limits.FACTORED_DEGREE) and len(polynomial) <= _MOST_FACTORED_TERMS
    )


def _factors(polynomial: fmpq_mpoly) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
    if is_factorable(polynomial):
        constant, factors = polynomial.factor()
        return constant, factors
    constant, parts = polynomial.factor_squarefree()
    found = []
    for part, count in parts:
        scale, factors = part.factor() if is_factorable(part) else (fmpq(1), [(part, 1)])
        constant *= scale**count
        found += [(factor, count) for factor, _ in factors]
    return constant, found


def irreducible_factors(field: FunctionField, wave: Wave) -> tuple[fmpq, list[tuple[Wave, int]]]:
    """(constant, [(factor, multiplicity)]), with cos(angle / 2) as a factor of its own.

    A factor that fails `is_factorable` is only known to have no repeated factor.
    """
    constant, found = _factors(wave.polynomial)
    angles = field.angles()
    factors = [
        (Wave(part, tuple(int(part.degrees()[j]) for j in angles)), int(count)) for part, count in found
    ]
    for place, degree in zip(angles, wave.degrees, strict=True):
        if missing := degree - int(wave.polynomial.degrees()[place]):
            factors.append((Wave(field.one.numerator, tuple(int(j == place) for j in angles)), missing))
    return constant, factors


def fourier(fraction: Fraction, place: int | None) -> dict[int, Fraction] | None:
    """{m: constant} for a trigonometric polynomial in one angle, else None.

    m >= 0 is the coefficient of cos(m angle), and -m that of sin(m angle).
    """
    field, fraction = fraction.field, fraction.reduced()
    if any(field.generators[j].moves for j in fraction.places() if j != place):
        return None
    if place is None or place not in fraction.places():
        return {} if fraction.numerator.is_zero() else {0: fraction}
    degree = int(fraction.denominator.degrees()[place])
    constant, remainder = divmod(fraction.denominator, (1 + field.context.gen(place) ** 2) ** (degree // 2))
    if not remainder.is_zero() or degree % 2 or fraction.numerator.degrees()[place] > degree:
        return None
    groups: dict[int, Terms] = defaultdict(dict)
    wave = Wave(fraction.numerator, tuple(degree if j == place else 0 for j in field.angles()))
    for exponents, value in wave.terms(field).items():
        groups[exponents[place] // 2][(*exponents[:place], 0, *exponents[place + 1 :])] = value
    return {m: field.quotient(field.context.from_dict(terms), constant) for m, terms in groups.items()}


def harmonic(field: FunctionField, place: int | None, m: int) -> Fraction:
    """The function whose coefficient `fourier` files under m."""
    return field.one if place is None or m == 0 else field.rotation(place, abs(m))[m < 0]


def time_angle(field: FunctionField) -> int | None:
    """The place of the first angle that moves with time; `fourier` rejects whatever uses another."""
    moving = (j for j in field.angles() if field.generators[j].moves)
    return next((j for j in moving if linear_parts(field.generators[j].value, t)), None)
