"""Chains against their own definitions worked by sympy, and against the prover."""

import pickle

import numpy as np
import pytest
import sympy as sp

import symobs as so
from symobs.design.design import solution_of
from symobs.formulas.typed_gains import read_gain
from symobs.numerics.doubles import sample
from symobs.output import code
from symobs.systems.law import feedback_law
from symobs.systems.time import ContinuousTime
from symobs.systems.varying import Varying
from tests.engineering import PLANTS, build, design
from tests.judges import t
from tests.output.test_compiler import exported
from tests.plants import BLINKING, DISCRETE, DISCRETE_POLES, NO_CLOSED_FORM, SHIFT, chain, general

GENERAL = so.System("[a(t) b(t); c(t) d(t)]", C="[f(t) g(t)]")
VALUES = {"a": "sin(t)", "b": "3 + cos(t)", "c": "-1", "d": "cos(2t)/5", "f": "2", "g": "sin(t)/4"}
SYMBOLIC_SHIFT = so.System("[l1 0; 0 l2]", C="[1, cos(w*t)]")
TWO_OUTPUTS = so.System(
    "[0, 2 + sin(t), 1; cos(t), 0, 3 + cos(t); 1, sin(2t), 2]", C="[0 0 0; 1, 0, 0; 0, 0, 2 + cos(t)]"
)


def by_hand(found):
    """The gain from the definitions alone, by sympy's own substitution and differentiation."""
    known = {name: getattr(found.system, name) for name in "ABC"}

    def value(part):
        if getattr(part, "name", None) in known and part.name not in found.system.parameters:
            return known[part.name]
        if isinstance(part, sp.BlockMatrix):
            return sp.Matrix.vstack(*(sp.Matrix.hstack(*map(value, row)) for row in part.blocks.tolist()))
        if isinstance(part, sp.MatrixBase):
            return sp.Matrix(part).applyfunc(value)
        if type(part).__name__ in ("Rate", "Derivative"):
            return value(part.args[0]).diff(t, getattr(part, "derivative_count", 1))
        if isinstance(part, sp.Inverse):
            matrix = value(part.arg)
            return matrix.adjugate("berkowitz") / matrix.det("berkowitz")
        if isinstance(part, sp.MatAdd | sp.MatMul):
            first, *others = map(value, part.args)
            return sum(others, first) if isinstance(part, sp.MatAdd) else sp.prod(others, first)
        return part.func(*map(value, part.args)) if part.args else part

    for line in found.formula:
        known[line.name] = value(line.value)
    return known[found.formula[-1].name]


def proves_its_text(found, **options):
    gain = {"L" if found.goal == "observer" else "K": str(found.formula)}
    return so.certify(found.system, **gain, poles=found.poles, digits=12, **options).verdict == "proved"


NUMERIC = {
    "ackermann": lambda: so.state_feedback(chain(3), [-1, -2, -3], method="ackermann"),
    "flap": lambda: design(PLANTS["flap"], method="ackermann"),
    "two outputs": lambda: so.observer(TWO_OUTPUTS, [-1, -2, -3], method="ackermann"),
    "weighted": lambda: so.observer(NO_CLOSED_FORM, [-1.5, -2.25], method="weighted"),
    "dual": lambda: so.state_feedback(
        so.System("[1 0; 0 2]", "[cos(t); sin(t)]"), [-1.5, -3], method="weighted"
    ),
    "sylvester": lambda: so.observer(
        so.System("[0 1; -2 0]", C="[cos(pi*t) 0]"), [-1, -2], method="sylvester"
    ),
    "modulated": lambda: design(PLANTS["pfc"], method="modulated"),
    "series": lambda: so.observer(NO_CLOSED_FORM, [-1, -2], method="shift", digits=12),
    "switched": lambda: so.observer(
        so.System("[0 1; -piecewise(1, 0.5 < t < 1, 2), 0]", C="[1 0]", period=2), [-1, -2]
    ),
    "bessel": lambda: so.observer(so.System("sin(t)", C="cos(t)"), [-1], method="shift"),
}


