"""A law as a system of python-control."""

from symobs.errors import ModelError
from symobs.numerics.doubles import Floats
from symobs.numerics.evaluate import MatrixFunction
from symobs.systems.convert import ControlSystem, python_control
from symobs.systems.linear import Linear, StateSpace


def control_system(law: Linear, name: str | None, dt: float | None, estimates: bool = False) -> ControlSystem:
    """A StateSpace if everything is constant, and otherwise a NonlinearIOSystem.

    With `estimates`, an input x is labelled xhat.
    """
    control = python_control("to_control")
    if dt is not None and (not law.time.discrete or not dt > 0):
        raise ModelError("dt is the positive sampling time of a discrete design; leave it out otherwise.")
    functions = {letter: MatrixFunction(value.formula) for letter, value in law.matrices.items()}
    if law.parameters:
        raise ModelError(f"to_control needs numbers; give {', '.join(law.parameters)} a value with subs.")

    def labels(signal: str) -> list[str]:
        return [f"{'xhat' if estimates and signal == 'x' else signal}[{j}]" for j in range(law.sizes[signal])]

    def realization(time: float) -> StateSpace[Floats]:
        clock = round(time / (dt or 1)) if law.time.discrete else time
        return law.realization({letter: function(clock) for letter, function in functions.items()})

    def update(time: float, state: Floats, inputs: Floats, _: object) -> Floats:
        parts = realization(time)
        change: Floats = parts.A @ state + parts.B @ inputs
        return change

    def output(time: float, state: Floats, inputs: Floats, _: object) -> Floats:
        if law.output == law.state:
            return state
        parts = realization(time)
        return parts.C @ state + parts.D @ inputs if law.state else parts.D @ inputs

    ports = {"inputs": [x for signal in law.inputs for x in labels(signal)], "outputs": labels(law.output)}
    if law.state:
        ports["states"] = labels(law.state)
    timebase = (dt or True) if law.time.discrete else 0
    if all(matrix.is_constant for matrix in law.matrices.values()):
        parts = realization(0)
        return control.ss(parts.A, parts.B, parts.C, parts.D, timebase, name=name, **ports)
    # The step is read from the time, so python-control must not lend it the sampling time of another system.
    timebase = 1 if timebase is True else timebase
    return control.nlsys(update if law.state else None, output, dt=timebase, name=name, **ports)
