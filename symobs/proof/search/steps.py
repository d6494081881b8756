"""Cross a period in Taylor steps, choosing their width and their precision."""

from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from flint import arb, arb_mat

from symobs import limits, progress
from symobs.algebra.balls import approximate, enclose, enclose_all, sign_of
from symobs.algebra.functions import linear_parts
from symobs.algebra.pieces import Piece, smooth_pieces
from symobs.algebra.symbols import t
from symobs.errors import LimitError, ModelError
from symobs.precision import MOST_BITS, precision
from symobs.proof.batch.step_grid import batch_transitions
from symobs.proof.kernel.arithmetic import magnitude, ordered_product
from symobs.proof.kernel.local_forms import Source, divides, source_of
from symobs.proof.kernel.step_bound import error_bound, sensitivity
from symobs.proof.search.taylor import NOISE_BITS, taylor_coefficients

_WHOLE = 2**140  # a piece is this many of the shortest steps
_FIRST_STEPS = 100


@dataclass(frozen=True)
class Step:
    transition: arb_mat
    terms: int = 0


class Propagator:
    """x' = A(t) x over one period, prepared once for crossings at any precision.

    A piece is crossed in a batch of steps if it can be. Single steps take the rest: very many digits, or a
    pole close to the real axis.
    """

    def __init__(self, A: sp.ImmutableMatrix, period: sp.Expr) -> None:
        self.period = period
        self._pieces = smooth_pieces(A, sp.S.Zero, period)
        self._sources: dict[Piece, Source] = {}

    def steps(self, bits: int, *, proven: bool) -> list[Step]:
        """Transition matrices in order of time, each good to about 2^-bits.

        With `proven` they are balls that hold the truth; without, only their midpoints mean anything.
        """
        return [step for piece in self._pieces for step in self._across(piece, piece, bits, proven)]

    def transition(self, start: sp.Expr, end: sp.Expr, bits: int, *, proven: bool = False) -> arb_mat:
        """The transition matrix between two times of the period: an estimate, or balls if `proven`."""
        factors = []
        for piece in self._pieces:
            low = start if sign_of(start - piece.start) == 1 else piece.start
            high = end if sign_of(piece.end - end) == 1 else piece.end
            if sign_of(high - low) == 1:
                part = Piece(low, high, piece.matrix)
                factors += [step.transition for step in self._across(part, piece, bits, proven)]
        with precision(bits + 64):
            product = ordered_product(factors)
            return product if proven else product.mid()

    def _across(self, part: Piece, piece: Piece, bits: int, proven: bool) -> list[Step]:
        """Cross a part of one of the pieces."""
        A = piece.matrix
        if not A.has(t):
            return _constant_steps(part, bits)
        if part == piece and (matrices := batch_transitions(piece, bits)) is not None:
            return list(map(Step, matrices))
        share = approximate((part.end - part.start) / self.period).real
        if A.rows > 2 and _dividing_rows(A.T) < _dividing_rows(A) - 1:
            # A row with poles costs far more than one without, and A(-t)^T has the transposed transitions.
            mirror = A.xreplace({t: -t}).T
            whole, part = (Piece(-item.end, -item.start, mirror) for item in (piece, part))
            with suppress(ModelError):  # its message would name a negative time
                steps = _Crossing(part, self._source(whole), bits, proven).steps(share)
                return [Step(step.transition.transpose()) for step in reversed(steps)]
            part = Piece(-part.end, -part.start, A)
        return _Crossing(part, self._source(piece), bits, proven).steps(share)

    def _source(self, piece: Piece) -> Source:
        if piece not in self._sources:
            self._sources[piece] = source_of(piece)
        return self._sources[piece]


def _dividing_rows(A: sp.ImmutableMatrix) -> int:
    return sum(any(map(divides, row)) for row in A.tolist())


def _constant_steps(piece: Piece, bits: int) -> list[Step]:
    """Equal steps, short enough that a fast mode is not lost beside a slow one."""
    with precision(bits + 64):
        entries = enclose_all(piece.matrix)
        if not all(isinstance(entry, arb) and entry.is_finite() for entry in entries):
            raise ModelError(f"The matrix has no real value after t = {piece.start}; correct it.")
        exponent = arb_mat(*piece.matrix.shape, entries) * enclose(piece.end - piece.start)
        fourth = exponent**4
        radius_bits = magnitude((fourth * fourth.transpose()).trace()) // 8
        count = 1 << min(max(0, radius_bits - 3), 13) if piece.matrix.rows > 1 else 1
        return [Step((exponent / count).exp())] * count


