"""What an adaptive observer runs, as formulas."""

from dataclasses import dataclass

import sympy as sp

from symobs.algebra.derivation import NamedMatrices


@dataclass(frozen=True)
class AdaptiveLaw:
    """`law` holds the matrices of eta' = A eta + B s, R s = psi eta and xhat = X eta + X_s s.

    Of the entries of (x, theta), the `hidden` cannot be identified, and the errors of the `fading` die out by
    themselves. `seen` is the rank of the regression, if that is known.
    `signals` are the names in them that stand for entries of s = (u, y), each with its place.
    """

    form: str
    steps: NamedMatrices
    law: NamedMatrices
    signals: dict[str, int]
    notes: tuple[str, ...]
    conditions: tuple[sp.Ne | str, ...]
    hidden: tuple[int, ...]
    fading: tuple[int, ...]
    seen: int | None
