"""The law and the certificate of a controller, from those of its two designs."""

from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from symobs.algebra import linear
from symobs.algebra.field import FunctionField
from symobs.algebra.growth import Growth
from symobs.algebra.symbols import Matrix
from symobs.algebra.tidy import tidy_matrix
from symobs.algebra.zeros import Span, growth, real_poles
from symobs.analysis.hold import Hold
from symobs.design.descriptor_law import multiplied
from symobs.errors import DesignError
from symobs.numerics.doubles import as_double
from symobs.proof.certificate import Certificate, finding_of
from symobs.proof.certify import Claim, certify_claim
from symobs.proof.premises import merged
from symobs.reading.matrices import exact
from symobs.reading.poles import Poles
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.law import four_matrices
from symobs.systems.linear import Linear, terms_of
from symobs.systems.model import unchecked
from symobs.systems.pair import Coefficient
from symobs.systems.varying import Varying


def joined_law(observer: Linear, K: Coefficient, span: Span, feedforward: bool) -> Linear:
    """The observer's equations, with one for u."""
    matrices, equations = {"K": Varying.of(K), **observer.matrices}, dict(observer.equations)
    sizes, v = {**observer.sizes, "v": observer.sizes["u"]}, "v " if feedforward else ""
    estimate = {"xhat": equations.pop("xhat")} if "xhat" in equations else {}
    if "N_u" in matrices:  # u = v - K (rest + N_u u)
        matrices["W"] = Varying.of(_resolvent(K, matrices["N_u"].formula, span))
        sizes |= {"rest": sizes["xhat"], "demand": sizes["u"]}
        first = {
            "rest": tuple(term for term in estimate["xhat"] if term.signal != "u"),
            "demand": terms_of(f"{v}- K rest", matrices),
            "u": terms_of("W demand", matrices),
            "xhat": terms_of("rest + N_u u", matrices),
        }
    else:
        first = estimate | {"u": terms_of(f"{v}- K xhat", matrices)}
    return replace(
        observer,
        title="Controller",
        matrices=matrices,
        sizes=sizes,
        equations=first | equations,
        inputs=("y", "v") if feedforward else ("y",),
        outputs=("u",),
        gain=None,
        notes=(),
    )


def _resolvent(K: Coefficient, N_u: Coefficient, span: Span) -> Coefficient:
    """(I + K N_u)^-1."""
    if isinstance(K, tuple):
        return tuple(_resolvent(*steps, span) for steps in zip(K, N_u, strict=True))
    field = FunctionField(exact(K), N_u)
    loop = field.identity(K.rows) + field.matrix(exact(K)) @ field.matrix(N_u)
    if linear.determinant(loop).is_zero() or real_poles(linear.inverse(loop).flat, span).found:
        raise DesignError(
            "Through D, u reaches its own estimate at once, and cannot always be solved for; use the "
            "full-order observer."
        )
    return tidy_matrix(linear.inverse(loop))


def growth_of(matrix: Matrix) -> Growth:
    return growth(FunctionField(matrix).matrix(matrix))


def joined_certificate(
    feedback: Certificate, observer: Certificate, coupling: Growth, span: Span
) -> Certificate:
    """Of a block triangular loop. Coupling that outgrows every polynomial can move its poles."""
    both = feedback, observer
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
    return Certificate(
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
        notes=tuple(dict.fromkeys(feedback.notes + observer.notes)),
        **listing,
    )


def certify_held(law: Linear, poles: Poles, hold: Hold, digits: int, rtol: object) -> Certificate:
    whole = partial(_certify_whole, law, poles, hold, digits, rtol)
    return replace(whole(in_doubles=False), _rounding=partial(whole, in_doubles=True))


def _certify_whole(
    law: Linear, poles: Poles, hold: Hold, digits: int, rtol: object, *, in_doubles: bool
) -> Certificate:
    """The whole loop is judged, as the controller's rounded model keeps the poles from separating exactly."""
    steps = []
    for k, (A, B, C, D) in enumerate(zip(*four_matrices(hold.true_system()), strict=True)):
        values = {name: exact(value.steps[k]) for name, value in law.matrices.items()}
        if in_doubles:
            values = {
                name: x.applyfunc(lambda entry: sp.Rational(as_double(entry))) for name, x in values.items()
            }
        parts = law.realization({name: np.array(value, dtype=object) for name, value in values.items()})
        F, G, M, N = (Matrix(x) for x in (parts.A, parts.B, parts.C, parts.D))
        # u = M z + N y and y = C x + D u, as functions of (x, z)
        u = (N * C).row_join(M)
        if any(N) and any(D):
            u = (Matrix.eye(N.rows) - N * D).inv("ADJ") * u
        y = C.row_join(Matrix.zeros(C.rows, F.cols)) + D * u
        steps.append(Matrix.diag(A, F) + multiplied(B, u).col_join(G * y))
    loop = unchecked(DiscreteSystem, A=tuple(steps), period=len(steps), notes=hold.plant.notes)
    certificate = certify_claim(Claim(loop, None, None, tuple(map(exact, poles))), digits, rtol)
    as_given = dict(zip(map(exact, poles), poles, strict=True))  # a decimal reads better than its fraction
    return replace(
        certificate,
        targets=tuple(as_given.get(target, target) for target in certificate.targets),
        equation="the continuous plant under the sampled controller",
    )
