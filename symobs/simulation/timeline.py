"""The times of a run with the measured signals over them, and what a system's matrices are at those times."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.constants import substituted
from symobs.algebra.functions import has_switches
from symobs.algebra.symbols import Matrix, advanced_name, t
from symobs.algebra.zeros import Span
from symobs.errors import InputLimitError
from symobs.numerics.doubles import Floats, as_double, double_matrix
from symobs.numerics.evaluate import Evaluator
from symobs.simulation.signals import Derived, Samples, Signal, switching_times
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying

_ANY_VALUE = sp.Rational(7, 11)


class Timeline:
    """The times lie in the `span` of the design. `notes` gather what was assumed.

    `signals` hold w for w(t), and may hold dw or w_next1 for what would otherwise follow from it.
    """

    def __init__(self, times: Floats, span: Span, signals: Mapping[str, Signal]) -> None:
        self.times, self.span, self.signals = times, span, signals
        self.discrete = times.dtype.kind == "i"
        self.notes: dict[str, None] = {}
        self._evaluators: dict[int, tuple[Varying, Evaluator]] = {}
        self._latest: dict[int, tuple[Floats, Floats]] = {}  # a loop asks for one matrix several times

    def note(self, *texts: str) -> None:
        self.notes |= dict.fromkeys(texts)

    def at(self, matrix: Varying, times: Floats, named: Mapping[str, Floats] = {}) -> Floats:
        """The matrix at N times, of the shape (N, rows, columns). `named` has N values for its symbols."""
        key = id(matrix)
        if key not in self._evaluators:
            self._evaluators[key] = matrix, Evaluator([matrix])
        if named or self._latest.get(key, (None,))[0] is not times:
            function = self._evaluators[key][1]
            values = [named[name] for name in function.arguments.parameters]
            values += [self.signal(name, self.signals)(times)[0] for name in function.signals]
            self._latest[key] = times, function(times, *values)[0]
        return self._latest[key][1]

    def signal(self, name: str, known: Mapping[str, Signal]) -> Signal:
        """A `known` signal, or a derivative or shift of one, such as dw or h_prev1; or else KeyError."""
        if name in known:
            return known[name]
        base, order = base_and_order(name, self.discrete)
        if not self.discrete:  # from the highest derivative that is known
            given = next((j for j in range(order - 1, 0, -1) if advanced_name(base, j, False) in known), 0)
            base, order = advanced_name(base, given, False), order - given
        signal = known[base]
        if isinstance(signal, Samples):
            self.note(signal.caveat(order))
        return Derived(lambda at: signal(at + order) if self.discrete else signal(at, order))

    def breaks(self, matrices: Iterable[Varying]) -> Floats:
        """The times at which the matrices switch. Those at which a signal makes them switch are not known."""
        if self.discrete:
            return np.zeros(0)
        entries = Matrix([x for matrix in matrices for x in matrix.sources if has_switches(x)])
        names = entries.atoms(AppliedUndef, sp.Derivative, sp.Symbol) - {t}
        return switching_times(substituted(entries, dict.fromkeys(names, _ANY_VALUE)), self.times)

    def jumps(self, system: Linear) -> dict[float, Floats]:
        """The J of each reset after the first time, up to and with the last."""
        found: dict[float, Floats] = {}
        for reset in system.resets:
            period, J = as_double(system.period), double_matrix(reset.J)
            first, last = np.floor((self.times[[0, -1]] - as_double(reset.time)) / period)
            if last - first > limits.SIMULATION_STEPS:
                raise InputLimitError(
                    f"The run is past the limit of {limits.SIMULATION_STEPS} resets; shorten it."
                )
            exact = as_double(reset.time) + period * np.arange(first, last + 2)
            slack = 16 * np.spacing(np.abs(exact) + period)  # a time that differs by rounding is that time
            near = self.times[np.searchsorted(self.times[:-1], exact - slack)]
            times = np.where(np.abs(near - exact) <= slack, near, exact)
            found |= dict.fromkeys(times[(self.times[0] < times) & (times <= self.times[-1])].tolist(), J)
        return found


def base_and_order(name: str, discrete: bool) -> tuple[str, int]:
    """(w, 2) for d2w, or in discrete time (h, -1) for h_prev1. Any other name has the order 0."""
    if discrete and (match := re.fullmatch(r"(.+)_(prev|next)(\d{0,3})", name)):
        return match[1], int(match[3] or 1) * (1 if match[2] == "next" else -1)
    if not discrete and (match := re.fullmatch(r"d(\d{0,3})(\D.*)", name)):
        return match[2], int(match[1] or 1)
    return name, 0
