"""The files that a scenario is read from and saved to."""
