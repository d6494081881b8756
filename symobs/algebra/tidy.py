"""Fractions as the sympy expressions that a person would print."""

from collections import defaultdict
from functools import cmp_to_key, lru_cache, reduce

import sympy as sp
from flint import fmpq

from symobs.algebra.balls import to_sympy
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.generators import Generator, Kind
from symobs.algebra.harmonics import Terms, Wave, as_waves, fourier, irreducible_factors, time_angle
from symobs.algebra.symbols import t

_LARGEST_FACTORED_NUMERATOR = 60  # terms; beyond it a factor is rare and the search is slow

Factors = list[tuple[Wave, int]]


def tidy(fraction: Fraction) -> sp.Expr:
    """Common factors cancelled, the denominator factored, and trigonometric parts as harmonics."""
    field, fraction = fraction.field, fraction.reduced()
    if (number := fraction.as_rational()) is not None:
        return to_sympy(number)
    above, below = as_waves(fraction)
    constant, factors = irreducible_factors(field, below)
    divisors = _paired(factors)
    scale, denominator = _product(field, divisors)
    scale = 1 / (scale * constant)
    terms = {exponents: value * scale for exponents, value in above.terms(field).items()}
    if denominator == 1 or isinstance(denominator, sp.exp):
        candidates = [_sum(field, terms, 1 / denominator)]
    else:
        content, terms = _primitive(terms)
        candidates = [sp.Mul(to_sympy(content), _sum(field, terms), 1 / denominator)]
    if 1 < len(terms) <= _LARGEST_FACTORED_NUMERATOR:
        constant, factors = irreducible_factors(field, above)
        factors = _paired(factors)
        if sum(count for _, count in factors) > 1:
            content, numerator = _product(field, factors)
            candidates.append(sp.Mul(to_sympy(scale * constant * content), numerator, 1 / denominator))
        if len(divisors) == 1 and (peeled := _partial_fractions(fraction, *divisors[0])) is not None:
            candidates.append(peeled)
    return min(candidates, key=_length) if len(candidates) > 1 else candidates[0]


def _length(expression: sp.Expr) -> float:
    """Operations, with long numbers counting as several."""
    numbers = (part for part in sp.preorder_traversal(expression) if part.is_Rational)
    return float(sp.count_ops(expression) + sum(max(0, (x.p * x.q).bit_length() - 10) for x in numbers) / 8)


def _partial_fractions(fraction: Fraction, divisor: Wave, count: int) -> sp.Expr | None:
    """A trigonometric polynomial over a power of another, as a polynomial plus short remainders."""
    field, place = fraction.field, time_angle(fraction.field)
    if place is None or field.polynomial(divisor.polynomial).places() != [place]:
        return None
    degree, is_odd = divmod(sum(divisor.degrees), 2)
    f = field.quotient(divisor.polynomial, (1 + field.context.gen(place) ** 2) ** degree)
    rest = fraction * f**count
    if is_odd or (terms := fourier(f, place)) is None or fourier(rest, place) is None:
        return None
    a, b = terms.get(degree, field.zero), terms.get(-degree, field.zero)
    parts = []
    for exponent in range(count, 0, -1):
        quotient = field.zero
        for m in range(max(map(abs, fourier(rest, place) or [0])), degree - 1, -1):
            top = fourier(rest, place) or {}
            c, s = top.get(m, field.zero), top.get(-m, field.zero)
            if m > degree:  # divide the top harmonics, as complex amplitudes
                cos, sin = field.rotation(place, m - degree)
                step = 2 * ((c * a + s * b) * cos + (s * a - c * b) * sin) / (a * a + b * b)
            else:
                step = s / b if a.is_zero() else c / a
            quotient, rest = quotient + step, rest - step * f
        content, shown = _primitive(divisor.terms(field))
        parts.append(tidy(rest / content**exponent) / _sum(field, shown) ** exponent)
        rest = quotient
    return sp.Add(tidy(rest), *parts)


