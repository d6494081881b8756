import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symobs as so
from symobs.design.design import solution_of
from symobs.proof.certify import certify_claim
from symobs.proof.verification import verify
from symobs.systems.varying import Varying
from tests.judges import assert_same, t

e = sp.Symbol("e")
A = "[0 1 0; -1 - e*cos(t), 0, 1; e*sin(t), 0, -1/2]"
PLANT = so.System(A, "[0; e*sin(t); 1]", "[1, e*cos(t), 0]")


def miss(design, **values):
    """How far the real parts of the loop's exponents lie from those of the poles, by scipy."""
    values = {sp.Symbol(name): value for name, value in values.items()}
    loop, n = sp.lambdify(t, design.closed_loop.A.subs(values)), design.system.states
    period = float(design.system.period.subs(values))

    def slope(time, x):
        return (loop(time) @ x.reshape(n, n)).ravel()

    run = solve_ivp(slope, (0, period), np.eye(n).ravel(), method="DOP853", rtol=1e-13, atol=1e-18)
    exponents = np.log(np.abs(np.linalg.eigvals(run.y[:, -1].reshape(n, n)))) / period
    wanted = [complex(pole.subs(values)).real for pole in design.poles]
    return np.abs(np.sort(exponents) - np.sort(wanted)).max()


def test_the_listed_series():
    design = so.observer(PLANT, [-1, -2, -3], series=("e", 2))
    assert (design.method, design.exact) == ("series", False)
    assert design.gain.subs(e, 0) == design.steps["L_0"] == sp.Matrix([44, 58, 15]) / 8
    assert max(sp.degree(entry, e) for entry in design.gain) == 2
    assert miss(design, e=0.3) < 0.007
    assert pickle.loads(pickle.dumps(design)).steps["P_2"] == design.steps["P_2"]


@pytest.mark.parametrize("order", [0, 1, 2, 3])
@pytest.mark.parametrize("goal", [so.observer, so.state_feedback])
def test_the_poles_are_missed_by_the_next_order(goal, order):
    plant = so.System("[0 1; -1/(1 + e*cos(t)), e - e*sin(t)]", "[e*cos(t); 1]", "[1 + e*sin(t), e*cos(t)]")
    design = goal(plant, [-0.5, -1], series=("e", order))
    assert miss(design, e=0.02) < miss(design, e=0.04) / 2 ** (order + 0.7)
    assert design.certify().verdict == "proved"


@pytest.mark.parametrize(
    ("plant", "poles", "values"),
    [
        (PLANT, ["-1±i/2", -1], {}),
        (
            so.System("[0 1; -a - e*b*cos(t), -c]", C="[1, e*sin(t)]"),
            [-1, "p"],
            {"a": 2, "b": -1, "c": 0.1, "p": -1.5},
        ),
        (so.System("[0 1; -1, e*cos(w*t)]", C="[1, e*sin(w*t)]"), [-1, -2], {"w": 3}),
        (so.System("[0 1; -1, e*cos(2pi*t)]", C="[1, e*sin(2pi*t)]"), [-1, -2], {}),
        (so.System(A, C="[1, e*cos(t), 0; 0, e, 1]"), [-1, -1.5, -2], {}),
        (so.System(A, C="[1, e*cos(t), 0; 2, 0, e*sin(t)]"), [-1, -1.5, -2], {}),
    ],
    ids=["resonant", "symbols", "frequency", "pi", "two outputs", "redundant output"],
)
def test_other_plants(plant, poles, values):
    design = so.observer(plant, poles, series=("e", 2))
    assert design.certify().verdict == "proved"
    assert miss(design, e=0.01, **values) < max(1e-9, miss(design, e=0.02, **values) / 6)
    assert miss(design, e=0.1, **values) < 0.02


def test_a_term_that_the_output_shows_is_cancelled():
    design = so.observer(so.System("[0 1; -a + 2e*cos(2t), 0]", C="[1 0]"), [-1, -2], series=("e", 3))
    assert_same(design.gain, [3, 2 - sp.Symbol("a") + 2 * e * sp.cos(2 * t)])


