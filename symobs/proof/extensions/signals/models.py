"""Scalar functions on many cells at once, each as a linear function of the offsets plus a bounded rest."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from symobs import progress
from symobs.algebra.balls import enclose, enclose_all
from symobs.algebra.functions import SWITCHES
from symobs.algebra.leaves import is_polynomial
from symobs.precision import precision
from symobs.proof.extensions.intervals import Floats, Intervals, rounded_up

_ROUNDING = 2.0**-50  # of a sum or a product of two models, relative to their sizes


class Model(NamedTuple):
    """On each cell, the function is within `rest` of linear[0] + the sum of linear[i] d_i, for |d_i| <= 1."""

    linear: Floats  # (1 + variables, cells)
    rest: Floats

    @property
    def spread(self) -> Floats:
        spread: Floats = np.abs(self.linear[1:]).sum(axis=0) + self.rest
        return spread

    @property
    def size(self) -> Floats:
        size: Floats = np.abs(self.linear[0]) + self.spread
        return size


def _sum(f: Model, g: Model) -> Model:
    return Model(f.linear + g.linear, rounded_up(f.rest + g.rest + _ROUNDING * (f.size + g.size)))


def _product(f: Model, g: Model) -> Model:
    linear = f.linear[0] * g.linear + g.linear[0] * f.linear
    linear[0] = f.linear[0] * g.linear[0]
    rest = np.abs(f.linear[0]) * g.rest + np.abs(g.linear[0]) * f.rest + f.spread * g.spread
    return Model(linear, rounded_up(rest + _ROUNDING * f.size * g.size))


class Models:
    """On cells where variable i is centres[:, i] + d_i halves[:, i]. An infinite rest tells nothing."""

    def __init__(self, variables: Sequence[sp.Symbol], centres: Floats, halves: Floats) -> None:
        self._variables, self._centres, self._halves = list(variables), centres, halves
        self._known: dict[sp.Expr, Model] = {}

    def of(self, function: sp.Expr) -> Model:
        if function not in self._known:
            self._known[function] = self._new(function)
        return self._known[function]

    def at_centres(self, functions: Sequence[sp.Expr]) -> Floats:
        """Estimates of the functions at the centres, with the axes (cell, function)."""
        points = Models(self._variables, self._centres, 0 * self._halves) if self._halves.any() else self
        return np.stack([points.of(function).linear[0] for function in functions], axis=-1)

    def blame(self, functions: Sequence[sp.Expr], weights: Floats) -> Floats:
        """A guess at the share of each variable in the weighted rests. It only steers the halving."""
        rests = np.stack([self.of(function).rest for function in functions], axis=-1) * weights
        holds = np.array([[function.has(x) for x in self._variables] for function in functions], dtype=float)
        totals = np.nan_to_num(rests, nan=1e100, posinf=1e100) @ holds
        shares: Floats = totals / (totals.max(axis=1, keepdims=True, initial=0) + 1e-300) + 1e-4
        return shares

    def _new(self, function: sp.Expr) -> Model:
        if function in self._variables:
            place, linear = (
                self._variables.index(function),
                np.zeros((1 + len(self._variables), len(self._centres))),
            )
            linear[0], linear[1 + place] = self._centres[:, place], self._halves[:, place]
            return Model(linear, np.zeros(len(self._centres)))
        if (
            isinstance(function, sp.sin | sp.cos)
            and function.args[0].is_Add
            and len(function.free_symbols) > 1
        ):
            # Cells share their sides, so the waves of each single angle take far fewer balls.
            a, b = function.args[0].as_two_terms()
            sin, cos = (
                sp.sin(a) * sp.cos(b) + sp.cos(a) * sp.sin(b),
                sp.cos(a) * sp.cos(b) - sp.sin(a) * sp.sin(b),
            )
            return self.of(sin if isinstance(function, sp.sin) else cos)
        if function.is_number or not is_polynomial(function):
            return self._leaf(function)
        operands = [function.base] * function.exp.p if function.is_Pow else function.args
        return reduce(_sum if function.is_Add else _product, map(self.of, operands))

    def _leaf(self, function: sp.Expr) -> Model:
        """In balls, once for each distinct part of the cells that the function sees."""
        progress.checkpoint()
        places = [i for i, variable in enumerate(self._variables) if function.has(variable)]
        variables = tuple(self._variables[i] for i in places)
        seen = np.hstack(
            [self._centres[:, places], self._halves[:, places], np.zeros((len(self._centres), 1))]
        )
        distinct, which = np.unique(seen, axis=0, return_inverse=True)
        with precision(64):
            rows = [
                _balls(function, variables, row[: len(places)], row[len(places) : -1])
                for row in distinct.tolist()
            ]
            found = Intervals.around([ball for row in rows for ball in row], (len(rows), -1))
        linear = np.zeros((1 + len(self._variables), len(rows)))
        linear[[0, *(1 + i for i in places)]] = found.middle.T
        return Model(linear[:, which.ravel()], rounded_up(found.radius.sum(axis=1))[which.ravel()])


def _balls(
    function: sp.Expr, variables: tuple[sp.Symbol, ...], centre: list[float], half: list[float]
) -> list[arb]:
    """b with the function in b[0] + the sum of b[i] d_i: by the mean value theorem, or with no slopes."""
    cell = {x: arb(c, h) for x, c, h in zip(variables, centre, half, strict=True)}
    whole, flat = enclose(function, cell), [arb(0)] * len(variables)
    if not (isinstance(whole, arb) and whole.is_finite()):
        return [arb.nan(), *flat]
    if any(half) and (gradient := _gradient(function, variables)) is not None:
        balls = [enclose(function, dict(zip(variables, map(arb, centre), strict=True)))]
        balls += [slope * h for slope, h in zip(enclose_all(gradient, cell), half, strict=True)]
        if (
            all(isinstance(x, arb) and x.is_finite() for x in balls)
            and sum(x.rad() for x in balls) < whole.rad()
        ):
            return balls
    return [whole, *flat]


@lru_cache(maxsize=1024)
def _gradient(function: sp.Expr, variables: tuple[sp.Symbol, ...]) -> list[sp.Expr] | None:
    has_kinks = any(switch.free_symbols for switch in function.atoms(*SWITCHES))
    return None if has_kinks else [function.diff(x) for x in variables]
