"""x' = A(t) x + g(t): by scipy's integrators for a plant, and by collocation between recorded samples."""

from collections.abc import Callable, Iterable, Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from symobs import limits, progress
from symobs.errors import DesignError, LimitError
from symobs.numerics.collocation import collocate, collocation
from symobs.numerics.doubles import Floats
from symobs.numerics.products import running_products

# From N times to A, of the shape (N, n, n), and g, of the shape (N, n).
Coefficients = Callable[[Floats], tuple[Floats, Floats]]
Slope = Callable[[float, Floats], Floats]

_TOLERANCE = 1e-12
_STIFF = 3e4  # fastest rate of decay times the length of the run
_CHUNK = 512
_SCAN = 4000  # times at least, at which a run is searched for pulses
_PACE = 1000  # steps, over which the pace of a run is measured
_MOST_PARTS = 128  # of an interval, before it is halved
_LONG_RECORD = 20_000  # samples
_FEW_STATES = 8  # for which products of steps at once are quicker than a loop


def finite(coefficients: Coefficients, times: Floats) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        A, g = coefficients(times)
    good = np.isfinite(A).all(axis=(1, 2)) & np.isfinite(g).all(axis=1)
    if not good.all():
        raise DesignError(
            f"The system or a signal is not finite at t = {times[~good][0]:.9g}; end the run before."
        )
    return A, g


def _blur(times: Floats) -> float:
    """The relative error that rounding a late time makes in a signal, as with a Unix timestamp."""
    return float(1000 * np.spacing(np.abs(times).max()) / (times[-1] - times[0]))


class Solution(NamedTuple):
    """The `states` as a function of times, with time last. It is smooth between the `knots`."""

    knots: Floats
    states: Callable[[Floats], Floats]


class Pace(NamedTuple):
    """How to integrate. A state below the `floor` counts as that large."""

    tolerance: float
    floor: float
    first_step: float
    longest_step: float
    is_stiff: bool = False
    is_opaque: bool = False


def integrate(
    coefficients: Coefficients,
    start: Floats,
    times: Floats,
    breaks: Floats,
    jumps: Mapping[float, Floats],
    *,
    opaque: bool,
    nonlinear: Slope | None = None,
) -> Solution:
    """The solution over the times. Its error stays small beside its size, however that shrinks.

    With `nonlinear`, that is the slope, and the coefficients only guide the choice of method and tolerance.
    """
    first, last = times[[0, -1]]
    A, g = finite(coefficients, first + (last - first) * (np.arange(199) + 0.5) / 199)
    rates = np.linalg.eigvals(A)
    is_stiff = bool(np.median(-rates.real.min(axis=1)) * (last - first) > _STIFF)
    edges = np.unique(np.clip(np.append(breaks, [first, last]), first, last))
    if not opaque and len(edges) < max(len(times), 100) and len(peaks := _narrow_peaks(coefficients, times)):
        edges, g = np.union1d(edges, peaks), np.vstack([g, finite(coefficients, peaks)[1]])
    floor = 1e-3 * np.abs(g).max() / max(np.abs(rates).max(), 1 / (last - first)) or 1e-280
    if is_stiff:  # following its decay down to the least double would take tens of thousands of steps
        floor = max(floor, 1e-10 * np.abs(start).max())
    tolerance = max(1e-9 if is_stiff else _TOLERANCE, _blur(times))
    longest = max(np.median(np.diff(times)), (last - first) / 2000) if opaque else (last - first) / 20
    pace = Pace(tolerance, floor, 1e-4 * longest, longest, is_stiff, opaque)
    return drive(pace, edges, jumps, start, nonlinear, None if nonlinear else coefficients)


class _RejectedError(Exception):
    """The solver tries a shorter step, for whose stages no coefficients are at hand."""


