"""A first gain for many states, whose modes lie well apart in direction.

If X' = F X - X A + G C for a constant F, then L = X^-1 G gives the loop the poles of F, whatever G is. Each
row of X is linear in its row of G. So G is a short series, chosen to keep X far from singular at all times.
A search for the least energy alone would leave the poles of twenty states too fragile for doubles to set.
"""

from math import ceil

import numpy as np
from numpy.linalg import LinAlgError

from symobs import progress
from symobs.analysis.gains.gain_series import resolved_harmonics
from symobs.analysis.gains.sampled_pair import SampledPair
from symobs.numerics.doubles import Floats
from symobs.numerics.fourier import orders_of, waves
from symobs.numerics.products import transposed

_MOST_UNKNOWNS = 3000  # of one row of X
_FURTHER_HARMONICS = 8  # that X has beyond those of G
_GAIN_WEIGHT = 0.01  # of |G|^2 beside |X|^2, in units of the poles
_SOFTNESS = (0.3, 0.1, 0.02)  # of the barrier, round by round
_ITERATIONS = 40


def separated_gain(sampled: SampledPair, poles: Floats) -> Floats:
    """The gain at the nodes. Its poles, which are real or in pairs, hold as far as the series of X converges.

    Raises:
        numpy.linalg.LinAlgError: If no X is found that is invertible at all times.
    """
    from scipy.optimize import minimize

    rows = _Rows(sampled, poles)
    z = np.random.default_rng(0).normal(size=rows.size) / np.sqrt(rows.size / len(poles))
    for softness in _SOFTNESS:
        z = minimize(rows.cost, z, (softness,), "L-BFGS-B", True, options={"maxiter": _ITERATIONS}).x
    X, G = rows.at(z, sampled.timeline.times)
    if not np.all(np.linalg.slogdet(X).sign == 1):
        raise LinAlgError("the modes do not stay apart")
    return np.linalg.solve(X, G)


class _Rows:
    """The rows of X and G for each pole, as maps from unknowns z in which the cost |X|^2 + w |G|^2 is |z|^2.

    A pair of poles has one complex row, whose two parts are rows of X.
    """

    def __init__(self, sampled: SampledPair, poles: Floats) -> None:
        (n, p), period = sampled.gain_units.shape, sampled.steps.length
        self._frequency = 2 * np.pi / period
        speed = max(
            np.abs(poles.imag).max(), np.abs(np.linalg.eigvals(sampled.steps.mean(sampled.A)).imag).max()
        )
        own = max(2, ceil(n / p / 2), ceil(speed / self._frequency))
        self._orders, self._own = orders_of(range(own + _FURTHER_HARMONICS + 1)), 2 * own + 1
        if len(self._orders) * n > _MOST_UNKNOWNS or self._orders[-2] >= len(resolved_harmonics(sampled)):
            raise LinAlgError("the modes need too many harmonics")
        self._times = np.arange(2 * len(self._orders)) * period / (2 * len(self._orders))
        basis = self._basis(sampled.timeline.times)
        weighted, cosines = basis * sampled.steps.weights[:, None], np.arange(1, len(self._orders), 2)
        rates = np.zeros((len(self._orders),) * 2)
        rates[cosines, cosines + 1] = self._frequency * (cosines + 1) / 2
        moved, driven = (
            np.tensordot(weighted[:, :, None] * basis[:, None, :count], M, (0, 0)).transpose(0, 3, 1, 2)
            for M, count in ((sampled.A, None), (sampled.C, self._own))
        )
        operator = np.kron(rates - rates.T, np.eye(n)) + moved.reshape(len(rates) * n, -1)
        weight, to_G = np.sqrt(_GAIN_WEIGHT) / np.abs(poles).mean(), []
        to_X: list[Floats] = []
        for pole in (kept := poles[poles.imag >= 0]):
            progress.report("Tame gain: the modes", len(to_X) / len(kept))
            shifted = operator - (pole if pole.imag else pole.real) * np.eye(len(operator))
            rows = np.linalg.solve(shifted, driven.reshape(len(operator), -1))
            Q = np.linalg.qr(np.vstack([rows, weight * np.eye(self._own * p)]))[0]
            to_X.append(Q[: len(rows)])
            to_G.append(Q[len(rows) :] / weight)
        self._to_X, self._to_G, self._is_pair = np.array(to_X), np.array(to_G), kept.imag > 0
        self.size = len(poles) * self._own * p

    def _basis(self, times: Floats) -> Floats:
        """Orthonormal over a period."""
        return np.asarray(
            waves(self._orders, self._frequency * times) * np.sqrt(1 + np.sign(np.abs(self._orders)))
        )

    def _parts(self, rows: Floats) -> Floats:
        return np.concatenate([rows.real, rows.imag[self._is_pair]])

    def _joined(self, parts: Floats) -> Floats:
        """The inverse of `_parts`."""
        rows = parts[: len(self._is_pair)].astype(self._to_X.dtype)
        if self._is_pair.any():
            rows[self._is_pair] += 1j * parts[len(rows) :]
        return rows

    def at(self, z: Floats, times: Floats) -> tuple[Floats, Floats]:
        """X and G."""
        basis, columns = self._basis(times), self._joined(z.reshape(-1, self._to_X.shape[2], 1))
        X, G = (
            np.tensordot(
                used, self._parts(M @ columns).reshape(-1, used.shape[1], M.shape[1] // used.shape[1]), (1, 1)
            )
            for M, used in ((self._to_X, basis), (self._to_G, basis[:, : self._own]))
        )
        return X, G

    def cost(self, z: Floats, softness: float) -> tuple[float, Floats]:
        """|z|^2 plus about the mean of |X^-1|^2, and its gradient.

        The least singular value takes the sign of det X, and the soft barrier pushes it through 0.
        """
        progress.report("Tame gain: parting the modes")
        X = self.at(z, self._times)[0]
        U, values, V = np.linalg.svd(X)
        signs = np.ones(values.shape)
        signs[:, -1] = np.linalg.slogdet(X).sign
        root = np.hypot(values, softness)
        barrier = 4 / (signs * values + root) ** 2 / len(X)
        slopes = np.tensordot(
            self._basis(self._times), U * (-2 * barrier / root * signs)[:, None] @ V, (0, 0)
        )
        by_row = self._joined(slopes.swapaxes(0, 1).reshape(len(values[0]), -1, 1))
        gradient = self._parts(transposed(self._to_X).conj() @ by_row).ravel()
        return float(barrier.sum() + z @ z), gradient + 2 * z
