"""A gain as a sum of given functions times matrices: the fit that costs least, and its rounding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symobs.numerics.decimals import to_powers
from symobs.numerics.doubles import Floats

_RIDGE = 1e-10


@dataclass(frozen=True)
class GainFit:
    """To the gains L at some nodes, where a change dL costs the sum of trace(dL^T Y dL S).

    Gains have the form of an observer's, and coefficients the axes (function, state, output).
    """

    functions: Floats  # (node, function)
    L: Floats
    Y: Floats
    S: Floats

    @cached_property
    def _covariance(self) -> Floats:
        """The inverse of the cost's matrix, by the flattened coefficients."""
        (nodes, count), size = self.functions.shape, self.L[0].size
        pairs = (self.functions[:, :, None] * self.functions[:, None]).reshape(nodes, -1)
        metric = pairs.T @ np.einsum("kij,kab->kiajb", self.Y, self.S).reshape(nodes, -1)
        metric = metric.reshape(count, count, size, size).swapaxes(1, 2).reshape(count * size, -1)
        roots = np.sqrt(np.where(metric.diagonal() > 0, metric.diagonal(), 1))
        units = np.outer(roots, roots)
        return np.asarray(np.linalg.inv(metric / units + _RIDGE * np.eye(len(metric))) / units)

    @cached_property
    def best(self) -> Floats:
        pull = np.tensordot(self.functions, self.Y @ self.L @ self.S, (0, 0))
        return np.reshape(self._covariance @ pull.ravel(), pull.shape)

    def cost(self, coefficients: Floats) -> float:
        change = np.tensordot(self.functions, coefficients, 1) - self.L
        return float(np.sum(change * (self.Y @ change @ self.S)))

    def rounded(self, coefficients: Floats, cost: float) -> Floats:
        """Short decimals, many of them 0, that differ from the coefficients by about that cost.

        They are settled one at a time, and those that are still free make up for each.
        """
        values, covariance = coefficients.flatten(), self._covariance.copy()
        free, spare = list(range(len(values))), cost
        while free:
            prices = values[free] ** 2 / covariance[free, free].clip(1e-300)
            spare -= prices.min()
            place, value = free.pop(int(prices.argmin())), np.zeros(1)
            if spare < 0:
                grain = np.sqrt(12 * cost / len(values) * abs(covariance[place, place]))
                value = to_powers(
                    values[[place]], np.floor(np.log10(min(grain, abs(values[place])) + 1e-300))
                )
            share = covariance[place] / covariance[place, place]
            values[free] += (value - values[place]) * share[free]
            values[place], covariance = value[0], covariance - np.outer(share, covariance[place])
        return values.reshape(coefficients.shape)
