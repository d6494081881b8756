"""The tame gain: of those with the poles, one of nearly the least error energy, as a short series.

The search starts from Riccati gains and is free at every node of a grid. Its result is then cut to the
fewest harmonics that keep the energy, rounded, and refined until the poles hold to the digits asked.
The harmonic gain is the same search among series of a fixed length.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np
import sympy as sp
from numpy.linalg import LinAlgError

from symobs import progress
from symobs.analysis.gains.gain_series import Series, ranked_harmonics
from symobs.analysis.gains.riccati_gains import shifted_gain
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.analysis.gains.spaces import Space
from symobs.analysis.timeline import Fineness
from symobs.design.methods.accuracy import gain_steps, multiplicity, proven_to_digits
from symobs.design.methods.method import Result, Task
from symobs.design.methods.reference_gain import exponents_of, yardstick
from symobs.design.methods.restore_poles import (
    PoleEquations,
    PoleTarget,
    RefinedGain,
    StuckError,
    pivots,
    restore_poles,
)
from symobs.design.methods.tame.least_energy import Point, Quest, approach, descend
from symobs.design.methods.tame.separated import separated_gain
from symobs.display import listed
from symobs.errors import DesignError
from symobs.numerics.decimals import to_powers
from symobs.numerics.doubles import Floats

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
_KEPT_DIGITS = (2, 3, 4, 6, 9)  # below the first digit of the largest scaled coefficient
_ROUNDING_COST = 1.02  # the factor by which rounding may raise the energy
_MANY_STATES = 13
_HARMONIC_PLAN = (2, 4, 8, None)  # the last is free at every node, and is then cut to a series


def tame(
    task: Task,
    *,
    harmonics: int | None = None,
    pattern: Floats | None = None,
    constant: bool = False,
    work: float = WORK,
) -> Result:
    """`pattern` is False where the gain must be 0. `constant` asks for one gain at all times."""
    search = _TameSearch(task, pattern, 0 if constant else harmonics, work)
    if result := search.result("tame"):
        return result
    freedom = (
        "allow the gain more freedom, or " if pattern is not None or search.harmonics is not None else ""
    )
    raise DesignError(
        cause=f"No tame gain was found, as the search stopped {', and '.join(search.stops)}",
        remedy=f"{freedom}choose poles nearer to the plant's own, or ask only for a rate with decay=",
    )


def harmonic(task: Task, *, harmonics: int | None = None) -> Result:
    """A gain with all harmonics up to the given one, or with the first number of them that will do."""
    tried = []
    for count in _HARMONIC_PLAN if harmonics is None else [harmonics]:
        search = _TameSearch(task, None, count, 2 * WORK)
        if result := search.result("harmonic"):
            return result
        tried.append(f"{'any' if count is None else count} harmonics stopped {' and '.join(search.stops)}")
    raise DesignError(
        cause=f"No harmonic gain was found ({', '.join(tried)})",
        remedy="choose poles nearer to the plant's own, give more harmonics=, or ask only for decay=",
    )


def _work_factor(task: Task) -> float:
    """Each step costs more for many states, and no other method serves them if the plant varies."""
    return max(1, task.states / 10) ** 3 if task.time.varies and task.channel_count > 1 else 1


class _TameSearch:
    def __init__(self, task: Task, pattern: Floats | None, harmonics: int | None, work: float) -> None:
        self.task, self.harmonics, self.yardstick = task, harmonics, yardstick(task)
        self.allowed = np.ones((task.states, task.channel_count), bool) if pattern is None else pattern
        self.quest = Quest(PoleTarget.of(task), self.yardstick.finite_rate, work * _work_factor(task))
        self.stops: list[str] = []

    def result(self, method: str) -> Result | None:
        """The gain, under the name of a method; or None, with the reasons in `stops`."""
        with np.errstate(all="ignore"):
            for point in chain(self._separated(), self.candidates()):
                try:
                    is_free = point.space.sampled.grid and point.space.basis is None
                    refined = _rounded(self.task, _fewest_harmonics(point) if is_free else point)
                    return proven_to_digits(self.task, partial(_result, method, self.task, refined))
                except (StuckError, LinAlgError) as error:
                    self.stopped(error)
        return None

    def stopped(self, error: Exception) -> None:
        place = str(error) if isinstance(error, StuckError) else "where the poles no longer follow the gain"
        if place not in self.stops:
            self.stops.append(place)

    def _separated(self) -> Iterator[Point]:
        """For many states, a series near the gain whose modes lie well apart."""
        task, poles = self.task, exponents_of(self.task)
        is_free = self.allowed.all() and self.harmonics is None and not task.fixed and task.channel_count > 1
        if not (is_free and task.varies and task.states >= _MANY_STATES) or task.is_discrete:
            return
        if multiplicity(task.poles) > 1 or not np.array_equal(np.sort(poles), np.sort(poles.conj())):
            return
        try:
            space = self._space(2)
            free = Point(space, self.quest, separated_gain(space.sampled, poles)).damped_enough()
            point = _fewest_harmonics(free, descends=False)
        except (StuckError, LinAlgError) as error:
            self.stopped(error)
        else:
            yield point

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
                if reference is None or point.loop.transient() <= _NEAR_REFERENCE * reference.transient:
                    yield point
                else:
                    waiting.append(point)
            if self.quest.is_half_spent or len(waiting) == 2:
                break
        yield from sorted(waiting, key=lambda point: point.J)

    def _space(self, finer: int) -> Space:
        fastest = np.abs(exponents_of(self.task).real.clip(-1e300)).max()
        steps = finer * max(32, 3 * (self.harmonics or 0))
        sampled = SampledPair.of(self.task, self.task.span, Fineness(steps, 2 / finer), rate=2 * fastest)
        sampled = sampled.in_units_of(self.yardstick.sampled)
        if self.harmonics is None or len(sampled.A) == 1:
            return Space(sampled, self.allowed)
        if sampled.grid is None:
            return Space(sampled, self.allowed, np.ones((len(sampled.A), 1)))
        return Series.of(sampled, range(self.harmonics + 1), self.allowed)

    def _from(self, number: int, noise: float, shift: float, disorder: float) -> Point:
        space, rate = self._space(1 if number < 2 else 2), self.quest.noise
        sampled = space.sampled
        # The shift must stop short of every fixed mode.
        limit = -exponents_of(self.task, fixed_only=True).real.max(initial=-np.inf) - 0.2 * rate
        L = shifted_gain(sampled, noise * rate, min(shift * rate, limit))
        # A symmetric plant has a symmetric Riccati gain, at which equal multipliers cannot be parted.
        size = max(np.abs(L).mean(), 0.1 * rate)
        L = space.nearest(L + disorder * size * _disorder(sampled, L.shape, number))
        point = Point(space, self.quest, L)
        with suppress(StuckError):
            point = descend(point, 40, gaps_only=True)
        return approach(descend(point, 120), 1e-4, 80)


def _fewest_harmonics(free: Point, *, descends: bool = True) -> Point:
    """The shortest series that is nearly as good as a gain that is free at every node."""
    sampled, transient, found = free.space.sampled, free.loop.transient(), []
    ranked = ranked_harmonics(sampled, free.L, free.Y)
    for count in (count for count in _COUNTS if count <= len(ranked)):
        progress.report(f"Tame gain: {count} harmonics")
        series = Series.of(sampled, ranked[:count], free.space.allowed)
        L = series.at_nodes(series.fitted(free.L, free.Y))
        lost = np.trace(free.loop.mean((L - free.L).swapaxes(1, 2) @ free.Y @ (L - free.L)))
        if lost > (2 if descends else 0.1) * (_SERIES_COST - 1) * free.J and count < len(ranked) / 2:
            continue
        with suppress(StuckError, LinAlgError):
            point = approach(descend(Point(series, free.quest, L, free.damping), 25 * descends), 1e-4, 25)
            found.append((max(point.J / free.J, point.loop.transient() / transient), point))
            if found[-1][0] <= _SERIES_COST * (1 + 0.1 * (len(found) - 1)):
                break
    if not found:
        raise StuckError("when the gain was cut to a series")
    return min(found, key=lambda item: item[0])[1]


def _rounded(task: Task, point: Point) -> RefinedGain:
    """The gain with all but one coefficient for each pole rounded to a few digits."""
    space, quest, units = point.space, point.quest, point.space.sampled.gain_units
    scaled = space.coefficients_of(point.L)
    if isinstance(space, Series):  # on a grid that gives its poles to about the precision of doubles
        fineness = Fineness(max(16, 3 * max(space.orders)), 1.5, stages=8)
        finer = SampledPair.of(task, task.span, fineness, gain=space.gain(scaled * units))
        space = Series.of(finer.in_units_of(space.sampled), space.harmonics, space.allowed)
    point = approach(Point(space, quest, space.at_nodes(scaled)), 1e-7)
    scaled = space.coefficients_of(point.L)
    # Each column is measured by what its coefficient costs.
    worth = (space.allowed / np.sqrt(space.prices(point.Y))).ravel()
    free = pivots(PoleEquations(point.characteristic, quest.target, space.sampled.C).jacobian(space) * worth)
    powers = np.floor(np.log10(units * max(np.abs(scaled).max(), 1e-3 * quest.noise)))
    for kept in _KEPT_DIGITS:
        start, size = to_powers(scaled * units, powers - kept), float(np.linalg.norm(scaled)) + quest.noise
        found = restore_poles(space, quest.target, start, free, size)
        if found and point.at(space.at_nodes(found[0] / units)).J <= _ROUNDING_COST * point.J:
            return RefinedGain(space, *found, free, quest.noise)
    raise StuckError("when its coefficients were rounded")


def _disorder(sampled: SampledPair, shape: tuple[int, ...], seed: int) -> Floats:
    """Random numbers of about the size 1. On a grid, each step's are the same at all its nodes."""
    stages = sampled.grid.stages if sampled.grid else 1
    values = np.random.default_rng(seed).standard_normal((shape[0] // stages, *shape[1:]))
    return np.repeat(values, stages, axis=0)


def _result(method: str, task: Task, refined: RefinedGain, digits: int) -> Result:
    gain, space, notes = refined.gain(digits), refined.space, []
    if isinstance(space, Series) and any(space.harmonics):
        frequencies = [j * 2 * sp.pi / task.period for j in space.harmonics if j]
        noun = "frequency" if len(frequencies) == 1 else "frequencies"
        notes.append(f"The gain holds the {noun} {listed(frequencies)}.")
    return Result(method, gain, task.poles + task.fixed, gain_steps(gain), notes=tuple(notes))
