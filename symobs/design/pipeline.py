"""The one way from a request to a result: check, split off the fixed modes, build, finish."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy as sp

from symobs.algebra.balls import approximate
from symobs.analysis.structure.near_unobservable import refuse_rounded_structure
from symobs.analysis.structure.observability import fixed_structure
from symobs.analysis.structure.structure import Structure
from symobs.design import auto
from symobs.design.building import build
from symobs.design.decay_requests import for_decay
from symobs.design.methods.ackermann import DependentLinksError, ackermann
from symobs.design.methods.duality import run
from symobs.design.methods.method import Aim, FixedModes, Result
from symobs.design.methods.reference_gain import is_clearly_whole
from symobs.design.poor_gains import with_warning
from symobs.design.request import Request
from symobs.display import listed
from symobs.errors import DesignError
from symobs.proof.kernel.premises import nonzero
from symobs.reading.poles import grouped, half_turns, require_count

_SHORT_NUMBER = 10**12
_BY_IDENTITY_ALONE = ("ackermann", "sylvester", "series")  # the methods that take no mean


def solve(request: Request) -> Result:
    _check(request)
    if _shows_fixed_modes(request):
        with suppress(DependentLinksError):
            return _finish(request, _build(request, None))
    return _finish(request, _build(request, _split(request)))


def _check(request: Request) -> None:
    task = request.task
    groups = grouped(task.poles, task.time.exponent_period)
    if task.is_discrete or len(task.poles) != task.states or _picks_modes(request):
        return
    if sum(half_turns(group[0], task.period) or 0 for group in groups if len(group) == 1) % 2:
        raise DesignError(
            "The multipliers of a continuous loop have a positive product, so the negative ones come in "
            "pairs; give an even number of poles with the imaginary part pi / period."
        )


def _shows_fixed_modes(request: Request) -> bool:
    """Whether the method finds them out by itself. Only long numbers can hide one in their rounding."""
    task = request.task
    if request.method.build is not ackermann or len(task.poles) != task.states or task.parameters:
        return False
    numbers = sp.Tuple(*task.matrices).atoms(sp.Number)
    return all(x.is_Rational and abs(x.p) * x.q < _SHORT_NUMBER for x in numbers)


def _picks_modes(request: Request) -> bool:
    return any(request.method.options[name].picks_modes for name in request.options)


def _split(request: Request) -> Structure | None:
    """What no gain moves, or None if the method is to work on the whole plant."""
    task, method = request.task, request.method
    if Aim.COST in method.aims or _picks_modes(request) or task.resets:
        return None
    if len(task.poles) > task.states:
        require_count(task.poles, task.states)
    structure = None
    # A series, and a discrete gain without a period, refuse fixed modes themselves.
    may_be_fixed = "series" not in request.options and (task.period or not task.is_discrete)
    if may_be_fixed and not is_clearly_whole(task):
        if method.fixed_modes is not FixedModes.KEPT or len(task.poles) < task.states:
            structure = fixed_structure(task, task.digits)
        if structure is None:
            refuse_rounded_structure(task, task.decay)
    if structure is None and request.aim is Aim.POLES:
        require_count(task.poles, task.states)
    return structure


def _build(request: Request, structure: Structure | None) -> Result:
    task, method, options = request.task, request.method, request.options
    if Aim.COST in method.aims:
        return run(method, task, options)
    place = auto.place if method.name == "auto" else partial(build, method)
    if request.aim is Aim.POLES:
        return place(task, options, structure)
    return for_decay(method, task, options, structure, place)


def _finish(request: Request, result: Result) -> Result:
    task = request.task
    result = replace(result, decay=sp.S.Zero if request.aim is Aim.COST else task.decay, scale=task.scale)
    if result.method not in _BY_IDENTITY_ALONE and task.time.exponent_period is not None:
        # Means and harmonics are those of a wave, which cos(w t) is not for w = 0.
        result = replace(result, conditions=tuple(dict.fromkeys((*result.conditions, *nonzero(task.period)))))
    sizes = {pole: abs(approximate(pole)) for pole in result.poles if task.is_discrete and pole.is_number}
    outside = [pole for pole in result.poles if sizes.get(pole, 0) >= 1]
    if outside and request.aim is Aim.POLES:
        where = "outside" if max(sizes.values()) > 1 else "on"
        result = result.introduced(
            f"The loop is not stable: it has a pole {where} the unit circle ({listed(outside)}). Discrete "
            "poles are multipliers."
        )
    return with_warning(result, replace(task, span=result.span) if result.span else task)
