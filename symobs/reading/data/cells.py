"""Numbers and time stamps as spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache

GAPS = frozenset(("", "-", "--", "?", "na", "n/a", "#n/a", "#nv", "nan", "-nan", "null", "none", "missing"))

_TYPOGRAPHY = str.maketrans({**dict.fromkeys("−–", "-"), **dict.fromkeys("\u200b\ufeff", ""), "’": "'"})
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?")
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?")
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_DATE = re.compile(r"(\d{1,4})[./ -](\d\d?|[a-z]{3,9})[./ -](\d{1,4})|([a-z]{3,9}) (\d\d?),? (\d{4})", re.I)
_CLOCK = re.compile(
    rf"(?:(?P<day>{_DATE.pattern}),?[ T]+)?(?P<clock>\d+(?::\d\d){{1,2}}(?:[.,]\d+)?) ?(?P<half>[AP]M)?", re.I
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_DAY = 86400


def cleaned(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    return cell.strip().removeprefix("'").strip()


class Numbers:
    """Reads the cells of one file. 1,234 means what the other cells show that it must."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        self._decimal_marks: set[str] = set()
        self._group_marks: set[str] = set()
        for cell in (cell.strip("()-") for cell in cells):
            if _DOUBTFUL.fullmatch(cell):
                continue
            if _PLAIN.fullmatch(cell) or _SPACED.fullmatch(cell):
                self._decimal_marks.update(mark for mark in ".," if mark in cell)
            elif grouped := _GROUPED.fullmatch(cell):
                self._group_marks.add(grouped[1])
        if not self._decimal_marks and not self._group_marks:
            self._decimal_marks = {"."} if delimiter == "," else {".", ","}
        elif len(self._decimal_marks) > 1:
            self._decimal_marks = {"."} - self._group_marks

    def __call__(self, cell: str) -> float:
        """The number in a cell, or NaN for a gap. A ValueError says what is wrong with any other text."""
        if cell.lower() in GAPS:
            return float("nan")
        if negative := re.fullmatch(r"\((\d.*)\)|(\d.*)-", cell):  # as in accounts
            return -self(negative[1] or negative[2])
        if _SPACED.fullmatch(cell):
            cell = re.sub("[ ']", "", cell)
        elif grouped := _GROUPED.fullmatch(cell):
            mark = grouped[1]
            is_doubtful = bool(_DOUBTFUL.fullmatch(cell))
            if is_doubtful and (mark in self._decimal_marks) == (mark in self._group_marks):
                raise ValueError(
                    f"could be {cell.replace(mark, '')} or {cell.replace(mark, '.')}; save the file with "
                    "one decimal mark and no separator of thousands"
                )
            if not is_doubtful or mark in self._group_marks:
                cell = cell.replace(mark, "")
        if not _PLAIN.fullmatch(cell):
            raise ValueError("is not a number; correct it, or delete the row")
        return float(re.sub("[dD]", "e", cell.replace(",", ".")))


def is_stamp(cell: str) -> bool:
    return bool(_CLOCK.match(cell) or re.match(r"\d{4}-\d\d-\d\d", cell))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time."""
    return bool(_PLAIN.fullmatch(cell) or _CLOCK.fullmatch(cell)) or is_date(cell) or is_stamp(cell)


class Stamps:
    """Reads dates and times of day as seconds from the first. A clock without a date may wrap around.

    Alone, 12:30 is minutes and seconds; beside a date, hours and minutes.
    """

    def __init__(self) -> None:
        self._first: datetime | None = None
        self._day: tuple[str, set[date]] | None = None
        self._start: float | None = None
        self._passed = self._latest = 0.0

    def __call__(self, cell: str) -> float:
        if cell.lower() in GAPS:
            return float("nan")
        try:
            clock = _CLOCK.fullmatch(cell)
            if clock is None or re.match(r"\d{4}-\d\d-\d\d[ T]\d\d(?!.*M$)", cell):
                moment = datetime.fromisoformat(cell)
                self._first = self._first or moment
                return (moment - self._first).total_seconds()
            seconds = self._seconds(clock)
            self._start = seconds if self._start is None else self._start
            return round(seconds - self._start, 9)
        except (ValueError, TypeError, OverflowError):
            raise ValueError(
                "is not a time like those above it; write seconds, or dates as 2024-01-31 12:00:00.5"
            ) from None

    def _seconds(self, clock: re.Match[str]) -> float:
        parts = [float(part) for part in clock["clock"].replace(",", ".").split(":")]
        is_short = len(parts) == 2 and not (clock["day"] or clock["half"])
        hours, minutes, seconds = [0, *parts] if is_short else [*parts, 0][:3]
        if clock["half"]:
            hours = hours % 12 + (12 if clock["half"].upper() == "PM" else 0)
        since, turn = 3600 * hours + 60 * minutes + seconds, 3600 if is_short else _DAY
        if clock["day"]:
            self._passed += _DAY * self._days_on(clock["day"])
        elif self._start is not None and max(since, self._latest) < turn:
            self._passed += (
                turn * round((self._latest - since) / turn) * (abs(self._latest - since) > 0.75 * turn)
            )
        self._latest = since
        return self._passed + since

    def _days_on(self, day: str) -> int:
        """From the row before. 01/02 and 02/02 could be a day or a month apart, and are taken as a day."""
        (before, earlier), self._day = self._day or (day, _dates(day)), (day, _dates(day))
        gaps = {(x - y).days for x in _dates(day) for y in earlier} if day != before else {0}
        (gap,) = gaps & {-1, 1} or gaps
        return gap


@lru_cache(maxsize=64)
def _dates(text: str) -> set[date]:
    """What a date could mean."""
    match = _DATE.fullmatch(text)
    assert match is not None
    a, b, c = match.group(1, 2, 3) if match[1] else match.group(5, 4, 6)
    month, found = int(b) if b.isdigit() else _MONTHS.index(b[:3].lower()) + 1, set()
    orders = [(int(a), month, int(c))] if len(a) == 4 else [(int(c), month, int(a))]
    for year, *rest in orders + [(int(c), int(a), month)] * (b.isdigit() and len(a) < 4 and "." not in text):
        with suppress(ValueError):
            found.add(date(year + 2000 * (year < 100), *rest))
    return found
