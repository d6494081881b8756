"""Frequencies that were typed as decimals, or worked out in doubles, and are meant as harmonics of one.

Taken exactly, 314.159 and 628.319 have the common frequency 0.001. Each stands for an interval, one unit of
its last digit wide to either side, and a common frequency is sought of which every interval holds a multiple.
Nothing but a decimal moves, and two different frequencies never become one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from math import gcd, pi

import sympy as sp

from symobs import limits
from symobs.algebra.balls import approximate, sign_of
from symobs.algebra.constants import substituted
from symobs.algebra.functions import linear_parts
from symobs.algebra.symbols import Matrix, formulas, k, plain, t
from symobs.display import brief
from symobs.errors import ModelError, warn
from symobs.reading.readings import announce, frequencies_read
from symobs.reading.typed_decimals import doubt_of, to_digits

_WAVES = (sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc, sp.Mod)
_DOUBLE = 2e-15  # a few roundings
_CHANCE = 0.02  # that unrelated numbers pass for harmonics
_SHARP = 0.05  # the widest doubt, in harmonics, that still singles one out
_PLAIN_HARMONIC = 60  # up to which exact ratios are believed without a second look


@dataclass(frozen=True)
class _Frequency:
    exact: sp.Expr
    value: float
    doubt: float  # relative
    is_exact: bool

    @classmethod
    def of(cls, exact: sp.Expr, typed: sp.Expr, least_digits: int) -> "_Frequency":
        """A frequency, which counts as exact unless `typed` was a decimal of `least_digits` or more."""
        doubt = doubt_of(typed, least_digits)
        return cls(_size(exact), abs(approximate(exact)), max(_DOUBLE, doubt), not doubt)


def _size(number: sp.Expr) -> sp.Expr:
    return -number if sign_of(number) == -1 else number


@dataclass(frozen=True)
class Harmonics:
    """`changes` maps waves to those that take their place. `period` replaces a stated one."""

    changes: Mapping[sp.Expr, sp.Expr]
    period: sp.Expr | None = None
    notes: tuple[str, ...] = ()

    def __call__(self, matrix: Matrix) -> Matrix:
        for _ in range(limits.FUNCTION_NESTING if self.changes else 0):
            matrix = substituted(matrix, self.changes)  # again for the waves inside a changed one
        return matrix


def as_harmonics(matrices: list[Matrix], period: sp.Expr | None) -> Harmonics:
    """What makes the frequencies of plain matrices multiples of one, and of a stated period's."""
    waves = _waves(matrices, 3 if period is None else 2)
    frequencies = sorted(set(waves.values()), key=lambda frequency: (frequency.value, str(frequency.exact)))
    frequencies_read().update({item.exact: item.exact for item in frequencies})
    if not frequencies or (period is not None and not period.is_number):
        return Harmonics({}, period)
    if period is not None:
        return _for_period(waves, frequencies, period)
    highest = _highest_harmonic(frequencies)
    if all(item.is_exact for item in frequencies) or (highest is not None and highest <= _PLAIN_HARMONIC):
        return Harmonics({})
    multiples = next(_relations(frequencies), None)
    is_workable = highest is not None and highest <= limits.HARMONICS
    if multiples is not None and not is_workable and _is_convincing(frequencies, multiples, _CHANCE):
        if found := _changed(waves, dict(zip(frequencies, multiples, strict=True)), None):
            return found
        multiples = None
    is_near = multiples is not None and _is_convincing(frequencies, multiples, 5 * _CHANCE)
    if not is_near and (is_workable or highest is None):
        return Harmonics({})
    taken = (
        "no common period"
        if highest is None
        else f"the period {2 * pi * highest / frequencies[-1].value:.6g}"
    )
    hint = f", such as {2 * pi * multiples[0] / frequencies[0].value:.6g}" if is_near and multiples else ""
    note = (
        f"The frequencies {_listed(frequencies)} are taken as typed, so they have {taken}. If they are meant "
        f"as harmonics of one frequency, give period={hint}, or write them as multiples of one parameter."
    )
    warn(note)
    return Harmonics({}, notes=(note,))


def _waves(matrices: list[Matrix], least_digits: int) -> dict[sp.Expr, _Frequency]:
    found = {}
    for wave in formulas(matrices).atoms(*_WAVES):
        line = linear_parts(wave.args[0], t) if wave.has(t) else None
        if line is None or not line[0].is_number or line[0] == 0:
            continue
        if not isinstance(wave, sp.Mod):
            found[wave] = _Frequency.of(line[0], line[0], least_digits)
        elif wave.args[1].is_number:
            typed = wave.args[1] if abs(line[0]) == 1 else line[0]
            found[wave] = _Frequency.of(2 * sp.pi * line[0] / wave.args[1], typed, 5)
    return found


