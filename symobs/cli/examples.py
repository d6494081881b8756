"""symobs examples."""

import click

from symobs.cli.exit_status import Report, run
from symobs.problems.examples import example_names, example_text


@click.command("examples")
@click.argument("name", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(name: str | None, as_json: bool) -> None:
    """List the shipped problems, or print the one called NAME to start from."""

    def work() -> Report:
        if name is not None:
            text = example_text(name)
            return Report(text.rstrip, lambda: {name: text})
        summaries = {known: example_text(known).partition("\n")[0].lstrip("# ") for known in example_names()}
        return Report(
            lambda: "\n".join(f"{known:24}{line}" for known, line in summaries.items()), lambda: summaries
        )

    run(work, as_json)
