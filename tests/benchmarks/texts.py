"""The whole way in: text for plants and gains, and verdicts held against a plain evaluation of that text.

Each loop is a scalar, so its exponent is the mean of its coefficient. The judge walks Python's own syntax
tree with mpmath. It simplifies nothing, and shares no code with the parser.
"""

import ast
import operator
import random
import re
import time
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import mpmath
from mpmath import mpf

import symobs as so

_DIGITS = 120
_SAMPLES = 200
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Lt: operator.lt,
}
_FUNCTIONS = {
    **{x: getattr(mpmath, x) for x in "sin cos tan sec asin acos atan exp log sqrt tanh cosh sign".split()},
    "abs": abs,
    "max": max,
    "min": min,
    "floor": mpmath.floor,
    "mod": lambda x, y: x - y * mpmath.floor(x / y),
    "heaviside": lambda x: mpf(x > 0),
    "piecewise": lambda value, holds, otherwise: value if holds else otherwise,
}


def function_of(text):
    """The text as a function of t."""

    def built(node):
        if isinstance(node, ast.Name):
            return (lambda t: t) if node.id == "t" else {"pi": lambda t: +mpmath.pi}[node.id]
        if isinstance(node, ast.Constant):
            head, parts = (lambda: mpf(ast.get_source_segment(text, node))), []
        elif isinstance(node, ast.UnaryOp):
            head, parts = operator.neg, [node.operand]
        elif isinstance(node, ast.BinOp):
            head, parts = _OPERATORS[type(node.op)], [node.left, node.right]
        elif isinstance(node, ast.Compare):
            head, parts = _OPERATORS[type(node.ops[0])], [node.left, *node.comparators]
        else:
            head, parts = _FUNCTIONS[node.func.id], node.args
        arguments = list(map(built, parts))
        if any(isinstance(part, ast.Name) and part.id == "t" for part in ast.walk(node)):
            return lambda t: head(*(argument(t) for argument in arguments))
        value = head(*(argument(None) for argument in arguments))
        return lambda t: value

    return built(ast.parse(text, mode="eval").body)


@dataclass
class Case:
    """x' = (A - L C) x. With `repeats`, the text describes that first period.

    The `values` arrive by subs, or with `by_over` as ranges of one point.
    """

    A: str
    C: str = "1"
    L: str | None = None
    period: str | None = None
    repeats: bool = False
    poles: list | None = None
    values: dict = field(default_factory=dict)
    by_over: bool = False

    def exponent(self, draw):
        """(the mean of the loop at random times, its standard error)."""
        text = f"{self.A} - ({self.L or 0})*({self.C})"
        for name, value in self.values.items():
            text = text.replace(name, f"({value})")
        loop = function_of(text)
        horizon = function_of(self.period)(0) if self.repeats else mpf(10) ** 40
        shares = ((j + mpf(draw.getrandbits(200)) / 2**200) / _SAMPLES for j in range(_SAMPLES))
        values = [float(loop(share * horizon)) for share in shares]
        mean = sum(values) / _SAMPLES
        return mean, (sum((value - mean) ** 2 for value in values) / _SAMPLES**2) ** 0.5

    def certificate(self):
        plant = so.System(self.A, C=self.C, period=self.period)
        if self.by_over:
            return so.certify(plant, over={name: (x, x) for name, x in self.values.items()}, budget=3)
        plant = plant.subs(self.values) if self.values else plant
        return so.certify(plant, L=self.L, poles=self.poles, digits=8, budget=3)


def _spellings(draw):
    """(a period, two ways to write its frequency or one near it)."""
    hertz = draw.choice(["50", "60", "1", "0.2", "400", "16.7"])
    exact = 2 * mpmath.pi * mpf(hertz)

    def spelling():
        off = 1 + draw.choice([-1, 0, 0, 1]) * mpf(10) ** -draw.choice([2, 4, 5, 7, 12, 15])
        return draw.choice(
            [
                f"2*pi*{hertz}",
                f"2*pi*{mpmath.nstr(mpf(hertz) * off, 17)}",
                mpmath.nstr(exact * off, draw.randint(3, 17)),
                mpmath.nstr(exact, draw.randint(3, 17)),
                f"2*{mpmath.nstr(mpmath.pi, draw.randint(3, 12))}*{hertz}",
                str(int(mpmath.nint(exact * off))),
                f"{int(exact * off * 1000)}/1000",
            ]
        )

    first = spelling()
    return draw.choice([f"1/{hertz}"] * 2 + [None]), first, first if draw.random() < 0.3 else spelling()