def drive(
    pace: Pace,
    edges: Floats,
    jumps: Mapping[float, Floats],
    state: Floats,
    nonlinear: Slope | None,
    coefficients: Coefficients | None = None,
) -> Solution:
    """The solution by scipy's DOP853 or Radau, which starts afresh at each of the edges.

    At an edge that is among the `jumps`, that matrix multiplies the state, and the solution is the later one.
    """
    from scipy.integrate import DOP853, OdeSolution, Radau

    first, last = edges[[0, -1]]
    ends, pieces, width, floor = [first], [], pace.first_step, pace.floor
    ahead: dict[float, tuple[Floats, Floats]] = {}
    stages = np.concatenate([DOP853.C[1:], DOP853.C_EXTRA])

    def at(time: float) -> tuple[Floats, Floats]:
        if time in ahead:
            return ahead[time]
        if ahead and 1000 * np.spacing(abs(time)) < time - solver.t < 0.95 * stages[0] * step:
            raise _RejectedError((time - solver.t) / stages[0])
        assert coefficients is not None
        A, g = coefficients(np.clip([time], *inside))
        return A[0], g[0]

    def slope(time: float, x: Floats) -> Floats:
        if nonlinear:
            return nonlinear(min(max(time, inside[0]), inside[1]), x)
        A, g = ahead.get(time) or at(time)
        change: Floats = A.dot(x) + g
        return change

    for low, high in pairwise(edges):
        ahead.clear()
        margin = min(4 * np.spacing(max(abs(low), abs(high))), (high - low) / 2)
        inside: tuple[float, float] = low + margin, high - margin  # on this side of any jump
        options = {
            "rtol": pace.tolerance,
            "max_step": pace.longest_step,
            "first_step": min(width, high - low),
        }
        jacobian = {"jac": lambda time, _: at(time)[0]} if pace.is_stiff and coefficients else {}
        with np.errstate(all="ignore"):
            solver = (Radau if pace.is_stiff else DOP853)(slope, low, state, high, **options, **jacobian)
            while solver.status == "running":
                size = np.abs(solver.y).max()
                solver.atol = solver.rtol * max(1e-2 * size, floor)
                if coefficients and not pace.is_stiff:  # a call for all stages costs little more than for one
                    step = min(solver.t + min(solver.h_abs, pace.longest_step), high) - solver.t
                    coming = solver.t + stages * step
                    values = coefficients(coming.clip(*inside))
                    ahead.clear()
                    ahead.update(zip(coming.tolist(), zip(*values, strict=True), strict=True))
                try:
                    solver.step()
                except _RejectedError as shorter:
                    (solver.h_abs,) = shorter.args
                    continue
                if solver.status == "failed" and pace.is_opaque and floor < 1e-200:
                    floor, solver.status = 1e-3, "running"  # a pulse from rest, which the probes missed
                    continue
                if solver.status == "failed" or not size < 1e290:
                    raise DesignError(
                        f"The run cannot get past t = {solver.t:.9g}, where the state has the size "
                        f"{size:.1e}; end it before."
                    )
                ends.append(solver.t)
                pieces.append(solver.dense_output())
                if len(pieces) % 256 == 0:
                    progress.report("Simulating", (solver.t - first) / (last - first))
                if len(pieces) > limits.SIMULATION_STEPS or _is_hopeless(ends, last):
                    raise LimitError(
                        f"The run is past the limit of {limits.SIMULATION_STEPS} steps; shorten it."
                    )
        state, width = jumps[high] @ solver.y if high in jumps else solver.y, solver.h_abs
    later_side = OdeSolution(ends, pieces, alt_segment=True)
    return Solution(np.array(ends), lambda at: np.where(at == last, state[:, None], later_side(at)))


def _is_hopeless(ends: list[float], last: float) -> bool:
    """Whether the latest steps, which are no faster than those before, would pass the limit by far."""
    if len(ends) % _PACE or len(ends) < 2 * _PACE:
        return False
    before, latest = ends[-_PACE] - ends[-2 * _PACE], ends[-1] - ends[-_PACE]
    return bool(latest < 1.2 * before and (last - ends[-1]) * _PACE > 50 * limits.SIMULATION_STEPS * latest)


