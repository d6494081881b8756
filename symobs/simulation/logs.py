"""The times, inputs and outputs of a plant, from a logger's CSV file."""

import re
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from symobs.algebra.symbols import plain, t
from symobs.display import brief, counted, suggestion
from symobs.errors import ModelError, warn
from symobs.numerics.doubles import Floats
from symobs.numerics.evaluate import compiled
from symobs.numerics.interpolation import Curve
from symobs.reading.clock import in_t
from symobs.reading.data.table import Heading, Table, read_table
from symobs.reading.matrices import as_scalar, is_sequence
from symobs.simulation.signals import by_signal_names
from symobs.systems.model import Model, linear_of
from symobs.systems.varying import Varying, stacked

_TIME_NAMES = ("t", "time", "timestamp", "times", "datetime", "seconds", "elapsed", "elapsed time")
_STEP_NAMES = ("k", "step")
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_NAMES_WITH_UNITS = (
    *(f"{name}_{unit}" for name in ("time", "timestamp", "elapsed") for unit in _SECONDS),
    *(f"t_{unit}" for unit in ("s", "sec", "ms", "us", "ns")),
    "millis",
    "micros",
)
_COUNTS = ("sequence", "ticks", "counts", "samples", "index")
_LONG_GAP = 10  # usual intervals

Choices = list[str | int]  # the headings that a column may have, or its place


class Log(NamedTuple):
    """Signals have time last. `notes` say what was assumed, filled in or left unread."""

    times: Floats
    inputs: Floats | None
    outputs: Floats
    signals: Mapping[str, object]
    notes: tuple[str, ...]


def read_log(
    system: Model, path: object, columns: Mapping[str, object] | None, time_unit: object, signals: object
) -> Log:
    """`columns` may give the headings or the places of the "time", the "inputs" and the "outputs".

    Those of the `signals` that name columns come back as samples, and so do the plant's that are not given.
    """
    plant = linear_of(system)
    (_, B, C, D), is_discrete = plant.state_space, plant.time.discrete
    named = _checked_columns(columns)
    usual: Choices = [system.time.name, *_TIME_NAMES, *_NAMES_WITH_UNITS]
    clock = _names(named, "time", 1, "", ())[0] if "time" in named else usual
    if is_discrete and "time" not in named:
        clock = [*_STEP_NAMES, *clock]
    inputs = _names(named, "inputs", B.columns, "u", plant.names.inputs)
    outputs = _names(named, "outputs", C.rows, "y", plant.names.outputs)

    def is_header(headings: list[Heading]) -> bool:
        found = [
            any(h.is_called(name) for h in headings for name in names if isinstance(name, str))
            for names in ([*clock, "Increment"], *inputs, *outputs)
        ]
        return sum(found) >= min(2, len(found))

    wanted = ", ".join(str(names[0]) for names in (clock, *inputs, *outputs))
    wanted = f"the columns {wanted}; add one, or name or number the columns under [log]"
    table = read_table(path, is_header, wanted, takes_any=True)
    reader = _Reader(table, is_discrete, [*inputs, *outputs])
    if not table.has_header and not named and len(table.headings) == 1 + len(inputs) + len(outputs):
        for place, choices in enumerate([*inputs, *outputs], 2):
            choices[:] = [place]
        reader.notes.append("The log has no header, so its columns are taken as the time, u and y in turn.")
    is_first = table.counter or not table.has_header or _unit_of(table.headings[0]).lower() in _SECONDS
    if "time" not in named and (is_first or table.has_stamps(0)):
        clock = [*clock, 1]
    times = reader.times(reader.column(clock), time_unit)

    def is_needed(matrix: Varying, column: int) -> Floats:
        """For each time, whether its step has a use for the signal that this column multiplies."""
        if matrix.formulas or not is_discrete:
            return np.ones(len(times), bool)
        return np.asarray(matrix.doubles[times.astype(int) % matrix.count, :, column].any(axis=1))

    def measured(value: object) -> object:
        """The samples of a heading, or of a formula in headings. Any other value as it is."""
        if not isinstance(value, str):
            return value
        if table.find([value]) is not None:
            return reader.signal([value], times)
        formula = plain(
            as_scalar(in_t(value, system.time.name), f"The signal {brief(value)}, which is no column,")
        )
        if not (names := sorted(x.name for x in formula.free_symbols - {plant.time.clock})):
            return value
        function = compiled([formula.xreplace({plant.time.clock: t})], names)
        return function(times, *(reader.signal([name], times) for name in names))[0]

    by_u, by_y = (stacked(B, D), C.T) if is_discrete else (B, C)
    u = [reader.signal(names, times, is_needed(by_u, j)) for j, names in enumerate(inputs)]
    y = [reader.signal(names, times, is_needed(by_y, j), may_miss=True) for j, names in enumerate(outputs)]
    given = {name: name for name in plant.signals} | by_signal_names(signals, system.time.name)
    read = {name: measured(value) for name, value in given.items()}
    for note in reader.notes:
        warn(note)
    if unread := [h.text for j, h in enumerate(table.headings) if j not in reader.used and h.text]:
        reader.notes.append(f"Columns that were not read: {brief(', '.join(unread))}.")
    return Log(
        times, np.array(u) if u else None, np.array(y).reshape(len(y), len(times)), read, tuple(reader.notes)
    )


