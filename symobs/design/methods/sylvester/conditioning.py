"""Search linear families of rows [X G] for an X that is well conditioned at all times, and a small X^-1 G."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from symobs.numerics.doubles import Floats

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_POWER = 8  # of the singular values, in a smooth stand-in for the largest and the smallest
_GAIN_WEIGHT = 1.0
_STARTS = 10


class Family:
    """samples[solution, time, row, column]: what some of the rows can be."""

    def __init__(self, samples: Floats) -> None:
        self.samples = samples


def balanced(families: list[Family]) -> list[Family]:
    """The families in units that give each column of [X G] one typical size."""
    sizes = [np.abs(family.samples).max(axis=(1, 2)) for family in families]
    typical = np.concatenate([size / size.max(axis=1, keepdims=True) for size in sizes]).max(axis=0)
    return [Family(family.samples / np.where(typical > 0, typical, 1)) for family in families]


class _Search:
    """Coordinates in which each family's part of X is orthonormal, so that only their direction matters."""

    def __init__(self, families: list[Family], n: int) -> None:
        self.n, self.bases, self.maps = n, [], []
        for family in families:
            size, times, rows, _ = family.samples.shape
            u, s, _ = np.linalg.svd(family.samples[..., :n].reshape(size, -1), full_matrices=False)
            keep = s > 1e-13 * s[0]
            self.maps.append(u[:, keep] / s[keep] * np.sqrt(times * rows))
            self.bases.append(np.tensordot(self.maps[-1].T, family.samples, 1))
        self.cuts = np.cumsum([len(basis) for basis in self.bases])
        self.row_cuts = np.cumsum([basis.shape[2] for basis in self.bases])[:-1]

    def parts(self, point: Floats) -> list[Floats]:
        return np.split(point, self.cuts[:-1])

    def rows(self, point: Floats) -> Floats:
        return _stacked(self.bases, self.parts(point), self.n)

    def minimize(
        self, objective: Callable[[Floats, int], tuple[float, Floats]], start: Floats, iterations: int
    ) -> "OptimizeResult":
        from scipy.optimize import minimize

        def with_gradient(point: Floats) -> tuple[float, Floats]:
            value, slope = objective(self.rows(point), self.n)
            gradients = []
            for y, basis, part in zip(
                self.parts(point), self.bases, np.split(slope, self.row_cuts, axis=1), strict=True
            ):
                g = np.tensordot(basis, part, 3)
                gradients.append((g - y * (g @ y) / (y @ y)) / np.linalg.norm(y))
            return value, np.concatenate(gradients)

        return minimize(
            with_gradient, start, jac=True, method="BFGS", options={"maxiter": iterations, "gtol": 1e-3}
        )


def _stacked(bases: list[Floats], coordinates: list[Floats], n: int) -> Floats:
    """[X G] at each time, with rows of X of mean square 1."""
    parts = [np.tensordot(y, basis, 1) for y, basis in zip(coordinates, bases, strict=True)]
    return np.concatenate([part / np.sqrt(n * np.mean(part[..., :n] ** 2)) for part in parts], axis=1)


def _conditioning(rows: Floats, n: int) -> tuple[float, Floats]:
    """log(condition of X) + weight log(size of the gain), and its derivative by the rows."""
    X, G = rows[..., :n], rows[..., n:]
    signs = np.linalg.slogdet(X)[0]
    if not np.isfinite(rows).all() or abs(signs.sum()) < len(X):
        return 1e3, rows * 0
    u, s, vt = np.linalg.svd(X)
    if s.min() < 1e-14:
        return 1e3, rows * 0
    large, small = s**_POWER, s**-_POWER
    L = np.linalg.solve(X, G)
    size = np.sum(L**2) + 1e-300
    by_G = _GAIN_WEIGHT * np.linalg.solve(X.swapaxes(1, 2), L) / size
    by_X = (u * ((large / large.sum() - small / small.sum()) / s)[:, None, :]) @ vt - by_G @ L.swapaxes(1, 2)
    value = (
        np.log(large.sum() * small.sum() / len(X) ** 2) / _POWER + _GAIN_WEIGHT * np.log(size / len(X)) / 2
    )
    return float(value), np.concatenate([by_X, by_G], axis=2)


def _sign_changes(rows: Floats, n: int) -> tuple[float, Floats]:
    """A smooth maximum of -det X / its typical size, with the sign that most times have."""
    X = rows[..., :n]
    u, s, vt = np.linalg.svd(X)
    determinants = np.linalg.det(X)
    typical = np.sqrt(np.mean(determinants**2)) + 1e-300
    relative = determinants / typical * (1 if determinants.sum() > 0 else -1)
    weights = np.exp(-10 * (relative - relative.min()))
    value = np.log(weights.sum()) / 10 - relative.min()
    weights /= weights.sum()
    by_log_determinant = -weights * relative + (weights @ relative) * relative**2 / len(X)
    by_X = by_log_determinant[:, None, None] * ((u / np.maximum(s, 1e-150)[:, None, :]) @ vt)
    return float(value), np.concatenate([by_X, rows[..., n:] * 0], axis=2)


def cost(families: list[Family], coordinates: list[Floats], n: int) -> float:
    with np.errstate(all="ignore"):
        return _conditioning(_stacked([family.samples for family in families], coordinates, n), n)[0]


def best_conditioned(families: list[Family], n: int, worst: float) -> list[Floats] | None:
    """Coordinates in each family, or None if every X found is singular somewhere or costs over `worst`."""
    if not all(family.samples[..., :n].any() for family in families):
        return None
    search, random = _Search(families, n), np.random.default_rng(0)
    is_constant, found = families[0].samples.shape[1] == 1, []
    with np.errstate(all="ignore"):
        for _ in range(_STARTS):
            start = random.standard_normal(search.cuts[-1])
            if np.linalg.svd(search.rows(start)[..., :n], compute_uv=False)[:, -1].max() < 1e-12:
                return None  # singular for every member
            if not is_constant:
                start = search.minimize(_sign_changes, start, 60).x
            if _conditioning(search.rows(start), n)[0] < 1e3:
                found.append(search.minimize(_conditioning, start, 150))
            if len(found) == 4:
                break
    best = min(found, key=lambda outcome: outcome.fun, default=None)
    if best is None or (not is_constant and best.fun > worst):
        return None
    return [matrix @ y for matrix, y in zip(search.maps, search.parts(best.x), strict=True)]
