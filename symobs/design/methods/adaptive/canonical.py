"""The standard canonical form: with x = P z, and the equations multiplied by Q,

z_a' = A_a z_a + f_a,    N z_b' = z_b + f_b,    N strictly lower triangular.
"""

from dataclasses import dataclass

import numpy as np

from symobs.algebra import linear
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.ranks import rank_drops
from symobs.errors import ModelError
from symobs.systems.in_field import InField
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.reduction.split import Split, consistent_states, finite_part, forced_levels
from symobs.systems.varying import beside


@dataclass(frozen=True)
class CanonicalForm:
    P: InField
    parts: Split

    def steps(self) -> NamedMatrices:
        named = {"P": self.P, "Q": self.parts.Q, "A_a": self.parts.A_z, "N": self.parts.N}
        return NamedMatrices({name: matrix.array for name, matrix in named.items()})


def canonical_form(pencil: Pencil, P: InField | None, Q: InField | None) -> CanonicalForm:
    """Verified for a given P or Q, and for a system that is in the form; otherwise derived."""
    n_a = consistent_states(pencil).columns
    try:
        return _verified(pencil, n_a, pencil.A.identity(pencil.states) if P is None else P, Q)
    except ModelError:
        if P is not None or Q is not None:
            raise
    # E maps each level into the one before it, so the latest level first makes N lower triangular.
    return _verified(pencil, n_a, beside(finite_part(pencil).V, _infinite_part(pencil)[:, ::-1]), None)


def _infinite_part(pencil: Pencil) -> InField:
    """The levels, earliest first, in a basis that serves at every time."""
    T, *levels = forced_levels(pencil)
    for level in levels:
        extended = beside(T, level[:, T.columns :])
        if pencil.is_finite(extended) and rank_drops(extended.array, pencil.span).excluded:
            T = extended
        else:
            T = beside(T, pencil.basis(level @ (T.T @ level).kernel()))
    return T


def _verified(pencil: Pencil, n_a: int, P: InField, Q: InField | None) -> CanonicalForm:
    n = pencil.states
    E, A = pencil.E @ P, pencil.drift(P)
    if P.ranks != [n]:
        raise ModelError("P is singular; give an invertible transformation x = P z.")
    try:
        Q = beside(E[:, :n_a], A[:, n_a:]).inverse() if Q is None else Q
    except ZeroDivisionError:
        raise ModelError(
            f"No Q completes this P; its first {n_a} columns must be the differential part."
        ) from None
    E, A = (Q @ E).each(linear.reduced), (Q @ A).each(linear.reduced)
    for i, j in np.ndindex(n, n):
        checks = (("Q E P", E, i > j >= n_a), ("Q A P - Q E P'", A, i < n_a and j < n_a))
        for (name, matrix, is_free), has_one in zip(checks, (i < n_a, i >= n_a), strict=True):
            wanted = int(i == j and has_one)
            if not is_free and not (matrix.array.item(i, j) - wanted).is_zero():
                raise ModelError(
                    f"{name} (row {i + 1}, column {j + 1}) is not {wanted}, so this is not "
                    f"the canonical form with {n_a} differential states and a lower triangular N; correct P "
                    "or Q."
                )
    pencil.require_finite([P, Q], "The transformation has a pole")
    for matrix in (P, Q):
        pencil.require_rank(matrix, "The transformation is singular")
    parts = Split(V=P[:, :n_a], T=P[:, n_a:], W=P.inverse()[:n_a], Q=Q, A_z=A[:n_a, :n_a], N=E[n_a:, n_a:])
    return CanonicalForm(P, parts)
