import runpy
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import eigvals

import symobs as so
from symobs.proof.extensions.reduction.descriptors import carries, verified
from symobs.systems.model import linear_of
from symobs.systems.reduction.ordinary import reduced
from symobs.systems.varying import Varying
from tests.judges import t
from tests.plants import CIRCUIT, RAIL, TIED_MASSES

TIMES = np.linspace(0, 16, 81)
DAROUACH = so.System("[-1 1 0; -1 0 0; 0 -1 -1]", C="[1 0 0; 0 0 1]")


def finite_eigenvalues(E, A):
    values = eigvals(np.array(A, dtype=float), np.array(E, dtype=float))
    return np.sort_complex(values[np.abs(values) < 1e3].round(7))


def mixed_pencil(seed, shift=0):
    """Two finite modes, a chain of index 2 and one of index 1, in random coordinates."""
    random = np.random.default_rng(seed)
    P, Q = (sp.Matrix(np.eye(5, dtype=int) * 4 + random.integers(-1, 2, (5, 5))) for _ in range(2))
    E = sp.diag(1, 1, sp.Matrix([[0, 0], [1, 0]]), 0)
    A = sp.diag(sp.Matrix([[shift, 1], [-2, 1]]), 1, 1, 1)
    return Q * E * P, Q * A * P, Q * sp.Matrix([0, 1, 1, 0, 1]), sp.Matrix([[1, 0, 1, 1, 1]]) * P


def last_error(design, times=TIMES, inputs="sin(2t)", **options):
    """With `plant=`, the observer is fed the plant's outputs, where the error would have its own equation."""
    start = [1] * design.system.states
    run, own = (
        so.simulate(design, times, inputs, estimate0=start, plant=plant, **options)
        for plant in (design.system, None)
    )
    np.testing.assert_allclose(own.errors, run.errors, atol=1e-7 * max(1, np.abs(run.states).max()))
    return np.abs(run.errors[:, -1]).max() / max(1, np.abs(run.states[:, -1]).max())


@pytest.mark.parametrize("seed", range(2))
def test_a_constant_pencil_against_scipy(seed):
    E, A, B, C = mixed_pencil(seed)
    plant = so.DescriptorSystem(E, A, B, C, 3)
    observer, feedback = so.observer(plant, [-2, -3]), so.state_feedback(plant, ["-1+i", "-1-i"])
    np.testing.assert_allclose(finite_eigenvalues(E, A - observer.gain * C), [-3, -2])
    np.testing.assert_allclose(finite_eigenvalues(E, A - B * feedback.gain), [-1 - 1j, -1 + 1j])
    assert observer.certify().verdict == feedback.certify().verdict == "proved"
    np.testing.assert_allclose(
        np.sort_complex(np.array(so.floquet(plant).exponents, complex)), finite_eigenvalues(E, A), atol=1e-6
    )
    assert last_error(observer) < 1e-8
    run = so.simulate(feedback, TIMES, "exp(-2t)")
    assert np.abs(run.states[:, -1]).max() < 1e-5 < np.abs(run.states[:, 5]).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "by_hand"), [(TIED_MASSES, "[0 1; -(3 + cos(t))/2, 0]"), (RAIL, "[0 1; -1 -0.1]")]
)
def test_constrained_mechanics(plant, by_hand):
    expected = so.floquet(so.System(by_hand, period="2pi"), digits=15).multipliers
    found = so.floquet(plant, digits=15).multipliers
    np.testing.assert_allclose(
        *(np.sort_complex(np.array(x, complex)) for x in (found, expected)), rtol=1e-12
    )
    assert so.observability(plant).holds and so.controllability(plant).holds
    observer, feedback = so.observer(plant, [-2, -3]), so.state_feedback(plant, [-1, -2])
    assert (observer.gain.rows, feedback.gain.cols) == (5, 5)
    assert observer.certify(10).verdict == feedback.certify(10).verdict == "proved"
    assert so.certify(plant, L=observer.gain, poles=[-2, -3], digits=10).verdict == "proved"
    assert so.certify(plant, H=observer.gain, poles=[-2, -3], digits=5).verdict == "refuted"
    assert so.certify(feedback.closed_loop, poles=[-1, -2], digits=10).verdict == "proved"
    assert last_error(observer) < 1e-8


