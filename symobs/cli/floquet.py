"""symobs floquet."""

from functools import partial
from pathlib import Path

import click

from symobs.analysis.floquet.floquet import ENGINES, floquet
from symobs.cli import reports
from symobs.cli.exit_status import DIGITS, Report, problem_command, save_picture
from symobs.problems.problem import Problem, gains_of
from symobs.proof.claim import read_claim
from symobs.simulation.plots import plot_multipliers
from symobs.systems.convert import system_of


@problem_command("floquet")
@click.option(
    "--engine", type=click.Choice(ENGINES), default="flint", help="mpmath is a slow, independent check."
)
def command(problem: Problem, digits: int | None, plot: Path | None, engine: str) -> Report:
    """Estimate the monodromy and multipliers of the system, or of its loop if FILE has a [gain]."""
    claim = read_claim(problem.system, gains_of(problem), None)
    found = floquet(system_of(claim.loop()), digits=digits or DIGITS, engine=engine)
    if plot:
        save_picture(plot, 1, lambda axes: plot_multipliers(found, axes[0]))
    return Report(
        partial(reports.floquet_text, problem, claim.equation, found),
        partial(reports.floquet_data, problem.system, claim.equation, found),
    )
