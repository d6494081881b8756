"""The batched integrator and the cyclic enclosure hold the truth, however coarse they are made."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import acb, arb, arb_mat, ctx

import symobs as so
from symobs.algebra.balls import enclose_all
from symobs.algebra.pieces import Piece
from symobs.proof.extensions.batch import limbs
from symobs.proof.extensions.batch.wave_polynomials import expanded, factor_sizes
from symobs.proof.extensions.batch.waves import wave_form
from symobs.proof.kernel.arithmetic import ordered_product
from symobs.proof.kernel.product_discs import cyclic_discs
from symobs.proof.kernel.steps import tiling
from symobs.proof.search.batches import batch_transitions
from symobs.proof.search.cycles import guessed_cycle
from symobs.proof.search.steps import Propagator
from tests.benchmarks.loops import beating, dense, rotated
from tests.judges import assert_encloses, t
from tests.proof.test_soundness import known_flow


def exact_values(numbers):
    wholes = np.array(limbs.to_integers(numbers), dtype=object).reshape(numbers.shape[1:])
    return wholes * Fraction(limbs.unit(len(numbers)))


@pytest.mark.parametrize("count", [3, 4, 9])
@pytest.mark.parametrize("extreme", [False, True])
def test_a_product_of_limbs_is_within_its_bound(count, extreme):
    random = np.random.default_rng(count)
    left, right = (random.integers(-(2**19), 2**19, (count, *shape)) * 1.0 for shape in ((2, 300), (300, 3)))
    for factor in (left, right):
        factor[:] = 2**19 if extreme else factor
        factor[0] = random.integers(-5, 5, factor.shape[1:])
    found, bound = limbs.product(left, right)
    error = abs(exact_values(found) - exact_values(left) @ exact_values(right)).max()
    assert (bound / 4 if extreme else 0) < error <= bound
    assert np.abs(found).max() <= limbs.BASE / 2
    wholes = limbs.to_integers(found)
    assert limbs.to_integers(limbs.from_integers(wholes, count)) == wholes


def test_limbs_refuse_what_does_not_fit():
    with pytest.raises(limbs.UnsuitedError):
        limbs.product(np.full((3, 1, 1), 1000.0), np.full((3, 1, 1), 1000.0))


@pytest.mark.parametrize(
    "entry",
    [
        sp.cos(t) ** 3 * sp.sin(2 - 3 * t / 2) - sp.sin(t / 2) / 7,
        sp.cos(t) + sp.sin(sp.sqrt(2) * t) * t,
        sp.expand((t - 3) ** 9 * sp.exp(-t) + t) / sp.expand((t - 4) ** 8 + 10**5 * sp.exp(t)),
        (1 + sp.sin(t)) * (sp.exp(sp.cos(t)) + 1 / (3 + sp.cos(2 * t))) - sp.sqrt(2 + sp.sin(t)),
    ],
)
@pytest.mark.parametrize("count", [3, 7])
def test_an_expansion_is_within_its_bound(entry, count):
    with ctx.workprec(300):
        form, width = wave_form(sp.ImmutableMatrix([entry]), {}), arb(1) / 16
        origins = [arb(j) / 3 for j in range(4)]
        sizes = [factor_sizes(form, origin, width) for origin in origins]
        A = expanded(form, origins, width, sizes, [0], count, {})
        for step, origin in enumerate(origins):
            terms = limbs.to_integers(A.terms[:, step])
            for s in (-1, 0.3, 1):
                value = sum(c * arb(s) ** j for j, c in enumerate(terms)) * limbs.unit(count)
                (truth,) = enclose_all([entry], {t: origin + width * s})
                assert abs(value - truth * width) < A.error[step, 0, 0] < 2**20 * limbs.unit(count)


@pytest.mark.parametrize("seed", range(6))
def test_batched_steps_hold_the_flow(seed):
    A, flow, _ = known_flow(seed)
    end, bits = sp.S(2), (4, 30, 130)[seed // 2]
    steps = tiling(piece := Piece(sp.S.One, end, A), batch_transitions(piece, bits))
    with ctx.workprec(400):
        first, last = (arb_mat(*A.shape, enclose_all(flow, {t: arb(int(time))})) for time in (1, end))
        for step in steps:
            first = step * first
            assert max(entry.rad() for entry in step.entries()) < 2.0 ** (10 - bits)
        assert first.contains(last)


@pytest.mark.parametrize("seed", range(30))
def test_cyclic_discs_hold_the_eigenvalues_of_any_matrices_in_the_balls(seed):
    random = np.random.default_rng(seed)
    n, length, bits = 2 + seed % 3, int(random.integers(1, 40)), int(random.choice([24, 40, 100]))
    bases = [arb_mat((np.eye(n) + random.uniform(-0.4, 0.4, (n, n))).tolist()) for _ in range(length)]
    diagonals = random.choice([-1, 1], (length, n)) * 2.0 ** (
        random.integers(-1, 2, (length, n)) - np.arange(n)
    )
    if seed % 5 == 0:
        diagonals[:, 1] = diagonals[:, 0]
    with ctx.workprec(600):
        factors = []
        for k, diagonal in enumerate(diagonals):  # the truth lies at the edge of each ball
            step = bases[(k + 1) % length] * arb_mat(np.diag(diagonal).tolist()) * bases[k].inv()
            signs = arb_mat(random.choice([-1.0, 1.0], (n, n)).tolist())
            factors.append(step + signs * arb(2.0**-bits, 2.0**-bits))
        guess = guessed_cycle(factors, bits + 30)
        with ctx.workprec(bits + 30):
            discs = guess and cyclic_discs(factors, guess)
        if discs is None:
            assert bits < 100
            return
        truths = [acb(value) for value in diagonals.prod(axis=0)]
        for centre, radius in discs:
            assert sum(abs(truth - centre) <= radius for truth in truths) == discs.count((centre, radius))
            assert radius < abs(centre) * 2.0 ** (35 - bits)


@pytest.mark.slow
def test_exponents_far_apart_need_no_more_digits():
    certificate = so.certify(rotated(-1, -1000), poles=[-1, -1000], digits=20)
    assert certificate.verdict == "proved"
    assert_encloses(certificate, [sp.exp(-2 * sp.pi), sp.exp(-2000 * sp.pi)], 20)


def test_a_constant_piece_keeps_its_fast_mode():
    loop = so.System("[-2000 1999; 0 -1]*piecewise(1, t < 1, 2)", period=2)
    change = sp.Matrix([[1, 0], [1, 1]])
    certificate = so.certify(so.System(change * loop.A * change.inv(), period=2), digits=10)
    assert_encloses(certificate, [sp.exp(-3), sp.exp(-6000)], 10)


@pytest.mark.slow
def test_a_long_discrete_product_needs_no_more_digits_than_its_factors():
    change = sp.Matrix([[1, sp.sqrt(2)], [1, -1]])
    step = (change * sp.diag(sp.S.Half, sp.Rational(1, 2**20)) * change.inv()).expand()
    certificate = so.certify(so.DiscreteSystem([step] * 2000), digits=10)
    assert_encloses(certificate, [sp.Rational(1, 2**2000), sp.Rational(1, 2**40000)], 10)


@pytest.mark.parametrize("build", [beating, lambda: dense(6)])
def test_the_multipliers_obey_liouville(build):
    loop = build()
    with mpmath.workdps(40):
        found = mpmath.fprod(disc.center for disc in so.certify(loop, digits=20).multipliers)
        mean = loop.A.trace().as_independent(t, as_Add=True)[0]
        assert abs(found / sp.exp(mean * loop.period).evalf(40) - 1) < 1e-19


def test_the_estimates_for_a_refinement_have_their_digits():
    loop = rotated(-1, -100)
    with ctx.workprec(200):
        trace = ordered_product(Propagator(loop.A, loop.period).estimates(120)).mid().trace()
        assert abs(trace.log() + 2 * arb.pi()) < 1e-33
