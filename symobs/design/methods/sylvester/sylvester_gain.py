"""An exact observer from trigonometric polynomials X and G that solve X' + X A - F X = G C.

F is constant and has the poles, so w = X e obeys w' = F w under L = X^-1 G. The solutions form a linear
space. A numerical search picks one whose X is well conditioned at all times; its coordinates are then
rounded, and det X is proven never to vanish. With parameters the search runs at sample values, and det X
becomes a condition. For a constant plant, the rows of X are the eigenvectors.
"""

from dataclasses import dataclass, replace
from itertools import count, product

import numpy as np
import sympy as sp
from flint import fmpq_mat, fmpz_mat

from symobs import progress
from symobs.algebra import linear
from symobs.algebra.balls import approximate
from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.harmonics import time_angle
from symobs.algebra.symbols import Matrix, sample_values, t, unknowns
from symobs.algebra.tidy import tidy
from symobs.algebra.trigonometric import NoClosedFormError, coefficient_matrix, degree, unit_waves
from symobs.algebra.zeros import real_poles, real_zeros
from symobs.design.methods.method import Result, Task
from symobs.design.methods.sylvester.conditioning import Family, balanced, best_conditioned, cost
from symobs.design.methods.targets import target_blocks
from symobs.errors import DesignError
from symobs.formulas.chain import Chain
from symobs.formulas.formula import Formula
from symobs.formulas.nodes import Definition, Names, times
from symobs.formulas.shortening import shortest_gain
from symobs.reading.poles import grouped
from symobs.systems.varying import Varying

_HIGHEST_DETERMINANT = 16  # harmonics in det X; a higher one is no formula to print
_HIGHEST_WITH_PARAMETERS = 4  # harmonics in X
_MOST_TERMS = 300  # in a coefficient that is not rational
_BREVITY_COST = 3.0  # as _ROUNDING_COST, where the conditioning is known for sample values only
MODEST, ANY_SIZE = 16.0, 60.0  # logarithms of the condition of X times the size of the gain
_ROUNDING_COST = 0.03  # the share by which rounding may worsen the conditioning


@dataclass(frozen=True)
class _Solutions:
    """The rows [X G] for one block of F are the combinations `basis` of the `units`."""

    units: list[Array]
    basis: Array  # a row for each solution: whole numbers, or else constants of the field
    numbers: Array  # the basis at the sample values of the parameters
    samples: Array  # (unit, time, row, column)

    def family(self) -> Family:
        scaled = (self.numbers / self.sizes()[:, None]).astype(float)
        return Family(np.tensordot(scaled, self.samples, 1))

    def sizes(self) -> Array:
        sizes: Array = np.abs(self.numbers).max(axis=1)
        return sizes

    def rows(self, coordinates: Array) -> Array:
        weights = coordinates @ self.basis
        return np.asarray(sum(unit * weight for unit, weight in zip(self.units, weights, strict=True)))


