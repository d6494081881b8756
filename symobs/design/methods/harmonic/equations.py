"""The characteristic polynomial of the monodromy of A - L C, and its derivative by the harmonics of L.

The steps are doubles. Their product is taken in high precision, so that no small multiplier is lost.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
import sympy as sp
from flint import acb, acb_poly, arb, arb_mat, arb_poly

from symobs import limits
from symobs.algebra.balls import approximate, enclose
from symobs.algebra.pieces import smooth_pieces
from symobs.design.methods.method import Task
from symobs.errors import LimitError
from symobs.numerics.collocation import collocate, collocation
from symobs.numerics.doubles import Floats, as_double, sample

_NODES = collocation(4)[0]


@dataclass(frozen=True)
class Target:
    """c_1 ... c_n of det(z I - M) = z^n + c_1 z^(n-1) + ..., and their natural sizes, at flint's precision.

    `rows` are the coefficients that the gain must set; fixed modes settle the others.
    """

    coefficients: list[arb]
    scales: list[arb]
    rows: list[int]

    @staticmethod
    def of(task: Task) -> "Target":
        poles = sorted(
            [(p, False) for p in task.poles] + [(p, True) for p in task.fixed],
            key=lambda x: -approximate(x[0]).real,
        )
        multipliers = [acb(enclose(pole * task.period)).exp() for pole, _ in poles]
        coefficients = [c.real.mid() for c in acb_poly.from_roots(multipliers).coeffs()[-2::-1]]
        scales = [c.mid() for c in arb_poly.from_roots([-abs(mu) for mu in multipliers]).coeffs()[-2::-1]]
        # c_k is led by the product of the k largest multipliers, so it is the one to set the k-th.
        return Target(coefficients, scales, [k for k, (_, is_fixed) in enumerate(poles) if not is_fixed])

    def coordinates(self, coefficients: list[arb]) -> list[arb]:
        """c_k / scale. The determinant never changes sign, so it goes by its logarithm."""
        values = [(c / scale).mid() for c, scale in zip(coefficients, self.scales, strict=True)]
        values[-1] = abs(values[-1]).log().mid()
        return [values[k] for k in self.rows]


def waves(angles: Floats, harmonics: int) -> Floats:
    """1, cos, sin, cos 2, sin 2, ... of the angles along a last axis, each of mean square 1."""
    multiples = angles[..., None] * np.arange(1, harmonics + 1)
    pairs = np.sqrt(2) * np.stack([np.cos(multiples), np.sin(multiples)], axis=-1).reshape(*angles.shape, -1)
    return np.concatenate([np.ones((*angles.shape, 1)), pairs], axis=-1)


class Equations:
    """For gains theta[wave, state, output]."""

    def __init__(self, task: Task, harmonics: int, fineness: float = 1.0) -> None:
        self.n, self.period = task.states, as_double(task.period)
        self.shape = (2 * harmonics + 1, self.n, task.channel_count)
        pieces = smooth_pieces(task.A.matrix.col_join(task.channel.matrix), sp.S.Zero, task.period)
        fastest = max(abs(approximate(pole).real) for pole in task.poles)
        stages, ends, weights, nodes = [], [], [], []
        widths: list[float] = []
        self.node_steps: list[int] = []
        for piece in pieces:
            start, end = as_double(piece.start), as_double(piece.end)
            probe = sample(piece.matrix, np.linspace(start, end, 64))
            rate = np.abs(np.linalg.eigvals(probe[:, : self.n])).max() + 2 * fastest
            share = (end - start) / self.period
            steps = 4 * ceil(
                fineness
                * max(
                    2 * rate * (end - start),
                    share * (24 + 8 * harmonics + 8 * highest_harmonic(piece.matrix, start, end)),
                )
                / 4
            )
            if len(widths) + steps > limits.HARMONIC_STEPS * fineness:
                raise LimitError("The plant or the poles are too fast for the period; choose slower poles.")
            grid = np.linspace(start, end, steps + 1)
            times = grid[:-1, None] + _NODES * (grid[1] - start)
            stages.append((times, sample(piece.matrix, times)))
            ends.append(sample(piece.matrix, grid)[:, self.n :])
            self.node_steps += range(len(widths), len(widths) + steps + 1)
            widths += [grid[1] - start] * steps
            # The trapezoid rule is exact for a smooth periodic integrand; pieces take Boole's rule.
            rule = np.ones(steps + 1) if len(pieces) == 1 else np.resize([28, 64, 24, 64], steps + 1) / 45
            rule[[0, -1]] /= 2
            weights.append(rule * (grid[1] - start))
            nodes.append(grid)
        times, values = (np.concatenate(part) for part in zip(*stages, strict=True))
        self.A, self.C, self.widths = values[..., : self.n, :], values[..., self.n :, :], np.array(widths)
        self.waves = waves(2 * np.pi * times / self.period, harmonics)
        self.weighted_waves = (
            waves(2 * np.pi * np.concatenate(nodes) / self.period, harmonics)
            * np.concatenate(weights)[:, None]
        )
        self.node_C = [arb_mat(C.tolist()) for C in np.concatenate(ends)]

    def transitions(self, theta: Floats) -> Floats:
        """Gauss collocation of order 8, all steps at once."""
        F = self.A - np.tensordot(self.waves, theta, 1) @ self.C
        return collocate(F * self.widths[:, None, None, None])[1]

    def __call__(self, theta: Floats, target: Target) -> tuple[Floats, Floats]:
        """(the target's coordinates, their Jacobian)."""
        n, steps = self.n, [arb_mat(step) for step in self.transitions(theta).tolist()]
        identity = arb_mat(np.eye(n).tolist())
        before, after = [identity], [identity]
        for step, late_step in zip(steps, reversed(steps), strict=True):
            before.append((step * before[-1]).mid())
            after.append((after[-1] * late_step).mid())
        M = before[-1]
        coefficients = [c.mid() for c in M.charpoly().coeffs()[-2::-1]]
        # dc_k = -trace(B_k dM), where adj(z I - M) = sum of B_k z^(n-k), and dM sums after (-dL C) before.
        adjugates = [identity]
        for c in coefficients[:-1]:
            adjugates.append((M * adjugates[-1] + identity * c).mid())
        sizes = [*target.scales[:-1], coefficients[-1]]
        scaled = [adjugates[k] * (1 / sizes[k]) for k in target.rows]
        slopes = []
        for C, j in zip(self.node_C, self.node_steps, strict=True):
            seen = C * before[j]
            slopes += [float(entry) for B in scaled for entry in (seen * B * after[-1 - j]).entries()]
        by_node = np.reshape(slopes, (len(self.node_C), len(scaled), self.shape[2], n))
        jacobian = np.einsum("sw,skpi->kwip", self.weighted_waves, by_node).reshape(len(scaled), -1)
        return np.array([float(value) for value in target.coordinates(coefficients)]), jacobian


def highest_harmonic(matrix: sp.MatrixBase, start: float, end: float) -> int:
    """About how many oscillations the matrix makes between two times."""
    values = sample(matrix, np.linspace(start, end, 512)).reshape(512, -1)
    spread = np.ptp(values, axis=0)
    moving = spread > 1e-12 * np.abs(values).max(axis=0)
    return round(
        max(np.abs(np.diff(values[:, moving], axis=0)).max(axis=0) * 512 / np.pi / spread[moving], default=0)
    )
