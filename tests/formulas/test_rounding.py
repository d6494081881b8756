import json
import re

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner
from scipy.integrate import solve_ivp

import symobs as so
from symobs.cli.commands import symobs
from tests.engineering import PLANTS, design
from tests.plants import DISCRETE, DISCRETE_POLES, NO_CLOSED_FORM, SHIFT, TIED_MASSES, general
from tests.typesetting import HAS_TEX, on_a4, typeset


@pytest.fixture(scope="module")
def series():
    return so.observer(NO_CLOSED_FORM, [-1, -2], method="shift", digits=20)


def longest_number(text):
    return max(len(digits.replace(".", "").strip("0")) for digits in re.findall(r"[\d.]+", text))


def error_by_scipy(found):
    gain, A, C = (found.to_numpy(name) for name in "LAC")

    def rate(time, x):
        return ((A(time) - gain(time) @ C(time)) @ x.reshape(2, 2)).ravel()

    end = solve_ivp(rate, (0, 2 * np.pi), np.eye(2).ravel(), "DOP853", rtol=1e-13, atol=1e-16).y[:, -1]
    multipliers = np.sort(np.linalg.eigvals(end.reshape(2, 2)))
    return np.abs(multipliers / np.exp([-4 * np.pi, -2 * np.pi]) - 1).max()


def test_digits_are_kept_and_the_damage_is_proved(series):
    short = series.rounded(6)
    certificate = short.certify(10)
    assert (longest_number(str(short.formula)), short.exact, short.poles) == (6, False, series.poles)
    assert certificate.verdict == "refuted"
    assert float(certificate.error) == pytest.approx(error_by_scipy(short), rel=1e-2)


@pytest.mark.slow
def test_a_looser_tolerance_gives_a_shorter_gain(series):
    loose, tight, finest = (series.rounded(tol=tol) for tol in (1e-3, 1e-7, 1e-14))
    assert (
        len(str(loose.formula))
        < len(str(tight.formula))
        < len(str(finest.formula))
        < len(str(series.formula))
    )
    assert error_by_scipy(loose) < 1e-3
    assert (loose.certify().verdict, loose.certify(rtol=1e-9).verdict) == ("proved", "refuted")
    assert finest.certify().error < 1e-14
    again = so.certify(NO_CLOSED_FORM, L=str(loose.formula), poles=[-1, -2], rtol=1e-3)
    assert again.error == loose.certify().error
    times = np.linspace(0, 7, 200)
    assert np.linalg.norm(loose.to_numpy()(times) - series.to_numpy()(times)) < 0.1 * np.linalg.norm(
        series.to_numpy()(times)
    )


CASES = {
    "discrete": lambda: so.state_feedback(DISCRETE, DISCRETE_POLES),
    "feedback": lambda: design(PLANTS["flap"], method="ackermann"),
    "kalman": lambda: so.kalman(SHIFT, np.eye(2), 1),
    "interval": lambda: so.kalman(SHIFT, np.eye(2), 1, interval=(0, 2)),
    "constant": lambda: so.observer(so.System("[1/7, pi; -1/3, sqrt(2)]", C="[1 0]"), "-1±2i"),
    "fixed mode": lambda: so.observer(so.System("[-1/3, 1/7; 0, cos(t)/3]", C="[0, 3 + sin(t)]"), [-2]),
    "reduced": lambda: so.observer(so.System("[0, 1; -1/7, cos(t)/3]", C="[1 0]"), [-1 / 3], reduced=True),
    "descriptor": lambda: so.observer(TIED_MASSES, [-1 / 3, -2]),
    "no period": lambda: design(PLANTS["rocket"]),
}


@pytest.mark.slow_except("constant", "reduced", "discrete")
@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_design_keeps_its_poles(name):
    found = CASES[name]()
    short = found.rounded(tol=1e-3)
    certificate = short.certify(8)
    assert (certificate.verdict, certificate.error <= 1e-3, short.poles) == ("proved", True, found.poles)
    assert len(str(short.formula)) <= len(str(found.formula))
    assert longest_number(str(short.formula)) <= 9


def test_frequencies_and_parameters_stay():
    found = so.observer(so.System("[0 1; -a/3 + cos(1.23456t)/7, 0]", C="[1 0]"), [-1, -2]).rounded(2)
    assert str(found.formula) == "L = [3; 2 - 0.33*a + 0.14*cos(1.23456*t)]"
    assert found.subs(a=3).gain[1].subs(sp.Symbol("t"), 0) == pytest.approx(1.15)
    with pytest.raises(so.ModelError, match="a has no value"):
        found.rounded(tol=1e-3)


@pytest.mark.slow
def test_harm_and_bad_arguments_are_named(series):
    with pytest.warns(so.PoorGainWarning, match="Rounding has changed"):
        so.observer(so.System("[14.4 + cos(t)]", C="1"), [-0.1]).rounded(1)
    with pytest.raises(so.DesignError, match="more digits"):
        series.rounded(tol=1e-40)
    for arguments in ({}, {"digits": 3, "tol": 0.1}, {"digits": 0}, {"digits": 2.5}, {"tol": 0}, {"tol": 2}):
        with pytest.raises(so.ModelError):
            series.rounded(**arguments)


@pytest.mark.parametrize(("amount", "status"), [("1e-3", 0), ("3", 1), ("2.5", 2)])
def test_the_command_line(amount, status):
    run = CliRunner().invoke(
        symobs, ["design", "--example", "discrete-periodic", "--round", amount, "--json"]
    )
    assert run.exit_code == status
    if status < 2:
        assert longest_number(json.loads(run.stdout)["formula"]) <= 8


PAGES = {
    "general": lambda series: so.observer(general(6), [f"p{j}" for j in range(6)]),
    "series": lambda series: series.rounded(12),
    "rocket": lambda series: design(PLANTS["rocket"]),
    "steps": lambda series: so.observer(
        so.DiscreteSystem("[1, 0.1; 0, 0.9 + mod(k, 40)/1000]", C="[1 0]"), [0.1, 0.2]
    ),
}


@pytest.mark.slow_except("steps")
@pytest.mark.skipif(not HAS_TEX, reason="needs TeX")
@pytest.mark.parametrize("name", PAGES)
def test_a_formula_fits_on_a_page(name, series, tmp_path):
    latex = PAGES[name](series).formula.latex()
    assert typeset(on_a4(latex), tmp_path) == (1, False)
    assert not re.search(r"\d{12}|\d\.0 |[-+=] 1 \\[sc]", latex)
