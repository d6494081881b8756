import control
import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import fmpq_mat, fmpq_poly

import symobs as so
from tests.judges import t

CONSTANT = {
    "relative degree 2": (control.ss(control.tf([1, 0.5], [1, 3, 2, 1])), [-0.5]),
    "direct": (control.ss(control.tf([1, 0.2, 0.1], [1, 3, 2])), [-0.1 - 0.3j, -0.1 + 0.3j]),
    "none": (control.ss(control.tf([1], [1, 3, 2])), []),
    "tall": (control.ss(np.diag([-1, -2]), [1, 1], [[2, -1], [4, -2]], 0), [-3]),
    "wide": (control.ss(np.diag([-1, -2, -4]), [[1, 0], [0, 1], [0, 0]], [1, 1, 1], 0), [-4]),
}


def same(found, expected, tolerance=1e-9):
    assert len(found) == len(expected)
    np.testing.assert_allclose(np.poly(found), np.poly(expected), atol=tolerance)


def rotated(plant):
    """In coordinates that turn, which keeps the zeros."""
    T = sp.diag(sp.rot_axis3(t)[:2, :2], sp.eye(plant.states - 2))
    return so.System((T.diff(t) + T * plant.A) * T.T, T * plant.B, plant.C * T.T, plant.D)


def test_the_known_periodic_zero():
    plant = so.System("[-1 + sin(t), 0; 1 - cos(t), -3]", "[-1 - cos(t); 2 - sin(t)]", "[0 1]")
    same(so.zeros(plant), [-3 + 4 / np.sqrt(3)], 1e-14)


@pytest.mark.parametrize("name", CONSTANT)
def test_a_constant_plant_in_any_disguise(name):
    system, expected = CONSTANT[name]
    matrices = system.A, system.B, system.C, system.D
    same(so.zeros(system), expected)
    same(so.zeros(so.System(*matrices, period=3)), expected)
    same(so.zeros(rotated(so.System(*matrices))), expected)
    same(so.zeros(so.DiscreteSystem(*matrices, period=3)), np.power(expected, 3))


def test_units_do_not_matter():
    system, T = CONSTANT["relative degree 2"][0], np.diag([1e-8, 1, 1e9])
    scaled = so.System(T @ system.A @ np.linalg.inv(T), T @ system.B * 1e-12, system.C @ np.linalg.inv(T))
    same(so.zeros(scaled), [-0.5])


@pytest.mark.slow
def test_a_period_of_a_thousand_keeps_zeros_past_the_range_of_doubles():
    system = control.ss(control.tf(np.poly([3, 0.99, 0.2]), np.poly([0.1, 0.3, 0.4, 0.5]), 1))
    turns = [np.linalg.qr(x)[0] for x in np.random.default_rng(0).normal(size=(1000, 4, 4))]
    T, later = np.array(turns), np.roll(turns, -1, axis=0)
    plant = so.DiscreteSystem(
        later @ system.A @ T.swapaxes(1, 2), later @ system.B, system.C @ T.swapaxes(1, 2)
    )
    found = [float(mpmath.root(abs(zero), 1000)) for zero in so.zeros(plant)]
    np.testing.assert_allclose(found, [0.2, 0.99, 3], rtol=1e-12)


def test_a_plant_that_switches():
    plant = so.System("[piecewise(-1, t < 1, -4), 1; 1, 0]", "[0; 2 + sign(t - 2)]", "[0 1]", period=3)
    same(so.zeros(plant), [-3])


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (so.System("[-1 0; 1 -2]", "[1; cos(t)]", "[0 1]"), "pi/2"),
        (so.System("[-1 0; 1 -2]", "[1; 1]", "[2 + sign(sin(t)), 1]"), "jump at t = 0"),
        (so.System("-t", "1", "1"), "no period"),
        (so.System("-1", "1"), "needs the matrix C"),
    ],
)
def test_refusals(plant, words):
    with pytest.raises(so.SymobsError, match=words):
        so.zeros(plant)


def exact_zero_polynomial(A, B, C, D, random):
    """The common divisor of the largest minors of the lifted system matrix, in fractions."""
    (period, _, m), n = D.shape, A.shape[1]
    state, outputs = np.eye(n, n + period * m, dtype=int), []
    for k in range(period):
        now = slice(n + k * m, n + (k + 1) * m)
        outputs.append(C[k] @ state)
        state = A[k] @ state
        outputs[-1][:, now], state[:, now] = D[k], B[k]
    S = np.vstack([state, *outputs])
    E = np.pad(np.eye(n, dtype=int), ((0, len(S) - n), (0, period * m)))
    rank, common = fmpq_mat((S - 10007 * E).tolist()).rank(), fmpq_poly([])
    powers = fmpq_mat([[z**j for j in range(n + 1)] for z in range(n + 1)])
    for _ in range(4):
        U, V = random.integers(-99, 99, (rank, len(S))), random.integers(-99, 99, (S.shape[1], rank))
        minors = [fmpq_mat((U @ (S - z * E) @ V).tolist()).det() for z in range(n + 1)]
        common = common.gcd(fmpq_poly(powers.solve(fmpq_mat(n + 1, 1, minors)).entries()))
    return np.array([float(c) for c in common.coeffs()[::-1]])


@pytest.mark.parametrize("seed", range(40))
def test_sparse_plants_whose_structure_changes_with_the_step(seed):
    random = np.random.default_rng(seed)
    period, n, m, p = random.integers(1, [5, 5, 3, 3]).tolist()
    matrices = [
        random.integers(-3, 4, (period, *shape)) * (random.random((period, *shape)) < share)
        for shape, share in (((n, n), 0.7), ((n, m), 0.6), ((p, n), 0.6), ((p, m), 0.25))
    ]
    found = so.zeros(so.DiscreteSystem(*(list(map(sp.Matrix, steps)) for steps in matrices)))
    expected = exact_zero_polynomial(*matrices, random)
    np.testing.assert_allclose(np.atleast_1d(np.poly(found)), expected, atol=1e-7 * np.abs(expected).max())
