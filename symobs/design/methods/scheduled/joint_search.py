"""Move a gain L_0 as little as will let a Lyapunov function x^T P x show its rate, on a grid over the ranges.

With L = L_0 + P^-1 E and F_0 = A - L_0 C, the inequality is linear in P and E together:

    P F_0 + F_0^T P + P' + 2 mu P  <  E C + C^T E^T

In discrete time it is (P+ F_0 - E C)^T P+^-1 (P+ F_0 - E C) < exp(-2 mu) P, with P+ in L. State feedback
takes the transposed pair with time reversed, and P is then the inverse of its loop's. Nothing here is proved.
"""

import math

import numpy as np

from symobs import progress
from symobs.algebra.symbols import Matrix
from symobs.design.methods.scheduled.gain_fit import GainFit
from symobs.numerics.doubles import Floats
from symobs.numerics.products import transposed
from symobs.proof.extensions.signals.region import Domain, quantities
from symobs.proof.search.grids import Grid
from symobs.proof.search.inequalities import maximized, symmetric_units
from symobs.systems.pair import Pair
from symobs.systems.varying import Varying

_POINTS = 600
_ROUNDS = 8  # of adding the points at which the inequality fails, and of fitting the gain anew
_SPREAD_PRICE = 1e-3  # of the largest eigenvalue of P, beside the cost of the change in the gain
_HOPELESS = 300  # a change of this cost is left to a richer P, unless P is constant
_LEAST_SPARE = 1.015
_SPARE_RATE = 1.08  # the search aims this much higher, which leaves room to round the gain and P


