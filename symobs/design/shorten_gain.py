"""`Design.rounded`: a gain that a person can type, and a proof of how far that moved the poles."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.balls import approximate
from symobs.algebra.derivation import NamedMatrices
from symobs.analysis.gains.quality import loop_rate
from symobs.design.methods.fewest_digits import NearbyGains
from symobs.design.methods.loop_poles import loop_poles
from symobs.design.methods.method import PlantNote, Result, Task
from symobs.design.methods.reference_gain import is_measurable, loop_task, margin_of, rate_of
from symobs.design.poor_gains import lost_rate, with_warning
from symobs.display import brief, number_text, without_values
from symobs.errors import DesignError, LimitError, ModelError
from symobs.formulas.chain import Chain
from symobs.formulas.digits import rounded_gain
from symobs.formulas.formula import is_typeable
from symobs.formulas.shortening import formula_of, is_expandable
from symobs.proof.certificate import Certificate, bound_text
from symobs.proof.kernel.premises import PremiseError, real_and_finite
from symobs.reading.matrices import as_scalar, exact, parameter_names
from symobs.reading.poles import Poles
from symobs.systems.varying import Varying

Prover = Callable[[Result, int, sp.Rational], Certificate]  # of a result, to some digits, within a tolerance

_MARGIN = 0.9  # of the tolerance, for an estimate
_FINEST_ESTIMATE = 1e-10
_MOST_ESTIMATED_DIGITS = 14
_EXACT_BONUS = 1.25  # a gain that can be typed stays as it is, unless rounding shortens it by this factor
_SHOWN_DIGITS = 6


class _MovedNote(str):
    """The note on where rounding has moved the poles."""


def rounded(result: Result, task: Task, digits: object, tol: object, prove: Prover) -> Result:
    if (digits is None) == (tol is None):
        raise ModelError("Give either digits or tol, as in rounded(4) or rounded(tol=1e-3).")
    if tol is None:
        return _to_digits(result, task, limits.checked_digits(digits))
    tolerance = as_scalar(tol, "tol")
    if not (tolerance.is_Rational and sp.Integer(10) ** -limits.DIGITS <= tolerance < 1):
        raise ModelError(f"tol is {brief(tolerance)}; give a number between 0 and 1, such as 1e-3.")
    if names := replace(task, poles=result.poles).parameters:
        raise ModelError(f"tol needs numbers, but {without_values(names)}; use subs, or give digits.")
    found = _within(result, loop_task(task, replace(result, reached=None)), tolerance, prove)
    return replace(
        found if found.gain is result.gain else _measured(found, result, task), tolerance=tolerance
    )


def measured_again(result: Result, task: Task) -> Result:
    """A rounded result, once its parameters have other values."""
    notes = tuple(note for note in result.notes if not isinstance(note, _MovedNote))
    return _measured(replace(result, notes=notes), replace(result, reached=None), task)


def _with_gain(result: Result, gain: Varying) -> Result:
    """The steps, the figures and most notes belong to the gain as it was."""
    return replace(
        result,
        gain=gain,
        exact=False,
        steps=NamedMatrices(),
        witness=NamedMatrices(),
        notes=tuple(note for note in result.notes if isinstance(note, PlantNote)),
        figures={},
        again=None,
        series=None,
        is_rounded=True,
        tolerance=None,
        reached=(),
    )


def _to_digits(result: Result, task: Task, digits: int) -> Result:
    gain = rounded_gain(result.gain, digits)
    if gain is result.gain:
        return result
    changed = _with_gain(result, gain)
    if _can_be_written(gain):
        try:
            premises = real_and_finite("The rounded gain", map(exact, gain.steps), task.span)
        except PremiseError as error:
            raise DesignError(cause=error.cause, remedy="ask for more digits") from None
        changed = replace(changed, conditions=tuple(x for x in premises.conditions if isinstance(x, sp.Ne)))
    note = f"Rounded to {digits} {'digit' if digits == 1 else 'digits'}."
    return _measured(changed.noted(note), result, task)


def _can_be_written(gain: Varying) -> bool:
    return not isinstance(gain, Chain) or is_expandable(gain.lines)


def _measured(result: Result, parent: Result, task: Task) -> Result:
    """The rounded result with the poles that its own loop has, and with its own warning."""
    aimed = loop_task(task, replace(result, reached=None))
    is_cut = result.method == "series" and result.steps
    cause = "Cutting the series" if is_cut else "Rounding"
    reached: Poles = ()
    before = after = math.nan
    note = f"{cause} moves the poles, but without numbers and a period they cannot be measured."
    if is_measurable(aimed) and not parameter_names(list(result.gain.sources), task.time.clock.name):
        note = f"{cause} moves the poles, by an amount that was not measured."
        has_poles = not task.span[1].is_finite or result.decay is not None
        with suppress(LimitError, ModelError, np.linalg.LinAlgError):
            if has_poles and _can_be_written(result.gain):
                reached = loop_poles(aimed, result.gain)[0]
                before, after = (rate_of(aimed, poles) for poles in (parent.reached or parent.poles, reached))
                shown = ", ".join(number_text(pole.evalf(), _SHOWN_DIGITS) for pole in reached)
                note = f"{cause} moves the poles to {shown}."
            else:
                before, after = (loop_rate(aimed, task.span, each.gain) for each in (parent, result))
    result = replace(result, reached=reached, warning=None, later_notes=None)
    if result.tolerance is None:
        result = result.noted(_MovedNote(note))
    if loss := lost_rate(before, after):
        remedy = "raise the order, or design for these values" if is_cut else "give more digits, or use tol="
        return replace(result, warning=f"{cause} has changed {loss}; {remedy}.")
    return with_warning(result, task) if parent.warning or parent.later_notes else result


def _within(result: Result, task: Task, asked: sp.Rational, prove: Prover) -> Result:
    """The tolerance is tightened until it holds for the rates as well."""
    if not task.time.repeats and result.decay is None:
        note = "Not rounded: without a period, only an exact gain has poles."
        return result.noted(note)
    task = _with_fixed_apart(task, result)
    tolerance = asked * sp.Rational(margin_of(task))

    def error_of(candidate: Result) -> float:
        try:
            error = prove(candidate, max(6, 4 - int(sp.log(tolerance, 10))), tolerance).error
        except (ModelError, LimitError):  # rounding made a pole, or a peak too narrow to cross
            return math.inf
        return math.inf if error is None else error

    def noted(candidate: Result, error: float) -> Result:
        note = f"Rounded, with the poles proven to a relative error of {bound_text(error)}."
        return replace(candidate.noted(note), tolerance=asked)

    stays = result.exact and is_typeable(formula_of(result.gain, "L", ()))
    for candidate in _estimated(result, task, float(tolerance)):
        if stays and result.length <= _EXACT_BONUS * candidate.length:
            break
        if (error := error_of(candidate)) <= tolerance:
            return noted(candidate, error)
    if stays and error_of(replace(result, is_rounded=True)) <= tolerance:
        return replace(result, is_rounded=True)
    digits, best = max(1, -int(sp.log(asked, 10))), math.inf
    while digits <= limits.DIGITS:
        gain = rounded_gain(result.gain, digits)
        if (error := error_of(candidate := _with_gain(result, gain))) <= tolerance:
            return replace(result, is_rounded=True) if gain is result.gain else noted(candidate, error)
        if error < math.inf and error == best:
            break
        digits += digits if error > 0.5 else math.ceil(sp.log(error / tolerance, 10))
        best = error
        if gain is result.gain:
            break
    raise DesignError(
        f"The gain itself is not proven to be within tol = {brief(sp.Float(asked, 3))} of the poles and "
        "their rates; design with more digits, or give a larger tol."
    )


def _with_fixed_apart(task: Task, result: Result) -> Task:
    poles = list(map(exact, result.poles))
    fixed = [min(poles, key=lambda pole: abs(approximate(pole - exact(mode)))) for mode in result.fixed_modes]
    for pole in fixed:
        poles.remove(pole)
    return replace(task, poles=tuple(poles), fixed=tuple(fixed), decay=None)


def _estimated(result: Result, task: Task, tolerance: float) -> Iterator[Result]:
    """Gains that seem to be within the tolerance, the shortest first."""
    if task.span[1] is not sp.oo or tolerance < _FINEST_ESTIMATE:
        return
    try:
        with np.errstate(all="ignore"):
            nearby = NearbyGains(task, result.gain)
            gains = (rounded_gain(result.gain, digits) for digits in range(1, _MOST_ESTIMATED_DIGITS))
            own = next((x for x in gains if nearby.error(x) <= _MARGIN * tolerance), None)
            series = nearby.shortest(_MARGIN * tolerance) if task.poles else None
    except (LimitError, ModelError, np.linalg.LinAlgError):  # doubles cannot follow this loop
        return
    found = [_with_gain(result, gain) for gain in (own, series) if gain is not None]
    yield from sorted(found, key=lambda candidate: candidate.length)
