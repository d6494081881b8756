"""A Riccati gain at the nodes as a formula: its steps, one matrix, a short series, or polynomials."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np
import sympy as sp
from numpy.polynomial.legendre import legvander

from symobs import limits, progress
from symobs.algebra.functions import has_switches
from symobs.algebra.pieces import smooth_pieces
from symobs.algebra.symbols import Matrix, t
from symobs.analysis.gains.gain_series import (
    MANY_STATES,
    Series,
    functions_at_nodes,
    ranked_harmonics,
    resolved_harmonics,
    stretches_of,
)
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.analysis.gains.spaces import Space
from symobs.analysis.timeline import Timeline
from symobs.design.methods.riccati.cost import Solved
from symobs.errors import LimitError
from symobs.numerics.collocation import collocation, needed_parts
from symobs.numerics.decimals import to_digits, to_powers
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.polynomial_pieces import PolynomialPieces
from symobs.numerics.products import transposed
from symobs.systems.varying import Varying

_DIGITS = 13
_FEW_HARMONICS = 4  # a plain series with no more needs no factors
_MOST_FACTORS = 6
_FINEST = 1e-10  # share of a gain, to which its values at the nodes are known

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
        if (parts := needed_parts(sampled.grid, sampled.hamiltonian(Q, R), [Q, R])).max() == 1:
            break
        sampled = sampled.split(parts)
    for _ in range(4):
        solved = solve(sampled)
        if sampled.grid is None:
            break
        # An entry that is 0 but for rounding would never look smooth.
        large = np.abs(solved.L).max(axis=0) > 1e-6 * np.abs(solved.L).max()
        parts = needed_parts(sampled.grid, sampled.A - solved.L @ sampled.C, [solved.L * large], 1.5)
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
    sampled, units = solved.sampled, solved.sampled.gain_units
    if sampled.grid is None:
        steps = to_digits(_denoised(solved.L, axis=(1, 2)) * units, _DIGITS)
        return Space(sampled, np.ones(units.shape, bool)).gain(steps), 0.0, ""
    factors = _switching_factors(sampled, R)
    while (found := _shortest(solved, tol, is_good, factors)) is None:
        solved = solve(solved.sampled.split(3))
    series, coefficients, gap = found
    is_used = np.count_nonzero(coefficients.reshape(-1, len(series.orders), units.size), axis=(0, 2))
    count = len({abs(m) for m, used in zip(series.orders, is_used, strict=True) if m and used})
    return series.gain(to_digits(coefficients * units, _DIGITS)), gap, _form(series, count)


def in_pieces(solved: Solved, tol: float, weights: list[Varying]) -> tuple[Varying, float, str]:
    """As `as_formula`, for a continuous horizon.

    Each entry is followed to a share of its size at each time, as it may span many sizes near a hard end.
    """
    sampled, timeline = solved.sampled, solved.sampled.timeline
    assert sampled.grid is not None
    L = solved.L * (np.abs(solved.L).max(axis=0) > 1e-13 * np.abs(solved.L).max()) * sampled.gain_units
    L = transposed(L) if timeline.backwards else L
    switching = [x for matrix in (sampled.pair.channel, *weights) for x in matrix.sources if has_switches(x)]
    starts = [piece.start for piece in smooth_pieces(Matrix(switching), *timeline.ends)]
    exact = {as_double(x): x for x in (*starts, *timeline.ends, *(reset.time for reset in timeline.resets))}
    edges = np.unique(timeline.moments(sampled.grid.edges))
    short = to_powers(
        edges[1:-1], np.floor(np.log10(np.minimum(np.diff(edges)[1:], np.diff(edges)[:-1]) / 2))
    )
    cuts = np.union1d(short[~np.isin(edges[1:-1], list(exact))], list(exact))
    pieces = PolynomialPieces(lambda at: between_nodes(sampled, L, at).reshape(len(at), -1), cuts, exact)
    even = np.abs(between_nodes(sampled, L, np.linspace(cuts[0], cuts[-1], 200))).reshape(200, -1)
    usual = np.array([np.median(x[x > 0]) if x.any() else 0 for x in even.T])
    sizes, share = np.maximum(np.abs(pieces.values), usual / 10), max(min(tol, 1) ** 0.5 / 30, _FINEST)
    while share >= _FINEST and (entries := pieces.formulas(share * sizes, _clock(timeline))) is not None:
        gain = Varying.of(Matrix(*L.shape[1:], entries))
        if (gap := solved.gap(sampled.scaled_gain(gain))) <= tol:
            count = max(len(x.args) if isinstance(x, sp.Piecewise) else 1 for x in entries)
            return gain, gap, f"The gain is a polynomial{f' in {count} pieces' * (count > 1)}."
        share *= np.clip((tol / gap) ** 0.5 / 2, 1e-3, 0.3)
    raise LimitError(
        f"Within the limit of {limits.FITTED_PIECES} pieces, doubles find no gain that keeps its cost "
        f"within {tol:g}; raise tol, or shorten the interval."
    )


def _clock(timeline: Timeline) -> sp.Expr:
    """The time of a span. A loop with resets must have a period, so then it repeats far enough outside."""
    if not timeline.plant.resets:
        return t
    (start, end), period = timeline.span, timeline.plant.period
    before = period * (math.floor(as_double(start / period)) - 1)
    return before + sp.Mod(t - before, period * (math.floor(as_double((end - before) / period)) + 2))


def between_nodes(sampled: SampledPair, values: Floats, moments: Floats) -> Floats:
    """Values at the nodes, interpolated to the plant's times within one period or the span."""
    grid, times = sampled.grid, sampled.timeline.moments(moments)
    assert grid is not None
    steps = np.flatnonzero(grid.widths)
    places = steps[
        np.searchsorted(grid.low[steps[1:]], times, "left" if sampled.timeline.backwards else "right")
    ]
    to_series = np.linalg.inv(legvander(2 * collocation(grid.stages)[0] - 1, grid.stages - 1))
    shares = legvander(2 * (times - grid.low[places]) / grid.widths[places] - 1, grid.stages - 1) @ to_series
    return np.asarray(
        np.einsum("ks,ksij->kij", shares, values.reshape(-1, grid.stages, *values.shape[1:])[places])
    )


