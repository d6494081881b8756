"""An adaptive observer as a source file in Python, C or MATLAB: its matrices and constants in a template."""

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from importlib.resources import files
from string import Template
from textwrap import indent, wrap

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import Span
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.estimators import THRESHOLDS, Tuning, probe_times, scales
from symobs.numerics.evaluate import checked_program, several
from symobs.numerics.languages import C99, MATLAB, NUMPY, Language, identifiers, plain_text
from symobs.output.code import function_name
from symobs.reading.matrices import parameter_names
from symobs.systems.adaptive_law import AdaptiveLaw
from symobs.systems.descriptor import DescriptorSystem

_STEP = 0.05  # of Runge-Kutta's method, times the norm of A
_MOST_PARTS = 1e6
_HORIZON = 20.0  # over which the units are taken, for a plant that has no period

Constants = dict[str, int | float | Floats]


@dataclass(frozen=True)
class _Dialect:
    """Templates of statements, and of the lists of parameters."""

    language: Language
    first_index: int
    signal: str
    assignment: str
    zeros: str
    entry: str
    declared: str
    comment: str
    margin: str
    constant: Callable[[str, int | float | Floats], str]


def _listed(values: Floats) -> str:
    return ", ".join(map(repr, values.tolist()))


def _python_constant(name: str, value: int | float | Floats) -> str:
    return (
        f"{name} = np.array([{_listed(value)}])" if isinstance(value, np.ndarray) else f"{name} = {value!r}"
    )


def _c_constant(name: str, value: int | float | Floats) -> str:
    if isinstance(value, np.ndarray):
        return f"static const double {name}[] = {{{_listed(np.append(value, 0.0))}}};"
    return (
        f"enum {{ {name} = {value} }};"
        if isinstance(value, int)
        else f"static const double {name} = {value!r};"
    )


def _matlab_constant(name: str, value: int | float | Floats) -> str:
    return f"c.{name} = [{_listed(value)}].';" if isinstance(value, np.ndarray) else f"c.{name} = {value!r};"


_DIALECTS = {
    ".py": _Dialect(
        language=NUMPY,
        first_index=0,
        signal="s[{}]",
        assignment="{} = {}",
        zeros="{name} = np.zeros(({rows}, {columns}))",
        entry="{name}[{i}, {j}] = {value}",
        declared=", {}",
        comment="",
        margin="    ",
        constant=_python_constant,
    ),
    ".c": _Dialect(
        language=C99,
        first_index=0,
        signal="s[{}]",
        assignment="const double {} = {};",
        zeros="/* {name} is {rows} by {columns} */",
        entry="out->{name}[{flat}] = {value};",
        declared=", double {}",
        comment=" * ",
        margin="    ",
        constant=_c_constant,
    ),
    ".m": _Dialect(
        language=MATLAB,
        first_index=1,
        signal="s({})",
        assignment="{} = {};",
        zeros="{name} = zeros({rows}, {columns});",
        entry="{name}({i}, {j}) = {value};",
        declared=", {}",
        comment="% ",
        margin="",
        constant=_matlab_constant,
    ),
}
SUFFIXES = tuple(_DIALECTS)


def adaptive_source(
    suffix: str, stem: str, system: DescriptorSystem, result: AdaptiveLaw, tuning: Tuning, span: Span
) -> str:
    dialect, matrices = _DIALECTS[suffix], dict(result.law)
    used = [j for j in range(matrices["psi"].rows) if any(matrices["psi"][j, :])]
    matrices |= {name: matrices[name][used, :] for name in ("R", "psi")}
    parameters = [
        name for name in parameter_names(list(matrices.values()), "t") if name not in result.signals
    ]
    names = identifiers(parameters, prefixed=True)
    statements = _statements(dialect, matrices, names, result.signals)
    constants = _constants(system, result, matrices, tuning, span)
    comment = "\n".join((dialect.comment + line).rstrip() for line in _comment(result, tuning, names))
    passed = "".join(f", {name}" for name in names.values())
    template = files("symobs.output").joinpath("templates", f"adaptive{suffix}.in").read_text("utf-8")
    source = Template(template).substitute(
        comment=comment,
        stem=function_name(stem),
        constants="\n".join(dialect.constant(name, value) for name, value in constants.items()),
        coefficients=indent("\n".join(statements), dialect.margin),
        declared="".join(map(dialect.declared.format, names.values())),
        passed=passed.removeprefix(", ") if suffix == ".py" else passed,
    )
    return _with_own_names(source, function_name(stem), constants) if suffix == ".c" else source


