"""The one runner: it takes a block from a first state through the times, continuous or discrete."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from symobs import progress
from symobs.errors import DesignError
from symobs.numerics.doubles import Floats
from symobs.simulation.blocks import Block, Names, OnDemand, Values
from symobs.simulation.integration import Solution, integrate, recurrence, transitions
from symobs.simulation.signals import Derived, Signal
from symobs.simulation.timeline import Timeline
from symobs.systems.linear import CHANGE

_CHUNK = 2048  # steps whose matrices are held at once
_ONE = np.ones(1)


class Aim(NamedTuple):
    """What fixes an observer's first state: at the first time, `rows` times that `signal` is `value`."""

    signal: str
    rows: Floats
    value: Floats


class Runner:
    """A block under its inputs. It may read their derivatives or later values; what it reads besides is 0."""

    def __init__(self, block: Block, inputs: Mapping[str, Signal], timeline: Timeline) -> None:
        self.block, self.timeline, self._inputs = block, timeline, inputs
        signals = [*inputs.values(), *timeline.signals.values()]
        self.breaks = np.concatenate([block.breaks, list(block.jumps), *(x.breaks for x in signals)])
        self.is_opaque = block.is_opaque or any(x.is_opaque for x in signals)
        self._units = lru_cache(4)(self._unit_columns)

    def _given(self, times: Floats, weights: Floats) -> Values:
        def value(name: str) -> Floats:
            try:
                signal = self.timeline.signal(name, self._inputs)
            except KeyError:
                return np.zeros((len(times), self.block.sizes[name], len(weights)))
            return np.asarray(signal(times).T[..., None] * weights)

        return OnDemand(value)

    def read(self, names: Names, times: Floats, states: Floats) -> list[Floats]:
        """Some signals at these states. All have time last."""
        with np.errstate(all="ignore"):
            found = self.block.signals(names, times, states.T[..., None], self._given(times, _ONE))
        return [found[name][..., 0].T for name in names]

    def affine(self, name: str, times: Floats, about: Floats, nudges: Floats) -> tuple[Floats, Floats]:
        """(M, g) with the signal M c + g at the state `about` + `nudges` c, for each time.

        A block that is not linear agrees with that at 0 and at the unit vectors.
        """
        count = nudges.shape[1]
        if self.block.is_linear:
            columns = np.broadcast_to(np.column_stack([nudges, about]), (len(times), len(about), count + 1))
            both = self.block.signals((name,), times, columns, self._given(times, np.eye(count + 1)[-1]))[
                name
            ]
            return both[..., :-1], both[..., -1]
        states = np.column_stack([about[:, None] + nudges, about])
        values = np.array([self.read((name,), times, np.tile(x[:, None], len(times)))[0] for x in states.T])
        return (values[:-1] - values[-1]).T, values[-1].T

    def coefficients(self, times: Floats) -> tuple[Floats, Floats]:
        """(A, g) with the change A x + g of a linear block."""
        columns, weights = self._units(len(times))
        both = self.block.signals((CHANGE,), times, columns, self._given(times, weights))[CHANGE]
        return both[..., :-1], both[..., -1]

    def _unit_columns(self, count: int) -> tuple[Floats, Floats]:
        """(the states, the weights of the inputs) that give the columns of A and then g, at so many times."""
        unit = np.eye(self.block.states + 1)
        return np.broadcast_to(unit[:-1], (count, *unit[:-1].shape)), unit[-1]

    def slope(self, time: float, state: Floats) -> Floats:
        """The change of one state."""
        now = np.array([time])
        return self.block.signals((CHANGE,), now, state[None, :, None], self._given(now, _ONE))[
            CHANGE
        ].ravel()

    def aimed(self, state: Floats, first: int, aim: Aim | None) -> Floats:
        """The state, with the observer's part from its entry `first` on changed so that it meets the aim."""
        if aim is None:
            return state
        nudges = np.eye(len(state))[:, first : first + len(aim.rows)]
        (M,), (g,) = self.affine(aim.signal, self.timeline.times[:1], state, nudges)
        return np.asarray(state + nudges @ np.linalg.solve(aim.rows @ M, aim.value - aim.rows @ g))

    def run(self, start: Floats, grid: Floats | None = None) -> "Course":
        """The course from `start`; only at the times of a `grid`, if the inputs are smooth between those."""
        times, coefficients, slope = self.timeline.times, self.coefficients, self.slope
        if not len(start):
            return Course(self, Solution(times, lambda at: np.zeros((0, len(at)))))
        if self.timeline.discrete:
            grid = times
            if self.block.is_linear:
                chunks = np.array_split(times[:-1], len(times) // _CHUNK + 1)
                states = recurrence(map(coefficients, chunks), start)
            else:
                states = np.array(list(_stepped(slope, times, start))).T
        elif grid is not None:
            grid = np.unique(np.clip(np.concatenate([grid, times, self.breaks]), times[0], times[-1]))
            Phi, forced = transitions(coefficients, grid, is_smooth=not self.is_opaque)
            for time, J in self.block.jumps.items():
                j = np.searchsorted(grid, time) - 1
                Phi[j], forced[j] = J @ Phi[j], J @ forced[j]
            states = recurrence([(Phi, forced)], start)
        else:
            guide, nonlinear = (coefficients, None) if self.block.is_linear else (self._about(start), slope)
            stops = self.breaks, self.block.jumps
            return Course(
                self, integrate(guide, start, times, *stops, opaque=self.is_opaque, nonlinear=nonlinear)
            )
        return Course(self, Solution(grid, lambda at: states[:, np.searchsorted(grid, at)]))

    def _about(self, start: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        """The coefficients of the block's linearisation at a state."""
        step = 1e-6 * (np.abs(start).max() or 1.0)

        def coefficients(times: Floats) -> tuple[Floats, Floats]:
            M, slope = self.affine(CHANGE, times, start, step * np.eye(len(start)))
            A = np.nan_to_num(M / step)
            g = slope - A @ start
            # What the differences round off is no forcing, and must not loosen the tolerance.
            return A, np.where(np.abs(g) < 1e-8 * np.abs(A).max() * np.abs(start).max(), 0, g)

        return coefficients


def _stepped(later: Callable[[int, Floats], Floats], steps: Floats, state: Floats) -> Iterator[Floats]:
    yield state
    for count, step in enumerate(steps[:-1].tolist(), 1):
        if count % 64 == 0:
            progress.report("Simulating", count / len(steps))
        with np.errstate(all="ignore"):
            state = later(step, state)
        if not np.isfinite(state).all():
            raise DesignError(f"The state is not finite after step {step}; end the run before.")
        yield state


class Course(NamedTuple):
    """A finished run."""

    runner: Runner
    solution: Solution

    def read(self, *names: str) -> list[Floats]:
        """Some signals at the times of the run."""
        times = self.runner.timeline.times
        return self.runner.read(names, times, self.solution.states(times))

    def measured(self, noise: Signal) -> Signal:
        """y plus the noise, as the input of another block."""
        return Derived(
            lambda at: self.runner.read(("y",), at, self.solution.states(at))[0] + noise(at),
            self.runner.breaks,
            noise.breaks,
        )
