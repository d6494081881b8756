"""A request that names only a rate of decay. It is reached, and a plant that has it gets no gain."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from symobs.algebra.balls import approximate
from symobs.analysis.gains.quality import loop_rate
from symobs.analysis.structure.structure import Structure
from symobs.design.methods.duality import run
from symobs.design.methods.loop_poles import loop_poles
from symobs.design.methods.method import Aim, Method, Result, Task
from symobs.design.methods.reference_gain import exponents_of, is_measurable, yardstick
from symobs.design.methods.registry import methods_for
from symobs.design.policy import POLICY, Candidate
from symobs.display import brief
from symobs.errors import DesignError, LimitError, ModelError
from symobs.numerics.doubles import as_double
from symobs.reading.poles import Poles

Placement = Callable[[Task, Mapping[str, object], Structure | None], Result]


def for_decay(
    method: Method, task: Task, options: Mapping[str, object], structure: Structure | None, place: Placement
) -> Result:
    if structure is not None:
        _require_fast_fixed_modes(task, structure)
    result = None
    if method.name == "auto":
        result = None if options else _chosen(task)
        method = methods_for(discrete=task.is_discrete)["riccati"] if task.resets else method
    elif Aim.DECAY in method.aims and Aim.POLES in method.aims:
        return run(method, task, options)
    if result is None and _is_fast_enough(task):
        name, gain = "riccati" if method.name == "auto" else method.name, task.zero_gain()
        note = f"The plant decays at the rate {brief(task.decay)} by itself, so the gain is 0."
        result = Result(name, gain, loop_poles(task, gain)[0], notes=(note,))
    if result is None and Aim.POLES not in method.aims:
        result = run(method, task, options)
    if result is None:
        return _by_poles(task, options, structure, place)
    return replace(result, fixed_modes=structure.fixed_modes) if structure is not None else result


def _is_fast_enough(task: Task) -> bool:
    with suppress(LimitError, ModelError), np.errstate(all="ignore"):
        return is_measurable(task) and _reaches(yardstick(task).sampled.steps.rate, task)
    return False


def _reaches(rate: float, task: Task) -> bool:
    return rate > as_double(task.decay) * (1 + 1e-6)


def _chosen(task: Task) -> Result | None:
    """`auto`: the exact Gramian gain if it is short, tame and moves no fast mode, else the Riccati gain."""
    table, closed = methods_for(discrete=task.is_discrete), None
    is_quick = task.states <= POLICY.few_states or task.prefer == "formula" or not is_measurable(task)
    if "gramian" in table and is_quick and not task.span[1].is_finite and not task.resets:
        with suppress(DesignError, LimitError):
            closed = run(table["gramian"], task, {}).introduced(
                f"Chose gramian: it is exact, and every mode decays at the rate {brief(task.decay)} or "
                "faster."
            )
    wants_formula = task.prefer == "formula" and (closed or "gramian" in table)
    if not is_measurable(task) or wants_formula or (closed and closed.gain.is_zero):
        return closed
    if _is_fast_enough(task):
        return None
    why = "no short closed form was found"
    if closed and task.prefer is None and POLICY.is_short(closed):
        fault = Candidate.of(closed, task).fault
        if fault is None and _keeps_fast_modes(task, closed):
            return closed
        why = f"the exact gain by gramian {fault or 'moves a faster mode'}"
    try:
        found = replace(run(table["riccati"], task, {}), is_searched=True)
    except (DesignError, LimitError):
        return closed
    return found.introduced(f"Chose riccati, which reaches the rate with the least effort: {why}.")


def _keeps_fast_modes(task: Task, result: Result) -> bool:
    own = yardstick(task).sampled.steps.exponents.real
    reached = exponents_of(replace(task, poles=result.poles)).real
    return all(np.abs(reached / mode - 1).min() < 1e-4 for mode in own[own <= -as_double(task.decay)])


def _by_poles(
    task: Task, options: Mapping[str, object], structure: Structure | None, place: Placement
) -> Result:
    """On an interval the poles are not the rates from end to end, so they rise until the rate is met."""
    count = task.states - (structure.fixed_count if structure is not None else 0)
    for raises in range(POLICY.raises):
        poles = _poles_beyond(task, task.decay * sp.Rational(5, 4) ** raises, count)
        result = place(replace(task, poles=poles, decay=None), options, structure)
        is_checked = task.span[1].is_finite and is_measurable(task)
        if not is_checked or _reaches(loop_rate(task, task.span, result.gain), task):
            how = "far enough" if raises else "just"
            return result.introduced(f"The poles are chosen {how} beyond the rate {brief(task.decay)}.")
    raise DesignError(
        f"No poles were found that give the rate {brief(task.decay)} from end to end of the interval; use "
        "method='auto', or ask for a lower decay."
    )


def _poles_beyond(task: Task, rate: sp.Expr, count: int) -> Poles:
    rates = [rate * (sp.Rational(11, 10) + sp.Rational(j, 2 * count)) for j in range(count)]
    return tuple(_short_multiplier(x * (task.period or 1)) if task.is_discrete else -x for x in rates)


def _short_multiplier(exponent: sp.Expr) -> sp.Rational:
    """exp(-exponent), rounded down to a few digits."""
    logarithm = -approximate(exponent).real / math.log(10)
    shift = math.floor(logarithm) - 2 - max(0, -math.floor(math.log10(-logarithm)))
    return math.floor(10 ** (logarithm - shift)) * sp.Integer(10) ** shift


def _require_fast_fixed_modes(task: Task, structure: Structure) -> None:
    assert task.decay is not None
    excesses = [task.time.excess(mode, task.decay) for mode in structure.fixed_modes if mode.is_number]
    if len(excesses) < structure.fixed_count or any(approximate(x).real > 0 for x in excesses):
        raise DesignError(
            f"The plant is not {structure.quality}: it has {structure.fixed_text()}, which no gain moves and "
            f"which is not known to decay at the rate {brief(task.decay)}; ask for a lower decay."
        )
