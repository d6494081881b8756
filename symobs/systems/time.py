"""The two kinds of time, and all that differs between them, so that other code need not ask which it has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import lcm
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import sympy as sp

from symobs.algebra.periods import common_period
from symobs.algebra.symbols import advanced_name, k, t
from symobs.algebra.zeros import FUTURE, Span
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.poles import real_and_imaginary
from symobs.reading.spans import as_span

Period: TypeAlias = Any  # a sympy expression; in discrete time a number of steps; None without one


@dataclass(frozen=True)
class Time(ABC):
    """How a system depends on time: not at all, with a `period`, or without one.

    `varies` is False only for a continuous system that is free of t, and for a discrete one of period 1.
    A fit without a period holds only for its `span`.
    """

    period: Period = None
    varies: bool = False
    span: Span = FUTURE

    discrete: ClassVar[bool]
    clock: ClassVar[sp.Symbol]
    word: ClassVar[str]
    stable_pole: ClassVar[int]
    advanced_words: ClassVar[str]  # what s+, s++, ... are

    @property
    def repeats(self) -> bool:
        """Whether the system is periodic or constant, and so has multipliers."""
        return self.period is not None or not self.varies

    def join(self, other: "Time") -> Self:
        """The time of a system that is made of two."""
        if type(other) is not type(self):
            raise ModelError(
                f"A {self.word} system cannot be joined to a {other.word} one; discretize the continuous one."
            )
        periods = list(dict.fromkeys(x.period for x in (self, other) if x.period is not None))
        period = self._common(periods) if periods and self.repeats and other.repeats else None
        span = other.within(None if self.span == FUTURE else self.span, shrinks=True)
        return type(self)(period, self.varies or other.varies, span)

    def within(self, interval: object, *, shrinks: bool = False) -> Span:
        """The interval that a user gives, or else the system's own. One that `shrinks` is cut to fit."""
        span = self.span if interval is None else as_span(interval)
        if self.span == FUTURE:
            return span
        start, end = max(span[0], self.span[0]), min(span[1], self.span[1])
        # An end in doubles may miss that of the samples by rounding.
        if start >= end or not (shrinks or span[1] - span[0] <= (end - start) * (1 + 1e-12)):
            raise self._outside()
        return start, end

    def require(self, times: Floats) -> None:
        """Refuse times outside the span of a fit."""
        start, end = map(float, self.span)
        if self.span != FUTURE and np.any(np.abs(times - times.clip(start, end)) > 1e-9 * (end - start)):
            raise self._outside()

    def _outside(self) -> ModelError:
        return ModelError(
            f"The plant is fitted to samples from {float(self.span[0]):.12g} to {float(self.span[1]):.12g}, "
            "and means nothing at other times; stay within those."
        )

    @abstractmethod
    def _common(self, periods: list[Period]) -> Period: ...

    @property
    @abstractmethod
    def exponent_period(self) -> sp.Expr | None:
        """The T for which poles that differ by 2 pi i / T are one pole; None if there is none."""

    @abstractmethod
    def multiplier(self, pole: sp.Expr) -> sp.Expr:
        """The factor by which the mode of a pole grows in a period, or in a unit of time without one."""

    @abstractmethod
    def excess(self, pole: sp.Expr, decay: sp.Expr = sp.S.Zero) -> sp.Expr:
        """A real expression that is negative just if the mode of the pole decays faster than the rate."""

    @abstractmethod
    def change(self, name: str) -> str:
        """The derivative or the next value of a signal, as text."""

    @abstractmethod
    def change_math(self, name: str) -> str:
        """The same in LaTeX."""

    def advanced_name(self, name: str, order: int) -> str:
        return advanced_name(name, order, self.discrete)


class ContinuousTime(Time):
    """x' = A(t) x. Poles are Floquet exponents."""

    discrete, clock, word, advanced_words = False, t, "continuous", "derivatives"
    stable_pole = -1

    def _common(self, periods: list[Period]) -> Period:
        return common_period(periods)

    @property
    def exponent_period(self) -> sp.Expr | None:
        return self.period

    def multiplier(self, pole: sp.Expr) -> sp.Expr:
        return sp.exp(pole * (self.period or 1))

    def excess(self, pole: sp.Expr, decay: sp.Expr = sp.S.Zero) -> sp.Expr:
        return sp.expand(real_and_imaginary(pole)[0] + decay)

    def change(self, name: str) -> str:
        return f"{name}'"

    def change_math(self, name: str) -> str:
        return rf"\dot{{{name}}}"


class DiscreteTime(Time):
    """x[k+1] = A_k x[k]. Poles are multipliers per period, or per step without one."""

    discrete, clock, word, advanced_words = True, k, "discrete", "later values"
    stable_pole = 0

    def _common(self, periods: list[Period]) -> Period:
        return lcm(*periods)

    @property
    def exponent_period(self) -> None:
        return None

    def multiplier(self, pole: sp.Expr) -> sp.Expr:
        return pole

    def excess(self, pole: sp.Expr, decay: sp.Expr = sp.S.Zero) -> sp.Expr:
        real, imaginary = real_and_imaginary(pole)
        return real**2 + imaginary**2 - sp.exp(-2 * decay * (self.period or 1))

    def change(self, name: str) -> str:
        return f"{name}[k+1]"

    def change_math(self, name: str) -> str:
        return f"{name}[k+1]"


def steps_time(period: int | None) -> DiscreteTime:
    """Discrete time that repeats after so many steps, or never."""
    return DiscreteTime(period, period != 1)
