"""A loop as many short steps, each enclosed in doubles, for the bounds on transients and on boxes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import compress

import numpy as np
import sympy as sp
from flint import arb

from symobs import limits, progress
from symobs.algebra.balls import approximate, enclose_all
from symobs.algebra.pieces import Piece
from symobs.algebra.symbols import flat
from symobs.numerics import limbs
from symobs.numerics.doubles import Floats
from symobs.numerics.intervals import Intervals, exponential_bound, rounded_up
from symobs.numerics.limbs import UnsuitedError
from symobs.precision import precision
from symobs.proof.batch.flows import flows
from symobs.proof.batch.scalars import Values
from symobs.proof.batch.step_grid import Grid
from symobs.proof.batch.wave_polynomials import Polynomials, halved, shifted

_BATCH_ENTRIES = 10_000


@dataclass(frozen=True)
class Cells:
    """The steps in order of time. The other arrays bound absolute values, entry by entry.

    Attributes:
        steps: The transition matrix across each.
        widths: Estimates of their lengths in time.
        reach: Bounds the transition between any two times of a step, in either direction.
        bend: Bounds the distance of the transition from the start of a step to its chord, from I to `steps`.
    """

    steps: Intervals
    widths: Floats
    reach: Floats
    bend: Floats


class ShortSteps:
    """x' = A(t) x over some pieces, expanded once, to be cut into steps of any length.

    The steps hold the truth for all parameters in the balls `values`. `UnsuitedError` says that a piece has a
    pole, or needs too many.
    """

    def __init__(self, pieces: Sequence[Piece], bits: int, values: Values | None = None) -> None:
        grids = [Grid(piece, bits, centred=False, values=values) for piece in pieces]
        self._batches = [(j, grid, *batch) for j, grid in enumerate(grids) for batch in grid.expansions()]

    def cells(self, norm: float, rate: float = 0.0) -> Cells:
        """Steps of A + rate I, on each of which the integral of its balanced norm is at most `norm`."""
        positions: list[tuple[int, Fraction]] = []
        arrays: list[list[Floats]] = []
        for place, grid, cells, matrices in self._batches:
            powers, parts = np.subtract.outer(grid.scales, grid.scales), cells[0].parts
            with precision(grid.bits):
                matrices = shifted(matrices, grid.width(parts) * rate) if rate else matrices
            for starts, share, A in _cut(
                [cell.position for cell in cells], Fraction(1, parts), matrices, norm
            ):
                end, *bounds = _crossed(A)
                widths = np.full(len(starts), float(grid.length) * share)
                arrays.append(
                    [widths, np.ldexp(end, powers), *(rounded_up(np.ldexp(x, powers)) for x in bounds)]
                )
                positions += [(place, start) for start in starts]
                if len(positions) > limits.SHORT_STEPS:
                    raise UnsuitedError
        order = sorted(range(len(positions)), key=positions.__getitem__)
        widths, middle, radius, reach, bend = (np.concatenate(x)[order] for x in zip(*arrays, strict=True))
        return _finite(Cells(Intervals(middle, radius), widths, reach, bend))


def _crossed(A: Polynomials) -> list[Floats]:
    """The transitions, their radii, and the `reach` and `bend` of `Cells`."""
    Y = flows(A)
    end = limbs.nearest(limbs.carried(Y.terms.sum(axis=-1)))
    # On [0, 1], s - s^2 is at most 1/4, and s - s^k at most 1.
    bend = limbs.size(Y.terms[..., 2:3], axis=-1) / 4 + limbs.size(Y.terms[..., 3:], axis=-1) + 2 * Y.error
    return [end, Y.error + np.abs(end) * 2.0**-50, exponential_bound(rounded_up(A.size())), bend]


def _cut(
    starts: list[Fraction], share: Fraction, A: Polynomials, norm: float
) -> Iterator[tuple[list[Fraction], Fraction, Polynomials]]:
    """Halve steps until their norm is small: groups of (starts, their length, matrices), in no order."""
    most, shortest = max(2, _BATCH_ENTRIES // A.error[0].size), share / limits.SHORT_STEPS
    waiting = [(starts, share, A)]
    while waiting:
        progress.checkpoint()
        starts, share, A = waiting.pop()
        if len(starts) > most:
            waiting += [(starts[j : j + most], share, A[j : j + most]) for j in range(0, len(starts), most)]
            continue
        fits = A.size().sum(axis=2).max(axis=1) <= norm
        fits &= fits.mean() > 0.25  # a few would not be worth a batch of their own
        if fits.any():
            yield list(compress(starts, fits)), share, A[fits]
        if not fits.all():
            if share < shortest:
                raise UnsuitedError
            later = [start + j * share / 2 for start in compress(starts, ~fits) for j in (0, 1)]
            waiting.append((later, share / 2, halved(A[~fits])))


def discrete_cells(
    steps: Sequence[sp.ImmutableMatrix], factor: sp.Expr, values: Values | None = None
) -> Cells:
    """The steps of a discrete loop, each times a factor. There is no time between them."""
    distinct = {id(step): step for step in steps}
    with precision(80):
        scale, *balls = enclose_all([factor, *(x for step in distinct.values() for x in flat(step))], values)
        if not all(isinstance(ball, arb) for ball in balls):
            raise UnsuitedError
        balls = [ball * scale for ball in balls]
        middle = np.array([float(ball) for ball in balls]).reshape(-1, *steps[0].shape)
        radius = np.array([float(ball.rad()) for ball in balls]).reshape(middle.shape)
    places = {key: place for place, key in enumerate(distinct)}
    order = [places[id(step)] for step in steps]
    enclosed = Intervals(middle, rounded_up(radius + np.abs(middle) * 2.0**-52))[order]
    identity = np.eye(middle.shape[-1])[None]
    return _finite(Cells(enclosed, np.ones(len(steps)), identity, 0 * identity))


def unit_of_time(A: sp.ImmutableMatrix) -> sp.Rational:
    """A period for a constant loop: about the time constant of its fastest mode."""
    with np.errstate(all="ignore"):
        entries = np.nan_to_num(np.array([approximate(x).real for x in A]).reshape(A.shape))
        radius = np.abs(np.linalg.eigvals(entries)).max()
    return sp.Integer(2) ** -int(np.log2(radius)) if 0 < radius < np.inf else sp.S.One


def _finite(cells: Cells) -> Cells:
    if not all(
        np.isfinite(x).all() for x in (cells.steps.middle, cells.steps.radius, cells.reach, cells.bend)
    ):
        raise UnsuitedError
    return cells
