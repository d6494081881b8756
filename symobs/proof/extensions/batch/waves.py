"""A matrix as a sum of parts g(t) P(t), with P a matrix of sums of harmonics and g a scalar factor.

The harmonics have Taylor series in closed form. Only the few factors need arithmetic on series.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import sympy as sp
from flint import acb, arb, fmpq_mat

from symobs.algebra.balls import enclose, rational
from symobs.algebra.functions import linear_parts
from symobs.algebra.leaves import is_polynomial, leaves
from symobs.algebra.symbols import flat, t
from symobs.proof.extensions.batch.scalars import Scalars, Values
from symobs.systems.waves import Waves

Harmonics = dict[int, acb]  # the coefficient of exp(i m frequency t) under m, for both signs of m

_MOST_TERMS = 200_000  # in one product of sums


@dataclass(frozen=True)
class WaveForm:
    """`parts[g][e]` multiplies the factor g in entry e, counted by rows. The factor 1 is `sympy.S.One`."""

    states: int
    frequency: arb
    parts: dict[sp.Expr, dict[int, Harmonics]]
    factors: Scalars  # but for the factor 1, which comes first in `parts`

    @cached_property
    def orders(self) -> list[int]:
        return sorted({m for part in self.parts.values() for wave in part.values() for m in wave if m >= 0})


def wave_form(matrix: sp.ImmutableMatrix, values: Values) -> WaveForm:
    """The form of a real matrix without switches, at flint's current precision."""
    reader = _Reader(flat(matrix), values)
    parts: dict[sp.Expr, dict[int, Harmonics]] = defaultdict(dict, {sp.S.One: {0: {0: acb(0)}}})
    for place, entry in enumerate(flat(matrix)):
        for factor, wave in reader.split(entry).items():
            parts[factor][place] = wave
    factors = Scalars(list(parts)[1:], values)
    return WaveForm(matrix.rows, enclose(reader.frequency, values), dict(parts), factors)


def form_of_waves(matrix: Waves) -> WaveForm:
    """The same, straight from the coefficients: a cos + b sin has (a - i b) / 2 under its harmonic."""
    terms, zero = matrix.terms(matrix), fmpq_mat(*matrix.shape)
    part: dict[int, Harmonics] = defaultdict(dict, {0: {0: acb(0)}})
    for m in sorted(set(map(abs, terms))):
        cosines, sines = (terms.get(m, zero) / 2, terms.get(-m, zero) / 2) if m else (terms[0], zero)
        for place, (a, b) in enumerate(zip(cosines.entries(), sines.entries(), strict=True)):
            if a or b:
                part[place][-m], part[place][m] = acb(a, b), acb(a, -b)
    return WaveForm(matrix.rows, enclose(2 * sp.pi / matrix.period), {sp.S.One: dict(part)}, Scalars([], {}))


@lru_cache(maxsize=4096)
def _line(wave: sp.Expr) -> tuple[sp.Rational, sp.Expr, sp.Expr] | None:
    """(r, u, phase) for the sine or cosine of r u t + phase, with r a fraction."""
    line = linear_parts(wave.args[0], t)
    return None if line is None or line[0] == 0 else (*line[0].as_content_primitive(), line[1])


def _times(first: Harmonics, second: Harmonics) -> Harmonics:
    product: Harmonics = {}
    for j, x in first.items():
        for m, y in second.items():
            product[j + m] = product[j + m] + x * y if j + m in product else x * y
    return product


def _sum(waves: Iterable[Harmonics]) -> Harmonics:
    total: Harmonics = {}
    for wave in waves:
        for m, x in wave.items():
            total[m] = total[m] + x if m in total else x
    return total


class _Reader:
    def __init__(self, entries: Iterable[sp.Expr], values: Values) -> None:
        self._values = values
        self._known: dict[sp.Expr, Harmonics | None] = {}
        self._splits: dict[sp.Expr, dict[sp.Expr, Harmonics]] = {}
        lines: dict[sp.Expr, dict[sp.Expr, tuple[sp.Rational, sp.Expr]]] = defaultdict(dict)
        for part in leaves(entries):
            if isinstance(part, sp.sin | sp.cos) and (line := _line(part)):
                direction = -1 if line[1].could_extract_minus_sign() else 1
                lines[direction * line[1]][part] = direction * line[0], line[2]
        # Waves whose frequency is no multiple of the commonest unit count as factors.
        unit = max(lines, key=lambda key: len(lines[key]), default=sp.S.One)
        ratios = [rational(ratio) for ratio, _ in lines[unit].values()]
        common = reduce(lambda x, y: x.gcd(y), ratios) if ratios else rational(sp.S.One)
        self.frequency = sp.Rational(int(common.p), int(common.q)) * unit
        for wave, (ratio, phase) in lines[unit].items():
            half = acb(0, enclose(phase, values)).exp() / (2 if isinstance(wave, sp.cos) else acb(0, 2))
            order = int(rational(ratio) / common)
            self._known[wave] = {order: half, -order: half.conjugate()}

    def split(self, expression: sp.Expr) -> dict[sp.Expr, Harmonics]:
        """The sum of harmonics that multiplies each factor."""
        if expression not in self._splits:
            self._splits[expression] = {} if expression is sp.S.Zero else self._split(expression)
        return self._splits[expression]

    def _split(self, expression: sp.Expr) -> dict[sp.Expr, Harmonics]:
        if (wave := self._harmonics(expression)) is not None:
            return {sp.S.One: wave}
        if expression.is_Add:
            groups = defaultdict(list)
            for term in expression.args:
                for factor, wave in self.split(term).items():
                    groups[factor].append(wave)
            return {factor: _sum(waves) for factor, waves in groups.items()}
        common, others = {0: acb(1)}, []
        for factor in sp.Mul.make_args(expression):
            wave = self._harmonics(factor)
            if wave is None or len(wave) * len(common) > _MOST_TERMS:
                others.append(factor)
            else:
                common = _times(common, wave)
        if len(others) == 1 and others[0].is_Add:
            return {factor: _times(common, wave) for factor, wave in self.split(others[0]).items()}
        return {sp.Mul(*others, evaluate=False): common}

    def _harmonics(self, expression: sp.Expr) -> Harmonics | None:
        """None unless the expression is a sum of harmonics."""
        if expression.is_Rational:
            return {0: acb(rational(expression))}
        if expression not in self._known:
            self._known[expression] = self._new_harmonics(expression)
        return self._known[expression]

    def _new_harmonics(self, expression: sp.Expr) -> Harmonics | None:
        if not is_polynomial(expression):
            return None if expression.has(t) else {0: acb(enclose(expression, self._values))}
        operands = [expression.base] * expression.exp.p if expression.is_Pow else expression.args
        waves = [wave for wave in map(self._harmonics, operands) if wave is not None]
        if len(waves) < len(operands):
            return None
        if expression.is_Add:
            return _sum(waves)
        product = waves[0]
        for wave in waves[1:]:
            if len(product) * len(wave) > _MOST_TERMS:
                return None
            product = _times(product, wave)
        return product
