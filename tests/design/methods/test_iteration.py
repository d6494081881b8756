import numpy as np
import pytest

import symobs as so
from tests.judges import assert_places, monodromy
from tests.plants import DISCRETE, DISCRETE_POLES


@pytest.mark.parametrize("goal", [so.observer, so.state_feedback])
def test_a_start_at_the_solution_needs_no_iteration(goal):
    cold = goal(DISCRETE, DISCRETE_POLES, solver="cg")
    warm = goal(DISCRETE, DISCRETE_POLES, solver="cg", X0=[cold.steps[f"X_{k}"] for k in range(3)])
    assert warm.figures["iterations"] == 0 < cold.figures["iterations"]
    assert_places(warm)
    assert_places(goal(DISCRETE, DISCRETE_POLES, solver="cg", X0=np.ones((3, 3))))


def test_a_tolerance_stops_early_and_says_what_that_costs():
    loose, tight = (so.observer(DISCRETE, DISCRETE_POLES, solver="cg", tol=tol) for tol in (1e-2, 1e-14))
    assert loose.figures["iterations"] < tight.figures["iterations"]
    assert (
        loose.figures["residuals"][-1]
        <= 1e-2 * loose.figures["residuals"][0]
        < loose.figures["residuals"][-2]
    )
    assert loose.certify().verdict == "refuted" and not loose.exact
    assert any(f"relative {float(loose.certify().error):.2g}"[:12] in note for note in loose.notes)
    np.testing.assert_allclose(np.poly(monodromy(tight)), [1, 0.3, 0.04, 0.002], atol=1e-10)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tol": 1e-3}, "solver='cg'"),
        ({"solver": "cg", "tol": 0}, "1e-15"),
        ({"solver": "cg", "X0": np.eye(2)}, "3 rows"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(so.ModelError, match=words):
        so.observer(DISCRETE, DISCRETE_POLES, **options)
