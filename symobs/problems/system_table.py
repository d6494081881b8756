"""The [system] table: one row for each way to state a plant."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import sympy as sp

from symobs.display import brief, suggestion
from symobs.errors import ModelError
from symobs.problems.near_toml import Table
from symobs.problems.parameters import Parameters
from symobs.problems.tables import as_word, respelled
from symobs.reading.clock import time_name
from symobs.reading.data.table import read_table
from symobs.reading.matrices import as_scalar
from symobs.systems.continuous import System
from symobs.systems.descriptor import DescriptorSystem
from symobs.systems.discrete import DiscreteSystem
from symobs.systems.linearization.linearize import linearize
from symobs.systems.linearization.variables import as_variables
from symobs.systems.model import Model


@dataclass(frozen=True)
class _Kind:
    build: Callable[..., Model]
    needed: str
    optional: str

    @property
    def keys(self) -> list[str]:
        return f"{self.needed} {self.optional}".split()


def _discrete(E: object = None, period: object = None, **matrices: object) -> Model:
    if "A" not in matrices:
        raise ModelError('[system] has no A; add it, as in A = "[1 0; 0 2]", or give a file.')
    if E is None:
        return DiscreteSystem(**matrices, period=period)
    return DescriptorSystem(E, **matrices, period=period, discrete=True)


def _linearized(states: object, inputs: object = (), along: object = None, **given: Any) -> Model:
    """A path `along` is that of a table with a column for the time, each state, and perhaps each input."""
    if isinstance(along, Path):
        names = ["t", *map(str, as_variables(states))], list(map(str, as_variables(inputs)))
        table = read_table(along, lambda row: any(x.is_called(names[0][1]) for x in row), ", ".join(names[0]))
        x, u = ([table.find([name, *["time"] * (name == "t")]) for name in group] for group in names)
        if None in x + u * any(place is not None for place in u):
            raise ModelError(f"{along} has no column {[*names[0], *names[1]][(x + u).index(None)]}; add it.")
        (times, *path), drive = ([table.complete(j) for j in group if j is not None] for group in (x, u))
        along, given = (times, path), ({"input_along": (times, drive)} if drive else {}) | given
    return linearize(states=states, inputs=inputs, along=along, **given)  # type: ignore[arg-type]


_KINDS = {
    "continuous": _Kind(System, "A", "B C D E F period time resets assume"),
    "discrete": _Kind(_discrete, "", "file A B C D E period assume"),
    "openfast": _Kind(System.from_openfast, "file", "states inputs outputs"),
    "descriptor": _Kind(DescriptorSystem, "E A", "B C D F period time assume"),
    "mechanical": _Kind(partial(System.mechanical, D=None, K=None), "M", "D K F C period time assume"),
    "samples": _Kind(partial(System.from_samples, times=None), "", "file times A B C D period tol unit"),
    "fourier": _Kind(System.from_fourier, "A period", "B C D"),
    "nonlinear": _Kind(_linearized, "f states", "h inputs file along input_along check orbit tol"),
}
_FILE_HOLDS = {"samples": "times", "discrete": "A", "openfast": "paths", "nonlinear": "along"}
_EXAMPLES = {"file": '"turbine.*.lin"', "period": '"2*pi"', "f": '"[v; -sin(x)]"', "states": '"x v"'}


def read_system(table: Table, values: Table, folder: Path) -> tuple[Model, Parameters]:
    """The plant, and the [parameters] in its time. Files are sought from the `folder`."""
    name = _kind_name(table)
    kind = _KINDS[name]
    given = _with_keys(table, name)
    if missing := [key for key in kind.needed.split() if key not in given]:
        example = _EXAMPLES.get(missing[0], '"[1 0; 0 2]"')
        raise ModelError(f"[system] has no {missing[0]}; add it, as in {missing[0]} = {example}.")
    parameters = Parameters(values, "k" if name == "discrete" else time_name(given.get("time", "t")))
    given = {key: x if name == "openfast" else parameters.bound(x) for key, x in given.items()}
    if name == "nonlinear":
        _require_free_variables(given, values)
    if "unit" in given:
        given["unit"] = as_word(given["unit"])
    if "file" in given:
        held, files = _FILE_HOLDS[name], given.pop("file")
        if held in given:
            raise ModelError(f"[system] has both file and {held}; remove {held}, as the file holds that.")
        is_list = isinstance(files, list) and name == "openfast"
        slashes = {9: "/t", 10: "/n", 13: "/r", 92: "/"}
        paths = [folder / str(x).translate(slashes) for x in (files if is_list else [files])]
        given[held] = paths if is_list else paths[0]
    elif isinstance(given.get("times"), list):
        given["times"] = [sp.N(as_scalar(time, "times"), 20) for time in given["times"]]
    return kind.build(**given), parameters


def _kind_name(table: Table) -> str:
    keys = {as_word(key): value for key, value in table.items()}
    if "kind" in keys:
        name = as_word(keys["kind"])
        if name not in _KINDS:
            raise ModelError(f"[system] kind is {brief(name)}{suggestion(name, _KINDS)}")
        return name
    if ".lin" in str(keys.get("file")).lower():
        return "openfast"
    if "states" in keys:
        return "nonlinear"
    if keys.keys() & {"file", "times"}:
        return "samples"
    if any(isinstance(value, dict) for value in table.values()):
        return "fourier"
    return "mechanical" if "M" in table and "A" not in table else "continuous"


def _with_keys(table: Table, name: str) -> Table:
    for key in table.keys() - _KINDS[name].keys:
        takers = [other for other, kind in _KINDS.items() if key in kind.keys]
        if takers and key.lower() not in map(str.lower, _KINDS[name].keys):
            remedy = "put a parameter under [parameters]" if len(key) == 1 else "remove it"
            raise ModelError(
                f"[system] has {key}, which a {name} system does not take; {remedy}. It goes with "
                f'kind = "{takers[0]}".'
            )
    given = respelled(table, ["kind", *_KINDS[name].keys], f"a key of [system] for a {name} system")
    return {key: value for key, value in given.items() if key != "kind"}


def _require_free_variables(given: Table, values: Table) -> None:
    lists = (given.get(key, "") for key in ("states", "inputs"))
    names = " ".join(" ".join(map(str, item)) if isinstance(item, list) else str(item) for item in lists)
    if both := sorted(values.keys() & names.replace(",", " ").split()):
        raise ModelError(f"{both[0]} is both a parameter and a state or input; remove it from [parameters].")
