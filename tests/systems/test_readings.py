"""What reaches the prover is what was typed, or a reading that is announced."""

import math
import warnings

import numpy as np
import pytest
import sympy as sp

import symobs as so
from symobs.proof.verification import verify

S, t = so.System, sp.Symbol("t")


def read_plant():
    with pytest.warns(so.ModelWarning, match="314.159 are read as 1 times 100"):
        return S("0.1", C="cos(314.159t)", period=0.02)


@pytest.mark.parametrize("frequency", ["2*pi*49", "2*pi*49.9", "310", "314", "314.16", "314159/1000"])
def test_a_gain_of_another_frequency_does_not_become_the_plants(frequency):
    assert so.certify(read_plant(), L=f"2cos({frequency}*t)").verdict != "proved"


def test_the_beat_of_plant_and_gain_has_the_exponent_of_the_plant():
    certificate = so.certify(read_plant(), L="2cos(2*pi*49*t)")
    assert certificate.verdict == "refuted"
    assert complex(certificate.multipliers[0].center) == pytest.approx(math.exp(0.1))


@pytest.mark.parametrize("gain", ["2cos(314.159t)", "c = cos(314.159t)\nL = 2c"])
def test_a_gain_is_read_like_its_plant_and_the_certificate_says_so(gain, tmp_path):
    plant = read_plant()
    with pytest.warns(so.ModelWarning, match="In L, the frequencies 314.159 are read as 100"):
        certificate = so.certify(plant, L=gain)
    assert certificate.verdict == "proved"
    assert "In L" in certificate.reason and "1 times 100" in certificate.reason
    certificate.save(tmp_path / "saved.json")
    saved = (tmp_path / "saved.json").read_text()
    assert "In L" in saved and verify(saved)[1].verdict == "proved"


def test_frequencies_on_different_lines_of_a_gain_stay_apart():
    gain = "a = cos(628.319t)\nb = cos(200pi*t)\nL = 2cos(100pi*t)*(1 + a - b)"
    assert so.certify(S("0.1", C="cos(100pi*t)", period=0.02), L=gain).verdict != "proved"


@pytest.mark.parametrize(
    "entry",
    [
        "0.1 - 2cos(2pi*50*t)*cos(2pi*49*t)",
        "cos(2*pi*49.99*t)",
        "cos(314t)",
        "cos(314159t/1000)",
        "cos(314.1590t)",
        "cos(314.157t)",
        "cos(314.159t)*cos(314.16t)",
        "cos(314.159t)*cos(100pi*t)",
        sp.cos(sp.Rational(314159, 1000) * t),
    ],
)
def test_a_period_that_only_fits_other_frequencies_is_refused(entry):
    with pytest.raises(so.ModelError, match="does not have the period"):
        S(entry, period=0.02)


def test_the_refusal_names_the_frequency_that_would_fit():
    with pytest.raises(so.ModelError, match=r"write 120\*pi if the frequency 377 stands"):
        S("cos(377t)", period="1/60")


@pytest.mark.parametrize("near", ["1.0001", "1.000001", "1.0000000000000002"])
def test_near_frequencies_stay_two(near):
    with pytest.warns(so.ModelWarning, match="taken as typed"):
        plant = S(f"0.25 - cos({near}t)*cos(t)")
    assert plant.A[0].has(sp.cos(sp.Rational(near) * t))


def test_a_beat_is_not_proved_stable():
    with pytest.warns(so.ModelWarning, match="taken as typed"):
        plant = S("0.25 - cos(1.0001t)*cos(t)")
    assert so.certify(plant).verdict == "refuted"


@pytest.mark.parametrize(
    "build",
    [
        lambda: S("cos(314.159t) + sin(628.319t)"),
        lambda: S("cos(314.159t) + sin(w*t)").subs(w=628.319),
        lambda: S(sp.cos(314.159 * t), period=0.02),
        lambda: S("cos(2*3.14159*50*t)", period=0.02),
        lambda: S(sp.cos(2 * math.pi * 50 * t), period=0.02),
    ],
)
def test_every_rounding_warns_and_stays_in_the_notes(build):
    with pytest.warns(so.ModelWarning, match="are read as"):
        plant = build()
    assert plant.period == sp.Rational(1, 50)
    assert "are read as" in so.certify(plant).reason


