"""`certify`: prove or refute that a gain from anywhere places some poles."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy as sp

from symobs import progress
from symobs.algebra.symbols import unknowns
from symobs.algebra.zeros import FUTURE
from symobs.errors import ModelError, SymobsError
from symobs.formulas.chain import Chain
from symobs.precision import entry_point
from symobs.proof.by_chain import by_its_chain, written_out
from symobs.proof.by_enclosure import certify_numbers, has_multipliers, is_long, refuted_by_trace
from symobs.proof.by_identity import certify_identity, certify_series, counterexample
from symobs.proof.by_lyapunov import by_lyapunov
from symobs.proof.certificate import Certificate, about, announced, lyapunov_of, resting_on
from symobs.proof.claim import Claim, read_claim
from symobs.proof.coded import as_coded
from symobs.proof.decay_claims import free_names, over_box, require_bounded_claim, with_bound, with_rate
from symobs.proof.extensions.assumed import as_conditions, assuming
from symobs.proof.kernel.premises import PremiseError, Premises, merged
from symobs.proof.records import record_of
from symobs.proof.terms import Terms, read_budget, read_terms
from symobs.systems.convert import as_model
from symobs.systems.linear import Linear
from symobs.systems.model import linear_of

_ROUNDING_DIGITS = 22
_FIRST_DIGITS = 12  # under a budget, so that something is known early
_SILENT_SECONDS = 2
_OTHER_SIGN = {"L": "A + L C; give it as H", "H": "A - H C; give it as L", "K": "A + B K; negate it"}


@entry_point
def certify(
    system: object,
    *,
    L: object = None,
    H: object = None,
    K: object = None,
    poles: object = None,
    digits: int = 30,
    rtol: object = 1e-9,
    bound: bool = False,
    over: Mapping[object, object] | None = None,
    rate: object = 0,
    scale: object = None,
    interval: object = None,
    budget: float | None = None,
) -> Certificate:
    """Prove or refute that A - L C, A + H C or A - B K has the `poles`, within the relative tolerance.

    With no gain the system itself is judged, and with no poles its stability.

    Args:
        system: A continuous, discrete or descriptor plant.
        L: An observer's gain, for the loop A - L C. A discrete gain is a list, one matrix for each step.
        H: The same with the other sign, for A + H C.
        K: A state feedback, for A - B K.
        poles: Floquet exponents, or in discrete time the multipliers per period.
        digits: Each multiplier is enclosed to this many digits of its own size.
        rtol: How far a multiplier may lie from its target, relative to the target.
        bound: Also prove M and a rate with |Phi(t, s)| <= M exp(-rate (t - s)) for all t >= s.
        over: Ranges (low, high) of parameters, signals and their derivatives, as in {"e": (0, 0.5),
            "w(t)": (1, 2), "diff(w(t))": (-0.1, 0.1)}. The claim is then that the loop decays at `rate` or
            faster for all of them, and takes no poles. A signal whose derivative has no range may jump.
        rate: The least rate of decay that is claimed; per step if discrete. If it is 0, `bound` chooses one.
        scale: A typical size for each state. The bound is on the 2-norm of the states divided by it.
        interval: The times (start, end) that the claim covers, for a loop without a period.
        budget: Seconds, after which the verdict is "undecided", with what is known by then.

    Returns:
        The verdict, its reason and the proven numbers.

    Raises:
        ModelError: If an argument is wrong, or the gain or a periodic plant has a pole.
        LimitError: If the loop is too stiff for its period.

    Example:
        >>> plant = so.System("[0 1; -k - cos(t)/4, 0]", C="[1 0]")
        >>> so.certify(plant.subs(k=1), L="[3; 1 - cos(t)/4]", poles=[-1, -2]).verdict
        'proved'
        >>> so.certify(plant, L="[3; 1 - cos(t)/4]", over={"k": (0.9, 1.1)}, rate=0.8).verdict
        'proved'
    """
    model, gains = as_model(system), {"L": L, "H": H, "K": K}
    if interval is not None and linear_of(model).E:
        raise ModelError(
            "certify takes no interval for a descriptor plant; leave it out, or design with interval= and "
            "use the certify of the design."
        )
    if over is not None and poles is not None:
        raise ModelError("poles move with the parameters, so over takes none; claim a rate= of decay.")
    seconds, start = read_budget(budget), time.monotonic()
    try:
        with progress.budget(seconds):  # a descriptor plant is reduced here
            claim = _runnable(_over_interval(read_claim(model, gains, poles), interval))
    except progress.OutOfTimeError:
        reason = f"the budget of {seconds:g} s ran out before the loop was formed."
        return announced(Certificate("undecided", reason), model.notes)
    options = {"bound": bound, "over": over, "rate": rate, "scale": scale, "budget": budget}
    found = certify_claim(claim, digits, rtol, None, time.monotonic() - start, **options)
    name = next((name for name, gain in gains.items() if gain is not None), None)
    return about(found, replace(claim.subject(linear_of(model)), name=name))


def _runnable(claim: Claim) -> Claim:
    """The claim, unless its gain is infinite or not real at some time, which is bad input."""
    if claim.name and not isinstance(claim.gain, Chain):
        claim.real_and_finite(claim.name, claim.gain_sources, claim.span)
    return claim


def _over_interval(claim: Claim, interval: object) -> Claim:
    """The claim for those times alone, if any are given."""
    if interval is None:
        return claim
    if claim.origin or (claim.plant.time.discrete and claim.loop().period is not None):
        raise ModelError(
            "interval goes only with an ordinary plant in continuous time, or a discrete one without a "
            "period; leave it out."
        )
    return replace(claim, span=claim.plant.time.within(interval))


def certify_claim(
    claim: Claim, digits: int, rtol: object, interval: object = None, spent: float = 0, /, **options: object
) -> Certificate:
    """The certificate of a claim, before it is `announced`.

    `options` are those of `read_terms`. Of their budget, so many seconds are `spent` already.
    """
    claim = _over_interval(claim, interval)
    terms = read_terms(claim, digits, rtol, **options)
    if terms.over is not None:
        claim = replace(claim, poles=None)
    certificate = proved_on_terms(claim, terms, spent)
    if certificate.witness is not None and isinstance(over := options["over"], Mapping):
        keys = {sp.Symbol(str(x)): x for x in over}  # the caller's
        certificate = replace(
            certificate, witness={keys.get(x, x): v for x, v in certificate.witness.items()}
        )
    return replace(certificate, _record=partial(record_of, claim, terms))


def proved_on_terms(claim: Claim, terms: Terms, spent: float = 0) -> Certificate:
    known = Certificate("undecided", "")
    if terms.kernel_only and (claim.origin or terms.bound or terms.over):
        what = "a reduction" if claim.origin else "ranges" if terms.over else "a bound"
        reason = f"the claim holds {what}, which the kernel alone does not check."
        return Certificate("undecided", reason, equation=claim.equation, notes=claim.notes)
    try:
        with (
            progress.on_terminal(after=_SILENT_SECONDS),
            progress.budget(terms.budget and terms.budget - spent),
        ):
            for certificate in _stages(claim, terms):
                known = _with_assumptions(certificate, claim, terms)
    except progress.OutOfTimeError:
        so_far = f" What is known is {known.verdict}: {known.reason}" if known.reason else ""
        reason = f"the budget of {terms.budget:g} s ran out.{so_far}"
        known = replace(known, verdict="undecided", reason=reason, _rounding=None)
    assert not terms.kernel_only or known.verdict == "undecided" or known.parts == ("kernel",)
    known = resting_on(known, "reduction") if claim.origin else known
    return replace(known, equation=claim.equation, notes=claim.notes)


def _with_assumptions(certificate: Certificate, claim: Claim, terms: Terms) -> Certificate:
    """Ranges speak for themselves, so a claim over them needs the assumptions only for its conditions."""
    if not claim.plant.assume or (terms.over is not None and not certificate.conditions):
        return certificate
    conditions = assuming(claim.plant.assume, certificate.conditions, claim.span)
    is_used = not set(certificate.conditions) <= set(conditions)
    return replace(resting_on(certificate, "assumptions") if is_used else certificate, conditions=conditions)


def _stages(claim: Claim, terms: Terms) -> Iterator[Certificate]:
    """Ever more complete certificates, of which the last is the answer."""
    if claim.series and claim.poles and not (terms.bound or terms.rate):
        yield certify_series(claim, terms)
        return
    if terms.over is None and not terms.bound and (found := by_its_chain(claim, terms)):
        if found.multipliers:
            found = replace(found, _rounding=partial(_certify_rounded, claim, terms))
        yield with_rate(found, terms.rate) if terms.rate else found
        return
    claim = written_out(claim)
    loop, is_endless = claim.loop(), claim.span[1] is sp.oo
    if terms.over is not None:
        if not is_endless:
            raise ModelError(
                "over claims a rate of decay, which a finite interval does not have; leave one out."
            )
        is_box = has_multipliers(loop) and all(name.is_Symbol for name in (*terms.over, *free_names(loop)))
        is_box &= claim.lyapunov is None
        yield from [over_box(claim, loop, terms)] if is_box else by_lyapunov(claim, loop, terms)
        return
    if terms.bound:
        require_bounded_claim(claim, loop)
        if not is_endless and not claim.poles:  # the bound is then the whole claim
            reason = "the bound is for {} from {} to {}, and says nothing of stability."
            reason = reason.format(loop.time.clock, *claim.span)
            yield with_bound(Certificate("proved", reason, digits=terms.digits), claim, loop, terms)
            return
    if terms.budget is not None and terms.digits > _FIRST_DIGITS:
        yield _decided(claim, loop, replace(terms, digits=_FIRST_DIGITS))
    certificate = _decided(claim, loop, terms)
    if claim.name and certificate.multipliers:
        certificate = replace(certificate, _rounding=partial(_certify_rounded, claim, terms))
    if claim.name and certificate.verdict == "refuted" and _passes_negated(claim, terms):
        hint = f" The gain passes with the other sign convention, as {_OTHER_SIGN[claim.name]}."
        certificate = replace(certificate, reason=certificate.reason + hint)
    if terms.rate and is_endless:
        certificate = with_rate(certificate, terms.rate)
    yield certificate
    if is_endless and not has_multipliers(loop):
        yield from _without_a_period(certificate, claim, loop, terms)
    elif terms.bound:
        yield with_bound(certificate, claim, loop, terms)


def _without_a_period(known: Certificate, claim: Claim, loop: Linear, terms: Terms) -> Iterator[Certificate]:
    """A Lyapunov function may prove the stability, the rate or the bound that no identity has."""
    is_open = known.verdict == "undecided" and not claim.poles
    if known.verdict == "refuted" or not (is_open or terms.bound) or free_names(loop) or terms.kernel_only:
        return
    with suppress(PremiseError):  # `known` has said so
        for found in by_lyapunov(claim, loop, terms):
            if terms.bound and found.bound is None:
                found = replace(found, reason=f"{found.reason} For a bound on a finite span, give interval=.")
            if not claim.poles and found.stable is not None:
                yield replace(found, digits=terms.digits)
            else:
                yield replace(
                    resting_on(known, *found.parts),
                    verdict=known.verdict if found.verdict == "proved" else "undecided",
                    reason=f"{known.reason} Besides, {found.reason}",
                    stable=found.stable or known.stable,
                    bound=found.bound,
                    scale=found.scale,
                    interval=found.interval,
                    _lyapunov=lyapunov_of(found),
                )


def _decided(claim: Claim, loop: Linear, terms: Terms) -> Certificate:
    """The verdict on the poles, or on stability."""
    if claim.poles and len(claim.poles) < claim.plant.states:
        reason = (
            "the fixed modes have no closed form, so only stability was judged. Give the parameters values "
            "in the plant, and design again."
        )
        return replace(_decided(replace(claim, poles=None), loop, terms), verdict="undecided", reason=reason)
    loop, certificate = claim.with_own_channel(loop), None
    if has_multipliers(loop) and not free_names(loop) and not unknowns(claim.poles or ()):
        try:
            premises = claim.premises(loop, (claim.span[0], sp.oo))
            certificate = _by_multipliers(claim, loop, terms)
        except ModelError:
            if claim.span == FUTURE:  # otherwise the pole may lie outside the span
                raise
    if certificate is None:
        try:
            premises = claim.premises(loop, claim.span)
            certificate = certify_identity(loop, claim.poles, terms, claim.witnesses, claim.span)
            if (
                certificate.verdict == "undecided"
                and claim.poles
                and claim.span == FUTURE
                and not terms.kernel_only
            ):
                allowed = (*premises.conditions, *as_conditions(claim.plant.assume))
                certificate = counterexample(loop, claim.poles, terms.rtol, allowed) or certificate
        except PremiseError as error:
            premises = Premises()
            certificate = Certificate("undecided", str(error))
    if premises.doubts and (certificate.verdict != "undecided" or certificate.stable is not None):
        certificate = Certificate("undecided", f"{premises.doubts[0]}.")
    conditions = merged(certificate.conditions, premises.conditions)
    certificate = resting_on(certificate, *premises.parts)
    return replace(certificate, conditions=conditions, equation=claim.equation, digits=terms.digits)


def _by_multipliers(claim: Claim, loop: Linear, terms: Terms) -> Certificate:
    """They speak of all time, which the span of the claim may not."""
    if claim.span == FUTURE and not claim.poles and is_long(loop) and (refutation := refuted_by_trace(loop)):
        return refutation
    found = certify_numbers(loop, claim.poles, terms.digits, terms.rtol, batch=not terms.kernel_only)
    if claim.span[1] is sp.oo:
        return found
    if found.verdict == "refuted" and claim.poles:  # there, some change of coordinates gives any poles
        other = certify_identity(loop, claim.poles, terms, claim.witnesses, claim.span)
        reason = f"a finite span refutes no poles, but over all time, {found.reason}"
        found = other if other.verdict == "proved" else replace(found, verdict="undecided", reason=reason)
    if found.stable is not None and claim.origin:
        limit = "The reduction is proven only for t from {} to {}, so that says nothing of stability."
        found = replace(found, reason=f"{found.reason} {limit.format(*claim.span)}", stable=None)
    return found


def _passes_negated(claim: Claim, terms: Terms) -> bool:
    negated = replace(claim, gain=claim.gain and -claim.gain)
    try:
        return _decided(negated, negated.loop(), replace(terms, digits=3)).verdict == "proved"
    except (SymobsError, progress.OutOfTimeError):
        return False


def _certify_rounded(claim: Claim, terms: Terms) -> Certificate | None:
    claim = written_out(claim)
    rounded = replace(claim, gain=claim.gain and as_coded(claim.gain, terms.dtype))
    try:
        with progress.budget(terms.budget):
            return replace(
                _decided(rounded, rounded.loop(), replace(terms, digits=_ROUNDING_DIGITS)), dtype=terms.dtype
            )
    except (SymobsError, progress.OutOfTimeError):  # rounding may make a pole
        return None
