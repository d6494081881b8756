"""Plants as engineers write them: rounded frequencies, a mass matrix, another name for time."""

import math
import pickle
import warnings

import numpy as np
import pytest
import sympy as sp

import symobs as so
from tests.engineering import PLANTS, build
from tests.judges import assert_places

pytestmark = pytest.mark.filterwarnings("error::symobs.ModelWarning")

MAINS = "[-30 + 10cos({}*t), 0; 5sin({}*t), -40]"
ROTOR = "[0 1; -1 - 0.3cos(psi), -0.5 - 0.4sin(psi)]"


def multipliers(plant):
    return sorted(map(complex, so.floquet(plant, digits=15).multipliers), key=lambda z: z.imag)


@pytest.mark.parametrize(
    ("frequencies", "period"),
    [
        ((314.159, 628.319), 0.02),
        ((942.478, 1570.8), 0.02),
        ((376.99, 2638.94), 1 / 60),
        ((6.28, 12.57), 1),
        ((0.333333, 1), 6 * math.pi),
        ((314.159, "200pi"), 0.02),
    ],
)
def test_harmonics_typed_as_decimals(frequencies, period):
    with pytest.warns(so.ModelWarning, match="are read as"):
        plant = so.System(MAINS.format(*frequencies))
    assert float(plant.period) == pytest.approx(period, rel=1e-3 if frequencies[0] == 6.28 else 1e-9)
    assert [float(x.real) for x in so.floquet(plant, digits=10).exponents] == pytest.approx([-30, -40])


@pytest.mark.parametrize("period", [None, 1 / 60, "1/60", 0.0166667])
def test_harmonics_worked_out_in_doubles(period):
    w = 2 * math.pi * 60
    with pytest.warns(so.ModelWarning, match="read as 1, 5 times 120"):
        assert so.System(MAINS.format(w, 5 * w), period=period).period == sp.Rational(1, 60)


def test_a_gain_is_rounded_like_its_plant_and_the_certificate_says_so():
    with pytest.warns(so.ModelWarning, match="are read as"):
        plant = so.System(MAINS.format(314.159, 628.319), C="[0 1]", period=0.02)
    with pytest.warns(so.ModelWarning, match="In L"):
        certificate = so.certify(plant, L="[0; 10 + cos(314.159t)]", poles=[-30, -50], digits=10)
    assert certificate.verdict == "proved"
    assert all("are read as 1, 2 times 100*pi" in repr(result) for result in (plant, certificate))


@pytest.mark.parametrize("frequencies", [(1, 1.41421356), (1, 1.001), (6.28, 12.6)])
def test_doubtful_frequencies_stay_as_typed(frequencies):
    with warnings.catch_warnings(record=True, action="always") as caught:
        plant = so.System(MAINS.format(*frequencies))
    assert all(plant.A.has(sp.Rational(str(w)) * plant.time) for w in frequencies)
    assert ["give period=" in str(item.message) for item in caught] == [True]


def test_plain_ratios_are_exact_and_a_false_period_is_refused():
    assert so.System(MAINS.format(1, 1.01)).period == 200 * sp.pi
    for period in (0.0201, 0.03, 1):
        with pytest.raises(so.ModelError, match="does not have the period"):
            so.System(MAINS.format(314.159, 628.5), period=period)


def test_the_mass_matrix():
    implicit = so.System("[0 1; -1 -0.1]", "[0; 1]", "[1 0]", E="[1 0; 0, 2 + cos(t)]")
    assert implicit == so.System.mechanical("2 + cos(t)", 0.1, 1, F=1, C=1)
    expected = -0.086998340446885 + 0.829569027570558j
    assert multipliers(implicit) == pytest.approx([expected.conjugate(), expected], rel=1e-13)
    assert so.observability(implicit).uniform
    assert_places(so.observer(implicit, [-1, -2]))
    assert_places(so.state_feedback(implicit, [-1, -2]))


def test_a_full_mass_matrix_is_inverted():
    M, K = "[2, cos(t); cos(t), 1]", "[3 -1; -1 1]"
    plant = so.System.mechanical(M, None, K, F=[1, 0], C="[0 0 1 0]")
    mass, stiffness = (np.array(so.System(x).A.subs("t", 1), dtype=float) for x in (M, K))
    rows = np.array(plant.A.row_join(plant.B).subs("t", 1), dtype=float)[2:]
    np.testing.assert_allclose(mass @ rows, np.hstack([-stiffness, [[0, 0, 1], [0, 0, 0]]]), atol=1e-14)


def test_a_singular_mass_matrix():
    with pytest.raises(so.ModelError, match="DescriptorSystem"):
        so.System("eye(2)", E="[1 0; 0 0]")
    with pytest.raises(so.ModelError, match="M is singular at t = pi"):
        so.System.mechanical("1 + cos(t)", 0, "1 + cos(t)")
    assert "singular at t = 220" in repr(so.System.mechanical("220 - t", 0, 1))


def test_another_name_for_time(tmp_path):
    plant = so.System(ROTOR, "[0; 1]", "[1 0]", time="psi")
    twin = so.System(ROTOR.replace("psi", "t"), "[0; 1]", "[1 0]")
    expected = 0.200091754285055 + 0.056366728935619j
    assert multipliers(plant) == pytest.approx([expected.conjugate(), expected], rel=1e-13)
    assert (plant.time, plant.parameters, pickle.loads(pickle.dumps(plant))) == (sp.Symbol("psi"), (), plant)
    design, other = (so.observer(system, ["p", -2]).subs(p=-1) for system in (plant, twin))
    assert design.gain == other.gain.subs("t", plant.time)
    np.testing.assert_allclose(design.to_numpy()([1, 2]), other.to_numpy()([1, 2]))
    for gain in (design.gain, str(design.gain.tolist())):
        assert so.certify(plant, L=gain, poles=[-1, -2], digits=10).verdict == "proved"
    assert so.certify(design.closed_loop, poles=[-1, -2], digits=10).verdict == "proved"
    runs = (so.simulate(d, [0, 1], f"sin({d.system.time})", x0=[1, 0]) for d in (design, other))
    np.testing.assert_allclose(*(run.estimates for run in runs))
    assert so.sweep(so.System("a + 2cos(psi)", time="psi"), {"a": [-1, 1]}).stable.tolist() == [True, False]
    design.export(tmp_path / "gain.c")
    psi = sp.Symbol("psi", real=True)
    given = so.System(sp.Function("a")(psi).diff(psi), time="psi").subs(a="sin(psi)")
    assert sp.Matrix([sp.cos(psi)]) == given.A


def test_a_symbol_that_looks_like_time():
    with pytest.warns(so.ModelWarning, match='time="psi"'):
        so.System(ROTOR)
    assert so.System(ROTOR, time="t").parameters == ("psi",)
    with pytest.raises(so.ModelError, match="also holds t"):
        so.System("t*cos(psi)", time="psi")


def test_ground_resonance_in_mechanical_form_is_the_plant_in_state_form():
    gap = so.load(example="ground-resonance").system.A - build(PLANTS["hammond"]).A
    assert np.abs(np.array(gap.subs("t", 0.3), dtype=float)).max() < 1e-11


@pytest.mark.parametrize("frequency", [2 * math.pi / 5, 1.2566])
def test_a_rounded_frequency_in_discrete_time(frequency):
    with pytest.warns(so.ModelWarning, match="per step"):
        plant = so.DiscreteSystem(f"cos({frequency}*k)")
    assert plant == so.DiscreteSystem("cos(2pi*k/5)")
    assert "read as 2*pi/5 per step" in repr(plant)
