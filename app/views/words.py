"""Numbers and lists as a sentence holds them."""

import math
import re
from collections.abc import Iterable
from decimal import ROUND_UP, Context
from numbers import Real

import pandas as pd

from resilopt.data.case.schema import DAMAGE_STATES
from resilopt.data.case.unit_system import DECLARABLE
from resilopt.solvers import Result, Status

_SMALL_OVERRUN = 0.1


def number(value: float) -> str:
    """Four significant digits, and every digit before the point."""
    return f"{value:,.0f}" if abs(value) >= 999.95 else f"{value + 0:.4g}"


def rounded(value: float, digits: int = 3) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def unit_of(result: Result, unit: str) -> str:
    """`unit` is a dimension such as `money`, a fixed unit such as `h`, or a pattern such as `{money}/year`.

    The answer is empty where the case does not give the unit.
    """
    units = result.units
    try:
        return str(units[unit] if unit in DECLARABLE else unit.format_map(units))
    except KeyError:
        return ""


def amount(result: Result, value: float, unit: str) -> str:
    """`$447,000`, `3 days`, or the bare number if the unit is not known. `unit` is as for `unit_of`."""
    digits, label = number(value), unit_of(result, unit)
    if money := re.fullmatch(r"(?:([a-z ]+) )?([A-Z]{0,2}[$€£¥₹₩])(/.+)?", label):
        scale = f" {money[1]}" if money[1] else ""
        size = abs(value)
        digits = number(size) if scale or size < 1 else f"{size:,.{2 if size < 100 else 0}f}".removesuffix(".00")
        return f"{'-' if value < 0 else ''}{money[2]}{digits}{scale}{money[3] or ''}"
    if digits == "1" and label in ("days", "weeks", "months", "years", "hours"):
        label = label.removesuffix("s")
    return f"{digits} {label}".strip()


def duration(result: Result, time: float) -> str:
    """In the unit of the repair times, named or not."""
    if unit_of(result, "repair_time"):
        return amount(result, time, "repair_time")
    return f"{number(time)} time unit{'' if time == 1 else 's'}"


def priced(result: Result, cost: float) -> str:
    """`for $5 of the budget of $8`."""
    budget = result.settings.get("budget")
    if cost == budget:
        return f"for the whole budget of {amount(result, cost, 'money')}"
    of_budget = "" if budget is None else f" of the budget of {amount(result, budget, 'money')}"
    return f"for {amount(result, cost, 'money')}{of_budget}"


def headroom(result: Result, cost: float) -> list[str]:
    """A warning where a small overrun of the costs would pass the budget."""
    budget = result.settings.get("budget")
    if budget is None or not 0 < cost <= budget < (1 + _SMALL_OVERRUN) * cost:
        return []
    overrun = f"An overrun of more than {percent(rounded(budget / cost - 1, 2))}" if budget > cost else "Any overrun"
    return [f"{overrun} in the costs would pass the budget."]


def with_unit(result: Result, text: str, unit: str) -> str:
    """`cost (USD)`, for an axis or a header. `unit` is as for `unit_of`."""
    return f"{text} ({label})" if (label := unit_of(result, unit)) else text


def named(result: Result, table: str, ids: Iterable[object]) -> list[str]:
    """`B1 (Main Street)` for each id that has a `name` in the result's nodes, links or bridges."""
    rows, key = result.tables.get(table), table.removesuffix("s")
    names = dict(zip(rows[key], rows["name"], strict=True)) if rows is not None and {key, "name"} <= set(rows) else {}
    return [
        f"{each} ({name})" if isinstance(name := names.get(each), str) and name not in ("", each) else str(each)
        for each in ids
    ]


def percent(share: float) -> str:
    """Three significant digits. Nearly all is not shown as all, nor nearly none as none."""
    if 0.9995 <= share < 1 - 1e-9:
        return "over 99.9 %"
    if 0 < share < 1e-6:
        return "under 0.0001 %"
    return f"{rounded(100 * share):g} %" if abs(share) < 1 else f"{100 * share:,.0f} %"


def compared(value: float, other: float) -> str:
    """`12 % less` or `3 % more` than `other`, which is above 0."""
    return f"{percent(abs(value / other - 1))} {'more' if value > other else 'less'}"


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


def damage_in_words(column: pd.Series) -> pd.Series:
    """`moderate` for 2 in a column `damage`. Any other column comes back as it is."""
    states = dict(enumerate(DAMAGE_STATES))
    return column.map(lambda level: states.get(level, level)) if column.name == "damage" else column


def assurance(result: Result) -> str:
    """How far the plan can be trusted to be the best."""
    if result.status == Status.INFEASIBLE:
        return "No plan meets all the limits." if result.objective is None else "This plan breaks a limit."
    if result.status == Status.NO_SOLUTION:
        return "The search ended without a plan."
    if result.gap is None:
        return "There is no proof of how close this plan is to the best."
    scope = f" {listed(result.proof_scope)}" if result.proof_scope else ""
    # Rounded up, since no less than the gap is proven.
    gap = percent(float(Context(2, ROUND_UP).create_decimal(f"{result.gap:.9g}")))
    if result.status == Status.OPTIMAL:
        return f"Proven optimal{'' if result.gap < 1e-6 else f' to within {gap}'}{scope}."
    return f"Not proven optimal: no plan is more than {gap} better{scope}."
