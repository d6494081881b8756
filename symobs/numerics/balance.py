"""Units for the states in which a plant's entries have like sizes, so that rounding does least harm."""

import numpy as np

from symobs.numerics.doubles import Floats
from symobs.numerics.steps import Four


def balancing_sizes(sizes: Floats) -> Floats:
    """Powers of 2 that, as units, bring each row of a square matrix to the size of its column."""
    from scipy.linalg import matrix_balance

    return np.asarray(matrix_balance(sizes * (1 - np.eye(len(sizes))), permute=False, separate=True)[1][0])


def state_sizes(A: Floats, B: Floats, C: Floats) -> Floats:
    """Those for a plant whose matrices have the step, or the time, as their first axis."""
    n = A.shape[1]
    sizes = np.zeros((n + 1, n + 1))
    sizes[:n, :n] = np.abs(A).max(axis=0)
    rate = np.abs(np.linalg.eigvals(sizes)).max() or 1.0  # which no choice of units changes
    into, out_of = np.abs(B).max(axis=(0, 2), initial=0), np.abs(C).max(axis=(0, 1), initial=0)
    loop = into @ np.linalg.solve(2 * np.eye(n) - sizes[:n, :n].T / rate, out_of) / rate
    sizes[:n, n], sizes[n, :n] = into / (loop or 1.0), out_of
    return balancing_sizes(sizes)[:n]


def balanced(A: Floats, B: Floats, C: Floats, D: Floats) -> Four:
    """The same map from u to y, in the units of `state_sizes`."""
    sizes = state_sizes(A, B, C)
    return A * sizes / sizes[:, None], B / sizes[:, None], C * sizes, D