def _form(series: Series, count: int) -> str:
    harmonics = f"{count} harmonic{'' if count == 1 else 's'}"
    if series.sampled.timeline.resets:
        return f"The gain jumps at the resets, and has {harmonics} from each to the next."
    harmonics += f" of the frequency {2 * sp.pi / stretches_of(series.sampled)[0].period}"
    if any(map(has_switches, series.factors)):
        return f"The gain switches as the optimal one does, and has {harmonics}."
    return f"The gain has {harmonics}." if count else "The gain is constant."


def _switching_factors(sampled: SampledPair, R: Varying | None) -> list[sp.Expr]:
    """Independent entries of C^T R^-1 that switch, and 1 for the rest; none if no entry does.

    P has no jumps, so a series times each of these converges quickly where a plain series would not.
    """
    pair = sampled.pair
    if not any(map(has_switches, (*pair.channel.formulas, *(R.formulas if R else ())))):
        return []
    rows = (pair.channel.matrix if pair.goal == "observer" else pair.channel.matrix.T).tolist()
    weights = R.matrix.diagonal() if R and R.matrix.is_diagonal() else [sp.S.One] * len(rows)
    entries = [x / weight for row, weight in zip(rows, weights, strict=True) for x in row if x != 0]
    candidates = [x.as_independent(t, as_Add=False)[1] if has_switches(x) else sp.S.One for x in entries]
    factors: list[sp.Expr] = []
    for candidate in dict.fromkeys(candidates):
        values = functions_at_nodes(sampled, [*factors, candidate])
        if np.linalg.matrix_rank(values / np.abs(values).max(axis=0).clip(1e-300), 1e-8) > len(factors):
            factors.append(candidate)
    return factors if any(map(has_switches, factors)) and len(factors) <= _MOST_FACTORS else []


def _shortest(
    solved: Solved, tol: float, is_good: Test, factors: list[sp.Expr]
) -> tuple[Series, Floats, float] | None:
    """(a series, its coefficients, the share of the cost given up); None if the grid is too coarse."""
    sampled, L, Y = solved.sampled, solved.L if solved.L.any() else solved.L + 1e-300, solved.prices()
    ranked, times = ranked_harmonics(sampled, L, Y), [sp.S.One]

    def will_do(series: Series, coefficients: Floats) -> bool:
        values = series.at_nodes(coefficients)
        return solved.gap(values) <= 0.9 * tol and is_good(sampled, values)

    @cache
    def fit(count: int) -> tuple[Series, Floats]:
        progress.report(f"Riccati gain: {count} harmonics")
        series = Series.of(sampled, ranked[:count], factors=times)
        return series, series.fitted(L, Y)

    if factors and not will_do(*fit(_FEW_HARMONICS)):
        ranked, times = resolved_harmonics(sampled), factors
        fit.cache_clear()
    terms = 2 * L.shape[1] * len(times) * len(stretches_of(sampled))
    low, high, most = 0, 1, max(1, min(limits.HARMONICS // len(times), limits.SERIES_TERMS // terms))
    while not will_do(*fit(high)):
        if high == most:
            raise LimitError(
                f"The gain needs more than the limit of {most} harmonics to keep its cost within {tol:g}; "
                "raise tol, or smooth the plant."
            )
        if high == len(ranked):
            return None
        low, high = high, min(2 * high, len(ranked), most)
    series, coefficients = fit(
        bisect_left(range(high), True, low + 1, key=lambda count: will_do(*fit(count)))
    )
    if L.shape[1] >= MANY_STATES:  # nobody reads such a formula, and each trial is dear
        return series, coefficients, solved.gap(series.at_nodes(coefficients))
    # Then single terms go, the cheapest first.
    costs = _denoised(coefficients) ** 2 * series.prices(Y)
    levels = np.unique(np.append(costs, 0))
    spoils = bisect_left(
        levels, True, 1, key=lambda level: not will_do(series, coefficients * (costs > level))
    )
    if not will_do(series, kept := coefficients * (costs > levels[spoils - 1])):
        kept = coefficients
    return series, kept, solved.gap(series.at_nodes(kept))


def _denoised(values: Floats, axis: tuple[int, ...] | None = None) -> Floats:
    return np.where(np.abs(values) > 1e-13 * np.abs(values).max(axis, keepdims=True), values, 0)
