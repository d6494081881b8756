"""Floquet exponents as series in a small parameter q, for A = A_0 + q A_1(t) + ... with a constant A_0.

With P = I + q P_1 + ... and R = A_0 + q R_1 + ..., P' = A P - P R reads, in each order k and harmonic m,

    i m w P_k - A_0 P_k + P_k A_0 = S_k - R_k,    S_k = sum of A_j P_(k-j) - P_(k-j) R_j, as far as known.

R_k is the mean of S_k. Modes whose exponents differ by i m w are first made to coincide, in a frame that
turns with them. The exponents are the roots of the characteristic polynomial of R, from its Newton polygon.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import sympy as sp

from symobs import limits, progress
from symobs.algebra import linear
from symobs.algebra.balls import approximate
from symobs.algebra.eigenvalues import monic_factors
from symobs.algebra.exponentials import gathered, gathered_matrix
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.functions import has_switches
from symobs.algebra.inequalities import Given
from symobs.algebra.roots import AlgebraicRoot
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.tidy import tidy
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.algebra.wave_series import (
    Waves,
    shifted,
    sylvester_solver,
    taylor_terms,
    truncated,
    wave_product,
    wave_sum,
    waves_of,
    with_real_denominator,
)
from symobs.analysis.exact.closed_floquet import FormulaModes
from symobs.analysis.exact.closed_transition import in_closed_form, is_zero_at_samples, numerical_call
from symobs.analysis.exact.spectral import parts_of, roots_of, spectrum
from symobs.analysis.floquet.closed_form import closed_flow
from symobs.display import brief, suggestion
from symobs.errors import DesignError, InputLimitError, ModelError
from symobs.precision import entry_points
from symobs.reading.poles import real_and_imaginary
from symobs.systems.linear import Linear
from symobs.systems.loops import time_of
from symobs.systems.model import Symbols

Found = TypeVar("Found")
Bivariate = dict[tuple[int, sp.Rational], Fraction]  # the coefficients of x^j q^i, none of them 0


class TooShortError(Exception):
    """The roots need more terms of the polynomial than are known."""


def as_parameter(name: object, plant: Linear, place: str) -> sp.Symbol:
    constants = [x for x in plant.parameters if x not in plant.signals]
    if str(name) not in constants:
        ending = suggestion(name, constants) if constants else "; the plant has none."
        raise ModelError(f"{place} names {brief(name)}, which is no constant parameter{ending}")
    return sp.Symbol(str(name))


def as_series(series: object, plant: Linear) -> tuple[sp.Symbol, int]:
    """The small parameter and the order, from a pair such as ("q", 4)."""
    order = series[1] if isinstance(series, tuple | list) and len(series) == 2 else None
    if isinstance(order, bool) or not isinstance(order, int | np.integer | sp.Integer) or order < 0:
        raise ModelError(
            f'series is {brief(repr(series))}; give a parameter and a whole order, as in ("q", 4).'
        )
    if order > limits.SERIES_ORDER:
        raise InputLimitError(f"The order {order} is past the limit of {limits.SERIES_ORDER}; lower it.")
    assert isinstance(series, tuple | list)
    return as_parameter(series[0], plant, "series"), int(order)


def smooth_period(plant: Linear) -> sp.Expr | None:
    """The period of a plant that has series; None if it is constant."""
    if plant.time.discrete or plant.resets:
        raise DesignError(
            "A series is for a continuous plant without resets; use floquet(system, exact=True)."
        )
    time = time_of(plant, plant.A)
    if not time.repeats:
        raise ModelError("A has no period, so it has no exponents; use certify, or give period=.")
    return time.period


def whole_turns(gap: sp.Expr, frequency: sp.Expr) -> int | None:
    """m, if the gap is i m w."""
    ratio = gap / (sp.I * frequency)
    if not ratio.is_number:
        return int(ratio) if (ratio := gathered(ratio)).is_Integer else None
    nearest = round(approximate(ratio).real)
    return nearest if abs(approximate(ratio - nearest)) < 1e-45 else None


def _with_constant_start(A: Matrix, A_0: Matrix, period: sp.Expr, q: sp.Symbol) -> tuple[Matrix, Matrix]:
    """A and A_0 in the periodic coordinates that make A_0 constant."""
    with suppress(NoClosedFormError):
        if (flow := closed_flow(A_0)).return_map(period) == Matrix.eye(A.rows):
            return flow.W * (A - A_0) * flow.V + flow.J, flow.J
    raise NoClosedFormError(f"A is not constant at {q} = 0, nor has it a closed form of its period")


class Expansion:
    """`centres` are the exponents at q = 0 in the turning frame, with their multiplicities."""

    def __init__(self, A: Matrix, period: sp.Expr | None, q: sp.Symbol, given: Given) -> None:
        self.q, self.frequency = q, 2 * sp.pi / (period or 2 * sp.pi)
        if has_switches(A) or self.frequency.has(q):
            raise NoClosedFormError("A has jumps or kinks" if has_switches(A) else f"the period holds {q}")
        if (A_0 := gathered_matrix(taylor_terms(A, q, 0)[0])).has(t):
            A, A_0 = _with_constant_start(A, A_0, period, q)
        waves = (x for x in A.atoms(sp.sin, sp.cos) if x.has(t))  # in a time of which the period is 2 pi
        self.A = A.xreplace({x: x.func(gathered(x.args[0].xreplace({t: t / self.frequency}))) for x in waves})
        self.values, self.centres = spectrum(A_0, given), dict[sp.Expr, int]()
        self._turns: dict[sp.Expr, int] = {}
        self._R: list[Array] = []
        waiting = list(self.values)
        while waiting:
            turns = {z: whole_turns(z - waiting[0], self.frequency) for z in waiting}
            members = [z for z in waiting if turns[z] == 0 or (period and turns[z] is not None)]
            centre = self._centre(members) if any(turns[z] for z in members) else members[0]
            self.centres[centre] = len(members)
            self._turns |= {z: m for z in members if (m := whole_turns(z - centre, self.frequency))}
            waiting = [z for z in waiting if z not in members]

    def _centre(self, members: list[sp.Expr]) -> sp.Expr:
        """The slowest of some resonant exponents; for a real multiplier, the one at 0 or i w / 2."""
        real, imaginary = real_and_imaginary(members[0])
        if (halves := whole_turns(2 * sp.I * imaginary, self.frequency)) is not None:
            return real + sp.I * self.frequency * (halves % 2) / 2
        return min(members, key=lambda z: abs(approximate(z).imag) if z.is_number else sp.count_ops(z))

    def _in_turning_frame(self, A: list[Waves], field: FunctionField) -> list[Waves]:
        n = self.A.rows
        frame, A_0 = [{0: field.identity(n)}], A[0].get(0, field.zeros(n, n))
        for z, m in self._turns.items():
            gap = np.linalg.matrix_power(A_0 - field.identity(n) * field(z), self.values.count(z))
            V, W = linear.null_space(gap), linear.null_space(gap.T).T
            projector = linear.entrywise(with_real_denominator, V @ linear.solve(W @ V, W))
            frame += [{m: projector}, {0: -projector}]
            A_0 = linear.reduced(A_0 - projector * field(sp.I * m * self.frequency))
        U = wave_sum(frame)
        inverse = {-m: x for m, x in U.items()}
        return [{0: A_0}, *(wave_product(inverse, wave_product(term, U)) for term in A[1:])]

    def polynomial(self, order: int) -> list[Fraction]:
        """The characteristic polynomial of R, lowest coefficient first, right up to that power of q."""
        terms = taylor_terms(self.A, self.q, order)
        field = FunctionField(terms, list(self._turns), sp.I, self.frequency, self.q)
        if is_known := bool(self._R) and field.generators == self._R[0][0, 0].field.generators:
            field = self._R[0][0, 0].field  # so the lower orders need not be found again
        A = self._in_turning_frame([waves_of(field.matrix(x), sp.S.One) for x in terms], field)
        identity = field.identity(self.A.rows)
        if not is_known:
            self._solve, self._R, self._P = sylvester_solver(A[0][0]), [A[0][0]], list[Waves]()
            self._S: Waves = {}
        P, R = self._P, self._R
        for k in range(len(R), order + 1):
            progress.report("The series", (k - 1) / order)
            P.append(
                {m: self._solve(sp.I * m * self.frequency, x) for m, x in self._S.items()}
                if P
                else {0: identity}
            )
            known = [wave_product(A[j], P[k - j]) for j in range(1, k + 1)]
            self._S = wave_sum([*known, *(wave_product(P[k - j], {0: -R[j]}) for j in range(1, k))])
            R.append(self._S.pop(0, identity * 0))
        small = field(self.q)
        whole = sum(term * small**k for k, term in enumerate(R))
        coefficients, product = [field.one], identity * 0
        for j in range(1, len(identity) + 1):  # Faddeev and LeVerrier's recursion, without the higher powers
            product = truncated(whole @ (product + identity * coefficients[-1]), small, order)
            coefficients.append(-product.trace() / j)
        return coefficients[::-1]


def with_enough_terms(find: Callable[[int], Found], first: int, last: int) -> Found:
    """What a search gives at the lowest working order that suffices for it."""
    for working in range(first, last):
        try:
            return find(working)
        except TooShortError:
            continue
    return find(last)


def vanishes(number: Fraction) -> bool:
    """Whether it is 0. A root of a negative number is beyond the field, and is judged at sample values."""
    try:
        return number.is_zero()
    except DesignError:
        return is_zero_at_samples(tidy(number))


def bivariate(polynomial: Sequence[Fraction], small: Fraction) -> Bivariate:
    terms = {
        (j, sp.Integer(i)): x for j, c in enumerate(polynomial) for i, x in linear.by_powers(c, small).items()
    }
    return {key: x for key, x in terms.items() if not vanishes(x)}


def branches(
    F: Bivariate, q: sp.Symbol, known: sp.Rational, order: sp.Rational, starts: Sequence[sp.Expr] = ()
) -> Iterator[sp.Expr]:
    """The roots x(q) that are finite at q = 0, up to q^order. F is right below q^known, and F(x, 0) != 0."""
    field: FunctionField = next(iter(F.values())).field
    leading = [F.get((j, 0), field.zero) for j in range(1 + max(j for j, i in F if i == 0))]
    for start in starts or _distinct_roots(leading):
        centre, moved = beside(start, list(F.values()))
        G = _about(dict(zip(F, moved, strict=True)), centre)
        count = min(j for j, i in G if i == 0)
        slope = min([known / sp.Integer(count), *(i / (count - j) for j, i in G if j < count)])
        if slope > order:
            yield from [start] * count
            continue
        if slope * count >= known:
            raise TooShortError
        rest = min(known, count * order + 1) - slope * count
        scaled = {(j, power): x for (j, i), x in G.items() if (power := i + slope * (j - count)) < rest}
        for branch in branches(scaled, q, rest, order - slope):
            yield start + sp.Add(*(q**slope * term for term in _terms(branch, q)))


def beside(number: sp.Expr, fractions: list[Fraction], *names: sp.Symbol) -> tuple[Fraction, list[Fraction]]:
    """A number and some fractions in one field, which also holds i and the names."""
    formulas = list(map(tidy, fractions))
    field = FunctionField(formulas, number, sp.I, names)
    return field(number), [with_real_denominator(field(x)) for x in formulas]


def _terms(series: sp.Expr, q: sp.Symbol) -> list[sp.Expr]:
    constant, moving = series.as_independent(q, as_Add=True)
    return [constant, *sp.Add.make_args(moving)]


def _about(F: Bivariate, centre: Fraction) -> Bivariate:
    """F(centre + x, q)."""
    degree, moved = max(j for j, _ in F), Bivariate()
    for power in {i for _, i in F}:
        row = shifted([F.get((j, power), centre.field.zero) for j in range(degree + 1)], centre)
        moved |= {(j, power): x for j, x in enumerate(row) if not vanishes(x)}
    return moved


def _distinct_roots(polynomial: list[Fraction]) -> list[sp.Expr]:
    factors = ([gathered(tidy(with_real_denominator(x))) for x in f] for f, _ in monic_factors(polynomial))
    roots = [gathered(root) for factor in factors for root in roots_of(factor, None)]
    field = FunctionField(roots)
    return [x for j, x in enumerate(roots) if not any(vanishes(field(x) - field(y)) for y in roots[:j])]


def _with_named_roots(series: sp.Expr, q: sp.Symbol) -> sp.Expr:
    """With each coefficient that is a formula in a root without radicals as one exact number."""
    terms = (term.as_independent(q, as_Add=False) for term in _terms(series, q))
    return sp.Add(*((parts_of(x).value if x.is_number and x.has(AlgebraicRoot) else x) * y for x, y in terms))


@entry_points
class FloquetSeries(FormulaModes):
    """The result of `floquet(system, series=...)`.

    Attributes:
        exponents: Series in the small parameter, up to and with the order that was asked for.
        multipliers: exp(exponent * period) of each.
        period: The period that they refer to.
    """

    def __init__(self, plant: Linear, series: object, symbols: Symbols) -> None:
        (q, order), period = as_series(series, plant), smooth_period(plant)
        self._title = f"Exponents up to {brief(q**order) if order else f'{q}^0'}"
        with in_closed_form("the series", numerical_call(plant, "floquet(system)"), limits.SERIES_SECONDS):
            expansion = Expansion(plant.A.matrix, period, q, plant.assume)

            def exponents(working: int) -> list[sp.Expr]:
                polynomial = expansion.polynomial(working)
                F = bivariate(polynomial, polynomial[0].field(q))
                return list(
                    branches(F, q, sp.Integer(working + 1), sp.Integer(order), list(expansion.centres))
                )

            found = with_enough_terms(exponents, order, order * max(expansion.centres.values()))
        found = [_with_named_roots(p, q) for p in found]
        self._keep([(sp.exp(p * (period or 1)), p) for p in found], period or sp.S.One, symbols)
