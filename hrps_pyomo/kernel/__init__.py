"""The exact dispatch of one store against a net load, by dynamic programming, and cuts by weak duality.

Read it in this order: `stage_cost`, `value_function`, `dynamic_programme`, `duality`, `recovery`. Those are
compiled with Numba. `dispatcher` and `cycle` call them from Python.
"""
