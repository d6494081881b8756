"""symobs floquet."""

from functools import partial
from pathlib import Path

import click

from symobs.analysis.exact.boundary import boundary
from symobs.analysis.exact.stable_region import stable_for
from symobs.analysis.floquet.floquet import ENGINES, floquet
from symobs.cli import reports
from symobs.cli.exit_status import DIGITS, Report, by_names, problem_command, save_picture
from symobs.display import brief
from symobs.errors import ModelError
from symobs.problems.problem import Problem, gains_of, with_symbols
from symobs.proof.claim import read_claim
from symobs.simulation.plots import plot_multipliers
from symobs.systems.convert import system_of


@problem_command("floquet")
@click.option(
    "--engine", type=click.Choice(ENGINES), default="flint", help="mpmath is a slow, independent check."
)
@click.option("--exact", is_flag=True, help="Give formulas, in which parameters may stay.")
@click.option("--series", metavar="NAME:ORDER", help="Give the exponents as series in a small parameter.")
@click.option(
    "--boundary",
    "near",
    metavar="NAME=VALUE",
    help="With --series, the curves from that value on which stability changes.",
)
@click.option(
    "--stable-for", "region", is_flag=True, help="Give the condition on the parameters for stability."
)
def command(
    problem: Problem,
    digits: int | None,
    plot: Path | None,
    engine: str,
    exact: bool,
    series: str | None,
    near: str | None,
    region: bool,
) -> Report:
    """Estimate the monodromy and multipliers of the system, or of its loop if FILE has a [gain].

    A parameter that --series or --boundary names stays a symbol, even if FILE gives it a value.
    """
    if exact + region + bool(series) + bool(plot) > 1 or (near and not series):
        raise ModelError(
            "Give only one of --exact, --stable-for, --series and --plot; --boundary needs --series."
        )
    start, small = by_names((near,) if near else (), "--boundary"), _small(series) if series else None
    problem = with_symbols(problem, [*start, small[0]]) if small else problem
    claim = read_claim(problem.system, gains_of(problem), None)
    loop = system_of(claim.loop())
    if region:
        return _formulas(problem, f"{claim.equation} is stable if and only if", stable_for=stable_for(loop))
    for name, value in start.items():
        curves = boundary(loop, name, near=value, series=small)
        lines = "\n".join(f"{name} = {curve}" for curve in curves)
        return _formulas(problem, f"Where the stability of {claim.equation} changes", lines, boundary=curves)
    if exact or small:
        found = floquet(loop, exact=exact, series=small)
        names = ("monodromy", "multipliers", "exponents", "period")[not exact :]
        return _formulas(
            problem, f"Loop {claim.equation}", found, **{name: getattr(found, name) for name in names}
        )
    found = floquet(loop, digits=digits or DIGITS, engine=engine)
    if plot:
        save_picture(plot, 1, lambda axes: plot_multipliers(found, axes[0]))
    return Report(
        partial(reports.floquet_text, problem, claim.equation, found),
        partial(reports.floquet_data, problem.system, claim.equation, found),
    )


def _small(text: str) -> tuple[str, int]:
    name, _, order = text.partition(":")
    if not order.strip().isdecimal() or len(order) > 9:
        raise ModelError(f"--series is {brief(text)}; give a parameter and the highest power, as in q:4.")
    return name.strip(), int(order)


def _formulas(problem: Problem, title: str, text: object = None, **results: object) -> Report:
    """Without a `text`, the only result is shown."""
    return Report(
        lambda: reports.sections(("Model", problem), (title, text or next(iter(results.values())))),
        lambda: (
            {"system": reports.system_data(problem.system)}
            | {name: reports.formulas_data(x) for name, x in results.items()}
        ),
    )
