"""Proven bounds in doubles, on stacks of matrices.

A sum or product of numbers that are not negative has a relative error of at most 2^-53 for each operation, in
any order, and 2^-1022 for each underflow. `rounded_up` covers a million of either in a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

Floats = NDArray[Any]


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def rounded_up(bound: Floats) -> Floats:
    """Above the true value of a formula that only added and multiplied numbers that are not negative."""
    return bound * (1 + 2.0**-32) + 2.0**-900


def exponential_bound(G: Floats) -> Floats:
    """At least exp(G) in each entry, for matrices that are not negative and have row sums up to 100."""
    X = G / 256
    norm = X.sum(axis=-1).max(axis=-1)[..., None, None]
    # Each entry of X^3/6 + X^4/24 + ... is at most norm^3 / 5.
    bound = np.where(norm < 0.5, np.eye(G.shape[-1]) + X + X @ X / 2 + norm**3 / 5, np.inf)
    for _ in range(8):
        bound = bound @ bound
    return rounded_up(bound)


def frobenius(matrices: Floats) -> Floats:
    """Bounds on the Frobenius norms. The small term covers squares that underflow."""
    return rounded_up(np.sqrt(np.einsum("...ij,...ij->...", matrices, matrices)) + 2.0**-500)


def rough_norms(matrices: Floats) -> Floats:
    """Bounds on the 2-norms, too large by a factor of n^(1/64) at most: the Schatten norms of order 64."""
    sizes = frobenius(matrices)
    unit = matrices / sizes[..., None, None]
    power = transposed(unit) @ unit
    for _ in range(4):
        power = power @ power
    # Rounding changes each product by less than n^2 2^-52 of its 2-norm.
    norms: Floats = sizes * frobenius(power) ** (1 / 32) * (1 + 2.0**-20)
    return norms


def _row_norms(bounds: Floats) -> Floats:
    return rounded_up(bounds.sum(axis=-1).max(axis=-1))


@dataclass(frozen=True)
class Intervals:
    """Matrices whose entries lie within `radius` of `middle`. A result that is not finite tells nothing."""

    middle: Floats
    radius: Floats

    @classmethod
    def exact(cls, matrices: Floats) -> "Intervals":
        return cls(matrices, np.zeros_like(matrices))

    @classmethod
    def around(cls, balls: Sequence[arb], shape: tuple[int, ...]) -> "Intervals":
        """From the entries as balls."""
        middle = np.array([float(ball) for ball in balls]).reshape(shape)
        radius = np.array([float(ball.rad()) for ball in balls]).reshape(shape)
        return cls(middle, rounded_up(radius + np.abs(middle) * 2.0**-52))

    def __getitem__(self, index: Floats | tuple[slice, ...]) -> "Intervals":
        return Intervals(self.middle[index], self.radius[index])

    def __neg__(self) -> "Intervals":
        return Intervals(-self.middle, self.radius)

    def __add__(self, other: "Intervals") -> "Intervals":
        middle = self.middle + other.middle
        return Intervals(middle, rounded_up(self.radius + other.radius + np.abs(middle) * 2.0**-52))

    def __matmul__(self, other: "Intervals") -> "Intervals":
        # A sum of n products, in any order, is within (n + 2) 2^-52 times the sum of their sizes.
        rounding = (self.middle.shape[-1] + 2) * 2.0**-52 * np.abs(other.middle)
        radius = np.abs(self.middle) @ (other.radius + rounding + 2.0**-1000) + self.radius @ other.size()
        return Intervals(self.middle @ other.middle, rounded_up(radius))

    @property
    def T(self) -> "Intervals":
        return Intervals(transposed(self.middle), transposed(self.radius))

    def size(self) -> Floats:
        """Bounds on the absolute values."""
        return rounded_up(np.abs(self.middle) + self.radius)

    def scaled(self, scale: Floats) -> "Intervals":
        """The matrices in states divided by `scale`, which may be the rounding of the true one."""
        ratios = scale / scale[:, None]
        middle = self.middle * ratios
        return Intervals(middle, rounded_up(self.radius * ratios + np.abs(middle) * 2.0**-50))

    def off_identity(self) -> Floats:
        """Bounds on the largest row sum of the matrices less I."""
        return _row_norms((self + Intervals.exact(-np.eye(self.middle.shape[-1]))).size())

    def inverse(self) -> "Intervals":
        """With S near it, the inverse is S (I + R)^-1, and no entry of (I + R)^-1 - I is above 2 |R|."""
        S = np.linalg.inv(self.middle)
        residual = (self @ Intervals.exact(S)).off_identity()[..., None, None]
        rows = np.abs(S).sum(axis=-1, keepdims=True) + np.zeros_like(S)
        return Intervals(S, np.where(residual < 0.5, rounded_up(2 * residual * rows), np.inf))

    def norms(self) -> Floats:
        """Tight bounds on the 2-norms: Gershgorin's, in approximate singular vectors Q."""
        Q = np.linalg.eigh(transposed(self.middle) @ self.middle)[1]
        turned = Intervals.exact(self.middle) @ Intervals.exact(Q)
        gram = turned.T @ turned
        skew = (Intervals.exact(transposed(Q)) @ Intervals.exact(Q)).off_identity()
        squares = np.where(skew < 0.5, _row_norms(gram.size()) * (1 + 2 * skew), np.inf)
        return rounded_up(np.sqrt(squares) + frobenius(self.radius))
