"""What a controller does at every step, in Numba. It is compiled when a replay first needs it."""
