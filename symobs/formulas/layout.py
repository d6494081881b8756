"""A chain in LaTeX and on a terminal, with long numbers shortened and long runs of them in tables."""

from collections.abc import Callable, Collection, Sequence
from textwrap import TextWrapper

import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.display import is_larger, math, name_math
from symobs.formulas.coefficients import as_decimals, for_display, has_decimals
from symobs.formulas.nodes import (
    Definition,
    Named,
    Rate,
    Value,
    grid,
    is_matrix,
    names_in,
    split_product,
    times,
)
from symobs.formulas.number_tables import Table, series_table, steps_table
from symobs.formulas.text import value_text, without_brackets
from symobs.formulas.typesetter import LINE, Typesetter, text_width, width
from symobs.report import Equation

_LINE = LINE - 10  # digits, after a name
_TEXT_LINE = 110
_MOST_LINES = 40  # of one definition, on a screen
_LARGEST_SHOWN = 2500  # nodes of all definitions, on a screen


def in_one_style(definitions: Sequence[Definition]) -> Sequence[Definition]:
    """The lines for print: if one has a decimal, no other has 29/5."""
    if not has_decimals(line.value for line in definitions):
        return definitions
    return [Definition(line.name, as_decimals(line.value)) for line in definitions]


def _items(definitions: Sequence[Definition], taken: Collection[str], steps: int) -> list[Definition | Table]:
    if steps:
        *lines, last = definitions
        if table := steps_table(last.name, [line.value for line in lines[-steps:]]):
            return [*lines[:-steps], table]
        return [*lines]  # the last line only lists the steps
    may_use_theta = not {"theta", "θ"} & set(taken)
    return [
        (isinstance(line.value, sp.ImmutableMatrix) and series_table(line.name, line.value, may_use_theta))
        or line
        for line in definitions
    ]


def names_of(definitions: Sequence[Definition]) -> set[str]:
    return {name for line in definitions for name in (line.name, *names_in(line.value))}


def _on_screen(items: list[Definition | Table]) -> tuple[list[Definition | Table], int]:
    """(the items that a screen can take, how many are left out)."""
    room = _LARGEST_SHOWN
    for number, item in enumerate(items):
        if isinstance(item, Definition):
            if is_larger(item.value, room):
                return items[:number], len(items) - number
            room -= sum(1 for _ in sp.preorder_traversal(item.value))
    return items, 0


def screen_text(definitions: Sequence[Definition], steps: int) -> str:
    """`steps` is the period of a discrete gain whose last line lists its steps, and otherwise 0."""
    defined = {line.name for line in definitions}
    items, left_out = _on_screen(_items(in_one_style(definitions), names_of(definitions), steps))
    lines = []
    for item in items:
        if isinstance(item, Table):
            lines.append(item.text(_MOST_LINES))
            continue
        value = for_display(item.value)
        margin = " " * (len(item.name) + 4)
        rows = [f"{item.name} = {value_text(value, defined)}"]
        if isinstance(value, sp.ImmutableMatrix) and len(rows[0]) > _TEXT_LINE - 30:
            entries = [[value_text(entry, defined) for entry in row] for row in value.tolist()]
            is_wide = any(len(", ".join(row)) > _TEXT_LINE - 10 for row in entries)
            comma = f", ...\n{margin}" if is_wide else ", "
            body = f";\n{margin}".join(map(comma.join, entries))
            rows = f"{item.name} = [{body}]".split("\n")
        for row in rows:
            wrapper = TextWrapper(
                _TEXT_LINE - 4, "", margin + "  ", break_long_words=False, break_on_hyphens=False
            )
            parts = wrapper.wrap(row.removesuffix(" ..."))
            lines.append(" ...\n".join(parts) + (" ..." if row.endswith(" ...") else ""))
    if left_out:
        lines.append(f"and {left_out} more, as a long formula; str(design.formula) gives all of it")
    return without_brackets("\n".join(lines))


