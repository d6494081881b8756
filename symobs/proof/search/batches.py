"""Cut a smooth piece into steps for the batch integrator. Only speed depends on the choices made here."""

import math
from collections.abc import Iterator
from itertools import compress

import numpy as np
import sympy as sp
from flint import arb

from symobs import limits, progress
from symobs.algebra.leaves import leaves
from symobs.algebra.pieces import Piece
from symobs.numerics.doubles import Floats
from symobs.precision import precision
from symobs.proof.extensions.batch import limbs
from symobs.proof.extensions.batch.expansions import Expander, Expansion
from symobs.proof.extensions.batch.flows import LARGEST_NORM
from symobs.proof.extensions.batch.limbs import UnsuitedError
from symobs.proof.kernel.steps import Transition
from symobs.proof.search.scales import balancing

_MOST_BITS = 520
_GUARD_BITS = 36
_NORM = 7.0  # of the matrix times half a step
_CANCELLING = 16  # the most by which a sum of harmonics is hoped to be smaller than its terms
_EASE = 32  # times that norm, for a step that will be cut up
_DEEPEST = 24  # halvings of a step
_BATCH_DOUBLES = 1_500_000
_RADII = np.array([2.0, 3, 4, 6, 8, 12, 16, 32, 64, 256, 4096])


Cell = tuple[int, int]  # step number `index` of a piece that is cut into `parts`


class _Grid:
    """Steps on which the matrix, in states divided by 2^`scales`, has a small norm and a short series."""

    def __init__(self, source: Expander) -> None:
        self.source, self.form = source, source.form
        self._ease = 1 if source.centred else _EASE
        with precision(source.bits), np.errstate(all="ignore"):
            self._measure()
            self._most_steps = self._affordable_steps() if source.centred else limits.TAYLOR_STEPS
            parts = self._first_cut()
            self.cells = self._settled([(index, parts) for index in range(parts)], parts << _DEEPEST)

    def _factors_at(self, time: arb) -> Floats:
        """Estimates, with 1 for the part that has no factor."""
        return np.array([1.0, *map(float, self.form.factors.at(time))])

    def _measure(self) -> None:
        """Balance the states, and find the typical norm of each harmonic and the norm beside each factor."""
        form, n = self.form, self.form.states
        times = [self.source.start + self.source.length * (j + 0.382) / 9 for j in range(9)]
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
        return int(min(limits.TAYLOR_STEPS, ratio * (12 + float(self.source.length) * rate / 10)))

    def _first_cut(self) -> int:
        """The fewest steps that keep the norm, and the estimated number of terms, within their aims."""
        rates = abs(float(self.form.frequency)) * np.array(self.form.orders, dtype=float) + 1e-300
        logarithm = limbs.BITS * (self.source.count - 1) * math.log(2)
        parts = 1
        while parts <= self._most_steps:
            width = float(self.source.width(parts))
            # On the disc of radius r, the solution is at most exp of the integral of the norm.
            turns = np.minimum(np.outer(_RADII * width, rates), 600)
            growth = ((np.expm1(turns) / rates) @ self._rows).max(axis=1) + 1e-3 * _RADII
            terms = ((logarithm + growth) / np.log(_RADII)).min()
            norm = (width * np.exp(np.minimum(rates * width, 600)) @ self._rows).max()
            if norm <= _NORM and terms <= 8 + 0.6 * logarithm:
                return parts
            parts = max(parts + 1, int(parts * 1.1))
        raise UnsuitedError

    def _settled(self, waiting: list[Cell], most_parts: int) -> list[Cell]:
        """Halve steps until the factors are analytic and of a moderate size around each."""
        if not self.form.factors.functions:
            return waiting
        cells: list[Cell] = []
        with precision(64 + most_parts.bit_length()):
            while waiting:
                progress.checkpoint()
                index, parts = waiting.pop()
                if parts > most_parts or len(cells) + len(waiting) > self._most_steps:
                    raise UnsuitedError
                origin, width = self.source.origin(index, parts), self.source.width(parts)
                sizes = self.source.sizes(index, parts)
                norms = float(width) * self._factor_norms
                if (
                    norms @ np.exp2(np.clip(sizes, -1000, 1000).astype(float)) < 2**12
                    and norms @ np.abs(self._factors_at(origin)[1:]) <= _CANCELLING * _NORM
                ):
                    cells.append((index, parts))
                else:
                    waiting += [(2 * index + 1, 2 * parts), (2 * index, 2 * parts)]
        return cells

    def expansions(self) -> Iterator[Expansion]:
        """Groups of steps, in no order. A centred step with a large norm is halved."""
        n = self.form.states
        rows = max(n * n, 2 * len(self.form.orders), 20 * len(self.form.factors.functions) ** 0.5)
        most = max(1, int(_BATCH_DOUBLES / (rows * self.source.count**2 * 6)))
        waiting = list(self.cells)
        while waiting:
            progress.checkpoint()
            parts = min(count for _, count in waiting)
            level = [cell for cell in waiting if cell[1] == parts]
            batch = [index for index, _ in level[: math.ceil(len(level) / math.ceil(len(level) / most))]]
            waiting = [cell for cell in waiting if cell[1] != parts] + level[len(batch) :]
            found = self.source.expansion(batch, parts, self.scales)
            fits = found.A.size().sum(axis=2).max(axis=1) <= (LARGEST_NORM if self.source.centred else np.inf)
            if halves := [(2 * index + j, 2 * parts) for index in compress(batch, ~fits) for j in (0, 1)]:
                waiting += self._settled(halves, parts << _DEEPEST)
                if parts > self._most_steps << _DEEPEST or len(waiting) > self._most_steps:
                    raise UnsuitedError
            if fits.any():
                yield found if fits.all() else found.only(fits)


def planned(source: Expander) -> Iterator[Expansion]:
    """Expansions that cover the piece."""
    return _Grid(source).expansions()


def _is_reciprocal(factor: sp.Expr) -> bool:
    """Whether a factor only divides by sums of harmonics, which single steps treat exactly."""
    powers = sp.Mul.make_args(factor)
    return all(power.is_Pow and power.exp.is_Integer for power in powers) and all(
        isinstance(leaf, sp.sin | sp.cos) or leaf.is_number for leaf in leaves(power.base for power in powers)
    )


def batch_transitions(piece: Piece, bits: int) -> list[Transition] | None:
    """Facts that cross a piece in order of time, each good to about 2^-bits.

    None where single steps are the better way, or the only one.
    """
    if bits > _MOST_BITS:
        return None
    found: list[Transition] = []
    try:
        grid = _Grid(Expander(piece, bits + _GUARD_BITS, centred=True))
        is_small = grid.form.states < 4 and len(grid.form.orders) < 8 and len(grid.cells) < 100
        if is_small and bits > _MOST_BITS / 2:
            return None
        for expansion in grid.expansions():
            progress.report(f"Monodromy at {6 * grid.source.count} digits", len(found) / len(grid.cells))
            found += expansion.transitions()
    except UnsuitedError:
        return None
    return sorted(found, key=lambda step: step.first)
