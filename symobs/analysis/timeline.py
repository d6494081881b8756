"""`Timeline`, the one builder of `Steps`: the times at which a plant is evaluated, in either kind of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.functions import has_switches
from symobs.algebra.pieces import smooth_pieces
from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import FUTURE, Span
from symobs.errors import ModelError
from symobs.numerics.balance import state_sizes
from symobs.numerics.collocation import Grid, Samplers, even_grid, refined
from symobs.numerics.doubles import Floats, as_double, doubles, sample
from symobs.numerics.evaluate import several
from symobs.numerics.products import transposed
from symobs.numerics.steps import CollocatedSteps, ConstantSteps, Steps
from symobs.proof.kernel.loops import resets_between
from symobs.systems.linear import Linear, Reset
from symobs.systems.varying import Varying


@dataclass(frozen=True)
class Fineness:
    """At least `steps` steps, none longer than `reach` time constants, each with `stages` nodes."""

    steps: int
    reach: float
    stages: int = 4
    most: int = limits.GRID_STEPS


TO_ROUNDING = Fineness(64, 1.5, stages=8)


@dataclass(frozen=True)
class Timeline:
    """Over one period, or over a finite span. A continuous plant that varies has a `grid`.

    `backwards` gives the dual, whose matrices are transposed and whose time runs the other way.
    """

    plant: Linear
    span: Span = FUTURE
    backwards: bool = False
    grid: Grid | None = None

    def resolved(
        self,
        fineness: Fineness = TO_ROUNDING,
        *,
        rate: float = 0.0,
        beside: Sequence[Varying] = (),
        follow: Samplers | None = None,
    ) -> Self:
        """With a grid, if one is needed. It resolves a further `rate`, and stops at the jumps `beside` too.

        It follows the plant's matrices, or else those of `follow`. The first is the one that moves the state.
        """
        own = list(self.plant.matrices.values())
        if self.periodic and self.plant.period is None and any(x.holds_clock for x in (*own, *beside)):
            raise ModelError("The system has no period, so this needs a span of time; give interval=.")
        if not self.needs_grid(*beside):
            return self
        switching = [x for matrix in (*own, *beside) for x in matrix.sources if has_switches(x)]
        pieces = smooth_pieces(Matrix(switching), *self.ends) if switching else ()
        resets = [as_double(reset.time) for reset in self.resets]
        cuts = [*{*map(as_double, (*self.ends, *(piece.start for piece in pieces))), *resets}, *resets]
        grid = even_grid(
            sorted(self.moments(np.array(cuts))), fineness.steps, fineness.stages, periodic=self.periodic
        )
        follow = follow or (lambda times: [self.values(matrix, times) for matrix in own])
        return replace(self, grid=refined(grid, follow, fineness.reach, rate=rate, most=fineness.most))

    def needs_grid(self, *beside: Varying) -> bool:
        """Whether time is continuous, and the span ends or something changes."""
        varies = self.plant.resets or any(x.holds_clock for x in (*self.plant.matrices.values(), *beside))
        return not self.plant.time.discrete and bool(varies or not self.periodic)

    @property
    def periodic(self) -> bool:
        return self.span[1] is sp.oo

    @property
    def ends(self) -> Span:
        """Of the period, or of the span."""
        return (sp.S.Zero, sp.S(self.plant.period or 1)) if self.periodic else self.span

    @cached_property
    def resets(self) -> list[Reset]:
        """In the plant's order of time. One at the start of a span lies before it."""
        return list(self.plant.resets) if self.periodic else resets_between(self.plant, *self.span)

    @cached_property
    def times(self) -> Floats:
        """Of the nodes, as the steps count time."""
        if self.plant.time.discrete:
            return np.sort(self.moments(np.arange(*map(int, self.ends))))
        return np.zeros(1) if self.grid is None else self.grid.times

    def moments(self, times: Floats) -> Floats:
        """From the time of the steps to that of the plant, or back. A discrete step k becomes -1 - k."""
        return -times - self.plant.time.discrete if self.backwards else times

    def values(self, matrix: Varying, times: Floats | None = None) -> Floats:
        """The matrix at the nodes, or at other times of the steps."""
        moments = self.moments(self.times if times is None else times)
        found = sample(matrix, moments)
        if matrix.holds_clock and not np.isfinite(found).all():
            # Compiling takes longer, but cancels the huge coefficients of an exact gain before they overflow.
            with np.errstate(all="ignore"):
                found = several([matrix])(moments)[0]
        return transposed(found) if self.backwards else found

    def steps(self, F: Floats | None = None) -> Steps:
        """Of x+ = F x with the plant's resets, from F at the nodes. By default F is the plant's A."""
        F = self.values(self.plant.A) if F is None else F
        if self.grid is None:
            return (Steps if self.plant.time.discrete else ConstantSteps)(F, self.periodic)
        J = doubles([reset.J for reset in self.resets]) if self.resets else None
        J = transposed(J[::-1]) if self.backwards and J is not None else J
        return CollocatedSteps(F, self.periodic, grid=self.grid, resets=J)

    def balanced(self) -> tuple[Steps, Floats, Floats, Floats]:
        """The plant's steps, and B, C and D at their nodes, in states that give the entries like sizes."""
        A, B, C, D = map(self.values, self.plant.state_space)
        sizes = state_sizes(A, B, C)
        return self.steps(A).in_units(sizes), B / sizes[:, None], C * sizes, D

    def split(self, parts: Floats | int) -> Self:
        """With each step of a grid cut into that many."""
        return replace(self, grid=self.grid and self.grid.split(parts))

    def reaching(self, moments: Floats) -> "tuple[Floats, Timeline | None]":
        """(the step in which each of the plant's times lies, the parts from its start to there).

        There are no parts without a grid. At a reset, the plant's time has passed it.
        """
        times = -moments if self.backwards else moments
        if self.grid is None:
            return (times % len(self.times)).astype(int) * self.plant.time.discrete, None
        grid, phases = self.grid, self.moments(moments % self.grid.length)
        if self.backwards:
            places = np.searchsorted(grid.high[:-1], phases, "left")
        else:
            places = np.searchsorted(grid.low, phases, "right") - 1
        parts = replace(grid, low=grid.low[places], high=phases)
        return places, replace(self, plant=self.plant.changed(resets=()), grid=parts)
