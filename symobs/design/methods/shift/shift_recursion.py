"""The recursion of the shift, on exact functions or on sampled ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import sympy as sp

from symobs.algebra.field import Array
from symobs.analysis.floquet.modes import unseen_mode
from symobs.design.methods.shift.mode_pairing import Channels
from symobs.display import brief
from symobs.errors import DesignError

Periodic: TypeAlias = Any  # a function of time, as its calculus holds it: exactly, or by samples


class Calculus(Protocol):
    def mean(self, function: Periodic) -> Periodic: ...

    def solve(self, a: Periodic, f: Periodic) -> Periodic:
        """The periodic z with z' = a z + f."""

    def vanishes(self, vector: Array, scale: Array) -> bool: ...

    def simplified(self, array: Array) -> Array: ...


@dataclass(frozen=True)
class Move:
    exponent: Periodic
    v: Array
    alpha: Array
    power: Periodic  # the mean of |C v|^2
    drift: Periodic  # d' / d, where d v is the eigenvector once the mode has moved


def shift_modes(
    calculus: Calculus,
    V: Array,
    J: Array,
    C: Array,
    rates: list[Periodic],
    names: Sequence[sp.Expr],
    channels: Sequence[Channels],
) -> list[Move]:
    """Move the columns of V, for which V' = A V - V J with triangular J, to the rates one by one."""
    V, moves = V.copy(), []
    for i, gamma in enumerate(rates):
        v = V[:, i : i + 1].copy()
        Cv = calculus.simplified(C @ v)
        if calculus.vanishes(Cv, v):
            raise unseen_mode(names[i])
        heard = _through(channels[i], Cv)
        if heard is not Cv and calculus.vanishes(heard, v):
            raise DesignError(
                f"The channels given for the mode at {brief(names[i])} do not reach it; give it another."
            )
        power = calculus.mean((heard.T @ Cv)[0, 0])
        alpha = calculus.simplified(heard.T * ((gamma - J[i, i]) / power))
        a = J[i, i] + (alpha @ Cv)[0, 0]
        moves.append(Move(J[i, i], v, alpha, power, a - gamma))
        # Each later column gains a multiple z_k of v, which keeps it clear of the mode just moved.
        z: dict[int, Periodic] = {}
        for k in range(i + 1, len(rates)):
            f = J[i, k] + (alpha @ (C @ V[:, k]))[0]
            for earlier, value in z.items():
                f = f - value * J[earlier, k]
            z[k] = calculus.solve(a - J[k, k], f)
        for k, value in z.items():
            V[:, k] = calculus.simplified(V[:, k] + v[:, 0] * value)
    return moves


def _through(channels: Channels, Cv: Array) -> Array:
    """With 0 in the other channels."""
    if channels is None:
        return Cv
    heard: Array = Cv * 0
    heard[list(channels)] = Cv[list(channels)]
    return heard
