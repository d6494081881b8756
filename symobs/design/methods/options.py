"""How the options of the methods are read."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.symbols import Matrix
from symobs.design.methods.method import Option, Task
from symobs.display import brief, counted
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.matrices import as_doubles, as_matrix, as_scalar, is_sequence, require_shape
from symobs.systems.convert import system_of
from symobs.systems.discrete import read_steps
from symobs.systems.loops import given_gain
from symobs.systems.model import in_plain
from symobs.systems.varying import Decimals, Varying


def word(*choices: str) -> Option:
    def read(value: object, name: str, task: Task) -> object:
        if not isinstance(value, str) or value not in choices:
            raise ModelError(f"{name} is {value!r}; give {' or '.join(map(repr, choices))}.")
        return value

    return Option(read, is_word=True)


def whole_number(least: int) -> Option:
    def read(value: object, name: str, task: Task) -> int:
        if not isinstance(value, Integral) or int(value) < least:
            raise ModelError(f"{name} is {value!r}; give a whole number, {least} or more.")
        return int(value)

    return Option(read)


def _harmonics(value: object, name: str, task: Task) -> int:
    count = None if isinstance(value, bool | str) else as_scalar(value, name)
    if count is None or not (count.is_Integer and 0 <= count <= limits.HARMONICS):
        raise ModelError(f"{name} is {value!r}; give a whole number from 0 to {limits.HARMONICS}.")
    return int(count)


def _over_period(steps: Varying, name: str, task: Task) -> Varying:
    if task.period is None or steps.holds_clock:
        raise ModelError(f"{name} and the plant must be periodic in k; give a list of one matrix per step.")
    if task.period % steps.count:
        raise ModelError(
            f"{name} has {counted(steps.count, 'step')} but the period is {task.period}; give one matrix "
            "for each step."
        )
    return steps.over(task.period)


def _target(value: object, name: str, task: Task) -> Varying:
    return _over_period(in_plain(read_steps(value, name)), name, task)


def _free_gain(value: object, name: str, task: Task) -> Varying:
    steps = _over_period(given_gain(system_of(task.plant), task.goal, value, name), name, task)
    if len(task.poles) < task.states:
        raise ModelError("G needs one pole for each state; leave it out for a plant with fixed multipliers.")
    return steps


def _first_iterate(value: object, name: str, task: Task) -> Varying:
    steps = _target(value, name, task)
    shape = (len(task.poles), task.states) if task.goal == "observer" else (task.states, len(task.poles))
    require_shape(name, steps, *shape, "it takes the place of X")
    # X belongs to a time, not to the step after it, so reversing time must leave X_0 first.
    return steps if task.goal == "observer" else steps.ahead


def _share(is_allowed: Callable[[float], bool], wanted: str) -> Option:
    def read(value: object, name: str, task: Task) -> float:
        share = as_scalar(value, name)
        if not (share.is_number and share.is_real and is_allowed(float(share))):
            raise ModelError(f"{name} is {value}; give {wanted}.")
        return float(share)

    return Option(read)


def _weight_matrix(value: object, name: str, task: Task) -> Varying:
    """A number stands for that multiple of the identity, and a row for a diagonal."""
    channels = "states" if name != "R" else "outputs" if task.goal == "observer" else "inputs"
    size = task.states if name != "R" else task.channel_count
    if task.is_discrete:
        weight = in_plain(read_steps(value, name, may_be_uneven=name == "R"))
    elif (numbers := as_doubles(value, name, 2)) is not None:
        weight = Decimals(numbers[None], discrete=False)
    else:
        weight = Varying.of(as_matrix(value, name))
    if len(set(weight.shapes)) > 1:  # the weight of a channel that a step lacks plays no part
        weight = weight.each(
            lambda x: Matrix.diag(x, Matrix.eye(size - x.rows)) if x.rows == x.cols < size else x
        )
    if task.is_discrete and size == weight.count == 1 and 1 in weight.shape:
        weight = Varying((Matrix([number]) for number in weight.matrix), discrete=True)
    is_diagonal = [1 in shape and max(shape) in (1, size) for shape in weight.shapes]
    if all(is_diagonal) and not weight.formulas and len(set(weight.shapes)) == 1:
        return Decimals(weight.doubles.reshape(weight.count, -1, 1) * np.eye(size), weight.discrete)
    if any(is_diagonal):
        weight = weight.each(
            lambda x: Matrix.diag(*list(x) * (size // len(x))) if 1 in x.shape and len(x) in (1, size) else x
        )
    for place in dict(zip(weight.shapes, range(weight.count), strict=True)).values():
        require_shape(
            name, weight.picked([place]), size, size, f"the plant has {counted(size, channels[:-1])}"
        )
    return weight


def _cross_term(value: object, name: str, task: Task) -> Varying:
    """It has a row for each state, and a column for each channel. A lone 0 grows to that shape."""
    shape = task.states, task.channel_count
    if task.is_discrete:
        weight = in_plain(read_steps(value, name, shape))
    else:
        weight = Varying.of(as_matrix(value, name, flat_is_column=shape[0] > 1))
    weight = weight.zeros(*shape) if weight.shape == (1, 1) and weight.is_zero else weight
    require_shape(name, weight, *shape, "it has a row for each state, and as many columns as R")
    return weight


def _pattern(value: object, name: str, task: Task) -> Floats:
    """True where the gain may be other than 0, in the form of an observer's."""
    if isinstance(value, list | tuple | np.ndarray) and np.asarray(value, dtype=object).size:
        entries = np.asarray(value, dtype=object)
        if all(isinstance(entry, bool | np.bool_) for entry in entries.flat):
            value = entries.astype(int)
    shape = task.zero_gain().shape
    marks = as_matrix(value, name, flat_is_column=shape[1] == 1)
    require_shape(name, marks, shape[0], shape[1], "it has the shape of the gain")
    allowed = np.array([mark != 0 for mark in marks]).reshape(shape)
    if not allowed.any():
        raise ModelError(f"{name} is all 0, which leaves no gain; put 1 where the gain may be other than 0.")
    return allowed if task.goal == "observer" else allowed.T


