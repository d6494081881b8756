"""What an observer of a descriptor plant runs on: an ordinary pair (A, C), and the signals s = (u, y).

A square plant gives its finite part. In any other, some states are signals that nobody knows, and they are
eliminated: first by the algebraic equations and the outputs, and then by one derivative of the outputs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from symobs.algebra.field import Array
from symobs.errors import DesignError
from symobs.systems.in_field import InField, added, product
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.reduction.split import Split, consistent_states, differential_states
from symobs.systems.varying import beside, stacked

Value = TypeVar("Value")
Other = TypeVar("Other")

_UNSEEN = "An unknown input escapes the outputs"


@dataclass(frozen=True)
class Estimator(Generic[Value]):
    """Along every solution of the plant, z = W x obeys

        (z - N s)+ = A z + G s,    C z = sum of R[j] s^(j),    x = M z + sum of X[j] s^(j).

    The last holds for the `estimated` states, and M and X have only their rows.
    """

    A: Value
    C: Value
    W: Value
    M: Value
    N: Value
    G: Value
    R: tuple[Value, ...]
    X: tuple[Value, ...]
    estimated: tuple[int, ...]

    @property
    def matrices(self) -> list[Value]:
        return [self.A, self.C, self.W, self.M, self.N, self.G, *self.R, *self.X]

    def mapped(self, function: Callable[[Value], Other]) -> "Estimator[Other]":
        single = {name: function(getattr(self, name)) for name in "ACWMNG"}
        R, X = (tuple(map(function, terms)) for terms in (self.R, self.X))
        return Estimator(**single, R=R, X=X, estimated=self.estimated)


def by_input(pencil: Pencil, matrix: InField) -> InField:
    """A matrix that multiplies u, as one that multiplies s = (u, y)."""
    return matrix.each(lambda step: np.hstack([step, pencil.field.zeros(len(step), pencil.C.rows)]))


def measurement(pencil: Pencil) -> InField:
    """The matrix that gives C x = y - D u from s."""
    return beside(-pencil.D, pencil.D.identity(pencil.C.rows))


def finite_estimator(pencil: Pencil, parts: Split) -> Estimator[InField]:
    """Where y reveals the one derivative of u that the states hold, they are read off y instead."""
    M, C = parts.V, pencil.C @ parts.V
    X = [by_input(pencil, term) for term in parts.forced(pencil.B)]
    R = added([measurement(pencil)], product(-pencil.C, X))
    if len(X) == len(R) == 2:
        recover = -X[1] @ R[1].pseudo_inverse()
        if (X[1] + recover @ R[1]).is_zero and pencil.is_finite(recover):
            M, X = M - recover @ C, [X[0] + recover @ R[0]]
    G = by_input(pencil, parts.Y @ pencil.B)
    return Estimator(
        A=parts.A_z,
        C=C,
        W=parts.W,
        M=M,
        N=G.zeros(G.rows, G.columns),
        G=G,
        R=tuple(R),
        X=tuple(X),
        estimated=tuple(range(pencil.states)),
    )


def unknown_input_estimator(pencil: Pencil, states: int, *, full: bool) -> Estimator[InField]:
    """The first `states` columns are the user's. z holds all of those if `full`, and otherwise E x."""
    V = pencil.basis(consistent_states(pencil, pencil.B), differential_states(pencil))
    E, A = pencil.E @ V.ahead, pencil.drift(V)  # with x = V xi, E xi+ = A xi + B u
    kept = pencil.A.identity(pencil.states)[:states] if full else pencil.E.behind
    W = _rows(pencil, kept @ V)
    S = W.ahead @ E.pseudo_inverse()
    slope, free = S @ A + W.slope, _complement(W.T)  # z+ = slope xi + S B u, and xi = W^+ z + free v

    # The algebraic rows and the outputs determine a part of v.
    Z = _rows(pencil, E.annihilator())
    algebraic = stacked(Z @ A, pencil.C @ V)
    r = stacked(by_input(pencil, -Z @ pencil.B), measurement(pencil))
    H = algebraic @ free
    solve = free @ H.pseudo_inverse()
    unknown = free - solve @ algebraic @ free
    M, X = W.pseudo_inverse() - solve @ algebraic @ W.pseudo_inverse(), solve @ r
    rest = _rows(pencil, H.annihilator())
    C, R = rest @ algebraic @ W.pseudo_inverse(), rest @ r
    used = C.nonzero_rows()
    C, R = (C[used], R[used]) if used else (C.zeros(1, C.columns), R.zeros(1, R.columns))

    # What is left of v drives z, and shows in the derivative of C z = R s.
    drive = beside(slope @ unknown, W.ahead @ _complement(E.T))
    if (C.ahead @ drive).ranks != drive.ranks:
        raise DesignError(
            f"{_UNSEEN}: no observer exists that does not differentiate them. The unknown inputs drive the "
            f"states in {max(drive.ranks)} directions, but the first derivative of the outputs shows only "
            f"{min((C.ahead @ drive).ranks)}; measure a state that they drive directly."
        )
    N = drive @ (C.ahead @ drive).pseudo_inverse()
    blind = W.identity(W.rows) - N @ C.ahead
    hidden = (V @ unknown).nonzero_rows()
    estimated = [j for j in range(states) if j not in hidden]
    found = Estimator(
        A=slope @ M if N.is_zero else blind @ slope @ M - N @ C.slope,
        C=C,
        W=W @ (kept @ V).pseudo_inverse() @ kept,
        M=(V @ M)[estimated],
        N=N.behind @ R,
        G=blind @ (slope @ X + by_input(pencil, S @ pencil.B)) - N.slope @ R,
        R=(R,),
        X=((V @ X)[estimated],),
        estimated=tuple(estimated),
    )
    pencil.require_finite(found.matrices, f"{_UNSEEN}, or a rank changes,", "add an output, or ")
    return found


def _rows(pencil: Pencil, matrix: InField) -> InField:
    """Rows that span those of the matrix at every time. Steps that need fewer are filled with zeros."""
    rows = pencil.basis(matrix.T.independent()).T
    most = max(count for count, _ in rows.shapes)
    return rows.each(lambda step: np.vstack([step, pencil.field.zeros(most - len(step), step.shape[1])]))


def _complement(matrix: InField) -> InField:
    """The orthogonal projector that maps the columns of the matrix to 0."""

    def subtracted(projector: Array) -> Array:
        return np.asarray(matrix.field.identity(len(projector)) - projector)

    return (matrix @ matrix.pseudo_inverse()).each(subtracted)
