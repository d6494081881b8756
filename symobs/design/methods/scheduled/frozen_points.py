"""The plant with its signals held still, and the Riccati gain that it has there.

An angle is not held if it must turn: it then runs at a steady speed, and the frozen plant is periodic.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import lcm

import numpy as np
import sympy as sp
from numpy.linalg import LinAlgError
from sympy.core.function import AppliedUndef

from symobs import progress
from symobs.algebra.constants import substituted
from symobs.algebra.zeros import FUTURE
from symobs.analysis.gains.quality import Measured, Yardstick
from symobs.design.methods.method import Task
from symobs.design.methods.riccati.weights import over_common_period, sampled_weight
from symobs.design.methods.scheduled.gain_fit import GainFit
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.products import transposed
from symobs.proof.extensions.signals.region import Domain, quantities
from symobs.proof.search.grids import rounded_to
from symobs.systems.linear import Linear
from symobs.systems.loops import time_of
from symobs.systems.time import ContinuousTime, steps_time
from symobs.systems.varying import Varying

Weights = tuple[Varying, Varying]

_MOST_POINTS = 48
_MOST_TURNING = 9  # points, where each is a periodic plant
_LONGEST_TURN = 120  # steps
_FROZEN_TIMES = (0, 1, 2, 3, 5, 8, 13, 40)


@dataclass(frozen=True)
class Freezing:
    """A value for each parameter, signal and rate, and perhaps for the clock.

    The angle `turning` runs at the speed that its rate has.
    """

    values: Mapping[sp.Expr, sp.Expr]
    turning: sp.Expr | None

    def __call__(self, matrix: Varying, clock: sp.Symbol) -> Varying:
        speed = self.values[sp.Derivative(self.turning, clock)] if self.turning else 1
        # A discrete turn takes a whole number of steps.
        count = (
            int(np.clip(round(2 * np.pi / abs(speed)), 2, _LONGEST_TURN))
            if self.turning and matrix.discrete
            else 1
        )

        def value(quantity: sp.Expr, step: int) -> sp.Expr:
            if not isinstance(quantity, AppliedUndef):
                return self.values.get(quantity, quantity if quantity == clock else sp.S.Zero)
            if quantity.func(clock) != self.turning:
                return self.values[quantity.func(clock)]
            turn = sp.sign(speed) * sp.Rational(710, 113) / count
            return turn * (step + quantity.args[0] - clock) if matrix.discrete else speed * clock

        held, steps = quantities(matrix.formulas), enumerate(matrix.over(lcm(matrix.count, count)).steps)
        return Varying((substituted(x, {q: value(q, j) for q in held}) for j, x in steps), matrix.discrete)

    def task(self, task: Task) -> Task:
        A, channel = (self(matrix, task.time.clock) for matrix in (task.A, task.channel))
        time = time_of(Linear.plant(steps_time(None) if A.discrete else ContinuousTime(), A), A, channel)
        frozen = replace(task, A=A, channel=channel, time=replace(time, period=None))
        return frozen.with_period(time.period)


def freezings(task: Task, weights: Sequence[Varying], domain: Domain) -> list[Freezing]:
    """Points that cover the ranges, with their corners among them."""
    clock, formulas = domain.clock, sp.Tuple(*task.formulas, *(y for x in weights for y in x.formulas))
    held = {x.func(clock) if isinstance(x, AppliedUndef) else x for x in quantities(formulas)}
    angles = sorted(held - domain.ranges.keys() - {clock}, key=str)
    rates = {x: domain.ranges.get(sp.Derivative(x, clock), (0, 0)) for x in angles if clock not in held}
    turning = next((x for x, (low, high) in rates.items() if low * high > 0), None)
    held |= {sp.Derivative(turning, clock)} if turning else set()
    ranged = sorted((x for x in held & domain.ranges.keys() if len(set(domain.ranges[x])) > 1), key=str)
    most = _MOST_TURNING if turning or clock in held else _MOST_POINTS // 2
    count = int(np.clip(most ** (1 / max(1, len(ranged))), 3, 5 if most == _MOST_TURNING else 9))
    axes = {x: [low] for x, (low, _) in domain.ranges.items() if x in held}
    axes |= {x: _spread(*domain.ranges[x], count) for x in ranged}
    axes |= {x: [sp.Rational(7 * j + 1, 9) for j in range(8)] for x in angles if x != turning}
    if clock in held and not Freezing({x: v[-1] for x, v in axes.items()}, None).task(task).time.repeats:
        axes[clock] = list(map(sp.Integer, _FROZEN_TIMES))
    if np.prod([len(axis) for axis in axes.values()], dtype=float) <= _MOST_POINTS:
        points: Iterator[Sequence[sp.Expr]] = product(*axes.values())
    else:
        random = np.random.default_rng(0)
        columns = (random.permutation(np.resize(np.array(x, object), _MOST_POINTS)) for x in axes.values())
        points = zip(*columns, strict=True)
    return [Freezing(dict(zip(axes, point, strict=True)), turning) for point in points]


def _spread(low: sp.Expr, high: sp.Expr, count: int) -> list[sp.Expr]:
    width = as_double(high - low)
    return [
        low,
        *(rounded_to(as_double(low) + width * j / (count - 1), width / 100) for j in range(1, count - 1)),
        high,
    ]


@dataclass(frozen=True)
class FrozenPoint:
    """The Riccati gain of one frozen plant, and the weights by which a loop's cost is counted there.

    The cost is that of the loop sped up by `shift`, so that it has no bound unless the loop has that rate.
    """

    freezing: Freezing
    reference: Measured
    Q: Floats
    R: Floats
    shift: float

    @cached_property
    def _optimal(self) -> Floats:
        return self._covariance(self.reference)

    def _covariance(self, gain: Measured) -> Floats:
        return gain.loop.damped(-self.shift).covariance(self.Q + gain.L @ self.R @ transposed(gain.L))

    def functions(self, row: Varying) -> Floats:
        """With the axes (node, function)."""
        sampled = self.reference.sampled
        return sampled.timeline.values(self.freezing(row, sampled.pair.time.clock)).reshape(-1, row.columns)

    def metric(self) -> tuple[Floats, Floats, Floats]:
        """(L, Y, S) of a `GainFit` in the user's units. Its cost is the mean rise of a variance."""
        sampled, loop = self.reference.sampled, self.reference.loop.damped(-self.shift)
        variances = loop.mean(self._optimal).diagonal()
        Y = loop.cost_to_go(np.diag(1 / variances.clip(1e-12 * variances.max() + 1e-300) / len(variances)))
        Y = Y * loop.weights[:, None, None] / np.outer(sampled.states, sampled.states)
        S = sampled.best_gain(self._optimal, self.R)[1] * np.outer(sampled.outputs, sampled.outputs)
        return self.reference.L * sampled.gain_units, Y, S

    def against(self, row: Varying, coefficients: Floats) -> tuple[float, float, float]:
        """(a gain's transient and cost, each over the Riccati gain's; its scaled peak)."""
        sampled = self.reference.sampled
        gain = Measured(sampled, np.tensordot(self.functions(row), coefficients, 1) / sampled.gain_units)
        if not gain.loop.rate > self.shift:
            return np.inf, np.inf, np.inf
        own, optimal = (
            gain.loop.mean(P).diagonal() @ sampled.states**2 for P in (self._covariance(gain), self._optimal)
        )
        return (
            gain.transient / self.reference.transient,
            float(own / optimal) if optimal else 1.0,
            gain.scaled_peak,
        )


