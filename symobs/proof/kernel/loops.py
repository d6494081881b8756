"""A loop of numbers as diagonal blocks, and what discs around their eigenvalues say about it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import TypeAlias

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from symobs import limits
from symobs.algebra.balls import enclose, sign_of
from symobs.algebra.field import FunctionField
from symobs.algebra.periods import is_constant
from symobs.algebra.pieces import Piece, smooth_pieces
from symobs.algebra.ranks import rank
from symobs.algebra.symbols import Matrix, flat, t
from symobs.algebra.tidy import tidy
from symobs.algebra.zeros import order_of
from symobs.errors import LimitError
from symobs.precision import precision
from symobs.proof.kernel.local_forms import require_integrable
from symobs.proof.kernel.pairing import stability
from symobs.proof.kernel.parts import Part, in_order
from symobs.proof.kernel.root_discs import Disc, as_ball, as_disc
from symobs.proof.kernel.spectra import ExactProduct, Factors, Roots, ball_matrices
from symobs.proof.kernel.steps import Transition, tiling
from symobs.systems.linear import Linear, Reset
from symobs.systems.varying import Varying
from symobs.systems.waves import Waves

Stretch: TypeAlias = Piece | Matrix  # a smooth piece of time, or the matrix of a reset


class WavesPiece(Piece):
    """A piece of a series of numbers, which becomes sympy only if single steps must cross it."""

    def __init__(self, start: sp.Expr, end: sp.Expr, waves: Waves) -> None:
        vars(self).update(start=start, end=end)
        self.waves = waves

    @property
    def matrix(self) -> Matrix:
        return self.waves.matrix

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__


def constant_matrix(A: Matrix | Varying) -> Matrix | None:
    """A without t, if it only appears to vary."""
    if isinstance(A, Varying):
        return None if isinstance(A, Waves) else constant_matrix(A.matrix)
    if not all(map(is_constant, A)):
        return None
    return A.applyfunc(lambda entry: tidy(FunctionField(entry)(entry)) if entry.has(t) else entry)


def stretches(
    A: Matrix | Varying, start: sp.Expr, end: sp.Expr, resets: Iterable[Reset] = ()
) -> list[Stretch]:
    """What acts on the state from start to end, in order. The resets must lie between, in order too."""
    found: list[Stretch] = []
    for time, J in [*resets, (end, None)]:
        if (order := order_of(time, start)) not in (0, 1):
            raise LimitError(f"The reset at t = {time} is not shown to follow t = {start}; check its time.")
        if order and isinstance(A, Waves):
            found.append(WavesPiece(start, time, A))
        elif order:
            found += smooth_pieces(Varying.of(A).matrix, start, time)
        found += [] if J is None else [J]
        start = time
    return found


def resets_between(loop: Linear, start: sp.Expr, end: sp.Expr) -> list[Reset]:
    """Those of every period, after the start and up to the end."""
    if not loop.resets:
        return []
    with precision(128):
        first, last = (int(enclose(x / loop.period).mid().floor().unique_fmpz()) for x in (start, end))
    if (last - first) * len(loop.resets) > limits.PIECES:
        raise LimitError(f"The interval passes the limit of {limits.PIECES} resets; shorten it.")
    every = (Reset(x.time + j * loop.period, x.J) for j in range(first - 1, last + 2) for x in loop.resets)
    return [x for x in every if order_of(x.time, start) not in (-1, 0) and sign_of(x.time - end) != 1]


class Flow:
    """A block that is x' = A(t) x over one period, with its resets."""

    def __init__(self, A: Matrix | Varying, period: sp.Expr, resets: Sequence[Reset] = ()) -> None:
        self.states, self.period = A.rows, period
        self._stretches = stretches(A, sp.S.Zero, period, resets)
        self.pieces = [x for x in self._stretches if isinstance(x, Piece)]
        self.zeros = max((A.rows - rank(FunctionField(J).matrix(J)) for _, J in resets), default=0)

    def factors(self, crossings: Sequence[list[Transition]]) -> Factors:
        """From the transitions across each piece. A reset is one more factor."""
        balls, waiting = [], iter(crossings)
        for stretch in self._stretches:
            is_piece = isinstance(stretch, Piece)
            balls += tiling(stretch, next(waiting)) if is_piece else ball_matrices([stretch])
        return Factors(self, balls, in_order(x.part for steps in crossings for x in steps), self.zeros)


