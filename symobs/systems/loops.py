"""Closed loops: A - B K for state feedback, and A - L C for an observer's error."""

from collections.abc import Callable
from itertools import cycle
from math import lcm
from typing import Any, Literal, TypeAlias

import sympy as sp
from flint import fmpq_mat

from symobs import limits
from symobs.algebra.balls import rational, rational_matrix, to_sympy
from symobs.algebra.deferred import expanded
from symobs.algebra.periods import common_period, has_period, is_constant, least_period
from symobs.algebra.symbols import Matrix, flat, plain
from symobs.reading.matrices import exact, is_sequence, require_shape
from symobs.reading.readings import recording
from symobs.systems.continuous import System
from symobs.systems.convert import Plant
from symobs.systems.discrete import DiscreteSystem, as_steps, step_widths
from symobs.systems.model import frequencies_of, given_matrices, required_matrix, unchecked
from symobs.systems.multirate import padded, resized
from symobs.systems.timed import beside

Coefficient: TypeAlias = Any  # a Matrix; in discrete time a tuple of them, one for each step
Goal = Literal["observer", "state_feedback"]

GAIN_NAME = {"observer": "L", "state_feedback": "K"}
_CHANNEL = {"observer": "C", "state_feedback": "B"}
LOOP_TEXT = {"observer": "A - L C", "state_feedback": "A - B K"}


def port(system: Plant, goal: Goal) -> Coefficient:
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


def loop_matrix(A: Matrix, through: Matrix, gain: Matrix, goal: Goal) -> Matrix:
    plant, channel = rational_matrix(A), rational_matrix(through)
    if plant is not None and channel is not None and all(x.is_Number for x in flat(gain)):
        numbers = fmpq_mat(*gain.shape, [rational(exact(x) if x.is_Float else x) for x in flat(gain)])
        loop = plant - (numbers * channel if goal == "observer" else channel * numbers)
        return Matrix(*A.shape, list(map(to_sympy, loop.entries())))
    first, second = (exact(gain), through) if goal == "observer" else (through, exact(gain))
    left, right = first.tolist(), second.T.tolist()
    # Entry by entry, because sympy's matrix product asks assumptions of every large term.
    rows = [
        [
            a - sp.Add(*(x * y for x, y in zip(row, column, strict=True) if x != 0 != y))
            for a, column in zip(entries, right, strict=True)
        ]
        for entries, row in zip(A.tolist(), left, strict=True)
    ]
    return Matrix(rows)


def closed_loop(system: Plant, goal: Goal, gain: Coefficient) -> Plant:
    """The loop of a plain system and gain. It keeps B and C, and a period that plant and gain share."""
    through, gain = port(system, goal), expanded(gain)
    if isinstance(system, DiscreteSystem):
        period = lcm(system.period, len(gain))
        fields = {name: steps * (period // system.period) for name, steps in given_matrices(system).items()}
        fields["A"] = tuple(
            loop_matrix(A, through[j % system.period], gain[j % len(gain)], goal)
            for j, A in enumerate(fields["A"])
        )
        return unchecked(system, **fields, period=period, _stated_period=period)
    A = loop_matrix(system.A, through, gain, goal)
    shared = _shared_period(system, through, exact(gain), A)
    return unchecked(system, A=A, B=system.B, C=system.C, D=system.D, period=shared)


def design_period(system: System, through: Matrix) -> sp.Expr | None:
    """The system's period, or that of A and `through` alone when another matrix has none."""
    return least_period([*system.A, *through]) if system.period is None else system.period


def _shared_period(system: System, through: Matrix, gain: Matrix, loop: Matrix) -> sp.Expr | None:
    period = design_period(system, through)
    if period is not None and all(has_period(entry, period) for entry in gain):
        return period
    own = least_period(list(gain))
    if own is not None and period is not None:
        return common_period([period, own])
    return own if all(map(is_constant, [*system.A, *through])) else least_period(list(loop))


def own_period(system: Plant) -> sp.Expr | int | None:
    """The system's period, or that of A alone when another matrix has none."""
    return least_period(list(system.A)) if system.period is None else system.period
