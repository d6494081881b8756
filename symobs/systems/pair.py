"""A plant as a gain sees it, and its two duals. Each method is written for one goal, and serves both.

The adjoint of an observer for (A, C) is state feedback for (-A^T, C^T), with the poles negated.
For a periodic plant, transposing and reversing time swaps the goals and keeps the poles.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

from symobs.algebra.symbols import Matrix, t
from symobs.numerics.doubles import Floats, doubles
from symobs.systems.continuous import System
from symobs.systems.convert import Plant
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.loops import Goal, design_period, port
from symobs.systems.model import plain_system, steps_of, unchecked

Coefficient: TypeAlias = Any  # a Matrix; in discrete time a tuple of them, one for each step
Period: TypeAlias = Any  # a sympy expression or None; in discrete time a number of steps

_OTHER: dict[Goal, Goal] = {"observer": "state_feedback", "state_feedback": "observer"}


@dataclass(frozen=True)
class Pair:
    """`channel` is C for an observer, and B for state feedback. Everything is in plain symbols."""

    goal: Goal
    A: Coefficient
    channel: Coefficient
    period: Period

    @classmethod
    def of(cls, system: Plant, goal: Goal) -> Self:
        plant = plain_system(system)
        channel = port(plant, goal)
        period = plant.period if isinstance(plant, DiscreteSystem) else design_period(plant, channel)
        return cls(goal, plant.A, channel, period)

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.A, tuple)

    @property
    def varies(self) -> bool:
        """Whether a continuous pair holds the time."""
        return not self.is_discrete and bool(self.A.has(t) or self.channel.has(t))

    @property
    def states(self) -> int:
        return int(steps_of(self.A)[0].rows)

    @property
    def channel_count(self) -> int:
        """The number of outputs of an observer, or of inputs for state feedback."""
        first = steps_of(self.channel)[0]
        return int(first.rows if self.goal == "observer" else first.cols)

    @property
    def adjective(self) -> str:
        return "observable" if self.goal == "observer" else "controllable"

    @property
    def matrices(self) -> list[Matrix]:
        return [*steps_of(self.A), *steps_of(self.channel)]

    @cached_property
    def in_doubles(self) -> tuple[Floats, Floats]:
        """The steps of A and of the channel of a discrete pair."""
        return doubles(self.A), doubles(self.channel)

    def plant(self) -> Plant:
        channel = {"C" if self.goal == "observer" else "B": self.channel}
        if self.is_discrete:
            return unchecked(DiscreteSystem, A=self.A, period=self.period, **channel)
        return unchecked(System, A=self.A, period=self.period, **channel)

    def zero_gain(self) -> Coefficient:
        zero = Matrix.zeros(*steps_of(self.channel)[0].T.shape)
        return (zero,) * self.period if self.is_discrete else zero

    def adjoint(self) -> Self:
        return replace(self, goal=_OTHER[self.goal], A=-self.A.T, channel=self.channel.T)

    def as_feedback(self) -> Self:
        """A continuous pair in the form of state feedback."""
        return self if self.goal == "state_feedback" else self.adjoint()

    def as_observer(self) -> Self:
        """The pair in the form of an observer. Time runs backwards if it was one of state feedback."""
        if self.goal == "observer":
            return self
        return replace(
            self, goal="observer", A=reversed_in_time(self.A), channel=reversed_in_time(self.channel)
        )


def backwards(matrix: Matrix) -> Matrix:
    return matrix.xreplace({t: -t})


def reversed_in_time(value: Coefficient) -> Coefficient:
    """M(-t)^T, or the transposed steps in reverse order."""
    return tuple(step.T for step in reversed(value)) if isinstance(value, tuple) else backwards(value).T
