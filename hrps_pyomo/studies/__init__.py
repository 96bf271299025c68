"""Questions that take many solves: comparisons, sweeps, ranges and replay."""
