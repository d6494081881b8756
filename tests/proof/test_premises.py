"""The prover establishes its own premises: a true period, real and finite matrices, listed assumptions."""

import mpmath
import pytest
import sympy as sp

import symobs as so
from symobs.algebra.zeros import FUTURE
from symobs.proof.kernel.premises import PremiseError, Premises, real_and_finite, true_period

a, b, t, w = sp.symbols("a b t w")


def test_a_negative_modulus_has_a_positive_period():
    plant = so.System("3 + mod(t, -2)")
    certificate = so.certify(plant)
    assert (plant.period, certificate.verdict, certificate.stable) == (2, "refuted", False)
    assert abs(certificate.multipliers[0].center - mpmath.exp(4)) < 1e-12


@pytest.mark.parametrize("period", [-2 * sp.pi, sp.S.Zero, sp.pi])
def test_a_false_period_is_doubted(period):
    assert true_period(sp.ImmutableMatrix([sp.cos(t)]), period).doubts


@pytest.mark.parametrize(("entry", "period"), [("(-1)^floor(t)", 2), ("cos(2pi*floor(2t)/3)", sp.S(3) / 2)])
def test_stairs_inside_a_wave_have_a_period(entry, period):
    assert so.System(entry).period == period


@pytest.mark.parametrize(
    ("A", "conditions"),
    [
        ("[-1 + 2cos(w*t), exp(-t); 0, -2]", {sp.Ne(w, 0)}),
        ("[-1 + 2cos(sqrt(a)*t), 0; 0, -2]", {sp.Ne(a, 0), a >= 0}),
        ("[-1, log(a)*asin(b); 0, -2]", {a > 0, 1 - b**2 >= 0}),
        ("[-1, sqrt(a^2 + 1); 0, -2]", set()),
    ],
)
def test_every_assumption_on_a_parameter_is_listed(A, conditions):
    certificate = so.certify(so.System(A), poles=[-1, -2])
    assert (certificate.verdict, set(certificate.conditions)) == ("proved", conditions)


def test_the_certificate_of_a_design_keeps_the_conditions_of_its_gain():
    assert so.state_feedback(so.System("1", "b"), [-1]).certify().conditions == (sp.Ne(b, 0),)


@pytest.mark.parametrize(
    ("A", "B", "options"),
    [
        ("[log(t - 5), 1; 0 0]", "[0; 1]", {"interval": (0, 2)}),
        ("[0 1; exp(1/(t - 1)), 0]", "[0; 1]", {}),
        ("[0 1; sqrt(1 - t), 0]", "[0; 1]", {}),
        ("[0 1; abs(1/(t - 1)), 0]", "[0; 1]", {}),
        ("0", "1 - atan(t/10^305)", {}),
    ],
)
def test_a_fault_that_cancels_in_the_loop_is_not_proved(A, B, options):
    plant = so.System(A, B)
    try:
        certificate = so.state_feedback(plant, [-1, -2][: plant.states], **options).certify()
    except so.SymobsError:
        return
    assert (certificate.verdict, certificate.stable) == ("undecided", None)


@pytest.mark.parametrize(
    "entry",
    [
        sp.cos(t) * sp.tan(t),
        sp.sqrt(t),
        sp.sqrt(1 + sp.cos(t)),
        sp.log(2 + sp.sin(t**2)),
        (-1) ** sp.floor(t),
        sp.Piecewise((1 / sp.cos(t), sp.cos(t) > sp.S.Half), (0, True)),
        1 / (2 + sp.sign(sp.sin(t))),
    ],
)
def test_what_only_looks_singular_is_accepted(entry):
    premises = real_and_finite("A", [entry], FUTURE)
    assert not premises.doubts and not premises.conditions


@pytest.mark.parametrize(
    "entry", [sp.exp(sp.tan(t)), sp.asin(t / 9), sp.log(1 + sp.cos(t)), 1 / sp.Mod(t, 1), sp.cos(t) ** t]
)
def test_what_is_singular_is_refused_with_its_time(entry):
    with pytest.raises(PremiseError, match="t = "):
        real_and_finite("A", [entry], FUTURE)


def test_coordinates_that_jump_prove_nothing():
    h, slope = "(-30*atan(tan(t)) + atan(t))", "(-30 + 1/(1 + t^2))"
    unstable = so.System(f"[{h}, 1; -2 - 3*{h} - {h}^2 - {slope}, -3 - {h}]", C="[1 0]")
    certificate = so.certify(unstable, poles=[-1, -2])
    assert (certificate.verdict, certificate.stable) == ("undecided", None)


def test_on_a_finite_span_one_change_of_coordinates_refutes_nothing():
    plant = so.System("-1 + 2t", B="exp(t^2)", C="exp(t - t^2)")
    assert so.certify(plant, poles=[0], interval=(0, 1)).verdict == "proved"
    assert so.certify(plant, poles=[5], interval=(0, 1)).verdict == "undecided"
    with pytest.raises(so.ModelError, match="bound=True"):
        so.certify(plant, interval=(0, 5), rate=0.5)


def test_a_pole_is_found_at_a_time_that_doubles_cannot_resolve():
    with pytest.raises(PremiseError, match="infinite"):
        real_and_finite("K", [1 / sp.cos(t)], (sp.Integer(10**25), sp.Integer(10**25 + 4)))


def test_a_jump_inside_atan_is_a_fault_only_where_it_is_differentiated():
    entry = a * sp.atan(sp.tan(t))
    assert real_and_finite("A", [entry], FUTURE, may_jump=True) == Premises()
    with pytest.raises(PremiseError, match="pi/2"):
        real_and_finite("A", [entry], FUTURE)
