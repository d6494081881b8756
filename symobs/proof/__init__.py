"""Verdicts. `search` proposes, `kernel` and `extensions` check, and the modules here word the facts."""
