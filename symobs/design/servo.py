"""`servo`: a plant with an internal model, for integral action and the rejection of frequencies."""

from contextlib import suppress
from typing import Any

import sympy as sp

from symobs import limits
from symobs.algebra.balls import sign_of
from symobs.algebra.symbols import Matrix, plain
from symobs.analysis.structure.observability import fixed_structure
from symobs.display import brief, listed
from symobs.errors import DesignError, InputLimitError, LimitError, ModelError
from symobs.precision import entry_point
from symobs.reading.matrices import as_matrix
from symobs.systems.convert import as_model, system_of
from symobs.systems.internal_model import InternalModel
from symobs.systems.linear import Linear
from symobs.systems.model import linear_of, required_matrix, user_symbols
from symobs.systems.pair import Pair
from symobs.systems.reduction.finite_part import ordinary

_DIGITS = 15


@entry_point
def servo(plant: object, *, track: object, frequencies: object = (0,)) -> Any:
    """The plant with an internal model on some outputs. Design a state feedback for it.

    `controller` joins that feedback with an observer of the plant itself, and takes the reference r. While
    the loop is stable, y - r then comes to hold none of the frequencies, whatever the load and the model's
    errors. A periodic plant also turns a load into other harmonics, so list those that matter.

    Args:
        plant: A plant with B and C.
        track: The outputs that follow r, counted from 1. There must be at least as many inputs.
        frequencies: In radians per unit of time, or per step. 0 gives integral action.

    Returns:
        A system of the same kind. Its states are the plant's, and then for each tracked output one for the
        frequency 0 and two for each other.

    Raises:
        ModelError: If an output does not exist, or a frequency is repeated.
        DesignError: If the plant has a zero at one of the frequencies, so that no input acts on it.

    Example:
        >>> plant = so.System("-1", "1", "1")
        >>> tracker = so.controller(so.observer(plant, -5), so.lqr(so.servo(plant, track=1), 1, 1))
        >>> so.simulate(tracker, [0, 40], reference=2).outputs[:, -1].round(6)
        array([2.])
    """
    model = as_model(plant)
    source = linear_of(model)
    m, p = required_matrix(source, "B", "servo").columns, required_matrix(source, "C", "servo").rows
    outputs, given = list(as_matrix(track, "track")), list(as_matrix(frequencies, "frequencies"))
    if not all(x.is_Integer and 1 <= x <= p for x in outputs) or len(set(outputs)) < len(outputs):
        raise ModelError(f"track is {brief(outputs)}; give different outputs, each from 1 to {p}.")
    if len(outputs) > m:
        raise DesignError(f"{len(outputs)} outputs are tracked, but the inputs number {m}; track fewer.")
    waves = [plain(x) for x in given]
    if len(set(waves)) < len(waves) or any(
        x.has(source.time.clock) or (x.is_number and sign_of(x) == -1) for x in waves
    ):
        raise ModelError(f"frequencies is {brief(given)}; give different constants, none below 0.")
    internal = InternalModel.of(source.time, waves, Matrix(sp.eye(p)[[int(x) - 1 for x in outputs], :]))
    if source.states + internal.S.rows > limits.STATES:
        raise InputLimitError(
            f"The servo is past the limit of {limits.STATES} states; give fewer frequencies."
        )
    whole = internal.behind(source)
    with suppress(LimitError):  # the design for it will tell
        if not whole.parameters and _fixed_count(whole) > _fixed_count(source):
            raise DesignError(
                cause=f"The plant has a zero at one of the frequencies {listed(waves)}",
                remedy="leave that frequency out, or track another output; zeros(plant) lists them",
            )
    return system_of(whole, model, user_symbols(given), _internal=internal)


def _fixed_count(plant: Linear) -> int:
    structure = fixed_structure(Pair.of(ordinary(plant).plant, "state_feedback"), _DIGITS)
    return 0 if structure is None else structure.fixed_count
