"""The examples in the manual and the notebooks run, and its tables are true."""

import re
import runpy
import textwrap
from decimal import Decimal
from pathlib import Path

import nbformat
import pytest
from click.testing import CliRunner

import symobs as so
from docs.tools import pages
from symobs import limits
from symobs.cli.commands import symobs
from symobs.design.methods import registry as table

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.slow_except("README.md")
@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path, monkeypatch):
    assert not pages.stale_parts(page), f"run python docs/tools/pages.py {page.relative_to(ROOT)}"
    monkeypatch.chdir(tmp_path)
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


@pytest.mark.parametrize(
    ("old", "new"), [("print(6 * 7)", "print(6 * 8)"), ("'x^2'", "'x^3'"), ("[1, 2]", "[1, 3]")]
)
def test_what_a_page_shows_can_go_stale(old, new, tmp_path):
    code = "import matplotlib.pyplot as plt\nplt.plot([1, 2])\nprint(6 * 7)\n'x^2'"
    (page := tmp_path / "page.md").write_text(
        f"```python\n{code}\n```\n\n```text\n```\n\n```math\n```\n\n![A line](pictures/line.png)\n"
    )
    (tmp_path / "pictures").mkdir()
    pages.rewrite(page)
    assert "```text\n42\n" in page.read_text() and not pages.stale_parts(page)
    page.write_text(page.read_text().replace(old, new))
    assert len(pages.stale_parts(page)) == 1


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
@pytest.mark.parametrize("path", pages.NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    assert any(pages.shown_by(nbformat.read(path, as_version=4)))
    assert not pages.stale_cells(path), f"run python docs/tools/pages.py {path.relative_to(ROOT)}"
