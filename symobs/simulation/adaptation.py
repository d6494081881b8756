"""Run an adaptive observer on its signals s = (u, y)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from symobs import progress
from symobs.design.adaptive_observer import AdaptiveObserver, adaptive_parts
from symobs.errors import DesignError
from symobs.numerics.doubles import Floats
from symobs.numerics.estimators import FilteredDrem, Memory, probe_times, scales
from symobs.numerics.products import running_products
from symobs.simulation.integration import transitions
from symobs.simulation.response import Response
from symobs.simulation.signals import Signal, applied, as_vector
from symobs.simulation.timeline import Timeline
from symobs.systems.varying import Varying

_UNCONVERGED = 1e-4
_FORGOTTEN = 1e-7  # of a mode's first size; what the estimator corrects after that says nothing of the start


@dataclass(frozen=True)
class _Course:
    """eta at each sample, and what the estimator learnt about its regression."""

    eta: Floats
    units: Floats
    excitation_time: float | None = None
    weak: Floats | None = None  # directions, in units, that were never excited
    remaining: float = 0.0  # the relative error that the regression still shows at the end
    steps: tuple[Floats, Floats, Floats] | None = (
        None  # Phi and the forced part into each sample, and psi there
    )


def _regression(
    course: _Course, places: Floats, first: Floats, readout: Floats, offset: Floats
) -> tuple[Floats, Floats]:
    """(the regressor, the estimates of the first state) at some places of the grid.

    Each correction of eta is carried back to the `first` eta. The state is `readout` times that + `offset`.
    """
    assert course.steps is not None
    (Phi, forced, psi), size, units = course.steps, len(course.units), course.units
    before = np.column_stack([first, course.eta[:, :-1]])
    corrections = (course.eta.T - applied(Phi, before) - forced)[:, :size] * units
    with np.errstate(all="ignore"):
        total = running_products(Phi[:, :size, :size])
        scaled, regressor = total * units[:, None] / units, psi @ total
    is_usable = np.isfinite(scaled).all(axis=(1, 2))
    values = np.linalg.svd(scaled[is_usable], compute_uv=False)
    is_usable[is_usable] = values[:, -1] > _FORGOTTEN * np.maximum(1, _FORGOTTEN * values[:, 0])
    changes = np.zeros_like(corrections)
    changes[is_usable] = np.linalg.solve(scaled[is_usable], corrections[is_usable, :, None])[..., 0] / units
    estimates = (first[:size] + np.cumsum(changes, axis=0))[places] @ readout.T + offset
    return np.moveaxis(regressor[places], 0, -1), estimates.T


class Adaptation:
    """The estimator of an adaptive observer on the signals u and y."""

    def __init__(self, observer: AdaptiveObserver, timeline: Timeline, u: Signal, y: Signal) -> None:
        self.system, self.timeline, self.times, self._u, self._y = (
            observer.system,
            timeline,
            timeline.times,
            u,
            y,
        )
        self.result, self.tuning = adaptive_parts(observer)
        self._law = {name: Varying.of(self.result.law[name]) for name in "A B R psi X X_s V".split()}
        self.V, self.size = timeline.at(self._law["V"], self.times[:1])[0], self._law["psi"].columns
        self.q = 0 if self.system.F is None else self.system.F.cols

    def _at(self, names: str, times: Floats) -> list[Floats]:
        """Some matrices of the law, and then s."""
        s = np.vstack([self._u(times), self._y(times)])
        named = {name: s[place] for name, place in self.result.signals.items()}
        return [*(self.timeline.at(self._law[name], times, named) for name in names.split()), s]

    def fine_grid(self) -> Floats:
        """The times, with more between them where they are too sparse to learn from."""
        span = self.times[-1] - self.times[0]
        widest = span / 400
        probes = self.times[0] + span * np.arange(1, 43) / 43
        modes = np.linalg.eigvals(self._at("A", probes)[0])
        lasting = np.abs(modes[modes.real * widest > -3]).max(initial=1 / span)  # stiff modes need no samples
        widest = np.clip(0.1 / max(lasting, 2 * self.tuning.forgetting), span / 5000, widest)
        counts = np.ceil(np.diff(self.times) / widest - 1e-9).astype(int)
        return np.interp(np.arange(counts.sum() + 1), np.concatenate([[0], np.cumsum(counts)]), self.times)

    def response(self, grid: Floats, estimate0: object, breaks: Floats) -> Response:
        """The regression is sampled on the `grid`, which holds the times. `estimate0` is of x, or of x_a."""
        n, size, q = self.system.states, self.size, self.q
        start = as_vector(estimate0, "estimate0", [n, size - q])
        eta = self.V @ start if len(start) == n else np.append(start, np.zeros(len(self.V) - len(start)))
        first, course, places = eta.copy(), self._course(grid, eta, breaks), np.searchsorted(grid, self.times)
        eta, (X, X_s, s) = course.eta[:, places], self._at("X X_s", self.times)
        values = np.vstack([(applied(X, eta) + applied(X_s, s)).T, eta[size - q : size]])

        hidden = set(self.result.hidden)
        if course.weak is not None:
            rows = np.vstack([X[-1][:, :size], np.eye(size)[size - q :]]) / course.units
            touched = np.linalg.norm(rows @ course.weak.T, axis=1) > 1e-6 * np.linalg.norm(rows, axis=1)
            hidden |= set(np.flatnonzero(touched).tolist()) - set(self.result.fading)
        names = tuple(f"x_{j + 1}" if j < n else f"theta_{j - n + 1}" for j in sorted(hidden))
        values[sorted(hidden)] = np.nan
        offset = X_s[0] @ s[:, 0]  # the start of a filter, and of an error that only fades, is never learnt
        offset[[j for j in range(n) if j in (*hidden, *self.result.fading) or X[0, j, size:].any()]] = np.nan
        return Response(
            time=self.times,
            estimates=values[:n],
            parameter_estimates=values[n:],
            excitation_time=course.excitation_time,
            unidentified=names,
            notes=self._notes(course, names),
            _regression=partial(_regression, course, places, first, X[0, :, :size], offset)
            if course.steps
            else None,
        )

    def _notes(self, course: _Course, unidentified: tuple[str, ...]) -> tuple[str, ...]:
        notes, seen = [], self.result.seen
        if course.weak is not None:
            remedy = "run for longer, lower forgetting" if self.tuning.forgetting else "run for longer"
            notes.append(f"The regressor never became exciting; {remedy}, or add an output.")
        elif seen != 0:
            part = "" if seen in (None, self.size) else " in all that can be identified"
            notes.append(f"The regressor became exciting{part} at t = {course.excitation_time:.6g}.")
        if course.remaining > _UNCONVERGED:
            notes.append(
                f"The estimator has not converged: the regression still shows a relative error of "
                f"{course.remaining:.1e}. Raise gain=, or use the default estimator."
            )
        if unidentified:
            notes.append(f"{', '.join(unidentified)} cannot be identified; the estimates are NaN.")
        return tuple(notes)

    def _steps(self, grid: Floats, breaks: Floats) -> tuple[Floats, Floats]:
        """The transitions into each time of the grid, of which the first does nothing."""

        def dynamics(times: Floats) -> tuple[Floats, Floats]:
            A, B, s = self._at("A B", times)
            return A, applied(B, s)

        finer = np.union1d(grid, breaks)
        Phi, forced = transitions(dynamics, finer)
        ends = np.isin(finer[1:], grid)
        for j in np.flatnonzero(~ends):  # join the steps on either side of a switch
            Phi[j + 1], forced[j + 1] = Phi[j + 1] @ Phi[j], Phi[j + 1] @ forced[j] + forced[j + 1]
        order = len(self.V)
        return np.concatenate([np.eye(order)[None], Phi[ends]]), np.vstack([np.zeros(order), forced[ends]])

    def _course(self, grid: Floats, eta: Floats, breaks: Floats) -> _Course:
        size, history = self.size, np.empty((len(grid), len(eta)))
        if not len(eta):
            return _Course(history.T, eta, float(grid[0]))
        A, psi, _ = self._at("A psi", probe_times(self.times[0], self.times[-1]))
        rate, units = scales(A, psi, np.ptp(self.times))
        Phi, forced = self._steps(grid, breaks)
        R, psi, s = self._at("R psi", grid)
        steps, used = (Phi, forced, psi), np.abs(psi).max(axis=(0, 2), initial=0) > 0
        Y, psi = applied(R, s)[:, used], psi[:, used]
        scaled_Phi, scaled_psi = Phi[:, :size, :size] * units[:, None] / units, psi / units
        seen = size if self.result.seen is None else self.result.seen
        memory = Memory(size, int(used.sum()), seen, self.tuning)
        poles, gradient_gain = self.tuning.filter_poles(size), self.tuning.gradient_gain(rate)
        published = None if poles is None else FilteredDrem(poles, self.tuning.gain, units)
        excited = None
        with np.errstate(all="ignore"):
            for j, width in enumerate(np.diff(grid, prepend=grid[0]).tolist()):
                eta = Phi[j] @ eta + forced[j]
                history[j] = eta
                if not used.any():
                    continue
                sample = width, scaled_Phi[j], scaled_psi[j], Y[j] - psi[j] @ eta[:size]
                memory.absorb(*sample)
                if published:
                    correction = published.correction(*sample)
                elif gradient_gain:
                    correction = memory.gradient_step(gradient_gain * width)
                else:
                    correction = memory.solution() if j else np.zeros(size)
                memory.corrected(correction)
                eta[:size] += correction / units
                history[j] = eta
                excited = float(grid[j]) if excited is None and memory.is_exciting else excited
                if j % 4096 == 0:
                    progress.report("Observer: estimating", j / len(grid))
        if not np.isfinite(history).all():
            time = grid[np.argmin(np.isfinite(history).all(axis=1))]
            raise DesignError(
                f"The estimate grows past the range of doubles at t = {time:.9g}; end the run before."
            )
        if not used.any():
            return _Course(history.T, units, weak=np.eye(size) if seen else None, steps=steps)
        typical = np.abs(history[len(grid) // 2 :, :size] * units).max() + 1e-9 * np.abs(Y).max() + 1e-300
        return _Course(
            eta=history.T,
            units=units,
            excitation_time=excited,
            weak=None if memory.is_exciting else memory.weak_directions(),
            remaining=float(np.abs(memory.solution()).max() / typical),
            steps=steps,
        )
