"""A Riccati gain at the nodes as a formula: its steps, one matrix, or the shortest series that will do."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import sympy as sp

from symobs import limits, progress
from symobs.algebra.functions import has_switches
from symobs.algebra.symbols import Matrix, t
from symobs.analysis.gains.gain_series import Fitter
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.design.methods.riccati.cost import Solved
from symobs.errors import LimitError
from symobs.numerics.collocation import needed_parts
from symobs.numerics.doubles import Floats
from symobs.numerics.fourier import combination, wave_formulas
from symobs.systems.varying import Varying

_DIGITS = 12
_FEW_HARMONICS = 4  # a plain series with no more needs no factors
_MOST_FACTORS = 6

Solution = TypeVar("Solution", bound=Solved)
Test = Callable[[SampledPair, Floats], bool]


def resolved(
    sampled: SampledPair,
    solve: Callable[[SampledPair], Solution],
    weights: Callable[[SampledPair], tuple[Floats, Floats]] | None = None,
) -> Solution:
    """The solution on a grid that follows the weights, their Hamiltonian, the gain and its loop."""
    while weights and sampled.grid:
        Q, R = weights(sampled)
        both = np.hstack([Q.reshape(len(Q), -1), R.reshape(len(R), -1)])
        if (parts := needed_parts(sampled.grid, sampled.hamiltonian(Q, R), changing=both)).max() == 1:
            break
        sampled = sampled.split(parts)
    for _ in range(4):
        solved = solve(sampled)
        if sampled.grid is None:
            break
        # An entry that is 0 but for rounding would never look smooth.
        large = np.abs(solved.L).max(axis=0) > 1e-6 * np.abs(solved.L).max()
        parts = needed_parts(sampled.grid, sampled.A - solved.L @ sampled.C, 1.5, changing=solved.L * large)
        if parts.max() == 1:
            break
        sampled = sampled.split(parts)
    return solved


def as_formula(
    solved: Solved,
    solve: Callable[[SampledPair], Solved],
    tol: float,
    is_good: Test,
    R: Varying | None = None,
) -> tuple[Varying, float, str]:
    """(the user's gain, the share of the cost that it gives up, a sentence on its form)."""
    pair = solved.sampled.pair
    if solved.sampled.grid is None:
        values = _denoised(solved.L, axis=(1, 2))
        steps = tuple(Matrix(step.tolist()) for step in _decimals(values, solved.sampled))
        listed = pair.from_observer_form(Varying(steps, pair.is_discrete))
        return Varying.of(_from_step_0(listed.steps, solved.sampled)) if pair.is_discrete else listed, 0.0, ""
    factors = _switching_factors(solved.sampled, R and R.matrix)
    while (found := _shortest(solved, tol, is_good, factors)) is None:
        solved = solve(solved.sampled.split(np.full(len(solved.sampled.grid.widths), 3)))
        assert solved.sampled.grid is not None
    fitter, orders, coefficients, gap = found
    factors = [sp.S.One] if fitter.factors is None else factors
    by_factor = coefficients.reshape(len(factors), len(orders), *coefficients.shape[1:])
    gain = pair.zero_gain().matrix
    for factor, part in zip(factors, by_factor, strict=True):
        series = combination(_decimals(part, solved.sampled), wave_formulas(orders, fitter.period))
        gain += factor * pair.from_observer_form(Varying.of(series)).matrix
    count = len({abs(m) for j, m in enumerate(orders) if m and by_factor[:, j].any()})
    harmonics = f"{count} harmonic{'' if count == 1 else 's'} of the frequency {2 * sp.pi / fitter.period}"
    if fitter.factors is not None:
        return Varying.of(gain), gap, f"The gain switches as the optimal one does, and has {harmonics}."
    return Varying.of(gain), gap, f"The gain has {harmonics}." if count else "The gain is constant."


def _switching_factors(sampled: SampledPair, R: Matrix | None) -> list[sp.Expr]:
    """Independent entries of C^T R^-1 that switch, and 1 for the rest; none if no entry does.

    P has no jumps, so a series times each of these converges quickly where a plain series would not.
    """
    pair = sampled.pair
    rows = (pair.channel.matrix if pair.goal == "observer" else pair.channel.matrix.T).tolist()
    weights = R.diagonal() if R is not None and R.is_diagonal() else [sp.S.One] * len(rows)
    entries = [x / weight for row, weight in zip(rows, weights, strict=True) for x in row if x != 0]
    candidates = [x.as_independent(t, as_Add=False)[1] if has_switches(x) else sp.S.One for x in entries]
    factors: list[sp.Expr] = []
    for candidate in dict.fromkeys(candidates):
        values = _at_nodes(sampled, [*factors, candidate])
        if np.linalg.matrix_rank(values / np.abs(values).max(axis=0).clip(1e-300), 1e-8) > len(factors):
            factors.append(candidate)
    return factors if any(map(has_switches, factors)) and len(factors) <= _MOST_FACTORS else []


def _at_nodes(sampled: SampledPair, functions: list[sp.Expr]) -> Floats:
    return sampled.values(Varying.of(Matrix(functions))).reshape(-1, len(functions))


def _from_step_0(steps: tuple[Matrix, ...], sampled: SampledPair) -> tuple[Matrix, ...]:
    """The steps of an interval in their places, over whole periods, with a zero gain outside it."""
    if sampled.periodic:
        return steps
    start, end = map(int, sampled.span)
    zero = (steps[0] * 0,)
    return zero * start + steps + zero * (-end % int(sampled.pair.period))


def _shortest(
    solved: Solved, tol: float, is_good: Test, factors: list[sp.Expr]
) -> tuple[Fitter, tuple[int, ...], Floats, float] | None:
    """None if the grid resolves too few harmonics."""
    sampled, L = solved.sampled, solved.L
    if not L.any():
        L = L + 1e-300
    Y = solved.prices()
    fitter = Fitter(sampled, L, Y, np.ones(L.shape[1:], bool))
    ranked, most = fitter.ranked_harmonics(), min(limits.HARMONICS, limits.SERIES_TERMS // (2 * L.shape[1]))

    def will_do(values: Floats) -> bool:
        return solved.gap(values) <= 0.9 * tol and is_good(sampled, values)

    def is_enough(count: int) -> bool:
        progress.report(f"Riccati gain: {count} harmonics")
        return will_do(fitter.fit(ranked[:count])[2])

    if factors and not is_enough(_FEW_HARMONICS):
        fitter = replace(fitter, factors=_at_nodes(sampled, factors))
        ranked, most = fitter.ranked_harmonics(), max(1, most // len(factors))
    low, high = 0, 1
    while not is_enough(high):
        if high == most:
            raise LimitError(
                f"The gain needs more than the limit of {most} harmonics to keep its cost within {tol:g}; "
                "raise tol, or smooth the plant."
            )
        if high == len(ranked):
            return None
        low, high = high, min(2 * high, len(ranked), most)
    count = bisect_left(range(high), True, low + 1, key=is_enough)
    orders, coefficients, _ = fitter.fit(ranked[:count])
    # Then single terms go, the cheapest first. Any of them would move the ends of an interval.
    space = fitter.space(orders)
    costs = _denoised(coefficients) ** 2 * space.prices(Y, sampled.loop(L).weights)
    levels = np.unique(np.append(costs, 0))[: 1 if solved.holds_ends else None]
    spoils = bisect_left(
        levels, True, 1, key=lambda level: not will_do(space.at_nodes(coefficients * (costs > level)))
    )
    if not will_do(space.at_nodes(kept := coefficients * (costs > levels[spoils - 1]))):
        kept = coefficients
    return fitter, orders, kept, solved.gap(space.at_nodes(kept))


def _denoised(values: Floats, axis: tuple[int, ...] | None = None) -> Floats:
    return np.where(np.abs(values) > 1e-13 * np.abs(values).max(axis, keepdims=True), values, 0)


def _decimals(values: Floats, sampled: SampledPair) -> Floats:
    """Scaled values as sympy numbers in the user's units."""
    numbers = [
        sp.Float(float(f"{x:.{_DIGITS}e}")) if x else sp.S.Zero for x in (values * sampled.gain_units).flat
    ]
    return np.array(numbers, dtype=object).reshape(values.shape)
