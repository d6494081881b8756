"""`load` and its result, `Problem`."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast
from unicodedata import normalize

import numpy as np

from symobs import limits
from symobs.algebra.balls import approximate
from symobs.algebra.zeros import FUTURE
from symobs.design.adaptive_observer import AdaptiveObserver, adaptive_observer
from symobs.design.design import Design
from symobs.design.designed import parameters_of, span_of
from symobs.design.placement import observer, state_feedback
from symobs.display import brief, suggestion
from symobs.errors import InputLimitError, ModelError, warn
from symobs.numerics.doubles import as_double
from symobs.precision import entry_point, entry_points
from symobs.problems.examples import example_text
from symobs.problems.near_toml import Table, parse_tables, read_tables
from symobs.problems.parameters import Parameters
from symobs.problems.system_table import read_system
from symobs.problems.tables import KEYS, Tables, checked_tables
from symobs.proof.certificate import Certificate
from symobs.proof.certify import certify
from symobs.reading.matrices import as_scalar
from symobs.reading.polynomials import polynomial_poles
from symobs.simulation.descriptor_plants import Nearest
from symobs.simulation.replay import estimate
from symobs.simulation.response import Response
from symobs.simulation.run import simulate
from symobs.simulation.signals import by_signal_names
from symobs.systems.convert import linear_of
from symobs.systems.descriptor import DescriptorSystem
from symobs.systems.loops import GAIN_NAME
from symobs.systems.model import Model, given_matrices

Result = TypeVar("Result", bound=Design | AdaptiveObserver)
Signals = Mapping[str, object] | None

_GAIN_UNUSED = "The gain is designed afresh from [design]; only certify and floquet read [gain]."
_USUAL_STEPS = 50  # of a discrete run without a period
_NAMING_KEYS = ("series", "unknown")  # they hold the names of parameters, and not their values
_AIMS = {"poles", "polynomial", "decay"}
_GOALS = {"observer": observer, "state_feedback": state_feedback}


@entry_point
def load(path: str | os.PathLike[str] | None = None, *, example: str | None = None) -> "Problem":
    """Read a problem file, or a shipped example by its name.

    Args:
        path: A problem file: TOML, or text close enough to it to have one meaning.
        example: In place of the path, a name that `symobs examples` lists.

    Returns:
        The `Problem`.

    Raises:
        ModelError: If the file cannot be read, or holds a table, a key or a parameter that nothing takes.

    Example:
        >>> so.load(example="periodic-shift").system.period
        2*pi
    """
    if (path is None) == (example is None):
        raise ModelError("Give either a problem file or the name of an example.")
    raw = read_tables(path) if example is None else parse_tables(example_text(example), example)
    tables, title = checked_tables(raw)
    values = tables.pop("parameters")
    reader = partial(read_system, tables["system"], folder=Path(path or "").parent)
    system, parameters = reader(values)
    parameters.require_used([value for table in tables.values() for value in table.values()])
    bound = {
        name: {key: x if key in _NAMING_KEYS else parameters.bound(x) for key, x in table.items()}
        for name, table in tables.items()
    }
    bound["parameters"] = {_bare(key): parameters.bound(value) for key, value in values.items()}
    return Problem(system, bound, title, partial(_with_free, reader, values))


def _bare(key: object) -> str:
    """The name in a key such as e, w(t) or diff(w(t), 2)."""
    text = normalize("NFKC", str(key)).replace(" ", "").lstrip("\\")
    return re.split(r"[(,')]", text.removeprefix("diff("))[0]


def _with_free(
    reader: Callable[[Table], tuple[Model, Parameters]], values: Table, names: Collection[str]
) -> Model:
    """The plant with these parameters left without their values."""
    return reader({name: value for name, value in values.items() if _bare(name) not in names})[0]


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A system, and what a problem file asks of it. `load` makes one.

    Attributes:
        system: The plant, with the values of [parameters] in place.
        title: The file's title and description, or "".

    Example:
        >>> problem = so.load(example="periodic-shift")
        >>> problem.design().method
        'shift'
    """

    system: Any
    _tables: Tables
    title: str
    _with_free: Callable[[Collection[str]], Model]

    def design(self, **options: object) -> Design | AdaptiveObserver:
        """Run the [design] table. A [gain] table plays no part in that, which a `ModelWarning` says.

        A parameter that `over` or `series` names stays a symbol. Its value serves for runs and plots.

        Args:
            **options: Values that take the place of the table's.

        Returns:
            A `Design`; or an `AdaptiveObserver`, for an estimator or a plant with E or F and no poles.

        Raises:
            ModelError: If the table asks for nothing, or for something that cannot be read.
            DesignError: If it cannot be done.

        Example:
            >>> so.load(example="mathieu").design(poles=[-3, -4]).poles
            (-3, -4)
        """
        if gains_of(self):
            warn(_GAIN_UNUSED)
        asked = {**self._tables["design"], **options}
        goal = asked.pop("goal", "state_feedback" if asked.get("method") == "lqr" else "observer")
        if goal not in _GOALS:
            raise ModelError(f"[design] goal is {brief(goal)}{suggestion(goal, _GOALS)}")
        if goal == "observer" and self._is_adaptive(asked):
            asked.pop("digits", None)  # its matrices are exact
            return adaptive_observer(self.system, **asked)
        if not asked.keys() & _AIMS and asked.keys() & {"Q", "R"}:
            asked.setdefault("method", "kalman" if goal == "observer" else "lqr")
        elif not asked.keys() & _AIMS:
            raise ModelError(
                "The file asks for no poles; add a [design] table with, for example, poles = [-1, -2]."
            )
        over, series = asked.get("over"), asked.get("series")
        named = [
            *(over if isinstance(over, Mapping) else ()),
            *(series if isinstance(series, list | tuple) else ()),
        ]
        free = self._tables["parameters"].keys() & set(map(_bare, named))
        return _GOALS[goal](self._with_free(free) if free else self.system, **asked)

    def _is_adaptive(self, asked: Mapping[str, object]) -> bool:
        if asked.keys() & {"estimator", "forgetting"}:
            return True
        if (
            linear_of(self.system).time.discrete
            or asked.keys() & {"unknown_inputs", "R"}
            or asked.get("goal", "observer") != "observer"
        ):
            return False
        may_be = isinstance(self.system, DescriptorSystem) or "F" in given_matrices(self.system)
        return may_be and not asked.keys() & _AIMS

    def certify(self, digits: int = 30, rtol: object = None, **options: Any) -> Certificate:
        """Check the [gain] against the poles. Without one, check the file's design, or else the system.

        Args:
            digits: The digits to which each multiplier is enclosed.
            rtol: The relative tolerance, in place of the file's, or of 1e-9.
            **options: `bound`, `over`, `rate`, `scale`, `interval` and `budget`, as for `certify`. With
                `over`, the gain keeps the values of [parameters] while those of the plant range, unless it
                was designed to follow them.

        Returns:
            The `Certificate`.

        Raises:
            ModelError: If the gain or the poles cannot be read.

        Example:
            >>> so.load(example="periodic-shift-printed").certify(digits=5).verdict
            'refuted'
        """
        table = self._tables["gain"]
        rtol = table.get("rtol", 1e-9) if rtol is None else rtol
        options = {key: table[key] for key in ("over", "rate") if key in table} | options
        design = self.design() if self._certifies_design else None
        if isinstance(over := options.get("over"), Mapping):
            free = set(map(_bare, over))
            design = design and with_values(self, design, but=free)
            if isinstance(design, Design) and free <= set(parameters_of(design)):
                return design.certify(digits, rtol, **options)
            gains = {GAIN_NAME[design.goal]: design.gain} if isinstance(design, Design) else gains_of(self)
            return certify(self._with_free(free), **gains, digits=digits, rtol=rtol, **options)
        if isinstance(design, Design):
            return design.certify(digits, rtol, **options)
        poles = table.get("poles", self._tables["design"].get("poles"))
        if poles is None and "polynomial" in self._tables["design"]:
            is_discrete = linear_of(self.system).time.discrete
            poles = polynomial_poles(
                self._tables["design"]["polynomial"], self.system.time.name, discrete=is_discrete
            )
        return certify(self.system, **gains_of(self), poles=poles, digits=digits, rtol=rtol, **options)

    @property
    def _certifies_design(self) -> bool:
        asked = self._tables["design"]
        can_design = bool(asked) and not self._is_adaptive(asked) and len(given_matrices(self.system)) > 1
        return can_design and not gains_of(self) and "poles" not in self._tables["gain"]

    def simulate(
        self, design: Design | AdaptiveObserver | None = None, *, signals: Signals = None
    ) -> Response:
        """Run the [simulation] table. Each state starts at 1 by default. A plant without a design runs alone.

        Args:
            design: The design to run, in place of the file's.
            signals: Values of measured signals, beside or in place of the table's.

        Returns:
            The `Response`.

        Raises:
            ModelError: If the table cannot be read, or a parameter has no value.

        Example:
            >>> so.load(example="ltv-observer").simulate().time[-1].item()
            15.0
        """
        if design is None and (self._tables["design"] or gains_of(self) or self._is_adaptive({})):
            design = self.design()
        table, span = self._with_signals("simulation", signals), span_of(design) if design else FUTURE
        is_discrete = linear_of(self.system).time.discrete
        start = _number(table.pop("start", span[0]), "start")
        end = _number(table.pop("end"), "end") if "end" in table else _default_end(self.system, design, start)
        points = table.pop("points", None if is_discrete else 1001)
        if is_discrete and points is not None:
            raise ModelError("[simulation] has points, but a discrete run has one for each step; remove it.")
        points = end - start + 1 if is_discrete else _number(points, "points")
        if points > limits.TIMES:
            raise InputLimitError(f"[simulation] is past the limit of {limits.TIMES} points; ask for fewer.")
        if not (start < end and points >= 2 and points % 1 == 0):
            raise ModelError("[simulation] needs an end after its start, and 2 or more whole points.")
        if not (isinstance(design, AdaptiveObserver) or isinstance(self.system, DescriptorSystem)):
            table.setdefault("x0", [1] * self.system.states)
        elif design is None or getattr(design, "goal", None) == "state_feedback":
            table.setdefault("x0", Nearest([1] * self.system.states))
        else:
            table.setdefault("estimate0", [1] * self.system.states)
        if isinstance(table.get("x0"), list):
            table["x0"] = [None if entry == "" else entry for entry in table["x0"]]
        time = start + np.arange(points) if is_discrete else np.linspace(start, end, int(points))
        subject = with_values(self, design, but=table["signals"]) if design else self.system
        response = simulate(subject, time, **table)
        return replace(response, notes=(*response.notes, _GAIN_UNUSED)) if gains_of(self) else response

    def estimate(
        self,
        log: str | os.PathLike[str],
        design: Design | AdaptiveObserver | None = None,
        *,
        signals: Signals = None,
    ) -> Response:
        """Run the file's observer over a CSV log, whose columns the [log] table may name.

        Args:
            log: The path of the log.
            design: The observer to run, in place of the file's.
            signals: Headings or values of measured signals, beside or in place of the table's.

        Returns:
            The `Response`, whose `notes` say what was assumed about the log.

        Raises:
            ModelError: If the log cannot be read. The message names the row and the cause.

        Example:
            >>> import pathlib, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     log = pathlib.Path(folder, "log.csv")
            ...     _ = log.write_text("t,y\\n0,1\\n0.1,0.9\\n0.2,0.8")
            ...     so.load(example="mathieu").estimate(log).estimates.shape
            (2, 3)
        """
        table = self._with_signals("log", signals)
        columns: dict[str, object] = {
            key: table.pop(key) for key in ("time", "inputs", "outputs") if key in table
        }
        design = with_values(self, design or self.design(), but=table["signals"])
        return estimate(design, log, columns=columns, **table)

    def _with_signals(self, name: str, signals: Signals) -> dict[str, Any]:
        """A copy of that table, with these signals among its own."""
        table, clock = self._tables[name], self.system.time.name
        return {
            **table,
            "signals": by_signal_names(table.get("signals"), clock)
            | in_parameters(self, by_signal_names(signals, clock)),
        }

    def __repr__(self) -> str:
        return f"{self.title}\n{self.system!r}".lstrip()

    def _repr_latex_(self) -> str:
        return str(self.system._repr_latex_())


