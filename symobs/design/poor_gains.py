"""Each gain is held against a Riccati gain of its rate, and the sturdiest of its poles."""

from dataclasses import dataclass, replace

import numpy as np

from symobs.analysis.gains.quality import Measured, Yardstick
from symobs.design.methods.method import Result, Task
from symobs.design.methods.reference_gain import exponents_of, is_measurable, loop_task, rate_of, yardstick
from symobs.design.methods.sylvester.sturdy import drift, has_eigenvector_freedom, least_drift
from symobs.design.policy import POLICY
from symobs.errors import LimitError, ModelError, PoorGainWarning, SymobsError, is_silenced
from symobs.formulas.chain import Chain

_FEW_STATES = 6  # with more, following a chain through its loop takes longer than designing it


class PoorGain(str):
    """The warning that another gain with the same poles, or the same rate, is far better."""


def with_warning(result: Result, task: Task) -> Result:
    """The result with its warning, if it has earned one.

    The estimate can take longer than the design, so a silenced warning waits until the notes are read.
    """
    result = replace(result, warning=None, later_notes=None)
    if is_silenced(PoorGainWarning):
        return replace(result, later_notes=_LaterNotes(result, task))
    return _judged(result, task)


@dataclass
class _LaterNotes:
    result: Result
    task: Task
    notes: tuple[str, ...] | None = None

    def __call__(self) -> tuple[str, ...]:
        if self.notes is None:
            found = _judged(self.result, self.task)
            self.notes = (*found.notes[len(self.result.notes) :], *filter(None, [found.warning]))
        return self.notes


def _judged(result: Result, task: Task) -> Result:
    try:
        return replace(result, warning=_warning(result, loop_task(task, result)))
    except (LimitError, ModelError, np.linalg.LinAlgError) as error:
        cause = error.cause if isinstance(error, SymobsError) else "A matrix is singular in doubles"
        return result.noted(f"The transient was not estimated. {cause}.")


def _warning(result: Result, task: Task) -> str | None:
    if result.decay == 0 or not is_measurable(task):  # no gain does better than the optimal one
        return None
    if result.over:  # a gain that serves a whole range is not held to the best at one point of it
        return None
    if result.reached and not result.is_rounded:
        loss = lost_rate(rate_of(task, result.poles), rate_of(task, result.reached))
        if loss:
            return f"Stopping the iteration at tol has changed {loss}; lower tol, or leave it out."
    if fault := _fragility(task, result):
        advice = "Give the poles alone, without a method or options, to get that one."
        return PoorGain(f"This is a poor gain: {fault}. {advice}")
    if faults := _faults(yardstick(task), result):
        return PoorGain(f"This is a poor gain: {', and '.join(faults)}. {_advice(task, result)}")
    return None


def lost_rate(before: float, after: float) -> str | None:
    """Words for the change, if it costs half the rate. A deadbeat loop need only stay stable."""
    if not (before > 0 and after <= (before / 2 if before < np.inf else 0)):
        return None
    outcome = "" if after > 0 else ", so it no longer decays"
    return f"the loop's rate of decay from {before:.3g} to {after:.3g}{outcome}"


def _fragility(task: Task, result: Result) -> str | None:
    if result.decay is not None or result.fixed_modes or not has_eigenvector_freedom(task):
        return None
    if result.method == "tame" and 0 in list(result.gain.steps[0]):  # a pattern limits the freedom
        return None
    own = drift(task, result.gain, POLICY.noise)
    if own <= POLICY.harmless_drift or own <= POLICY.poor * (least := least_drift(task, POLICY.noise)):
        return None
    return (
        f"its poles are fragile. Noise of a millionth on A moves them by about {_percent(own)}, and those of "
        f"another gain with the same poles by {_percent(least)}"
    )


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def is_same_fault(warning: str, other: str) -> bool:
    return isinstance(warning, PoorGain) and isinstance(other, PoorGain)


def _faults(ruler: Yardstick, result: Result) -> list[str]:
    """The Riccati gain is sought only where a figure is large enough to be poor beside it."""
    if not ruler.rate > 0:
        return []

    def by_peak(found: Measured, how: str) -> list[str]:
        # The reference is nearly 0 where the plant decays by itself, but a gain of the rate's size is modest.
        reference = ruler.reference if found.scaled_peak > POLICY.poor * ruler.finite_rate else None
        if reference is None or found.peak_gain <= POLICY.poor * reference.peak_gain:
            return []
        return [_fault(f"peak gain is {how}", found.peak_gain, reference.peak_gain)]

    def by_peak_alone() -> list[str]:
        return by_peak(ruler.glance(result.gain), "over")

    with np.errstate(all="ignore"):
        if ruler.pair.states > _FEW_STATES and isinstance(result.gain, Chain) and (faults := by_peak_alone()):
            return faults
        try:
            found = ruler.measure(result.gain, steps=32, most=POLICY.warning_steps + 2 * len(ruler.sampled.A))
        except LimitError:
            if faults := by_peak_alone():
                return faults
            found = ruler.measure(result.gain, steps=32)
        reference = ruler.reference if found.transient > POLICY.poor else None  # no transient is below 1
        if reference is None or found.transient <= POLICY.poor * reference.transient:
            return by_peak(found, "about")
        return [_fault("transient is about", found.transient, reference.transient), *by_peak(found, "about")]


def _fault(what: str, figure: float, reference: float) -> str:
    return f"its {what} {figure:.3g}, where a Riccati gain of the same rate has {reference:.3g}"


def _advice(task: Task, result: Result) -> str:
    searched = result.is_searched or result.method == "tame"
    riccati = "kalman" if task.goal == "observer" else "lqr"
    if result.decay is not None and searched:
        return f"Ask for a lower decay, or weigh the states with {riccati}."
    instead = f"Ask only for a rate with decay=, or use {riccati}."
    if (
        not task.span[1].is_finite
        and (own := yardstick(task).sampled.steps.rate) >= 0.99 * yardstick(task).rate
    ):
        return (
            f"The plant decays at the rate {own:.3g} by itself, so these poles do not speed it up. {instead}"
        )
    is_deadbeat = task.is_discrete and result.method == "ackermann" and not any(task.poles)
    if is_deadbeat and not searched and (task.time.varies or task.channel_count > 1):
        return f"A gain that takes longer to settle may be tamer: try prefer='transient'. {instead}"
    if task.span[1].is_finite:
        return f"On an interval only Ackermann's formula places poles, and it leaves no freedom. {instead}"
    if task.channel_count == 1 and not task.time.varies:
        return f"With one channel these poles allow no other constant gain{_why(task)}. {instead}"
    if searched:
        return f"The search found that these poles allow no tamer gain{_why(task)}. {instead}"
    return f"Try prefer='transient' with method='auto'. {instead}"


def _why(task: Task) -> str:
    """What the poles ask for beyond the rate of the slowest."""
    asked = np.sort(-exponents_of(task).real)
    with np.errstate(all="ignore"):
        own = np.sort(-yardstick(task).sampled.steps.exponents.real)
    slowed = int(np.argmax(own - asked))
    if own[slowed] - asked[slowed] > asked[0] / 2:
        return (
            f": they slow a mode that decays at the rate {own[slowed]:.3g} by itself down to "
            f"{asked[slowed]:.3g}"
        )
    if asked[-1] > 1.5 * asked[0]:
        return (
            f": they ask for rates up to {asked[-1]:.3g}, where the Riccati gain need reach only "
            f"{asked[0]:.3g}"
        )
    return ": they also set the frequencies, which the Riccati gain leaves near the plant's own"