def _checked_columns(columns: object) -> Mapping[str, object]:
    if columns is not None and not (
        isinstance(columns, Mapping) and columns.keys() <= {"time", "inputs", "outputs"}
    ):
        raise ModelError(
            "columns maps time, inputs or outputs to headings or places, as in {'outputs': [2]}."
        )
    return columns or {}


def _names(
    columns: Mapping[str, object], key: str, count: int, letter: str, own: Sequence[str]
) -> list[Choices]:
    """For each signal, the headings that it may have. The plant may have names of its `own` for them."""
    if key not in columns:
        words = (letter, key.removesuffix("s"))
        return [
            [*own[j - 1 : j], *(f"{word}{j}" for word in words), *(words if count == 1 else ())]
            for j in range(1, count + 1)
        ]
    value = columns[key]
    names = list(value) if is_sequence(value) else str(value).split(",") if count > 1 else [value]  # type: ignore[call-overload]
    if len(names) != count:
        raise ModelError(
            f"{len(names)} columns are named for {key}, but the system has {count}; name as many."
        )
    return list(map(_choices, names))


def _choices(name: object) -> Choices:
    """Digits in quotes are a heading if there is one, and else a place."""
    if not re.fullmatch(r"-?\d{1,9}", text := str(name).strip()):
        return [text]
    return [int(text)] if isinstance(name, Integral) else [text, int(text)]


def _unit_of(heading: Heading) -> str:
    """That in brackets, or at the end of a name such as time_ms or timeMs."""
    words = re.split(r"[\s_.-]+|(?<=[a-z])(?=[A-Z])", heading.name)
    known = next((name for name in _NAMES_WITH_UNITS if heading.is_called(name)), "")
    last = known.split("_")[-1] or (words[-1].lower() if len(words) > 1 else "")
    return heading.unit or (last if last in _SECONDS else "")


