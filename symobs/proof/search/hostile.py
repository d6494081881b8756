"""Search for periodic signals within the bounds under which a loop decays most slowly."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from typing import TypeAlias

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import progress
from symobs.algebra.periods import evident_period
from symobs.algebra.symbols import Matrix, t
from symobs.errors import SymobsError
from symobs.numerics.doubles import as_double, doubles, sample
from symobs.numerics.products import growth
from symobs.proof.extensions.signals.lyapunov import admits, driven
from symobs.proof.extensions.signals.region import Domain, quantities
from symobs.proof.extensions.signals.sums import Sum
from symobs.proof.search.grids import Grid, rounded_to
from symobs.systems.varying import Varying

Value: TypeAlias = sp.Expr | tuple[sp.Expr, ...]  # a formula in t, or a cycle of steps
Signals = Mapping[sp.Expr, Value]

_MOST_LEVELS = 243
_MOST_STEPS = 600
_RUNS = (1, 2, 3, 4, 6, 9, 14)  # of steps at one end of a range
_DUTIES = tuple(sp.Rational(j, 8) for j in range(1, 8))
_SUSPECTS = 3


class HostileSearch:
    """For the loop x+ = F x. One signal moves at a time, while the others rest where they do most harm."""

    def __init__(self, F: Varying, domain: Domain) -> None:
        self._F, self._domain = F, domain
        held = {*quantities(F.formulas), *domain.ranges} - {domain.clock}
        self._is_differentiated = {x.expr for x in quantities(F.formulas) if isinstance(x, sp.Derivative)}
        names = (x.expr if isinstance(x, sp.Derivative) else x for x in held)
        self._names = sorted(
            {x.func(domain.clock) if isinstance(x, AppliedUndef) else x for x in names}, key=str
        )
        sums = list(map(Sum.of, F.steps))
        self._functions = Varying([Matrix([list({f: 0 for x in sums for f in x.terms} or [0])])], F.discrete)
        zero = [[0] * F.rows] * F.rows
        self._weights = np.array(
            [[x.terms[f].tolist() if f in x.terms else zero for f in self._functions.matrix] for x in sums],
            dtype=float,
        )
        self._resting = self._ranked(list(islice(self._levels(), _MOST_LEVELS)))

    def resting(self, rate: float) -> list[Signals]:
        """Constant values, or angles at a constant speed, that seem to miss the rate. The worst is first."""
        return [signals for found, signals in self._resting[:_SUSPECTS] if found < rate + 1e-9]

    def moving(self, rate: float, doubts: Sequence[Mapping[sp.Expr, float]]) -> list[Signals]:
        """The same for waves, and for signals that rest at the points where a proof was in doubt."""
        trials = [
            {**signals, name: wave}
            for _, signals in self._resting[: 2 if len(self._names) > 1 else 1]
            for name in self._names
            if isinstance(name, AppliedUndef) and name in self._domain.ranges
            for wave in self._waves(name, signals)
            if admits(self._domain, name, wave)
        ]
        for point, (_, signals) in product(doubts, self._resting[:1]):
            values = {x: sp.Rational(f"{point[x]:.9g}") for x in self._names if x in point}
            trials.append(
                {**signals, **{x: (v,) if isinstance(signals[x], tuple) else v for x, v in values.items()}}
            )
        return [signals for found, signals in self._ranked(trials)[:_SUSPECTS] if found < rate]

    def _levels(self) -> Iterator[Signals]:
        choices = []
        for name in self._names:
            low, high = self._domain.ranges.get(name, (sp.S.Zero, sp.pi))
            values: list[Value] = [low, high, (low + high) / 2]
            if name not in self._domain.ranges:  # an angle
                speeds = self._domain.ranges.get(sp.Derivative(name, self._domain.clock), ())
                values = [sp.pi * j / 4 for j in range(8)]
                values += [] if self._F.discrete else [speed * t for speed in speeds]
            if self._F.discrete and not name.is_Symbol:
                values = [(value,) for value in values]
            choices.append([x for x in dict.fromkeys(values) if admits(self._domain, name, x)])
        return (dict(zip(self._names, values, strict=True)) for values in product(*choices))

    def _waves(self, name: sp.Expr, others: Signals) -> Iterator[Value]:
        low, high = self._domain.ranges[name]
        rates = {
            x.derivative_count: ends for x, ends in self._domain.ranges.items() if x != name and x.has(name)
        }
        limits = {order: min(-as_double(a), as_double(b)) for order, (a, b) in rates.items()}
        if low == high or min(limits.values(), default=1) <= 0:
            return
        if self._F.discrete:
            ramp = int(np.ceil(as_double(high - low) / limits[1])) if limits else 1
            rise = tuple(low + (high - low) * j / ramp for j in range(1, min(ramp, _MOST_STEPS)))
            yield from ((low,) * a + rise + (high,) * b + rise[::-1] for a, b in product(_RUNS, repeat=2))
            return
        for period in self._periods(others):
            if not limits and name not in self._is_differentiated:
                yield from (
                    sp.Piecewise((low, sp.Mod(t, period) < duty * period), (high, True)) for duty in _DUTIES
                )
                continue
            speed = 2 * sp.pi / period
            most = min((limit / as_double(speed) ** order for order, limit in limits.items()), default=np.inf)
            size = (
                (high - low) / 2 if most > as_double(high - low) / 2 else rounded_to(0.99 * most, most / 100)
            )
            for centre in dict.fromkeys([low + size, (low + high) / 2, high - size]):
                yield centre + size * sp.sin(speed * t)

    def _periods(self, others: Signals) -> list[sp.Expr]:
        """Around the loop's own time scales, or simple ratios of the period that it has already."""
        if period := evident_period(driven(self._functions, others).formulas):
            return [
                period * ratio for j in (1, 2, 3, 4, 6, 8) for ratio in {sp.Integer(j), sp.Rational(1, j)}
            ]
        grid = Grid(self._F.steps, self._domain)
        speeds = np.abs(np.linalg.eigvals(np.nan_to_num(grid.values(grid.points(50))[0])))
        fast = speeds.max() or 1.0
        periods = np.geomspace(1 / fast, 15 / max(np.median(speeds.min(axis=1)), fast / 30), 28)
        return list(dict.fromkeys(rounded_to(x, x / 20) for x in periods))

    def _ranked(self, trials: Sequence[Signals]) -> list[tuple[float, Signals]]:
        rates = ((self._rate(signals), signals) for signals in trials)
        return sorted((pair for pair in rates if pair[0] < np.inf), key=lambda pair: pair[0])

    def _rate(self, signals: Signals) -> float:
        """An estimate of the rate of decay; infinite if the loop has no period."""
        from scipy.linalg import expm

        progress.report("Searching for a signal that refutes the claim")
        try:
            functions = driven(self._functions, signals)
            if self._F.discrete:
                count = int(np.lcm(functions.count, len(self._weights)))
                weights = self._weights[np.arange(count) % len(self._weights)]
                return (
                    -growth(np.einsum("kf,kfij->kij", doubles(functions.over(count).steps)[:, 0], weights))
                    / count
                )
            if not functions.holds_clock:
                return -float(
                    np.linalg.eigvals(
                        np.tensordot(doubles(functions.steps)[0, 0], self._weights[0], 1)
                    ).real.max()
                )
            if (period := evident_period(functions.formulas)) is None:
                return np.inf
            width = as_double(period) / 64
            F = np.tensordot(
                sample(functions.matrix, width * (np.arange(64) + 0.5))[:, 0], self._weights[0], 1
            )
            with np.errstate(all="ignore"):
                return -growth(expm(F * width)) / (64 * width)
        except (SymobsError, np.linalg.LinAlgError):
            return np.inf
