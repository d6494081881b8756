"""Runs of a `Design`: an observer or a state feedback, continuous or discrete."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from symobs.algebra.balls import approximate
from symobs.algebra.symbols import Matrix
from symobs.design.design import Design, law_of
from symobs.numerics.doubles import Floats, doubles
from symobs.numerics.evaluate import several
from symobs.reading.matrices import exact
from symobs.simulation.integration import Coefficients, finite_states, integrate, recurrence, transitions
from symobs.simulation.recording import Recording
from symobs.simulation.response import Response
from symobs.simulation.signals import Signal, switching_times
from symobs.systems.law import four_matrices
from symobs.systems.linear import StateSpace
from symobs.systems.model import plain_system
from symobs.systems.pair import Coefficient

Matrices = Callable[[Floats], list[Floats]]


def applied(matrices: Floats, signal: Floats) -> Floats:
    """Matrices with time first, times a signal with time last. The product has time first."""
    product: Floats = (matrices @ signal.T[..., None])[..., 0]
    return product


def decay_rate(design: Design) -> float | None:
    """The largest exponent of the loop, per unit of time or per step."""
    poles = design.poles
    if law_of(design).time.discrete:
        poles = tuple(sp.log(pole) / design.system.period for pole in poles if pole != 0)
    return max((approximate(exact(pole)).real for pole in poles), default=None)


def evaluator(values: Sequence[Coefficient], times: Floats) -> tuple[Matrices, Floats]:
    """(the matrices as one function of N times, the times of the run at which they switch)."""
    if isinstance(values[0], tuple):
        tables = list(map(doubles, values))
        return lambda steps: [table[steps % len(table)] for table in tables], np.zeros(0)
    entries = Matrix([entry for matrix in values for entry in matrix])
    return several(values), switching_times(entries, times)


def first_state(M: Floats, direct: Floats, estimate0: Floats) -> Floats:
    """The z whose estimate M z + direct is nearest to the one asked for."""
    if M.shape[0] == M.shape[1]:
        return np.linalg.solve(M, estimate0 - direct)
    return np.asarray(np.linalg.lstsq(M, estimate0 - direct, rcond=None)[0])


class GainRun:
    """A design's law on the plant that it was made for."""

    def __init__(self, design: Design, times: Floats) -> None:
        plant = plain_system(design.system)
        self.times = times
        self.rate = decay_rate(design)
        self.law = law_of(design)
        model = [steps if self.law.time.discrete else steps[0] for steps in four_matrices(plant)]
        self._values, self.breaks = evaluator(
            [*model, *(x.formula for x in self.law.matrices.values())], times
        )
        self._plant = evaluator(model[:2], times)[0]

    def _at(self, times: Floats) -> tuple[list[Floats], StateSpace[Floats]]:
        """A, B, C and D, and the law."""
        values = self._values(times)
        return values[:4], self.law.realization(dict(zip(self.law.matrices, values[4:], strict=True)))

    def _solved(self, coefficients: Coefficients, start: Floats, *signals: Signal) -> Floats:
        if self.law.time.discrete:
            return recurrence(*coefficients(self.times[:-1]), start)
        breaks = [self.breaks, *(signal.breaks for signal in signals)]
        is_opaque = any(signal.is_opaque for signal in signals)
        return integrate(coefficients, start, self.times, breaks, opaque=is_opaque)(self.times)

    def feedback(self, v: Signal, noise: Signal, x0: Floats) -> Response:
        """u = v + N (x + noise)."""

        def loop(times: Floats) -> tuple[Floats, Floats]:
            (A, B, _, _), law = self._at(times)
            return A + B @ law.D, applied(B, v(times) + applied(law.D, noise(times)).T)

        x, ((_, _, C, D), law) = self._solved(loop, x0, v, noise), self._at(self.times)
        u = v(self.times) + applied(law.D, x + noise(self.times)).T
        return Response(self.times, x, inputs=u, outputs=(applied(C, x) + applied(D, u)).T, rate=self.rate)

    def observed(self, u: Signal, noise: Signal, x0: Floats, estimate0: Floats) -> Response:
        """The error has its own equation, so it keeps its digits beside a state that grows."""
        of_y = slice(-self.law.sizes["y"], None)

        def plant(times: Floats) -> tuple[Floats, Floats]:
            A, B = self._plant(times)
            return A, applied(B, u(times))

        def error(times: Floats) -> tuple[Floats, Floats]:
            law = self._at(times)[1]
            return law.A, -applied(law.B[..., of_y], noise(times))

        (_, _, C, D), law = self._at(self.times)
        direct = -applied(law.D[..., of_y], noise(self.times))
        start = first_state(law.C[0], direct[0], x0 - estimate0)
        x, e = self._solved(plant, x0, u), (applied(law.C, self._solved(error, start, noise)) + direct).T
        y = (applied(C, x) + applied(D, u(self.times))).T + noise(self.times)
        return Response(
            self.times, x, estimates=x - e, errors=e, inputs=u(self.times), outputs=y, rate=self.rate
        )

    def direct(self, times: Floats) -> Floats:
        return self._values(times)[3]

    @cached_property
    def can_skip(self) -> bool:
        """Whether the model can stand in for a missing output. It cannot where y is a continuous estimate."""
        return self.law.time.discrete or not self._reads_y_at_once

    @cached_property
    def _reads_y_at_once(self) -> bool:
        return bool(self._at(self.times)[1].D[..., -self.law.sizes["y"] :].any())

    def recorded(self, u: Signal, y: Recording, estimate0: Floats) -> Response:
        of_y, skips = slice(-self.law.sizes["y"], None), y.is_missing.any() and self.can_skip

        def signals(times: Floats) -> Floats:
            return np.vstack([u(times), y(times)])

        def observer(times: Floats) -> tuple[Floats, Floats]:
            (_, _, C, D), law = self._at(times)
            if not skips:
                return law.A, applied(law.B, signals(times))
            gap = y.in_gap(times)  # there y is the model's own, C xhat + D u
            s = np.vstack([u(times), np.where(gap, applied(D, u(times)).T, y(times))])
            return law.A + law.B[..., of_y] * gap.T[:, None] @ C @ law.C, applied(law.B, s)

        is_discrete, law = self.law.time.discrete, self._at(self.times)[1]
        if skips and is_discrete:
            estimates = self._stepped(u(self.times), y.values, estimate0)
        else:
            direct = applied(law.D, signals(self.times))
            grid = self.times if is_discrete else np.union1d(self.times, np.append(self.breaks, u.breaks))
            steps = observer(grid[:-1]) if is_discrete else transitions(observer, grid)
            z = recurrence(*steps, first_state(law.C[0], direct[0], estimate0))
            estimates = (applied(law.C, z[:, np.searchsorted(grid, self.times)]) + direct).T
        return Response(
            self.times, estimates=estimates, inputs=u(self.times), outputs=y(self.times), rate=self.rate
        )

    def _stepped(self, u: Floats, y: Floats, estimate0: Floats) -> Floats:
        """The estimates of a discrete observer that takes what its model predicts for each NaN in y."""
        (A, B, C, D), law = self._at(self.times)
        estimates, predicted, z = np.empty((len(self.times), len(estimate0))), estimate0, None
        with np.errstate(all="ignore"):
            for j in range(len(self.times)):
                if z is not None and not self._reads_y_at_once:
                    predicted = law.C[j] @ z
                own = C[j] @ predicted + D[j] @ u[:, j]
                s = np.append(u[:, j], np.where(np.isnan(y[:, j]), own, y[:, j]))
                z = first_state(law.C[0], law.D[0] @ s, estimate0) if z is None else z
                estimates[j] = law.C[j] @ z + law.D[j] @ s
                z, predicted = law.A[j] @ z + law.B[j] @ s, A[j] @ estimates[j] + B[j] @ u[:, j]
        return finite_states(estimates).T