def test_feedback_on_the_tied_masses_against_their_own_equation():
    design = so.state_feedback(TIED_MASSES, [-1, -2])
    K = design.to_numpy()

    def slope(t, z):
        assert K(t)[0, 4] == 0
        return [z[1], -(K(t)[0] @ [z[0], z[0], z[1], z[1], 0] + (3 + np.cos(t)) * z[0]) / 2]

    q = solve_ivp(slope, (0, 4), [1, 0], t_eval=TIMES[:21], rtol=1e-10, atol=1e-12).y[0]
    np.testing.assert_allclose(q, 2 * np.exp(-TIMES[:21]) - np.exp(-2 * TIMES[:21]), atol=1e-8)
    run = so.simulate(design, TIMES[:21], x0=[1, 1, 0, 0, None])
    np.testing.assert_allclose(run.states[1], q, atol=1e-8)


def test_a_gain_that_enters_the_algebraic_rows():
    E, A, C = sp.diag(1, 0), sp.Matrix([[0, 1], [sp.cos(t), -1]]), sp.Matrix([[1, 0]])
    plant = so.DescriptorSystem(E, A, C=C)  # x_2 = (cos t - L_2) x_1
    assert so.certify(plant, L=[1, 2], poles=[-3]).verdict == "proved"
    assert so.certify(plant, L=[1, 2], poles=[-1]).verdict == "refuted"
    with pytest.raises(so.ModelError, match="1 finite mode;"):
        so.certify(plant, L=[1, 2], poles=[-1, -2])
    with pytest.raises(so.DesignError, match="not solvable"):
        so.certify(so.DescriptorSystem(E, A, C=[0, 1]), L=[0, "-1 + sin(t)"])


def test_an_algebraic_state_that_grows_is_not_called_stable():
    assert so.certify(so.DescriptorSystem("[1 0; 0 0]", "[-1 0; exp(2t), -1]")).stable is None


def test_a_wrong_reduction_proves_nothing():
    for reduction in (
        reduced(linear_of(TIED_MASSES), "observer"),
        reduced(
            linear_of(so.DescriptorSystem("[0 1 0; 0 0 1]", DAROUACH.A[1:, :], C=DAROUACH.C)), "observer"
        ),
    ):
        assert not verified(reduction).doubts
        wrong = replace(reduction.estimator, M=reduction.estimator.M + reduction.estimator.M)
        assert verified(replace(reduction, estimator=wrong)).doubts
    assert carries(
        reduced(linear_of(TIED_MASSES), "observer"),
        *(Varying.of(sp.ImmutableMatrix(x)) for x in ([1, 2], [1, 1, 2, 2, 1])),
    ).doubts
    reduction = reduced(linear_of(TIED_MASSES), None)
    assert verified(
        replace(reduction, plant=reduction.plant.changed(A=reduction.plant.A + reduction.plant.A))
    ).doubts


@pytest.mark.slow
def test_the_circuit_differentiates_its_input_only_for_a_state_that_no_output_gives(tmp_path):
    steady = so.DescriptorSystem(
        *(x.xreplace({sp.exp(-t): 0}) for x in (CIRCUIT.E, CIRCUIT.A)), CIRCUIT.B, CIRCUIT.C
    )
    for C, signals in (([[0, 0, 1, 0, 0, 1], [0, 0, 1, 0, 0, 0]], 2), ([0, 0, 1, 0, 0, 0], 3)):
        design = so.observer(so.DescriptorSystem(steady.E, steady.A, steady.B, C), [-2, -3])
        assert last_error(design) < 1e-8
        design.export(tmp_path / "circuit.py")
        assert runpy.run_path(tmp_path / "circuit.py")["update"].__code__.co_argcount == 2 + signals


def test_parameters_and_their_conditions():
    A = TIED_MASSES.A.as_mutable()
    A[4, 1] = -sp.Symbol("r")
    design = so.observer(so.DescriptorSystem(TIED_MASSES.E, A, TIED_MASSES.B, TIED_MASSES.C), ["p", -3])
    certificate = design.certify()
    assert certificate.verdict == "proved"
    assert sp.Symbol("r") + 1 in [condition.lhs for condition in certificate.conditions]
    assert last_error(design.subs(r=2, p=-2)) < 1e-8
    with pytest.raises(so.DesignError):
        design.subs(r=-1)


