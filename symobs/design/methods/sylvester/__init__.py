"""The continuous Sylvester observer."""
