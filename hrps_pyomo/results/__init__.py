"""Results: the check and the bill that use no solver, the indicators, the summary and the saved folder."""
