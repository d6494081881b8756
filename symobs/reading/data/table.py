"""A table of numbers with a header, as spreadsheets and loggers save it."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symobs import limits
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.data.cells import GAPS, Numbers, Stamps, cleaned, is_date, is_stamp, is_value
from symobs.reading.data.encodings import decoded, read_bytes

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_ABOVE = 200  # that may stand above the header
_FIRST_LINES = 400  # show whether a table holds plain numbers
_UNIT_OF_TIME = re.compile(r"[(\[].*[)\]]|[mnuμ]?s|sec|second|sequence|min|h", re.I)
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
    A long table of plain numbers is held as `values`, and only its first `rows` as text.
    """

    source: str
    headings: list[Heading]
    rows: list[list[str]]
    lines: Sequence[int]
    delimiter: str
    counter: tuple[float, float] | None = None
    values: Floats | None = None

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.lines[row]}"

    @property
    def has_header(self) -> bool:
        return any(heading.text for heading in self.headings)

    def find(self, names: Sequence[str | int], nth: int | None = None) -> int | None:
        """The column that has the first of the names that any has. A number is a place, counted from 1.

        Of several columns of one name, the `nth` is taken, counted from 0.
        """
        for name in names:
            if isinstance(name, int):
                return name - 1 if 1 <= name <= len(self.headings) else None
            found = [j for j, heading in enumerate(self.headings) if heading.is_called(name)]
            if nth is None and found[1:] and len({self.numbers(j).tobytes() for j in found}) > 1:
                places = " and ".join(str(j + 1) for j in found)
                raise ModelError(
                    f"{self.source} has {len(found)} columns called {name}, at the places {places}; pick one "
                    f"by its number, as in outputs = [{found[0] + 1}]."
                )
            if found:
                return found[min(nth or 0, len(found) - 1)]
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
        if self.values is not None:
            return self.values[:, column].copy()
        cells = [row[column] for row in self.rows]
        try:
            values = None if self._has_commas else np.array(cells, dtype=float)
        except ValueError:
            values = None
        if values is None:
            read = self._stamps(column) if self.has_stamps(column) else lambda cell, _: self._numbers(cell)
            values = np.array([self._cell(read, row, column) for row in range(len(cells))])
        if np.isinf(values).any():
            raise self._error(int(np.argmax(np.isinf(values))), column, "is not finite; correct it")
        return values

    def _stamps(self, column: int) -> Callable[[str, int], float]:
        """A time of day takes its date from any column of dates."""
        stamps, first = Stamps(), list(map(cleaned, self.rows[0]))
        dates = next((j for j, cell in enumerate(first) if is_date(cell)), None)
        if dates is None or not re.fullmatch(r"\d+:\d\d:[\d.,]+ ?([AP]M)?", first[column], re.I):
            return lambda cell, _: stamps(cell)
        return lambda cell, row: stamps(f"{cleaned(self.rows[row][dates])} {cell}")

    def complete(self, column: int) -> Floats:
        values = self.numbers(column)
        if np.isnan(values).any():
            place = self.place(int(np.argmax(np.isnan(values))))
            raise ModelError(
                f"{place}: {self.headings[column].name} is missing; fill it in, or delete the row."
            )
        return values

    def _cell(self, read: Callable[[str, int], float], row: int, column: int) -> float:
        try:
            return read(cleaned(self.rows[row][column]), row)
        except ValueError as error:
            raise self._error(row, column, str(error)) from None

    def _error(self, row: int, column: int, problem: str) -> ModelError:
        cell = brief(repr(self.rows[row][column].strip()), 40)
        return ModelError(f"{self.place(row)}: {cell} under {self.headings[column].name} {problem}.")


