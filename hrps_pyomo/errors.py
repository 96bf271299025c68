"""The errors a user can meet. Each message names the cause and the remedy."""


class HrpsError(Exception):
    """Base of every error below; the command prints it without a traceback."""

    exit_status = 1


class InputError(HrpsError, ValueError):
    """A scenario, file or option that cannot be used as given."""

    exit_status = 2


class InfeasibleError(HrpsError):
    """No design within the bounds can serve the load."""

    exit_status = 3


class UnboundedError(HrpsError):
    """A device without a cap earns more than it costs, so no design is the cheapest."""

    exit_status = 3


class SolverError(HrpsError):
    """A solver failed, or its answer did not pass the independent check."""
