"""The zero dynamics of a discrete periodic plant, by orthogonal reductions of each step.

An output that the input cannot reach at once must be kept at 0 by the state. That confines x_k to a subspace,
and the part of x_k outside it becomes an output of the step before. Once no step has such an output, the
same is done to the dual plant. Every D_k is then invertible, and the zero dynamics are A_k - B_k D_k^-1 C_k.
"""

import numpy as np

from symobs.numerics.balance import balanced
from symobs.numerics.doubles import Floats
from symobs.numerics.steps import Four

_ROUNDING = 20 * np.finfo(float).eps  # for each row or column of a step


def zero_steps(A: Floats, B: Floats, C: Floats, D: Floats) -> list[Floats]:
    """The matrices of the zero dynamics. Their sizes may change from step to step."""
    A, B, C, D = balanced(A, B, C, D)
    size = np.abs(A).max() or 1.0
    inputs = np.abs(B).max(axis=(0, 1)) / size
    inputs = np.where(inputs > 0, inputs, np.abs(D).max(axis=(0, 1)) / size)
    B, D = (matrix / np.where(inputs > 0, inputs, 1) for matrix in (B, D))
    outputs = np.abs(np.concatenate([C, D], axis=2)).max(axis=(0, 2))[:, None] / size
    C, D = (matrix / np.where(outputs > 0, outputs, 1) for matrix in (C, D))
    tolerance = _ROUNDING * (A.shape[1] + max(D.shape[1:])) * size
    steps = list(zip(A, B, C, D, strict=True))
    for _ in range(2):
        steps = [(A.T, C.T, B.T, D.T) for A, B, C, D in reversed(_reduced(steps, tolerance))]
    return [A - B @ np.linalg.lstsq(D, C, rcond=0)[0] if D.size else A for A, B, C, D in steps]


def _spaces(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Orthonormal columns that span the range of a matrix, and those that span the rest."""
    if not matrix.size:
        return np.zeros((len(matrix), 0)), np.eye(len(matrix))
    U, values, _ = np.linalg.svd(matrix)
    rank = int(np.sum(values > tolerance))
    return U[:, :rank], U[:, rank:]


def _reduced(steps: list[Four], tolerance: float) -> list[Four]:
    """A plant with the same zeros, in which every D_k has independent rows."""
    waiting = list(range(len(steps)))
    while waiting:
        # A pass moves each constraint back by one step only, so that rounding does not pile up.
        leaving = {}
        for k in waiting:
            A, B, C, D = steps[k]
            reached, rest = _spaces(D, tolerance)
            if not rest.size:
                continue
            seen, free = _spaces(C.T @ rest, tolerance)
            if seen.size:
                leaving[(k - 1) % len(steps)] = seen, free
                A, C = A @ free, C @ free
            steps[k] = (A, B, reached.T @ C, reached.T @ D)
        for k, (seen, free) in leaving.items():
            A, B, C, D = steps[k]
            steps[k] = (free.T @ A, free.T @ B, np.vstack([C, seen.T @ A]), np.vstack([D, seen.T @ B]))
        waiting = list(leaving)
    return steps
