"""The ordinary equations by which the observer of a descriptor plant runs:

zhat = z + N s,    error = R s - C_z zhat,    z+ = A_z zhat + G s + Y L error,    xhat = M zhat + X s
"""

import sympy as sp

from symobs.algebra.field import FunctionField
from symobs.algebra.functions import has_switches
from symobs.algebra.linear import derivative
from symobs.algebra.symbols import Matrix, flat, formulas
from symobs.algebra.tidy import tidy, tidy_matrix
from symobs.display import is_larger
from symobs.reading.matrices import exact
from symobs.systems.convert import linear_of
from symobs.systems.descriptor import Coefficient
from symobs.systems.linear import CHANGE, Linear, terms_of
from symobs.systems.loops import each_step
from symobs.systems.model import steps_of
from symobs.systems.reduction.ordinary import Reduction
from symobs.systems.varying import Varying

_SHORT_DENOMINATOR = 10**4
_LONGEST_TIDIED = 3000  # nodes of the formulas


def multiplied(left: Coefficient, right: Coefficient) -> Coefficient:
    """The exact product, with nothing expanded. A factor that only picks entries keeps floats."""
    if isinstance(left, tuple):
        return tuple(map(multiplied, left, right))
    if _picks(left) or _picks(right.T):
        return left * right
    return (Varying.of(left) @ Varying.of(right)).matrix


def shortened(matrix: Matrix) -> Matrix:
    """A short exact product multiplied out, in the entries that this makes shorter."""
    whole = formulas([matrix])
    if not whole or whole.has(sp.Float) or is_larger(whole, _LONGEST_TIDIED):
        return matrix
    field = FunctionField(matrix, derivatives=0)
    return matrix.applyfunc(lambda entry: min(entry, tidy(field(entry)), key=sp.count_ops))


def in_decimals(matrix: Matrix) -> Matrix:
    """Long fractions as the decimals that they are, where that changes no value."""
    decimals = {}
    for number in matrix.atoms(sp.Rational):
        places = number.q.bit_length()
        if number.q > _SHORT_DENOMINATOR and 10**places % number.q == 0:
            digits = str(abs(number.p) * 10**places // number.q).rstrip("0")
            decimals[number] = sp.Float(number, max(len(digits), 17))
    shown = matrix.xreplace(decimals)
    return shown if exact(shown) == matrix else matrix


def _picks(matrix: Matrix) -> bool:
    return all([x for x in row if x != 0] in ([], [1], [-1]) for row in matrix.tolist())


def _input_names(count: int, *, discrete: bool) -> list[str]:
    """u and its derivatives, or its later values."""
    later = [f"u_next{j}" if discrete else f"d{j}u" for j in range(2, count)]
    return ["u", "u_next" if discrete else "du", *later][:count]


def observer_law(reduction: Reduction, inner_gain: Coefficient, gain: Coefficient) -> Linear:
    """`gain` is L, and `inner_gain` what it comes to on the reduced plant."""
    found, source = reduction.estimator, reduction.source
    assert found is not None
    m = 0 if source.B is None else steps_of(source.B)[0].cols
    N, G, R = found.N, found.G, found.R
    if len(R) > len(found.X):  # y holds u+, which a change of z takes out of the error
        moved = each_step(multiplied(inner_gain, R[1]), exact)
        if source.is_discrete:
            N, R = moved[-1:] + moved[:-1], R[:1]
        elif not has_switches(moved):
            slope = tidy_matrix(derivative(FunctionField(moved).matrix(moved)))
            N, G, R = moved, G - slope, R[:1]
    inputs = _input_names(max(len(R), len(found.X)) if m else 0, discrete=source.is_discrete)
    matrices = {"L": gain, "A_z": found.A, "C_z": found.C, "M": found.M}
    if reduction.finite:
        matrices["Y"] = reduction.finite.Y

    def by_signals(letter: str, terms: tuple[Coefficient, ...]) -> str:
        """Add the blocks that are not 0 to the matrices, and return their part of an equation."""
        blocks = {
            name: each_step(x, lambda step: step[:, :m]) for name, x in zip(inputs, terms, strict=False)
        }
        blocks["y"] = each_step(terms[0], lambda step: step[:, m:])
        text = ""
        for signal, block in blocks.items():
            if all(step.is_square and step == Matrix.eye(step.rows) for step in steps_of(block)):
                text += f" + {signal}"
            elif any(entry != 0 for step in steps_of(block) for entry in flat(step)):
                matrices[f"{letter}_{signal}"] = block
                text += f" + {letter}_{signal} {signal}"
        return text

    shift = by_signals("N", (N,))
    zhat = "zhat" if shift else "z"
    texts = {"zhat": f"z{shift}"} if shift else {}
    texts["error"] = f"{by_signals('R', R)} - C_z {zhat}".strip()
    if reduction.finite:
        texts["correction"] = "L error"
    texts[CHANGE] = f"A_z {zhat}{by_signals('G', (G,))} + {'Y correction' if reduction.finite else 'L error'}"
    texts["xhat"] = f"M {zhat}{by_signals('X', found.X)}"

    order = reduction.plant.states
    correction, error = steps_of(gain)[0].shape
    sizes = dict.fromkeys(("z", "zhat", CHANGE), order) | dict.fromkeys(inputs, m)
    sizes |= {"y": steps_of(source.C)[0].rows, "error": error, "correction": correction}
    return Linear(
        time=linear_of(source).time,
        title="Observer of a descriptor plant" if reduction.finite else "Unknown-input observer",
        matrices={name: Varying.of(x) for name, x in matrices.items()},
        sizes=sizes | {"xhat": len(found.estimated)},
        equations={name: terms_of(text, matrices) for name, text in texts.items()},
        changes={"z": CHANGE},
        inputs=(*inputs, "y"),
        outputs=("xhat",),
        gain="L",
        notes=_remarks(found.estimated, inputs, discrete=source.is_discrete),
    )


def _remarks(estimated: tuple[int, ...], inputs: list[str], *, discrete: bool) -> tuple[str, ...]:
    remarks = [f"xhat estimates {', '.join(f'x_{j + 1}' for j in estimated)}."]
    for order, name in enumerate(inputs[1:], 1):
        remarks.append(f"{name} is u[k+{order}]." if discrete else f"{name} is derivative {order} of u.")
    return tuple(remarks)
