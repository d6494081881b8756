"""Minimise J = mean trace P, where P' = F P + P F^T + Q + L L^T and F = A - L C, subject to the poles.

Without the poles, the step to the gain that is best for the present P is Newton's method on the Riccati
equation. Here that step is split, in the metric of J, into a part that keeps the characteristic polynomial
and a part that walks it towards the wanted one. A trust region keeps both where their models hold.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import acb, arb_mat
from numpy.linalg import LinAlgError

from symobs.algebra.balls import enclose
from symobs.analysis.gains.characteristic import Characteristic, Chart, Polynomial
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.analysis.gains.spaces import Space
from symobs.design.methods.method import Task
from symobs.design.methods.reference_gain import exponents_of
from symobs.design.methods.refinement import StuckError
from symobs.numerics.doubles import Floats
from symobs.numerics.flow import Flow
from symobs.numerics.products import transposed
from symobs.precision import precision

_FIRST_RADIUS = 0.3  # of a step, as a share of the root of J
_LEAST_RADIUS = 1e-5
_FEWEST_STEPS = 80
_GOOD_ENOUGH = 2e-3  # the share of J that a further step would save


@dataclass
class Budget:
    """Work that is left, counted and not timed, so that every machine finds the same gain."""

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


def wanted_polynomial(task: Task) -> Polynomial:
    """Of the monodromy, or of the loop itself if it is constant. At flint's precision."""
    roots = [acb(enclose(pole)) for pole in task.poles + task.fixed]
    if task.varies:
        roots = [(root * enclose(task.period)).exp() for root in roots]
    return Polynomial.with_roots(roots)


@dataclass(frozen=True)
class Goal:
    """The polynomial to reach, the coefficients that a gain can set, and Q = noise^2 I."""

    polynomial: Polynomial
    rows: list[int]
    noise: float
    budget: Budget

    @classmethod
    def of(cls, task: Task, noise: float, budget: Budget) -> "Goal":
        exponents = exponents_of(task)
        sizes = exponents.real if task.varies or task.is_discrete else np.abs(exponents)
        # c_k is led by the product of the k largest roots, so it is the one to set the k-th.
        order = np.argsort(-sizes, kind="stable")
        rows = [k for k, place in enumerate(order, 1) if place < len(task.poles)]
        with precision(200 + 20 * task.states):
            return cls(wanted_polynomial(task), rows, noise, budget)


@dataclass(frozen=True)
class Point:
    """A gain at the nodes. Its energy is that of the loop damped by `damping`, and so always finite."""

    sampled: SampledPair
    goal: Goal
    L: Floats
    damping: float = 0.0
    known: Characteristic | None = None

    @cached_property
    def characteristic(self) -> Characteristic:
        if self.known:
            return self.known
        found = Characteristic(self.sampled.loop(self.L))
        self.goal.budget.spend(found.work + self.L.shape[0] * self.L.shape[1] ** 2 / 20 + 300)
        return found

    @cached_property
    def flow(self) -> Flow:
        flow = self.characteristic.flow
        return flow.damped(self.damping) if self.damping else flow

    @cached_property
    def P(self) -> Floats:
        if not self.flow.rate > 0:
            raise LinAlgError("the loop does not decay")
        return self.flow.covariance(
            self.goal.noise**2 * np.eye(self.L.shape[1]) + self.L @ transposed(self.L)
        )

    @cached_property
    def Y(self) -> Floats:
        return self.flow.cost_to_go(np.eye(self.L.shape[1]))

    @cached_property
    def J(self) -> float:
        return float(np.trace(self.flow.mean(self.P)))

    def at(self, L: Floats) -> "Point":
        return Point(self.sampled, self.goal, L, self.damping)

    def damped_enough(self) -> "Point":
        damping = max(0.0, self.goal.noise / 3 - self.characteristic.flow.rate)
        return replace(self, damping=damping, known=self.characteristic) if damping != self.damping else self


class Model:
    """J and the coordinates of the polynomial near a point, to second and to first order."""

    def __init__(self, point: Point, space: Space, *, gaps_only: bool = False) -> None:
        self.point, characteristic = point, point.characteristic
        weights = point.flow.weights
        with precision(characteristic.bits):
            self.chart = Chart(
                characteristic.polynomial, point.goal.polynomial, point.goal.rows, gaps_only=gaps_only
            )
        if not self.chart.rows:
            raise StuckError("with nothing to set")
        self.G, self.W = characteristic.gradients(self.chart, point.sampled.C)
        discount = np.exp(-2 * point.damping) if point.sampled.pair.is_discrete else 1.0
        best, S = point.sampled.best_gain(point.P * discount, np.eye(point.L.shape[2]))
        downhill = point.Y @ (best - point.L) @ S
        gradients = np.concatenate([self.G, downhill[None]])
        steps = space.solver(point.Y, S, weights)(gradients)
        products = (gradients * weights[:, None, None]).reshape(len(steps), -1) @ steps.reshape(
            len(steps), -1
        ).T
        self._directions, self._gram = steps[:-1], products[:-1, :-1]
        # J falls by 2 pull^T dx when the coordinates change by dx along the shortest way.
        self.pull = np.linalg.solve(self._gram, products[:-1, -1])
        self.along = steps[-1] - np.tensordot(self.pull, self._directions, 1)
        self.saving = max(0.0, float(products[-1, -1] - self.pull @ products[:-1, -1]))
        self.miss = self.miss_of(point)
        if not np.isfinite([self.saving, *self.miss, *self.pull]).all():
            raise LinAlgError("the gradients are not finite")

    def miss_of(self, point: Point) -> Floats:
        with precision(max(point.characteristic.bits, self.point.characteristic.bits)):
            return self.whitened(self.chart.miss(point.characteristic.polynomial))

    def whitened(self, miss: arb_mat) -> Floats:
        return np.array([float(x) for x in (self.W * miss).entries()])

    def sensitivity(self, slopes: arb_mat, values: arb_mat) -> float:
        """How much the coordinates can change with a relative change of the values with these slopes."""
        size = self.point.goal.noise + max(abs(float(x)) for x in values.entries())
        return size * max(abs(float(x)) for x in self.W.solve(slopes, algorithm="approx").entries())

    def across(self, change: Floats) -> Floats:
        """The shortest step that changes the coordinates by that much."""
        return np.tensordot(np.linalg.solve(self._gram, change), self._directions, 1)

    def length(self, change: Floats) -> float:
        """Of that step."""
        return float(np.sqrt(abs(change @ np.linalg.solve(self._gram, change))))


def descend(point: Point, space: Space, steps: int, *, gaps_only: bool = False) -> Point:
    """A gain near the wanted polynomial, and near the least J there. `gaps_only` leaves angles free."""
    return _walk(point, space, steps, gaps_only, None)


def restore(point: Point, space: Space, tolerance: float, steps: int = 40) -> Point:
    """The nearest gain with the wanted polynomial, to that share of the root of J."""
    return _walk(point, space, steps, False, tolerance)


def _walk(point: Point, space: Space, steps: int, gaps_only: bool, tolerance: float | None) -> Point:
    radius, model = _FIRST_RADIUS, None
    for _ in range(steps):
        if model is None:
            point = point.damped_enough()
            model = Model(point, space, gaps_only=gaps_only)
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


def _misfit(model: Model, trial: Point, change: Floats, share_along: float, length: float) -> float:
    """How far the trial is from what the model foretold; 1 is the most that is accepted."""
    try:
        surprise = model.miss - model.miss_of(trial) - change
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
