"""A design or a controller as it runs: its law, its code, and its loop around the real plant."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from symobs.algebra.zeros import Span
from symobs.analysis.hold import Hold, hold_of
from symobs.design.joining import command_name, control_law
from symobs.design.nonlinear_laws import first_state, nonlinear_law
from symobs.design.solution import SAMPLED, Solution
from symobs.display import brief, counted
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.output.code import Target, write_law
from symobs.output.python_control import control_system
from symobs.proof.certificate import Certificate
from symobs.proof.coded import as_dtype
from symobs.proof.controller_claims import certify_loop
from symobs.reading.poles import Poles
from symobs.systems.convert import ControlSystem, as_model
from symobs.systems.linear import Linear
from symobs.systems.model import linear_of
from symobs.systems.reduction.finite_part import ordinary
from symobs.systems.resets import resets_over

_HELD_DIGITS = 30


@dataclass(frozen=True)
class Deployment:
    """An observer, a feedback or both. With `feedforward`, the law has the input v, which is added to u.

    A `nonlinear` one runs in the coordinates of the model that its plant is the linearisation of.
    """

    observer: Solution | None
    feedback: Solution | None
    feedforward: bool = False
    nonlinear: bool = False

    @property
    def _parts(self) -> list[Solution]:
        return [part for part in (self.observer, self.feedback) if part]

    @property
    def span(self) -> Span:
        starts, ends = zip(*(part.span for part in self._parts), strict=True)
        return max(starts), min(ends)

    @property
    def hold(self) -> Hold | None:
        return hold_of(self._parts[0].system)

    @property
    def is_sampled(self) -> bool:
        """Whether it was made for a continuous plant, which is then the one that counts."""
        return self.hold is not None and any(part.inner.method == SAMPLED for part in self._parts)

    @property
    def poles(self) -> Poles:
        """The feedback's, the observer's, and a 0 for each input that waits."""
        waiting = self.feedback.delay * self.feedback.result.gain.rows if self.feedback else 0
        return (*(pole for part in self._parts[::-1] for pole in part.result.poles), *[sp.S.Zero] * waiting)

    def law(self, *, is_limited: bool = False) -> Linear:
        """With its sampling time and its interval among its notes, if it has them."""
        law = self._parts[0].law
        if self.feedback and (self.observer or self.feedforward or self.feedback.delay or is_limited):
            law = control_law(
                self.feedback, self.observer, self.span, feedforward=self.feedforward, is_limited=is_limited
            )
        if self.nonlinear:
            law = nonlinear_law(law, self._parts[0], self.feedback.delay if self.feedback else 0)
        notes = [*law.notes, *([self.hold.remark] if self.hold else [])]
        if self.span[1].is_finite:
            notes.append(f"It is designed only for {law.time.clock} from {self.span[0]} to {self.span[1]}.")
        return replace(law, notes=tuple(notes))

    def write(self, path: Path, angle: object, dtype: object, limits: object) -> None:
        law = self.law(is_limited=limits is not None)
        if self.feedback and (delay := self.feedback.delay):
            command = command_name(self.feedback)
            early = f"{'u_star' if self.nonlinear else 0} before step {delay}"
            note = f"{command} is decided at step k. Apply it at step k + {delay}, and {early}."
            law = replace(law, outputs=(command,), notes=(*law.notes, note))
        steps = int(self.span[1]) if law.time.discrete and self.span[1].is_finite else None
        bounds = None if limits is None else self._bounds(limits)
        first = first_state(law, self._parts[0].system).tolist() if self.nonlinear else []
        write_law(path, law, Target(angle, as_dtype(dtype), bounds, steps, first))

    def _bounds(self, limits: object) -> Floats:
        """A row (low, high) for each input."""
        if self.feedback is None:
            raise ModelError("limits are for u, which an observer only reads; give it the u that is applied.")
        count = self.feedback.result.gain.rows
        try:
            low, high = (np.broadcast_to(np.array(x, dtype=float), count) for x in limits)  # type: ignore[attr-defined]
            if (low < high).all():
                return np.column_stack([low, high])
        except (TypeError, ValueError):
            pass
        raise ModelError(
            cause=f"limits is {brief(repr(limits))}",
            remedy=f"give (low, high) with low below high, each one number or {count} of them",
        )

    def to_control(self, name: str | None, dt: float | None, estimates: bool = False) -> ControlSystem:
        law = replace(self.law(), names=self._parts[0].system.names)
        return control_system(law, name, self.hold.width if self.hold and dt is None else dt, estimates)

    def certify_whole(self, other: object, poles: Poles | None, *terms: Any, **options: Any) -> Certificate:
        """Of the loop around the real plant, or around an `other`."""
        plant, equation = self._parts[0].plant, "the plant under the controller"
        if other is not None:
            plant = self._fitting(linear_of(as_model(other)))
        elif self.hold and self.is_sampled and plant.states == self.hold.plant.states:
            plant = self.hold.unrounded.system
        if self.hold and (other is None or not linear_of(as_model(other)).time.discrete):
            equation = "the continuous plant under the sampled controller"
        law = self.law()
        for part in self._parts if not law.time.discrete else ():  # a gain may have a longer period
            law = replace(law, time=law.time.join(part.loop.time))
        return certify_loop(plant, law, poles, equation, self.span, *terms, **options)

    def _fitting(self, plant: Linear) -> Linear:
        """Another plant, with its input held if the controller is sampled."""
        own = self._parts[0].plant
        if any(plant.sizes[name] != own.sizes[name] for name in "uy"):
            raise ModelError(
                f"plant has {counted(plant.sizes['u'], 'input')} and {counted(plant.sizes['y'], 'output')}, "
                f"where the model has {own.sizes['u']} and {own.sizes['y']}; give it the same."
            )
        if self.hold is None or plant.time.discrete:
            return plant
        plant = ordinary(plant).plant
        time = plant.time.join(self.hold.plant.time) if plant.time.varies else self.hold.plant.time
        if time.period is None or self.span[1].is_finite:
            raise ModelError(
                "plant shares no period with the samples; hold it with discretize, and give that."
            )
        steps = int(self.hold.steps * time.period / self.hold.period)
        hold = Hold(plant.changed(time=time, resets=resets_over(plant, time.period)), steps, "certify")
        return linear_of(hold.system(_HELD_DIGITS, {}, ())) if plant.parameters else hold.unrounded.system
