"""The characteristic polynomial of a loop of many states and its gradients, from its modes in doubles.

That takes n^3 operations where the adjugates take n^4 in high precision. It serves while doubles resolve
every multiplier, which fails for repeated ones and for those that lie far apart.
"""

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, arb_mat, arb_poly

from symobs.analysis.gains.characteristic import Characteristic, Chart, Polynomial, whitening
from symobs.numerics.doubles import Floats
from symobs.numerics.products import running_products, transposed
from symobs.numerics.steps import Steps
from symobs.precision import precision

_MANY_STATES = 9
_WORST_SPREAD = 1e8  # of the monodromy over a multiplier
_WORST_CONDITION = 1e13  # of a multiplier, relative to itself


def characteristic_of(loop: Steps) -> Characteristic:
    """By the modes if that is worth it and safe."""
    steps = loop.transitions
    if len(steps) > 1 and steps.shape[1] >= _MANY_STATES:
        with np.errstate(all="ignore"):
            before = running_products(steps)
            if np.isfinite(before[-1]).all():
                mu, V = np.linalg.eig(before[-1])
                inverse = np.linalg.pinv(V, rcond=0)
                spreads = np.linalg.norm(before[-1], 2) / np.abs(mu)
                conditions = spreads * np.linalg.norm(inverse, axis=1)
                if spreads.max() < _WORST_SPREAD and conditions.max() < _WORST_CONDITION:
                    return _Modal(loop, before, mu + 0j, V, inverse)
    return Characteristic(loop)


class _Modal(Characteristic):
    def __init__(self, loop: Steps, before: Floats, mu: Floats, V: Floats, inverse: Floats) -> None:
        """`before` holds the running products of the steps, of which the last is V diag(mu) inverse."""
        self.loop, self._running, self._mu, self._V, self._inverse = loop, before, mu, V, inverse
        self.bits, self.work = 200 + 10 * len(mu), len(mu) ** 3 / 4
        with precision(self.bits):
            self._roots = list(map(acb, mu.tolist()))
            values = np.linalg.svd(before[-1], compute_uv=False).tolist()
            squares = arb_poly.from_roots([-(arb(x) ** 2) for x in values]).coeffs()
            sizes = [c.mid().sqrt().mid() for c in reversed(squares)]
            self.polynomial = Polynomial(Polynomial.with_roots(self._roots).coefficients, sizes)

    def gradients(self, chart: Chart, C: Floats) -> tuple[Floats, arb_mat]:
        """The change of log mu_j is inverse[j] dM V[:, j] / mu_j."""
        roots, steps = self._roots, self.loop.transitions
        with precision(self.bits):
            others = (acb_poly.from_roots(roots[:j] + roots[j + 1 :]) * -z for j, z in enumerate(roots))
            by_root = acb_mat([x.coeffs()[::-1] for x in others]).transpose()
            rows = (acb_mat(chart.slopes(self.polynomial)) * by_root).mid()
            W = whitening([arb_mat([[x.real for x in row], [x.imag for x in row]]) for row in rows.tolist()])
            shares = np.array((acb_mat(W) * rows).tolist(), complex) / -self._mu
        unit = np.eye(len(roots))[None]
        after = transposed(running_products(transposed(steps[:0:-1])))[::-1]
        ends = np.concatenate([unit, self._running[:-1]]), np.concatenate([after, unit])
        up_to, on_from = self.loop.around_nodes(*ends)
        by_mode = np.einsum("kpj,kjn->jknp", C @ up_to @ self._V, self._inverse @ on_from)
        return self.loop.length * np.tensordot(shares, by_mode, 1).real, W
