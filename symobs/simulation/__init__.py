"""Responses, sweeps and plots. Responses are computed in doubles, and prove nothing."""
