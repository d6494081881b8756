"""`linearize`."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.periods import least_period
from symobs.algebra.symbols import Matrix, formulas, plain, t, unknowns
from symobs.display import brief, listed
from symobs.errors import ModelError, warn
from symobs.numerics.doubles import Floats, as_double, double_matrix
from symobs.precision import entry_point, precision
from symobs.reading.angles import with_values
from symobs.reading.data.fitting import as_tolerance
from symobs.reading.matrices import as_matrix, is_sequence, require_shape
from symobs.reading.repetition import as_period
from symobs.reading.typed_decimals import noting_decimals, to_digits
from symobs.systems.continuous import System
from symobs.systems.linearization.functions import PythonFunction, is_control_system, is_python
from symobs.systems.linearization.in_doubles import Course, Sampled, Slopes, signal_of, times_over
from symobs.systems.linearization.inputs import drive_for
from symobs.systems.linearization.orbit import find_orbit
from symobs.systems.linearization.residual import Residual, cleaned, residual_of, with_short_numbers
from symobs.systems.linearization.slopes import jacobian, require_no_jump
from symobs.systems.linearization.trajectory import BITS, Motion
from symobs.systems.linearization.variables import Variables, as_variables, in_variables, on_path, varying
from symobs.systems.model import amended, user_symbols, with_notes
from symobs.systems.nonlinear import Function, Nonlinear


@entry_point
@noting_decimals()
def linearize(
    f: object,
    h: object = None,
    *,
    states: Sequence[str | sp.Expr] | int | None = None,
    inputs: Sequence[str | sp.Expr] | int = (),
    along: object = None,
    input_along: object = None,
    check: bool = True,
    orbit: tuple[object, object] | None = None,
    tol: float = 1e-6,
) -> System:
    """The linear system of x' = f(x, u, t), y = h(x, u, t) about an equilibrium, a trajectory or an orbit.

    The model may hold abs, sign, min, max and norms, if it is differentiable along the trajectory or only
    crosses their kinks. The `notes` of the result say what was worked out or taken as rounding.

    Args:
        f: The rate of each state: text, sympy expressions, a list of either, or a function f(t, x, u).
            A nonlinear system of python-control gives both f and h.
        h: The outputs, written likewise.
        states: The names or symbols of the states, such as "x v", or sympy's functions of t and their
            derivatives. In f and h, x(t) is x. For a function, their number will do, or
            nothing.
        inputs: Those of the inputs.
        along: The trajectory x(t), or an equilibrium. It must solve the model, exactly or to the rounding
            that a solver leaves. One with undefined functions is taken on trust. Samples, such as an
            optimiser's, are a pair (times, states) with time last.
        input_along: The input u(t), or its samples. Left out, it is 0 if that solves the model, and else is
            worked out.
        check: False to linearise about a trajectory that does not solve the model.
        orbit: In place of `along`, (a state, a period) near a periodic orbit, which is then found. One
            that is far from this guess comes with a warning.
        tol: With `orbit` or samples, the relative error of the fit to the matrices.

    Returns:
        A `System` for the deviations from the trajectory. It keeps the model, which `nonlinear=True` runs
        and exports. Along samples, it holds from their first time to their last.

    Raises:
        ModelError: If the trajectory does not solve the model, with the size of the residual; or if the model
            has a kink along it or a jump across it.
        DesignError: If no orbit is found, or only one that has little to do with the guess.

    Example:
        >>> pendulum = so.linearize("[v; -9.81*sin(x) + u]", states="x v", inputs="u", along=[np.pi, 0])
        >>> pendulum.A.tolist()
        [[0, 1], [981/100, 0]]
    """
    if (along is None) == (orbit is None):
        raise ModelError("Give either along, the trajectory, or orbit=(state, period), a guess for one.")
    if orbit is not None and limits.count(orbit) != 2:
        raise ModelError("orbit is a state near the orbit and about its period, as in orbit=([2, 0], 6.5).")
    if is_control_system(f):
        f, h, states, inputs = _parts_of(f, h, states, inputs)
    along, place = (along, "along") if orbit is None else (orbit[0], "The state of orbit")
    if is_python(f):
        states, inputs = (
            _numbered(states, "x", along, place),
            _numbered(inputs, "u", input_along, "input_along"),
        )
    x, u = as_variables(states), as_variables(inputs)
    if not x or len({*x, *u, t}) <= len(x + u):
        raise ModelError("states and inputs need names that differ from one another and from t; rename one.")
    path = _signal(along, place, len(x))
    drive = (
        _signal(input_along, "input_along", len(u))
        if u and input_along is not None
        else Matrix.zeros(len(u), 1)
    )
    rate, output = _function(f, "f", x, u), Matrix.zeros(0, 1) if h is None else _function(h, "h", x, u)
    symbols = user_symbols(part for part in (rate, path, drive, output) if isinstance(part, sp.MatrixBase))
    path, drive = (plain(part) if isinstance(part, sp.MatrixBase) else part for part in (path, drive))
    f, h = (_in_variables(part, name, x, u, path, drive) for part, name in ((rate, "f"), (output, "h")))
    is_sampled = not (isinstance(path, sp.MatrixBase) and isinstance(drive, sp.MatrixBase))
    if orbit is not None and is_sampled:
        raise ModelError("orbit takes one state, and an input that is a formula; give samples as along.")
    if isinstance(drive, sp.MatrixBase):
        drive = (
            on_path(drive, x, path)
            if orbit is None and not is_sampled
            else in_variables(drive, "input_along", x + u)
        )
    if any(
        isinstance(part, sp.MatrixBase) and part.has(*x, *u)
        for part in (path, drive if orbit or is_sampled else None)
    ):
        raise ModelError("The trajectory holds a state or an input; write it in t and parameters.")
    with precision(BITS):
        if orbit is None and not (is_sampled or f.python or h.python):
            motion = Motion(f.formula, x, u, path, drive, h.formula)
            return _about_trajectory(motion, symbols, check, is_driven=input_along is not None)
        if names := [
            *f.unknowns,
            *h.unknowns,
            *unknowns(x for x in (path, drive) if isinstance(x, sp.MatrixBase)),
        ]:
            what = "An orbit needs" if orbit else "Samples and Python functions need"
            raise ModelError(f"{what} numbers, but {names[0]} has no value; write one in its place.")
        if orbit is not None:
            return _about_orbit(f, h, path, drive, as_double(as_period(orbit[1])), as_tolerance(tol))
        return _about_numbers(f, h, path, drive, as_tolerance(tol), check, is_driven=input_along is not None)


def _parts_of(system: Any, h: object, states: Any, inputs: Any) -> tuple[Any, Any, Any, Any]:
    if system.dt:
        raise ModelError("linearize takes a model in continuous time; give one with dt=0.")
    return system.dynamics, h or system.output, states or system.nstates, inputs or system.ninputs or ()


def _numbered(names: Any, letter: str, along: object, place: str) -> Any:
    """x1, x2, ... for a count of variables, or for as many as the trajectory has."""
    if not isinstance(names, Integral) and (along is None or (names is not None and len(names))):
        return names
    if not isinstance(names, Integral):
        names = _signal(along, place, None).rows
    return [f"{letter}{j + 1}" for j in range(min(int(names), limits.STATES + 1))]


def _signal(value: Any, name: str, rows: int | None) -> "Matrix | Sampled":
    """A formula in t, or the curve through a pair (times, values)."""
    is_pair = isinstance(value, tuple | list) and len(value) == 2 and is_sequence(value[0])
    return (
        Sampled(value[0], value[1], name, rows)
        if is_pair and limits.count(value[0]) > 1
        else _column(value, name, rows)
    )


def _function(value: Any, name: str, x: Variables, u: Variables) -> "Matrix | PythonFunction":
    if is_python(value):
        python = PythonFunction(name, value)
        if (value := python.formula(x, u)) is None:
            return python
    return _column(varying(value, x + u), name, len(x) if name == "f" else None)


def _in_variables(
    given: "Matrix | PythonFunction", name: str, x: Variables, u: Variables, *along: "Matrix | Sampled"
) -> Function:
    if isinstance(given, PythonFunction):
        start = max((part.times[0] for part in along if isinstance(part, Sampled)), default=0.0)
        size = len(given(start, *(signal_of(part)(np.array([start]))[0] for part in along)))
        if name == "f" and size != len(x):
            raise ModelError(f"f returns {size} values; return {len(x)}, one for each state.")
        return Function(size, (x, u), python=given)
    formula = in_variables(plain(given), name, x + u)
    for number, entry in enumerate(formula if name == "h" else (), 1):
        if unknowns([entry]) and not entry.has(*x, *u):
            warn(f"Entry {number} of h, {brief(entry)}, holds no state or input, so its row of C is 0.")
    return Function.of(formula, x, u)


def _about_trajectory(
    motion: Motion, symbols: dict[sp.Symbol, sp.Symbol], check: bool, *, is_driven: bool
) -> System:
    has_numbers = not any(part.has(AppliedUndef) for part in (motion.rate, motion.path, motion.drive))
    residual = Residual()
    notes = []
    typed = motion
    if check and has_numbers:
        motion, residual = _solving(motion)
        if not residual.is_rounding and motion.inputs and not is_driven:
            drive = drive_for(typed)
            if drive is None:
                raise ModelError(
                    f"The trajectory does not solve the model without an input: {residual.text}. The input "
                    "cannot be worked out from it; give input_along."
                )
            typed = replace(typed, drive=drive)
            motion, residual = _solving(typed)
            if any(value.is_number and value != with_short_numbers(value) for value in motion.drive):
                residual = replace(residual, excess=max(residual.excess, 1e-9))
            shown = (
                f"{u} = {brief(_shown(value))}" for u, value in zip(motion.inputs, motion.drive, strict=True)
            )
            notes.append(f"The input along the trajectory is {', '.join(shown)}.")
        if not residual.is_rounding:
            raise ModelError(
                f"The trajectory does not solve the model: {residual.text}. Correct along or input_along, or "
                "pass check=False to linearise about it all the same."
            )
    elif check:
        notes += _unchecked(motion)
    slopes = [
        jacobian(function, name, motion, verify=has_numbers and not function.has(AppliedUndef))
        for name, function in (("f", motion.rate), ("h", motion.output))
    ]
    if not residual.is_exact:
        slopes = [matrix.applyfunc(with_short_numbers) for matrix in slopes]
        notes.append(f"The trajectory solves the model to rounding, with a residual of {residual.size:.1e}.")
    elif motion != typed:
        notes.append(f"The trajectory is read as {listed(motion.path)}, which solves the model exactly.")
    blocks = _blocks([matrix.xreplace(symbols) for matrix in slopes], len(motion.states))
    x, u = motion.states, motion.inputs
    functions = Function.of(motion.rate, x, u), Function.of(motion.output, x, u)
    model = Nonlinear(*functions, Function.of(motion.path), Function.of(motion.drive))
    return amended(with_notes(System(*blocks, time="t"), *notes), nonlinear=model)


def _unchecked(motion: Motion) -> list[str]:
    """A note on the terms that an undefined function in f leaves over, which the linear system lacks."""
    if motion.path.has(AppliedUndef) or motion.drive.has(AppliedUndef):
        return []
    names = {part: sp.Symbol(str(part)) for part in motion.rate.atoms(AppliedUndef, sp.Derivative)}
    residual = _solving(replace(motion, rate=motion.rate.xreplace(names)))[1]
    if residual.is_rounding:
        return []
    note = (
        f"The trajectory does not solve the model for every {listed(sorted(names, key=str))}: "
        f"{residual.text}. The linear system leaves that out. Name such a function among states or inputs, "
        "give input_along, or pass check=False."
    )
    warn(note)
    return [note]


def _shown(value: sp.Expr) -> sp.Expr:
    return value.evalf(9) if value.is_number and len(str(value)) > 12 else value


def _solving(motion: Motion) -> tuple[Motion, Residual]:
    """The motion, freed of a solver's rounding if it then solves the model as well."""
    residual = residual_of(motion)
    simple = cleaned(motion)
    if simple != motion and not residual.is_exact:
        other = residual_of(simple)
        if other.is_rounding:
            return simple, other
    return motion, residual


