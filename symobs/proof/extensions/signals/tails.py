"""The range of a function of the clock alone, from some time on for ever."""

import math
from contextlib import suppress
from functools import cmp_to_key, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from symobs.algebra.balls import enclose, sign_of, truth
from symobs.algebra.functions import in_core_terms, linear_parts
from symobs.precision import precision

_LATE = (2**10, 2**4, 2**20)  # times the start, in turn; from then on, the fastest term must decide
_SLICES = 256
_x = sp.Dummy("x")


class NoRangeError(ArithmeticError):
    """A function is not shown to be real, and bounded on one side at least."""


class _Tail(NamedTuple):
    """The function is size t^power exp(rate t), for some member of the ball `size` at each late time."""

    rate: sp.Expr
    power: sp.Expr
    size: arb

    @property
    def order(self) -> int:
        """1 if t^power exp(rate t) grows, -1 if it decays, and 0 if it is 1."""
        if (sign := sign_of(self.rate)) is None:
            raise NoRangeError
        return sign or int(sp.sign(self.power))

    def over(self, other: "_Tail") -> "_Tail":
        """With its scale divided by that of the other."""
        return _Tail(self.rate - other.rate, self.power - other.power, self.size)


def _compared(first: _Tail, second: _Tail) -> int:
    return first.over(second).order


def outward(ball: arb) -> tuple[float, float]:
    """Doubles below and above a real ball."""
    if not (isinstance(ball, arb) and ball.is_finite()):
        raise NoRangeError
    ends = (ball.lower(), -math.inf), (ball.upper(), math.inf)
    low, high = (float(x) if x == float(x) else math.nextafter(float(x), side) for x, side in ends)
    return low, high


@lru_cache(maxsize=1024)
def range_after(function: sp.Expr, clock: sp.Symbol, start: int, *, whole: bool) -> tuple[float, float]:
    """Bounds from the start on, of which one may be infinite. With `whole`, only at whole numbers."""
    for factor in _LATE:
        with suppress(NoRangeError):
            return _range(function, clock, start, factor * (1 + start), whole)
    raise NoRangeError


def _range(function: sp.Expr, clock: sp.Symbol, start: int, late: int, whole: bool) -> tuple[float, float]:
    cuts = [start, *(np.geomspace(1 + start, late, _SLICES)[1:-1] - 1).tolist(), late]
    with precision(64):
        slices = [(math.ceil(a), math.floor(b)) if whole else (a, b) for a, b in pairwise(cuts)]
        ends = [outward(enclose(function, {clock: arb(a).union(arb(b))})) for a, b in slices if a <= b]
        ends.append(_Late(clock, late).ends(function))
    return min(low for low, _ in ends), max(high for _, high in ends)


class _Late:
    """Functions of the clock, at all times from `time` on."""

    def __init__(self, clock: sp.Symbol, time: int) -> None:
        self.clock, self.time = clock, time

    def ends(self, function: sp.Expr) -> tuple[float, float]:
        tail = self._tail(function)
        if tail.order <= 0:
            return outward(self._ball(tail))
        low, high = outward(tail.size * self._first(tail))
        if tail.size > 0 or tail.size < 0:
            return (low, math.inf) if tail.size > 0 else (-math.inf, high)
        raise NoRangeError

    def _first(self, tail: _Tail) -> arb:
        """t^power exp(rate t) at the first time, once it is shown to be monotone from there."""
        if not tail.order * enclose(tail.rate * self.time + tail.power) >= 0:
            raise NoRangeError
        return (enclose(tail.rate) * self.time + enclose(tail.power) * arb(self.time).log()).exp()

    def _ball(self, tail: _Tail) -> arb:
        if tail.order > 0:
            raise NoRangeError
        return tail.size * self._first(tail).union(arb(0)) if tail.order else tail.size

    def _tail(self, part: sp.Expr) -> _Tail:
        zero = sp.S.Zero
        if part == self.clock:
            return _Tail(zero, sp.S.One, arb(1))
        if not part.has(self.clock):
            return _Tail(zero, zero, enclose(part))
        if part.is_Add:
            tails = list(map(self._tail, part.args))
            lead = max(tails, key=cmp_to_key(_compared))
            return lead._replace(size=sum(self._ball(tail.over(lead)) for tail in tails))
        if part.is_Mul:
            rates, powers, sizes = zip(*map(self._tail, part.args), strict=True)
            return _Tail(sp.Add(*rates), sp.Add(*powers), math.prod(sizes))
        if part.is_Pow and part.exp.is_Rational:
            rate, power, size = self._tail(part.base)
            return _Tail(rate * part.exp, power * part.exp, enclose(_x**part.exp, {_x: size}))
        if isinstance(part, sp.exp) and (line := linear_parts(part.args[0], self.clock)):
            return _Tail(line[0], zero, enclose(line[1]).exp())
        if isinstance(part, sp.Abs):
            inner = self._tail(part.args[0])
            return inner._replace(size=abs(inner.size))
        if isinstance(part, sp.Piecewise):
            return self._tail(self._last_branch(part))
        if (rewritten := in_core_terms(part)) is not None:
            return self._tail(rewritten)
        return _Tail(zero, zero, self._bounded_function(part))

    def _last_branch(self, switch: sp.Piecewise) -> sp.Expr:
        for value, condition in switch.args:
            gaps = {x: self.ends(x.lhs - x.rhs) for x in condition.atoms(sp.Rel)}
            signs = {x: x.func(sp.Integer(1 if low > 0 else -1), 0) for x, (low, _) in gaps.items()}
            if any(low <= 0 <= high for low, high in gaps.values()):
                break
            if truth(condition.xreplace(signs), {}):
                return value
        raise NoRangeError

    def _bounded_function(self, part: sp.Expr) -> arb:
        first, *others = part.args
        if self._tail(first).order <= 0:
            return enclose(part, {x: self._ball(self._tail(x)) for x in part.args})
        if isinstance(part, sp.sin | sp.cos) and isinstance(self._tail(first).size, arb):
            return arb(0, 1) + 0 * self._tail(first).size  # which keeps a NaN
        low, high = self.ends(first)
        if isinstance(part, sp.atan | sp.sign | sp.Heaviside) or (isinstance(part, sp.exp) and high < 0):
            # These are monotone, and have a limit.
            near, far = (low, sp.oo) if low > 0 else (high, -sp.oo)
            return enclose(part, {first: arb(near)}).union(enclose(part.func(far, *others)))
        raise NoRangeError
