"""A loop as many short steps, each enclosed in doubles, for the bounds on transients and on boxes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import compress

import numpy as np
import sympy as sp
from flint import arb

from symobs import limits, progress
from symobs.algebra.balls import enclose, enclose_all
from symobs.algebra.pieces import Piece
from symobs.algebra.symbols import flat
from symobs.precision import precision
from symobs.proof.extensions.batch import limbs
from symobs.proof.extensions.batch.expansions import Expander, Expansion, Planner
from symobs.proof.extensions.batch.flows import flows
from symobs.proof.extensions.batch.limbs import UnsuitedError
from symobs.proof.extensions.batch.scalars import Values
from symobs.proof.extensions.batch.wave_polynomials import Polynomials, halved, shifted
from symobs.proof.extensions.intervals import Floats, Intervals, exponential_bound, rounded_up
from symobs.proof.kernel.loops import Stretch
from symobs.proof.kernel.spectra import step_balls
from symobs.systems.varying import Varying

_BATCH_ENTRIES = 10_000


@dataclass(frozen=True)
class Cells:
    """The steps in order of time. The other arrays bound absolute values, entry by entry.

    Attributes:
        steps: The transition matrix across each.
        widths: Estimates of their lengths in time. That of a reset is 0, and no other is.
        reach: Bounds the transition between any two times of a step, in either direction.
        bend: Bounds the distance of the transition from the start of a step to its chord, from I to `steps`.
    """

    steps: Intervals
    widths: Floats
    reach: Floats
    bend: Floats


class ShortSteps:
    """x' = A(t) x over some stretches, expanded once, to be cut into steps of any length.

    The steps hold the truth for all parameters in the balls `values`. `UnsuitedError` says that a piece has a
    pole, or needs too many.
    """

    def __init__(
        self, stretches: Sequence[Stretch], bits: int, plan: Planner, values: Values | None = None
    ) -> None:
        self._expansions: list[tuple[int, Expansion]] = []
        self._resets: dict[int, Cells] = {}
        self._count = len(stretches)
        for place, stretch in enumerate(stretches):
            if isinstance(stretch, Piece):
                source = Expander(stretch, bits, centred=False, values=values)
                self._expansions += [(place, x) for x in plan(source) if x.source is source]
            else:
                self._resets[place] = discrete_cells(Varying.of(stretch), sp.S.One, values)

    def cells(self, norm: float, rate: float = 0.0) -> Cells:
        """Steps of A + rate I, on each of which the integral of its balanced norm is at most `norm`."""
        # A step is known by its start and its end, where stretch j lasts from j to j + 1.
        spans = [(Fraction(place), Fraction(place + 1)) for place in self._resets]
        arrays = [
            [np.zeros(1), x.steps.middle, x.steps.radius, x.reach, x.bend] for x in self._resets.values()
        ]
        for place, expansion in self._expansions:
            source, parts, matrices = expansion.source, expansion.parts, expansion.A
            powers = np.subtract.outer(expansion.scales, expansion.scales)
            with precision(source.bits):
                matrices = shifted(matrices, source.width(parts) * rate) if rate else matrices
            firsts = [place + Fraction(index, parts) for index in expansion.indices]
            for starts, share, A in _cut(firsts, Fraction(1, parts), matrices, norm):
                end, *bounds = _crossed(A)
                widths = np.full(len(starts), max(float(source.length) * share, 1e-300))
                arrays.append(
                    [widths, np.ldexp(end, powers), *(rounded_up(np.ldexp(x, powers)) for x in bounds)]
                )
                spans += [(start, start + share) for start in starts]
                if len(spans) > limits.SHORT_STEPS:
                    raise UnsuitedError
        order = sorted(range(len(spans)), key=lambda j: spans[j][0])
        assert [0, *(spans[j][1] for j in order)] == [*(spans[j][0] for j in order), self._count]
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


def discrete_cells(steps: Varying, factor: sp.Expr, values: Values | None = None) -> Cells:
    """The steps of a discrete loop, each times a factor. There is no time between them."""
    with precision(80):
        scale = enclose(factor, values)
        if steps.rationals is not None:
            balls = [entry for step in step_balls(steps) for entry in (step * scale).entries()]
        else:
            balls = [x * scale for x in enclose_all((x for step in steps.steps for x in flat(step)), values)]
        if not all(isinstance(ball, arb) for ball in balls):
            raise UnsuitedError
    identity = np.eye(steps.rows)[None]
    return _finite(
        Cells(Intervals.around(balls, (-1, *steps.shape)), np.ones(steps.count), identity, 0 * identity)
    )


def _finite(cells: Cells) -> Cells:
    if not all(
        np.isfinite(x).all() for x in (cells.steps.middle, cells.steps.radius, cells.reach, cells.bend)
    ):
        raise UnsuitedError
    return cells
