"""Observers in the canonical form (Propositions 2 to 4 of Ortega et al.). None differentiates a signal."""

from dataclasses import replace

import numpy as np

from symobs.algebra import linear
from symobs.algebra.balls import sign_of
from symobs.algebra.fraction import Fraction
from symobs.algebra.ranks import rank_drops
from symobs.algebra.symbols import t
from symobs.algebra.tidy import tidy
from symobs.algebra.zeros import real_zeros
from symobs.design.methods.adaptive.canonical import CanonicalForm
from symobs.design.methods.adaptive.realization import (
    Realization,
    named_steps,
    state_names,
    with_parameters,
)
from symobs.display import brief
from symobs.errors import DesignError
from symobs.proof.certify import certify
from symobs.systems.continuous import System
from symobs.systems.in_field import InField
from symobs.systems.reduction.estimator import by_input, measurement
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.varying import beside, stacked

_INSTEAD = "use form='canonical', which reads these states off u and y"


def decoupled(pencil: Pencil, form: CanonicalForm) -> Realization:
    """z_b is a sum over derivatives of f_b. Those of u are unknown, unless an output determines them."""
    parts, zeros = form.parts, pencil.A.zeros
    direct, *derivatives = parts.forced(pencil.B)
    X, X_s = beside(parts.V, parts.forced(pencil.F)[0]), by_input(pencil, direct)
    unknown = beside(zeros(pencil.states, 0), *derivatives)

    # y - C X_s s = C X eta + C unknown v, for the outputs whose share of v keeps its rank.
    share = pencil.C @ unknown
    rows: list[int] = []
    for j in range(pencil.C.rows):
        if not rank_drops(share[[*rows, j]].array, pencil.span).found:
            rows.append(j)
    C, share = pencil.C[rows], share[rows]
    pencil.require_rank(share, "The outputs lose rank")
    measured = measurement(pencil)[rows] - C @ X_s
    share_plus = share.pseudo_inverse()
    free, recover = C.identity(len(rows)) - share @ share_plus, unknown @ share_plus
    psi, R = free @ C @ X, free @ measured
    X, X_s = X - recover @ C @ X, X_s + recover @ measured
    hidden = tuple((unknown - recover @ share).nonzero_rows())

    if derivatives:
        notes = [
            "The algebraic states z_b hold derivatives of u; the regression uses the outputs that do not."
        ]
    else:
        notes = ["The algebraic states z_b follow from u and theta, so the regression uses every output."]
    if hidden:
        notes.append(f"{state_names(hidden)} would need a derivative of u.")
    B_0, D_0 = parts.Y @ pencil.B, parts.Y @ pencil.F
    return Realization(
        form="canonical",
        A=with_parameters(pencil, beside(parts.A_z, D_0)),
        B=with_parameters(pencil, by_input(pencil, B_0)),
        R=R,
        psi=psi,
        X=X,
        X_s=X_s,
        V=with_parameters(pencil, parts.W),
        steps=form.steps() | named_steps(A_0=parts.A_z, B_0=B_0, D_0=D_0, R=R, psi=psi, X=X, X_s=X_s),
        notes=tuple(notes),
        hidden=hidden,
    )


