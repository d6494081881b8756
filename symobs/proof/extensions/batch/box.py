"""Prove that a loop decays for all parameters in a box, or find a value at which it does not."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count, product

import numpy as np
import sympy as sp

from symobs import limits, progress
from symobs.proof.extensions.batch.family import Box, Family, Trial

Point = dict[sp.Symbol, sp.Expr]

_DEEPEST = 24  # halvings of one side
_MOST_DOUBTS = 20
_MOST_PARTS = 64  # tried for the proof that all of a box fails


@dataclass
class Search:
    """How far the search has come. It stays true if the search is cut short."""

    boxes: int = 0
    proved_share: float = 0.0
    witness: Point | None = None
    doubtful: list[Point] = field(default_factory=list)


def search(family: Family | None, box: Box, fails_at: Callable[[Point], bool], state: Search) -> None:
    """Halve the box, least margin first, until all is proved or `fails_at` proves a point to fail.

    Without a family, only the corners and the centre are tried.
    """
    order = count()
    waiting = [(0.0, next(order), box, 1.0)]
    while waiting and state.boxes < limits.BOXES:
        progress.report("Proving the box", state.proved_share)
        _, _, part, share = heapq.heappop(waiting)
        trial = family.tried(part) if family else Trial(False)
        state.boxes += 1
        if trial.is_proved:
            state.proved_share += share
            continue
        centre = {name: (low + high) / 2 for name, (low, high) in part.items()}
        suspects = [centre] if trial.margin < 1e-9 or (part is box and trial.margin == math.inf) else []
        if part is box:
            suspects += [dict(zip(box, corner, strict=True)) for corner in product(*box.values())]
        state.witness = next(filter(fails_at, suspects), None)
        if state.witness is not None:
            return
        sides = _sides(part, box)
        weights = np.array(sides, dtype=float) if trial.weights is None else trial.weights
        widest = int(weights.argmax()) if part else 0
        if family is None or not part or sides[widest] * 2**_DEEPEST < 1:
            state.doubtful.append(centre)
            if len(state.doubtful) > _MOST_DOUBTS:
                return
            continue
        for half in _halves(part, widest):
            heapq.heappush(waiting, (trial.margin, -next(order), half, share / 2))
    state.doubtful += [{name: (low + high) / 2 for name, (low, high) in x[2].items()} for x in waiting[:1]]


def fails_throughout(family: Family, box: Box) -> bool:
    """True only if the claim is proven false for every value in the box."""
    corners = ({name: (x, x) for name, x in zip(box, ends, strict=True)} for ends in product(*box.values()))
    if not all(map(family.expands, corners)):
        return False
    waiting = [box]
    for _ in range(_MOST_PARTS):
        if not family.expands(part := waiting.pop()):
            waiting += _halves(part, int(np.argmax(_sides(part, box))))
        if not waiting:
            return True
    return False


def _sides(part: Box, box: Box) -> list[float]:
    """As shares of those of the whole box."""
    return [float((high - low) / (box[name][1] - box[name][0])) for name, (low, high) in part.items()]


def _halves(box: Box, side: int) -> list[Box]:
    name, (low, high) = list(box.items())[side]
    return [{**box, name: ends} for ends in ((low, (low + high) / 2), ((low + high) / 2, high))]
