"""symobs certify."""

from collections.abc import Mapping
from pathlib import Path

import click

from symobs.cli import reports
from symobs.cli.exit_status import (
    DIGITS,
    STATUS,
    Report,
    by_names,
    ends_of,
    optional_path,
    problem_command,
    rtol_option,
    save_picture,
)
from symobs.formulas.shortening import formula_of
from symobs.formulas.typed_gains import read_gain
from symobs.output import files
from symobs.output.page import Page
from symobs.problems.problem import Problem, gains_of
from symobs.proof.certificate import report_of
from symobs.simulation.plots import plot_multipliers


@problem_command("certify")
@click.option("--export", metavar="PATH", help="Write the model, the gain and the certificate as .tex.")
@click.option("--save", metavar="PATH", help="Write the certificate as .json, for `symobs verify`.")
@rtol_option
@click.option("--bound", is_flag=True, help="Also prove M and a rate that bound the transient.")
@click.option(
    "--over",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    help="In place of the poles, prove decay over a range, with the gain fixed. NAME is a parameter, a "
    "signal w(t) or its rate diff(w(t)). May be repeated.",
)
@click.option("--rate", metavar="NUMBER", help="The least rate of decay that is claimed.")
@click.option("--scale", metavar="SIZE,...", help="A typical size for each state, for --bound.")
@click.option("--interval", metavar="START:END", help="The times that the claim covers, without a period.")
@click.option("--budget", metavar="SECONDS", help="Answer 'undecided' after this long.")
def command(
    problem: Problem,
    digits: int | None,
    plot: Path | None,
    export: str | None,
    save: str | None,
    rtol: str | None,
    **claims: str | bool | tuple[str, ...] | None,
) -> Report:
    """Prove or refute that the [gain] of FILE places the poles.

    Without a [gain], the file's own design is checked; without poles, stability.
    """
    target = optional_path(export, (".tex",))
    record = optional_path(save, (".json",))
    certificate = problem.certify(digits or DIGITS, rtol, **_options(claims))
    if record:
        certificate.save(record)
    if target:
        page = Page(problem.system, "A check of the loop")
        page.model()
        for name, value in gains_of(problem).items():  # as the user gave it, also for a descriptor plant
            gain = read_gain(problem.system, "state_feedback" if name == "K" else "observer", value, name)
            formula = formula_of(gain, name, problem.system.parameters)
            page.heading("Gain")
            page.lines(formula, formula.steps)
        page.heading("Certificate")
        page.blocks += report_of(certificate, page.typesetter).blocks
        files.write_text(target, page.report.document())
    if plot:
        save_picture(plot, 1, lambda axes: plot_multipliers(certificate, axes[0]))
    return Report(
        lambda: reports.sections(("Model", problem), ("Certificate", certificate)),
        lambda: {**reports.certificate_data(certificate), "system": reports.system_data(problem.system)},
        STATUS[certificate.verdict],
    )


def _options(claims: Mapping[str, str | bool | tuple[str, ...] | None]) -> dict[str, object]:
    """The flags that were given, as the arguments of `certify`."""
    options: dict[str, object] = {}
    for flag, value in claims.items():
        if isinstance(value, tuple) and value:
            options[flag] = {
                name: ends_of(ends, "--over k=0.9:1.1") for name, ends in by_names(value, "--over").items()
            }
        elif flag == "interval" and isinstance(value, str):
            options[flag] = ends_of(value, "--interval 0:10")
        elif flag == "scale" and isinstance(value, str):
            options[flag] = value.split(",")
        elif value:
            options[flag] = value
    return options
