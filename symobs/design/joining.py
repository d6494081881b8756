"""The law that gives u, from a state feedback and perhaps an observer, an internal model and a delay."""

from dataclasses import replace

import numpy as np

from symobs.algebra.balls import approximate
from symobs.algebra.zeros import Span
from symobs.design.solution import Solution
from symobs.errors import DesignError
from symobs.numerics.doubles import as_double, sample
from symobs.reading.matrices import exact
from symobs.systems.connect import connect, renamed, stack, static
from symobs.systems.in_field import in_field
from symobs.systems.linear import CHANGE, Linear, Term, terms_of
from symobs.systems.model import internal_model
from symobs.systems.varying import Decimals, Varying, stacked

_SAMPLES = 64  # of a continuous gain, for its size


def control_law(
    feedback: Solution,
    observer: Solution | None,
    span: Span,
    *,
    feedforward: bool = False,
    is_limited: bool = False,
) -> Linear:
    """From x, or with an observer from y, to u. A servo also reads r, and with `feedforward` v is added.

    The law's `command` is the u that it decides on now. If it `is_limited`, that has an equation of its own,
    which exported code clamps.
    """
    time, K, delay = feedback.plant.time, feedback.result.gain, feedback.delay
    model = internal_model(feedback.system) if observer else None
    parts, now, later = [], {"x": K.columns}, None
    if observer:
        law = renamed(observer.observer(in_loop=True), {CHANGE: "xhat_next"} if delay else {})
        K = _on_estimates(observer, K)
        _require_no_rates(law, K)
        parts.append(law)
        now = {"xhat": law.sizes["xhat"]} | ({"q": model.S.rows} if model else {})
        if delay and law.output == law.state:  # the next estimate is at hand, and holds this y too
            later = {f"{name}_next": size for name, size in now.items()}
    if model:
        parts.append(_model_law(feedback, is_limited))
    read = later or now
    if len(read) > 1:
        parts.append(stack(time, "xq", read, K))
    state, command = "xq" if len(read) > 1 else next(iter(read)), command_name(feedback)
    sizes = dict.fromkeys(("u", "v", "demand", "excess", command), K.rows) | {state: K.columns}
    gains = {state: K}
    if delay:
        memory, gains = _delayed(feedback, state, skipped=int(bool(later)))
        parts.append(memory)
        sizes |= memory.sizes
    letters = {signal: "K" if signal == state else f"K_{signal}" for signal in gains}
    text = "v" + "".join(f" - {letter} {signal}" for signal, letter in letters.items())
    matrices = {letters[signal]: gain for signal, gain in gains.items()}
    ends = [static(time, "demand" if is_limited else command, text, sizes, **matrices)]
    if is_limited:
        ends.append(static(time, command, "demand", sizes))
    if is_limited and model:
        ends.append(static(time, "excess", f"demand - {command}", sizes))
    inputs = ["y" if observer else "x", *(["r"] if model else []), *(["v"] if feedforward else [])]
    joined = connect(*ends, *parts, inputs=inputs, outputs=["u"], span=span)
    if not observer:
        return replace(joined, title="State feedback", gain="K", notes=() if delay else feedback.law.notes)
    rates = ", ".join(name for name in parts[0].inputs if name not in ("u", "y"))
    notes = (f"xhat lacks its terms in {rates}, which K does not read.",) if rates else ()
    return replace(joined, title="Controller", tracks=parts[0].tracks, notes=notes)


def command_name(feedback: Solution) -> str:
    """The signal of a `control_law` that is decided now, and applied after the delay."""
    return feedback.plant.time.advanced_name("u", feedback.delay)


def _require_no_rates(law: Linear, K: Varying) -> None:
    """A controller has no derivative of u, so only an estimate that K does not read may hold one."""
    for name, terms in law.equations.items():
        for term in (x for x in terms if x.signal in law.inputs and x.signal not in ("u", "y")):
            block = law.matrices[term.matrix] if term.matrix else K.identity(law.sizes[name])
            if name != "xhat" or not in_field(K[:, : block.rows] @ block)[0].is_zero:
                raise DesignError(
                    cause=f"y holds {term.signal}, so a controller from y to u would have to differentiate y",
                    remedy="measure states that the input reaches less directly",
                )


def _on_estimates(observer: Solution, K: Varying) -> Varying:
    """K without the columns of the states that the observer does not estimate."""
    lacking = [j for j in range(observer.plant.states) if j not in observer.estimated]
    if needed := [f"x_{j + 1}" for j in lacking if not K[:, [j]].is_zero]:
        raise DesignError(
            cause=f"K reads {', '.join(needed)}, which the observer does not estimate",
            remedy="add an output, or give K a pattern= that is 0 there",
        )
    return K[:, [j for j in range(K.columns) if j not in lacking]] if lacking else K


