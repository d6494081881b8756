"""The smooth pieces of a matrix whose period, or whose times of switching, hold parameters."""

from functools import cmp_to_key, partial
from itertools import pairwise

import sympy as sp

from symobs.algebra.functions import SWITCHES, has_switches, linear_parts
from symobs.algebra.inequalities import Given, signs
from symobs.algebra.pieces import Piece, deciders, smooth_pieces
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.display import brief
from symobs.errors import DesignError
from symobs.reading.matrices import parameter_names

_ZERO, _ONE = sp.S.Zero, sp.S.One


def order_under(given: Given, first: sp.Expr, second: sp.Expr) -> int:
    """-1, 0 or 1 as the first time is earlier, the same or later. The two may meet for some parameters."""
    if sp.oo in (first, second):
        return int(first is sp.oo) - int(second is sp.oo)
    possible = signs(sp.expand(first - second), given) - {0}
    if len(possible) > 1:
        raise DesignError(
            cause=f"It is not known whether t = {brief(first)} comes before or after t = {brief(second)}",
            remedy=f'say so with assume="{brief(first)} < {brief(second)}", or give the parameters values',
        )
    return min(possible, default=0)


def timed_pieces(A: Matrix, period: sp.Expr | None, given: Given) -> list[Piece]:
    """The smooth pieces of the first period, or of all time."""
    if not has_switches(A):
        return [Piece(_ZERO, period or sp.oo, A)]
    if period is None:
        return _between_lines(A, sp.oo, given)
    try:
        return [Piece(x.start * period, x.end * period, x.matrix) for x in pieces_by_share(A, period, "A")]
    except DesignError:
        return _between_lines(A.xreplace({sp.Mod(t, period): t}), period, given)


def _between_lines(A: Matrix, end: sp.Expr, given: Given) -> list[Piece]:
    """For switches that compare t with constants, whose order the given conditions settle."""
    order = partial(order_under, given)
    switches = [x for x in A.atoms(*SWITCHES) if x.has(t)]
    lines = {decider: linear_parts(decider, t) for x in switches for decider in deciders(x)}
    if None in lines.values() or not all(
        isinstance(x, sp.Piecewise | sp.Heaviside | sp.sign | sp.Abs) for x in switches
    ):
        raise NoClosedFormError("the times at which A switches have no formula")
    zeros = {
        decider: (sp.expand(-line[1] / line[0]), line[0])
        for decider, line in lines.items()
        if line and line[0]
    }
    inside = {time for time, _ in zeros.values() if order(_ZERO, time) < 0 and order(time, end) < 0}
    pieces = []
    for start, stop in pairwise([_ZERO, *sorted(inside, key=cmp_to_key(order)), end]):
        side = {
            x: order(slope, _ZERO) * (-1 if order(start, zero) < 0 else 1)
            for x, (zero, slope) in zeros.items()
        }
        branches = {x: x.func(side[x.lhs - x.rhs], 0) for x in A.atoms(sp.Rel) if x.lhs - x.rhs in side}
        for x in (x for x in switches if not isinstance(x, sp.Piecewise)):
            branches[x] = side[x.args[0]] * x.args[0] if isinstance(x, sp.Abs) else x.func(side[x.args[0]])
        pieces.append(Piece(start, stop, A.xreplace(branches)))
    return pieces


def pieces_by_share(matrix: Matrix, period: sp.Expr, name: str) -> list[Piece]:
    """The smooth pieces, whose ends are shares of the period. No parameter may move those."""
    if not has_switches(matrix):
        return [Piece(_ZERO, _ONE, matrix)]
    unit = _ONE if period.is_number else period  # of time, in which the period is a number
    if unit != 1:
        matrix = matrix.xreplace({t: unit * t}).applyfunc(lambda entry: _without_factor(entry, unit))
    moving = [x for switch in matrix.atoms(*SWITCHES) if switch.has(t) for x in deciders(switch)]
    if names := parameter_names(moving, "t"):
        raise DesignError(
            f"{name} switches at times that depend on {', '.join(names)}, so no one formula serves; give "
            f"{', '.join(names)} a value with subs."
        )
    length = period / unit
    return [
        Piece(piece.start / length, piece.end / length, piece.matrix.xreplace({t: t / unit}))
        for piece in smooth_pieces(matrix, _ZERO, length)
    ]


def _without_factor(entry: sp.Expr, positive: sp.Expr) -> sp.Expr:
    """The same function, with that factor taken out of its moduli, kinks and comparisons."""

    def reduced(value: sp.Expr) -> sp.Expr:
        quotient = sp.cancel(value / positive)
        return quotient if quotient.free_symbols <= {t} else value

    def kink(switch: sp.Expr) -> sp.Expr:
        quotients = [sp.cancel(value / positive) for value in switch.args]
        return positive * switch.func(*quotients) if sp.Tuple(*quotients).free_symbols == {t} else switch

    entry = entry.replace(sp.Mod, lambda value, modulus: modulus * sp.Mod(sp.cancel(value / modulus), 1))
    entry = entry.replace(lambda x: isinstance(x, sp.Abs | sp.Max | sp.Min), kink)
    entry = entry.replace(
        lambda x: isinstance(x, sp.sign | sp.Heaviside), lambda x: x.func(reduced(x.args[0]), *x.args[1:])
    )
    return entry.xreplace({x: x.func(reduced(x.lhs - x.rhs), 0) for x in entry.atoms(sp.Rel)})
