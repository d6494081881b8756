"""The ordinary equations by which the observer of a descriptor plant runs, on the signals s = (u, y):

zhat = z + N s,    error = R s - C_z zhat,    z+ = A_z zhat + G s + Y L error,    xhat = M zhat + X s
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from symobs.algebra.field import FunctionField
from symobs.algebra.functions import has_switches
from symobs.algebra.symbols import Matrix, formulas
from symobs.algebra.tidy import tidy
from symobs.display import is_larger
from symobs.reading.matrices import exact
from symobs.systems.in_field import in_field
from symobs.systems.law import general_law
from symobs.systems.linear import CHANGE, Linear, StateSpace, terms_of
from symobs.systems.reduction.estimator import Estimator
from symobs.systems.reduction.ordinary import Reduction
from symobs.systems.varying import Varying, beside

_SHORT_DENOMINATOR = 10**4
_LONGEST_TIDIED = 3000  # nodes of the formulas


def carried(left: Varying, right: Varying) -> Varying:
    """The exact product. A factor that only picks entries keeps the floats of the other."""
    return left.each(lambda a, b: a * b, right) if _picks(left) or _picks(right.T) else left @ right


def _picks(matrix: Varying) -> bool:
    rows = (row for step in matrix.steps for row in step.tolist())
    return not matrix.sources and all([x for x in row if x != 0] in ([], [1], [-1]) for row in rows)


def tidied(product: Varying, factor: Varying) -> Varying:
    """A product with a gain as it reads best: in decimals if that `factor` is, and else multiplied out."""
    return product.each(_in_decimals if any(x.has(sp.Float) for x in factor.steps) else _shortened)


def _shortened(matrix: Matrix) -> Matrix:
    whole = formulas([matrix])
    if not whole or is_larger(whole, _LONGEST_TIDIED):
        return matrix
    field = FunctionField(matrix, derivatives=0)
    return matrix.applyfunc(lambda entry: min(entry, tidy(field(entry)), key=sp.count_ops))


def _in_decimals(matrix: Matrix) -> Matrix:
    """Long fractions as the decimals that they are, where that changes no value."""
    decimals = {}
    for number in matrix.atoms(sp.Rational):
        places = number.q.bit_length()
        if number.q > _SHORT_DENOMINATOR and 10**places % number.q == 0:
            digits = str(abs(number.p) * 10**places // number.q).rstrip("0")
            decimals[number] = sp.Float(number, max(len(digits), 17))
    shown = matrix.xreplace(decimals)
    return shown if exact(shown) == matrix else matrix


def _parts(reduction: Reduction) -> tuple[Estimator[Varying], int]:
    """(the estimator, the number of inputs)."""
    assert reduction.estimator is not None
    return reduction.estimator, reduction.source.sizes["u"]


def _signals(reduction: Reduction, *sums: Sequence[Varying]) -> dict[str, int]:
    """The size of u, of each derivative or later value of it that these sums hold, and of y."""
    time, sizes = reduction.source.time, reduction.source.sizes
    names = [time.advanced_name("u", j) for j in range(max(map(len, sums)) if sizes["u"] else 0)]
    return {"u_next" if name == "u_next1" else name: sizes["u"] for name in names} | {"y": sizes["y"]}


def _blocks(terms: Sequence[Varying], signals: dict[str, int], inputs: int) -> dict[str, Varying]:
    """The matrix of each signal in a sum over the derivatives of s."""
    zero = terms[0].zeros(terms[0].rows, inputs)
    of_u = [terms[j][:, :inputs] if j < len(terms) else zero for j in range(len(signals) - 1)]
    return dict(zip(signals, [*of_u, terms[0][:, inputs:]], strict=True))


def full_observer(reduction: Reduction, inner_gain: Varying, gain: Varying, *, in_loop: bool) -> Linear:
    """The law with the gain L, which comes to `inner_gain` on the reduced plant."""
    found, m = _parts(reduction)
    N, G, R = found.N, found.G, found.R
    if len(R) == 2 and (
        in_loop or len(found.X) == 1
    ):  # y holds u+, which a change of z takes out of the error
        moved = inner_gain @ R[1]
        if moved.discrete or not has_switches(moved.formulas):
            N, G, R = moved.behind, G - in_field(moved)[0].slope.varying, R[:1]
    signals = _signals(reduction, R, found.X)
    matrices = {"L": gain, "A_z": found.A, "C_z": found.C, "M": found.M}
    if reduction.finite:
        matrices["Y"] = reduction.finite.Y

    def by_signals(letter: str, terms: Sequence[Varying]) -> str:
        """Add the blocks that are not 0 to the matrices, and return their part of an equation."""
        text = ""
        for signal, block in _blocks(terms, signals, m).items():
            if block == block.identity(block.rows):
                text += f" + {signal}"
            elif not block.is_zero:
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
    sizes = dict.fromkeys(("z", "zhat", CHANGE), found.A.rows) | signals
    return Linear(
        time=reduction.source.time,
        matrices=matrices,
        sizes=sizes | {"error": gain.columns, "correction": gain.rows, "xhat": len(found.estimated)},
        equations={name: terms_of(text, matrices) for name, text in texts.items()},
        changes={"z": CHANGE},
        inputs=tuple(signals),
        outputs=("xhat",),
        title="Observer of a descriptor plant" if reduction.finite else "Unknown-input observer",
        gain="L",
        tracks=found.W,
        notes=_notes(reduction, signals),
    )


def driven_plant(reduction: Reduction) -> Linear:
    """The plant of z - N s. Its input stacks all signals, and its output is the known sum of R[j] s^(j)."""
    found, m = _parts(reduction)
    signals = _signals(reduction, found.R, found.X)
    G, N = (beside(*_blocks([x], signals, m).values()) for x in (found.G, found.N))
    return reduction.plant.changed(B=found.A @ N + G, D=found.C @ N)


def around_observer(reduction: Reduction, inner: Linear) -> Linear:
    """The law that estimates x, from any observer of the `driven_plant`."""
    found, m = _parts(reduction)
    signals = _signals(reduction, found.R, found.X)
    sums = (beside(*_blocks(x, signals, m).values()) for x in (found.R, [found.N], found.X))
    F, G, M, N, to_x, R, shift, X = in_field(*inner.state_space, found.M, *sums)
    count = sum(signals.values())
    G, N = (x[:, :count] + x[:, count:] @ R for x in (G, N))
    parts = StateSpace(*(x.varying for x in (F, G, to_x @ M, to_x @ (N + shift) + X)))
    return replace(
        general_law(reduction.source.time, parts, signals),
        title=inner.title,
        tracks=inner.tracks and inner.tracks @ found.W,
        notes=_notes(reduction, signals),
    )


def _notes(reduction: Reduction, signals: dict[str, int]) -> tuple[str, ...]:
    estimated = ", ".join(f"x_{j + 1}" for j in _parts(reduction)[0].estimated)
    template = "{} is u[k+{}]." if reduction.source.time.discrete else "{} is derivative {} of u."
    return (
        f"xhat estimates {estimated}.",
        *(template.format(x, j) for j, x in enumerate(list(signals)[1:-1], 1)),
    )
