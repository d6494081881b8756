"""A design reports what it reached, and warns only where its user could do much better."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.signal import place_poles

import symobs as so
from tests.engineering import PLANTS, build

S, DS = so.System, so.DiscreteSystem


def test_rounding_keeps_the_rate_over_a_short_period():
    design = so.observer(S("[0 1; 104.987654321 + 30cos(2pi*2e4*t), 0]", C="[1 0]"), [-1, -2])
    certificate = design.rounded(tol=1e-3).certify()
    assert certificate.verdict == "proved" and certificate.stable
    exponents = [2e4 * np.log(abs(complex(disc.center))) for disc in certificate.multipliers]
    assert exponents == pytest.approx([-1, -2], rel=0.05)


def test_rounding_keeps_a_slow_discrete_pole():
    gain = so.observer(DS("[1.01044567891234]", C=1), [0.9998]).rounded(tol=1e-3).gain[0][0]
    assert 1 - (1.01044567891234 - float(gain)) == pytest.approx(2e-4, rel=0.05)


def test_stable_targets_are_not_proved_of_an_unstable_loop():
    assert so.certify(S("1 + cos(1e11*t)"), poles=[-1]).verdict == "refuted"


def test_the_rate_is_that_of_the_rounded_gain():
    assert so.observer(S("104.5 + cos(t)", C=1), [-1]).rounded(2).quality().rate == pytest.approx(5.5)


def test_a_frequency_of_zero_breaks_a_design_that_needs_the_wave():
    design = so.observer(S("a", C="cos(w*t)"), ["p"])
    with pytest.raises(so.DesignError, match="w is not 0"):
        design.subs(a=-3, p=-1, w=0)
    assert design.subs(a=-3, p=-1, w=2).certify().verdict == "proved"


@pytest.mark.parametrize("A", ["[l1 0; 0 l2]", "[l 0; 0 l]"])
def test_observability_through_a_wave_rests_on_its_frequency(A):
    assert [str(x) for x in so.observability(S(A, C="[1, cos(w*t)]")).conditions] == ["Ne(w, 0)"]


@pytest.mark.parametrize("kind", ["lqr", "kalman"])
def test_the_tolerance_of_a_horizon_holds_from_every_start(kind):
    exact = solve_ivp(
        lambda t, P: -2 * (6 * t - 12) * P + P**2 - 1, (4, 0), [0.0], "Radau", rtol=1e-10, dense_output=True
    ).sol
    if kind == "lqr":
        design, time = so.lqr(S("6t - 12", "1"), 1, 1, interval=(0, 4)), 0
    else:
        design, time = so.kalman(S("12 - 6t", C="1"), 1, 1, interval=(0, 4)), 4
    assert float(design.gain[0].subs(design.system.time, time)) == pytest.approx(exact(0)[0], rel=1e-3)


def test_a_stiff_riccati_equation():
    plant = S("[0 .4 0 0; 0 0 .345 0; 0 -524000 -465000 262000; 0 0 0 -1e6]", "[0; 0; 0; 1e6]")
    gain = np.array(so.lqr(plant, [1, 0, 1, 0], 1).gain, float)[0]
    assert gain == pytest.approx([1, 0.86123472, 0.18035962, 0.04618757], rel=1e-5)


def test_a_riccati_equation_near_the_imaginary_axis():
    e = 1e-6
    A = np.array([[-e, 1, 0, 0], [-1, -e, 0, 0], [0, 0, e, 1], [0, 0, -1, e]])
    B, Q = np.ones((4, 1)), np.ones((4, 4))
    gain = np.array(so.lqr(S(A, B), Q, 1).gain, float)
    assert gain == pytest.approx(B.T @ solve_continuous_are(A, B, Q, 1), rel=1e-3)


@pytest.mark.filterwarnings("error::symobs.PoorGainWarning")
def test_good_gains_raise_no_warning():
    designs = [
        so.observer(S("[0 1; -2 -3]", C="[1 0]"), [-1, -5]),
        so.lqr(S("[0 1; -0.0001, -0.2]", "[0; 500]"), 1, 1),
        *(so.load(example=name).design() for name in ("ltv-observer", "periodic-shift", "discrete-periodic")),
    ]
    assert all(design.certify().verdict == "proved" for design in designs)


@pytest.mark.filterwarnings("error::symobs.PoorGainWarning")
def test_unit_weights_on_a_turbine_raise_no_warning():
    assert so.kalman(build(PLANTS["turbine"]), 1, 1).quality().rate > 0


def test_needlessly_fragile_poles_raise_one_warning():
    plant = S("[0 1 0 0; 0 0 1 0; 0 0 0 1; 1 2 3 4]", C="[1 0 0 0; 0 0 1 0]")
    with pytest.warns(so.PoorGainWarning, match="fragile") as caught:
        so.observer(plant, [-1, -2, -1.001, -2.001], method="ackermann").rounded(12).certify()
    assert len(caught) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(2))
def test_constant_plants_get_poles_about_as_robust_as_scipys(seed):
    random = np.random.default_rng(seed)
    A, C, poles = random.normal(size=(10, 10)), random.normal(size=(2, 10)), np.linspace(-2, -1, 10)
    noises = 1e-9 * random.normal(size=(5, 10, 10))

    def drift(L):
        return max(np.abs(np.sort_complex(np.linalg.eigvals(A + E - L @ C)) - poles).max() for E in noises)

    ours = np.array(so.observer(S(A, C=C), poles).gain, float)
    assert drift(ours) < 100 * drift(place_poles(A.T, C.T, poles).gain_matrix.T)


def test_a_certificate_of_another_design_is_not_exported(tmp_path):
    plant = S("cos(t)", C=1)
    stable, unstable = so.observer(plant, [-1]), so.observer(plant, [1])
    with pytest.raises(so.ModelError, match="another gain"):
        unstable.export(tmp_path / "x.tex", certificate=stable.certify())
    with pytest.raises(so.ModelError, match="another plant"):
        stable.export(tmp_path / "x.tex", certificate=so.observer(S("sin(t)", C=1), [-1]).certify())
    for certificate in (stable.certify(digits=10), so.certify(plant, L=stable.gain)):
        stable.export(tmp_path / "x.tex", certificate=certificate)
        assert "Proved" in (tmp_path / "x.tex").read_text()


def test_a_gain_for_a_finite_horizon_is_sampled_on_that_horizon():
    design = so.lqr(S("t", "1"), 1, 1, interval=(0, 1))
    held = so.simulate(design.sampled(20), 21, x0=[1]).states[0, -1]
    assert held == pytest.approx(so.simulate(design, [0, 1], x0=[1]).states[0, -1], rel=0.02)


def test_pieces_with_parameters_are_discretized():
    a, b = sp.symbols("a b")
    assert (sp.Matrix([sp.exp(a + b)]),) == tuple(
        step.applyfunc(sp.powsimp)
        for step in so.discretize(S("piecewise(a, t < 1, b)", B="1", period=2), 1).A
    )


@pytest.mark.slow
@pytest.mark.parametrize("masses", [10, 30])
def test_a_long_chain_of_masses_is_solved_as_scipy_does(masses):
    springs = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    springs[0, 0] = springs[-1, -1] = 1
    A = np.block([[np.zeros((masses, masses)), np.eye(masses)], [-springs / 4, -np.eye(masses)]])
    B = np.eye(2 * masses)[:, [masses, -1]] * [0.25, -0.25]
    gain = np.array(so.lqr(S(A, B), 1, 1).gain, float)
    assert gain == pytest.approx(B.T @ solve_continuous_are(A, B, np.eye(2 * masses), np.eye(2)), abs=1e-9)
