"""The tables of a problem file, and their keys."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from symobs.design.request import known_options
from symobs.display import suggestion
from symobs.errors import ModelError
from symobs.problems.near_toml import Table

KEYS = {
    "design": f"goal poles polynomial method {' '.join(known_options())} unknown_inputs reduced "
    "estimator forgetting form P Q L filters gain",
    "feedback": f"poles polynomial method {' '.join(known_options())} track frequencies",
    "sampling": "steps dt delay",
    "gain": "L H K poles rtol over rate",
    "simulation": "start end points inputs reference plant nonlinear signals x0 estimate0 theta "
    "unknown_inputs noise seed",
    "log": "time inputs outputs signals time_unit interpolation estimate0",
}
_WORDS = (
    "interpolation",
    "goal",
    "method",
    "estimator",
    "form",
    *(name for name, is_word in known_options().items() if is_word),
)

_TABLES = ("system", "parameters", *KEYS)
_CAPTIONS = ("title", "name", "description", "author", "date", "source", "comment")
_OF_SYSTEM = "kind a b c d e f m k period time resets"

Tables: TypeAlias = dict[str, Table]


def checked_tables(raw: Table) -> tuple[Tables, str]:
    """Every table, and the file's title. Keys are as the manual spells them, but for those of [system]."""
    captions = [str(value) for key, value in raw.items() if _is_caption(key, value)]
    found = {key: _table(key, value) for key, value in raw.items() if not _is_caption(key, value)}
    given = respelled(found, _TABLES, "a table")
    if "system" not in given:
        raise ModelError(
            "The file has no [system] table; `symobs examples periodic-shift` prints a file to start from."
        )
    captions += [str(value) for key, value in given["system"].items() if _is_caption(key, value)]
    tables = {
        "system": {key: value for key, value in given["system"].items() if not _is_caption(key, value)},
        "parameters": given.get("parameters", {}),
    }
    for name, keys in KEYS.items():
        tables[name] = respelled(given.get(name, {}), keys.split(), f"a key of [{name}]")
        for key in tables[name].keys() & _WORDS:
            tables[name][key] = as_word(tables[name][key])
    return tables, "\n".join(captions)


def as_word(value: object) -> str:
    return re.sub(r"[-\s]+", "_", unicodedata.normalize("NFKC", str(value)).strip().lower())


def _is_caption(key: str, value: object) -> bool:
    return key.lower() in _CAPTIONS and not isinstance(value, dict)


def _table(key: str, value: object) -> Table:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):  # [[system]]
        if len(value) > 1:
            raise ModelError(
                f"The file has {len(value)} tables [[{key}]]; keep one, as a file holds one problem."
            )
        value = value[0]
    if isinstance(value, dict):
        return value
    homes = [f"[{home}]" for home in _homes(key)]
    remedy = (
        f"put it under {' or '.join(homes)}"
        if homes
        else "put a parameter under [parameters], or # before it"
    )
    raise ModelError(f"{key[:60]} stands outside a table; {remedy}.")


def _homes(key: str) -> list[str]:
    homes = [
        name for name, keys in {"system": _OF_SYSTEM, **KEYS}.items() if key.lower() in keys.lower().split()
    ]
    return homes[:1] if len(key) == 1 else homes


def respelled(table: Mapping[str, object], known: Iterable[str], what: str) -> Table:
    spellings = {name.lower(): name for name in known}
    result: Table = {}
    for key, value in table.items():
        name = spellings.get(as_word(key))
        if name is None:
            raise ModelError(f"{key[:60]} is not {what}{_remedy(key, value, spellings.values())}")
        if name in result:
            raise ModelError(
                f"{name} is given twice as {what}, in different letter case; keep one, and put a parameter "
                "under [parameters]."
            )
        result[name] = value
    return result


def _remedy(key: str, value: object, known: Iterable[str]) -> str:
    if isinstance(value, dict) and key not in ("signals", "over"):
        return suggestion(key, known)
    if len(key) > 1 and (homes := _homes(key)):
        return f"; put it under {' or '.join(f'[{home}]' for home in homes)}."
    return f"{suggestion(key, known)} A parameter goes under [parameters]."
