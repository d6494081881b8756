"""What every command shares: progress on a terminal, errors as messages, and the exit status."""

import json
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, NoReturn

import click

from symobs import limits, progress
from symobs.cli import INTERRUPTED
from symobs.errors import DesignError, ModelError, SymobsError
from symobs.output import files
from symobs.problems.design_tables import AnyDesign
from symobs.problems.problem import Problem, load, unused_parts

DIGITS = 50
STATUS = {"proved": 0, "refuted": 1, "undecided": 3}
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")

rtol_option = click.option(
    "--rtol", metavar="NUMBER", help="Relative tolerance of the certificate.  [default: 1e-9]"
)
signal_option = click.option(
    "--signal", "signals", metavar="NAME=VALUE", multiple=True, help="A measured signal. May be repeated."
)


@dataclass(frozen=True)
class Report:
    """`text` and `data` are called only if they are wanted, as either can be long."""

    text: Callable[[], str]
    data: Callable[[], Mapping[str, object]]
    status: int = 0


def run(work: Callable[[], Report], as_json: bool) -> NoReturn:
    try:
        with warnings.catch_warnings(), progress.on_terminal():
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            report = work()
            output = json.dumps(report.data(), indent=2) if as_json else report.text()
    except SymobsError as error:
        status = 2 if isinstance(error, ModelError) else 1 if isinstance(error, DesignError) else 3
        click.echo(f"Error: {error}", err=True)
        if as_json:
            click.echo(json.dumps({"error": str(error), "status": status}))
        sys.exit(status)
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        sys.exit(INTERRUPTED)
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(output.encode(encoding, "backslashreplace").decode(encoding))
    sys.exit(report.status)


def problem_command(name: str, second: str = "") -> Callable[[Callable[..., Report]], click.Command]:
    """A command that gets the problem, --digits and --plot, all checked before any work starts.

    `second` names a file that follows the problem's; the command gets it under that name in lower case.
    """

    def decorate(work: Callable[..., Report]) -> click.Command:
        @click.command(name)
        @click.argument("file", nargs=-1, metavar=f"[FILE] {second}".strip())
        @click.option("--example", metavar="NAME", help="A shipped problem, in place of FILE.")
        @click.option(
            "--digits", type=int, help=f"Digits of the multipliers ({DIGITS}) and of a numerical gain (30)."
        )
        @click.option("--json", "as_json", is_flag=True, help="Print JSON.")
        @click.option("--plot", metavar="PATH", help="Draw a picture: .png, .pdf or .svg.")
        @wraps(work)
        def command(
            file: tuple[str, ...],
            example: str | None,
            digits: int | None,
            as_json: bool,
            plot: str | None,
            **options: object,
        ) -> None:
            def checked() -> Report:
                if len(file) != (example is None) + bool(second):
                    then = f", and then {second}" if second else ""
                    raise ModelError(
                        f"Give either a problem FILE or --example NAME{then}; `symobs examples` lists the "
                        "names."
                    )
                if second:
                    options[second.lower()] = file[-1]
                asked = None if digits is None else limits.checked_digits(digits)
                picture = optional_path(plot, PICTURE_SUFFIXES)
                problem = load(file[0] if example is None else None, example=example)
                report = work(problem, asked, picture, **options)
                if unused := unused_parts(problem, name):
                    click.echo(f"Note: {name} does not use {'; '.join(unused)}.", err=True)
                return report

            run(checked, as_json)

        return command

    return decorate


def optional_path(path: str | None, suffixes: tuple[str, ...]) -> Path | None:
    return None if path is None else files.checked_path(path, suffixes)


def by_names(texts: tuple[str, ...], flag: str) -> dict[str, str]:
    """The values of a flag that is given as NAME=VALUE, once for each name."""
    found = {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}
    if len(found) < len(texts) or not all(found.values()):
        raise ModelError(f"{flag} has a name twice, or without a value; give NAME=VALUE once for each.")
    return found


def ends_of(text: str, example: str) -> list[str]:
    """The two ends of a range that a flag gives."""
    ends = re.split(r":|,|\.\.", text)
    if len(ends) != 2:
        raise ModelError(f"{text!r} is not a range; give its two ends, as in {example}.")
    return ends


def designed(problem: Problem, digits: int | None) -> AnyDesign:
    return problem.design() if digits is None else problem.design(digits=digits)


def save_picture(path: Path, panels: int, draw: Callable[[Any], object]) -> None:
    """`draw` gets a list of Axes. No window opens."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1 + 2.2 * panels), layout="constrained")
    draw(list(figure.subplots(panels, squeeze=False)[:, 0]))
    files.replace_file(path, lambda draft: figure.savefig(draft, dpi=120))