def _model_law(feedback: Solution, is_limited: bool) -> Linear:
    """The internal model. Against wind-up, the excess over the limits moves q so that it asks for less."""
    model = internal_model(feedback.system)
    assert model is not None
    matrices = {"S": model.S, "G": model.G, "P": model.picks}
    equations = {"miss": terms_of("P y - r", matrices), "q_next": terms_of("S q + G miss", matrices)}
    if is_limited:
        matrices["W_q"] = _unwinding(feedback, model.S.rows)
        equations["q_unwound"] = terms_of("q_next + W_q excess", matrices)
    sizes = dict.fromkeys(("q", "q_next", "q_unwound"), model.S.rows) | dict.fromkeys(
        ("miss", "r"), model.picks.rows
    )
    sizes |= {"y": model.picks.columns, "excess": feedback.result.gain.rows}
    inputs = ("y", "r", "excess") if is_limited else ("y", "r")
    return Linear(
        feedback.plant.time, matrices, sizes, equations, {"q": list(equations)[-1]}, inputs, ("q_next",)
    )


def _unwinding(feedback: Solution, count: int) -> Varying:
    """K_q^T over its largest squared norm, which never overshoots. In continuous time, times a rate."""
    K_q, plant = feedback.result.gain[:, -count:].shifted(1 + feedback.delay), feedback.plant
    if K_q.discrete:
        values, rate = sample(K_q, np.arange(max(K_q.count, _SAMPLES))), 1.0
    else:
        values = sample(K_q, np.linspace(0, as_double(plant.period or exact(1)), _SAMPLES))
        rate = max((abs(approximate(exact(pole))) for pole in feedback.result.poles), default=1.0)
    factor = float(f"{rate / np.linalg.norm(values, 2, axis=(1, 2)).max() ** 2:.3g}")
    return Decimals(factor * np.eye(count)[None], K_q.discrete) @ K_q.T


def _delayed(feedback: Solution, state: str, skipped: int) -> tuple[Linear, dict[str, Varying]]:
    """(the memory of the inputs that wait, the gains on the state and on those).

    The command is K times the state that the model predicts for the step at which it is applied. The `state`
    is `skipped` steps ahead already.
    """
    delay, (A, B, _, _) = feedback.delay, feedback.plant.state_space
    waiting = [f"sent{j}" for j in range(1, delay + 1)]
    ahead, gains = feedback.result.gain.shifted(delay), {}
    for j in reversed(range(skipped, delay)):
        gains[waiting[j]], ahead = ahead @ B.shifted(j), ahead @ A.shifted(j)
    changes = {name: f"{name}_next" for name in waiting}
    sources = zip(("u", *changes.values()), (*waiting, command_name(feedback)), strict=True)
    equations = {target: (Term(1, None, source),) for target, source in sources}
    sizes = dict.fromkeys((*equations, *waiting, command_name(feedback)), B.columns)
    memory = Linear(
        feedback.plant.time, {}, sizes, equations, changes, (command_name(feedback),), ("u", *waiting)
    )
    return memory, {state: ahead} | gains


def controlled_loop(observer: Solution, feedback: Solution) -> Linear:
    """The plant under its controller, from v, or for a servo from r, to y.

    Its state is that of the feedback's plant, and then the observer's error e. With a delay it is x, and then
    the controller's own.
    """
    model = internal_model(feedback.system)
    if feedback.delay:
        law = control_law(feedback, observer, feedback.span, feedforward=not model)
        return connect(observer.plant, law, inputs=law.inputs[1:], outputs=["y"]).changed(
            notes=observer.plant.notes
        )
    plant, error, K = feedback.plant if model else observer.plant, observer.loop, feedback.result.gain
    # x - xhat is e itself, unless the observer has other coordinates.
    M = (
        observer.law.matrices["M"]
        if observer.lifts and not error.E
        else error.A.identity(observer.plant.states)
    )
    error = renamed(error.changed(B=None, C=M, D=None), {"x": "e", "y": "miss"})
    sizes = {"u": K.rows, "v": K.rows, "x": K.columns, "miss": M.rows}
    K_e = _on_estimates(observer, K)
    law = static(
        feedback.loop.time, "u", "v - K x + K_e miss", sizes, K=K, K_e=K_e[:, : M.rows] if model else K_e
    )
    plant = plant if plant.time.repeats else plant.changed(time=feedback.loop.time)
    loop = connect(plant, error, law, inputs=["v"], outputs=["y"]).changed(notes=plant.notes)
    if not model:
        return loop
    above, below = (K.zeros(rows, model.G.columns) for rows in (observer.plant.A.rows, error.states))
    return loop.changed(B=stacked(above, -model.G, below), D=None)
