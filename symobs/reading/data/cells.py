"""Numbers and time stamps as spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime, timedelta

GAPS = frozenset(("", "-", "--", "?", "na", "n/a", "#n/a", "#nv", "nan", "-nan", "null", "none", "missing"))

_TYPOGRAPHY = str.maketrans({**dict.fromkeys("−–", "-"), **dict.fromkeys("\u200b\ufeff", ""), "’": "'"})
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?")
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?")
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_CLOCK = re.compile(
    r"(?:(\d{1,4}[./-]\d\d?[./-]\d{1,4}),?[ T]+)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?) ?([AP]M)?", re.I
)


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


class Stamps:
    """Reads dates and times of day as seconds from the first."""

    def __init__(self) -> None:
        self._first: datetime | None = None
        self._day: str | None = None

    def __call__(self, cell: str) -> float:
        if cell.lower() in GAPS:
            return float("nan")
        try:
            moment = self._moment(cell)
            self._first = self._first or moment
            return (moment - self._first).total_seconds()
        except (ValueError, TypeError, OverflowError):
            raise ValueError(
                "is not a time like those above it; write seconds, or dates as 2024-01-31 12:00:00.5"
            ) from None

    def _moment(self, cell: str) -> datetime:
        clock = _CLOCK.fullmatch(cell)
        if clock is None or re.match(r"\d{4}-", cell):
            return datetime.fromisoformat(cell)
        day, hours, minutes, seconds, half = clock.groups()
        self._day = self._day or day
        if day != self._day:  # 01/02 and 02/02 could be a day or a month apart
            raise ValueError
        hour = int(hours) % 12 + (12 if half.upper() == "PM" else 0) if half else int(hours)
        since = timedelta(hours=hour, minutes=int(minutes), seconds=float(seconds.replace(",", ".")))
        return datetime(2000, 1, 1) + since
