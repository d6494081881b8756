"""The zero-order hold in closed form.

With a closed Floquet form x = V z, z' = J z + V^-1 B u, the transition matrix is V(t) exp(J (t - s)) V(s)^-1.
If V^-1 B is a sum of terms t^j exp(a t) cos(b t) and their sines, so is a solution X of X' = A X + B, and the
held input contributes X(t) - Phi(t, s) X(s).
"""

from collections import defaultdict
from functools import reduce
from itertools import pairwise
from math import factorial

import sympy as sp

from symobs.algebra import linear
from symobs.algebra.balls import sign_of
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import SWITCHES, has_switches, linear_parts
from symobs.algebra.pieces import Piece, deciders, smooth_pieces
from symobs.algebra.roots import ExactNumber
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.analysis.floquet.closed_form import floquet_blocks
from symobs.analysis.floquet.modes import Block
from symobs.display import is_larger
from symobs.errors import DesignError
from symobs.reading.matrices import parameter_names
from symobs.reading.poles import real_and_imaginary

# {(j, a, b): (x, y)} stands for the sum of (x + i y) t^j exp((a + i b) t).
Terms = dict[tuple[int, sp.Expr, sp.Expr], tuple[sp.Expr, sp.Expr]]

_MOST_STATES = 8
_LONGEST = 600  # nodes of an entry; decimals serve better than a longer formula
_ZERO, _ONE, _HALF = sp.S.Zero, sp.S.One, sp.S.Half


def closed_hold(augmented: Matrix, states: int, period: sp.Expr, steps: int) -> list[Matrix]:
    """[A_k, B_k] for each step, from [A, B; 0, 0]. Raises NoClosedFormError."""
    if states > _MOST_STATES:
        raise NoClosedFormError("it has too many states")
    pieces = pieces_by_share(augmented, period, "The plant")
    flows = [_Flow(piece.matrix, states, period) for piece in pieces]
    whole = [flow.between(t, t + period / steps) for flow in flows]
    held, place = [], 0
    for start, end in pairwise(sp.Rational(k, steps) for k in range(steps + 1)):
        while place + 1 < len(pieces) and sign_of(pieces[place].end - start) != 1:
            place += 1
        factors = []
        while place + 1 < len(pieces) and sign_of(end - pieces[place].end) == 1:
            factors.append(flows[place].between(period * start, period * pieces[place].end))
            start, place = pieces[place].end, place + 1
        if factors:
            factors.append(flows[place].between(period * start, period * end))
            held.append(_short(reduce(lambda earlier, later: later * earlier, factors))[:states, :])
        else:
            held.append(whole[place][:states, :].xreplace({t: period * start}))
    return held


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


class _Flow:
    """The transition matrix of [A, B; 0, 0] on one smooth piece."""

    def __init__(self, augmented: Matrix, states: int, period: sp.Expr) -> None:
        A, B = augmented[:states, :states], augmented[:states, states:]
        blocks = floquet_blocks(A, period)
        self._V = Matrix.hstack(*(block.V for block in blocks))
        self._exponential = Matrix(sp.diag(*map(_exponential, blocks)))
        field = FunctionField(self._V, B)
        inverse = linear.reduced(linear.inverse(field.matrix(self._V)))
        self._inverse, self._X = tidy_matrix(inverse), B
        if B.cols:
            forcing = self._exponential.xreplace({t: -t}) * tidy_matrix(inverse @ field.matrix(B))
            integral = forcing.applyfunc(lambda entry: _real_part(_integral(_terms(entry))))
            z = (self._exponential * integral).applyfunc(lambda entry: _real_part(_terms(entry)))
            self._X = self._V * z

    def between(self, start: sp.Expr, end: sp.Expr) -> Matrix:
        turn = self._exponential.xreplace({t: sp.expand(end - start)})
        Phi = _short(self._V.xreplace({t: end}) * turn * self._inverse.xreplace({t: start}))
        forced = _short(self._X.xreplace({t: end}) - Phi * self._X.xreplace({t: start}))
        inputs = forced.cols
        return Phi.row_join(forced).col_join(Matrix.zeros(inputs, Phi.cols).row_join(Matrix.eye(inputs)))


def _short(matrix: Matrix) -> Matrix:
    if any(is_larger(entry, 5 * _LONGEST) for entry in matrix):
        raise NoClosedFormError("the formulas are too long")
    expanded = matrix.applyfunc(lambda entry: sp.expand(entry, power_exp=False))
    if any(is_larger(entry, _LONGEST) for entry in expanded):
        raise NoClosedFormError("the formulas are too long")
    return expanded


