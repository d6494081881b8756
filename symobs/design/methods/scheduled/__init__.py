"""The gain that follows signals and parameters over their ranges."""
