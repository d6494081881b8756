"""x' = A(t) x + g(t): by scipy's integrators for a plant, and by collocation between recorded samples."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from symobs import progress
from symobs.algebra.doubles import Floats, gauss_tableau
from symobs.errors import DesignError, LimitError

# From N times to A, of the shape (N, n, n), and g, of the shape (N, n).
Coefficients = Callable[[Floats], tuple[Floats, Floats]]

_TOLERANCE = 1e-12
_STIFF = 3e4  # fastest rate of decay times the length of the run
_MOST_STEPS = 2_000_000
_CHUNK = 2048
_NODES, _WEIGHTS, _TABLEAU = gauss_tableau(5)


def finite(coefficients: Coefficients, times: Floats) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        A, g = coefficients(times)
    good = np.isfinite(A).all(axis=(1, 2)) & np.isfinite(g).all(axis=1)
    if not good.all():
        raise DesignError(
            f"The system or a signal is not finite at t = {times[~good][0]:.9g}; end the run before."
        )
    return A, g


def integrate(
    coefficients: Coefficients,
    start: Floats,
    times: Floats,
    breaks: Sequence[Floats],
    *,
    opaque: bool = False,
) -> Callable[[Floats], Floats]:
    """The solution as a function of times. Its error stays small beside its size, however that shrinks."""
    from scipy.integrate import DOP853, OdeSolution, Radau

    first, last = times[[0, -1]]
    A, g = finite(coefficients, first + (last - first) * (np.arange(199) + 0.5) / 199)
    rates = np.linalg.eigvals(A)
    is_stiff = np.median(-rates.real.min(axis=1)) * (last - first) > _STIFF
    floor = 1e-3 * np.abs(g).max() / max(np.abs(rates).max(), 1 / (last - first)) or 1e-280
    longest = max(np.median(np.diff(times)), (last - first) / 2000) if opaque else (last - first) / 20
    edges = np.unique(np.clip(np.concatenate([times[[0, -1]], *breaks]), first, last))
    ends, pieces, state, width = [first], [], start, None
    for low, high in pairwise(edges):
        margin = min(4 * np.spacing(max(abs(low), abs(high))), (high - low) / 2)

        def at(time: float, low: float = low + margin, high: float = high - margin) -> tuple[Floats, Floats]:
            A, g = coefficients(np.array([min(max(time, low), high)]))  # on this side of a jump
            return A[0], g[0]

        def slope(time: float, x: Floats) -> Floats:
            A, g = at(time)
            return np.asarray(A @ x + g)

        options: dict[str, Any] = (
            {"rtol": 1e-10, "jac": lambda time, _: at(time)[0]} if is_stiff else {"rtol": _TOLERANCE}
        )
        width = min(width or 1e-4 * longest, high - low)
        with np.errstate(all="ignore"):
            solver = (Radau if is_stiff else DOP853)(
                slope, low, state, high, max_step=longest, first_step=width, **options
            )
            while solver.status == "running":
                size = np.abs(solver.y).max()
                solver.atol = solver.rtol * max(1e-2 * size, floor)
                solver.step()
                if solver.status == "failed" and opaque and floor < 1e-200:
                    floor, solver.status = 1e-3, "running"  # a pulse from rest, which the probes missed
                    continue
                if solver.status == "failed" or not size < 1e290:
                    raise DesignError(
                        f"The state grows past all bounds near t = {solver.t:.9g}; end the run before."
                    )
                ends.append(solver.t)
                pieces.append(solver.dense_output())
                if len(pieces) % 256 == 0:
                    progress.report("Simulating", (solver.t - first) / (last - first))
                if len(pieces) > _MOST_STEPS:
                    raise LimitError(f"The run takes more than the limit of {_MOST_STEPS} steps; shorten it.")
        state, width = solver.y, solver.h_abs
    return OdeSolution(ends, pieces)  # type: ignore[no-any-return]


def transitions(coefficients: Coefficients, times: Floats) -> tuple[Floats, Floats]:
    """(Phi, forced) with x[j + 1] = Phi[j] x[j] + forced[j]."""
    parts = []
    for first in range(0, len(times) - 1, _CHUNK):
        progress.report("Observer: between the samples", first / len(times))
        chunk = times[first : first + _CHUNK + 1]
        low, high = chunk[:-1], chunk[1:]
        with np.errstate(all="ignore"):
            whole = _collocated(coefficients, low, high)
            parts.append(_refined(coefficients, low, high, whole, np.abs(whole[:, :-1, -1]).max(axis=1), 0))
    steps = np.concatenate(parts)
    return steps[:, :-1, :-1], steps[:, :-1, -1]


def _collocated(coefficients: Coefficients, low: Floats, high: Floats) -> Floats:
    """Gauss collocation of order 10 on each interval, as the matrices [Phi forced; 0 1]."""
    count, stages, width = len(low), len(_NODES), (high - low)[:, None]
    A, g = finite(coefficients, (low[:, None] + width * _NODES).ravel())
    n = A.shape[1]
    slopes = (
        np.concatenate([A, g[..., None]], axis=2).reshape(count, stages, n, n + 1) * width[..., None, None]
    )
    coupling = np.einsum("ab,saij->saibj", _TABLEAU, slopes[..., :n]).reshape(count, stages * n, -1)
    solved = np.linalg.solve(np.eye(stages * n) - coupling, slopes.reshape(count, stages * n, n + 1))
    steps = np.tile(np.eye(n + 1), (count, 1, 1))
    steps[:, :n] += np.einsum("a,saij->sij", _WEIGHTS, solved.reshape(slopes.shape))
    return steps


def _refined(
    coefficients: Coefficients, low: Floats, high: Floats, whole: Floats, size: Floats, depth: int
) -> Floats:
    """Halve the intervals on which two halves disagree with the whole. `size` is that of the forced part."""
    middle = (low + high) / 2
    left, right = _collocated(coefficients, low, middle), _collocated(coefficients, middle, high)
    steps: Floats = right @ left
    size = np.maximum(size, np.abs(left[:, :-1, -1]).max(axis=1) + np.abs(right[:, :-1, -1]).max(axis=1))
    if not depth:
        size = np.maximum(size, np.median(size))
    gaps, tolerance = np.abs(steps - whole)[:, :-1], 1e-10
    good = gaps[..., :-1].max(axis=(1, 2)) <= tolerance * np.abs(steps[:, :, :-1]).max(axis=(1, 2), initial=1)
    rough = np.flatnonzero(~(good & (gaps[..., -1].max(axis=1) <= tolerance * size)))
    for first in range(0, len(rough) if depth < 40 else 0, _CHUNK):
        j = rough[first : first + _CHUNK]
        later = _refined(coefficients, middle[j], high[j], right[j], size[j], depth + 1)
        steps[j] = later @ _refined(coefficients, low[j], middle[j], left[j], size[j], depth + 1)
    return steps


def recurrence(Phi: Floats, forced: Floats, start: Floats) -> Floats:
    """x[j + 1] = Phi[j] x[j] + forced[j], with time last."""
    states = np.empty((len(Phi) + 1, len(start)))
    states[0] = start
    with np.errstate(all="ignore"):
        for j, (step, drive) in enumerate(zip(Phi, forced, strict=True)):
            states[j + 1] = step @ states[j] + drive
    if not np.isfinite(states[-1]).all():
        sample = np.argmin(np.isfinite(states).all(axis=1))
        raise DesignError(
            f"The state grows past the range of doubles at sample {sample}; end the run before."
        )
    return states.T