def unknown_input(pencil: Pencil, form: CanonicalForm, free: InField | None) -> Realization:
    """z_w = (z_b1, z_b2) obeys z_w' = A_w z_w + d_w + (0, unknown), and y_w = C_w z_w.

    r' = M_w r + (M_w G + L - G') y_w + (I - G C_w) d_w gives the estimate r + G y_w.
    Unless the `free` vector L is given, it is the one that makes M_w diagonal.
    """
    parts, zeros, zero = form.parts, pencil.A.zeros, pencil.field.zero
    N, n_a, q = parts.N.array, parts.V.columns, pencil.F.columns
    output = _fitting_output(pencil, form)
    C_w = (pencil.C @ parts.T)[[output], :2]
    C_1, C_2 = C_w.array[0]
    for name, function in (("N_21", N[1, 0]), ("N_32", N[2, 1]), ("C_1", C_1), ("C_2", C_2)):
        pencil.require(real_zeros(function, pencil.span), f"{name} is 0", "use form='canonical', or ")
    a_1 = 1 / N[1, 0]
    a_2 = -N[2, 0] * a_1 / N[2, 1]

    def matrix(*rows: list[Fraction]) -> InField:
        return C_w.each(lambda _: np.array(rows))

    A_w = matrix([zero, a_1], [zero, a_2])
    G, L = matrix([zero], [1 / C_2]), free or matrix([a_1 / C_2], [-C_1.diff() / (C_1 * C_2)])
    blind = G.identity(2) - G @ C_w
    M_w = blind @ A_w - L @ C_w - G @ C_w.slope
    conditions = _stability(pencil, M_w) if free else _convergence(pencil, a_1, C_1 / C_2)
    injection = M_w @ G + L - G.slope
    known = blind @ matrix([a_1, zero], [a_2, 1 / N[2, 1]]) @ parts.Q[n_a + 1 :]

    base = decoupled(pencil, form)
    y_eta, y_s = beside(-pencil.C[[output]] @ parts.V, zeros(1, q)), measurement(pencil)[[output]]
    by_eta = injection @ y_eta + beside(zeros(2, n_a), known @ pencil.F)
    P_w = parts.T[:, :2]
    X, X_s = beside(beside(parts.V, zeros(pencil.states, q)) + P_w @ G @ y_eta, P_w), P_w @ G @ y_s
    note = f"z_b1 and z_b2 come from an unknown-input observer on y_{output + 1}; z_b3 is not estimated."
    return replace(
        base,
        form="unknown_input",
        A=stacked(beside(base.A, zeros(n_a + q, 2)), beside(by_eta, M_w)),
        B=stacked(base.B, injection @ y_s + by_input(pencil, known @ pencil.B)),
        X=X,
        X_s=X_s,
        V=stacked(base.V, form.P.inverse()[n_a : n_a + 2]),
        steps=base.steps | named_steps(X=X, X_s=X_s, A_w=A_w, G_w=G, L_w=L, M_w=M_w),
        notes=(base.notes[0], note),
        conditions=conditions,
        hidden=tuple(parts.T[:, 2:].nonzero_rows()),
    )


def _fitting_output(pencil: Pencil, form: CanonicalForm) -> int:
    N = form.parts.N.array
    if len(N) != 3 or N[1, 0].is_zero() or N[2, 1].is_zero():
        raise DesignError(
            f"The unknown-input observer needs three algebraic states in one chain; {_INSTEAD}."
        )
    for output, row in enumerate((pencil.C @ form.parts.T).array):
        if [entry.is_zero() for entry in row] == [False, False, True]:
            return output
    raise DesignError(
        f"The unknown-input observer needs an output with z_b1 and z_b2 but not z_b3; {_INSTEAD}."
    )


def _stability(pencil: Pencil, M_w: InField) -> tuple[str, ...]:
    """What the filter's convergence rests on with the user's own L, if it is not proved."""
    pencil.require_finite([M_w], "L has a pole")
    stable = certify(System(M_w.varying.matrix), digits=5).stable
    if stable is False:
        raise DesignError(
            cause="With this L the filter's error does not decay", remedy="choose another, or leave it out"
        )
    return () if stable else ("the error of the filter, e' = M_w e, decays exponentially",)


def _convergence(pencil: Pencil, a_1: Fraction, ratio: Fraction) -> tuple[str, ...]:
    """What the filter's convergence rests on, if it is not proved. `ratio` is C_1 / C_2."""
    rate = tidy(a_1 * ratio)
    first = rate.xreplace({t: pencil.span[0]})
    if first.is_number and sign_of(first) != 1:
        raise DesignError(
            f"The unknown-input observer diverges: its rate a_1 C_1 / C_2 = {brief(rate)} is negative, in "
            f"any coordinates; {_INSTEAD}."
        )
    if first.is_number and (pencil.period is not None or linear.is_constant(np.array([a_1, ratio]))):
        return ()
    return (f"{brief(rate, 300)} stays above a positive number, and C_1 / C_2 is bounded",)
