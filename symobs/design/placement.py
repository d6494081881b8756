"""`observer`, `state_feedback`, `kalman` and `lqr`."""

from typing import Any

from symobs.algebra.zeros import FUTURE
from symobs.analysis.structure.near_unobservable import refuse_rounded_structure
from symobs.design.assessment import warn_if_poor
from symobs.design.design import Design
from symobs.design.lifts.descriptor import Descriptor
from symobs.design.lifts.lift import Lift, Options
from symobs.design.lifts.reduced_order import ReducedOrder
from symobs.design.pipeline import solve
from symobs.design.request import read_request
from symobs.design.solution import Solution
from symobs.display import brief, counted, there_are
from symobs.errors import DesignError, ModelError, SymobsError
from symobs.precision import entry_point
from symobs.reading.matrices import as_scalar, require_shape
from symobs.reading.poles import as_poles
from symobs.reading.polynomials import polynomial_poles
from symobs.systems.convert import as_model, system_of
from symobs.systems.loops import Goal, given_matrix, with_padded_poles
from symobs.systems.model import Model, linear_of, symbols_of, user_symbols
from symobs.systems.pair import Pair
from symobs.systems.varying import Varying

_USUAL_TOL = 1e-3


@entry_point
def observer(system: object, poles: object = None, *, method: str = "auto", **options: object) -> Design:
    """Design the gain L that gives the error matrix A - L C the poles.

    The observer is xhat' = A xhat + B u + L (y - C xhat - D u).

    Args:
        system: A plant with C. A descriptor plant takes one pole for each finite mode.
        poles: Floquet exponents, or for a discrete plant multipliers per period. Numbers, symbols or text.
        method: "auto" takes a short closed form if it is tame, and else a numerical gain. The others are
            "ackermann", "shift", "modulated", "weighted", "gramian", "sylvester", "harmonic", "tame" and
            "riccati"; for a discrete plant "ackermann", "sylvester", "robust", "tame" and "riccati".
        **options: `polynomial`, in s or for a discrete plant in z, has the poles as its roots.
            `decay` in place of the poles asks only for a rate. `scale` is a typical size of each
            state. `prefer`, "formula" or "transient", decides for "auto". `interval` is (start, end) for a
            plant that is used only then. `digits` (30) is the accuracy of a gain with no closed form.
            `over` has ranges of parameters and signals, throughout which one formula is proved to give the
            `decay`; it uses none that is `unknown`. `series=("e", 2)` gives a tame gain as a polynomial of
            that order in a small parameter.
            `pattern` is 0 where the gain must be 0, and `constant=True` asks for one gain at all times.
            `reduced=True` estimates only the states that y does not give. `unknown_inputs` gives the columns
            by which unmeasured signals enter. The manual's page "Choosing a method" has each method's own.

    Returns:
        A `Design`. If its transient or peak is over 30 times a Riccati gain's, a `PoorGainWarning` is issued.

    Raises:
        ModelError: If an argument is wrong, such as a complex pole without its conjugate.
        DesignError: If no gain has these poles, or the method does not apply. The message says why.
        LimitError: If the work would pass a stated limit.

    Example:
        >>> plant = so.System("[0 1; -2 + cos(t), 0]", C="[1 0]")
        >>> so.observer(plant, [-1, -2]).gain.T
        Matrix([[3, cos(t)]])
    """
    return _warned(_design(system, "observer", poles, method, options))


@entry_point
def state_feedback(
    system: object, poles: object = None, *, method: str = "auto", **options: object
) -> Design:
    """Design the gain K of u = -K x that gives A - B K the poles.

    Args:
        system: A plant with B.
        poles: Floquet exponents, or for a discrete plant multipliers per period.
        method: As for `observer`.
        **options: As for `observer`, but for `reduced` and `unknown_inputs`.

    Returns:
        A `Design`.

    Raises:
        ModelError: If an argument is wrong.
        DesignError: If no gain has these poles, or the method does not apply.
        LimitError: If the work would pass a stated limit.

    Example:
        >>> so.state_feedback(so.System("[0 1; 100 0]", B="[0; 1]"), "-20±10i").gain
        Matrix([[600, 40]])
    """
    return _warned(_design(system, "state_feedback", poles, method, options))


