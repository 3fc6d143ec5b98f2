"""Stage III: in what order to rebuild the damaged bridges."""

from resilopt.models.recovery.problem import Recovery

__all__ = ["Recovery"]
