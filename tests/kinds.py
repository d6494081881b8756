"""One small plant of each kind, with its motion worked out by scipy and numpy alone."""

from functools import cache, cached_property
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import symobs as so

TIME = sp.Symbol("time")
J = np.array([[0.5, 0], [2, 1.5]])  # it keeps y = 0


_to_numpy = cache(lambda design: design.to_numpy())


class Kind:
    """A stable oscillator with the parameter a in its `family`. The `plant` has a = 2.

    `period` is the one to which multipliers refer. `signal` is a formula for w or h, within `over`.
    """

    def __init__(self, term, period=None, *, discrete=False, descriptor=False, resets=False, signal=None):
        self.discrete, self.descriptor, self.resets, self.period = discrete, descriptor, resets, period
        self._term, self._signal = term, signal
        self.poles = [0.25, 0.5] if discrete else [-2, -3]
        self.zero = 0.25 if discrete else -2.0
        self.end = 12 if discrete else 6.0
        self.times = np.arange(13) if discrete else np.linspace(0, 6, 121)
        self.x0 = [1, -1, None][: 2 + descriptor]
        self.name = "h" if discrete else "w"
        self.signals = signal and {self.name: signal}
        ranges = {"h(k)": (0, 0.125)} if discrete else {"w(t)": (0, 1), "diff(w(t))": (-0.5, 0.5)}
        self.over = {"over": ranges} if signal else {}
        self.interval = {} if period or signal else {"interval": (0, self.end)}

    @cached_property
    def family(self):
        row = f"-a/8 - ({self._term}), 1/2" if self.discrete else f"-a - ({self._term}), -1"
        C = [-self.zero, 1]
        if self.descriptor:  # the third state is the input
            matrices = f"[0, 1, 0; {row}, 1; 0, 0, -1]", [0, 0, 1], [*C, 0]
            return so.DescriptorSystem("diag([1 1 0])", *matrices, discrete=self.discrete)
        if self.discrete:
            return so.DiscreteSystem(f"[0, 1; {row}]", [0, 1], C)
        more = {"period": 2, "resets": [(1, J)]} if self.resets else {}
        return so.System(f"[0, 1; {row}]", [0, 1], C, **more)

    @cached_property
    def plant(self):
        return self.family.subs(a=2)

    def _function(self, text, order=0):
        formula = so.System(text.replace("k", "t")).A[0].subs("t", TIME)
        return sp.lambdify(TIME, formula.diff(TIME, order))

    @cached_property
    def _varying(self):
        return self._function(self._signal or self._term)

    @cached_property
    def _arguments(self):
        if self.discrete:
            shifts = {"h": 0} | {
                f"h_{way}{j}": sign * j for way, sign in (("prev", -1), ("next", 1)) for j in (1, 2, 3)
            }
            return {name: lambda k, j=j: self._varying(k + j) for name, j in shifts.items()}
        return {name: self._function(self._signal, j) for j, name in enumerate(("w", "dw", "d2w", "d3w"))}

    def arguments(self, time):
        """The signal with its derivatives or shifts, by the names that code has for them."""
        return {name: float(f(time)) for name, f in self._arguments.items()} if self._signal else {}

    def matrices(self, time):
        """A, B and C, with the third state of a descriptor plant."""
        row = [-0.25 - self._varying(time), 0.5] if self.discrete else [-2 - self._varying(time), -1]
        if self.descriptor:
            return (
                np.array([[0, 1, 0], [*row, 1], [0, 0, -1]]),
                np.eye(3)[:, 2:],
                np.array([[-self.zero, 1, 0]]),
            )
        return np.array([[0, 1], row]), np.eye(2)[:, 1:], np.array([[-self.zero, 1]])

    def A(self, time):
        return self.matrices(time)[0][:2, :2]

    def flow(self, change, state, times, jump=lambda x: J @ x):
        """The states at the times, under x+ = change(time, x) and any resets, with time first."""
        state, found = np.asarray(state), {times[0]: np.asarray(state)}
        resets = np.arange(1, times[-1] + 1e-9, 2) if self.resets else []
        stops = (
            range(times[0], times[-1] + 1)
            if self.discrete
            else np.union1d(times, [x for x in resets if x > times[0]])
        )
        for start, end in pairwise(stops):
            if self.discrete:
                state = change(start, state)
            else:
                slope = lambda t, x, shape=state.shape: np.ravel(change(t, x.reshape(shape)))  # noqa: E731
                run = solve_ivp(slope, (start, end), state.ravel(), "DOP853", rtol=1e-10, atol=1e-14)
                state = run.y[:, -1].reshape(state.shape)
            state = found[end] = jump(state) if end in resets else state
        return np.array([found[time] for time in times])

    def gain(self, design):
        function = _to_numpy(design)
        return lambda time: function(time, **self.arguments(time))

    def loop(self, design):
        """The matrix of the design's loop as a function of time, with an algebraic state eliminated."""

        def matrix(time):
            (A, B, C), gain = self.matrices(time), self.gain(design)(time)
            F = A - (gain @ C if design.goal == "observer" else B @ gain)
            return F[:2, :2] - F[:2, 2:] @ F[2:, :2] / F[-1, -1] if self.descriptor else F

        return matrix

    def transition(self, matrix, end=None):
        """Over the period, or else over the whole run."""
        return self.flow(lambda time, X: matrix(time) @ X, np.eye(2), [0, end or self.period or self.end])[-1]

    def settled(self, change, state, jump):
        """(times over a late period, the states at them), where the start is forgotten."""
        start = self.period * round(40 / self.period)
        times = start + (
            np.arange(self.period) if self.discrete else (np.arange(50) + 0.5) * self.period / 50
        )
        return times, self.flow(change, state, [0, *times], jump)[1:]


KINDS = {
    "constant": Kind("0", 1),
    "periodic": Kind("cos(pi*t)/2", 2),
    "aperiodic": Kind("1/(1 + t)"),
    "signal": Kind("w(t)", signal="(1 + sin(t))/2"),
    "steps": Kind("cos(pi*k)/8", 2, discrete=True),
    "aperiodic steps": Kind("1/(k + 8)", discrete=True),
    "signal steps": Kind("h(k)", discrete=True, signal="(1 + sin(k))/16"),
    "descriptor": Kind("cos(pi*t)/2", 2, descriptor=True),
    "descriptor steps": Kind("cos(pi*k)/8", 2, discrete=True, descriptor=True),
    "resets": Kind("0", 2, resets=True),
}
