"""A table of numbers with a header, as spreadsheets and loggers save it."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symobs import limits
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.data.cells import GAPS, Numbers, Stamps, cleaned, is_stamp
from symobs.reading.data.encodings import decoded, read_bytes

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_ABOVE = 200  # that may stand above the header
_UNIT = re.compile(r"(.+?)\s*(?:\((\D.*|1/.*|)\)|\[(\D.*|1/.*|)\]|/\s*(\D.*)| in (\D.*))")


def key_of(name: str) -> str:
    """The key by which a heading is found, which is the same for y1, Y_1 and `y 1`."""
    return re.sub(r"[\s_-]+", "", cleaned(name).casefold())


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: str

    @classmethod
    def of(cls, cell: str) -> "Heading":
        text = cleaned(cell).lstrip("#% ")
        match = _UNIT.fullmatch(text)
        if match is None:
            return cls(text, text, "")
        name, *units = match.groups()
        unit = "".join(part or "" for part in units).strip()
        return cls.of(name) if unit in ("t", "k") else cls(text, name, unit)

    def is_called(self, name: str) -> bool:
        return key_of(name) in (key_of(self.text), key_of(self.name))

    @property
    def describes_counter(self) -> bool:
        return self.is_called("Start") or self.is_called("Increment")


@dataclass(frozen=True)
class Table:
    """`lines` holds the place of each row in the file, counted from 1.

    An oscilloscope counts its samples in the first column. `counter` is then their start and increment.
    """

    source: str
    headings: list[Heading]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    counter: tuple[float, float] | None = None

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.lines[row]}"

    def find(self, names: Sequence[str]) -> int | None:
        """The column that has the first of the names that any has."""
        for name in names:
            found = [j for j, heading in enumerate(self.headings) if heading.is_called(name)]
            if len(found) > 1:
                raise ModelError(f"{self.source} has {len(found)} columns called {name}; rename all but one.")
            if found:
                return found[0]
        return None

    @cached_property
    def _numbers(self) -> Numbers:
        return Numbers((cleaned(cell) for row in self.rows for cell in row), self.delimiter)

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in cell for row in self.rows for cell in row)

    def has_stamps(self, column: int) -> bool:
        return is_stamp(cleaned(self.rows[0][column]))

    def numbers(self, column: int) -> Floats:
        """A column, with NaN in its gaps. Time stamps become seconds from the first."""
        cells = [row[column] for row in self.rows]
        try:
            values = None if self._has_commas else np.array(cells, dtype=float)
        except ValueError:
            values = None
        if values is None:
            read = Stamps() if self.has_stamps(column) else self._numbers
            values = np.array([self._cell(read, row, column) for row in range(len(cells))])
        if np.isinf(values).any():
            raise self._error(int(np.argmax(np.isinf(values))), column, "is not finite; correct it")
        return values

    def complete(self, column: int) -> Floats:
        values = self.numbers(column)
        if np.isnan(values).any():
            place = self.place(int(np.argmax(np.isnan(values))))
            raise ModelError(
                f"{place}: {self.headings[column].name} is missing; fill it in, or delete the row."
            )
        return values

    def _cell(self, read: Callable[[str], float], row: int, column: int) -> float:
        try:
            return read(cleaned(self.rows[row][column]))
        except ValueError as error:
            raise self._error(row, column, str(error)) from None

    def _error(self, row: int, column: int, problem: str) -> ModelError:
        cell = brief(repr(self.rows[row][column].strip()), 40)
        return ModelError(f"{self.place(row)}: {cell} under {self.headings[column].name} {problem}.")


def read_table(path: object, is_header: Callable[[list[Heading]], bool], wanted: str) -> Table:
    """The rows beneath the first that `is_header`. `wanted` says what such a row holds, for a message."""
    source = str(path)
    data = read_bytes(path, limits.DATA_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ModelError(f"{source} is a workbook or an archive, not text; save it as CSV.")
    lines = decoded(data, source).split("\n")
    if len(lines) > limits.TIMES + _LINES_ABOVE:
        raise InputLimitError(f"{source} is past the limit of {limits.TIMES} rows; split it.")
    for start, line in enumerate(lines[:_LINES_ABOVE]):
        splits = [(_header_cells(line, delimiter), delimiter) for delimiter in _DELIMITERS]
        for cells, delimiter in splits:
            headings = list(map(Heading.of, cells))
            if len(headings) > 1 and is_header(headings):
                return _table(source, headings, delimiter, lines, start + 1)
    first = brief(repr(next((line for line in lines if line.strip()), "")), 60)
    raise ModelError(f"{source} has no header row with {wanted}. Its first row is {first}.")


def _header_cells(line: str, delimiter: str) -> list[str]:
    if len(line) > limits.TEXT_LENGTH // 2:
        return []
    line = line.lstrip("#% ")
    if delimiter == " " and '"' not in line:
        return re.findall(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?", line)
    if delimiter == "," and '"' not in line:
        return re.split(r",(?!\s*\d+\s*[)\]])", line)  # not inside A(1,2)
    return next(_split([line], delimiter), [])


def _split(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(
        map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True
    )


def _table(source: str, headings: list[Heading], delimiter: str, lines: list[str], start: int) -> Table:
    while not headings[-1].text:
        headings.pop()
    width = len(headings)
    rows: list[list[str]] = []
    places: list[int] = []
    counter = None
    body = [
        "" if line.lstrip().startswith(("# ", "%", "//", "```")) or line == "#" else line
        for line in lines[start:]
    ]
    reader = _split(body, delimiter)
    try:
        for row in reader:
            number = start + reader.line_num  # type: ignore[attr-defined]
            if not "".join(row).strip(" \t-=:\u00a0") or body[number - start - 1] == lines[start - 1]:
                continue
            if len(row) != width:
                if any(map(str.strip, row[width:])) or (delimiter == " " and len(row) < width):
                    raise ModelError(
                        f"{source}, row {number} has {len(row)} cells but the header has {width}; even "
                        "them. With decimal commas, put semicolons between the cells."
                    )
                row = [*row, *[""] * width][:width]
            if not rows and counter is None and (counter := _counter(headings, row)):
                continue
            if not rows and _is_units(row):
                units = (cleaned(cell).strip("()[]") for cell in row)
                headings = [
                    Heading(h.text, h.name, h.unit or unit) for h, unit in zip(headings, units, strict=True)
                ]
                continue
            rows.append(row)
            places.append(number)
    except csv.Error as error:
        last = places[-1] if places else start
        raise ModelError(
            f"{source}, after row {last}: {error}; look for a quote that is not closed."
        ) from None
    if not rows:
        raise ModelError(f"{source} has no rows of numbers under its header, in row {start}; add them.")
    return Table(source, headings, rows, places, delimiter, counter)


def _counter(headings: list[Heading], row: list[str]) -> tuple[float, float] | None:
    """The start and the increment, if they stand in a row of units."""
    cells = {key_of(h.name): cell for h, cell in zip(headings, row, strict=True) if h.describes_counter}
    others = [cell for heading, cell in zip(headings, row, strict=True) if not heading.describes_counter]
    try:
        start, increment = float(cells["start"]), float(cells["increment"])
    except (KeyError, ValueError):
        return None
    return (start, increment) if _is_units(others) and np.isfinite(start) and 0 < increment < np.inf else None


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in map(cleaned, row) if cell.lower() not in GAPS]
    return not any(re.match(r"[-+]?[.,]?\d(?!/)", cell) for cell in cells)
