"""The law of a design for a linearised plant, in the coordinates of its nonlinear model.

The observer becomes xhat' = f(xhat, u) + L (y - h(xhat, u)), and the feedback u = u* - K (x - x*). A sampled
observer follows f across each step by Runge and Kutta's method of order 4.
"""

from dataclasses import replace

import numpy as np
import sympy as sp

from symobs.algebra.constants import substituted
from symobs.algebra.periods import has_period
from symobs.algebra.symbols import Matrix, t
from symobs.analysis.hold import hold_of
from symobs.design.solution import Solution
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats, as_double
from symobs.reading.angles import half_angles
from symobs.systems.linear import Linear, Term, terms_of
from symobs.systems.model import Model, linear_of
from symobs.systems.nonlinear import Call, Function, Nonlinear
from symobs.systems.varying import Decimals

_NOTE = (
    "The signals are the model's own, not deviations; x_star and u_star are its trajectory and input. A "
    "certificate speaks of the linearisation about them."
)


def nonlinear_of(system: Model) -> Nonlinear | None:
    """The model of a linearised plant, also of one that is held."""
    return (hold.plant if (hold := hold_of(system)) else linear_of(system)).nonlinear


def required_model(system: Model) -> Nonlinear:
    if (model := nonlinear_of(system)) is None:
        raise ModelError(
            "nonlinear=True needs a plant from linearize, or one that is sampled from that over a period or "
            "an interval; leave it out."
        )
    return model


def nonlinear_law(law: Linear, design: Solution, delay: int = 0) -> Linear:
    """`design` is the observer of the law, or else its feedback, whose command waits so many steps."""
    if design.lifts:
        raise ModelError("nonlinear=True runs f on all states; design an observer of full order.")
    return _Rewriting(law, design.system, delay).law()


def first_state(law: Linear, system: Model, step: float = 0) -> Floats:
    """The state in which a nonlinear law rests on its trajectory, at the first step or at another."""
    parts = [np.zeros(0)]
    for name in law.changes:
        nominal = _Rewriting(law, system, 0).nominal(name, step)
        is_known = nominal and not nominal.function.unknowns
        parts.append(
            nominal.function.at(np.array(nominal.start))
            if nominal and is_known
            else np.zeros(law.sizes[name])
        )
    return np.concatenate(parts)


class _Rewriting:
    def __init__(self, law: Linear, system: Model, delay: int) -> None:
        self._law, self._model, self._delay, self._hold = law, required_model(system), delay, hold_of(system)
        self._matrices, self._sizes = dict(law.matrices), dict(law.sizes)
        self._equations: dict[str, tuple[Term, ...]] = {}
        self._calls: dict[str, Call] = {}

    def _at(self, name: str, function: Function, steps: float = 0) -> Call:
        """The function, so many steps from now."""
        if self._hold is None:
            return Call(name, function, steps)
        return Call(name, function, as_double(self._hold.start) + steps * self._hold.width, self._hold.width)

    def nominal(self, signal: str, step: float = 0) -> Call | None:
        """What a state, an estimate or an input that waits is on the trajectory."""
        if signal.startswith("sent"):
            return self._at("nominal_input", self._model.drive, step + int(signal.removeprefix("sent")) - 1)
        if signal in ("x", "xhat", "xhat_next"):
            return self._at("trajectory", self._model.path, step + (signal == "xhat_next"))
        return None

    def _called(self, signal: str, call: Call, state: str = "") -> str:
        arguments = [state, *(["u"] if any(call.function.variables[1:]) else [])]
        self._calls[signal], self._sizes[signal] = call, call.function.size
        self._equations[signal] = tuple(Term(1, signal, argument) for argument in arguments)
        return signal

    def _sum(self, signal: str, text: str) -> str:
        terms = self._equations[signal] = terms_of(text, self._matrices)
        self._sizes[signal] = self._sizes[terms[0].signal]
        return signal

    def _motion(self) -> str:
        """What takes the place of A xhat + B u."""
        f, state = self._model.f, "xhat"
        if self._hold is None:
            return self._called("motion", self._at("f", f), state)
        for name, share in (("whole", 1), ("half", 1 / 2), ("third", 1 / 3), ("sixth", 1 / 6)):
            self._matrices[name] = Decimals(share * self._hold.width * np.eye(f.size)[None], discrete=True)
        for j, (share, step) in enumerate(((0, "half"), (0.5, "half"), (0.5, "whole"), (1, "")), 1):
            self._called(f"slope{j}", self._at("f", f, share), state)
            state = step and self._sum(f"stage{j}", f"xhat + {step} slope{j}")
        return self._sum("motion", "xhat + sixth slope1 + third slope2 + third slope3 + sixth slope4")

    def _deviation(self, signal: str, nominal: Call) -> str:
        """A heading from atan2 jumps by a turn where the state does not, so it counts within half a turn."""
        f, path, is_state = self._model.f, nominal.function.formula or (), signal[0] == "x"
        x = f.variables[0]
        turns = [
            is_state and bool(half_angles(entry)) and f.formula == substituted(f.formula, {z: z + 2 * sp.pi})
            for z, entry in zip(x, path, strict=False)
            if f.formula
        ]
        if not any(turns):
            star = self._called("x_star" if is_state else f"{signal}_star", nominal)
            return self._sum(f"{signal}_off", f"{signal} - {star}")
        gaps = [
            sp.Mod(z - entry + sp.pi, 2 * sp.pi, evaluate=False) - sp.pi if is_angle else z - entry
            for z, entry, is_angle in zip(x, path, turns, strict=True)
        ]
        call = nominal._replace(name="deviation", function=Function.of(Matrix(gaps), x))
        return self._called(f"{signal}_off", call, signal)

    def _rewritten(self, term: Term) -> list[Term]:
        if term.matrix in ("B", "D"):
            return []
        if term.matrix == "A":
            return [Term(term.sign, None, self._motion())]
        if term.matrix == "C":
            return [Term(term.sign, None, self._called("yhat", self._at("h", self._model.h), term.signal))]
        found = [term]
        if term.matrix and (nominal := self.nominal(term.signal)):
            found = [term._replace(signal=self._deviation(term.signal, nominal))]
        if term.matrix == "K":
            drive = self._at("nominal_input", self._model.drive, self._delay)
            found.insert(0, Term(1, None, self._called("u_star", drive)))
        return found

    def law(self) -> Linear:
        for signal, terms in self._law.equations.items():
            self._equations[signal] = tuple(new for term in terms for new in self._rewritten(term))
        used = {term.matrix for terms in self._equations.values() for term in terms}
        time, period = self._law.time, self._hold.period if self._hold else self._law.period
        moving = [x for call in self._calls.values() for x in call.function.formula or () if x.has(t)]
        if moving and (period is None or not all(has_period(x, period) for x in moving)):
            time = replace(time, period=None, varies=True)
        return replace(
            self._law,
            time=time,
            matrices={name: x for name, x in self._matrices.items() if name in used},
            sizes=self._sizes,
            equations=self._equations,
            calls=self._calls,
            notes=(*self._law.notes, _NOTE),
        )
