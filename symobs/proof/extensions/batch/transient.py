"""Prove M and a rate with |Phi(t, s)| <= M exp(-rate (t - s)) for all t >= s, in the 2-norm.

docs/proofs.md holds the proof, with the same letters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from symobs import progress
from symobs.algebra.zeros import Span
from symobs.proof.extensions.batch.expansions import Planner
from symobs.proof.extensions.batch.short_steps import Cells, ShortSteps, discrete_cells
from symobs.proof.extensions.intervals import Floats, Intervals, frobenius, rough_norms, rounded_up
from symobs.proof.kernel.loops import resets_between, stretches
from symobs.systems.linear import Linear

_BITS = 80
_SLACK = 0.05  # sigma: what merging and rounding may take from a product
_STRIDE = 32  # steps between two looks at the products
_LONGEST_SWEEP = 2_000_000  # steps

Balancer = Callable[[Floats], list[int]]  # not trusted: it guesses the sizes of the states, as powers of 2


@dataclass(frozen=True)
class Bound:
    """A fact: |Phi(t, s)| <= M exp(-rate (t - s)) on the course. Between ends of steps, `on_grid` will do."""

    course: "Course"
    M: float
    rate: float
    on_grid: float
    norm: float  # of the steps


class Course:
    """A loop of numbers over a span, which repeats if it is `periodic`. `scale` divides its states.

    Of a discrete loop, the steps are those of the span.
    """

    def __init__(
        self, loop: Linear, span: Span, periodic: bool, scale: Sequence[sp.Expr], plan: Planner
    ) -> None:
        self._loop, self._span, self._plan = loop, span, plan
        self.periodic, self.discrete = periodic, loop.time.discrete
        self.scale = np.array(scale, dtype=float)  # `rounded_up` covers this rounding
        self._latest: dict[tuple[float, float], Cells] = {}

    def cells(self, rate: float, norm: float) -> Cells:
        """Of the loop whose solutions are these times exp(rate t)."""
        if (rate, norm) not in self._latest:
            if self.discrete:
                self._latest = {(rate, norm): discrete_cells(self._loop.A, sp.exp(sp.Rational(rate)))}
            else:
                self._latest = {(rate, norm): self._short_steps.cells(norm, rate)}
        return self._latest[rate, norm]

    @cached_property
    def _short_steps(self) -> ShortSteps:
        resets = resets_between(self._loop, *self._span)
        return ShortSteps(stretches(self._loop.A.matrix, *self._span, resets), _BITS, self._plan)

    def across(self, rate: float, norm: float) -> float:
        """A bound on the norm of the transition from start to end, times exp(rate (end - start))."""
        steps = self.cells(rate, norm).steps.scaled(self.scale)
        waiting = Intervals.exact(np.eye(len(self.scale))[None])  # the product of the odd steps at the end
        while count := len(steps.middle):
            waiting = waiting @ steps[(slice(-1, None),)] if count % 2 else waiting
            steps = steps[(slice(1, None, 2),)] @ steps[(slice(0, count - 1, 2),)]
        return float(waiting.norms()[0]) if np.isfinite(waiting.size()).all() else math.inf

    def bound(self, rate: float, norm: float, balancer: Balancer) -> Bound:
        """From steps of that norm. It may be infinite."""
        M, on_grid = _bound(self.cells(rate, norm), self, balancer)
        return Bound(self, M, rate, on_grid, norm)


def _in_scale(bounds: Floats, scale: Floats) -> Floats:
    return rounded_up(bounds * scale / scale[:, None])


def _bound(cells: Cells, loop: Course, balancer: Balancer) -> tuple[float, float]:
    """(M over all times, M between the ends of steps)."""
    on_grid = _sweep(cells.steps.scaled(loop.scale), loop.periodic)
    if not cells.bend.any() or on_grid == math.inf:
        return on_grid, on_grid
    # Phi(t, start of its step) is within X of a chord, and Phi(end of its step, s) within X_back of one.
    change = cells.steps + Intervals.exact(-np.eye(len(loop.scale)))
    back = ((change @ change).size() / 4 + cells.reach @ cells.bend) @ cells.reach
    back[cells.widths == 0] = 0  # no time lies inside a reset
    E, X, X_back = (_in_scale(x.max(axis=0), loop.scale) for x in (cells.reach, cells.bend, back))
    E_norm, X_norm, back_norm = rough_norms(np.array([E, X, X_back]))
    between = on_grid * (X_norm * (E_norm + back_norm) + E_norm * back_norm)
    if between > 0.1 * on_grid:  # in states of unlike size, entries tell more than norms do
        balanced = np.exp2(balancer(cells.reach.mean(axis=0) - np.eye(len(E))))
        in_balance = _sweep(cells.steps.scaled(balanced), loop.periodic)
        P = np.minimum(on_grid, _in_scale(np.full(E.shape, in_balance), loop.scale / balanced))
        between = min(between, float(rough_norms(X @ P @ (E + X_back) + E @ P @ X_back)))
    return float(rounded_up(np.max([E_norm, on_grid + between]))), on_grid


def _sweep(steps: Intervals, periodic: bool) -> float:
    """A bound on the norm of every product of consecutive steps; infinite if none is found.

    The product from every start is carried along. One is dropped once its norm is below 1, as what follows
    is then a product from a later start; or once it is near its neighbour, which then stands for both.
    """
    count, n, _ = steps.middle.shape
    errors = steps.radius + (n + 2) * 2.0**-52 * np.abs(steps.middle)
    Y, slack = np.empty((0, n, n)), np.empty(0)
    largest, worst_slack, first = 1.0, 0.0, 0
    while first < count or (periodic and len(Y)):
        if first > _LONGEST_SWEEP or not largest < 1e100:
            return math.inf
        progress.report("Bounding the transient", first / count if first < count else None)
        length = min(_STRIDE, count - first) if first < count else _STRIDE
        places = np.arange(first, first + length) % count
        old, new = len(Y), length if first < count else 0
        # The products stand side by side. Those that have not started are 0.
        history = np.zeros((length + 1, n, (old + new) * n))
        history[0, :, : old * n] = Y.swapaxes(0, 1).reshape(n, -1)
        for j, place in enumerate(places):
            if new:
                history[j, :, (old + j) * n : (old + j + 1) * n] = np.eye(n)
            np.matmul(steps.middle[place], history[j], out=history[j + 1])
        products = history.reshape(length + 1, n, -1, n).swapaxes(1, 2)
        # The sum of all entries bounds the norm of each step's error, and adds up over the steps.
        rounding = (errors[places].sum(axis=0) @ np.abs(products).max(axis=0)).sum(axis=(1, 2))
        slack = rounded_up(np.append(slack, np.zeros(new)) + rounding)
        worst_slack = max(worst_slack, float(slack.max()))
        if not slack.max() < 0.5:
            return math.inf
        largest = rough_norms(products[frobenius(products) > largest]).max(initial=largest)
        alive = rounded_up(rough_norms(products[-1]) + slack) > 1
        Y, slack = _merged(products[-1][alive], slack[alive])
        first += length
    return float(rounded_up(np.array(largest / (1 - worst_slack))))


def _merged(Y: Floats, slack: Floats) -> tuple[Floats, Floats]:
    """Drop every other product that is close to the next, and add its distance to the slack of that one."""
    for _ in range(3):
        gaps = rounded_up(slack[:-1:2] + frobenius(Y[:-1:2] - Y[1::2]))
        close = np.flatnonzero(gaps < _SLACK)
        if not len(close):
            break
        slack[2 * close + 1] = np.maximum(slack[2 * close + 1], gaps[close])
        Y, slack = np.delete(Y, 2 * close, axis=0), np.delete(slack, 2 * close)
    return Y, slack