def _with_own_names(source: str, prefix: str, constants: Constants) -> str:
    """C has one space of names, which all observers that a file includes share."""
    helpers = re.findall(r"^static void (\w+)", source, re.MULTILINE)
    names = "|".join([*constants, *helpers, "N", "SIGNALS", "WIDE", "SQUARE", "matrices"])
    source = re.sub(
        rf"/\*.*?\*/|\b({names})\b", lambda x: f"{prefix}_{x[1]}" if x[1] else x[0], source, flags=re.DOTALL
    )
    whole = [*(name for name, value in constants.items() if isinstance(value, int)), "SIGNALS"]
    sizes = ",\n".join(f"    {name} = {prefix}_{name}" for name in whole)
    return (
        f"{source}\n/* Short names for the sizes of the first observer that a file includes. */\n"
        f"#ifndef SYMOBS_SHORT_NAMES\n#define SYMOBS_SHORT_NAMES\nenum {{\n{sizes}\n}};\n#endif\n"
    )


def _comment(result: AdaptiveLaw, tuning: Tuning, names: Mapping[str, str]) -> list[str]:
    sentences = [
        "Between two samples the signals are taken to change linearly, so the error falls with the square of "
        "the sampling time. The times must increase.",
        *(f"{spelled} is the parameter {plain_text(name)}." for name, spelled in names.items()),
    ]
    if result.hidden:
        sentences.append("What is marked in HIDDEN cannot be identified, and its estimate is NaN.")
    if names or result.signals:
        sentences.append("UNITS was worked out for parameters and signals of about the size 1.")
    return [
        f"Adaptive observer written by symobs, with the estimator {tuning.estimator}. With s = (u, y):",
        "",
        "    eta' = A eta + B s,    R s = psi eta,    xhat = X eta + X_s s",
        "",
        *wrap(" ".join(sentences), 104),
    ]


def _statements(
    dialect: _Dialect, matrices: Mapping[str, Matrix], names: Mapping[str, str], signals: Mapping[str, int]
) -> list[str]:
    """The body of the function that works out the matrices."""
    places = [
        (name, i, j)
        for name, matrix in matrices.items()
        for i, j in np.ndindex(matrix.shape)
        if matrix[i, j] != 0
    ]
    entries = [matrices[name][i, j] for name, i, j in places]
    present = {
        name: f"s{signals[name]}_{j}"
        for j, name in enumerate(parameter_names(entries, "t"))
        if name in signals
    }
    program, _ = checked_program(
        entries, {sp.Symbol(name): text for name, text in {**names, **present}.items()}
    )
    first, text = dialect.first_index, dialect.language.text
    lines = [(spelled, dialect.signal.format(signals[name] + first)) for name, spelled in present.items()]
    lines += [(variable, text(value)) for variable, value in program.lines]
    statements = [dialect.assignment.format(*line) for line in lines]
    for name, matrix in matrices.items():
        statements.append(dialect.zeros.format(name=name, rows=matrix.rows, columns=matrix.cols))
        statements += [
            dialect.entry.format(
                name=name, i=i + first, j=j + first, flat=i * matrix.cols + j, value=text(value)
            )
            for (owner, i, j), value in zip(places, program.outputs, strict=True)
            if owner == name
        ]
    return statements


def _constants(
    system: DescriptorSystem,
    result: AdaptiveLaw,
    matrices: Mapping[str, Matrix],
    tuning: Tuning,
    span: Span,
) -> Constants:
    (rows, size), thetas = matrices["psi"].shape, 0 if system.F is None else system.F.cols
    inputs = 0 if system.B is None else system.B.cols
    rate, units = _scales(matrices, system.period, span)
    poles = tuning.filter_poles(size)
    return {
        "STATES": system.states,
        "THETAS": thetas,
        "INPUTS": inputs,
        "OUTPUTS": matrices["B"].cols - inputs,
        "ORDER": matrices["A"].rows,
        "UNKNOWNS": size,
        "ROWS": rows,
        "SEEN": size if result.seen is None else result.seen,
        "HIDDEN": np.isin(np.arange(system.states + thetas), result.hidden).astype(float),
        "UNITS": units,
        "FORGETTING": tuning.forgetting,
        "FORGETS": int(tuning.forgets_by_itself),
        "GRADIENT_GAIN": tuning.gradient_gain(rate) or 0.0,
        "PUBLISHED": int(poles is not None),
        "FILTERS": np.zeros(size) if poles is None else poles,
        "DREM_GAIN": 0.0 if poles is None else tuning.gain or 0.0,
        "STEP": _STEP,
        "MOST_PARTS": _MOST_PARTS,
        **{name.upper(): value for name, value in asdict(THRESHOLDS).items()},
    }


def _scales(matrices: Mapping[str, Matrix], period: sp.Expr | None, span: Span) -> tuple[float, Floats]:
    lengths = [span[1] - span[0], period]
    duration = next(
        (as_double(x) for x in lengths if x is not None and x.is_number and x.is_finite), _HORIZON
    )
    times = probe_times(as_double(span[0]), as_double(span[0]) + duration)
    pair = [matrices["A"], matrices["psi"]]
    names = parameter_names(pair, "t")
    values = np.random.default_rng(0).uniform(0.5, 1.5, (len(names), len(times)))
    with np.errstate(all="ignore"):
        A, psi = (np.nan_to_num(x, posinf=0, neginf=0) for x in several(pair, names)(times, *values))
    return scales(A, psi, duration)
