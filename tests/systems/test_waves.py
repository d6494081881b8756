import pickle

import numpy as np
import pytest
import sympy as sp

import symobs as so
from symobs.numerics.doubles import sample
from symobs.systems.model import linear_of
from symobs.systems.varying import Decimals, Varying
from symobs.systems.waves import Waves, series
from tests.judges import t

TIMES = np.array([0.3, 1.1, 5.2])


def waves(orders, seed, period=2 * sp.pi):
    numbers = np.random.default_rng(seed).normal(size=(len(orders), 2, 2)).round(2)
    return series(period, orders, Decimals(numbers, discrete=False))


def test_arithmetic_agrees_with_the_formulas():
    first, second = waves([0, 1, -1, -2, 3], 0), waves([-1, 1, 0], 1, sp.pi)
    constant = Varying.of(sp.ImmutableMatrix([[1, 2], [sp.Rational(1, 3), 0]]))
    M, N, K = first.matrix, second.matrix, constant.matrix
    for found, formula in [
        (first @ second - first, M * N - M),
        (second @ first + second, N * M + N),
        (constant @ first - constant, K * M - K),
        (-first.dual[[1]], -M.T.subs(t, -t)[1, :]),
    ]:
        assert isinstance(found, Waves) and "steps" not in vars(found)
        expected = np.array([formula.subs(t, time) for time in TIMES], float)
        assert np.allclose(sample(found, TIMES), expected, rtol=0, atol=1e-13)
        assert np.allclose(sample(found.matrix, TIMES), expected, rtol=0, atol=1e-13)
    assert (first - first).is_zero and pickle.loads(pickle.dumps(first)) == first
    assert np.allclose(
        sample(first @ (third := waves([1], 2, sp.S(3))), TIMES), sample(M * third.matrix, TIMES)
    )


def test_a_typed_series_of_many_states_is_held_as_numbers():
    A0, A1, A2 = np.random.default_rng(0).integers(-3, 4, (3, 5, 5))
    typed = so.System(sp.Matrix(A0) + sp.Matrix(A1) * sp.cos(t) + sp.Matrix(A2) * sp.sin(2 * t))
    listed = so.System.from_fourier({0: A0, "cos1": A1, "sin2": A2}, period="2pi")
    assert isinstance(linear_of(typed).A, Waves)
    assert typed == listed and hash(typed) == hash(listed) and typed.A == listed.A


@pytest.mark.parametrize("n", [3, pytest.param(40, marks=pytest.mark.slow)])
def test_a_series_is_proved_without_its_formula(n):
    """A0 and A1 commute, so the exponents are the eigenvalues of A0."""
    lower = np.eye(n) + np.eye(n, k=-1) * (np.arange(n) % 2 == 0)
    upper = np.eye(n) + np.triu(np.random.default_rng(0).integers(-1, 2, (n, n)), 1) * (
        np.arange(n) < n // 2
    )[:, None] * (np.arange(n) >= n // 2)
    V = lower @ upper
    A0, A1 = (
        V @ np.diag(x) @ np.linalg.inv(V).round() / 64 for x in (-np.arange(1, n + 1), np.arange(n) % 5)
    )
    plant = so.System.from_fourier({0: A0, "cos1": A1}, period="2pi")
    certificate = so.certify(plant, poles=[sp.Rational(-j, 64) for j in range(1, n + 1)], rtol=1e-28)
    assert (certificate.verdict, "batch" in certificate.parts) == ("proved", True)
    assert "steps" not in vars(linear_of(plant).A)
