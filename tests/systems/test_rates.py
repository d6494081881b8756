"""Sensors and actuators at different rates."""

import pickle

import numpy as np
import pytest
import sympy as sp

import symobs as so

A = "[1 1; 0 1]"
SENSORS = so.DiscreteSystem(A, [0, 1], [[1, 0], np.eye(2), None], [0.5, [1, 2], 0])


def numbers(matrix):
    return np.array(matrix, dtype=float).reshape(matrix.shape)


def multipliers(loops):
    return sorted(np.linalg.eigvals(np.linalg.multi_dot([*loops[::-1], np.eye(2)])).real)


@pytest.mark.slow_except("sylvester", "auto")
@pytest.mark.parametrize("method", ["auto", "sylvester", "robust"])
def test_gains_have_the_shapes_of_their_steps(method):
    design = so.observer(SENSORS, [0.1, 0.2], method=method)
    assert [L.shape for L in design.gain] == [H.shape for H in design.H] == [(2, 1), (2, 2), (2, 0)]
    steps = zip(SENSORS.A, design.gain, SENSORS.C, strict=True)
    assert multipliers([numbers(A - L * C) for A, L, C in steps]) == pytest.approx([0.1, 0.2])
    assert (
        design.certify().verdict == so.certify(SENSORS, L=design.gain, poles=[0.1, 0.2]).verdict == "proved"
    )
    assert not design.to_numpy()(2).any()
    assert "L_1" in repr(design) + design.latex()


def test_the_kalman_gain_is_that_of_the_riccati_recursion():
    weights = [np.array([[2.0]]), np.diag([1.0, 3.0]), np.zeros((0, 0))]
    P, F, gains = np.eye(2), numbers(SENSORS.A[0]), []
    for C, R in list(zip(map(numbers, SENSORS.C), weights, strict=True)) * 50:
        gains.append(F @ P @ C.T @ np.linalg.inv(C @ P @ C.T + R))
        P = (F - gains[-1] @ C) @ P @ F.T + np.eye(2)
    for found, expected in zip(so.kalman(SENSORS, np.eye(2), weights).gain, gains[-3:], strict=True):
        np.testing.assert_allclose(numbers(found), expected, rtol=1e-6)


def test_actuators():
    plant = so.DiscreteSystem(A, B=["[0; 1]", "[]", "eye(2)"])
    design = so.state_feedback(plant, ["p", 0.2]).subs(p=0.1)
    steps = zip(plant.A, plant.B, design.gain, strict=True)
    assert multipliers([numbers(A - B * K) for A, B, K in steps]) == pytest.approx([0.1, 0.2])
    assert np.abs(so.simulate(design, 60, x0=[1, 1]).states[:, -1]).max() < 1e-10
    assert so.controllability(plant).holds
    assert pickle.loads(pickle.dumps(plant)) == plant


def test_a_run_with_feedthrough(tmp_path):
    design = so.observer(SENSORS, [0, 0])
    run = so.simulate(design, 12, inputs="1 + k", x0=[1, -1])
    outputs = [
        (numbers(SENSORS.C[k % 3]) @ run.states[:, k] + numbers(SENSORS.D[k % 3])[:, 0] * (1 + k)).tolist()
        for k in range(12)
    ]
    rows = (",".join(map(str, [k, 1 + k, *y])) for k, y in enumerate(outputs))
    (tmp_path / "log.csv").write_text("\n".join(["k,u,y1,y2", *rows]))
    with_gaps = np.array([[*y, np.nan, np.nan][:2] for y in outputs]).T
    for response in (
        so.estimate(design, range(12), "1 + k", outputs),
        so.estimate(design, range(12), "1 + k", with_gaps),
        so.estimate(design, tmp_path / "log.csv"),
    ):
        np.testing.assert_allclose(response.estimates[:, 6:], run.states[:, 6:])
    assert "Missing samples" in so.estimate(design, range(1, 13), "1 + k", with_gaps).notes[0]


def test_feedthrough_for_each_step():
    assert (sp.Matrix([sp.S.Half]), sp.Matrix([2])) == so.DiscreteSystem(A, [0, 1], [1, 0], [0.5, 2]).D
    assert [D.shape for D in so.DiscreteSystem(A, [0, 1], ["eye(2)", "[1 0]"], 0).D] == [(2, 1), (1, 1)]


def test_a_step_of_the_wrong_shape_is_named():
    with pytest.raises(so.ModelError, match="C_1 is 1 by 3"):
        so.DiscreteSystem(A, C=["eye(2)", "[1 0 0]"])
    with pytest.raises(so.ModelError, match="D_1 is 2 by 1"):
        so.DiscreteSystem(A, [0, 1], ["eye(2)", "[1 0]"], "[1; 2]")
    with pytest.raises(so.ModelError, match="L_1 is 2 by 1"):
        so.certify(SENSORS, L=["[1; 0]", "[1; 0]", "[]"])
