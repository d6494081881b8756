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

    def nearest(self, wanted: Floats, rate: float) -> Floats | None:
        """Coefficients near those `wanted` for which some P shows the rate; None if none are found."""
        start, price = wanted, _SPREAD_PRICE
        for _ in range(_ROUNDS):
            progress.report("Searching for a gain over the ranges")
            F = self._loops(start)
            if (E := self._solved(F, rate * _SPARE_RATE, price)) is None:
                return None
            if len(self._X) > 1 and np.sum(E * np.linalg.solve(self._X[0], E)) > _HOPELESS:  # the mean P
                return None
            P = np.tensordot(self._then if self._discrete else self._now, self._X, 1)
            change = np.linalg.solve(P, np.tensordot(self._orthonormal, E, 1))
            if (least := self._least_rate(F - change @ self._C, rate * (1 + _SPARE_RATE) / 2)) > -np.inf:
                moved = self._moved(start, change)
                if self.shows(moved, rate):
                    return self._nearest_under_P(wanted, rate, moved)
                if least > 0:  # the change may be no sum of the gain's functions, so go on from the fit
                    start, price = moved, price / 10
        return None

    def _nearest_under_P(self, wanted: Floats, rate: float, known: Floats) -> Floats:
        """With P held, the inequality is linear in the gain, whose cost is then exact."""
        F = self._loops(wanted)
        for _ in range(_ROUNDS // 2):
            if (change := self._solved(F, rate * (1 + 2 * _SPARE_RATE) / 3, None)) is None:
                break
            found = self._moved(wanted, np.tensordot(self._orthonormal, change, 1))
            if self._least_rate(self._loops(found), rate * (1 + _SPARE_RATE) / 2) > _LEAST_SPARE * rate:
                return found
        return known

    def _moved(self, start: Floats, change: Floats) -> Floats:
        """The coefficients plus the fit to a change of the gain at the points."""
        step = np.linalg.lstsq(self._row, change.reshape(len(change), -1), rcond=None)[0].reshape(start.shape)
        return np.asarray(start + np.linalg.solve(self._T, step) @ np.linalg.inv(self._U))

    def _least_rate(self, F: Floats, enough: float) -> float:
        """That P shows at any point. Some of the points where it is not enough become active."""
        rates = self._rates(F)
        failing = [j for j in rates.argsort().tolist() if rates[j] < enough]
        self._active |= {*failing[:: 1 + len(failing) // (3 + 2 * len(self._X))]}
        return float(rates.min())

    def _solved(self, F: Floats, rate: float, price: float | None) -> Floats | None:
        """E by the orthonormal functions of the gain, from the active points. It also sets P.

        The unknowns are P, each column e of E, a bound on e^T P^-1 e for each with the mean P, and one on P.
        Without a `price` for that, P is held, and the change of the gain takes the place of E.
        """
        active, (p, n), count = sorted(self._active), self._C.shape[1:], self._row.shape[1]
        squares, columns = symmetric_units(n), np.eye(count * p)
        ends = np.cumsum(
            [1, self._now.shape[1] * len(squares) * bool(price), count * p * n, count * p, bool(price)]
        )

        def terms(functions: Floats, units: Floats, place: int) -> Floats:
            """With the axes (point, 1 + unknown, row, column)."""
            own = np.multiply.outer(functions, units).reshape(len(functions), -1, *units.shape[1:])
            return np.pad(own, ((0, 0), (ends[place] - own.shape[1], ends[-1] - ends[place]), (0, 0), (0, 0)))

        E = terms(self._orthonormal[active], transposed(np.eye(p * n).reshape(-1, p, n)), 2)
        e, bounds = terms(columns, np.eye(n)[..., None], 2), terms(columns, np.ones((1, 1, 1)), 3)
        metric, constraints = terms(np.ones((1, 1)), np.eye(n)[None], 0), list[Floats]()
        if price:
            P, then, mean = (
                terms(x, squares, 1)
                for x in (self._now[active], self._then[active], self._now.mean(axis=0)[None])
            )
            distinct = np.unique(self._now[active], axis=0, return_index=True)[1]
            metric, constraints = (
                mean,
                [P[distinct] - metric, terms(np.ones((1, 1)), np.eye(n)[None], 4) - mean],
            )
        else:
            P, then = (np.tensordot(x[active], self._X, 1)[:, None] @ metric for x in (self._now, self._then))
            E = (then if self._discrete else P)[:, :1] @ E
        half = (then if self._discrete else P) @ F[active, None] - E @ self._C[active, None]
        if self._discrete:
            decay = np.block([[math.exp(-2 * rate) * P, transposed(half)], [half, then]])
        else:
            decay = -(half + transposed(half) + then + 2 * rate * P) / max(rate, np.abs(F).mean())
        constraints += [decay, np.block([[metric.repeat(len(e), axis=0), e], [transposed(e), bounds]])]
        self.work += len(active) * decay.shape[-1] ** 2 / 2 * ends[-1] ** 2
        if (x := maximized(-np.repeat([0, 0, 1, price or 0], np.diff(ends)), constraints)) is None:
            return None
        X, found, _ = np.split(x, ends[1:3] - 1)
        self._X = np.tensordot(X.reshape(-1, len(squares)), squares, 1) if price else self._X
        return transposed(found.reshape(count, p, n))


def _whitening(functions: Floats) -> Floats:
    """The matrix that combines the functions, given at the points, into ones that are orthonormal there."""
    sizes = np.abs(functions).max(axis=0).clip(1e-300)
    products = (functions / sizes).T @ (functions / sizes) / len(functions) + 1e-10 * np.eye(len(sizes))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(products)).T / sizes[:, None])
