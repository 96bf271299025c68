"""`solve`, and all that it does around a strategy."""
