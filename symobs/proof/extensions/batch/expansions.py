"""The matrix of a piece as polynomials on equal steps, and the transitions across those steps."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import compress

import numpy as np
from flint import arb, arb_mat, fmpz_mat
from numpy.typing import NDArray

from symobs.algebra.balls import enclose
from symobs.algebra.pieces import Piece
from symobs.precision import precision
from symobs.proof.extensions.batch import limbs
from symobs.proof.extensions.batch.flows import flows
from symobs.proof.extensions.batch.scalars import Values
from symobs.proof.extensions.batch.wave_polynomials import KnownWeights, Polynomials, expanded, factor_sizes
from symobs.proof.extensions.batch.waves import form_of_waves, wave_form
from symobs.proof.kernel.arithmetic import scaled
from symobs.proof.kernel.loops import WavesPiece
from symobs.proof.kernel.steps import Transition

_NOT_ANALYTIC = 10**11  # as the size of a factor, in bits


class Expander:
    """A piece, for all parameters in the balls `values`. Step (index, parts) is one of `parts` equal ones.

    A centred step is -1 <= s <= 1, and is crossed whole. Any other is 0 <= s <= 1, and may have a far larger
    norm, because its polynomials will be cut into short steps.
    """

    def __init__(self, piece: Piece, bits: int, *, centred: bool, values: Values | None = None) -> None:
        """`bits` is what the sums of the series keep after the point, before their errors are counted."""
        self.piece, self.centred, self.count = piece, centred, limbs.count_for(bits)
        self.bits = limbs.BITS * self.count + 30
        self._sizes: dict[tuple[int, int], list[int]] = {}
        self._weights: dict[tuple[int, ...], KnownWeights] = {}
        with precision(self.bits):
            if isinstance(piece, WavesPiece):
                self.form = form_of_waves(piece.waves)
            else:
                self.form = wave_form(piece.matrix, values or {})
            self.start, self.length = enclose(piece.start), enclose(piece.end - piece.start)

    def width(self, parts: int) -> arb:
        """The time that one unit of s stands for."""
        return self.length / (2 * parts if self.centred else parts)

    def origin(self, index: int, parts: int) -> arb:
        """The time at s = 0."""
        return self.start + self.width(parts) * (2 * index + 1 if self.centred else index)

    def sizes(self, index: int, parts: int) -> list[int]:
        """The `factor_sizes` around a step."""
        if self.form.factors.functions and (index, parts) not in self._sizes:
            with precision(88 + parts.bit_length()):
                self._sizes[index, parts] = factor_sizes(
                    self.form, self.origin(index, parts), self.width(parts)
                )
        return self._sizes.get((index, parts), [])

    def expansion(self, indices: Sequence[int], parts: int, scales: Sequence[int]) -> "Expansion":
        """The matrix on those steps, in states that are divided by 2^scales."""
        sizes = [self.sizes(index, parts) for index in indices]
        if any(size > _NOT_ANALYTIC for step in sizes for size in step):
            raise limbs.UnsuitedError
        with precision(self.bits):
            origins = [self.origin(index, parts) for index in indices]
            known = self._weights.setdefault((parts, *scales), {})
            A = expanded(self.form, origins, self.width(parts), sizes, scales, self.count, known)
        return Expansion(self, list(indices), parts, list(scales), A)


@dataclass(frozen=True)
class Expansion:
    """A fact: `A` holds the matrix of the piece on some of its steps."""

    source: Expander
    indices: list[int]
    parts: int
    scales: list[int]
    A: Polynomials

    def only(self, chosen: NDArray[np.bool_]) -> "Expansion":
        return replace(self, indices=list(compress(self.indices, chosen)), A=self.A[chosen])

    def transitions(self) -> list[Transition]:
        """Y(1) Y(-1)^-1 for each centred step."""
        assert self.source.centred
        n, Y, steps = len(self.scales), flows(self.A), []
        last_limb = arb((1, -limbs.BITS * (self.source.count - 1)))
        even, odd = Y.terms[..., 0::2].sum(axis=-1), Y.terms[..., 1::2].sum(axis=-1)
        ends = limbs.to_integers(even + odd), limbs.to_integers(even - odd)
        with precision(self.source.bits):
            for j in range(len(self.indices)):
                error = arb_mat(Y.error[j].tolist()) * arb(0, 1)
                forward, backward = (
                    arb_mat(fmpz_mat(n, n, end[j * n * n : (j + 1) * n * n])) * last_limb + error
                    for end in ends
                )
                steps.append(backward.transpose().solve(forward.transpose(), nonstop=True).transpose())
            unscaled = scaled(steps, [-scale for scale in self.scales])
        return [
            Transition(self.source.piece, Fraction(j, self.parts), Fraction(j + 1, self.parts), step, "batch")
            for j, step in zip(self.indices, unscaled, strict=True)
        ]


Planner = Callable[[Expander], Iterable[Expansion]]  # not trusted: it chooses steps that should cover a piece
