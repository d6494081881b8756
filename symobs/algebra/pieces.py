"""Split a span of time at the jumps and kinks of a matrix, into pieces with one smooth formula each."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, pairwise

import sympy as sp
from flint import arb

from symobs import limits
from symobs.algebra.balls import enclose, truth
from symobs.algebra.bisection import vanishes_at
from symobs.algebra.constants import substituted
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import SWITCHES, has_switches
from symobs.algebra.symbols import t
from symobs.algebra.zeros import order_of, real_poles, real_zeros, time_text
from symobs.display import brief
from symobs.errors import LimitError, ModelError
from symobs.precision import precision


@dataclass(frozen=True)
class Piece:
    start: sp.Expr
    end: sp.Expr
    matrix: sp.ImmutableMatrix


def smooth_pieces(matrix: sp.ImmutableMatrix, start: sp.Expr, end: sp.Expr) -> list[Piece]:
    """The pieces of a matrix without parameters, in order of time."""
    finished, waiting = [], [Piece(start, end, matrix)]
    while waiting:
        piece = waiting.pop()
        # No term discards the switch of another, so all their times are counted before any piece is built.
        terms = (term for entry in piece.matrix for term in sp.Add.make_args(entry))
        switches = [x for x in dict.fromkeys(map(_outermost_ready, terms)) if x is not None]
        if not switches:
            finished.append(piece)
            continue
        times = _switching_times(switches, piece, limits.PIECES - len(finished) - len(waiting))
        for low, high in reversed(list(pairwise(times))):
            branches = {switch: _branch(switch, low, high) for switch in switches}
            waiting.append(Piece(low, high, substituted(piece.matrix, branches)))
    return finished


def deciders(switch: sp.Expr) -> list[sp.Expr]:
    """The functions whose signs, or whole parts, choose the branch."""
    if isinstance(switch, sp.Piecewise):
        relations = (part for _, condition in switch.args for part in condition.atoms(sp.Rel))
        return [relation.lhs - relation.rhs for relation in relations]
    if isinstance(switch, sp.Max | sp.Min):
        return [a - b for a, b in combinations(switch.args, 2)]
    return [switch.args[0] / switch.args[1] if isinstance(switch, sp.Mod) else switch.args[0]]


def _outermost_ready(term: sp.Expr) -> sp.Expr | None:
    """A switch that no other switch decides. Outer ones go first, as they may discard inner ones."""
    for part in sp.preorder_traversal(term):
        if isinstance(part, SWITCHES) and part.has(t) and not any(map(has_switches, deciders(part))):
            return part
    return None


def _switching_times(switches: Iterable[sp.Expr], piece: Piece, most_pieces: int) -> list[sp.Expr]:
    """In order, from the start of the piece to its end."""
    times, span = [piece.start, piece.end], (piece.start, piece.end)
    for switch in switches:
        for function in _crossing_functions(switch, piece):
            fraction = FunctionField(function)(function)
            if fraction.is_constant():
                continue
            zeros = real_zeros(fraction, span) | real_poles([fraction], span)
            if zeros.open_factors or zeros.repeats:
                raise LimitError(
                    f"Cannot find exactly where {brief(switch)} switches; give the times with piecewise."
                )
            for time in zeros.times:
                _insert(time, times, function)
            if len(times) - 1 > most_pieces:
                raise LimitError(
                    f"The coefficients pass the limit of {limits.PIECES} switches; shorten the span."
                )
    return times


def _crossing_functions(switch: sp.Expr, piece: Piece) -> list[sp.Expr]:
    """Those at whose zeros and poles the switch may change its branch."""
    functions = deciders(switch)
    if isinstance(switch, sp.Mod | sp.floor | sp.ceiling):
        with precision(64):
            reach = enclose(functions[0], {t: enclose(piece.start).union(enclose(piece.end))})
            if not reach.rad() < limits.PIECES / 2 + 1:
                raise LimitError(
                    f"{brief(switch)} may pass the limit of {limits.PIECES} switches; simplify it."
                )
            low, high = (int(bound.unique_fmpz()) for bound in (reach.lower().ceil(), reach.upper().floor()))
        functions = [functions[0] - whole for whole in range(low, high + 1)]
    return functions


def _insert(zero: sp.Expr, times: list[sp.Expr], function: sp.Expr) -> None:
    """Put a zero of the function in its place among the times, unless it is one of them."""
    place = bisect_left(times, 0, key=lambda other: order_of(other, zero) or 0)
    if not any(_coincide(function, zero, other) for other in times[max(0, place - 1) : place + 1]):
        times.insert(place, zero)


def _coincide(function: sp.Expr, zero: sp.Expr, other: sp.Expr) -> bool:
    sign = order_of(zero, other)
    if sign is None and not vanishes_at(function, other):
        raise LimitError(f"Cannot tell two switches near t = {time_text(zero)} apart; write them in one way.")
    return not sign


def _branch(switch: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """The formula that the switch equals between two consecutive switching times."""
    for bits in (128, 4200):
        with precision(bits):
            branch = branch_at(switch, {t: enclose((low + high) / 2)})
        if branch is not None:
            return branch
    raise ModelError(
        f"{brief(switch)} has no value between t = {time_text(low)} and {time_text(high)}; "
        "give it one there, such as a last value that holds otherwise."
    )


def branch_at(switch: sp.Expr, point: dict[sp.Expr, arb]) -> sp.Expr | None:
    """The formula that a switch equals around a point; None if the balls do not tell."""
    if isinstance(switch, sp.Piecewise):
        for value, condition in switch.args:
            if (holds := truth(condition, point)) is not False:
                return value if holds else None
        return None
    if isinstance(switch, sp.Max | sp.Min):
        beats = sp.Ge if isinstance(switch, sp.Max) else sp.Le
        for value in switch.args:
            if all(truth(beats(value - other, 0, evaluate=False), point) for other in switch.args):
                return value
        return None
    (decider,) = deciders(switch)
    ball = enclose(decider, point)
    if isinstance(switch, sp.Mod | sp.floor | sp.ceiling):
        whole = (ball.ceil() if isinstance(switch, sp.ceiling) else ball.floor()).unique_fmpz()
        if whole is None:
            return None
        return (
            switch.args[0] - int(whole) * switch.args[1]
            if isinstance(switch, sp.Mod)
            else sp.Integer(int(whole))
        )
    if not abs(ball) > 0:
        return None
    sign = 1 if ball > 0 else -1
    return sign * decider if isinstance(switch, sp.Abs) else switch.func(sp.Integer(sign))