@entry_point
def kalman(
    system: object,
    Q: object,
    R: object,
    *,
    P0: object = None,
    N: object = None,
    interval: object = None,
    tol: object = _USUAL_TOL,
    over: object = None,
    unknown: object = None,
) -> Design:
    """Design the Kalman gain: L = P C^T R^-1, where P' = A P + P A^T - P C^T R^-1 C P + Q.

    In discrete time it is the predictor's, L_k = A_k P_k C_k^T (C_k P_k C_k^T + R_k)^-1.

    Args:
        system: A plant with C, and numbers for its parameters.
        Q: The intensity of the noise on the states, n by n. It may vary in time. A number stands for that
            multiple of the identity, and a row for a diagonal.
        R: That of the noise on the outputs, positive definite.
        P0: The covariance of the first estimate, on a finite horizon. 0 by default.
        N: The cross intensity of the two noises, n by p. Then L = (P C^T + N) R^-1.
        interval: (start, end) for a finite horizon. A plant from samples without a period has its own.
        tol: The share of the optimal cost that a continuous gain may give up to be a shorter formula.
            With `over` it is an aim at the frozen points, and 0.05 unless it is given.
        over: Ranges (low, high) of parameters, signals and their rates. The gain is then one formula in
            them, near the optimal gains of the frozen plants, and proved stable throughout.
        unknown: The names among those that the gain may not use.

    Returns:
        A `Design`, whose certificate judges stability, or on a horizon bounds the transition. `riccati` gives
        P, and `figures["cost"]` is its mean trace.

    Raises:
        ModelError: If a weight has the wrong shape or sign, or shares no period with the plant.
        DesignError: If no solution makes the loop stable.
        LimitError: If the loop is too fast for its period, or the series too long.

    Example:
        >>> design = so.kalman(so.System("[0 1; 0 0]", C="[1 0]"), Q="[0 0; 0 16]", R=1)
        >>> design.to_numpy()(0.0).round(6).tolist()
        [[2.828427], [4.0]]
    """
    options = {"Q": Q, "R": R, "P0": P0, "N": N, "interval": interval} | _range_options(tol, over, unknown)
    return _warned(_design(system, "observer", None, "kalman", options))


@entry_point
def lqr(
    system: object,
    Q: object,
    R: object,
    *,
    Qf: object = None,
    N: object = None,
    interval: object = None,
    tol: object = _USUAL_TOL,
    over: object = None,
    unknown: object = None,
) -> Design:
    """Design the LQ gain of u = -K x, for the least integral, or sum, of x^T Q x + u^T R u + 2 x^T N u.

    Args:
        system: A plant with B, and numbers for its parameters.
        Q: The weight of the states, n by n. It may vary in time. A number stands for that multiple of the
            identity, and a row for a diagonal.
        R: The weight of the inputs, positive definite.
        Qf: The weight of the last state, on a finite horizon. 0 by default.
        N: The cross term, n by m.
        interval: (start, end) for a finite horizon. A plant from samples without a period has its own.
        tol: The share of the optimal cost that a continuous gain may give up to be a shorter formula.
            With `over` it is an aim at the frozen points, and 0.05 unless it is given.
        over: Ranges (low, high) of parameters, signals and their rates. The gain is then one formula in
            them, near the optimal gains of the frozen plants, and proved stable throughout.
        unknown: The names among those that the gain may not use.

    Returns:
        A `Design`, whose certificate judges stability, or on a horizon bounds the transition. `riccati` gives
        P, and `figures["cost"]` is its mean trace.

    Raises:
        ModelError: If a weight has the wrong shape or sign, or shares no period with the plant.
        DesignError: If no solution makes the loop stable.
        LimitError: If the loop is too fast for its period, or the series too long.

    Example:
        >>> design = so.lqr(so.System("[0 1; 1 0]", B="[0; cos(t)]"), Q=1, R=1)
        >>> design.certify().stable
        True
    """
    options = {"Q": Q, "R": R, "Qf": Qf, "N": N, "interval": interval} | _range_options(tol, over, unknown)
    return _warned(_design(system, "state_feedback", None, "lqr", options))


