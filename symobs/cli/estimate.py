"""symobs estimate."""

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
from symobs.errors import ModelError
from symobs.output import files
from symobs.problems import Problem


@problem_command("estimate", "LOG")
@click.option(
    "--output", "-o", metavar="PATH", help="Write the estimates as .csv, and not to standard output."
)
@signal_option
def command(
    problem: Problem,
    digits: int | None,
    plot: Path | None,
    log: str,
    output: str | None,
    signals: tuple[str, ...],
) -> Report:
    """Run the observer of FILE over the measurements in the CSV file LOG.

    The columns are t, u1, ... and y1, ..., and the names of any signals, unless a [log] table names others.
    The VALUE of a --signal is a heading, or a formula in headings and the time.
    """
    target = optional_path(output, (".csv",))
    if target and target.exists() and Path(log).exists() and target.samefile(log):
        raise ModelError(f"--output would overwrite the log {log}; choose another name.")
    response = problem.estimate(log, designed(problem, digits), signals=by_names(signals, "--signal"))
    if plot:
        save_picture(
            plot,
            1 if response.parameter_estimates is None or not len(response.parameter_estimates) else 2,
            response.plot,
        )
    table = partial(reports.response_table, response, ("estimates", "parameter_estimates"))
    if target:
        files.write_text(target, table())
    return Report(
        lambda: reports.sections(("Estimate", response)) if target else table().rstrip(),
        partial(reports.response_data, response),
    )
