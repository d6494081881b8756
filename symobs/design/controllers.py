"""`controller`: an observer and a state feedback as one system from y to u.

In the coordinates x and e = T x - z the loop is block triangular, [A - B K, B K M; 0, F]. So it has the poles
of both designs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from symobs.algebra.zeros import Span
from symobs.analysis.hold import hold_of
from symobs.design.design import Design, presentation_of, solution_of
from symobs.design.designed import Designed, parameters_of, span_of
from symobs.design.joining import controlled_loop, joined_law
from symobs.design.presentation import poles_text
from symobs.design.sampling import timed_law
from symobs.design.solution import SAMPLED, Solution
from symobs.errors import ModelError
from symobs.output import code, files
from symobs.output.python_control import control_system
from symobs.precision import entry_point, entry_points
from symobs.proof.certificate import Certificate
from symobs.proof.controller_claims import certify_held, joined_certificate
from symobs.reading.matrices import Substitution
from symobs.report import Report, heading, sentence
from symobs.systems.convert import ControlSystem, linear_of, system_of
from symobs.systems.linear import Linear


@entry_point
def controller(
    observer_design: Design, feedback_design: Design, *, feedforward: bool = False
) -> "Controller":
    """An observer and a state feedback for one plant, joined by u = -K xhat.

    Args:
        observer_design: A result of `observer` or `kalman`, of full or reduced order.
        feedback_design: A result of `state_feedback` or `lqr`.
        feedforward: Give exported code a second input v, with u = v - K xhat.

    Returns:
        A `Controller`.

    Raises:
        ModelError: If the designs are not an observer and a feedback for one plant.
        DesignError: If u cannot be solved for, as it reaches its own estimate at once; or if K needs what
            the observer does not give.

    Example:
        >>> plant = so.System("[0 1; 2 0]", "[0; 1]", "[1 0]")
        >>> so.controller(so.observer(plant, [-3, -4]), so.state_feedback(plant, [-1, -2])).poles
        (-1, -2, -3, -4)
    """
    for design, goal, place in (
        (observer_design, "observer", "first"),
        (feedback_design, "state_feedback", "second"),
    ):
        if not isinstance(design, Design) or design.goal != goal:
            raise ModelError(f"The {place} argument of controller is the result of {goal}; pass that.")
    plants = [solution_of(design).plant for design in (observer_design, feedback_design)]
    first, second = (hold_of(design.system) for design in (observer_design, feedback_design))
    if first and second and (first.steps, first.period) == (second.steps, second.period):
        plants = [first.plant, second.plant]  # their decimals may differ in number
    if len({(plant.E, plant.A, plant.B) for plant in plants}) > 1 or plants[0].resets != plants[1].resets:
        raise ModelError(
            "The two designs have different A or B; make both for one plant that has A, B and C."
        )
    joined = Controller(observer_design, feedback_design, bool(feedforward))
    controller_law(joined, feedforward=False)  # refuses a u that cannot be solved for
    return joined


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Controller(Designed):
    """Output feedback from an observer and a state feedback. `simulate` runs it.

    Attributes:
        observer: The observer's `Design`.
        feedback: The state feedback's `Design`.
        feedforward: Whether exported code has the input v of u = v - K xhat.

    Example:
        >>> plant = so.System("[0 1; 2 0]", "[0; 1]", "[1 0]")
        >>> both = so.controller(so.observer(plant, [-3], reduced=True), so.state_feedback(plant, [-1, -2]))
        >>> both.closed_loop.states
        3
    """

    observer: Design
    feedback: Design
    feedforward: bool = False

    @property
    def system(self) -> Any:
        """The plant."""
        return self.observer.system

    @property
    def poles(self) -> tuple[sp.Expr, ...]:
        """The poles of the feedback, and then those of the observer."""
        return self.feedback.poles + self.observer.poles

    @property
    def _solutions(self) -> tuple[Solution, Solution]:
        return solution_of(self.observer), solution_of(self.feedback)

    @property
    def _parameters(self) -> list[str]:
        return sorted({*parameters_of(self.observer), *parameters_of(self.feedback)})

    @property
    def _span(self) -> Span:  # type: ignore[override]
        starts, ends = zip(span_of(self.observer), span_of(self.feedback), strict=True)
        return max(starts), min(ends)

    @cached_property
    def closed_loop(self) -> Any:
        """The plant under u = v - K xhat, from v to y. Its state is x, and then the observer's error."""
        return system_of(controlled_loop(*self._solutions), self.system, solution_of(self.observer).symbols)

    def subs(self, values: Mapping[object, object] | None = None, /, **named: object) -> "Controller":
        """The controller with values in place of parameters.

        Args:
            values: A mapping from parameters, or their names, to values.
            **named: Values by name.

        Returns:
            A new `Controller`.

        Raises:
            ModelError: If a name is no parameter.
            DesignError: If a value breaks a condition of either design.

        Example:
            >>> plant = so.System("1", "1", "1")
            >>> so.controller(so.observer(plant, "-a"), so.state_feedback(plant, -1)).subs(a=3).poles
            (-1, -3)
        """
        given = Substitution(
            values, named, self._parameters, set(self._parameters) - set(self.system.parameters)
        )
        observer, feedback = (
            design.subs({name: x for name, x in given.values.items() if name in parameters_of(design)})
            for design in (self.observer, self.feedback)
        )
        return controller(observer, feedback, feedforward=self.feedforward)

    def sampled(self, steps: int) -> "Controller":
        """The controller of both designs' `sampled` forms.

        Args:
            steps: The number of samples in a period.

        Returns:
            A discrete `Controller`, whose certificate is about the continuous plant with its input held.

        Raises:
            ModelError: If the plant is discrete, has no period, or has parameters.
            DesignError: If the samples are too few to keep the poles.

        Example:
            >>> plant = so.System("1", "1", "1", period=1)
            >>> so.controller(so.observer(plant, -2), so.state_feedback(plant, -1)).sampled(10).poles
            (exp(-1), exp(-2))
        """
        return controller(
            self.observer.sampled(steps), self.feedback.sampled(steps), feedforward=self.feedforward
        )

    def certify(self, digits: int = 30, rtol: object = None) -> Certificate:
        """Prove or refute that the loop has the poles of both designs.

        Args:
            digits: The digits to which each multiplier is enclosed.
            rtol: The relative distance to its target that a multiplier may have. By default each design's
                own: 1e-9, or the `tol` that it was rounded to.

        Returns:
            A `Certificate`.

        Raises:
            LimitError: If the proof needs more than a stated limit.

        Example:
            >>> plant = so.System("cos(t)", "1", "1")
            >>> so.controller(so.observer(plant, -2), so.state_feedback(plant, -1)).certify().stable
            True
        """
        hold = hold_of(self.system)
        if hold and SAMPLED in (self.observer.method, self.feedback.method):
            return certify_held(
                controller_law(self, feedforward=False),
                self.poles,
                hold.unrounded,
                digits,
                1e-9 if rtol is None else rtol,
            )
        loop, n = linear_of(self.closed_loop), self.system.states
        coupling = None if loop.period else loop.A[:n, n:]
        feedback, observer = (
            design.certify(digits) if rtol is None else design.certify(digits, rtol)
            for design in (self.feedback, self.observer)
        )
        return joined_certificate(feedback, observer, coupling, self._span)

    def export(self, path: object) -> None:
        """Write the controller as source code, with the functions update and output, and in discrete C step.

        Args:
            path: A file name that ends in .py, .c or .m. Each design writes its own derivation.

        Raises:
            ModelError: If the file cannot be written.

        Example:
            >>> import tempfile
            >>> plant = so.System("1", "1", "1")
            >>> both = so.controller(so.observer(plant, -2), so.state_feedback(plant, -1))
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     both.export(f"{folder}/law.c")
        """
        target = files.checked_path(path, code.SOURCES)
        law = controller_law(self, feedforward=self.feedforward)
        files.write_text(target, code.SOURCES[target.suffix.lower()](law, target.stem))

    def to_control(self, *, name: str | None = None, dt: float | None = None) -> ControlSystem:
        """The controller as a system of python-control, from y[j], and perhaps v[j], to u[j].

        Args:
            name: The system's name.
            dt: The sampling time of a discrete controller. A sampled one knows its own.

        Returns:
            A `StateSpace` if everything is constant, and otherwise a `NonlinearIOSystem`.

        Raises:
            ModelError: If a parameter has no value.

        Example:
            >>> plant = so.System("1", "1", "1")
            >>> so.controller(so.observer(plant, -2), so.state_feedback(plant, -1)).to_control().A
            array([[-4.]])
        """
        hold = hold_of(self.system)
        law = controller_law(self, feedforward=self.feedforward)
        return control_system(law, name, hold.width if hold and dt is None else dt)

    def _report(self) -> Report:
        law = controller_law(self, feedforward=self.feedforward)
        title = heading(f"Controller with {law.states} states", 1)._replace(text="")
        equations = sentence(f"Controller with {law.states} states: {', '.join(law.text())}", law.matrices)
        return Report([title, equations, sentence(f"Poles: {poles_text(self.poles)}")])

    def __repr__(self) -> str:
        return "\n\n".join([self._report().text(), repr(self.feedback), repr(self.observer)])

    def _repr_markdown_(self) -> str:
        parts = (presentation_of(design).notebook() for design in (self.feedback, self.observer))
        return "\n\n".join(report.markdown() for report in (self._report(), *parts))


def controller_law(joined: Controller, *, feedforward: bool) -> Linear:
    """The law from y, and perhaps v, to u."""
    law = joined_law(solution_of(joined.observer), solution_of(joined.feedback), span_of(joined), feedforward)
    return timed_law(law, joined.system, span_of(joined))