def _as_list(value: Any) -> list[object]:
    return list(value) if is_sequence(value) else [value]


def _channels(value: object, name: str, task: Task) -> tuple[tuple[int, ...], ...]:
    """For each pole, the channels that may move it, counted from 0."""
    kind, count = "outputs" if task.goal == "observer" else "inputs", task.channel_count
    if isinstance(value, sp.MatrixBase):
        value = list(value) if 1 in value.shape else value.tolist()
    known: list[object] = list(range(1, count + 1))
    groups = list(map(_as_list, _as_list(value)))
    are_channels = all(
        isinstance(number, Integral) and number in known for group in groups for number in group
    )
    if len(groups) != len(task.poles) or not (all(groups) and are_channels):
        raise ModelError(
            f"{name} is {brief(repr(value))}; for each of the {len(task.poles)} poles give one of the {kind} "
            f"1 to {count}, or a list of them."
        )
    return tuple(tuple(sorted(set(map(known.index, group)))) for group in groups)


def _switch(value: object, name: str, task: Task) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{name} is {value!r}; give True or False.")
    return bool(value)


COST_SHARE = _share(lambda x: 1e-18 <= x <= 10, "the share of the optimal cost to give up, from 1e-18 to 10")
STATE_WEIGHT = CHANNEL_WEIGHT = Option(_weight_matrix)
CROSS_TERM = Option(_cross_term)
PATTERN = Option(_pattern)
SWITCH = Option(_switch)
MODES = Option(picks_modes=True)
CHANNELS = Option(_channels)
HARMONICS = Option(_harmonics)
WEIGHT = _share(lambda x: 0 <= x <= 1, "a number from 0 (least norm) to 1 (most robust)")
TARGET = Option(_target, reverses=True)
RESIDUAL = _share(lambda x: 1e-15 <= x < 1, "the relative residual at which to stop, from 1e-15 to below 1")
FIRST_ITERATE = Option(_first_iterate, reverses=True)
FREE_GAIN = Option(_free_gain, reverses=True)
