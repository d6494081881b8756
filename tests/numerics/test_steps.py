import numpy as np
import pytest
import scipy.linalg as sl

from symobs.numerics.collocation import even_grid, refined
from symobs.numerics.decimals import to_digits
from symobs.numerics.products import running_products
from symobs.numerics.riccati import Maps, sweep
from symobs.numerics.steps import CollocatedSteps, Steps


def test_a_periodic_lyapunov_solution_at_the_nodes():
    grid = even_grid([0, np.pi], 16, 6)
    t = grid.times[:, None, None]
    loop = CollocatedSteps(-2 + 0 * t, grid=grid)
    for solution, sign in ((loop.covariance, 1), (loop.cost_to_go, -1)):
        expected = (5 - 4 * np.cos(2 * t) - sign * 2 * np.sin(2 * t)) / 40
        np.testing.assert_allclose(solution(np.sin(t) ** 2), expected, atol=1e-8)


@pytest.mark.parametrize("period", [1, 2, 7, 1000])
def test_a_repeated_step_has_scipys_riccati_solution(period):
    A, C = np.random.default_rng(0).standard_normal((2, 3, 3))
    maps = Maps(*(np.tile(M, (period, 1, 1)) for M in (2 * A, np.eye(3), C[:1].T @ C[:1])))
    expected = sl.solve_discrete_are(2 * A.T, C[:1].T, np.eye(3), np.eye(1))
    np.testing.assert_allclose(sweep(maps), np.tile(expected, (period, 1, 1)), rtol=1e-9)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_the_transient_is_that_of_all_pairs_of_times(seed, periodic):
    F = np.eye(3) + np.random.default_rng(seed).standard_normal((40, 3, 3)) / 5
    loop = Steps(F, periodic=periodic)
    loop = loop.damped(0.01 - loop.rate)
    assert loop.rate == pytest.approx(0.01)
    steps = np.tile(loop.F, (20 if periodic else 1, 1, 1))
    largest = max(np.linalg.norm(running_products(steps[s:]), 2, axis=(1, 2)).max() for s in range(40))
    assert 0.97 * largest <= loop.transient() <= largest * (1 + 1e-12)


def test_a_grid_follows_a_narrow_peak():
    def peak(times):
        return -(1e-3 / (1e-6 + (times - 0.3) ** 2))[:, None, None]

    grid = refined(even_grid([0, 1], 32, 4), lambda times: [peak(times)], 0.5)
    assert len(grid.widths) < 300
    assert CollocatedSteps(peak(grid.times), grid=grid).rate == pytest.approx(
        np.arctan(700) + np.arctan(300), rel=1e-8
    )


@pytest.mark.parametrize("seed", range(4))
def test_exponents_that_lie_far_apart(seed):
    random = np.random.default_rng(seed)
    frames = np.linalg.qr(random.normal(size=(300, 6, 6)))[0]
    turn = 0.9 * sl.expm(np.array([[0, 0.004], [-0.004, 0]]))
    inner = sl.block_diag(2, turn, 0.899, 0.5, 0.01) + 0.1 * np.triu(random.normal(size=(6, 6)), 2)
    found = Steps(np.roll(frames, -1, axis=0) @ inner @ frames.swapaxes(1, 2)).exponents
    expected = np.log(np.linalg.eigvals(inner))
    np.testing.assert_allclose(np.sort_complex(found.round(9)), np.sort_complex(expected.round(9)), atol=2e-9)


def test_rounded_doubles_are_short_decimals():
    values = np.array([0, 1 / 3, -2e-40 / 3, 12345.678, 7.7777e200])
    assert to_digits(values, 3).tolist() == [0, 0.333, -6.67e-41, 12300, 7.78e200]
