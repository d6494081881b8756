"""The characteristic polynomial of a loop's monodromy, coordinates for it, and their gradients by the gain.

The steps are doubles. They are multiplied in doubles while that stays well conditioned, and from there on in
high precision, so that no small multiplier is lost.
"""

from copy import copy
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from flint import acb, acb_poly, arb, arb_mat, arb_poly, ctx

from symobs.numerics.doubles import Floats
from symobs.numerics.products import growth, running_products, transposed, well_conditioned_products
from symobs.numerics.steps import Steps
from symobs.precision import precision

_SPARE_BITS = 200
_CANCELLED = 0.02  # a coefficient this far below its size is small by cancellation, and so linear in the gain


@dataclass(frozen=True)
class Polynomial:
    """c_0 = 1, c_1, ..., c_n of z^n + c_1 z^(n-1) + ..., and their sizes without cancellation."""

    coefficients: list[arb]
    sizes: list[arb]

    @classmethod
    def with_roots(cls, roots: list[acb]) -> "Polynomial":
        coefficients = [c.real.mid() for c in reversed(acb_poly.from_roots(roots).coeffs())]
        return cls(
            coefficients, [c.mid() for c in reversed(arb_poly.from_roots([-abs(z) for z in roots]).coeffs())]
        )

    @classmethod
    def of(cls, matrix: arb_mat) -> "Polynomial":
        coefficients = [c.mid() for c in reversed(matrix.charpoly().coeffs())]
        with precision(2 * ctx.prec):  # about the products of the k largest singular values
            squares = (matrix * matrix.transpose()).charpoly().coeffs()
        return cls(coefficients, [abs(c).mid().sqrt().mid() for c in reversed(squares)])

    def has_gap(self, k: int) -> bool:
        """Whether the k largest roots lie apart from the others, so that c_k is about their product."""
        c = [abs(x).mid() for x in self.coefficients]
        if not c[k] > self.sizes[k] * _CANCELLED:
            return False
        inner = max(
            ((c[j] / c[k]) ** (arb(1) / (j - k)) for j in range(k + 1, len(c)) if c[j] != 0), default=0
        )
        outer = max(((c[j] / c[k]) ** (arb(1) / (k - j)) for j in range(k) if c[j] != 0), default=0)
        return bool(arb(inner * outer).mid() < 0.2)


class Chart:
    """Coordinates in which the way from one polynomial to another is nearly straight.

    Where both have a gap, the coordinate is log |c_k|. The others are measured against their neighbouring
    gaps, on the scale of asinh: geometrically when large, and through 0. A lone complex pair so gets its
    modulus and the cosine of its angle.
    """

    def __init__(
        self, here: Polynomial, goal: Polynomial, rows: list[int], *, gaps_only: bool = False
    ) -> None:
        """`rows` number the coefficients that the gain must set; fixed modes settle the others."""
        self.goal, n = goal, len(goal.coefficients) - 1
        self.gaps = [0] + [
            k
            for k in range(1, n + 1)
            if here.coefficients[k] * goal.coefficients[k] > 0 and here.has_gap(k) and goal.has_gap(k)
        ]
        self.rows = [k for k in rows if k in self.gaps or not gaps_only]
        self._shares: dict[int, dict[int, float]] = {}
        self._units: dict[int, arb] = {}
        for low, high in pairwise([*self.gaps, n + 1]):
            for k in range(low + 1, high):
                share = (k - low) / (high - low)
                self._shares[k] = {low: 1.0} if high > n else {low: 1 - share, high: share}
                self._units[k] = arb(1)
                wanted, present = (x.sizes[k] / self._against(x, k) for x in (goal, here))
                self._units[k] = max(wanted.mid(), (present / 3).mid()) or arb(1)

    def towards(self, goal: Polynomial) -> "Chart":
        """The same coordinates, for the goal in more digits."""
        chart = copy(self)
        chart.goal = goal
        return chart

    def _against(self, polynomial: Polynomial, k: int) -> arb:
        size = self._units[k]
        for j, share in self._shares[k].items():
            size *= abs(polynomial.coefficients[j]) ** share
        return size

    def coordinates(self, polynomial: Polynomial) -> list[arb]:
        c = polynomial.coefficients
        return [
            (c[k] / self.goal.coefficients[k]).log()
            if k in self.gaps
            else (c[k] / self._against(polynomial, k)).asinh()
            for k in self.rows
        ]

    def miss(self, polynomial: Polynomial) -> arb_mat:
        pairs = zip(self.coordinates(self.goal), self.coordinates(polynomial), strict=True)
        return arb_mat([[(wanted - reached).mid()] for wanted, reached in pairs])

    def slopes(self, polynomial: Polynomial) -> arb_mat:
        """Of the coordinates, by c_1 ... c_n."""
        c, slopes = polynomial.coefficients, arb_mat(len(self.rows), len(polynomial.coefficients) - 1)
        for row, k in enumerate(self.rows):
            if k in self.gaps:
                slopes[row, k - 1] = 1 / c[k]
                continue
            against = self._against(polynomial, k)
            slopes[row, k - 1] = slope = 1 / (against * against + c[k] * c[k]).sqrt()
            for j, share in self._shares[k].items():
                if j:
                    slopes[row, j - 1] = -slope * share * c[k] / c[j]
        return slopes.mid()


