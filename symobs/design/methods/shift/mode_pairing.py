"""Which pole goes to which mode."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import sympy as sp

from symobs.analysis.floquet.modes import Mode
from symobs.design.methods.method import RealPartsNote, Task
from symobs.display import brief, counted, there_are
from symobs.errors import DesignError, ModelError
from symobs.reading.matrices import exact
from symobs.reading.poles import half_turns, real_and_imaginary, same_multiplier

Channels: TypeAlias = tuple[int, ...] | None  # those that move a mode, counted from 0; None for all


@dataclass(frozen=True)
class Choice:
    """`modes` numbers those to move, from 1, or is None for all. `channels` has an entry for each pole."""

    modes: object = None
    channels: tuple[Channels, ...] | None = None


def staying(task: Task, modes: list[Mode], *, keep_sign: bool) -> tuple[dict[int, sp.Expr], list[sp.Expr]]:
    """({mode: the pole that it already has}, the other poles).

    With `keep_sign`, a real pole matches a negative multiplier too.
    """
    kept: dict[int, sp.Expr] = {}
    rest = []
    for pole in task.poles:
        # The last of equal modes stay, because the first of a Jordan chain must move first.
        for number in reversed(range(len(modes))):
            forms = [modes[number].as_pole(task.period)]
            if keep_sign:
                forms.append(modes[number].exponent)
            if number not in kept and any(same_multiplier(pole, form, task.period) for form in forms):
                kept[number] = pole
                break
        else:
            rest.append(pole)
    return kept, rest


def shifts(task: Task, modes: list[Mode], choice: Choice) -> tuple[dict[int, sp.Expr], list[Channels]]:
    """({mode: its new real exponent}, the channels that move each of those)."""
    if choice.channels and len(choice.channels) != len(task.poles):
        raise DesignError(cause="With fixed modes, channels needs modes= to say which of the others move")
    requests = list(zip(task.poles, choice.channels or [None] * len(task.poles), strict=True))
    if choice.modes is None:
        kept, poles = staying(task, modes, keep_sign=True)
        numbers = [number for number in range(len(modes)) if number not in kept]
        for pole in kept.values():
            requests.remove(next(request for request in requests if request[0] == pole))
    else:
        numbers, poles = _chosen_numbers(choice.modes, len(modes)), list(task.poles)
        if len(numbers) != len(poles):
            raise ModelError(
                f"{there_are(len(poles), 'pole')} for {counted(len(numbers), 'chosen mode')}; give one for "
                "each."
            )
    for number, pole in zip(numbers, poles, strict=True):
        mode, turns = modes[number], half_turns(pole, task.period)
        if not mode.is_real:
            raise DesignError(
                cause=f"The shift moves only real exponents, not {brief(mode.exponent.evalf(8))}",
                remedy="use method='auto'",
            )
        if turns is None or (turns % 2 and not mode.flips):
            raise DesignError(
                cause=f"The shift keeps an exponent real, so it cannot reach {brief(pole)}",
                remedy="use method='auto'",
            )
    moves = dict(sorted(zip(numbers, requests, strict=True)))
    rates = {number: real_and_imaginary(pole)[0] for number, (pole, _) in moves.items()}
    return rates, [channels for _, channels in moves.values()]


def _chosen_numbers(chosen: object, count: int) -> list[int]:
    numbers: list[Any] = list(chosen) if isinstance(chosen, list | tuple | range) else [chosen]
    if len(set(map(repr, numbers))) < len(numbers) or not all(
        number in range(1, count + 1) for number in numbers
    ):
        raise ModelError(
            f"modes is {brief(chosen)}; give different numbers from 1 to {count}, in ascending order of the "
            "exponents."
        )
    return [range(1, count + 1).index(number) for number in numbers]


def shifted_poles(
    task: Task, modes: list[Mode], rates: dict[int, sp.Expr]
) -> tuple[tuple[sp.Expr, ...], tuple[str, ...]]:
    """(the poles of the loop, a note if a negative multiplier changed them). They keep their order."""
    reached = [mode.as_pole(task.period, rates.get(number)) for number, mode in enumerate(modes)]
    poles, flipped = [], False
    for pole in task.poles:
        for form in (pole, pole + sp.I * sp.pi / (task.period or 1)):
            if match := [other for other in reached if same_multiplier(form, other, task.period)]:
                reached.remove(match[0])
                poles.append(form)
                flipped |= form != pole
                break
    note = RealPartsNote(
        "Only the real parts of the poles are met. A negative multiplier keeps its sign under the shift, so "
        "its pole has i pi / period more than was asked, and the certificate will refute the request. Ask "
        "for these poles, or use method='auto'."
    )
    return (*poles, *map(exact, reached)), (note,) if flipped else ()
