"""Long runs of numbers as tables: the harmonics of a series, or the steps of a discrete gain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import sympy as sp

from symobs.algebra.symbols import Matrix, flat
from symobs.display import math, name_math, number_math, ordered_terms
from symobs.formulas.coefficients import (
    SHOWN_DIGITS,
    TYPED_DIGITS,
    as_decimals,
    exact_text,
    is_long,
    to_digits,
)
from symobs.formulas.lengths import length
from symobs.formulas.text import value_text
from symobs.reading.matrices import exact
from symobs.report import Equation

_LEAST_HARMONICS = 5  # terms in some entry
_LEAST_NUMBERS = 13
_LEAST_STEPS = 7
_LINE = 88  # digits
_SMALL_LINE = 110  # in small type
_MOST_ROWS = 18  # in one block, so that a page can end between blocks
_TEXT_LINE = 110
_MOST_ON_SCREEN = 500  # numbers


@dataclass(frozen=True)
class Table:
    """A matrix of numbers for each of the `labels`, which are the terms of a series or else steps."""

    name: str
    shape: tuple[int, int]
    labels: Sequence[sp.Expr]
    numbers: Sequence[Sequence[sp.Number]]  # the entries by rows, for each label
    angle: sp.Expr | None = None  # of a series, whose labels hold it
    is_series: bool = True
    longest: int = TYPED_DIGITS  # digits; with a longer number, all are shortened

    @cached_property
    def is_exact(self) -> bool:
        return not any(is_long(number, self.longest) for row in self.numbers for number in row)

    def _lines(self, room: float, width_of: Callable[[str], float]) -> tuple[list[list[list[str]]], int]:
        """(the lines of cells for each label, how many labels fit side by side)."""
        cells = [
            [exact_text(as_decimals(x) if self.is_exact else _shortened(x)) for x in row]
            for row in self.numbers
        ]
        width = max(width_of(cell) for row in cells for cell in row)
        rows, columns = self.shape
        label = 9 if self.is_series else 6
        fitting = (size for size in (rows * columns, columns) if size * width + label <= room)
        size = next(fitting, max(1, int((room - label) // width)))
        run = len(cells[0]) if size == rows * columns or columns == 1 else columns
        if columns == 1:
            size = min(rows, int((room - label) // width))
        spans = [
            (start + first, start + min(first + size, run))
            for start in range(0, rows * columns, run)
            for first in range(0, run, size)
        ]
        lines = [[[*row[a:b], *[""] * (size - b + a)] for a, b in spans] for row in cells]
        used = sum(max(width_of(line[j]) for group in lines for line in group) for j in range(size))
        return lines, max(1, min(int(room // (used + label)), len(cells) * len(spans) // 8))

    def text(self, most_lines: int) -> str:
        lines, _ = self._lines(_TEXT_LINE, lambda cell: len(cell) + 2)
        meaning = "the sum of each term times its matrix" if self.is_series else "at each step k"
        angle = f", with theta = {value_text(self.angle)}" if self.angle else ""
        head = f"{self.name}, {self.shape[0]} by {self.shape[1]}, is {meaning} (entries by rows){angle}:"
        labels = [value_text(label).replace("*", " ") for label in self.labels]
        margin, width = max(map(len, labels)), max(len(x) for group in lines for line in group for x in line)
        body = [
            f"  {'' if number else label:{margin}}"
            + "".join(f"{cell:>{width + 2}}" for cell in line).rstrip()
            for label, group in zip(labels, lines, strict=True)
            for number, line in enumerate(group)
        ]
        left_out = [f"  and {len(body) - most_lines} more lines"] if len(body) > most_lines else []
        return "\n".join([head, *body[:most_lines], *left_out])

    def equations(self, most_labels: int | None, longest: int) -> list[Equation]:
        if longest != self.longest:
            return replace(self, longest=longest).equations(most_labels, longest)
        most_labels = most_labels and max(1, min(most_labels, _MOST_ON_SCREEN // len(self.numbers[0])))
        is_small = len(self.numbers) * len(self.numbers[0]) > 100
        lines, abreast = self._lines(
            _SMALL_LINE if is_small else _LINE, lambda cell: _width(cell) + (2.6 if is_small else 2)
        )
        style = r"\scriptstyle " if is_small else ""
        groups = [
            [
                " & ".join([style + ("" if number else _label(label)), *(style + _math(x) for x in line)])
                for number, line in enumerate(group)
            ]
            for label, group in list(zip(self.labels, lines, strict=True))[:most_labels]
        ]
        bands = [groups[first : first + abreast] for first in range(0, len(groups), abreast)]
        is_tall = len(groups[0]) > 1
        rule = r" \\ \hline " if is_tall else r" \\ "
        join = r" \\[-2pt] " if is_small else r" \\ "
        rows = [join.join(" & ".join(line) for line in zip(*band, strict=True)) for band in bands]
        layout = "|".join(["l|" + "r" * len(lines[0][0])] * abreast)
        step = max(1, _MOST_ROWS // len(groups[0]))
        bodies = (rule.join(rows[first : first + step]) for first in range(0, len(rows), step))
        arrays = [rf"&\begin{{array}}{{{layout}}} \hline {body} \\ \hline\end{{array}}" for body in bodies]
        left_out = len(self.labels) - len(groups)
        ending = [[rf"&\text{{and {left_out} more}}"]] if left_out else []
        return [self._heading(), *([array] for array in arrays), *ending]

    def _heading(self) -> Equation:
        name, sign = name_math(self.name), "=" if self.is_exact else r"\approx"
        matrix = rf"{self.shape[0]} \times {self.shape[1]} \text{{ matrix}}"
        if not self.is_series:
            return [rf"{name}_k &{sign} \text{{the }} {matrix} \text{{ that stands, by rows, beside }} k"]
        angle = rf" \text{{ and }} \theta = {math(self.angle)}" if self.angle else ""
        meaning = (
            rf"\text{{ with each }} f_j \text{{ beside its }} {matrix} \text{{ }} M_j \text{{, by rows,}}"
        )
        return [rf"{name} &{sign} \textstyle\sum_j f_j M_j, {meaning}{angle}"]


def _shortened(number: sp.Number) -> sp.Number:
    return number if number == 0 else to_digits(number, SHOWN_DIGITS)


def _width(cell: str) -> float:
    """In digits."""
    mantissa, _, exponent = cell.partition("e")
    return (
        len(mantissa)
        + 0.6 * mantissa.count("-")
        - 0.4 * mantissa.count(".")
        + (3.2 + 0.9 * len(exponent) if exponent else 0)
    )


def _math(cell: str) -> str:
    return number_math(cell).replace(r" \cdot ", r"{\cdot}")


def _label(label: sp.Expr) -> str:
    return rf"\{label.func.__name__} {math(label.args[0])}" if label.args else math(label)


def series_table(name: str, matrix: Matrix, may_use_theta: bool) -> Table | None:
    """The table of a long matrix whose entries are sums of harmonics with plain numbers."""
    entries = [entry.as_coefficients_dict() for entry in flat(matrix)]
    waves = {wave for entry in entries for wave in entry} - {sp.S.One}
    if not waves or not all(isinstance(wave, sp.sin | sp.cos) for wave in waves):
        return None
    count = sum(map(len, entries))
    is_dense = 2 * count > (len(waves) + 1) * sum(entry != 0 for entry in flat(matrix))
    is_wide = max(map(length, flat(matrix))) > _LINE
    is_long_series = is_wide or max(map(len, entries)) >= _LEAST_HARMONICS or count > 4 * _LEAST_NUMBERS
    angles = [wave.args[0].as_coeff_Mul() for wave in waves]
    if count < _LEAST_NUMBERS or not is_long_series or not is_dense or len({x for _, x in angles}) > 1:
        return None
    terms = ordered_terms(sp.Add(int(any(entry.get(sp.S.One) for entry in entries)), *waves))
    numbers = [[sp.S(entry.get(term, 0)) for entry in entries] for term in terms]
    angle = reduce(sp.gcd, (exact(factor) for factor, _ in angles)) * angles[0][1]
    if angle.is_Symbol or not may_use_theta:
        return Table(name, matrix.shape, terms, numbers)
    theta = sp.Symbol("theta")
    labels = [wave.func(wave.args[0] / angle * theta) if wave.args else wave for wave in terms]
    return Table(name, matrix.shape, labels, numbers, angle)


def steps_table(name: str, steps: Sequence[Matrix]) -> Table | None:
    """The table of many steps that hold plain numbers."""
    is_plain = all(
        isinstance(step, sp.ImmutableMatrix) and all(x.is_Number for x in flat(step)) for step in steps
    )
    if len(steps) < _LEAST_STEPS or not is_plain or len({step.shape for step in steps}) > 1:
        return None
    labels = list(map(sp.Integer, range(len(steps))))
    return Table(name, steps[0].shape, labels, list(map(flat, steps)), is_series=False)
