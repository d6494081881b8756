"""The certificate of a controller: from those of its two designs, or of its whole loop on a held plant."""

from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from symobs.algebra.growth import Growth
from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import Span, growth
from symobs.proof.by_identity import staying_bounded
from symobs.proof.certificate import Certificate, announced, finding_of
from symobs.proof.certify import certify_claim, in_doubles
from symobs.proof.claim import Claim
from symobs.proof.extensions.hold import HeldPlant
from symobs.proof.extensions.signals.conditions import left_to_assume
from symobs.proof.extensions.signals.region import Domain
from symobs.proof.kernel.parts import in_order
from symobs.proof.kernel.premises import merged
from symobs.reading.matrices import exact
from symobs.reading.poles import Poles
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying, beside, stacked


def _growth_of(coupling: Varying | None, span: Span) -> tuple[Growth, list[sp.Expr]]:
    """(how it grows, the signals that must stay bounded for that)."""
    if coupling is None or not coupling.holds_clock:
        return Growth.BOUNDED, []
    found = Growth.UNKNOWN if coupling.discrete else growth(np.array(in_field(coupling)[0].entries))
    if found is Growth.UNKNOWN and span[0] >= 0 and span[1] is sp.oo:
        assumed = left_to_assume(coupling.formulas, Domain(discrete=coupling.discrete, start=int(span[0])))
        return (found, []) if assumed is None else (Growth.BOUNDED, assumed)
    return found, []


def joined_certificate(
    feedback: Certificate, observer: Certificate, block: Varying | None, span: Span
) -> Certificate:
    """Of a block triangular loop, whose corner `block` is None if the loop has a period.

    Coupling that outgrows every polynomial can move the poles.
    """
    both, (coupling, assumed) = (feedback, observer), _growth_of(block, span)
    assumptions = (
        feedback.assumptions + observer.assumptions + ((staying_bounded(assumed),) if assumed else ())
    )
    verdicts, stable = {each.verdict for each in both}, {each.stable for each in both}
    doubt = ""
    if coupling > Growth.POLYNOMIAL and not span[1].is_finite:
        verdicts.add("undecided")
        doubt = " But B K, which couples the two, is not proven to grow slower than an exponential."
    is_stable = None
    if False in stable:
        is_stable = False
    elif stable == {True} and coupling is Growth.BOUNDED:
        is_stable = True
    are_alike = feedback.period == observer.period and bool(feedback.eigenvalues) == bool(
        observer.eigenvalues
    )
    listing = {
        name: getattr(feedback, name) + getattr(observer, name)
        for name in ("multipliers", "eigenvalues", "targets")
        if are_alike and getattr(feedback, name) and getattr(observer, name)
    }
    joined = Certificate(
        verdict="refuted" if "refuted" in verdicts else "undecided" if "undecided" in verdicts else "proved",
        reason=f"for the feedback, {finding_of(feedback)} For the observer, {finding_of(observer)}{doubt}",
        error=None
        if doubt or None in (feedback.error, observer.error)
        else max(feedback.error, observer.error),
        stable=is_stable,
        conditions=merged(feedback.conditions, observer.conditions),
        period=feedback.period if are_alike else None,
        equation=f"{feedback.equation} and {observer.equation}",
        digits=feedback.digits,
        assumptions=tuple(dict.fromkeys(assumptions)),
        parts=in_order(
            feedback.parts, observer.parts, ["identity", "signals"] if block and block.holds_clock else []
        ),
        **listing,
    )
    return announced(joined, feedback.notes + observer.notes)


def certify_held(law: Linear, poles: Poles, held: HeldPlant, digits: int, rtol: object) -> Certificate:
    """The whole loop is judged, as the controller's rounded model keeps the poles from separating exactly."""
    whole = partial(_certify_whole, poles, held, digits, rtol)
    return announced(replace(whole(law), _rounding=partial(whole, law, is_rounded=True)))


def _certify_whole(
    poles: Poles, held: HeldPlant, digits: int, rtol: object, law: Linear, *, is_rounded: bool = False
) -> Certificate:
    A, B, C, D = held.system.state_space
    F, G, M, N = (law.mapped(in_doubles) if is_rounded else law).state_space
    # u = M z + N y and y = C x + D u, as functions of (x, z)
    u = beside(N @ C, M)
    if not (N.is_zero or D.is_zero):
        u = (N @ D).each(lambda step: (Matrix.eye(N.rows) - step).inv("ADJ")) @ u
    y = beside(C, C.zeros(C.rows, F.rows)) + D @ u
    loop = Linear.plant(
        held.system.time, A.each(Matrix.diag, F) + stacked(B @ u, G @ y), notes=held.plant.notes
    )
    certificate = certify_claim(Claim(loop, poles=tuple(map(exact, poles))), digits, rtol)
    as_given = dict(zip(map(exact, poles), poles, strict=True))  # a decimal reads better than its fraction
    return replace(
        certificate,
        targets=tuple(as_given.get(target, target) for target in certificate.targets),
        equation="the continuous plant under the sampled controller",
    )
