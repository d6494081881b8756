"""The [simulation] table: the times and the first state of a run, with their defaults."""

from math import ceil, log
from typing import Any

import numpy as np

from symobs import limits
from symobs.algebra.balls import approximate
from symobs.analysis.hold import hold_of
from symobs.design.adaptive_observer import AdaptiveObserver
from symobs.design.designed import span_of
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import as_double
from symobs.problems.design_tables import AnyDesign
from symobs.reading.matrices import as_scalar
from symobs.simulation.descriptor_plants import Nearest
from symobs.simulation.response import Response
from symobs.simulation.run import simulate
from symobs.systems.model import Model, linear_of

_USUAL_STEPS = 50  # of a discrete run without a period
_TIME_CONSTANTS = 12


def simulated(system: Model, design: AnyDesign | None, table: dict[str, Any]) -> Response:
    """The run of a design for the system, or of the system alone."""
    plant = linear_of(system)
    span = span_of(design) if design else plant.time.span
    start = _number(table.pop("start", span[0]), "start")
    end = table.pop("end", span[1] if span[1].is_finite else None)
    end = start + _usual_length(system, design) if end is None else _number(end, "end")
    if plant.time.discrete and "points" in table:
        raise ModelError("[simulation] has points, but a discrete run has one for each step; remove it.")
    points = end - start + 1 if plant.time.discrete else _number(table.pop("points", 1001), "points")
    if points > limits.TIMES:
        raise InputLimitError(f"[simulation] is past the limit of {limits.TIMES} points; ask for fewer.")
    if not (start < end and points >= 2 and points % 1 == 0):
        raise ModelError("[simulation] needs an end after its start, and 2 or more whole points.")
    ones = [1] * plant.states
    if isinstance(design, AdaptiveObserver) or (plant.E and getattr(design, "goal", None) == "observer"):
        table.setdefault("estimate0", ones)
    elif not table.get("nonlinear"):
        table.setdefault("x0", Nearest(ones) if plant.E else ones)
    if isinstance(table.get("x0"), list):
        table["x0"] = [None if entry == "" else entry for entry in table["x0"]]
    time = start + np.arange(points) if plant.time.discrete else np.linspace(start, end, int(points))
    return simulate(design or system, time, **table)


def _number(value: object, key: str) -> float:
    number = as_scalar(value, f"[simulation] {key}")
    if not number.is_number:
        raise ModelError(f"[simulation] {key} is {brief(number)}; give a number.")
    return as_double(number)


def _usual_length(system: Model, design: AnyDesign | None) -> float:
    """Twelve time constants of the slowest pole, or ten periods of a plant that was given as discrete."""
    time = linear_of(system).time
    poles = [approximate(pole) for pole in getattr(design, "poles", ()) if pole.is_number]
    if not time.discrete:
        slowest = max((pole.real for pole in poles), default=0)
        return -_TIME_CONSTANTS / slowest if slowest < 0 else 20
    if hold_of(system) and 0 < (largest := max(map(abs, poles), default=0)) < 1:
        return ceil(-_TIME_CONSTANTS * (time.period or 1) / log(largest))
    return 10 * time.period if time.period else _USUAL_STEPS
