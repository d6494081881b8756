"""Read the arguments of `observer` and `state_feedback` into a task, a method and its options."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy as sp

from symobs import limits
from symobs.algebra.balls import sign_of
from symobs.algebra.zeros import Span
from symobs.design.auto import automatic
from symobs.design.methods.method import Aim, Method, Task
from symobs.design.methods.options import word
from symobs.design.methods.registry import methods_for
from symobs.display import brief, listed, suggestion
from symobs.errors import DesignError, InputLimitError, ModelError
from symobs.numerics.doubles import as_double
from symobs.proof.ranges import named_quantities, quantity_named, read_over
from symobs.reading.matrices import as_matrix, as_scalar
from symobs.reading.poles import Poles, plain_poles
from symobs.systems.linear import Linear
from symobs.systems.loops import Goal
from symobs.systems.model import Model, in_plain_symbols, linear_of
from symobs.systems.time import Time
from symobs.systems.varying import Varying

_PREFER = word("formula", "transient")


@dataclass(frozen=True)
class Request:
    task: Task
    method: Method
    options: Mapping[str, object]

    @property
    def aim(self) -> Aim:
        if self.task.decay is not None:
            return Aim.DECAY
        return Aim.POLES if Aim.POLES in self.method.aims else Aim.COST


def _choices(*, discrete: bool) -> dict[str, Method]:
    return {"auto": automatic(discrete=discrete), **methods_for(discrete=discrete)}


def _option_names(method: Method) -> tuple[str, ...]:
    return ("digits", "scale", *method.options, *method.shared_options)


def known_options() -> dict[str, bool]:
    """Every option of any method, and whether its value is a word."""
    methods = [method for discrete in (False, True) for method in _choices(discrete=discrete).values()]
    return {
        name: name == "prefer" or (name in method.options and method.options[name].is_word)
        for method in methods
        for name in _option_names(method)
    }


def read_request(
    system: Model, goal: Goal, poles: Poles | None, name: object, given: Mapping[str, object]
) -> Request:
    task = Task.of(linear_of(system), goal)
    options = {key: value for key, value in given.items() if value is not None}
    optimal = "kalman" if goal == "observer" else "lqr"
    is_weighed = bool(options.keys() & {"Q", "R"})
    if options.keys() & {"over", "unknown"} and name in ("auto", "riccati", optimal):
        name = "scheduled"
    method = _method(task, optimal if name == "auto" and is_weighed else name, options)
    if method.aims == (Aim.COST,) or (is_weighed and Aim.COST in method.aims):
        if poles is not None or "decay" in options:
            other = "decay" if poles is None else "poles"
            raise ModelError(
                f"An optimal gain takes the weights Q and R, not {other}; leave out one or the other."
            )
        if method.name not in (optimal, "scheduled"):
            raise ModelError(f"The method {method.name!r} is not for the goal {goal}; use {optimal!r}.")
    elif (poles is None) == ("decay" not in options):
        raise ModelError("Give either the poles, or decay= to ask only for a rate of decay.")
    elif poles is not None and Aim.POLES not in method.aims:
        raise ModelError(
            f"The method {method.name!r} takes a rate, not poles; give decay=, or "
            + (
                "place the poles without over=, and give that to certify."
                if "over" in options
                else "use method='auto'."
            )
        )
    if task.resets and Aim.POLES in method.aims and (poles is not None or method.name != "auto"):
        raise DesignError(
            cause="No method places the poles of a plant with resets, as each rests on a smooth change of "
            "coordinates",
            remedy=f"ask for a rate with decay= and method='auto', or use {optimal}",
        )
    if task.is_discrete and task.period and poles is not None and "interval" in options:
        raise ModelError("The poles of a periodic discrete plant hold for all steps; leave interval out.")
    digits = limits.checked_digits(options.pop("digits", 30))
    task = replace(task, poles=plain_poles(poles or ()), digits=digits)
    task = replace(task, span=as_task_span(options.pop("interval", None), linear_of(system).time))
    if "scale" in options:
        task = replace(task, scale=as_scale(options.pop("scale"), task.states))
    if "prefer" in options:
        task = replace(task, prefer=str(_PREFER.read(options.pop("prefer"), "prefer", task)))
    if "decay" in options:
        task = replace(task, decay=_rate(options.pop("decay"), task))
    read = {key: method.options[key].read(value, key, task) for key, value in options.items()}
    undress = partial(in_plain_symbols, system)
    read = {key: x.each(undress) if isinstance(x, Varying) and x.formulas else x for key, x in read.items()}
    return Request(task, method, read | _ranges(linear_of(system), read))


def _ranges(plant: Linear, options: Mapping[str, Any]) -> dict[str, object]:
    """`over` and `unknown`, which may name anything in the plant or in the weights."""
    if "over" not in options:
        return {}
    held = [*plant.formulas, *(x for name in "QR" if name in options for x in options[name].formulas)]
    domain = read_over(options["over"], held, discrete=plant.time.discrete)
    known, given = named_quantities(held, domain.clock), options.get("unknown", ())
    names = list(given) if isinstance(given, list | tuple | set | frozenset) else [given]
    try:
        return {"over": domain, "unknown": tuple(quantity_named(x, known, domain.clock) for x in names)}
    except ModelError:
        raise ModelError(
            cause=f"unknown is {brief(repr(given))}",
            remedy=f"give a list of the plant's parameters and signals, which are {listed(known.values())}",
        ) from None


def _method(task: Task, name: object, options: Mapping[str, object]) -> Method:
    table = _choices(discrete=task.is_discrete)
    if not isinstance(name, str) or name not in table:
        kind = "discrete" if task.is_discrete else "continuous"
        raise ModelError(f"{brief(repr(name))} is not a method for a {kind} system{suggestion(name, table)}")
    known = _option_names(table[name])
    stray = min(options.keys() - known, default=None)
    if stray is None:
        return table[name]
    if takers := [other for other, method in table.items() if stray in _option_names(method)]:
        raise ModelError(f"The method {name!r} has no option {stray}; it goes with method={takers[0]!r}.")
    raise ModelError(f"{stray} is not an option of the method {name!r}{suggestion(stray, known)}")


def _rate(value: object, task: Task) -> sp.Expr:
    decay = as_scalar(value, "decay")
    if not decay.is_number or decay.has(sp.I) or sign_of(decay) != 1:
        raise ModelError(f"decay is {brief(decay)}; give a positive number, the rate in exp(-decay t).")
    most = limits.NUMBER_DIGITS * 2 / (task.period or 1) if task.is_discrete else limits.FREQUENCY
    if not 1 / limits.FREQUENCY < as_double(decay) <= most:
        raise InputLimitError(
            f"decay is past the limit of {1 / limits.FREQUENCY:g} to {most:.3g}; change the unit of time."
        )
    return decay


def as_scale(value: object, states: int) -> tuple[float, ...]:
    sizes = as_matrix(value, "scale")
    if len(sizes) != states or not all(size.is_number and 1e-100 < as_double(size) < 1e100 for size in sizes):
        raise ModelError(
            f"scale is {brief(list(sizes))}; give {states} positive numbers, a typical size of each state."
        )
    return tuple(map(as_double, sizes))


def as_task_span(interval: object, time: Time) -> Span:
    start, end = time.within(interval)
    if time.discrete and not (start.is_Integer and (end.is_Integer or end is sp.oo) and start >= 0):
        raise ModelError(f"interval is {brief(interval)}; give the first step, and the one after the last.")
    if time.discrete and end.is_finite and end > limits.DISCRETE_PERIOD:
        raise InputLimitError(f"interval ends past the limit of {limits.DISCRETE_PERIOD} steps; shorten it.")
    return start, end
