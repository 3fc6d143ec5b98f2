"""The tables of case format 1 that are not one problem's own."""

import math
from collections.abc import Iterable

import pandas as pd

from resilopt.data.columns import Column, Table, at_most

DAMAGE_STATES = ("none", "slight", "moderate", "extensive", "complete")
PROBABILITY_TOLERANCE = 1e-5


def probabilities_sum_to_one(frame: pd.DataFrame) -> Iterable[tuple[None, str, str, str]]:
    if "probability" in frame and abs((total := frame["probability"].sum(skipna=False)) - 1) > PROBABILITY_TOLERANCE:
        yield None, "probability", f"the probabilities sum to {total:.6g}", "Make them sum to 1."


NODES = Table(
    "nodes",
    key=("node",),
    columns=(
        Column("node", "id"),
        Column("x", minimum=-math.inf),
        Column("y", minimum=-math.inf),
        Column("emergency", "flag", default=False),
        Column("pass_through", "flag", default=True),
        Column("counted", "flag", default=True),
        Column("occupants", default=0.0),
    ),
)

LINKS = Table(
    "links",
    key=("link",),
    columns=(
        Column("link", "id"),
        Column("from", "id", refers_to=NODES),
        Column("to", "id", refers_to=NODES),
        Column("directed", "flag", default=False),
        Column("length"),
        Column("capacity"),
        Column("adt"),
        Column("free_flow_time"),
        Column("b"),
        Column("power"),
        Column("toll", default=0.0),
        Column("flow"),
        Column("expansion_cost"),
        Column("expansion_max"),
        Column("retrofit_cost"),
        Column("resource_cost"),
        Column("response_cost_min"),
        Column("response_cost_max"),
        Column("response_time_min"),
        Column("response_time_max"),
    ),
    rules=(at_most("response_cost_min", "response_cost_max"), at_most("response_time_min", "response_time_max")),
)

BRIDGES = Table(
    "bridges",
    key=("bridge",),
    columns=(
        Column("bridge", "id"),
        Column("link", "id", refers_to=LINKS),
        Column("reliability", maximum=1),
        Column("retrofitted_reliability", maximum=1),
        Column("retrofit_cost"),
        Column("damage", maximum=4, whole=True, words={word: float(level) for level, word in enumerate(DAMAGE_STATES)}),
        Column("repair_time"),
        Column("emergency_time"),
    ),
    rules=(at_most("reliability", "retrofitted_reliability"),),
)

SAMPLES = Table(
    "samples",
    key=("sample", "bridge"),
    columns=(Column("sample", "id"), Column("bridge", "id", refers_to=BRIDGES), BRIDGES.column("damage")),
)

DEMAND = Table(
    "demand",
    key=("origin", "destination"),
    columns=(Column("origin", "id", refers_to=NODES), Column("destination", "id", refers_to=NODES), Column("demand")),
)

SCENARIOS = Table(
    "scenarios",
    key=("scenario",),
    columns=(
        Column("scenario", "id"),
        Column("probability", maximum=1),
        Column("hazard", "text"),
        Column("risk_per_second"),
    ),
    rules=(probabilities_sum_to_one,),
)

DAMAGE = Table(
    "damage",
    key=("scenario", "link"),
    columns=(Column("scenario", "id", refers_to=SCENARIOS), Column("link", "id", refers_to=LINKS), Column("capacity")),
)

COMMON_TABLES = (NODES, LINKS, BRIDGES, DEMAND, SCENARIOS, DAMAGE)
