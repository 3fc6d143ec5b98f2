"""The words, figures and tables that present one problem's result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from resilopt.models.common.catalog import BY_NAME
from resilopt.solvers import Result, Status
from resilopt.views.words import damage_in_words, unit_of


class Plot(NamedTuple):
    """`draw` returns None where this result has nothing to show."""

    draw: Callable[[Result], Figure | None]
    caption: str | Callable[[Result], str]

    def caption_of(self, result: Result) -> str:
        return self.caption(result) if callable(self.caption) else self.caption


class Headline(NamedTuple):
    """The one figure to remember, with its unit, and the few words that follow it."""

    figure: str
    meaning: str


@dataclass(frozen=True)
class View:
    """Everything here works from the Result alone, so that a saved one can be shown again.

    `decision` gives plain sentences, the answer first. `objective` names the figure optimised. The first of
    `plots` is the main one. `tables` captions the tables to show open; the others are folded away.

    `units` gives the unit, as for `words.unit_of`, of `objective` and of table columns, summary keys and settings
    by their names; `table.column` wins over `column`. It may be a function of the result.
    """

    title: str
    objective: Callable[[Result], str]
    decision: Callable[[Result], list[str]]
    headline: Callable[[Result], Headline | None]
    plots: Mapping[str, Plot] = field(default_factory=dict)
    tables: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] | Callable[[Result], Mapping[str, str]] = field(default_factory=dict)

    def unit(self, result: Result, name: str, table: str = "") -> str:
        """The unit of a figure in this result; empty if it has none, or the case does not give it."""
        units = self.units(result) if callable(self.units) else self.units
        return unit_of(result, units.get(f"{table}.{name}", units.get(name, "")))

    def objective_label(self, result: Result) -> str:
        name, unit = self.objective(result), self.unit(result, "objective")
        if unit and name.endswith(")"):
            return f"{name[:-1]}, {unit})"
        return f"{name} ({unit})" if unit else name

    def header(self, result: Result, name: str, table: str = "") -> str:
        unit = self.unit(result, name, table)
        return f"{name} ({unit})" if unit else name

    def shown_table(self, result: Result, name: str) -> pd.DataFrame:
        """A table for people: with units in its headers and damage in words, and without the links' geometry."""
        table = result.tables[name].drop(columns="geometry", errors="ignore")
        if "damage" in table:
            table["damage"] = damage_in_words(table["damage"])
        return table.rename(columns=lambda column: self.header(result, column, name))

    def sentences(self, result: Result) -> list[str]:
        return ["No plan was found."] if result.objective is None else self.decision(result)

    def headline_of(self, result: Result) -> Headline | None:
        """A plan that breaks a limit gets none."""
        return None if result.objective is None or result.status == Status.INFEASIBLE else self.headline(result)

    def aim(self, result: Result) -> str:
        """What a proof is about: of the other figures in the sentences, nothing is proven."""
        return f"The aim is the {'least' if result.sense == 'minimize' else 'highest'} {self.objective(result)}."


def view_of(result: Result) -> View:
    view: View = import_module(f"resilopt.views.{BY_NAME[result.problem].package}").VIEW
    return view
