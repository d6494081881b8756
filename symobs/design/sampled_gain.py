"""The discrete gain that does over each sample what a continuous gain does.

The first guess is the mean input of the continuous loop, K_k = (1/h) integral of K(t) Phi(t, t_k). An
observer gathers its corrections over a step centred on the sample. That misses the multipliers by O(h^2),
and Newton's method then finds the least change that restores them: first on their logarithms, which are
nearly linear in the gain, and then on their polynomial, which stays smooth where they meet.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np
import sympy as sp
from flint import acb, acb_mat, acb_poly, arb, arb_mat, arb_poly

from symobs import progress
from symobs.algebra.balls import enclose_all
from symobs.algebra.symbols import Matrix
from symobs.analysis.timeline import Timeline
from symobs.numerics.collocation import Sampler
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.products import running_products, transposed
from symobs.numerics.steps import CollocatedSteps
from symobs.proof.kernel.arithmetic import ordered_product
from symobs.systems.linear import Linear
from symobs.systems.loops import Goal
from symobs.systems.time import ContinuousTime
from symobs.systems.varying import Varying

# From a monodromy to how far it is off, and the excess of the coefficients that would account for that.
Measure = Callable[[arb_mat], tuple[arb, list[arb]]]

_ITERATIONS = 30
_HALVINGS = 8


def mean_gain(A: Matrix, channel: Matrix, gain: Matrix, goal: Goal, period: sp.Expr, steps: int) -> Floats:
    """The first guess, with the step as its first axis."""
    plant = Linear.plant(ContinuousTime(period, True), Varying.of(A))
    return _mean_gain(plant, Varying.of(channel), Varying.of(gain), goal, steps)


def _mean_gain(plant: Linear, channel: Varying, gain: Varying, goal: Goal, steps: int) -> Floats:
    n, length, line = plant.states, as_double(plant.period), Timeline(plant, (sp.S.Zero, plant.period))

    def augmented(times: Floats) -> Floats:
        A, C, L = (line.values(matrix, times) for matrix in (plant.A, channel, gain))
        if goal == "observer":
            return np.pad(np.concatenate([A - L @ C, L], 2), ((0, 0), (0, L.shape[2]), (0, 0)))
        return np.pad(np.concatenate([A - C @ L, L], 1), ((0, 0), (0, 0), (0, L.shape[1])))

    def halves(matrix: Sampler) -> tuple[Floats, Floats]:
        """The transitions over the first and over the second half of each step."""
        marks = np.linspace(0, length, 2 * steps + 1)
        grid = line.resolved(beside=[channel, gain], follow=lambda times: [matrix(times)]).grid
        assert grid is not None
        grid = grid.cut_at(marks)
        parts = CollocatedSteps(matrix(grid.times), grid=grid).transitions
        found = np.array(
            [running_products(x)[-1] for x in np.split(parts, np.searchsorted(grid.low, marks[1:-1]))]
        )
        return found[::2], found[1::2]

    first, second = halves(augmented)
    if goal == "observer":
        onward = halves(lambda times: line.values(plant.A, times))[1]
        return np.asarray(onward @ (first @ np.roll(second, 1, axis=0))[:, :n, n:])
    return np.asarray((second @ first)[:, n:, :n] * steps / length)


def corrected_gain(
    A: list[arb_mat],
    channel: list[arb_mat],
    guess: Floats,
    goal: Goal,
    targets: Sequence[sp.Expr],
    digits: int,
) -> list[arb_mat] | None:
    """The gain near the guess that has the targets as multipliers, or None. It works at flint's precision."""
    if goal == "state_feedback":
        dual = corrected_gain(_dual(A), _dual(channel), transposed(guess[::-1]), "observer", targets, digits)
        return dual and _dual(dual)
    placement = _Placement(A, channel, guess, targets)
    L = [arb_mat(step.tolist()) for step in guess]
    L, _ = placement.descended(L, placement.miss_of_logarithms, arb(1e-3))
    L, miss = placement.descended(L, placement.miss_of_polynomial, arb(10) ** -digits)
    return (
        L if miss < 1e-24 else None
    )  # a fixed multiplier is a target only to the digits that it is known to


def _dual(steps: list[arb_mat]) -> list[arb_mat]:
    return [step.transpose() for step in reversed(steps)]


def _coefficients(polynomial: arb_poly | acb_poly) -> list[arb]:
    """Of a monic polynomial, the highest but one first."""
    return [c.real.mid() for c in polynomial.coeffs()[-2::-1]]


