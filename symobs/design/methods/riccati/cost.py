"""What a Riccati gain costs, and how much more another gain does."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed
from symobs.numerics.steps import Steps

LEAST_WEIGHT = 1e-4  # of a state's usual one. No series is within a share of a cost of 0.


@dataclass(frozen=True)
class Solved:
    """A gain at the nodes, and the weights by which its cost is counted: each state's mean variance.

    `S` is the part of the gain that a cross term asks for, and `swept` is P on a horizon.
    """

    sampled: SampledPair
    L: Floats
    Q: Floats
    R: Floats
    S: Floats | float = 0.0
    swept: Floats | None = None

    @cached_property
    def _loop(self) -> Steps:
        return self.sampled.loop(self.L)

    @property
    def _noise(self) -> Floats:
        return np.asarray(self.Q + (self.L - self.S) @ self.R @ transposed(self.L - self.S))

    @cached_property
    def P(self) -> Floats:
        return self._loop.covariance(self._noise) if self.swept is None else self.swept

    def last(self) -> Floats:
        """P after the last discrete step."""
        return np.asarray((self._loop.F @ self.P @ transposed(self._loop.F) + self._noise)[-1:])

    @cached_property
    def _variances(self) -> Floats:
        return np.diagonal(self._loop.mean(self.P))

    @property
    def cost(self) -> float:
        """The mean trace of P, in the user's units."""
        return float(self._variances @ self.sampled.states**2)

    @property
    def _shares(self) -> Floats:
        """The weight of each state, so that each one's variance counts as 1."""
        return np.asarray(1 / self._variances.clip(1e-12 * self._variances.max() + 1e-300))

    def prices(self) -> Floats:
        """What a change of the gain at each node adds to the mean share by which the cost rises."""
        return self._loop.cost_to_go(np.diag(self._shares))

    def gap(self, L: Floats) -> float:
        """The largest share by which another gain raises the cost."""
        loop, change = self.sampled.loop(L), L - self.L
        if self.sampled.periodic and not loop.rate > 0:
            return np.inf
        try:
            excess = loop.covariance(change @ self.R @ transposed(change))
            return self._share_of(excess) if np.isfinite(excess).all() else np.inf
        except np.linalg.LinAlgError:  # the rate is positive only by rounding, so a variance has no bound
            return np.inf

    def _share_of(self, excess: Floats) -> float:
        return float((np.diagonal(self._loop.mean(excess)) * self._shares).max())


class Optimal(Solved):
    """Its cost counts from the worst time and state, which a mean would hide where P spans many sizes."""

    @cached_property
    def _floor(self) -> Floats:
        """What P gains if every state has at least a small weight."""
        own = np.diagonal(self._loop.mean(np.broadcast_to(self.Q, self.P.shape)))
        implied = self._variances * self.sampled.steps.natural_rate
        usual = np.where(own > 0, own, implied.clip(1e-12 * implied.max() + 1e-200))
        return self._loop.covariance(np.diag(LEAST_WEIGHT * usual))

    @cached_property
    def vanishes(self) -> bool:
        """Whether the cost from some time and state is so near 0 that the floor must be added to it."""
        return _largest_share(self._floor, _inverse_root(self.P + self._floor)) > 0.9

    @cached_property
    def _yardstick(self) -> Floats:
        return self.P + self._floor if self.vanishes else self.P

    @cached_property
    def _whitener(self) -> Floats:
        return _inverse_root(self._yardstick)

    def prices(self) -> Floats:
        assert self.sampled.grid is not None
        stages = self.sampled.grid.stages
        # By step, as the inverse of a P that starts from 0 is too steep to integrate.
        root = _inverse_root(self._yardstick.reshape(-1, stages, *self.P.shape[1:]).mean(axis=1))
        Y = self._loop.cost_to_go(np.repeat(transposed(root) @ root, stages, axis=0))
        return np.asarray(Y * np.trace(self.R, axis1=-2, axis2=-1)[..., None, None])

    def _share_of(self, excess: Floats) -> float:
        return _largest_share(excess, self._whitener)


def _inverse_root(P: Floats) -> Floats:
    """W with W P W^T = I at each node, as far as rounding lets P be definite."""
    sizes = np.sqrt(np.abs(np.diagonal(P, axis1=1, axis2=2)).clip(1e-300))[:, None, :]
    with suppress(np.linalg.LinAlgError):
        root = np.linalg.inv(np.linalg.cholesky(P / sizes / transposed(sizes)))
        if np.abs(root).max() < 1e4:
            return np.asarray(root / sizes)
    values, vectors = np.linalg.eigh(P / sizes / transposed(sizes))
    return np.asarray(transposed(vectors) / sizes / np.sqrt(np.abs(values).clip(1e-12))[..., None])


def _largest_share(part: Floats, whitener: Floats) -> float:
    shares = whitener @ part @ transposed(whitener)
    if not np.isfinite(shares).all():
        return np.inf
    bounds = np.linalg.norm(shares, axis=(1, 2))  # so that few nodes need their eigenvalues
    least = np.linalg.eigvalsh(shares[bounds.argmax()]).max()
    return float(np.linalg.eigvalsh(shares[bounds > least]).max(initial=least))