def continuous_sylvester(task: Task, *, costs: tuple[float, ...] = (MODEST, ANY_SIZE)) -> Result:
    """The fewest harmonics that stay within the first of the `costs` that can be met."""
    if any(len(group) == 1 and group[0].has(sp.I) for group in grouped(task.poles, task.period)):
        raise DesignError(
            cause="The Sylvester gain needs complex poles in conjugate pairs", remedy="use method='auto'"
        )
    field = FunctionField(task.A.matrix, task.channel.matrix, task.poles)
    A, C = field.matrix(task.A.matrix), field.matrix(task.channel.matrix)
    try:
        is_constant = degree([*A.flat, *C.flat]) == 0
        counts = range(1 if is_constant else _HIGHEST_DETERMINANT // task.states + 1)
        if task.parameters:
            counts, costs = counts[: _HIGHEST_WITH_PARAMETERS + 1], (ANY_SIZE,)
        for worst, harmonics in product(costs, counts):
            progress.report(f"Sylvester gain with {harmonics} harmonics")
            times = 1 if is_constant else 16 + 24 * harmonics
            choices = (tuple(target_blocks(task.poles, c)) for c in (task.states, task.channel_count, 1))
            for blocks in dict.fromkeys(choices):
                if result := _design(task, A, C, blocks, harmonics, times, worst):
                    note = "No modest gain was found, so this one may have high peaks; look at its plot."
                    if task.parameters:
                        note = "X was chosen without the parameters' values; the gain may have high peaks."
                    return replace(result, notes=(note,) if worst > MODEST else ())
    except NoClosedFormError as error:
        raise DesignError(cause=f"The Sylvester gain has no closed form here: {error.cause}") from None
    raise DesignError(
        cause="No short trigonometric polynomial X was found that is invertible at all times",
        remedy="use method='auto'",
    )


def _design(
    task: Task, A: Array, C: Array, blocks: tuple[Matrix, ...], harmonics: int, times: int, worst: float
) -> Result | None:
    n, field = len(A), A[0, 0].field
    spaces = [_solutions(A, C, field.matrix(block), harmonics, times, task) for block in blocks]
    if any(not len(space.basis) for space in spaces):
        return None
    families = [space.family() for space in spaces]
    if any(space.basis is not space.numbers for space in spaces):  # units such as rad/s bring in pi
        families = balanced(families)
    best = best_conditioned(families, n, worst)
    if best is None:
        return None
    wholes = _rounded(spaces, families, best, n, _BREVITY_COST if task.parameters else _ROUNDING_COST)
    rows = np.vstack([space.rows(whole) for space, whole in zip(spaces, wholes, strict=True)])
    X, G, F = rows[:, :n], rows[:, n:], Matrix(sp.diag(*blocks))
    determinant = linear.determinant(X)
    if determinant.is_zero():
        return None
    singular = real_zeros(determinant) | real_poles(rows.flat)
    if singular.found or not all(unknowns([factor]) for factor in singular.open_factors):
        return None
    if not linear.is_zero(linear.derivative(X) + X @ A - G @ C - field.matrix(F) @ X):
        raise DesignError("The gain fails its defining identity X' + X A - F X = G C; please report this.")
    steps = NamedMatrices({"F": F, "G": G, "X": X})
    return Result(
        "sylvester",
        sylvester_gain(task, steps),
        task.poles,
        steps,
        singular.conditions(),
        witness=NamedMatrices({"direct": X}),
    )


def sylvester_gain(task: Task, steps: NamedMatrices) -> Varying:
    """X^-1 G, as a chain if that is shorter."""
    names = Names(task.parameters)
    X, G = (Definition(names(letter), steps[letter]) for letter in "XG")
    chain = Formula([X, G, Definition(names("L"), times(sp.Inverse(X.symbol), G.symbol))])
    if task.varies and task.parameters:  # the prover needs X
        return Chain(chain)
    return shortest_gain(chain) if task.varies or task.parameters else Varying.of(Chain(chain).matrix)


def _stride(task: Task, field: FunctionField) -> int:
    """The least multiple of the field's angle that has the period: 2 for cos(t)^2 with the period pi.

    An X that changed its sign over the period would change the sign of the multipliers.
    """
    if (place := time_angle(field)) is None or task.period is None:
        return 1
    turns = field.generators[place].value.diff(t) * task.period / (2 * sp.pi)
    if not turns.is_Rational:
        raise NoClosedFormError("the period is unrelated to the frequencies")
    return int(turns.q)


def _solutions(A: Array, C: Array, F: Array, harmonics: int, times: int, task: Task) -> _Solutions:
    field, n, m = A[0, 0].field, len(A), len(F)
    stride = _stride(task, field)
    top = max(0, harmonics + (degree(A.flat) - min(degree(row) for row in C)) // stride)
    units, samples = [], []
    angles = 2 * np.pi * np.arange(times) / times
    for columns, highest in ((slice(0, n), harmonics), (slice(n, None), top)):
        for order in range(-highest, highest + 1):
            for unit in unit_waves(field, (m, n if columns.stop else len(C)), [order * stride]):
                units.append(field.zeros(m, n + len(C)))
                units[-1][:, columns] = unit
                pattern = np.array([[not entry.is_zero() for entry in row] for row in units[-1]])
                samples.append(
                    np.multiply.outer(
                        np.cos(order * angles) if order >= 0 else np.sin(-order * angles), pattern
                    )
                )
    images = coefficient_matrix(
        [linear.derivative(u[:, :n]) + u[:, :n] @ A - F @ u[:, :n] - u[:, n:] @ C for u in units]
    )
    numbers = [entry.as_rational() for entry in images.flat]
    if all(number is not None for number in numbers):
        basis = _short_kernel(fmpq_mat(*images.shape, numbers).numer_denom()[0])
        return _Solutions(units, basis, basis, np.array(samples))
    # G comes last, so its coefficients are the free ones, and stay whole.
    basis, values = linear.null_space(images, _MOST_TERMS).T, _sample_values(task)
    sampled = [approximate(tidy(entry).xreplace(values)).real for entry in basis.flat]
    if not np.isfinite(sampled).all():
        raise NoClosedFormError("its coefficients are not real")
    return _Solutions(units, basis, np.reshape(sampled, basis.shape), np.array(samples))


def _sample_values(task: Task) -> dict[sp.Expr, sp.Rational]:
    """Values at which the poles are stable, and slow beside the period, where a short X is likeliest."""
    values = sample_values(map(sp.Symbol, task.parameters))
    values |= {pole: -values[pole] for pole in task.poles if pole in values}
    speed = max(1, *(abs(approximate(pole.xreplace(values))) for pole in task.poles))
    for name in sp.S(task.period or 1).free_symbols:
        values[name] *= int(2 * speed) ** (1 if (task.period * name).diff(name) == 0 else sp.S.NegativeOne)
    return values


def _short_kernel(matrix: fmpz_mat) -> Array:
    """Short whole vectors that span the kernel: lattice reduction with a heavy weight on the image."""
    size, nullity = matrix.ncols(), matrix.ncols() - matrix.rank()
    for weight in count(64, 256):
        rows = [
            [int(i == j) for j in range(size)] + [c << weight for c in image]
            for i, image in enumerate(matrix.transpose().tolist())
        ]
        kernel = [list(map(int, row[:size])) for row in fmpz_mat(rows).lll().tolist() if not any(row[size:])]
        if len(kernel) == nullity:
            break
    return np.array(kernel, dtype=object).reshape(nullity, size)


def _rounded(
    spaces: list[_Solutions], families: list[Family], best: list[Array], n: int, allowance: float
) -> list[Array]:
    """The smallest whole coordinates that are nearly as good as the best real ones."""
    goal = cost(families, best, n) + allowance
    for bits in range(60):
        wholes, back = [], []
        for space, coordinates in zip(spaces, best, strict=True):
            relative = (space.sizes() / space.sizes().max()).astype(float)
            wanted = coordinates / relative
            whole = np.round(wanted / np.abs(wanted).max() * 1.5**bits)
            wholes.append(np.array([int(value) for value in whole], dtype=object))
            back.append(whole * relative)
        if cost(families, back, n) < goal:
            break
    return wholes
