"""The closed forms that `auto` tries, in order, and their ranking."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from symobs.analysis.structure.structure import Structure
from symobs.design.building import build
from symobs.design.methods.discrete.exact import is_modest
from symobs.design.methods.method import RealPartsNote, Result, Task
from symobs.design.methods.registry import methods_for
from symobs.design.methods.sylvester.sylvester_gain import ANY_SIZE, MODEST
from symobs.design.methods.units import in_round_units
from symobs.design.policy import POLICY
from symobs.display import listed
from symobs.errors import DesignError, LimitError
from symobs.formulas.shortening import formula_of
from symobs.numerics.doubles import as_double, sample
from symobs.reading.polynomials import polynomial_behind
from symobs.systems.loops import GAIN_NAME

_LONGEST_QUOTED = 120  # characters of a gain in a note


@dataclass
class Search:
    """The gains found for a task so far, and why the other methods gave none.

    A `quick` search leaves out what is slow or long, and gives the same gains in any units.
    """

    task: Task
    structure: Structure | None
    quick: bool = False
    found: list[Result] = field(default_factory=list)
    failures: dict[str, DesignError | LimitError] = field(default_factory=dict)
    with_roots: list[Result] = field(default_factory=list)  # which may not be real; they come last
    near_miss: Result | None = None  # it has the real parts of the poles

    @property
    def states(self) -> int:
        """Those that can move."""
        return self.task.states - (self.structure.fixed_count if self.structure is not None else 0)

    @property
    def only_long(self) -> bool:
        return all(result.length > POLICY.short_enough for result in self.found)

    @property
    def settled_because(self) -> str | None:
        """Why nothing else need be tried beside Ackermann's gain, if that is so."""
        task = self.task
        if not self.found or self.found[0].method != "ackermann":
            return None
        if not self.states:
            return "no mode can move"
        if not task.time.varies and task.channel_count == 1:
            return "with one channel a constant gain is unique"
        if task.is_discrete and not any(self.found[0].poles):
            return "its deadbeat gain settles in the fewest steps"
        if task.time.varies and (task.period is None or task.span[1] is not sp.oo):
            return "the other methods need a whole period"
        return "its gain is a polynomial in the poles" if task.is_discrete and task.parameters else None

    def through(self, trials: "tuple[Trial, ...]") -> list[Result]:
        """The gains that the trials give, the best first, each with a note on why it would be chosen."""
        for trial in trials:
            if not self.settled_because and trial.is_worth(self):
                self._attempt(trial)
        self.found = self.found or self.with_roots
        ranked, reason = self._ranked() if self.found else ([], "")
        reasons = [reason, *["it is exact, and tamer than the first choice"] * len(ranked)]
        return [
            result.introduced(f"Chose {result.method}: {why}.", *self.refusals(result))
            for result, why in zip(ranked, reasons, strict=False)
        ]

    def _attempt(self, trial: "Trial") -> None:
        method = methods_for(discrete=self.task.is_discrete)[trial.method]
        if self.quick and trial.method == "sylvester":
            method = in_round_units(method)
        try:
            result = build(method, self.task, trial.options, self.structure)
            if any(isinstance(note, RealPartsNote) for note in result.notes):
                self.near_miss = result
                raise DesignError(cause="It would change the sign of a multiplier")
            if trial.method == "weighted" and result.length > POLICY.longest:
                raise DesignError(cause="Its formula grows too long")
        except (DesignError, LimitError) as error:
            self.failures[trial.method] = error
        else:
            roots = polynomial_behind(sp.Tuple(*self.task.poles)) if self.task.parameters else set()
            (self.with_roots if roots & polynomial_behind(result.gain.sources) else self.found).append(result)
            self.failures.pop(trial.method, None)

    def refusals(self, chosen: Result | None = None) -> list[str]:
        """Why each method failed. Ackermann's gain is the first choice, and needs no such excuse."""
        failures = {} if chosen and chosen.method == "ackermann" else self.failures
        return [refusal(name, error) for name, error in failures.items()]

    def with_pointer(self, result: Result) -> Result:
        """The result, with a note on a far shorter gain that has the same real parts, if one was met."""
        other = self.near_miss
        if other is None or other.length * POLICY.far_shorter > result.length:
            return result
        formula = formula_of(other.gain, GAIN_NAME[self.task.goal], self.task.parameters)
        quoted = f": {formula}" if len(formula) == 1 and other.length <= _LONGEST_QUOTED else ""
        note = (
            f"A far shorter gain has the same real parts{quoted}. For it, ask for the poles "
            f"{listed(other.poles)} with method={other.method!r}."
        )
        return result.noted(note)

    def _ranked(self) -> tuple[list[Result], str]:
        task, found = self.task, self.found
        if reason := self.settled_because:
            return found, reason
        if not found[0].exact:
            return found, "no exact gain was found"
        if len(found) == 1:
            return found, "it is exact, and no other method tried gives an exact gain"
        if not task.time.varies:
            return found[
                ::-1
            ], "it is exact, and uses the several channels to keep the poles well conditioned"
        if task.is_discrete:
            return found, "it is exact, and each step needs only the plant's steps around it"
        compared = f"of the exact gains by {' and '.join(result.method for result in found)}"
        if task.parameters:
            return sorted(found, key=lambda result: result.length), f"{compared}, it has the shortest formula"
        times = np.linspace(0, as_double(task.period), 512)
        sizes = (np.linalg.norm(sample(result.gain, times), axis=(1, 2)) for result in found)
        peaks = np.nan_to_num([size.max() for size in sizes], nan=np.inf)
        is_high = peaks > POLICY.modest_peak * peaks.min()
        order = sorted(range(len(found)), key=lambda j: (is_high[j], found[j].length))
        return [
            found[j] for j in order
        ], f"{compared}, it is the shortest that is not much larger than another"