class _Crossing:
    def __init__(self, piece: Piece, source: Source, bits: int, proven: bool) -> None:
        self.piece, self.source, self.proven = piece, source, proven
        self.bits = bits + 2 * (piece.matrix.rows - 2)  # a long step has a poor condition
        self.guard = NOISE_BITS + 24 + 6 * piece.matrix.rows

    def _time(self, position: int) -> sp.Expr:
        return self.piece.start + (self.piece.end - self.piece.start) * sp.Rational(position, _WHOLE)

    def _turns(self, position: int) -> float:
        """How often the fastest steady wave repeats up to that position."""
        lines = (linear_parts(wave.args[0], t) for wave in self.piece.matrix.atoms(sp.sin, sp.cos))
        unit = (self._time(position) - self.piece.start) / (2 * sp.pi)
        return max((abs(approximate(line[0] * unit)) for line in lines if line), default=0.0)

    def steps(self, share: float) -> list[Step]:
        """`share` is the part of the period that the piece takes, from which the first width is guessed."""
        steps: list[Step] = []
        position = mark = 0
        width = _WHOLE // int(1 + 12.5 * share) + 1
        growth = 2.0
        while position < _WHOLE:
            progress.report(f"Monodromy at {self.bits * 3 // 10} digits", position / _WHOLE)
            width = min(width, _WHOLE - position)
            step = self._attempt(position, width)
            if step is None:
                width, growth = width // 2, 1.1
                if width < 2**20:
                    raise ModelError(
                        f"The matrix is not smooth at t = {approximate(self._time(position)).real:.12g}, "
                        "where it has a pole, a branch point, no real value or an enormous one; remove that."
                    )
                continue
            steps.append(step)
            position += width
            is_hopeless = False
            if len(steps) % 1000 == 0:  # at the pace of the last thousand steps
                is_hopeless, mark = (
                    (position - mark) * limits.TAYLOR_STEPS < 50 * (_WHOLE - position),
                    position,
                )
            if len(steps) == _FIRST_STEPS and self._turns(position) > _FIRST_STEPS / 4:
                # A wave sets the pace, and will keep it to the end.
                is_hopeless = 5 * limits.TAYLOR_STEPS * position // 4 < _FIRST_STEPS * _WHOLE
            if len(steps) > limits.TAYLOR_STEPS or is_hopeless:
                raise LimitError(
                    f"One period takes more than the limit of {limits.TAYLOR_STEPS} Taylor steps; the system "
                    "is too stiff or too fast for its period. Remove its fastest modes."
                )
            # Aim at terms that shrink by a factor of 4 each.
            shrinking = (self.bits + self.guard) / step.terms
            width = width * int(64 * min(growth, 2 ** min(2, shrinking - 2))) // 64
            growth = min(2.0, growth * 1.1)
        return steps

    def _attempt(self, position: int, width: int) -> Step | None:
        """The step, or None if it is too wide."""
        n, start = self.piece.matrix.rows, self._time(position)
        while (scale := self.bits + self.guard) < 2 * MOST_BITS:
            with precision(scale + 10):
                equation = self.source.equation(start, enclose(self._time(position + width) - start))
                if equation is None or not all(
                    c.is_finite() for p in (*equation.d, *equation.N) for c in p.coeffs()
                ):
                    return None
                Y = taylor_coefficients(equation, scale, scale)
                bounds = Y and sensitivity(equation, Y, scale)
                if not Y or not bounds or not bounds.tau < scale:
                    return None
                unit = arb(2) ** -scale
                if self.proven:
                    error = error_bound(equation, Y, scale, bounds)
                else:
                    rounding = max(c.rad() for p in equation.N for c in (*p.coeffs(), arb(0))) + unit
                    error = bounds.kappa * sum(bounds.reciprocals) * rounding * len(Y) * 2**NOISE_BITS
                lost = self.bits + magnitude(error)
                if lost <= 0 and error < 1:
                    ends = [arb(sum(entry)) * unit + arb(0, error) for entry in zip(*Y, strict=True)]
                    return Step(arb_mat(n, n, ends), len(Y))
            if lost > MOST_BITS:
                return None
            self.guard += max(lost, 0) + 12
        raise LimitError(
            f"A Taylor step needs more than the limit of {limits.WORKING_DIGITS} digits; rescale the states."
        )
