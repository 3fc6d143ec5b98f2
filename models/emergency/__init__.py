"""Stage II: which bridges to reopen first, so that help reaches everyone."""

from resilopt.models.emergency.problem import EmergencyRepair

__all__ = ["EmergencyRepair"]