class JointSearch:
    """For a gain in the functions of `row`, and a P in those of `form`.

    In its coordinates the mean Y and S of the `fit` are I. With P > I, E^T P^-1 E then bounds the fit's cost.
    """

    def __init__(self, pair: Pair, domain: Domain, row: Varying, form: Varying, fit: GainFit) -> None:
        self._discrete = pair.is_discrete
        matrices = (pair.A, pair.channel, row, form, form.ahead if self._discrete else form.slope)
        # Products of the matrices are not affine where each of them is.
        held = (quantities(row.formulas) | quantities(form.formulas)) & domain.ranges.keys()
        squares = Matrix([1, *(x**2 for x in sorted(held, key=str))])
        grid = Grid([squares, *(step for x in matrices for step in x.over(row.count).steps)], domain)
        values = grid.values(grid.points(_POINTS))[1:]
        A, C, *rows = (np.concatenate(values[j * row.count : (j + 1) * row.count]) for j in range(5))
        self._row, now, then = (x[:, 0] for x in rows)
        if pair.goal != "observer":
            A, C, now, then = transposed(A), transposed(C), *((then, now) if self._discrete else (now, -then))
        self._T, self._U = np.linalg.cholesky(fit.Y.sum(axis=0)).T, np.linalg.cholesky(fit.S.mean(axis=0))
        self._A, self._C = (x @ np.linalg.inv(self._T) for x in (self._T @ A, np.linalg.solve(self._U, C)))
        self._orthonormal, turn = self._row @ _whitening(self._row), _whitening(now)
        self._now, self._then = now @ turn, then @ turn
        self._active = {
            *np.random.default_rng(0).permutation(len(A))[: 5 * form.columns + row.columns].tolist()
        }
        self._X = np.zeros(0)  # the coefficients of P
        self.work = 0.0  # in the solver, which does about 5e7 of it in a second

    def _loops(self, coefficients: Floats) -> Floats:
        return np.asarray(self._A - np.tensordot(self._row, self._T @ coefficients @ self._U, 1) @ self._C)

    def _rates(self, F: Floats) -> Floats:
        """The rate that P shows for the loop at each point; minus infinity where P is not well above 0."""
        P, then = (np.tensordot(x, self._X, 1) for x in (self._now, self._then))
        sizes, vectors = np.linalg.eigh(P)
        W = vectors / np.sqrt(np.abs(sizes))[:, None]
        change = transposed(F) @ then @ F if self._discrete else P @ F + transposed(P @ F) + then
        largest = np.linalg.eigvalsh(transposed(W) @ change @ W)[:, -1]
        return np.where(
            sizes[:, 0] > 0.3, -(np.log(np.abs(largest)) if self._discrete else largest) / 2, -np.inf
        )

    def shows(self, coefficients: Floats, rate: float, *, afresh: bool = False) -> bool:
        """Whether the P of `nearest` shows the rate for a gain, or else one sought `afresh`."""
        F, known = self._loops(coefficients), self._X
        if afresh and not self._rates(F).min() > _LEAST_SPARE * rate:
            self._solved(F, rate * (_LEAST_SPARE + _SPARE_RATE) / 2, _SPREAD_PRICE / 1000)
        reached, self._X = self._rates(F).min(), known
        return bool(reached > _LEAST_SPARE * rate)

    def nearest(self, start: Floats, rate: float) -> Floats | None:
        """Coefficients near `start` for which some P shows more than the rate; None if none are found."""
        price = _SPREAD_PRICE
        for _ in range(_ROUNDS):
            progress.report("Searching for a gain over the ranges")
            F = self._loops(start)
            if (E := self._solved(F, rate * _SPARE_RATE, price)) is None:
                return None
            if len(self._X) > 1 and np.sum(E * np.linalg.solve(self._X[0], E)) > _HOPELESS:  # the mean P
                return None
            P = np.tensordot(self._then if self._discrete else self._now, self._X, 1)
            change = np.linalg.solve(P, np.tensordot(self._orthonormal, E, 1))
            rates = self._rates(F - change @ self._C)
            failing = [j for j in rates.argsort().tolist() if rates[j] < rate * (1 + _SPARE_RATE) / 2]
            self._active |= {*failing[:: 1 + len(failing) // (3 + 2 * len(self._X))]}
            if rates.min() > -np.inf:
                S = np.broadcast_to(np.eye(len(self._U)), (len(P), *self._U.shape))
                step = np.linalg.solve(self._T, GainFit(self._row, change, P, S).best) @ np.linalg.inv(
                    self._U
                )
                if self.shows(start + step, rate):
                    return np.asarray(start + step)
                if rates.min() > 0:  # the change may be no sum of the gain's functions, so go on from the fit
                    start, price = start + step, price / 10
        return None

    def _solved(self, F: Floats, rate: float, price: float) -> Floats | None:
        """E by the orthonormal functions of the gain, from the active points. It also sets P.

        The unknowns are P, each column e of E, a bound on e^T P^-1 e for each with the mean P, and one on P.
        """
        active, (p, n), count = sorted(self._active), self._C.shape[1:], self._row.shape[1]
        squares, mean = symmetric_units(n), np.tile(self._now.mean(axis=0), (count * p, 1))
        ends = np.cumsum([1, self._now.shape[1] * len(squares), count * p * n, count * p, 1])

        def terms(functions: Floats, units: Floats, place: int) -> Floats:
            """With the axes (point, 1 + unknown, row, column)."""
            own = np.multiply.outer(functions, units).reshape(len(functions), -1, *units.shape[1:])
            return np.pad(own, ((0, 0), (ends[place] - own.shape[1], ends[-1] - ends[place]), (0, 0), (0, 0)))

        P, then = (terms(x[active], squares, 1) for x in (self._now, self._then))
        E = terms(self._orthonormal[active], transposed(np.eye(p * n).reshape(-1, p, n)), 2)
        half = (then if self._discrete else P) @ F[active, None] - E @ self._C[active, None]
        if self._discrete:
            decay = np.block([[math.exp(-2 * rate) * P, transposed(half)], [half, then]])
        else:
            decay = -(half + transposed(half) + then + 2 * rate * P) / max(rate, np.abs(F).mean())
        e, bounds = (
            terms(np.eye(count * p), np.eye(n)[..., None], 2),
            terms(np.eye(count * p), np.ones((1, 1, 1)), 3),
        )
        floor, ceiling = (terms(np.ones((1, 1)), np.eye(n)[None], place) for place in (0, 4))
        constraints = [
            decay,
            np.block([[terms(mean, squares, 1), e], [transposed(e), bounds]]),
            P[np.unique(self._now[active], axis=0, return_index=True)[1]] - floor,
            ceiling - terms(mean[:1], squares, 1),
        ]
        self.work += len(active) * decay.shape[-1] ** 2 / 2 * ends[-1] ** 2
        if (x := maximized(-np.repeat([0, 0, 1, price], np.diff(ends)), constraints)) is None:
            return None
        X, columns, _ = np.split(x, ends[1:3] - 1)
        self._X = np.tensordot(X.reshape(-1, len(squares)), squares, 1)
        return transposed(columns.reshape(count, p, n))


def _whitening(functions: Floats) -> Floats:
    """The matrix that combines the functions, given at the points, into ones that are orthonormal there."""
    sizes = np.abs(functions).max(axis=0).clip(1e-300)
    products = (functions / sizes).T @ (functions / sizes) / len(functions) + 1e-10 * np.eye(len(sizes))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(products)).T / sizes[:, None])
