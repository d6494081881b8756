"""What a run reads of a design or a plant, and of the times and signals that it is given."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.balls import approximate
from symobs.algebra.constants import substituted
from symobs.algebra.zeros import FUTURE
from symobs.analysis.hold import hold_of
from symobs.design.adaptive_observer import AdaptiveObserver
from symobs.design.controllers import Controller
from symobs.design.deployment import Deployment
from symobs.design.design import Design, solution_of
from symobs.design.designed import parameters_of, span_of
from symobs.design.nonlinear_laws import first_state, nonlinear_of, required_model
from symobs.design.solution import Solution
from symobs.display import suggestion, without_values
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.clock import in_t
from symobs.reading.matrices import exact, is_sequence
from symobs.simulation.blocks import Block, Equations
from symobs.simulation.plants import is_system
from symobs.simulation.response import Response
from symobs.simulation.runner import Aim, Runner
from symobs.simulation.signals import (
    Derived,
    Samples,
    Signal,
    as_signal,
    as_times,
    as_vector,
    at_full_width,
    by_signal_names,
)
from symobs.simulation.timeline import Timeline, base_and_order
from symobs.systems.connect import with_one_state
from symobs.systems.convert import as_model
from symobs.systems.linear import Linear
from symobs.systems.model import Model, linear_of, step_widths
from symobs.systems.nonlinear import Function
from symobs.systems.varying import Varying

_DEVIATIONS = (
    "The design is linear in the deviations from its trajectory, and takes every signal for one. Pass "
    "nonlinear=True for the model's own coordinates."
)


class Setting:
    """`design` is None for a plant alone, and `model` is its `system` in plain symbols.

    The `other` plant, which runs in place of the model, may have signals of its own. `nonlinear` is the
    model of a run in its own coordinates.
    """

    def __init__(
        self,
        design: object,
        time: object,
        signals: object,
        other: Model | None = None,
        nonlinear: bool = False,
    ) -> None:
        if not (isinstance(design, Design | Controller | AdaptiveObserver) or is_system(design)):
            raise ModelError(
                f"Expected a design or a system but got {type(design).__name__}; pass a plant, or the result "
                "of observer, state_feedback, controller or adaptive_observer."
            )
        self.design = design if isinstance(design, Design | Controller | AdaptiveObserver) else None
        self.system: Model = self.design.system if self.design else as_model(design)
        self.model = linear_of(self.system)
        self.nonlinear = required_model(self.system) if nonlinear else None
        parts = [design.observer, design.feedback] if isinstance(design, Controller) else [design]
        self._parts = [part for part in parts if isinstance(part, Design)]
        self.reads_state = isinstance(design, Design) and design.goal == "state_feedback"
        self.is_loop = self.reads_state or isinstance(design, Controller)
        self.observer = None if self.reads_state else getattr(self.design, "observer", self.design)
        self.has_theta = not self._parts
        given = by_signal_names(signals, self.system.time.name)
        self._require_values(given, other)
        self._times = as_times(time, discrete=self.model.time.discrete)
        measured = {name: self._measured(name, value) for name, value in given.items()}
        self.timeline = Timeline(self._times, span_of(self.design) if self.design else FUTURE, measured)
        self._require_span()
        if (
            not nonlinear
            and (own := nonlinear_of(self.system))
            and any(x != 0 for x in own.path.formula or ())
        ):
            self.timeline.note(_DEVIATIONS)

    def _require_values(self, given: dict[str, object], other: Model | None) -> None:
        models = [self.system, *filter(None, [other])]
        signals = {name for model in models for name in linear_of(model).signals}
        regressors = [F for model in models if (F := getattr(model, "F", None)) is not None]
        signals |= {call.name for F in regressors for call in F.atoms(AppliedUndef)}
        signals |= set(self.law.signals if self._parts else ())
        names = {name for model in models for name in model.parameters}
        for own in filter(None, map(nonlinear_of, models) if self.nonlinear else ()):
            names |= {x.name for x in own.unknowns}
            signals |= {x.name for x in own.unknowns if x.args}
        if constants := sorted((names | set(parameters_of(self.design) if self.design else ())) - signals):
            raise ModelError(
                f"A run needs numbers, but {without_values(constants)}; use subs({constants[0]}=...) "
                "or a [parameters] table."
            )
        for name in given.keys() - signals:
            if base_and_order(name, self.model.time.discrete)[0] not in signals:
                remedy = suggestion(name, sorted(signals)) if signals else "; leave signals out."
                raise ModelError(f"{name} is not a signal of this plant{remedy}")
        if missing := sorted(name for name in {*signals, *given} if given.get(name) is None):
            raise ModelError(
                f"The signal {missing[0]}({self.system.time}) has no values; give them as in "
                f"signals={{'{missing[0]}': ...}}, or use subs({missing[0]}=...)."
            )

    def _require_span(self) -> None:
        self.model.time.require(self._times)
        start, end = (approximate(bound).real if bound.is_finite else np.inf for bound in self.timeline.span)
        is_constant = all(part.exact for part in self._parts) and not self.model.time.varies
        is_timeless = self.design is None or is_constant or (end == np.inf and self.model.period is not None)
        if not is_timeless and (self._times[0] < start or self._times[-1] > end):
            raise ModelError(
                f"time runs from {self._times[0]:g} to {self._times[-1]:g}, but the design holds from "
                f"{start:g} to {end:g}; stay within that, or design with another interval=."
            )

    def signal(self, value: object, name: str, channels: int, interpolation: str) -> Signal:
        return as_signal(in_t(value, self.system.time.name), name, channels, self._times, interpolation)

    def _measured(self, name: str, value: object) -> Signal:
        """An encoder starts afresh at each turn, which is no jump to a plant that repeats with the angle."""
        signal, angle = self.signal(value, name, 1, "spline"), sp.Function(name)(self.model.time.clock)
        turned = {x: x for x in self.model.formulas.atoms(sp.Derivative)} | {angle: angle + 2 * sp.pi}
        is_angle = (
            name in self.model.signals and substituted(self.model.formulas, turned) == self.model.formulas
        )
        if is_angle and isinstance(signal, Samples):
            return Samples(name, self._times, np.unwrap(signal(self._times)), "spline")
        return signal

    def _nominal(self, function: Function) -> Signal:
        column, hold = Varying.of(function.formula), hold_of(self.system)
        start, width = (float(hold.start), hold.width) if hold else (0, 1)
        return Derived(lambda at: self.timeline.at(column, start + width * at)[..., 0].T)

    def on_trajectory(self, state: object) -> object:
        """A first state that the user gives, or else that of the trajectory in a nonlinear run."""
        return (
            self._nominal(self.nonlinear.path)(self._times[:1])[:, 0]
            if self.nonlinear and state is None
            else state
        )

    @property
    def rest(self) -> Floats | float:
        """The state from which the law starts, but for its estimate."""
        return first_state(self._law, self.system, self._times[0]) if self.nonlinear else 0.0

    def inputs(self, value: object, interpolation: str) -> Signal:
        if self.nonlinear and value is None and not self.is_loop and self.nonlinear.drive.size:
            return self._nominal(self.nonlinear.drive)
        value = at_full_width(step_widths(self.system, "B"), value, self._times)
        return self.signal(value, "inputs", self.model.sizes["u"], interpolation)

    @cached_property
    def _law(self) -> Linear:
        parts = {part.goal: solution_of(part) for part in self._parts}
        return Deployment(
            parts.get("observer"), parts.get("state_feedback"), True, bool(self.nonlinear)
        ).law()

    @cached_property
    def law(self) -> Linear:
        """An observer from u and y to xhat, or else a law from v, and x or y, to u."""
        return with_one_state(self._law)

    @cached_property
    def running_observer(self) -> Equations:
        """The observer by itself, also that of a controller."""
        return Equations(
            Deployment(self._observing, None, nonlinear=bool(self.nonlinear)).law(), self.timeline
        )

    @property
    def _observing(self) -> Solution:
        return solution_of(self._parts[0])

    @property
    def unknown_columns(self) -> Varying | None:
        """The columns by which the observer's unknown inputs enter the plant."""
        return self._observing.unknown if isinstance(self.observer, Design) else None

    @property
    def _estimated(self) -> list[int]:
        return list(
            self._observing.estimated if isinstance(self.observer, Design) else range(self.model.states)
        )

    def padded(self, state: Any) -> object:
        """A first state with zeros for those that other steps have, if their number changes."""
        sizes = step_widths(self.system, "A")
        if not (sizes and is_sequence(state) and limits.count(state) == sizes[self._times[0] % len(sizes)]):
            return state
        return [*np.ravel(state), *[0] * (max(sizes) - len(state))]

    def first_estimate(self, value: object) -> Floats:
        return as_vector(self.padded(self.on_trajectory(value)), "estimate0", [self.model.states])

    def aim(self, law: Linear, estimate: Floats) -> Aim:
        """What makes the first estimate of a law as near to this one as y and any constraints allow."""
        time, unit, found = self._times[:1], np.eye(self._observing.law.states), self._observing
        if law.tracks and found.descriptor is found.lifts[-1]:  # it keeps W x, as the plant would
            W = self.timeline.at(law.tracks, time)[0, :, : len(estimate)]
            return Aim("zhat" if "zhat" in law.equations else "z", unit, W @ estimate)
        (M,), _ = Runner(self.running_observer, {}, self.timeline).affine("xhat", time, 0 * unit[0], unit)
        return Aim("xhat", np.linalg.pinv(M), np.linalg.pinv(M) @ estimate[self._estimated])

    def estimates(
        self, observer: Block, inputs: Mapping[str, Signal], estimate0: object, grid: Floats | None
    ) -> Floats:
        """The run of the observer. A block that has further states holds the model's prediction in them."""
        grid = grid if observer.is_linear else None
        runner, law = Runner(observer, inputs, self.timeline), self._observing.law
        first = self.first_estimate(estimate0)
        start = np.append(np.zeros(law.states), first[: observer.states - law.states])
        return self.widened(*runner.run(runner.aimed(start, 0, self.aim(law, first)), grid).read("xhat"))

    def errors(self, x0: Floats, estimate0: object, noise: Signal) -> Floats:
        """On the model they obey the observer with -noise for y, and keep their digits beside a large x."""
        inputs = {"y": Derived(lambda at: -noise(at), noise.breaks)} if len(noise.breaks) else {}
        return self.estimates(self.running_observer, inputs, x0 - self.first_estimate(estimate0), None)

    @property
    def can_skip(self) -> bool:
        """Whether the model can stand in for a missing output."""
        if not self._parts or self.unknown_columns or len(self._estimated) < self.model.states:
            return False
        return not self.running_observer.passes("y", "xhat") or (self.timeline.discrete and not self.model.E)

    def widened(self, xhat: Floats) -> Floats:
        """The estimates with a row for each state, of NaN for one that the observer lacks."""
        estimates = np.full((self.model.states, xhat.shape[1]), np.nan)
        estimates[self._estimated] = xhat
        return estimates

    def completed(self, response: Response) -> Response:
        """The response with its errors, the designed rate, and the notes of the run."""
        x, xhat, errors = response.states, response.estimates, response.errors
        if x is not None and errors is not None:
            xhat = x - errors
        elif x is not None and xhat is not None and x.shape == xhat.shape:
            errors = x - xhat
        poles = [pole for part in self._parts for pole in part.poles]
        if self.model.time.discrete:
            poles = [sp.log(pole) / (self.model.period or 1) for pole in poles if pole != 0]
        lacking = (f"x_{j + 1}" for j in range(self.model.states) if j not in self._estimated)
        return replace(
            response,
            names=self.model.names,
            signals={name: x(self._times)[0] for name, x in self.timeline.signals.items()},
            estimates=xhat,
            errors=errors,
            rate=max((approximate(exact(pole)).real for pole in poles), default=None),
            unidentified=(*response.unidentified, *lacking),
            notes=(*response.notes, *self.timeline.notes),
        )