@pytest.mark.parametrize("name", NUMERIC)
def test_the_chain_is_the_gain_and_its_text_is_proved(name):
    found = NUMERIC[name]()
    expected = np.array(by_hand(found).subs(t, sp.Rational(7, 10)).evalf(30), dtype=float)
    np.testing.assert_allclose(found.to_numpy()(0.7), expected, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(np.array(found.gain.subs(t, sp.Rational(7, 10)).evalf(30), float), expected)
    assert proves_its_text(found)


def test_a_short_gain_is_its_own_chain():
    found = so.observer(SHIFT, [-1, -2], method="shift")
    assert [(line.name, line.value) for line in found.formula] == [("L", found.gain)]
    assert str(found.formula) == "L = [-2 - 28*cos(2*t)/5 + 4*sin(2*t)/5; 16*cos(t) - 8*sin(t)]"


def test_the_general_plant_reads_like_a_paper():
    assert str(so.observer(GENERAL, ["p", "q"]).formula).splitlines() == [
        "n_11 = a(t)*f(t) + c(t)*g(t) + diff(f(t))",
        "n_12 = b(t)*f(t) + d(t)*g(t) + diff(g(t))",
        "Delta = f(t)*n_12 - g(t)*n_11",
        "v_0 = [-g(t); f(t)]/Delta",
        "v_1 = A*v_0 - diff(v_0)",
        "v_2 = A*v_1 - diff(v_1)",
        "L = p*q*v_0 - (p + q)*v_1 + v_2",
    ]


def test_a_problem_file_reads_the_chain_with_values(tmp_path):
    formula = so.observer(GENERAL, ["p", "q"]).formula
    values = "\n".join(f'{name} = "{value}"' for name, value in (VALUES | {"p": -1, "q": -2}).items())
    (path := tmp_path / "problem.toml").write_text(
        '[system]\nA = "[a(t) b(t); c(t) d(t)]"\nC = "[f(t) g(t)]"\n'
        f'[parameters]\n{values}\n[gain]\npoles = [-1, -2]\nL = """\n{formula}\n"""\n'
    )
    assert so.load(path).certify(12).verdict == "proved"


def test_six_general_states_are_never_expanded():
    found = so.observer(general(6), [-1, -2, -3, -4, -5, -6], interval=(0, 1))
    assert len(str(found.formula)) < 1500
    assert found.certify().verdict == "proved"
    assert "det(U) is not 0" in repr(pickle.loads(pickle.dumps(found)))
    with pytest.raises(so.LimitError, match=r"design\.formula"):
        _ = found.gain
    values = dict.fromkeys(found.system.parameters, 0) | {"h1": 1, "a61": "cos(t)"}
    numeric = found.subs(values | {f"a{j}{j + 1}": 1 for j in range(1, 6)})
    assert numeric.gain == sp.Matrix([21, 175, 735, 1624, 1764, 720 + sp.cos(t)])
    with pytest.raises(so.DesignError, match="values break"):
        found.subs(values | {f"a{j}{j + 1}": "sin(t - 0.5)" for j in range(1, 6)})


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("c_1 = c_0*A + diff(c_0)", "c_1 = c_0*A - diff(c_0)"),
        ("c_3 = c_2*A + diff(c_2)", "c_3 = c_2*A"),
        ("c_2 = c_1*A + diff(c_1)", "c_2 = c_0*A + diff(c_0)"),
        ("/Delta", "/(2*Delta)"),
        (" + c_3", " + 2*c_3"),
        ("6*c_0", "6*cos(t)*c_0"),
        ("6*c_0", "5*c_0"),
    ],
)
def test_a_chain_with_a_slip_is_not_proved(right, wrong):
    plant = so.System("[0 a 0; 0 0 1; b, c*cos(t), d]", "[f; 0; 2 + g*sin(t)]")
    text = str(so.state_feedback(plant, [-1, -2, -3], method="ackermann").formula)
    assert right in text
    assert so.certify(plant, K=text, poles=[-1, -2, -3]).verdict == "proved"
    assert so.certify(plant, K=text.replace(right, wrong), poles=[-1, -2, -3], digits=5).verdict != "proved"


def test_no_name_of_the_user_is_taken():
    plant = so.System("[v0*cos(t), A + sin(t); Δ, n_11(t)]", C="[C, L*cos(t)]", time="t")
    found = so.observer(plant, ["v_1", "Delta"], method="ackermann")
    names = {line.name.replace("_", "") for line in found.formula}
    assert not names & {"v0", "v1", "A", "C", "Delta", "n11", "L"}
    values = {
        "v0": 1,
        "A": 9,
        "Δ": 1,
        "n_11": "sin(t)",
        "C": 2,
        "L": sp.Rational(1, 4),
        "v_1": -1,
        "Delta": -2,
    }
    exact = by_hand(found).subs(sp.Function("n_11")(t), sp.sin(t)).doit()
    expected = exact.subs({sp.Symbol(name): x for name, x in values.items() if name != "n_11"}).subs(t, 1)
    np.testing.assert_allclose(found.subs(values).to_numpy()(1), np.array(expected.evalf(20), dtype=float))


