"""How a paper would put each method: sentences and equations, as templates for `output.page.Page`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Account:
    """`story` holds sentences, and tuples of equations. `meanings` has the defining equation of each step.

    In a meaning, # is the number in the step's name, #- and #+ are its neighbours. `result` gives the gain.
    """

    title: str
    story: tuple[str | tuple[str, ...], ...] = ()
    meanings: Mapping[str, str] = field(default_factory=dict)
    result: str = ""

    def meaning(self, name: str, period: int | None = None) -> str:
        stem, _, digits = name.rpartition("_")
        if name in self.meanings or not digits.isdigit():
            return self.meanings.get(name, "")
        j = int(digits)
        numbers = {"#": j, "#-": j - 1, "#+": (j + 1) % period if period else j + 1}
        return re.sub(r"#[-+]?", lambda x: str(numbers[x[0]]), self.meanings.get(f"{stem}_#", ""))


def ackermann_feedback(n: int, *, is_single: bool, is_dual: bool) -> Account:
    """The recursion for state feedback. An observer's steps are those of it for the dual plant."""
    A, B = (r"\bar{A}", r"\bar{B}") if is_dual else ("<A>", "<B>")
    dual = (
        r"The steps belong to the dual plant, with $\bar{A} = -<A>^\top$ and $\bar{B} = <C>^\top$. Its poles "
        "are the negatives of those above."
    )
    story: tuple[str | tuple[str, ...], ...] = (
        *([dual] if is_dual else []),
        rf"Let $<b_0> = {B}$ and $b_i = {A} b_{{i-1}} - \dot{{b}}_{{i-1}}$ be the columns of $<U_c>$, "
        rf"and let ${_polynomial(n)}$ have the poles{' of the dual plant' * is_dual} as its roots. In the "
        r"coordinates $<T> <x>$ the loop is the constant companion matrix $<A_star>$ of that polynomial.",
    )
    if not is_single:
        story = (
            *story[:-1],
            rf"Each column $b_0$ of ${B}$ starts a chain $b_i = {A} b_{{i-1}} - \dot{{b}}_{{i-1}}$, and the "
            rf"chains "
            r"fill $<U_c>$. The row of $<U_c>^{-1}$ at the end of each chain is its $c_0$, and "
            rf"$c_i = \dot{{c}}_{{i-1}} + c_{{i-1}} {A}$. With these rows in $<T>$, the loop is the constant "
            "matrix $<A_star>$ in the coordinates $<T> <x>$: a companion block for each chain.",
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
        r"these columns in $<T>^{-1}$, the loop is constant in the coordinates $<T> <x tilde>$, and has the "
        r"poles.",
    )
    meanings = {
        "N_#": "<N_#-> <A> + <N_#-'>",
        "N_1": "<C> <A> + <C'>",
        "v_0": rf"<U>^{{-1}} {_matrix(['0'] * (n - 1) + ['1'], '&')}^\top",
        "v_#": "<A> <v_#-> - <v_#-'>",
    }
    return Account("Ackermann's formula", story, meanings if is_single else {})


def discrete_account(method: str, *, is_observer: bool, has_first_gain: bool) -> Account | None:
    """The methods whose steps solve the Sylvester equation. Those of state feedback are its own."""
    if is_observer:
        loop = "(<A.> - <N.> <C.>)" if has_first_gain else "<A.>"
        equations = rf"<X+> {loop} - <F.> <X.> = <G.> <C.>", r"<L.> = <X+>^{-1} <G.>"
    else:
        loop = "(<A.> - <B.> <N.>)" if has_first_gain else "<A.>"
        equations = rf"{loop} <X.> - <X+> <F.> = <B.> <G.>", r"<K.> = <G.> <X.>^{-1}"
    sylvester = (equations[0], equations[1] + " + <N.>" * has_first_gain)
    closing = "so that the change of coordinates $<X.>$ turns the loop into $<F.>$."
    free = "Matrices $<F.>$ are chosen whose product over a period has the poles. The $<X.>$ and $<G.>$ solve"
    matrix = "observability" if is_observer else "controllability"
    stories = {
        "ackermann": (
            f"The {matrix} matrices $<U.>$ give coordinates in which the loop is a matrix $<F.>$ of "
            "companion blocks, with the poles. The gain solves"
        ),
        "sylvester": free,
        "robust": free,
    }
    if method not in stories:
        return None
    search = "The $<G.>$ are searched numerically for a small gain whose poles are insensitive."
    titles = {
        "ackermann": "Ackermann's formula",
        "sylvester": "the Sylvester equation",
        "robust": "robust placement",
    }
    return Account(titles[method], (stories[method], sylvester, closing, *[search] * (method == "robust")))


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
    return Account(title, (f"The gain is computed numerically. {sentence}",))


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
    "sylvester": Account(
        "the Sylvester equation",
        (
            "A constant matrix $<F>$ has the poles, and $<X>$ and $<G>$ solve",
            ("<X'> + <X> <A> - <F> <X> = <G> <C>",),
            "with $<X>$ invertible at all times. Under the gain $<X>^{-1} <G>$, the loop is $<F>$ in the "
            "coordinates $<X> <x tilde>$.",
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
        "the Riccati equation", "It is fitted to the gain of the Kalman filter for the given noise."
    ),
    "lqr": _numerical("the Riccati equation", "It is fitted to the optimal gain for the given weights."),
    "sampled": _numerical(
        "sampling",
        "It is the mean of a continuous gain over each step, changed as little as keeps the multipliers.",
    ),
}
