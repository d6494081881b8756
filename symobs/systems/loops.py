"""Closed loops: A - B K for state feedback, and A - L C for an observer's error."""

from collections.abc import Callable
from itertools import cycle
from math import lcm
from typing import Any, Literal, TypeAlias

import sympy as sp

from symobs import limits
from symobs.algebra.deferred import expanded
from symobs.algebra.periods import common_period, has_period, is_constant, least_period
from symobs.algebra.symbols import Matrix, plain
from symobs.reading.matrices import exact, is_sequence, require_shape
from symobs.reading.readings import recording
from symobs.systems.convert import Plant, linear_of, system_of
from symobs.systems.discrete import DiscreteSystem, as_steps, step_widths
from symobs.systems.linear import Linear
from symobs.systems.model import frequencies_of, required_matrix
from symobs.systems.multirate import padded, resized
from symobs.systems.time import ContinuousTime, Time, steps_time
from symobs.systems.timed import beside
from symobs.systems.varying import Varying

Coefficient: TypeAlias = Any  # a Matrix; in discrete time a tuple of them, one for each step
Goal = Literal["observer", "state_feedback"]

GAIN_NAME = {"observer": "L", "state_feedback": "K"}
_CHANNEL = {"observer": "C", "state_feedback": "B"}
LOOP_TEXT = {"observer": "A - L C", "state_feedback": "A - B K"}


def port(system: Plant | Linear, goal: Goal) -> Coefficient:
    """C for an observer and B for state feedback."""
    return (
        required_matrix(system, "C", "An observer")
        if goal == "observer"
        else required_matrix(system, "B", "State feedback")
    )


def as_gain(system: Plant, goal: Goal, value: Any, name: str) -> Coefficient:
    """A gain from anywhere, exact and in plain symbols; for a discrete system, one matrix per step."""
    through, n = port(system, goal), system.states
    if isinstance(system, DiscreteSystem):
        shape = (n, through[0].rows) if goal == "observer" else (through[0].cols, n)
        known = (n, None) if goal == "observer" else (None, n)
        is_flat = 1 in shape and is_sequence(value) and _is_flat_steps(value, n, system.period)
        widths = step_widths(system, _CHANNEL[goal])
        with recording(frequencies_of(system)):
            steps = as_steps(
                value, name, known, beside=system.period, is_listed=is_flat, may_be_uneven=bool(widths)
            )
        if widths:
            steps *= lcm(len(steps), system.period) // len(steps)
            for j, (step, true) in enumerate(zip(steps, in_true_shapes(system, goal, steps), strict=True)):
                if step.shape != shape:
                    require_shape(
                        f"{name}_{j}", step, true.rows, true.cols, f"{_CHANNEL[goal]} has another width there"
                    )
            return tuple(map(plain, without_idle_channels(system, goal, steps)))
        require_shape(name, steps[0], shape[0], shape[1], f"the loop is {LOOP_TEXT[goal]}")
        return tuple(map(plain, steps))
    shape = (n, through.rows) if goal == "observer" else (through.cols, n)
    gain = beside(system, value, name, flat_is_column=shape[1] == 1)
    require_shape(name, gain, shape[0], shape[1], f"the loop is {LOOP_TEXT[goal]}")
    return gain


def _is_flat_steps(value: Any, states: int, period: int) -> bool:
    """Whether a list holds a flat gain for each step. A gain with one channel is never square."""
    if states == 1:
        return limits.count(value) == period > 1 and not is_sequence(value[0])
    return limits.count(value) > 0 and is_sequence(value[0]) and limits.count(value[0]) == states


def in_true_shapes(system: Plant, goal: Goal, gain: Coefficient) -> Coefficient:
    """The gain with as many columns or rows at each step as the plant has outputs or inputs."""
    widths = step_widths(system, _CHANNEL[goal])
    if widths is None:
        return gain
    return tuple(
        resized(step, step.rows, width) if goal == "observer" else resized(step, width, step.cols)
        for step, width in zip(gain, cycle(widths))
    )


def without_idle_channels(system: Plant, goal: Goal, gain: Coefficient) -> Coefficient:
    """The gain at its widest, with zeros for the outputs or inputs that a step does not have."""
    return gain if step_widths(system, _CHANNEL[goal]) is None else padded(in_true_shapes(system, goal, gain))


def each_step(gain: Coefficient, function: Callable[[Matrix], Matrix]) -> Coefficient:
    """The function of a continuous gain, or of each step of a discrete one."""
    return tuple(map(function, gain)) if isinstance(gain, tuple) else function(gain)


def channel_of(plant: Linear, goal: Goal) -> Varying:
    """C for an observer and B for state feedback."""
    channel: Varying = port(plant, goal)
    return channel


def loop_matrix(A: Varying, channel: Varying, gain: Varying, goal: Goal) -> Varying:
    return A - (gain @ channel if goal == "observer" else channel @ gain)


def closed_loop(plant: Linear, goal: Goal, gain: Varying) -> Linear:
    """The plant with A - L C or A - B K in place of A, and with a period that plant and gain share."""
    channel = channel_of(plant, goal)
    A = loop_matrix(plant.A, channel, gain, goal)
    return plant.changed(A=A, time=_loop_time(plant, channel, gain, A))


def closed_system(system: Plant, goal: Goal, gain: Coefficient) -> Plant:
    loop: Plant = system_of(closed_loop(linear_of(system), goal, Varying.of(gain)), system)
    return loop


def time_of(plant: Linear, *used: Varying) -> Time:
    """The plant's time, or that of the matrices `used` alone, when another matrix has no period."""
    varies = not all(matrix.is_constant for matrix in used)
    if plant.time.discrete:
        is_aperiodic = any(matrix.holds_clock for matrix in used)
        return steps_time(None if is_aperiodic else plant.period or lcm(*(x.count for x in used)))
    return ContinuousTime(
        plant.period or least_period([x for matrix in used for x in matrix.formulas]), varies
    )


def _loop_time(plant: Linear, channel: Varying, gain: Varying, loop: Varying) -> Time:
    if plant.time.discrete:
        return time_of(plant, plant.A, channel, gain).join(
            time_of(plant.changed(time=steps_time(None)), gain)
        )
    period, entries = time_of(plant, plant.A, channel).period, list(exact(expanded(gain.matrix)))
    if period is None or not all(has_period(entry, period) for entry in entries):
        own = least_period(entries)
        if own is not None and period is not None:
            period = common_period([period, own])
        elif all(map(is_constant, [*plant.A.formulas, *channel.formulas])):
            period = own
        else:
            period = least_period(list(loop.formulas))
    return ContinuousTime(period, loop.holds_clock or plant.time.varies)


def own_period(system: Plant) -> sp.Expr | int | None:
    """The system's period, or that of A alone when another matrix has none."""
    return least_period(list(system.A)) if system.period is None else system.period
