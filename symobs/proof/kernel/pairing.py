"""Hold discs against targets, and against a rate of decay. Each answer is True, False, or None if unknown."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from flint import acb, arb

from symobs.proof.kernel.root_discs import Disc


@dataclass(frozen=True)
class Judgement:
    holds: bool | None
    pairing: list[int]  # the target of each disc
    least: arb  # every pairing has a distance of at least this
    most: arb  # this pairing has none above this


def judge(discs: list[Disc], targets: list[acb], tolerance: arb) -> Judgement:
    """Whether a pairing is within the tolerance, relative to each target, or absolutely where that is 0."""
    lower, upper = [], []
    for centre, radius in discs:
        gaps = [(abs(centre - z), arb(1) if z.is_zero() else abs(z)) for z in targets]
        lower.append([_finite((gap - radius) / size, arb(0)).lower().max(arb(0)) for gap, size in gaps])
        upper.append([_finite((gap + radius) / size, arb.pos_inf()).upper() for gap, size in gaps])
    least, _ = _best_pairing(lower)
    most, pairing = _best_pairing(upper)
    return Judgement(
        True if most <= tolerance else False if least > tolerance else None, pairing, least, most
    )


def _finite(ball: arb, otherwise: arb) -> arb:
    return ball if ball.is_finite() else otherwise


def _best_pairing(distances: list[list[arb]]) -> tuple[arb, list[int]]:
    """The pairing whose largest distance is least, and that distance. The distances are exact numbers."""
    pairing: list[int] = []
    for row in distances:
        pairing.append(min(range(len(row)), key=lambda j: (row[j], j in pairing)))
    if len(set(pairing)) < len(pairing):
        from scipy.optimize import linear_sum_assignment

        levels = sorted(distance for row in distances for distance in row)
        ranks = np.array([[bisect_left(levels, distance) for distance in row] for row in distances])

        def pairing_below(rank: int) -> list[int] | None:
            rows, columns = linear_sum_assignment(np.where(ranks <= rank, ranks, ranks.size**2))
            return list(map(int, columns)) if ranks[rows, columns].max() <= rank else None

        found = pairing_below(
            bisect_left(range(ranks.size), True, key=lambda rank: bool(pairing_below(rank)))
        )
        assert found is not None
        pairing = found
    return max(row[j] for row, j in zip(distances, pairing, strict=True)), pairing


def stability(discs: list[Disc], *, multipliers: bool) -> bool | None:
    """For multipliers the border is the unit circle; for eigenvalues, the imaginary axis."""
    margins = [(abs(centre) - 1 if multipliers else centre.real, radius) for centre, radius in discs]
    if all(margin + radius < 0 for margin, radius in margins):
        return True
    return False if any(margin - radius >= 0 for margin, radius in margins) else None


def decay(discs: list[Disc], rate: arb, period: arb | None) -> bool | None:
    """Whether no exponent has a real part above -rate. Without a period, the discs are of eigenvalues."""
    if not all(radius.is_finite() for _, radius in discs):
        return None
    if period is None:
        margins = [centre.real + arb(0, radius) + rate for centre, radius in discs]
    else:
        margins = [abs(centre) + arb(0, radius) - (-rate * period).exp() for centre, radius in discs]
    return True if all(x <= 0 for x in margins) else False if any(x > 0 for x in margins) else None
