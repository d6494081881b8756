"""Check that w = T x turns a loop into a constant matrix, and find out how T behaves for all time.

If T and its inverse are bounded, the eigenvalues of that matrix are the poles of the loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from symobs.algebra import linear
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.growth import Growth
from symobs.algebra.harmonics import fourier, time_angle
from symobs.algebra.periods import has_period
from symobs.algebra.symbols import k, t
from symobs.algebra.tidy import tidy, tidy_matrix
from symobs.algebra.zeros import FUTURE, Span, Zeros, growth, real_poles, real_zeros
from symobs.proof.kernel.premises import (
    Condition,
    PremiseError,
    Premises,
    nonzero,
    real_and_finite,
    without_alternations,
)
from symobs.systems.in_field import InField
from symobs.systems.varying import Varying


@dataclass(frozen=True)
class Witness:
    """A guess at T. With `adjoint` it is meant for the adjoint of the loop, and so stands for T^-T."""

    T: Varying
    adjoint: bool = False


@dataclass(frozen=True)
class Equivalence:
    """A fact: a constant matrix has the poles of the loop, wherever `singular` and `growth` allow.

    Where the growth is not known, it is enough that the `moving` entries stay bounded. If `T` is given, it
    turns the loop into the constant matrix itself.
    """

    constant: Array
    singular: Zeros
    growth: Growth
    premises: Premises
    moving: Sequence[sp.Expr] | None = None
    T: InField | None = None


def over_the_period(field: FunctionField, F: Varying) -> Equivalence:
    """The product of periodic steps."""
    steps = [field.matrix(step) for step in F.steps]
    singular = real_poles(entry for step in steps for entry in step.flat)
    return Equivalence(linear.over_period(steps), singular, Growth.BOUNDED, Premises())


def by_shifts(F: InField, T: InField, *, adjoint: bool) -> Equivalence | None:
    """For steps without a period: T[k+1] F T^-1, if that is constant."""
    assert F.is_discrete and T.is_discrete
    try:
        T, inverse = (T.T.inverse(), T.T) if adjoint else (T, T.inverse())
    except ZeroDivisionError:
        return None
    M = (T.ahead @ F @ inverse).each(linear.reduced)
    if M.varying.formulas.has(k) or not all(linear.is_zero(step - M.steps[0]) for step in M.steps):
        return None
    moving = [*T.varying.formulas, *inverse.varying.formulas]
    growing = Growth.UNKNOWN if any(entry.has(k) for entry in moving) else Growth.BOUNDED
    try:
        premises = real_and_finite("T", without_alternations(moving), FUTURE, may_jump=True)
    except PremiseError:
        return None
    return Equivalence(M.steps[0], Zeros(), growing, premises, moving, T)


def by_derivatives(
    F: Array, T: Array, span: Span, period: sp.Expr | None, *, adjoint: bool
) -> Equivalence | None:
    """(T' + T F) T^-1, if its diagonal blocks are constant. With a `period`, T must keep or flip its rows."""
    field = F[0, 0].field
    try:
        M = -linear.transformed(-F.T, T).T if adjoint else linear.transformed(F, T)
    except ZeroDivisionError:
        return None
    found = _block_diagonal_part(M := linear.reduced(M))
    if found is None or (flips := _flipping_rows(T, period)) is None:
        return None
    constant, frequencies = found
    # T may be complex, but a sine is bounded only for a real argument.
    used = {field.generators[place] for entry in T.flat for place in entry.places()}
    try:
        premises = real_and_finite("T", [item.value for item in used if item.moves], span) | Premises(
            frequencies
        )
    except PremiseError:
        return None
    if flips:
        constant[flips, flips] += field(sp.I * sp.pi / period)
    singular = real_poles([*F.flat, *T.flat, *M.flat], span) | real_zeros(linear.determinant(T), span)
    if span[1] is not sp.oo:
        return Equivalence(constant, singular, Growth.BOUNDED, premises)
    # Coupling between the blocks moves no exponent as long as it is bounded.
    inverse = linear.inverse(T)
    entries = np.array([*T.flat, *inverse.flat, *M.flat])
    growing = growth(entries)
    moving = list(map(tidy, entries)) if growing is Growth.UNKNOWN or singular.open_factors else None
    if not linear.is_constant(M) or flips:
        return Equivalence(constant, singular, growing, premises, moving)
    return Equivalence(
        M, singular, growing, premises, moving, InField(field, (inverse.T if adjoint else T,), False)
    )


def _flipping_rows(T: Array, period: sp.Expr | None) -> list[int] | None:
    """The rows that change their sign over the period; None unless each other row has the period."""
    if period is None:
        return []
    rows, flip = tidy_matrix(T).tolist(), sp.cos(sp.pi * t / period)
    flips = [j for j, row in enumerate(rows) if not all(has_period(entry, period) for entry in row)]
    return flips if all(has_period(entry * flip, period) for j in flips for entry in rows[j]) else None


def _block_diagonal_part(M: Array) -> tuple[Array, tuple[Condition, ...]] | None:
    """The diagonal blocks of a block triangular M, if each is constant but for a wave of mean 0 times I.

    The conditions say that the frequency is not 0, without which a cosine has no mean of 0.
    """
    conditions: tuple[Condition, ...] = ()
    n, field = len(M), M[0, 0].field
    edges = [(i, j) for i in range(n) for j in range(n) if not M[i, j].is_zero()]
    constant: Array = field.zeros(n, n)
    for block in strongly_connected_components((range(n), edges)):
        part = M[np.ix_(block, block)]
        if (harmonics := fourier(part[0, 0], time_angle(field))) is not None:
            part = part - field.identity(len(part)) * (part[0, 0] - harmonics.get(0, field.zero))
            if any(harmonics) and (angle := time_angle(field)) is not None:
                conditions = nonzero(field.generators[angle].value.diff(t))
        if not linear.is_constant(part):
            return None
        constant[np.ix_(block, block)] = part
    return constant, conditions
