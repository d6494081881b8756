"""`method="auto"`: a short closed form if it is tame, and otherwise the tamer of it and a numerical gain."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from symobs.algebra.zeros import FUTURE
from symobs.analysis.exact.series import as_series
from symobs.analysis.structure.structure import Structure
from symobs.design.building import build
from symobs.design.closed_forms import CONTINUOUS_FORMS, DISCRETE_FORMS, LAST_RESORTS, Search, refusal
from symobs.design.fixed_modes import movable_poles
from symobs.design.methods.duality import run
from symobs.design.methods.method import Aim, Method, Option, Result, Task
from symobs.design.methods.reference_gain import is_measurable, yardstick
from symobs.design.methods.registry import methods_for
from symobs.design.methods.series import series_gain
from symobs.design.methods.sylvester.sturdy import (
    FINE_NOISE,
    STURDY,
    drift,
    has_eigenvector_freedom,
    least_drift,
)
from symobs.design.methods.tame.tame_gain import WORK
from symobs.design.policy import POLICY, Candidate
from symobs.errors import DesignError, LimitError, ModelError

_SERIES = Option(lambda value, name, task: as_series(value, task.plant))


def automatic(*, discrete: bool) -> Method:
    """`auto`, as a row like those of the table. It takes the options of the methods that it can choose."""
    table = methods_for(discrete=discrete)
    options = {**table["tame"].options, **table["sylvester"].options, "series": _SERIES}
    return Method(
        "auto",
        place,
        None,
        aims=(Aim.POLES, Aim.DECAY),
        options={name: option for name, option in options.items() if name != "harmonics"},
        shared_options=("interval", "decay", "prefer"),
    )


def place(task: Task, options: Mapping[str, object], structure: Structure | None) -> Result:
    """The gain that `auto` takes for the task's poles. `structure` is that of a plant with fixed modes."""
    table = methods_for(discrete=task.is_discrete)
    if "series" in options:
        return _as_series(task, options)
    if options.keys() & table["tame"].options.keys():
        _require_room_for_structure(task)
        result = build(table["tame"], task, options, structure)
        return result.introduced("Chose tame: it alone keeps a structure in the gain.")
    if options:
        result = build(table["sylvester"], task, options, structure)
        return result.introduced("Chose sylvester: it alone takes these options.")
    if structure is not None:
        movable_poles(task, structure)  # what is wrong with the request is no method's fault
    if not _has_choice(task, structure):
        return _any_gain(task, structure)
    search = Search(task, structure, quick=task.prefer != "formula")
    result = search.with_pointer(_tamest(search))
    if structure is not None or task.prefer == "transient" or result.method not in ("tame", "sylvester"):
        return result
    with suppress(DesignError, LimitError, ModelError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        return _sturdier(result, task) if has_eigenvector_freedom(task) else result
    return result


def _as_series(task: Task, options: Mapping[str, object]) -> Result:
    if others := sorted(options.keys() - {"series"}):
        raise ModelError(f"A gain as a series takes no {others[0]}; leave one of the two out.")
    if task.is_discrete or task.period is None or task.span != FUTURE:
        raise DesignError(
            cause="A series is for a continuous periodic plant, over all time",
            remedy="leave series out, as Ackermann's formula then keeps the parameter exactly",
        )
    row = Method("series", partial(series_gain, place=partial(place, options={}, structure=None)), "observer")
    return run(row, task, options)


def _tamest(search: Search) -> Result:
    """The first short and tame formula; else the first that beats the numerical gain; else that gain."""
    task, structure = search.task, search.structure
    closed = search.through(DISCRETE_FORMS if task.is_discrete else CONTINUOUS_FORMS)
    is_settled = search.settled_because and task.prefer is None
    if closed and (task.prefer == "formula" or is_settled):
        return closed[0]
    candidates = []
    for result in closed:
        candidates.append(Candidate.of(result, task))
        if candidates[-1].fault is None and task.prefer is None:
            return result
    work = WORK * (POLICY.more_work if task.prefer == "transient" else 1)
    try:
        found = build(methods_for(discrete=task.is_discrete)["tame"], task, {"work": work}, structure)
    except (DesignError, LimitError) as error:
        return (closed[0] if closed else _any_gain(task, structure)).noted(refusal("tame", error))
    if task.prefer == "formula":
        return found.introduced("Chose tame: no exact gain was found.", *search.refusals())
    if not candidates:
        return found.introduced("Chose tame: no short closed form was found. prefer='formula' looks further.")
    numerical = Candidate.of(found, task)
    for candidate in candidates:
        if candidate.beats(numerical, by_transient_alone=task.prefer == "transient"):
            return replace(candidate.result, is_searched=True)
    first = candidates[0]
    return found.introduced(
        f"Chose tame: the exact gain by {first.result.method} {first.fault or 'has a larger transient'}. "
        "prefer='formula' gives an exact gain."
    )


def _any_gain(task: Task, structure: Structure | None) -> Result:
    """The best closed form, or else any gain with the poles."""
    search = Search(task, structure)
    if found := search.through(DISCRETE_FORMS if task.is_discrete else CONTINUOUS_FORMS + LAST_RESORTS):
        return search.with_pointer(found[0])
    if not task.time.repeats or task.is_discrete:  # only one method could have served
        raise search.failures["sylvester" if task.time.repeats else "ackermann"]
    raise DesignError("\n".join(["No method places these poles.", *search.refusals()]))


def _sturdier(result: Result, task: Task) -> Result:
    """A gain with well conditioned eigenvectors, if the result's poles are far more fragile than its."""
    own = drift(task, result.gain, FINE_NOISE)
    if own <= POLICY.fragile * FINE_NOISE or own <= POLICY.fragile * least_drift(task, FINE_NOISE):
        return result
    return replace(run(STURDY, task, {"exactly": result.exact}), is_searched=True).introduced(
        "Chose sylvester: it uses the several channels to keep the poles well conditioned."
    )


def _require_room_for_structure(task: Task) -> None:
    if task.parameters:
        remedy = f"give {', '.join(task.parameters)} a value, or leave those out"
    elif not task.time.repeats:
        remedy = "leave those out"
    elif task.span[1].is_finite:
        remedy = "leave out those, or interval"
    else:
        return
    raise DesignError(
        cause="pattern and constant need numbers and a plant that repeats for all time", remedy=remedy
    )


def _has_choice(task: Task, structure: Structure | None) -> bool:
    """Whether the poles leave any freedom that a search in doubles can use."""
    if not is_measurable(task) or task.span[1].is_finite or not yardstick(task).rate > 0:
        return False
    if structure is not None and structure.fixed_count == task.states:
        return False
    return task.time.varies or task.channel_count > 1
