"""`linearize`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.symbols import Matrix, plain, t, unknowns
from symobs.display import brief, listed
from symobs.errors import ModelError, warn
from symobs.numerics.doubles import as_double, double_matrix
from symobs.precision import entry_point, precision
from symobs.reading.angles import with_values
from symobs.reading.data.fitting import as_tolerance
from symobs.reading.matrices import as_matrix, require_shape
from symobs.reading.repetition import as_period
from symobs.reading.typed_decimals import noting_decimals, to_digits
from symobs.systems.continuous import System
from symobs.systems.linearization.inputs import drive_for
from symobs.systems.linearization.orbit import find_orbit, function_of_states
from symobs.systems.linearization.residual import Residual, cleaned, residual_of, with_short_numbers
from symobs.systems.linearization.slopes import derivative, jacobian, require_no_jump
from symobs.systems.linearization.trajectory import BITS, Motion
from symobs.systems.linearization.variables import as_variables, in_variables, on_path, varying
from symobs.systems.model import user_symbols, with_notes


@entry_point
@noting_decimals()
def linearize(
    f: object,
    h: object = None,
    *,
    states: Sequence[str | sp.Expr],
    inputs: Sequence[str | sp.Expr] = (),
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
        f: The rate of each state: text, sympy expressions or a list of either.
        h: The outputs, written likewise.
        states: The names or symbols of the states, such as "x v", or sympy's functions of t and their
            derivatives. In f and h, x(t) is x.
        inputs: Those of the inputs.
        along: The trajectory x(t), or an equilibrium. It must solve the model, exactly or to the rounding
            that a solver leaves. One with undefined functions is taken on trust.
        input_along: The input u(t). Left out, it is 0 if that solves the model, and else is worked out.
        check: False to linearise about a trajectory that does not solve the model.
        orbit: In place of `along`, (a state, a period) near a periodic orbit, which is then found. One
            that is far from this guess comes with a warning.
        tol: With `orbit`, the relative error of the series that is fitted to the matrices.

    Returns:
        A `System` for the deviations from the trajectory.

    Raises:
        ModelError: If the trajectory does not solve the model, with the size of the residual; or if the model
            has a kink along it or a jump across it.
        DesignError: If no orbit is found, or only one that has little to do with the guess.

    Example:
        >>> pendulum = so.linearize("[v; -9.81*sin(x) + u]", states="x v", inputs="u", along=[np.pi, 0])
        >>> pendulum.A.tolist()
        [[0, 1], [981/100, 0]]
    """
    x, u = as_variables(states), as_variables(inputs)
    if not x or len({*x, *u, t}) <= len(x + u):
        raise ModelError("states and inputs need names that differ from one another and from t; rename one.")
    if (along is None) == (orbit is None):
        raise ModelError("Give either along, the trajectory, or orbit=(state, period), a guess for one.")
    if orbit is not None and limits.count(orbit) != 2:
        raise ModelError("orbit is a state near the orbit and about its period, as in orbit=([2, 0], 6.5).")
    given = [
        _column(varying(f, x + u), "f", len(x)),
        _column(along, "along", len(x)) if orbit is None else _column(orbit[0], "The state of orbit", len(x)),
        _column(input_along, "input_along", len(u))
        if u and input_along is not None
        else Matrix.zeros(len(u), 1),
        Matrix.zeros(0, 1) if h is None else _column(varying(h, x + u), "h", None),
    ]
    rate, path, drive, output = map(plain, given)
    rate, output = in_variables(rate, "f", x + u), in_variables(output, "h", x + u)
    drive = drive if orbit is None else in_variables(drive, "input_along", x + u)
    if path.has(*x, *u) or (orbit is not None and drive.has(*x, *u)):
        raise ModelError("The trajectory holds a state or an input; write it in t and parameters.")
    for number, entry in enumerate(output, 1):
        if unknowns([entry]) and not entry.has(*x, *u):
            warn(f"Entry {number} of h, {brief(entry)}, holds no state or input, so its row of C is 0.")
    motion = Motion(rate, x, u, path, on_path(drive, x, path), output)
    with precision(BITS):
        if orbit is not None:
            return _about_orbit(motion, as_double(as_period(orbit[1])), as_tolerance(tol))
        return _about_trajectory(motion, user_symbols(given), check, is_driven=input_along is not None)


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
    return with_notes(System(*blocks, time="t"), *notes)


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


def _about_orbit(motion: Motion, period: float, tolerance: float) -> System:
    if motion.parameters or unknowns([motion.path]) or motion.path.has(t):
        name = next(iter(motion.parameters), t)
        raise ModelError(f"An orbit needs numbers, but {name} has no value; write one in its place.")
    drive = dict(zip(motion.inputs, motion.drive, strict=True))
    orbit = find_orbit(
        with_values(motion.rate, drive), motion.states, double_matrix(motion.path)[:, 0], period
    )
    length = orbit.period
    if not isinstance(length, sp.Expr):
        digits = int(np.clip(-2 * np.log10(tolerance) - 1, 5, 13))  # more than the fit deserves
        length = 2 * sp.pi / to_digits(2 * np.pi / length, digits)
    stretch = float(orbit.period) / as_double(length)
    slopes = [
        Matrix(len(function), len(motion.values), [derivative(y, x) for y in function for x in motion.values])
        for function in (motion.rate, motion.output)
    ]
    for name, function in (("f", motion.rate), ("h", motion.output)):
        require_no_jump(function, name, replace(motion, orbit=(orbit.states, float(orbit.period))))

    def along_orbit(matrix: Matrix | None) -> object:
        if matrix is None or not matrix.has(*motion.states, t):
            return matrix
        function = function_of_states(matrix, motion.states)
        return lambda time: function(time, orbit.states(time * stretch))

    blocks = _blocks([with_values(matrix, drive) for matrix in slopes], len(motion.states))
    system = System.from_samples(None, *map(along_orbit, blocks), period=length, tol=tolerance)
    first = np.where(np.abs(orbit.states(0)) > 1e-13 * np.abs(orbit.states(0)).max(), orbit.states(0), 0)
    start = ", ".join(f"{x} = {value:.10g}" for x, value in zip(motion.states, first, strict=True))
    found = f"has the period {float(orbit.period):.10g} and passes {start} at t = 0"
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
