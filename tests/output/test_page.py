"""The page of a design: what it says, and that its certificate is about what it shows."""

import re

import pytest
import sympy as sp

import symobs as so
from symobs.problems.examples import example_names
from symobs.words import MATH_MARK, in_words
from tests.plants import LTV, NO_CLOSED_FORM, SHIFT, general
from tests.typesetting import HAS_TEX, on_a4, typeset

needs_tex = pytest.mark.skipif(not HAS_TEX, reason="needs TeX")
MARKUS_YAMABE = so.System(
    "[-1 + 1.5cos(t)^2, 1 - 1.5sin(t)*cos(t); -1 - 1.5sin(t)*cos(t), -1 + 1.5sin(t)^2]", C="[1 0]"
)
GENERAL = so.System("[a(t) b(t); c(t) d(t)]", C="[f(t) g(t)]")


def page_of(design, tmp_path, **options):
    design.export(tmp_path / "x.tex", **options)
    return (tmp_path / "x.tex").read_text()


def section(page, title):
    return page.split(rf"\subsection*{{{title}}}")[1].split(r"\subsection")[0]


def longest_number(text):
    return max(len(digits.replace(".", "").strip("0")) for digits in re.findall(r"[\d.]+", text))


def test_the_page_is_a_derivation(tmp_path):
    design = so.observer(LTV, [-1, -2], method="ackermann")
    page = page_of(design, tmp_path)
    assert re.findall(r"subsection\*{(\w+)}", page) == ["Model", "Aim", "Derivation", "Gain", "Certificate"]
    assert "dual plant" in page
    assert r"c_{1}(t) &= \dot{c}_{0} + c_{0} \bar{A} = \begin{bmatrix}" in page
    assert r"L(t) &= -d^\top = \begin{bmatrix}" in section(page, "Gain")
    assert r"\begin{tabular}" in section(page, "Certificate")
    notebook = design._repr_markdown_()
    assert all(row in notebook for row in section(page, "Derivation").splitlines() if "&=" in row)
    assert "Certificate" in notebook and "Proved" in notebook


def test_a_gain_over_ranges_states_its_weights(tmp_path):
    design = so.kalman(so.System("-1 + w(t)", C=1), 3, 7, over={"w(t)": (0, 2)})
    assert re.search(r"Q.*3.*R.*7", section(page_of(design, tmp_path), "Aim"), re.S)


def test_a_page_in_h_has_no_l(tmp_path):
    design = so.observer(SHIFT, [-1, -2], method="shift")
    page = page_of(design, tmp_path, gain="H")
    assert r"2 + \frac{28}{5} \cos{\left(2 t \right)}" in section(page, "Gain")
    assert "A + H C" in section(page, "Certificate")
    assert not re.search(r"\bL\b", page)
    with pytest.raises(so.ModelError, match="give 'L' or 'H'"):
        page_of(design, tmp_path, gain="K")
    with pytest.raises(so.ModelError, match=r"gain is for a \.tex file"):
        design.export(tmp_path / "x.c", gain="H")


def test_the_printed_digits_are_the_proved_ones(tmp_path):
    page = page_of(so.observer(MARKUS_YAMABE, [-1, -2], method="tame"), tmp_path)
    shown = section(page, "Gain")
    assert r"\approx" not in shown and longest_number(shown) <= 13
    body = re.search(r"bmatrix}(.*)\\end{bmatrix", shown)[1].replace(r"\\", ";")
    typed = re.sub(r"\\(cos|sin){\\left\((\d+) t \\right\)}", r"\1(\2*t)", body)
    typed = re.sub(r"([0-9]) ([cs])", r"\1*\2", typed)
    again = so.certify(MARKUS_YAMABE, L=f"[{typed}]", poles=[-1, -2], rtol=1e-6)
    assert again.verdict == "proved"
    stated = re.search(r"within \$(\S+) \\cdot 10\^{(\S+)}", page)
    assert float(again.error) == pytest.approx(float(f"{stated[1]}e{stated[2]}"), rel=0.1)


def test_a_certificate_with_a_bound_keeps_every_digit(tmp_path):
    design = so.lqr(so.System("cos(t)", "1"), 1, 1)
    shown = section(page_of(design, tmp_path, certificate=design.certify(bound=True)), "Gain")
    assert all(number in shown for number in re.findall(r"\d\.\d+", str(design.formula)))
    assert longest_number(shown) > 11


def test_a_numerical_gain_shows_many_digits_only_if_asked():
    design = so.observer(MARKUS_YAMABE, [-1, -2], method="tame")
    assert longest_number(str(design.formula)) <= 16 and design.certify().error < 1e-25
    assert so.certify(MARKUS_YAMABE, L=str(design.formula), poles=[-1, -2]).verdict == "proved"
    assert longest_number(str(so.observer(MARKUS_YAMABE, [-1, -2], method="tame", digits=30).formula)) > 30


