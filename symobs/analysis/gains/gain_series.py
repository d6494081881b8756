"""A gain at the nodes of a grid as a short trigonometric series."""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.analysis.gains.spaces import Space
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.fourier import orders_of, waves

_NODES_PER_WAVE = 5
_STRETCH = sp.Rational(3, 2)  # a series on an interval has a longer period, in which its two ends can meet


@dataclass(frozen=True)
class Fitter:
    """Fits that cost the loop the least, by its cost to go Y.

    With `factors`[node, factor], the gain is the sum of one series times each.
    """

    sampled: SampledPair
    L: Floats
    Y: Floats
    allowed: Floats
    factors: Floats | None = None

    @property
    def period(self) -> sp.Expr:
        start, end = self.sampled.span
        return self.sampled.pair.period if self.sampled.periodic else _STRETCH * (end - start)

    def ranked_harmonics(self) -> list[int]:
        """Those that the grid resolves, the weightiest first; on an interval or with factors, the lowest."""
        grid = self.sampled.grid
        assert grid is not None
        harmonics = np.arange(
            int(as_double(self.period) / grid.widths.max() * grid.stages / _NODES_PER_WAVE) + 1
        )
        if not grid.periodic or self.factors is not None:
            return list(map(int, harmonics))
        root = np.linalg.cholesky(np.tensordot(grid.weights, self.Y, 1))
        values = (root.T @ self.L).reshape(len(self.L), -1) * grid.weights[:, None]
        turn = np.exp(2j * np.pi * grid.times / grid.length)
        wave, energies = np.ones_like(turn), []
        for _ in harmonics:
            energies.append(np.linalg.norm(wave @ values))
            wave = wave * turn
        return list(map(int, np.argsort(-np.round(energies / np.max(energies), 11), kind="stable")))

    def space(self, orders: tuple[int, ...]) -> Space:
        space = series_space(self.sampled, orders, self.period, self.allowed)
        if self.factors is None:
            return space
        return replace(space, basis=np.hstack([factor[:, None] * space.basis for factor in self.factors.T]))

    def fit(self, harmonics: list[int]) -> tuple[tuple[int, ...], Floats, Floats]:
        """(the orders, their coefficients, the series at the nodes)."""
        assert self.sampled.grid is not None
        orders = orders_of(harmonics)
        space = self.space(orders)
        coefficients = space.coefficient_solver(self.Y, self.sampled.grid.weights)((self.Y @ self.L)[None])[0]
        return orders, coefficients, space.at_nodes(coefficients)


def series_space(sampled: SampledPair, orders: tuple[int, ...], period: sp.Expr, allowed: Floats) -> Space:
    assert sampled.grid is not None
    return Space(allowed, waves(orders, 2 * np.pi * sampled.grid.times / as_double(period)))
