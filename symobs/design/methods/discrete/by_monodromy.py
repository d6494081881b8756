"""The periodic Sylvester equation through its monodromy, on exact fractions or on flint's numbers.

Over one period from step k, X_k Phi_A - Phi_F X_k = S. The other X follow backwards, step by step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symobs.algebra.field import Array


@dataclass(frozen=True)
class Arithmetic:
    """`solve` raises ZeroDivisionError for a singular matrix; `reduce` keeps the entries short."""

    identity: Callable[[int], Array]
    solve: Callable[[Array, Array], Array]
    reduce: Callable[[Array], Array]


class SharedMultiplierError(Exception):
    """F and A have a multiplier in common."""


def solve_lifted(
    arithmetic: Arithmetic, A: list[Array], F: list[Array], R: list[Array], start: int, seen: Array | None
) -> list[Array]:
    """X with X_(k+1) A_k - F_k X_k = R_k. If `seen` is given, the rows of X_start combine its rows."""
    period = len(A)
    X = {start: _at(arithmetic, A, F, R, start, seen)}
    for k in ((start - back) % period for back in range(1, period)):
        try:
            X[k] = arithmetic.reduce(arithmetic.solve(F[k], X[(k + 1) % period] @ A[k] - R[k]))
        except ZeroDivisionError:
            X[k] = _at(arithmetic, A, F, R, k, None)
    return [X[k] for k in range(period)]


def _at(
    arithmetic: Arithmetic, A: list[Array], F: list[Array], R: list[Array], start: int, seen: Array | None
) -> Array:
    Phi_A, Phi_F, S = A[start], F[start], R[start]
    for k in (j % len(A) for j in range(start + 1, start + len(A))):
        Phi_A, Phi_F, S = map(arithmetic.reduce, (A[k] @ Phi_A, F[k] @ Phi_F, F[k] @ S + R[k] @ Phi_A))
    if seen is None:
        return _sylvester(arithmetic, Phi_A, Phi_F, S)
    right_inverse = arithmetic.solve(seen @ seen.T, seen).T
    X: Array = _sylvester(arithmetic, seen @ Phi_A @ right_inverse, Phi_F, S @ right_inverse) @ seen
    return X


def _sylvester(arithmetic: Arithmetic, A: Array, F: Array, S: Array) -> Array:
    """X A - F X = S. With q = det(s I - F), X q(A) is the sum of B_k S A^(r-k), B_k from adj(s I - F)."""
    identity_F, identity_A = arithmetic.identity(len(F)), arithmetic.identity(len(A))
    B, total, q_of_A = identity_F, S * 0, identity_A
    for order in range(1, len(F) + 1):
        total = arithmetic.reduce(total @ A + B @ S)
        coefficient = -np.trace(F @ B) / order
        B, q_of_A = map(
            arithmetic.reduce, (F @ B + identity_F * coefficient, q_of_A @ A + identity_A * coefficient)
        )
    try:
        return arithmetic.reduce(arithmetic.solve(q_of_A.T, total.T).T)
    except ZeroDivisionError:
        raise SharedMultiplierError from None


def gains(arithmetic: Arithmetic, X: list[Array], G: list[Array]) -> list[Array]:
    """L_k with X_(k+1) L_k = G_k; the one of least norm if X is wide."""
    following = X[1:] + X[:1]
    if X[0].shape[0] == X[0].shape[1]:
        return [arithmetic.solve(x, g) for x, g in zip(following, G, strict=True)]
    return [x.T @ arithmetic.solve(x @ x.T, g) for x, g in zip(following, G, strict=True)]
