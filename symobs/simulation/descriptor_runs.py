"""Runs of a pole-placing design for a descriptor plant, or for a plant with unknown inputs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import Span
from symobs.design.descriptor_designs import DescriptorDesign, reduction_of, unknown_columns
from symobs.design.descriptor_law import multiplied
from symobs.design.design import law_of, result_of
from symobs.design.designed import span_of
from symobs.errors import DesignError, ModelError
from symobs.numerics.doubles import Floats
from symobs.reading.clock import in_t
from symobs.simulation.descriptor_motion import (
    DescriptorMotion,
    Reduced,
    derivative_of,
    direct_part,
    plant_breaks,
    with_signals,
)
from symobs.simulation.gain_runs import applied, decay_rate
from symobs.simulation.integration import recurrence, transitions
from symobs.simulation.loop import LoopRun
from symobs.simulation.other_plants import FunctionMotion, Motion, compared, linear_model
from symobs.simulation.response import Response
from symobs.simulation.signals import Signal, as_signal, as_vector
from symobs.systems.descriptor import (
    Coefficient,
    DescriptorSystem,
    as_descriptor,
    descriptor_loop,
    with_matrices,
    without_E,
)
from symobs.systems.linear import StateSpace
from symobs.systems.loops import closed_system, each_step
from symobs.systems.model import given_matrices, plain_system, steps_of, unchecked
from symobs.systems.reduction.ordinary import square

_MOST_CHOICES = 200  # of the states that a plant with too few equations leaves free


class DescriptorRun:
    def __init__(self, design: DescriptorDesign, times: Floats) -> None:
        self.design, self.times = design, times
        self.reduction = reduction_of(design)
        self.system = with_matrices(as_descriptor(plain_system(design.system)), F=unknown_columns(design))
        self.breaks = plant_breaks(self.reduction.source, times)

    @cached_property
    def direct(self) -> Callable[[Floats], Floats]:
        """The matrix by which u reaches y at once."""
        return direct_part(self.system, span_of(self.design))

    def simulated(
        self, u: Signal, noise: Signal, x0: object, estimate0: object, unknown: object, plant: object
    ) -> Response:
        """The plant, or else the model, with the design. Unknown inputs enter either alike."""
        system = self.system if plant is None else linear_model(plant, self.system)
        if self.design.goal == "state_feedback" and system is None:
            run = LoopRun(law_of(self.design), without_E(self.system), self.times, u, noise)
            return run.response(plant, x0, None, decay_rate(self.design))
        if system is not None and self.design.goal == "state_feedback":
            return self._feedback(system, u, noise, x0)
        motion, free = self._motion(system, plant, u, x0, unknown)
        breaks = np.append(motion.breaks, noise.breaks)
        response = self.recorded(u, lambda at: motion.outputs(at) + noise(at), estimate0, breaks)
        if free:
            names = ", ".join(f"x_{j + 1}" for j in free)
            note = f"The equations leave {names} free; unknown_inputs gives that signal, or else it is 0."
            response = replace(response, notes=(*response.notes, note))
        return compared(response, motion)

    def _motion(
        self, system: DescriptorSystem | None, plant: object, u: Signal, x0: object, unknown: object
    ) -> tuple[Motion, tuple[int, ...]]:
        """(the run of the plant, the states that its equations leave free)."""
        reduced, count = None, 0
        if system is not None:
            F = self.system.F if system.equations == self.system.equations else None
            reduced, free = _determined(with_matrices(_alongside(system, F), F=F), span_of(self.design))
            count = 0 if reduced.system.F is None else steps_of(reduced.system.F)[0].cols
        if unknown is not None and not count:
            raise ModelError("unknown_inputs is given, but the plant has none; leave it out.")
        if reduced is None:
            return FunctionMotion(plant, self.system, self.times, u, x0), ()
        v = as_signal(
            in_t(unknown, self.design.system.time.name), "unknown_inputs", count, self.times, "spline"
        )
        return DescriptorMotion(reduced, self.times, u, v, x0), free

    def recorded(
        self, u: Signal, y: Callable[[Floats], Floats], estimate0: object, breaks: Floats | None = None
    ) -> Response:
        law, found, times = law_of(self.design), self.reduction.estimator, self.times
        assert found is not None
        values = with_signals([x.formula for x in law.matrices.values()], {})
        orders = range(len(law.inputs) - 1)

        def parts(at: Floats) -> tuple[StateSpace[Floats], Floats]:
            s = np.vstack([*(derivative_of(u, at, order) for order in orders), y(at)])
            return law.realization(dict(zip(law.matrices, values(at, s), strict=True))), s

        def observer(at: Floats) -> tuple[Floats, Floats]:
            matrices, s = parts(at)
            return matrices.A, applied(matrices.B, s)

        n, (matrices, s) = self.system.states, parts(times)
        W = with_signals([found.W], {})(times[:1], s)[0][0]
        start = W[:, :n] @ as_vector(estimate0, "estimate0", [n])
        for name, signal in (("N_u", u), ("N_y", y)):
            if name in law.matrices:
                start -= (
                    with_signals([law.matrices[name].formula], {})(times[:1], s)[0][0]
                    @ signal(times[:1])[:, 0]
                )
        if law.time.discrete:
            z = recurrence(*observer(times[:-1]), start)
        else:
            grid = np.unique(np.concatenate([times, self.breaks, u.breaks, [] if breaks is None else breaks]))
            z = recurrence(*transitions(observer, grid), start)[:, np.searchsorted(grid, times)]
        estimates = np.full((n, len(times)), np.nan)
        estimates[list(found.estimated)] = (applied(matrices.C, z) + applied(matrices.D, s)).T
        return Response(
            time=times,
            estimates=estimates,
            inputs=u(times),
            outputs=y(times),
            rate=decay_rate(self.design),
            unidentified=tuple(f"x_{j + 1}" for j in range(n) if j not in found.estimated),
            notes=self._notes(len(orders) > 1),
        )

    def _notes(self, looks_ahead: bool) -> tuple[str, ...]:
        if looks_ahead and self.system.is_discrete:
            return ("Some states hold later inputs; after the last step, the input keeps its last value.",)
        return ()

    def _feedback(self, system: DescriptorSystem, v: Signal, noise: Signal, x0: object) -> Response:
        """u = v - K (x + noise)."""
        times, K = self.times, result_of(self.design).gain.formula
        if square(system).states != self.system.states:
            raise ModelError(
                f"plant has {system.states} states, but the feedback reads {self.system.states}."
            )
        loop = descriptor_loop(system, closed_system(without_E(system), "state_feedback", K))
        repeated = K * (loop.period // len(K)) if loop.is_discrete else K
        drive = each_step(multiplied(loop.B, repeated), lambda step: -step) if len(noise.breaks) else None
        loop = with_matrices(loop, C=None, D=None, F=drive)
        plant = Reduced(loop, span_of(self.design))
        x = DescriptorMotion(plant, times, v, Signal(0) if drive is None else noise, x0).states(times)

        def product(matrix: object, signal: Floats) -> Floats:
            return applied(with_signals([matrix], {})(times, x)[0], signal).T

        u = v(times) - product(K, x + noise(times))
        y = x[:0] if system.C is None else product(system.C, x)
        if system.D is not None:
            y = y + product(system.D, u)
        notes = self._notes(plant.orders > 1)
        return Response(times, x, inputs=u, outputs=y, rate=decay_rate(self.design), notes=notes)


def _alongside(system: DescriptorSystem, F: Coefficient | None) -> DescriptorSystem:
    """A discrete plant over a period that it shares with F."""
    if F is None or not system.is_discrete or not system.period % len(F):
        return system
    steps = {name: value * len(F) for name, value in given_matrices(system).items()}
    return unchecked(system, **steps, period=system.period * len(F))


def _determined(system: DescriptorSystem, span: Span) -> tuple[Reduced, tuple[int, ...]]:
    """The plant with an equation x_j = v_j for each state that it leaves free, and those states."""
    missing = system.states - system.equations
    if missing <= 0:
        return Reduced(system, span), ()
    algebraic_first = sorted(
        range(system.states), key=lambda j: any(any(E[:, j]) for E in steps_of(system.E))
    )
    for free in islice(combinations(algebraic_first, missing), _MOST_CHOICES):
        try:
            return Reduced(_completed(system, sorted(free)), span), tuple(sorted(free))
        except DesignError:
            continue
    raise DesignError("No free states were found that determine the plant; run estimate on recorded samples.")


def _completed(system: DescriptorSystem, free: list[int]) -> DescriptorSystem:
    count = len(free)

    def lengthened(step: Matrix) -> Matrix:
        return step.col_join(Matrix.zeros(count, step.cols))

    F = each_step(system.A, lambda step: step[:, :0]) if system.F is None else system.F
    return with_matrices(
        system,
        E=each_step(system.E, lengthened),
        A=each_step(system.A, lambda step: step.col_join(-Matrix.eye(system.states)[free, :])),
        B=None if system.B is None else each_step(system.B, lengthened),
        F=each_step(F, lambda step: Matrix.diag(step, Matrix.eye(count))),
    )
