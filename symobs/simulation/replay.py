"""`estimate`: an observer on recorded samples."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from symobs.design.adaptive_observer import AdaptiveObserver
from symobs.design.controllers import Controller
from symobs.design.design import Design
from symobs.errors import ModelError, warn
from symobs.precision import entry_point
from symobs.simulation.adaptation import Adaptation
from symobs.simulation.blocks import Equations, Skipping
from symobs.simulation.descriptor_plants import direct_part
from symobs.simulation.logs import read_log
from symobs.simulation.recording import Recording
from symobs.simulation.response import Response
from symobs.simulation.runner import Runner
from symobs.simulation.setting import Setting
from symobs.simulation.signals import Samples, Signal, applied, as_samples, at_full_width
from symobs.systems.model import step_widths


@entry_point
def estimate(
    design: Design | AdaptiveObserver,
    time: object,
    inputs: object = None,
    outputs: object = None,
    *,
    signals: Mapping[str, object] | None = None,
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
        signals: As for `simulate`. With a log, a text may also be a heading, or a formula in headings such
            as "rpm*pi/30". A signal that is left out is read from the column of its name.
        columns: For a log, its "time", "inputs" and "outputs", by heading or counted from 1, if they are
            not t, u1, ..., y1, ... or the plant's names.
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
    if isinstance(design, Controller):
        raise ModelError("estimate runs an observer; pass the controller's .observer, or use simulate.")
    if not isinstance(design, AdaptiveObserver) and getattr(design, "goal", None) != "observer":
        found = "a state feedback" if isinstance(design, Design) else f"a {type(design).__name__}"
        raise ModelError(f"estimate runs an observer, and this is {found}; pass one, or use simulate.")
    notes: tuple[str, ...] = ()
    if isinstance(time, str | os.PathLike):
        if inputs is not None or outputs is not None:
            raise ModelError("A log holds the inputs and the outputs; leave them out, or give arrays.")
        time, inputs, outputs, signals, notes = read_log(design.system, time, columns, time_unit, signals)
    elif columns is not None or time_unit is not None:
        raise ModelError("columns and time_unit describe a log; give its path as time, or leave them out.")
    setting = Setting(design, time, signals)
    timeline, times, u = setting.timeline, setting.timeline.times, setting.inputs(inputs, interpolation)
    model = Equations(setting.model, timeline)
    y = _recording(setting, model, u, outputs)
    skips = y.is_missing.any() and _skips(setting, y)
    if isinstance(design, AdaptiveObserver):
        breaks = Runner(model, {"u": u}, timeline).breaks
        response = Adaptation(design, timeline, u, y).response(times, estimate0, breaks)
    else:
        observer = Skipping(setting.running_observer, model, y.in_gap) if skips else setting.running_observer
        response = Response(times, estimates=setting.estimates(observer, {"u": u, "y": y}, estimate0, times))
    timeline.note(*notes)
    return setting.completed(replace(response, inputs=u(times), outputs=y.values))


def _skips(setting: Setting, y: Recording) -> bool:
    """Whether the observer goes without the outputs that are missing. Otherwise they are interpolated."""
    timeline, note = setting.timeline, f"Missing samples of the outputs: {y.is_missing.sum()}. "
    if setting.can_skip:
        note += "Where they leave a gap, the observer follows its model without that correction."
    elif timeline.discrete:
        raise ModelError(
            f"An output is missing at step {timeline.times[y.is_missing.any(axis=0)][0]}, and this observer "
            "cannot go without it; fill it in, or split the record there."
        )
    else:
        note += "This observer cannot go without them, so they are interpolated."
        warn(note)
    timeline.note(note)
    return setting.can_skip


def _recording(setting: Setting, model: Equations, u: Signal, outputs: object) -> Recording:
    """y between its samples. It may jump wherever the model does, or a formula for u or for a signal."""
    timeline, p = setting.timeline, model.sizes["y"]
    if outputs is None and p:
        raise ModelError("outputs is missing; give the samples of y, or the path of a log as time.")
    times, D = timeline.times, direct_part(setting.model, timeline.span)
    outputs = at_full_width(step_widths(setting.system, "C"), outputs, times)
    samples = as_samples(outputs, "outputs", p, len(times), may_miss=True) if p else np.zeros((0, len(times)))
    switches = (x.breaks for x in (u, *timeline.signals.values()) if not isinstance(x, Samples))
    cuts = np.concatenate([model.breaks, list(model.jumps), *switches])
    return Recording(times, samples, cuts, lambda at: applied(timeline.at(D, at), u(at)).T)
