"""symobs verify."""

import click

from symobs import limits
from symobs.cli import reports
from symobs.cli.exit_status import STATUS, Report, run
from symobs.display import listed, matrix_text
from symobs.proof.verification import verify
from symobs.reading.data.encodings import decoded, read_bytes
from symobs.systems.model import per_step

_SHOWN_STEPS = 12


@click.command("verify")
@click.argument("file")
@click.option("--budget", metavar="SECONDS", help="Answer 'undecided' after this long.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(file: str, budget: str | None, as_json: bool) -> None:
    """Prove a saved certificate again, trusting nothing in FILE but the problem and the claim."""

    def work() -> Report:
        claim, certificate = verify(decoded(read_bytes(file, limits.DATA_BYTES), file), budget)
        steps = per_step(claim.name, claim.gain)[:_SHOWN_STEPS] if claim.name else []
        lines = [repr(claim.plant), *(matrix_text(name, step) for name, step in steps)]
        if claim.poles:
            lines.append(f"poles: {listed(claim.poles)}")
        return Report(
            lambda: reports.sections(("Problem", "\n".join(lines)), ("Certificate", certificate)),
            lambda: {**reports.certificate_data(certificate), "system": reports.system_data(claim.plant)},
            STATUS[certificate.verdict],
        )

    run(work, as_json)
