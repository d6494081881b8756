"""The part "signals": a Lyapunov function is checked for all signals within bounds, and at all times.

docs/proofs.md holds the proof, with the same letters.
"""
