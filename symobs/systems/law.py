"""The observers and feedbacks that designs run, as linear systems."""

from collections.abc import Mapping
from itertools import accumulate

from symobs.systems.linear import CHANGE, Linear, StateSpace, Term, terms_of
from symobs.systems.time import Time
from symobs.systems.varying import Varying


def feedback_law(time: Time, K: Varying) -> Linear:
    """u = -K x."""
    return Linear(
        time=time,
        matrices={"K": K},
        sizes={"u": K.rows, "x": K.columns},
        equations={"u": (Term(-1, "K", "x"),)},
        changes={},
        inputs=("x",),
        outputs=("u",),
        title="State feedback",
        gain="K",
        notes=("The gain is K, and the loop is A - B K.",),
    )


def observer_law(plant: Linear, L: Varying) -> Linear:
    """The full-order observer of an ordinary plant. Its estimate is reset as the plant's state is."""
    matrices = {"L": L, **plant.matrices}
    inputs = {"u": plant.B.columns, "y": L.columns} if plant.B else {"y": L.columns}
    return Linear(
        time=plant.time,
        matrices=matrices,
        sizes={"xhat": L.rows, CHANGE: L.rows, "error": L.columns, **inputs},
        equations={
            "error": terms_of("y - C xhat - D u", matrices),
            CHANGE: terms_of("A xhat + B u + L error", matrices),
        },
        changes={"xhat": CHANGE},
        inputs=tuple(inputs),
        outputs=("xhat",),
        resets=plant.resets,
        title="Observer",
        gain="L",
        notes=("The gain is L, and the loop is A - L C.",),
    )


def general_law(time: Time, parts: StateSpace[Varying], inputs: Mapping[str, int]) -> Linear:
    """z+ = F z + G s, xhat = M z + N s. G and N are split into G_u, G_y, ... by the sizes of the `inputs`."""
    inputs = {name: size for name, size in inputs.items() if size}
    matrices: dict[str, Varying] = {}
    equations = {}
    for target, letters, own, blocks in ((CHANGE, "FG", parts.A, parts.B), ("xhat", "MN", parts.C, parts.D)):
        matrices[letters[0]] = own
        terms = [Term(1, letters[0], "z")]
        for name, end in zip(inputs, accumulate(inputs.values()), strict=True):
            if not (block := blocks[:, end - inputs[name] : end]).is_zero:
                matrices[f"{letters[1]}_{name}"] = block
                terms.append(Term(1, f"{letters[1]}_{name}", name))
        equations[target] = tuple(terms)
    sizes = {"z": parts.A.rows, CHANGE: parts.A.rows, "xhat": parts.C.rows, **inputs}
    return Linear(time, matrices, sizes, equations, {"z": CHANGE}, tuple(inputs), ("xhat",))
