"""`observer`, `state_feedback`, `kalman` and `lqr`."""

from collections.abc import Mapping
from functools import partial

from symobs.design.assessment import warn_if_poor
from symobs.design.descriptor_designs import descriptor_design
from symobs.design.design import Design, result_of
from symobs.design.pipeline import solve
from symobs.design.reduced_order import reduced_design
from symobs.design.request import read_request
from symobs.display import brief
from symobs.errors import ModelError
from symobs.precision import entry_point
from symobs.reading.poles import Poles, as_poles
from symobs.systems.convert import Plant, as_model, as_plant
from symobs.systems.descriptor import DescriptorSystem
from symobs.systems.loops import Goal
from symobs.systems.model import symbols_of, user_symbols


@entry_point
def observer(system: object, poles: object = None, *, method: str = "auto", **options: object) -> Design:
    """Design the gain L that gives the error matrix A - L C the poles.

    The observer is xhat' = A xhat + B u + L (y - C xhat - D u).

    Args:
        system: A plant with C. A descriptor plant takes one pole for each finite mode.
        poles: Floquet exponents, or for a discrete plant multipliers per period. Numbers, symbols or text.
        method: "auto" takes a short closed form if it is tame, and else a numerical gain. The others are
            "ackermann", "shift", "modulated", "weighted", "gramian", "sylvester", "harmonic", "tame" and
            "riccati"; for a discrete plant "sylvester", "robust", "tame" and "riccati".
        **options: `decay` in place of the poles asks only for a rate. `scale` is a typical size of each
            state. `prefer`, "formula" or "transient", decides for "auto". `interval` is (start, end) for a
            plant that is used only then. `digits` (30) is the accuracy of a gain with no closed form.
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
def kalman(system: object, Q: object, R: object, *, interval: object = None, tol: object = 1e-3) -> Design:
    """Design the periodic Kalman gain: L = P C^T R^-1, where P' = A P + P A^T - P C^T R^-1 C P + Q.

    In discrete time it is the predictor's, L_k = A_k P_k C_k^T (C_k P_k C_k^T + R_k)^-1.

    Args:
        system: A plant with C, and numbers for its parameters.
        Q: The intensity of the noise on the states, n by n. It may vary in time. A number stands for that
            multiple of the identity, and a row for a diagonal.
        R: That of the noise on the outputs, positive definite.
        interval: (start, end) for a finite horizon, on which P starts from 0.
        tol: The share of the optimal cost that a continuous gain may give up to be a shorter series.

    Returns:
        A `Design`, whose certificate judges stability. `figures["cost"]` is the optimal mean trace of P.

    Raises:
        ModelError: If a weight has the wrong shape or sign, or shares no period with the plant.
        DesignError: If no solution makes the loop stable.
        LimitError: If the loop is too fast for its period, or the series too long.

    Example:
        >>> design = so.kalman(so.System("[0 1; 0 0]", C="[1 0]"), Q="[0 0; 0 16]", R=1)
        >>> design.to_numpy()(0.0).round(6).tolist()
        [[2.828427], [4.0]]
    """
    options = {"Q": Q, "R": R, "interval": interval, "tol": tol}
    return _warned(_design(system, "observer", None, "kalman", options))


@entry_point
def lqr(system: object, Q: object, R: object, *, interval: object = None, tol: object = 1e-3) -> Design:
    """Design the periodic LQ gain of u = -K x, for the least integral, or sum, of x^T Q x + u^T R u.

    Args:
        system: A plant with B, and numbers for its parameters.
        Q: The weight of the states, n by n. It may vary in time. A number stands for that multiple of the
            identity, and a row for a diagonal.
        R: The weight of the inputs, positive definite.
        interval: (start, end) for a finite horizon, with no weight on the last state.
        tol: The share of the optimal cost that a continuous gain may give up to be a shorter series.

    Returns:
        A `Design`, whose certificate judges stability. `figures["cost"]` is the optimal mean trace of P.

    Raises:
        ModelError: If a weight has the wrong shape or sign, or shares no period with the plant.
        DesignError: If no solution makes the loop stable.
        LimitError: If the loop is too fast for its period, or the series too long.

    Example:
        >>> design = so.lqr(so.System("[0 1; 1 0]", B="[0; cos(t)]"), Q=1, R=1)
        >>> design.certify().stable
        True
    """
    options = {"Q": Q, "R": R, "interval": interval, "tol": tol}
    return _warned(_design(system, "state_feedback", None, "lqr", options))


def _warned(design: Design) -> Design:
    warn_if_poor(result_of(design))
    return design


def _design(system: object, goal: Goal, poles: object, method: str, options: Mapping[str, object]) -> Design:
    model = as_model(system)
    plant = model if isinstance(model, DescriptorSystem) else as_plant(model, goal)
    wanted = None if poles is None else as_poles(poles, plant.time.name)
    place = partial(_ordinary, goal, wanted, method)
    options = dict(options)
    is_reduced = options.pop("reduced", None)
    if is_reduced not in (None, False, True):
        raise ModelError(f"reduced is {brief(repr(is_reduced))}; give True or False.")
    if is_reduced:
        if (
            goal != "observer"
            or isinstance(plant, DescriptorSystem)
            or options.get("unknown_inputs") is not None
        ):
            raise ModelError(
                "reduced is an option of observer, for a plant without E and unknown inputs; leave it out."
            )
        return reduced_design(plant, wanted, options, place)
    if isinstance(plant, DescriptorSystem) or options.get("unknown_inputs") is not None:
        return descriptor_design(plant, goal, wanted, options, place)
    return place(plant, options)


def _ordinary(
    goal: Goal, poles: Poles | None, method: str, plant: Plant, options: Mapping[str, object]
) -> Design:
    request = read_request(plant, goal, poles, method, options)
    symbols = user_symbols(poles or ()) | symbols_of(plant)
    return Design(plant, goal, solve(request), request.task.span, symbols, request.task.poles)
