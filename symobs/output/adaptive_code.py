"""An adaptive observer as a source file in Python, C or MATLAB: its matrices and constants in a template."""

import re
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.algebra.zeros import Span
from symobs.numerics.arguments import Arguments
from symobs.numerics.doubles import Floats, as_double
from symobs.numerics.estimators import THRESHOLDS, Tuning, probe_times, scales
from symobs.numerics.evaluate import Evaluator
from symobs.output.code import rendered
from symobs.output.tables import LANGUAGES, table_of
from symobs.systems.adaptive_law import AdaptiveLaw
from symobs.systems.descriptor import DescriptorSystem

SUFFIXES = tuple(LANGUAGES)
_STEP = 0.05  # of Runge-Kutta's method, times the norm of A
_MOST_PARTS = 1e6
_HORIZON = 20.0  # over which the units are taken, for a plant that has no period

Constants = dict[str, int | float | list[float]]


def adaptive_source(
    suffix: str, stem: str, system: DescriptorSystem, result: AdaptiveLaw, tuning: Tuning, span: Span
) -> str:
    matrices = dict(result.law)
    used = [j for j in range(matrices["psi"].rows) if any(matrices["psi"][j, :])]
    matrices |= {name: matrices[name][used, :] for name in ("R", "psi")}
    places = [(name, *place) for name, matrix in matrices.items() for place in sorted(matrix.todok())]
    entries = [matrices[name][i, j] for name, i, j in places]
    arguments = Arguments(sorted({symbol.name for x in entries for symbol in x.free_symbols} - {"t"}))
    table = table_of(entries, (1, 1), arguments, suffix)
    names = [name for name in arguments.names if name not in result.signals]
    constants = _constants(system, result, matrices, tuning, span)
    source = rendered(
        f"adaptive{suffix}",
        stem,
        arguments,
        names,
        comment=_comment(result, tuning, arguments),
        constants=constants,
        measured={arguments.variable(x): j for x, j in result.signals.items() if x in arguments.parameters},
        lines=table.lines,
        shapes={name: matrix.shape for name, matrix in matrices.items()},
        entries=[(*place, text) for place, (text,) in zip(places, table.rows, strict=True)],
    )
    return _with_own_names(source, constants) if suffix == ".c" else source


def _with_own_names(source: str, constants: Constants) -> str:
    """C has one space of names, which all observers that a file includes share."""
    (prefix,) = re.findall(r"^} (\w+)_state;", source, re.MULTILINE)
    helpers = re.findall(r"^static void (\w+)", source, re.MULTILINE)
    names = "|".join([*constants, *helpers, "N", "SIGNALS", "WIDE", "SQUARE", "matrices"])
    return re.sub(
        rf"/\*.*?\*/|#ifndef.*|\b({names})\b",
        lambda x: f"{prefix}_{x[1]}" if x[1] else x[0],
        source,
        flags=re.DOTALL,
    )


def _comment(result: AdaptiveLaw, tuning: Tuning, arguments: Arguments) -> list[str]:
    lines = [
        f"Adaptive observer written by symobs, with the estimator {tuning.estimator}. With s = (u, y):",
        "",
        "    eta' = A eta + B s,    R s = psi eta,    xhat = X eta + X_s s",
        "",
        "Between two samples the signals are taken to change linearly, so the error falls with the square of "
        "the sampling time. The times must increase.",
    ]
    if arguments.signals:
        lines.append("A signal that is an argument is held between samples, so its error falls more slowly.")
    if result.hidden:
        lines.append("What is marked in HIDDEN cannot be identified, and its estimate is NaN.")
    if arguments.names:
        lines.append("UNITS was worked out for parameters and signals of about the size 1.")
    return lines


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
        "HIDDEN": np.isin(np.arange(system.states + thetas), result.hidden).astype(float).tolist(),
        "UNITS": units.tolist(),
        "FORGETTING": tuning.forgetting,
        "FORGETS": int(tuning.forgets_by_itself),
        "GRADIENT_GAIN": tuning.gradient_gain(rate) or 0.0,
        "PUBLISHED": int(poles is not None),
        "FILTERS": [0.0] * size if poles is None else poles.tolist(),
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
    pair = Evaluator([matrices["A"], matrices["psi"]])
    values = np.random.default_rng(0).uniform(0.5, 1.5, (len(pair.arguments.names), len(times)))
    with np.errstate(all="ignore"):
        A, psi = (np.nan_to_num(x, posinf=0, neginf=0) for x in pair(times, *values))
    return scales(A, psi, duration)
