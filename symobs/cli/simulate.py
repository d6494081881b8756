"""symobs simulate."""

from functools import partial
from pathlib import Path

import click

from symobs.cli import reports
from symobs.cli.exit_status import (
    Report,
    by_names,
    designed,
    optional_path,
    problem_command,
    save_picture,
    signal_option,
)
from symobs.output import files
from symobs.problems.problem import Problem


@problem_command("simulate")
@click.option("--export", metavar="PATH", help="Write the signals as .csv.")
@signal_option
def command(
    problem: Problem, digits: int | None, plot: Path | None, export: str | None, signals: tuple[str, ...]
) -> Report:
    """Run the plant of FILE, with its design if it has one, as its [simulation] table says."""
    target = optional_path(export, (".csv",))
    design = None if digits is None else designed(problem, digits)
    response = problem.simulate(design, signals=by_names(signals, "--signal"))
    if plot:
        save_picture(plot, 2 + (getattr(problem.system, "F", None) is not None), response.plot)
    if target:
        files.write_text(target, reports.response_table(response))
    return Report(
        lambda: reports.sections(("Model", problem), ("Simulation", response)),
        partial(reports.response_data, response),
    )
