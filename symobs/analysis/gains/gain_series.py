"""Continuous gains as short trigonometric series. Between resets, each stretch of time has its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import add
from typing import NamedTuple, Self

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix, t
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.analysis.gains.spaces import Space
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.fourier import combination, orders_of, wave_formulas, waves
from symobs.numerics.products import transposed
from symobs.systems.varying import Decimals, Varying
from symobs.systems.waves import series

_NODES_PER_WAVE = 5
MANY_STATES = 24  # a fit that weighs the states would cost more than the Riccati equation
_LONGER = sp.Rational(3, 2)  # a series on a stretch has a longer period, in which its two ends can meet


class Stretch(NamedTuple):
    """Where a series holds: until its `clock`, a formula in t, reaches the `end`."""

    clock: sp.Expr
    end: sp.Expr
    period: sp.Expr  # of the series


def stretches_of(sampled: SampledPair) -> list[Stretch]:
    """In order of time. A period with resets is counted from the last of them."""
    (start, end), times = sampled.timeline.ends, [reset.time for reset in sampled.timeline.resets]
    if not sampled.periodic:
        clock, cuts, period = t, list(dict.fromkeys([start, *times, end])), sampled.pair.period
        if sampled.pair.resets:  # the loop needs a period that they have too
            clock = start + sp.Mod(t - start, period * (int(as_double((end - start) / period)) + 1))
    elif times:
        clock, cuts = sp.Mod(t + end - times[-1], end), [start, *(time + end - times[-1] for time in times)]
    else:
        return [Stretch(t, end, end)]
    return [Stretch(clock, high, _LONGER * (high - low)) for low, high in pairwise(cuts)]


@dataclass(frozen=True, kw_only=True)
class Series(Space):
    """On each stretch, the sum of a series in the waves of `orders` times each of the `factors`.

    The coefficients run through the stretches, within those the factors, and within those the orders.
    """

    orders: tuple[int, ...]
    factors: Sequence[sp.Expr]

    @classmethod
    def of(
        cls,
        sampled: SampledPair,
        harmonics: Sequence[int],
        allowed: Floats | None = None,
        factors: Sequence[sp.Expr] = (sp.S.One,),
    ) -> Self:
        stretches, orders = stretches_of(sampled), orders_of(harmonics)
        clock, *sizes = functions_at_nodes(sampled, [stretches[0].clock, *factors]).T
        places = np.searchsorted([as_double(stretch.end) for stretch in stretches[:-1]], clock, "right")
        blocks = [
            ((places == place) * size)[:, None] * waves(orders, 2 * np.pi * clock / as_double(stretch.period))
            for place, stretch in enumerate(stretches)
            for size in sizes
        ]
        allowed = np.ones(sampled.gain_units.shape, bool) if allowed is None else allowed
        return cls(sampled, allowed, np.hstack(blocks), orders=orders, factors=factors)

    @property
    def harmonics(self) -> list[int]:
        return [m for m in self.orders if m >= 0]

    def fitted(self, L: Floats, Y: Floats) -> Floats:
        """The coefficients that cost the loop of the gain L the least, by its cost to go Y."""
        if L.shape[1] >= MANY_STATES and not self.sampled.timeline.resets:
            return self.coefficients_of(L)
        return np.asarray(self.coefficient_solver(Y)((Y @ L)[None])[0])

    def gain(self, coefficients: Floats) -> Varying:
        stretches = stretches_of(self.sampled)
        table = coefficients if self.sampled.pair.goal == "observer" else transposed(coefficients)
        if len(stretches) == 1 and stretches[0].clock == t and list(self.factors) == [1]:
            if table.dtype == object:
                return series(stretches[0].period, self.orders, Varying(map(Matrix, table.tolist()), False))
            return series(stretches[0].period, self.orders, Decimals(table, False, computed=True))
        branches = []
        for stretch, parts in zip(stretches, np.split(table, len(stretches)), strict=True):
            functions = wave_formulas(self.orders, stretch.period, stretch.clock)
            sums = [combination(part, functions) for part in np.split(parts, len(self.factors))]
            terms = (x if factor == 1 else factor * x for factor, x in zip(self.factors, sums, strict=True))
            branches.append(reduce(add, terms))
        conditions = [*(stretch.clock < stretch.end for stretch in stretches[:-1]), sp.true]

        def entry(i: int, j: int) -> sp.Expr:
            return sp.Piecewise(*((x[i, j], holds) for x, holds in zip(branches, conditions, strict=True)))

        return Varying.of(Matrix(*table.shape[1:], entry) if len(branches) > 1 else branches[0])


def functions_at_nodes(sampled: SampledPair, functions: Sequence[sp.Expr]) -> Floats:
    """With the axes (node, function)."""
    return sampled.timeline.values(Varying.of(Matrix(functions))).reshape(-1, len(functions))


def resolved_harmonics(sampled: SampledPair) -> list[int]:
    """Those that the grid resolves, the lowest first."""
    assert sampled.grid is not None
    steps = max(min(as_double(x.period) for x in stretches_of(sampled)) / sampled.grid.widths.max(), 1)
    return list(range(int(steps * sampled.grid.stages / _NODES_PER_WAVE) + 1))


def ranked_harmonics(sampled: SampledPair, L: Floats, Y: Floats) -> list[int]:
    """The same, with the weightiest first if the gain L, whose cost to go is Y, is periodic and smooth."""
    harmonics, steps = resolved_harmonics(sampled), sampled.steps
    if not sampled.periodic or sampled.timeline.resets:
        return harmonics
    values = (np.linalg.cholesky(steps.mean(Y)).T @ L).reshape(len(L), -1) * steps.weights[:, None]
    turn = np.exp(2j * np.pi * sampled.timeline.times / steps.length)
    wave, energies = np.ones_like(turn), []
    for _ in harmonics:
        energies.append(np.linalg.norm([wave.real, wave.imag] @ values))
        wave = wave * turn
    return list(map(int, np.argsort(-np.round(energies / np.max(energies), 11), kind="stable")))
