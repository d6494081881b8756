"""Conditions that must hold at all times, solved for the parameters: abs(a) < 2 for 2 - a sin t != 0.

A factor that is a polynomial in tan(w t / 2), in t or in exp(r t) must have no root in the range of that. The
signs of its subresultants count those roots (the theorem of Sturm and Habicht).
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from math import comb
from typing import TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symobs.algebra import linear
from symobs.algebra.balls import sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.exponentials import gathered
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import has_switches, linear_parts
from symobs.algebra.generators import Kind
from symobs.algebra.harmonics import Wave, as_waves, irreducible_factors
from symobs.algebra.inequalities import SIGNS, Given, allowed_cells, holds, region, relation, signs, solved
from symobs.algebra.symbols import k, t, unknowns
from symobs.algebra.tidy import tidy, wave_expression
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.algebra.zeros import FUTURE, Span, real_zeros
from symobs.display import brief, is_larger
from symobs.errors import SymobsError

Condition = TypeVar("Condition")  # a comparison, or a sentence

_LARGEST_IMPLIED = 300  # nodes
_NONZERO = (-1, 1)
_HIGHEST_DEGREE = 24
_MOST_SIGNS = 5  # that the answer may list the cases of, where there are several parameters


def without_signals(comparison: sp.Rel) -> sp.Expr:
    """The difference of its sides, with a name for each signal."""
    parts = comparison.atoms(AppliedUndef, sp.Derivative)
    return (comparison.lhs - comparison.rhs).xreplace({part: sp.Dummy() for part in parts})


def at_every_step(given: Given, formula: sp.Basic) -> Given:
    """With what is given of a signal h(k) also for each h(k + j) in the formula."""
    steps = {signal.args[0] for signal in formula.atoms(AppliedUndef) if signal.has(k)} - {k}
    return (*given, *(holds(x, {k: step}) for x in given if x.has(AppliedUndef) for step in steps))


def unimplied(conditions: Iterable[Condition], given: Given, span: Span = FUTURE) -> tuple[Condition, ...]:
    """Each condition once, unless it is shown to hold at all times wherever the given ones do."""

    def is_implied(condition: Condition) -> bool:
        with suppress(SymobsError):
            if given and isinstance(condition, sp.Rel) and not is_larger(condition, _LARGEST_IMPLIED):
                return at_all_times(condition, given, span) is sp.true
        return False

    return tuple(x for x in dict.fromkeys(conditions) if not is_implied(x))


def at_all_times(comparison: sp.Rel, given: Given = (), span: Span = FUTURE) -> Boolean:
    """The parameters for which a comparison holds on the whole span. One on signals stays as it is."""
    function, allowed = comparison.lhs - comparison.rhs, SIGNS[comparison.func]
    given = at_every_step(given, function)
    if function.has(sp.I, sp.Determinant):
        raise _unsolved(function)
    simplest = solved([comparison], given)
    if not any(without_signals(part).has(t) for part in simplest.atoms(sp.Rel)) or function.has(AppliedUndef):
        return simplest
    if has_switches(function) or (0 in allowed and len(function.free_symbols) > 1):
        raise _unsolved(function)
    field = FunctionField(function)
    factors = [x for wave in as_waves(field(function).reduced()) for x in irreducible_factors(field, wave)[1]]
    parts = [
        _never_zero(field, wave, given, span) for wave, count in factors if 0 not in allowed or count % 2
    ]
    start = span[0] + (sp.Rational(1, 997) if 0 in allowed else 0)  # where it is not just touching 0
    side = sp.true if comparison.func is sp.Ne else relation(substituted(function, {t: start}), allowed)
    return solved([*parts, side], given)


def _unsolved(function: sp.Expr) -> NoClosedFormError:
    return NoClosedFormError(
        f"the parameters for which {brief(function)} keeps its sign have no known formula"
    )


def _never_zero(field: FunctionField, wave: Wave, given: Given, span: Span) -> Boolean:
    function, degrees = wave_expression(field, wave), dict(zip(field.angles(), wave.degrees, strict=True))
    if not function.has(t) or signs(function, given) <= set(_NONZERO):
        return sp.true if function.has(t) else relation(function, _NONZERO)
    if not unknowns([function]) and not (zeros := real_zeros(field(function), span)).open_factors:
        return sp.S(zeros.excluded)
    polynomial = field.polynomial(wave.polynomial)
    moving = [
        j for j, x in enumerate(field.generators) if x.moves and (j in polynomial.places() or degrees.get(j))
    ]
    generator = field.generators[moving[0]]
    if len(moving) > 1 or not (line := linear_parts(generator.value, t)):
        raise _unsolved(function)
    still = field.one  # takes the tangents of constant angles back to sines and cosines
    for j in set(degrees) - set(moving):
        still /= (1 + field.variable(j) ** 2) ** -(-degrees[j] // 2)
    terms = linear.by_powers(polynomial * still, field.variable(moving[0]))
    c = [tidy(terms.get(j, field.zero)) for j in range(degrees.get(moving[0], max(terms)) + 1)]
    if generator.kind is Kind.ANGLE:
        if span[1] is not sp.oo and signs((line[0] * (span[1] - span[0])) ** 2 - 4 * sp.pi**2, given) - {
            0,
            1,
        }:
            raise _unsolved(function)
        return _no_root(c, given) if any(c[1::2]) or len(c) % 2 == 0 else _no_positive_root(c[::2], given)
    if generator.kind is Kind.EXPONENTIAL and signs(line[0], given) not in ({1}, {-1}):
        raise _unsolved(function)
    low, high = (end if generator.kind is Kind.FREE else sp.exp(line[0] * end) for end in span)
    if span[1] is sp.oo and generator.kind is Kind.EXPONENTIAL and signs(line[0], given) == {-1}:
        c, low = c[::-1], 1 / low
    n, x = len(c) - 1, sp.Dummy()
    ends = (low + x, 1) if span[1] is sp.oo else (low + high * x, 1 + x)
    c = [
        sp.expand(sum(c[j] * ends[0] ** j * ends[1] ** (n - j) for j in range(n + 1))).coeff(x, i)
        for i in range(n + 1)
    ]
    if span[1] is not sp.oo:
        return _no_positive_root(c, given)
    if n == 1:
        return sp.And(relation(c[0], _NONZERO), relation(c[0] * c[1], (0, 1)))
    # Infinity is no time, so the degree may drop.
    cases = (
        sp.And(*(relation(x, (0,)) for x in c[j:]), _no_positive_root(c[:j], given)) for j in range(1, n + 2)
    )
    return sp.Or(*cases)


def _no_positive_root(c: Sequence[sp.Expr], given: Given) -> Boolean:
    """None from 0 to infinity, both included. The lowest coefficient comes first."""
    ends = relation(gathered(c[0] * c[-1]), (1,))
    if len(c) == 3:
        return sp.And(
            ends, sp.Or(relation(gathered(4 * c[0] * c[2] - c[1] ** 2), (1,)), relation(c[0] * c[1], (1,)))
        )
    return ends if len(c) < 3 else _no_root([y for x in c for y in (x, sp.S.Zero)][:-1], given)


def _no_root(c: Sequence[sp.Expr], given: Given) -> Boolean:
    """No real one, and none at infinity."""
    degree = len(c) - 1
    if degree % 2 or degree == 2:
        return sp.false if degree % 2 else relation(gathered(4 * c[0] * c[2] - c[1] ** 2), (1,))
    if degree > _HIGHEST_DEGREE:
        raise NoClosedFormError("a condition is of too high a degree in time")
    P = list(map(FunctionField(c), c))
    slope = [x * j for j, x in enumerate(P)][1:]
    minors = [tidy(linear.subresultant(P, slope, j) / P[-1]) for j in reversed(range(degree - 1))]

    def has_none(found: Sequence[int]) -> bool:
        kept = [(j, sign) for j, sign in enumerate([1, 1, *found[1:]]) if sign]
        counts = ((-1) ** comb(j - i, 2) * a * b for (i, a), (j, b) in pairwise(kept) if (j - i) % 2)
        return found[0] != 0 and sum(counts) == 0

    return _where([c[-1] ** 2, *minors], has_none, given)


def _where(formulas: Sequence[sp.Expr], test: Callable[[Sequence[int]], bool], given: Given) -> Boolean:
    """The parameters for which the signs of the formulas pass a test."""
    name, *others = sp.Tuple(*formulas).free_symbols or [t]
    if not others and (line := allowed_cells(name, formulas, given)):
        found = {x: [sign_of(y.xreplace({name: x.sample})) or 0 for y in formulas] for x in line}
        return region(name, {cell: test(values) for cell, values in found.items()})
    if len(formulas) > _MOST_SIGNS + 1:
        raise NoClosedFormError("a condition has too many cases")

    def cases(known: Sequence[int]) -> Boolean:
        if len(known) == len(formulas):
            return sp.S(test(known))
        outcomes: dict[Boolean, list[int]] = {}
        for sign in sorted(possible := signs(formulas[len(known)], given)):
            outcomes.setdefault(cases([*known, sign]), []).append(sign)
        tests = (
            (sp.true if set(x) == possible else relation(formulas[len(known)], x), y)
            for y, x in outcomes.items()
        )
        return sp.Or(*(sp.And(*pair) for pair in tests))

    return cases([])