def test_poles_are_counted_and_fixed_modes_named():
    with pytest.raises(so.ModelError, match="finite part of the plant has 2 states"):
        so.observer(TIED_MASSES, [-1, -2, -3, -4])
    plant = so.DescriptorSystem("[1 0 0; 0 1 0; 0 0 0]", "[1 0 1; 1 -2 0; 1 0 -1]", [1, 0, 1], [0, 0, 1])
    assert so.observability(plant).fixed_modes == (-2,)
    design = so.observer(plant, [-3])
    assert (design.poles, design.certify().verdict) == ((-3, -2), "proved")
    assert last_error(design, TIMES[:41]) < 1e-6


def test_a_discrete_periodic_plant_against_its_lifted_pencil():
    (E_0, A_0, B_0, C_0), (E_1, A_1, B_1, C_1) = mixed_pencil(0), mixed_pencil(1, shift=1)
    P_0, P_1 = (
        sp.Matrix(np.eye(5, dtype=int) * 4 + np.random.default_rng(s).integers(-1, 2, (5, 5))) for s in (0, 1)
    )
    E = [E_0 * P_0.inv() * P_1, E_1 * P_1.inv() * P_0]  # E_k acts on the next step's coordinates
    plant = so.DescriptorSystem(E, [A_0, A_1], [B_0, B_1], [C_0, C_1])

    def multipliers(A):
        zero = sp.zeros(5)
        lifted = sp.Matrix([[zero, zero], [E[1], zero]]), sp.Matrix([[A[0], -E[0]], [zero, A[1]]])
        return finite_eigenvalues(*lifted)

    found = np.sort_complex(np.array(so.floquet(plant).multipliers, complex))
    np.testing.assert_allclose(found, multipliers(plant.A), atol=1e-6)
    observer, feedback = so.observer(plant, [0.1, 0.2]), so.state_feedback(plant, [0.1, 0.2])
    for design in (observer, feedback):
        np.testing.assert_allclose(multipliers(design.closed_loop.A), [0.1, 0.2], atol=1e-6)
        assert design.certify().verdict == "proved"
    assert so.certify(plant, K=feedback.gain, poles=[0.1, 0.2]).verdict == "proved"
    assert last_error(observer, 30, "mod(k, 3)") < 1e-8
    run = so.simulate(feedback, 8, "mod(k, 3)")
    for k in range(7):
        E_k, A_k, B_k = (np.array(x[k % 2], float) for x in (plant.E, plant.A, plant.B))
        np.testing.assert_allclose(
            E_k @ run.states[:, k + 1], A_k @ run.states[:, k] + B_k @ run.inputs[:, k], atol=1e-9
        )


@pytest.mark.parametrize(
    ("plant", "options", "poles"),
    [
        (DAROUACH, {"unknown_inputs": [-1, 0, 0]}, [-2, -3, -4]),
        (so.DescriptorSystem("[0 1 0; 0 0 1]", DAROUACH.A[1:, :], C=DAROUACH.C), {}, [-2, -3, -4]),
        (so.DescriptorSystem("[0 1 0; 0 0 1]", DAROUACH.A[1:, :], C=DAROUACH.C), {}, [-2, -3]),
    ],
)
def test_the_unknown_input_of_darouach(plant, options, poles):
    design = so.observer(plant, poles, **options)
    assert design.certify().verdict == "proved"
    times, A = np.linspace(0, 12, 601), np.array(DAROUACH.A, float)
    x = solve_ivp(
        lambda t, x: A @ x - [5 + t * np.sin(3 * t), 0, 0], (0, 12), [1, 2, 3], "DOP853", times, rtol=1e-11
    ).y
    assert np.abs(so.estimate(design, times, None, x[[0, 2]]).estimates - x)[:, -1].max() < 1e-6
    assert last_error(design, inputs=None, unknown_inputs="t*cos(t)") < 1e-8


