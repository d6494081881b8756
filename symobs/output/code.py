"""A law as a source file in Python, C or MATLAB, from the templates of those languages."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from textwrap import wrap
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from symobs.algebra.jets import Part
from symobs.algebra.symbols import flat, t
from symobs.display import brief, typed
from symobs.errors import ModelError
from symobs.numerics.arguments import Arguments, plain_text
from symobs.numerics.evaluate import checked_program
from symobs.numerics.languages import C99, MATLAB, NUMPY
from symobs.reading.matrices import as_scalar
from symobs.systems.linear import CHANGE, Linear, Term
from symobs.systems.varying import Varying

if TYPE_CHECKING:
    import jinja2

LANGUAGES = {".py": NUMPY, ".c": C99, ".m": MATLAB}
_PYTHON_WORDS = "np t k j x xhat u y angle gain update reset table values value shape".split()


@dataclass(frozen=True)
class Table:
    """The code of a matrix: assignments, and then a row of entries for each step."""

    shape: tuple[int, int]
    lines: Sequence[tuple[str, str]]
    rows: Sequence[Sequence[str]]
    is_fixed: bool  # all entries are numbers
    index: str | None = None  # the argument that picks the row

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


def table_of(parts: Sequence[Part], shape: tuple[int, int], arguments: Arguments, suffix: str) -> Table:
    """The code of one or more steps of that shape."""
    (program, _), text = checked_program(parts, arguments), LANGUAGES[suffix].text
    rows = np.array(list(map(text, program.outputs)), dtype=object).reshape(-1, shape[0] * shape[1] or 1)
    is_fixed = all(isinstance(value, float) for value in program.outputs)
    return Table(shape, [(name, text(value)) for name, value in program.lines], rows.tolist(), is_fixed)


def _matrix_table(matrix: Varying, arguments: Arguments, suffix: str) -> Table:
    matrix = matrix.over(1) if matrix.count > 1 and matrix.is_constant else matrix
    if matrix.sources or not np.isfinite(matrix.doubles).all():
        table = table_of(matrix.presented.parts, matrix.shape, arguments, suffix)
    else:
        rows = matrix.doubles.reshape(matrix.count, -1).tolist()
        table = Table(matrix.shape, (), [list(map(repr, row)) for row in rows], is_fixed=True)
    return replace(table, index="k" if matrix.discrete else None)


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


def rendered(template: str, stem: str, arguments: Arguments, names: Sequence[str], **fields: object) -> str:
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
            declared="".join(f", double {variable}" for variable in variables),
            legend=legend,
            **fields,
        )
    )


def law_source(suffix: str, law: Linear, stem: str, angle: object = None) -> str:
    """With an `angle`, the functions take that in place of the time; see `_rate_of`."""
    constants = [name for name in law.parameters if name not in law.signals]
    reserved = [*_PYTHON_WORDS, *law.arguments] if suffix == ".py" else None
    rate = _rate_of(angle, law) if angle else sp.S.One
    arguments = Arguments(constants, law.time.discrete, reserved, rate)
    tables = {name: _matrix_table(matrix, arguments, suffix) for name, matrix in law.matrices.items()}
    if law.resets:
        entries = [x for reset in law.resets for x in flat(reset.J.xreplace({t: reset.time}))]
        tables["reset"] = replace(table_of(entries, law.resets[0].J.shape, arguments, suffix), index="j")
    for signal, order in arguments.signals.values():  # no gaps, so that the order is easy to guess
        for between in range(min(order, 0), max(order, 0) + 1):
            arguments.add_signal(signal, between)
    results = {"update": CHANGE if law.state else law.output}
    if law.state not in (None, law.output):
        results["output"] = law.output
    comment = _comment(law, results)
    if angle:
        comment.append(f"The argument angle is {_safe_text(rate * t)} in radians. It may wrap at 2 pi.")
    if suffix == ".py":  # an underscore keeps the signals that are worked out apart from the parameters
        law, results = _with_underscores(law), {name: f"_{signal}" for name, signal in results.items()}
    clock = "angle" if angle else law.time.clock.name
    fields = {"law": law, "tables": tables, "results": results, "comment": comment, "clock": clock}
    return rendered(f"law{suffix}", stem, arguments, arguments.names, change=CHANGE, **fields)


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


def _with_underscores(law: Linear) -> Linear:
    def local(term: Term) -> Term:
        return term._replace(signal=f"_{term.signal}") if term.signal in law.equations else term

    return replace(law, equations={f"_{name}": tuple(map(local, x)) for name, x in law.equations.items()})


def _comment(law: Linear, results: Mapping[str, str]) -> list[str]:
    returns = [
        f"{function} returns {law.time.change(str(law.state)) if signal == CHANGE else signal}"
        for function, signal in results.items()
    ]
    lines = [f"{law.title} written by symobs.", "", *(f"    {line}" for line in law.text()), ""]
    lines += [*law.notes, f"The {', and the '.join(returns)}."]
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
