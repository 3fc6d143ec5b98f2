"""Infrastructure protection: how to split a budget to keep serving demand."""

from resilopt.models.protection.problem import InfrastructureProtection

__all__ = ["InfrastructureProtection"]
