"""What a proof takes for granted, established here: real, finite matrices, and a true, positive period.

The formulas are read as they were written, before any algebra can cancel a fault. Each division, root and
logarithm demands a sign of its argument. A demand on parameters becomes a condition; any other is proven on
the whole span, disproven, or left in doubt.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

import sympy as sp

from symobs.algebra.balls import Enclosed, approximate, sign_of
from symobs.algebra.bisection import first_doubt
from symobs.algebra.constants import substituted
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import has_switches
from symobs.algebra.growth import whole_range
from symobs.algebra.leaves import leaves
from symobs.algebra.periods import evident_period, has_period
from symobs.algebra.pieces import smooth_pieces
from symobs.algebra.roots import AlgebraicRoot
from symobs.algebra.signs import is_whole
from symobs.algebra.symbols import formulas, k, t, unknowns
from symobs.algebra.zeros import FUTURE, Span, Zeros, real_poles, real_zeros, time_text
from symobs.display import brief
from symobs.errors import DesignError, LimitError, ModelError
from symobs.proof.kernel.parts import Part

Condition: TypeAlias = sp.Rel  # an expression against 0, for all times: Ne, Gt or Ge

_SIGNS = {sp.Ne: (-1, 1), sp.Gt: (1,), sp.Ge: (0, 1)}


class PremiseError(ModelError):
    """A matrix is proven infinite, or not real, at some time."""


@dataclass(frozen=True)
class Premises:
    """The matrices are real and finite wherever the `conditions` hold, unless there are `doubts`."""

    conditions: tuple[Condition, ...] = ()
    doubts: tuple[str, ...] = ()
    parts: tuple[Part, ...] = ()  # beyond the kernel, that have shown this
    unbounded: tuple[sp.Expr, ...] = ()  # the functions behind a doubt that they stay bounded

    def __or__(self, other: "Premises") -> "Premises":
        conditions, doubts = merged(self.conditions, other.conditions), self.doubts + other.doubts
        return Premises(conditions, doubts, self.parts + other.parts, self.unbounded + other.unbounded)


@dataclass(frozen=True)
class _Demand:
    """`relation(argument, 0)` must hold. A zero of a divisor may cancel in the quotient `scope`."""

    argument: sp.Expr
    relation: type[sp.Rel]
    scope: sp.Expr | None = None


def merged(*groups: Iterable[Condition]) -> tuple[Condition, ...]:
    """Each condition once, without those that a strict inequality among them implies."""
    conditions = dict.fromkeys(condition for group in groups for condition in group)
    positive = {condition.lhs for condition in conditions if isinstance(condition, sp.Gt)}
    return tuple(item for item in conditions if isinstance(item, sp.Gt) or item.lhs not in positive)


def nonzero(expression: sp.Expr) -> tuple[Condition, ...]:
    """The conditions on parameters under which a product or quotient is finite and not 0."""
    bases = (
        factor.base if factor.is_Pow and factor.exp.is_Rational else factor
        for factor in sp.Mul.make_args(sp.factor_terms(expression))
    )
    return tuple(
        sp.Ne(base, 0, evaluate=False) for base in bases if unknowns([base]) and not _always(base, sp.Ne)
    )


def hold_at(conditions: Iterable[Condition], point: Mapping[sp.Expr, sp.Expr]) -> bool | None:
    """Whether the conditions hold at all times for these values. None if that is not decided."""
    outcome: bool | None = True
    for condition in conditions:
        side = substituted(condition.lhs, point)
        if side.has(sp.I, sp.nan, sp.zoo):
            return False
        if unknowns([side]):
            outcome = None
        elif not side.has(t):
            if sign_of(side) not in _SIGNS[condition.func]:
                return False
        else:
            try:
                if _established("A condition", _Demand(side, condition.func), FUTURE) != Premises():
                    outcome = None
            except PremiseError:
                return False
    return outcome


def true_period(A: sp.ImmutableMatrix, period: sp.Expr) -> Premises:
    """That `period` is a positive period of A. With parameters, wherever it is finite and not 0."""
    if period.is_number and sign_of(period) != 1:
        return Premises(doubts=(f"the period {brief(period)} is not proven positive",))
    for entry in formulas([A]):
        if not has_period(entry, period):
            return Premises(doubts=(f"{brief(entry)} is not proven to have the period {brief(period)}",))
    return Premises()


def real_and_finite(
    name: str, matrices: Iterable[sp.MatrixBase | sp.Expr], span: Span, *, may_jump: bool = False
) -> Premises:
    """Establish that matrices are real and finite on the span.

    A pole inside atan is a jump that its derivative does not show. It is a fault, unless the matrices are
    never differentiated and so `may_jump`.

    Raises:
        PremiseError: If they are proven not to be. The message calls them `name`.
    """
    premises = Premises()
    known: dict[object, Premises | None] = {}
    entries = list(dict.fromkeys(formulas(matrices)))
    if not may_jump:
        entries += [x.args[0] for leaf in leaves(entries) for x in leaf.atoms(sp.atan)]
    for entry in entries:
        if all(map(_is_harmless, leaves([entry]))):
            continue
        for formula, part in _smooth_parts(entry, span):
            for demand in _demands(formula, formula, set()):
                key = demand.argument, demand.relation, demand.scope is None, part
                if key not in known:
                    known[key] = _established(name, demand, part)
                premises |= known[key] or _cancelled(name, demand, part)
    return premises


def without_alternations(entries: Iterable[sp.Expr]) -> sp.Tuple:
    """Formulas in the step k, with (-r)^k as r^k cos(pi k), which is real between the steps too."""
    whole = sp.Tuple(*entries, sympify=False)
    negative = (x for x in whole.atoms(sp.Pow) if x.base.is_Rational and x.base < 0)
    powers = (x for x in negative if is_whole(x.exp.xreplace({k: sp.floor(k)})))
    return substituted(whole, {x: (-x.base) ** x.exp * sp.cos(sp.pi * x.exp) for x in powers})


@lru_cache(maxsize=4096)
def _is_harmless(part: sp.Expr) -> bool:
    return not any(_demands(part, part, set()))


def _smooth_parts(entry: sp.Expr, span: Span) -> list[tuple[sp.Expr, Span]]:
    """A switch may guard a division, so an entry is cut at its switches where they can be found."""
    if not has_switches(entry) or unknowns([entry]):
        return [(entry, span)]
    start, end = _one_period(entry, span)
    if end is sp.oo:
        return [(entry, span)]
    try:
        pieces = smooth_pieces(sp.ImmutableMatrix([entry]), start, end)
    except LimitError:
        return [(entry, span)]
    return [(piece.matrix[0], (piece.start, piece.end)) for piece in pieces]


def _one_period(function: sp.Expr, span: Span) -> Span:
    """The part of the span on which a function without parameters takes all its values."""
    period = evident_period([function])
    if period is None or sign_of(period) != 1:
        return span
    if span[1] is not sp.oo and sign_of(span[1] - span[0] - period) != 1:
        return span
    return span[0], span[0] + period


def _demands(part: sp.Basic, scope: sp.Expr, seen: set[sp.Basic]) -> Iterator[_Demand]:
    """What makes each operation real and finite, inner ones first."""
    if part.is_Atom and part is not sp.I and part not in (sp.nan, sp.zoo, sp.oo, -sp.oo):
        return
    if part in seen:
        return
    seen.add(part)
    if part.is_Atom or (isinstance(part, AlgebraicRoot) and approximate(part).imag):
        yield _Demand(sp.S.NaN, sp.Ge)
    if isinstance(part, Enclosed):
        return
    is_rational = part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer)
    for argument in part.args:
        if is_rational:
            yield from _demands(argument, scope, seen)
        elif isinstance(part, sp.atan | sp.sign | sp.Heaviside):  # a pole inside is only a jump
            inner = _demands(argument, argument, set())
            yield from (item for item in inner if item.scope != argument or not item.argument.has(t))
        else:
            yield from _demands(argument, argument, set())
    if part.is_Pow and part.exp.is_Integer:
        if part.exp < 0:
            yield _Demand(part.base, sp.Ne, scope)
    elif part.is_Pow and is_whole(part.exp):
        yield _Demand(part.base, sp.Ne)
    elif part.is_Pow:
        is_root = part.exp.is_number and sign_of(part.exp) == 1
        yield _Demand(part.base, sp.Ge if is_root else sp.Gt)
    elif isinstance(part, sp.log):
        yield _Demand(part.args[0], sp.Gt)
    elif isinstance(part, sp.tan | sp.sec):
        yield _Demand(sp.cos(part.args[0]), sp.Ne, scope)
    elif isinstance(part, sp.cot | sp.csc):
        yield _Demand(sp.sin(part.args[0]), sp.Ne, scope)
    elif isinstance(part, sp.asin | sp.acos):
        yield _Demand(1 - part.args[0] ** 2, sp.Ge)
    elif isinstance(part, sp.Mod):
        yield _Demand(part.args[1], sp.Ne)


def _always(argument: sp.Expr, relation: type[sp.Rel]) -> bool:
    """Whether the form alone shows the relation, as for a^2 + 1 > 0, given that every part is real."""
    real = argument.xreplace({name: sp.Dummy(real=True) for name in [*unknowns([argument]), t]})
    if relation is sp.Ne:
        return bool(real.is_positive or real.is_negative)
    return bool(real.is_positive if relation is sp.Gt else real.is_nonnegative)


def _established(name: str, demand: _Demand, span: Span) -> Premises | None:
    """What the demand rests on. None for a divisor with a zero, which may yet cancel."""
    argument, relation = demand.argument, demand.relation
    claim = f"{name} is not proven real and finite"
    if argument is sp.nan:
        return Premises(doubts=(claim,))
    doubt = Premises(doubts=(f"{claim}, which needs {brief(relation(argument, 0, evaluate=False))}",))
    if unknowns([argument]):
        if relation is sp.Ne and not argument.has(t):
            return Premises(nonzero(argument))
        if _always(argument, relation):
            return Premises()
        if demand.scope is not None:
            return None
        return Premises((relation(argument, 0, evaluate=False),))
    if not argument.has(t):
        sign = sign_of(argument)
        if sign == -1 and relation is not sp.Ne:
            raise PremiseError(f"{name} has no real value at t = {time_text(span[0])}; correct it.")
        return Premises() if sign or (sign == 0 and relation is sp.Ge) else doubt
    start, end = _one_period(argument, span)
    zeros = _zeros(argument, (start, end))
    if zeros.found and relation is not sp.Ge:
        if demand.scope is not None:
            return None
        raise _infinite(name, zeros.within(evident_period([argument]), (start, sp.oo)))
    if relation is not sp.Ne:  # between its zeros, a continuous function keeps its sign
        last = (zeros.times[-1] if zeros.times else start) + 1 if end is sp.oo else end
        for low, high in pairwise(dict.fromkeys([start, *zeros.times, last])):
            sign = sign_of(substituted(argument, {t: (low + high) / 2}))
            if sign == -1 and not has_switches(argument):
                raise PremiseError(
                    f"{name} has no real value at t = {time_text((low + high) / 2)}, where "
                    f"{brief(argument)} is negative; correct it."
                )
            if sign != 1:
                zeros |= Zeros(open_factors=(argument,))
    if not zeros.open_factors and not zeros.repeats:
        return Premises()
    witness = 1 / argument if relation is sp.Ne else sp.log(argument, evaluate=False)
    if end is not sp.oo:
        is_proven = first_doubt(witness, start, end) is None
    else:
        values = whole_range(argument)
        is_proven = bool(abs(values) > 0 if relation is sp.Ne else values > 0)
    return Premises() if is_proven or _always(argument, relation) else doubt


def _zeros(function: sp.Expr, span: Span) -> Zeros:
    """The zeros of a function. One that may jump is left open, as it can change its sign without a zero."""
    if not has_switches(function) and not any(
        demand.argument.has(t) and _zeros(demand.argument, span) != Zeros()
        for arctangent in function.atoms(sp.atan)
        for demand in _demands(arctangent.args[0], function, set())
    ):
        try:
            fraction = FunctionField(function)(function)
            return Zeros((span[0],), (function,)) if fraction.is_zero() else real_zeros(fraction, span)
        except (LimitError, DesignError):
            pass
    return Zeros(open_factors=(function,))


def _cancelled(name: str, demand: _Demand, span: Span) -> Premises:
    """The poles that are left of a quotient in lowest terms: cos(t) tan(t) has none."""
    quotient = demand.scope
    assert quotient is not None
    try:
        poles = real_poles([FunctionField(quotient)(quotient)], span)
    except (LimitError, DesignError):
        poles = Zeros(open_factors=(demand.argument,))
    if poles.found:
        raise _infinite(name, poles.within(evident_period([quotient]), span))
    premises = Premises()
    for factor in poles.open_factors:
        if unknowns([factor]):
            premises |= Premises((sp.Ne(factor, 0, evaluate=False),))
        else:
            premises |= _established(name, _Demand(factor, sp.Ne), span) or Premises()
    return premises


def _infinite(name: str, poles: Zeros) -> PremiseError:
    return PremiseError(f"{name} is infinite at {poles.where()}, so it cannot be run; remove the pole.")
