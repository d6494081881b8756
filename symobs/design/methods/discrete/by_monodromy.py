"""The periodic Sylvester equation through its monodromy, on exact fractions or on flint's numbers.

Over one period from step k, X_k Phi_A - Phi_F X_k = S. The other X follow backwards, step by step.
The equation is singular for a pole at 0 beside a fixed multiplier at 0. It then places a stand-in, which a
change of rank one takes to 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from symobs.algebra.field import Array
from symobs.algebra.linear import over_period


@dataclass(frozen=True)
class Arithmetic:
    """`solve` raises ZeroDivisionError for a singular matrix, and `reduce` keeps the entries short.

    `merit` ranks numbers that are not negative.
    """

    identity: Callable[[int], Array]
    solve: Callable[[Array, Array], Array]
    reduce: Callable[[Array], Array]
    merit: Callable[[Any], Any]


class SharedMultiplierError(Exception):
    """F and A have a multiplier in common."""


def solved(
    arithmetic: Arithmetic, matrices: list[list[Array]], start: int, seen: Array | None
) -> tuple[list[Array], list[Array]]:
    """(X, L) for the steps of A, C, F, G and N. If `seen` is given, the rows of X_start combine its rows."""
    A, C, F, G, N = matrices
    period, solve = len(A), arithmetic.solve
    A, R = [A[k] - N[k] @ C[k] for k in range(period)], [G[k] @ C[k] for k in range(period)]
    X = {start: _at(arithmetic, A, F, R, start, seen)}
    for k in ((start - back) % period for back in range(1, period)):
        try:
            X[k] = arithmetic.reduce(solve(F[k], X[(k + 1) % period] @ A[k] - R[k]))
        except ZeroDivisionError:
            X[k] = _at(arithmetic, A, F, R, k, None)
    L = []
    for k in range(period):
        x = X[(k + 1) % period]  # if it is wide, L is the solution of least norm
        L.append(N[k] + (solve(x, G[k]) if len(x) == len(x.T) else x.T @ solve(x @ x.T, G[k])))
    return [X[k] for k in range(period)], L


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


def monodromy(A: list[Array], C: list[Array], L: list[Array]) -> Array:
    return over_period(a - gain @ c for a, c, gain in zip(A, C, L, strict=True))


def zeroed(arithmetic: Arithmetic, A: list[Array], C: list[Array], L: list[Array], pole: Any) -> list[Array]:
    """L with a simple multiplier moved to 0, by the step that sees its eigenvector v best.

    The change points along v, so the other multipliers stay.
    """
    n, identity = len(A[0]), arithmetic.identity(len(A[0]) + 1)
    bordered = identity * 0
    bordered[:n, :n] = monodromy(A, C, L) - identity[:n, :n] * pole
    bordered[n, :n] = bordered[:n, n] = [identity[0, 0] * ((-7) ** j + 3 * j) for j in range(n)]
    v = [arithmetic.solve(bordered, identity[:, n:])[:n]]
    for a, c, gain in zip(A, C, L, strict=True):
        v.append(arithmetic.reduce(a @ v[-1] - gain @ (c @ v[-1])))
    seen = [c @ vector for c, vector in zip(C, v, strict=False)]
    k = max(range(len(A)), key=lambda k: arithmetic.merit(np.sum(seen[k] * seen[k]) / np.sum(v[k] * v[k])))
    return [*L[:k], arithmetic.reduce(L[k] + v[k + 1] @ seen[k].T / np.sum(seen[k] * seen[k])), *L[k + 1 :]]