def _blocks(slopes: list[Matrix], n: int) -> list[Matrix | None]:
    """A, B, C and D, from the Jacobians of f and h."""
    of_rate, of_output = slopes
    parts = (of_rate[:, :n], of_rate[:, n:], of_output[:, :n], of_output[:, n:])
    return [part if len(part) else None for part in parts]


def _about_numbers(
    f: Function,
    h: Function,
    path: "Matrix | Sampled",
    drive: "Matrix | Sampled",
    tolerance: float,
    check: bool,
    *,
    is_driven: bool,
) -> System:
    sampled = [part for part in (path, drive) if isinstance(part, Sampled)]
    if sampled:
        course = Course(f, h, path, drive, sampled[0].times_with(sampled[-1]))
    else:
        moving = [x for x in formulas(filter(None, [path, drive, f.formula, h.formula])) if x.has(t)]
        if (period := least_period(moving)) is None and moving:
            raise ModelError("The model has no formula, so give a trajectory without a period as samples.")
        course = Course(f, h, path, drive, times_over(period) if period else np.arange(9) / 7, period)
    notes = []
    undriven = course.miss()[0] if check and f.variables[1] and not is_driven else 0
    if undriven > 0.05 and (driven := course.driven()).miss()[0] < undriven / (3 if undriven <= 1 else 1):
        course, notes = driven, ["The input is worked out from the rates of the trajectory."]
    excess, miss = course.miss()
    if check and excess > 1:
        raise ModelError(
            f"The trajectory does not solve the model: {miss}. Correct along or input_along, or pass "
            "check=False to linearise about it all the same."
        )
    if sampled:
        notes.append(f"The samples miss the model most where {miss}.")
    return with_notes(_fitted(course, tolerance, is_steady=not (sampled or course.period)), *notes)


