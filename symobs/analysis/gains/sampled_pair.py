"""A pair in doubles, in the form of an observer, with its states and outputs divided by their sizes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.functions import has_switches
from symobs.algebra.pieces import smooth_pieces
from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import FUTURE, Span
from symobs.errors import ModelError
from symobs.numerics.collocation import Grid, Sampler, collocate, even_grid, refined
from symobs.numerics.doubles import Floats, as_double, sample
from symobs.numerics.evaluate import several
from symobs.numerics.flow import ConstantFlow, ContinuousFlow, Flow, short_step
from symobs.numerics.products import transposed
from symobs.numerics.riccati import Maps, sweep
from symobs.systems.pair import Pair
from symobs.systems.varying import Varying


@dataclass(frozen=True)
class Fineness:
    """At least `steps` steps, none longer than `reach` time constants, each with `stages` nodes."""

    steps: int
    reach: float
    stages: int = 4
    most: int = limits.GRID_STEPS


@dataclass(frozen=True)
class SampledPair:
    """A and C at the nodes of the `grid`; without one, at the steps, or once if the pair is constant.

    The user's state is `states` times this one, and the user's output `outputs` times this one. State
    feedback is transposed and runs backwards in time, so its `states` are the inverse of the user's scale.
    """

    pair: Pair
    span: Span
    A: Floats
    C: Floats
    grid: Grid | None
    states: Floats
    outputs: Floats

    @classmethod
    def of(
        cls,
        pair: Pair,
        span: Span,
        fineness: Fineness,
        *,
        rate: float = 0.0,
        beside: Sequence[Varying] = (),
        follow: Sampler | None = None,
    ) -> Self:
        """The grid also resolves a further `rate`, and stops at the jumps of the matrices `beside`.

        It follows the plant, or else the matrix `follow`, which is in the observer's form.
        """
        grid = None
        if not pair.is_discrete and (cuts := _cuts(pair, span, beside)):
            grid = even_grid(cuts, fineness.steps, fineness.stages, periodic=span[1] is sp.oo)
            grid = refined(
                grid, follow or _stacked_sampler(pair), fineness.reach, rate=rate, most=fineness.most
            )[0]
        return cls._on(pair, span, grid)

    @classmethod
    def _on(cls, pair: Pair, span: Span, grid: Grid | None) -> Self:
        A, C = (values_of(matrix, pair, span, grid) for matrix in (pair.A, pair.channel))
        if not (np.isfinite(A).all() and np.isfinite(C).all()):
            raise ModelError("The plant has a number past the range of doubles; rescale it.")
        return cls(pair, span, A, C, grid, np.ones(A.shape[1]), np.ones(C.shape[1]))

    def split(self, parts: Floats) -> Self:
        """On the grid with each step cut into that many."""
        assert self.grid is not None
        return self._on(self.pair, self.span, self.grid.split(parts)).in_units(self.states, self.outputs)

    @property
    def periodic(self) -> bool:
        return self.span[1] is sp.oo

    @property
    def is_constant(self) -> bool:
        return self.grid is None and not self.pair.is_discrete

    def in_units(self, states: Floats, outputs: Floats | None = None) -> Self:
        """With these sizes. By default each output gets the size that makes its row of C peak at 1."""
        change = states / self.states
        A, C = self.A * change / change[:, None], self.C * change * self.outputs[:, None]
        if outputs is None:
            outputs = np.linalg.norm(C, axis=2).max(axis=0)
            outputs = np.where(outputs > 0, outputs, 1.0)
        return replace(self, A=A, C=C / outputs[:, None], states=states, outputs=outputs)

    @property
    def gain_units(self) -> Floats:
        """The user's gain, in the observer's form, is this times the scaled one, entry by entry."""
        return np.outer(self.states, 1 / self.outputs)

    def values(self, matrix: Varying) -> Floats:
        """A matrix of the user's at the nodes, in the observer's form and the user's units."""
        return values_of(matrix, self.pair, self.span, self.grid)

    def loop(self, L: Floats | None = None) -> Flow:
        F = self.A if L is None else self.A - L @ self.C
        if self.grid is not None:
            return ContinuousFlow(F, self.grid)
        return ConstantFlow(F) if self.is_constant else Flow(F, periodic=self.periodic)

    def best_gain(self, P: Floats, R: Floats) -> tuple[Floats, Floats]:
        """(the gain that is optimal for the covariance P, the covariance of the innovation)."""
        seen = self.C @ P
        if self.pair.is_discrete:
            R = R + seen @ transposed(self.C)
            seen = seen @ transposed(self.A)
        R = np.broadcast_to(R, (len(seen), *R.shape[-2:]))
        return transposed(np.linalg.solve(R, seen)), R

    def hamiltonian(self, Q: Floats, R: Floats, shift: float = 0.0) -> Floats:
        A = self.A + shift * np.eye(self.A.shape[1])
        G = transposed(self.C) @ np.linalg.solve(R, self.C)
        return np.block([[-transposed(A), G], [np.broadcast_to(Q, A.shape), A]])

    def riccati(self, Q: Floats, R: Floats, shift: float = 0.0, *, settled: bool = False) -> Floats:
        """P at the nodes, for the pair sped up by `shift`.

        On an interval it starts from 0, or if `settled` from where it would settle on the first step.

        Raises:
            numpy.linalg.LinAlgError: If there is no periodic solution.
        """
        n = self.A.shape[1]
        inside = None
        if self.pair.is_discrete:
            G = transposed(self.C) @ np.linalg.solve(R, self.C)
            maps = Maps(self.A * np.exp(shift), np.array(np.broadcast_to(Q, G.shape)), G)
        else:
            hamiltonian = self.hamiltonian(Q, R, shift)
            if self.grid is None:
                return sweep(Maps.of_hamiltonian(short_step(hamiltonian, 0.5)))
            inside, steps = collocate(self.grid.slopes(hamiltonian))
            maps = Maps.of_hamiltonian(steps)
        P = sweep(maps, None if self.periodic else sweep(maps[:1])[0] if settled else np.zeros((n, n)))
        if inside is None:
            return P
        frames = transposed(inside[..., :n] + inside[..., n:] @ P[:, None]).reshape(-1, n, 2 * n)
        return np.linalg.solve(frames[..., :n], frames[..., n:])


