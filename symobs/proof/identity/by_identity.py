"""The certificate of a loop with parameters or with no period: an exact identity, verified afresh.

If w = T x turns the loop into a constant matrix, and T and its inverse are bounded, the eigenvalues of that
matrix are the poles. Candidates for T may come from anywhere, because each one is checked.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice

import mpmath
import numpy as np
import sympy as sp
from flint import acb, arb
from sympy.utilities.iterables import strongly_connected_components

from symobs import progress
from symobs.algebra import linear
from symobs.algebra.balls import enclose, from_mpmath, rational, sign_of
from symobs.algebra.chains import Chains, companion_coordinates
from symobs.algebra.field import Array, FunctionField, NotSmoothError
from symobs.algebra.fraction import Fraction
from symobs.algebra.growth import Growth
from symobs.algebra.harmonics import fourier, time_angle
from symobs.algebra.periods import has_period
from symobs.algebra.symbols import Matrix, sample_values, t, unknowns
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import Span, Zeros, growth, real_poles, real_zeros
from symobs.errors import SymobsError
from symobs.precision import bits_for, precision
from symobs.proof.by_enclosure import certify_numbers
from symobs.proof.certificate import Certificate
from symobs.proof.kernel.pairing import judge
from symobs.proof.premises import (
    Condition,
    PremiseError,
    Premises,
    hold_at,
    merged,
    nonzero,
    real_and_finite,
)
from symobs.reading.poles import Poles, half_turns, real_and_imaginary
from symobs.systems.continuous import System
from symobs.systems.convert import Plant
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.loops import each_step
from symobs.systems.model import all_matrices, unchecked

_MOST_SELECTIONS = 6
_MOST_SAMPLES = 6  # tried for a point within the conditions


@dataclass(frozen=True)
class Witness:
    """A guess at T. With `adjoint` it is meant for -F^T, where F is the loop, and so stands for T^-T."""

    T: Matrix
    adjoint: bool = False


@dataclass(frozen=True)
class Reduction:
    """A constant matrix with the poles of the loop, wherever `singular` and `growth` allow."""

    constant: Array
    singular: Zeros
    growth: Growth
    premises: Premises


def certify_identity(
    loop: Plant, poles: Poles | None, digits: int, rtol: sp.Rational, witnesses: Sequence[Witness], span: Span
) -> Certificate:
    outcome = Certificate(
        "undecided",
        (
            "the loop has parameters or no period, and no change of coordinates was found that makes it "
            "constant."
        ),
    )
    try:
        for reduction, wanted in _reductions(loop, poles or (), witnesses, span):
            outcome = judge_reduction(reduction, wanted, loop, poles, digits, rtol, span)
            if outcome.verdict != "undecided":
                return outcome
    except NotSmoothError as error:
        outcome = Certificate("undecided", f"the loop has parameters or no period, and {error}")
    return outcome


def _reductions(
    loop: Plant, poles: Poles, witnesses: Sequence[Witness], span: Span
) -> Iterator[tuple[Reduction, list[Fraction]]]:
    """Each with the poles as members of its field."""
    if isinstance(loop, DiscreteSystem):
        field = FunctionField(loop.A, poles)
        steps = [field.matrix(step) for step in loop.A]
        singular = real_poles(entry for step in steps for entry in step.flat)
        reduction = Reduction(linear.over_period(steps), singular, Growth.BOUNDED, Premises())
        yield reduction, list(map(field, poles))
        return
    # Multipliers do not see whole turns, and a half turn is a minus sign.
    half_turn = sp.I * sp.pi / loop.period if loop.period else sp.S.Zero
    turns = [half_turns(pole, loop.period) for pole in poles]
    as_asked = poles
    poles = tuple(
        real_and_imaginary(p)[0] + m % 2 * half_turn if m else p for p, m in zip(poles, turns, strict=True)
    )
    matrices = [loop.A, loop.B, loop.C, *(witness.T for witness in witnesses)]
    field = FunctionField(matrices, poles, as_asked, half_turn, derivatives=3 * loop.states + 1)
    F = field.matrix(loop.A)
    for T, adjoint in _candidates(field, F, loop, witnesses):
        progress.report("Looking for coordinates that make the loop constant")
        try:
            M = -linear.transformed(-F.T, T).T if adjoint else linear.transformed(F, T)
        except ZeroDivisionError:
            continue
        found = _block_diagonal_part(linear.reduced(M))
        if found is None or (flips := _flipping_rows(T, loop.period if poles else None)) is None:
            continue
        constant, frequencies = found
        # T may be complex, but a sine is bounded only for a real argument.
        used = {field.generators[place] for entry in T.flat for place in entry.places()}
        try:
            premises = real_and_finite("T", [item.value for item in used if item.moves], span)
        except PremiseError:
            continue
        constant[flips, flips] += field(half_turn)
        singular = real_poles([*F.flat, *T.flat, *M.flat], span) | real_zeros(linear.determinant(T), span)
        # Coupling between the blocks moves no exponent as long as it is bounded.
        bounded = np.array([*T.flat, *linear.inverse(T).flat, *M.flat]) if span[1] is sp.oo else M[:0]
        premises |= Premises(frequencies)
        reduction = Reduction(constant, singular, growth(bounded), premises)
        yield from ((reduction, list(map(field, wanted))) for wanted in dict.fromkeys([poles, as_asked]))


def _flipping_rows(T: Array, period: sp.Expr | None) -> list[int] | None:
    """The rows that change their sign over the period; None unless each other row has the period."""
    if period is None:
        return []
    rows, flip = tidy_matrix(T).tolist(), sp.cos(sp.pi * t / period)
    flips = [j for j, row in enumerate(rows) if not all(has_period(entry, period) for entry in row)]
    return flips if all(has_period(entry * flip, period) for j in flips for entry in rows[j]) else None


def _candidates(
    field: FunctionField, F: Array, loop: System, witnesses: Sequence[Witness]
) -> Iterator[tuple[Array, bool]]:
    yield field.identity(len(F)), False
    for witness in witnesses:
        yield field.matrix(witness.T), witness.adjoint
    for A, through, adjoint in ((F, loop.B, False), (-F.T, None if loop.C is None else loop.C.T, True)):
        if through is not None:
            chains = Chains(A, field.matrix(through))
            for lengths in islice(chains.selections(), _MOST_SELECTIONS):
                yield companion_coordinates(A, chains.basis(lengths), list(lengths.values())).T, adjoint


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


def judge_reduction(
    reduction: Reduction,
    wanted: list[Fraction],
    loop: Plant,
    poles: Poles | None,
    digits: int,
    rtol: sp.Rational,
    span: Span,
) -> Certificate:
    discrete = isinstance(loop, DiscreteSystem)
    if reduction.singular.found:
        return Certificate(
            "undecided", f"the loop or its change of coordinates is singular at {reduction.singular.where()}."
        )
    constant = tidy_matrix(reduction.constant)
    actual = linear.characteristic_polynomial(reduction.constant)
    equal = bool(poles) and linear.is_zero(np.array(actual) - np.array(linear.polynomial_with_roots(wanted)))
    if equal and poles:
        subject = (
            "the monodromy has"
            if discrete
            else "an exact change of coordinates makes the loop constant, with"
        )
        result = Certificate(
            "proved",
            f"{subject} exactly the characteristic polynomial of the poles.",
            error=mpmath.mpf(0),
            stable=_stability(poles, discrete),
        )
    elif constant.free_symbols or unknowns(poles or ()) or (poles and loop.period and not discrete):
        what = (
            "its characteristic polynomial is not that of the poles"
            if poles
            else "stability hangs on its parameters"
        )
        return Certificate(
            "undecided", f"the loop is equivalent to a constant one, but {what}; give them values."
        )
    else:
        equivalent = (
            unchecked(DiscreteSystem, A=(constant,), period=1) if discrete else unchecked(System, A=constant)
        )
        result = certify_numbers(equivalent, poles, digits, rtol)
        result = (
            replace(result, period=loop.period) if discrete else replace(result, multipliers=(), period=None)
        )
        varies = isinstance(loop, System) and loop.A.has(t)
        if varies and poles and result.verdict == "refuted" and not _rates_differ(result, poles, rtol):
            reason = "one constant form of the loop has the rates of the poles, but other frequencies."
            return Certificate("undecided", f"{reason} Without a period, those hang on the coordinates.")
    result = replace(
        result, conditions=merged(reduction.singular.conditions(), reduction.premises.conditions)
    )
    if reduction.premises.doubts:
        return Certificate("undecided", f"the change of coordinates {reduction.premises.doubts[0]}.")
    if span[1] is not sp.oo:
        # Some T makes any loop into any constant one there, so one that does not fit refutes nothing.
        is_proved = poles and result.verdict == "proved"
        found = result.reason if is_proved else "no change of coordinates was found that shows the claim."
        return Certificate(
            "proved" if is_proved else "undecided",
            f"for t from {span[0]} to {span[1]}, {found} A finite span says nothing of stability.",
            error=result.error if is_proved else None,
            conditions=result.conditions,
        )
    unproven = [factor for factor in reduction.singular.open_factors if not unknowns([factor])]
    if reduction.growth is not Growth.BOUNDED or unproven:
        with_poles = ", with these poles" if equal else ""
        behaviour = {Growth.POLYNOMIAL: "grows like a polynomial", Growth.EXPONENTIAL: "grows exponentially"}
        return Certificate(
            "undecided",
            f"an exact change of coordinates makes the loop constant{with_poles}, but it "
            f"{behaviour.get(reduction.growth, 'is not proven to stay bounded and invertible')}.",
            conditions=result.conditions,
        )
    return result


def _rates_differ(constant: Certificate, poles: Poles, rtol: sp.Rational) -> bool:
    """Whether the real parts alone refute the poles. A bounded change of coordinates keeps nothing else."""
    with precision(bits_for(len(str(rtol.q)) + 40)):
        discs = [
            (acb(from_mpmath(disc.center.real)), from_mpmath(disc.radius)) for disc in constant.eigenvalues
        ]
        targets = [acb(enclose(pole)) for pole in poles]
        reach = reduce(arb.max, (abs(z) if not z.is_zero() else arb(1) for z in targets)) * rational(rtol)
        # Moved far to the right, the targets are of one size, so that relative distances are absolute ones.
        shift = (reach / rational(rtol) * 10**6).upper()
        moved = [(centre + shift, radius) for centre, radius in discs]
        return judge(moved, [acb(z.real + shift) for z in targets], 2 * reach / shift).verdict == "refuted"


def _stability(poles: Poles, discrete: bool) -> bool | None:
    parts = [real_and_imaginary(pole) for pole in poles]
    if any(
        part.is_Function or not part.exp.is_Integer
        for _, y in parts
        for part in y.atoms(sp.Pow, sp.Function)
        if not part.is_number
    ):
        return None  # i sqrt(k - 1) is real for some k
    margins = [sp.expand(x**2 + y**2 - 1) if discrete else x for x, y in parts]
    signs = {sign_of(margin) if margin.is_number else None for margin in margins}
    return False if signs & {0, 1} else None if None in signs else True


def counterexample(
    loop: Plant, poles: Poles, rtol: sp.Rational, conditions: Sequence[Condition]
) -> Certificate | None:
    """A refutation at one value of the parameters refutes the formula, if the `conditions` hold there."""
    names = unknowns([*all_matrices(loop), *poles, *conditions])
    if not names or not all(name.is_Symbol for name in names):
        return None
    if loop.period is None and loop.A.has(t):
        return None  # a period that the sample happens to have is not the loop's
    samples = (sample_values(names, trial) for trial in range(_MOST_SAMPLES))
    values = next((point for point in samples if hold_at(conditions, point)), None)
    if values is None:
        return None
    period = loop.period.xreplace(values) if isinstance(loop.period, sp.Expr) else loop.period
    sample = unchecked(loop, A=each_step(loop.A, lambda step: step.xreplace(values)), period=period)
    if any(step.has(sp.I, sp.nan, sp.zoo) for step in all_matrices(sample)):
        return None
    try:
        if period is not None and sign_of(sp.S(period)) != 1:
            return None
        outcome = certify_numbers(sample, tuple(pole.xreplace(values) for pole in poles), 10, rtol)
    except SymobsError:
        return None
    where = ", ".join(f"{name} = {value}" for name, value in values.items())
    return Certificate("refuted", f"at {where}, {outcome.reason}") if outcome.verdict == "refuted" else None
