"""The law and the loop of a controller, from its two designs."""

from dataclasses import replace

from symobs.algebra.zeros import Span
from symobs.design.solution import Solution
from symobs.errors import DesignError
from symobs.systems.connect import connect, renamed, static
from symobs.systems.in_field import in_field
from symobs.systems.linear import Linear
from symobs.systems.varying import Varying


def joined_law(observer: Solution, feedback: Solution, span: Span, feedforward: bool) -> Linear:
    """The observer's equations, with one for u."""
    law, K = observer.observer(in_loop=True), _on_estimates(observer, feedback)
    rates = [name for name in law.inputs if name not in ("u", "y")]
    for name, terms in law.equations.items():
        for term in (term for term in terms if term.signal in rates):
            block = law.matrices[term.matrix] if term.matrix else K.identity(law.sizes[name])
            if name != "xhat" or not in_field(K @ block)[0].is_zero:
                raise DesignError(
                    cause=f"y holds {term.signal}, so a controller from y to u would have to differentiate y",
                    remedy="measure states that the input reaches less directly",
                )
    sizes = {"u": K.rows, "v": K.rows, "xhat": K.columns}
    inputs = ("y", "v") if feedforward else ("y",)
    joined = connect(
        static(law.time, "u", "v - K xhat", sizes, K=K), law, inputs=inputs, outputs=["u"], span=span
    )
    notes = (f"xhat lacks its terms in {', '.join(rates)}, which K does not read.",) if rates else ()
    return replace(joined, title="Controller", tracks=law.tracks, notes=notes)


def _on_estimates(observer: Solution, feedback: Solution) -> Varying:
    """K, with a column for each state that the observer estimates."""
    K, estimated = feedback.result.gain, list(observer.estimated)
    if len(estimated) == K.columns:
        return K
    if needed := [f"x_{j + 1}" for j in range(K.columns) if j not in estimated and not K[:, [j]].is_zero]:
        raise DesignError(
            cause=f"K reads {', '.join(needed)}, which the observer does not estimate",
            remedy="add an output, or give K a pattern= that is 0 there",
        )
    return K[:, estimated]


def controlled_loop(observer: Solution, feedback: Solution) -> Linear:
    """The plant under u = v - K xhat, from v to y. Its state is x, and then the observer's error e."""
    plant, error, K = observer.plant, observer.loop, feedback.result.gain
    # x - xhat is e itself, unless the observer has other coordinates.
    M = observer.law.matrices["M"] if observer.lifts and not error.E else error.A.identity(plant.states)
    error = renamed(error.changed(B=None, C=M, D=None), {"x": "e", "y": "miss"})
    sizes = {"u": K.rows, "v": K.rows, "x": K.columns, "miss": M.rows}
    law = static(
        feedback.loop.time, "u", "v - K x + K_e miss", sizes, K=K, K_e=_on_estimates(observer, feedback)
    )
    plant = plant if plant.time.repeats else plant.changed(time=feedback.loop.time)
    return connect(plant, error, law, inputs=["v"], outputs=["y"]).changed(notes=plant.notes)
