"""Claims about decay: a rate, a bound on the transient, and a rate over a box of parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp
from flint import acb, arb

from symobs import limits, progress
from symobs.algebra.balls import enclose, from_mpmath, sign_of
from symobs.algebra.symbols import unknowns
from symobs.algebra.zeros import FUTURE, Span
from symobs.display import listed, number_text
from symobs.errors import ModelError, SymobsError
from symobs.precision import precision
from symobs.proof.batch.box import Point, Search, fails_throughout, search
from symobs.proof.batch.family import family_of
from symobs.proof.batch.short_steps import unit_of_time
from symobs.proof.batch.transient import transient_bound
from symobs.proof.by_enclosure import certify_numbers
from symobs.proof.certificate import Certificate
from symobs.proof.claim import Claim
from symobs.proof.kernel.multipliers import constant_matrix
from symobs.proof.kernel.pairing import stability
from symobs.proof.premises import Condition, hold_at, merged
from symobs.proof.terms import Terms
from symobs.systems.convert import Plant
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.loops import each_step
from symobs.systems.model import steps_of, unchecked

_ANY_TOLERANCE = sp.Rational(1, 10**9)  # without poles, none is used


def _rate_text(rate: sp.Expr) -> str:
    return f"decays at the rate {number_text(rate.evalf(20), 6)} or faster" if rate else "is stable"


def _decays(certificate: Certificate, rate: sp.Expr) -> bool | None:
    """Whether the enclosures show every exponent to lie left of -rate, or one to lie right of it."""
    if not rate or certificate.stable is False:
        return certificate.stable
    enclosures = certificate.eigenvalues or certificate.multipliers
    if not enclosures or not all(disc.radius < float("inf") for disc in enclosures):
        return None
    with precision(4 * certificate.digits + 200):
        discs = [
            (acb(from_mpmath(x.center.real), from_mpmath(x.center.imag)), from_mpmath(x.radius))
            for x in enclosures
        ]
        if certificate.eigenvalues:
            margins = [(centre + enclose(rate), radius) for centre, radius in discs]
        else:
            factor = enclose(sp.exp(rate * certificate.period))
            margins = [(centre * factor, radius * factor) for centre, radius in discs]
        # A mode that decays at exactly the rate meets the claim, so the border itself refutes nothing.
        wider = [(centre, radius + arb((1, -4 * certificate.digits - 150))) for centre, radius in margins]
        return stability(wider, multipliers=not certificate.eigenvalues)


def _weakened(certificate: Certificate, holds: bool | None, sentence: str) -> Certificate:
    """The certificate of a claim that has one more part."""
    verdict = certificate.verdict
    if holds is False:
        verdict = "refuted"
    elif holds is None and verdict == "proved":
        verdict = "undecided"
    return replace(certificate, verdict=verdict, reason=f"{certificate.reason} {sentence}".strip())


def with_rate(certificate: Certificate, rate: sp.Expr) -> Certificate:
    holds = _decays(certificate, rate)
    opening = {True: "It is proven that", False: "It is false that", None: "It is not decided whether"}[holds]
    return _weakened(certificate, holds, f"{opening} the loop {_rate_text(rate)}.")


def _horizon(loop: Plant, span: Span) -> tuple[Plant, Span, bool]:
    """(the loop, the times that a bound must cover, whether they repeat)."""
    if isinstance(loop, DiscreteSystem):
        if span[1] is sp.oo:
            return loop, FUTURE, True
        if not all(end.is_Integer for end in span) or span[1] - span[0] > limits.SHORT_STEPS:
            raise ModelError(f"A discrete interval must be of whole steps, at most {limits.SHORT_STEPS}.")
        steps = tuple(loop.A[k % loop.period] for k in range(*span))
        return unchecked(DiscreteSystem, A=steps, period=len(steps)), span, False
    if span[1] is not sp.oo:
        return loop, span, False
    if (constant := constant_matrix(loop.A)) is not None:
        return unchecked(loop, A=constant), (sp.S.Zero, unit_of_time(constant)), True
    if loop.period is None:
        raise ModelError(
            "The loop has no period, so a bound needs a finite span; give interval=(start, end)."
        )
    return loop, (sp.S.Zero, loop.period), True


def require_bounded_claim(claim: Claim, loop: Plant) -> None:
    """Refuse a loop for which no bound can be asked, before any work is done."""
    if names := unknowns([*steps_of(loop.A), sp.S(loop.period or 1)]):
        raise ModelError(f"bound=True needs numbers, but {names[0]} has no value; give it one with subs.")
    _horizon(loop, claim.span)


def with_bound(certificate: Certificate, claim: Claim, loop: Plant, terms: Terms) -> Certificate:
    """The certificate, with a bound on the transient as one more part of its claim."""
    premises = claim.premises(loop, claim.span)
    loop, span, periodic = _horizon(loop, claim.span)
    bound, is_false = None, periodic and _decays(certificate, terms.rate) is False
    if not premises.doubts and not is_false:
        rate = float(terms.rate)
        rate = (
            float(np.nextafter(rate, np.inf))
            if sign_of(sp.Rational(rate) - terms.rate) not in (0, 1)
            else rate
        )
        aim, rate = terms.claimed_bound or (None, rate)
        bound = transient_bound(loop, span, periodic, rate, terms.scale or (sp.S.One,) * loop.states, aim)
    certificate = replace(certificate, conditions=merged(certificate.conditions, premises.conditions))
    if claim.origin and bound is not None:
        certificate = _weakened(certificate, True, "The bound is on the states of the finite part.")
    if bound is None:
        cause = "the loop does not decay fast enough" if is_false else "it would take too many steps"
        cause = premises.doubts[0] if premises.doubts else cause
        return _weakened(certificate, None, f"No bound on the transient is proven: {cause}.")
    return replace(certificate, bound=bound, scale=terms.scale, interval=None if periodic else span)


def over_box(claim: Claim, loop: Plant, terms: Terms) -> Certificate:
    """That the loop decays at the rate for all values in the box `terms.over`."""
    assert terms.over is not None
    single = {name: low for name, (low, high) in terms.over.items() if low == high}
    box = {name: ends for name, ends in terms.over.items() if name not in single}
    if claim.span[1] is not sp.oo:
        raise ModelError("over claims a rate of decay, which a finite interval does not have; leave one out.")
    if missing := set(unknowns([*steps_of(loop.A), sp.S(loop.period or 1)])) - set(terms.over):
        raise ModelError(f"{min(map(str, missing))} has no value; give it one with subs, or a range in over.")
    premises = claim.premises(loop, claim.span)
    ranges = ", ".join(
        f"{name} from {number_text(low.evalf(20), 15)} to {number_text(high.evalf(20), 15)}"
        for name, (low, high) in terms.over.items()
    )
    if not isinstance(loop, DiscreteSystem) and loop.period is None and constant_matrix(loop.A) is None:
        raise ModelError(
            "over needs a loop that is periodic for every value in the box; if a frequency varies, write the "
            "gain with the same parameter."
        )
    if premises.doubts:
        return Certificate("undecided", f"{premises.doubts[0]}.")
    # Without those of the period: a loop whose frequency is 0 is constant, and may well be a witness.
    domain = claim.premises(unchecked(loop, A=loop.A, period=None), claim.span).conditions
    if hold_at(domain, single) is False:
        raise ModelError(f"The plant or the gain has no real value at {_point_text(single)}.")
    conditions = [x.func(x.lhs.xreplace(single), 0, evaluate=False) for x in premises.conditions]
    narrowed = _with_values(loop, single) if single else loop
    state, family, obstacle = Search(), None, ""
    try:
        try:
            family = family_of(narrowed, box, conditions, terms.rate)
        except SymobsError as error:
            obstacle = f" The obstacle: {str(error).rstrip('.')}."
        search(family, box, partial(_fails_at, loop, domain, single, terms.rate), state)
    except progress.OutOfTimeError:
        obstacle = " The time budget ran out."
    if state.witness is not None:
        witness = {name: {**single, **state.witness}[name] for name in terms.over}
        found = _at_point(loop, witness)
        reason = f"at {_point_text(witness)}, it is false that the loop {_rate_text(terms.rate)}."
        return replace(
            found,
            verdict="refuted",
            reason=reason,
            stable=False if found.stable is False else None,
            witness=witness,
            _throughout=partial(fails_throughout, family, box) if family else None,
        )
    if not (obstacle or state.doubtful):
        reason = f"for all constant {ranges}, the loop {_rate_text(terms.rate)}."
        if claim.name and (shared := set(unknowns(steps_of(claim.gain))) & set(terms.over)):
            reason += f" The gain holds {listed(sorted(shared, key=str))}, and is not fixed but follows."
        if box:
            reason += " That says nothing of parameters that change with time."
        return Certificate("proved", reason, stable=True)
    near = (
        f" The doubt is greatest near {_point_text(state.doubtful[0])}." if state.doubtful and family else ""
    )
    return Certificate(
        "undecided",
        f"the loop is proven to {'decay at the rate' if terms.rate else 'be stable'} on "
        f"{np.floor(1000 * state.proved_share) / 10:g}% of the box of {ranges}, in {state.boxes} trials, and "
        f"no value is found at which it fails.{near}{obstacle}",
    )


def _point_text(point: Point) -> str:
    return ", ".join(f"{name} = {number_text(value.evalf(20), 17)}" for name, value in point.items())


def _with_values(loop: Plant, point: Point) -> Plant:
    A, period = each_step(loop.A, lambda step: step.xreplace(point)), loop.period
    if isinstance(period, sp.Expr):
        period = period.xreplace(point)
        if period.is_number:
            period = abs(period) if period.is_finite and period != 0 else None
    is_real = not any(step.has(sp.I, sp.nan, sp.zoo) for step in steps_of(A))
    if not is_real or (period is None and constant_matrix(A) is None):
        raise ModelError(f"The loop has no real value, or no period, at {_point_text(point)}.")
    return unchecked(loop, A=A, period=period)


def _at_point(loop: Plant, point: Point) -> Certificate:
    return replace(certify_numbers(_with_values(loop, point), None, 12, _ANY_TOLERANCE), digits=12)


def _fails_at(loop: Plant, domain: Sequence[Condition], single: Point, rate: sp.Expr, point: Point) -> bool:
    """Only within the `domain`: outside it, a fault of the plant or the gain may cancel in the loop."""
    point = {**single, **point}
    try:
        return hold_at(domain, point) is True and _decays(_at_point(loop, point), rate) is False
    except SymobsError:
        return False
