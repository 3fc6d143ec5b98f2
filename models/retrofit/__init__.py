"""Stage I: which bridges to retrofit within a budget."""

from resilopt.models.retrofit.problem import Retrofit

__all__ = ["Retrofit"]
