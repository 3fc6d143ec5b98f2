"""What each state of damage costs, how long it lasts, and how much capacity it leaves."""

from collections.abc import Collection
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from resilopt.data.case.reader import Reader
from resilopt.data.case.schema import DAMAGE_STATE_TABLE, DAMAGE_STATES
from resilopt.data.hazard.repair_times import HAZUS_DAYS
from resilopt.data.network.arrays import Floats
from resilopt.data.network.roads import CLOSED_FROM


class DamageStates(NamedTuple):
    """By level, from no damage to complete."""

    cost_share: Floats
    days: Floats
    capacity_share: Floats


_MOST_COST_SHARE = 2  # demolition and haste can pass 1; more is a percentage without its sign
_DEFAULTS = {
    "cost_share": (
        (0.0, 0.03, 0.08, 0.25, 1.0),
        "of the replacement cost: Hazus's ratios for highway bridges, as the GIAMS software gives them",
    ),
    "repair_time": ((0.0, *HAZUS_DAYS), "days: Hazus 5.1's for highway bridges, as NHERI SimCenter tabulates them"),
    "capacity_share": (
        tuple(float(level < CLOSED_FROM) for level in range(len(DAMAGE_STATES))),
        "of the capacity: a bridge is closed from extensive damage on",
    ),
}


def read_damage_states(reader: Reader, columns: Collection[str] = tuple(_DEFAULTS)) -> DamageStates:
    """These columns of damage_states, with a note on each default that they take. The others are all defaults."""
    table = reader.table(DAMAGE_STATE_TABLE, optional=columns, may_lack=True).reindex(columns=["damage", *_DEFAULTS])
    reader.raise_faults()
    if table["repair_time"].notna().any():
        table["repair_time"] *= reader.factor("repair_time", to="days")
    for row, share in table.loc[table["cost_share"] > _MOST_COST_SHARE, ["cost_share"]].itertuples():
        problem = f"a repair would cost {share:g} times the replacement"
        reader.fault(
            DAMAGE_STATE_TABLE, row, "cost_share", problem, f"Write a share, such as {share / 100:g} or {share:g}%."
        )
    found = []
    for column, (defaults, source) in _DEFAULTS.items():
        values = np.full(len(DAMAGE_STATES), np.nan)
        values[table["damage"].to_numpy(dtype=int)] = table[column]
        for row in table.index[(table["damage"] == 0) & table[column].notna() & (table[column] != defaults[0])]:
            reader.fault(DAMAGE_STATE_TABLE, row, column, "a bridge without damage loses nothing", "Remove the row.")
        if column in columns and (lacking := [level for level in range(1, len(values)) if np.isnan(values[level])]):
            listed = ", ".join(f"{DAMAGE_STATES[level]} {defaults[level]:g}" for level in lacking)
            reader.warnings.append(f"Without a {column} in damage_states, it is {listed} {source}.")
        found.append(np.where(np.isnan(values), defaults, values))
    states = DamageStates(*found)
    if "capacity_share" in columns:
        _check_order(reader, table, states)
    return states


def _check_order(reader: Reader, table: pd.DataFrame, states: DamageStates) -> None:
    """Worse damage must never carry more traffic, or a retrofit could close a road."""
    _, days, share = states
    rows = dict(zip(table["damage"], table.index, strict=True))
    for mild, worse in combinations(range(1, len(days)), 2):
        if share[mild] < 1 and days[mild] > 0 and (share[worse] > share[mild] or days[worse] < days[mild]):
            roomier = share[worse] > share[mild]
            column, does = ("capacity_share", "leaves more capacity") if roomier else ("repair_time", "ends sooner")
            problem = f"{DAMAGE_STATES[worse]} damage {does} than {DAMAGE_STATES[mild]} damage"
            remedy = "Give all four states, with none milder than the one before."
            reader.fault(DAMAGE_STATE_TABLE, rows.get(worse, rows.get(mild)), column, problem, remedy)
            return
