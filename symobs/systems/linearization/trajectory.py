"""A model with a trajectory through it, and the times at which the two are compared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from flint import arb

from symobs.algebra.balls import enclose, enclose_all, rational
from symobs.algebra.periods import evident_period
from symobs.algebra.symbols import Matrix, sample_values, t, unknowns

Point = dict[sp.Expr, arb]

BITS = 600
_SAMPLES = 61


@dataclass(frozen=True)
class Motion:
    """x' = rate(x, u, t) with x = path(t) and u = drive(t), in plain symbols. Balls need `BITS` bits."""

    rate: Matrix
    states: tuple[sp.Symbol, ...]
    inputs: tuple[sp.Symbol, ...]
    path: Matrix
    drive: Matrix
    output: Matrix
    span: tuple[float, float] | None = None  # the times of a fitted path

    @property
    def values(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(zip(self.states + self.inputs, [*self.path, *self.drive], strict=True))

    @cached_property
    def parameters(self) -> list[sp.Expr]:
        names = unknowns([self.rate, self.path, self.drive, self.output])
        return [name for name in names if name not in self.values]

    @cached_property
    def _parameter_values(self) -> Point:
        return {name: arb(rational(value)) for name, value in sample_values(self.parameters).items()}

    @cached_property
    def times(self) -> list[arb]:
        """Across one period. Without one, across every scale of time that a unit is likely to give."""
        if self.span:
            return list(map(arb, np.linspace(*self.span, 4 * _SAMPLES)))
        moving = [entry for entry in (*self.path, *self.drive, *self.rate, *self.output) if entry.has(t)]
        if not moving:
            return [arb(1)]
        period = evident_period(moving)
        if period is None:
            shares = np.concatenate([np.geomspace(1e-12, 1e3, _SAMPLES), np.arange(_SAMPLES) / 3])
            return [arb(time) for time in np.unique(shares[shares > 0]) * 0.9837]
        length = abs(enclose(period, self._parameter_values))
        return [(length * (j + 0.3819) / _SAMPLES).mid() for j in range(_SAMPLES + 1)]

    def at(self, time: arb) -> Point:
        """Time, parameters, states and inputs."""
        point = {t: time, **self._parameter_values}
        point |= dict(zip(self.values, enclose_all(self.values.values(), point), strict=True))
        return point

    def when(self, time: arb) -> str:
        """The place of a sample, for a message."""
        parts = [f"t = {float(time):.6g}"] if len(self.times) > 1 else []
        parts += [f"{name} = {float(value):.3g}" for name, value in self._parameter_values.items()]
        return f" at {', '.join(parts)}" if parts else ""
