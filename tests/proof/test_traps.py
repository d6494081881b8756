"""Loops that invite a false certificate."""

import pytest
import sympy as sp

import symobs as so


@pytest.mark.parametrize(
    "entry",
    ["tan(t)", "1/cos(t)^2", "sqrt(cos(t))", "exp(1/cos(t))", "sqrt(cos(t) - 2)", "piecewise(1, cos(t) > 0)"],
)
def test_a_pole_between_the_diagonal_blocks_is_refused(entry):
    with pytest.raises(so.ModelError, match="t = "):
        so.certify(so.System(f"[-1, {entry}; 0, -2]"), poles=[-1, -2])


def test_a_pole_of_the_gain_is_refused_though_the_loop_hides_it():
    with pytest.raises(so.ModelError, match="K is infinite at t = pi/2"):
        so.certify(so.System("1", "cos(t)"), K="2/cos(t)", poles=[-1])


def test_a_jump_without_a_change_of_slope_is_not_overlooked():
    with pytest.raises(so.LimitError, match="switches"):
        so.certify(so.System("sign(atan(tan(t + 1))) + 1/4"))


@pytest.mark.parametrize(
    ("entry", "verdict"),
    [
        ("a*exp(1/cos(t))", "undecided"),
        ("a*abs(tan(t))", "undecided"),
        ("exp(1/(a + cos(t)))", "undecided"),
        ("a*piecewise(1/sin(t)^2, cos(t) > 0, 0)", "undecided"),
        ("1/(a - mod(t, 1))", "undecided"),
        ("exp(a*cos(t))*abs(sin(t))", "proved"),
        ("a*sqrt(2 + cos(t))", "proved"),
    ],
)
def test_periodic_does_not_mean_bounded(entry, verdict):
    assert so.certify(so.System(f"[-1, {entry}; 0, -2]"), poles=[-1, -2]).verdict == verdict


def test_an_imaginary_part_that_may_be_real_leaves_stability_open():
    assert so.certify(so.System("[0 1; -k, -2]"), poles="-1±i*sqrt(k - 1)").stable is None
    assert so.certify(so.System("[-1, k; -k, -1]"), poles="-1±i*k").stable is True


def test_a_sample_keeps_the_period_of_the_loop():
    system = so.System("[-a, 1/4; -1/4, -a]", period="2pi")
    assert so.certify(system, poles="-a±5i/4").verdict != "refuted"
    assert so.certify(system, poles="-a±i/3").verdict == "refuted"


def test_without_a_period_only_rates_refute():
    system = so.System("[-1, 2t; -2t, -1]", "[cos(t^2 + 2t); -sin(t^2 + 2t)]")
    assert so.certify(system, poles="-1±i").verdict == "undecided"
    assert so.certify(system, poles="-1.001±2i").verdict == "refuted"


@pytest.mark.parametrize("entry", ["acos(2)", "t*asin(2)", sp.acos(2), sp.S(-8) ** sp.Rational(1, 3)])
def test_a_constant_that_is_not_real_is_refused(entry):
    with pytest.raises(so.ModelError, match="real"):
        so.System(entry)


@pytest.mark.slow
def test_a_bound_with_an_enormous_exponent_prints():
    assert "Stable: yes" in str(so.certify(so.System("-1", period="1e400"), poles=[-1]))


def test_conditions_cover_frequencies_and_the_gain():
    w, b = sp.symbols("w b")
    assert so.certify(so.System("-1 + 2cos(w*t)"), poles=[-1]).conditions == (sp.Ne(w, 0),)
    assert so.certify(so.System("1", "b"), K="2/b", poles=[-1]).conditions == (sp.Ne(b, 0),)
