"""The checks of their arguments that the toolbox's functions share."""

from dataclasses import replace
from math import lcm
from numbers import Integral

import numpy as np

from symobs.algebra.periods import has_period, is_constant, least_period
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats
from symobs.proof.kernel.local_forms import require_integrable
from symobs.proof.kernel.loops import constant_matrix
from symobs.systems.linear import Linear
from symobs.systems.model import require_numbers, required_matrix
from symobs.systems.reduction.finite_part import lagged
from symobs.systems.time import ContinuousTime, Time, steps_time
from symobs.systems.varying import Varying


def whole_number(value: object, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} is {value!r}; give a whole number, {least} or more.")
    if int(value) > most:
        raise InputLimitError(f"{name} is {value}, past the limit of {most}; ask for fewer.")
    return int(value)


def as_moments(times: object, *, discrete: bool, name: str = "times") -> Floats:
    """A time or an array of them, from the user. Discrete times are whole numbers."""
    try:
        moments = np.asarray(times)
        moments = moments.astype(float) if moments.dtype.kind in "iufO" else np.array(np.nan)
    except (TypeError, ValueError):
        moments = np.array(np.nan)
    if not np.isfinite(moments).all() or (discrete and (moments % 1).any()):
        raise ModelError(
            f"{name} must be a {'whole' if discrete else 'finite real'} number, or an array of them."
        )
    return moments.astype(int) if discrete else moments


def repeating(plant: Linear, purpose: str, needs: str = "") -> Linear:
    """The plant, once it has the matrices in `needs`, numbers, a period or no change, and no pole.

    One that only appears to vary, as through cos(t)^2 + sin(t)^2, comes back written without t. One
    whose y runs ahead of u comes back `lagged`.
    """
    for name in needs:
        required_matrix(plant, name, purpose)
    require_numbers(plant, purpose)
    plant = lagged(plant) if needs == "BC" else plant.changed(leads=())
    if plant.period is not None or not any(x.holds_clock for x in plant.matrices.values()):
        if varying := [entry for x in plant.matrices.values() if x.holds_clock for entry in x.formulas]:
            require_integrable(varying, plant.period)
        return plant
    constants = {
        name: None if x.discrete else constant_matrix(x.matrix) for name, x in plant.matrices.items()
    }
    if None in constants.values():
        raise ModelError(f"{purpose} needs a periodic or constant plant, and this one has no period.")
    return plant.changed(time=ContinuousTime(), **{name: Varying.of(x) for name, x in constants.items()})


def shared_time(plant: Linear, *weights: Varying) -> Time:
    """The time of the plant and these matrices together. It has no period if they share none."""
    own = plant.time
    if own.discrete:
        return own.join(
            steps_time(None if any(x.holds_clock for x in weights) else lcm(*(x.count for x in weights)))
        )
    entries = [entry for x in weights for entry in x.formulas if not is_constant(entry)]
    if not entries or (own.period is not None and all(has_period(entry, own.period) for entry in entries)):
        return replace(own, varies=own.varies or bool(entries))
    joined = own.join(theirs := ContinuousTime(least_period(entries), True))
    return joined if joined.repeats or own.varies or plant.resets else theirs
