"""The scalar factors of a wave form: their values, their series, and their sizes on a complex disc.

An exact gain over an interval holds long polynomials in t and exp(t), whose terms all but cancel. Balls would
add up the terms, so such a sum is bounded through its Taylor series instead.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import sympy as sp
from flint import acb, acb_poly, arb, arb_poly, arb_series, ctx

from symobs.algebra.balls import enclose, enclose_all
from symobs.algebra.symbols import t
from symobs.precision import precision, series_length
from symobs.proof.extensions.batch.limbs import UnsuitedError
from symobs.proof.kernel.arithmetic import magnitude
from symobs.proof.kernel.local_equations import series_of

Values = Mapping[sp.Expr, arb]  # of parameters
_Sum = dict[sp.Expr, arb_poly]  # a polynomial in t beside each other function

_LONG_SUM = 8  # terms
_CANCELLED_BITS = 100
_DISC_TERMS = 32


class Scalars:
    """Real functions of t without switches, for parameters in the balls `values`."""

    def __init__(self, functions: Sequence[sp.Expr], values: Values) -> None:
        self.functions, self.values = functions, values
        with precision(ctx.prec + _CANCELLED_BITS):
            grouped = {part: _by_powers(part, values) for part in _long_sums(functions)}
        self._sums = {part: groups for part, groups in grouped.items() if len(groups) < len(part.args)}
        self._extra_bits = _CANCELLED_BITS if self._sums else 0

    def at(self, time: arb) -> list[arb]:
        known = {**self.values, t: time}
        with precision(ctx.prec + self._extra_bits):
            for part, groups in self._sums.items():
                known[part] = _value(groups, known)
            return [value.real for value in enclose_all(self.functions, known)]

    def series(self, origin: arb, width: arb, terms: int) -> list[arb_series]:
        """In s, where t = origin + width s. The functions must be analytic at the origin."""
        with precision(ctx.prec + self._extra_bits), series_length(terms):
            known = self._series_of_sums(origin, width)
            try:
                found = [series_of(function, known) for function in self.functions]
            except ValueError:  # flint refuses to divide by a series around 0
                raise UnsuitedError from None
        assert all(series.prec >= terms for series in found)
        return found

    def sizes(self, origin: arb, radius: arb) -> list[int]:
        """For each function, m such that it is analytic and at most 2^m on the disc; else an enormous m."""
        known = {**self.values, t: _square(origin, radius)}
        with precision(ctx.prec + self._extra_bits), series_length(_DISC_TERMS):
            wider = {**self.values, t: _square(origin, 4 * radius)}
            bounds = [_value(groups, wider) for groups in self._sums.values()]
            if bounds and all(bound.is_finite() for bound in bounds):
                series = self._series_of_sums(origin, radius)
                for part, bound in zip(self._sums, bounds, strict=True):
                    # By Cauchy's estimate on the wider disc, term j is at most the bound / 4^j.
                    rest = 2 * abs(bound) / 4**_DISC_TERMS
                    rest += sum(abs(series[part][j]) for j in range(1, _DISC_TERMS))
                    known[part] = _square(series[part][0], rest)
            return list(map(magnitude, enclose_all(self.functions, known)))

    def _series_of_sums(self, origin: arb, width: arb) -> dict[sp.Expr, arb_series]:
        line = arb_poly([origin, width])
        known = {**self.values, t: arb_series(line)}
        for part, groups in self._sums.items():
            known[part] = sum(arb_series(p(line)) * series_of(rest, known) for rest, p in groups.items())
        return known


def _square(centre: arb, radius: arb) -> acb:
    side = arb(0, radius.abs_upper())
    return acb(centre + side, side)


def _value(groups: _Sum, known: Mapping[sp.Expr, arb | acb]) -> arb | acb:
    time = known[t]
    polynomials = groups.values() if isinstance(time, arb) else map(acb_poly, groups.values())
    return sum(p(time) * rest for p, rest in zip(polynomials, enclose_all(groups, known), strict=True))


def _long_sums(functions: Sequence[sp.Expr]) -> list[sp.Add]:
    """The outermost ones."""
    found, seen, waiting = [], set(), list(functions)
    while waiting:
        part = waiting.pop()
        if part not in seen and not part.is_Atom:
            seen.add(part)
            if part.is_Add and len(part.args) >= _LONG_SUM:
                found.append(part)
            else:
                waiting += part.args
    return found


def _by_powers(terms: sp.Add, values: Values) -> _Sum:
    groups: _Sum = defaultdict(arb_poly)
    for term in terms.args:
        coefficient, degree, rest = arb(1), 0, []
        for factor in sp.Mul.make_args(term):
            base, exponent = factor.as_base_exp()
            if base == t and exponent.is_Integer and exponent > 0:
                degree += int(exponent)
            elif factor.has(t):
                rest.append(factor)
            else:
                coefficient *= enclose(factor, values).real
        groups[sp.Mul(*rest, evaluate=False)] += arb_poly([coefficient]).left_shift(degree)
    return dict(groups)
