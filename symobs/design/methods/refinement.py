"""Refine a few coefficients of a gain in high precision, from their Jacobian in doubles."""

from collections.abc import Callable

import numpy as np
from flint import arb, arb_mat

from symobs import progress
from symobs.numerics.doubles import Floats
from symobs.proof.kernel.arithmetic import magnitude

_PATIENCE = 6  # steps that gain nothing
_FIRST_BITS = 100


class StuckError(Exception):
    """A search cannot go on. The message says where."""


def pivots(jacobian: Floats) -> list[int]:
    """One column for each row, as independent as they can be."""
    from scipy.linalg import qr

    rows = np.linalg.qr((jacobian / np.abs(jacobian).max(axis=1, keepdims=True)).T)[0].T
    return sorted(map(int, qr(rows, pivoting=True, mode="r")[1][: len(jacobian)]))


def broyden(
    residual: Callable[[arb_mat, int], arb_mat], values: arb_mat, jacobian: arb_mat, goal: int, size: float
) -> tuple[arb_mat, arb_mat]:
    """(values at which the residual is 0, to 2^-goal of their size; the Jacobian there), by Broyden's method.

    `residual(values, bits)` needs only so many bits. `size` is that of a value that is not small.
    """
    scale = magnitude(arb(size) + max(abs(value).mid() for value in values.entries()))
    step, reached, misses = None, 0, 0
    while misses < _PATIENCE:
        # Each step gains some digits, so early ones need few.
        bits = min(goal, max(_FIRST_BITS, reached + _FIRST_BITS))
        miss = residual(values, bits + 16)
        if step is not None and any(step.entries()):
            jacobian = (jacobian + miss * step.transpose() * (1 / (step.transpose() * step)[0, 0])).mid()
        step = -jacobian.solve(miss, nonstop=True, algorithm="approx").mid()
        small = scale - max(map(magnitude, step.entries()))
        if small < 0:
            break
        values = (values + step).mid()
        progress.report("Refining the gain", min(1.0, small / goal))
        # The step just taken gains about as many bits as the one before it did.
        gained = min(small - reached, 40) if reached else 0
        if bits == goal and small + gained >= goal:
            return values, jacobian
        misses = misses + 1 if small <= reached else 0
        reached = max(reached, small)
    raise StuckError("in high precision")