@dataclass(frozen=True)
class Spectrum:
    """A fact: discs around the multipliers, and around the eigenvalues of a constant loop; largest first."""

    loop: "Loop"
    multipliers: list[Disc]
    eigenvalues: list[Disc]
    stable: bool | None
    parts: tuple[Part, ...]


@dataclass(frozen=True, eq=False)
class Loop:
    """A loop whose multipliers are the eigenvalues of its blocks.

    If it is `constant`, and so continuous, its eigenvalues are. It may then have no period.
    """

    blocks: Sequence[object]
    period: sp.Expr | int | None
    discrete: bool
    constant: bool = False

    @staticmethod
    def of(system: Linear) -> "Loop":
        """The loop x+ = A x of a system of numbers that is periodic or constant."""
        A, period, resets = system.A, system.period, system.resets
        constant = None if A.discrete or resets else constant_matrix(A)
        A = A if constant is None else Varying.of(constant)
        groups = _diagonal_blocks([A, *(Varying.of(J) for _, J in resets)])
        if A.discrete or constant is not None:
            blocks = [ExactProduct(A[x, x] if len(groups) > 1 else A) for x in groups]
            return Loop(blocks, period, A.discrete, constant is not None)
        if not isinstance(A, Waves):  # no step meets the entries between the blocks
            between = [A.matrix[i, j] for a, b in permutations(groups, 2) for i in a for j in b]
            require_integrable(between, period)
        flows = [
            Flow(A[x, x] if len(groups) > 1 else A, period, [Reset(time, J[x, x]) for time, J in resets])
            for x in groups
        ]
        return Loop(flows, period, discrete=False)

    def spectrum(self, roots: Sequence[Roots]) -> Spectrum:
        """From the roots of each block. A constant loop without a period counts as having the period 1."""
        assert all(found.block is block for found, block in zip(roots, self.blocks, strict=True))
        discs = [disc for found in roots for disc in found.discs]
        with precision(128):  # the small share of the imaginary part orders a conjugate pair
            discs.sort(key=lambda d: -((d[0].real if self.constant else abs(d[0])) + d[0].imag / 2**40).mid())
        stable = stability(discs, multipliers=not self.constant)
        # Roots that map to themselves under z -> 1/z, or under s -> -s, are not all stable.
        if stable is None and any(x.is_even if self.constant else x.is_reciprocal for x in roots):
            stable = False
        parts = in_order(*(found.parts for found in roots))
        if not self.constant:
            return Spectrum(self, discs, [], stable, parts)
        period = enclose(sp.S(self.period or 1))
        return Spectrum(self, [as_disc((as_ball(d) * period).exp()) for d in discs], discs, stable, parts)


def _diagonal_blocks(matrices: Sequence[Varying]) -> list[list[int]]:
    """Groups of states such that all the matrices are block triangular in them."""
    n, places = matrices[0].rows, set()
    for matrix in (x.coefficients if isinstance(x, Waves) else x for x in matrices):
        steps = (
            map(flat, matrix.steps) if matrix.rationals is None else (x.entries() for x in matrix.rationals)
        )
        for entries in steps:
            places |= {place for place, entry in enumerate(entries) if entry != 0}
            if len(places) == n * n:
                break
    edges = [divmod(place, n) for place in sorted(places)]
    return [sorted(block) for block in strongly_connected_components((range(n), edges))]
