"""`solve`, and its steps around a strategy: the preflight, the baseline and the final answer."""
