"""How each language spells a program's operations."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from symobs.numerics.program import Node, Value

_INFIX = {
    "divide": "/",
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="},
    **{"equal": "==", "not_equal": "!="},
}


@dataclass(frozen=True)
class Language:
    """An operation without a template is a function of numpy's name for it, after `prefix`."""

    prefix: str
    nan: str
    templates: Mapping[str, str]

    def text(self, value: Value) -> str:
        if not isinstance(value, Node):
            return value if isinstance(value, str) else repr(value) if value == value else self.nan
        if value.operation == "add":
            return " + ".join(map(self.text, value.arguments)).replace("+ -", "- ")
        if value.operation == "multiply":
            return re.sub(r"^-1\.0\*", "-", "*".join(map(self._operand, value.arguments)))
        if value.operation in self.templates:
            return self.templates[value.operation].format(*map(self.text, value.arguments))
        if value.operation in _INFIX:
            return f" {_INFIX[value.operation]} ".join(map(self._operand, value.arguments))
        return f"{self.prefix}{value.operation}({', '.join(map(self.text, value.arguments))})"

    def _operand(self, value: Value) -> str:
        is_compound = isinstance(value, Node) and value.operation in ("add", "multiply", *_INFIX)
        return f"({self.text(value)})" if is_compound else self.text(value)


_BESIDE_NUMPY = {
    "arctan": "atan({})",
    "mod": "({0} - ({1})*floor({0}/({1})))",
    "logical_and": "(({}) && ({}))",
    "logical_or": "(({}) || ({}))",
}
NUMPY = Language("np.", "np.nan", {})
C99 = Language(
    "",
    "NAN",
    {
        **_BESIDE_NUMPY,
        **{"power": "pow({}, {})", "maximum": "fmax({}, {})", "minimum": "fmin({}, {})", "abs": "fabs({})"},
        "logical_not": "(!({}))",
        "where": "(({}) ? ({}) : ({}))",
        "sign": "({0} > 0.0 ? 1.0 : {0} < 0.0 ? -1.0 : 0.0)",
        "heaviside": "({0} > 0.0 ? 1.0 : {0} < 0.0 ? 0.0 : {1})",
    },
)
MATLAB = Language(
    "",
    "NaN",
    {
        **_BESIDE_NUMPY,
        **{"maximum": "max({}, {})", "minimum": "min({}, {})", "not_equal": "({}) ~= ({})"},
        "logical_not": "(~({}))",
        "where": "choose({}, {}, {})",
        "heaviside": "choose({0} == 0, {1}, double({0} > 0))",
    },
)
