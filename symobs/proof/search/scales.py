"""Guess the sizes of the states, and the unit of time."""

import numpy as np
import sympy as sp

from symobs.algebra.balls import approximate
from symobs.numerics.doubles import Floats


def balancing(sizes: Floats) -> list[int]:
    """Powers d of 2 that give the matrix sizes[i, j] 2^(d[j] - d[i]) rows and columns of like size."""
    scaled, powers = sizes / (sizes.max() or 1), np.zeros(len(sizes), dtype=int)
    for _ in range(100):
        before = powers.copy()
        for i in range(len(sizes)):
            row, column = scaled[i].sum(), scaled[:, i].sum()
            shift = (
                int(np.log2(row) / 2 - np.log2(column) / 2 + np.sign(row - column) * 0.4)
                if row and column
                else 0
            )
            scaled[i] = np.ldexp(scaled[i], -shift)
            scaled[:, i] = np.ldexp(scaled[:, i], shift)
            powers[i] += shift
        if (powers == before).all():
            break
    return list(map(int, powers))


def unit_of_time(A: sp.ImmutableMatrix) -> sp.Rational:
    """A period for a constant loop: about the time constant of its fastest mode."""
    with np.errstate(all="ignore"):
        entries = np.nan_to_num(np.array([approximate(x).real for x in A]).reshape(A.shape))
        radius = np.abs(np.linalg.eigvals(entries)).max()
    return sp.Integer(2) ** -int(np.log2(radius)) if 0 < radius < np.inf else sp.S.One