def equations(
    definitions: Sequence[Definition],
    steps: int,
    typesetter: Typesetter,
    taken: Collection[str],
    meanings: Callable[[str], str] = lambda name: "",
    *,
    abridge: bool = False,
) -> list[Equation]:
    """The rows of LaTeX. `meanings` gives the equation that defines a name, to stand before its value."""
    items, left_out = _items(definitions, taken, steps), 0
    if abridge:
        items, left_out = _on_screen(items)
    found: list[Equation] = []
    if steps and all(isinstance(x, Definition) and isinstance(x.value, sp.ImmutableMatrix) for x in items):
        found = typesetter.matrices(
            (typesetter.label(x.name, x.value), x.value) for x in definitions[: len(items)]
        )
        items = []
    for item in items:
        if isinstance(item, Table):
            found += item.equations(_MOST_LINES if abridge else None, typesetter.longest)
        else:
            found += _typeset(item, typesetter, meanings(item.name), is_last=item is definitions[-1])
    if left_out:
        found.append([rf"&\text{{and {left_out} more (long formula)}}"])
    return found


def _typeset(line: Definition, typesetter: Typesetter, meaning: str, *, is_last: bool) -> list[Equation]:
    label, value = name_math(line.name), line.value
    if isinstance(value, sp.ImmutableMatrix):
        return typesetter.matrix(typesetter.label(line.name, value) if is_last else label, value, meaning)
    if not is_matrix(value):
        return typesetter.scalar(label, value, meaning)
    shown, sign = typesetter.shown(value)
    scalar, factors = split_product(value)
    if len(factors) == 1 and isinstance(factors[0], sp.ImmutableMatrix):
        if _width(shown) + text_width(meaning) > _LINE:
            return typesetter.matrix(label, Matrix(scalar * factors[0]), meaning)
        sign = f"= {meaning} {sign}" if meaning else sign
    rows, used, later = [f"{label} &{sign}"], 0.0, list[Equation]()
    for number, term in enumerate(shown.args if isinstance(shown, sp.MatAdd) else [shown]):
        scalar, factors = split_product(term)
        parts = [scalar, *factors]
        widest = max(parts, key=_width)
        if _width(term) > _LINE and (isinstance(widest, sp.ImmutableMatrix) or not is_matrix(widest)):
            named = Definition(typesetter.fresh_name(), widest)
            later += _typeset(named, typesetter, "", is_last=False)
            symbol = named.symbol if is_matrix(widest) else sp.Symbol(named.name)
            term = times(*(symbol if x is widest else x for x in parts))
        if used and used + _width(term) > _LINE:
            rows.append(r"&\quad")
            used = 0
        text = _statement(term)
        rows[-1] += f" + {text}" if number and not text.startswith("-") else f" {text}"
        used += _width(term) + 2.6
    return [rows, *later]


def _width(value: Value) -> float:
    if not is_matrix(value):
        return width(value)
    if isinstance(value, sp.ImmutableMatrix | sp.BlockMatrix):
        rows = grid(value) if isinstance(value, sp.BlockMatrix) else value.tolist()
        return max(sum(_width(entry) + 2 for entry in row) for row in rows)
    return 4 if isinstance(value, Named) else sum(map(_width, value.args)) + 1


def _statement(value: Value) -> str:
    match value:
        case Named():
            return name_math(value.name)
        case Rate(args=[Named() as name]):
            return name_math(name.name + "'")
        case Rate():
            return rf"\frac{{d}}{{dt}} {_factor(value.args[0])}"
        case sp.Inverse():
            return f"{_factor(value.arg)}^{{-1}}"
        case sp.Transpose():
            return rf"{_factor(value.arg)}^{{\top}}"
        case sp.MatAdd():
            return " + ".join(map(_statement, value.args)).replace("+ -", "-")
        case sp.MatMul():
            scalar, matrices = split_product(value)
            sign = "- " if scalar.could_extract_minus_sign() else ""
            size = -scalar if sign else scalar
            return sign + r" \, ".join(map(_factor, matrices if size == 1 else [size, *matrices]))
        case sp.BlockMatrix() | sp.ImmutableMatrix():
            rows = grid(value) if isinstance(value, sp.BlockMatrix) else value.tolist()
            if (
                len(rows) > 2
                and value.cols == 1
                and isinstance(value, sp.ImmutableMatrix)
                and _width(value.T) < 40
            ):
                return rf"{_statement(value.T)}^{{\top}}"  # a short column takes less of the page as a row
            body = r" \\ ".join(" & ".join(map(_statement, row)) for row in rows)
            columns = "c" * len(rows[0])  # bmatrix stops at ten
            return rf"\left[\begin{{array}}{{{columns}}} {body} \end{{array}}\right]"
    return math(value)


def _factor(value: Value) -> str:
    is_compound = isinstance(value, sp.MatAdd | sp.MatMul) or value.is_Add
    return rf"\left({_statement(value)}\right)" if is_compound else _statement(value)
