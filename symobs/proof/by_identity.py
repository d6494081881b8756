"""The certificate of a loop with parameters or with no period, from an exact change of coordinates."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import chain

import mpmath
import numpy as np
import sympy as sp
from flint import acb, arb
from sympy.core.function import AppliedUndef

from symobs import progress
from symobs.algebra import linear
from symobs.algebra.balls import enclose, rational, sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.field import FunctionField, NotSmoothError
from symobs.algebra.fraction import Fraction
from symobs.algebra.growth import Growth
from symobs.algebra.symbols import sample_values, unknowns
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.trigonometric import NoClosedFormError
from symobs.algebra.zeros import Span
from symobs.display import brief, is_larger, listed
from symobs.errors import SymobsError
from symobs.formulas.text import value_text
from symobs.precision import bits_for, precision
from symobs.proof.by_enclosure import certify_numbers, discs_of, has_multipliers, with_values
from symobs.proof.certificate import Certificate, resting_on
from symobs.proof.claim import Claim, at_every_step
from symobs.proof.extensions.identity.coordinates import (
    Equivalence,
    Witness,
    by_derivatives,
    by_shifts,
    over_the_period,
)
from symobs.proof.extensions.identity.series import up_to_order
from symobs.proof.extensions.signals.conditions import left_to_assume
from symobs.proof.extensions.signals.region import Domain
from symobs.proof.kernel.pairing import judge
from symobs.proof.kernel.premises import Condition, PremiseError, hold_at, merged
from symobs.proof.search.coordinates import companion_guesses
from symobs.proof.terms import Terms
from symobs.reading.poles import Poles, half_turns, real_and_imaginary
from symobs.systems.in_field import InField, in_field
from symobs.systems.linear import Linear
from symobs.systems.time import ContinuousTime, Time, steps_time
from symobs.systems.varying import Varying

_LARGEST_GUESSED = 300  # nodes of a discrete loop for which nothing suggests a constant form
_MOST_SAMPLES = 6  # tried for a point within the conditions


def certify_identity(
    loop: Linear, poles: Poles | None, terms: Terms, witnesses: Sequence[Witness], span: Span
) -> Certificate:
    opening = "the loop has parameters or no period, and"
    if loop.resets:
        return Certificate(
            "undecided", "a loop with resets is judged by its numbers; give its parameters values."
        )
    if terms.kernel_only:
        return Certificate("undecided", f"{opening} the kernel alone judges neither.")
    outcome = Certificate(
        "undecided", f"{opening} no change of coordinates was found that makes it constant."
    )
    try:
        for equivalence, wanted in equivalences(loop, poles or (), witnesses, span):
            outcome = judge_equivalence(equivalence, wanted, loop, poles, terms, span)
            if outcome.verdict != "undecided":
                return outcome
    except NotSmoothError as error:
        outcome = Certificate("undecided", f"{opening} {error}")
    return outcome


def certify_series(claim: Claim, terms: Terms) -> Certificate:
    """The verdict on poles that are claimed up to an order in a small parameter. It judges no stability."""
    assert claim.series and claim.poles
    (name, order), loop = claim.series, claim.loop()
    premises = claim.premises(loop, claim.span)
    with suppress(NoClosedFormError):
        for witness in () if terms.kernel_only or premises.doubts else claim.witnesses:
            if (singular := up_to_order(loop, witness, claim.poles, name, order)) and not singular.found:
                reason = (
                    f"up to and with {name}^{order}, a periodic change of coordinates makes the loop "
                    "constant, with exactly the characteristic polynomial of the poles. Terms of order "
                    f"{name}^{order + 1} remain, so that says nothing of a given {name}; over= proves decay "
                    "for a range of it."
                )
                conditions = merged(singular.conditions(), premises.conditions)
                return resting_on(
                    Certificate("proved", reason, conditions=conditions), "identity", *premises.parts
                )
    return Certificate(
        "undecided", f"no change of coordinates was shown to give the poles up to {name}^{order}."
    )


def equivalences(
    loop: Linear, poles: Poles, witnesses: Sequence[Witness], span: Span
) -> Iterator[tuple[Equivalence, list[Fraction]]]:
    """Constant forms of the loop, each with the poles as members of its field."""
    if not loop.time.discrete:
        yield from _continuous_forms(loop, poles, witnesses, span)
    elif loop.period is not None:
        field = FunctionField(loop.A.steps, poles)
        yield over_the_period(field, loop.A), list(map(field, poles))
    elif poles or witnesses or not is_larger(loop.A.formulas, _LARGEST_GUESSED):
        A, B, C, _ = loop.state_space
        given = [
            A.constant(sp.ImmutableMatrix([list(poles)])),
            A,
            B,
            C,
            *(Varying(witness.T.steps, discrete=True) for witness in witnesses),
        ]
        wanted, F, inputs, outputs, *hints = in_field(*given, reach=2 * loop.states)
        hinted = zip(hints, (witness.adjoint for witness in witnesses), strict=True)
        for T, adjoint in chain([(F.identity(F.rows), False)], hinted, companion_guesses(F, inputs, outputs)):
            progress.report("Looking for coordinates that make the loop constant")
            if found := by_shifts(F, T, adjoint=adjoint):
                yield found, list(wanted.steps[0].flat)


def _continuous_forms(
    loop: Linear, as_asked: Poles, witnesses: Sequence[Witness], span: Span
) -> Iterator[tuple[Equivalence, list[Fraction]]]:
    # Multipliers do not see whole turns, and a half turn is a minus sign.
    half_turn = sp.I * sp.pi / loop.period if loop.period else sp.S.Zero
    turns = [half_turns(pole, loop.period) for pole in as_asked]
    poles = tuple(
        real_and_imaginary(p)[0] + m % 2 * half_turn if m else p for p, m in zip(as_asked, turns, strict=True)
    )
    given = [x.matrix for x in (*loop.state_space[:3], *(witness.T for witness in witnesses))]
    field = FunctionField(given, poles, as_asked, half_turn, derivatives=3 * loop.states + 1)
    matrices = [InField(field, (field.matrix(x),), False) for x in given[:3]]
    F, guesses = matrices[0].array, ((T.array, adjoint) for T, adjoint in companion_guesses(*matrices))
    hinted = ((field.matrix(witness.T.matrix), witness.adjoint) for witness in witnesses)
    for T, adjoint in chain([(field.identity(len(F)), False)], hinted, guesses):
        progress.report("Looking for coordinates that make the loop constant")
        if found := by_derivatives(F, T, span, loop.period if poles else None, adjoint=adjoint):
            yield from ((found, list(map(field, wanted))) for wanted in dict.fromkeys([poles, as_asked]))


def judge_equivalence(
    found: Equivalence, wanted: list[Fraction], loop: Linear, poles: Poles | None, terms: Terms, span: Span
) -> Certificate:
    """The verdict on the poles, or on stability, of a loop that has this constant form."""
    if found.singular.found:
        where = found.singular.where()
        return Certificate("undecided", f"the loop or its change of coordinates is singular at {where}.")
    actual = linear.characteristic_polynomial(found.constant)
    equal = bool(poles) and linear.is_zero(np.array(actual) - np.array(linear.polynomial_with_roots(wanted)))
    result = _exactly(loop, poles) if equal and poles else _by_eigenvalues(found, loop, poles, terms)
    if isinstance(result, str):
        return Certificate("undecided", result)
    try:
        premises = at_every_step(found.premises, "The change of coordinates", loop.time, span)
    except PremiseError as error:
        return Certificate("undecided", f"the loop has a constant form, but that fails at first. {error}")
    if premises.doubts:
        return Certificate("undecided", f"the change of coordinates {premises.doubts[0]}.")
    result = resting_on(result, "identity", *premises.parts)
    result = replace(result, conditions=merged(found.singular.conditions(), premises.conditions))
    if span[1] is sp.oo:
        return _for_all_time(
            result, found, loop, span, is_deadbeat=equal and not any(poles or ()), equal=equal
        )
    # Some T makes any loop into any constant one there, so one that does not fit refutes nothing.
    is_proved = poles and result.verdict == "proved"
    finding = result.reason if is_proved else "no change of coordinates was found that shows the claim."
    return Certificate(
        "proved" if is_proved else "undecided",
        f"for {loop.time.clock} from {span[0]} to {span[1]}, {finding} A finite span says nothing of "
        "stability.",
        error=result.error if is_proved else None,
        conditions=result.conditions,
        parts=result.parts,
    )


def _exactly(loop: Linear, poles: Poles) -> Certificate:
    is_product = loop.time.discrete and loop.period is not None
    subject = (
        "the monodromy has" if is_product else "an exact change of coordinates makes the loop constant, with"
    )
    reason = f"{subject} exactly the characteristic polynomial of the poles."
    return Certificate("proved", reason, error=mpmath.mpf(0), stable=_stability(poles, loop.time))


def _by_eigenvalues(found: Equivalence, loop: Linear, poles: Poles | None, terms: Terms) -> Certificate | str:
    """The certificate of the constant form, or why that tells nothing of the loop."""
    constant, time = tidy_matrix(found.constant), loop.time
    if constant.free_symbols or unknowns(poles or ()) or (poles and time.exponent_period):
        what = (
            "its characteristic polynomial is not that of the poles"
            if poles
            else "stability hangs on its parameters"
        )
        return f"the loop is equivalent to a constant one, but {what}; give them values."
    equivalent = Linear.plant(steps_time(1) if time.discrete else ContinuousTime(), loop.A.constant(constant))
    result = certify_numbers(equivalent, poles, terms.digits, terms.rtol)
    result = (
        replace(result, period=loop.period or 1)
        if time.discrete
        else replace(result, multipliers=(), period=None)
    )
    if (
        loop.A.holds_clock
        and poles
        and result.verdict == "refuted"
        and not _rates_differ(result, poles, terms.rtol)
    ):
        return (
            "one constant form of the loop has the rates of the poles, but other frequencies. Without a "
            "period, those hang on the coordinates."
        )
    return result


def _for_all_time(
    result: Certificate, found: Equivalence, loop: Linear, span: Span, *, is_deadbeat: bool, equal: bool
) -> Certificate:
    """What the constant form says of the loop, given how the change of coordinates grows."""
    unproven = [factor for factor in found.singular.open_factors if not unknowns([factor])]
    if (found.growth is Growth.BOUNDED and not unproven) or (is_deadbeat and loop.time.discrete):
        return result
    if found.growth is Growth.POLYNOMIAL and not unproven and (result.error is not None or result.stable):
        # A polynomial factor keeps every rate, but decides stability where the rate is 0.
        remark = (
            "The change of coordinates grows like a polynomial, so the decay need not be uniform in time."
        )
        return replace(result, reason=f"{result.reason} {remark}", stable=result.stable or None)
    domain = Domain(discrete=loop.time.discrete, start=int(sp.floor(span[0])))
    if (
        found.moving is not None
        and domain.start >= 0
        and (assumed := left_to_assume(found.moving, domain)) is not None
    ):
        proven = tuple(x for x in result.conditions if x.lhs not in unproven)
        if not assumed:
            return replace(resting_on(result, "signals"), conditions=proven)
        assumption = staying_bounded(assumed)
        reason = f"{result.reason} For that to give the rates of the loop, {assumption}; over= can prove it."
        if result.verdict == "proved":
            return replace(resting_on(result, "signals"), reason=reason, assumptions=(assumption,))
    behaviour = {Growth.POLYNOMIAL: "grows like a polynomial", Growth.EXPONENTIAL: "grows exponentially"}
    return Certificate(
        "undecided",
        f"an exact change of coordinates makes the loop constant{', with these poles' if equal else ''}, "
        f"but it {behaviour.get(found.growth, 'is not proven to stay bounded and invertible')}.",
        conditions=result.conditions,
        parts=result.parts,
    )


def staying_bounded(functions: Sequence[sp.Expr]) -> str:
    """The assumption that they are bounded. The derivatives of a signal count by their highest order."""
    orders: dict[sp.Expr, int] = {}
    for x in functions:
        if isinstance(x, sp.Derivative | AppliedUndef):
            signal, order = (x.expr, x.derivative_count) if isinstance(x, sp.Derivative) else (x, 0)
            orders[signal] = max(order, orders.get(signal, 0))
    groups = defaultdict(list)
    for signal, order in sorted(orders.items(), key=str):
        groups[order].append(signal)
    signals = [
        listed(x) + (f" with derivatives up to order {j}" if j else "") for j, x in sorted(groups.items())
    ]
    others = [brief(value_text(x), 200) for x in functions if not isinstance(x, sp.Derivative | AppliedUndef)]
    return ", and ".join([*signals, *others]) + " must stay bounded"


def _rates_differ(constant: Certificate, poles: Poles, rtol: sp.Rational) -> bool:
    """Whether the rates alone refute the poles. A bounded change of coordinates keeps nothing else."""
    with precision(bits_for(len(str(rtol.q)) + 40)):
        rate = (lambda z: z.real) if constant.eigenvalues else abs
        discs = [(acb(rate(centre)), radius) for centre, radius in discs_of(constant)]
        targets = [acb(enclose(pole)) for pole in poles]
        reach = reduce(arb.max, (abs(z) if not z.is_zero() else arb(1) for z in targets)) * rational(rtol)
        # Moved far to the right, the targets are of one size, so that relative distances are absolute ones.
        shift = (reach / rational(rtol) * 10**6).upper()
        moved = [(centre + shift, radius) for centre, radius in discs]
        return judge(moved, [acb(rate(z) + shift) for z in targets], 2 * reach / shift).holds is False


def _stability(poles: Poles, time: Time) -> bool | None:
    turning = (part for pole in poles for part in real_and_imaginary(pole)[1].atoms(sp.Pow, sp.Function))
    if any(part.is_Function or not part.exp.is_Integer for part in turning if not part.is_number):
        return None  # i sqrt(k - 1) is real for some k
    margins = [sp.expand(time.excess(pole)) for pole in poles]
    signs = {sign_of(margin) if margin.is_number else None for margin in margins}
    return False if signs & {0, 1} else None if None in signs else True


def counterexample(
    loop: Linear, poles: Poles, rtol: sp.Rational, conditions: Sequence[Condition]
) -> Certificate | None:
    """A refutation at one value of the parameters refutes the formula, if the `conditions` hold there."""
    names = unknowns([*loop.formulas, *poles, *conditions])
    # A period that the sample happens to have is not the loop's.
    if not names or not all(name.is_Symbol for name in names) or not has_multipliers(loop):
        return None
    samples = (sample_values(names, trial) for trial in range(_MOST_SAMPLES))
    values = next((point for point in samples if hold_at(conditions, point)), None)
    if values is None:
        return None
    try:
        if loop.period is not None and sign_of(substituted(sp.S(loop.period), values)) != 1:
            return None
        outcome = certify_numbers(
            with_values(loop, values), tuple(substituted(x, values) for x in poles), 10, rtol
        )
    except SymobsError:
        return None
    where = ", ".join(f"{name} = {value}" for name, value in values.items())
    found = Certificate("refuted", f"at {where}, {outcome.reason}", parts=outcome.parts)
    return found if outcome.verdict == "refuted" else None
