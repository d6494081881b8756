"""`norm`: the H2 norm from a Gramian, and the H-infinity norm by bisection on the bounded real lemma.

Over a stretch of time, the Riccati equation of the level gamma is a map P -> H + F P (I + G P)^-1 F^T, with
G <= 0. The gain over two stretches is below gamma just if it is so over each, and -H_1 G_2 has no eigenvalue
of 1 or more. Composing the steps gives the period, and squaring gives all time.
"""

import math

import numpy as np

from symobs.algebra import linear
from symobs.algebra.field import FunctionField
from symobs.algebra.pieces import smooth_pieces
from symobs.analysis.arguments import repeating
from symobs.analysis.timeline import Timeline
from symobs.display import brief
from symobs.errors import LimitError, ModelError
from symobs.numerics.balance import balanced
from symobs.numerics.products import transposed
from symobs.numerics.riccati import Maps
from symobs.numerics.steps import Four
from symobs.precision import entry_point
from symobs.systems.convert import as_linear

_TOLERANCE = 1e-10  # of the bisection
_DOUBLINGS = 64
_REFINEMENTS = 4  # of the grid


@entry_point
def norm(system: object, p: object = 2) -> float:
    """The H2 or the H-infinity norm of a periodic or constant plant, estimated in doubles.

    The H2 norm is the root of the mean power of y under white noise u. The H-infinity norm is the largest
    ratio of the 2-norms of y and u. Neither depends on which multiple of the period the plant is given.

    Args:
        system: A plant with B and C, and without parameters.
        p: 2, or "inf".

    Returns:
        The norm. It is infinite if A is not stable, and so is the H2 norm of a continuous plant with D.
        Both are infinite if y holds a derivative of u.

    Raises:
        ModelError: If the plant has no period, or lacks B or C.
        LimitError: If a periodic plant is too stiff for its period.

    Example:
        >>> plant = so.System("-2", "sin(t)", "1")
        >>> round(so.norm(plant, 2) ** 2, 9), round(so.norm(plant, "inf"), 4)
        (0.125, 0.4055)
    """
    kind = str(p).lower().removesuffix(".0")
    if kind not in ("2", "inf", "oo"):
        raise ModelError(f"p is {brief(repr(p))}; give 2 or 'inf'.")
    plant = as_linear(system, "norm")
    timeline = Timeline(repeating(plant, "norm", needs="BC")).resolved()
    if plant.leads and not plant.time.discrete:  # a delay keeps the norms, but a derivative has no bound
        return math.inf
    steps, B, C, D = timeline.balanced()
    if not steps.is_stable or (kind == "2" and _passes_white_noise(timeline)):
        return math.inf
    if kind == "2":
        power = np.sum(C @ steps.covariance(B @ transposed(B)) * C, axis=(1, 2)) + np.sum(D**2, axis=(1, 2))
        return math.sqrt(max(0.0, float(steps.mean(power))))
    peak = max(_largest_direct_gain(timeline), _peak(steps.lifted(B, C, D)))
    for _ in range(_REFINEMENTS if timeline.grid and peak else 0):  # the worst input may outrun the plant
        steps, B, C, D = (timeline := timeline.split(2)).balanced()
        if _BoundedReal(finer := steps.lifted(B, C, D)).holds(peak * (1 + 10 * _TOLERANCE)):
            break
        peak = _peak(finer)
    return peak


def _passes_white_noise(timeline: Timeline) -> bool:
    """Whether the plant is continuous, and its D is not 0."""
    if (D := timeline.plant.D) is None or D.discrete:
        return False
    pieces = smooth_pieces(D.matrix, *timeline.ends)
    return not all(linear.is_zero(FunctionField(x.matrix).matrix(x.matrix)) for x in pieces)


def _largest_direct_gain(timeline: Timeline) -> float:
    """The largest |D(t)| between the nodes of a grid. A short enough pulse meets it."""
    if timeline.grid is None or timeline.plant.D is None:
        return 0.0
    times, width = timeline.times, timeline.grid.widths.max()
    for _ in range(12):
        sizes = np.linalg.norm(timeline.values(timeline.plant.D, times), 2, axis=(1, 2))
        times, width = times[np.argmax(sizes)] + width * np.linspace(-1, 1, 17), width / 8
    return float(sizes.max())


def _peak(steps: Four) -> float:
    """The H-infinity norm of a stable discrete plant."""
    test = _BoundedReal(steps)
    low = test.direct
    high = low + float(np.abs(steps[1]).max() * np.abs(steps[2]).max())
    if high == low:
        return low
    low, factor = max(low, 1e-100 * high), 2.0
    while not test.holds(high):
        low, high, factor = high, high * factor, min(factor * factor, 1e20)
        if high > 1e250:
            raise LimitError("The norm is past the range of doubles; rescale the plant.")
    if not test.direct and test.holds(low):
        return 0.0
    while high > low * (1 + _TOLERANCE):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if test.holds(middle) else (middle, high)
    return low / 2 + high / 2


class _BoundedReal:
    """Whether the gain of a stable discrete plant is below a level."""

    def __init__(self, steps: Four) -> None:
        self._A, B, C, D = balanced(*steps)
        U, self._values, V = np.linalg.svd(D)
        # In these inputs and outputs D is diagonal. Equal sizes keep G and H within range.
        share = np.sqrt((np.abs(B).max() or 1) / (np.abs(C).max() or 1))
        self._B, self._C = B @ V.swapaxes(1, 2) / share, U.swapaxes(1, 2) @ C * share
        self.direct = float(self._values.max())

    def holds(self, gamma: float) -> bool:
        if gamma <= self.direct:
            return False
        B, C, d = self._B / math.sqrt(gamma), self._C / math.sqrt(gamma), self._values / gamma
        rank, weights = d.shape[1], np.ones((len(d), max(B.shape[2], C.shape[1])))
        weights[:, :rank] = 1 / (1 - d * d)
        maps = Maps(
            F=self._A + (B[..., :rank] * (d * weights[:, :rank])[:, None]) @ C[:, :rank],
            H=(B * weights[:, None, : B.shape[2]]) @ transposed(B),
            G=-transposed(C) @ (C * weights[:, : C.shape[1], None]),
        )
        with np.errstate(all="ignore"):
            while len(maps) > 1:
                if not _can_join(maps[:-1:2], maps[1::2]):
                    return False
                maps = maps.in_pairs()
            for _ in range(_DOUBLINGS):
                if not _can_join(maps, maps):
                    return False
                if np.abs(maps.F).max() < 1e-30:
                    break
                maps = maps.then(maps)
        return True


def _can_join(earlier: Maps, later: Maps) -> bool:
    assert later.G is not None
    coupling = -earlier.H @ later.G
    return bool(np.isfinite(coupling).all() and np.linalg.eigvals(coupling).real.max() < 1 - 1e-15)
