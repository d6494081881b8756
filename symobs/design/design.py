"""`Design`, the result of `observer` and `state_feedback`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from types import MappingProxyType
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import Span
from symobs.analysis.gains.quality import Quality
from symobs.design.deployment import Deployment
from symobs.design.designed import Designed
from symobs.design.given_gains import given_solution
from symobs.design.methods.method import Condition, Result
from symobs.design.presentation import Presentation
from symobs.design.sampling import sampled
from symobs.design.solution import Solution
from symobs.design.validity import valid_for
from symobs.display import is_larger, suggestion
from symobs.errors import ModelError
from symobs.formulas.chain import Chain, chain_of
from symobs.formulas.formula import Formula
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.evaluate import MatrixFunction
from symobs.output import code, files
from symobs.output.page import pasteable
from symobs.precision import entry_points
from symobs.proof.certificate import Certificate, require_about
from symobs.reading.clock import in_t
from symobs.reading.matrices import Substitution
from symobs.systems.convert import as_model, system_of
from symobs.systems.loops import (
    GAIN_NAME,
    Goal,
)
from symobs.systems.model import (
    given_matrices,
    in_plain_symbols,
    in_symbols,
    linear_of,
    shown,
)
from symobs.systems.multirate import padded
from symobs.systems.timed import typed_time
from symobs.systems.varying import Shown, Varying

EXPORT_SUFFIXES = (".tex", *code.SOURCES)
_USUAL_RTOL = 1e-9
_LARGEST_RESTATED = 200  # nodes; a longer gain has no short form in entries that is worth the search


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Design(Designed):
    """A gain with its derivation, from `observer`, `state_feedback`, `kalman` or `lqr`.

    Attributes:
        system: The plant.
        goal: "observer" or "state_feedback".
        formula: The gain as a short chain of named definitions; see `Formula`.
        gain: L or K written out, as a sympy Matrix; for a periodic discrete plant a tuple of its steps.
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

    _solution: Solution

    @property
    def system(self) -> Any:
        """The plant."""
        return self._solution.system

    @property
    def goal(self) -> Goal:
        """Whether it is an observer or a state feedback."""
        return self._solution.goal

    @property
    def _result(self) -> Result:
        return self._solution.result

    @property
    def _span(self) -> Span:  # type: ignore[override]
        return self._solution.span

    @cached_property
    def _presentation(self) -> Presentation:
        return Presentation(self._solution)

    @property
    def _deployment(self) -> Deployment:
        return Deployment(*((self._solution, None) if self.goal == "observer" else (None, self._solution)))

    @classmethod
    def from_gain(cls, plant: object, *, L: object = None, H: object = None, K: object = None) -> "Design":
        """A gain from anywhere as a design, to simulate, sample, export or join into a controller.

        Args:
            plant: The plant.
            L: An observer's gain, for the loop A - L C. A discrete gain is a list, one matrix for each step.
            H: The same with the other sign, for A + H C.
            K: A state feedback, for A - B K.

        Returns:
            A `Design` whose certificate judges stability. Its `poles` are measured, if the loop has numbers
            and repeats.

        Raises:
            ModelError: If not just one gain is given, or it does not fit the plant.
            DesignError: If the gain of a descriptor plant acts on more than its finite part.

        Example:
            >>> so.Design.from_gain(so.System("cos(t)", "1"), K=2).certify().stable
            True
        """
        return cls(given_solution(as_model(plant), {"L": L, "H": H, "K": K}))

    def _in_user_symbols(self, value: sp.Basic) -> sp.Basic:
        return value.xreplace(self._solution.symbols) if self._solution.symbols else value

    def _shown(self, matrix: Varying) -> Shown:
        is_long = isinstance(matrix, Chain) and is_larger(matrix.matrix, _LARGEST_RESTATED)
        best = matrix if is_long or chain_of(matrix) else matrix.presented
        written = Varying(best.steps, matrix.discrete)
        return shown(in_symbols(written, self._solution.symbols), self._solution.plant.time)

    @cached_property
    def gain(self) -> Shown:
        """L or K, as a sympy Matrix; for a periodic discrete system a tuple of them, one per step."""
        return self._shown(self._solution.shown_gain)

    @cached_property
    def formula(self) -> Formula:
        """The gain as a short chain of named definitions. Nothing is expanded for it."""
        return self._presentation.formula

    @cached_property
    def H(self) -> Shown:
        """Minus the gain, for those who write A + H C."""
        return self._shown(-self._solution.shown_gain)

    @property
    def poles(self) -> tuple[sp.Expr, ...]:
        """All poles of the loop, fixed ones included."""
        return tuple(map(self._in_user_symbols, self._result.poles))

    @property
    def fixed_modes(self) -> tuple[sp.Expr, ...]:
        """Those of the poles that no gain moves."""
        return tuple(map(self._in_user_symbols, self._result.fixed_modes))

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
            for item in self._solution.conditions
        )

    def valid_for(self) -> Boolean:
        """The conditions of the design, solved for the parameters.

        Returns:
            A sympy Boolean that is true just where every condition holds at all times, and the plant and the
            gain are real and finite. What the plant assumes is left out, and so are conditions in words. One
            on a signal stays as it is.

        Raises:
            DesignError: If a condition cannot be solved.

        Example:
            >>> so.observer(so.System("[0, 2 - a*sin(t); 0 0]", C="[1 0]"), [-1, -2]).valid_for()
            Abs(a) < 2
        """
        return valid_for(self._solution)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the method was chosen, and whatever else the report should say."""
        return self._presentation.notes

    @property
    def figures(self) -> Mapping[str, object]:
        """Estimates in doubles: J, norm and condition for "robust"; iterations and residuals for "cg"."""
        return MappingProxyType(dict(self._result.figures))

    @cached_property
    def closed_loop(self) -> Any:
        """The system with A - L C, or A - B K, in place of A."""
        return system_of(self._solution.loop, self.system, self._solution.symbols)

    @property
    def _parameters(self) -> list[str]:
        return self._solution.parameters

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
        return Design(
            self._solution.substituted(Substitution(values, named, self._parameters, only_in_poles))
        )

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
        return Design(self._solution.rounded(digits, tol))

    def sampled(self, steps: int | None = None, *, dt: object = None, delay: int = 0) -> "Design":
        """The discrete design that runs this one on samples, with the input held between them.

        Its gain is the mean of this one over each step, changed as little as keeps the multipliers.

        Args:
            steps: The number of samples in a period, or in the design's interval. The first is at its start.
            dt: In place of `steps`, the time between samples. If they do not repeat with the plant, the
                result is a formula in k that keeps the poles only nearly.
            delay: The steps from a measurement until the u that it gives is applied. The feedback predicts
                the state that far ahead, and its certificate holds the delay. An observer needs nothing.

        Returns:
            A `Design` for `discretize(system, steps)`, with the poles exp(pole * period). The certificate
            of a feedback is about the continuous plant itself. A descriptor plant is held in its finite part.

        Raises:
            ModelError: If the plant is discrete or has parameters, or `steps` has no period to divide.
            DesignError: If the samples are too few to keep the poles.

        Example:
            >>> design = so.state_feedback(so.System("cos(t)", "1"), [-1]).sampled(20)
            >>> design.poles, design.certify().verdict
            ((exp(-2*pi),), 'proved')
        """
        return Design(sampled(self._solution, steps, dt, delay))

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
        dtype: str = "double",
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
            dtype: "double" or "float", the type of C to which the certificate's `rounding` rounds.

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
        options = {
            "bound": bound,
            "over": over,
            "rate": rate,
            "scale": scale,
            "budget": budget,
            "dtype": dtype,
        }
        if self._solution.delay:
            poles = self._deployment.poles if self._result.decay is None else None
            return self._deployment.certify_whole(None, poles, digits, rtol, interval, **options)
        return self._solution.certify(digits, rtol, interval, **options)

    def riccati(self, times: object) -> Floats:
        """The solution P of the Riccati equation behind a design from `kalman` or `lqr`, in doubles.

        It is the covariance of the optimal filter's error, or the least cost x^T P x from a time on.

        Args:
            times: A time, or an array of N. A discrete horizon includes the step after its last.

        Returns:
            An array of the shape (n, n), or (N, n, n). For a descriptor plant it is that of the finite part.

        Raises:
            ModelError: If the design is of another kind, or a time lies outside its horizon.

        Example:
            >>> so.lqr(so.System("0", "1"), 0, 1, Qf=1, interval=(0, 1)).riccati([0, 1]).round(6).tolist()
            [[[0.5]], [[1.0]]]
        """
        if self._solution.inner.riccati is None:
            raise ModelError(
                f"A design by the method {self.method!r} solves no Riccati equation; use kalman or lqr."
            )
        return self._solution.inner.riccati(times)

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
        return self._solution.quality(scale)

    def _named(self, name: str | None) -> tuple[str, Varying]:
        """(its letter, the gain, a step or a matrix of the plant as users see it)."""
        letter, gain = GAIN_NAME[self.goal], self._solution.shown_gain
        if name in (None, "gain", letter, "H"):
            return ("H", -gain) if name == "H" else (letter, gain)
        assert name is not None
        known = given_matrices(self.system) | (dict(gain.named(letter)) if gain.discrete else {})
        if name in self.steps or name in known:
            found = Varying.of(self.steps[name] if name in self.steps else known[name])
            is_in_k = gain.discrete and found.formulas.has(self.system.time)
            return name, Varying(
                found.each(partial(in_plain_symbols, self.system)).steps, found.discrete or is_in_k
            )
        choices = dict.fromkeys([letter, "H", *list(self.steps)[:40]])
        raise ModelError(f"The design has no step {name}{suggestion(name, choices)}")

    def latex(self, name: str | None = None) -> str:
        """The gain, or a named step, to paste into LaTeX's math mode. It needs amsmath.

        Args:
            name: "L", "K" or "H" for the gain, written out if that is short; a step; or a matrix of the
                plant. By default it is the chain, as from `formula.latex()`.

        Returns:
            One equation, or an `aligned` environment that fits an A4 page.

        Raises:
            ModelError: If the design has no such step.

        Example:
            >>> print(so.observer(so.System("1", C="1"), [-2]).latex("H"))
            H = \\begin{bmatrix} -3 \\end{bmatrix}
        """
        if name is None:
            return self.formula.latex()
        if name in ("gain", "H", GAIN_NAME[self.goal]):
            return pasteable(self._presentation.written(name), self._parameters, self.system.time.name)
        letter, matrix = self._named(name)
        named = in_symbols(matrix, self._solution.symbols).named(letter)
        return pasteable(named, self._parameters, self.system.time.name)

    def to_numpy(self, name: str | None = None, /, **parameters: float) -> MatrixFunction:
        """The gain, or a named step, as a function of time in doubles. A chain is not expanded for it.

        Args:
            name: As for `latex`; by default the gain.
            **parameters: Values of parameters. They may also be given in each call, as signals are: w and
                dw, or h and h_prev1.

        Returns:
            A function from a time to a matrix, and from N times to an array (N, rows, columns). That of a
            numerical gain for an interval warns when it is called outside it.

        Raises:
            ModelError: If there is no such step.
            LimitError: If doubles do not reproduce the formula.

        Example:
            >>> gain = so.observer(so.System("a*cos(t)", C="1"), [-1]).to_numpy(a=2)
            >>> gain([0, np.pi]).ravel().tolist()
            [3.0, -1.0]
        """
        is_fitted = self._span[1].is_finite and not self.exact and name not in given_matrices(self.system)
        within = tuple(map(as_double, self._span)) if is_fitted else None
        return MatrixFunction(padded(self._named(name)[1]), self._parameters, parameters, within)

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
        return self._deployment.to_control(name, dt, estimates)

    def export(
        self,
        path: str | PathLike[str],
        *,
        certificate: Certificate | None = None,
        gain: str | None = None,
        angle: object = None,
        dtype: str = "double",
        limits: object = None,
        nonlinear: bool = False,
    ) -> None:
        """Write the design to a file. If that fails, an existing file stays as it was.

        Args:
            path: With .tex, the derivation as a page for a paper, with its certificate. With .py, .c or .m,
                source code for the gain and its update. C gets a header beside it.
            certificate: The one for the page, of this plant and gain. A gain with long numbers is rounded for
                print and proved again, unless this one refutes it or claims more than its poles.
            gain: "H" gives an observer's page in H = -L.
            angle: For the code of a periodic design, an angle such as "3*t" that its functions take in place
                of the time. True is the angle that turns once in a period.
            dtype: "double" or "float", the type of the numbers in C.
            limits: (low, high) for u, each a number or one for each input. The code clamps u, the observer
                reads the clamped u, and an internal model does not wind up.
            nonlinear: For a plant from `linearize`, write the law in its model's own coordinates:
                xhat' = f(xhat, u) + L (y - h(xhat, u)), and u = u* - K (x - x*).

        Raises:
            ModelError: If the suffix is unknown, the file cannot be written, or an option does not fit it.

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
            require_about(certificate, self._solution.claim.subject(linear_of(self.system)))
        suffix = target.suffix.lower()
        if (angle or nonlinear or limits is not None or dtype != "double") if suffix == ".tex" else gain:
            raise ModelError("gain is for a .tex file, and the other options are for code; leave those out.")
        if suffix == ".tex":
            files.write_text(target, self._presentation.paper(gain, certificate).document())
        else:
            angle = in_t(angle, typed_time(self.system)) if isinstance(angle, str) else angle
            replace(self._deployment, nonlinear=nonlinear).write(target, angle, dtype, limits)

    def __repr__(self) -> str:
        return self._presentation.text()

    def _repr_latex_(self) -> str:
        return self._presentation.notebook().math()

    def _repr_markdown_(self) -> str:
        return self._presentation.notebook().markdown()


def solution_of(design: Design) -> Solution:
    """What stands behind the design, for the rest of the package."""
    return design._solution


def presentation_of(design: Design) -> Presentation:
    return design._presentation