def test_a_period_in_doubles_that_shapes_the_plant_is_announced():
    with pytest.warns(so.ModelWarning, match="6.283185307179586 is read as 2"):
        assert S.from_fourier({"cos1": 1}, period=2 * np.pi).A[0] == sp.cos(t)
    with pytest.warns(so.ModelWarning, match="6.283185307179586 is read as 2"):
        S("cos(t) + heaviside(t - 1)", C="cos(t)", period=2 * np.pi)
    assert S("cos(t)", period=2 * np.pi).notes == ()


def test_discrete_frequencies_follow_the_same_rules():
    with pytest.warns(so.ModelWarning, match=r"read as 2\*pi/5"):
        plant = so.DiscreteSystem("cos(1.2566k)/2", C=1)
    assert plant.period == 5
    with pytest.raises(so.ModelError, match="differ"), warnings.catch_warnings(action="ignore"):
        so.DiscreteSystem("cos(1.2566k)", C="cos(1.25664k)")
    with pytest.raises(so.ModelError, match="differ"):
        so.certify(plant, L="cos(1.25664k)")
    assert so.DiscreteSystem("cos(12566k/10000)").period is None


@pytest.mark.parametrize(
    "switch",
    [
        "heaviside(t-100)",
        "heaviside(t-1) - heaviside(t-100)",
        "piecewise(0, t < 1, 1, t < 1e15, 2)",
        "abs(t - 7)",
        "sign((t-1)*(t-100)*(t-100.001))",
        "heaviside(exp(t) - 1e9)",
        "heaviside(t + sin(t) - 100)",
        "floor(t/100)",
        "max(t, 50)",
        "heaviside(abs(t - 1) - 100)",
        "piecewise(0, t < 1, heaviside(t - 100))",
        "heaviside(t - 1) + heaviside(sin(t/100) - 0.5)",
    ],
)
def test_a_switch_after_the_first_period_is_refused(switch):
    with pytest.raises(so.ModelError, match="after the first period"):
        S(f"-1 + cos(t) + 2*({switch})", period="2pi")


def test_a_late_switch_is_refused_when_its_time_arrives_by_subs():
    plant = S("-1 + a*heaviside(t - d)", period="T")
    assert plant.subs(d=1, T=2).period == 2
    with pytest.raises(so.ModelError, match="after the first period"):
        plant.subs(d=100).subs(T=2)


@pytest.mark.parametrize(
    "entry",
    [
        "abs(t - 1/3)",
        "piecewise(1, t < 1, 2, t < 2, 3)",
        "t - floor(t)",
        "piecewise(exp(t), t < 1, abs(sin(t)))",
        "t - 2(t - 1)*heaviside(t - 1) + sign(cos(pi*t))",
        "cos(pi*t/2)^2*heaviside(t - 1)",
    ],
)
def test_switches_inside_the_period_need_no_warning(entry):
    assert S(entry, period=2).notes == ()


@pytest.mark.parametrize(
    "entry",
    [
        "abs(t)",
        "floor(t)",
        "heaviside(t + 1) + t",
        "heaviside(t - 1) + exp(t - 100)",
        "heaviside(t - 1)*tanh(t - 100)",
        "heaviside(t - 1) + cos(t)",
        "piecewise(heaviside(t - 100), t < 1, 0)",
    ],
)
def test_a_doubtful_repetition_is_announced(entry):
    with pytest.warns(so.ModelWarning, match="from t = 0 to 2, and repeated"):
        S(entry, period=2)


@pytest.mark.parametrize("entry", ["t", "t + sign(sin(pi*t))"])
def test_a_drift_is_refused(entry):
    with pytest.raises(so.ModelError, match="mod" if entry == "t" else "does not have the period"):
        S(entry, period=2)


@pytest.mark.parametrize("text", ["-{}*[-2 1.8]", "g = {}\nK = -g*[-2 1.8]"])
def test_a_gain_takes_the_period_of_its_plant(text):
    plant = S("[0 1; -1 1.8]", "[0; 1]", period=2)
    with pytest.warns(so.ModelWarning, match="repeated with the period of the plant"):
        certificate = so.certify(plant, K=text.format("piecewise(-4.22, t < 1, 2.12)"))
    assert certificate.verdict == "proved"
    assert [abs(complex(x.center)) for x in certificate.multipliers] == pytest.approx([0.91393119] * 2)


def test_a_gain_that_switches_later_is_taken_as_typed():
    assert so.certify(S("1", "1", period=2), K="piecewise(3, t < 1, 2, t < 50, 0)").verdict != "proved"
