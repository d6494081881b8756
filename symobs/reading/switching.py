"""Where an entry that does not repeat switches, measured against a stated period."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from symobs.algebra.balls import enclose, sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import SWITCHES, has_switches, linear_parts
from symobs.algebra.periods import evident_period, has_period
from symobs.algebra.pieces import deciders
from symobs.algebra.symbols import t, unknowns
from symobs.algebra.zeros import real_poles, real_zeros
from symobs.display import brief
from symobs.errors import SymobsError
from symobs.precision import precision

_STAIRS = (sp.floor, sp.ceiling, sp.Mod)
_PROBES = [sp.Rational(8 + j, 8) for j in range(24)] + [sp.Integer(2) ** j for j in range(2, 64)]


@dataclass(frozen=True)
class Schedule:
    """`is_one_period` if it switches inside the first period, and all else in it fits that period.

    `later` tells of a switch that is proven to come after it. The times of the `waiting` hang on parameters.
    """

    is_one_period: bool
    later: str | None = None
    waiting: tuple[sp.Expr, ...] = ()


@lru_cache(maxsize=256)
def schedule_of(entry: sp.Expr, period: sp.Expr) -> Schedule | None:
    """Where the entry switches, against the period; None if it switches at no stated time."""
    if not has_switches(entry) or evident_period([entry]) is not None:
        return None
    switches = sorted((part for part in entry.atoms(*SWITCHES) if part.has(t)), key=sp.default_sort_key)
    stated = [
        (switch, decider)
        for switch in switches
        if evident_period([switch]) is None
        for decider in deciders(switch)
        if decider.has(t) and evident_period([decider]) is None
    ]
    if not stated:
        return None
    if sp.expand(entry.xreplace({t: t + period}) - entry) == 0:  # such as t - floor(t)
        return Schedule(True)
    strangers = _of_other_periods(entry, [switch for switch, _ in stated], period)
    stated += [(x, decider) for x in switches if x in strangers for decider in deciders(x)]
    is_inside, is_clear, waiting = False, not strangers, []
    for switch, decider in stated:
        is_stairs = isinstance(switch, _STAIRS)
        shares = None if is_stairs else _zeros_in_periods(decider, period)
        if shares is None and not is_stairs and (unknowns([decider]) or not period.is_number):
            waiting.append(sp.sign(decider, evaluate=False))
            continue
        later = _later(decider, period, shares, is_stairs=is_stairs)
        is_nested = any(other != switch and other.has(switch) for other in switches)
        if later and (not is_nested or _is_reached_later(switch, entry, period, shares or [])):
            return Schedule(False, later)
        places = [(sign_of(share), sign_of(share - 1)) for share in shares or ()]
        is_inside |= (1, -1) in places
        is_clear &= bool(places) and all(low in (0, 1) and high in (0, -1) for low, high in places[-1:])
        is_clear &= all(low != -1 for low, _ in places) or (1, -1) in places
    return Schedule(is_clear and (is_inside or bool(waiting)), None, tuple(waiting))


def _of_other_periods(entry: sp.Expr, switches: list[sp.Expr], period: sp.Expr) -> list[sp.Expr]:
    """The functions of t beside the switches that lack the period, as exp(t) in exp(t) + abs(t - 1)."""
    rest = entry.xreplace({switch: sp.Dummy() for switch in switches})
    functions = (x for x in rest.atoms(sp.Function, *SWITCHES) if x.has(t) and not x.has(sp.Dummy))
    strangers = [x for x in functions if not has_period(x, period)]
    return [] if strangers and has_period(rest, period) else strangers


def _is_reached_later(switch: sp.Expr, entry: sp.Expr, period: sp.Expr, shares: list[sp.Expr]) -> bool:
    """Whether the switch lies in the branch that holds at one of its times after the first period."""
    mark = sp.Dummy()
    marked = entry.xreplace({switch: mark})
    times = (share * period for share in shares if sign_of(share - 1) == 1)
    return any(substituted(marked, {t: time}).has(mark) for time in times)


def _zeros_in_periods(decider: sp.Expr, period: sp.Expr) -> list[sp.Expr] | None:
    """All times from 0 on at which the sign may change, in order and in periods. None if not known."""
    if (line := linear_parts(decider, t)) is not None and line[0] != 0:
        share = sp.cancel(-line[1] / (line[0] * period))
        return [share] if share.is_number else None
    if has_switches(decider) or unknowns([decider]) or not period.is_number:
        return None
    with suppress(SymobsError):
        fraction = FunctionField(decider)(decider)
        found = real_zeros(fraction) | real_poles([fraction])
        if not found.open_factors and not found.repeats:
            return sorted((time / period for time in found.times), key=lambda x: enclose(x).mid())
    return None


def _later(decider: sp.Expr, period: sp.Expr, shares: list[sp.Expr] | None, *, is_stairs: bool) -> str | None:
    """When a switch is proven to come after the first period. Stairs that begin inside it may go on."""
    if shares is not None:
        share = next((share for share in shares if sign_of(share - 1) == 1), None)
        return None if share is None else f"at t = {brief(share * period)}"
    if unknowns([decider]) or not period.is_number:
        return None
    if is_stairs and len({_level(decider, period * j / 16, is_stairs) for j in range(1, 16)}) > 1:
        return None
    seen = {_level(decider, period * 31 / 32, is_stairs)} - {None} if is_stairs else set()
    for share in _PROBES:
        seen |= {_level(decider, share * period, is_stairs)} - {None}
        if len(seen) > 1:
            return f"by t = {brief(share * period)}"
    return None


def _level(decider: sp.Expr, time: sp.Expr, is_stairs: bool) -> int | None:
    """The whole part or the sign at a time, if a ball tells."""
    with precision(256), suppress(SymobsError):
        ball = enclose(decider, {t: enclose(time)})
        if is_stairs:
            return None if (whole := ball.floor().unique_fmpz()) is None else int(whole)
        return 1 if ball > 0 else -1 if ball < 0 else None
    return None
