"""How a continuous plant is read: the name of its time, its rounded frequencies and its period."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Self

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.periods import least_period
from symobs.algebra.symbols import Matrix, formulas, plain, t
from symobs.errors import ModelError
from symobs.precision import entry_points
from symobs.reading.clock import Unstated, ask_for_time, in_t, time_name
from symobs.reading.frequencies import Harmonics, as_harmonics, beside_plant
from symobs.reading.matrices import Substitution, as_matrix
from symobs.reading.readings import recording
from symobs.reading.repetition import as_stated_period, in_period_of_plant, still_waiting, with_period
from symobs.reading.typed_decimals import noting_decimals
from symobs.systems.linear import Linear
from symobs.systems.model import Model, user_symbols, with_notes
from symobs.systems.regressors import free_parameters
from symobs.systems.resets import as_resets, in_period
from symobs.systems.time import ContinuousTime
from symobs.systems.varying import Varying
from symobs.systems.waves import as_waves

_MANY_STATES = 5  # from here, a series is quicker by matrices than by entries, and nobody reads its loop


@entry_points
class Timed(Model):
    """Base of System and DescriptorSystem, which check and rearrange the matrices in their own ways."""

    _time_name: str = "t"
    _lends_period = False  # to gains: it was stated, or found by rounding frequencies

    def _read(self, given: Mapping[str, object], time: object) -> dict[str, Matrix]:
        """The matrices in t. The first says how many rows a flat B or F must have."""
        name = time_name(time)
        clocks = [time] if isinstance(time, sp.Symbol) else []
        matrices: dict[str, Matrix] = {}
        with noting_decimals() as decimals:
            for key, value in given.items():
                if value is not None or key == "A" or not matrices:
                    is_column = key in "BF" and next(iter(matrices.values())).rows > 1
                    matrices[key] = as_matrix(in_t(value, name, clocks), key, flat_is_column=is_column)
        self._set(_decimals=frozenset(decimals))
        self._set(_time_name=name, _own_time=None if name == "t" else next(iter(clocks), sp.Symbol(name)))
        return matrices

    def _checked(self, given: dict[str, Matrix]) -> dict[str, Matrix]:
        return given

    def _rearranged(self, matrices: dict[str, Matrix]) -> tuple[dict[str, Matrix], list[str]]:
        """The plain matrices that the system keeps, and notes."""
        return matrices, []

    def _build(
        self, given: dict[str, Matrix], period: object, resets: object = None, *, as_typed: bool = False
    ) -> None:
        given = self._checked(given)
        jumps = as_resets(resets, partial(in_t, name=self._time_name))
        for signal in formulas(given.values()).atoms(AppliedUndef):
            if not plain(signal).has(t):
                raise ModelError(f"{signal} counts steps; write {signal.name}(t), or use DiscreteSystem.")
        if isinstance(self._time_name, Unstated):
            ask_for_time(given.values())
        symbols = user_symbols([*given.values(), *(part for reset in jumps for part in reset)])
        matrices = {name: plain(matrix) for name, matrix in given.items()}
        waiting: tuple[sp.Expr, ...] = ()
        with noting_decimals(self._decimals) as decimals, recording() as readings:
            stated = None if period is None else as_stated_period(in_t(period, self._time_name))
            harmonics = Harmonics({}, stated) if as_typed else as_harmonics(list(matrices.values()), stated)
            matrices, notes = self._rearranged({name: harmonics(x) for name, x in matrices.items()})
            if harmonics.period is None:
                found = least_period([entry for matrix in matrices.values() for entry in matrix])
            else:
                matrices, found, waiting = with_period(matrices, harmonics.period, stated)
            in_order = in_period(jumps, matrices["A"].cols, found)
        self._set(_decimals=frozenset(decimals), _frequencies=readings.frequencies)
        self._set(_lends_period=period is not None or bool(harmonics.changes) or bool(jumps))
        held = {name: Varying.of(matrix) for name, matrix in matrices.items()}
        self._set(_regressor=held.pop("F", None))
        if found is not None and found.is_number and held["A"].rows >= _MANY_STATES:
            held = {name: as_waves(x.matrix, found) if x.holds_clock else x for name, x in held.items()}
        time = ContinuousTime(found, bool(jumps) or any(matrix.holds_clock for matrix in held.values()))
        notes = [*readings, *harmonics.notes, *notes]
        linear = Linear.plant(time, **held, resets=in_order, notes=tuple(notes), waiting_switches=waiting)
        self._adopt(linear, symbols)
        self._set(_stated_period=None if period is None else self.period)
        if "F" in matrices:
            self._set(parameters=free_parameters(self))

    def _substituted(self, substitution: Substitution, *, as_typed: bool) -> Self:
        arguments = self._arguments(substitution)
        if self._linear.time.discrete:
            return with_notes(type(self)(**arguments), *self.notes)
        system = type(self).__new__(type(self))._like(self, arguments, as_typed)
        if self._linear.waiting_switches and not as_typed:
            switches = (plain(substitution(switch)) for switch in self._linear.waiting_switches)
            waiting = still_waiting(switches, plain(system.period))
            system._set(_linear=replace(system._linear, waiting_switches=waiting))
            vars(system).pop("_plain", None)
        return system

    def _like(self, other: Self, arguments: dict[str, object], as_typed: bool) -> Self:
        """Build a new system in the time of another, and with what was assumed about that."""
        period, resets = arguments.pop("period", None), arguments.pop("resets", None)
        given = self._read(arguments, other._time_name if other._time_name == "t" else other.time)
        self._build(given, period, resets, as_typed=as_typed)
        moved = {typed: read for typed, read in other._frequencies.items() if typed != read}
        own = {typed: read for typed, read in self._frequencies.items() if typed not in moved.values()}
        self._set(_lends_period=self._lends_period or other._lends_period, _frequencies=own | moved)
        if "fit_error" in vars(other):
            self._set(fit_error=vars(other)["fit_error"])
        return with_notes(self, *other.notes)


def typed_time(system: Timed) -> str:
    """The name that the user has for time. The plain system knows it too."""
    return str(system._time_name)


def in_time_of(system: Timed, value: object, name: str, *, flat_is_column: bool = False) -> Matrix:
    """A plain matrix that was written in the plant's time, just as it was typed."""
    return plain(as_matrix(in_t(value, system._time_name), name, flat_is_column=flat_is_column))


def by_rules_of(system: Timed, entries: list[sp.Expr], name: str) -> list[sp.Expr]:
    """The scalars of a gain or weight, whose decimals were noted, read as the plant's own were."""
    if not system._lends_period or system.period is None or not any(entry.has(t) for entry in entries):
        return entries
    period, row = plain(system.period), Matrix([entries])
    if period.is_number:
        row = beside_plant([row], period, system._frequencies, name)(row)
    return in_period_of_plant(list(row), period, name)


def beside(system: Timed, value: object, name: str, *, flat_is_column: bool = False) -> Matrix:
    """A plain matrix that is written like the plant's own: in its time, and with its period."""
    with noting_decimals():
        matrix = in_time_of(system, value, name, flat_is_column=flat_is_column)
        return Matrix(*matrix.shape, by_rules_of(system, list(matrix), name))
