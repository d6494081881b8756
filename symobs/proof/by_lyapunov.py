"""The certificate of a loop with signals or without a period: a Lyapunov function, or a witness."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.field import NotSmoothError
from symobs.algebra.periods import least_period
from symobs.algebra.symbols import t
from symobs.algebra.tidy import tidy_matrix
from symobs.display import brief, condition_text, listed
from symobs.errors import ModelError, SymobsError
from symobs.formulas.text import value_text
from symobs.proof.by_enclosure import certify_numbers, decays, has_multipliers
from symobs.proof.by_identity import equivalences
from symobs.proof.certificate import Certificate, resting_on
from symobs.proof.claim import Claim
from symobs.proof.decay_claims import rate_text, shortened
from symobs.proof.extensions.signals.conditions import doubt_of_condition, is_bounded
from symobs.proof.extensions.signals.lyapunov import Decay, admits, driven, is_unstable_by, overshoot
from symobs.proof.extensions.signals.positivity import Doubt
from symobs.proof.extensions.signals.region import Domain, MissingRangeError, Region, key_text, quantities
from symobs.proof.extensions.signals.tails import NoRangeError
from symobs.proof.kernel.parts import Part, in_order
from symobs.proof.kernel.premises import Premises
from symobs.proof.ranges import ranges_text
from symobs.proof.search.hostile import HostileSearch, Signals
from symobs.proof.search.lyapunov import LyapunovSearch, falling_form, with_bounds, with_its_double
from symobs.proof.terms import Terms
from symobs.systems.linear import Linear
from symobs.systems.time import ContinuousTime, steps_time
from symobs.systems.varying import Varying

_LATER_STARTS = (10, 1000, 10**6)  # for coefficients that settle
_TOUCHING = sp.Rational(1, 10**9)
_FEW_STATES = 3  # for which a search for coordinates is always quick


def by_lyapunov(claim: Claim, loop: Linear, terms: Terms) -> Iterator[Certificate]:
    """Ever more complete certificates of decay for all signals in `terms.over`; the last is the answer."""
    domain = Domain(terms.over or {}, loop.time.discrete, int(sp.floor(claim.span[0])))
    if domain.discrete and loop.A.formulas.has(t):
        raise ModelError("The loop holds t, but a discrete plant counts steps; write it in k.")
    if loop.resets or domain.start < 0:
        cause = "resets" if loop.resets else "times before 0"
        yield Certificate("undecided", f"a proof over signals, or without a period, takes no {cause}.")
        return
    premises = established(claim.premises(loop, claim.span), domain)
    if premises.doubts:
        yield Certificate("undecided", f"{premises.doubts[0]}.")
        return
    remark = " P and the bound are for the states of the reduced loop." if claim.origin else ""
    try:
        for found in _stages(claim, loop, domain, terms, in_order(premises.parts, ["signals"])):
            yield replace(found, reason=found.reason + remark) if found.stable else found
    except NoRangeError:
        yield Certificate("undecided", "the loop holds a function of time that is not shown to have bounds.")


def established(premises: Premises, domain: Domain) -> Premises:
    """The premises without their conditions, which must hold throughout the domain."""
    is_about_bounds = len(premises.doubts) == 1 and premises.unbounded
    if is_about_bounds and all(is_bounded(function, domain) for function in premises.unbounded):
        premises = replace(premises, doubts=(), unbounded=())
    for condition in premises.conditions:
        if (doubt := doubt_of_condition(condition, domain)) is None:
            continue
        need = f"the plant or the gain needs that {condition_text(condition)}"
        if isinstance(condition, sp.Ge):  # it may hold with equality, which no ball shows
            doubt = doubt_of_condition(sp.Gt(condition.lhs + _TOUCHING, 0, evaluate=False), domain)
        if doubt and doubt.plain and doubt.point:
            near = ", ".join(f"{key_text(x)} = {round(value, 5) + 0:g}" for x, value in doubt.point.items())
            raise ModelError(
                cause=f"Within the ranges, {need}, which fails near {near}", remedy="narrow them"
            )
        premises |= Premises(doubts=(f"{need}, which is not proven with room to spare",))
    return replace(premises, conditions=())


def _stages(
    claim: Claim, loop: Linear, domain: Domain, terms: Terms, parts: tuple[Part, ...]
) -> Iterator[Certificate]:
    M, saved_rate = terms.claimed_bound or (None, 0)
    rate = with_its_double(sp.Rational(saved_rate) if saved_rate > terms.rate else terms.rate)
    by_coordinates = cache(lambda: _by_coordinates(claim, loop, domain, terms, rate))
    if _is_like_ackermann(claim) and (certificate := by_coordinates()):
        yield resting_on(certificate, *parts)
        return
    searches = list(_searches(loop.A, domain, terms))
    found = next(filter(None, (x.checked(claim.lyapunov, rate) for x in searches if claim.lyapunov)), None)
    if not (found or domain.ranges) and _is_unstable(loop.A, searches):
        reason = "a quadratic form that is negative somewhere falls for ever, so the loop is not stable."
        yield Certificate("refuted", reason, stable=False, parts=parts)
        return
    hostile = None if found or not domain.ranges else HostileSearch(loop.A, domain)
    if hostile and (refutation := _refuted(loop, domain, terms.rate, hostile.resting(float(rate)))):
        yield refutation
        return
    if found := found or next(filter(None, (search.at(rate) for search in searches)), None):
        yield _proved(found, loop, domain, terms, parts, M)
    elif loop.states <= _FEW_STATES and (certificate := by_coordinates()):
        yield resting_on(certificate, *parts)
    elif hostile and (
        refutation := _refuted(loop, domain, terms.rate, hostile.moving(float(rate), searches[0].doubts))
    ):
        yield refutation
    else:
        aim = f"shows that the loop {rate_text(terms.rate)}"
        doubt = f"{_scope(domain)}no Lyapunov function was found that {aim}"
        doubt += ", and no signal that refutes it." if domain.ranges else "."
        yield Certificate("undecided", doubt + _advice(loop, domain), parts=parts)
        if rate and (
            slower := next(filter(None, (search.fastest(float(rate)) for search in searches)), None)
        ):
            reason = f"{doubt} It is proven that it {rate_text(slower.rate)}."
            yield replace(_proved(slower, loop, domain, terms, parts), verdict="undecided", reason=reason)


def _is_like_ackermann(claim: Claim) -> bool:
    """Whether the gain comes with coordinates, or holds derivatives or other steps of its signals."""
    held = claim.gain_sources.atoms(sp.Derivative, AppliedUndef)
    is_advanced = any(isinstance(x, sp.Derivative) or not x.args[0].is_Symbol for x in held)
    return bool(claim.witnesses) or (is_advanced and claim.plant.states <= _FEW_STATES)


def _searches(F: Varying, domain: Domain, terms: Terms) -> Iterator[LyapunovSearch]:
    """On the domain itself, and on others that would do as well."""
    if domain.discrete and any(isinstance(key, sp.Derivative) for key in domain.ranges):
        free = {key: ends for key, ends in domain.ranges.items() if not isinstance(key, sp.Derivative)}
        yield LyapunovSearch(F, replace(domain, ranges=free), terms.scale)
    yield LyapunovSearch(F, domain, terms.scale)
    region = Region(F.formulas, domain)
    others = (x for name, x in region.meanings.items() if name not in region.angles and not x.has(sp.Mod))
    if any(domain.clock in quantities(x) for x in others) and not terms.bound:
        yield from (
            LyapunovSearch(F, replace(domain, start=domain.start + x), terms.scale) for x in _LATER_STARTS
        )


def _is_unstable(F: Varying, searches: Iterable[LyapunovSearch]) -> bool:
    """True only if that is proven, from some time on."""
    domains = (search.domain for search in searches if search.frozen_rate < 0)
    return any((guess := falling_form(F, x)) and is_unstable_by(F, *guess, x) for x in domains)


def _scope(domain: Domain) -> str:
    return f"for all {ranges_text(domain.ranges)}, " if domain.ranges else ""


def _advice(loop: Linear, domain: Domain) -> str:
    signals = sorted({x.func(domain.clock) for x in loop.A.formulas.atoms(AppliedUndef)}, key=str)
    jumping = [x for x in signals if sp.Derivative(x, domain.clock) not in domain.ranges]
    return f" {listed(jumping)} may jump; a range for diff({jumping[0]}) could help." if jumping else ""


def _proved(
    found: Decay,
    loop: Linear,
    domain: Domain,
    terms: Terms,
    parts: tuple[Part, ...],
    aim: float | None = None,
) -> Certificate:
    assert found.F is loop.A and found.domain.ranges.items() <= domain.ranges.items()
    assert found.scale == (terms.scale or (1,) * loop.states) and found.rate > 0
    reason = f"{_scope(domain)}a Lyapunov function shows that the loop {rate_text(found.rate)}."
    certificate = Certificate("proved", reason, stable=True, parts=parts, _lyapunov=found.guess.P)
    if found.domain.start == domain.start:
        return _with_bound(certificate, found.M, found.rate, domain, terms, aim)
    # Over a finite span, finite coefficients keep the state finite.
    return replace(certificate, reason=f"{reason} It holds from {domain.clock} = {found.domain.start} on.")


def _with_bound(
    certificate: Certificate, M: float, rate: sp.Expr, domain: Domain, terms: Terms, aim: float | None
) -> Certificate:
    double = float(rate) if sp.Rational(float(rate)) <= rate else math.nextafter(float(rate), 0)
    bound = aim if aim and aim >= M else shortened(M), double
    return replace(
        certificate,
        bound=bound,
        scale=terms.scale,
        interval=(sp.S(domain.start), sp.oo) if domain.start else None,
    )


def _by_coordinates(
    claim: Claim, loop: Linear, domain: Domain, terms: Terms, rate: sp.Expr
) -> Certificate | None:
    """If w = T x makes the loop constant, with the Lyapunov matrix P_0, then T^T P_0 T is one of the loop."""
    if claim.gain is None or (domain.discrete and loop.period is not None):
        return None
    nowhere, scale = Domain(discrete=domain.discrete), terms.scale or (sp.S.One,) * loop.states
    with suppress(NotSmoothError, MissingRangeError, NoRangeError):
        for form, _ in equivalences(claim.with_own_channel(loop), (), claim.witnesses, claim.span):
            M = loop.A.constant(tidy_matrix(form.constant))
            if (
                form.T is None
                or form.singular.found
                or form.premises.doubts
                or not all(x.is_number for x in M.formulas)
            ):
                continue
            T = form.T.varying
            if not all(is_bounded(entry, domain) for entry in T.formulas):
                continue
            if (inner := LyapunovSearch(M, nowhere).at(rate)) is None:
                return None
            assert inner.F is M and inner.rate >= rate
            P = T.T @ inner.guess.P @ T
            guess = with_bounds(P, domain, scale, room=1.2)
            if guess and not isinstance(bound := overshoot(guess._replace(P=P), domain, scale), Doubt):
                reason = (
                    f"{_scope(domain)}an exact change of coordinates that is bounded, with its inverse, "
                    f"makes the loop constant, and so it {rate_text(inner.rate)}."
                )
                found = Certificate("proved", reason, stable=True, parts=("kernel", "identity"), _lyapunov=P)
                return _with_bound(
                    found, bound, inner.rate, domain, terms, (terms.claimed_bound or [None])[0]
                )
    return None


def _refuted(loop: Linear, domain: Domain, rate: sp.Expr, suspects: Iterable[Signals]) -> Certificate | None:
    """The refutation by the first of the signals that keeps to its ranges, and is proven to miss the rate."""
    for signals in suspects:
        named = {key.expr if isinstance(key, sp.Derivative) else key for key in domain.ranges}
        if not (named <= signals.keys() and all(admits(domain, *item) for item in signals.items())):
            continue
        with suppress(SymobsError):
            F = driven(loop.A, signals)
            time = (
                steps_time(F.count)
                if F.discrete
                else ContinuousTime(least_period(list(F.formulas)), F.holds_clock)
            )
            if (F.discrete and F.holds_clock) or not has_multipliers(closed := Linear.plant(time, F)):
                continue
            found = replace(certify_numbers(closed, None, 12, sp.S.One), digits=12)
            if decays(found, rate) is False:
                witness = {
                    x.name: list(value) if isinstance(value, tuple) else value for x, value in signals.items()
                }
                where = ", ".join(f"{x} = {_value_text(value)}" for x, value in signals.items())
                reason = (
                    f"for {where}, which keeps to the ranges, it is false that the loop {rate_text(rate)}."
                )
                stable = False if found.stable is False else None
                return resting_on(
                    replace(found, verdict="refuted", reason=reason, stable=stable, witness=witness),
                    "signals",
                )
    return None


def _value_text(value: sp.Expr | tuple[sp.Expr, ...]) -> str:
    if isinstance(value, tuple):
        return f"{brief(', '.join(map(value_text, value)))}{' in turn' if len(value) > 1 else ''}"
    return value_text(value)
