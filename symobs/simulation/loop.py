"""A law and any plant, run together: for a controller, and for a plant that differs from the model."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symobs import progress
from symobs.analysis.hold import hold_of
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import Floats
from symobs.simulation.gain_runs import evaluator, first_state
from symobs.simulation.integration import integrate
from symobs.simulation.plants import as_true_plant, linear_plant
from symobs.simulation.response import Response
from symobs.simulation.signals import Signal, as_vector
from symobs.systems.convert import Plant
from symobs.systems.linear import CHANGE, Linear


class _Moment(NamedTuple):
    u: Floats
    y: Floats
    estimate: Floats
    change: Floats  # of the law's state


class LoopRun:
    """`v` is the input of an observed plant, or what is added to a feedback."""

    def __init__(self, law: Linear, model: Plant, times: Floats, v: Signal, noise: Signal) -> None:
        self.law, self.model, self.times = law, model, times
        self.v, self.noise = v, noise
        self._values, self._breaks = evaluator([x.formula for x in law.matrices.values()], times)
        self._model = linear_plant(model, times)
        self._plant = self._model
        self._width: float = 1  # the plant's time for one of the law's

    def response(self, plant: object, x0: object, estimate0: object, rate: float | None) -> Response:
        if plant is not None:
            self._take(plant, x0)
        n, times = self._plant.states, self.times
        x = as_vector(x0, "x0", [n])
        start = np.concatenate(
            [x, self._first_state(x, as_vector(estimate0, "estimate0", [self.model.states]))]
        )
        with np.errstate(all="ignore"):
            course = self._stepped(start) if self.law.time.discrete else self._integrated(start)
            moments = [
                self._moment(time, state) for time, state in zip(times.tolist(), course.T, strict=True)
            ]
        u, y, estimates, _ = (np.array(signal).T for signal in zip(*moments, strict=True))
        is_compared = self.law.state is not None and n == self.model.states
        return Response(
            time=times,
            states=course[:n],
            estimates=estimates if self.law.state else None,
            errors=course[:n] - estimates if is_compared else None,
            inputs=u,
            outputs=y,
            rate=rate,
        )

    def _take(self, plant: object, x0: object) -> None:
        hold = hold_of(self.model)
        span = self.times[[0, -1]] * (hold.width if hold else 1)
        self._plant = as_true_plant(
            plant, hold.plant if hold else self.model, x0, span, measures="y" in self.law.inputs
        )
        if hold and not self._plant.is_discrete:
            self._width = hold.width
        elif self._plant.is_discrete != self.law.time.discrete:
            raise ModelError(
                "plant is discrete, but the design is continuous; use design.sampled(steps)."
                if self._plant.is_discrete
                else "plant is continuous, but the design has no sampling time; make it with "
                "design.sampled(steps), or for discretize(system, steps)."
            )
        if "x" in self.law.inputs and self._plant.states != self.model.states:
            raise ModelError(
                f"plant has {self._plant.states} states, but the feedback reads {self.model.states}; join "
                f"it with an observer, by controller."
            )

    def _output(self, time: float, x: Floats, u: Floats) -> Floats:
        if self._plant.h:
            # At a sample, a continuous plant is read just after any jump.
            late = (
                4 * np.spacing(time * self._width) if self.law.time.discrete != self._plant.is_discrete else 0
            )
            return self._plant.h(time * self._width + late, x, u)
        assert self._model.h is not None
        return self._model.h(time, x, u)

    def _moment(self, time: float, state: Floats) -> _Moment:
        law, now = self.law, np.array([time])
        x, z = state[: self._plant.states], state[self._plant.states :]
        values = {name: value[0] for name, value in zip(law.matrices, self._values(now), strict=True)}
        v, noise = self.v(now)[:, 0], self.noise(now)[:, 0]
        if law.state is None:
            u = v + law.evaluated(values, {"x": x + noise})["u"]
            return _Moment(u, self._output(time, x, u), z, z)

        def answer(u: Floats) -> dict[str, Floats]:
            given = {str(law.state): z, "y": self._output(time, x, u) + noise, "u": v, "v": v}
            return law.evaluated(values, given)

        signals = answer(v)
        if law.output == "u" and not np.array_equal(
            self._output(time, x, signals["u"]) + noise, signals["y"]
        ):
            u, signals = signals["u"], answer(signals["u"])
            if np.isfinite(u).all() and not np.array_equal(u, signals["u"]):
                from scipy.optimize import root  # u reaches y at once, and y reaches u

                found = root(lambda u: answer(u)["u"] - u, u, tol=1e-13)
                if np.abs(found.fun).max() > 1e-9 * max(np.abs(u).max(), np.abs(found.x).max()):
                    raise DesignError(
                        f"At {time:.9g}, no input agrees with the output that it causes at once."
                    )
                signals = answer(found.x)
        return _Moment(signals["u"], signals["y"], signals["xhat"], signals[CHANGE])

    def _first_state(self, x: Floats, estimate0: Floats) -> Floats:
        states = np.eye(self.law.states + 1)[:, 1:]
        rest, *columns = (self._moment(self.times[0].item(), np.append(x, z)).estimate for z in states)
        return first_state((np.array(columns) - rest).T, rest, estimate0) if columns else rest

    def _slope(self, time: float, state: Floats) -> Floats:
        moment = self._moment(time, state)
        return np.concatenate([self._plant.f(time, state[: self._plant.states], moment.u), moment.change])

    def _integrated(self, start: Floats) -> Floats:
        size = np.abs(start).max() or 1.0
        nudges = 1e-6 * size * np.eye(len(start))

        def about_the_start(times: Floats) -> tuple[Floats, Floats]:
            slopes = np.array([[self._slope(time, x) for x in (start, *(start + nudges))] for time in times])
            A = np.nan_to_num((slopes[:, 1:] - slopes[:, :1]).swapaxes(1, 2) / nudges.max())
            g = slopes[:, 0] - A @ start
            # What the differences round off is no forcing, and must not loosen the tolerance.
            return A, np.where(np.abs(g) < 1e-8 * np.abs(A).max() * np.abs(start).max(), 0, g)

        breaks = [self._breaks, self._model.breaks, self._plant.breaks, self.v.breaks, self.noise.breaks]
        is_opaque = self.v.is_opaque or self._plant.is_opaque
        return integrate(about_the_start, start, self.times, breaks, opaque=is_opaque, nonlinear=self._slope)(
            self.times
        )

    def _stepped(self, start: Floats) -> Floats:
        course = [start]
        for step in self.times[:-1].tolist():
            if len(course) % 64 == 0:
                progress.report("Simulating", len(course) / len(self.times))
            x, moment = course[-1][: self._plant.states], self._moment(step, course[-1])
            later = (
                self._plant.f(step, x, moment.u) if self._plant.is_discrete else self._held(step, x, moment.u)
            )
            course.append(np.concatenate([later, moment.change]))
            if not np.isfinite(course[-1]).all():
                raise DesignError(f"The state is not finite after step {step}; end the run before.")
        return np.array(course).T

    def _held(self, step: int, x: Floats, u: Floats) -> Floats:
        """The state of a continuous plant one sample later."""
        from scipy.integrate import solve_ivp

        start, end = step * self._width, (step + 1) * self._width
        inside = self._plant.breaks[(start < self._plant.breaks) & (self._plant.breaks < end)]
        for low, high in pairwise([start, *inside, end]):
            margin = min(4 * np.spacing(max(abs(low), abs(high))), (high - low) / 2)

            def slope(
                time: float, x: Floats, low: float = low + margin, high: float = high - margin
            ) -> Floats:
                return self._plant.f(min(max(time, low), high), x, u)

            size = max(np.abs(x).max(), np.abs(slope(low, x)).max() * (high - low))
            if not size < 1e290:
                return x * np.nan
            run = solve_ivp(
                slope, (low, high), x, "DOP853", rtol=1e-11, atol=1e-13 * size or 1e-20, first_step=high - low
            )
            x = run.y[:, -1] if run.success else x * np.nan
        return x
