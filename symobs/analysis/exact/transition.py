"""`transition`: the transition matrix, as a formula or in doubles."""

from dataclasses import replace
from itertools import accumulate
from typing import overload

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.symbols import Matrix
from symobs.analysis.arguments import as_moments
from symobs.analysis.exact.closed_transition import (
    ClosedTransition,
    branched,
    in_closed_form,
    numerical_call,
    stated_plant,
)
from symobs.analysis.floquet.closed_form import short
from symobs.analysis.timeline import Timeline
from symobs.errors import DesignError, InputLimitError, LimitError, ModelError
from symobs.numerics.doubles import Floats, as_double, sample
from symobs.precision import entry_point
from symobs.reading.matrices import as_scalar
from symobs.systems.convert import as_model
from symobs.systems.linear import Linear
from symobs.systems.loops import time_of
from symobs.systems.model import linear_of, require_numbers
from symobs.systems.reduction.finite_part import ordinary

_ROUNDING = 4 * np.finfo(float).eps


@overload
def transition(system: object, times: None = None) -> Matrix: ...
@overload
def transition(system: object, times: object) -> Floats: ...


@entry_point
def transition(system: object, times: object = None) -> Matrix | Floats:
    """The matrix Phi with x(t) = Phi x(0) when there is no input: a formula, or its values at some times.

    A formula is found for plants that are constant, block triangular, commuting or rotating, or piecewise so,
    and for the loop of an exact design. It is checked against its equation. At the time of a reset, the reset
    has happened. For a descriptor plant, Phi(0) projects onto the states that are consistent.

    Args:
        system: Any plant. For `times`, it has no parameters.
        times: N times or steps, in any order. The transition is then from `times[0]`.

    Returns:
        A sympy Matrix in the plant's time, for all times from 0 on. With `times`, an array (N, n, n).

    Raises:
        DesignError: If no closed form is found, or a singular step would have to be run backwards.
        ModelError: If there are `times` and parameters.

    Example:
        >>> so.transition(so.System("[-1, exp(2t); 0, -1]"))[0, :]
        Matrix([[exp(-t), sinh(t)]])
        >>> so.transition(so.System("cos(t)"), [0, np.pi / 2]).round(6).ravel().tolist()
        [1.0, 2.718282]
    """
    given = linear_of(as_model(system))
    plant, symbols = stated_plant(system)
    _, V, W, *_ = ordinary(given.changed(B=None, C=None))
    if times is None:
        with in_closed_form("the transition matrix", numerical_call(plant, "transition(system, times)")):
            Phi = ClosedTransition(plant).matrix
            if given.E:
                clock, count = plant.time.clock, V.count
                V_now = branched([(x, sp.Eq(sp.Mod(clock, count), j)) for j, x in enumerate(V.steps)])
                Phi = short(V_now * Phi * W.steps[0].xreplace({clock: 0}))
            return Phi.xreplace(symbols)
    moments = as_moments(times, discrete=plant.time.discrete)
    if moments.ndim != 1 or not moments.size:
        raise ModelError("times must be a list that begins with the start, as in [0, 1.5].")
    if moments.size * plant.states**2 > limits.DENSE_ENTRIES:
        raise InputLimitError(
            f"The result is past the limit of {limits.DENSE_ENTRIES:.0e} entries; ask for fewer times."
        )
    require_numbers(plant, "transition with times")
    try:
        with np.errstate(all="ignore"):
            values = _in_doubles(
                plant.changed(time=plant.time if plant.resets else time_of(plant, plant.A)), moments
            )
    except np.linalg.LinAlgError:
        raise DesignError(
            "A step or a reset is singular, so it has no way back; put the earliest time first."
        ) from None
    if not np.isfinite(values).all():
        raise LimitError("The transition matrix is past the range of doubles; take a shorter time.")
    return sample(V, moments) @ values @ sample(W, moments[:1]) if given.E else values


def _in_doubles(plant: Linear, moments: Floats) -> Floats:
    from scipy.linalg import expm

    elapsed, period = moments - moments[0], as_double(sp.S(plant.period or 0))
    if not (plant.time.discrete or plant.resets or plant.A.holds_clock):
        return np.asarray(expm(plant.A.doubles * elapsed[:, None, None]))
    if not (period and elapsed.min() == 0 and elapsed.max() > period):
        return _crossed(plant, moments, float(np.abs(moments).max()))
    counts = np.floor(elapsed / period * (1 + _ROUNDING))
    phases = np.append(np.maximum(elapsed - counts * period, 0), period)
    *within, monodromy = _crossed(plant, moments[0] + phases, float(np.abs(moments).max()))
    powers = {count: np.linalg.matrix_power(monodromy, int(count)) for count in set(counts)}
    return np.asarray(np.array(within) @ np.array([powers[count] for count in counts]))


def _crossed(plant: Linear, moments: Floats, size: float) -> Floats:
    """By the steps between the times. One that misses a reset by the rounding of `size` has passed it."""
    slack, identity = _ROUNDING * size * bool(plant.resets), np.eye(plant.states)
    if not np.ptp(moments):
        return np.tile(identity, (len(moments), 1, 1))
    span = as_scalar(moments.min(), "times"), as_scalar(moments.max() + 2 * slack, "times")
    timeline = Timeline(plant, span).resolved()
    if grid := timeline.grid:
        edges = np.append(grid.low, grid.high[-1])
        edges = np.sort(np.append(edges, np.setdiff1d(moments, edges)))
        timeline = replace(timeline, grid=replace(grid, low=edges[:-1], high=edges[1:]))
        places = np.searchsorted(edges, moments + slack, "right") - 1
    elif np.ptp(moments) > limits.SIMULATION_STEPS:
        raise LimitError(f"The times lie more than the limit of {limits.SIMULATION_STEPS} steps apart.")
    else:
        places = (moments - moments.min()).astype(int)
    steps = timeline.steps().transitions
    later, earlier = (
        list(accumulate(part, lambda total, step: step @ total, initial=identity))
        for part in (steps[places[0] :], np.linalg.inv(steps[places.min() : places[0]][::-1]))
    )
    return np.asarray(np.array([*earlier[:0:-1], *later])[places - places.min()])