def with_values(problem: Problem, design: Result, but: Collection[str] = ()) -> Result:
    """The design with the values of [parameters] for the names that it left free, `but` for some."""
    values = problem._tables["parameters"]
    names = [name for name in parameters_of(design) if name in values and name not in but]
    return cast(Result, design.subs({name: values[name] for name in names})) if names else design


def with_symbols(problem: Problem, names: Collection[str]) -> Problem:
    """The problem whose plant has these parameters without their values."""
    return replace(problem, system=problem._with_free(names))


def in_parameters(problem: Problem, value: Any, but: Collection[str] = ()) -> Any:
    """A formula from outside the file, or a table of them, which may hold the names of [parameters]."""
    values = {name: x for name, x in problem._tables["parameters"].items() if name not in but}
    return Parameters(values, problem.system.time.name).bound(value)


def as_simulated(problem: Problem, design: Design) -> Design:
    """The design as a function of time alone, where [simulation] gives its signals as formulas."""
    signals = problem._with_signals("simulation", None)["signals"]
    names = [name for name in parameters_of(design) if not isinstance(signals.get(name, []), list)]
    return with_values(problem, design.subs({name: signals[name] for name in names}) if names else design)


def gains_of(problem: Problem) -> dict[str, Any]:
    return {name: value for name, value in problem._tables["gain"].items() if name in ("L", "H", "K")}


