"""The closed forms that `auto` tries on a continuous plant, in order, and the choice among them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from symobs.algebra.symbols import unknowns
from symobs.design.methods.duality import run
from symobs.design.methods.method import FixedModes, Result, Task
from symobs.design.methods.registry import methods_for
from symobs.design.methods.sylvester.sylvester_gain import ANY_SIZE, MODEST
from symobs.design.methods.units import in_round_units
from symobs.errors import DesignError, LimitError
from symobs.numerics.doubles import as_double, sample

_SHORT = 500  # characters; the search for a shorter gain stops here
_LONGEST = 100_000  # characters; a longer closed form is worse than a numerical gain
_PEAK_RATIO = 3  # a short gain may be this much larger than the smallest
_FEW_STATES = 4  # beyond them, a second closed form is slow to find, and no shorter


def is_short(result: Result) -> bool:
    return result.length <= 2 * _SHORT


@dataclass
class Search:
    """The gains found for a task so far, and why the other methods gave none."""

    task: Task
    round_units: bool = False  # so that no change of units changes the Sylvester gain
    found: list[Result] = field(default_factory=list)
    failures: dict[str, DesignError | LimitError] = field(default_factory=dict)

    @property
    def only_long(self) -> bool:
        return all(result.length > _SHORT for result in self.found)

    @property
    def settled_because(self) -> str | None:
        """Why nothing else need be tried beside Ackermann's gain, if that is so."""
        task = self.task
        if not self.found or self.found[0].method != "ackermann":
            return None
        if not task.varies:
            return "with one channel a constant gain is unique" if task.channel_count == 1 else None
        has_period = task.period is not None and task.span[1] is sp.oo
        return None if has_period else "the other methods need a whole period"

    def attempt(self, name: str, options: Mapping[str, object]) -> None:
        method = methods_for(discrete=False)[name]
        if self.round_units and name == "sylvester":
            method = in_round_units(method)
        if self.task.fixed and method.fixed_modes is not FixedModes.EITHER:
            return
        try:
            result = run(method, self.task, options)
            if result.poles[: len(self.task.poles)] != self.task.poles:
                raise DesignError("It would change the sign of a multiplier")
            if name == "weighted" and result.length > _LONGEST:
                raise DesignError("Its formula grows too long")
        except (DesignError, LimitError) as error:
            self.failures[name] = error
        else:
            self.found.append(result)
            self.failures.pop(name, None)

    def go_through(self, trials: "tuple[Trial, ...]") -> None:
        for trial in trials:
            if not self.settled_because and trial.is_worth(self):
                self.attempt(trial.method, trial.options)

    def refusals(self) -> tuple[str, ...]:
        causes = {name: str(error).split("; ")[0].rstrip(".") for name, error in self.failures.items()}
        return tuple(
            f"Not {name}: {cause[0].lower() + cause[1:] if cause[1].islower() else cause}."
            for name, cause in causes.items()
        )

    def best(self) -> tuple[Result, str]:
        """Of the gains found, the one to take, and why."""
        task, found = self.task, self.found
        if reason := self.settled_because:
            return found[0], reason
        if not found[0].exact:
            return found[0], "no exact gain was found"
        if len(found) == 1:
            return found[0], "it is exact, and no other method tried gives an exact gain"
        if not task.varies:
            return found[-1], "it is exact, and uses the several channels to keep the poles well conditioned"
        compared = f"of the exact gains by {' and '.join(result.method for result in found)}"
        if unknowns([task.period, *(result.gain.sources for result in found)]):
            return min(found, key=lambda result: result.length), f"{compared}, it has the shortest formula"
        times = np.linspace(0, as_double(task.period), 512)
        sizes = (np.linalg.norm(sample(result.gain, times), axis=(1, 2)) for result in found)
        peaks = [np.nan_to_num(size.max(), nan=np.inf) for size in sizes]
        modest = [
            result for result, peak in zip(found, peaks, strict=True) if peak <= _PEAK_RATIO * min(peaks)
        ]
        return min(
            modest, key=lambda result: result.length
        ), f"{compared}, it is the shortest that is not much larger than another"


@dataclass(frozen=True)
class Trial:
    method: str
    is_worth: Callable[[Search], bool]
    options: Mapping[str, object] = field(default_factory=dict)


def _works_by_modes(search: Search) -> bool:
    return search.task.varies and (not search.found or search.task.states <= _FEW_STATES)


def _may_blink(search: Search) -> bool:
    """Its gain is short but may be wild, so it is for symbols, and for those who ask for a formula."""
    task = search.task
    is_wanted = bool(task.parameters) or task.prefer == "formula"
    return is_wanted and task.varies and task.channel_count == 1 and "ackermann" in search.failures


def _has_freedom(search: Search) -> bool:
    task = search.task
    spare_channels = task.channel_count > 1 and (not task.varies or task.states <= _FEW_STATES)
    if task.parameters:  # its search knows nothing of their values, so it comes last
        return not search.found
    return not search.found or spare_channels or (task.states < _FEW_STATES and search.only_long)


def _has_one_channel(search: Search) -> bool:
    return search.task.channel_count == 1 and _works_by_modes(search)


def _is_small(search: Search) -> bool:
    return _has_freedom(search) and search.task.states <= (2 if search.task.varies else 2 * _FEW_STATES)


CLOSED_FORMS = (
    Trial("ackermann", lambda search: True),
    Trial("shift", _works_by_modes, {"numerical": False}),
    Trial("modulated", _may_blink),
    Trial("weighted", lambda search: _works_by_modes(search) and search.only_long),
    Trial("sylvester", _has_freedom, {"costs": (MODEST,)}),
)
# Those that can give a short formula quickly, and the same one in any units.
QUICK_FORMS = (
    Trial("ackermann", lambda search: search.task.channel_count == 1 or search.task.states <= _FEW_STATES),
    Trial("shift", _has_one_channel, {"numerical": False}),
    Trial(
        "weighted",
        lambda search: _has_one_channel(search) and search.task.states < _FEW_STATES and search.only_long,
    ),
    Trial("sylvester", _is_small, {"costs": (MODEST,)}),
)
LAST_RESORTS = (
    Trial("harmonic", lambda search: not search.found),
    Trial("sylvester", lambda search: not search.found and search.task.varies, {"costs": (ANY_SIZE,)}),
)
