"""A plant as a gain sees it, and its two duals. Each method is written for one goal, and serves both.

The adjoint of an observer for (A, C) is state feedback for (-A^T, C^T), with the poles negated.
For a periodic plant, transposing and reversing time swaps the goals and keeps the poles.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import sympy as sp

from symobs.algebra.symbols import Matrix, t
from symobs.systems.linear import Linear, Reset
from symobs.systems.loops import Goal, channel_of, closed_loop, time_of
from symobs.systems.resets import resets_over
from symobs.systems.time import Period, Time
from symobs.systems.varying import Varying

OTHER_GOAL: dict[Goal, Goal] = {"observer": "state_feedback", "state_feedback": "observer"}


@dataclass(frozen=True)
class Pair:
    """`channel` is C for an observer, and B for state feedback. Everything is in plain symbols."""

    goal: Goal
    A: Varying
    channel: Varying
    time: Time
    resets: tuple[Reset, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, plant: Linear, goal: Goal) -> Self:
        channel = channel_of(plant, goal)
        return cls(goal, plant.A, channel, time_of(plant, plant.A, channel), resets=plant.resets)

    @property
    def period(self) -> Period:
        return self.time.period

    def with_period(self, period: Period) -> Self:
        """The pair with a multiple of its period, or with a first one."""
        if period == self.period:
            return self
        plant = self.plant.changed(
            time=replace(self.time, period=period), resets=resets_over(self.plant, period)
        )
        return replace(
            self, A=plant.A, channel=channel_of(plant, self.goal), time=plant.time, resets=plant.resets
        )

    @property
    def is_discrete(self) -> bool:
        return self.time.discrete

    @property
    def varies(self) -> bool:
        """Whether the formulas hold the clock, or there are resets."""
        return self.A.holds_clock or self.channel.holds_clock or bool(self.resets)

    @property
    def states(self) -> int:
        return self.A.rows

    @property
    def channel_count(self) -> int:
        """The number of outputs of an observer, or of inputs for state feedback."""
        return self.channel.rows if self.goal == "observer" else self.channel.columns

    @property
    def adjective(self) -> str:
        return "observable" if self.goal == "observer" else "controllable"

    @property
    def matrices(self) -> list[Matrix]:
        return [*self.A.steps, *self.channel.steps]

    @property
    def formulas(self) -> sp.Tuple:
        """The entries that are not plain numbers."""
        return self.plant.formulas

    @cached_property
    def plant(self) -> Linear:
        channel = {"C" if self.goal == "observer" else "B": self.channel}
        return Linear.plant(self.time, self.A, **channel, resets=self.resets)

    def loop(self, gain: Varying) -> Linear:
        return closed_loop(self.plant, self.goal, gain)

    def zero_gain(self) -> Varying:
        return self.A.zeros(self.channel.columns, self.channel.rows).over(self.A.count)

    def adjoint(self) -> Self:
        return replace(self, goal=OTHER_GOAL[self.goal], A=-self.A.T, channel=self.channel.T)

    def as_feedback(self) -> Self:
        """A continuous pair in the form of state feedback."""
        return self if self.goal == "state_feedback" else self.adjoint()

    def as_observer(self) -> Self:
        """The pair in the form of an observer. Time runs backwards if it was one of state feedback."""
        if self.goal == "observer":
            return self
        resets = tuple(Reset(self.period - x.time or self.period, x.J.T) for x in reversed(self.resets))
        if self.resets and self.resets[-1].time == self.period:
            resets = resets[1:] + resets[:1]
        return replace(self, goal="observer", A=self.A.dual, channel=self.channel.dual, resets=resets)

    def from_observer_form(self, gain: Varying) -> Varying:
        """The pair's own gain, from that of `as_observer()`."""
        return gain if self.goal == "observer" else gain.dual


def backwards(matrix: Matrix) -> Matrix:
    return matrix.xreplace({t: -t})
