"""The trusted checks for a loop of numbers. They return facts, and import no search."""
