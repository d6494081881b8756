"""The Riccati equation of a task and its weights, in the form of a Kalman filter's.

A cross term N is removed by S = N R^-1: the gain is S plus that for A - S C and Q - S N^T.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.linalg import LinAlgError

from symobs.analysis.arguments import as_moments
from symobs.analysis.gains.riccati_gains import balanced, polished
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.analysis.timeline import Fineness
from symobs.design.methods.method import Task
from symobs.design.methods.riccati.cost import Optimal
from symobs.design.methods.riccati.existence import no_solution, obstacle
from symobs.design.methods.riccati.gain_formula import between_nodes, resolved
from symobs.design.methods.riccati.weights import sampled_weight, without_cross_term
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.products import transposed
from symobs.systems.varying import Varying

FINENESS = Fineness(24, 1.0, stages=6)
_FLOOR = 1e-6  # a share of noise with which the equation is regular, and its grid can be found
_SLOW = 1e-9  # of the plant's rate; doubles cannot tell a slower loop from one that does not decay
_SHORTEST = 1e-11  # of the times, for a step that doubles can still resolve


@dataclass(frozen=True)
class Equation:
    """On a horizon, P starts from `first`, which is Qf for state feedback, or else from 0."""

    task: Task
    Q: Varying
    R: Varying
    N: Varying | None = None
    first: Varying | None = None

    @property
    def weights(self) -> list[Varying]:
        return [self.Q, self.R, *filter(None, [self.N])]

    @cached_property
    def obstacle(self) -> str | None:
        return obstacle(self.task, None if self.N else self.Q)

    def _weights_on(self, pair: SampledPair) -> tuple[Floats, Floats]:
        return sampled_weight(pair, self.Q, "Q"), sampled_weight(pair, self.R, "R")

    def _start(self, pair: SampledPair) -> Floats:
        name = "P0" if self.task.goal == "observer" else "Qf"
        return sampled_weight(pair, self.first, name)[0] if self.first else np.zeros(pair.A.shape[1:])

    def solved(self) -> Optimal:
        """On a grid that follows the solution."""
        pair = SampledPair.of(self.task, self.task.span, FINENESS, beside=self.weights)
        pair = balanced(pair, *self._weights_on(pair))
        if pair.grid and pair.periodic:
            Q, R = self._weights_on(pair)
            if self.N or np.linalg.eigvalsh(Q - _FLOOR * _noise_floor(pair, Q, R)).min() < 0:
                pair = resolved(pair, partial(self.solve, floor=_FLOOR), self._weights_on).sampled
        elif pair.grid and self.first:  # P falls like 1/t from a large start, so the first steps are graded
            grid, widths = pair.grid, pair.grid.widths[0] / 2.0 ** np.arange(1, 40)
            grid = grid.cut_at(grid.low[0] + widths[widths > _SHORTEST * np.abs(grid.edges).max()])
            pair = pair.on(pair.pair, replace(pair.timeline, grid=grid)).in_units_of(pair)
        return resolved(pair, self.solve, self._weights_on)

    def solve(self, pair: SampledPair, floor: float = 0.0) -> Optimal:
        Q, R = self._weights_on(pair)
        Q, S = without_cross_term(pair, Q, R, self.N) if self.N else (Q, 0.0)
        plain = replace(pair, steps=pair.loop(np.asarray(S))) if self.N else pair
        if not pair.periodic:
            P = plain.steps.riccati(transposed(pair.C) @ np.linalg.solve(R, pair.C), Q, self._start(pair))
            return Optimal(pair, plain.best_gain(P, R)[0] + S, Q, R, S, P)
        if (L := self._stabilising(plain, Q + floor * _noise_floor(plain, Q, R), R)) is None:
            raise no_solution(self.task, self.obstacle)
        return Optimal(pair, L + S, Q, R, S)

    def _stabilising(self, pair: SampledPair, Q: Floats, R: Floats) -> Floats | None:
        """The optimal gain, or None if none was found that makes the loop stable."""
        for extra in (0, _FLOOR, 1):
            with suppress(LinAlgError):
                L = pair.riccati_gain(Q + extra * _noise_floor(pair, Q, R), R)
                if extra or pair.grid is None:
                    L = polished(pair, L, Q, R)
                rate = pair.loop(L).rate
                if rate > _SLOW * pair.steps.natural_rate or (rate > 0 and not (pair.grid or self.obstacle)):
                    return L
        return None

    @cached_property
    def _fine(self) -> Optimal:
        with np.errstate(all="ignore"):
            solved = self.solved()
            return self.solve(solved.sampled.split(4)) if solved.sampled.grid else solved

    def __call__(self, times: object) -> Floats:
        """The user's P at these times. That of state feedback is the cost from there on."""
        moments, fine = as_moments(times, discrete=self.task.is_discrete), self._fine
        pair, P, (start, end) = fine.sampled, fine.P, map(as_double, fine.sampled.timeline.ends)
        slack = 1e-9 * (end - start)
        if not pair.periodic and np.any((moments < start - slack) | (moments > end + slack)):
            raise ModelError(f"The Riccati equation is solved from {start:g} to {end:g}; stay within that.")
        if pair.grid:
            P = between_nodes(pair, P, moments.ravel() % end if pair.periodic else moments.ravel())
        elif self.task.is_discrete:
            P = P if pair.periodic else np.concatenate([P, fine.last()])
            places = moments - start if self.task.goal == "observer" else end - moments
            P = P[places.ravel().astype(int) % len(P)]
        else:
            P = P[np.zeros(moments.size, int)]
        P = (P + transposed(P)) / 2 * np.outer(pair.states, pair.states)
        return np.reshape(P, moments.shape + P.shape[1:])


def _noise_floor(pair: SampledPair, Q: Floats, R: Floats) -> Floats:
    """Noise on every state keeps the doubling away from a solution that does not stabilise."""
    size = max(np.trace(Q.mean(axis=0)), pair.steps.natural_rate**2 * np.linalg.eigvalsh(R).min())
    return np.diag(np.full(Q.shape[1], size))
