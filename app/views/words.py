"""Numbers and lists as a sentence holds them."""

import math
from collections.abc import Iterable
from numbers import Real

from resilopt.solvers import Result, Status


def number(value: float) -> str:
    """Four significant digits, and every digit before the point."""
    return f"{value:,.0f}" if abs(value) >= 999.95 else f"{value + 0:.4g}"


def percent(share: float) -> str:
    return f"{100 * share:.3g} %" if share < 1 else f"{100 * share:,.0f} %"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"


def listed(items: Iterable[object], most: int = 12) -> str:
    """`a, b and c`, ending in `and 7 more` past `most`."""
    names = [str(item) for item in items]
    if len(names) > most:
        names[most:] = [f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def cell(value: object) -> str:
    """Any value of a table or a summary."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple | list):
        return ", ".join(map(cell, value)) or "–"
    if isinstance(value, dict):
        return "; ".join(f"{key}: {cell(item)}" for key, item in value.items())
    return number(float(value)) if isinstance(value, Real) else str(value)


def assurance(result: Result) -> str:
    """How far the plan can be trusted to be the best."""
    if result.status == Status.INFEASIBLE:
        return "No plan meets all the limits." if result.objective is None else "This plan breaks a limit."
    if result.status == Status.NO_SOLUTION:
        return "The search ended without a plan."
    if result.gap is None:
        return "There is no proof of how close this plan is to the best."
    if result.status == Status.OPTIMAL:
        return "Proven optimal." if result.gap < 1e-6 else f"Proven optimal to within {percent(result.gap)}."
    return f"Not proven optimal: no plan is more than {percent(result.gap)} better."
