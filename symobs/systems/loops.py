"""Closed loops: A - B K for state feedback, and A - L C for an observer's error."""

from math import lcm
from typing import Any, Literal

import sympy as sp

from symobs import limits
from symobs.algebra.periods import common_period, has_period, is_constant, least_period
from symobs.reading.matrices import as_doubles, exact, is_sequence, require_shape
from symobs.reading.poles import Poles
from symobs.reading.readings import recording
from symobs.systems.discrete import Shape, read_steps
from symobs.systems.linear import Linear
from symobs.systems.model import (
    Model,
    frequencies_of,
    in_plain,
    in_true_sizes,
    linear_of,
    required_matrix,
    step_widths,
)
from symobs.systems.multirate import padded
from symobs.systems.resets import resets_over
from symobs.systems.time import ContinuousTime, Time, steps_time
from symobs.systems.timed import Timed, beside
from symobs.systems.varying import Decimals, Varying
from symobs.systems.waves import Waves, as_waves

Goal = Literal["observer", "state_feedback"]

GAIN_NAME = {"observer": "L", "state_feedback": "K"}
_CHANNEL = {"observer": "C", "state_feedback": "B"}
_PURPOSE = {"observer": "An observer", "state_feedback": "State feedback"}
LOOP_TEXT = {"observer": "A - L C", "state_feedback": "A - B K"}


def given_matrix(system: Model, value: Any, name: str, shape: Shape, **options: bool) -> Varying:
    """A matrix that goes with a plant, read by its rules. `shape` holds the sizes that are known."""
    plant = linear_of(system)
    if isinstance(system, Timed) and not plant.time.discrete:
        if (numbers := as_doubles(value, name, 2)) is not None:
            return Decimals(numbers[None], discrete=False)
        matrix = beside(system, value, name, flat_is_column=(shape[0] or 0) > 1)
        return as_waves(matrix, plant.A.period) if isinstance(plant.A, Waves) else Varying.of(matrix)
    with recording(frequencies_of(system)):
        return in_plain(read_steps(value, name, shape, beside=plant.period or 1, **options))


def given_gain(system: Model, goal: Goal, value: Any, name: str) -> Varying:
    """A gain from anywhere: exact, in plain symbols, and at its widest."""
    plant, widths = linear_of(system), step_widths(system, _CHANNEL[goal]) or step_widths(system, "A")
    channel, n = channel_of(plant, goal), plant.A.shape[goal != "observer"]
    shape = (n, channel.rows) if goal == "observer" else (channel.columns, n)
    known: Shape = (n, None) if goal == "observer" else (None, n)
    if not plant.time.discrete:
        known = shape if shape[1] == 1 else (None, None)
    is_flat = (
        plant.time.discrete
        and 1 in shape
        and is_sequence(value)
        and _is_flat_steps(value, n, plant.period or 1)
    )
    gain = given_matrix(system, value, name, known, is_listed=is_flat, may_be_uneven=bool(widths))
    if widths:
        true = true_shapes(system, goal, gain)
        for j, (step, wanted) in enumerate(zip(gain.over(true.count).steps, true.shapes, strict=True)):
            if step.shape != shape:
                require_shape(f"{name}_{j}", step, *wanted, f"A or {_CHANNEL[goal]} has another size there")
        gain = padded(true)
    require_shape(name, gain, *shape, f"the loop is {LOOP_TEXT[goal]}")
    return gain


def _is_flat_steps(value: Any, states: int, period: int) -> bool:
    """Whether a list holds a flat gain for each step. A gain with one channel is never square."""
    if states == 1:
        return limits.count(value) == period > 1 and not is_sequence(value[0])
    return limits.count(value) > 0 and is_sequence(value[0]) and limits.count(value[0]) == states


def true_shapes(system: Model, goal: Goal, gain: Varying) -> Varying:
    """The gain with the columns and rows that the plant has use for at each step."""
    return in_true_sizes(system, GAIN_NAME[goal], gain)


def with_padded_poles(system: Model, poles: Poles) -> Poles:
    """Where the number of states changes, all multipliers past the least are 0, and may be left out."""
    sizes = step_widths(system, "A")
    return poles + (sp.S.Zero,) * (max(sizes) - len(poles)) if sizes and len(poles) >= min(sizes) else poles


def channel_of(plant: Linear, goal: Goal) -> Varying:
    """C for an observer and B for state feedback."""
    channel: Varying = required_matrix(plant, _CHANNEL[goal], _PURPOSE[goal])
    return channel


def loop_matrix(A: Varying, channel: Varying, gain: Varying, goal: Goal) -> Varying:
    return A - (gain @ channel if goal == "observer" else channel @ gain)


def closed_loop(plant: Linear, goal: Goal, gain: Varying) -> Linear:
    """The plant with A - L C or A - B K in place of A, and with a period that plant and gain share."""
    channel = channel_of(plant, goal)
    A = loop_matrix(plant.A, channel, gain, goal)
    time = _loop_time(plant, channel, gain, A)
    return plant.changed(A=A, time=time, resets=resets_over(plant, time.period))


def time_of(plant: Linear, *used: Varying) -> Time:
    """The plant's time, or that of the matrices `used` alone, when another matrix has no period."""
    used = (*used, plant.E) if plant.E else used
    if plant.time.discrete:
        return plant.time if plant.period else _own_steps(*used)
    period = plant.period or least_period([x for matrix in used for x in matrix.formulas])
    return ContinuousTime(period, bool(plant.resets) or any(matrix.holds_clock for matrix in used))


def _own_steps(*matrices: Varying) -> Time:
    return steps_time(None if any(x.holds_clock for x in matrices) else lcm(*(x.count for x in matrices)))


def _loop_time(plant: Linear, channel: Varying, gain: Varying, loop: Varying) -> Time:
    if plant.time.discrete:
        return time_of(plant, plant.A, channel).join(_own_steps(gain))
    masses = plant.E.formulas if plant.E else ()
    period, entries = time_of(plant, plant.A, channel).period, [exact(x) for x in gain.formulas]
    if period is None or not all(has_period(entry, period) for entry in entries):
        own = least_period(entries)
        if own is not None and period is not None:
            period = common_period([period, own])
        elif all(map(is_constant, [*plant.A.formulas, *channel.formulas, *masses])):
            period = own
        else:
            period = least_period([*loop.formulas, *masses])
    return ContinuousTime(period, loop.holds_clock or plant.time.varies)
