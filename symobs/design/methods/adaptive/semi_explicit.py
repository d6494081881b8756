"""The observer that eliminates the algebraic states (Proposition 1 of Ortega et al.). With x_a = V x,

    M x_a + A_b x_b + F_b theta = r,    r = (-B_2 u, y - D u).

If A_b has full column rank, x_b follows, and x_a' = A_0 x_a + B_0 u + B_y y + D_0 theta.
The regression keeps every row that is left: P r = P M x_a + P F_b theta, with P = I - A_b A_b^+.
"""

from symobs.algebra.ranks import kernel_rows, spanning_rows
from symobs.design.methods.adaptive.realization import (
    Realization,
    named_steps,
    with_parameters,
)
from symobs.errors import DesignError
from symobs.systems.reduction.estimator import by_input, measurement
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.varying import beside, stacked


class RankError(DesignError):
    """A_b has full column rank at no time."""


def semi_explicit(pencil: Pencil) -> Realization:
    E, A, B, C, F = pencil.E, pencil.A, pencil.B, pencil.C, pencil.F
    n, m, p, q = pencil.states, B.columns, C.rows, F.columns
    zeros, identity = A.zeros, A.identity

    # x = V^+ x_a + T x_b. The rows S give the derivative of x_a, and the rows Z are algebraic.
    V = E.each(lambda step: spanning_rows(step, pencil.span))
    Z = E.each(lambda step: kernel_rows(step, pencil.span))
    T = E.each(lambda step: kernel_rows(step.T, pencil.span).T)
    V_plus, S = V.pseudo_inverse(), V @ E.pseudo_inverse()
    algebraic = stacked(Z @ A, C)
    M, A_b, F_b = algebraic @ V_plus, algebraic @ T, stacked(Z @ F, zeros(p, q))
    r = stacked(by_input(pencil, -Z @ B), measurement(pencil))
    (differential,), (determined,) = E.ranks, A_b.ranks
    if determined < n - differential:
        raise RankError(
            f"A_b has the rank {determined} at every time, below its {n - differential} algebraic states: "
            "the algebraic rows and the outputs do not determine them"
        )
    pencil.require_rank(A_b, "A_b loses rank", "add an output, try form='canonical', or ")

    A_b_plus, k = A_b.pseudo_inverse(), V.rows
    eliminate = T @ A_b_plus
    X, X_s = beside(V_plus - eliminate @ M, -eliminate @ F_b), eliminate @ r
    slope = V.slope + S @ A
    dynamics = slope @ X + beside(zeros(k, k), S @ F)
    drive = slope @ X_s + by_input(pencil, S @ B)

    P = identity(A_b.rows) - A_b @ A_b_plus
    psi, R = P @ beside(M, F_b), P @ r
    notes = ["x_a = V x holds the differential states, and the algebraic ones follow from it, u and y."]
    if k > differential:
        notes.append("V is a projector, as no basis was found that serves at every time.")
        psi = stacked(psi, beside(identity(n) - V @ V_plus, zeros(n, q)))
        R = stacked(R, zeros(n, m + p))
    steps = named_steps(V=V, M=M, A_b=A_b, F_b=F_b, A_0=dynamics[:, :k], B_0=drive[:, :m], B_y=drive[:, m:])
    return Realization(
        form="semi_explicit",
        A=with_parameters(pencil, dynamics),
        B=with_parameters(pencil, drive),
        R=R,
        psi=psi,
        X=X,
        X_s=X_s,
        V=with_parameters(pencil, V),
        steps=steps | named_steps(D_0=dynamics[:, k:], P=P, R=R, psi=psi, X=X, X_s=X_s),
        notes=tuple(notes),
    )
