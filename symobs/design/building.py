"""Run a method on the part of a plant that can move, and lift its gain back."""

from collections.abc import Mapping
from dataclasses import replace

from symobs.analysis.structure.structure import Structure
from symobs.design.fixed_modes import movable_poles, on_movable_part, with_fixed_modes
from symobs.design.methods.duality import run
from symobs.design.methods.method import FixedModes, Method, Result, Task
from symobs.errors import DesignError
from symobs.reading.matrices import exact


def build(method: Method, task: Task, options: Mapping[str, object], structure: Structure | None) -> Result:
    """`structure` is that of a plant with fixed modes, and otherwise None."""
    if structure is None:
        return run(method, task, options)
    movable = replace(task, poles=movable_poles(task, structure))
    result = None
    if not movable.poles:
        result = Result(method.name, task.zero_gain(), ())
    elif method.fixed_modes is not FixedModes.TAKEN:
        result = on_movable_part(lambda part: run(method, part, options), replace(movable, scale=None))
    if result is None and method.fixed_modes not in (FixedModes.TAKEN, FixedModes.EITHER):
        raise DesignError(
            f"No smooth coordinates were found for the {task.adjective} part; use method='auto'."
        )
    result = result or run(method, replace(movable, fixed=tuple(map(exact, structure.fixed_modes))), options)
    return with_fixed_modes(result, task, structure, movable.poles)
