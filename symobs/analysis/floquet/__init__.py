"""Multipliers, exponents and Floquet factors, as estimates or in closed form."""
