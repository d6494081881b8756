"""Designs for a reduced plant, and their way back: descriptor, unknown-input and reduced-order."""
