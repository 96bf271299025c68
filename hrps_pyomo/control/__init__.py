"""Run a design without foresight: the rolling-horizon controller, its replay, and resizing for it."""
