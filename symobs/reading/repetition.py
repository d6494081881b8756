"""The period of a continuous system: found, or verified if it is stated."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import sympy as sp

from symobs.algebra.balls import approximate, sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.functions import has_switches
from symobs.algebra.periods import has_period, least_period
from symobs.algebra.symbols import Matrix, plain, t, unknowns
from symobs.display import brief
from symobs.errors import ModelError
from symobs.reading.frequencies import nearest_harmonic, unrounded_period
from symobs.reading.matrices import as_scalar
from symobs.reading.readings import announce
from symobs.reading.switching import Schedule, schedule_of
from symobs.reading.typed_decimals import doubt_of, noting_decimals


def as_stated_period(value: object) -> sp.Expr:
    period = plain(as_scalar(value, "period"))
    if period.has(t, sp.I) or (period.is_number and sign_of(period) != 1):
        raise ModelError(f"period is {brief(period)}; give a positive constant, such as 2*pi.")
    return period


def with_period(
    matrices: Mapping[str, Matrix], period: sp.Expr, typed: sp.Expr
) -> tuple[dict[str, Matrix], sp.Expr, tuple[sp.Expr, ...]]:
    """Plain matrices and their stated period, verified. An entry that switches at stated times repeats.

    `typed` is the period as the user wrote it. Last come the switches whose times wait for parameters.
    """
    entries = [entry for matrix in matrices.values() for entry in matrix]
    least = least_period([entry for entry in entries if schedule_of(entry, period) is None])
    period = _unrounded(period, least)
    repeating: dict[str, Matrix] = {}
    waiting: list[sp.Expr] = []
    for name, matrix in matrices.items():
        read = []
        for index, entry in enumerate(matrix):
            place = f"{name} (row {index // matrix.cols + 1}, column {index % matrix.cols + 1})"
            if (schedule := schedule_of(entry, period)) is not None:
                _require_first_period(schedule, f"{place}, {brief(entry)},", period)
                if period != typed:
                    announce(
                        f"The period {approximate(typed).real:.16g} is read as {brief(period)}.",
                        "Give it exactly to confirm that.",
                    )
                waiting += schedule.waiting
                entry = _repeated(entry, period)
            if not has_period(entry, period):
                raise ModelError(
                    f"{place} is {brief(entry)}, which does not have the period {brief(period)}; "
                    f"{_remedy(entry, period, least)}."
                )
            read.append(entry)
        repeating[name] = Matrix(*matrix.shape, read)
    return repeating, period, tuple(dict.fromkeys(waiting))


def still_waiting(switches: Iterable[sp.Expr], period: sp.Expr) -> tuple[sp.Expr, ...]:
    """The switches whose times still hang on parameters. One that now comes too late is refused."""
    waiting: list[sp.Expr] = []
    for switch in switches:
        if (schedule := schedule_of(switch, period)) is not None:
            _require_no_later_switch(schedule, "With these values the plant", period)
            waiting += schedule.waiting
    return tuple(waiting)


def require_period_over(
    switches: Sequence[sp.Expr], period: sp.Expr, box: Mapping[sp.Expr, tuple[sp.Expr, sp.Expr]]
) -> None:
    """Check the switches that `with_period` left at each corner of a box of values, as `subs` would."""
    names = [name for name in unknowns([*switches, period]) if name in box]
    for values in product(*(box[name] for name in names)) if switches else ():
        corner = dict(zip(names, values, strict=True))
        if (length := substituted(period, corner)).is_number and sign_of(length) == 1:
            still_waiting((substituted(switch, corner) for switch in switches), length)


def _repeated(entry: sp.Expr, period: sp.Expr) -> sp.Expr:
    return entry.xreplace({t: sp.Mod(t, period)})


def _require_no_later_switch(schedule: Schedule, subject: str, period: sp.Expr) -> None:
    if schedule.later is not None:
        raise ModelError(
            f"{subject} switches {schedule.later}, after the first period, so it does not have the period "
            f"{brief(period)}; leave period out, or state only the switches between 0 and {brief(period)}."
        )


def _require_first_period(schedule: Schedule, subject: str, period: sp.Expr) -> None:
    _require_no_later_switch(schedule, subject, period)
    if not schedule.is_one_period:
        announce(
            f"{subject} is read from t = 0 to {brief(period)}, and repeated.",
            f"Write mod(t, {brief(period)}) for t to confirm that, or leave period out.",
        )


def _remedy(entry: sp.Expr, period: sp.Expr, least: sp.Expr | None) -> str:
    if (near := nearest_harmonic(entry, period)) is not None:
        return f"write {brief(near[1])} if the frequency {near[0]:.16g} stands for that, or leave period out"
    if least_period([entry]) is None and not entry.atoms(sp.sin, sp.cos):
        return f"write mod(t, {brief(period)}) for t to repeat its first period, or leave period out"
    return "leave period out" + (f", or give a multiple of {least}" if least else "")


def in_period_of_plant(entries: list[sp.Expr], period: sp.Expr, name: str) -> list[sp.Expr]:
    """The scalars of a gain, repeated if they describe one period of the plant; otherwise as they are."""
    schedules = [schedule_of(entry, period) if has_switches(entry) else None for entry in entries]
    found = [schedule for schedule in schedules if schedule is not None]
    if not found or not all(schedule.is_one_period and not schedule.waiting for schedule in found):
        return entries
    read = [_repeated(x, period) if once else x for x, once in zip(entries, schedules, strict=True)]
    if not all(has_period(entry, period) for entry in read):
        return entries
    announce(
        f"{name} is read from t = 0 to {brief(period)}, and repeated with the period of the plant.",
        f"Write mod(t, {brief(period)}) for t to confirm that, or leave the period of the plant out.",
    )
    return read


def _unrounded(period: sp.Expr, least: sp.Expr | None) -> sp.Expr:
    """The multiple of the least period that a double stands for, as 2 pi for 2 * numpy.pi; else `period`."""
    if least is None or not (least.is_number and doubt_of(period, 14)):
        return period
    ratio = approximate(period / least).real
    return round(ratio) * least if 0.5 < ratio < 1e6 and abs(ratio / round(ratio) - 1) < 1e-15 else period


def as_period(value: object, *, shapes_the_plant: bool = False) -> sp.Expr:
    """The period of data, which must be a number. That of a fit or a guess is rounded in silence."""
    with noting_decimals():
        period = as_scalar(value, "period")
        if not period.is_number or period.has(sp.I) or sign_of(period) != 1:
            raise ModelError(f"period is {brief(period)}; give a positive number.")
        read = unrounded_period(period)
    if shapes_the_plant and read != period:
        announce(
            f"The period {approximate(period).real:.16g} is read as {brief(read)}.",
            "Give it exactly, as text, to confirm that.",
        )
    return read
