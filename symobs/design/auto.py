"""`method="auto"`: a short closed form if it is tame, and otherwise the tamer of it and a numerical gain."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from symobs.analysis.gains.quality import Yardstick
from symobs.analysis.structure.structure import Structure
from symobs.design.building import build
from symobs.design.closed_forms import CLOSED_FORMS, LAST_RESORTS, QUICK_FORMS, Search, Trial, is_short
from symobs.design.methods.discrete.exact import is_modest
from symobs.design.methods.duality import run
from symobs.design.methods.method import Aim, FixedModes, Method, Result, Task
from symobs.design.methods.reference_gain import is_measurable, yardstick
from symobs.design.methods.registry import methods_for
from symobs.design.methods.sylvester.sturdy import (
    FINE_NOISE,
    STURDY,
    drift,
    has_eigenvector_freedom,
    least_drift,
)
from symobs.design.methods.tame.tame_gain import WORK
from symobs.design.methods.units import in_round_units
from symobs.errors import DesignError, LimitError, ModelError

_TAME = 2.5  # times the Riccati gain's transient
_TAME_PEAK = 4  # times its peak
_EXACT_BONUS = 1.25  # a short closed form wins unless it is this much wilder; a long one must be tamer
_FRAGILE = 10  # times the least drift of the poles under noise
_MOST_STEPS = 1500  # a loop that takes more to cross than this beside the plant's own has narrow peaks
_FEW_STEPS = 12  # an exact discrete gain with more is no formula to read


def automatic(*, discrete: bool) -> Method:
    """`auto`, as a row like those of the table. It takes the options of the methods that it can choose."""
    table = methods_for(discrete=discrete)
    options = {**table["tame"].options, **table["sylvester"].options}
    return Method(
        "auto",
        partial(_closed_form, trials=CLOSED_FORMS + LAST_RESORTS),
        None,
        aims=(Aim.POLES, Aim.DECAY),
        options={name: option for name, option in options.items() if name != "harmonics"},
        shared_options=("decay", "prefer") if discrete else ("interval", "decay", "prefer"),
        fixed_modes=FixedModes.TAKEN if discrete else FixedModes.EITHER,
    )


@dataclass(frozen=True)
class Candidate:
    """A gain with its estimated transient and scaled peak, each over the Riccati gain's."""

    result: Result
    transient: float
    peak: float

    @classmethod
    def of(cls, result: Result, yardstick: Yardstick) -> "Candidate":
        reference = yardstick.reference
        try:
            with np.errstate(all="ignore"):
                found = yardstick.measure(result.gain, most=_MOST_STEPS + 2 * len(yardstick.sampled.A))
                transient, peak = found.transient, found.scaled_peak
        except (LimitError, ModelError):
            return cls(result, np.inf, np.inf)
        if reference is None:
            return cls(result, transient, 1.0)
        # A plant that decays by itself has a Riccati gain near 0, but other poles take a gain of their size.
        return cls(
            result, transient / reference.transient, peak / max(reference.scaled_peak, yardstick.finite_rate)
        )

    @property
    def is_tame(self) -> bool:
        return self.transient <= _TAME and self.peak <= _TAME_PEAK

    def loses_to(self, other: "Candidate", bonus: float) -> bool:
        is_peaky = self.peak > max(_TAME_PEAK, 2 * other.peak) and other.transient < _TAME * max(
            1, self.transient
        )
        return self.transient > bonus * other.transient or is_peaky

    def fault(self) -> str:
        if self.transient == np.inf:
            return "has peaks too high and narrow to measure"
        if self.is_tame and not is_short(self.result):
            return "is long, and not much tamer"
        if self.transient > _TAME or self.peak <= _TAME_PEAK:
            return f"has an estimated transient {self.transient:.3g} times the Riccati gain's"
        return f"peaks at {self.peak:.3g} times the Riccati gain"


