"""Discrete plants from arrays and files, and with a number of states that changes."""

import numpy as np
import pytest
import scipy.io

import symobs as so

RANDOM = np.random.default_rng(0)
A, B, C = (RANDOM.normal(size=(4, *shape)).round(2) for shape in ((3, 3), (3, 2), (1, 3)))
SIZES = (3, 2, 4)
UNEVEN = {
    "A": [RANDOM.normal(size=(SIZES[(j + 1) % 3], n)).round(1) for j, n in enumerate(SIZES)],
    "B": [RANDOM.normal(size=(SIZES[(j + 1) % 3], 1)).round(1) for j in range(3)],
    "C": [RANDOM.normal(size=(1, n)).round(1) for n in SIZES],
}


def last(steps):
    return np.moveaxis(steps, 0, 2)


def test_the_step_may_be_the_last_axis(tmp_path):
    plant = so.DiscreteSystem(A, B, C)
    assert so.DiscreteSystem(last(A), last(B), last(C)) == plant
    assert so.DiscreteSystem(A[0], last(B), C[0]) == so.DiscreteSystem(A[0], B, C[0])
    with pytest.warns(so.ModelWarning, match="step last"):  # only the periods tell
        assert so.DiscreteSystem(last(A[:3]), C=last(C[:3])) == so.DiscreteSystem(A[:3], C=C[:3])
    scipy.io.savemat(tmp_path / "a.mat", {"A": last(A), "B": last(B), "C": last(C)})
    np.savez(tmp_path / "a.npz", A=A, B=B, C=C)
    names = [
        f"{x}{i + 1}{j + 1}"
        for x, M in zip("ABC", (A, B, C), strict=True)
        for i, j in np.ndindex(M.shape[1:])
    ]
    table = np.hstack([np.arange(4)[:, None], *(M.reshape(4, -1) for M in (A, B, C))])
    np.savetxt(tmp_path / "a.csv", table[::-1], delimiter=",", header=",".join(["k", *names]), comments="")
    for name in ("a.mat", "a.npz", "a.csv"):
        assert so.DiscreteSystem(str(tmp_path / name)) == plant
    scipy.io.savemat(tmp_path / "cube.mat", {"A": last(A[:3])})
    assert so.DiscreteSystem(tmp_path / "cube.mat") == so.DiscreteSystem(A[:3])
    (tmp_path / "a.toml").write_text('[system]\nkind = "discrete"\nfile = "a.mat"')
    assert so.load(tmp_path / "a.toml").system == plant


def test_the_number_of_states_may_change(tmp_path):
    plant = so.DiscreteSystem(**UNEVEN)
    assert [step.shape for step in plant.A] == [(2, 3), (4, 2), (3, 4)]
    assert [step.shape for step in plant.B] == [(2, 1), (4, 1), (3, 1)]
    scipy.io.savemat(tmp_path / "a.mat", {name: np.fromiter(x, object, 3) for name, x in UNEVEN.items()})
    assert so.DiscreteSystem(tmp_path / "a.mat") == plant
    first, second, third = UNEVEN["A"]
    core = np.sort(np.abs(np.linalg.eigvals(first @ third @ second)))
    assert np.allclose(sorted(float(abs(x)) for x in so.floquet(plant).multipliers), [0, 0, *core])
    x, run = np.ones(3), so.simulate(plant, range(4), 1, x0=np.ones(3))
    for step, column in zip(UNEVEN["A"], UNEVEN["B"], strict=True):
        x = step @ x + column[:, 0]
    assert np.allclose(run.states[:, -1], [*x, 0])
    with pytest.raises(so.ModelError, match="A_1 is 3 by 4, but the step before it leaves 2 states"):
        so.DiscreteSystem([first, third, second, third])


@pytest.mark.parametrize("poles", [[0.1, 0.2], [0.1, 0.2, 0], [0.1, 0.2, 0, 0], None])
@pytest.mark.parametrize("goal", ["observer", "state_feedback"])
def test_designs_for_a_changing_number_of_states(goal, poles):
    plant, is_observer = so.DiscreteSystem(**UNEVEN), goal == "observer"
    design = getattr(so, goal)(plant, poles) if poles else (so.kalman if is_observer else so.lqr)(plant, 1, 1)
    gains = [np.array(step, float) for step in design.gain]
    steps = zip(*UNEVEN.values(), gains, strict=True)
    first, second, third = (A - (gain @ C if is_observer else B @ gain) for A, B, C, gain in steps)
    found = np.sort(np.abs(np.linalg.eigvals(third @ second @ first)))
    assert np.allclose(found, [0, 0.1, 0.2]) if poles else found.max() < 1
    assert design.certify().verdict == "proved"
    assert so.certify(plant, **{"L" if is_observer else "K": design.gain}, poles=poles).verdict == "proved"
