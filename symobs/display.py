"""Short text and LaTeX for results, abridged where a formula would flood the screen."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import sympy as sp

LARGEST_SHOWN = 1500  # nodes of the expression tree

_TEXT_ESCAPES = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{sign: "\\" + sign for sign in "{}$&#_%"},
}


def is_larger(expression: sp.Basic, nodes: int) -> bool:
    """Whether the tree has more than `nodes` nodes, without walking the rest of it."""
    return next(islice(sp.preorder_traversal(expression), nodes, None), None) is not None


def brief(expression: Any, width: int = 100) -> str:
    """One line of text for a message."""
    if isinstance(expression, sp.Basic) and is_larger(expression, LARGEST_SHOWN):
        return "(a long formula)"
    text = str(expression).replace("**", "^")
    return text if len(text) <= width else text[: width - 3] + "..."


def listed(values: Iterable[Any]) -> str:
    return ", ".join(brief(value) for value in values)


def matrix_text(name: str, matrix: sp.MatrixBase, *, abridge: bool = True) -> str:
    """`name = [a, b; c, d]`, with a row to a line when it is long."""
    rows = [
        ", ".join(brief(entry, 2000) if abridge else str(entry).replace("**", "^") for entry in row)
        for row in matrix.tolist()
    ]
    separator = "; " if sum(map(len, rows)) < 70 else ";\n" + " " * (len(name) + 4)
    return f"{name} = [{separator.join(rows)}]"


def matrix_math(matrix: sp.MatrixBase) -> str:
    """LaTeX for a notebook; entries too long to typeset are named as such."""
    allowance = max(40, LARGEST_SHOWN // max(1, len(matrix)))
    rows = [
        " & ".join(r"\text{(long formula)}" if is_larger(entry, allowance) else math(entry) for entry in row)
        for row in matrix.tolist()
    ]
    return r"\begin{bmatrix}" + r" \\ ".join(rows) + r"\end{bmatrix}"


def math(expression: sp.Basic) -> str:
    return str(sp.latex(expression))


def escaped(text: str) -> str:
    """`text` as LaTeX that typesets it literally."""
    return "".join(_TEXT_ESCAPES.get(character, character) for character in text)
