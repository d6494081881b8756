"""Closed-form gains for time-varying linear systems, with proofs."""