def test_an_unknown_input_whose_direction_turns():
    plant = so.System("[0 1 0; -1, sin(t), 1; 1 0 -1]", [0, 1, 0], "[1 0 0; 0 1 0]", [0, 1])
    design = so.observer(plant, [-2, -3, -4], unknown_inputs="[2 + cos(t); sin(t); 1]")
    assert design.certify(10).verdict == "proved"
    assert last_error(design, unknown_inputs="3heaviside(t - 15) + t") < 1e-8


def test_a_discrete_unknown_input():
    plant = so.DiscreteSystem(["[0 1 0; 0 0 1; 1 0 0]", "[0 1 0; 1 0 1; 0 0 1]"], [0, 0, 1], "[1 0 0; 0 1 0]")
    design = so.observer(plant, [0, 0, 0], unknown_inputs=["[1; 0; 0]", "[0; 1; 1]"])
    assert design.certify().verdict == "proved"
    assert last_error(design, 9, "k", unknown_inputs="k^2") < 1e-12


def test_a_state_that_needs_a_derivative_of_y_is_named():
    plant = so.DescriptorSystem(
        np.eye(3, 4), DAROUACH.A.row_join(sp.Matrix([-1, 0, 0])), C="[1 0 0 0; 0 0 1 0]"
    )
    run = so.simulate(so.observer(plant, [-2, -3, -4]), TIMES, x0=[1, 2, 3, None], unknown_inputs="sin(t)")
    assert run.unidentified == ("x_4",)
    assert np.abs(run.errors[:3, -1]).max() < 1e-8


def test_an_unknown_input_that_the_outputs_miss_is_refused():
    plant = so.System("[0 1; -1 0]", C=[1, 0])
    with pytest.raises(so.DesignError, match="measure a state that they drive"):
        so.observer(plant, [-1, -2], unknown_inputs=[0, 1])
    with pytest.raises(so.DesignError, match="t = pi/2"):
        so.observer(plant, [-1, -2], unknown_inputs="[cos(t); 1]")


def test_more_equations_than_states():
    plant = so.DescriptorSystem(np.eye(3, 2), "[0 1; -1 0; 1 0]", [0, 0, -1], [0, 0])  # the third is x_1 = u
    design = so.observer(plant, [-2, -3])
    assert design.certify().verdict == "proved"
    assert last_error(design, inputs="sin(t)", x0=[0, 1]) < 1e-8
    with pytest.raises(so.ModelError, match="break equation 3"):
        so.simulate(design, TIMES, "sin(2t)", [0, 1])


@pytest.mark.slow
def test_a_time_of_another_name():
    plant = so.System("[0 1; -a - cos(psi), -1]", [0, 1], np.eye(2), F="[0; y1*sin(psi)]", time="psi")
    design = so.observer(plant, [-2, -3], unknown_inputs="[sin(psi); 1]", method="ackermann").subs(a=2)
    assert design.certify(5).verdict == "proved"
    assert last_error(design, inputs="sin(psi)", unknown_inputs="cos(3psi)") < 1e-8
    observer = so.adaptive_observer(plant).subs(a=2)
    assert observer.steps["A_0"].free_symbols == {plant.time}
    assert last_error(observer, inputs="sin(psi)", theta="0.5 + 0*psi") < 1e-8


FILES = {
    "feedback": 'kind = "descriptor"\nE = "[1 0; 0 0]"\nA = "[cos(t), 1; 1 -2]"\nB = "[0; 1]"\n'
    '[design]\ngoal = "state_feedback"\npoles = [-1]',
    "discrete": 'kind = "discrete"\nE = "[1 0; 0 0]"\nA = "[1 1; 1, 2 + (-1)^k]"\nC = "[1 0]"\n'
    "[design]\npoles = [0.1]",
    "unknown": 'A = "[0 1; -2 -3]"\nC = "[2 1]"\n[design]\npoles = [-1]\nunknown_inputs = [0, 1]\n'
    '[simulation]\nunknown_inputs = "sin(t)"',
}


