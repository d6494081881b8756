"""Run a Sylvester design in units near the plant's own, so that the user's units do not steer its search.

The units are powers of ten. They keep the numbers short, and a plant rescaled by such powers becomes the
very same problem.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from symobs.algebra.derivation import NamedMatrices
from symobs.algebra.symbols import Matrix, t
from symobs.design.methods.method import Method, Result, Task
from symobs.design.methods.reference_gain import yardstick
from symobs.design.methods.sylvester.sylvester_gain import sylvester_gain
from symobs.formulas.chain import Chain
from symobs.numerics.doubles import Floats
from symobs.reading.matrices import exact


def in_round_units(method: Method) -> Method:
    """For a method whose steps are X, F and G of X (A - L C) + X' = F X, with L = X^-1 G + N."""
    return replace(method, build=partial(_build, method.build))


def _powers(sizes: Floats) -> Matrix:
    return Matrix(sp.diag(*(sp.Integer(10) ** int(power) for power in np.round(np.log10(sizes)))))


def _build(build: Callable[..., Result], task: Task, **options: object) -> Result:
    found = yardstick(task)
    first = found.sampled.states[0]
    S, Y = _powers(found.sampled.states / first), _powers(found.sampled.outputs / first)
    per_S, per_Y = S.inv(), Y.inv()
    tick = sp.S.One if task.is_discrete else _powers(np.array([0.5 / found.finite_rate]))[0]
    scaled = replace(
        task,
        A=task.A.each(lambda A: (per_S * A * S * tick).xreplace({t: t * tick})),
        channel=task.channel.each(lambda C: (per_Y * C * S).xreplace({t: t * tick})),
        time=task.time
        if task.is_discrete or task.period is None
        else replace(task.time, period=task.period / tick),
        poles=tuple(sp.expand(pole * tick) for pole in task.poles),
        scale=None,
    )
    result = build(scaled, **options)

    def as_gain(L: Matrix) -> Matrix:
        return S * exact(L) * per_Y / tick

    rules = {"X": lambda X: X * per_S, "F": lambda F: F / tick, "G": lambda G: G * per_Y / tick, "N": as_gain}

    def back(rule: Callable[[Matrix], Matrix], matrix: Matrix) -> Matrix:
        return rule(matrix.xreplace({t: t / tick}))

    def step(name: str) -> Matrix:
        return back(rules[name[0]], result.steps[name])

    steps = NamedMatrices({name: partial(step, name) for name in result.steps})
    is_chain = isinstance(result.gain, Chain)
    return replace(
        result,
        gain=sylvester_gain(task, steps) if is_chain else result.gain.each(partial(back, as_gain)),
        poles=task.poles + task.fixed,
        steps=steps,
        witness=result.witness.mapped(partial(back, rules["X"])),
    )
