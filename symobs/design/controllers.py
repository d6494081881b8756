"""`controller`: an observer and a state feedback as one system from y to u.

In the coordinates x and e = T x - z the loop is block triangular, [A - B K, B K M; 0, F]. So it has the poles
of both designs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import sympy as sp

from symobs.algebra.zeros import Span
from symobs.analysis.hold import hold_of
from symobs.design.deployment import Deployment
from symobs.design.design import Design, presentation_of, solution_of
from symobs.design.designed import Designed, parameters_of
from symobs.design.joining import controlled_loop
from symobs.design.margins import Margins, margins_of
from symobs.design.presentation import poles_text
from symobs.design.solution import Solution
from symobs.display import brief, counted
from symobs.errors import ModelError
from symobs.output import code, files
from symobs.precision import entry_point, entry_points
from symobs.proof.certificate import Certificate
from symobs.proof.coded import as_dtype
from symobs.proof.controller_claims import joined_certificate
from symobs.reading.matrices import Substitution
from symobs.report import Report, remark, sentence
from symobs.systems.connect import connect
from symobs.systems.connections import in_feedback
from symobs.systems.convert import ControlSystem, as_model, system_of
from symobs.systems.linear import Linear
from symobs.systems.model import internal_model, joined, linear_of


@entry_point
def controller(
    observer_design: Design, feedback_design: Design, *, feedforward: bool = False
) -> "Controller":
    """An observer and a state feedback for one plant, joined by u = -K xhat.

    Args:
        observer_design: A result of `observer` or `kalman`, of full or reduced order.
        feedback_design: A result of `state_feedback` or `lqr`. If it is for `servo(plant)`, the controller
            runs the internal model, and takes the reference r.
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
    elif (model := internal_model(feedback_design.system)) and plants[0].states < plants[1].states:
        if plants[0].sizes["y"] != model.picks.columns:
            raise ModelError("The observer and the servo have different outputs; make both for one plant.")
        plants[0] = model.behind(plants[0])
    if len({(plant.E, plant.A, plant.B) for plant in plants}) > 1 or plants[0].resets != plants[1].resets:
        raise ModelError(
            "The two designs have different A or B; make both for one plant that has A, B and C."
        )
    if internal_model(observer_design.system):
        raise ModelError(
            "The observer is for the servo, whose internal model is known; design it for the plant."
        )
    both = Controller(observer_design, feedback_design, bool(feedforward))
    controller_law(both, feedforward=False)  # refuses a u that cannot be solved for
    return both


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
        """The poles of the feedback, those of the observer, and a 0 for each input that waits in a delay."""
        both = self.feedback.poles + self.observer.poles
        return both + self._deployment.poles[len(both) :]

    @property
    def _solutions(self) -> tuple[Solution, Solution]:
        return solution_of(self.observer), solution_of(self.feedback)

    @property
    def _deployment(self) -> Deployment:
        return Deployment(*self._solutions, self.feedforward)

    @property
    def _parameters(self) -> list[str]:
        return sorted({*parameters_of(self.observer), *parameters_of(self.feedback)})

    @property
    def _span(self) -> Span:  # type: ignore[override]
        return self._deployment.span

    @cached_property
    def closed_loop(self) -> Any:
        """The plant under u = v - K xhat, from v to y; for a servo from r to y.

        Its state is that of the feedback's plant, and then the observer's error. With a delay it is x, and
        then the controller's own.
        """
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

    def sampled(self, steps: int | None = None, *, dt: object = None, delay: int = 0) -> "Controller":
        """The controller of both designs' `sampled` forms.

        Args:
            steps: The number of samples in a period, or in the design's interval. The first is at its start.
            dt: In place of `steps`, the time between samples. If they do not repeat with the plant, the
                result is a formula in k that keeps the poles only nearly.
            delay: The steps from a measurement until the u that it gives is applied. The feedback predicts
                the state that far ahead, and its certificate holds the delay. An observer needs nothing.

        Returns:
            A discrete `Controller`, whose certificate is about the continuous plant with its input held.

        Raises:
            ModelError: If the plant is discrete or has parameters, or `steps` has no period to divide.
            DesignError: If the samples are too few to keep the poles.

        Example:
            >>> plant = so.System("1", "1", "1", period=1)
            >>> so.controller(so.observer(plant, -2), so.state_feedback(plant, -1)).sampled(10).poles
            (exp(-1), exp(-2))
        """
        observer, feedback = (x.sampled(steps, dt=dt, delay=delay) for x in (self.observer, self.feedback))
        return controller(observer, feedback, feedforward=self.feedforward)

    def certify(
        self,
        digits: int = 30,
        rtol: object = None,
        *,
        plant: object = None,
        over: Mapping[object, object] | None = None,
        rate: object = 0,
        budget: float | None = None,
        dtype: str = "double",
    ) -> Certificate:
        """Prove or refute that the loop has the poles of both designs, or that it is stable on another plant.

        Args:
            digits: The digits to which each multiplier is enclosed.
            rtol: The relative distance to its target that a multiplier may have. By default each design's
                own: 1e-9, or the `tol` that it was rounded to.
            plant: Another plant with the same inputs and outputs, around which the loop is to be stable. It
                may have other states. A continuous one is held between the samples of a sampled controller.
            over: Ranges (low, high) of parameters and signals, as for `certify`, over which it is stable.
            rate: The least rate of decay that is claimed; per step if discrete.
            budget: Seconds, after which the verdict is "undecided".
            dtype: "double" or "float", the type of C to which the certificate's `rounding` rounds.

        Returns:
            A `Certificate`.

        Raises:
            LimitError: If the proof needs more than a stated limit.

        Example:
            >>> plant = so.System("cos(t)", "1", "1")
            >>> so.controller(so.observer(plant, -2), so.state_feedback(plant, -1)).certify().stable
            True
        """
        deployment, (observer, feedback) = self._deployment, self._solutions
        options = {"over": over, "rate": rate, "budget": budget, "dtype": dtype}
        is_of_poles = plant is None and over is None and not rate
        if self._span[1].is_finite and 0 in (observer.inner.decay, feedback.inner.decay):
            is_of_poles = bool(self._parameters) and is_of_poles  # the transition of the whole is bounded
        if deployment.is_sampled or feedback.delay or not is_of_poles or as_dtype(dtype) != "double":
            is_of_poles &= observer.inner.decay is None and feedback.inner.decay is None
            poles = deployment.poles if is_of_poles else None
            return deployment.certify_whole(plant, poles, digits, 1e-9 if rtol is None else rtol, **options)
        loop, n = linear_of(self.closed_loop), feedback.plant.states
        terms = {"digits": digits, "budget": budget} | ({} if rtol is None else {"rtol": rtol})
        first, second = (design.certify(**terms) for design in (self.feedback, self.observer))  # type: ignore[arg-type]
        return joined_certificate(first, second, None if loop.period else loop.A[:n, n:], self._span)

    def margins(self) -> Margins:
        """Estimate the gain margins and the disc margin of the loop, at the plant's input.

        Returns:
            `Margins`. For a sampled controller they are those of the held plant, with the delay.

        Raises:
            ModelError: If a parameter has no value, or the loop has no period and varies.
            DesignError: If the loop is not stable.

        Example:
            >>> plant = so.System("cos(t)", "1", "1")
            >>> so.controller(so.observer(plant, -4), so.state_feedback(plant, -2)).margins().disc_phase > 30
            True
        """
        law = controller_law(self, feedforward=False)
        return margins_of(linear_of(self.system), replace(law, time=linear_of(self.closed_loop).time))

    def export(
        self,
        path: object,
        *,
        angle: object = None,
        dtype: str = "double",
        limits: object = None,
        nonlinear: bool = False,
    ) -> None:
        """Write the controller as source code, with the functions update and output. Discrete C has tick too.

        Args:
            path: A file name that ends in .py, .c or .m; or in .tex, for the pages of the two designs.
            angle: An angle that the functions take in place of the time, as for `Design.export`.
            dtype: "double" or "float", the type of the numbers in C.
            limits: (low, high) for u, each a number or one for each input. The code clamps u, the observer
                reads the clamped u, and an internal model does not wind up.
            nonlinear: Write it in the coordinates of the nonlinear model, as for `Design.export`.

        Raises:
            ModelError: If the file cannot be written.

        Example:
            >>> import tempfile
            >>> plant = so.System("1", "1", "1")
            >>> both = so.controller(so.observer(plant, -2), so.state_feedback(plant, -1))
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     both.export(f"{folder}/law.c")
        """
        target = files.checked_path(path, (*code.SOURCES, ".tex"))
        if target.suffix.lower() != ".tex":
            replace(self._deployment, nonlinear=nonlinear).write(target, angle, dtype, limits)
        elif angle or nonlinear or limits is not None or dtype != "double":
            raise ModelError(
                "angle, dtype, limits and nonlinear are for code; leave them out for a .tex file."
            )
        else:
            pages = (presentation_of(design).paper(None, None) for design in (self.feedback, self.observer))
            files.write_text(target, Report([block for page in pages for block in page.blocks]).document())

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
        return self._deployment.to_control(name, dt)

    def _report(self) -> Report:
        law = controller_law(self, feedforward=self.feedforward)
        title = f"Controller with {counted(law.states, 'state')}: {', '.join(law.text())}"
        label = "Multipliers over one period" if law.time.discrete and law.period else "Poles"
        return Report([remark(title), sentence(f"{label}: {poles_text(self.poles)}")])

    def __repr__(self) -> str:
        return "\n\n".join([self._report().text(), repr(self.feedback), repr(self.observer)])

    def _repr_markdown_(self) -> str:
        parts = (presentation_of(design).notebook() for design in (self.feedback, self.observer))
        return "\n\n".join(report.markdown() for report in (self._report(), *parts))


