"""What can go wrong in asking for a solve, and names for the message."""

from collections.abc import Iterable


class UsageError(ValueError):
    """A request that cannot be honoured. The message says why, and what to do instead."""


class SolverError(RuntimeError):
    """The solver broke down on a model that it accepted."""


def listing(names: Iterable[str], shown: int = 12) -> str:
    """Names for a message, without a thousand of them."""
    names = list(names)
    return ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if names[shown:] else "")
