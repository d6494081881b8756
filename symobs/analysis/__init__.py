"""Questions about a plant or a gain: structure, multipliers, quality, norms, zeros and sampling."""
