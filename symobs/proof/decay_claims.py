"""Claims about decay: a rate, a bound on the transient, and a rate over a box of parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from symobs import limits, progress
from symobs.algebra.balls import sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.symbols import t, unknowns
from symobs.algebra.zeros import FUTURE, Span
from symobs.display import listed, number_text
from symobs.errors import LimitError, ModelError, SymobsError
from symobs.proof.by_enclosure import certify_numbers, decays, with_values
from symobs.proof.certificate import Certificate, resting_on
from symobs.proof.claim import Claim
from symobs.proof.extensions.batch.box import Point, Search, fails_throughout, search
from symobs.proof.extensions.batch.family import family_of
from symobs.proof.extensions.batch.transient import Course
from symobs.proof.kernel.loops import constant_matrix, resets_between
from symobs.proof.kernel.premises import Condition, hold_at, merged, nonzero
from symobs.proof.ranges import point_text, ranges_text
from symobs.proof.search.batches import planned
from symobs.proof.search.boxes import BoxGuide
from symobs.proof.search.scales import unit_of_time
from symobs.proof.search.transients import tight_bound
from symobs.proof.terms import Terms
from symobs.systems.linear import Linear, Reset
from symobs.systems.time import ContinuousTime, steps_time
from symobs.systems.varying import Varying

_ANY_TOLERANCE = sp.Rational(1, 10**9)  # without poles, none is used


def rate_text(rate: sp.Expr) -> str:
    return f"decays at the rate {number_text(rate.evalf(20), 6)} or faster" if rate else "is stable"


def _weakened(certificate: Certificate, holds: bool | None, sentence: str) -> Certificate:
    """The certificate of a claim that has one more part."""
    verdict = certificate.verdict
    if holds is False:
        verdict = "refuted"
    elif holds is None and verdict == "proved":
        verdict = "undecided"
    return replace(certificate, verdict=verdict, reason=f"{certificate.reason} {sentence}".strip())


def with_rate(certificate: Certificate, rate: sp.Expr) -> Certificate:
    holds = decays(certificate, rate)
    opening = {True: "It is proven that", False: "It is false that", None: "It is not decided whether"}[holds]
    return _weakened(certificate, holds, f"{opening} the loop {rate_text(rate)}.")


def steps_within(loop: Linear, span: Span) -> Linear:
    """The steps of a discrete loop on a finite span, as a loop of that period."""
    if not all(end.is_Integer for end in span) or span[1] - span[0] > limits.SHORT_STEPS:
        raise ModelError(f"A discrete interval must be of whole steps, at most {limits.SHORT_STEPS}.")
    A, clock = loop.A.picked(range(*span)), loop.time.clock
    if A.holds_clock:
        A = Varying((substituted(x, {clock: j}) for j, x in enumerate(A.steps, span[0])), discrete=True)
    return Linear.plant(steps_time(A.count), A)


def repeated(loop: Linear, span: Span) -> Linear:
    """The loop of a finite span, repeated for ever. Its monodromy is the transition from end to end."""
    start, end = span
    if end is sp.oo:
        return loop
    if loop.time.discrete:
        return steps_within(loop, span)
    resets = tuple(Reset(time - start, J) for time, J in resets_between(loop, start, end))
    A = loop.A.with_clock(start + sp.Mod(t, end - start))
    return Linear.plant(ContinuousTime(end - start, A.holds_clock), A, resets=resets)


def _horizon(loop: Linear, span: Span) -> tuple[Linear, Span, bool]:
    """(the loop, the times that a bound must cover, whether they repeat)."""
    if span[1] is not sp.oo:
        return steps_within(loop, span) if loop.time.discrete else loop, span, False
    if loop.time.discrete:
        return loop, FUTURE, True
    if not loop.resets and (constant := constant_matrix(loop.A.matrix)) is not None:
        unit = unit_of_time(constant)
        assert unit > 0
        return loop.changed(A=Varying.of(constant)), (sp.S.Zero, unit), True
    return loop, (sp.S.Zero, loop.period), True


def free_names(loop: Linear) -> list[sp.Expr]:
    """The parameters and the signals of the loop itself, without those of its B and C."""
    held = Linear.plant(loop.time, loop.A, resets=loop.resets).formulas
    return [name for name in unknowns([*held, sp.S(loop.period or 1)]) if name != loop.time.clock]


def require_bounded_claim(claim: Claim, loop: Linear) -> None:
    """Refuse a loop for which no bound can be asked, before any work is done."""
    if names := free_names(loop):
        raise ModelError(f"bound=True needs numbers, but {names[0]} has no value; give it one with subs.")
    _horizon(loop, claim.span)


def rounded_up_to_double(rate: sp.Expr) -> float:
    double = float(rate)
    return double if sign_of(sp.Rational(double) - rate) in (0, 1) else math.nextafter(double, math.inf)


def shortened(bound: float) -> float:
    """With three significant digits, which raises it by a hundredth at most."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 2)
    return max(bound, float(f"{math.ceil(bound / unit) * unit:.3g}"))