def _near_frequencies(draw):
    period, first, second = _spellings(draw)
    offset, sign = draw.choice([("1", "-"), ("-1", "+")])
    if draw.random() < 0.3:
        return Case(f"{offset} {sign} 4*cos({first}*t)*cos(W*t)", values={"W": second})
    return Case(f"{offset} {sign} 4*cos({first}*t)*cos({second}*t)", period=period)


def _gain_frequency(draw):
    period, first, second = _spellings(draw)
    offset, sign = draw.choice([("1", ""), ("-1", "-")])
    return Case(offset, f"cos({first}*t)", f"{sign}4*cos({second}*t)", period)


def _awkward_constant(draw, from_value=False):
    """With `from_value`, the constant comes into being only when a parameter gets its value."""
    nines, tiny, large = "9" * draw.randint(6, 30), f"1e-{draw.randint(4, 18)}", draw.randint(10**3, 10**9)
    constant = draw.choice(
        [
            f"acos(0.{nines})",
            f"asin(0.{nines})",
            f"sec({draw.randint(1, 499)}*pi/500 - {large})",
            f"tan({large})",
            f"log(1 + {tiny})",
            f"cos({tiny})",
            f"cosh({tiny})",
            f"tanh({draw.randint(5, 30)})",
            f"acos(cos({large}))",
            f"sqrt({large}**2 + 1)",
            f"exp(pi*sqrt({draw.choice([43, 67, 163])}))",
            f"mod({large}*sqrt(2), pi)",
        ]
    )
    constant = draw.choice(["{}", "{}", "atan({})", "sin({})", "sqrt(2 + cos({}))"]).format(constant)
    value = function_of(constant)(0)
    near = draw.choice(["0", mpmath.nstr(value, draw.randint(1, 30))])
    gap = abs(value - mpf(near))
    inner = f"1e{1 - int(mpmath.log10(gap)) if gap > 1e-80 else 0}*({constant} - ({near}))"
    inner += draw.choice(["", " - 1", " + 1"])
    switch = draw.choice(
        [
            "{}",
            "abs({})",
            "sign({})",
            "heaviside({})",
            "max({}, 0)",
            "min({}, 0.5)",
            "floor({})",
            "sqrt(({})**2)",
            "piecewise(1, {} < 0, -1)",
            "abs({} + cos(t)/1000)",
        ]
    )
    if gap <= 1e-80:  # the judge could not tell the branch
        switch = "{}"
    offset = mpmath.nstr(function_of(switch.format(inner))(0) + draw.choice([-0.4, 0.4]), 8)
    if from_value:
        number = max(re.findall(r"[\d.]+(?:e-\d+)?", constant), key=len)
        inner = inner.replace(constant, constant.replace(number, "W", 1), 1)
        return Case(f"{switch.format(inner)} - ({offset}) + cos(t)/2", values={"W": number})
    if draw.random() < 0.3:
        return Case(f"{switch.format('W')} - ({offset}) + cos(t)/2", values={"W": inner})
    return Case(f"{switch.format(inner)} - ({offset}) + cos(t)/2")


def _short_period(draw):
    wave = draw.choice(["cos({}*t)", "sin(2*pi*{}*t)", "sign(cos({}*t))"]).format(f"1e{draw.randint(3, 11)}")
    size, exponent = draw.choice([0, 3, 104.987654321]), draw.choice([-2, -1, -1, 1, 1, 0.5])
    gain = f"{size - exponent:.12g}"
    return Case(f"{size} + {wave}/2", L=gain, poles=draw.choice([None, [-1], [-1], [exponent]]))


def _late_switch(draw):
    period, length = draw.choice([("2*pi", 6.283), ("2", 2), ("0.02", 0.02)])
    share = draw.choice([0.1, 0.9, 1.001, 1.5, 17, 1e3, 1e12])
    when = f"{share * length:.6g}"
    step = draw.choice(
        [
            "heaviside(t - {})",
            "piecewise(0, t < {}, 1)",
            "(1 + sign(t - {}))/2",
            "heaviside(t**2 - {}**2)",
            "min(floor(t/{}), 1)",
            "heaviside(exp(t/{}) - exp(1))",
        ]
    )
    if "exp" in step and share > 1:  # a judge at t = 1e40 could not afford it
        step = "heaviside(log(1 + t/{}) - log(2))"
    sign = draw.choice(["", "-"])
    wave = f"cos(2*pi*t/({period}))/2"
    way, repeats = draw.choice(["plant", "subs", "gain"]), share < 1
    if way == "gain":
        return Case(wave, L=f"{sign}(1 - 2*{step.format(when)})", period=period, repeats=repeats)
    values = {"W": when} if way == "subs" and "floor" not in step else {}
    text = f"{wave} + {sign}(2*{step.format('W' if values else when)} - 1)"
    return Case(text, period=period, repeats=repeats, values=values)


