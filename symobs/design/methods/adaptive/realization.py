"""What every adaptive observer comes down to."""

from dataclasses import dataclass

from symobs.algebra.derivation import NamedMatrices
from symobs.systems.in_field import InField
from symobs.systems.reduction.pencil import Pencil
from symobs.systems.varying import stacked


@dataclass(frozen=True)
class Realization:
    """With the signals s = (u, y), and eta = (x_a, theta, the states of a filter):

        eta' = A eta + B s,    R s = psi (x_a, theta),    x = X eta + X_s s,    eta = V x at the start.

    `hidden` numbers the states and then the parameters that are not estimated, and `fading` the states whose
    error decays only by itself. `seen` is the number of directions of (x_a, theta) that the regression
    determines, or None if only a run can tell.
    """

    form: str
    A: InField
    B: InField
    R: InField
    psi: InField
    X: InField
    X_s: InField
    V: InField
    steps: NamedMatrices
    notes: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    hidden: tuple[int, ...] = ()
    fading: tuple[int, ...] = ()
    seen: int | None = None


def with_parameters(pencil: Pencil, rows: InField) -> InField:
    """The rows for x_a, and below them those of the constant theta."""
    return stacked(rows, rows.zeros(pencil.F.columns, rows.columns))


def named_steps(**matrices: InField) -> NamedMatrices:
    return NamedMatrices({name: matrix.array for name, matrix in matrices.items()})


def state_names(places: tuple[int, ...]) -> str:
    return ", ".join(f"x_{j + 1}" for j in places)
