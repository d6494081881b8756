"""The examples in the manual and the notebooks run, and its tables are true."""

import re
import runpy
import textwrap
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from click.testing import CliRunner
from nbclient import NotebookClient

import symobs as so
from symobs import limits
from symobs.cli.commands import symobs
from symobs.design.methods import registry as table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.slow_except("README.md")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    runpy.run_path("page.py")
    plt.close("all")
    commands = [
        line.split()[1:]
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if line.startswith("symobs")
    ]
    for number, text in enumerate(blocks(page, "toml")):
        Path(f"{number}.toml").write_text(text, encoding="utf-8")
        commands += [[name, f"{number}.toml"] for name in ("design", "certify", "simulate")]
    for command in commands:
        assert CliRunner().invoke(symobs, command, catch_exceptions=False).exit_code == 0, command
    for link in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_the_stated_limits_are_the_real_ones():
    rows = re.findall(
        r"^\| `([A-Z_]+)` \| ([\d,e]+) ", (ROOT / "docs/limits.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    real = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert {name: Decimal(value.replace(",", "")) for name, value in rows} == real


def test_the_method_of_the_layout_page_works(monkeypatch, tmp_path):
    page = (ROOT / "docs/layout.md").read_text(encoding="utf-8")
    (tmp_path / "direct.py").write_text(textwrap.dedent(page.split("```python")[1].split("```")[0]))
    row = runpy.run_path(str(tmp_path / "direct.py"))["ROW"]
    monkeypatch.setattr(table, "METHODS", (*table.METHODS, row))
    plant = so.System("[0 1; cos(t) 0]", "eye(2)", "eye(2)")
    for goal in (so.observer, so.state_feedback):
        assert goal(plant, [-1, -2], method="direct").certify().verdict == "proved"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = [bool(cell.outputs) for cell in notebook.cells if cell.cell_type == "code"]
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert stored == [bool(cell.outputs) for cell in notebook.cells if cell.cell_type == "code"]
    assert any(stored)