def _exponential(block: Block) -> Matrix:
    """exp(J t), for one real exponent or one complex pair."""
    exponent, identity = block.exponents[0], Matrix.eye(block.J.rows)
    # The root of a parameter may be real or imaginary, and one formula cannot serve both.
    has_root = any(not x.exp.is_Integer and x.free_symbols for x in exponent.atoms(sp.Pow))
    if has_root or exponent.has(ExactNumber) or len(set(block.exponents)) > 2:
        raise NoClosedFormError("the exponents are roots without a real formula")
    if not block.is_real and real_and_imaginary(exponent)[1] == 0:
        raise NoClosedFormError("the modes do not separate")
    rate, frequency = real_and_imaginary(exponent)
    N = block.J - rate * identity
    if block.is_real:
        return sp.exp(rate * t) * sum(((N * t) ** j / factorial(j) for j in range(1, N.rows)), identity)
    gap = N * N + frequency**2 * identity
    if not linear.is_zero(FunctionField(gap).matrix(gap)):
        raise NoClosedFormError("a complex pair is defective")
    return sp.exp(rate * t) * (identity * sp.cos(frequency * t) + N * sp.sin(frequency * t) / frequency)


def _sum(parts: list[Terms]) -> Terms:
    total: Terms = defaultdict(lambda: (_ZERO, _ZERO))
    for part in parts:
        for key, (x, y) in part.items():
            total[key] = total[key][0] + x, total[key][1] + y
    return total


def _product(first: Terms, second: Terms) -> Terms:
    if len(first) * len(second) > _LONGEST:
        raise NoClosedFormError("the formulas are too long")
    return _sum(
        [
            {(j + k, sp.expand(a + c), sp.expand(b + d)): (x * u - y * v, x * v + y * u)}
            for (j, a, b), (x, y) in first.items()
            for (k, c, d), (u, v) in second.items()
        ]
    )


def _terms(function: sp.Expr) -> Terms:
    if not function.has(t):
        return {(0, _ZERO, _ZERO): (function, _ZERO)}
    if function == t:
        return {(1, _ZERO, _ZERO): (_ONE, _ZERO)}
    if function.is_Add:
        return _sum(list(map(_terms, function.args)))
    if function.is_Mul:
        return reduce(_product, map(_terms, function.args))
    if function.is_Pow and function.exp.is_Integer and function.exp > 0:
        return reduce(_product, [_terms(function.base)] * int(function.exp))
    line = linear_parts(function.args[0], t) if isinstance(function, sp.exp | sp.cos | sp.sin) else None
    if line is None:
        raise NoClosedFormError("the integral of the held input is not elementary")
    slope, offset = map(sp.expand, line)
    if isinstance(function, sp.exp):
        return {(0, slope, _ZERO): (sp.exp(offset), _ZERO)}
    phase = offset if isinstance(function, sp.cos) else offset - sp.pi / 2
    x, y = _HALF * sp.cos(phase), _HALF * sp.sin(phase)
    return {(0, _ZERO, slope): (x, y), (0, _ZERO, -slope): (x, -y)}


def _integral(terms: Terms) -> Terms:
    parts: list[Terms] = []
    for (j, a, b), (x, y) in terms.items():
        if a == 0 and b == 0:
            parts.append({(j + 1, a, b): (x / (j + 1), y / (j + 1))})
            continue
        for power in range(j, -1, -1):  # by parts
            square = sp.expand(a**2 + b**2)
            x, y = (x * a + y * b) / square, (y * a - x * b) / square
            parts.append({(power, a, b): (x, y)})
            x, y = -power * x, -power * y
    return _sum(parts)


def _real_part(terms: Terms) -> sp.Expr:
    waves: dict[sp.Expr, sp.Expr] = defaultdict(lambda: _ZERO)
    for (j, a, b), (x, y) in terms.items():
        for size, wave in ((x, sp.cos(b * t)), (-y, sp.sin(b * t))):
            sign, wave = wave.as_coeff_Mul()
            waves[t**j * sp.exp(a * t) * wave] += sign * size
    sizes = Matrix(list(waves.values()))
    return sp.Add(
        *(x * y for x, y in zip(tidy_matrix(FunctionField(sizes).matrix(sizes)), waves, strict=True))
    )