def test_the_certificate_says_what_it_proves(tmp_path):
    design = so.observer(PLANT, [-1, -2, -3], series=("e", 2))
    certificate = design.certify()
    assert (certificate.verdict, certificate.stable, certificate.error) == ("proved", None, None)
    assert "up to and with e^2" in certificate.reason
    certificate.save(tmp_path / "proof.json")
    record = json.loads((tmp_path / "proof.json").read_text())
    assert "up to and with e^2" in verify(json.dumps(record))[1].reason
    record["claim"]["series"][1] = 3
    assert verify(json.dumps(record))[1].verdict == "undecided"
    del record["claim"]["series"]
    assert verify(json.dumps(record))[1].verdict == "refuted"


def test_a_wrong_series_is_not_proved():
    claim = solution_of(so.observer(PLANT, [-1, -2, -3], series=("e", 2))).claim
    for term, verdict in ((e**2, "undecided"), (e**3, "proved"), (e**3 * sp.Abs(e - 1), "undecided")):
        changed = replace(claim, gain=Varying.of(claim.gain.matrix + sp.ImmutableMatrix([0, term, 0])))
        assert certify_claim(changed, 10, 1e-9).verdict == verdict
    other = replace(claim, poles=tuple(map(sp.Integer, (-1, -2, -4))))
    assert certify_claim(other, 10, 1e-9).verdict == "undecided"


@pytest.mark.slow
def test_a_range_proves_the_decay():
    assert so.observer(PLANT, [-1, -2, -3], series=("e", 2)).certify(over={"e": (0, 0.3)}, rate=0.5).stable


def test_a_value_gives_the_poles_that_are_reached():
    design = so.observer(PLANT, [-1, -2, -3], series=("e", 2)).subs(e=0.3)
    assert any(note.startswith("Cutting the series moves the poles to -0.99") for note in design.notes)
    assert design.certify().verdict == "refuted"
    assert design.certify(rtol=0.05).verdict == "proved"


def test_a_rate_and_a_problem_file(tmp_path):
    design = so.observer(PLANT, decay=0.5, series=("e", 1))
    assert max(design.poles) + miss(design, e=0.01) < -0.5
    path = tmp_path / "orbit.toml"
    path.write_text(
        f'[system]\nA = "{A}"\nC = "[1 0 0]"\n[design]\npoles = [-1, -2, -3]\nseries = ["e", 2]\n'
    )
    assert so.load(path).certify().verdict == "proved"


@pytest.mark.slow
@pytest.mark.parametrize("outputs", [1, 3])
def test_twelve_states(outputs):
    random = np.random.default_rng(0)
    A_0, A_1, A_2 = (sp.Matrix(random.integers(-9, 10, (12, 12))) / 10 for _ in range(3))
    plant = so.System(A_0 + e * (A_1 * sp.cos(t) + A_2 * sp.sin(t)), C=random.integers(-3, 4, (outputs, 12)))
    design = so.observer(plant, [-0.5 - j / 16 for j in range(12)], series=("e", 2))
    assert design.certify().verdict == "proved"
    assert outputs == 1 or miss(design, e=0.001) < 1e-2


@pytest.mark.parametrize(
    ("plant", "options", "error", "message"),
    [
        (PLANT, {"series": ("q", 2)}, so.ModelError, "no constant parameter"),
        (PLANT, {"series": "e"}, so.ModelError, "a parameter and a whole order"),
        (PLANT, {"series": ("e", 2), "method": "shift"}, so.ModelError, "method='auto'"),
        (so.System("e + cos(t)", C="1"), {"series": ("e", 2)}, so.DesignError, "not constant at e = 0"),
        (so.System("1", C="e*cos(t)"), {"series": ("e", 2)}, so.DesignError, "no gain moves"),
        (so.System("sqrt(e)*cos(t)", C="1"), {"series": ("e", 2)}, so.DesignError, "no power series"),
        (so.System("e*sign(cos(t))", C="1 + e*sin(t)"), {"series": ("e", 2)}, so.DesignError, "smooth"),
        (so.System("cos(e*t)", C="1"), {"series": ("e", 2)}, so.DesignError, "period"),
        (so.DiscreteSystem("e", C="1"), {"series": ("e", 2)}, so.DesignError, "continuous"),
    ],
)
def test_what_has_no_series(plant, options, error, message):
    with pytest.raises(error, match=message):
        so.observer(plant, [-1, -2, -3][: plant.states], **options)
