"""The certificate of a design. It judges what was asked for, not what the method says that it reached."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import sympy as sp

from symobs.algebra.balls import sign_of
from symobs.display import brief, listed
from symobs.errors import ModelError
from symobs.proof.by_enclosure import decays
from symobs.proof.certificate import VERDICTS, Certificate, about, saved_with_rate
from symobs.proof.certify import certify_claim
from symobs.proof.claim import Claim
from symobs.proof.decay_claims import repeated
from symobs.reading.matrices import exact
from symobs.reading.poles import Poles
from symobs.systems.linear import Linear

Prover = Callable[[Claim], Certificate]


@dataclass(frozen=True)
class Promise:
    """What a design was asked for: the `poles` that the user named, or a rate of `decay`.

    `reported` are the poles that the method gives, which may be decimals. A design that `is_rounded` promises
    those.
    """

    poles: Poles
    reported: Poles
    decay: sp.Expr | None = None
    is_rounded: bool = False


def certify_design(
    system: Linear,
    claim: Claim,
    promise: Promise,
    digits: int,
    rtol: object,
    interval: object,
    **options: Any,
) -> Certificate:
    """The certificate of a design for the user's `system`. `options` are those of `read_terms`."""

    def prove(claim: Claim) -> Certificate:
        return certify_claim(claim, digits, rtol, interval, **options)

    if promise.decay == 0 and claim.span[1].is_finite and not promise.is_rounded and options["over"] is None:
        options["bound"] = True  # an optimal gain over a finite horizon promises no decay
    is_other_decay = promise.decay is not None and (
        options["bound"] or options["rate"] or interval is not None
    )
    if options["over"] is not None or is_other_decay:
        return about(prove(replace(claim, poles=None)), claim.subject(system))
    return about(_judged(prove, claim, promise), claim.subject(system))


def _judged(prove: Prover, claim: Claim, promise: Promise) -> Certificate:
    decay = promise.decay
    if decay is None:
        return _for_poles(prove, claim, promise.poles)
    if claim.span[1].is_finite:
        return _over_interval(prove, claim, decay, promise.is_rounded)
    if promise.is_rounded:
        return prove(claim)
    if decay == 0:
        return prove(replace(claim, poles=None))
    if any(pole.has(sp.Float) for pole in promise.reported):
        return _at_rate(prove(replace(claim, poles=None)), decay)
    certificate = prove(claim)
    if certificate.verdict != "proved":
        return certificate
    if certificate.multipliers and (by_discs := _at_rate(certificate, decay)).verdict != "undecided":
        return by_discs
    # A pole exactly at the rate, or one proved by an identity, has no disc that could decide.
    margins = (sp.expand(claim.plant.time.excess(pole, decay)) for pole in promise.reported)
    if all(margin.is_number and sign_of(margin) in (-1, 0) for margin in margins):
        return certificate
    reason = f"not every pole is shown to decay at the rate {brief(decay)}, though {certificate.reason}"
    return replace(saved_with_rate(certificate, decay), verdict="undecided", reason=reason)


def _for_poles(prove: Prover, claim: Claim, asked: Poles) -> Certificate:
    """The reported poles past the `asked` ones are those that were left as they were."""
    reported = claim.poles or ()
    targets = tuple(map(exact, (*asked, *reported[len(asked) :])))
    certificate = prove(replace(claim, poles=targets))
    missed = [pole for pole in targets if pole not in reported]
    if certificate.verdict == "proved" or not missed or prove(claim).verdict != "proved":
        return certificate
    return replace(
        certificate,
        reason=(
            f"the real parts of the poles are met, but not the imaginary parts of {listed(missed)}: the loop "
            f"is proved to have {listed(reported)}. As for the poles asked for, {certificate.reason}"
        ),
    )


def _at_rate(certificate: Certificate, decay: sp.Expr) -> Certificate:
    """The verdict on a rate, from the enclosures of a certificate of stability."""
    certificate = saved_with_rate(certificate, decay)
    if not certificate.multipliers:
        return certificate if certificate.verdict != "proved" else replace(certificate, verdict="undecided")
    verdict = VERDICTS[decays(certificate, decay)]
    limit = f"exp(-{brief(decay * certificate.period)})"
    reasons = {
        "proved": (
            f"every multiplier is at most {limit} in size, so the loop decays at the rate {brief(decay)}."
        ),
        "refuted": f"some multiplier is larger than {limit}, so the loop misses the rate {brief(decay)}.",
        "undecided": (
            f"some multiplier cannot be told from {limit}, which stands for the rate {brief(decay)}."
        ),
    }
    return replace(certificate, verdict=verdict, reason=reasons[verdict])


def _end_to_end(claim: Claim) -> Claim:
    """The claim on the loop of a finite span, repeated for ever."""
    return Claim(repeated(claim.expanded().loop(), claim.span), origin=claim.origin)


def _over_interval(prove: Prover, claim: Claim, decay: sp.Expr, is_rounded: bool) -> Certificate:
    if claim.plant.parameters:
        reason = (
            "on a finite span the poles are not the rate of decay; give the parameters values to judge that."
        )
        return Certificate("undecided", reason, equation=claim.equation, notes=claim.notes)
    if doubts := claim.premises(claim.expanded().loop(), claim.span).doubts:
        return Certificate("undecided", f"{doubts[0]}.", equation=claim.equation, notes=claim.notes)
    if is_rounded:
        certificate = prove(replace(_end_to_end(claim), poles=claim.poles))
        return _of_the_transition(certificate, claim, certificate.reason)
    certificate = _at_rate(prove(_end_to_end(claim)), decay)
    size = f"exp(-{brief(decay * certificate.period)})"
    finding = {
        "proved": f"each is at most {size} in size.",
        "refuted": f"one is larger than {size} in size.",
        "undecided": f"not all are shown to be at most {size} in size.",
    }
    return _of_the_transition(certificate, claim, finding[certificate.verdict])


def _of_the_transition(certificate: Certificate, claim: Claim, finding: str) -> Certificate:
    """What a certificate of the loop `_end_to_end` says of the claim itself."""
    start, end = claim.span
    return replace(
        certificate,
        reason=(
            f"the multipliers are the eigenvalues of the transition from {start} to {end}, and {finding} "
            "They bound no single solution, for which there is bound=True, and say nothing of stability."
        ),
        stable=None,
        equation=claim.equation,
        notes=claim.notes,
        _record=_refuse_to_save,
    )


def _refuse_to_save(_: Certificate) -> NoReturn:
    raise ModelError(
        "A file cannot claim the eigenvalues of a transition over an interval; certify the design with "
        "bound=True, and save that."
    )
