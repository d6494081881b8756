"""The certificate of a controller: from those of its two designs, or of its whole loop on any plant."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from symobs.algebra.growth import Growth
from symobs.algebra.zeros import Span, growth
from symobs.proof.by_identity import staying_bounded
from symobs.proof.certificate import Certificate, announced, finding_of
from symobs.proof.certify import certify_claim
from symobs.proof.claim import Claim, with_poles
from symobs.proof.coded import as_coded, as_dtype
from symobs.proof.extensions.signals.conditions import left_to_assume
from symobs.proof.extensions.signals.region import Domain
from symobs.proof.kernel.parts import in_order
from symobs.proof.kernel.premises import merged, real_and_finite
from symobs.reading.matrices import exact
from symobs.reading.poles import Poles
from symobs.systems.connect import connect
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying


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


def certify_loop(
    plant: Linear, law: Linear, poles: Poles | None, equation: str, span: Span, *terms: Any, **options: Any
) -> Certificate:
    """Of the whole loop of a plant and a law that gives u. Further arguments are for `certify_claim`."""
    for name, part in (("The plant", plant), ("The controller", law)):  # a fault may cancel in the loop
        real_and_finite(name, [x for x in part.formulas if not x.is_number], span, may_jump=True)
    loop = connect(plant, law, inputs=(), outputs=(), span=span).changed(notes=plant.notes)
    if span[1].is_finite and not (poles or loop.parameters):  # a horizon has no stability, but a bound
        options |= {"bound": True}
    found = certify_claim(
        with_poles(Claim(loop, span=span), poles and tuple(map(exact, poles))), *terms, **options
    )
    as_given = {exact(pole): pole for pole in poles or ()}  # a decimal reads better than its fraction
    found = replace(found, targets=tuple(as_given.get(x, x) for x in found.targets), equation=equation)
    if found.multipliers or found.bound:
        dtype = as_dtype(options.get("dtype", "double"))
        found = replace(
            found, _rounding=partial(_certify_coded, plant, law, dtype, poles, equation, span, *terms)
        )
    return announced(found)


def _certify_coded(plant: Linear, law: Linear, dtype: str, *arguments: Any) -> Certificate:
    return replace(
        certify_loop(plant, law.mapped(partial(as_coded, dtype=dtype)), *arguments),
        _rounding=None,
        dtype=dtype,
    )