def test_a_line_cannot_change_the_plant():
    plant = so.System("[0 1; -w 0]", C="[1 0]")
    assert so.certify(plant, L="w = sin(t)\nw = 2 - w\nL = [3; w]", poles=[-1, -2]).verdict != "proved"
    assert so.certify(plant, L="x = 3*C'\nL = x + 2*A'*C' + [0; -w]", poles=[-1, -2]).verdict == "proved"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = A*C'\nH = x", "ends in H"),
        ("x = A*C'\nL = x'", "give it 2 rows"),
        ("x = C - C\nL = C'/(x*C')", "divides by 0|infinite"),
        ("x = diff(C, 1, 2)\nL = x'", "diff takes"),
        ("x = sin(C*A*C')\nL = x*C'", "function of a named matrix"),
        ("".join(f"x{j} = t\n" for j in range(200)) + "L = C'", "limit"),
    ],
)
def test_a_bad_chain_is_refused(text, message):
    with pytest.raises(so.ModelError, match=message):
        so.certify(SHIFT, L=text, poles=[-1, -2])


SYMBOLIC = {
    "shift": (
        lambda: so.observer(SYMBOLIC_SHIFT, ["g1", "g2"]),
        {"l1": 1, "l2": 2, "w": 1, "g1": -1, "g2": -2},
    ),
    "blinking": (
        lambda: so.observer(so.System("[0 1; -w^2 0]", C="[cos(t) 0]"), ["p", "q"]),
        {"w": 1, "p": -1, "q": -1.5},
    ),
    "blinking input": (
        lambda: so.state_feedback(so.System("[0 1; -w^2 0]", "[0; cos(t)]"), "-1±i"),
        {"w": 3},
    ),
    "rectifier": (
        lambda: design(PLANTS["pfc"], build(PLANTS["pfc"], keep=PLANTS["pfc"]["parameters"])),
        PLANTS["pfc"]["parameters"],
    ),
    "sylvester": (
        lambda: so.observer(so.System("[0 1; -2 0]", C="[cos(w*t) 0]"), [-1, -2], method="sylvester"),
        {"w": 3},
    ),
}


@pytest.mark.parametrize("name", SYMBOLIC)
def test_symbolic_plants_get_short_symbolic_answers(name):
    make, values = SYMBOLIC[name]
    found = make()
    assert len(str(found.formula)) < (400 if name == "shift" else 700)
    assert found.certify().verdict == "proved"
    assert proves_its_text(found)
    numeric = found.subs(values).certify(12)
    assert (numeric.verdict, len(numeric.multipliers)) == ("proved", found.system.states)


def test_the_modulated_gain_refuses_a_signal_that_only_touches_zero():
    with pytest.raises(so.DesignError, match="modulated"):
        so.observer(so.System("[-1 + sin(t), 0; 1 - cos(t), -3]", C="[0 1]"), [-1, -2], method="modulated")
    assert so.observer(BLINKING, [-1, -1], method="modulated").certify(12).verdict == "proved"


@pytest.mark.parametrize("goal", [so.observer, so.state_feedback])
def test_discrete_chains_list_their_steps(goal):
    found = goal(DISCRETE, DISCRETE_POLES)
    letter = found.formula[-1].name
    assert [(line.name, line.value) for line in found.formula[:-1]] == [
        (f"{letter}_{k}", step) for k, step in enumerate(found.gain)
    ]
    assert proves_its_text(found)


def test_fixed_modes_keep_the_chain_of_the_part_that_moves():
    plant = so.System("[a(t) b(t) 0; c(t) d(t) 0; 1 0 -5]", C="[f(t) g(t) 0]")
    found = so.observer(plant, [-1, -2])
    assert len(str(found.formula)) < 400
    numeric = found.subs(VALUES)
    assert numeric.poles == (-1, -2, -5)
    assert proves_its_text(numeric)
    with pytest.raises(so.DesignError, match="break"):
        found.subs(VALUES | {"b": "cos(t)"})


def test_a_discrete_gain_with_symbols_is_factored():
    plant = so.DiscreteSystem("[1 h; 0 a]", C=["[1 b]", "[c 1]", "[0 d]"])
    found = so.observer(plant, ["p", "q"], method="sylvester")
    assert "L_0 = inv(X_1)*G_0" in str(found.formula)
    assert len(str(found.formula)) < len(str(found.gain)) / 3
    assert proves_its_text(found)