def values_of(matrix: Varying, pair: Pair, span: Span, grid: Grid | None) -> Floats:
    if not pair.is_discrete:
        return sampler(matrix, pair)(np.zeros(1) if grid is None else grid.times)
    places = np.arange(pair.period) if span[1] is sp.oo else np.arange(int(span[0]), int(span[1]))
    steps = matrix.doubles[places % matrix.count]
    return steps if pair.goal == "observer" else transposed(steps[::-1])


def sampler(matrix: Matrix | Varying, pair: Pair) -> Sampler:
    """A continuous matrix of the user's, in the observer's form."""
    compiled = cache(lambda: several([matrix]))

    def values(times: Floats) -> Floats:
        found = sample(matrix, times)
        # Compiling takes longer, but cancels the huge coefficients of an exact gain before they overflow.
        with np.errstate(all="ignore"):
            return found if np.isfinite(found).all() else compiled()(times)[0]

    return values if pair.goal == "observer" else lambda times: transposed(values(-times))


def loop_sampler(pair: Pair, gain: Sampler) -> Sampler:
    """The loop of a gain in the observer's form, with C and the gain below it, so that a grid follows all."""
    plant, n = _stacked_sampler(pair), pair.states

    def matrices(times: Floats) -> Floats:
        both, L = plant(times), gain(times)
        return np.concatenate([both[:, :n] - L @ both[:, n:], both[:, n:], transposed(L)], axis=1)

    return matrices


def _stacked_sampler(pair: Pair) -> Sampler:
    return sampler(pair.A.joined([pair.channel], pair.goal != "observer").matrix, pair)


def _cuts(pair: Pair, span: Span, beside: Sequence[Varying]) -> list[float]:
    """The ends of a period or of the span, and the jumps and kinks between; none if all is constant."""
    start, end = span
    if end is sp.oo:
        if not (pair.varies or any(matrix.holds_clock for matrix in beside)):
            return []
        if pair.period is None:
            raise ModelError("The system has no period, so this needs a span of time; give interval=.")
        start, end = FUTURE[0], pair.period
    times = [start, end]
    if switching := [
        entry for matrix in (pair.A, pair.channel, *beside) for entry in matrix.sources if has_switches(entry)
    ]:
        times = [*(piece.start for piece in smooth_pieces(Matrix(switching), start, end)), end]
    cuts = list(map(as_double, times))
    return cuts if pair.goal == "observer" else [-time for time in reversed(cuts)]
