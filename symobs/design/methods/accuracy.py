"""A gain that was computed numerically is returned only once its poles are proven to the digits asked."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import mpmath
import sympy as sp

from symobs import limits
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.symbols import Matrix
from symobs.design.methods.method import Result, Task
from symobs.design.methods.reference_gain import margin_of
from symobs.errors import DesignError
from symobs.proof.by_enclosure import certify_numbers
from symobs.proof.certificate import bound_text
from symobs.reading.matrices import exact
from symobs.reading.poles import Poles
from symobs.systems.varying import Varying

_ATTEMPTS = 4
_GUARD_DIGITS = 6


def gain_steps(gain: Varying) -> NamedMatrices:
    """The only step of a gain that a search found: H, which is minus the gain."""
    is_listed = gain.discrete and not (gain.count == 1 and gain.holds_clock)
    names = [f"H_{j}" for j in range(gain.count)] if is_listed else ["H"]
    return NamedMatrices({name: partial(_minus_step, gain, j) for j, name in enumerate(names)})


def _minus_step(gain: Varying, place: int) -> Matrix:
    return -gain.steps[place]


def multiplicity(poles: Poles) -> int:
    """A root of multiplicity m has only one in m of the digits of its polynomial."""
    return max(map(poles.count, poles))


def digits_needed(task: Task) -> int:
    """Of the multipliers, so that the rates too have the digits that the task asks for."""
    return task.digits + math.ceil(-math.log10(margin_of(task)))


def proven_to_digits(
    task: Task, build: Callable[[int], Result], measure: Callable[[Result], Any] | None = None
) -> Result:
    """Call `build` with more and more working digits until its gain is good enough.

    `measure` gives a proven bound on the relative error of the poles, faster than the general checker.
    """
    repeats, digits = multiplicity(task.poles + task.fixed), digits_needed(task)
    working, error = repeats * max(task.digits, digits - _GUARD_DIGITS // 2) + _GUARD_DIGITS, mpmath.inf
    for _ in range(_ATTEMPTS):
        if working > limits.WORKING_DIGITS:
            break
        result = build(working)
        error = measure(result) if measure else _error(task, result, digits)
        if error * 10**digits <= 0.99:
            note = (
                "The coefficients are rounded, and the poles are proven to a relative error of "
                f"{bound_text(error)}."
            )
            return replace(result, exact=False, notes=(*result.notes, note))
        working += working if not error < 0.01 else repeats * (digits + 3 + int(mpmath.log10(error)))
    raise DesignError(
        f"The numerical gain misses its poles by a relative {bound_text(error)}, however precisely it is "
        "computed; ask for fewer digits, or for poles that lie closer together."
    )


def _error(task: Task, result: Result, digits: int) -> Any:
    loop = task.loop(result.gain)
    return certify_numbers(loop, tuple(map(exact, result.poles)), digits, sp.Rational(1, 10**digits)).error