def controller_law(both: Controller, *, feedforward: bool) -> Linear:
    """The law from y, and perhaps r and v, to u."""
    return replace(both._deployment, feedforward=feedforward).law()


@entry_point
def feedback(system: object, other: object = 1, sign: int = -1) -> Any:
    """The loop of two systems, as in python-control: `system` gets u plus `sign` times the output of `other`.

    `second * first` joins systems in series, and `one + other` in parallel.

    Args:
        system: A plant with B and C. Its output is the loop's, and the input of `other`.
        other: A system, a `Controller`, a matrix or a number.
        sign: -1 for negative feedback, or 1. A controller holds its own sign, so it takes 1.

    Returns:
        A system whose states are those of `system` and then those of `other`.

    Raises:
        ModelError: If the sizes or the kinds of time do not fit.
        DesignError: If the input reaches itself at once, and cannot be solved for.

    Example:
        >>> so.feedback(so.System("cos(t)", "1", "1"), 2).A
        Matrix([[cos(t) - 2]])
    """
    if sign not in (1, -1):
        raise ModelError(f"sign is {brief(repr(sign))}; give -1 or 1.")
    if isinstance(other, Controller):
        law = controller_law(other, feedforward=False)
        law = connect(
            replace(law, time=linear_of(other.closed_loop).time, notes=()), inputs=["y"], outputs=["u"]
        )
        other = system_of(law.changed(), symbols=solution_of(other.observer).symbols)
    elif hasattr(other, "dt") or hasattr(other, "state_matrix"):
        other = as_model(other)
    return joined(partial(in_feedback, sign=sp.Integer(sign)), as_model(system), other, "y")