def refusal(method: str, error: DesignError | LimitError) -> str:
    cause = error.cause
    return f"Not {method}: {cause[0].lower() + cause[1:] if cause[1].islower() else cause}."


@dataclass(frozen=True)
class Trial:
    method: str
    is_worth: Callable[[Search], bool]
    options: Mapping[str, object] = field(default_factory=dict)


def _should_try_ackermann(search: Search) -> bool:
    """Whether it may be short. With several channels and many states it is not."""
    return not search.quick or search.task.channel_count == 1 or search.states <= POLICY.few_states


def _should_try_shift(search: Search) -> bool:
    """Whether to go by the modes: the plant varies, and it is small or has no gain yet."""
    task = search.task
    is_wanted = not search.found or search.states <= POLICY.few_states
    return task.varies and is_wanted and (task.channel_count == 1 or not search.quick)


def _should_try_weighted(search: Search) -> bool:
    is_slow = search.quick and search.states >= POLICY.few_states
    return _should_try_shift(search) and not is_slow and search.only_long


def _should_try_modulated(search: Search) -> bool:
    """Whether Ackermann's formula failed on one varying channel, and only a closed form will do."""
    task = search.task
    is_wanted = bool(task.parameters) or task.prefer == "formula"
    return is_wanted and task.varies and task.channel_count == 1 and "ackermann" in search.failures


def _should_try_sylvester(search: Search) -> bool:
    """Whether the poles leave it some freedom to use. It is blind to parameters, so it then comes last."""
    task, few = search.task, POLICY.few_states
    if search.quick and search.states > (few // 2 if task.varies else 2 * few):
        return False
    if task.parameters or not search.found:
        return not search.found
    has_spare_channels = task.channel_count > 1 and (not task.varies or search.states <= few)
    return has_spare_channels or (search.states < few and search.only_long)


def _has_short_steps(search: Search) -> bool:
    """Whether a discrete gain can be exact. A deadbeat one does not lengthen with the period."""
    task = search.task
    if not any(task.poles):
        return is_modest(task, stepwise=True)
    return is_modest(task) and not (search.quick and task.period > POLICY.few_steps)


def _found_none(search: Search) -> bool:
    return not search.found


def _has_quick_steps(search: Search) -> bool:
    task = search.task
    return not search.quick or (task.period <= POLICY.few_steps and is_modest(task))


CONTINUOUS_FORMS = (
    Trial("ackermann", _should_try_ackermann),
    Trial("shift", _should_try_shift, {"numerical": False}),
    Trial("modulated", _should_try_modulated),
    Trial("weighted", _should_try_weighted),
    Trial("sylvester", _should_try_sylvester, {"costs": (MODEST,)}),
)
LAST_RESORTS = (
    Trial("harmonic", _found_none),
    Trial("sylvester", lambda search: _found_none(search) and search.task.varies, {"costs": (ANY_SIZE,)}),
)
DISCRETE_FORMS = (Trial("ackermann", _has_short_steps), Trial("sylvester", _has_quick_steps))
