"""How well a gain runs, and the Riccati gains that it is held against."""