def test_no_name_on_the_page_is_the_users(tmp_path):
    design = so.observer(so.System("[0 1; -x, -d(t)]", C="[C(t) 0]"), ["s", "L"])
    page = page_of(design, tmp_path)
    assert r"\hat{d}(t) &=" in page and r"\hat{C}(t) = " in page and r"\dot{\xi} &= A \xi" in page
    assert not re.search(r"(?m)(^|qquad )[CdL](\(t\))? &?=", page)
    assert r"\hat{d}(t) " in design.latex("d")
    assert r"C \ne 0$ for every $t$" in page


@pytest.mark.parametrize(
    "make",
    [
        lambda: so.observer(GENERAL, ["p", "q"]),
        lambda: so.state_feedback(so.System("[a(t) 1; c(t) 0]", "[f(t); g(t)]"), ["p", "q"]),
        lambda: so.observer(so.System("[l1 0; 0 l2]", C="[1, cos(w*t)]"), ["g1", "g2"]),
        lambda: so.state_feedback(so.System("[l1 0; 0 l2]", "[1; cos(w*t)]"), ["g1", "g2"]),
    ],
)
def test_a_line_with_the_name_of_a_step_is_that_step(make):
    design = make()
    text = str(design.formula).splitlines()
    for number, line in enumerate(design.formula):
        if line.name in design.steps:
            step = design.steps[line.name]
            assert getattr(line.value, "shape", (1, 1)) == step.shape, text[number]
            if isinstance(line.value, sp.ImmutableMatrix) and line.value.free_symbols <= step.free_symbols:
                point = {x: sp.Rational(j + 2, 7) for j, x in enumerate(sorted(step.free_symbols, key=str))}
                assert abs((line.value - step).subs(point).norm().evalf()) < 1e-12
    assert len(text) > 1


@needs_tex
@pytest.mark.slow_except("general")
@pytest.mark.parametrize("name", ["general", "modulated", "six states", "series", "long period"])
def test_h_fits_on_a_page(name, tmp_path):
    design = {
        "general": lambda: so.observer(GENERAL, ["p", "q"]),
        "modulated": lambda: so.observer(so.System("[0 1; -w^2 0]", C="[cos(t) 0]"), ["p", "q"]),
        "six states": lambda: so.observer(general(6), [-1, -2, -3, -4, -5, -6]),
        "series": lambda: so.observer(NO_CLOSED_FORM, [-1, -2], method="shift"),
        "long period": lambda: so.kalman(
            so.DiscreteSystem("[1, 0.1; 0, 0.5 + mod(k, 600)/1000]", C="[1 0]"), 1, 1
        ),
    }[name]()
    latex = design.latex("H")
    assert re.search(r"(?m)^H(_k|\(t\))? &", latex) and not re.search(r"\bL\b", latex)
    if name == "modulated":
        assert typeset(on_a4(design.latex()), tmp_path) == (1, False)
    assert typeset(on_a4(latex), tmp_path) == (1, False)


@needs_tex
def test_a_certificate_stands_in_text_or_in_math(tmp_path):
    latex = so.certify(so.System("[0 1; -2 - r(t), -1]"), over={"r(t)": (0, 1)}).latex()
    assert "Lyapunov function" in latex and "P &=" in latex
    both = on_a4(latex).replace(
        r"\end{document}", f"\n\n{so.certify(so.System('cos(t) - 1')).latex()}\\end{{document}}"
    )
    assert typeset(both, tmp_path) == (1, False)


@needs_tex
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symobs.ModelWarning")
@pytest.mark.parametrize("name", example_names())
def test_the_page_of_each_example(name, tmp_path):
    design = so.load(example=name).design()
    page = page_of(getattr(design, "feedback", design), tmp_path)
    assert not typeset(page, tmp_path)[1]
    assert not re.search(
        r"design\.|rtol|method|Chose|Estimated|\w=[^&]|\d{20}", page.partition("{document}")[2]
    )


@pytest.mark.parametrize(
    ("text", "marked"),
    [
        (
            "It is within 1.5e-07 (rtol = 1.00e-9).",
            r"It is within $1.5 \cdot 10^{-7}$ (the tolerance is $10^{-9})$.",
        ),
        ("A gain for A - L C is a gain; give over= to prove it.", "A gain for $A - L C$ is a gain."),
        ("They bound nothing, for which there is bound=True, and decay.", "They bound nothing, and decay."),
        ("for diff(psi(t), 2) below 1", r"for $\ddot{\psi}(t)$ below $1$"),
        ("diff(w(t)) >= 0 for all a from 1", r"$\dot{w}(t) \ge  0$ for all $a$ from $1$"),
    ],
)
def test_sentences_get_their_formulas_typeset(text, marked):
    assert in_words(text).replace(MATH_MARK, "$") == marked


def test_an_optimal_gain_states_its_weights(tmp_path):
    aim = section(page_of(so.lqr(so.System("cos(t)", "1"), 3, 7), tmp_path), "Aim")
    assert r"x^\top Q x + u^\top R u" in aim
    assert r"Q &= \begin{bmatrix} 3 \end{bmatrix}, \qquad R = \begin{bmatrix} 7 \end{bmatrix}" in aim
    given = so.Design.from_gain(so.System("1", C="1"), L=2)
    assert "The loop is to be stable." in page_of(given, tmp_path)