def _fitted(course: Course, tolerance: float, *, is_steady: bool = False) -> System:
    (path, drive), (x, u) = course.nominal(tolerance), course.f.variables
    for name, function in (("f", course.f), ("h", course.h)):
        if function.formula is not None:
            span = course.times[[0, -1]] + np.ptp(course.times) * (0.001 if course.period else 0)
            motion = Motion(function.formula, x, u, path, drive, function.formula, tuple(span))
            require_no_jump(function.formula, name, motion)
    model = Nonlinear(course.f, course.h, Function.of(path), Function.of(drive))
    return amended(course.system(tolerance, is_steady=is_steady), nonlinear=model)


def _forced_period(f: Function, guess: Floats, drive: Matrix, period: float) -> sp.Expr | None:
    """That of a model which holds t: the multiple of its own nearest the guess, or else the guess."""
    if f.formula is None:
        values = np.tile(np.append(guess, signal_of(drive)(np.zeros(1))), (3, 1))
        if np.ptp(f.called(period * np.array([0, 0.137, 0.618]), values), axis=0).any():
            return as_period(period)
    moving = (
        drive if f.formula is None else with_values(f.formula, dict(zip(f.variables[1], drive, strict=True)))
    )
    if not moving.has(t):
        return None
    if (own := least_period(list(moving))) is None:
        raise ModelError("f and input_along do not repeat in t, so there is no periodic orbit; give along.")
    return own * max(1, round(period / as_double(own)))


