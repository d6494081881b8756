"""The program `symobs`. Its commands are in the modules beside this one."""

import click

from symobs import __version__
from symobs.cli import certify, design, examples, floquet, runs, verify


@click.group(
    commands=[
        *(x.command for x in (design, certify, verify, floquet, examples)),
        runs.simulate,
        runs.estimate,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def symobs() -> None:
    """Closed-form gains for time-varying linear systems, with proofs.

    Exit status: 0 done or proved, 1 refuted or impossible, 2 bad input, 3 undecided.
    """
