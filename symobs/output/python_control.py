"""A law as a system of python-control."""

import numpy as np

from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.numerics.evaluate import Evaluator
from symobs.systems.connect import with_one_state
from symobs.systems.convert import ControlSystem, python_control
from symobs.systems.linear import Linear, StateSpace


def control_system(law: Linear, name: str | None, dt: float | None, estimates: bool = False) -> ControlSystem:
    """A StateSpace if everything is constant, and otherwise a NonlinearIOSystem.

    Signals follow the other inputs, as w, dw or h_prev1. With `estimates`, an input x is labelled xhat.
    """
    control, called, law = python_control("to_control"), law.names, with_one_state(law)
    if dt is not None and (not law.time.discrete or not dt > 0):
        raise ModelError("dt is the positive sampling time of a discrete design; leave it out otherwise.")
    if names := [name for name in law.parameters if name not in law.signals]:
        raise ModelError(f"to_control needs numbers; give {', '.join(names)} a value with subs.")
    if law.resets:
        raise ModelError("python-control has no system whose state jumps; use simulate, or export the code.")
    evaluate = Evaluator(list(law.matrices.values()))
    count = sum(law.sizes[signal] for signal in law.inputs)

    def labels(signal: str) -> list[str]:
        word, size = "xhat" if estimates and signal == "x" else signal, law.sizes[signal]
        own = [x.replace(".", "_") for x in called.of(word, size)]  # a dot would name a subsystem
        return own or [f"{word}[{j}]" for j in range(size)]

    def realization(time: float, inputs: Floats) -> StateSpace[Floats]:
        clock = np.array([round(time / (dt or 1)) if law.time.discrete else time])
        values = evaluate(clock, *inputs[count:])
        return law.realization({name: x[0] for name, x in zip(law.matrices, values, strict=True)})

    def update(time: float, state: Floats, inputs: Floats, _: object) -> Floats:
        parts = realization(time, inputs)
        change: Floats = parts.A @ state + parts.B @ inputs[:count]
        return change

    def output(time: float, state: Floats, inputs: Floats, _: object) -> Floats:
        if law.output == law.state:
            return state
        parts = realization(time, inputs)
        direct = parts.D @ inputs[:count]
        return parts.C @ state + direct if law.state else direct

    inputs = [*(x for signal in law.inputs for x in labels(signal)), *evaluate.signals]
    ports = {"inputs": inputs, "outputs": labels(law.output)}
    if law.state:
        ports["states"] = labels(law.state)
    timebase = (dt or True) if law.time.discrete else 0
    if all(matrix.is_constant for matrix in law.matrices.values()):
        parts = realization(0, np.zeros(0))
        return control.ss(parts.A, parts.B, parts.C, parts.D, timebase, name=name, **ports)
    # The step is read from the time, so python-control must not lend it the sampling time of another system.
    timebase = 1 if timebase is True else timebase
    return control.nlsys(update if law.state else None, output, dt=timebase, name=name, **ports)
