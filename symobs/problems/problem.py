"""`load` and its result, `Problem`."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from symobs.design.controllers import Controller
from symobs.design.design import Design
from symobs.design.designed import parameters_of
from symobs.errors import ModelError, warn
from symobs.precision import entry_point, entry_points
from symobs.problems.design_tables import AnyDesign, designed, is_adaptive
from symobs.problems.examples import example_text
from symobs.problems.near_toml import Table, parse_tables, read_tables
from symobs.problems.parameters import Parameters, bare_name
from symobs.problems.simulation_table import simulated
from symobs.problems.system_table import read_system
from symobs.problems.tables import KEYS, Tables, checked_tables
from symobs.proof.certificate import Certificate
from symobs.proof.certify import certify
from symobs.reading.polynomials import polynomial_poles
from symobs.simulation.replay import estimate
from symobs.simulation.response import Response
from symobs.simulation.signals import by_signal_names
from symobs.systems.loops import GAIN_NAME
from symobs.systems.model import Model, given_matrices, linear_of

Result = TypeVar("Result", bound=AnyDesign)
Signals = Mapping[str, object] | None

_GAIN_UNUSED = "The gain is designed afresh from [design]; only certify and floquet read [gain]."
_NAMING_KEYS = ("series", "unknown")  # they hold the names of parameters, and not their values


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
    bound["parameters"] = {bare_name(key): parameters.bound(value) for key, value in values.items()}
    return Problem(system, bound, title, partial(_with_free, reader, values, system))


def _with_free(
    reader: Callable[[Table], tuple[Model, Parameters]], values: Table, system: Model, names: Collection[str]
) -> Model:
    """The `system` with these parameters left without their values."""
    kept = {name: value for name, value in values.items() if bare_name(name) not in names}
    return system if len(kept) == len(values) else reader(kept)[0]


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

    def design(self, **options: object) -> AnyDesign:
        """Run [design], [feedback] and [sampling]. A [gain] plays no part, which a `ModelWarning` says.

        A parameter that `over` or `series` names stays a symbol. Its value serves for runs and plots.

        Args:
            **options: Values that take the place of those in [design].

        Returns:
            A `Design`; a `Controller` for both [design] and [feedback]; or an `AdaptiveObserver`, for an
            estimator or a plant with E or F and no poles.

        Raises:
            ModelError: If the table asks for nothing, or for something that cannot be read.
            DesignError: If it cannot be done.

        Example:
            >>> so.load(example="mathieu").design(poles=[-3, -4]).poles
            (-3, -4)
        """
        if gains_of(self):
            warn(_GAIN_UNUSED)
        tables = self._tables
        return designed(
            tables["design"] | options, {**tables["feedback"]}, tables["sampling"], self._with_free
        )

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
        if isinstance(design, Controller) and (stray := options.keys() & {"bound", "scale", "interval"}):
            raise ModelError(f"A controller's certificate takes no {min(stray)}; leave it out.")
        if isinstance(over := options.get("over"), Mapping):
            free = set(map(bare_name, over))
            design = design and with_values(self, design, but=free)
            if isinstance(design, Design) and free <= set(parameters_of(design)):
                return design.certify(digits, rtol, **options)
            if isinstance(design, Controller):
                return design.certify(digits, rtol, plant=self._with_free(free), **options)
            gains = {GAIN_NAME[design.goal]: design.gain} if isinstance(design, Design) else gains_of(self)
            return certify(self._with_free(free), **gains, digits=digits, rtol=rtol, **options)
        if isinstance(design, Design | Controller):
            return design.certify(digits, rtol, **options)
        poles = table.get("poles", self._tables["design"].get("poles"))
        if poles is None and "polynomial" in self._tables["design"]:
            is_discrete = linear_of(self.system).time.discrete
            poles = polynomial_poles(
                self._tables["design"]["polynomial"], self.system.time.name, discrete=is_discrete
            )
        return certify(self.system, **gains_of(self), poles=poles, digits=digits, rtol=rtol, **options)

    @property
    def _is_adaptive(self) -> bool:
        return not self._tables["feedback"] and is_adaptive(self.system, self._tables["design"])

    @property
    def _asks_for_gain(self) -> bool:
        return bool(self._tables["design"] or self._tables["feedback"]) and not self._is_adaptive

    @property
    def _certifies_design(self) -> bool:
        can_design = self._asks_for_gain and len(given_matrices(self.system)) > 1
        return can_design and not gains_of(self) and "poles" not in self._tables["gain"]

    def simulate(self, design: AnyDesign | None = None, *, signals: Signals = None) -> Response:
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
        if design is None and (self._asks_for_gain or self._is_adaptive or gains_of(self)):
            design = self.design()
        table = self._with_signals("simulation", signals)
        design = design and with_values(self, design, but=table["signals"])
        response = simulated(design.system if design else self.system, design, table)
        return replace(response, notes=(*response.notes, _GAIN_UNUSED)) if gains_of(self) else response

    def estimate(
        self,
        log: str | os.PathLike[str],
        design: AnyDesign | None = None,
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
        return estimate(
            design.observer if isinstance(design, Controller) else design, log, columns=columns, **table
        )

    def _with_signals(self, name: str, signals: Signals) -> dict[str, Any]:
        """A copy of that table, with these signals among its own."""
        own, given = (
            by_signal_names(x, self.system.time.name) for x in (self._tables[name].get("signals"), signals)
        )
        return {**self._tables[name], "signals": own | in_parameters(self, given)}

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
    designing = {name: set(tables[name]) for name in ("design", "feedback", "sampling")}
    designing["design"] -= {"digits"} if problem._is_adaptive else set()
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
