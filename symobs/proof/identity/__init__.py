"""A trusted extension: exact identities, for parameters, no period and reductions."""
