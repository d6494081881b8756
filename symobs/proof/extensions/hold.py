"""The part "hold": a continuous plant whose input is held between samples, with nothing rounded.

[A_k, B_k] are the first rows of the transition matrix of [A, B; 0, 0] over step k. A reset after its
start, and up to its end, is the factor [J, 0; 0, I].
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Self

import sympy as sp
from flint import arb, arb_mat, ctx

from symobs import progress
from symobs.algebra.constants import substituted
from symobs.algebra.pieces import Piece, smooth_pieces
from symobs.algebra.roots import ExactNumber
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.zeros import order_of
from symobs.errors import LimitError
from symobs.precision import precision
from symobs.proof.kernel.arithmetic import ordered_product
from symobs.proof.kernel.loops import resets_between
from symobs.proof.kernel.parts import Part
from symobs.proof.kernel.spectra import ball_matrices
from symobs.proof.kernel.steps import Transition, tiling
from symobs.systems.linear import Linear
from symobs.systems.time import steps_time
from symobs.systems.varying import Varying

# Not trusted: it should cross a part of a piece with steps of so many bits.
Crosser = Callable[[Piece, int, Piece], list[Transition]]


class HeldPlant:
    """A periodic plant of numbers, sampled `steps` times a period."""

    def __init__(self, plant: Linear, steps: int, cross: Crosser) -> None:
        self.plant, self.steps, self._cross = plant, steps, cross
        top = plant.A.matrix.row_join(plant.state_space.B.matrix)
        self.augmented = top.col_join(Matrix.zeros(top.cols - top.rows, top.cols))
        self._known: tuple[int, list[arb_mat]] = (0, [])

    def __reduce__(self) -> tuple[object, ...]:
        return HeldPlant, (self.plant, self.steps, self._cross)

    def enclosed(self, bits: int) -> list[arb_mat]:
        """Balls that hold [A_k, B_k] for certain, about 2^-bits wide."""
        if self._known[0] < bits:
            found = []
            for step in range(self.steps if self.augmented.has(t) or self.plant.resets else 1):
                progress.report("Holding the input", step / self.steps)
                with progress.listening(lambda *_: None):
                    factors = list(self._factors(step, bits))
                with precision(bits + 64):
                    found.append(arb_mat(ordered_product(factors).tolist()[: self.plant.states]))
            self._known = bits, found * (self.steps // len(found))
        return self._known[1]

    @cached_property
    def system(self) -> Linear:
        """The discrete plant. The entries of its A and B can only be enclosed."""
        n, columns = self.plant.states, self.augmented.cols
        rows = (
            [[HeldEntry(self, k, i, j) for j in range(columns)] for i in range(n)] for k in range(self.steps)
        )
        held = Varying(map(Matrix, rows), discrete=True)
        C, D = (x and Varying(self._samples(x.matrix), discrete=True) for x in (self.plant.C, self.plant.D))
        B = self.plant.B and held[:, n:]
        return Linear.plant(steps_time(self.steps), held[:, :n], B, C, D, notes=self.plant.notes)

    @cached_property
    def _pieces(self) -> list[Piece]:
        return smooth_pieces(self.augmented, sp.S.Zero, self.plant.period)

    def _ends(self, step: int) -> tuple[sp.Expr, sp.Expr]:
        return self.plant.period * step / self.steps, self.plant.period * (step + 1) / self.steps

    def _factors(self, step: int, bits: int) -> Iterator[arb_mat]:
        start, end = self._ends(step)
        for time, J in [*resets_between(self.plant, start, end), (end, None)]:
            if order_of(time, start) not in (0, 1) or order_of(end, time) not in (0, 1):
                raise LimitError(f"The reset at t = {time} cannot be told from a sample; check its time.")
            for part, piece in self._parts(self._pieces, start, time):
                yield from tiling(part, self._cross(part, bits, piece))
            if J is not None:
                with precision(bits + 64):
                    jump = ball_matrices([Matrix.diag(J, Matrix.eye(self.augmented.rows - J.rows))])
                yield from jump
            start = time

    def _parts(self, pieces: list[Piece], start: sp.Expr, end: sp.Expr) -> Iterator[tuple[Piece, Piece]]:
        """The parts of pieces between two times, each with its whole piece."""
        for piece in pieces:
            low = start if order_of(start, piece.start) == 1 else piece.start
            high = end if order_of(piece.end, end) == 1 else piece.end
            if order_of(high, low) == 1:
                yield Piece(low, high, piece.matrix), piece

    def _samples(self, matrix: Matrix) -> Iterator[Matrix]:
        """The values just after each sample."""
        pieces = smooth_pieces(matrix, sp.S.Zero, self.plant.period)
        for step in range(self.steps):
            part, _ = next(self._parts(pieces, *self._ends(step)))
            yield substituted(part.matrix, {t: self.plant.period * step / self.steps})


class HeldEntry(ExactNumber):
    """An entry of [A_k, B_k], which is enclosed at any precision."""

    is_Atom = True
    held: HeldPlant
    place: tuple[int, ...]

    def __new__(cls, held: HeldPlant, *place: int) -> Self:
        entry: Self = sp.Expr.__new__(cls)
        entry.held, entry.place = held, place
        return entry

    def __getnewargs__(self) -> tuple[object, ...]:
        return self.held, *self.place

    def _hashable_content(self) -> tuple[int, ...]:
        return id(self.held), *self.place

    def _eval_is_extended_real(self) -> bool:
        return True

    def ball(self) -> arb:
        step, i, j = self.place
        return self.held.enclosed(ctx.prec)[step][i, j]


def parts_behind(system: Linear) -> tuple[Part, ...]:
    """The trusted parts that enclose the entries of a system."""
    return ("hold", "batch") if system.formulas.has(HeldEntry) else ()
