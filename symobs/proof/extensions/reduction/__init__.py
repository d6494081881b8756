"""The part "reduction": a smaller, ordinary loop has the poles of a descriptor plant or of an observer."""
