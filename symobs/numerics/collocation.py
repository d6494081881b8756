"""Transition matrices of x' = F(t) x in doubles, by collocation on a grid that follows F."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import prod

import numpy as np
from numpy.polynomial import legendre

from symobs import limits
from symobs.errors import LimitError, ModelError
from symobs.numerics.doubles import Floats

Sampler = Callable[[Floats], Floats]  # from N times to N matrices
Samplers = Callable[[Floats], Sequence[Floats]]  # to N of each of several

_MOST_PARTS = 64  # into which one round cuts a step
_ROUNDS = 12
_CHUNK = 2_000_000  # entries of the collocation equations that are held at once
_NOISE = 1e-3  # an entry that changes by this share of its size in no time is rounding error


@cache
def collocation(stages: int, *, radau: bool = False) -> tuple[Floats, Floats, Floats]:
    """The nodes, weights and matrix of Gauss collocation on [0, 1], or of Radau's, for stiff modes."""
    roots = legendre.legroots([0] * (stages - 1) + [-radau, 1]).real
    integrals = legendre.legint(np.linalg.inv(legendre.legvander(roots, stages - 1)), lbnd=-1) / 2
    return (roots + 1) / 2, integrals.sum(axis=0), legendre.legval(roots, integrals).T


def collocate(slopes: Floats, *, radau: bool = False) -> tuple[Floats, Floats]:
    """(the transitions from the start of each step to its nodes, those across it).

    `slopes[step, node]` is F there times the width of the step. A further column, of a forcing g, gives the
    transitions one too: the response to g from rest.
    """
    count, stages, n, columns = slopes.shape
    if count > 1 and slopes.size * stages > _CHUNK:
        halves = (collocate(half, radau=radau) for half in np.array_split(slopes, 2))
        inside, across = map(np.concatenate, zip(*halves, strict=True))
        return inside, across
    _, weights, tableau = collocation(stages, radau=radau)
    coupling = (tableau[:, None, :, None] * slopes[:, :, :, None, :n]).reshape(count, stages * n, -1)
    changes = np.linalg.solve(np.eye(stages * n) - coupling, slopes.reshape(count, stages * n, columns))
    changes = changes.reshape(count, stages, n * columns)
    inside, across = (tableau @ changes).reshape(slopes.shape), (weights @ changes).reshape(-1, n, columns)
    return np.eye(n, columns) + inside, np.eye(n, columns) + across


@dataclass(frozen=True)
class Grid:
    """Steps from `low` to `high`, each with Gauss's nodes. A periodic grid covers one period.

    A step without width keeps the place of a reset.
    """

    low: Floats
    high: Floats
    stages: int
    periodic: bool = True

    @property
    def edges(self) -> Floats:
        return np.append(self.low, self.high[-1])

    @property
    def widths(self) -> Floats:
        return np.subtract(self.high, self.low)

    @property
    def length(self) -> float:
        return float(self.widths.sum())

    @property
    def times(self) -> Floats:
        """All nodes, in order."""
        return np.ravel(self.low[:, None] + self.widths[:, None] * collocation(self.stages)[0])

    @property
    def weights(self) -> Floats:
        """Of the nodes, in a mean over the grid."""
        return np.outer(self.widths / self.length, collocation(self.stages)[1]).ravel()

    def slopes(self, values: Floats) -> Floats:
        """Matrices at the nodes, by step and times its width."""
        by_step: Floats = values.reshape(len(self.low), self.stages, *values.shape[1:])
        return by_step * self.widths[:, None, None, None]

    def cut_at(self, times: Floats) -> "Grid":
        """The grid with these times inside it as further edges."""
        edges = np.sort(np.append(self.edges, np.setdiff1d(times, self.edges)))
        return replace(self, low=edges[:-1], high=edges[1:])

    def split(self, parts: Floats | int) -> "Grid":
        """The grid with each step cut into that many equal ones."""
        places = np.append(0, np.cumsum(np.where(self.widths > 0, parts, 1)))
        edges = np.interp(np.arange(places[-1] + 1), places, self.edges)
        return replace(self, low=edges[:-1], high=edges[1:])


