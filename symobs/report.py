"""`Report`: one account of a result, for a terminal, a notebook and LaTeX."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from symobs.display import escaped, markdown_text
from symobs.words import MATH_MARK, in_words

Equation = list[str]  # rows for an aligned environment
Item = TypeVar("Item")

_ROWS_IN_ONE = 40  # of a table or a display, so that TeX can end a page between two
_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath}
\allowdisplaybreaks
\setlength{\jot}{6pt}
\setlength{\emergencystretch}{3em}
\begin{document}
"""


class Block(NamedTuple):
    """A part of a report in each format. A format for which it is empty leaves it out."""

    text: str = ""
    markdown: str = ""
    latex: str = ""  # for a document
    math: str = ""  # rows for math mode

    def aside(self) -> "Block":
        """As a remark of the program's, which has no place in a paper."""
        return self._replace(latex="")


@dataclass(frozen=True)
class Report:
    blocks: Sequence[Block]

    def text(self) -> str:
        return "\n".join(block.text for block in self.blocks if block.text).strip("\n")

    def markdown(self) -> str:
        return "\n\n".join(block.markdown for block in self.blocks if block.markdown)

    def math(self) -> str:
        """One display, for a notebook that shows no Markdown."""
        rows = r" \\ ".join(block.math for block in self.blocks if block.math)
        return rf"$$\begin{{aligned}}{rows}\end{{aligned}}$$"

    def latex(self) -> str:
        return "\n".join(block.latex for block in self.blocks if block.latex)

    def document(self) -> str:
        return f"{_PREAMBLE}{self.latex()}\n\\end{{document}}\n"


def heading(title: str, level: int = 2) -> Block:
    return Block(
        title if level == 1 else f"\n{title}\n{'-' * len(title)}",
        f"{'#' * (level + 2)} {markdown_text(title)}",
        rf"\{'sub' * (level - 1)}section*{{{escaped(title)}}}",
        rf"&\textbf{{{escaped(title)}}}",
    )


def prose(marked: str, lead: str = "") -> Block:
    """Text with parts from `words.inline`, after a `lead` in bold. A terminal does not show it."""
    parts = list(enumerate(marked.split(MATH_MARK)))
    latex, markdown = (
        "".join(f"${part.strip()}$" if j % 2 else literal(part) for j, part in parts)
        for literal in (escaped, markdown_text)
    )
    if lead:
        latex, markdown = rf"\textbf{{{escaped(lead)}}} {latex}", f"**{markdown_text(lead)}** {markdown}"
    return Block("", markdown, latex, rf"&\text{{{latex}}}")


def sentence(text: str, names: Iterable[str] = ()) -> Block:
    """A plain sentence. In print its formulas are typeset, and so are the `names`."""
    return prose(in_words(text, names))._replace(text=text)


def remark(text: str) -> Block:
    """A plain sentence of the program's, which is shown as it is, and never in a paper."""
    return prose(text.replace(MATH_MARK, ""))._replace(text=text).aside()


def display(equations: Sequence[Equation], text: str = "") -> Block:
    """`text` is what a terminal shows in their place."""
    rows = [_guarded(row) for equation in equations for row in equation]
    if not rows:
        return Block(text)
    latex = ("\\begin{align*}\n" + " \\\\\n".join(some) + "\n\\end{align*}" for some in _runs(rows, 200))
    return Block(text, f"$${fragment(equations)}$$", "\n".join(latex), r" \\ ".join(rows))


def table(header: Sequence[str], rows: Sequence[Sequence[str]], text: str = "") -> Block:
    """The cells are marked as for `prose`. `text` is what a terminal shows in its place."""
    head, *body = ([prose(cell) for cell in row] for row in (header, *rows))
    lines = (" | ".join(re.sub(r"\|", r"\\vert ", cell.markdown) for cell in row) for row in (head, *body))
    first, *others = (f"| {line} |" for line in lines)

    def array(kind: str, some: Sequence[Sequence[Block]], cell: str) -> str:
        top, *rest = (" & ".join(cell % x.latex for x in row) + r" \\" for row in (head, *some))
        opening = rf"\begin{{{kind}}}{{{'l' * len(head)}}}"
        return "\n".join([opening, r"\hline", top, r"\hline", *rest, r"\hline", rf"\end{{{kind}}}"])

    tables = (array("tabular", some, "%s") for some in _runs(body, _ROWS_IN_ONE))
    return Block(
        text,
        "\n".join([first, "| --- " * len(head) + "|", *others]),
        "\n".join(
            rf"\begin{{center}}\renewcommand{{\arraystretch}}{{1.25}}{x}\end{{center}}" for x in tables
        ),
        "&" + array("array", body, r"\text{%s}"),
    )


def fragment(equations: Sequence[Equation]) -> str:
    """For math mode; it needs amsmath."""
    rows = [row for equation in equations for row in equation]
    if len(rows) == 1:
        return re.sub(r"^&| &", " ", rows[0], count=1).lstrip()
    return "\\begin{aligned}\n" + " \\\\\n".join(map(_guarded, rows)) + "\n\\end{aligned}"


def _runs(items: Sequence[Item], most: int) -> list[Sequence[Item]]:
    return [items[first : first + most] for first in range(0, len(items), most)]


def _guarded(row: str) -> str:
    """After a line break, TeX would take a bracket for an argument."""
    return f"{{}}{row}" if row.startswith("[") else row
