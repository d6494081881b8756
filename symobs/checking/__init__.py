"""Monodromy matrices, enclosures and certificates. Nothing here knows a design method."""
