"""`Design`, the result of `observer` and `state_feedback`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from os import PathLike
from types import MappingProxyType
from typing import Any

import sympy as sp

from symobs.algebra.deferred import expanded, presented
from symobs.algebra.derivation import Steps
from symobs.algebra.symbols import Matrix, t
from symobs.algebra.zeros import FUTURE, Span
from symobs.analysis.gains.quality import Quality
from symobs.analysis.hold import hold_of
from symobs.design.assessment import quality_of, warn_if_poor
from symobs.design.designed import Designed
from symobs.design.methods.method import Condition, Result, Task
from symobs.design.poor_gains import with_warning
from symobs.design.sampling import SAMPLED, Sampling, not_periodic, timed_law
from symobs.design.shorten_gain import measured_again, rounded
from symobs.design.substitution import substituted
from symobs.display import brief, condition_text, is_larger, listed, number_text, suggestion
from symobs.errors import ModelError, SymobsError
from symobs.formulas.entries import chain_behind
from symobs.formulas.factored_steps import factored
from symobs.formulas.formula import Formula, in_symbols, is_typeable
from symobs.formulas.shortening import formula_of, is_expandable
from symobs.numerics.doubles import as_double
from symobs.numerics.evaluate import MatrixFunction
from symobs.output import code, files
from symobs.output.document import Derivation, document, pasteable
from symobs.output.notebook import Summary
from symobs.output.python_control import control_system
from symobs.precision import entry_points
from symobs.proof.certificate import Certificate, require_about
from symobs.proof.claim import Claim
from symobs.proof.design_claims import Promise, certify_design
from symobs.proof.extensions.identity.coordinates import Witness
from symobs.reading.matrices import Substitution, exact, parameter_names
from symobs.reading.poles import Poles
from symobs.systems.convert import Plant, linear_of
from symobs.systems.law import feedback_law, observer_law
from symobs.systems.linear import Linear
from symobs.systems.loops import (
    GAIN_NAME,
    LOOP_TEXT,
    Goal,
    closed_system,
    each_step,
    in_true_shapes,
    without_idle_channels,
)
from symobs.systems.model import (
    given_matrices,
    in_plain_symbols,
    labelled_matrices,
    mapped_matrices,
    per_step,
    plain_system,
    steps_of,
    substituted_system,
    unchecked,
    user_symbols,
)
from symobs.systems.multirate import padded
from symobs.systems.pair import Coefficient
from symobs.systems.varying import Varying

EXPORT_SUFFIXES = (".tex", *code.SOURCES)
_USUAL_RTOL = 1e-9
_SHOWN_STEPS = 40
_LARGEST_STEP = 400  # nodes


class _Witnesses(Sequence[Witness]):
    """Each is expanded only if the prover asks for it."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, index: int) -> Witness:  # type: ignore[override]
        kind = list(self._steps)[index]
        return Witness(Varying.of(self._steps[kind]), kind == "adjoint")


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Design(Designed):
    """A gain with its derivation, from `observer`, `state_feedback`, `kalman` or `lqr`.

    Attributes:
        system: The plant.
        goal: "observer" or "state_feedback".
        formula: The gain as a short chain of named definitions; see `Formula`.
        gain: L or K written out, as a sympy Matrix; for a discrete plant a tuple of them, one for each step.
            It is built on first use, and raises LimitError past a million terms.
        H: Minus the gain, for those who write A + H C.
        poles: All poles of the loop. After `rounded`, those that the certificate measures against; the
            notes and `quality` then tell what the rounded gain reaches.
        fixed_modes: Those of the poles that no gain moves.
        method: The name of the method that gave the gain.
        exact: False when the coefficients were computed numerically, or rounded.
        steps: The named matrices of the derivation.
        conditions: What the result rests on: `Ne(expression, 0)` for all times, or a sentence.
        notes: Why the method was chosen, and whatever else a report should say.
        figures: Estimates in doubles that the method reports, by name.
        closed_loop: The system with A - L C, or A - B K, in place of A.

    Example:
        >>> design = so.observer(so.System("[0 1; -a + cos(t), 0]", C="[1 0]"), [-1, -2])
        >>> print(design.formula)
        L = [3; 2 - a + cos(t)]
        >>> design.method, design.exact, design.H[0]
        ('ackermann', True, -3)
    """

    system: Plant
    goal: Goal
    _result: Result
    _span: Span
    _symbols: Mapping[sp.Symbol, sp.Symbol] = field(default_factory=dict)
    _asked: Poles = ()

    def __post_init__(self) -> None:
        gain = without_idle_channels(self.system, self.goal, self._result.gain.formula)
        if gain is not self._result.gain.formula:
            object.__setattr__(self, "_result", replace(self._result, gain=Varying.of(gain)))

    def _in_user_symbols(self, value: Coefficient) -> Coefficient:
        return each_step(value, lambda item: item.xreplace(self._symbols)) if self._symbols else value

    @cached_property
    def gain(self) -> Coefficient:
        """L or K, as a sympy Matrix; for a discrete system a tuple of them, one per step."""
        return self._in_user_symbols(
            in_true_shapes(self.system, self.goal, expanded(self._result.gain.formula))
        )

    @cached_property
    def formula(self) -> Formula:
        """The gain as a short chain of named definitions. Nothing is expanded for it."""
        taken = [*self._parameters, self.system.time.name]
        plant = given_matrices(plain_system(self.system))
        gain = in_true_shapes(self.system, self.goal, self._result.gain.formula)
        found = formula_of(gain, GAIN_NAME[self.goal], taken, plant)
        if isinstance(gain, tuple):
            found = factored(found, gain, self._result.steps, taken)
        return in_symbols(found, self._symbols)

    @cached_property
    def H(self) -> Coefficient:
        """Minus the gain, for those who write A + H C."""
        return each_step(self.gain, lambda step: -step)

    @property
    def poles(self) -> tuple[sp.Expr, ...]:
        """All poles of the loop, fixed ones included."""
        return tuple(self._in_user_symbols(self._result.poles))

    @property
    def fixed_modes(self) -> tuple[sp.Expr, ...]:
        """Those of the poles that no gain moves."""
        return tuple(self._in_user_symbols(self._result.fixed_modes))

    @property
    def method(self) -> str:
        """The name of the method that gave the gain."""
        return self._result.method

    @property
    def exact(self) -> bool:
        """False when the coefficients were computed numerically."""
        return self._result.exact

    @cached_property
    def steps(self) -> Mapping[str, Matrix]:
        """The named matrices of the derivation, each written out when it is first asked for."""
        return self._result.steps.mapped(self._in_user_symbols)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """What the result rests on: `Ne(expression, 0)` for all times, or a sentence."""
        return tuple(
            sp.Ne(self._in_user_symbols(item.lhs), 0, evaluate=False) if isinstance(item, sp.Ne) else item
            for item in self._result.conditions
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the method was chosen, and whatever else the report should say."""
        powers = sp.Tuple(*(line.value for line in self.formula)).atoms(sp.Pow) if self._parameters else ()
        radicands = {x.base for x in powers if x.exp.is_Rational and x.exp.q > 1 and not x.base.is_number}
        signed = sorted(brief(base) for base in radicands if not base.has(t) and not base.is_nonnegative)
        roots = (f"The gain is real only where {base} >= 0." for base in signed)
        warning = [self._result.warning] if self._result.warning else []
        return (*self.system.notes, *self._result.notes, *roots, *warning)

    @property
    def figures(self) -> Mapping[str, object]:
        """Estimates in doubles: J, norm and condition for "robust"; iterations and residuals for "cg"."""
        return MappingProxyType(dict(self._result.figures))

    @cached_property
    def closed_loop(self) -> Plant:
        """The system with A - L C, or A - B K, in place of A."""
        loop = closed_system(plain_system(self.system), self.goal, self._result.gain.formula)
        period = self._in_user_symbols(loop.period) if isinstance(loop.period, sp.Expr) else loop.period
        return unchecked(
            self.system, **mapped_matrices(loop, self._in_user_symbols), period=period, _stated_period=period
        )

    @cached_property
    def _parameters(self) -> list[str]:
        clock = plain_system(self.system).time.name
        names = parameter_names([*steps_of(self._result.gain.formula), *self._result.poles], clock)
        return sorted({*names, *self.system.parameters})

    def subs(self, values: Mapping[object, object] | None = None, /, **named: object) -> "Design":
        """The design with values in place of parameters or undefined functions.

        Args:
            values: A mapping from names or symbols to numbers or formulas.
            **named: The same, as keywords.

        Returns:
            A `Design` whose conditions have been checked again.

        Raises:
            ModelError: If a name is no parameter of the design.
            DesignError: If the values break a condition.

        Example:
            >>> design = so.observer(so.System("[0 1; -a(t) 0]", C="[1 0]"), [-1, "p"])
            >>> print(design.subs(a="cos(t)", p=-2).formula)
            L = [3; 2 - cos(t)]
        """
        only_in_poles = set(self._parameters) - set(self.system.parameters)
        substitution = Substitution(values, named, self._parameters, only_in_poles)
        symbols = {**user_symbols(substitution.values.values()), **self._symbols}
        system = substituted_system(self.system, substitution)
        substitution.values = {
            name: in_plain_symbols(self.system, value) for name, value in substitution.values.items()
        }
        task = replace(Task.of(linear_of(system), self.goal), span=self._span)
        result = substituted(self._result, substitution, task)
        if result.is_rounded:
            result = measured_again(result, task)
        if not (result.is_rounded and result.warning):
            result = with_warning(result, task, searched=False)
        warn_if_poor(result, self._result)
        asked = tuple(sp.expand(substitution(pole)) for pole in self._asked)
        return Design(system, self.goal, result, self._span, symbols, asked)

    def rounded(self, digits: int | None = None, *, tol: object = None) -> "Design":
        """The design with coefficients that a person can type. Frequencies and switching times stay.

        Args:
            digits: Round every coefficient to this many significant digits, and drop the harmonics that lie
                below the last one.
            tol: In place of `digits`, search for the fewest terms and digits with which `Certificate.error`
                is proven to be at most this, and each mode's rate keeps within about this share of itself.
                The gain may change by a few percent, and become a series.

        Returns:
            A `Design` whose certificate measures against the poles first asked for, or else against those
            that this design has. After `tol`, that is its default `rtol`. An exact gain that rounding would
            not shorten, or whose plant has no period, keeps its coefficients under `tol`.

        Raises:
            ModelError: If not just one of the two is given, or if `tol` meets parameters.
            DesignError: If rounding gives the gain a pole, or if the gain itself misses `tol`.

        Example:
            >>> design = so.observer(so.System("[0 1; -1/3 + cos(t)/7, 0]", C="[1 0]"), [-1, -2])
            >>> print(design.rounded(3).formula)
            L = [3; 1.67 + 0.143*cos(t)]
            >>> bool(design.rounded(tol=1e-4).certify().error < 1e-4)
            True
        """
        return self._rounded(digits, tol)

    def _rounded(self, digits: int | None, tol: object) -> "Design":
        def prove(result: Result, places: int, rtol: sp.Rational) -> Certificate:
            return replace(self, _result=result).certify(places, rtol)

        task = replace(Task.of(linear_of(self.system), self.goal), span=self._span)
        result = rounded(self._result, task, digits, tol, prove)
        if result.gain is not self._result.gain:
            warn_if_poor(result, self._result)
        return replace(self, _result=result)

    def sampled(self, steps: int) -> "Design":
        """The discrete design that runs this one at `steps` samples a period, with the input held.

        Its gain is the mean of this one over each step, changed as little as keeps the multipliers.

        Args:
            steps: The number of samples in a period. The first is at t = 0.

        Returns:
            A `Design` for `discretize(system, steps)`, with the poles exp(pole * period). The certificate
            of a feedback is about the continuous plant itself.

        Raises:
            ModelError: If the plant is discrete, has no period, or has parameters.
            DesignError: If the samples are too few to keep the poles.

        Example:
            >>> design = so.state_feedback(so.System("cos(t)", "1"), [-1]).sampled(20)
            >>> design.poles, design.certify().verdict
            ((exp(-2*pi),), 'proved')
        """
        if self._parameters:
            raise ModelError(f"sampled needs numbers; give {', '.join(self._parameters)} a value with subs.")
        if self._span != FUTURE:
            raise not_periodic(self._span, self.method)
        if self._loop_text != LOOP_TEXT[self.goal] and self._law().tracks is None:
            raise ModelError("sampled takes no design for a descriptor plant or unknown inputs.")
        loop = plain_system(self.closed_loop)
        return self._sampled(Sampling(plain_system(self.system), loop, self._result.poles, steps))

    def _sampled(self, sampling: Sampling) -> "Design":
        guess = sampling.mean(self.goal, self._result.gain.formula)
        result = sampling.result(sampling.held, self.goal, guess, self._result.fixed_modes)
        return Design(sampling.held, self.goal, replace(result, scale=self._result.scale), FUTURE)

    def certify(
        self,
        digits: int = 30,
        rtol: object = _USUAL_RTOL,
        *,
        bound: bool = False,
        over: Mapping[object, object] | None = None,
        rate: object = 0,
        scale: object = None,
        interval: object = None,
        budget: float | None = None,
    ) -> Certificate:
        """Check the gain afresh against the poles that were asked for.

        Args:
            digits: Each multiplier is enclosed to this many digits of its own size.
            rtol: How far a multiplier may lie from its target, relative to the target. For a design from
                `rounded(tol=...)`, the default is that `tol`.
            bound: Also prove M and a rate with |Phi(t, s)| <= M exp(-rate (t - s)) for all t >= s.
            over: Ranges (low, high) of the design's parameters, over which decay is claimed in place of the
                poles. The gain follows them; to hold it fixed, give it to `symobs.certify`.
            rate: The least rate of decay that is claimed. It replaces the design's `decay`, as `bound` does.
            scale: A typical size for each state, by which it is divided in the norm of the bound.
            interval: The times (start, end) that the claim covers, in place of the design's.
            budget: Seconds, after which the verdict is "undecided".

        Returns:
            A `Certificate`.

        Raises:
            ModelError: If an argument is wrong.
            LimitError: If the loop is too stiff for its period.

        Example:
            >>> so.observer(so.System("cos(t)", C="1"), [-1]).certify().verdict
            'proved'
        """
        if rtol is _USUAL_RTOL and self._result.tolerance:  # not given
            rtol = self._result.tolerance
        options = {"bound": bound, "over": over, "rate": rate, "scale": scale, "budget": budget}
        result = self._result
        promise = Promise(self._asked, result.poles, result.decay, result.is_rounded)
        return certify_design(
            linear_of(self.system), self._claim(), promise, digits, rtol, interval, **options
        )

    def quality(self, *, scale: object = None) -> Quality:
        """Estimate the peak, transient, rate and noise of the gain, beside a Riccati gain's.

        Args:
            scale: A typical size of each state. By default the design's own, or one that follows the units.

        Returns:
            A `Quality`.

        Raises:
            ModelError: If a parameter has no value, or the plant has no period and the design no interval.
            LimitError: If the loop is too fast to cross.

        Example:
            >>> found = so.observer(so.System("[0 1; -2 + cos(t), 0]", C="[1 0]"), [-1, -2]).quality()
            >>> round(found.peak_gain, 6), found.rate
            (3.0, 1.0)
        """
        claim = self._claim()
        task = replace(Task.of(claim.plant, self.goal), span=self._span)
        return quality_of(task, replace(self._result, gain=claim.gain or self._result.gain), scale)

    @cached_property
    def _known_quality(self) -> Quality | None:
        """For the displays, which go without it where it cannot be had."""
        try:
            return self.quality()
        except SymobsError:
            return None

    def _claim(self) -> Claim:
        result = self._result
        needs_identity = (
            self._parameters or self.system.period is None or self._span[1].is_finite or self._span[0] != 0
        )
        poles = tuple(map(exact, result.poles))
        plant, hold = linear_of(self.system), hold_of(self.system)
        if hold and result.method == SAMPLED and self.goal == "state_feedback":
            plant = hold.unrounded.system  # an observer's loop is its own rounded model
        return Claim(
            plant,
            GAIN_NAME[self.goal],
            result.gain,
            poles,
            _Witnesses(result.witness) if needs_identity else (),
            self._span,
        )

    def _named(self, name: str | None) -> tuple[str, Coefficient]:
        letter = GAIN_NAME[self.goal]
        if name is None or name in ("gain", letter):
            return letter, self.gain
        if name == "H":
            return name, self.H
        known = given_matrices(self.system)
        if isinstance(self._result.gain.formula, tuple):
            known |= dict(per_step(letter, self.gain))
        if name in self.steps or name in known:
            return name, self.steps[name] if name in self.steps else known[name]
        choices = dict.fromkeys([letter, "H", *list(self.steps)[:40]])
        raise ModelError(f"The design has no step {name}{suggestion(name, choices)}")

    def latex(self, name: str | None = None) -> str:
        """The gain, or a named step, to paste into LaTeX's math mode. It needs amsmath.

        Args:
            name: "L" or "K" for the gain written out, "H", a step, or a matrix of the plant. By default it
                is the chain, as from `formula.latex()`.

        Returns:
            One equation, or an `aligned` environment that fits the width of an A4 page.

        Raises:
            ModelError: If the design has no such step.

        Example:
            >>> print(so.observer(so.System("1", C="1"), [-2]).latex("H"))
            H = \\begin{bmatrix} -3 \\end{bmatrix}
        """
        if name is None:
            return self.formula.latex()
        return pasteable(per_step(*self._named(name)), self._parameters)

    def to_numpy(self, name: str | None = None, /, **parameters: float) -> MatrixFunction:
        """The gain, or a named step, as a function of time in doubles. A chain is not expanded for it.

        Args:
            name: As for `latex`; by default the gain.
            **parameters: Values of parameters. They may also be given in each call.

        Returns:
            A function from a time to a matrix, and from N times to an array (N, rows, columns). That of a
            numerical gain for an interval warns when it is called outside it.

        Raises:
            ModelError: If there is no such step, or if it holds an undefined function.
            LimitError: If doubles do not reproduce the formula.

        Example:
            >>> gain = so.observer(so.System("a*cos(t)", C="1"), [-1]).to_numpy(a=2)
            >>> gain([0, np.pi]).ravel().tolist()
            [3.0, -1.0]
        """
        if name in (None, "gain", GAIN_NAME[self.goal], "H"):
            matrix = each_step(self._result.gain.formula, lambda step: -step if name == "H" else step)
        else:
            matrix = each_step(self._named(name)[1], partial(in_plain_symbols, self.system))
            matrix = padded(matrix) if isinstance(matrix, tuple) else matrix
        is_fitted = self._span[1].is_finite and not self.exact and name not in given_matrices(self.system)
        within = tuple(map(as_double, self._span)) if is_fitted else None
        return MatrixFunction(matrix, self._parameters, parameters, within)

    def _law(self) -> Linear:
        plant, gain = linear_of(self.system), self._result.gain
        return observer_law(plant, gain) if self.goal == "observer" else feedback_law(plant.time, gain)

    def to_control(self, *, name: str | None = None, dt: float | None = None, estimates: bool = False) -> Any:
        """The design as a system of python-control.

        Args:
            name: The system's name.
            dt: The sampling time of a discrete design. A periodic one takes 1 without it.
            estimates: Whether a feedback reads xhat[j] in place of x[j].

        Returns:
            An observer from u[j] and y[j] to xhat[j], or a feedback from x[j] to u[j]: a StateSpace if it is
            constant, and otherwise a NonlinearIOSystem.

        Raises:
            ModelError: If python-control is not installed, or a parameter has no value.

        Example:
            >>> so.state_feedback(so.System("1", "1"), [-2]).to_control().D.tolist()
            [[-3.0]]
        """
        hold = hold_of(self.system)
        return control_system(self._law(), name, hold.width if hold and dt is None else dt, estimates)

    def export(self, path: str | PathLike[str], *, certificate: Certificate | None = None) -> None:
        """Write the design to a file. If that fails, an existing file stays as it was.

        Args:
            path: With .tex, a document with the formula, the model and the certificate. With .py, .c or .m,
                source code for the gain and its update.
            certificate: The one for the document, of this plant and gain; by default that of `certify()`.

        Raises:
            ModelError: If the suffix is unknown, the file cannot be written, or code is asked of an undefined
                function.

        Example:
            >>> import pathlib, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "law.c")
            ...     so.observer(so.System("cos(t)", C="1"), [-1]).export(path)
            ...     "law_gain" in path.read_text()
            True
        """
        target = files.checked_path(path, EXPORT_SUFFIXES)
        if certificate is not None:
            require_about(certificate, self._claim().subject(linear_of(self.system)))
        if target.suffix.lower() == ".tex":
            text = document(self._derivation(), certificate or self.certify())
        else:
            text = code.SOURCES[target.suffix.lower()](
                timed_law(self._law(), self.system, self._span), target.stem
            )
        files.write_text(target, text)

    @property
    def _title(self) -> str:
        kind = "Observer" if self.goal == "observer" else "State feedback"
        return (
            f"{kind} by the method {self.method!r}, "
            f"{'exact' if self.exact else 'with numerical coefficients'}"
        )

    @property
    def _equations(self) -> list[str]:
        discrete = isinstance(self._result.gain.formula, tuple)
        x, estimate, e = (f"{v}[k+1]" if discrete else rf"\dot{{{v}}}" for v in ("x", r"\hat{x}", "e"))
        if self.goal == "state_feedback":
            return [rf"u = -K x, \qquad {x} = (A - B K) x"]
        return [
            rf"{estimate} = A \hat{{x}} + B u + L (y - C \hat{{x}} - D u)",
            rf"{e} = (A - L C) e, \qquad H = -L",
        ]

    def _remarks(self) -> list[str]:
        figures = [
            f"{name} = {number_text(value, 6)}"
            for name, value in self.figures.items()
            if not isinstance(value, tuple)
        ]
        remarks = list(self.notes)
        if self._span != FUTURE:
            remarks.append(f"Designed for t from {self._span[0]} to {self._span[1]}.")
        if figures:
            remarks.append(f"Estimated: {', '.join(figures)}.")
        if self._known_quality:
            remarks += str(self._known_quality).splitlines()
        if not is_typeable(self.formula):
            remarks.append(
                "Long numbers are shown to 8 digits. str(design.formula) has all, and "
                "design.rounded(tol=...) or --round gives a gain to type."
            )
        return remarks

    def _derivation(self) -> Derivation:
        return Derivation(
            self._title,
            self._equations,
            labelled_matrices(self.system, abridge=False),
            shown_steps(self),
            result=(),
            period=self.system.period,
            poles=self.poles,
            notes=self._remarks(),
            conditions=self.conditions,
            formula=self.formula,
        )

    @property
    def _poles_label(self) -> str:
        return "poles" if self._result.reached is None or self._result.tolerance else "targets"

    @property
    def _loop_text(self) -> str:
        return LOOP_TEXT[self.goal]

    @property
    def _law_text(self) -> str:
        if self.goal == "state_feedback":
            return "u = -K x"
        change = "xhat[k+1]" if isinstance(self._result.gain.formula, tuple) else "xhat'"
        return f"{change} = A xhat + B u + L (y - C xhat - D u), H = -L"

    def __repr__(self) -> str:
        poles = listed(pole.evalf(12) if pole.has(sp.Float) else pole for pole in self.poles)
        loop = f"Loop: {self._loop_text}, from {self._law_text}"
        head = [self._title, loop, f"{self._poles_label.capitalize()}: {poles}"]
        conditions = (f"Rests on: {condition_text(item)}." for item in self.conditions)
        return "\n".join([*head, repr(self.formula), *self._remarks(), *conditions])

    def _summary(self) -> Summary:
        poles = [(self._poles_label, Matrix([list(self.poles)]))]
        return Summary(self._title, self._equations, poles, self._remarks(), self.conditions, self.formula)

    def _repr_latex_(self) -> str:
        return self._summary().latex()

    def _repr_markdown_(self) -> str:
        return self._summary().markdown()


def shown_steps(design: Design) -> list[tuple[str, Matrix]]:
    """The first steps that are short enough for a report. A chain is its own derivation, and needs none."""
    names = [] if chain_behind(presented(design._result.gain.formula)) else list(design.steps)[:_SHOWN_STEPS]
    return [(name, design.steps[name]) for name in names if not is_larger(design.steps[name], _LARGEST_STEP)]


def has_expansion(design: Design) -> bool:
    """Whether the gain can be written out within seconds."""
    chain = chain_behind(design._result.gain.formula)
    return chain is None or is_expandable(chain)


def result_of(design: Design) -> Result:
    """The design in plain symbols, for the rest of the package."""
    return design._result


def known_quality(design: Design) -> Quality | None:
    return design._known_quality


def claim_of(design: Design) -> Claim:
    """What the method says of its gain, for the prover to check."""
    return design._claim()


def asked_poles(design: Design) -> Poles:
    return design._asked


def law_of(design: Design) -> Linear:
    """What the design runs, in plain symbols."""
    return design._law()
