"""Split a square descriptor plant E x+ = A x + f into its finite and its infinite part.

With x = V z + T z_b, and the equations multiplied by Q,

    z+ = A_z z + Q_a f,    N z_b+ = z_b + Q_b f.

V spans the states that meet every constraint, the hidden ones too. N is nilpotent, so z_b is a finite sum
over the derivatives of f, or over its later values.
"""

from contextlib import suppress
from dataclasses import dataclass

from symobs.algebra.field import NotSmoothError
from symobs.errors import DesignError
from symobs.systems.in_field import InField, Terms, added, advanced, product
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.varying import beside

INDEX_CHANGES = "The system is not solvable, as its index changes,"


class NotSolvableError(DesignError):
    """The equations do not have exactly one solution for each consistent start."""


def consistent_states(pencil: Pencil, free: InField | None = None) -> InField:
    """Columns that span the states from which a solution starts; they may have poles.

    Each round keeps the states whose drift E can balance, which differentiates the constraints once more. A
    row that `free` enters is no constraint, as some signal balances it.
    """
    V = pencil.A.identity(pencil.states)
    while True:
        balance = pencil.E @ V.ahead if free is None else beside(pencil.E @ V.ahead, free)
        kept = (balance.annihilator() @ pencil.drift(V)).kernel()
        if [columns for _, columns in kept.shapes] == [columns for _, columns in V.shapes]:
            return V
        V = (V @ kept).echelon()


def forced_levels(pencil: Pencil) -> list[InField]:
    """Growing bases of the infinite part; they may have poles. Each extends the one before."""
    levels = [pencil.A.zeros(pencil.states, 0)]
    while True:
        preimage = beside(pencil.E, pencil.drift(levels[-1])).kernel()[: pencil.states].behind
        grown = beside(levels[-1], preimage.echelon()).independent()
        if grown.shapes == levels[-1].shapes:
            return levels
        levels.append(grown)


def differential_states(pencil: Pencil) -> list[int]:
    return pencil.E.T.nonzero_rows()


@dataclass(frozen=True)
class Split:
    """z = W x obeys z+ = A_z z + Y f, and x = V z + T z_b. The columns of T come latest level first."""

    V: InField
    T: InField
    W: InField
    Q: InField
    A_z: InField
    N: InField

    @property
    def Y(self) -> InField:
        return self.Q[: self.V.columns]

    def forced(self, drive: InField) -> Terms:
        """The terms of T z_b for f = drive s, from z_b = N z_b+ - Q_b f."""
        term: Terms = [-self.Q[self.V.columns :] @ drive]
        total = term
        used = self.N.T.nonzero_rows()  # the other entries of f need no derivative
        while used and not all(part.is_zero for part in term):
            term = product(self.N[:, used], advanced([part[used] for part in term]))
            total = added(total, term)
        return product(self.T, total)


def split(pencil: Pencil, V: InField, T: InField | None = None) -> Split:
    """The split in the coordinates V. Whatever does not depend on the basis T is free of the poles of T."""
    if T is None:
        T = forced_levels(pencil)[-1][:, ::-1]
    try:
        W = beside(V, T).inverse()[: V.columns]
        Q = beside(pencil.E @ V.ahead, pencil.drift(T)).inverse()
    except ZeroDivisionError:
        raise NotSolvableError(
            "The system is not solvable at any time: its equations depend on one another, so they leave x "
            "undetermined or contradict each other. Look for a missing or repeated equation."
        ) from None
    return Split(V, T, W, Q, Q[: V.columns] @ pencil.drift(V), Q[V.columns :] @ pencil.E @ T.ahead)


def require_solvable(pencil: Pencil, parts: Split, drive: InField) -> None:
    """Refuse the times at which f = drive s has no smooth solution. These factors depend on no basis."""
    finite = [parts.V @ parts.W, parts.V.ahead @ parts.Y @ drive]
    with suppress(NotSmoothError):  # V may jump; `finite_part` then checks A_z itself
        finite.append((parts.V.slope + parts.V.ahead @ parts.A_z) @ parts.W)
    pencil.require_finite([*finite, *parts.forced(drive)], INDEX_CHANGES)


def finite_part(pencil: Pencil) -> Split:
    """The split in coordinates z that serve at every time: states, where that is possible."""
    V = consistent_states(pencil)
    generic = split(pencil, V)
    require_solvable(pencil, generic, V.identity(pencil.equations))
    parts = split(pencil, pencil.basis(V, differential_states(pencil)), generic.T)
    pencil.require_finite([parts.V, parts.W, parts.Y, parts.A_z], INDEX_CHANGES)
    return parts


@dataclass(frozen=True)
class Motion:
    """z+ = A z + B s and x = X z + the sum of forced[j] s^(j). No derivative of s drives z."""

    A: InField
    B: InField
    X: InField
    forced: Terms


def motion(pencil: Pencil, drive: InField) -> Motion:
    """The solution for f = drive s. It needs no basis: z is a projection of x."""
    parts = split(pencil, consistent_states(pencil))
    V, left = parts.V, parts.V.pseudo_inverse()
    require_solvable(pencil, parts, drive)
    return Motion(
        (V.slope + V.ahead @ parts.A_z) @ left, V.ahead @ parts.Y @ drive, V @ left, parts.forced(drive)
    )


def finite_motion(pencil: Pencil, drive: InField) -> Motion:
    """The solution for f = drive s, in the coordinates of the finite part."""
    parts = finite_part(pencil)
    return Motion(parts.A_z, parts.Y @ drive, parts.V, parts.forced(drive))
