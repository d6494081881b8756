"""`adaptive_observer` and its result, `AdaptiveObserver`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symobs.algebra.lasting import unimplied
from symobs.algebra.symbols import Matrix, plain
from symobs.algebra.zeros import FUTURE, Span
from symobs.design.designed import Designed
from symobs.design.methods.adaptive.observer import FORMS, adaptive_design
from symobs.display import (
    brief,
    condition_text,
    listed,
    matrix_text,
    suggestion,
    there_are,
)
from symobs.errors import ModelError
from symobs.numerics.doubles import as_double
from symobs.numerics.estimators import Tuning
from symobs.numerics.evaluate import MatrixFunction
from symobs.output import files
from symobs.output.adaptive_code import SUFFIXES, adaptive_source
from symobs.output.page import Page, pasteable
from symobs.precision import entry_point, entry_points
from symobs.reading.clock import in_t
from symobs.reading.matrices import (
    Substitution,
    as_matrix,
    as_scalar,
    is_sequence,
    parameter_names,
    require_shape,
)
from symobs.reading.spans import as_span
from symobs.report import Report
from symobs.systems.adaptive_law import AdaptiveLaw
from symobs.systems.continuous import System
from symobs.systems.convert import as_model
from symobs.systems.descriptor import DescriptorSystem, as_descriptor
from symobs.systems.model import (
    in_plain_symbols,
    linear_of,
    plain_system,
    substituted_system,
    symbols_of,
)
from symobs.systems.regressors import require_measured, signal_places

# The options that each estimator takes.
_ESTIMATORS = {"drem": ("filters", "gain"), "least_squares": (), "gradient": ("gain",)}
_MATRICES = ("P", "Q", "L")
_COMMON_OPTIONS = ("forgetting", "form", *_MATRICES, "interval")
_MAIN_STEPS = ("A_0", "B_0", "B_y", "D_0", "R", "psi")


@entry_point
def adaptive_observer(
    system: object, *, estimator: str = "drem", forgetting: object = 0, **options: object
) -> "AdaptiveObserver":
    """An observer for the state x and the constants theta of E x' = A x + B u + F theta, y = C x + D u.

    It differentiates no measured signal. `simulate` and `estimate` run it, and `export` writes it as code.

    Args:
        system: A continuous `System` or `DescriptorSystem`. Its F, if it has one, may hold u and y.
        estimator: "drem", "least_squares" or "gradient". None of them needs tuning.
        forgetting: A rate: a sample of the age a counts with the weight exp(-forgetting a). Raise it to
            follow a theta that changes, or a plant that differs from its model. At 0, "least_squares" forgets
            nothing, and the others forget very slowly.
        **options: `form` is "auto", "semi_explicit", "canonical" or "unknown_input". `P` and `Q` give the
            canonical form, which is otherwise derived. `L` is the free vector of "unknown_input".
            `interval=(start, end)` limits the times for which
            the observer must hold. `filters` (poles) and `gain` select the published DREM law; "gradient"
            takes a `gain` too.

    Returns:
        The observer, with its exact matrices and the names of what it can identify.

    Raises:
        ModelError: If the system is discrete, F holds a state, or an option is unknown or has a wrong value.
        DesignError: If the system has no unique solution, a rank changes with time, or nothing can be
            identified.

    Example:
        >>> plant = so.System("[0 1; -1 0]", "[0; 1]", "[1 0]", F="[0; -y^3]")
        >>> observer = so.adaptive_observer(plant, forgetting=0.5)
        >>> run = so.simulate(observer, np.linspace(0, 5, 51), "sin(t)", [1, 0], theta=[0.3])
        >>> round(float(run.parameter_estimates[0, -1]), 6)
        0.3
    """
    model = as_model(system)
    if not isinstance(model, System | DescriptorSystem) or linear_of(model).time.discrete:
        raise ModelError("adaptive_observer takes a continuous system; use observer for this one.")
    if linear_of(model).resets:
        raise ModelError(
            "adaptive_observer rests on a state that moves smoothly, so it takes no resets; make theta a "
            "state, and use kalman."
        )
    require_measured(model)
    plant = as_descriptor(model)
    options = {name: x for name, x in {**options, "forgetting": forgetting}.items() if x is not None}
    tuning = _tuning(estimator, options)
    form = options.get("form", "auto")
    if not isinstance(form, str) or form not in FORMS:
        raise ModelError(f"{brief(repr(form))} is not a form{suggestion(form, FORMS)}")
    given = {
        name: plain(as_matrix(in_t(options[name], plant.time.name), name, flat_is_column=name == "L"))
        for name in _MATRICES
        if name in options
    }
    if "L" in given and form not in ("auto", "unknown_input"):
        raise ModelError("L is the free vector of form='unknown_input'; use that form, or leave L out.")
    if form == "semi_explicit" and given:
        raise ModelError("P and Q give the canonical form; leave them out, or use form='canonical'.")
    for name, matrix in given.items():
        if name == "L":
            require_shape(name, matrix, 2, 1, "the filter has two states and one output")
        else:
            require_shape(name, matrix, plant.states, plant.states, "it transforms the whole system")
    span = as_span(options["interval"]) if "interval" in options else FUTURE
    result = adaptive_design(plain_system(plant), form, span, given)
    unknowns = result.law["psi"].cols
    if len(tuning.filters) not in (0, 1, unknowns):
        raise ModelError(f"{there_are(unknowns, 'unknown')}; give one filter pole for each, or one for all.")
    return AdaptiveObserver(plant, estimator, result, options | given, span, tuning, model)


def _tuning(estimator: str, options: Mapping[str, object]) -> Tuning:
    if not isinstance(estimator, str) or estimator not in _ESTIMATORS:
        raise ModelError(f"{brief(repr(estimator))} is not an estimator{suggestion(estimator, _ESTIMATORS)}")
    known = (*_COMMON_OPTIONS, *_ESTIMATORS[estimator])
    if stray := sorted(options.keys() - known):
        raise ModelError(
            f"{stray[0]} is not an option of the estimator {estimator!r}{suggestion(stray[0], known)}"
        )
    filters, gain = (_positive(options.get(name, ()), name) for name in ("filters", "gain"))
    if len(gain) > 1:
        raise ModelError(f"gain has {len(gain)} entries; give a single number.")
    rate = as_scalar(options.get("forgetting", 0), "forgetting")
    if not (rate.is_number and rate.is_nonnegative and as_double(rate) < float("inf")):
        raise ModelError(f"forgetting is {brief(rate)}; give a rate of 0 or more, per unit of time.")
    return Tuning(estimator, filters, gain[0] if gain else None, as_double(rate))


def _positive(value: object, name: str) -> tuple[float, ...]:
    items = value if isinstance(value, Iterable) and is_sequence(value) else as_matrix(value, name)
    numbers = [as_scalar(item, name) for item in items]
    if not all(number.is_number and number.is_positive for number in numbers):
        raise ModelError(f"{name} is {listed(numbers)}; give positive numbers.")
    return tuple(map(as_double, numbers))


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveObserver(Designed):
    """What `adaptive_observer` returns. With the exact matrices in `steps`, it rests on three equations:

        x_a' = A_0 x_a + B_0 u + B_y y + D_0 theta       the differential states
        R (u, y) = psi (x_a, theta)                      the regression
        x = X (x_a, theta) + X_s (u, y)                  the whole state

    Attributes:
        system: The plant, as a `DescriptorSystem`.
        estimator: The name of the estimator that solves the regression.

    Example:
        >>> observer = so.adaptive_observer(so.System("[-1 0; 0 0]", C="[1 0]", F="[1; 0]"))
        >>> observer.estimated, observer.unidentified
        (('x_1', 'theta_1'), ('x_2',))
    """

    system: DescriptorSystem
    estimator: str
    _result: AdaptiveLaw
    _options: Mapping[str, object]
    _span: Span
    _tuning: Tuning
    _model: System | DescriptorSystem  # as the user gave it

    @property
    def form(self) -> str:
        """How the algebraic states are treated: "semi_explicit", "canonical" or "unknown_input"."""
        return self._result.form

    @property
    def forgetting(self) -> float:
        """The rate at which it was asked to forget old samples."""
        return self._tuning.forgetting

    @cached_property
    def steps(self) -> Mapping[str, Matrix]:
        """Every named matrix of the derivation."""
        return self._result.steps.mapped(lambda matrix: matrix.xreplace(symbols_of(self.system)))

    @property
    def conditions(self) -> tuple[sp.Ne | str, ...]:
        """What the result rests on: `Ne(expression, 0)` for all times, or a sentence."""
        return unimplied(self._result.conditions, linear_of(self.system).assume)

    @property
    def _labels(self) -> list[str]:
        count = 0 if self.system.F is None else self.system.F.cols
        return [f"x_{j + 1}" for j in range(self.system.states)] + [f"theta_{j + 1}" for j in range(count)]

    @property
    def estimated(self) -> tuple[str, ...]:
        """The states x_1, ... and the parameters theta_1, ... that it estimates."""
        return tuple(label for label in self._labels if label not in self.unidentified)

    @property
    def unidentified(self) -> tuple[str, ...]:
        """Those that no run can identify. Their estimates are NaN."""
        return tuple(self._labels[j] for j in self._result.hidden)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the form was chosen, and whatever else the report should say."""
        notes = [*self._result.notes, f"It estimates {', '.join(self.estimated)}."]
        if self.unidentified:
            notes.append(f"It cannot identify {', '.join(self.unidentified)}; their estimates are NaN.")
        if self._result.seen is None:
            notes.append("The coefficients have jumps or kinks, so only a run shows what is identified.")
        if self.forgetting:
            notes.append(f"It forgets old samples at the rate {self.forgetting:g}.")
        if self._span != FUTURE:
            notes.append(f"Designed for t from {self._span[0]} to {self._span[1]}.")
        return tuple(notes)

    @cached_property
    def _parameters(self) -> list[str]:
        given = [self._options[name] for name in _MATRICES if name in self._options]
        return sorted({*self.system.parameters, *parameter_names(given, "t")})

    def subs(self, values: Mapping[object, object] | None = None, /, **named: object) -> "AdaptiveObserver":
        """The observer for some values of the parameters, with its assumptions checked again.

        Args:
            values: Parameters, or their names, mapped to numbers or formulas.
            **named: The same, as keywords.

        Returns:
            A new observer.

        Raises:
            ModelError: If a name is not a parameter.
            DesignError: If the values break an assumption.

        Example:
            >>> so.adaptive_observer(so.System("a", C="1")).subs(a=2).steps["A_0"]
            Matrix([[2]])
        """
        substitution = Substitution(values, named, [*self._parameters, *signal_places(self._model)])
        options = {name: substitution(x) if name in _MATRICES else x for name, x in self._options.items()}
        system = substituted_system(self._model, substitution)
        return adaptive_observer(system, estimator=self.estimator, **options)

    def _shown(self, names: Iterable[str]) -> list[tuple[str, Matrix]]:
        return [(name, self.steps[name]) for name in names if name in self.steps and len(self.steps[name])]

    def _step(self, name: str) -> Matrix:
        if not self._shown([name]):
            known = [label for label, _ in self._shown(self.steps)]
            raise ModelError(f"The observer has no step {name} with entries{suggestion(name, known)}")
        return self.steps[name]

    def latex(self, name: str | None = None) -> str:
        """A step as LaTeX, to paste into math mode. It needs amsmath.

        Args:
            name: A key of `steps`. Without it, the matrices of the three equations are given.

        Returns:
            One equation, or several aligned ones.

        Raises:
            ModelError: If there is no such step.

        Example:
            >>> so.adaptive_observer(so.System("-1", C="1")).latex("A_0").startswith("A_{0}")
            True
        """
        shown = self._shown(_MAIN_STEPS) if name is None else [(name, self._step(name))]
        return pasteable(shown, self._parameters)

    def to_numpy(self, name: str = "A_0", /, **parameters: float) -> MatrixFunction:
        """A step as a function of time.

        Args:
            name: A key of `steps`.
            **parameters: Values of the parameters, and of any signal that F holds; here, or in each call.

        Returns:
            A function of one time, or of an array of them.

        Raises:
            ModelError: If there is no such step.

        Example:
            >>> so.adaptive_observer(so.System("cos(t)", C="1")).to_numpy()(0.0)
            array([[1.]])
        """
        return MatrixFunction(in_plain_symbols(self.system, self._step(name)), self._parameters, parameters)

    def export(self, path: object) -> None:
        """Write the derivation, or the whole observer as code that takes one sample at a time.

        Args:
            path: A file name that ends in .tex, .py, .c or .m. The top of a source file says how to call it.

        Raises:
            ModelError: If the suffix is unknown, or the file cannot be written.

        Example:
            >>> so.adaptive_observer(so.System("-1", C="1", F="1")).export("adaptive.c")
        """
        target = files.checked_path(path, (".tex", *SUFFIXES))
        suffix = target.suffix.lower()
        if suffix == ".tex":
            text = self._page(self.steps).document()
        else:
            system = plain_system(self.system)
            text = adaptive_source(suffix, target.stem, system, self._result, self._tuning, self._span)
        files.write_text(target, text)

    def _page(self, names: Iterable[str], *, abridge: bool = False) -> Report:
        page = Page(self.system, "Adaptive observer", self._parameters, abridge=abridge)
        page.model()
        page.heading("Aim")
        page.say("The state and the constant parameters are to be estimated from the inputs and the outputs.")
        page.heading("Derivation")
        page.say(
            "With $<s> = (<u>, <y>)$, the plant comes down to an ordinary equation, a regression and the "
            "whole state:"
        )
        page.show(
            f"<x_a'> = <A_0> <x_a> + <B_0> "
            f"<u>{' + <B_y> <y>' * bool(self._by_output)}{' + <D_0> <theta>' * bool(self._shown(['D_0']))}",
            "<R> <s> = <psi> (<x_a>, <theta>)",
            f"<x> = <X> (<x_a>, <theta>{', <r>' * (self.form == 'unknown_input')}) + <X_s> <s>",
        )
        page.say("The matrices are")
        page.matrices(self._shown(names))
        page.quote(" ".join(note for note in self.notes if note not in self.system.notes))
        page.conditions(self.conditions, "observer")
        return page.report

    @property
    def _title(self) -> str:
        return f"Adaptive observer in the form {self.form!r}, with the estimator {self.estimator!r}"

    @property
    def _by_output(self) -> str:
        return " + B_y y" if "B_y" in self.steps else ""

    def _text(self, names: Iterable[str]) -> str:
        equations = f"x_a' = A_0 x_a + B_0 u{self._by_output} + D_0 theta,  R (u, y) = psi (x_a, theta)"
        matrices = [matrix_text(name, matrix, timed=True) for name, matrix in self._shown(names)]
        conditions = [f"Rests on: {condition_text(condition)}." for condition in self.conditions]
        return "\n".join([self._title, equations, *matrices, *self.notes, *conditions])

    def __repr__(self) -> str:
        return self._text(_MAIN_STEPS)

    def _repr_latex_(self) -> str:
        return self._page(_MAIN_STEPS, abridge=True).math()

    def _repr_markdown_(self) -> str:
        return self._page(_MAIN_STEPS, abridge=True).markdown()


def adaptive_parts(observer: AdaptiveObserver) -> tuple[AdaptiveLaw, Tuning]:
    """What a run needs."""
    return observer._result, observer._tuning


def whole_text(observer: AdaptiveObserver) -> str:
    """The report with every step."""
    return observer._text(observer.steps)
