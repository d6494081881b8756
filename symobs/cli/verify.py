"""symobs verify."""

import click
import sympy as sp

from symobs import limits
from symobs.algebra.zeros import FUTURE
from symobs.cli import reports
from symobs.cli.exit_status import STATUS, Report, run
from symobs.display import listed, matrix_text
from symobs.proof.claim import Claim
from symobs.proof.ranges import ranges_text
from symobs.proof.records import as_given
from symobs.proof.terms import Terms
from symobs.proof.verification import verified
from symobs.reading.data.encodings import decoded, read_bytes
from symobs.systems.convert import system_of

_SHOWN_STEPS = 12


@click.command("verify")
@click.argument("file")
@click.option(
    "--kernel", is_flag=True, help="Trust the kernel alone. It is slower, and checks only multipliers."
)
@click.option("--budget", metavar="SECONDS", help="Answer 'undecided' after this long.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(file: str, kernel: bool, budget: str | None, as_json: bool) -> None:
    """Prove a saved certificate again, trusting nothing in FILE but the problem and the claim."""

    def work() -> Report:
        text = decoded(read_bytes(file, limits.DATA_BYTES), file)
        reduced, terms, certificate = verified(text, budget, kernel_only=kernel)
        claim = as_given(reduced)
        plant = system_of(claim.plant)
        return Report(
            lambda: reports.sections(
                ("Problem", "\n".join([repr(plant), *_lines(claim, terms)])), ("Certificate", certificate)
            ),
            lambda: {**reports.certificate_data(certificate), "system": reports.system_data(plant)},
            STATUS[certificate.verdict],
        )

    run(work, as_json)


def _lines(claim: Claim, terms: Terms) -> list[str]:
    """The gain and the claim, as they were read."""
    steps = claim.gain.named(claim.name)[:_SHOWN_STEPS] if claim.name and claim.gain else []
    stated = {
        "poles": claim.poles and f"{listed(claim.poles)}, within rtol = {sp.Float(terms.rtol, 3):.3g}",
        "rate": terms.rate,
        "over": terms.over and ranges_text(terms.over),
        "interval": claim.span != FUTURE and listed(claim.span),
        "scale": terms.scale and listed(terms.scale),
    }
    return [
        *(matrix_text(*step) for step in steps),
        *(f"{key}: {value}" for key, value in stated.items() if value),
    ]
