"""The tame gain: of those with the poles, one of nearly the least error energy, as a short series.

The search starts from Riccati gains and is free at every node of a grid. Its result is then cut to the
fewest harmonics that keep the energy, rounded, and refined until the poles hold to the digits asked.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import sympy as sp
from numpy.linalg import LinAlgError

from symobs import progress
from symobs.analysis.gains.gain_series import Fitter, series_space
from symobs.analysis.gains.riccati_gains import shifted_gain
from symobs.analysis.gains.sampled_pair import Fineness, SampledPair
from symobs.analysis.gains.spaces import Space
from symobs.design.methods.accuracy import gain_steps, proven_to_digits
from symobs.design.methods.method import Result, Task
from symobs.design.methods.reference_gain import exponents_of, yardstick
from symobs.design.methods.refinement import StuckError
from symobs.design.methods.tame.least_energy import Budget, Goal, Point, descend, restore
from symobs.design.methods.tame.tame_digits import Digits, Shape
from symobs.errors import DesignError
from symobs.numerics.doubles import Floats
from symobs.numerics.fourier import FourierSeries, orders_of

WORK = 2.5e6  # a few seconds

# (the noise of the Riccati gain to start from, its shift, the share of disorder added), in units of the rate
_STARTS = (
    (1, 0, 0.03),
    (1, 1, 0.03),
    (3, 0, 0.3),
    (0.1, 0.9, 0.3),
    (1, 0.5, 1),
    (10, 0, 1),
    (0.3, 0, 1),
    (1, 0, 3),
)
_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 32, 48)  # of harmonics
_SERIES_COST = 1.2  # the factor by which cutting the series may raise the energy, or the transient
_NEAR_REFERENCE = 1.5  # a transient within this factor of the Riccati gain's ends the search


def tame(
    task: Task,
    *,
    harmonics: int | None = None,
    pattern: Floats | None = None,
    constant: bool = False,
    work: float = WORK,
) -> Result:
    """`pattern` is False where the gain must be 0. `constant` asks for one gain at all times."""
    allowed = np.ones((task.states, task.channel_count), bool) if pattern is None else pattern
    search = _Search(task, allowed, 0 if constant else harmonics, Budget(work))
    with np.errstate(all="ignore"):
        for point in search.candidates():
            try:
                shape, point = search.shortened(point)
                return proven_to_digits(task, partial(_result, task, Digits(task, shape, point)))
            except (StuckError, LinAlgError) as error:
                search.stopped(error)
    raise DesignError(
        f"No tame gain was found, as the search stopped {', and '.join(search.stops)}; "
        + ("allow the gain more freedom, or " if pattern is not None or search.harmonics is not None else "")
        + "choose poles nearer to the plant's own, or ask only for a rate with decay=."
    )


class _Search:
    def __init__(self, task: Task, allowed: Floats, harmonics: int | None, budget: Budget) -> None:
        self.task = task
        self.allowed = allowed
        self.harmonics = harmonics
        self.yardstick = yardstick(task)
        self.goal = Goal.of(task, self.yardstick.finite_rate, budget)
        self.stops: list[str] = []

    def stopped(self, error: Exception) -> None:
        place = str(error) if isinstance(error, StuckError) else "where the poles no longer follow the gain"
        if place not in self.stops:
            self.stops.append(place)

    def candidates(self) -> Iterator[Point]:
        """Gains with the poles: each at once if it is near the Riccati gain's, and the others best first."""
        reference, waiting = self.yardstick.reference, []
        for number, start in enumerate(_STARTS):
            progress.report(f"Tame gain: start {number + 1}")
            try:
                point = self._from(number, *start)
            except (StuckError, LinAlgError) as error:
                self.stopped(error)
            else:
                if reference is None or point.flow.transient() <= _NEAR_REFERENCE * reference.transient:
                    yield point
                else:
                    waiting.append(point)
            if self.goal.budget.is_half_spent or len(waiting) == 2:
                break
        yield from sorted(waiting, key=lambda point: point.J)

    def _sampled(self, finer: int) -> SampledPair:
        fastest = np.abs(exponents_of(self.task).real.clip(-1e300)).max()
        steps = finer * max(32, 3 * (self.harmonics or 0))
        sampled = SampledPair.of(self.task, self.task.span, Fineness(steps, 2 / finer), rate=2 * fastest)
        return sampled.in_units(self.yardstick.sampled.states, self.yardstick.sampled.outputs)

    def _space(self, sampled: SampledPair) -> Space:
        if self.harmonics is None or sampled.is_constant:
            return Space(self.allowed)
        if sampled.grid is None:
            return Space(self.allowed, np.ones((len(sampled.A), 1)))
        return series_space(sampled, orders_of(range(self.harmonics + 1)), self.task.period, self.allowed)

    def _from(self, number: int, noise: float, shift: float, disorder: float) -> Point:
        sampled, goal = self._sampled(1 if number < 2 else 2), self.goal
        space = self._space(sampled)
        # The shift must stop short of every fixed mode.
        limit = -exponents_of(self.task, fixed_only=True).real.max(initial=-np.inf) - 0.2 * goal.noise
        L = shifted_gain(sampled, noise * goal.noise, min(shift * goal.noise, limit))
        # A symmetric plant has a symmetric Riccati gain, at which equal multipliers cannot be parted.
        size = max(np.abs(L).mean(), 0.1 * goal.noise)
        point = Point(sampled, goal, space.nearest(L + disorder * size * _disorder(sampled, L.shape, number)))
        with suppress(StuckError):
            point = descend(point, space, 40, gaps_only=True)
        return restore(descend(point, space, 120), space, 1e-4, 80)

    def shortened(self, free: Point) -> tuple[Shape, Point]:
        """The gain as a series, and its point."""
        sampled, grid = free.sampled, free.sampled.grid
        if grid is None:
            count = 1 if self.harmonics is not None else len(free.L)
            return Shape(self.allowed, None, free.L[:count]), free
        if self.harmonics is None:
            orders, point = self._fewest_harmonics(free)
        else:
            orders, point = orders_of(range(self.harmonics + 1)), free
        series = FourierSeries.fit(grid.times, point.L, grid.length, orders)
        return Shape(self.allowed, orders, series.coefficients * self.allowed), Point(
            sampled, self.goal, point.L
        )

    def _fewest_harmonics(self, free: Point) -> tuple[tuple[int, ...], Point]:
        fitter = Fitter(free.sampled, free.L, free.Y, self.allowed)
        ranked, transient, found = fitter.ranked_harmonics(), free.flow.transient(), []
        for count in (count for count in _COUNTS if count <= len(ranked)):
            progress.report(f"Tame gain: {count} harmonics")
            orders, _, L = fitter.fit(ranked[:count])
            lost = np.trace(free.flow.mean((L - free.L).swapaxes(1, 2) @ free.Y @ (L - free.L)))
            if lost > 2 * (_SERIES_COST - 1) * free.J and count < len(ranked) / 2:
                continue
            with suppress(StuckError, LinAlgError):
                space = fitter.space(orders)
                point = restore(descend(free.at(L), space, 25), space, 1e-4, 25)
                cost = max(point.J / free.J, point.flow.transient() / transient)
                found.append((cost, orders, point))
                if cost <= _SERIES_COST * (1 + 0.1 * (len(found) - 1)):
                    break
        if not found:
            raise StuckError("when the gain was cut to a series")
        return min(found, key=lambda item: item[0])[1:]


def _disorder(sampled: SampledPair, shape: tuple[int, ...], seed: int) -> Floats:
    """Random numbers of about the size 1. On a grid, each step's are the same at all its nodes."""
    stages = sampled.grid.stages if sampled.grid else 1
    values = np.random.default_rng(seed).standard_normal((shape[0] // stages, *shape[1:]))
    return np.repeat(values, stages, axis=0)


def _result(task: Task, digits: Digits, working: int) -> Result:
    gain = digits.gain(working)
    notes = []
    if harmonics := sorted({abs(m) for m in digits.shape.orders or ()} - {0}):
        frequency = sp.S(2 * sp.pi / task.period)
        notes.append(
            f"The gain has the harmonics {', '.join(map(str, harmonics))} of the frequency {frequency}."
        )
    return Result("tame", gain, task.poles + task.fixed, gain_steps(gain), notes=tuple(notes))