def _narrow_peaks(coefficients: Coefficients, times: Floats) -> Floats:
    """The times of pulses, which an integrator would step over unless it had to stop on them."""

    def bends(at: Floats) -> Floats:
        """For the inner times: how far they lie off the line between their neighbours. g is a row, A too."""
        rows = []
        with np.errstate(all="ignore"):
            for part in np.array_split(at, len(at) // (4 * _CHUNK) + 1):
                A, g = coefficients(part)
                weights = np.cos(np.arange(A.shape[1]))  # so that no two entries cancel
                rows.append([g @ weights, A @ weights @ weights[::-1]])
            values = np.nan_to_num(np.concatenate(rows, axis=1), posinf=0, neginf=0)
            found = np.abs(np.diff(values, 2))
        return np.where(found > 1e-9 * np.abs(values).max(axis=1, keepdims=True), found, 0)

    grid = np.linspace(times[0], times[-1], np.clip(len(times), _SCAN, 50 * _SCAN))
    peaks = []
    for row, bend in enumerate(bends(grid)):
        padded = np.pad(bend, _SCAN // 200)
        windows = np.lib.stride_tricks.sliding_window_view(padded, _SCAN // 100 + 1)
        for place in np.flatnonzero((bend > 20 * np.median(bend)) & (bend == windows.max(axis=1)))[:_CHUNK]:
            around = grid[place : place + 3]
            for _ in range(3):  # it may be narrower than the grid
                finer = np.linspace(around[0], around[-1], 33)
                if not (closer := bends(finer)[row]).any():
                    break
                around = finer[np.argmax(closer) :][:3]
            peaks.append(around[1])
    return np.array(peaks)


def transitions(
    coefficients: Coefficients, times: Floats, *, is_smooth: bool = False
) -> tuple[Floats, Floats]:
    """(Phi, forced) with x[j + 1] = Phi[j] x[j] + forced[j].

    Of a long record whose signals are known to be smooth between the times, only some intervals are checked.
    """
    is_probed, tolerance = is_smooth and len(times) > _LONG_RECORD, max(1e-10, _blur(times))
    n = coefficients(times[:1])[0].shape[1]
    steps, size = np.empty((len(times) - 1, n, n + 1)), _CHUNK * (8 if is_probed else 1)
    for first in range(0, len(steps), size):
        progress.report("Observer: between the samples", first / len(times))
        low, high = times[first:-1][:size], times[first + 1 :][:size]
        with np.errstate(all="ignore"):
            found = _probed(coefficients, low, high, tolerance) if is_probed else None
            found = _refined(coefficients, low, high, tolerance) if found is None else found
        steps[first : first + size] = found[:, :-1]
    return steps[..., :-1], steps[..., -1]


def _probed(coefficients: Coefficients, low: Floats, high: Floats, tolerance: float) -> Floats | None:
    """By Gauss's rule with the fewest stages that will do on some of the intervals, the widest among them."""
    some = np.append(np.arange(0, len(low), 61), np.argmax(high - low))
    exact = _collocated(coefficients, low[some], high[some], 2)
    allowed = tolerance * np.append(
        np.ones(exact.shape[2] - 1), np.median(np.abs(exact[:, :-1, -1]).max(axis=1))
    )
    for stages in (3, 4):
        if np.all(np.abs(_collocated(coefficients, low[some], high[some], 1, stages) - exact) <= allowed):
            return _collocated(coefficients, low, high, 1, stages)
    return None


def _collocated(coefficients: Coefficients, low: Floats, high: Floats, parts: int, gauss: int = 0) -> Floats:
    """[Phi forced; 0 1] over equal parts of each interval: by Radau's order 9, or so many `gauss` stages."""
    if len(low) * parts > (8 if gauss else 4) * _CHUNK:  # to bound the memory
        halves = zip(np.array_split(low, 2), np.array_split(high, 2), strict=True)
        return np.concatenate([_collocated(coefficients, *half, parts, gauss) for half in halves])
    edges = np.linspace(low, high, parts + 1, axis=1)
    shares = collocation(gauss or 5, radau=not gauss)[0]
    count, stages, width = len(low) * parts, len(shares), np.diff(edges).reshape(-1, 1)
    before_a_jump = high - np.minimum(4 * np.spacing(np.abs(high)), (high - low) / 2)
    nodes = np.minimum(
        edges[:, :-1].reshape(-1, 1) + width * shares, np.repeat(before_a_jump, parts)[:, None]
    )
    A, g = finite(coefficients, nodes.ravel())
    n = A.shape[1]
    slopes = (
        np.concatenate([A, g[..., None]], axis=2).reshape(count, stages, n, n + 1) * width[..., None, None]
    )
    steps = np.tile(np.eye(n + 1), (count, 1, 1))
    steps[:, :n] = collocate(slopes, radau=not gauss)[1]
    while len(steps) > len(low):
        steps = steps[1::2] @ steps[::2]
    return steps


def _refined(
    coefficients: Coefficients,
    low: Floats,
    high: Floats,
    tolerance: float,
    size: Floats | None = None,
    depth: int = 0,
) -> Floats:
    """Double the parts until two results agree. `size` is that of the forced part, on the whole interval."""
    steps, rough, parts = _collocated(coefficients, low, high, 1), np.arange(len(low)), 2
    own = np.abs(steps[:, :-1, -1]).max(axis=1)
    size = np.maximum(own, np.median(own) if size is None else size)
    while len(rough) and parts <= _MOST_PARTS:
        finer = _collocated(coefficients, low[rough], high[rough], parts)
        size[rough] = np.maximum(size[rough], np.abs(finer[:, :-1, -1]).max(axis=1))
        gaps, largest = (
            np.abs(finer - steps[rough])[:, :-1],
            np.abs(finer[:, :, :-1]).max(axis=(1, 2), initial=1),
        )
        good = (gaps[..., :-1].max(axis=(1, 2)) <= tolerance * largest) & (
            gaps[..., -1].max(axis=1) <= tolerance * size[rough]
        )
        steps[rough], rough, parts = finer, rough[~good], 2 * parts
    if len(rough) > 4 * _CHUNK:
        raise LimitError(
            f"The samples near t = {low[rough[0]]:.9g} are too far apart for this observer; record more "
            "often."
        )
    if len(rough) and depth < 36:  # beyond that, it is a jump in a function of the user's
        edges = np.linspace(low[rough], high[rough], 3)
        halves = _refined(
            coefficients, edges[:2].ravel(), edges[1:].ravel(), tolerance, np.tile(size[rough], 2), depth + 1
        )
        steps[rough] = halves[len(rough) :] @ halves[: len(rough)]
    return steps


def recurrence(chunks: Iterable[tuple[Floats, Floats]], start: Floats) -> Floats:
    """x[j + 1] = Phi[j] x[j] + forced[j], with time last. The steps come in `chunks` (Phi, forced)."""
    found = [start[None]]
    with np.errstate(all="ignore"):
        for Phi, forced in chunks:
            for first in range(0, len(Phi), size := 4 * _CHUNK):
                found.append(_after(Phi[first : first + size], forced[first : first + size], found[-1][-1]))
    states = np.concatenate(found)
    if not np.isfinite(states[-1]).all():
        sample = np.argmin(np.isfinite(states).all(axis=1))
        raise DesignError(
            f"The state is not finite at sample {sample}, as it grows past the range of doubles or a matrix "
            "has a pole; end the run before."
        )
    return states.T


def _after(Phi: Floats, forced: Floats, state: Floats) -> Floats:
    """The state after each step."""
    if len(Phi) > 2 * _CHUNK and (n := len(state)) <= _FEW_STATES:
        steps = np.tile(np.eye(n + 1), (len(Phi), 1, 1))
        steps[:, :n, :n], steps[:, :n, n] = Phi, forced
        if np.abs(products := running_products(steps))[:, :n, :n].max() < 1e3:  # or their sums would cancel
            return np.asarray(products[:, :n] @ np.append(state, 1))
    later = accumulate(zip(Phi, forced, strict=True), lambda x, step: step[0] @ x + step[1], initial=state)
    return np.array(list(later)[1:])
