"""The same problems in other tools, written from a `Problem`'s arrays and from none of our models.

Each works in thousands (MW, MWh, 1,000 m²), which suits its solver, and uses the solver's default settings.
Its `seconds` run from the arrays in memory to the solution, without imports.
"""