class _Placement:
    """Newton's method for the coefficients c_1 ... c_n of the monodromy's polynomial."""

    def __init__(self, A: list[arb_mat], C: list[arb_mat], guess: Floats, targets: Sequence[sp.Expr]) -> None:
        self._A, self._C = A, C
        self._targets = [acb(root).mid() for root in enclose_all(targets)]
        self._wanted = _coefficients(acb_poly.from_roots(self._targets))
        moduli = sorted((abs(root).mid() for root in self._targets), reverse=True)
        self._scales = list(accumulate(moduli, lambda a, b: (a * b).mid()))  # the sizes of the c_j
        # Each entry changes in proportion to its own size, whatever the units. A zero may change a little.
        sizes_of_entries = np.sqrt(np.mean(guess**2, axis=0))
        rows = sizes_of_entries.max(axis=1, keepdims=True)
        largest = rows.max() or 1.0
        rows = np.where(rows > 0, rows, 1e-3 * largest)
        self._weights = [arb(x) ** 2 for x in np.maximum(sizes_of_entries, 1e-3 * rows).ravel()]

    def _loop(self, L: list[arb_mat]) -> list[arb_mat]:
        return [(A - gain * C).mid() for A, gain, C in zip(self._A, L, self._C, strict=True)]

    def descended(self, L: list[arb_mat], measure: Measure, enough: arb) -> tuple[list[arb_mat], arb]:
        """The gain and its miss, once that is small enough or no longer falls."""
        miss, excess = measure(ordered_product(self._loop(L)).mid())
        for _ in range(_ITERATIONS):
            if not miss > enough:
                break
            progress.report("Sampling: placing the multipliers")
            change = self._least_change(L, excess)
            for halving in range(_HALVINGS):
                trial = [(gain - step / 2**halving).mid() for gain, step in zip(L, change, strict=True)]
                found = measure(ordered_product(self._loop(trial)).mid())
                if found[0] < miss * (1 - 0.1 / 2**halving):
                    break
            else:
                break
            L, (miss, excess) = trial, found
        return L, miss

    def miss_of_polynomial(self, monodromy: arb_mat) -> tuple[arb, list[arb]]:
        excess = [
            (c - w).mid() for c, w in zip(_coefficients(monodromy.charpoly()), self._wanted, strict=True)
        ]
        shares = [x / scale for x, scale in zip(excess, self._scales, strict=True)]
        return sum((x * x for x in shares), arb(0)).sqrt().mid(), excess

    def miss_of_logarithms(self, monodromy: arb_mat) -> tuple[arb, list[arb]]:
        from scipy.optimize import linear_sum_assignment

        roots = [root.mid() for root in acb_mat(monodromy).eig(algorithm="approx")]
        gaps = np.array(
            [[complex((root / target).mid().log()) for target in self._targets] for root in roots]
        )
        if not np.isfinite(gaps).all():
            return arb.nan(), []
        gaps = gaps[linear_sum_assignment(np.abs(gaps) ** 2)]
        excess = acb_poly([])
        for j, gap in enumerate(gaps.tolist()):  # to first order
            excess -= acb_poly.from_roots(roots[:j] + roots[j + 1 :]) * roots[j] * gap
        return arb(float(np.linalg.norm(gaps))), [excess[j].real.mid() for j in reversed(range(len(roots)))]

    def _least_change(self, L: list[arb_mat], excess: list[arb]) -> list[arb_mat]:
        """The change of least weighted norm that accounts for an excess of the c_j, to first order."""
        loop, (n, p) = self._loop(L), (L[0].nrows(), L[0].ncols())
        identity = arb_mat(np.eye(n).tolist())
        *before, monodromy = accumulate(loop, lambda past, step: (step * past).mid(), initial=identity)
        after = list(accumulate(loop[:0:-1], lambda future, step: (future * step).mid(), initial=identity))[
            ::-1
        ]
        seen = [C * past for C, past in zip(self._C, before, strict=True)]
        rows, right, N = [], [], identity
        for c, scale, x in zip(_coefficients(monodromy.charpoly()), self._scales, excess, strict=True):
            # dc_j = -trace(N_j dM), with N_1 = I and N_(j+1) = M N_j + c_j I (Faddeev-LeVerrier).
            size = (abs(c) + scale).mid()
            scaled = N / size
            right.append(x / size)
            rows.append(
                [x for a, b in zip(seen, after, strict=True) for x in (a * scaled * b).transpose().entries()]
            )
            N = (monodromy * N + identity * c).mid()
        weights = self._weights * len(L)
        weighted = arb_mat([[x * w for x, w in zip(row, weights, strict=True)] for row in rows]).transpose()
        normal = (arb_mat(rows) * weighted).mid()
        for j in range(n):  # a multiplier that no gain moves makes the equations dependent
            normal[j, j] += normal[j, j] * 1e-36 + 1e-40
        entries = (weighted * normal.solve(arb_mat(n, 1, right), algorithm="approx")).entries()
        return [arb_mat(n, p, entries[k * n * p : (k + 1) * n * p]) for k in range(len(L))]
