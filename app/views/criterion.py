"""The risk criterion as a sentence holds it."""

from collections.abc import Mapping
from typing import Any

from resilopt.views.words import percent


def criterion_words(settings: Mapping[str, Any]) -> str:
    """What follows a figure to say how the scenarios were combined, such as `on average`."""
    if settings.get("criterion") != "cvar":
        return "in the worst scenario" if settings.get("criterion") == "worst-case" else "on average"
    tail, weight = f"the worst {percent(1 - settings['cvar_alpha'])} of cases", settings["cvar_weight"]
    mean = "on average over" if weight == 1 else f"in a mean that gives {percent(weight)} of its weight to"
    return f"{mean} {tail} (CVaR)"
