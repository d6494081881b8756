"""What every command shares: progress on a terminal, errors as messages, and the exit status."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import click

from symobs import progress
from symobs.cli import INTERRUPTED
from symobs.errors import DesignError, ModelError, SymobsError
from symobs.export import files

STATUS = {"proved": 0, "refuted": 1, "undecided": 3}
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Report:
    """`text` and `data` are called only if they are wanted, as either can be long."""

    text: Callable[[], str]
    data: Callable[[], dict[str, Any]]
    status: int = 0


def run(work: Callable[[], Report], as_json: bool) -> NoReturn:
    try:
        with progress.on_terminal():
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


def save_picture(path: Path, panels: int, draw: Callable[[Any], object]) -> None:
    """`draw` gets a list of Axes. No window opens."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1 + 2.2 * panels), layout="constrained")
    draw(list(figure.subplots(panels, squeeze=False)[:, 0]))
    files.replace_file(path, lambda draft: figure.savefig(draft, dpi=120))