def _about_orbit(
    f: Function, h: Function, start: Matrix, drive: Matrix, period: float, tolerance: float
) -> System:
    if start.has(t):
        raise ModelError("An orbit needs numbers, but t has no value; write one in its place.")
    guess, (x, u) = double_matrix(start)[:, 0], f.variables
    if f.formula is None:
        slopes, inputs = Slopes(f), signal_of(drive)
    else:
        driven = with_values(f.formula, dict(zip(u, drive, strict=True)))
        slopes, inputs = Slopes(Function.of(driven, x)), signal_of(Matrix.zeros(0, 1))

    def both(time: float, state: Floats) -> Floats:
        now = np.array([time])
        return slopes(now, np.append(state, inputs(now))[None])[0, :, : len(x) + 1]

    orbit = find_orbit(both, guess, period, _forced_period(f, guess, drive, period), 1e-6 if f.python else 0)
    length = orbit.period
    if not isinstance(length, sp.Expr):
        digits = int(np.clip(-2 * np.log10(tolerance) - 1, 5, 13))  # more than the fit deserves
        length = 2 * sp.pi / to_digits(2 * np.pi / length, digits)
    stretch = float(orbit.period) / as_double(length)
    course = Course(f, h, lambda at: orbit.states(at * stretch).T, drive, times_over(length), length)
    system = _fitted(course, tolerance)
    first = np.where(np.abs(orbit.states(0)) > 1e-13 * np.abs(orbit.states(0)).max(), orbit.states(0), 0)
    passed = ", ".join(f"{name} = {value:.10g}" for name, value in zip(x, first, strict=True))
    found = f"has the period {float(orbit.period):.10g} and passes {passed} at t = 0"
    notes = [f"The orbit {found}. It was found in doubles, and closes to a relative {orbit.gap:.0e}."]
    if not orbit.is_near:
        notes.append(
            f"No orbit was found near the guess. The one that is taken {found}. If it is the one you mean, "
            "give these as orbit."
        )
        warn(notes[-1])
    return with_notes(system, *notes)


def _column(value: object, name: str, rows: int | None) -> Matrix:
    matrix = as_matrix(value, name, flat_is_column=True)
    require_shape(name, matrix, rows, 1, "it needs one entry for each variable")
    return matrix
