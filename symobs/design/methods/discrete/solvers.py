"""Two solvers in doubles for X_(k+1) A_k - F_k X_k = R_k. Arrays have the step as their first axis."""

from typing import Any, Protocol

import numpy as np

from symobs import progress
from symobs.errors import DesignError
from symobs.numerics.doubles import Floats

_CG_TOLERANCE = 1e-11
_CG_PATIENCE = 5000  # iterations, and two more for each unknown, in which the residual must halve


class Solver(Protocol):
    def solve(self, R: Floats) -> Floats: ...


class DirectSolver:
    """Sparse LU. Folding the cycle of steps makes the matrix banded, so the cost is linear in the period."""

    def __init__(self, A: Floats, F: Floats) -> None:
        """Raises LinAlgError if the equation is singular."""
        from scipy.sparse import csc_matrix
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        (period, n, _), steps = A.shape, np.arange(len(A))
        place = np.where(2 * steps < period, 2 * steps, 2 * (period - steps) - 1)
        labels = connected_components(np.any(F != 0, axis=0), directed=False)[1]
        self._parts: list[tuple[Floats, Floats, Any]] = []
        for label in np.unique(labels):  # rows of X that F does not couple are solved apart
            rows = np.flatnonzero(labels == label)
            index = (place[:, None, None] * len(rows) + np.arange(len(rows))[:, None]) * n + np.arange(n)
            terms = [
                np.broadcast_arrays(
                    A[:, None, :, :], index[:, :, None, :], np.roll(index, -1, axis=0)[..., None]
                ),
                np.broadcast_arrays(
                    -F[:, rows[:, None], rows, None], index[:, :, None, :], index[:, None, :, :]
                ),
            ]
            values, equations, unknowns = (
                np.concatenate([term[j].ravel() for term in terms]) for j in range(3)
            )
            try:
                factors = splu(csc_matrix((values, (equations, unknowns))), permc_spec="NATURAL")
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None
            self._parts.append((rows, index, factors))

    def solve(self, R: Floats, *, adjoint: bool = False) -> Floats:
        X = np.empty_like(R)
        for rows, index, factors in self._parts:
            right = np.empty(index.size)
            right[index] = R[:, rows]
            X[:, rows] = factors.solve(right, "T" if adjoint else "N")[index]
        return X


class ConjugateGradients:
    """Conjugate gradients on the normal equations.

    The first solve begins at `start`, and `residuals` is its history. Later ones, which refine it, begin
    at 0.
    """

    def __init__(
        self, A: Floats, F: Floats, tolerance: float | None = None, start: Floats | None = None
    ) -> None:
        self.A, self.F = A, F
        self._tolerance = tolerance or _CG_TOLERANCE
        self._start = start
        self.residuals: list[float] = []

    def _forward(self, X: Floats) -> Floats:
        image: Floats = np.roll(X, -1, axis=0) @ self.A - self.F @ X
        return image

    def _backward(self, Q: Floats) -> Floats:
        image: Floats = np.roll(Q @ self.A.swapaxes(1, 2), 1, axis=0) - self.F.swapaxes(1, 2) @ Q
        return image

    def solve(self, R: Floats) -> Floats:
        X = np.zeros_like(R) if self._start is None or self.residuals else self._start
        Q, whole = R - self._forward(X), float(np.linalg.norm(R))
        P = gradient = self._backward(Q)
        history, size = [float(np.linalg.norm(Q))], np.vdot(gradient, gradient)
        self.residuals, patience = self.residuals or history, _CG_PATIENCE + 2 * R.size
        while not history[-1] <= self._tolerance * whole:
            if not size > 0 or (len(history) > patience and not history[-1] < history[-patience] / 2):
                raise DesignError(
                    f"Conjugate gradients stalled after {len(history) - 1} iterations, at a relative "
                    f"residual of {history[-1] / whole:.1e}. They square the condition number, and "
                    "fail if the plant already has one of the poles; use solver='direct'."
                )
            if len(history) % 1000 == 0:
                progress.report(f"Conjugate gradients: residual {history[-1] / whole:.0e}")
            image = self._forward(P)
            step = size / np.vdot(image, image)
            X, Q = X + step * P, Q - step * image
            gradient = self._backward(Q)
            previous, size = size, np.vdot(gradient, gradient)
            P = gradient + size / previous * P
            history.append(float(np.linalg.norm(Q)))
        return X
