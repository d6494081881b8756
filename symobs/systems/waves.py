"""`Waves`: a trigonometric series of matrices, held as one matrix of numbers for each wave."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from itertools import product
from operator import mul

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from symobs import limits, progress
from symobs.algebra.balls import rational
from symobs.algebra.symbols import Matrix, flat, t
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.fourier import wave_formulas
from symobs.systems.varying import Fractions, Index, Varying


class Waves(Varying):
    """The sum of coefficients[j] times the wave of orders[j]: cos(m w t) for m >= 0, else sin(-m w t).

    Its `formulas` are the waves alone, which tell its period and that it is smooth. It becomes sympy only
    when its `steps` are asked for. Sums and products with numbers or with like waves are `Waves` again.
    """

    discrete, is_held = False, True

    def __init__(self, period: sp.Expr, orders: Sequence[int], coefficients: Varying) -> None:
        """The steps of the `coefficients` are numbers. Use `series`, which leaves out those that are 0."""
        self.period, self.orders, self.coefficients = period, tuple(orders), coefficients
        self._frequency = as_double(2 * sp.pi / period)

    @cached_property
    def steps(self) -> tuple[Matrix, ...]:  # type: ignore[override]
        return (written(self.period, self.orders, self.coefficients.steps),)

    @property
    def count(self) -> int:
        return 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.coefficients.shape

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return [self.shape]

    @cached_property
    def formulas(self) -> sp.Tuple:
        return sp.Tuple(*wave_formulas([m for m in self.orders if m], self.period), sympify=False)

    @property
    def is_zero(self) -> bool:
        return False

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """The frequency of each wave, whether it is a cosine, and its coefficients as a row."""
        orders = np.array(self.orders)
        rows = np.ascontiguousarray(self.coefficients.doubles).reshape(len(orders), -1)
        return np.abs(orders) * self._frequency, orders >= 0, rows

    def at(self, times: Floats) -> Floats:
        frequencies, is_cosine, rows = self._table
        values = times[..., None] * frequencies
        np.cos(values, out=values, where=is_cosine)
        np.sin(values, out=values, where=~is_cosine)
        return np.asarray(values @ rows).reshape(times.shape + self.shape)

    def picked(self, places: object) -> Varying:
        return self

    @property
    def T(self) -> Varying:
        return Waves(self.period, self.orders, self.coefficients.T)

    @property
    def dual(self) -> Varying:
        return Waves(self.period, self.orders, self.coefficients.negated([m < 0 for m in self.orders]).T)

    def __getitem__(self, index: Index | tuple[Index, Index]) -> Varying:
        return series(self.period, self.orders, self.coefficients[index])

    def __neg__(self) -> Varying:
        return Waves(self.period, self.orders, -self.coefficients)

    def terms(self, other: Varying) -> dict[int, fmpq_mat]:
        """The coefficients of a matrix in the waves of this one. There are none if it is no such series."""
        if not isinstance(other, Waves):
            return {} if other.sources else {0: (other.rationals or ())[0]}
        if not (ratio := self.period / other.period).is_Integer:
            return {}
        return dict(
            zip((m * int(ratio) for m in other.orders), other.coefficients.rationals or (), strict=True)
        )

    def combined(self, operation: Callable[..., fmpq_mat], left: Varying, right: Varying) -> Varying | None:
        first, second = self.terms(left), self.terms(right)
        if not (first and second):
            return None
        if operation is mul:
            return _of_terms(self.period, _product(first, second))
        zero = fmpq_mat(*self.shape)
        return _of_terms(
            self.period, {m: operation(first.get(m, zero), second.get(m, zero)) for m in first | second}
        )

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Waves) and (self.period, self.orders) == (other.period, other.orders):
            return self.coefficients == other.coefficients
        return super().__eq__(other)

    __hash__ = Varying.__hash__

    def __reduce__(self) -> tuple[object, ...]:
        return Waves, (self.period, self.orders, self.coefficients)


def written(period: sp.Expr, orders: Sequence[int], coefficients: Sequence[Matrix]) -> Matrix:
    """The series as one formula. Its coefficients may hold symbols."""
    functions, entries = wave_formulas(orders, period), []
    for terms in zip(*map(flat, coefficients), strict=True):
        progress.checkpoint()
        entries.append(sp.Add(*(c * f for c, f in zip(terms, functions, strict=True) if c is not sp.S.Zero)))
    return Matrix(*coefficients[0].shape, entries)


def series(period: sp.Expr, orders: Sequence[int], coefficients: Varying) -> Varying:
    """The series whose coefficients are those steps, in the form that suits it."""
    if coefficients.formulas or not period.is_number:
        return Varying.of(written(period, orders, coefficients.steps))
    used = [j for j in range(len(orders)) if not coefficients.picked([j]).is_zero]
    if not any(orders[j] for j in used):
        return coefficients.picked(used or [0])
    used.sort(key=lambda j: (abs(orders[j]), -orders[j]))
    return Waves(period, [orders[j] for j in used], coefficients.picked(used))


def as_waves(matrix: Matrix, period: sp.Expr) -> Varying:
    """A formula as `Waves` if it is written as a sum of numbers times harmonics; otherwise as it is."""
    orders: dict[sp.Expr, sp.Expr] = {sp.S.One: sp.S.Zero}
    tables: dict[int, list[fmpq | int]] = {}
    for place, entry in enumerate(flat(matrix)):
        for number, wave in (term.as_coeff_Mul(rational=True) for term in sp.Add.make_args(entry)):
            if wave not in orders:
                order = wave.args[0] / t * period / (2 * sp.pi) if isinstance(wave, sp.sin | sp.cos) else t
                if not (order.is_Integer and 0 < order <= limits.HARMONICS):
                    return Varying.of(matrix)
                orders[wave] = -order if isinstance(wave, sp.sin) else order
            if (order := int(orders[wave])) not in tables:
                tables[order] = [0] * len(matrix)
            tables[order][place] += rational(number)
    found = _of_terms(period, {m: fmpq_mat(*matrix.shape, entries) for m, entries in tables.items()})
    vars(found)["steps"] = (matrix,)
    return found


def _of_terms(period: sp.Expr, terms: Mapping[int, fmpq_mat]) -> Varying:
    return series(period, list(terms), Fractions(terms.values(), discrete=False))


def _product(left: Mapping[int, fmpq_mat], right: Mapping[int, fmpq_mat]) -> dict[int, fmpq_mat]:
    """Two waves multiply to half the waves of the sum and of the difference of their harmonics."""
    (first, first_below), (second, second_below) = _over_one_denominator(left), _over_one_denominator(right)
    sums: dict[int, fmpq_mat] = {}
    for (a, x), (b, y) in product(first.items(), second.items()):
        progress.checkpoint()
        term, total, gap = x * y, abs(a) + abs(b), abs(a) - abs(b)
        if (a < 0) == (b < 0):
            parts = [(total, -1 if a < 0 else 1), (abs(gap), 1)]
        else:
            parts = [(-total, 1), (-abs(gap), int(np.sign(gap if a < 0 else -gap)))]
        for order, sign in parts:
            sums[order] = sums[order] + term * sign if order in sums else term * sign
    return {m: fmpq_mat(x) / (2 * first_below * second_below) for m, x in sums.items()}


def _over_one_denominator(terms: Mapping[int, fmpq_mat]) -> tuple[dict[int, fmpq_mat], fmpq]:
    """Whole numbers add and multiply without a gcd."""
    parts = {m: x.numer_denom() for m, x in terms.items()}
    common = reduce(lambda a, b: a.lcm(b), (below for _, below in parts.values()))
    return {m: above * (common // below) for m, (above, below) in parts.items()}, common
