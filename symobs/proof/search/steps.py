"""Cross a period in Taylor steps, choosing their width and their precision."""

from abc import ABC, abstractmethod
from contextlib import suppress
from fractions import Fraction
from typing import Generic, TypeVar

import sympy as sp
from flint import arb, arb_mat

from symobs import limits, progress
from symobs.algebra.balls import approximate, sign_of
from symobs.algebra.functions import linear_parts
from symobs.algebra.pieces import Piece
from symobs.algebra.symbols import Matrix, t
from symobs.errors import LimitError, ModelError
from symobs.precision import MOST_BITS, precision
from symobs.proof.kernel.arithmetic import magnitude, ordered_product
from symobs.proof.kernel.local_forms import divides
from symobs.proof.kernel.loops import WavesPiece, stretches
from symobs.proof.kernel.steps import (
    CheckedGuess,
    Smooth,
    Step,
    TaylorGuess,
    Transition,
    constant_transitions,
    exponent_of,
    mirror,
    mirrored,
    time_in,
)
from symobs.proof.search.batches import batch_transitions
from symobs.proof.search.taylor import NOISE_BITS, taylor_guess
from symobs.systems.varying import Varying

_WHOLE = 2**140  # a piece is this many of the shortest steps
_FIRST_STEPS = 100

Found = TypeVar("Found")


class Integrator:
    """Crosses pieces of a period, or parts of them, with steps that are each good to about 2^-bits.

    A whole piece is crossed in a batch of steps if it can be, and if `batch` allows that. Single steps take
    the rest: very many digits, or a pole close to the real axis.
    """

    def __init__(self, period: sp.Expr, *, batch: bool = True) -> None:
        self.period, self._batch = period, batch
        self._forms: dict[Piece, Smooth] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_forms": {}}  # balls cannot be pickled

    def enclosures(self, piece: Piece, bits: int, within: Piece | None = None) -> list[Transition]:
        """Facts that cross the piece, which may be a part of the piece `within`."""
        if found := self._at_once(piece, within or piece, bits):
            return found
        steps, is_mirrored = self._single_steps(_Enclosing, piece, within or piece, bits)
        return mirrored(steps, piece) if is_mirrored else steps

    def estimates(self, piece: Piece, bits: int, within: Piece | None = None) -> list[arb_mat]:
        """The same at less cost, as matrices of which only the midpoints mean anything."""
        if found := self._at_once(piece, within or piece, bits):
            return [step.balls for step in found]
        steps, is_mirrored = self._single_steps(_Estimating, piece, within or piece, bits)
        return [step.transpose() for step in reversed(steps)] if is_mirrored else steps

    def _at_once(self, part: Piece, piece: Piece, bits: int) -> list[Transition] | None:
        if not isinstance(piece, WavesPiece) and not piece.matrix.has(t):
            return _constant_steps(part, bits)
        return batch_transitions(piece, bits) if self._batch and part == piece else None

    def _single_steps(
        self, crossing: "type[_Crossing[Found]]", part: Piece, piece: Piece, bits: int
    ) -> tuple[list[Found], bool]:
        """(the steps, whether they cross the mirror of the part)."""
        A, share = piece.matrix, approximate((part.end - part.start) / self.period).real
        # A row with poles costs far more than one without.
        if A.rows > 2 and _dividing_rows(A.T) < _dividing_rows(A) - 1:
            with suppress(ModelError):  # its message would name a negative time
                return crossing(mirror(part), self._form(mirror(piece)), bits).steps(share), True
        return crossing(part, self._form(piece), bits).steps(share), False

    def _form(self, piece: Piece) -> Smooth:
        if piece not in self._forms:
            self._forms[piece] = Smooth(piece)
        return self._forms[piece]


class Propagator:
    """x' = A(t) x over one period, prepared once for crossings at any precision."""

    def __init__(self, A: Matrix | Varying, period: sp.Expr) -> None:
        self._pieces, self._integrator = stretches(A, sp.S.Zero, period), Integrator(period)

    def estimates(self, bits: int) -> list[arb_mat]:
        """Transition matrices in order of time, with midpoints that are good to about 2^-bits."""
        return [step for piece in self._pieces for step in self._integrator.estimates(piece, bits)]

    def transition(self, start: sp.Expr, end: sp.Expr, bits: int) -> arb_mat:
        """An estimate of the transition matrix between two times of the period."""
        factors = []
        for piece in self._pieces:
            low = start if sign_of(start - piece.start) == 1 else piece.start
            high = end if sign_of(piece.end - end) == 1 else piece.end
            if sign_of(high - low) == 1:
                factors += self._integrator.estimates(Piece(low, high, piece.matrix), bits, piece)
        with precision(bits + 64):
            return ordered_product(factors).mid()


