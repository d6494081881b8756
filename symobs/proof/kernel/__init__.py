"""The trusted checker of the commonest claim: the multipliers, stability and rate of a loop of numbers.

It takes guesses and returns facts, at the precision that its caller has set. Only trusted code builds a fact,
and each fact names the piece or the block that it is about, so a search can fail but cannot mislead.
"""