def even_grid(cuts: Sequence[float], steps: int, stages: int, *, periodic: bool = True) -> Grid:
    """About that many steps from the first cut to the last, of which none crosses a cut."""
    pieces = Grid(np.array(cuts[:-1], float), np.array(cuts[1:], float), stages, periodic)
    return pieces.split(np.ceil(steps * pieces.widths / pieces.length * (1 - 1e-9)).astype(int))


def refined(
    grid: Grid, matrices: Samplers, reach: float, *, rate: float = 0.0, most: int = limits.GRID_STEPS
) -> Grid:
    """A finer grid, in which no step is longer than `reach` time constants. No choice of units changes it.

    Those are of the matrices' own changes, and of the eigenvalues of the first matrix, plus `rate`.
    """
    F, entries = _finite(matrices, grid.times)
    jitter = np.abs(_flat(matrices(grid.times + 1e-10 * grid.length)) - entries)[grid.weights > 0]
    is_signal = jitter.max(axis=0) <= _NOISE * np.abs(entries).max(axis=0)
    for _ in range(_ROUNDS):
        parts = needed_parts(grid, F, [entries * is_signal], reach, rate=rate, most=most)
        if parts.max() == 1:
            break
        grid = grid.split(parts)
        F, entries = _finite(matrices, grid.times)
    return grid


def needed_parts(
    grid: Grid,
    F: Floats,
    changing: Sequence[Floats],
    reach: float = 1.0,
    *,
    rate: float = 0.0,
    most: int = limits.GRID_STEPS,
) -> Floats:
    """Into how many parts to cut each step, to follow x' = F x and the `changing` values at the nodes."""
    speeds = np.abs(np.linalg.eigvals(F[grid.stages // 2 :: grid.stages])).max(axis=1)
    entries = _flat(changing).reshape(len(speeds), grid.stages, -1)
    lengths = np.maximum((speeds + rate) * grid.widths, _turns(entries, grid))
    if lengths.max() <= 1.25 * reach:
        return np.ones(len(lengths), int)
    parts = np.ceil(lengths / reach - 0.01).clip(1, _MOST_PARTS)
    if parts.sum() > most:
        raise LimitError(
            f"The system is too fast for its period or interval: it takes more than the limit of {most} "
            "steps to cross. Remove its fastest modes, or ask for slower ones."
        )
    return np.asarray(parts, int)


def _flat(matrices: Sequence[Floats]) -> Floats:
    return np.hstack([values.reshape(len(values), -1) for values in matrices])


def _finite(matrices: Samplers, times: Floats) -> tuple[Floats, Floats]:
    """(the first matrix, the entries of all)."""
    entries = _flat(values := matrices(times))
    if not (good := np.isfinite(entries).all(axis=1)).all():
        raise ModelError(f"The system is not finite near t = {times[~good][0]:.9g}; avoid that time.")
    return values[0], entries


def _turns(entries: Floats, grid: Grid) -> Floats:
    """The angle through which a sine would turn in each step, had it the entries' last Legendre term."""
    stages = entries.shape[1]
    nodes, weights, _ = collocation(stages)
    last = (2 * stages - 1) * weights * legendre.legval(2 * nodes - 1, [0] * (stages - 1) + [1])
    sizes = np.abs(entries).max(axis=1)
    sizes = np.maximum(sizes, grid.widths @ sizes / grid.length + 1e-300)
    tails = np.abs(np.tensordot(entries, last, (1, 0))) / sizes
    shares = tails.max(axis=1, initial=0) * prod(range(1, 2 * stages - 2, 2))
    angles: Floats = 2 * np.where(shares > 1e-13 * 10**stages, shares, 0) ** (1 / (stages - 1))
    return angles