def tolerance_of(problem: Problem) -> object:
    return problem._tables["gain"].get("rtol", 1e-9)


def unused_parts(problem: Problem, command: str) -> list[str]:
    """The tables and keys of the file that a command does not read."""
    tables = problem._tables
    designing = {
        "design": tables["design"].keys() - ({"digits"} if problem._is_adaptive(tables["design"]) else set())
    }
    checking = {
        "gain": set(tables["gain"]),
        "design": set() if "poles" in tables["gain"] else {"poles", "polynomial"},
    }
    used: dict[str, set[str]] = {
        "design": {**designing, "gain": {"rtol"}},
        "certify": {**designing, "gain": {"rtol", "over", "rate"}} if problem._certifies_design else checking,
        "floquet": {"gain": set(gains_of(problem))},
        "simulate": {**designing, "simulation": set(tables["simulation"])},
        "estimate": {**designing, "log": set(tables["log"])},
    }[command]
    parts = []
    for name in KEYS:
        if rest := [key for key in tables[name] if key not in used.get(name, ())]:
            parts.append(f"[{name}]" if len(rest) == len(tables[name]) else f"{', '.join(rest)} of [{name}]")
    return parts


def _number(value: object, key: str) -> float:
    number = as_scalar(value, f"[simulation] {key}")
    if not number.is_number:
        raise ModelError(f"[simulation] {key} is {brief(number)}; give a number.")
    return as_double(number)


def _default_end(system: Model, design: Design | AdaptiveObserver | None, start: float) -> float:
    """The end of a run: the design's, ten discrete periods, or twelve time constants of the slowest pole."""
    if design and span_of(design)[1].is_finite:
        return as_double(span_of(design)[1])
    if (time := linear_of(system).time).discrete:
        return start + (10 * time.period if time.period else _USUAL_STEPS)
    rates = [-approximate(pole).real for pole in getattr(design, "poles", ()) if pole.is_number]
    return start + (12 / min(rates) if rates and min(rates) > 0 else 20)
