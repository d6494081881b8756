"""Run the code of the manual's pages, and write what it shows into them.

What directly follows a block of Python belongs to it: a `text` block holds what it prints, a `math` block the
value of its last line, and a picture its figure. `python docs/tools/pages.py [PAGE ...]` writes them again,
and the notebooks too.
"""

import ast
import contextlib
import io
import json
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
from nbclient import NotebookClient
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))

_TEXT_KINDS = ("text/plain", "text/latex", "text/markdown")
_FENCED = r"```(text|math)\n((?:(?!```).*\n)*)```\n"
_PICTURE = r"!\[[^\]]*\]\(([^)]*pictures/[^)]*)\)\n"
_CELL = re.compile(
    rf"^```python\n(?P<code>(?:(?!```).*\n)*)```\n(?P<shown>(?:\n(?:{_FENCED}|{_PICTURE}))*)", re.M
)
_POWER_OF_TEN = re.compile(r" *\\(?:cdot|times) 10\^\{(-?\d+)\}")
_SEARCH = "# a search"  # marks code whose digits depend on how the machine rounds
_NUMBER = re.compile(r"\d+\.\d+(?:e[-+]?\d+)?|\de[-+]?\d+")


def cells(page):
    """Each block of Python, run in turn: (its match, what it prints and gives, its figure or None)."""
    names = {"__name__": "page"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for cell in _CELL.finditer(page.read_text(encoding="utf-8")):
            *first, last = ast.parse(cell["code"]).body
            value = ast.Expression(last.value) if isinstance(last, ast.Expr) else None
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(ast.Module(first if value else [*first, last], []), str(page), "exec"), names)
                result = value and eval(compile(value, str(page), "eval"), names)
            yield (
                cell,
                {"text": printed.getvalue(), "math": f"{result}\n"},
                plt.gcf() if plt.get_fignums() else None,
            )
            plt.close("all")


def outline(figure):
    """The labels of each panel, and the greatest and the mean size of each of its curves."""
    panels = []
    for ax in figure.axes:
        sizes = [np.nan_to_num(np.abs(np.asarray(line.get_ydata(), dtype=float))) for line in ax.lines]
        sizes += [np.ma.filled(x.get_array(), 0) * 1.0 for x in ax.collections if x.get_array() is not None]
        panels.append([ax.get_xlabel(), ax.get_ylabel(), [[x.max(), x.mean()] for x in sizes if x.size]])
    return panels


def reads_alike(stored, fresh, *, roughly=False):
    """Whether two texts agree. Decimals may differ in their third digit, and rounding errors wholly.

    `roughly` compares only the first lines, and their decimals to a quarter.
    """
    texts = [_POWER_OF_TEN.sub(r"e\1", x.split("\n")[0] if roughly else x) for x in (stored, fresh)]
    words = [" ".join(_NUMBER.sub("#", text).split()) for text in texts]
    numbers = [np.array(_NUMBER.findall(text), dtype=float) for text in texts]
    return words[0] == words[1] and np.allclose(*numbers, rtol=0.25 if roughly else 0.01, atol=1e-8)


def stale_parts(page):
    """What the page shows that its code no longer gives."""
    stale = []
    for cell, fresh, figure in cells(page):
        roughly = _SEARCH in cell["code"]
        for kind, text in re.findall(_FENCED, cell["shown"]):
            if not ((roughly and kind == "math") or reads_alike(text, fresh[kind], roughly=roughly)):
                stale.append(fresh[kind])
        for path in () if roughly else re.findall(_PICTURE, cell["shown"]):
            with Image.open(page.parent / path) as image:
                stale += [] if reads_alike(image.info["Comment"], json.dumps(outline(figure))) else [path]
    return stale


def stale_cells(path):
    """What the notebook's cells give now, where they show something else."""
    stored = nbformat.read(path, as_version=4)
    codes = [cell.source for cell in stored.cells if cell.cell_type == "code"]
    pairs = zip(codes, shown_by(stored), shown_by(executed(path)), strict=True)
    return [now for code, before, now in pairs if not reads_alike(before, now, roughly=_SEARCH in code)]


def executed(path):
    """The notebook, run in a folder of its own."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook, timeout=300, record_timing=False, resources={"metadata": {"path": folder}}
        ).execute()
    return notebook


def shown_by(notebook):
    """The text and mathematics that each cell of code shows. Of a picture, only its size counts."""
    return [
        "".join(x.get("text") or "".join(x.data.get(kind, "") for kind in _TEXT_KINDS) for x in cell.outputs)
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


def rewrite(page):
    if page.suffix == ".ipynb":
        nbformat.write(executed(page), page)
        return
    text, pieces, end = page.read_text(encoding="utf-8"), [], 0
    for cell, fresh, figure in cells(page):
        shown = re.sub(_FENCED, lambda x, fresh=fresh: f"```{x[1]}\n{fresh[x[1]]}```\n", cell["shown"])
        pieces += [text[end : cell.start("shown")], shown]
        end = cell.end()
        for path in re.findall(_PICTURE, shown):
            figure.savefig(page.parent / path, dpi=80, metadata={"Comment": json.dumps(outline(figure))})
    page.write_text("".join([*pieces, text[end:]]), encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or [*PAGES, *NOTEBOOKS]:
        rewrite(chosen)
