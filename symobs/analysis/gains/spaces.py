"""The gains among which a search may choose, each with the metric of the error's energy.

A change dL costs the mean of trace(dL^T Y dL S), where Y is the loop's cost to go and S the covariance of the
innovation. `solver` inverts that metric: it takes gradients to steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symobs.algebra.symbols import Matrix
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed
from symobs.systems.varying import Decimals, Varying

_RIDGE = 1e-13  # on an interval the waves are all but dependent

Solver = Callable[[Floats], Floats]  # on arrays of gains, [gain, node, state, output]


@dataclass(frozen=True)
class Space:
    """Gains that are free at every node, or with `basis`[node, function], combinations of those functions.

    `allowed`[state, output] is False where the gain must be 0.
    """

    sampled: SampledPair
    allowed: Floats
    basis: Floats | None = None

    def gain(self, coefficients: Floats) -> Varying:
        """The user's gain, from coefficients in the user's units: doubles, or sympy numbers.

        A discrete gain for an interval is listed from step 0 over whole periods, and is 0 outside it.
        """
        pair, (start, end) = self.sampled.pair, self.sampled.timeline.ends
        if pair.goal != "observer":
            coefficients = transposed(coefficients[::-1])
        if not self.sampled.periodic:
            coefficients = np.pad(
                coefficients, ((int(start), int(-end % (pair.period or 1))), (0, 0), (0, 0))
            )
        if coefficients.dtype != object:
            return Decimals(coefficients, pair.is_discrete, computed=True)
        return Varying(map(Matrix, coefficients.tolist()), pair.is_discrete).over(len(self.sampled.A))

    @property
    def _weights(self) -> Floats:
        return self.sampled.steps.weights

    def at_nodes(self, coefficients: Floats) -> Floats:
        return coefficients if self.basis is None else np.tensordot(self.basis, coefficients, 1)

    def coefficients_of(self, L: Floats) -> Floats:
        """Of the nearest gain of this space, by least squares."""
        if self.basis is not None:
            L = np.linalg.lstsq(self.basis, L.reshape(len(L), -1), rcond=None)[0].reshape(-1, *L.shape[1:])
        return np.asarray(L * self.allowed)

    def nearest(self, L: Floats) -> Floats:
        return self.at_nodes(self.coefficients_of(L))

    def by_coefficient(self, gradients: Floats) -> Floats:
        """Gradients [gain, node, state, output] as derivatives [gain, coefficient, state, output]."""
        weighted = gradients * self._weights[:, None, None]
        return weighted if self.basis is None else np.tensordot(self.basis, weighted, (0, 1)).swapaxes(0, 1)

    def prices(self, Y: Floats) -> Floats:
        """What a unit of each coefficient costs by itself."""
        by_node = np.diagonal(Y, axis1=1, axis2=2) * self._weights[:, None]
        prices = by_node if self.basis is None else self.basis.T**2 @ by_node
        return np.repeat(prices[..., None], self.allowed.shape[1], axis=2)

    def solver(self, Y: Floats, S: Floats) -> Solver:
        if self.basis is not None:
            # One number stands in for S, which is the identity in continuous time.
            basis, solve = self.basis, self.coefficient_solver(Y * np.linalg.eigvalsh(S)[:, -1:, None])
            return lambda gradients: np.tensordot(basis, solve(gradients), (1, 1)).swapaxes(0, 1)
        if self.allowed.all():
            left, right = np.linalg.inv(Y), np.linalg.inv(S)
            return lambda gradients: left @ gradients @ right
        rows, columns = np.nonzero(self.allowed)
        inverse = np.linalg.inv(Y[:, rows[:, None], rows] * S[:, columns[:, None], columns])

        def solve_allowed(gradients: Floats) -> Floats:
            steps = np.zeros_like(gradients)
            steps[..., rows, columns] = (inverse @ gradients[..., rows, columns, None])[..., 0]
            return steps

        return solve_allowed

    def coefficient_solver(self, Y: Floats) -> Solver:
        """As `solver` for S = I, but to the coefficients [gain, function, state, output] of the steps."""
        assert self.basis is not None
        (nodes, count), n = self.basis.shape, Y.shape[1]
        weighted = self.basis * self._weights[:, None]
        metric = weighted.T @ (self.basis[:, :, None] * Y.reshape(nodes, 1, -1)).reshape(nodes, -1)
        metric = metric.reshape(count, count, n, n).swapaxes(1, 2).reshape(count * n, -1)
        metric *= 1 + _RIDGE * np.eye(len(metric))
        patterns, pattern_of = np.unique(self.allowed.T, axis=0, return_inverse=True)

        def solve(gradients: Floats) -> Floats:
            right = (
                np.tensordot(weighted, gradients, (0, 1))
                .swapaxes(1, 2)
                .reshape(count * n, len(gradients), -1)
            )
            steps = np.zeros_like(right)
            for number, pattern in enumerate(patterns):
                free = np.flatnonzero(np.tile(pattern, count))
                places = np.ix_(free, np.arange(len(gradients)), np.flatnonzero(pattern_of.ravel() == number))
                if len(free):
                    part = right[places]
                    solved = np.linalg.solve(metric[np.ix_(free, free)], part.reshape(len(free), -1))
                    steps[places] = solved.reshape(part.shape)
            return steps.reshape(count, n, len(gradients), -1).transpose(2, 0, 1, 3)

        return solve
