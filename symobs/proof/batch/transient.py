"""Prove M and a rate with |Phi(t, s)| <= M exp(-rate (t - s)) for all t >= s, in the 2-norm.

docs/certificate.md holds the proof, with the same letters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from symobs import progress
from symobs.algebra.pieces import Piece, smooth_pieces
from symobs.algebra.zeros import Span
from symobs.numerics.doubles import Floats
from symobs.numerics.intervals import Intervals, balancing, frobenius, rough_norms, rounded_up
from symobs.numerics.limbs import UnsuitedError
from symobs.numerics.products import growth, largest_transition
from symobs.proof.batch.short_steps import Cells, ShortSteps, discrete_cells
from symobs.systems.convert import Plant
from symobs.systems.discrete import DiscreteSystem

_BITS = 80
_SLACK = 0.05  # sigma: what merging and rounding may take from a product
_STRIDE = 32  # steps between two looks at the products
_LONGEST_SWEEP = 2_000_000  # steps
_NORMS = (0.5, 0.25, 0.12, 0.06, 0.03, 0.015)  # of the matrix over a step, until the bound is tight
_SHARES = (
    0.95,
    0.9,
    0.8,
    0.7,
    0.6,
    0.5,
    0.4,
    0.3,
    0.2,
    0.1,
    0.05,
    0.02,
    0.01,
    1e-3,
    1e-4,
)  # of the true rate
_ROOM_FOR_RATE = 1.52
_ROOM_FOR_PROOF = 1.28


@dataclass(frozen=True)
class _Loop:
    """A loop without parameters: one period of it, or a finite span. `scale` divides its states."""

    plant: Plant
    pieces: list[Piece]
    periodic: bool
    scale: Floats

    def cells(self, rate: float, norm: float) -> Cells:
        """Of the loop whose solutions are these times exp(rate t)."""
        if isinstance(self.plant, DiscreteSystem):
            return discrete_cells(self.plant.A, sp.exp(sp.Rational(rate)))
        return self._short_steps.cells(norm, rate)

    @cached_property
    def _short_steps(self) -> ShortSteps:
        return ShortSteps(self.pieces, _BITS)

    def estimate(self, cells: Cells, rate: float = 0.0) -> float:
        """The largest transition between the ends of the steps, after they are sped up by the rate."""
        steps = cells.steps.middle * np.exp(rate * cells.widths)[:, None, None]
        return largest_transition(steps * self.scale / self.scale[:, None], periodic=self.periodic)


def transient_bound(
    loop: Plant, span: Span, periodic: bool, rate: float, scale: Sequence[sp.Expr], aim: float | None = None
) -> tuple[float, float] | None:
    """(M, rate) for a loop that repeats its span if it is `periodic`; None if none can be proven.

    For a `rate` of 0, a positive one is chosen: the fastest that raises M only a little. With
    an `aim`, the rate stays, and the steps get shorter until M is within that aim.
    """
    pieces = [] if isinstance(loop, DiscreteSystem) else smooth_pieces(loop.A, *span)
    problem = _Loop(loop, pieces, periodic, np.array(scale, dtype=float))  # `rounded_up` covers this rounding
    best = math.inf
    try:
        with np.errstate(all="ignore"):
            rate = rate if rate or aim else _chosen_rate(problem)
            for norm in _NORMS if pieces else _NORMS[:1]:
                cells = problem.cells(rate, norm)
                estimate = problem.estimate(cells)
                if estimate == math.inf:
                    break
                found, on_grid = _bound(cells, problem)
                best = min(best, found)
                if (
                    best <= (aim or _ROOM_FOR_PROOF * estimate)
                    or on_grid == math.inf
                    or estimate > (aim or math.inf)
                ):
                    break
    except UnsuitedError:
        pass
    if aim and best <= aim:
        return aim, rate
    return (_shortened(best), rate) if best < math.inf else None


def _shortened(bound: float) -> float:
    """With three significant digits, which raises it by a hundredth at most."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 2)
    return max(bound, float(f"{math.ceil(bound / unit) * unit:.3g}"))


def _chosen_rate(loop: _Loop) -> float:
    cells = loop.cells(0.0, _NORMS[0])
    # A deadbeat loop has any rate; take one that would show over its length.
    decay = min(-growth(cells.steps.middle), 40.0 * len(cells.widths)) / cells.widths.sum()
    allowed = _ROOM_FOR_RATE * loop.estimate(cells)
    rates = (float(f"{share * decay:.3g}") for share in _SHARES if decay > 0)
    return next((rate for rate in rates if loop.estimate(cells, rate) <= allowed), 0.0)


def _in_scale(bounds: Floats, scale: Floats) -> Floats:
    return rounded_up(bounds * scale / scale[:, None])


def _bound(cells: Cells, loop: _Loop) -> tuple[float, float]:
    """(M over all times, M between the ends of steps)."""
    on_grid = _sweep(cells.steps.scaled(loop.scale), loop.periodic)
    if not cells.bend.any() or on_grid == math.inf:
        return on_grid, on_grid
    # Phi(t, start of its step) is within X of a chord, and Phi(end of its step, s) within X_back of one.
    change = cells.steps + Intervals.exact(-np.eye(len(loop.scale)))
    back = ((change @ change).size() / 4 + cells.reach @ cells.bend) @ cells.reach
    E, X, X_back = (_in_scale(x.max(axis=0), loop.scale) for x in (cells.reach, cells.bend, back))
    E_norm, X_norm, back_norm = rough_norms(np.array([E, X, X_back]))
    between = on_grid * (X_norm * (E_norm + back_norm) + E_norm * back_norm)
    if between > 0.1 * on_grid:  # in states of unlike size, entries tell more than norms do
        balanced = np.exp2(balancing(cells.reach.mean(axis=0) - np.eye(len(E))))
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
