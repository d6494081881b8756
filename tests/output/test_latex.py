import shutil
import subprocess

import pytest
import sympy as sp

import symobs as so
from tests.judges import t
from tests.plants import (
    BLINKING,
    CIRCUIT,
    DISCRETE,
    LTV,
    MATHIEU,
    NO_CLOSED_FORM,
    SHIFT,
    SPACECRAFT,
    chain,
    random_discrete,
)

NAMES = (*sp.symbols("ω k_1_2 very_long_name Ж"), sp.Symbol(r"\input{x}$%#"))
DESIGNS = {
    "shift": lambda: so.observer(SHIFT, [-1, -2], method="shift"),
    "ltv": lambda: so.observer(LTV, [-1, -2], method="ackermann"),
    "chain": lambda: so.state_feedback(chain(5), [-1, -2, -3, -4, -5], method="ackermann"),
    "series": lambda: so.observer(NO_CLOSED_FORM, [-1, -2], method="shift", digits=15),
    "sylvester": lambda: so.observer(BLINKING, "-1±i/4"),
    "gramian": lambda: so.state_feedback(SPACECRAFT, decay=0.0004),
    "symbolic": lambda: so.observer(MATHIEU, ["p1", "p2"]),
    "names": lambda: so.observer(
        so.System([[0, NAMES[0]], [sum(NAMES) * sp.cos(t), "a(t)"]], C="[1 0]"), [-1, -2]
    ),
    "discrete": lambda: so.observer(DISCRETE, [0, 0.1, 0.2], method="robust", starts=2),
    "doubles": lambda: so.observer(random_discrete(0, 5, 1, 6), [0.1, 0.2, 0.3, 0.4, 0.5]),
    "descriptor": lambda: so.adaptive_observer(CIRCUIT),
}


@pytest.mark.slow_except("symbolic")
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
@pytest.mark.parametrize("name", DESIGNS)
def test_the_document_compiles_inside_its_margins(name, tmp_path):
    design, path = DESIGNS[name](), tmp_path / "design.tex"
    design.export(path)
    assert (name == "descriptor") != ("Certificate" in path.read_text())
    if name in ("shift", "ltv", "names", "descriptor"):
        path.write_text(path.read_text().replace(r"\end{document}", rf"\[{design.latex()}\]\end{{document}}"))
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=nonstopmode", path.name]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    assert "Overfull" not in run.stdout


def test_a_fragment():
    design = DESIGNS["shift"]()
    assert design.latex("H_1") == r"H_{1} = \begin{bmatrix} -2 \\ 0 \end{bmatrix}"
    assert design.latex("H").startswith(r"H(t) = \begin{bmatrix}")
    assert r"\sin{\left(2 t \right)}" in design.latex("H")
    with pytest.raises(so.ModelError, match="did you mean alpha_2"):
        design.latex("alpha2")


@pytest.mark.slow
def test_every_result_displays_and_a_huge_one_is_abridged():
    design = DESIGNS["shift"]()
    results = [
        SHIFT,
        DISCRETE,
        CIRCUIT,
        design,
        design.certify(),
        so.floquet(SHIFT),
        so.observability(SHIFT),
        so.adaptive_observer(CIRCUIT),
    ]
    assert all(
        result._repr_latex_().startswith("$$") and "object at" not in repr(result) for result in results
    )
    huge = so.state_feedback(chain(8), list(range(-8, 0)), method="ackermann")
    assert r"c_{8} &= c_{7} \, A + \dot{c}_{7}" in huge._repr_latex_()
    terms = " + ".join(f"a{j}*b{j}*c{j}*d{j}*f{j}*g{j}" for j in range(1, 400))
    assert "long formula" in so.observer(so.DiscreteSystem(terms, C="1"), [0]).formula._repr_latex_()
    assert len(huge._repr_latex_()) + len(huge._repr_markdown_()) < 20_000
