"""Cut a smooth piece into steps, and cross them all at once. Only speed depends on the choices made here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp
from flint import arb, arb_mat, fmpz_mat

from symobs import limits, progress
from symobs.algebra.balls import enclose
from symobs.algebra.leaves import leaves
from symobs.algebra.pieces import Piece
from symobs.numerics import limbs
from symobs.numerics.doubles import Floats
from symobs.numerics.intervals import balancing
from symobs.numerics.limbs import UnsuitedError
from symobs.precision import precision
from symobs.proof.batch.flows import LARGEST_NORM, flows
from symobs.proof.batch.scalars import Values
from symobs.proof.batch.wave_polynomials import Polynomials, expanded, factor_sizes
from symobs.proof.batch.waves import wave_form
from symobs.proof.kernel.arithmetic import powers_of_two

_MOST_BITS = 520
_GUARD_BITS = 36
_NORM = 7.0  # of the matrix times half a step
_CANCELLING = 16  # the most by which a sum of harmonics is hoped to be smaller than its terms
_EASE = 32  # times that norm, for a step that will be cut up
_DEEPEST = 24  # halvings of a step
_BATCH_DOUBLES = 1_500_000
_RADII = np.array([2.0, 3, 4, 6, 8, 12, 16, 32, 64, 256, 4096])


@dataclass(frozen=True)
class Cell:
    """Step number `index` of a piece that is cut into `parts`, and the sizes of the factors around it."""

    index: int
    parts: int
    sizes: list[int]

    @property
    def position(self) -> Fraction:
        return Fraction(self.index, self.parts)


class Grid:
    """Steps on which the matrix, in states divided by 2^`scales`, has a small norm and a short series.

    A centred step is -1 <= s <= 1, and is crossed whole. Any other is 0 <= s <= 1, and may have a far larger
    norm, because its polynomials will be cut into short steps.
    """

    def __init__(self, piece: Piece, bits: int, *, centred: bool, values: Values | None = None) -> None:
        """`bits` is what the sums of the series keep after the point, before their errors are counted."""
        self.centred = centred
        self._ease = 1 if centred else _EASE
        self.count = limbs.count_for(bits)
        self.bits = limbs.BITS * self.count + 30
        with precision(self.bits), np.errstate(all="ignore"):
            self.form = wave_form(piece.matrix, values or {})
            self.start, self.length = enclose(piece.start), enclose(piece.end - piece.start)
            self._measure()
            self._most_steps = self._affordable_steps() if centred else limits.TAYLOR_STEPS
            parts = self._first_cut()
            self.cells = self._settled([(index, parts) for index in range(parts)], parts << _DEEPEST)

    def width(self, parts: int) -> arb:
        """The time that one unit of s stands for."""
        return self.length / (2 * parts if self.centred else parts)

    def _origin(self, index: int, parts: int) -> arb:
        return self.start + self.width(parts) * (2 * index + 1 if self.centred else index)

    def _factors_at(self, time: arb) -> Floats:
        """Estimates, with 1 for the part that has no factor."""
        return np.array([1.0, *map(float, self.form.factors.at(time))])

    def _measure(self) -> None:
        """Balance the states, and find the typical norm of each harmonic and the norm beside each factor."""
        form, n = self.form, self.form.states
        times = [self.start + self.length * (j + 0.382) / 9 for j in range(9)]
        samples = np.array([self._factors_at(time) for time in times])
        column = {m: j for j, m in enumerate(form.orders)}
        amplitudes = np.zeros((len(form.parts), len(column), n * n), dtype=complex)
        for own, part in zip(amplitudes, form.parts.values(), strict=True):
            for place, wave in part.items():
                for m, amplitude in wave.items():
                    if m >= 0:
                        own[column[m], place] = complex(amplitude) * (2 if m else 1)
        typical = np.median(np.abs(samples), axis=0)
        by_order = np.tensordot(typical, np.abs(amplitudes), 1)
        phases = np.exp(1j * np.outer(np.array(times, dtype=float) * float(form.frequency), form.orders))
        self._samples = np.einsum("sf,sm,fme->se", samples, phases, amplitudes).real.reshape(-1, n, n)
        if not (np.isfinite(by_order).all() and np.isfinite(self._samples).all()):
            raise UnsuitedError
        self.scales = balancing(
            np.abs(self._samples).mean(axis=0) + by_order.sum(axis=0).reshape(n, n) / _CANCELLING
        )
        ratios = np.exp2(np.subtract.outer(self.scales, self.scales).T.astype(float))
        self._rows = (by_order.reshape(-1, n, n) * ratios).sum(axis=2)
        # The harmonics cancel in part. A step on which they do not is halved later.
        sampled = np.quantile((np.abs(self._samples) * ratios).sum(axis=2).max(axis=1), 0.9)
        self._rows *= (
            1 / self._ease * np.clip(1.2 * sampled / (self._rows.sum(axis=0).max() or 1), 1 / _CANCELLING, 1)
        )
        norms = (np.abs(amplitudes).sum(axis=1).reshape(-1, n, n) * ratios).sum(axis=2).max(axis=1)
        self._factor_norms = norms[1:] / self._ease

    def _affordable_steps(self) -> int:
        """Single steps follow the eigenvalues, not the norm, and each costs as much as several of these."""
        rate = (
            np.abs(np.linalg.eigvals(self._samples)).max()
            + abs(float(self.form.frequency)) * self.form.orders[-1]
        )
        is_quotient = self.form.factors.functions and all(map(_is_reciprocal, self.form.factors.functions))
        ratio = 4 if is_quotient else 25
        return int(min(limits.TAYLOR_STEPS, ratio * (12 + float(self.length) * rate / 10)))

    def _first_cut(self) -> int:
        """The fewest steps that keep the norm, and the estimated number of terms, within their aims."""
        rates = abs(float(self.form.frequency)) * np.array(self.form.orders, dtype=float) + 1e-300
        logarithm = limbs.BITS * (self.count - 1) * math.log(2)
        parts = 1
        while parts <= self._most_steps:
            width = float(self.width(parts))
            # On the disc of radius r, the solution is at most exp of the integral of the norm.
            turns = np.minimum(np.outer(_RADII * width, rates), 600)
            growth = ((np.expm1(turns) / rates) @ self._rows).max(axis=1) + 1e-3 * _RADII
            terms = ((logarithm + growth) / np.log(_RADII)).min()
            norm = (width * np.exp(np.minimum(rates * width, 600)) @ self._rows).max()
            if norm <= _NORM and terms <= 8 + 0.6 * logarithm:
                return parts
            parts = max(parts + 1, int(parts * 1.1))
        raise UnsuitedError

    def _settled(self, waiting: list[tuple[int, int]], most_parts: int) -> list[Cell]:
        """Halve steps until the factors are analytic and of a moderate size around each."""
        if not self.form.factors.functions:
            return [Cell(index, parts, []) for index, parts in waiting]
        cells: list[Cell] = []
        with precision(64 + most_parts.bit_length()):
            while waiting:
                progress.checkpoint()
                index, parts = waiting.pop()
                if parts > most_parts or len(cells) + len(waiting) > self._most_steps:
                    raise UnsuitedError
                origin, width = self._origin(index, parts), self.width(parts)
                sizes = factor_sizes(self.form, origin, width)
                norms = float(width) * self._factor_norms
                if (
                    norms @ np.exp2(np.clip(sizes, -1000, 1000).astype(float)) < 2**12
                    and norms @ np.abs(self._factors_at(origin)[1:]) <= _CANCELLING * _NORM
                ):
                    cells.append(Cell(index, parts, sizes))
                else:
                    waiting += [(2 * index + 1, 2 * parts), (2 * index, 2 * parts)]
        return cells

    def expansions(self) -> Iterator[tuple[list[Cell], Polynomials]]:
        """Groups of steps, in no order, with their matrices. A centred step with a large norm is halved."""
        n = self.form.states
        rows = max(n * n, 2 * len(self.form.orders), 20 * len(self.form.factors.functions) ** 0.5)
        most = max(1, int(_BATCH_DOUBLES / (rows * self.count**2 * 6)))
        waiting = list(self.cells)
        while waiting:
            progress.checkpoint()
            parts = min(cell.parts for cell in waiting)
            level = [cell for cell in waiting if cell.parts == parts]
            batch = level[: math.ceil(len(level) / math.ceil(len(level) / most))]
            waiting = [cell for cell in waiting if cell.parts != parts] + level[len(batch) :]
            with precision(self.bits):
                origins = [self._origin(cell.index, parts) for cell in batch]
                sizes = [cell.sizes for cell in batch]
                A = expanded(self.form, origins, self.width(parts), sizes, self.scales, self.count)
            fits = A.size().sum(axis=2).max(axis=1) <= (LARGEST_NORM if self.centred else np.inf)
            halves = [(2 * cell.index + j, 2 * parts) for cell in np.array(batch)[~fits] for j in (0, 1)]
            if halves:
                waiting += self._settled(halves, parts << _DEEPEST)
                if parts > self._most_steps << _DEEPEST or len(waiting) > self._most_steps:
                    raise UnsuitedError
            if fits.any():
                yield list(np.array(batch)[fits]), A if fits.all() else A[fits]


def _is_reciprocal(factor: sp.Expr) -> bool:
    """Whether a factor only divides by sums of harmonics, which single steps treat exactly."""
    powers = sp.Mul.make_args(factor)
    return all(power.is_Pow and power.exp.is_Integer for power in powers) and all(
        isinstance(leaf, sp.sin | sp.cos) or leaf.is_number for leaf in leaves(power.base for power in powers)
    )


def batch_transitions(piece: Piece, bits: int) -> list[arb_mat] | None:
    """Balls around the transition matrices of a piece, in order of time, each good to about 2^-bits.

    None where single steps are the better way, or the only one.
    """
    if bits > _MOST_BITS:
        return None
    try:
        grid = Grid(piece, bits + _GUARD_BITS, centred=True)
        is_small = grid.form.states < 4 and len(grid.form.orders) < 8 and len(grid.cells) < 100
        return None if is_small and bits > _MOST_BITS / 2 else _transitions(grid)
    except UnsuitedError:
        return None


def _transitions(grid: Grid) -> list[arb_mat]:
    """Y(1) Y(-1)^-1 for each step."""
    n, anything = grid.form.states, arb(0, 1)
    last_limb = arb((1, -limbs.BITS * (grid.count - 1)))
    up, down = powers_of_two(grid.scales), powers_of_two([-scale for scale in grid.scales])
    found: list[tuple[Fraction, arb_mat]] = []
    for cells, A in grid.expansions():
        Y = flows(A)
        progress.report(f"Monodromy at {6 * grid.count} digits", len(found) / len(grid.cells))
        even, odd = Y.terms[..., 0::2].sum(axis=-1), Y.terms[..., 1::2].sum(axis=-1)
        ends = limbs.to_integers(even + odd), limbs.to_integers(even - odd)
        with precision(grid.bits):
            for j, cell in enumerate(cells):
                error = arb_mat(Y.error[j].tolist()) * anything
                forward, backward = (
                    arb_mat(fmpz_mat(n, n, end[j * n * n : (j + 1) * n * n])) * last_limb + error
                    for end in ends
                )
                step = backward.transpose().solve(forward.transpose(), nonstop=True).transpose()
                found.append((cell.position, up * step * down if any(grid.scales) else step))
    return [matrix for _, matrix in sorted(found, key=lambda pair: pair[0])]
