"""The certificate of a design. It judges what was asked for, not what the method says that it reached."""

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import sympy as sp
from flint import acb, arb

from symobs.algebra.balls import enclose, from_mpmath, sign_of
from symobs.algebra.symbols import unknowns
from symobs.algebra.zeros import FUTURE
from symobs.design.methods.loop_poles import repeated
from symobs.design.methods.method import Result
from symobs.display import brief, listed
from symobs.errors import ModelError
from symobs.precision import bits_for, precision
from symobs.proof.certificate import Certificate, finding_of, saved_with_rate
from symobs.proof.certify import Claim, notes_of
from symobs.proof.kernel.pairing import Verdict
from symobs.reading.matrices import exact
from symobs.reading.poles import Poles, real_and_imaginary
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.model import all_matrices

Prover = Callable[[Claim], Certificate]


def judged(prove: Prover, claim: Claim, asked: Poles, result: Result) -> Certificate:
    """`claim` holds the poles that the method reports, and `asked` those that the user named."""
    if result.decay is None:
        return _for_poles(prove, claim, asked)
    if claim.span[1].is_finite:
        return _over_interval(prove, claim, result.decay, result.is_rounded)
    if result.is_rounded:
        return prove(claim)
    if result.decay == 0:
        return prove(replace(claim, poles=None))
    if any(pole.has(sp.Float) for pole in result.poles):
        return _at_rate(prove(replace(claim, poles=None)), result.decay)
    certificate = prove(claim)
    if certificate.verdict != "proved":
        return certificate
    if certificate.multipliers and (by_discs := _at_rate(certificate, result.decay)).verdict != "undecided":
        return by_discs
    # A pole exactly at the rate, or one proved by an identity, has no disc that could decide.
    if all(_is_beyond(pole, claim, result.decay) for pole in result.poles):
        return certificate
    return replace(
        saved_with_rate(certificate, result.decay),
        verdict="undecided",
        reason=(
            f"not every pole is shown to decay at the rate {brief(result.decay)}, though "
            f"{finding_of(certificate)}"
        ),
    )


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
            f"is proved to have {listed(reported)}. As for the poles asked for, {finding_of(certificate)}"
        ),
    )


def _is_beyond(pole: sp.Expr, claim: Claim, decay: sp.Expr) -> bool:
    real, imaginary = real_and_imaginary(pole)
    margin = sp.expand(real + decay)
    if isinstance(claim.plant, DiscreteSystem):
        margin = real**2 + imaginary**2 - sp.exp(-2 * decay * claim.plant.period)
    return bool(margin.is_number) and sign_of(margin) in (-1, 0)


def _at_rate(certificate: Certificate, decay: sp.Expr) -> Certificate:
    """The verdict on a rate, from the enclosures of a certificate of stability."""
    certificate = saved_with_rate(certificate, decay)
    if not certificate.multipliers:
        return certificate if certificate.verdict != "proved" else replace(certificate, verdict="undecided")
    with precision(bits_for(certificate.digits) + 64):
        bound = (-enclose(decay * certificate.period)).exp()
        sizes = [
            abs(acb(from_mpmath(disc.center.real), from_mpmath(disc.center.imag)))
            + arb(0, from_mpmath(disc.radius))
            for disc in certificate.multipliers
        ]
        verdict: Verdict = "undecided"
        if all(size <= bound for size in sizes):
            verdict = "proved"
        elif any(size > bound for size in sizes):
            verdict = "refuted"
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
    return replace(
        claim,
        plant=repeated(claim.loop(), claim.span),
        name=None,
        gain=None,
        poles=None,
        witnesses=(),
        span=FUTURE,
    )


def _over_interval(prove: Prover, claim: Claim, decay: sp.Expr, is_rounded: bool) -> Certificate:
    if unknowns(all_matrices(claim.plant)):
        reason = (
            "on a finite span the poles are not the rate of decay; give the parameters values to judge that."
        )
        return Certificate("undecided", reason, equation=claim.equation, notes=notes_of(claim))
    if doubts := claim.premises(claim.loop(), claim.span).doubts:
        return Certificate("undecided", f"{doubts[0]}.", equation=claim.equation, notes=notes_of(claim))
    if is_rounded:
        certificate = prove(replace(_end_to_end(claim), poles=claim.poles))
        return _of_the_transition(certificate, claim, finding_of(certificate).removesuffix("."))
    certificate = _at_rate(prove(_end_to_end(claim)), decay)
    size = "1" if decay == 0 else f"exp(-{brief(decay * certificate.period)})"
    verdict = certificate.verdict
    if decay == 0 and verdict == "refuted":  # an optimal gain over a finite horizon promises no decay
        verdict = "undecided"
    finding = {
        "proved": f"each is at most {size} in size",
        "refuted": f"one is larger than {size} in size",
        "undecided": f"not all are shown to be at most {size} in size",
    }
    return _of_the_transition(replace(certificate, verdict=verdict), claim, finding[verdict])


def _of_the_transition(certificate: Certificate, claim: Claim, finding: str) -> Certificate:
    """What a certificate of the loop `_end_to_end` says of the claim itself."""
    start, end = claim.span
    return replace(
        certificate,
        reason=(
            f"the multipliers are the eigenvalues of the transition from {start} to {end}, and {finding}. "
            "They bound no single solution, for which there is bound=True, and say nothing of stability."
        ),
        stable=None,
        equation=claim.equation,
        notes=notes_of(claim),
        _record=_refuse_to_save,
    )


def _refuse_to_save(_: Certificate) -> NoReturn:
    raise ModelError(
        "A file cannot claim the eigenvalues of a transition over an interval; certify the design with "
        "bound=True, and save that."
    )
