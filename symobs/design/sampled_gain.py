"""The discrete gain that does over each sample what a continuous gain does.

The first guess is the mean input of the continuous loop, K_k = (1/h) integral of K(t) Phi(t, t_k). An
observer gathers its corrections over a step centred on the sample. That misses the multipliers by O(h^2),
and Newton's method then finds the least change that restores them: first on their logarithms, which are
nearly linear in the gain, and then on their polynomial, which stays smooth where they meet. Unlike
`restore_poles` it works in many digits throughout, as one step may shrink a mode past what doubles resolve.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np
import sympy as sp
from flint import acb, acb_mat, acb_poly, arb, arb_mat, arb_poly

from symobs import progress
from symobs.algebra.balls import enclose_all
from symobs.algebra.symbols import Matrix
from symobs.analysis.timeline import Timeline
from symobs.design.methods.discrete.many_digits import float_matrix
from symobs.numerics.collocation import Sampler
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.products import running_products, transposed
from symobs.proof.kernel.arithmetic import ordered_product
from symobs.proof.kernel.spectra import step_balls
from symobs.reading.poles import Poles
from symobs.systems.linear import Reset
from symobs.systems.pair import Pair
from symobs.systems.varying import Varying

# From a monodromy to how far it is off, and the excess of the coefficients that would account for that.
Measure = Callable[[arb_mat], tuple[arb, list[arb]]]

_ITERATIONS = 30
_HALVINGS = 8
_STEADY_COST = 4


def mean_gain(pair: Pair, gain: Varying, steps: int, *, repeats: bool = True) -> Floats:
    """The first guess, with the step as its first axis. Unless it `repeats`, none precedes step 0."""
    n, m, timeline = pair.states, pair.channel_count, Timeline(pair.plant, (sp.S.Zero, pair.period))
    marks = np.linspace(0, as_double(pair.period), 2 * steps + 1)

    def augmented(times: Floats) -> Floats:
        A, C, L = (timeline.values(matrix, times) for matrix in (pair.A, pair.channel, gain))
        if pair.goal == "observer":
            return np.pad(np.concatenate([A - L @ C, L], 2), ((0, 0), (0, m), (0, 0)))
        return np.pad(np.concatenate([A - C @ L, L], 1), ((0, 0), (0, 0), (0, m)))

    def halves(matrix: Sampler, extra: int) -> tuple[Floats, Floats]:
        """The transitions over each first and second half of a step. Resets leave the extra states."""
        resets = tuple(Reset(time, Matrix.diag(J, Matrix.eye(extra))) for time, J in pair.resets)
        line = replace(timeline, plant=pair.plant.changed(resets=resets))
        grid = line.resolved(beside=[gain], follow=lambda times: [matrix(times)]).grid
        assert grid is not None
        line = replace(line, grid=(grid := grid.cut_at(marks)))
        places = np.searchsorted(grid.high, marks[1:-1] * (1 + 1e-13), "right")
        parts = np.split(line.steps(matrix(grid.times)).transitions, places)
        found = np.array([running_products(part)[-1] for part in parts])
        return found[::2], found[1::2]

    first, second = halves(augmented, m)
    if pair.goal == "observer":
        onward = halves(lambda times: timeline.values(pair.A, times), 0)[1]
        before = np.concatenate([second[-1:] if repeats else first[:1], second[:-1]])
        return np.asarray(onward @ (first @ before)[:, :n, n:])
    return np.asarray((second @ first)[:, n:, :n] / marks[2])


def corrected_gain(pair: Pair, guess: Floats, targets: Poles, digits: int) -> Varying | None:
    """The gain near the guess that has the targets as multipliers, or None. It works at flint's precision."""
    observer, guess = pair.as_observer(), guess if pair.goal == "observer" else transposed(guess[::-1])
    A, C = ([step.mid() for step in step_balls(matrix)] for matrix in (observer.A, observer.channel))
    placement, start = _Placement(A, C, guess, targets), list(map(arb_mat, guess.tolist()))
    for is_steady in (True, False) if placement.can_be_steady(start) else (False,):
        L, _ = placement.descended(start, placement.miss_of_logarithms, arb(1e-3), is_steady)
        L, miss = placement.descended(L, placement.miss_of_polynomial, arb(10) ** (2 - digits), is_steady)
        if miss < 1e-24:  # a fixed multiplier is a target only to the digits that it is known to
            return pair.from_observer_form(Varying((float_matrix(step, digits) for step in L), True))
    return None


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
        moduli = [x if x > 0 else min((y for y in moduli if y > 0), default=arb(1)) for x in moduli]
        self._scales = list(accumulate(moduli, lambda a, b: (a * b).mid()))  # the sizes of the c_j
        # Each entry changes in proportion to its own size, whatever the units. A zero may change a little.
        sizes_of_entries = np.sqrt(np.mean(guess**2, axis=0))
        rows = sizes_of_entries.max(axis=1, keepdims=True)
        largest = rows.max() or 1.0
        rows = np.where(rows > 0, rows, 1e-3 * largest)
        self._weights = [arb(x) ** 2 for x in np.maximum(sizes_of_entries, 1e-3 * rows).ravel()]

    def _loop(self, L: list[arb_mat]) -> list[arb_mat]:
        return [(A - gain * C).mid() for A, gain, C in zip(self._A, L, self._C, strict=True)]

    def can_be_steady(self, L: list[arb_mat]) -> bool:
        """Whether one change for all steps costs little more than the least. That adds no harmonics."""
        miss, excess = self.miss_of_logarithms(ordered_product(self._loop(L)).mid())
        if not miss > 0:
            return False
        steady, least = (
            sum(x * x for step in self._least_change(L, excess, is_steady) for x in step.entries())
            for is_steady in (True, False)
        )
        return bool(float(steady) <= _STEADY_COST**2 * float(least))

    def descended(
        self, L: list[arb_mat], measure: Measure, enough: arb, is_steady: bool
    ) -> tuple[list[arb_mat], arb]:
        """The gain and its miss, once that is small enough or no longer falls."""
        miss, excess = measure(ordered_product(self._loop(L)).mid())
        for _ in range(_ITERATIONS):
            if not miss > enough:
                break
            progress.report("Sampling: placing the multipliers")
            change = self._least_change(L, excess, is_steady)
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

    def _least_change(self, L: list[arb_mat], excess: list[arb], is_steady: bool) -> list[arb_mat]:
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
        if is_steady:
            rows = [[sum(row[j :: n * p]) for j in range(n * p)] for row in rows]
        count = 1 if is_steady else len(L)
        weights = self._weights * count
        weighted = arb_mat([[x * w for x, w in zip(row, weights, strict=True)] for row in rows]).transpose()
        normal = (arb_mat(rows) * weighted).mid()
        for j in range(n):  # a multiplier that no gain moves makes the equations dependent
            normal[j, j] += normal[j, j] * 1e-36 + 1e-40
        entries = (weighted * normal.solve(arb_mat(n, 1, right), algorithm="approx")).entries()
        return [arb_mat(n, p, entries[k * n * p : (k + 1) * n * p]) for k in range(count)] * (len(L) // count)