def _highest_harmonic(frequencies: list[_Frequency]) -> int | None:
    """The highest frequency as a multiple of the exact common one; None if they have none."""
    ratios = [frequency.exact / frequencies[-1].exact for frequency in frequencies]
    return int(reduce(sp.ilcm, (x.q for x in ratios), 1)) if all(x.is_Rational for x in ratios) else None


def _overlap(multiples: Mapping[_Frequency, float]) -> tuple[float, float] | None:
    """The range of common frequencies that fit all; None if it is empty."""
    low = max(item.value * (1 - item.doubt) / multiple for item, multiple in multiples.items())
    high = min(item.value * (1 + item.doubt) / multiple for item, multiple in multiples.items())
    return (low, high) if low < high else None


def _relations(frequencies: list[_Frequency]) -> Iterator[list[int]]:
    """Whole multiples that fit, the lowest first."""
    sharpest = min(frequencies, key=lambda frequency: frequency.doubt)
    for count in range(1, int(limits.HARMONICS * sharpest.value / frequencies[-1].value) + 1):
        multiples = [round(count * frequency.value / sharpest.value) for frequency in frequencies]
        if (
            all(multiples)
            and gcd(*multiples) == 1
            and _overlap(dict(zip(frequencies, multiples, strict=True)))
        ):
            yield multiples


def _is_convincing(frequencies: list[_Frequency], multiples: list[int], chance: float) -> bool:
    """Whether unrelated numbers would fit the multiples with at most that chance.

    Fractions p / q with q up to the first multiple lie about 1 / (p q) apart, relative to their size.
    """
    doubts = [frequency.doubt + frequencies[0].doubt for frequency in frequencies]
    chances = (doubt * multiple * multiples[0] for doubt, multiple in zip(doubts, multiples, strict=True))
    return _stay_apart(dict(zip(frequencies, multiples, strict=True))) and max(chances) <= chance


def _stay_apart(multiples: Mapping[_Frequency, sp.Rational | int]) -> bool:
    return len({item.exact for item in multiples}) == len(set(multiples.values()))


def _for_period(
    waves: dict[sp.Expr, _Frequency], frequencies: list[_Frequency], period: sp.Expr
) -> Harmonics:
    stated = _Frequency.of(2 * sp.pi / period, period, 5)
    # Halves too, as the square of a sine repeats after half a turn.
    multiples = {item: sp.Rational(round(2 * item.value / stated.value), 2) for item in frequencies}
    is_exact = all(item.exact == multiple * stated.exact for item, multiple in multiples.items())
    if is_exact or not all(multiples.values()) or _overlap({**multiples, stated: 1}) is None:
        return Harmonics({}, period)
    if any(item.doubt * multiple > _SHARP for item, multiple in multiples.items()):
        return Harmonics({}, period)  # so few digits would fit any period
    return _changed(waves, multiples, stated) or Harmonics({}, period)


def _changed(
    waves: dict[sp.Expr, _Frequency],
    multiples: Mapping[_Frequency, sp.Rational | int],
    stated: _Frequency | None,
) -> Harmonics | None:
    """The waves as those multiples; None if an exact number would move, or two frequencies become one."""
    known = {**multiples, stated: 1} if stated else dict(multiples)
    common = _simplest(known)
    moves_exact = any(item.is_exact and item.exact != multiple * common for item, multiple in known.items())
    if moves_exact or not _stay_apart(multiples):
        return None
    period = 2 * sp.pi / common
    changes = _moved(waves, {item: multiple * common for item, multiple in multiples.items()})
    if changes:
        shift = max(abs(approximate(times * common / item.exact - 1)) for item, times in multiples.items())
        announce(
            f"The frequencies {_listed(list(multiples))} are read as "
            f"{', '.join(map(str, multiples.values()))} times {brief(common)}, which is within a relative "
            f"{shift:.1e} of each; the period is {brief(period)}.",
            "Write them as such multiples to confirm that, or as fractions to keep them as they are.",
        )
    return Harmonics(changes, period if stated else None)


