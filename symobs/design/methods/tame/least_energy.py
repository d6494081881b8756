"""Minimise J = mean trace P, where P' = F P + P F^T + Q + L L^T and F = A - L C, subject to the poles.

Without the poles, the step to the gain that is best for the present P is Newton's method on the Riccati
equation. Here that step is split, in the metric of J, into a part that keeps the characteristic polynomial
and a part that walks it towards the wanted one. A trust region keeps both where their models hold.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from symobs.analysis.gains.characteristic import Characteristic
from symobs.analysis.gains.modal import characteristic_of
from symobs.analysis.gains.spaces import Space
from symobs.design.methods.restore_poles import PoleEquations, PoleTarget, StuckError
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed
from symobs.numerics.steps import Steps

_FIRST_RADIUS = 0.3  # of a step, as a share of the root of J
_LEAST_RADIUS = 1e-5
_FEWEST_STEPS = 80
_GOOD_ENOUGH = 2e-3  # the share of J that a further step would save


@dataclass
class Quest:
    """The poles to reach, Q = noise^2 I, and the work: counted, so that every machine finds the same gain."""

    target: PoleTarget
    noise: float
    total: float
    spent: float = 0.0

    @property
    def is_half_spent(self) -> bool:
        return self.spent > self.total / 2

    def spend(self, work: float) -> None:
        """A search whose every step costs a large part of the whole is given up at once."""
        self.spent += work
        if self.spent > self.total or work * _FEWEST_STEPS > self.total:
            raise StuckError("at the limit of its work")


@dataclass(frozen=True)
class Point:
    """A gain of a space, at the nodes. Its energy is that of the loop damped by `damping`, and so finite."""

    space: Space
    quest: Quest
    L: Floats
    damping: float = 0.0
    known: Characteristic | None = None

    @cached_property
    def characteristic(self) -> Characteristic:
        if self.known:
            return self.known
        found = characteristic_of(self.space.sampled.loop(self.L))
        self.quest.spend(found.work + self.L.shape[0] * self.L.shape[1] ** 2 / 20 + 300)
        return found

    @cached_property
    def loop(self) -> Steps:
        loop = self.characteristic.loop
        return loop.damped(self.damping) if self.damping else loop

    @cached_property
    def P(self) -> Floats:
        if not self.loop.rate > 0:
            raise LinAlgError("the loop does not decay")
        return self.loop.covariance(
            self.quest.noise**2 * np.eye(self.L.shape[1]) + self.L @ transposed(self.L)
        )

    @cached_property
    def Y(self) -> Floats:
        return self.loop.cost_to_go(np.eye(self.L.shape[1]))

    @cached_property
    def J(self) -> float:
        return float(np.trace(self.loop.mean(self.P)))

    def at(self, L: Floats) -> "Point":
        return Point(self.space, self.quest, L, self.damping)

    def damped_enough(self) -> "Point":
        damping = max(0.0, self.quest.noise / 3 - self.characteristic.loop.rate)
        return replace(self, damping=damping, known=self.characteristic) if damping != self.damping else self


class _Quadratic:
    """J and the coordinates of the polynomial near a point, to second and to first order."""

    def __init__(self, point: Point, gaps_only: bool) -> None:
        self.point, sampled, weights = point, point.space.sampled, point.loop.weights
        self.equations = PoleEquations(
            point.characteristic, point.quest.target, sampled.C, gaps_only=gaps_only
        )
        best, S = sampled.best_gain(
            point.P * point.loop.discount(2 * point.damping), np.eye(point.L.shape[2])
        )
        downhill = point.Y @ (best - point.L) @ S
        gradients = np.concatenate([self.equations.G, downhill[None]])
        steps = point.space.solver(point.Y, S)(gradients)
        weighted = gradients * weights[:, None, None]
        products = weighted.reshape(len(steps), -1) @ steps.reshape(len(steps), -1).T
        self._directions, self._gram = steps[:-1], products[:-1, :-1]
        # J falls by 2 pull^T dx when the coordinates change by dx along the shortest way.
        self.pull = np.linalg.solve(self._gram, products[:-1, -1])
        self.along = steps[-1] - np.tensordot(self.pull, self._directions, 1)
        self.saving = max(0.0, float(products[-1, -1] - self.pull @ products[:-1, -1]))
        self.miss = self.equations.miss
        if not np.isfinite([self.saving, *self.miss, *self.pull]).all():
            raise LinAlgError("the gradients are not finite")

    def across(self, change: Floats) -> Floats:
        """The shortest step that changes the coordinates by that much."""
        return np.tensordot(np.linalg.solve(self._gram, change), self._directions, 1)

    def length(self, change: Floats) -> float:
        """Of that step."""
        return float(np.sqrt(abs(change @ np.linalg.solve(self._gram, change))))


def descend(point: Point, steps: int, *, gaps_only: bool = False) -> Point:
    """A gain near the wanted polynomial, and near the least J there. `gaps_only` leaves angles free."""
    return _walk(point, steps, gaps_only, None)


def approach(point: Point, tolerance: float, steps: int = 40) -> Point:
    """The nearest gain with the wanted polynomial, to that share of the root of J."""
    return _walk(point, steps, False, tolerance)


def _walk(point: Point, steps: int, gaps_only: bool, tolerance: float | None) -> Point:
    radius, model = _FIRST_RADIUS, None
    for _ in range(steps):
        if model is None:
            point = point.damped_enough()
            model = _Quadratic(point, gaps_only)
        size = np.sqrt(point.J)
        reach, distance = radius * size, model.length(model.miss)
        if tolerance is not None and distance < tolerance * size:
            return point
        is_near = distance < 0.3 * min(reach, 0.03 * size)
        if tolerance is None and is_near and (model.saving < _GOOD_ENOUGH * point.J or radius < 0.003):
            return point
        if radius < _LEAST_RADIUS and reach < 1e-3 * distance:
            raise StuckError("where the poles no longer follow the gain")
        share_across = min(1.0, reach / (distance + 1e-300))
        share_along = 0.0 if tolerance else min(1.0, reach / (np.sqrt(model.saving) + 1e-300))
        change = share_across * model.miss
        trial = point.at(point.L + share_along * model.along + model.across(change))
        length = np.hypot(share_along * np.sqrt(model.saving), share_across * distance)
        misfit = _misfit(model, trial, change, share_along, length)
        radius = min(radius, length / size) * np.clip(0.6 / (misfit + 1e-9), 0.25, 2)
        if misfit < 1:
            point, model = trial, None
    if tolerance is not None:
        raise StuckError("short of the poles")
    return point


def _misfit(model: _Quadratic, trial: Point, change: Floats, share_along: float, length: float) -> float:
    """How far the trial is from what the model foretold; 1 is the most that is accepted."""
    try:
        surprise = model.miss - model.equations.miss_of(trial.characteristic) - change
        gained = share_along * (2 - share_along) * model.saving
        paid = model.length(change) ** 2 - 2 * model.pull @ change
        excess = trial.J + 2 * model.pull @ surprise - (model.point.J - gained + paid)
        misfits = [
            model.length(surprise) / (0.5 * length),
            excess / (0.8 * (gained + abs(paid)) + 1e-4 * trial.J),
        ]
    except LinAlgError:
        return np.inf
    return float(max(misfits)) if np.isfinite(misfits).all() and trial.J > 0 else np.inf
