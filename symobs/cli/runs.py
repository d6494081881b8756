"""symobs simulate and symobs estimate."""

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
from symobs.problems.problem import Problem
from symobs.simulation.plots import panel_count


@problem_command("simulate")
@click.option("--export", metavar="PATH", help="Write the signals as .csv.")
@signal_option
def simulate(
    problem: Problem, digits: int | None, plot: Path | None, export: str | None, signals: tuple[str, ...]
) -> Report:
    """Run the plant of FILE, with its design if it has one, as its [simulation] table says."""
    target = optional_path(export, (".csv",))
    design = None if digits is None else designed(problem, digits)
    response = problem.simulate(design, signals=by_names(signals, "--signal"))
    if plot:
        save_picture(plot, panel_count(response), response.plot)
    if target:
        files.write_text(target, reports.response_table(response))
    return Report(
        lambda: reports.sections(("Model", problem), ("Simulation", response)),
        partial(reports.response_data, response),
    )


@problem_command("estimate", "LOG")
@click.option(
    "--output", "-o", metavar="PATH", help="Write the estimates as .csv, and not to standard output."
)
@signal_option
def estimate(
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
        save_picture(plot, panel_count(response), response.plot)
    table = partial(reports.response_table, response, ("estimates", "parameter_estimates"))
    if target:
        files.write_text(target, table())
    return Report(
        lambda: reports.sections(("Estimate", response)) if target else table().rstrip(),
        partial(reports.response_data, response),
    )
