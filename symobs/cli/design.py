"""symobs design."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click
import sympy as sp

from symobs.cli import reports
from symobs.cli.exit_status import (
    DIGITS,
    STATUS,
    Report,
    designed,
    ends_of,
    problem_command,
    rtol_option,
    save_picture,
)
from symobs.design.adaptive_observer import AdaptiveObserver
from symobs.design.controllers import Controller
from symobs.design.design import EXPORT_SUFFIXES, Design
from symobs.design.designed import parameters_of
from symobs.display import brief
from symobs.errors import ModelError
from symobs.output import files
from symobs.problems.design_tables import AnyDesign
from symobs.problems.problem import Problem, as_simulated, in_parameters, tolerance_of, with_symbols
from symobs.proof.certificate import Certificate
from symobs.reading.matrices import as_scalar
from symobs.simulation.plots import plot_gain, plot_multipliers

_CODE = (".c", ".py", ".m")
# The files that each option of an export is for.
_SUFFIXES = {
    "certificate": (".tex",),
    "gain": (".tex",),
    "angle": _CODE,
    "limits": _CODE,
    "nonlinear": _CODE,
    "dtype": (".c",),
}


def _amount(text: str) -> sp.Rational:
    amount = as_scalar(text, "--round")
    if not (amount.is_Rational and amount > 0 and (amount < 1 or amount.is_Integer)):
        raise ModelError(f"--round is {brief(text)}; give digits, such as 4, or a tolerance, such as 1e-3.")
    return amount


@problem_command("design")
@click.option("--latex", metavar="NAME", help="Print only this step, or the gain L, H or K, as LaTeX.")
@click.option("--export", metavar="PATH", multiple=True, help="Write .tex, .py, .c or .m. May be repeated.")
@click.option(
    "--round",
    "rounding",
    metavar="NUMBER",
    help="Round the gain: to this many digits, or, if below 1, as far as keeps the poles within it.",
)
@click.option(
    "--gain", type=click.Choice(["L", "H", "K"]), help="The letter of the gain in a .tex page; H is -L."
)
@click.option(
    "--angle",
    metavar="FORMULA",
    help="What exported code takes in place of the time, such as 3*t, or 'turn'.",
)
@click.option("--dtype", type=click.Choice(["double", "float"]), help="The numbers of exported C.")
@click.option("--limits", metavar="LOW:HIGH", help="The limits of u in exported code, without wind-up.")
@click.option("--nonlinear", is_flag=True, help="Export code in the nonlinear model's own coordinates.")
@rtol_option
def command(
    problem: Problem,
    digits: int | None,
    plot: Path | None,
    latex: str | None,
    export: tuple[str, ...],
    rounding: str | None,
    rtol: str | None,
    **flags: Any,
) -> Report:
    """Derive the gain or the controller that FILE asks for, and certify it."""
    given = {name: value for name, value in flags.items() if value}
    targets = [files.checked_path(path, EXPORT_SUFFIXES) for path in export]
    for name in given:
        if not any(_takes(target, name) for target in targets):
            raise ModelError(
                f"--{name} is for an --export to {' or '.join(_SUFFIXES[name])}; add that export."
            )
    amount = None if rounding is None else _amount(rounding)
    design = designed(problem, digits)
    _refuse_flags(design, {"plot": plot, "latex": latex, "round": rounding, **given})
    if isinstance(design, Design) and amount is not None:
        design = design.rounded(tol=amount) if amount < 1 else design.rounded(int(amount))
        rtol = rtol or (str(amount) if amount < 1 else None)
    problem = with_symbols(problem, parameters_of(design))  # a range or a series may leave some
    formula = None if latex is None or isinstance(design, Controller) else design.latex(latex)
    options: dict[str, Any] = {**given}
    if isinstance(design, AdaptiveObserver):
        report = Report(
            partial(reports.adaptive_text, problem, design), partial(reports.adaptive_data, design)
        )
    else:
        certificate = design.certify(
            digits or DIGITS, rtol or tolerance_of(problem), dtype=given.get("dtype", "double")
        )
        report = Report(
            partial(reports.design_text, problem, design, certificate),
            partial(reports.design_data, design, certificate),
            STATUS[certificate.verdict],
        )
        if plot:
            _draw(plot, problem, design, certificate)
        if isinstance(design, Design):
            options["certificate"] = certificate
    if angle := given.get("angle"):
        options["angle"] = angle == "turn" or in_parameters(problem, angle, but=parameters_of(design))
    if "limits" in given:
        options["limits"] = ends_of(given["limits"], "--limits -1:1")
    for target in targets:
        design.export(target, **{name: value for name, value in options.items() if _takes(target, name)})
    if formula is None:
        return report
    return Report(lambda: formula, lambda: {**report.data(), "latex": formula}, report.status)


def _takes(target: Path, option: str) -> bool:
    return target.suffix.lower() in _SUFFIXES[option]


def _refuse_flags(design: AnyDesign, flags: Mapping[str, object]) -> None:
    if isinstance(design, AdaptiveObserver):
        cause, refused = "An adaptive observer has no gain", flags.keys() - {"latex"}
    else:
        cause, refused = (
            "A controller has two gains",
            {"latex", "round"} if isinstance(design, Controller) else set(),
        )
    if name := min((name for name in refused if flags[name]), default=None):
        remedy = "use symobs simulate --plot" if name == "plot" else f"leave --{name} out"
        raise ModelError(f"{cause}, so --{name} has no meaning; {remedy}.")


def _draw(path: Path, problem: Problem, design: Design | Controller, certificate: Certificate) -> None:
    parts = [design] if isinstance(design, Design) else [design.observer, design.feedback]
    panels = [partial(plot_gain, as_simulated(problem, part)) for part in parts]
    if certificate.multipliers:
        panels.append(partial(plot_multipliers, certificate))
    save_picture(path, len(panels), lambda axes: [draw(ax) for draw, ax in zip(panels, axes, strict=True)])