def read_table(
    path: object, is_header: Callable[[list[Heading]], bool], wanted: str, *, takes_any: bool = False
) -> Table:
    """The rows beneath the first that `is_header`. `wanted` says what such a row holds, for a message.

    Without such a row, `takes_any` allows the first rows of numbers, under whatever headings they have.
    """
    source = str(path)
    data = read_bytes(path, limits.DATA_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ModelError(f"{source} is a workbook or an archive, not text; save it as CSV.")
    if data.count(b"\n") > limits.TIMES + _LINES_ABOVE:
        raise InputLimitError(f"{source} is past the limit of {limits.TIMES} rows; split it.")
    text = decoded(data, source)
    del data
    lines = text.split("\n", _FIRST_LINES)[:_FIRST_LINES]
    headers = (
        (list(map(Heading.of, _header_cells(line, delimiter))), delimiter, start)
        for start, line in enumerate(lines[:_LINES_ABOVE], 1)
        for delimiter in _DELIMITERS
    )
    found = next((x for x in headers if len(x[0]) > 1 and is_header(x[0])), None)
    if (found := found or (_above_numbers(lines) if takes_any else None)) is None:
        first = brief(repr(next((line for line in lines if line.strip()), "")), 60)
        raise ModelError(f"{source} has no header row with {wanted}. Its first row is {first}.")
    if len(lines) == _FIRST_LINES:
        with suppress(ValueError):  # so is a ModelError, which the whole table raises again
            return _with_values(_table(source, *found, lines), text)
    return _table(source, *found, text.split("\n"))


def _above_numbers(lines: list[str]) -> tuple[list[Heading], str, int] | None:
    """(the headings of the first rows of numbers, which may be empty; their delimiter; the lines above)."""
    for start, line in enumerate(lines[:_LINES_ABOVE]):
        for delimiter in (";", "\t", "|", ",", " "):
            cells = [cleaned(cell) for cell in _header_cells(line, delimiter)] if line[:1] not in "#%" else []
            while cells and not cells[-1]:
                cells.pop()
            if 2 * sum(map(is_value, cells)) <= max(2, len(cells)) or not is_value(cells[0]):
                continue
            rows = (
                (j + 1, list(map(cleaned, _header_cells(x, delimiter)))) for j, x in enumerate(lines[:start])
            )
            above = [(number, row) for number, row in rows if any(row)]
            if len(above) > 1 and _UNIT_OF_TIME.fullmatch(above[-1][1][0]):
                above.pop()
            number, row = above[-1] if above else (0, [])
            if len(row) == len(cells) and all(map(is_value, row[1:])):  # a row of numbers without its time
                start = number - 1
            elif sum(map(bool, row)) >= max(2, len(cells) - 1) and not any(map(is_value, row)):
                return list(map(Heading.of, row)), delimiter, number
            return [Heading("", f"column {j + 1}", "") for j in range(len(cells))], delimiter, start
    return None


def _with_values(head: Table, text: str) -> Table:
    """The whole table, from its first rows. A ValueError says that it is not all plain numbers."""
    body, delimiter = text.split("\n", head.lines[0] - 1)[-1].rstrip().encode("ascii"), head.delimiter
    if delimiter != "," and b"," in body:
        if b"." in body or not any(
            re.search(r",(?!\d{3}\b)|\b0,", cell) for row in head.rows for cell in row
        ):
            raise ValueError  # the comma may part thousands
        body = body.replace(b",", b".")
    values = np.loadtxt(io.BytesIO(body), delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    if values.shape != (body.count(b"\n") + 1, len(head.headings)) or np.isinf(values).any():
        raise ValueError
    return replace(head, values=values, lines=range(head.lines[0], head.lines[0] + len(values)))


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


def _table(source: str, headings: list[Heading], delimiter: str, start: int, lines: list[str]) -> Table:
    while not headings[-1].name:
        headings.pop()
    width = len(headings)
    rows: list[list[str]] = []
    places: list[int] = []
    counter, header = None, lines[start - 1] if headings[0].text or headings[-1].text else None
    body = [
        "" if line.lstrip().startswith(("# ", "%", "//", "```")) or line == "#" else line
        for line in lines[start:]
    ]
    reader = _split(body, delimiter)
    try:
        for row in reader:
            number = start + reader.line_num  # type: ignore[attr-defined]
            if not "".join(row).strip(" \t-=:\u00a0") or body[number - start - 1] == header:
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
