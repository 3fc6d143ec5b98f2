"""What can go wrong in asking for a solve."""


class UsageError(ValueError):
    """A request that cannot be honoured. The message says why, and what to do instead."""


class SolverError(RuntimeError):
    """The solver broke down on a model that it accepted."""