def frozen_points(
    task: Task, weights: Weights | None, points: list[Freezing], aim: float
) -> list[FrozenPoint]:
    """Those that have a Riccati gain: of the weights, or else of a rate from the task's up to `aim`."""
    found, scale = [], None if task.scale is None else np.array(task.scale)
    for place, freezing in enumerate(points):
        progress.report("Freezing the signals", place / len(points))
        frozen = freezing.task(task)
        with suppress(LinAlgError):
            if weights:
                Q, R = (freezing(weight, task.time.clock) for weight in weights)
                frozen, rate = over_common_period(frozen, Q, R), 0.0
                for _ in range(2):  # the units follow the rate of the loop
                    sampled = Yardstick(frozen, FUTURE, rate, scale).sampled
                    costs = sampled_weight(sampled, Q, "Q"), sampled_weight(sampled, R, "R")
                    reference = Measured(sampled, sampled.riccati_gain(*costs))
                    rate = reference.loop.rate
                found += [FrozenPoint(freezing, reference, *costs, 0.0)] if reference.loop.is_stable else []
                continue
            rate = as_double(task.decay)
            # A fixed mode may lie between the two rates.
            references = (Yardstick(frozen, FUTURE, x, scale).reference for x in (aim, 1.02 * rate))
            if best := next(filter(None, references), None):
                n, p = best.sampled.gain_units.shape
                found.append(FrozenPoint(freezing, best, rate**2 * np.eye(n), np.eye(p), rate / 2))
    return found


def fit_to(points: Sequence[FrozenPoint], row: Varying) -> GainFit:
    """Of the functions in the row, to the Riccati gains. Its cost is the mean over the points."""
    L, Y, S = map(np.concatenate, zip(*(point.metric() for point in points), strict=True))
    return GainFit(np.concatenate([point.functions(row) for point in points]), L, Y / len(points), S)
