"""`simulate` and `estimate`."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from symobs.algebra.balls import approximate
from symobs.design.adaptive_observer import AdaptiveObserver
from symobs.design.controllers import Controller, controller_law
from symobs.design.descriptor_designs import DescriptorDesign
from symobs.design.design import Design, law_of
from symobs.design.designed import parameters_of, span_of
from symobs.errors import ModelError, warn
from symobs.numerics.doubles import Floats
from symobs.precision import entry_point
from symobs.reading.clock import in_t
from symobs.simulation.adaptation import AdaptiveRun
from symobs.simulation.descriptor_runs import DescriptorRun
from symobs.simulation.gain_runs import GainRun, applied, decay_rate
from symobs.simulation.logs import read_log
from symobs.simulation.loop import LoopRun
from symobs.simulation.recording import Recording
from symobs.simulation.response import Response
from symobs.simulation.signals import Samples, Signal, as_samples, as_signal, as_times, as_vector
from symobs.simulation.uneven_samples import at_full_width
from symobs.systems.model import all_matrices, plain_system


@entry_point
def simulate(
    design: Design | Controller | AdaptiveObserver,
    time: object,
    inputs: object = None,
    x0: object = None,
    *,
    estimate0: object = None,
    plant: object = None,
    theta: object = None,
    unknown_inputs: object = None,
    noise: object = None,
    seed: int = 0,
    interpolation: str = "spline",
) -> Response:
    """Run a plant with its observer, its state feedback or its controller, in doubles.

    Args:
        design: A `Design`, a `Controller` or an `AdaptiveObserver`, without parameters.
        time: Increasing times. In discrete time, consecutive steps or their number.
        inputs: u, or under feedback what is added to it: numbers, formulas, a function of time, a list of
            functions, or samples of the shape (inputs, N). 0 by default.
        x0: The first state. 0 by default.
        estimate0: The first estimate. 0 by default. A reduced observer takes from it what y does not give.
        plant: The plant to run, if it differs from the design's model: a system, a function f(t, x, u),
            formulas in x1, x2, ... and u1, ..., or a pair (f, h) with the output y = h(t, x, u).
        theta: The true parameters of an adaptive observer's plant, as a signal like `inputs`.
        unknown_inputs: The unmeasured signals of an observer that was designed for some, like `inputs`.
        noise: The standard deviation of what is added to each measurement at each time.
        seed: Of the noise.
        interpolation: Between samples of `inputs`: "spline", "linear" or "hold".

    Returns:
        A `Response` at the times.

    Raises:
        ModelError: If an argument does not fit the design.
        DesignError: If the state or a signal becomes infinite.
        LimitError: If the run takes too many steps.

    Example:
        >>> design = so.observer(so.System("[0 1; -1 0]", C="[1 0]"), [-2, -3])
        >>> run = so.simulate(design, np.linspace(0, 10, 11), x0=[1, 0])
        >>> bool(np.abs(run.errors[:, -1]).max() < 1e-7)
        True
    """
    times = _times(design, time)
    n, p = design.system.states, _channels(design)[1]
    is_feedback = isinstance(design, Design) and design.goal == "state_feedback"
    u = _inputs(design, inputs, times, interpolation)
    plant = (
        in_t(plant, design.system.time.name)
        if not isinstance(plant, tuple)
        else tuple(in_t(part, design.system.time.name) for part in plant)
    )
    added = _noise(noise, seed, n if is_feedback else p, times)
    if unknown_inputs is not None and (is_feedback or not isinstance(design, DescriptorDesign)):
        raise ModelError("unknown_inputs is given, but the design has none; leave it out.")
    if isinstance(design, AdaptiveObserver):
        return AdaptiveRun(design, times).simulated(u, added, x0, estimate0, theta, plant)
    if theta is not None or (is_feedback and estimate0 is not None):
        name = "theta" if theta is not None else "estimate0"
        raise ModelError(f"{name} has no meaning for this design; leave it out.")
    if isinstance(design, DescriptorDesign):
        return DescriptorRun(design, times).simulated(u, added, x0, estimate0, unknown_inputs, plant)
    model = plain_system(design.system)
    if isinstance(design, Controller):
        rates = [rate for rate in map(decay_rate, (design.observer, design.feedback)) if rate is not None]
        run = LoopRun(controller_law(design, feedforward=True), model, times, u, added)
        return run.response(plant, x0, estimate0, max(rates, default=None))
    if plant is not None:
        return LoopRun(law_of(design), model, times, u, added).response(
            plant, x0, estimate0, decay_rate(design)
        )
    if is_feedback:
        return GainRun(design, times).feedback(u, added, as_vector(x0, "x0", [n]))
    return GainRun(design, times).observed(
        u, added, as_vector(x0, "x0", [n]), as_vector(estimate0, "estimate0", [n])
    )


@entry_point
def estimate(
    design: Design | AdaptiveObserver,
    time: object,
    inputs: object = None,
    outputs: object = None,
    *,
    columns: Mapping[str, object] | None = None,
    time_unit: str | None = None,
    estimate0: object = None,
    interpolation: str = "spline",
) -> Response:
    """Run an observer on recorded samples of u and y, in doubles. Between samples, y follows a smooth curve.

    Args:
        design: An observer's `Design`, or an `AdaptiveObserver`, without parameters.
        time: The increasing times of the samples, which need not be evenly spaced. Or the path of a CSV
            log, which then gives the inputs and the outputs too.
        inputs: Samples of u of the shape (inputs, N), or any signal that `simulate` takes; None for 0.
        outputs: Samples of y, of the shape (outputs, N). Where their number changes from step to step,
            also a list of one vector for each step. A sample that is NaN or masked skips the correction.
        columns: For a log, the headings of its "time", "inputs" and "outputs", if not t, u1, ..., y1, ...
        time_unit: For a log whose header gives a unit of time, the plant's: "s", "ms", "min", "h", ...
        estimate0: The first estimate. 0 by default.
        interpolation: Between samples of u: "spline", "linear", or "hold" for an input that is held.

    Returns:
        A `Response` with the estimates, and without states or errors.

    Raises:
        ModelError: If the samples do not fit the design, or the design is no observer.
        LimitError: If the samples are too far apart for the observer.

    Example:
        >>> design = so.observer(so.System("[0 1; -1 0]", C="[1 0]"), [-2, -3])
        >>> time = np.linspace(0, 10, 101)
        >>> so.estimate(design, time, None, np.sin(time)).estimates[:, -1].round(3)
        array([-0.544, -0.839])
    """
    if isinstance(time, str | os.PathLike) and isinstance(design, Design | AdaptiveObserver):
        if inputs is not None or outputs is not None:
            raise ModelError("A log holds the inputs and the outputs; leave them out, or give arrays.")
        log = read_log(design.system, time, columns, time_unit)
        response = estimate(
            design, log.times, log.inputs, log.outputs, estimate0=estimate0, interpolation=interpolation
        )
        return replace(response, notes=(*response.notes, *log.notes))
    if columns is not None or time_unit is not None:
        raise ModelError("columns and time_unit describe a log; give its path as time, or leave them out.")
    times = _times(design, time)
    if isinstance(design, Controller):
        raise ModelError("estimate runs an observer; pass the controller's .observer, or use simulate.")
    if isinstance(design, Design) and design.goal != "observer":
        raise ModelError("estimate runs an observer, and this design is a state feedback; use simulate.")
    p = _channels(design)[1]
    u = _inputs(design, inputs, times, interpolation)
    run = _run(design, times)
    if outputs is None and p:
        raise ModelError("outputs is missing; give the samples of y, or the path of a log as time.")
    outputs = at_full_width(design.system, "C", outputs, times)
    samples = as_samples(outputs, "outputs", p, len(times), may_miss=True) if p else np.zeros((0, len(times)))
    cuts = run.breaks if isinstance(u, Samples) else np.append(run.breaks, u.breaks)
    y = Recording(times, samples, cuts, lambda at: applied(run.direct(at), u(at)).T)
    missing = int(y.is_missing.sum())
    skips = isinstance(run, GainRun) and run.can_skip
    if missing and not skips and times.dtype.kind == "i":
        raise ModelError(
            f"An output is missing at step {times[y.is_missing.any(axis=0)][0]}, and this observer cannot go "
            "without it; fill it in, or split the record there."
        )
    if isinstance(run, DescriptorRun):
        response = run.recorded(u, y, estimate0)
    elif isinstance(run, GainRun):
        response = run.recorded(u, y, as_vector(estimate0, "estimate0", [design.system.states]))
    else:
        response = run.response(lambda at: np.vstack([u(at), y(at)]), times, estimate0, u.breaks)
    if not missing:
        return response
    note = f"Missing samples of the outputs: {missing}. "
    if skips:
        note += "Where they leave a gap, the observer follows its model without that correction."
    else:
        note += "This observer cannot go without them, so they are interpolated."
        warn(note)
    return replace(response, outputs=samples, notes=(*response.notes, note))


def _inputs(
    design: Design | Controller | AdaptiveObserver, value: object, times: Floats, interpolation: str
) -> Signal:
    value = at_full_width(design.system, "B", in_t(value, design.system.time.name), times)
    return as_signal(value, "inputs", _channels(design)[0], times, interpolation)


def _run(design: Design | AdaptiveObserver, times: Floats) -> AdaptiveRun | DescriptorRun | GainRun:
    if isinstance(design, AdaptiveObserver):
        return AdaptiveRun(design, times)
    return DescriptorRun(design, times) if isinstance(design, DescriptorDesign) else GainRun(design, times)


def _times(design: object, time: object) -> Floats:
    if not isinstance(design, Design | Controller | AdaptiveObserver):
        raise ModelError(
            f"Expected a design but got {type(design).__name__}; pass the result of observer, "
            f"state_feedback, controller or adaptive_observer."
        )
    if names := parameters_of(design):
        raise ModelError(
            f"A run needs numbers, but {', '.join(names)} has no value; use subs({names[0]}=...) or a "
            "[parameters] table."
        )
    times = as_times(time, discrete=isinstance(design.system.A, tuple))
    start, end = (approximate(bound).real if bound.is_finite else np.inf for bound in span_of(design))
    repeats = end == np.inf and (design.system.period is not None or times.dtype.kind == "i")
    parts = (design.observer, design.feedback) if isinstance(design, Controller) else (design,)
    is_fitted = any(isinstance(part, Design) and not part.exact for part in parts)
    is_constant = not is_fitted and not any(matrix.free_symbols for matrix in all_matrices(design.system))
    if (times[0] < start or times[-1] > end) and not (repeats or is_constant):
        raise ModelError(
            f"time runs from {times[0]:g} to {times[-1]:g}, but the design holds from {start:g} to {end:g}; "
            "stay within that, or design with another interval=."
        )
    return times


def _channels(design: Design | Controller | AdaptiveObserver) -> tuple[int, int]:
    """The numbers of inputs and outputs."""
    plant = plain_system(design.system)
    B, C = (value[0] if isinstance(value, tuple) else value for value in (plant.B, plant.C))
    return 0 if B is None else B.cols, 0 if C is None else C.rows


def _noise(deviation: object, seed: object, channels: int, times: Floats) -> Signal:
    sizes = as_vector(deviation, "noise", [channels, 1])
    if np.any(sizes < 0) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ModelError("noise is a standard deviation and seed a whole number; give neither below 0.")
    if not sizes.any():
        return Signal(channels)
    return Samples(
        times, sizes[:, None] * np.random.default_rng(seed).standard_normal((channels, len(times))), "linear"
    )
