"""Resets, such as impacts: at stated times of every period, x becomes J x."""

from collections.abc import Callable
from itertools import pairwise

import sympy as sp

from symobs import limits
from symobs.algebra.balls import approximate, sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.symbols import Matrix, plain, t
from symobs.display import brief, counted
from symobs.errors import InputLimitError, ModelError
from symobs.reading.matrices import as_matrix, as_scalar, require_shape
from symobs.reading.readings import announce
from symobs.systems.linear import Linear, Reset
from symobs.systems.time import Period

_LAST_DIGIT = 4e-16  # of a double


def as_resets(value: object, in_t: Callable[[object], object]) -> list[Reset]:
    """The pairs (time, J) as they were typed. `in_t` puts t for the plant's own name of time."""
    pairs = () if value is None else value
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(x, list | tuple) and len(x) == 2 for x in pairs
    ):
        raise ModelError('resets is no list of pairs; write [(time, J), ...], as in [(1, "[1 0; 0 -0.8]")].')
    if len(pairs) > limits.PIECES:
        raise InputLimitError(f"There are more resets than the limit of {limits.PIECES}; shorten the period.")
    return [
        Reset(as_scalar(in_t(time), f"The time of reset {place}"), as_matrix(in_t(J), f"J of reset {place}"))
        for place, (time, J) in enumerate(pairs, 1)
    ]


def in_period(resets: list[Reset], states: int, period: sp.Expr | None) -> tuple[Reset, ...]:
    """Plain resets in their order, at times in (0, period]. One at time 0 comes at the end of each period."""
    if not resets:
        return ()
    if period is None:
        raise ModelError("Resets repeat in every period, and this plant has none; give period=.")
    found = []
    for place, (time, J) in enumerate(resets, 1):
        require_shape(f"J of reset {place}", J, states, states, f"the plant has {counted(states, 'state')}")
        time = _within(plain(time), period, f"Reset {place} is at {brief(time)}")
        found.append(Reset(time, Matrix(substituted(plain(J), {t: time}))))
    shares = [sp.cancel(reset.time / period) for reset in found]
    if sum(share != 1 for share in shares) > 1 and not all(share.is_number for share in shares):
        raise ModelError("The order of the resets depends on parameters; give them as shares of the period.")
    order = sorted(range(len(found)), key=lambda j: approximate(shares[j]).real if shares[j].is_number else 0)
    for first, second in pairwise(order):
        if shares[first].is_number and sign_of(shares[second] - shares[first]) != 1:
            raise ModelError(
                f"Resets {first + 1} and {second + 1} are at one time; give the product of their matrices."
            )
    return tuple(found[j] for j in order)


def resets_over(plant: Linear, period: Period) -> tuple[Reset, ...]:
    """The resets of a period that is a multiple of the plant's."""
    if not plant.resets or period == plant.period:
        return plant.resets
    if period is None:
        raise ModelError("The gain shares no period with the resets; give it the period of the plant.")
    turns = range(int(sp.cancel(period / plant.period)))
    return tuple(Reset(time + turn * plant.period, J) for turn in turns for time, J in plant.resets)


def _within(time: sp.Expr, period: sp.Expr, subject: str) -> sp.Expr:
    share = sp.cancel(time / period)
    if share in (0, 1):
        return period
    if time.has(t, sp.I):
        raise ModelError(f"{subject}; give a real constant.")
    if not share.is_number:
        return time
    if abs(approximate(share - 1)) < _LAST_DIGIT and time.is_Rational and not period.is_Rational:
        announce(
            f"{subject}, which is read as {brief(period)}.", "Give it exactly, as text, to confirm that."
        )
        return period
    if sign_of(share) != 1 or sign_of(1 - share) != 1:
        raise ModelError(
            f"{subject}, outside the period from 0 to {brief(period)}; state only the resets of the first "
            "period, or give a longer period=."
        )
    return time