def tidy_matrix(matrix: Array) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(*matrix.shape, [tidy(entry) for entry in matrix.flat])


def wave_expression(field: FunctionField, wave: Wave) -> sp.Expr:
    """The wave up to a constant factor."""
    return _sum(field, _primitive(wave.terms(field))[1])


def _paired(factors: Factors) -> Factors:
    """Join factors of odd degree two by two, so that they are waves in whole angles."""
    result: Factors = []
    odd: dict[tuple[int, ...], Factors] = defaultdict(list)
    for wave, count in factors:
        parity = tuple(degree % 2 for degree in wave.degrees)
        (odd[parity] if any(parity) else result).append((wave, count))
    for group in odd.values():
        while len(group) > 1:
            group.sort(key=lambda item: item[1])
            (first, more), (second, fewer) = group.pop(), group.pop()
            result.append((first * second, fewer))
            if more > fewer:
                group.append((first, more - fewer))
        for wave, count in group:
            result += [(part, power) for part, power in ((wave**2, count // 2), (wave, count % 2)) if power]
    return result


def _product(field: FunctionField, factors: Factors) -> tuple[fmpq, sp.Expr]:
    scale, parts = fmpq(1), []
    for wave, count in factors:
        content, terms = _primitive(wave.terms(field))
        scale *= content**count
        parts.append(_sum(field, terms) ** count)
    return scale, sp.Mul(*parts)


def _primitive(terms: Terms) -> tuple[fmpq, Terms]:
    """(content, coprime whole coefficients), most of them positive."""
    content = reduce(fmpq.gcd, terms.values(), fmpq(0))
    balance = sum(1 if value > 0 else -1 for value in terms.values())
    if balance < 0 or (balance == 0 and terms[min(terms, key=lambda key: sum(map(abs, key)))] < 0):
        content = -content
    return content, {exponents: value / content for exponents, value in terms.items()}


def _sum(field: FunctionField, terms: Terms, factor: sp.Expr = sp.S.One) -> sp.Expr:
    """The terms times `factor`, with those that share their function of time collected."""
    groups: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
    for exponents, value in terms.items():
        moving, still = [factor], [to_sympy(value)]
        for generator, exponent in zip(field.generators, exponents, strict=True):
            if exponent:
                (moving if generator.moves else still).append(_power(generator, exponent))
        groups[sp.Mul(*moving)].append(sp.Mul(*still))
    parts = {function: _scaled(sp.Add(*constants), function) for function, constants in groups.items()}
    mean = parts.pop(sp.S.One, sp.S.Zero)
    is_series = all(isinstance(x.as_coeff_Mul()[1], sp.cos | sp.sin) for x in parts.values())
    if not (is_series and mean.is_Rational and len(parts) > 1):
        return sp.Add(mean, *parts.values())
    waves = sorted(parts.values(), key=cmp_to_key(sp.Basic.compare))  # all that sympy would do with them
    return sp.Add(*([mean] if mean else []), *waves, evaluate=False)


def _scaled(constant: sp.Expr, function: sp.Expr) -> sp.Expr:
    """A long series is mostly terms that sympy could not simplify, and takes long to find that out."""
    is_final = constant.is_Rational and constant not in (0, 1) and isinstance(function, sp.cos | sp.sin)
    return sp.Mul(constant, function, evaluate=not is_final)


@lru_cache(maxsize=4096)
def _power(generator: Generator, exponent: int) -> sp.Expr:
    if generator.kind is Kind.ANGLE:
        angle = generator.value * sp.Rational(abs(exponent), 2)
        rate, clock = angle.as_coeff_Mul()
        return (sp.cos if exponent > 0 else sp.sin)(angle, evaluate=not (clock == t and rate > 0))
    if generator.kind is Kind.EXPONENTIAL:
        return sp.exp(generator.value * exponent)
    if generator.value.is_Pow:
        return generator.value.base ** (generator.value.exp * exponent)
    return generator.value**exponent