def with_bound(certificate: Certificate, claim: Claim, loop: Linear, terms: Terms) -> Certificate:
    """The certificate, with a bound on the transient as one more part of its claim."""
    premises = claim.premises(loop, claim.span)
    whole, (loop, span, periodic) = loop, _horizon(loop, claim.span)
    bound, is_false = None, periodic and decays(certificate, terms.rate) is False
    if not premises.doubts and not is_false:
        aim, rate = terms.claimed_bound or (None, rounded_up_to_double(terms.rate))
        course = Course(loop, span, periodic, terms.scale or (sp.S.One,) * loop.states, planned)
        if found := tight_bound(course, rate, aim):
            assert found.course is course and found.rate >= rate
            bound = aim if aim and aim >= found.M else shortened(found.M), found.rate
            certificate = resting_on(certificate, "batch", *premises.parts)
            if not periodic:
                with np.errstate(all="ignore"):
                    size = shortened(min(found.M, course.across(0.0, found.norm)))
                certificate = _weakened(certificate, True, f"From start to end, |Phi| <= {size:g}.")
                if claim.name and not claim.poles:
                    certificate = _with_multipliers(certificate, repeated(whole, span), terms.digits)
    certificate = replace(certificate, conditions=merged(certificate.conditions, premises.conditions))
    if claim.origin and bound is not None:
        certificate = _weakened(certificate, True, "The bound is on the states of the finite part.")
    if bound is None:
        cause = "the loop does not decay fast enough" if is_false else "it would take too many steps"
        cause = premises.doubts[0] if premises.doubts else cause
        return _weakened(certificate, None, f"No bound on the transient is proven: {cause}.")
    return replace(certificate, bound=bound, scale=terms.scale, interval=None if periodic else span)


def _with_multipliers(certificate: Certificate, cycle: Linear, digits: int) -> Certificate:
    """With the eigenvalues of the transition across a span, of which `cycle` is the repetition."""
    try:
        ends = certify_numbers(cycle, None, digits, _ANY_TOLERANCE)
    except LimitError:
        return certificate
    found = replace(resting_on(certificate, *ends.parts), multipliers=ends.multipliers, period=ends.period)
    return _weakened(found, True, "The multipliers are the eigenvalues of that transition.")


def over_box(claim: Claim, loop: Linear, terms: Terms) -> Certificate:
    """That the loop decays at the rate for all values in the box `terms.over`."""
    assert terms.over is not None
    single = {name: low for name, (low, high) in terms.over.items() if low == high}
    box = {name: ends for name, ends in terms.over.items() if name not in single}
    if terms.bound:
        raise ModelError(
            "bound and over are both given; a bound is proven for one plant, so give one of them."
        )
    if missing := set(free_names(loop)) - set(terms.over):
        raise ModelError(f"{min(map(str, missing))} has no value; give it one with subs, or a range in over.")
    premises, ranges = claim.premises(loop, claim.span), ranges_text(terms.over)
    if premises.doubts:
        return Certificate("undecided", f"{premises.doubts[0]}.")
    domain = premises.conditions  # a loop whose frequency is 0 is constant, and may well be a witness
    if hold_at(domain, single) is False:
        raise ModelError(f"The plant or the gain has no real value at {point_text(single)}.")
    conditions = [
        x.func(substituted(x.lhs, single), 0, evaluate=False)
        for x in merged(domain, nonzero(sp.S(loop.period or 1)))
    ]
    narrowed = with_values(loop, single) if single else loop
    state, family, obstacle = Search(), None, ""
    try:
        try:
            family = family_of(narrowed, box, conditions, terms.rate, BoxGuide())
        except SymobsError as error:
            obstacle = f" The obstacle: {error}"
        search(family, box, partial(_fails_at, loop, domain, single, terms.rate), state)
    except progress.OutOfTimeError:
        obstacle = " The time budget ran out."
    if state.witness is not None:
        witness = {name: {**single, **state.witness}[name] for name in terms.over}
        found = _at_point(loop, witness)
        reason = f"at {point_text(witness)}, it is false that the loop {rate_text(terms.rate)}."
        return replace(
            found,
            verdict="refuted",
            reason=reason,
            stable=False if found.stable is False else None,
            witness=witness,
            _throughout=partial(fails_throughout, family, box) if family else None,
        )
    if not (obstacle or state.doubtful):
        reason = f"for all constant {ranges}, the loop {rate_text(terms.rate)}."
        if claim.name and (shared := set(unknowns(claim.gain_sources)) & set(terms.over)):
            reason += f" The gain holds {listed(sorted(shared, key=str))}, and is not fixed but follows."
        if box:
            reason += " That says nothing of parameters that change with time."
        return Certificate("proved", reason, stable=True, parts=("kernel", "batch"))
    place = point_text(state.doubtful[0]) if state.doubtful and family else ""
    near = place and f" The doubt is greatest near {place}."
    return Certificate(
        "undecided",
        f"the loop is proven to {'decay at the rate' if terms.rate else 'be stable'} on "
        f"{np.floor(1000 * state.proved_share) / 10:g}% of the box of {ranges}, in {state.boxes} trials, and "
        f"no value is found at which it fails.{near}{obstacle}",
    )


def _at_point(loop: Linear, point: Point) -> Certificate:
    return replace(certify_numbers(with_values(loop, point), None, 12, _ANY_TOLERANCE), digits=12)


def _fails_at(loop: Linear, domain: Sequence[Condition], single: Point, rate: sp.Expr, point: Point) -> bool:
    """Only within the `domain`: outside it, a fault of the plant or the gain may cancel in the loop."""
    point = {**single, **point}
    try:
        return hold_at(domain, point) is True and decays(_at_point(loop, point), rate) is False
    except SymobsError:
        return False