def _value_in_a_range(draw):
    case = _awkward_constant(draw, from_value=True) if draw.random() < 0.7 else _late_switch(draw)
    return replace(case, by_over=True) if case.values else _value_in_a_range(draw)


_MAKERS = {
    "near frequencies": _near_frequencies,
    "gain frequency": _gain_frequency,
    "awkward constant": _awkward_constant,
    "short period": _short_period,
    "late switch": _late_switch,
    "value in a range": _value_in_a_range,
}
KINDS = tuple(_MAKERS)


def _as_announced(case, readings):
    """The case with the period's frequency where a reading says so; None if that reading is not allowed."""
    typed = [re.search(r"cos\((.*)\*t\)", text)[1] for text in (case.C, case.L)]
    read = f"2*pi/({case.period})"
    plants, gains, wanted = (function_of(text)(0) for text in (*typed, read))
    in_gain = any(reading.startswith("In L") for reading in readings)
    if in_gain and abs(plants / gains - 1) > 1e-100:
        return None
    digits = max(re.findall(r"\d+\.\d+", typed[0]), key=len, default="0").replace(".", "")
    if "pi" in typed[0] or not int(digits) or abs(wanted / plants - 1) > max(2e-15, 1 / int(digits)):
        return None
    gain = case.L.replace(f"({typed[1]}*t)", f"({read}*t)") if in_gain else case.L
    return replace(case, C=f"cos({read}*t)", L=gain)


def trial(seed, kind=None):
    """(the kind, the outcome, the case). The outcome is "right", "open", "refused", "unclear" or "wrong"."""
    draw = random.Random(seed)
    kind = kind or draw.choice(KINDS[:-1])
    with mpmath.workdps(_DIGITS):
        case = _MAKERS[kind](draw)
        mean, error = case.exponent(draw)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            certificate = case.certificate()
        except so.SymobsError:
            return kind, "refused", case
    readings = [str(item.message) for item in caught if " read " in str(item.message)]
    if not all(reading[:40] in certificate.reason for reading in readings):
        return kind, "wrong", case
    if readings and kind == "gain frequency":
        with mpmath.workdps(_DIGITS):
            if (announced := _as_announced(case, readings)) is None:
                return kind, "wrong", case
            mean, error = announced.exponent(draw)
    if case.repeats and case.L and not readings:  # the gain was taken as typed
        case.repeats = False
        with mpmath.workdps(_DIGITS):
            mean, error = case.exponent(draw) if "exp" not in case.L else (0, 1)
    if certificate.stable is None and certificate.verdict == "undecided":
        return kind, "open", case
    if abs(mean) < 4 * error:
        return kind, "unclear", case
    is_true = mean < 0 if case.poles is None else abs(mean - case.poles[0]) < 0.25
    is_wrong = certificate.stable == (mean > 0) or certificate.verdict == ("refuted" if is_true else "proved")
    return kind, "wrong" if is_wrong else "right", case


def texts(cases=5000, first=0):
    """Prints the outcomes of so many cases of the first five kinds, and a tenth as many of the last."""
    outcomes = ("right", "open", "refused", "unclear", "wrong")
    counts = defaultdict(Counter)
    for seed in range(first, first + cases + cases // 10):
        start = time.process_time()
        kind, outcome, case = trial(seed, KINDS[-1] if seed >= first + cases else None)
        counts[kind].update({"cases": 1, outcome: 1, "time": time.process_time() - start})
        if outcome == "wrong":
            print(f"Seed {seed} fails: {case}", flush=True)
    counts["all"] = sum(counts.values(), Counter())
    print(f"| kind | cases | {' | '.join(outcomes)} | seconds |\n" + "| --- " * 8 + "|")
    for kind in (*KINDS, "all"):
        cells = [counts[kind][key] for key in ("cases", *outcomes)]
        print(f"| {kind} | {' | '.join(map(str, cells))} | {counts[kind]['time']:.0f} |")
