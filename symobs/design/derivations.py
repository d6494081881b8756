"""How a paper would put each method: sentences and equations, as templates for `output.page.Page`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Account:
    """`story` holds sentences, and tuples of equations. `meanings` has the defining equation of each step.

    In a meaning, # is the number in the step's name, and #- is one less. `result` gives the gain.
    """

    title: str
    story: tuple[str | tuple[str, ...], ...] = ()
    meanings: Mapping[str, str] = field(default_factory=dict)
    result: str = ""
    has_steps: bool = True

    def meaning(self, name: str) -> str:
        stem, _, digits = name.rpartition("_")
        if name in self.meanings or not digits.isdigit():
            return self.meanings.get(name, "")
        return self.meanings.get(f"{stem}_#", "").replace("#-", str(int(digits) - 1)).replace("#", digits)


def ackermann_feedback(n: int, *, is_single: bool, is_dual: bool) -> Account:
    """The recursion for state feedback. An observer's steps are those of it for the dual plant."""
    A, B = (r"\bar{A}", r"\bar{B}") if is_dual else ("<A>", "<B>")
    dual = (
        r"The steps belong to the dual plant, with $\bar{A} = -<A>^\top$ and $\bar{B} = <C>^\top$. It runs "
        "backwards in time, so its poles are the negatives of those above."
    )
    story: tuple[str | tuple[str, ...], ...] = (
        *([dual] if is_dual else []),
        rf"Let $<b_0> = {B}$ and $b_i = {A} b_{{i-1}} - \dot{{b}}_{{i-1}}$ be the columns of $<U_c>$, "
        rf"and let ${_polynomial(n)}$ have the poles{' of the dual plant' * is_dual} as its roots. In the "
        r"coordinates of $<T>$ the loop is the constant companion matrix $<A_star>$ of that polynomial.",
    )
    if not is_single:
        story = (
            *story[:-1],
            rf"Each column $b_0$ of ${B}$ starts a chain $b_i = {A} b_{{i-1}} - \dot{{b}}_{{i-1}}$, and the "
            rf"chains "
            r"fill $<U_c>$. The row of $<U_c>^{-1}$ at the end of each chain is its $c_0$, and "
            rf"$c_i = \dot{{c}}_{{i-1}} + c_{{i-1}} {A}$. With these rows in $<T>$, the loop is the constant "
            "matrix $<A_star>$ in the coordinates of $<T>$: a companion block for each chain.",
        )
        return Account("Ackermann's formula", story, result=r"-<d>^\top" if is_dual else "")
    combination = _combination("c", n)
    meanings = {
        "U_c": _matrix([f"<b_{j}>" for j in range(n)], "&"),
        "c_0": rf"{_matrix(['0'] * (n - 1) + ['1'], '&')} <U_c>^{{-1}}",
        "c_#": f"<c_#-'> + <c_#-> {A}",
        "T": _matrix([f"<c_{j}>" for j in range(n)], r"\\") + " ",
        "d": combination + " ",
        "K": combination,
    }
    return Account("Ackermann's formula", story, meanings, r"-<d>^\top" if is_dual else combination)


def ackermann_observer(n: int, *, is_single: bool) -> Account:
    """The recursion for an observer itself, as a chain has it."""
    start = "<N_0> = <C>" if is_single else r"N_0 = \text{a row of } <C>"
    end = "last column of $<U>^{-1}$" if is_single else "column of $<U>^{-1}$ at the end of a chain"
    story = (
        "The rows",
        (start, r"N_i = N_{i-1} <A> + \dot{N}_{i-1}"),
        rf"stand one below another in $<U>$. The {end} is $v_0$, and $v_i = <A> v_{{i-1}} - "
        rf"\dot{{v}}_{{i-1}}$. With "
        r"these columns in $<T>^{-1}$, the loop is constant in the coordinates of $<T>$, and has the "
        r"poles.",
    )
    meanings = {
        "N_#": "<N_#-> <A> + <N_#-'>",
        "N_1": "<C> <A> + <C'>",
        "v_0": rf"<U>^{{-1}} {_matrix(['0'] * (n - 1) + ['1'], '&')}^\top",
        "v_#": "<A> <v_#-> - <v_#-'>",
    }
    return Account("Ackermann's formula", story, meanings if is_single else {})


