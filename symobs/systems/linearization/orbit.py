"""A periodic orbit near a guess, by multiple shooting. In doubles.

The period is cut into arcs, so that no error grows for long on an unstable orbit. Their ends are joined by
damped least squares (Levenberg-Marquardt), which stays near the guess where orbits come in families.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy as sp

from symobs.errors import DesignError
from symobs.numerics.doubles import Floats, as_double

_CLOSED = 1e-10  # the gaps between the arcs, over the size of the orbit
_EVALUATIONS = 300_000  # of the model, in one attempt
_ARCS = 8
_NEAR = 0.25  # of the orbit's size, and of the period

Path = Callable[[Floats | float], Floats]
Rates = Callable[[float, Floats], Floats]


@dataclass(frozen=True)
class Orbit:
    """`states(times)` has time last, and repeats with the `period`.

    `gap` is how far the end of an arc misses the next.
    """

    states: Path
    period: sp.Expr | float
    gap: float
    distance: float  # from the guessed state at the start, over the size of the orbit
    drift: float  # of the guessed period from a multiple of this one, relative to the guess

    @property
    def is_near(self) -> bool:
        return max(self.distance, self.drift) <= _NEAR


class _LostError(Exception):
    """An attempt has run away, or into an equilibrium."""


def find_orbit(both: Rates, guess: Floats, period: float, forced: sp.Expr | None, noise: float) -> Orbit:
    """Of x' = f(x, t), where `both` gives f beside its slopes. If f holds t, the period is `forced`.

    `noise` is the error of the slopes, below which no transition is worth following.
    """
    shooting = _Shooting(both, len(guess), noise, is_forced=forced is not None)
    length = period if forced is None else as_double(forced)
    found: list[Orbit] = []
    stray = ""
    # A stable orbit draws the guess in; an unstable one of two states does so backwards in time.
    for laps in (0, 20, -20):
        with suppress(_LostError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            start, lap = shooting.settled(guess, length, laps)
            path, lap, gap, size = shooting.orbit(start, lap)
            distance = float(np.abs(path(0) - guess).max() / size)
            if forced is None:
                drift = abs(max(1, round(period / lap)) * lap / period - 1)
                orbit = Orbit(path, lap, gap, distance, drift)
            else:
                orbit = Orbit(path, forced, gap, distance, abs(length / period - 1))
            if orbit.is_near:
                return orbit
            is_reached = laps and np.abs(path(0) - start).max() < 0.01 * size
            if is_reached or forced is not None or orbit.drift <= _NEAR:
                found.append(orbit)
            stray = f", or to an unrelated orbit of the period {lap:.6g}"
    if not found:
        raise DesignError(
            f"No periodic orbit was found from this guess: the search ran away or came to rest{stray}. Give "
            "the guess more digits; or simulate the model, and take a state and the period from a late cycle."
        )
    return min(found, key=lambda orbit: orbit.distance + orbit.drift)


class _Shooting:
    def __init__(self, both: Rates, states: int, noise: float, *, is_forced: bool) -> None:
        self._both, self._noise = both, noise
        self._is_forced = is_forced
        self._n = states
        self._budget = 0

    def _rate(self, time: float, x: Floats) -> Floats:
        return self._both(time, x)[:, 0]

    def _with_transition(self, time: float, z: Floats) -> Floats:
        both = self._both(time, z[: self._n])
        return np.concatenate([both[:, 0], (both[:, 1:] @ z[self._n :].reshape(self._n, -1)).ravel()])

    def _run(
        self, rate: Callable[[float, Floats], Floats], start: Floats, span: tuple[float, float], rtol: float
    ) -> Path:
        from scipy.integrate import solve_ivp

        def counted(time: float, z: Floats) -> Floats:
            self._budget -= 1
            if self._budget < 0 or not np.abs(z).max() < 1e100:
                raise _LostError
            return rate(time, z)

        atol = 1e-3 * rtol * np.maximum(np.abs(start), 1e-3 * np.abs(start[: self._n]).max() or 1e-3)
        atol[self._n :] += self._noise
        run = solve_ivp(counted, span, start, "DOP853", dense_output=True, rtol=rtol, atol=atol)
        if not run.success:
            raise _LostError
        solution: Path = run.sol
        return solution

    def settled(self, guess: Floats, period: float, laps: int) -> tuple[Floats, float]:
        """The state after some periods, and the time of its first close return."""
        self._budget = _EVALUATIONS
        if not laps:
            return guess, period
        start = self._run(self._rate, guess, (0, laps * period), 1e-7)(laps * period)
        if self._is_forced:
            return start, period
        times = np.linspace(0, 5 * period, 5001)
        path = self._run(self._rate, start, (0, np.sign(laps) * times[-1]), 1e-8)(np.sign(laps) * times)
        distance = np.linalg.norm((path.T - start) / (np.ptp(path, axis=1) + 1e-300), axis=1)
        is_return = (distance[1:-1] < np.minimum(distance[:-2], 0.1)) & (distance[1:-1] <= distance[2:])
        return start, times[1 + np.argmax(is_return)] if is_return.any() else period

    def _first_nodes(self, start: Floats, period: float) -> Floats:
        """The starts of the arcs. The later half is reached backwards, if the two halves meet better so."""
        times = np.linspace(0, period, _ARCS + 1)
        half = _ARCS // 2
        nodes = self._run(self._rate, start, (0, times[half]), 1e-8)(times[: half + 1]).T
        candidates = []
        for state, span in ((nodes[-1], (times[half], period)), (start, (period, times[half]))):
            budget, self._budget = self._budget, _EVALUATIONS // 10
            with suppress(_LostError):
                later = self._run(self._rate, state, span, 1e-8)(times[half:]).T
                gap = np.abs(later[0] - nodes[-1]).max() + np.abs(later[-1] - start).max()
                candidates.append((gap, np.vstack([nodes, later[1:-1]])))
            self._budget = budget
        if not candidates:
            raise _LostError
        return min(candidates, key=lambda candidate: candidate[0])[1]

    def _closed(self, start: Floats, period: float) -> tuple[list[Path], float, float]:
        """Arcs that join up, their period, and the largest gap between them."""
        n = self._n
        nodes = self._first_nodes(start, period)
        first_size, rtol = None, 1e-7
        for _ in range(50):
            spans = list(pairwise(np.linspace(0, period, _ARCS + 1)))
            arcs = [
                self._run(self._with_transition, np.concatenate([node, np.eye(n).ravel()]), span, rtol)
                for node, span in zip(nodes, spans, strict=True)
            ]
            samples = [arc(np.linspace(*span, 25)) for arc, span in zip(arcs, spans, strict=True)]
            path, ends = np.hstack(samples)[:n], np.array([sample[:, -1] for sample in samples])
            sizes = np.abs(path).max(axis=1) if self._is_forced else np.ptp(path, axis=1)
            size = sizes.max()
            first_size = first_size or size
            if not self._is_forced and not size > 1e-4 * first_size + 1e-7 * np.abs(path).max():
                raise _LostError
            gap = float(np.abs(ends[:, :n] - np.roll(nodes, -1, axis=0)).max() / (size or 1))
            if gap <= _CLOSED and rtol == 1e-12:
                return arcs, period, gap
            if gap > _CLOSED:
                moves, stretch = self._step(nodes, ends, start, period, np.maximum(sizes, 1e-4 * size))
                nodes, period = nodes + moves, period * (1 + stretch)
            rtol = 1e-7 if gap > 1e-3 else 1e-12
        raise _LostError

    def _step(
        self, nodes: Floats, ends: Floats, start: Floats, period: float, sizes: Floats
    ) -> tuple[Floats, float]:
        """The change of the nodes, and the relative one of the period. Each state counts by its own size."""
        from scipy.linalg import block_diag

        n, scales = self._n, np.tile(sizes, _ARCS)
        gaps = (ends[:, :n] - np.roll(nodes, -1, axis=0)).ravel() / scales
        slopes = block_diag(*ends[:, n:].reshape(-1, n, n)) - np.roll(np.eye(n * _ARCS), n, axis=1)
        slopes *= scales / scales[:, None]
        if not self._is_forced:  # the period is free too, and the start moves only across the flow
            by_period = np.concatenate([self._rate(0, end[:n]) for end in ends]) * period / _ARCS / scales
            flow = self._rate(0, start)
            across = flow / np.linalg.norm(flow * sizes)
            slopes = np.vstack([np.c_[slopes, by_period], np.pad(across * sizes, (0, len(gaps) + 1 - n))])
            gaps = np.append(gaps, across @ (nodes[0] - start))
        left, values, right = np.linalg.svd(slopes)
        damping = max(gaps @ gaps / _ARCS, 1e-18)
        step = -right.T @ (values / (values**2 + damping) * (left.T @ gaps))
        step /= max(1, 4 * np.abs(step[n * _ARCS :]).sum())
        return (step[: n * _ARCS] * scales).reshape(_ARCS, n), float(step[n * _ARCS :].sum())

    def orbit(self, start: Floats, period: float) -> tuple[Path, float, float, float]:
        """(states, least period, gap, size)"""
        from scipy.integrate import OdeSolution

        arcs, length, gap = self._closed(start, period)

        joined = OdeSolution(np.linspace(0, length, _ARCS + 1), arcs)

        def states(time: Floats | float) -> Floats:
            return np.asarray(joined(np.mod(time, length))[: self._n])

        path = states(np.linspace(0, length, 200)).T
        size = float(np.ptp(path, axis=0).max()) or 1.0
        # A long guess goes round several times.
        laps = (j for j in range(2, 13) if np.abs(states(length / j) - path[0]).max() < 1e-7 * size)
        return states, length if self._is_forced else length / max(laps, default=1), gap, size