@pytest.mark.parametrize("name", FILES)
def test_problem_files(name, tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text("[system]\n" + FILES[name])
    problem = so.load(path)
    assert problem.certify(5).verdict == "proved"
    run = problem.simulate()
    decaying = run.states if name == "feedback" else run.errors
    assert np.abs(decaying[:, -1]).max() < 1e-4 < np.abs(decaying[:, 0]).max()


def test_a_plant_that_differs_from_the_model():
    stiffer = so.DescriptorSystem(
        TIED_MASSES.E, TIED_MASSES.A - sp.eye(5)[:, 3] * sp.eye(5)[1, :], TIED_MASSES.B, TIED_MASSES.C
    )
    by_hand = "[x2; (u1 - (4 + cos(t))*x1)/2]", "x1"
    observer, times = so.observer(TIED_MASSES, [-2, -3]), TIMES[:21]
    runs = [
        so.simulate(observer, times, "sin(t)", x0, plant=plant)
        for plant, x0 in ((stiffer, [1, 1, 0, 0, None]), (by_hand, [1, 0]))
    ]
    np.testing.assert_allclose(runs[0].estimates, runs[1].estimates, atol=1e-8)
    assert runs[1].errors is None and np.abs(runs[0].errors[:, -1]).max() > 1e-2
    run = so.simulate(so.state_feedback(TIED_MASSES, [-1, -2]), times, x0=[1, 1, 0, 0, None], plant=stiffer)
    # The loop was q'' + 3 q' + 2 q = 0, and is now q'' + 3 q' + 2.5 q = 0.
    np.testing.assert_allclose(
        run.states[0], np.exp(-1.5 * times) * (np.cos(times / 2) + 3 * np.sin(times / 2)), atol=1e-8
    )
    with pytest.raises(so.ModelError, match="2 outputs"):
        so.simulate(observer, times, plant=RAIL)


def test_a_discrete_plant_that_differs_from_the_model():
    model = so.DiscreteSystem(["[0 1; 1 0]", "[0 1; 0 0]"], C=np.eye(2))
    design = so.observer(model, [0, 0], unknown_inputs=[0, 1])
    for plant, unknown in (
        (so.DiscreteSystem("[0 1; -1, mod(k, 3)]", C=np.eye(2)), "k"),
        ("[x2; sin(x1)]", None),
    ):
        run = so.simulate(design, 8, x0=[1, 2], plant=plant, unknown_inputs=unknown)
        assert np.abs(run.errors[:, -1]).max() < 1e-12 < np.abs(run.states[:, -1]).min()


def test_an_unknown_input_beside_a_sensor_that_is_read_every_other_step():
    plant = so.DiscreteSystem("[1 1 0; 0 1 1; 1 0 1]", C=["[1 0 0; 0 1 0]", "[1 0 0]"])
    design = so.observer(plant, decay=1, unknown_inputs=[1, 0, 0])
    assert design.certify(5).verdict == "proved"
    assert last_error(design, 30, None, unknown_inputs="mod(k, 5)") < 1e-8


@pytest.mark.slow
def test_a_structure_is_that_of_the_gain_that_the_user_gets():
    plant = so.DescriptorSystem("[1 0 0; 1 1 0; 0 0 0]", "[0 1 0; -1 1 1; 1 0 -2]", C="[1 0 0; 0 1 0]")
    design = so.observer(plant, [-1, -2], pattern=[[True, False], [True, True], [False, False]], digits=12)
    assert (design.gain[0, 1], design.certify(5).verdict) == (0, "proved")
    design = so.state_feedback(TIED_MASSES, [-1, -2], method="tame", digits=12)
    assert design.gain.has(sp.Float) and design.certify(5).verdict == "proved"
    with pytest.raises(so.DesignError, match="leave constant out"):
        so.observer(RAIL, [-1, -2], constant=True)
    with pytest.raises(so.ModelError, match="finite part of the plant has 2 states"):
        so.kalman(TIED_MASSES, np.eye(5), 1)


@pytest.mark.slow
def test_a_long_gain_is_written_through_the_finite_part():
    design = so.observer(CIRCUIT, [-1, -2])
    text = str(design.formula)
    assert len(text) < 1000
    assert so.certify(CIRCUIT, L=text, poles=[-1, -2]).verdict == "proved"
