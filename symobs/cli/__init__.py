"""The command line."""

import sys

INTERRUPTED = 130


def main() -> None:
    try:
        from symobs.cli.commands import symobs  # in here, as Ctrl-C may come while sympy loads

        symobs(prog_name="symobs")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(INTERRUPTED)