def _range_options(tol: object, over: object, unknown: object) -> dict[str, object]:
    return {"tol": None if tol is _USUAL_TOL else tol, "over": over, "unknown": unknown}


def _warned(solution: Solution) -> Design:
    warn_if_poor(solution.inner)
    return Design(solution)


def _design(system: object, goal: Goal, poles: object, method: str, given: Options) -> Solution:
    """Reduce the plant where it must be, and design for what is left."""
    model = as_model(system)
    wanted = None if poles is None else with_padded_poles(model, as_poles(poles, model.time.name))
    options: Options = {name: value for name, value in given.items() if value is not None}
    if "polynomial" in options:
        if wanted is not None:
            raise ModelError("Both the poles and their polynomial are given; leave one out.")
        is_discrete = linear_of(model).time.discrete
        wanted = polynomial_poles(options["polynomial"], model.time.name, discrete=is_discrete)
    count = None if wanted is None else len(wanted)
    lifts = _lifts(model, goal, count, options)
    options = {
        name: value
        for name, value in options.items()
        if name not in ("polynomial", "reduced", "unknown_inputs")
    }
    if lifts and linear_of(model).time.span != FUTURE:
        options = {"interval": linear_of(model).time.span, **options}
    for lift in lifts:
        options = lift.options(options)
    seen: Any = system_of(lifts[-1].plant, model) if lifts else model
    try:
        request = read_request(seen, goal, wanted, method, options)
        result = solve(request)
    except SymobsError as error:
        raise (lifts[-1].explained(error, options, count) if lifts else error) from error.__cause__
    symbols = user_symbols(wanted or ()) | symbols_of(model)
    span = result.span or request.task.span
    return Solution(
        model, goal, result, span, request.task.poles, symbols, lifts, has_digits="digits" in options
    )


def _lifts(model: Model, goal: Goal, poles: int | None, options: Options) -> tuple[Lift, ...]:
    plant, is_reduced = linear_of(model), options.get("reduced", False)
    if is_reduced not in (False, True):
        raise ModelError(f"reduced is {brief(repr(is_reduced))}; give True or False.")
    if goal != "observer" and (is_reduced or "unknown_inputs" in options):
        name = "reduced" if is_reduced else "unknown_inputs"
        raise ModelError(f"{name} is an option of observer; leave it out for state feedback.")
    unknown = _unknown_columns(model, options["unknown_inputs"]) if "unknown_inputs" in options else None
    if not (plant.E or unknown or is_reduced):
        return ()
    span = plant.time.within(options.get("interval"))
    lifts: tuple[Lift, ...] = ()
    if plant.E or unknown:
        lifts = (Descriptor(plant, goal, span, unknown).for_poles(poles or 0),)
    if not is_reduced:
        return lifts
    source = lifts[-1].driven if lifts else plant
    decay = as_scalar(options["decay"], "decay") if "decay" in options else None
    if poles is not None or (decay is not None and decay.is_number):  # A_12 alone may not show it
        refuse_rounded_structure(Pair.of(source, goal), decay)
    lift = ReducedOrder(source, span)
    if poles is not None and poles > lift.plant.states:
        raise ModelError(
            f"{there_are(poles, 'pole')}, but the reduced observer has "
            f"{counted(lift.plant.states, 'state')}, the plant's less its outputs; give one "
            "pole for each."
        )
    return (*lifts, lift)


def _unknown_columns(model: Model, value: object) -> Varying:
    plant, name = linear_of(model), "unknown_inputs"
    if plant.resets:
        raise DesignError(
            "A reset mixes the states that the unknown inputs drive into the others, so no observer is "
            "free of them; leave unknown_inputs out."
        )
    columns = given_matrix(model, value, name, (plant.A.rows, None))
    if columns.count > 1 and (plant.period or 1) % columns.count:
        raise ModelError(f"{name} has {columns.count} steps; give the plant a period that is a multiple.")
    require_shape(name, columns, plant.A.rows, None, f"the plant has {counted(plant.A.rows, 'equation')}")
    return columns
