"""symobs design."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import sympy as sp

from symobs.cli import reports
from symobs.cli.exit_status import (
    DIGITS,
    STATUS,
    Report,
    designed,
    problem_command,
    rtol_option,
    save_picture,
)
from symobs.design.adaptive_observer import AdaptiveObserver
from symobs.design.design import EXPORT_SUFFIXES
from symobs.display import brief
from symobs.errors import ModelError
from symobs.output import files
from symobs.problems.problem import Problem, as_simulated, in_parameters, tolerance_of
from symobs.reading.matrices import as_scalar
from symobs.simulation.plots import plot_gain, plot_multipliers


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
@rtol_option
def command(
    problem: Problem,
    digits: int | None,
    plot: Path | None,
    latex: str | None,
    export: tuple[str, ...],
    rounding: str | None,
    gain: str | None,
    angle: str | None,
    rtol: str | None,
) -> Report:
    """Derive the gain that FILE asks for, and certify it."""
    targets = [files.checked_path(path, EXPORT_SUFFIXES) for path in export]
    is_page = {target: target.suffix.lower() == ".tex" for target in targets}
    if (gain and not any(is_page.values())) or (angle and all(is_page.values())):
        raise ModelError("--gain is for an --export to .tex, and --angle for one to code; add that export.")
    amount = None if rounding is None else _amount(rounding)
    design = designed(problem, digits)
    if amount is not None:
        if isinstance(design, AdaptiveObserver):
            raise ModelError("An adaptive observer has no gain to round; leave --round out.")
        design = design.rounded(tol=amount) if amount < 1 else design.rounded(int(amount))
        rtol = rtol or (str(amount) if amount < 1 else None)
    problem = replace(problem, system=design.system)  # in which a range or a series may leave a symbol
    formula = None if latex is None else design.latex(latex)
    if isinstance(design, AdaptiveObserver):
        if plot:
            raise ModelError("An adaptive observer has no gain to plot; use symobs simulate --plot.")
        if gain or angle:
            raise ModelError("An adaptive observer has no gain, and no period; leave --gain and --angle out.")
        for target in targets:
            design.export(target)
        report = Report(
            partial(reports.adaptive_text, problem, design), partial(reports.adaptive_data, design)
        )
    else:
        certificate = design.certify(digits or DIGITS, rtol or tolerance_of(problem))
        report = Report(
            partial(reports.design_text, problem, design, certificate),
            partial(reports.design_data, design, certificate),
            STATUS[certificate.verdict],
        )
        if plot:
            panels = [partial(plot_gain, as_simulated(problem, design))]
            if certificate.multipliers:
                panels.append(partial(plot_multipliers, certificate))
            save_picture(
                plot, len(panels), lambda axes: [draw(ax) for draw, ax in zip(panels, axes, strict=True)]
            )
        turn = angle == "turn" or in_parameters(problem, angle, but=design.system.parameters)
        for target in targets:
            design.export(
                target,
                certificate=certificate,
                gain=gain if is_page[target] else None,
                angle=None if is_page[target] else turn,
            )
    if formula is None:
        return report
    return Report(lambda: formula, lambda: {**report.data(), "latex": formula}, report.status)
