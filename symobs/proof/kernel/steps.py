"""Enclose the transition matrix of one step, from a guess at its Taylor polynomial.

docs/proofs.md holds the proof, with the same letters.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import sympy as sp
from flint import arb, arb_mat, arb_poly, arb_series, fmpz, fmpz_poly

from symobs import progress
from symobs.algebra.balls import enclose, enclose_all
from symobs.algebra.pieces import Piece
from symobs.algebra.symbols import t
from symobs.errors import ModelError
from symobs.precision import series_length
from symobs.proof.kernel.local_equations import LocalEquation
from symobs.proof.kernel.local_forms import source_of
from symobs.proof.kernel.parts import Part


class TaylorGuess(NamedTuple):
    """For each power of s, the entries of Y by rows, times 2^scale. It may be wrong."""

    terms: list[list[fmpz]]
    scale: int


@dataclass(frozen=True)
class Transition:
    """A fact: `balls` hold the transition matrix of the piece between two shares of its length."""

    piece: Piece
    first: Fraction
    last: Fraction
    balls: arb_mat
    part: Part = "kernel"


def time_in(piece: Piece, share: Fraction) -> sp.Expr:
    """The time at which that share of the piece has passed."""
    return piece.start + (piece.end - piece.start) * sp.Rational(share.numerator, share.denominator)


def mirror(piece: Piece) -> Piece:
    """The piece of A(-t)^T, whose transitions are the transposes."""
    return Piece(-piece.end, -piece.start, piece.matrix.xreplace({t: -t}).T)


def mirrored(transitions: list[Transition], piece: Piece) -> list[Transition]:
    """The transitions of a piece, from those of its mirror."""
    image = mirror(piece)
    assert all(x.piece == image for x in transitions)
    return [
        Transition(piece, 1 - x.last, 1 - x.first, x.balls.transpose(), x.part) for x in transitions[::-1]
    ]


def tiling(piece: Piece, transitions: list[Transition]) -> list[arb_mat]:
    """The balls of transitions that are checked to cross the whole piece, one after another."""
    assert all(x.piece is piece or x.piece == piece for x in transitions)
    assert [0, *(x.last for x in transitions)] == [*(x.first for x in transitions), 1]
    assert all(x.first < x.last for x in transitions)
    return [x.balls for x in transitions]


def exponent_of(piece: Piece) -> arb_mat:
    """The matrix of a constant piece times its length."""
    entries = enclose_all(piece.matrix)
    if not all(isinstance(entry, arb) and entry.is_finite() for entry in entries):
        raise ModelError(f"The matrix has no real value after t = {piece.start}; correct it.")
    return arb_mat(*piece.matrix.shape, entries) * enclose(piece.end - piece.start)


def constant_transitions(piece: Piece, count: int) -> list[Transition]:
    """A constant piece in equal steps."""
    balls = (exponent_of(piece) / count).exp()
    return [Transition(piece, Fraction(j, count), Fraction(j + 1, count), balls) for j in range(count)]


class Smooth:
    """The matrix of a piece, in the form that gives its equation on any step."""

    def __init__(self, piece: Piece) -> None:
        self.matrix, self.source = piece.matrix, source_of(piece)


class Step:
    """The equation of a piece between two shares of its length; None if they are too far apart for one."""

    def __init__(self, smooth: Smooth, piece: Piece, first: Fraction, last: Fraction) -> None:
        assert smooth.matrix is piece.matrix or smooth.matrix == piece.matrix
        self.place, start = (piece, first, last), time_in(piece, first)
        found = smooth.source.equation(start, enclose(time_in(piece, last) - start))
        is_finite = found and all(c.is_finite() for p in (*found.d, *found.N) for c in p.coeffs())
        self.equation = found if is_finite else None


class CheckedGuess:
    """A guess, held against the equation of a step. Its `bounds` are None if the step is too long."""

    def __init__(self, step: Step, guess: TaylorGuess) -> None:
        self._step, self._guess = step, guess
        self.bounds = sensitivity(step.equation, guess) if step.equation else None

    @cached_property
    def error(self) -> arb:
        """If it is below 1, a bound on the error of the guess."""
        if self._step.equation is None or self.bounds is None:
            return arb.pos_inf()
        return error_bound(self._step.equation, self._guess, self.bounds)

    def transition(self) -> Transition | None:
        """The guess at the end of the step, widened by its error; None if that has no bound."""
        if not self.error < 1:
            return None
        (Y, scale), n = self._guess, self._step.place[0].matrix.rows
        ends = [arb((sum(entry), -scale)) + arb(0, self.error) for entry in zip(*Y, strict=True)]
        return Transition(*self._step.place, arb_mat(n, n, ends))


def _supremum(polynomial: arb_poly) -> arb:
    """A bound on [0, 1]."""
    return sum(map(abs, polynomial.coeffs()), arb(0)).upper()


def _largest(sizes: Iterable[arb]) -> arb:
    return reduce(arb.max, (size.upper() for size in sizes))  # unlike Python's max, this keeps a NaN


@dataclass(frozen=True)
class Sensitivity:
    """Bounds on [0, 1]: S on the norm of Y, `reciprocals` on each 1/|d_i|; `kappa` = n (S + 1)^n exp(tau)."""

    S: arb
    reciprocals: list[arb]
    tau: arb
    kappa: arb


def sensitivity(equation: LocalEquation, guess: TaylorGuess) -> Sensitivity | None:
    """None if some d_i is not shown to stay away from 0."""
    n, (Y, scale) = len(equation.d), guess
    reciprocals = {}
    tau = n * equation.tail
    for key, d in {id(d): d for d in equation.d}.items():
        with series_length(len(Y) + 20):
            e = arb_poly([c.mid() for c in (1 / arb_series(d.coeffs())).coeffs()])
        eta = _supremum(1 - e * d)
        if not eta < 0.5:
            return None
        trace = sum((equation.N[i * (n + 1)] for i in range(n) if equation.d[i] is d), arb_poly([])) * e
        reciprocals[key] = _supremum(e) / (1 - eta)
        tau = (tau + _supremum(trace) / (1 - eta)).upper()
    sizes = [sum(map(abs, entry)) for entry in zip(*Y, strict=True)]
    S = _largest(arb(sum(sizes[i * n : (i + 1) * n])) for i in range(n)) / arb(2) ** scale
    return Sensitivity(S, [reciprocals[id(d)] for d in equation.d], tau, n * (S + 1) ** n * tau.exp())


def error_bound(equation: LocalEquation, guess: TaylorGuess, bounds: Sensitivity) -> arb:
    """kappa * rho. If it is below 1, it bounds the norm of the error of Y on the whole step."""
    n, (Y, scale) = len(equation.d), guess
    assert Y[0] == [int(i % (n + 1) == 0) << scale for i in range(n * n)]
    entries = [arb_poly(fmpz_poly(list(entry))) for entry in zip(*Y, strict=True)]
    rows = [arb(0)] * n
    for i, j in product(range(n), repeat=2):
        progress.checkpoint()
        residual = equation.d[i] * entries[i * n + j].derivative()
        for m in range(n):
            residual -= equation.N[i * n + m] * entries[m * n + j]
        rows[i] += _supremum(residual) * bounds.reciprocals[i]
    rho = _largest(rows) / arb(2) ** scale + n * equation.tail * bounds.S
    return (bounds.kappa * rho).upper()
