"""`boundary`: the curves a(q) on which stability changes, as series.

With a = a_0 + q d, each group of exponents that starts at one point of the imaginary axis has a polynomial
p(x; d, q). It changes its stability where a root crosses the axis, or, if the roots keep to the axis as those
of an undamped plant do, where two of them meet. A resultant or a discriminant says so, and gives d(q).
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, product

import numpy as np
import sympy as sp
from flint import acb, acb_mat, arb

from symobs import limits
from symobs.algebra import linear
from symobs.algebra.balls import approximate, enclose, to_sympy
from symobs.algebra.constants import substituted
from symobs.algebra.exponentials import gathered, gathered_matrix
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.inequalities import Given, cells
from symobs.algebra.roots import AlgebraicRoot
from symobs.algebra.symbols import Matrix, plain, sample_values, t
from symobs.algebra.tidy import tidy
from symobs.algebra.wave_series import shifted, taylor_terms, truncated, with_real_denominator
from symobs.analysis.exact.closed_transition import in_closed_form, stated_plant
from symobs.analysis.exact.series import (
    Expansion,
    TooShortError,
    as_parameter,
    as_series,
    beside,
    bivariate,
    branches,
    smooth_period,
    vanishes,
    whole_turns,
    with_enough_terms,
)
from symobs.display import brief
from symobs.errors import DesignError, ModelError
from symobs.precision import entry_point, precision
from symobs.reading.matrices import as_scalar
from symobs.reading.poles import real_and_imaginary

_D = sp.Dummy("d")
_NEAR = 0.02  # of the frequency: exponents this close to a resonance are taken to mean it
_PROBE_BITS = 60  # stability is probed at q = 2^-60


@entry_point
def boundary(system: object, parameter: object, *, near: object, series: object) -> tuple[sp.Expr, ...]:
    """The curves on which stability changes, as series of one parameter in a small one.

    A plant whose exponents stay on the imaginary axis counts as stable here. Damping that has a name of its
    own is taken to be of the size of the small parameter.

    Args:
        system: A continuous periodic plant that is constant when the small parameter is 0.
        parameter: The name of the parameter to solve for.
        near: Its value where the curves start. A decimal is moved onto a resonance that it nearly hits.
        series: The small parameter and the highest power, as in ("q", 4).

    Returns:
        A series for each curve, lowest first. Curves that part only at a higher order are listed each.

    Raises:
        ModelError: If a name is no parameter, or the plant has no period.
        DesignError: If the plant has no such series, or is damped by a fixed amount.

    Example:
        >>> so.boundary(so.System("[0 1; -a + 2q*cos(2t), 0]"), "a", near=1, series=("q", 2))
        (-q**2/8 - q + 1, -q**2/8 + q + 1)
    """
    plant, symbols = stated_plant(system)
    (q, order), a = as_series(series, plant), as_parameter(parameter, plant, "boundary")
    start, A, period = plain(as_scalar(near, "near")), plant.A.matrix, smooth_period(plant)
    if a == q or start.has(a, q, t):
        raise ModelError(
            cause="boundary gives one parameter as a series in another",
            remedy="name two parameters, with a near= that holds neither, or call sweep for one",
        )
    if period is not None and period.has(a, q):  # stability does not depend on the unit of time
        A, period = A.xreplace({t: t * period / (2 * sp.pi)}) * period / (2 * sp.pi), 2 * sp.pi
    with in_closed_form("the boundary", "call sweep for a chart in numbers", limits.SERIES_SECONDS):
        expand = partial(_expansion, period, q, a, plant.assume)
        start = _on_resonance(expand(A, start), A, a, start) if start.is_Rational and period else start
        damping = set[sp.Symbol]()
        if not _on_axis(expansion := expand(A, start)):
            damping = taylor_terms(expansion.A, q, 0)[0].trace().free_symbols
            expansion = expand(A.xreplace({x: q * x for x in damping}), start)
        if not _on_axis(expansion):
            raise DesignError(
                cause=f"At {a} = {brief(start)} and {q} = 0 no exponent is on the imaginary axis, so no "
                "boundary starts there",
                remedy="for a damped plant, give the damping a name in place of its value",
            )
        last = 2 * order + 2 * max(expansion.centres.values()) + 2
        curves = with_enough_terms(partial(_curves, expansion, order, last), order + 1, last)
    return tuple(_as_series(start, d, q, order, damping).xreplace(symbols) for d in curves)


def _expansion(
    period: sp.Expr | None, q: sp.Symbol, a: sp.Symbol, given: Given, A: Matrix, start: sp.Expr
) -> Expansion:
    return Expansion(substituted(A, {a: start + q * _D}), period, q, given)


def _on_resonance(expansion: Expansion, A: Matrix, a: sp.Symbol, start: sp.Expr) -> sp.Expr:
    """The value at which two exponents meet, if they nearly do at a decimal."""
    w, s = expansion.frequency, sp.Dummy()
    if (
        start.is_Integer
        or max(expansion.centres.values()) > 1
        or not all(z.is_number for z in [w, *expansion.values])
    ):
        return start
    gaps = [approximate((y - z) / (sp.I * w)) for y, z in combinations(expansion.values, 2)]
    gap = min(gaps, key=lambda x: abs(x - round(x.real)), default=0.5 + 0j)
    if abs(gap - (m := round(gap.real))) > _NEAR:
        return start
    if (A_0 := gathered_matrix(taylor_terms(A, expansion.q, 0)[0])).has(t):
        return start
    field = FunctionField(A_0, w, sp.I, s)
    p = linear.characteristic_polynomial(field.matrix(A_0))
    other = shifted(p, field(sp.I * m * w)) if m else [x * j for j, x in enumerate(p)][1:]
    meeting = sp.numer(sp.together(tidy(linear.subresultant(p, other)))).as_independent(a, as_Add=False)[1]
    points = [x.low for x in cells(a, [sp.expand(meeting).xreplace({sp.I: 1})]) or () if x.low == x.high]
    if not points:
        raise DesignError(f"Two exponents nearly meet at {a} = {brief(start)}; give near= exactly, as text.")
    return min(points, key=lambda x: abs(approximate(x - start)))


def _on_axis(expansion: Expansion) -> list[sp.Expr]:
    """The centres on the imaginary axis, and one of each conjugate pair."""
    parts = {z: real_and_imaginary(z) for z in expansion.centres if not z.has(AlgebraicRoot)}
    return [z for z, (x, y) in parts.items() if x == 0 and not y.could_extract_minus_sign()]


def _curves(expansion: Expansion, order: int, last: int, working: int) -> list[sp.Expr]:
    """d(q) for each curve."""
    q, polynomial, found = expansion.q, expansion.polynomial(working), list[sp.Expr]()
    for centre in _on_axis(expansion):
        z, moved = beside(centre, polynomial, q, _D)
        small, is_real = z.field(q), whole_turns(2 * centre, expansion.frequency) is not None
        p = _own_factor(shifted(moved, z), expansion.centres[centre], small, working)
        for critical in _critical_functions(p, is_real):
            terms = linear.by_powers(truncated(np.array([critical]), small, working)[0], z.field(_D))
            F = bivariate([terms.get(j, z.field.zero) for j in range(max(terms, default=0) + 1)], small)
            if not F and working < last:
                raise TooShortError
            if F:
                lowest = min(i for _, i in F)
                F = {(j, i - lowest): x for (j, i), x in F.items()}
                found += branches(F, q, working + 1 - lowest, sp.Integer(max(order - 1, 0)))
    probe = _Probe(list(map(tidy, polynomial)), q, max(order, 1))
    return sorted((d for d in found if probe.changes_at(d, found.count(d) > 1)), key=probe.height)


def _own_factor(polynomial: list[Fraction], count: int, small: Fraction, order: int) -> Array:
    """The monic factor that is x^count at q = 0. Each correction gains a power of q."""
    field = small.field
    start = [*truncated(np.array(polynomial[count:]), small, 0), *[field.zero] * count]
    toeplitz = np.array(
        [[start[i - j] if i >= j else field.zero for j in range(count)] for i in range(count)]
    )
    inverse = linear.entrywise(with_real_denominator, linear.inverse(toeplitz))
    low = field.zeros(1, count)[0]
    for _ in range(order):
        remainder = low * 0
        for coefficient in polynomial[::-1]:
            remainder = truncated(
                np.array([coefficient, *remainder[:-1]]) - low * remainder[-1], small, order
            )
        low = truncated(low + inverse @ remainder, small, order)
    return np.array([*low, field.one])


def _critical_functions(p: Array, is_real: bool) -> Iterator[Fraction]:
    """They are 0 wherever the roots of p can change their stability."""
    unit, zero = p[0].field(sp.I), p[0].field.zero
    if is_real:
        leading, other = list(p[(len(p) - 1) % 2 :: 2]), list(p[len(p) % 2 :: 2])
        if not all(vanishes(x) for x in other):
            yield p[0]
        elif len(leading) > 1 or len(p) == 2:
            yield leading[0] if len(p) > 2 else p[0]
    else:  # the real and the imaginary part of p(i y) / i^n
        parts = [linear.by_powers((x * (-unit) ** (len(p) - 1 - j)).reduced(), unit) for j, x in enumerate(p)]
        leading, other = [x.get(0, zero) for x in parts], [x.get(1, zero) for x in parts[:-1]]
    if all(vanishes(x) for x in other):
        other = [x * j for j, x in enumerate(leading)][1:]
    if other:
        yield linear.subresultant(leading, other)


class _Probe:
    """Stability beside a curve, from the polynomial at a tiny q and at sample values of other parameters."""

    def __init__(self, polynomial: list[sp.Expr], q: sp.Symbol, order: int) -> None:
        self._polynomial, self._q, self._order = polynomial, q, order
        self._bits = 8 * _PROBE_BITS * (order + 1) * len(polynomial)
        names = sorted(sp.Tuple(*polynomial).free_symbols - {q, _D}, key=str)
        tiny = {q: sp.Rational(1, 2**_PROBE_BITS)}
        self._points = [
            tiny | {name: x * size for name, x in sample_values(names, trial).items()}
            for trial, size in product(
                range(3 if names else 1), (sp.Rational(1, 16), 1, 8)[: 3 if names else 1]
            )
        ]

    def _value(self, formula: sp.Expr, point: dict[sp.Expr, sp.Expr]) -> acb:
        names = sorted(formula.free_symbols - point.keys(), key=str)
        return acb(enclose(formula.xreplace({**sample_values(names), **point})))

    def height(self, d: sp.Expr) -> arb:
        with precision(self._bits):
            return self._value(d, self._points[0]).real.mid()

    def changes_at(self, d: sp.Expr, is_multiple: bool) -> bool:
        """False only for a curve that is not real, or has the same stability on both sides."""
        with precision(self._bits):
            step = arb(2) ** (_PROBE_BITS // 4 - _PROBE_BITS * self._order)
            real = [
                (x, y.real.mid())
                for x in self._points
                if (y := self._value(d, x)).imag.contains(0) and y.is_finite()
            ]
            sides = [
                [self._is_stable(point, value + side) for side in (step, -step)] for point, value in real
            ]
        if not sides:
            return bool(d.free_symbols - {self._q}) and not d.has(sp.I)
        return any(above != below or (is_multiple and above) for above, below in sides)

    def _is_stable(self, point: dict[sp.Expr, sp.Expr], d: arb) -> bool:
        values = point | {_D: to_sympy(d.mid().fmpq())}
        last = [-self._value(x, values).mid() for x in self._polynomial[:-1]]
        companion = acb_mat([*np.eye(len(last), dtype=int)[1:].tolist(), last])
        noise = arb(2) ** (-self._bits // (2 * len(last)))
        return all(root.real.mid() < noise for root in companion.eig(algorithm="approx"))


def _as_series(start: sp.Expr, d: sp.Expr, q: sp.Symbol, order: int, damping: set[sp.Symbol]) -> sp.Expr:
    """start + q d, with the damping at its own size again."""
    constant, moving = d.as_independent(q, as_Add=True)
    terms = [
        (q * x).xreplace({name: name / q for name in damping}) for x in (constant, *sp.Add.make_args(moving))
    ]
    roots = {
        x for term in terms for x in term.atoms(sp.Pow) if not x.exp.is_Integer and x.base != q and x.has(q)
    }
    lifted = {x: sp.cancel(x.base * q**2) ** x.exp / q ** (2 * x.exp) for x in roots}
    return start + sp.Add(*(gathered(x.xreplace(lifted)) if damping else x for x in terms if order))