class Characteristic:
    """The `polynomial` of a loop, and its gradients."""

    def __init__(self, loop: Steps) -> None:
        if not np.isfinite(loop.transitions).all():
            raise np.linalg.LinAlgError("the loop is not finite")
        self.loop, n = loop, loop.F.shape[1]
        self._block, products = well_conditioned_products(loop.transitions)
        # c_n = det M is the coefficient that cancels the most.
        logarithms = np.log(np.linalg.svd(products, compute_uv=False).clip(1e-300))
        logarithms = np.maximum(logarithms, logarithms[:, :1] - 40)
        largest = max(growth(products), logarithms.sum() / n)
        self.bits = _SPARE_BITS + 20 * n + int((n * largest - logarithms.sum()) / np.log(2))
        self.work = len(products) * n**3 * (1 + (self.bits / 1000) ** 1.5)
        with precision(self.bits):
            self._factors = [arb_mat(block) for block in products.tolist()]
            self._identity = arb_mat(np.eye(n).tolist())
            self._before = list(accumulate(self._factors, lambda x, f: (f * x).mid(), initial=self._identity))
            self.polynomial = Polynomial.of(self._before[-1])

    def gradients(self, chart: Chart, C: Floats) -> tuple[Floats, arb_mat]:
        """(G, W): the mean of trace(G[i]^T dL) is the change of row i of W times the coordinates.

        W makes the rows independent, as those of close roots are all but parallel.
        """
        n, M = C.shape[2], self._before[-1]
        with precision(self.bits):
            # dc_k = -trace(B_k dM), where adj(z I - M) is the sum of B_k z^(n-k).
            adjugates = [self._identity]
            for c in self.polynomial.coefficients[1:-1]:
                adjugates.append((M * adjugates[-1] + self._identity * c).mid())
            rows = chart.slopes(self.polynomial) * arb_mat([B.entries() for B in adjugates])
            after = list(accumulate(self._factors[:0:-1], lambda x, f: (x * f).mid(), initial=self._identity))
            W = whitening([arb_mat(n, n, row) * after[-1] for row in rows.mid().tolist()])
            combined = [arb_mat(n, n, row) for row in (W * rows).mid().tolist()]
            cores = [
                float(entry)
                for earlier, later in zip(self._before, reversed(after), strict=False)
                for B in combined
                for entry in (earlier * B * later).entries()
            ]
        up_to, on_from = self.loop.around_nodes(*self._within_blocks())
        block = np.arange(len(C)) // (len(C) // len(self.loop.transitions) * self._block)
        by_node = np.reshape(cores, (len(after), len(combined), n, n))[block].swapaxes(0, 1)
        return self.loop.length * transposed(C @ up_to @ by_node @ on_from), W

    def _within_blocks(self) -> tuple[Floats, Floats]:
        """For each step, the products of the steps of its block before it, and after it."""
        count, n, _ = self.loop.transitions.shape
        filled = np.concatenate([self.loop.transitions, np.tile(np.eye(n), (-count % self._block, 1, 1))])
        blocks = filled.reshape(-1, self._block, n, n).swapaxes(0, 1)
        identity = np.broadcast_to(np.eye(blocks.shape[2]), blocks[:1].shape)
        before = running_products(np.concatenate([identity, blocks[:-1]]))
        after = transposed(running_products(np.concatenate([identity, transposed(blocks[:0:-1])])))[::-1]
        first, second = (x.swapaxes(0, 1).reshape(-1, *blocks.shape[2:])[:count] for x in (before, after))
        return first, second


def whitening(matrices: list[arb_mat]) -> arb_mat:
    """W whose rows combine the matrices into orthonormal ones. Each round gains what doubles can resolve."""
    rows = arb_mat([matrix.entries() for matrix in matrices]).mid()
    W = arb_mat(np.eye(len(matrices)).tolist())
    for _ in range(3):
        current = (W * rows).mid().tolist()
        sizes = [max(abs(x).mid() for x in row) or arb(1) for row in current]
        scaled = np.array([[float(x / size) for x in row] for row, size in zip(current, sizes, strict=True)])
        if not np.isfinite(scaled).all():
            raise np.linalg.LinAlgError("the gradients are not finite")
        left, values, _ = np.linalg.svd(scaled, full_matrices=False)
        turn = (left / np.maximum(values, 1e-14 * values[0] + 1e-300)).T.tolist()
        W = (arb_mat([[x / size for x, size in zip(row, sizes, strict=True)] for row in turn]) * W).mid()
        if values[-1] > 1e-9 * values[0]:
            break
    return W
