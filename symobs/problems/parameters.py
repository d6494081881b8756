"""The values of [parameters], in the formulas of the other tables."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import partial

import sympy as sp

from symobs import limits
from symobs.errors import InputLimitError, ModelError
from symobs.reading import operations
from symobs.reading.clock import in_t
from symobs.reading.matrices import as_matrix, as_scalar
from symobs.reading.matrix_operations import Value
from symobs.reading.parser import BoundText, parse_value
from symobs.reading.typed_decimals import note_decimals, noting_decimals


class Parameters:
    """A value is read where it is used, so it may hold other parameters, and be complex in a pole."""

    def __init__(self, table: Mapping[str, object], clock: str) -> None:
        self._values = {_name(key, clock): value for key, value in table.items()}
        self._clock = clock
        self._read: dict[tuple[str, bool], Value] = {}
        self._decimals: set[str] = set()
        if len(self._values) < len(table):
            raise ModelError("[parameters] gives one name a value twice, in different spellings; keep one.")
        if reserved := sorted(self._values.keys() & {clock, "pi", "π"}):
            raise ModelError(
                f"[parameters] gives {reserved[0]} a value, but that name is taken; choose another."
            )

    def bound(self, value: object, within: tuple[str, ...] = ()) -> object:
        """The value, with texts that look the parameters up when they are parsed."""
        if isinstance(value, list):
            return [self.bound(item, within) for item in value]
        if isinstance(value, dict):
            return {key: self.bound(item, within) for key, item in value.items()}
        if not isinstance(value, str) or not self._values:
            return value
        text = BoundText(value)
        text.lookup = partial(self._value, within=within)
        return text

    def _value(self, name: str, imaginary: bool, within: tuple[str, ...]) -> Value | None:
        if name not in self._values:
            return None
        if name in within:
            raise ModelError(f"The parameter {name} is defined through itself; give it a value.")
        too_deep = InputLimitError(f"The parameter {name} nests other parameters past the limit; flatten it.")
        if len(within) >= limits.PARAMETER_NESTING:
            raise too_deep
        if (name, imaginary) not in self._read:
            given = in_t(self.bound(self._values[name], (*within, name)), self._clock, [])
            with noting_decimals() as decimals:
                value = self._read[name, imaginary] = _read(given, f"The parameter {name}", imaginary)
            self._decimals |= decimals
            if max(map(operations.size, sp.flatten([value]))) > limits.PARAMETER_SIZE:
                raise too_deep
        note_decimals(*self._decimals)
        return self._read[name, imaginary]

    def require_used(self, formulas: list[object]) -> None:
        """Refuse a value that no formula uses, as it is probably misspelt."""
        texts = _texts([*formulas, *self._values.values()])
        used = {name for text in texts for name in re.findall(r"[^\W\d_π][^\Wπ]*", text)}
        for name in self._values:
            if not any(re.fullmatch(rf"([eE]\d+)?{re.escape(name)}", word) for word in used):
                close = [word for word in used if _spelled(word) == _spelled(name)]
                hint = "correct its name, or remove it"
                if close:
                    cause = "letter case" if close[0].lower() == name.lower() else "the spelling"
                    hint = f"{cause} matters there, so write {close[0]}"
                raise ModelError(f"[parameters] gives {name[:60]} a value, but no formula holds it; {hint}.")


def bare_name(key: object) -> str:
    """The name in a key such as e, w(t) or diff(w(t), 2)."""
    text = unicodedata.normalize("NFKC", str(key)).replace(" ", "").removeprefix("\\")
    return re.split(r"[(,')]", text.removeprefix("diff("))[0]


def _name(key: str, clock: str) -> str:
    return unicodedata.normalize("NFKC", key).strip().removeprefix("\\").removesuffix(f"({clock})")


def _spelled(name: str) -> str:
    """The name in a spelling that is the same for ω, omega and Omega."""
    letters = (x if x.isascii() else unicodedata.name(x, x).split()[-1] for x in name)
    return "".join(letters).lower().replace("lamda", "lambda")


def _read(given: object, place: str, imaginary: bool) -> Value:
    if isinstance(given, str):
        return parse_value(given, place, imaginary=imaginary)
    return as_matrix(given, place) if isinstance(given, list) else as_scalar(given, place)


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield unicodedata.normalize("NFKC", value.replace("²", "^2").replace("³", "^3"))
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