class _Reader:
    def __init__(self, table: Table, is_discrete: bool, signals: list[Choices]) -> None:
        self._table, self._signals = table, signals
        self._is_discrete = is_discrete
        self._rows = np.arange(len(table.lines))  # those that count, in the order of time
        self._twins = np.zeros(0, int)  # rows with the time of the one before
        self.used: set[int] = set()
        self.notes: list[str] = []

    def _place(self, sample: int) -> str:
        return self._table.place(self._rows[sample])

    def column(self, names: Choices) -> int:
        alike = [x is names for x in self._signals if x == names]  # one heading for several, in their order
        column = self._table.find(names, alike.index(True) if len(alike) > 1 and any(alike) else None)
        if column is None:
            table = self._table
            found = brief(", ".join(heading.text for heading in table.headings), 200)
            raise ModelError(
                f"{table.source} has no column {names[0]}, only {found if table.has_header else 'numbers'} "
                f"in the places 1 to {len(table.headings)}. Name or number the columns under [log], as in "
                'time = "Zeit" and outputs = [2, "angle"].'
            )
        self.used.add(column)
        return column

    def times(self, column: int, unit: object) -> Floats:
        table = self._table
        times = table.complete(column)
        if len(times) > 1 and np.all(np.diff(times) <= 0):  # the newest row first
            self._rows = self._rows[::-1]
        times = times[self._rows]
        if len(back := np.flatnonzero(np.diff(times) < 0)):
            raise ModelError(
                f"{self._place(back[0] + 1)}: the time goes back from {times[back[0]]:.12g} to "
                f"{times[back[0] + 1]:.12g}; sort the rows, or split the log there."
            )
        times = self._spread(times, table.headings[column])
        is_new = np.diff(times, prepend=-np.inf) > 0
        self._twins = np.stack([self._rows[np.flatnonzero(~is_new) - 1], self._rows[~is_new]])
        self._rows, times = self._rows[is_new], times[is_new]
        if len(times) < 2:
            raise ModelError(f"{table.source} has one time only; a log needs two rows or more.")
        if table.has_stamps(column):
            times = times - times[0]
            self.notes.append(
                f"{self._place(0)} is taken as t = 0, which sets the phase of a periodic plant."
            )
        if self._is_discrete:
            return self._steps(times, table.headings[column])
        found = "s" if table.has_stamps(column) else _unit_of(table.headings[column])
        if table.counter and column == 0:
            times, found = table.counter[0] + times * table.counter[1], "s"
            self.used |= {j for j, heading in enumerate(table.headings) if heading.describes_counter}
        elif found.lower() in _COUNTS:
            self.notes.append(
                f"{table.headings[column].name} counts {found}, which is taken as the plant's unit of time."
            )
        self._note_late_start(times, table.headings[column])
        self._note_gaps(times, np.arange(len(times)), "The log")
        return times * self._scale(found, unit)

    def _spread(self, times: Floats, heading: Heading) -> Floats:
        """A clock that is coarser than the samples gives runs of one time, which are spaced evenly."""
        starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > 0)
        counts = np.diff(starts, append=len(times))
        if np.sum(counts > 1) < max(2, len(starts) / 5) or any(map(heading.is_called, _STEP_NAMES)):
            return times
        columns = (self._table.numbers(self.column(names))[self._rows] for names in self._signals)
        if not any(np.any(np.abs(np.diff(x))[np.diff(times) == 0] > 0) for x in columns):
            return times  # the rows are repeated, or each holds other signals
        ticks = np.diff(times[starts])
        widths = np.minimum(ticks, np.median(ticks)) / counts[:-1]
        usual = np.median(widths[1:] if len(widths) > 1 else widths)
        # The first and the last run may be cut short.
        widths = np.array([min(usual, widths[0]), *widths[1:], usual])
        firsts = times[starts] + (np.arange(len(starts)) == 0) * (
            min(ticks[0], np.median(ticks)) - counts[0] * widths[0]
        )
        self.notes.append(
            f"Up to {counts.max()} rows share a time, so they are spaced evenly until the next one."
        )
        runs = np.repeat(np.arange(len(starts)), counts)
        return np.asarray(firsts[runs] + (np.arange(len(times)) - starts[runs]) * widths[runs])

    def _note_late_start(self, times: Floats, heading: Heading) -> None:
        """A spreadsheet saves a date as the days since 1900, and a computer as the seconds since 1970."""
        if times[0] < max(20_000, 10 * np.ptp(times)):
            return
        if (
            times[0] < 80_000
            and not _unit_of(heading)
            and any(map(heading.is_called, ("timestamp", "datetime")))
        ):
            raise ModelError(
                f"{self._place(0)}: {times[0]:.12g} may be a date in days, as spreadsheets save them. Save "
                "the "
                f"dates as text, or call the column {heading.name} (s) if it holds seconds."
            )
        self.notes.append(
            f"The log starts at the time {times[0]:.12g}. That is taken as the plant's own time, which sets "
            "its phase, and not as a date."
        )

    def _scale(self, found: str, unit: object) -> float:
        wanted = "s" if unit is None else str(unit).lower().replace("µ", "μ")
        if wanted not in _SECONDS:
            raise ModelError(
                f"time_unit is {brief(repr(unit))}{suggestion(wanted, 's ms us ns min h d'.split())}"
            )
        scale = _SECONDS.get(found.lower(), _SECONDS[wanted]) / _SECONDS[wanted]
        if unit is None and scale > 1:
            raise ModelError(
                f"The times of {self._table.source} are in {found}. Say what the plant's unit is, with "
                f'time_unit = "{found}" or "s" under [log].'
            )
        if unit is None and scale < 1:
            self.notes.append(
                f'The times are converted from {found} to seconds; time_unit = "{found}" keeps them.'
            )
        return scale

    def _steps(self, times: Floats, heading: Heading) -> Floats:
        """A column of step numbers as it is; one of times counted from 0."""
        spacing = np.median(np.diff(times))
        is_counted = not np.any(times % 1) and (spacing == 1 or any(map(heading.is_called, _STEP_NAMES)))
        if len(odd := np.flatnonzero(np.abs(np.diff(times) / (1 if is_counted else spacing) - 1) > 0.4)):
            raise ModelError(
                f"{self._place(odd[0] + 1)}: {heading.name} goes from {times[odd[0]]:.12g} to "
                f"{times[odd[0] + 1]:.12g}, which is not one step; add the missing rows, or split the log "
                "there."
            )
        if not is_counted and times[0] != 0:
            self.notes.append(f"{self._place(0)} is taken as the step k = 0; a column k would say otherwise.")
        return times if is_counted else np.arange(len(times), dtype=float)

    def _note_gaps(self, times: Floats, samples: Floats, owner: str) -> bool:
        widths = np.diff(times[samples])
        long = np.flatnonzero(
            widths > _LONG_GAP * max(np.median(widths), np.quantile(widths, 0.9, method="lower") / 2)
        )
        if len(long):
            others = f", and {len(long) - 1} more" if len(long) > 1 else ""
            self.notes.append(
                f"{owner} has a gap of {widths[long[0]]:.6g} before "
                f"{self._place(samples[long[0] + 1])}{others}. "
                "The estimates there rest on interpolation, until the observer has settled again."
            )
        return bool(len(long))

    def _merged(self, values: Floats, name: str) -> Floats:
        """With the mean of the rows of one time in the first of them."""
        owners, is_there = np.arange(len(values)), ~np.isnan(values)
        for first, second in self._twins.T.tolist():
            owners[second] = owners[first]
        with np.errstate(invalid="ignore"):
            means = np.bincount(owners, np.nan_to_num(values), len(values)) / np.bincount(
                owners, is_there, len(values)
            )
        if len(odd := np.flatnonzero(is_there & ~np.isclose(values, means[owners], 1e-12, 0))):
            place = self._table.place(odd[1 % len(odd)])
            clash = f"{place} has the time of the row before it, but another {name}"
            if self._is_discrete:
                raise ModelError(f"{clash}; delete one.")
            self.notes.append(f"{clash}. Such rows count as their mean.")
        return np.asarray(means)

    def signal(
        self, names: Choices, times: Floats, is_needed: Floats | bool = True, *, may_miss: bool = False
    ) -> Floats:
        """Empty cells are interpolated. With `may_miss`, steps and long stretches come back as NaN."""
        column = self.column(names)
        name, values = self._table.headings[column].name, self._table.numbers(column)
        if len(self._twins[0]):
            values = self._merged(values, name)
        values = values[self._rows]
        known, gaps = np.flatnonzero(~np.isnan(values)), np.flatnonzero(np.isnan(values) & is_needed)
        widths = np.diff(times[known], prepend=times[0], append=times[-1])
        is_long = len(known) > 1 and widths.max() > _LONG_GAP * np.median(widths[1:-1])
        if len(gaps) and may_miss and (self._is_discrete or is_long):
            self.notes.append(f"{name} is missing in {len(gaps)} cells, from {self._place(gaps[0])} on.")
            return np.where(is_needed, values, np.nan_to_num(values))
        if len(gaps) and (self._is_discrete or len(known) < 2):
            raise ModelError(
                f"{self._place(gaps[0])}: {name} is missing; fill it in, or split the log there."
            )
        if len(gaps):
            usual = np.median(np.diff(times[known]))
            if max(times[known[0]] - times[0], times[-1] - times[known[-1]]) > _LONG_GAP * usual:
                edge = gaps[0] if times[known[0]] - times[0] > _LONG_GAP * usual else known[-1] + 1
                raise ModelError(
                    f"{self._place(edge)}: {name} is missing from here to an end of its record; delete those "
                    "rows."
                )
            degree = 1 if self._note_gaps(times, known, name) else 3
            inside = np.clip(times[gaps], times[known[0]] - usual, times[known[-1]] + usual)
            values[gaps] = Curve(times[known], values[None, known], degree)(inside)[0]
            self.notes.append(
                f"{name} is interpolated in {counted(len(gaps), 'empty cell')}, "
                f"from {self._place(gaps[0])} on."
            )
        return np.nan_to_num(values)