def discrete(method: str, steps: Collection[str], is_observer: bool, is_single: bool) -> Account | None:
    """The methods whose steps solve the Sylvester equation. Those of state feedback are its own."""
    first = "N_0" in steps  # a first gain has moved the plant's multipliers away from the poles
    if is_observer:
        loop = "(<A.> - <N.> <C.>)" if first else "<A.>"
        equation, gain = f"<X+> {loop} - <F.> <X.> = <G.> <C.>", "<L.> = <X+>^{-1} <G.>"
    else:
        loop = "(<A.> - <B.> <N.>)" if first else "<A.>"
        equation, gain = f"{loop} <X.> - <X+> <F.> = <B.> <G.>", "<K.> = <G.> <X.>^{-1}"
    solution = (equation, gain + " + <N.>" * first), "so that $<X.>$ turns the loop into $<F.>$."
    free = "Matrices $<F.>$ are chosen whose product over a period has the poles. The $<X.>$ and $<G.>$ solve"
    if method in ("sylvester", "robust"):
        search = "The $<G.>$ are searched numerically for a small gain whose poles are insensitive."
        title = "the Sylvester equation" if method == "sylvester" else "robust placement"
        return Account(title, (free, *solution, *[search] * (method == "robust")))
    if method != "ackermann":
        return None
    if not {"U", "U_0"} & set(steps):
        story = (
            "Some runs of $n$ steps do not reach every state, as the usual formula needs. Poles at 0 are "
            "then placed through nested subspaces, and others by the gain of one step, from the monodromy."
        )
        return Account("Ackermann's formula", (story,), has_steps=False)
    row, column = ("row", "column") if is_observer else ("column", "row")
    links = (
        ("N_0(k) = <C.>", "N_i(k) = N_{i-1}(k+1) <A.>")
        if is_observer
        else ("b_0(k+1) = <B.>", "b_i(k+1) = <A.> b_{i-1}(k)")
    )
    following = "c_i(k+1) = <A.> c_{i-1}(k)" if is_observer else "c_i(k) = c_{i-1}(k+1) <A.>"
    start = (
        f"The last {column} of $<U.>^{{-1}}$ is"
        if is_single
        else f"The {column} of $<U.>^{{-1}}$ at the end of a chain is"
    )
    coordinates = (
        f"make up $<U.>${'' if is_single else ', with a chain for each channel'}. {start} $c_0(k)$, and "
        f"${following}$. These {column}s make up $<T.> = <X.>^{{-1}}$. With companion matrices $<F.>$ that "
        f"give the poles, the gain solves"
    )
    return Account("Ackermann's formula", (f"The {row}s", links, coordinates, *solution))


def _polynomial(n: int) -> str:
    powers = ["", "<s>", *(f"<s>^{{{j}}}" for j in range(2, n + 1))]
    return " + ".join(_elided([powers[n], *(f"<a_{j}> {powers[j]}" for j in reversed(range(n)))]))


def _combination(letter: str, n: int) -> str:
    return " + ".join(_elided([*(f"<a_{j}> <{letter}_{j}>" for j in range(n)), f"<{letter}_{n}>"]))


def _elided(items: list[str]) -> list[str]:
    return items if len(items) < 5 else [*items[:2], r"\cdots", items[-1]]


def _matrix(items: list[str], separator: str) -> str:
    body = f" {separator} ".join(_elided(items))
    return (
        rf"\begin{{bmatrix}} {body if separator == '&' else body.replace('cdots', 'vdots')} \end{{bmatrix}}"
    )


def _numerical(title: str, sentence: str) -> Account:
    return Account(title, (f"The gain is computed numerically. {sentence}",), has_steps=False)


_WEIGHTED = Account(
    "the weighted shift",
    (
        r"The modes move a block at a time. The columns of $v_i$ span a block of the loop closed so far, on "
        r"which it acts as $\Lambda_i$. With $\Gamma_i = -\Lambda_i^\top - 2 \mu_i I$, the Gramian $W_i$ is "
        r"the periodic "
        "solution of",
        (r"\dot{W}_i = \Gamma_i W_i - W_i \Lambda_i + g_i <C> v_i", r"H_i = -v_i W_i^{-1} g_i"),
        r"where $g_i$ is $(<C> v_i)^\top$ times a positive scalar that clears denominators. The term $H_i "
        r"<C>$ mirrors each exponent of the block in the line of real part $-\mu_i$, and moves no other.",
    ),
    result=r"-\textstyle\sum_i H_i",
)