def test_steps_of_several_widths_and_columns_by_name():
    assert proves_its_text(
        so.observer(so.DiscreteSystem("[1 1; 0 1]", C=["[1 0]", "eye(2)", None]), [0.1, 0.2])
    )
    plant = so.DiscreteSystem("[1 1; 0 1]", C="eye(2)")
    assert so.certify(plant, L="a = A*[1; 0]\nb = [1; 1]\nL = [a, b]", poles=[0, 0]).verdict == "proved"


def test_a_long_period_is_a_table_and_reads_back():
    plant = so.DiscreteSystem("[1, 0.1; 0, 0.9 + mod(k, 100)/1000]", C="[1 0]")
    found = so.observer(plant, [0.1, 0.2], digits=12)
    assert r"\begin{array}" in found.formula.latex()
    assert len(repr(found).splitlines()) < 60
    assert proves_its_text(found)


def test_another_time_reads_back():
    plant = so.System("[0, 2 + cos(psi); -a(psi), b*sin(psi)]", C="[3 + sin(psi), c]", time="psi")
    found = so.observer(plant, [-1, -2]).subs(a="cos(psi)", b=1, c=0.1)
    assert "psi" in str(found.formula)
    assert proves_its_text(found)


@pytest.mark.parametrize("suffix", [".py", ".c", ".m"])
def test_exported_code_picks_its_pivots(suffix, tmp_path):
    """Each entry of the first column of U passes through 0, and so does each pivot of a fixed order."""
    rotation = "[cos(t), sin(t), 0; -sin(t), cos(t), 0; 0 0 1]"
    plant = so.System("[0 1 0.1; -1 0 0.2; 0.3 0 -1]", C=f"[1 0 0]*{rotation}")
    text = "N_1 = C*A + diff(C)\nU = [C; [-sin(t), cos(t), 0]; N_1 + [0 0 5]]\nL = diff(inv(U)*[1; 2; 3])"
    gain, times = read_gain(plant, "observer", text, "L").formula, np.array([0, np.pi / 2, 1, np.pi])
    (path := tmp_path / f"law{suffix}").write_text(
        code.SOURCES[suffix](feedback_law(ContinuousTime(), Varying.of(gain)), "law")
    )
    U = sp.Matrix(
        [plant.C, [-sp.sin(t), sp.cos(t), 0], plant.C * plant.A + plant.C.diff(t) + sp.Matrix([[0, 0, 5]])]
    )
    exact = (U.adjugate() / U.det("berkowitz") * sp.Matrix([1, 2, 3])).diff(t)
    expected = [np.array(exact.subs(t, x), dtype=float).ravel() for x in times]
    np.testing.assert_allclose(exported(path, times, 3), expected, rtol=1e-10, atol=1e-12)


def test_roots_and_exponentials_are_differentiated_in_taylor_arithmetic():
    plant = so.System(
        "[atan(t), sqrt(2 + sin(t)), 0; log(2 + t^2), 0, 1 + 1/(1 + exp(t)); tanh(t), 2^cos(t), 0]",
        C="[1 0 0]",
    )
    found = so.observer(plant, [-1, -2, -3], interval=(0, 3))
    assert len(found.formula) > 1
    expected = np.array(by_hand(found).subs(t, sp.Rational(3, 2)).evalf(20), dtype=float)
    np.testing.assert_allclose(found.to_numpy()(1.5), expected, rtol=1e-11)


def test_a_large_chain_is_sampled_like_its_expansion():
    found, times = (
        so.state_feedback(chain(5), [-1, -2, -3, -4, -5], method="ackermann"),
        np.array([0.3, 2, 5]),
    )
    expected = [np.array(found.gain.subs(t, x).evalf(30), dtype=float) for x in map(sp.Rational, times)]
    np.testing.assert_allclose(sample(solution_of(found).result.gain, times), expected, rtol=1e-11)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found)).to_numpy()(times), expected, rtol=1e-11)


def test_a_chain_stays_accurate_and_in_range():
    found = design(PLANTS["rocket"])
    expected = np.array(found.gain.subs(t, 139).evalf(40), dtype=float)
    np.testing.assert_allclose(found.to_numpy()(139), expected, rtol=1e-11)
    plant = so.System("[0, 2 + 1/cosh(t), 0; 0, 0, 3 - 1/(1 + exp(t)); -1, 0, tanh(t)]", C="[1 0 0]")
    values = so.observer(plant, [-1, -2, -3]).to_numpy()([-1000, -40, 40, 1000])
    np.testing.assert_allclose(values[[0, 3]], values[[1, 2]])
