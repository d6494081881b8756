"""Choose a rate and the length of the steps, until the bound on a transient is tight."""

import math
from contextlib import suppress

import numpy as np

from symobs.numerics.products import growth, largest_transition
from symobs.proof.extensions.batch.limbs import UnsuitedError
from symobs.proof.extensions.batch.short_steps import Cells
from symobs.proof.extensions.batch.transient import Bound, Course
from symobs.proof.search.scales import balancing

_NORMS = (0.5, 0.25, 0.12, 0.06, 0.03, 0.015)  # of the matrix over a step, until the bound is tight
# The shares of the true rate that are tried:
_SHARES = (0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 1e-3, 1e-4)
_ROOM_FOR_RATE = 1.52
_ROOM_FOR_PROOF = 1.28


def tight_bound(course: Course, rate: float, aim: float | None = None) -> Bound | None:
    """The least bound that is found; None if none is.

    For a `rate` of 0, a positive one is chosen: the fastest that raises M only a little. With
    an `aim`, the rate stays, and the steps get shorter until M is within that aim.
    """
    best = None
    with suppress(UnsuitedError), np.errstate(all="ignore"):
        rate = rate if rate or aim else _chosen_rate(course)
        for norm in _NORMS[:1] if course.discrete else _NORMS:
            cells = course.cells(rate, norm)
            if (estimate := _estimate(course, cells)) == math.inf:
                break
            found = course.bound(rate, norm, balancing)
            if (best.M if best else math.inf) > found.M:
                best = found
            is_tight = best is not None and (aim or _ROOM_FOR_PROOF * estimate) >= best.M
            if is_tight or found.on_grid == math.inf or estimate > (aim or math.inf):
                break
    return best


def _estimate(course: Course, cells: Cells, rate: float = 0.0) -> float:
    """The largest transition between the ends of the steps, after they are sped up by the rate."""
    steps = cells.steps.middle * np.exp(rate * cells.widths)[:, None, None]
    return largest_transition(steps * course.scale / course.scale[:, None], periodic=course.periodic)


def _chosen_rate(course: Course) -> float:
    cells = course.cells(0.0, _NORMS[0])
    # A deadbeat loop has any rate; take one that would show over its length.
    decay = min(-growth(cells.steps.middle), 40.0 * len(cells.widths)) / cells.widths.sum()
    allowed = _ROOM_FOR_RATE * _estimate(course, cells)
    rates = (float(f"{share * decay:.3g}") for share in _SHARES if decay > 0)
    return next((rate for rate in rates if _estimate(course, cells, rate) <= allowed), 0.0)