# Each is written for an observer. State feedback by one of them is the observer of the dual plant.
ACCOUNTS = {
    "shift": Account(
        "shifting one exponent at a time",
        (
            r"An exponent $\lambda_i$ of the loop closed so far has a periodic eigenvector $v_i$, with",
            (
                r"\dot{v}_i = \bigl(<A> + \textstyle\sum_{j < i} H_j <C> - \lambda_i I\bigr) v_i",
                r"\alpha_i = (\gamma_i - \lambda_i) (<C> v_i)^\top / \operatorname{mean} |<C> v_i|^2",
            ),
            r"The term $H_i = v_i \alpha_i$ moves it to the pole $\gamma_i$, and leaves the others.",
        ),
        {"H_#": "<v_#> <alpha_#>"},
        r"-\textstyle\sum_i H_i",
    ),
    "weighted": _WEIGHTED,
    "gramian": Account("a Gramian", _WEIGHTED.story, result=_WEIGHTED.result),
    "modulated": Account(
        "a modulated form of Ackermann's formula",
        (
            r"The output loses sight of some states at isolated times, where Ackermann's formula would "
            r"divide by zero. A periodic offset $<rho>$ of mean zero, which moves no exponent, is added to "
            r"some of the poles so that the quotient stays smooth. The columns $c_i$ are a basis in which "
            r"the loop then has them.",
        ),
    ),
    "series": Account(
        "a series in a small parameter",
        (
            r"Where the parameter is zero the plant is constant, with the output matrix $C_0$, and $<L_0>$ "
            r"gives it the loop $<F_0>$, which has the poles. Let $L_i$ and $P_i$ be the terms of order $i$ "
            r"of the gain and of a periodic change of coordinates, with $P_0 = I$. They solve",
            (r"\dot{P}_i - <F_0> P_i + P_i <F_0> + L_i C_0 = S_i",),
            r"where $S_i$ holds the terms that the lower orders give. In these coordinates the loop is "
            r"$<F_0>$, up to the order of the series. Of the solutions, one with small $P_i$ and $L_i$ is "
            r"taken.",
        ),
    ),
    "sylvester": Account(
        "the Sylvester equation",
        (
            "A constant matrix $<F>$ has the poles, and $<X>$ and $<G>$ solve",
            ("<X'> + <X> <A> - <F> <X> = <G> <C>",),
            "with $<X>$ invertible at all times. Under the gain $<X>^{-1} <G>$, the loop is $<F>$ in the "
            "coordinates of $<X>$.",
        ),
        result="<X>^{-1} <G>",
    ),
}
OTHERS = {
    "series": Account(
        "a series in a small parameter",
        (
            "The gain is a polynomial in the parameter. Its first term places the poles of the constant "
            "plant. Each further term keeps the loop equivalent to that constant one, to one more order.",
        ),
    ),
    "harmonic": _numerical(
        "a harmonic gain", "It is a short Fourier series that Newton's method fits to the poles."
    ),
    "tame": _numerical(
        "least error energy",
        "Among the gains with these poles, it is searched for the least mean energy of the loop under white "
        "noise.",
    ),
    "riccati": _numerical(
        "a Riccati equation",
        "It is fitted to the solution of the Riccati equation of the plant sped up by the rate.",
    ),
    "kalman": _numerical(
        "the Riccati equation", "It is fitted to the gain of the Kalman filter for that noise."
    ),
    "lqr": _numerical("the Riccati equation", "It is fitted to the optimal gain for those weights."),
    "scheduled": _numerical(
        "scheduling",
        "It is fitted to the Riccati gains of the frozen plants, and moved until one Lyapunov function holds "
        "throughout the ranges.",
    ),
    "sampled": _numerical(
        "sampling",
        "It is the mean of a continuous gain over each step, changed as little as keeps the multipliers.",
    ),
}
