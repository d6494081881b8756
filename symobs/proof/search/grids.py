"""Matrices in signals on a grid over their ranges, and the polynomials in which a gain or a P is sought."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement, product

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.symbols import Matrix, k, t
from symobs.numerics.doubles import Floats, as_double
from symobs.proof.extensions.signals.models import Models
from symobs.proof.extensions.signals.positivity import affine_variables
from symobs.proof.extensions.signals.region import Domain, MissingRangeError, Region
from symobs.proof.extensions.signals.sums import Sum
from symobs.proof.extensions.signals.tails import NoRangeError

_TURNS = 48
_FAR = 100.0  # times its least value: where the grid ends for a coefficient that grows for ever


class Grid:
    """Some matrices over a domain. A point has a value for each of the `meanings`, such as w(t) or an angle.

    Raises:
        MissingRangeError: If a signal or a parameter has no range, and is not just an angle.
        NoRangeError: If a function of the clock has none.
    """

    def __init__(self, matrices: Sequence[Matrix], domain: Domain) -> None:
        self._sums = list(map(Sum.of, matrices))
        functions = list(dict.fromkeys(f for matrix in self._sums for f in matrix.terms))
        self._region = region = Region(functions, domain)
        self._images = dict(zip(functions, region.images, strict=True))
        self.meanings = list(region.meanings.values())
        self.angles = [region.meanings[x] for x in region.angles]
        ends = [(a, a + _FAR * (1 + abs(a)) if b == math.inf else b) for a, b in region.box.values()]
        self._ends = np.reshape(ends, (-1, 2))

    def points(self, most: int) -> Floats:
        """About that many, by rows. A variable in which all the matrices are affine takes only its ends."""
        affine = affine_variables(self._region, self._region.images)
        kinds = [
            1 if a == b else 2 if x in affine else 0
            for x, (a, b) in zip(self._region.box, self._ends, strict=True)
        ]
        is_angle = [x in self._region.angles for x in self._region.box]
        room = most / math.prod(kind or 1 for kind in kinds) / 3 ** sum(is_angle)
        count = min(65, max(3, int(room ** (1 / max(1, kinds.count(0))))))
        axes = [
            np.linspace(ends[0], ends[1], kind or count * (3 if angle else 1), endpoint=not angle)
            for ends, kind, angle in zip(self._ends, kinds, is_angle, strict=True)
        ]
        if (total := math.prod(map(len, axes))) <= 2 * most:
            return np.reshape(list(product(*axes)), (total, len(axes)))
        random = np.random.default_rng(0)
        return np.transpose([random.choice(axis, most) for axis in axes])

    def point(self, values: Mapping[sp.Expr, float]) -> Floats:
        """The one point with these values, and with the middle of its range for any other variable."""
        return np.array(
            [[values.get(x, ends.mean()) for x, ends in zip(self.meanings, self._ends, strict=True)]]
        )

    def turned(self, values: Mapping[sp.Expr, float]) -> Floats:
        """That point, and then those at which one angle differs. A fault in a signal tends to recur there."""
        first = self.point(values)
        turns = np.linspace(0, 2 * np.pi, _TURNS, endpoint=False)[1:, None]
        axes = np.eye(len(self.meanings))[[self.meanings.index(x) for x in self.angles]]
        return np.concatenate([first, *(first + turns * axis for axis in axes)])

    def values(self, points: Floats) -> list[Floats]:
        """Each matrix, with the axes (point, row, column). It is NaN where it has no real value."""
        found = []
        with np.errstate(all="ignore"):
            models = Models(list(self._region.box), points, np.zeros_like(points))
            for matrix in self._sums:
                total = np.zeros((len(points), *matrix.shape))
                for function, weights in matrix.terms.items():
                    value = models.of(self._images[function]).linear[0]
                    total += value[:, None, None] * np.array(weights.tolist(), dtype=float)
                found.append(total)
        return found


def variables_of(matrices: Sequence[Matrix], domain: Domain) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """(the parameters and signals with ranges, the angles) that the matrices hold."""
    grid = Grid(matrices, domain)
    held = (x.func(k) if domain.discrete and isinstance(x, AppliedUndef) else x for x in grid.meanings)
    plain = {x for x in held if x in domain.ranges and domain.ranges[x][0] != domain.ranges[x][1]}
    # The values of one discrete angle at several steps count once.
    angles = (
        x.replace(lambda f: isinstance(f, AppliedUndef), lambda f: f.func(domain.clock)) for x in grid.angles
    )
    return sorted(plain, key=str), list(dict.fromkeys(angles))


def followable(variables: Iterable[sp.Expr], domain: Domain) -> list[sp.Expr]:
    """Those on which a Lyapunov function may depend: in continuous time, those with a bounded rate."""

    def has_rate(variable: sp.Expr) -> bool:
        try:
            return all(high < math.inf for _, high in Region([variable.diff(t)], domain).box.values())
        except (MissingRangeError, NoRangeError):
            return False

    return [x for x in variables if domain.discrete or has_rate(x)]


def basis(
    plain: Sequence[sp.Expr], angles: Sequence[sp.Expr], domain: Domain, degree: int, harmonics: int
) -> Matrix:
    """A row of monomials up to the degree, each times the waves up to the harmonic. The first is 1."""
    centred = [x - _centre(*map(as_double, domain.ranges[x])) for x in plain]
    monomials = [sp.Mul(*x) for d in range(degree + 1) for x in combinations_with_replacement(centred, d)]
    orders = product(range(-harmonics, harmonics + 1), repeat=len(angles))
    phases = [np.dot(m, angles) for m in orders if m > (0,) * len(angles) and sum(map(abs, m)) <= harmonics]
    waves = [sp.S.One, *(wave(phase) for phase in phases for wave in (sp.cos, sp.sin))]
    return Matrix([[monomial * wave for monomial in monomials for wave in waves]])


def _centre(low: float, high: float) -> sp.Rational:
    """0, or a short number near the middle if the range is far from 0."""
    middle, half = (low + high) / 2, (high - low) / 2
    return sp.S.Zero if abs(middle) < 4 * half else rounded_to(middle, half)


def rounded_to(value: float, grain: float) -> sp.Rational:
    """The value as a decimal whose last digit counts at most the grain."""
    exponent = math.floor(math.log10(grain))
    return round(value / 10.0**exponent) * sp.Integer(10) ** exponent