def _moved(waves: dict[sp.Expr, _Frequency], read: Mapping[_Frequency, sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """The waves whose frequency changes, each with the one that takes its place."""
    frequencies_read().update({item.exact: value for item, value in read.items()})
    changes = {}
    for wave, frequency in waves.items():
        if (value := read.get(frequency, frequency.exact)) == frequency.exact:
            continue
        if isinstance(wave, sp.Mod):
            changes[wave] = sp.Mod(wave.args[0], wave.args[1] * frequency.exact / value)
        else:
            slope, offset = linear_parts(wave.args[0], t) or (0, 0)
            changes[wave] = wave.func((-value if sign_of(slope) == -1 else value) * t + offset)
    return changes


def beside_plant(
    matrices: list[Matrix], period: sp.Expr, plant: Mapping[sp.Expr, sp.Expr], name: str
) -> Harmonics:
    """What reads a gain's decimals as the `plant`'s were read, or as harmonics of its period."""
    waves = _waves(matrices, 2)
    frequencies = sorted(set(waves.values()), key=lambda frequency: (frequency.value, str(frequency.exact)))
    read = {}
    for item in frequencies:
        if not item.is_exact and (value := plant.get(item.exact) or _harmonic_of(item, period)) is not None:
            read[item] = value
    ends = {item.exact: read.get(item, item.exact) for item in frequencies}
    read = {
        item: value
        for item, value in read.items()
        if value != item.exact
        and all(typed == item.exact for typed, end in (*ends.items(), *plant.items()) if end == value)
    }
    if read:
        announce(
            f"In {name}, the frequencies {_listed(list(read))} are read as "
            f"{', '.join(map(brief, read.values()))}, to fit the period of the plant.",
            "Write them so to confirm that, or as fractions to keep them as they are.",
        )
    return Harmonics(_moved(waves, read))


def _harmonic_of(item: _Frequency, period: sp.Expr) -> sp.Expr | None:
    """The multiple of half the period's frequency that the digits of a decimal single out."""
    turns = item.value * approximate(period).real / (2 * pi)
    multiple = sp.Rational(round(2 * turns), 2)
    fits = multiple and abs(float(multiple) / turns - 1) < item.doubt <= _SHARP / multiple
    return 2 * sp.pi * multiple / period if fits else None


def nearest_harmonic(entry: sp.Expr, period: sp.Expr) -> tuple[float, sp.Expr] | None:
    """A frequency of the entry that just misses a multiple of the period's, and that multiple."""
    for item in _waves([Matrix([entry])], 2).values() if period.is_number else ():
        near = _harmonic_of(replace(item, doubt=1e-3), period)
        if near is not None and near != item.exact:
            return item.value, near
    return None


def _simplest(multiples: Mapping[_Frequency, sp.Rational | int]) -> sp.Expr:
    """The common frequency with the fewest digits: in radians, in cycles or as a period."""
    for item, multiple in multiples.items():
        if item.is_exact:
            return item.exact / multiple
    low, high = _overlap(multiples) or (0, 0)
    middle = (low + high) / 2
    for digits in range(1, 18):
        candidates = [to_digits(middle, digits)]
        if digits > 2:  # pi must save two digits, or it could be chance
            candidates.append(2 * sp.pi * to_digits(middle / (2 * pi), digits - 2))
            candidates.append(2 * sp.pi / to_digits(2 * pi / middle, digits - 2))
        for candidate in candidates:
            if low <= approximate(candidate).real <= high:
                return candidate
    return to_digits(middle, 17)


def _listed(frequencies: list[_Frequency]) -> str:
    shown = [f"{frequency.value:.16g}" for frequency in frequencies[:6]]
    return ", ".join(shown if len(frequencies) <= 6 else [*shown, "..."])


def unrounded_period(period: sp.Expr) -> sp.Expr:
    """2 pi for 6.283185307179586: the shortest description of a period that was worked out in doubles."""
    if not doubt_of(period, 14):
        return period
    return 2 * sp.pi / _simplest({_Frequency.of(2 * sp.pi / period, period, 5): 1})


def in_whole_turns(formula: Matrix) -> Matrix:
    """A formula in k with 2 pi k / 5 for 1.256637 k, which would never repeat."""
    changes, read = {}, frequencies_read()
    for wave in sorted(formulas([formula]).atoms(sp.sin, sp.cos, sp.tan), key=sp.default_sort_key):
        line = linear_parts(plain(wave.args[0]), k)
        if line is None or not line[0].is_number or line[0] == 0:
            continue
        frequency = _Frequency.of(line[0], line[0], 4)
        value = _in_whole_turns(frequency)
        if other := next((x for x, end in read.items() if end == value and x != frequency.exact), None):
            raise ModelError(
                f"The frequencies {approximate(other).real:.16g} and {frequency.value:.16g} differ, and a "
                f"decimal never repeats; write {value} for both if they are meant as one."
            )
        read[frequency.exact] = value
        if value != frequency.exact:
            changes[wave] = wave.func((-value if sign_of(line[0]) == -1 else value) * k + line[1])
            announce(
                f"The frequency {frequency.value:.16g} is read as {value} per step.",
                "Write it so to confirm that.",
            )
    return substituted(formula, changes)


def _in_whole_turns(frequency: _Frequency) -> sp.Expr:
    if frequency.is_exact:
        return frequency.exact
    turns = frequency.value / (2 * pi)
    longest = max(1, int((_CHANCE / (turns * frequency.doubt)) ** 0.5))
    ratio = sp.Rational(Fraction(turns).limit_denominator(min(longest, limits.DISCRETE_PERIOD)))
    return 2 * sp.pi * ratio if abs(ratio - turns) <= turns * frequency.doubt else frequency.exact
