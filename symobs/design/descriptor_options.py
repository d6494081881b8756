"""The options of a design that speak of the user's descriptor plant, read for the reduced one."""

import numpy as np

from symobs.algebra.symbols import plain, t
from symobs.errors import DesignError, ModelError
from symobs.reading.clock import in_t
from symobs.reading.matrices import as_matrix, require_shape
from symobs.systems.continuous import System
from symobs.systems.convert import Plant
from symobs.systems.descriptor import Coefficient, DescriptorSystem
from symobs.systems.discrete import as_steps
from symobs.systems.loops import Goal
from symobs.systems.model import steps_of
from symobs.systems.reduction.ordinary import FinitePart
from symobs.systems.timed import beside


def as_columns(system: Plant | DescriptorSystem, value: object) -> Coefficient | None:
    """`unknown_inputs`, in plain symbols."""
    if value is None:
        return None
    rows, name = steps_of(system.A)[0].rows, "unknown_inputs"
    if isinstance(system.A, tuple):
        period = len(system.A)
        steps = as_steps(value, name, (rows, None), beside=period)
        if period % len(steps):
            raise ModelError(f"{name} has {len(steps)} steps; give the plant a period that is a multiple.")
        columns = tuple(map(plain, steps)) * (period // len(steps))
    elif isinstance(system, System):
        columns = beside(system, value, name, flat_is_column=rows > 1)
    else:
        columns = plain(as_matrix(in_t(value, system.time.name), name, flat_is_column=rows > 1))
    require_shape(name, steps_of(columns)[0], rows, None, f"there are {rows} equations")
    return columns


def with_structure(options: dict[str, object], finite: FinitePart, goal: Goal) -> dict[str, object]:
    """The options under which the user's gain, U L_z or K_z W, is constant or has its pattern."""
    is_observer = goal == "observer"
    carrier = finite.U if is_observer else finite.W
    steps = [step if is_observer else step.T for step in steps_of(carrier)]
    if options.get("constant") and (len(set(steps)) > 1 or steps[0].has(t)):
        raise DesignError("The finite part moves with time, and its gain with it; leave constant out.")
    if "pattern" not in options:
        return options
    marks = as_matrix(_as_numbers(options["pattern"]), "pattern", flat_is_column=is_observer)
    rows, columns = (steps[0].rows, None) if is_observer else (None, steps[0].rows)
    require_shape("pattern", marks, rows, columns, "it has the shape of the gain")
    forbidden = np.array((marks if is_observer else marks.T).tolist()) == 0
    reaches = np.any([np.array(step.tolist()) != 0 for step in steps], axis=0)
    allowed = ~(reaches.T @ forbidden)
    if not allowed.any():
        raise DesignError("Every gain that keeps the constraints has an entry where pattern is 0; free more.")
    return options | {"pattern": allowed if is_observer else allowed.T}


def _as_numbers(pattern: object) -> object:
    if isinstance(pattern, list | tuple) or (isinstance(pattern, np.ndarray) and pattern.ndim):
        return [_as_numbers(entry) for entry in pattern]
    return int(pattern) if isinstance(pattern, bool | np.bool_) else pattern
