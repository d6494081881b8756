"""A law as a source file in Python, C or MATLAB, from the templates of those languages."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import lcm
from pathlib import Path
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symobs.algebra.symbols import flat, t
from symobs.display import brief, typed
from symobs.errors import ModelError, warn
from symobs.numerics.arguments import Arguments, plain_text
from symobs.numerics.doubles import Floats
from symobs.output import files
from symobs.output.c_tables import for_c, in_floats, inline_rows
from symobs.output.tables import LANGUAGES, Table, function_table, matrix_table, table_of
from symobs.reading.matrices import as_scalar
from symobs.systems.connect import renamed, with_one_state
from symobs.systems.linear import CHANGE, Linear

if TYPE_CHECKING:
    import jinja2

_PYTHON_WORDS = "np t k j x xhat u y angle gain update reset table values value shape".split()


def _wrapped(items: Sequence[str], margin: int, ending: str = "") -> str:
    text = ", ".join(item.replace(" ", "\0") for item in items)
    lines = wrap(text, 100, break_long_words=False, break_on_hyphens=False)
    return f"{ending}\n{' ' * margin}".join(lines).replace("\0", " ")


def _commented(lines: Sequence[str], margin: str = "") -> str:
    """Nothing in the lines can end the comment."""
    safe = (re.sub(r'\*/|/\*|["\\]|[^ -~]', "_", line) for line in lines)
    return "\n".join((margin + part).rstrip() for line in safe for part in wrap(line, 104) or [""])


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    found = jinja2.Environment(
        loader=jinja2.PackageLoader("symobs.output"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    found.filters |= {"wrapped": _wrapped, "commented": _commented}
    return found


def rendered(
    template: str,
    stem: str,
    arguments: Arguments,
    names: Sequence[str],
    real: str = "double",
    **fields: object,
) -> str:
    """The source from a template, whose functions take the arguments of these `names`."""
    name, variables = plain_text(stem), list(map(arguments.variable, names))
    legend = [
        f"{variable} is {arguments.meaning(name)}."
        for name, variable in zip(names, variables, strict=True)
        if variable != name or name in arguments.signals
    ]
    return (
        _templates()
        .get_template(f"{template}.jinja")
        .render(
            stem=name if name[:1].isalpha() else f"design_{name}",
            variables=variables,
            passed="".join(f", {variable}" for variable in variables),
            declared="".join(f", {real} {variable}" for variable in variables),
            legend=legend,
            real=real,
            **fields,
        )
    )


@dataclass(frozen=True)
class Target:
    """What the code is for.

    With an `angle`, the functions take that in place of the time; see `_rate_of`. The output is clamped to
    the `limits`, which have a row (low, high) for each entry. A discrete law holds for so many `steps`, if
    not for all, and starts from the state `first`, if not from 0.
    """

    angle: object = None
    dtype: str = "double"
    limits: Floats | None = None
    steps: int | None = None
    first: Sequence[float] = ()


def write_law(path: Path, law: Linear, target: Target) -> None:
    """The source in the language of the path. C gets a header beside it, if that name is free."""
    suffix = path.suffix.lower()
    if target.dtype != "double" and suffix != ".c":
        raise ModelError(f"dtype is for C; leave it out for {path.name}.")
    render = _renderer(suffix, law, path.stem, target)
    files.write_text(path, render(f"law{suffix}"))
    if suffix != ".c":
        return
    header = path.with_suffix(".h")
    if header.exists() and not (header.is_file() and b"_SYMOBS_H" in header.read_bytes()):
        warn(f"{header} is another program's, so it stays; the declarations are at the top of {path.name}.")
    else:
        files.write_text(header, render("law.h"))


def law_source(suffix: str, law: Linear, stem: str, angle: object = None) -> str:
    return _renderer(suffix, law, stem, Target(angle))(f"law{suffix}")


def _renderer(suffix: str, given: Linear, stem: str, target: Target) -> Callable[[str], str]:
    """A function from the name of a template to its text."""
    law, angle = with_one_state(given), target.angle
    constants = [name for name in law.parameters if name not in law.signals]
    reserved = [*_PYTHON_WORDS, *law.arguments] if suffix == ".py" else None
    rate = _rate_of(angle, law) if angle else sp.S.One
    arguments = Arguments(constants, law.time.discrete, reserved, rate)
    tables = {name: matrix_table(matrix, arguments, suffix) for name, matrix in law.matrices.items()}
    functions = {call.name: call.function for call in law.calls.values()}
    models = {name: function_table(name, x, arguments, suffix) for name, x in functions.items()}
    if law.resets:
        entries = [x for reset in law.resets for x in flat(reset.J.xreplace({t: reset.time}))]
        tables["reset"] = replace(table_of(entries, law.resets[0].J.shape, arguments, suffix), index="j")
    for signal, order in arguments.signals.values():  # no gaps, so that the order is easy to guess
        for between in range(min(order, 0), max(order, 0) + 1):
            arguments.add_signal(signal, between)
    results = {"update": CHANGE if law.state else law.output}
    if law.state not in (None, law.output):
        results["output"] = law.output
    comment = _comment(given, law, results, target.limits is not None)
    if angle:
        comment.append(f"The argument angle is {_safe_text(rate * t)} in radians. It may wrap at 2 pi.")
    bounds = [] if target.limits is None else target.limits.tolist()
    fields: dict[str, Any] = {"limits": [[repr(x) if np.isfinite(x) else "" for x in row] for row in bounds]}
    if suffix == ".py":  # an underscore keeps the signals that are worked out apart from the parameters
        law = renamed(law, {name: f"_{name}" for name in law.equations})
        results = {name: f"_{signal}" for name, signal in results.items()}
    elif suffix == ".c":
        tables = {name: for_c(table, target.dtype) for name, table in tables.items()}
        models = {name: for_c(table, target.dtype) for name, table in models.items()}
        fields = _c_fields(law, tables, target, fields["limits"])
    clock = "angle" if angle else law.time.clock.name
    fields |= {"law": law, "tables": tables, "results": results, "comment": comment, "clock": clock}
    fields["models"] = [
        (name, {v: len(x) for v, x in zip("xu", functions[name].variables, strict=False) if x}, table)
        for name, table in models.items()
    ]
    return partial(rendered, stem=stem, arguments=arguments, names=arguments.names, change=CHANGE, **fields)


def _c_fields(
    law: Linear, tables: Mapping[str, Table], target: Target, limits: list[list[str]]
) -> dict[str, Any]:
    is_float, matrices = target.dtype == "float", law.matrices.values()
    cycle = None if any(x.holds_clock for x in matrices) else lcm(*(x.count for x in matrices))
    cycle = law.period if law.calls else cycle
    return {
        "literals": in_floats if is_float else str,
        "first": list(map(repr, target.first)),
        "real": target.dtype,
        "f": "f" * is_float,
        "limits": [list(map(in_floats, row)) for row in limits] if is_float else limits,
        "computed": [name for name, x in tables.items() if name == "reset" or inline_rows(x, "") is None],
        "inline_rows": inline_rows,
        "last_step": target.steps or cycle,
        "stops": target.steps is not None,
    }


def _rate_of(angle: object, law: Linear) -> sp.Expr:
    """w, for an angle w t. True stands for the angle that makes one turn in a period."""
    if law.time.discrete or law.period is None or law.signals:
        raise ModelError("angle is for a continuous design with a period and no signals; leave it out.")
    rate = 2 * sp.pi / law.period if angle is True else as_scalar(angle, "angle") / t
    periods = sp.cancel(2 * sp.pi / (rate * law.period)) if rate != 0 else sp.nan
    if not (periods.is_Integer and {symbol.name for symbol in rate.free_symbols} <= set(law.parameters)):
        raise ModelError(
            f"The design does not repeat with each turn of the angle {brief(angle)}; give "
            f"angle='{typed(2 * sp.pi * t / law.period, 60)}', or that divided by a whole number."
        )
    return rate


def _safe_text(expression: sp.Expr) -> str:
    names = {symbol: sp.Symbol(plain_text(symbol.name)) for symbol in expression.free_symbols}
    return typed(expression.xreplace(names))


def _comment(given: Linear, law: Linear, results: Mapping[str, str], is_limited: bool) -> list[str]:
    """`law` is the one `given`, with its states stacked."""
    returns = [
        f"{function} returns {law.time.change(str(law.state)) if signal == CHANGE else signal}"
        for function, signal in results.items()
    ]
    lines = [f"{law.title} written by symobs.", "", *(f"    {line}" for line in given.text()), "", *law.notes]
    if len(given.changes) > 1:
        lines.append(
            f"{law.state} holds {', '.join(f'{x} ({law.sizes[x]})' for x in given.changes)}, in that order."
        )
    if is_limited:
        lines.append(f"{law.output} is kept within its limits.")
    lines.append(f"The {', and the '.join(returns)}.")
    if law.time.discrete:
        lines.append("The step k counts from 0.")
    if law.resets:
        times = ", ".join(f"j = {j} at t = {_safe_text(x.time)}" for j, x in enumerate(law.resets))
        lines.append(
            f"At each reset, replace {law.state} by what reset gives for it: {times}, and again in each "
            f"period of {_safe_text(law.period)}."
        )
    return lines


SOURCES = {suffix: partial(law_source, suffix) for suffix in LANGUAGES}
