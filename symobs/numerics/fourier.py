"""Trigonometric series of matrices. The order m stands for cos(m angle) if m >= 0, else for sin(-m angle)."""

from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix, t
from symobs.numerics.doubles import Floats


def orders_of(harmonics: Iterable[int]) -> tuple[int, ...]:
    """The cosine and the sine of each harmonic; of 0, the constant."""
    return tuple(order for m in sorted(harmonics) for order in dict.fromkeys((m, -m)))


def waves(orders: Sequence[int], angles: Floats) -> Floats:
    """Each wave at each angle, along a new last axis."""
    multiples = np.multiply.outer(angles, np.abs(orders))
    return np.where(np.array(orders) >= 0, np.cos(multiples), np.sin(multiples))


def wave_formulas(orders: Sequence[int], period: sp.Expr, clock: sp.Expr = t) -> list[sp.Expr]:
    angle = 2 * sp.pi * clock / period
    return [sp.cos(m * angle) if m >= 0 else sp.sin(-m * angle) for m in orders]


def combination(coefficients: Floats, functions: Sequence[sp.Expr]) -> Matrix:
    """The sum of coefficients[j] functions[j], for an array of matrices of doubles or of sympy numbers."""
    by_entry = coefficients.reshape(len(functions), -1).T.tolist()
    entries = [sp.Add(*(f * c for c, f in zip(row, functions, strict=True) if c != 0)) for row in by_entry]
    return Matrix(*coefficients.shape[1:], entries)
