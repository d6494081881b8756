"""The rates that a task asks for, and the yardstick for its gains."""

import sys
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp
from flint import acb

from symobs.algebra.balls import approximate, enclose
from symobs.algebra.zeros import Span
from symobs.analysis.arguments import shared_time
from symobs.analysis.gains.quality import Yardstick
from symobs.design.methods.method import Result, Task
from symobs.errors import LimitError, ModelError
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.gramians import has_tiny_entries, is_clearly_observable, is_clearly_regular
from symobs.numerics.products import transposed
from symobs.precision import precision
from symobs.reading.matrices import exact
from symobs.reading.poles import Poles
from symobs.systems.pair import Pair

_MARGIN_BITS = 1000


def exponents_of(task: Task, *, fixed_only: bool = False) -> Floats:
    """The poles; if discrete, the logarithms of their sizes per step, which is minus infinity for 0."""
    poles = map(exact, task.fixed if fixed_only else task.poles + task.fixed)
    if not task.is_discrete:
        return np.array([-np.inf if pole is -sp.oo else approximate(pole) for pole in poles], dtype=complex)
    with precision(100):
        logarithms = [float(abs(enclose(pole)).log()) if pole != 0 else -np.inf for pole in poles]
    # Without a period, poles that were placed are per step. Those that were measured are from end to end.
    is_whole = task.span[1].is_finite and (task.period is not None or task.decay is not None)
    steps = int(task.span[1] - task.span[0]) if is_whole else task.period or 1
    return np.array([logarithm / steps for logarithm in logarithms], dtype=float)


def rate_of(task: Task, poles: Poles) -> float:
    """At which a loop of the task's pair decays if it has these poles."""
    return 0.0 - float(exponents_of(replace(task, poles=poles, fixed=())).real.max())


def margin_of(task: Task) -> float:
    """The relative error in the multipliers, 1 at most, that changes some mode's rate by its own size.

    It is small for a short period, whose multipliers are all near 1, and for a lightly damped pole. A
    tolerance times this margin therefore holds for the rates too. Poles on the border have no rate to keep.
    """
    start, end = task.span
    length = end - start if end.is_finite else task.period
    margins = [1.0]
    with precision(_MARGIN_BITS):
        for pole in task.poles:
            z = acb(enclose(exact(pole)))
            if task.is_discrete:
                margin = abs(z).log()
            else:
                margin = z.real / abs(z) if length is None else z.real * enclose(length)
            if margin.is_finite() and not margin.contains(0):
                margins.append(abs(float(margin)))
    return max(min(margins), sys.float_info.min)


def is_measurable(task: Task) -> bool:
    """Whether doubles can follow the task's loops: it has numbers, and a period, an end or no change."""
    is_bounded = task.period is not None or not task.varies or task.span[1].is_finite
    return bool(is_bounded and (task.poles or task.decay) and not task.parameters)


def yardstick(task: Task) -> Yardstick:
    rate = -exponents_of(task).real.max() if task.decay is None else as_double(task.decay)
    pair = Pair(task.goal, task.A, task.channel, task.time, resets=task.resets)
    return _yardstick(pair, task.span, float(rate), task.scale)


@lru_cache(maxsize=2)
def _yardstick(pair: Pair, span: Span, rate: float, scale: tuple[float, ...] | None) -> Yardstick:
    """The steps of one request share it."""
    return Yardstick(pair, span, rate, None if scale is None else np.array(scale))


def loop_task(task: Task, result: Result) -> Task:
    """The task as its result met it: with all poles of the loop, and with a period that the gain has too."""
    changes = {"poles": result.poles, "fixed": (), "decay": result.decay or None, "scale": result.scale}
    if result.reached is not None:
        changes |= {"poles": result.reached, "decay": None}
    if task.span[1] is sp.oo and (task.is_discrete or result.decay == 0 or not result.poles):
        task = task.with_period(shared_time(task.plant, result.gain).period)
    is_same = all(getattr(task, name) == value for name, value in changes.items())
    return task if is_same else replace(task, **changes)  # type: ignore[arg-type]


def is_clearly_whole(task: Task) -> bool:
    """True if doubles show, by a wide margin, that every mode can move. False tells nothing."""
    if not is_measurable(task):
        return False
    try:
        with np.errstate(all="ignore"):
            ruler = yardstick(task)
            sampled = ruler.sampled
            given = sampled.in_units(sampled.states**0, sampled.outputs**0)
            largest = [x if task.is_discrete else np.abs(x).max(axis=0)[None] for x in (given.A, given.C)]
            if any(map(has_tiny_entries, largest)):
                return False
            if task.is_discrete:
                return is_clearly_observable(sampled.A, sampled.C)
            steps = sampled.steps.damped(ruler.finite_rate - min(0, sampled.steps.rate))
            gramians = steps.cost_to_go(transposed(sampled.C) @ sampled.C)
            return is_clearly_regular(gramians if task.resets else gramians[:1], 1e-16)
    except (LimitError, ModelError, np.linalg.LinAlgError):
        return False