def place(method: Method, task: Task, options: Mapping[str, object], structure: Structure | None) -> Result:
    """As `build`, for the row `automatic`."""
    result = _tamest(method, task, options, structure)
    if options or structure or task.prefer == "transient" or result.method not in ("tame", "sylvester"):
        return result
    with suppress(DesignError, LimitError, ModelError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        return _sturdier(result, task) if has_eigenvector_freedom(task) else result
    return result


def _sturdier(result: Result, task: Task) -> Result:
    """A gain with well conditioned eigenvectors, if the result's poles are far more fragile than its."""
    own = drift(task, result.gain, FINE_NOISE)
    if own <= _FRAGILE * FINE_NOISE or own <= _FRAGILE * least_drift(task, FINE_NOISE):
        return result
    return run(STURDY, task, {"exactly": result.exact}).introduced(
        "Chose sylvester: it uses the several channels to keep the poles well conditioned."
    )


def _tamest(method: Method, task: Task, options: Mapping[str, object], structure: Structure | None) -> Result:
    table = methods_for(discrete=task.is_discrete)

    def by(row: Method, **given: object) -> Result:
        result = build(row, task, given, structure)
        return replace(result, method=_usual(task)) if result.method == "auto" else result

    if options.keys() & table["tame"].options.keys():
        _require_room_for_structure(task)
        return by(table["tame"], **options).introduced("Chose tame: it alone keeps a structure in the gain.")
    if options or not _has_choice(task, structure):
        return by(method, **options)

    def tame() -> Result:
        return by(table["tame"], work=WORK * (10 if task.prefer == "transient" else 1))

    if task.prefer == "formula":
        closed, failure = _attempt(lambda: by(method, trials=CLOSED_FORMS))
        found = closed or _attempt(tame)[0]
        if found is None:
            return by(method)
        return closed or found.introduced("Chose tame: no exact gain was found.", *_causes(failure))
    closed = None
    if not task.is_discrete or (task.period <= _FEW_STEPS and is_modest(task)):
        closed = _attempt(lambda: by(method, trials=QUICK_FORMS, round_units=True))[0]
    candidate = Candidate.of(closed, yardstick(task)) if closed else None
    if candidate and candidate.is_tame and is_short(candidate.result) and task.prefer is None:
        return candidate.result
    found, failure = _attempt(tame)
    if found is None:
        result = closed or by(method)
        return replace(result, notes=(*result.notes, f"Not tame: {_causes(failure)[0]}"))
    if candidate is None:
        return found.introduced("Chose tame: no short closed form was found. prefer='formula' looks further.")
    bonus = 1 if task.prefer else _EXACT_BONUS if is_short(candidate.result) else 1 / _EXACT_BONUS**2
    if not candidate.loses_to(Candidate.of(found, yardstick(task)), bonus):
        return candidate.result
    return found.introduced(
        f"Chose tame: the exact gain by {candidate.result.method} {candidate.fault()}. "
        "prefer='formula' gives "
        "an exact gain."
    )


def _require_room_for_structure(task: Task) -> None:
    if task.parameters:
        remedy = f"give {', '.join(task.parameters)} a value, or leave those out"
    elif task.period is None and task.varies:
        remedy = "leave those out"
    elif task.span[1].is_finite:
        remedy = "leave out those, or interval"
    else:
        return
    raise DesignError(f"pattern and constant need numbers and a plant that repeats for all time; {remedy}.")


def _usual(task: Task) -> str:
    return "sylvester" if task.is_discrete else "ackermann"


def _has_choice(task: Task, structure: Structure | None) -> bool:
    """Whether the poles leave any freedom that a search in doubles can use."""
    if not is_measurable(task) or task.span[1].is_finite or not yardstick(task).rate > 0:
        return False
    if structure is not None and structure.fixed_count == task.states:
        return False
    changes = task.period > 1 if task.is_discrete else task.varies
    return bool(changes or task.channel_count > 1)


def _attempt(design: Callable[[], Result]) -> tuple[Result | None, DesignError | LimitError | None]:
    try:
        return design(), None
    except (DesignError, LimitError) as error:
        return None, error


def _causes(failure: Exception | None) -> list[str]:
    lines = [line.split("; ")[0].rstrip(".") + "." for line in str(failure).splitlines()]
    return lines[1:] or [lines[0][0].lower() + lines[0][1:]]


def _closed_form(
    task: Task, *, trials: tuple[Trial, ...], round_units: bool = False, **options: object
) -> Result:
    if task.is_discrete:
        row = methods_for(discrete=True)["sylvester"]
        result = run(in_round_units(row) if round_units else row, task, options)
        return result.introduced("Chose sylvester: it serves every discrete plant.")
    search = Search(task, round_units=round_units)
    search.go_through(trials)
    if not search.found and task.period is None and task.varies and "ackermann" in search.failures:
        raise search.failures["ackermann"]
    if not search.found:
        raise DesignError("No method places these poles.\n" + "\n".join(search.refusals()))
    best, reason = search.best()
    refusals = () if best.method == "ackermann" else search.refusals()
    return best.introduced(f"Chose {best.method}: {reason}.", *refusals)
