"""Two systems in series, in parallel or in a loop. Signs and the order of states are python-control's."""

import sympy as sp

from symobs.algebra.periods import least_period
from symobs.algebra.symbols import Matrix, plain
from symobs.errors import ModelError
from symobs.reading.matrices import as_matrix
from symobs.systems.connect import connect, renamed, static
from symobs.systems.linear import Linear
from symobs.systems.time import ContinuousTime, steps_time


def static_gain(value: object, beside: Linear, size: int) -> Linear:
    """y = D u, for a matrix that is joined to a system. A number stands for a multiple of the identity."""
    D = Matrix(plain(as_matrix(value, "The gain")))
    gain = beside.A.constant(Matrix.eye(size) * D[0] if D.shape == (1, 1) else D)
    time = (
        steps_time(None if gain.holds_clock else 1)
        if gain.discrete
        else ContinuousTime(least_period(list(D)), gain.holds_clock)
    )
    return static(time, "y", "D u", {"u": gain.columns, "y": gain.rows}, D=gain)


def series(first: Linear, second: Linear) -> Linear:
    _require_equal(_count(first, "y", "first"), _count(second, "u", "second"), "outputs", "inputs")
    return _plant(renamed(first, {"y": "between"}), renamed(second, {"u": "between"}))


def parallel(one: Linear, other: Linear, sign: int = 1) -> Linear:
    for signal, noun in (("u", "inputs"), ("y", "outputs")):
        _require_equal(_count(one, signal, "first"), _count(other, signal, "second"), noun, noun)
    total = static(
        one.time,
        "y",
        f"one {'+' if sign > 0 else '-'} other",
        dict.fromkeys(("y", "one", "other"), one.sizes["y"]),
    )
    return _plant(renamed(one, {"y": "one"}), renamed(other, {"y": "other"}), total)


def in_feedback(system: Linear, other: Linear, sign: sp.Expr) -> Linear:
    """The input of `system` is u plus `sign` times the output of `other`, which reads y."""
    _require_equal(_count(system, "y", "first"), _count(other, "u", "second"), "outputs", "inputs")
    _require_equal(m := _count(system, "u", "first"), _count(other, "y", "second"), "inputs", "outputs")
    sizes = dict.fromkeys(("u", "the input", "back"), m)
    total = static(system.time, "the input", "u + S back", sizes, S=system.A.constant(Matrix.eye(m) * sign))
    return _plant(renamed(system, {"u": "the input"}), renamed(other, {"u": "y", "y": "back"}), total)


def _plant(*parts: Linear) -> Linear:
    joined = connect(*parts, inputs=["u"], outputs=["y"])
    return joined.changed(D=None) if joined.state_space.D.is_zero else joined.changed()


def _count(system: Linear, signal: str, which: str) -> int:
    if not system.sizes.get(signal):
        raise ModelError(
            f"The {which} system has no {'inputs' if signal == 'u' else 'outputs'}; give it B and C."
        )
    return system.sizes[signal]


def _require_equal(ours: int, theirs: int, our_noun: str, their_noun: str) -> None:
    if ours != theirs:
        sizes = f"{our_noun} of size {ours}, and the second has {their_noun} of size {theirs}"
        raise ModelError(cause=f"The first system has {sizes}", remedy="join them through a matrix")
