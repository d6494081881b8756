"""Functions of time on a finite span as polynomials, in as few pieces as keep within an error.

Each polynomial meets its function at Chebyshev's points, which include both ends. So the pieces join.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev, polynomial

from symobs import limits
from symobs.algebra.symbols import t
from symobs.numerics.decimals import to_powers
from symobs.numerics.doubles import Floats

Function = Callable[[Floats], Floats]  # from N times to an array (N, entries)

_DEGREE = 10
_LOW_DEGREE = 4  # up to here, plain powers of t lose no digits
_PROBES = np.array([1e-9, 0.15, 0.38, 0.62, 0.85, 1 - 1e-9])  # shares of the time between two cuts
_ROUNDING = 1e-4  # of the allowed error


class PolynomialPieces:
    """Pieces end at some of the `cuts`, between which the function is smooth.

    A cut stands for its shortest decimal, unless it is among the `exact` times. The function is tested at the
    `probes`, where it has the `values`.
    """

    def __init__(self, function: Function, cuts: Floats, exact: Mapping[float, sp.Expr] = {}) -> None:
        self._function, self._cuts, self._exact = function, cuts, exact
        self.probes = np.ravel(cuts[:-1, None] + np.diff(cuts)[:, None] * _PROBES)
        self.values = function(self.probes)

    def formulas(self, allowed: Floats, clock: sp.Expr = t) -> list[sp.Expr] | None:
        """For each entry, within the error allowed at each probe. None if it takes too many pieces."""
        allowed, last = np.broadcast_to(allowed, self.values.shape), len(self._cuts) - 1
        is_whole = self._fit(0, last, _DEGREE, allowed)[2]
        ends = [0]
        while (first := ends[-1]) < last:
            if len(ends) > limits.FITTED_PIECES:
                return None

            def fails(end: int, first: int = first) -> bool:
                return not (self._fit(first, end, _DEGREE, allowed)[2] | is_whole).all()

            reach = 2
            while first + reach < last and not fails(first + reach):
                reach *= 2
            tried = range(min(first + reach, last) + 1)
            ends.append(bisect_left(tried, True, min(first + reach // 2 + 1, last + 1), key=fails) - 1)
        pieces = [self._polynomials(*piece, allowed, ~is_whole, clock) for piece in pairwise(ends)]
        found = self._polynomials(0, last, allowed, is_whole, clock)
        conditions = [*(clock < self._time(self._cuts[end]) for end in ends[1:-1]), sp.true]
        for entry in pieces[0]:
            found[entry] = sp.Piecewise(*zip((piece[entry] for piece in pieces), conditions, strict=True))
        return [found[entry] for entry in sorted(found)]

    def _time(self, time: float) -> sp.Expr:
        return self._exact.get(time, sp.Rational(repr(float(time))))

    def _fit(self, first: int, end: int, degree: int, allowed: Floats) -> tuple[float, Floats, Floats]:
        """(a centre, the coefficients of the powers of t - centre, whether each entry is close enough)."""
        low, high = self._cuts[[first, end]]
        centre = float(to_powers(np.array([low + high]) / 2, np.floor(np.log10((high - low) / 4)))[0])
        centre = 0.0 if degree <= _LOW_DEGREE and low <= 0 <= high else centre
        inside = 4 * np.spacing(max(abs(low), abs(high)))  # on this side of a jump
        nodes = low + inside + (high - low - 2 * inside) * (chebyshev.chebpts2(degree + 1) + 1) / 2
        powers = polynomial.polyvander((nodes - centre) / (high - low), degree)
        scaled = np.linalg.solve(powers, self._function(nodes))
        rows = slice(first * len(_PROBES), end * len(_PROBES))
        found = polynomial.polyvander((self.probes[rows] - centre) / (high - low), degree) @ scaled
        is_close = (np.abs(found - self.values[rows]) <= 0.99 * allowed[rows]).all(axis=0)
        return centre, scaled / (high - low) ** np.arange(degree + 1.0)[:, None], np.asarray(is_close)

    def _polynomials(
        self, first: int, end: int, allowed: Floats, wanted: Floats, clock: sp.Expr
    ) -> dict[int, sp.Expr]:
        """Those of the least degree for the wanted entries, in decimals that cost next to nothing."""
        rows = slice(first * len(_PROBES), end * len(_PROBES))
        found: dict[int, sp.Expr] = {}
        for entry in np.flatnonzero(wanted & (np.ptp(self.values[rows], axis=0) == 0)).tolist():
            found[entry] = sp.Float(x) if (x := self.values[rows.start, entry]) else sp.S.Zero
        for degree in range(1, _DEGREE + 1):
            if len(found) == wanted.sum():
                break
            centre, coefficients, is_close = self._fit(first, end, degree, allowed)
            reach = np.abs(self._cuts[[first, end]] - centre).max() ** np.arange(degree + 1.0)
            for entry in (
                set(np.flatnonzero(wanted & (is_close | (degree == _DEGREE))).tolist()) - found.keys()
            ):
                unit = max(
                    _ROUNDING * allowed[rows, entry].min(), 1e-14 * np.abs(self.values[rows, entry]).max()
                )
                short = to_powers(coefficients[:, entry], np.floor(np.log10(unit / reach)))
                found[entry] = _polynomial(short, clock - sp.Rational(repr(centre)))
        return found


def _polynomial(coefficients: Floats, variable: sp.Expr) -> sp.Expr:
    """The first two terms are added exactly, as sympy multiplies the second one out."""
    exact = sp.Add(*(sp.Rational(repr(x)) * variable**j for j, x in enumerate(coefficients[:2].tolist())))
    line = (
        sp.Float(factor, 15) * rest for factor, rest in (x.as_coeff_Mul() for x in sp.Add.make_args(exact))
    )
    return sp.Add(*line, *(x * variable**j for j, x in enumerate(coefficients.tolist()) if x and j > 1))
