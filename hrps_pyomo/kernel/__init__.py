"""Exact dispatch of a block by dynamic programming, compiled with Numba."""