def _dividing_rows(A: Matrix) -> int:
    return sum(any(map(divides, row)) for row in A.tolist())


def _constant_steps(piece: Piece, bits: int) -> list[Transition]:
    """Equal steps, short enough that a fast mode is not lost beside a slow one."""
    with precision(bits + 64):
        fourth = exponent_of(piece) ** 4
        radius_bits = magnitude((fourth * fourth.transpose()).trace()) // 8
        return constant_transitions(piece, 1 << min(max(0, radius_bits - 3), 13) if fourth.nrows() > 1 else 1)


class _Crossing(ABC, Generic[Found]):
    """A piece in single steps."""

    def __init__(self, piece: Piece, smooth: Smooth, bits: int) -> None:
        self.piece, self.smooth = piece, smooth
        self.bits = bits + 2 * (piece.matrix.rows - 2)  # a long step has a poor condition
        self.guard = NOISE_BITS + 24 + 6 * piece.matrix.rows

    @abstractmethod
    def _outcome(self, step: Step, guess: TaylorGuess, checked: CheckedGuess) -> tuple[arb, Found | None]:
        """(the error of the guess, what it gives for the step)."""

    def _time(self, position: int) -> sp.Expr:
        return time_in(self.piece, Fraction(position, _WHOLE))

    def _turns(self, position: int) -> float:
        """How often the fastest steady wave repeats up to that position."""
        lines = (linear_parts(wave.args[0], t) for wave in self.piece.matrix.atoms(sp.sin, sp.cos))
        unit = (self._time(position) - self.piece.start) / (2 * sp.pi)
        return max((abs(approximate(line[0] * unit)) for line in lines if line), default=0.0)

    def steps(self, share: float) -> list[Found]:
        """`share` is the part of the period that the piece takes, from which the first width is guessed."""
        steps: list[Found] = []
        position = mark = 0
        width = _WHOLE // int(1 + 12.5 * share) + 1
        growth = 2.0
        while position < _WHOLE:
            progress.report(f"Monodromy at {self.bits * 3 // 10} digits", position / _WHOLE)
            width = min(width, _WHOLE - position)
            attempt = self._attempt(position, width)
            if attempt is None:
                width, growth = width // 2, 1.1
                if width < 2**20:
                    raise ModelError(
                        f"The matrix is not smooth at t = {approximate(self._time(position)).real:.12g}, "
                        "where it has a pole, a branch point, no real value or an enormous one; remove that."
                    )
                continue
            step, terms = attempt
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
            shrinking = (self.bits + self.guard) / terms
            width = width * int(64 * min(growth, 2 ** min(2, shrinking - 2))) // 64
            growth = min(2.0, growth * 1.1)
        return steps

    def _attempt(self, position: int, width: int) -> tuple[Found, int] | None:
        """(the step, its number of terms), or None if it is too wide."""
        shares = Fraction(position, _WHOLE), Fraction(position + width, _WHOLE)
        while (scale := self.bits + self.guard) < 2 * MOST_BITS:
            with precision(scale + 10):
                step = Step(self.smooth, self.piece, *shares)
                if (guess := taylor_guess(step.equation, scale, scale) if step.equation else None) is None:
                    return None
                checked = CheckedGuess(step, guess)
                if checked.bounds is None or not checked.bounds.tau < scale:
                    return None
                error, found = self._outcome(step, guess, checked)
                lost = self.bits + magnitude(error)
                if lost <= 0 and found is not None:
                    return found, len(guess.terms)
            if lost > MOST_BITS:
                return None
            self.guard += max(lost, 0) + 12
        raise LimitError(
            f"A Taylor step needs more than the limit of {limits.WORKING_DIGITS} digits; rescale the states."
        )


class _Enclosing(_Crossing[Transition]):
    def _outcome(
        self, step: Step, guess: TaylorGuess, checked: CheckedGuess
    ) -> tuple[arb, Transition | None]:
        return checked.error, checked.transition()


class _Estimating(_Crossing[arb_mat]):
    def _outcome(self, step: Step, guess: TaylorGuess, checked: CheckedGuess) -> tuple[arb, arb_mat | None]:
        assert step.equation and checked.bounds
        (Y, scale), bounds, n = guess, checked.bounds, self.piece.matrix.rows
        rounding = max(c.rad() for p in step.equation.N for c in (*p.coeffs(), arb(0))) + arb((1, -scale))
        error = bounds.kappa * sum(bounds.reciprocals) * rounding * len(Y) * 2**NOISE_BITS
        ends = [arb((sum(entry), -scale)) for entry in zip(*Y, strict=True)]
        return error, arb_mat(n, n, ends) if error < 1 else None
